"""The compiled node and the compiled remote side as two processes, with a pipe that loses packets."""

import subprocess
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from synth.export import Options, export
from synth.export.builds import as_readings
from synth.files import write_files
from synth.monitor import Monitor
from synth.network.packets import Packet, Receiver, StreamDecoder, design_id, encode
from synth.simulation.runs import play
from tests.export.example.method import SETTLE, example_design
from tests.export.example.program import PROGRAM
from tests.export.support import compile_with, run
from tests.support import bundled_design

UP, OVERDUE, RECOVERING = range(3)


class Report(NamedTuple):
    fresh: np.ndarray
    alarm: np.ndarray
    suspended: np.ndarray
    link: np.ndarray
    out_of_range: np.ndarray
    step: np.ndarray


class Link:
    def __init__(self, design, firmware, folder):
        write_files(folder, firmware.files)
        self.design, self.end, self.inputs = design, firmware.builds[0].node, folder / "inputs.bin"
        self.node, self.remote = (
            compile_with(folder / side, f"{side}_process.c") for side in ("node", "remote")
        )

    def samples(self, y, u, lost):
        y, u = (as_readings(v, s, self.end.arithmetic) for v, s in ((y, self.end.y), (u, self.end.u)))
        self.inputs.write_bytes(u.tobytes())
        return np.column_stack([y, u, lost.astype(y.dtype)]).tobytes()

    def piped(self, y, u, lost, *options):
        self.inputs.with_name("samples.bin").write_bytes(self.samples(y, u, lost))
        with (
            self.inputs.with_name("samples.bin").open("rb") as samples,
            subprocess.Popen([self.node], stdin=samples, stdout=subprocess.PIPE) as node,
        ):
            command = [self.remote, self.inputs, *options]
            printed = subprocess.run(command, stdin=node.stdout, capture_output=True, check=True, timeout=60)
        assert node.returncode == 0
        return report(printed.stdout)

    def fed(self, packets):
        """The remote side alone, given a packet or None for each sample."""
        self.inputs.write_bytes(bytes(4 * len(packets)))
        stream = b"".join((encode(packet) if packet else b"") + b"\0" for packet in packets)
        return report(run(self.remote, self.inputs, input=stream))


def report(printed):
    return Report(*np.array(printed.split(), dtype=int).reshape(-1, len(Report._fields)).T)


@pytest.fixture(scope="module", params=["float32", "fixed"])
def vehicle(request, tmp_path_factory):
    design = bundled_design("vehicle")
    return Link(design, export(design, Options(request.param)), tmp_path_factory.mktemp("vehicle"))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    design = example_design()
    return Link(design, export(design, None, PROGRAM), tmp_path_factory.mktemp("example"))


def test_the_vehicle_s_fault_is_found_over_a_lossy_pipe_and_loss_raises_no_alarm(vehicle):
    slalom = vehicle.design.case.tables.scenario[-1]
    runs, random = play(vehicle.design, slalom, 20, 0), np.random.default_rng(0)
    onset = runs.script.faulty.argmax()
    for y in runs.y:
        seen = vehicle.piped(y, runs.script.u, random.random(len(y)) < 0.15)
        assert (seen.link == RECOVERING).any()
        assert not seen.alarm[:onset].any()
        assert seen.alarm[onset:].any()


def test_no_pattern_of_loss_makes_the_healthy_vehicle_alarm(vehicle):
    slalom = vehicle.design.case.tables.scenario[-1].model_copy(
        update={"steps": 3000, "disturbance": ("extreme",)}
    )
    runs, random = play(vehicle.design, slalom, 4, 1, faulty=False), np.random.default_rng(1)
    for y, burst in zip(runs.y, (1, 2, 5, 30), strict=True):
        seen = vehicle.piped(y, runs.script.u, np.repeat(random.random(3000 // burst) < 0.2, burst))
        assert not seen.alarm.any() and not seen.out_of_range.any()
        assert (seen.link == UP).mean() > 0.3


def test_the_guard_is_what_keeps_loss_from_alarming(example):
    scenario = example.design.case.tables.scenario[0].model_copy(update={"steps": 400})
    runs, lost = play(example.design, scenario, 1, 0, faulty=False), np.arange(400) % 100 >= 70
    assert example.piped(runs.y[0], runs.script.u, lost, "reliable").alarm.any()
    assert not example.piped(runs.y[0], runs.script.u, lost).alarm.any()


def test_python_makes_the_same_of_the_c_node_s_packets(example):
    design, random = example.design, np.random.default_rng(2)
    scenario = design.case.tables.scenario[0].model_copy(
        update={"steps": 2000, "fault": ("2 * (k % 90 > 50)",)}
    )
    runs, lost = play(design, scenario, 1, 0), random.random(2000) < 0.05
    lost[0] = True
    seen = example.piped(runs.y[0], runs.script.u, lost)
    packets = StreamDecoder(design_id(design), 2).feed(
        run(example.node, input=example.samples(runs.y[0], runs.script.u, lost))
    )
    trace = Monitor(design, lossy=True).receive(Receiver(2).receive(packets, 2000), runs.script.u).of_run(0)
    assert trace.alarm.sum() > 100 and trace.suspended.sum() > 100
    for ours, theirs in (
        (seen.fresh, trace.sent),
        (seen.alarm, trace.alarm),
        (seen.suspended, trace.suspended),
    ):
        np.testing.assert_array_equal(ours, theirs)


def quiet(link, sequence, step):
    return Packet(design_id(link.design), sequence, step, (0.0, 0.0))


def test_silence_is_told_from_loss(example):
    """The heartbeat is 6 samples. The packet of step 12 is lost."""
    sent = {
        step: quiet(example, sequence, step) for sequence, step in enumerate(range(0, 60, 6)) if step != 12
    }
    seen = example.fed([sent.get(step) for step in range(40)])
    assert seen.link.tolist() == [UP] * 12 + [OVERDUE] * 6 + [RECOVERING] * SETTLE + [UP] * 10
    np.testing.assert_array_equal(seen.suspended, seen.link != UP)


def test_a_repeated_packet_is_ignored_and_a_restarted_node_is_followed(example):
    packets = [quiet(example, k, k) for k in range(20)]
    seen = example.fed([*packets[:5], packets[4], replace(packets[5], step=6), *packets])
    assert not seen.fresh[5] and (seen.link[:7] == UP).all()
    assert seen.step[7:].tolist() == list(range(20))
    assert seen.link[7:].tolist() == [RECOVERING] * SETTLE + [UP] * (20 - SETTLE)


def test_a_remote_side_that_starts_late_takes_up_the_node_s_count_across_its_wrap(example):
    seen = example.fed([None, *(quiet(example, 65520 + k, 2**32 - 16 + k) for k in range(30))])
    assert seen.link.tolist() == [OVERDUE] + [RECOVERING] * SETTLE + [UP] * (30 - SETTLE)


def test_a_signal_beyond_its_range_is_reported(example):
    beyond = replace(quiet(example, 1, 1), y=(1.01 * example.end.y.peak[0], 0.0))
    assert example.fed([quiet(example, 0, 0), beyond, quiet(example, 2, 2)]).out_of_range.tolist() == [
        0,
        1,
        0,
    ]
