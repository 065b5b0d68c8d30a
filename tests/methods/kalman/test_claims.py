"""Each of the checker's claims fails when the numbers behind it are changed."""

import numpy as np
import pytest

import verify
from synth.case.case import with_keys
from tests.methods.kalman.support import KNOWN, design
from tests.support import bundled_design


def verdicts(document, changes):
    return {claim.name: claim.verdict for claim in verify.check(with_keys(document, changes)).claims}


@pytest.fixture(scope="module")
def document():
    return design(KNOWN | {"detector.window": 3, "plant.x0_bound": 0.5}).document()


@pytest.mark.parametrize("key", ["P0", "H", "Q", "K", "L", "state_floor", "floor", "threshold.levels"])
def test_every_parameter_is_tied_to_the_model(document, key):
    values = document["parameters"]
    for part in key.split("."):
        values = values[part]
    edited = np.array(values)
    edited.flat[-1] += 1e-4
    assert verify.check(document).verdict == "proved"
    assert verify.check(with_keys(document, {f"parameters.{key}": edited.tolist()})).verdict == "refuted"


@pytest.mark.parametrize(
    ("claim", "changes"),
    [
        ("covariances valid", {"model.S": [[1, 0], [0, 0]]}),
        ("covariances valid", {"parameters.floor": [-0.01, 0]}),
        ("plant detectable", {"model.A": [[0.5, 0], [0, 2]], "model.C": [[1, 0], [1, 0]]}),
        ("filter stable", {"parameters.L": [[3, 0], [0, 3]]}),
        ("filter optimal", {"case.detector.watch": ["y2"]}),
        ("filter start", {"model.x0_bound": [0, 0]}),
        ("fault actuator detectable", {"model.Bf": [[0, 0, 0], [0, 0, 0]]}),
        ("faults distinguishable", {"model.Df": [[1, 2, 0], [0, 0, 0]]}),
        ("threshold", {"case.detector.false_alarm_rate": 0.002}),
        ("threshold", {"case.detector.window": 2}),
        ("threshold", {"case.detector.evaluation": "rms"}),
        ("threshold", {"case.detector.threshold": 5}),
    ],
)
def test_a_claim_fails(document, claim, changes):
    assert verdicts(document, {})[claim] == "proved"
    assert verdicts(document, changes)[claim] == "refuted"


def test_an_edited_gain_is_refuted_whatever_the_spread_of_the_certificate():
    A = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]]
    plant = {"time": "continuous", "dt": 0.01, "A": A, "B": [0, 1.8, 0, 4.5], "C": np.eye(4)[::2]}
    pendulum = {
        "plant": plant,
        "noise": {"Q": 1e-4, "R": 1e-6},
        "fault": {"D": [0, 1]},
        "controller.kind": "lqg",
    }
    document = design(pendulum).document()
    L = np.array(document["parameters"]["L"])
    L[0] *= 1.02
    assert verdicts(document, {})["filter optimal"] == "proved"
    assert verdicts(document, {"parameters.L": L.tolist()})["filter optimal"] == "refuted"


def test_a_fault_that_no_watched_output_shows_is_refuted():
    changes = {"plant.A": np.diag([0.5, 0.5]), "plant.C": np.eye(2), "noise.R": 1, "detector.watch": ["y2"]}
    found = verdicts(design(changes | {"detector.threshold": 9}).document(), {})
    assert (found["fault sensor_1 detectable"], found["fault sensor_2 detectable"]) == ("refuted", "proved")


def test_mean_square_stability_ends_where_the_closed_form_says():
    """x+ = (a + e) x is mean-square stable if and only if a^2 + var e < 1."""
    scalar = {"plant": {"A": 0.8, "C": 1}, "noise": {"Q": 1, "R": 1}, "fault": {"D": 1}}
    document = design(scalar | {"uncertainty.A": 0.3599, "detector.threshold": 9}).document()
    assert verdicts(document, {})["mean-square stable"] == "proved"
    assert verdicts(document, {"case.uncertainty.A": [[0.3601]]})["mean-square stable"] == "refuted"
    assert verdicts(document, {"case.uncertainty.C": [[-1]]})["uncertainty valid"] == "refuted"


@pytest.mark.parametrize(
    ("entry", "proved"),
    [("0.96 + 0.01*sin(0.15*k)", True), ("0.96 + 0.03*sin(0.15*k)", False), ("0.96 + 1e-9*k", False)],
)
def test_the_example_is_mean_square_stable_at_every_step(entry, proved):
    document = bundled_design("ltv_sensors").document()
    formulas = document["formulas"] | {"plant.A": [[entry, 0.16], document["formulas"]["plant.A"][1]]}
    assert (
        verdicts(document, {"formulas": formulas})["mean-square stable at every step"] == "proved"
    ) == proved
