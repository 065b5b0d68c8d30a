import multiprocessing
import signal
import subprocess
import sys
import time

import pytest

import synth
from synth.simulation import montecarlo
from synth.simulation.montecarlo import measure
from synth.simulation.workers import workers
from tests.support import bundled_design, unavailable


def test_processes_give_the_same_figures(monkeypatch):
    monkeypatch.setattr(montecarlo, "CHUNKS_PER_TASK", 1)
    design = bundled_design("vehicle")
    scenario = design.case.tables.scenario[1]
    with workers(jobs=2) as mapper:
        assert measure(design, scenario, 2000, 7, mapper=mapper) == measure(design, scenario, 2000, 7)
    assert measure(design, scenario, 2000, 8) != measure(design, scenario, 2000, 7)


def test_an_interruption_does_not_wait_for_the_tasks_under_way():
    with pytest.raises(KeyboardInterrupt), workers(jobs=2) as mapper:
        next(mapper(time.sleep, [0, 600, 600]))
        children = multiprocessing.active_children()
        raise KeyboardInterrupt
    assert children and all(child.exitcode == -signal.SIGTERM for child in children)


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
            yield client.scheduler.address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_figures(cluster):
    address, (_, victim, survivor) = cluster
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


def test_a_cluster_that_cannot_give_the_same_figures_is_refused(cluster, monkeypatch, tmp_path):
    address, (scheduler, *_) = cluster
    # To this process alone, another release seems to be installed.
    (tmp_path / "other/detector_synth-9.9.dist-info").mkdir(parents=True)
    (tmp_path / "other/detector_synth-9.9.dist-info/METADATA").write_text("Version: 9.9\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path / "other")
        with pytest.raises(synth.SynthError, match=r"this machine has 9\.9"), workers(scheduler=address):
            pass
    with pytest.raises(synth.SynthError, match="scheduler has gone"), workers(scheduler=address) as mapper:
        for _ in mapper(time.sleep, [0, 600]):
            scheduler.kill()
