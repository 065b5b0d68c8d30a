"""What the guarantee cannot cover is refused by name."""

import numpy as np
import pytest

import synth
from synth.errors import Infeasible, InputError
from tests.methods.tolerant.plants import CAR, MOTOR

OBSERVER = {"method": "diagnostic-observer"}


def with_corner(entry):
    return {"plant": {"A": [["-b / J", "K / J"], ["-K / L", entry]]}}


@pytest.mark.parametrize(
    ("tables", "key", "words"),
    [
        ({"tolerances": {"parameters": {"L": "100%"}}}, "plant.A", "reaches zero"),
        ({"tolerances": {"sensor_gain": {"y1": "100%"}}}, "tolerances.sensor_gain", "gain of zero"),
        (with_corner("-max(R, 0.95) / L"), "plant.A", "not smooth"),
        (with_corner("-R - sin(t)"), "plant.A", "varies with k or t"),
        (with_corner("-R - v") | {"signals": {"v": {"nominal": 2}}}, "signals.v", "range"),
        (
            with_corner("-R - v - w")
            | {"signals": {name: {"nominal": 2, "range": [1, 3], "rate": 1} for name in "vw"}},
            "signals.w",
            "one scheduling signal",
        ),
        ({"disturbance": {"D": [1, 0], "bound": "0.1 * R"}}, "disturbance.bound", "depends on R"),
        ({"detector": OBSERVER | {"threshold": "lmi"}}, "detector.threshold", "parity relations"),
        ({"detector": {"method": "residual-bank", "poles": 0.5}}, "detector.poles", "its own filter"),
    ],
)
def test_what_cannot_be_bounded_is_refused(tables, key, words):
    with pytest.raises(Infeasible, match=words) as refusal:
        MOTOR.design(**tables)
    assert refusal.value.key == key


@pytest.mark.parametrize(("states", "parameters", "words"), [(13, 1, "12 states"), (2, 13, "12 toleranced")])
def test_a_large_plant_is_refused_before_any_design(states, parameters, words):
    names = [f"a{i}" for i in range(parameters)]
    A = (0.5 * np.eye(states)).tolist()
    A[0][0] = "+".join(names)
    tables = {
        "parameters": dict.fromkeys(names, 0.01),
        "tolerances": {"parameters": dict.fromkeys(names, "1%")},
    }
    case = synth.build_case({"A": A, "C": [[1] * states]}, fault={"D": 1}, detector=OBSERVER, **tables)
    with pytest.raises(Infeasible, match=words):
        case.methods["diagnostic-observer"].check(case)


@pytest.mark.parametrize(
    "signal",
    [
        {"nominal": 1, "range": [2, 3]},
        {"nominal": 1, "range": [1, 1]},
        {"nominal": 1, "rate": -1},
        {"expression": "2", "rate": 1},
    ],
)
def test_a_signal_s_limits_must_make_sense(signal):
    with pytest.raises(InputError, match=r"signals\.v\.ra"):
        CAR.case(signals={"v": signal})


@pytest.mark.parametrize(
    ("entry", "toleranced", "idle"),
    [("-2", ["R"], "R"), ("-rate", ["R"], None), ("-rate", ["R", "rate"], "R"), ("-rate", ["rate"], None)],
)
def test_a_tolerance_that_reaches_no_entry_draws_a_warning(entry, toleranced, idle):
    case = MOTOR.case(
        **with_corner(entry),
        parameters=MOTOR.nominal | {"rate": "R / L"},
        tolerances={"parameters": dict.fromkeys(toleranced, "5%")},
    )
    assert [f"changes with {idle}," in warning for warning in case.warnings] == [True] * bool(idle)
