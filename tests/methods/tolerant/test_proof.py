"""What the checker refutes, and that the sizes which it proves are found."""

import copy
from functools import cache

import numpy as np
import pytest

import synth
import verify
from synth.case.case import with_keys
from synth.methods.tolerant.certain import certainty_of
from tests.methods.tolerant.plants import CAR, MOTOR, TRIGGERS, designed, random_plant, watch
from tests.support import refuted

MARGINS, LEVELS, FITS = "margins cover the tolerances", "levels cover the disturbances", "tests fit the case"
IN_TIME = "fault f1 found in time"
SMALL = MOTOR.but(spread={"R": 0.1, "L": 0.05}, held=False, resolution=0.001, input_gain=0.01)


@cache
def document():
    fault = {"B": [0, "1 / L"], "size": 0.5, "within": 1}
    return SMALL.design(trigger=TRIGGERS[2], noise={"Q": 1e-6, "R": 1e-6}, fault=fault).document()


def scaled(key, factor, tests=slice(1)):
    edited = copy.deepcopy(document())
    for test in edited["parameters"]["relations"]["tests"][tests]:
        test[key] = (factor * np.array(test[key])).tolist()
    return edited


def test_the_design_is_proved():
    checked = verify.check(document())
    assert checked.verdict == "proved" and IN_TIME in {claim.name for claim in checked.claims}


@pytest.mark.parametrize(
    ("key", "factor", "claim"),
    [
        ("generators", 0.99, MARGINS),
        ("box", 0.5, MARGINS),
        ("centre", 1.001, MARGINS),
        ("first", 0.995, LEVELS),
        ("steady", 0.995, LEVELS),
        ("transmission", 0.995, LEVELS),
    ],
)
def test_a_narrower_margin_is_refuted(key, factor, claim):
    assert {claim, "no false alarm"} <= refuted(scaled(key, factor))


@pytest.mark.parametrize(
    ("key", "value", "claim"),
    [
        ("case.tolerances.parameters.R", "10.1%", MARGINS),
        ("case.tolerances.parameters.L", [0.47, 0.525], MARGINS),
        ("case.tolerances.parameters.K", "5%", MARGINS),
        ("case.tolerances.sensor_gain.y2", "1.1%", MARGINS),
        ("case.tolerances.input_gain.u1", "1.1%", MARGINS),
        ("formulas", {"plant.A": [["-b / J", "K / J"], ["-K / L", "-R^2 / L"]]}, MARGINS),
        ("case.tolerances.resolution.y1", 0.002, LEVELS),
        ("case.disturbance.bound", [0.002, 0.005, 0.0101], LEVELS),
        ("case.tolerances.input_lag", 1, FITS),
        ("case.tolerances.varying", ["R"], FITS),
        ("case.trigger.delta", 0.051, "transmission error"),
        ("case.detector.false_alarm_rate", 9e-7, "no false alarm"),
        ("case.detector.persistence", 101, IN_TIME),
        ("case.fault.size", [0.01], IN_TIME),
        ("case.fault.within", 0.02, IN_TIME),
    ],
)
def test_a_wider_promise_is_refuted(key, value, claim):
    assert claim in refuted(with_keys(document(), {key: value}))


def test_a_blinded_detector_is_refuted():
    assert refuted(scaled("box", 1e6, slice(None))) == {IN_TIME}


def test_tolerances_cannot_be_added_to_an_exact_design():
    exact = SMALL.design(tolerances=None).document()
    with pytest.raises(verify.Malformed, match="relations"):
        verify.check(with_keys(exact, {"case.tolerances": document()["case"]["tolerances"]}))


def test_without_a_deadline_the_promise_waits_only_while_that_pays():
    design = designed("MOTOR")
    promise, sizes = design.method.promise(design), certainty_of(design).by_lag()[:, 0]
    lag = round(promise.seconds[0] / MOTOR.dt)
    assert promise.sizes[0] == sizes[lag] <= 1.02 * sizes[-1] < sizes[lag - 1]
    assert "u1 within ±0," in promise.holds


@pytest.mark.parametrize("plant", [CAR, MOTOR, *map(random_plant, (1, 2, 3, 6))])
@pytest.mark.parametrize("persistence", [1, 3])
def test_the_promised_size_is_proved_and_found_in_time(plant, persistence):
    peak, steps, random = 0.02 if plant is CAR else 0.2, 70, np.random.default_rng(0)
    tables = {
        "scenario": [{"input": [str(peak)]}],
        "detector": {"method": "diagnostic-observer", "persistence": persistence},
    }
    case = plant.case(**tables, **({"trigger": TRIGGERS[0]} if persistence > 1 else {}))
    design = synth.design(case.replace({"fault.size": 1, "fault.within": 30 * plant.dt}))
    promise = design.method.promise(design)
    size, lags = float(promise.sizes[0]), round(promise.seconds[0] / plant.dt)
    for asked, failed in ((size, set()), (size / 1.1, {IN_TIME})):
        assert refuted(with_keys(design.document(), {"case.fault.size": [asked]})) == failed

    places, onsets = plant.corners(4)[:, None], random.integers(8, 38, 4 * 2**plant.unknowns)
    u = peak * np.sign(np.sin(0.15 * np.arange(steps)))[:, None]
    fault = size * random.choice([-1, 1], (len(places), 1)) * (np.arange(steps) >= onsets[:, None])
    y = plant.respond(places, u, plant.disturbances(random, len(places), steps, "extreme"), fault=fault)
    alarm = watch(design, y, u).alarm
    assert lags <= 30 and alarm.any(axis=1).all() and (alarm.argmax(axis=1) <= onsets + lags).all()
