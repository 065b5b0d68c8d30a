"""The detector takes its state from its first readings, wherever the plant is."""

import copy
from functools import cache

import numpy as np
import pytest

import synth
import verify
from synth import build_case
from synth.export import Options, export
from synth.monitor import Monitor
from synth.network.messages import Received
from tests.export.support import assert_check_passes
from tests.methods.residuals.support import envelope_verdict, outputs, random_case, vehicle, watch
from tests.methods.residuals.test_firmware import compiled
from tests.support import exact_design
from verify.methods.envelope.sums import Energy


@cache
def drive(kind="send-on-delta", **detector):
    """Only the position is measured, so the speed takes further samples."""
    case = build_case(
        {"A": [[0.95, 0.1], [0, 0.8]], "B": [[0], [0.2]], "C": [[1, 0]]},
        disturbance={"B": [[0, 0], [0.002, 0]], "D": [[0, 0.01]], "bound": 1},
        fault={"B": [[0], [0.2]]},
        trigger={"kind": kind, "delta": 0.03, "max_interval": 5},
        detector={"method": "diagnostic-observer", **detector},
        scenario=[{"input": ["sin(0.1 * k)"], "fault": ["0.5 * (k > 60)"]}],
    )
    return synth.design(case)


def joined_late(design, random, runs=300, steps=60, scale=1.0):
    """Each run begins at a random state of the given size, under corner disturbances."""
    model = design.model
    u = model.u0 + np.outer(np.sin(0.1 * np.arange(steps) + 1), np.ones(len(model.inputs)))
    d = random.choice([-1, 1], (runs, steps, len(model.bound))) * model.bound
    return outputs(model, u, d, scale * random.standard_normal((runs, len(model.A)))), u


@pytest.mark.parametrize(
    ("seed", "method"),
    [(seed, "diagnostic-observer") for seed in (21, 22, 24, 25)]
    + [(107, "residual-bank"), (110, "residual-bank")],
)
def test_no_first_state_raises_an_alarm(seed, method):
    design, random = synth.design(random_case(seed, method)), np.random.default_rng(seed)
    start = design.parameters.envelope.start
    assert envelope_verdict(design).verdict == "proved" and start.hidden is None
    for scale in (0, 1, 1e6):
        trace = watch(design, *joined_late(design, random, scale=scale))
        assert not trace.alarm.any()
        assert (trace.suspended == (np.arange(60) < start.samples)).all()


def test_few_samples_are_suspended():
    """The drive's speed takes two positions."""
    assert [design.parameters.envelope.start.samples for design in (vehicle(), drive())] == [1, 2]
    assert vehicle(detector__variant="published").parameters.envelope.start is None


@pytest.mark.parametrize("turn", [1e-3, 0.1, 2])
def test_the_peak_of_a_first_state_s_response_is_bounded_closely_however_slow(turn):
    """The response is a damped cosine, whose peak is its first value."""
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    assert 1 <= Energy(np.exp(-turn) * rotation, np.eye(2, 1), 1.0).peak()[0] < 1.2


def test_the_first_tests_are_nearly_as_sharp_as_they_can_be():
    """A known start would raise alarms in these runs, and the first thresholds are all but reached."""
    runs = joined_late(drive("periodic"), np.random.default_rng(0))
    assert 0.9 < watch(drive("periodic", parity=False), *runs).statistic[:, :12].max() <= 1
    assert watch(drive("periodic", start="known"), *runs).alarm.any(axis=1).mean() > 0.9


def test_held_readings_among_the_first_are_covered():
    trace = watch(drive(), *joined_late(drive(), np.random.default_rng(0), runs=3000, steps=12, scale=0.3))
    assert 0.7 < trace.statistic[~trace.sent[:, 1]].max() <= 1 and not trace.alarm.any()


def test_the_count_begins_at_a_complete_packet_and_again_after_a_loss():
    y, u = joined_late(drive("periodic"), np.random.default_rng(0), runs=1, steps=12)
    fresh, gap = np.arange(12)[None] >= 2, np.arange(12)[None] == 8
    y[0, [0, 3]] = np.nan
    y[0, 1] += 5  # Held from before the restart.
    trace = Monitor(drive("periodic")).receive(Received(y, fresh, np.zeros_like(gap), gap), u)
    assert np.flatnonzero(~trace.suspended).tolist() == [6, 7, 10, 11] and not trace.alarm.any()


def test_a_fault_that_is_present_from_the_start_is_found():
    model, random = drive().model, np.random.default_rng(0)
    d, x0 = random.uniform(-1, 1, (50, 60, 2)) * model.bound, random.standard_normal((50, 2))
    u = np.ones((60, 1))
    assert watch(drive(), outputs(model, u, d, x0, f=0.5 * u), u).alarm.any(axis=1).all()


def test_a_bank_does_not_misname_a_fault_that_is_present_from_the_start():
    design = exact_design("three_tank")
    model, u = design.model, np.zeros((80, 2))
    for fault, size in enumerate(np.diag(5 * design.method.certain_amplitudes(design))):
        y = outputs(model, u, np.zeros((1, 80, 1)), np.array([[0.1, -0.05, 0.08]]), np.tile(size, (80, 1)))
        assert set(watch(design, y, u).isolated[0]) == {-1, fault}


def test_a_state_that_no_reading_shows_is_assumed_to_be_bounded():
    case = build_case(
        {"A": [[0.9, 0], [0.3, 0.5]], "B": [[1], [1]], "C": [[1, 0]]},
        disturbance={"D": [[1]], "bound": 0.1},
        fault={"D": [[1]]},
        detector={"method": "diagnostic-observer"},
    )
    design = synth.design(case)
    verification = envelope_verdict(design)
    assert verification.verdict == "proved" and any("whole state" in text for text in verification.assumed)
    assert not watch(design, *joined_late(design, np.random.default_rng(0))).alarm.any()


@pytest.mark.parametrize(
    "edit",
    [
        lambda e: e.pop("start"),
        lambda e: e.update(initial=[0.9 * e["initial"][0]], early=None),
        lambda e: e["start"].update(surge=[0.9 * e["start"]["surge"][0]]),
        lambda e: e["start"].update(on_size=0),
        lambda e: e["start"].update(gain=(1.001 * np.array(e["start"]["gain"])).tolist()),
        lambda e: e["start"].update(recovery=[[1, 0], [0, 0]]),
        lambda e: e.update(reach=[1e3, 1e3]),
    ],
)
def test_an_edited_start_is_not_proved(edit):
    document = copy.deepcopy(drive().document())
    edit(document["parameters"]["envelope"])
    assert verify.check(document).verdict != "proved"


@pytest.mark.parametrize("number", ["float32", "fixed", "float64"])
def test_the_c_starts_anywhere(number, tmp_path):
    design, (y, u) = drive(), joined_late(drive(), np.random.default_rng(0), scale=0.3)
    firmware = export(design, Options(number, {design.model.outputs[0]: np.abs(y).max()}))
    assert_check_passes(firmware, tmp_path, "check", "CFLAGS=-O0")
    if number != "float64":
        largest, alarms = compiled(firmware, tmp_path, len(u))(y, u)
        assert 0.5 < largest.max() <= 1 and not alarms.any()
