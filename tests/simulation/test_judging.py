"""A design is credited only with what its detector finds."""

import numpy as np
import pytest

import synth
from synth.simulation.credit import Credit
from synth.simulation.validation import validate


def judged(runs=200, **tables):
    usual = {
        "noise": {"Q": 0.01, "R": 0.04},
        "fault": {"names": ["offset"], "D": 1},
        "detector": {"method": "kalman", "false_alarm_rate": 0.01},
    }
    return validate(synth.design(synth.build_case({"A": 0.5, "C": 1}, **usual | tables)), runs)


def long_run(fault):
    return judged(scenario=[{"steps": 1500, "fault": fault}], requirements={"detection_rate": 0.95})


@pytest.mark.parametrize("size", [1e-9, 0.02])
def test_luck_finds_no_fault(size):
    validation = long_run(f"{size} * (k >= 100)")
    figures = validation.scenarios[0].figures
    assert figures["chance_detection_rate"].value == 1
    assert figures["detection_rate"].value < 0.5 and validation.verdict == "missed"
    assert "misses the fault in most runs" in validation.caveats[0]


@pytest.mark.parametrize("fault", ["3 * (k >= 100)", "1e-9 * (k >= 100) + 3 * (k >= 1300)"])
def test_a_large_fault_is_credited_although_its_twin_alarms_too(fault):
    validation = long_run(fault)
    assert validation.scenarios[0].figures["detection_rate"].value == 1
    assert validation.verdict == "met" and not validation.caveats


@pytest.mark.parametrize(
    ("faulty", "healthy", "delay"),
    [
        ("..x...", "......", 2),
        ("..x...", "..x...", -1),
        (".xxxx.", ".x....", 1),
        ("x..xx.", "x.....", 3),
        ("x..x.x", "x..x..", -1),
    ],
)
def test_the_delay_is_to_the_alarm_that_outdoes_the_twin(faulty, healthy, delay):
    alarms = np.array([[list(faulty)], [list(healthy)]]) == "x"
    assert Credit(1).add(*alarms[..., :2]).add(*alarms[..., 2:]).delay == [delay]


def test_a_fault_that_the_tool_sized_meets_no_requirement():
    validation = judged(requirements={"detection_rate": 0.5, "false_alarm_rate": 0.1})
    false_alarms, detection = validation.requirements
    assert (false_alarms.verdict, detection.verdict) == ("met", "missed")
    assert "fault.size" in detection.reason


def test_false_alarms_beyond_the_promise_draw_a_warning():
    def warnings(level):
        scenario = {"name": "rough", "steps": 100, "parameters": {"r": level}}
        return judged(20, parameters={"r": 0.04}, noise={"Q": 0.01, "R": "r"}, scenario=[scenario]).caveats

    assert not warnings(0.04)
    assert "In rough the healthy plant alarms on" in warnings(2)[0] and "1% promised" in warnings(2)[0]


def test_a_stated_size_that_too_few_runs_leave_open_is_not_green():
    validation = judged(1, fault={"names": ["offset"], "D": 1, "size": 1e-9, "within": 5})
    assert validation.requirements[0].estimate.value == 0
    assert any("too few" in caveat for caveat in validation.caveats)


def test_a_stated_size_is_tried_in_every_kind_of_scenario():
    """In the third, the plant has no such fault's effect."""
    scenarios = [{"steps": 40, "parameters": {"effect": effect}} for effect in (1, 2, 1e-9)]
    fault = {"D": "effect", "size": 5, "within": 5}
    (size,) = judged(20, parameters={"effect": 1}, fault=fault, scenario=scenarios).requirements
    assert (size.verdict, size.scenario) == ("missed", "scenario 3")


def test_a_stated_size_is_tried_once_a_long_dead_time_has_passed():
    plant = {"A": 0.5, "B": 1, "C": 1, "input_delay": 250}
    tables = {"noise": {"Q": 0.01, "R": 0.04}, "fault": {"D": 1, "size": 5, "within": 5}}
    design = synth.design(synth.build_case(plant, detector={"method": "kalman"}, **tables))
    assert validate(design, 20).verdict == "met"


def test_a_forgotten_bound_draws_a_warning():
    assert "disturbance.bound is absent" in judged(0, disturbance={"D": 0.1}).caveats[0]
    assert not judged(0, disturbance={"D": 0.1, "bound": 1}).caveats
