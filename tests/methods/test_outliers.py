"""The IMM and the Tobit filter after readings that make no sense."""

import numpy as np
import pytest

import synth
from synth import build_case
from synth.case.schema import Scenario
from synth.monitor import Monitor
from synth.simulation.runs import play
from tests.support import bundled_design

AT_REST = {"noise": {"Q": 1e-5, "R": 1}, "fault": {"B": 1}, "detector": {"method": "imm"}}
DOUBLE_INTEGRATOR = {
    "plant": {"A": [[1, 1], [0, 1]], "C": [[1, 0]]},
    "noise": {"Q": [0, 1e-11], "R": 1},
    "fault": {"B": [0.5, 1]},
}


def with_first_output(design, steps, value):
    """Five healthy runs of 600 samples, with that value at those steps."""
    run = play(design, Scenario(steps=600), 5, seed=1, faulty=False)
    y = run.y.copy()
    y[:, steps, 0] = value
    return Monitor(design, 5).advance(y, run.script.u), run


@pytest.mark.parametrize("name", ["tracking", "roll_rate"])
@pytest.mark.parametrize("value", [1e12, 9.9e37, -1e200])
def test_absurd_readings_alarm_while_they_last_and_count_as_missing_to_the_filter(name, value):
    trace, _ = with_first_output(bundled_design(name), slice(50, 80), value)
    missing, _ = with_first_output(bundled_design(name), slice(50, 80), np.nan)
    assert trace.alarm[:, 52:80].all() and (trace.isolated[:, 50:80] == -1).all()
    assert np.array_equal(trace.extras["state_estimate"], missing.extras["state_estimate"])
    assert np.array_equal(trace.alarm[:, 100:], missing.alarm[:, 100:])


@pytest.mark.parametrize("tables", [{"plant": {"A": 1, "C": 1}}, DOUBLE_INTEGRATOR])
@pytest.mark.parametrize("size", [50, 1e4])
def test_a_plant_at_rest_is_not_taken_for_a_dropout_after_an_outlier(tables, size):
    trace, _ = with_first_output(synth.design(build_case(**AT_REST | tables)), slice(50, 52), size)
    assert trace.alarm[:, 150:].mean() < 0.01


def test_readings_far_from_zero_are_no_dropout_however_lost_the_filter_is():
    trace, run = with_first_output(bundled_design("tracking"), 50, 3e6)
    assert not trace.alarm[:, 120:].any()
    assert np.abs(trace.extras["state_estimate"] - run.states)[:, 120:].max() < 30


@pytest.mark.parametrize(("start", "spent"), [("known", 0), ("anywhere", 1)])
def test_a_huge_reading_that_was_expected_is_taken_in(start, spent):
    tables = {"plant": {"A": 1, "C": 1}, "noise": {"Q": 1e-5, "R": 1, "P0": 1e20}}
    tables["detector"] = {"method": "imm", "start": start}
    trace = synth.design(build_case(**AT_REST | tables)).run(np.full(20, 3e9))
    assert trace.extras["state_estimate"][spent:] == pytest.approx(3e9) and not trace.alarm.any()


def test_the_published_imm_does_not_overflow():
    design = synth.design(bundled_design("tracking").case.replace({"detector.variant": "published"}))
    trace, _ = with_first_output(design, 50, 1e200)
    assert np.isfinite(trace.extras["state_estimate"]).all()
