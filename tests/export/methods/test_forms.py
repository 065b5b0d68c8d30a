"""The C for equations and for dead time, against its Python."""

import numpy as np
import pytest

import synth
from synth.case.expressions import FUNCTIONS
from synth.export import Options, export
from tests.export.support import STRICT, assert_check_passes
from tests.test_dead_time import PLANT, designed

TRIGGERED = {"trigger": {"kind": "send-on-delta", "delta": 0.05}}
FLAGS = "CFLAGS=" + " ".join([*STRICT, "-Wconversion", "-Wshadow"])
PENDULUM = {
    "plant": {
        "time": "continuous",
        "dt": 0.1,
        "inputs": ["u"],
        "x0": [2, 0, 0],
        "equations": {"a": "w", "w": "-9.81 * sin(a) + motor + d", "motor": "500 * (u * (1 - loss) - motor)"},
        "measurements": {"angle": "a + offset", "rate": "w + 0.1 * d"},
    },
    "noise": {"Q": [0, 1e-4, 0], "R": 1e-4},
    "disturbance": {"names": ["d"], "bound": 0.05},
    "fault": {"names": ["loss", "offset"]},
    "scenario": [{"input": "sin(t)", "fault": [0, "0.2 * (k > 100)"]}],
    "detector": {"method": "kalman"},
}
FORMS = {
    "stiff, with a fractional dead time, on the node": {
        "plant.input_delay": 0.25,
        "detector.threshold": 14,
        **TRIGGERED,
    },
    "glr from a known start": {
        "detector.evaluation": "glr",
        "detector.threshold": 16,
        "detector.start": "known",
    },
    "frozen": {"detector.freeze": True, "detector.threshold": 14},
    "watched": {"detector.watch": ["angle"], "detector.threshold": 40},
}


@pytest.mark.parametrize("form", FORMS)
def test_the_extended_filter(form, tmp_path):
    design = synth.design(synth.build_case(**PENDULUM).replace(FORMS[form]))
    assert_check_passes(export(design), tmp_path, "check", "OPTIMISE=", FLAGS)


def test_every_function_and_a_name_that_c_reserves(tmp_path):
    terms = [
        f"{name}({', '.join(['int', '0.3', '0.6'][:count])})"
        for name, (_, count) in FUNCTIONS.items()
        if name != "interp"
    ]
    terms += ["interp(int, [0, 0.5, 1], [0, 1, 3])", "2^int", "(0.4 < int <= 0.5)", "(int != 0.45)"]
    plant = {
        "inputs": ["u"],
        "x0": 0.5,
        "equations": {"int": "0.5 * int + 0.25 + u"},
        "measurements": {"plain": "int + f", "all": f"0.1 * ({' + '.join(terms)})"},
    }
    tables = {"noise": {"Q": 1e-5, "R": 1e-4}, "fault": {"names": ["f"]}}
    tables["detector"] = {"method": "kalman", "threshold": 14}
    case = synth.build_case(plant, scenario=[{"input": "0.1 * sin(k)", "fault": "0.1 * (k > 99)"}], **tables)
    assert_check_passes(export(synth.design(case), Options("float64")), tmp_path, "check", "OPTIMISE=", FLAGS)


@pytest.mark.parametrize(
    ("method", "tables", "number"),
    [
        ("kalman", TRIGGERED, "float32"),
        ("imm", {"trigger": {"kind": "innovation", "theta": 1}}, "float32"),
        ("diagnostic-observer", TRIGGERED, "fixed"),
        ("residual-bank", {"trigger": {"kind": "alarm"}}, "float32"),
    ],
)
def test_any_method_behind_a_dead_time(method, tables, number, tmp_path):
    design = designed(method, PLANT, scenario=[{"input": "sin(k)", "fault": "k > 99"}], **tables)
    assert_check_passes(export(design, Options(number)), tmp_path, "check", "OPTIMISE=", FLAGS)


def test_an_input_with_two_dead_times(tmp_path):
    plant = {"time": "continuous", "dt": 1, "transfer": [["1 / (s + 1)"], ["exp(-3.5*s) / (s + 2)"]]}
    tables = {"noise": {"R": 1e-4}, "fault": {"D": np.eye(2)}, "detector": {"method": "kalman"}}
    case = synth.build_case(plant, scenario=[{"input": "sin(k)", "fault": ["k > 99", 0]}], **tables)
    assert_check_passes(export(synth.design(case)), tmp_path, "sanitize")
