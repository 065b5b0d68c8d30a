"""Each claim of the IMM and the Tobit detector, and an edit that makes it fail."""

import json
from functools import cache

import numpy as np
import pytest

import synth
import verify
from synth import build_case
from tests.support import bundled_design

CORRELATED = {
    "plant": {
        "A": [[1.05, 0.2], [0, 0.7]],
        "B": [0.3, 1],
        "C": [[1, 0], [1, 1]],
        "D": [0.2, 0],
        "x0_bound": 0.5,
    },
    "noise": {"Q": [0.1, 0], "R": [[0.5, 0.2], [0.2, 0.3]]},
    "disturbance": {"B": [1, 0.3], "D": [0, 1], "bound": 0.1},
    "fault": {"B": [[1, 0], [0, 0]], "D": [[0, 0], [0, 1]]},
}
SENSOR = {"dead_zone_left": [-1, -np.inf], "dead_zone_right": 0.5, "slope_right": [0, 2], "maximum": 7}
SCALAR = {"plant": {"A": 0.9, "C": 1}, "noise": {"Q": 0.01, "R": 0.1}, "fault": {"B": 1}}
CASES = {
    "correlated imm": CORRELATED
    | {"detector": {"method": "imm", "amplitude": [3, 4], "drift": [0.1, 0], "threshold": 0.9}},
    "published imm": CORRELATED
    | {"detector": {"method": "imm", "variant": "published", "dropout_probability": 0}},
    "correlated tobit": CORRELATED
    | {"sensor": SENSOR, "detector": {"method": "tobit", "evaluation": "glr", "threshold": 9}},
    "published tobit": CORRELATED | {"detector": {"method": "tobit", "variant": "published", "threshold": 2}},
    "linear tobit": SCALAR | {"detector": {"method": "tobit"}},
    "noiseless imm": SCALAR | {"noise": None, "disturbance": {"B": 1}, "detector": {"method": "imm"}},
    "closed loop": SCALAR
    | {
        "plant": {"A": 1.2, "B": 1, "C": 1},
        "noise": {"R": 0.1},
        "controller": {"kind": "output-feedback", "K": 0.7},
        "detector": {"method": "imm"},
    },
}


@cache
def text_of(name):
    design = synth.design(build_case(**CASES[name])) if name in CASES else bundled_design(name)
    return json.dumps(design.document())


def unproved(document):
    claims = verify.check(document).claims
    return {
        claim.name for claim in claims if claim.verdict != "proved" and "zero frequency" not in claim.name
    }


@pytest.mark.parametrize("name", ["tracking", "roll_rate", *CASES])
def test_sound_designs_are_proved(name):
    assert not unproved(json.loads(text_of(name)))


@pytest.mark.parametrize("name", ["tracking", "correlated imm", "correlated tobit", "linear tobit"])
def test_every_parameter_is_tied_to_the_case(name):
    parameters = json.loads(text_of(name))["parameters"]
    for key, value in parameters.items():
        numbers = np.array(value["levels"] if isinstance(value, dict) else value)
        for place in {0, numbers.size - 1} if numbers.size else ():
            if key == "tau_l" and np.isinf(SENSOR["dead_zone_left"][place]):
                continue  # That side has no slope, so its break point is never read.
            changed, document = numbers.copy(), json.loads(text_of(name))
            changed.flat[place] = 0.99 * changed.flat[place] + 0.00123
            edit = changed.tolist()
            document["parameters"][key] = value | {"levels": edit} if isinstance(value, dict) else edit
            assert verify.check(document).verdict == "refuted", (key, place)


@pytest.mark.parametrize(
    ("name", "edits", "claim"),
    [
        ("tracking", {"parameters.r": [25, 24]}, "filter models the plant"),
        ("tracking", {"parameters.P0": np.diag([25, -1, 25, 1])}, "covariances valid"),
        ("tracking", {"model.C": [[1, 0, 0, 0], [0, 1, 0, 0]]}, "plant detectable"),
        ("tracking", {"model.Bf": [[0.5, 0], [1, 0], [0, 0], [0, 0]]}, "fault actuator_2 detectable"),
        ("tracking", {"parameters.Pi_delta": [[1.1, -0.1], [0.8, 0.2]]}, "chains stochastic"),
        ("tracking", {"parameters.mu_f": [0.7, 0.1, 0.1]}, "chains stochastic"),
        ("tracking", {"parameters.Pi_f": np.eye(3)}, "chains as set"),
        ("tracking", {"parameters.s_f": [20, -20]}, "amplitudes as set"),
        ("tracking", {"parameters.threshold": 1.0}, "threshold as set"),
        (
            "tracking",
            {"parameters.Pi_delta": [[0.1, 0.9], [0.01, 0.99]]},
            "mean-square stable under dropouts",
        ),
        ("tracking", {"model.Bf": [[0.5, 0.05], [1, 0.1], [0, 0], [0, 0]]}, "faults distinguishable"),
        ("roll_rate", {"parameters.h_l": [0.2]}, "filter models the sensor"),
        ("roll_rate", {"parameters.y_max": [0.4]}, "filter models the sensor"),
        ("roll_rate", {"parameters.y_min": [0], "parameters.y_max": [0]}, "fault intermittent detectable"),
        ("roll_rate", {"parameters.information_floor": [100]}, "information floor"),
        ("published tobit", {"case.detector.variant": "recommended"}, "filter models the plant"),
    ],
)
def test_each_claim_can_fail(name, edits, claim):
    document = json.loads(text_of(name))
    for key, value in edits.items():
        *tables, last = key.split(".")
        holder = document
        for table in tables:
            holder = holder[table]
        holder[last] = np.array(value).tolist()
    assert claim in unproved(document)


def test_dropouts_that_outlast_an_unstable_mode_are_pointed_out():
    """The variance grows fourfold in a dropout, so no filter keeps up unless three in four end at once."""
    for recovery, doubted in ((0.8, set()), (0.7, {"mean-square stable under dropouts"})):
        detector = {"method": "imm", "recovery_probability": recovery}
        case = build_case(**SCALAR | {"plant": {"A": 2, "C": 1}}, detector=detector)
        assert unproved(synth.design(case).document()) == doubted


def test_a_rate_too_low_to_count_is_pointed_out_and_the_threshold_is_still_tied():
    case = build_case(
        **SCALAR, detector={"method": "imm", "false_alarm_rate": 1e-6, "dropout_probability": 0}
    )
    document = json.loads(json.dumps(synth.design(case).document()))
    assert unproved(document) == {"false-alarm rate"} and verify.check(document).verdict == "proved"
    document["parameters"]["threshold"] *= 0.99
    assert "threshold as set" in unproved(document)


def test_what_is_treated_as_noise_is_said():
    assumed = " ".join(verify.check(json.loads(text_of("noiseless imm"))).assumed)
    assert "disturbance is treated as white Gaussian noise" in assumed and "R is singular" in assumed
