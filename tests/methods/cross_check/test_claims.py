import json

import pytest

import verify
from tests.methods.cross_check.support import calibrated


def document():
    return json.loads(json.dumps(calibrated().document()))


def core(design):
    return design["case"]["detector"]["sensors"]["core"]


def test_a_calibrated_design_is_proved():
    verification = verify.check(document())
    assert verification.verdict == "proved"
    assert {"bias stays in view", "limits"} <= {claim.name for claim in verification.claims}


@pytest.mark.parametrize(
    ("claim", "spoil"),
    [
        ("bias stays in view", lambda d: core(d)["level"]["terms"].append(["core", "mean 4", 0.1])),
        ("bias stays in view", lambda d: core(d)["level"].update(lag=0.4)),
        ("noise test ignores offsets", lambda d: core(d)["change"]["terms"].append(["air", "value", 0.1])),
        ("limits", lambda d: core(d)["level"].update(spread=1.001 * core(d)["level"]["spread"])),
        ("limits", lambda d: core(d).update(repeats=1000)),
        ("limits", lambda d: d["parameters"]["limits"][0].__setitem__(2, 0.0)),
        ("every level tested", lambda d: core(d).pop("level")),
    ],
)
def test_each_claim_can_fail(claim, spoil):
    design = document()
    spoil(design)
    assert {each.name: each.verdict for each in verify.check(design).claims}[claim] == "refuted"
