"""A stated rate holds in lasting operation, in every judged scenario, and at the tolerances' corners."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

import verify
from synth.case.scenarios import script
from synth.methods.healthy_runs import healthy_runs
from tests.methods.rigs import PLANTS, designed, readings, watched

RATE = 0.01
SHORT = {"scenario": [{"steps": 30, "input": ["1"], "fault": ["k > 20"]}]}
DETECTORS = {
    **{
        f"{method}, {evaluation}": {"method": method, "evaluation": evaluation}
        for method in ("kalman", "tobit")
        for evaluation in ("chi-square", "score", "rms", "cusum", "glr")
    },
    "kalman, freezing": {"method": "kalman", "freeze": True},
    "imm": {"method": "imm"},
    "attack-robust": {"method": "attack-robust"},
}


@pytest.fixture(autouse=True)
def fewer_samples(monkeypatch):
    monkeypatch.setattr("synth.methods.evaluation.thresholds.MOST_SAMPLES", 200_000)


@pytest.fixture(scope="module")
def long_runs():
    return readings(PLANTS["slow"], 60, 6000, spread=20, u=1)


@pytest.mark.parametrize("detector", DETECTORS.values(), ids=DETECTORS)
def test_a_short_scenario_on_a_slow_plant_gives_the_lasting_rate(detector, long_runs):
    design = designed(PLANTS["slow"] | SHORT, **detector, false_alarm_rate=RATE)
    assert RATE / 3 < watched(design, long_runs, u=1).alarm[:, 2000:].mean() < 1.6 * RATE


def test_uncertain_entries_are_allowed_for_in_every_judged_scenario():
    errors = {"A": [0.03, 0, 0, 0.03], "C": [0.05, 0, 0, 0.05]}
    scenarios = [{"steps": 1000}, {"steps": 1000, "input": ["5"]}]
    tables = PLANTS["two sensors"] | {"uncertainty": errors, "scenario": scenarios}
    design = designed(tables, method="kalman", false_alarm_rate=0.002)
    rates = [watched(design, readings(tables, 200, 1000, u=u), u=u).alarm.mean() for u in (0, 5)]
    assert max(rates) == pytest.approx(0.002, rel=0.4)


@pytest.mark.parametrize("name", ["kalman, score", "kalman, glr", "tobit, score", "imm"])
def test_the_rate_holds_for_a_steady_disturbance_that_a_scenario_writes(name):
    """It enters where the fault does, so the rig's fault can stand in for it."""
    entry = {"B": [[1], [0]]}
    tables = PLANTS["two sensors"] | {"disturbance": entry | {"bound": [0.3]}, "fault": entry}
    y = readings(tables, 20, 6000, fault=0.3)
    rates = []
    for judged in (True, False):
        scenario = {"scenario": [{"steps": 300, "disturbance": ["0.3"], "judged": judged}]}
        design = designed(tables | scenario, **DETECTORS[name], false_alarm_rate=RATE)
        assert verify.check(design.document()).verdict == "proved"
        rates.append(watched(design, y).alarm[:, 3000:].mean())
    assert rates[0] < 1.5 * RATE < rates[1]


@pytest.mark.parametrize("name", ["kalman, cusum", "tobit, glr", "imm"])
def test_a_disturbance_that_may_move_between_samples_may_also_be_held(name):
    """It then moves the state most."""
    lag = {"plant": {"time": "continuous", "dt": 0.1, "A": -1, "B": 1, "C": 1}, "fault": {"B": 1}}
    lag |= {"disturbance": {"B": 1, "bound": 1}, "noise": {"R": 1e-3}}
    random, pole = np.random.default_rng(0), np.exp(-0.1)
    x = lfilter([0, 1 - pole], [1, -pole], random.choice([-1.0, 1.0], (100, 2000, 1)), axis=1)
    design = designed(lag, **DETECTORS[name], false_alarm_rate=RATE)
    assert RATE / 2 < watched(design, x + random.normal(0, 1e-3**0.5, x.shape)).alarm.mean() < 1.5 * RATE


@pytest.mark.parametrize(
    ("written", "late"), [("sin(k)", np.sin(999)), ("0.1 * t", 2.9), ("sqrt(40 - k)", np.sqrt(11))]
)
def test_a_prolonged_scenario_goes_on_unless_it_would_grow_or_be_undefined(written, late):
    design = designed(PLANTS["two sensors"] | {"scenario": [{"steps": 30, "input": [written]}]}, method="imm")
    early, lasting = healthy_runs(design, 200_000)
    assert (early.scenario.steps, lasting.scenario.steps) == (30, 1000)
    assert script(design.case, lasting.scenario, 0, 1000).u[-1, 0] == pytest.approx(late)


TOLERANCED = PLANTS["two sensors"] | {
    "parameters": {"a": 0.9},
    "plant": PLANTS["two sensors"]["plant"] | {"A": [["a", 0.2], [-0.1, 0.8]]},
    "tolerances": {"parameters": {"a": "2%"}, "sensor_gain": {"y2": "3%"}},
    "scenario": [{"steps": 300, "input": ["10"]}],
}


def corner_rates(design):
    rates = []
    for a, gain in product((0.882, 0.918), (0.97, 1.03)):
        tables = TOLERANCED | {"plant": TOLERANCED["plant"] | {"A": [[a, 0.2], [-0.1, 0.8]]}}
        y = readings(tables, 600, 300, u=10, gain=np.array([1, gain]))
        rates.append(watched(design, y, u=10).alarm.mean())
    return rates


@pytest.mark.parametrize("method", ["kalman", "tobit", "imm", "attack-robust"])
def test_the_rate_holds_at_the_worst_corner_and_is_called_simulated(method):
    design = designed(TOLERANCED, method=method, false_alarm_rate=RATE)
    # The IMM's threshold is set by far longer runs, in which a bias gathers more evidence.
    assert (0 if method == "imm" else RATE / 2) <= max(corner_rates(design)) < 1.5 * RATE
    verification = verify.check(design.document())
    assert verification.verdict == "proved"
    assert any("within the tolerances" in line for line in verification.simulated)
    exact = {key: table for key, table in TOLERANCED.items() if key != "tolerances"}
    assert max(corner_rates(designed(exact, method=method, false_alarm_rate=RATE))) > 10 * RATE


def test_tolerances_that_no_scenario_exercises_draw_a_warning():
    design = designed(TOLERANCED | {"scenario": []}, method="kalman", false_alarm_rate=RATE)
    (claim,) = (claim for claim in verify.check(design.document()).claims if claim.name == "inputs stated")
    assert claim.verdict == "refuted" and not claim.required
