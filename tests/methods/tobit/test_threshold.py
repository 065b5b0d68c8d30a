"""The simulated threshold keeps its rate in long operation, on plants whose first samples mislead."""

import numpy as np
import pytest
from scipy.stats import chi2

import synth
from synth import build_case
from synth.case.schema import Scenario
from synth.monitor import Monitor
from synth.simulation.runs import play

RATE = 0.01
ZONE = {"dead_zone_left": -1, "dead_zone_right": 0.8}


def design_for(detector=None, **tables):
    usual = {"noise": {"Q": 0.01, "R": 0.01}, "fault": {"B": 1}, "sensor": ZONE}
    detector = {"method": "tobit", "false_alarm_rate": RATE} | (detector or {})
    return synth.design(build_case(**usual | tables, detector=detector))


def rate_of(design, runs=80, steps=10_000, **scenario):
    return play(design, Scenario(steps=steps, **scenario), runs, 9876, faulty=False).trace.alarm.mean()


def test_a_slow_plant_that_starts_in_its_dead_zone():
    design = design_for(plant={"A": 0.9995, "C": 1}, noise={"Q": 1e-3, "R": 0.01})
    assert rate_of(design) == pytest.approx(RATE, rel=0.3)


def test_a_test_whose_memory_outlasts_the_scenario():
    cusum = {"evaluation": "cusum", "drift": 0.05, "ceiling": 200, "start": "known"}
    design = design_for(cusum, plant={"A": 0.99, "C": 1}, scenario=[{"fault": "k > 100"}])
    assert rate_of(design, runs=400) == pytest.approx(RATE, rel=0.4)


def test_a_disturbance_at_its_bounds():
    design = design_for(plant={"A": 0.9, "C": 1}, noise={"R": 1e-4}, disturbance={"B": 1, "bound": 1})
    assert rate_of(design, disturbance="extreme") == pytest.approx(RATE, rel=0.15)


def test_an_input_that_no_scenario_sets():
    design = design_for(plant={"A": 0.5, "B": 1, "C": 1}, noise={"Q": 0.05, "R": 0.05})
    assert rate_of(design, input="3") == pytest.approx(RATE, rel=0.15)


@pytest.mark.parametrize("A", [0.5, 1.25])
def test_an_output_that_is_never_seen_or_soon_always_gets_the_linear_threshold(A):
    assert design_for(plant={"A": A, "C": 1}).parameters.threshold.levels == pytest.approx(
        [chi2.isf(RATE, 1)], rel=0.05
    )


def test_the_threshold_holds_in_every_judged_scenario():
    scenarios = [{"input": "0"}, {"input": "1"}]
    symmetric = {"dead_zone_left": -3, "dead_zone_right": 3}
    design = design_for(plant={"A": 0.9, "B": 1, "C": 1}, sensor=symmetric, scenario=scenarios)
    rates = [rate_of(design, 2000, 200, input=each["input"]) for each in scenarios]
    assert np.array(rates) == pytest.approx([0, RATE], rel=0.15)


def test_a_start_far_up_the_curve_keeps_the_rate_of_a_plant_that_mostly_rests_in_its_dead_zone():
    design = design_for(plant={"A": 0.995, "C": 1}, noise={"Q": 3e-3, "R": 0.01}, scenario=[{"steps": 4000}])
    random, x, y = np.random.default_rng(0), np.full(500, 100.0), np.empty((500, 400, 1))
    for k in range(400):
        y[:, k, 0] = x + 0.1 * random.standard_normal(500) - ZONE["dead_zone_right"]
        x = 0.995 * x + 3e-3**0.5 * random.standard_normal(500)
    assert Monitor(design, 500).advance(y, np.zeros((400, 0))).alarm.mean() < 1.7 * RATE
