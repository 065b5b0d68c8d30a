import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest

import synth
from synth import jit
from synth.simulation import montecarlo
from synth.simulation.montecarlo import measure
from synth.simulation.runs import play
from synth.simulation.workers import workers
from tests.support import CASES, bundled_design, unavailable


@pytest.mark.parametrize(
    ("omega", "packets"), [([[1, 0], [0, 1]], (67.2, 71.1)), ([[2, 3], [3, 5]], (66.1, 70.9))]
)
def test_the_vehicles_traffic(omega, packets):
    """Means from an independent prototype; the paper's Table 2 is one draw from them."""
    design = synth.design(synth.read_case(CASES / "vehicle.toml").replace({"trigger.omega": omega}))
    for scenario, expected in zip(design.case.tables.scenario, packets, strict=False):
        figures = measure(design, scenario, 1000).figures
        assert 100 * figures["faulty_send_rate"].value == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("threshold", ["lmi", "envelope"])
def test_kernels_compiled_for_one_size_give_the_same_bits(threshold, monkeypatch):
    changes = {"detector.threshold": threshold, "channel": {"loss_probability": 0.05}}
    design = synth.design(synth.read_case(CASES / "vehicle.toml").replace(changes))
    general = play(design, design.case.tables.scenario[1], 20, 0)
    monkeypatch.setattr(jit, "_MANY_SAMPLES", 1)
    special = play(design, design.case.tables.scenario[1], 20, 0)
    np.testing.assert_array_equal(special.y, general.y)
    for part in ("sent", "residual", "statistic", "alarm", "suspended"):
        np.testing.assert_array_equal(getattr(special.trace, part), getattr(general.trace, part))


def test_memory_does_not_grow_with_the_runs():
    design, peaks = bundled_design("vehicle"), []
    scenario = design.case.tables.scenario[0]
    measure(design, scenario, 1)
    for runs in (5000, 50_000):
        tracemalloc.start()
        measure(design, scenario, runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_processes_give_the_same_figures(monkeypatch):
    monkeypatch.setattr(montecarlo, "CHUNKS_PER_TASK", 1)
    design = bundled_design("vehicle")
    scenario = design.case.tables.scenario[1]
    with workers(jobs=2) as mapper:
        assert measure(design, scenario, 2000, 7, mapper=mapper) == measure(design, scenario, 2000, 7)
    assert measure(design, scenario, 2000, 8) != measure(design, scenario, 2000, 7)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes, all on 127.0.0.1 over TCP, with no dashboard."""
    try:
        from distributed import Client
    except ImportError:
        unavailable("the cluster extra is not installed")
    local = [
        "--host",
        "127.0.0.1",
        "--protocol",
        "tcp",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    contact = tmp_path / "scheduler.json"

    def start(role, *options):
        command = [sys.executable, "-m", "dask", role, *local, "--scheduler-file", str(contact), *options]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    try:
        processes += [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        deadline = time.monotonic() + 120
        while not contact.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        assert contact.exists()
        with Client(scheduler_file=str(contact), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client.scheduler.address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_figures(cluster):
    address, (victim, survivor) = cluster
    assert address.startswith("tcp://127.0.0.1:")
    design = bundled_design("vehicle")
    scenario, runs, killed_at = design.case.tables.scenario[1], 100_000, []

    def kill_midway(done):
        if not killed_at:
            victim.kill()
            killed_at.append(done)

    with workers(scheduler=address) as mapper:
        figures = measure(design, scenario, runs, mapper=mapper, progress=kill_midway)
    assert killed_at[0] < 0.5 and victim.wait() < 0 and survivor.poll() is None
    assert figures == measure(design, scenario, runs)
