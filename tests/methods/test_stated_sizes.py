"""`fault.size` and `fault.within` for the statistical methods: a probability, which edits cannot lower."""

import json
import re
from functools import cache

import numpy as np
import pytest

import verify
from synth.case.case import with_keys
from tests.methods.rigs import PLANTS, designed, readings, watched

METHODS = ["kalman", "tobit", "imm", "attack-robust"]
TABLES = PLANTS["two sensors"]


def sized(size, within=10, **detector):
    return designed(TABLES | {"fault": TABLES["fault"] | {"size": [size], "within": within}}, **detector)


def claim_of(document):
    (claim,) = (claim for claim in verify.check(document).claims if " found in " in claim.name)
    return claim


def promised(claim):
    return float(re.search(r"can be promised is (\S+)\.$", claim.detail)[1])


def share_found(design, size):
    y = readings(TABLES, 3000, 51, fault=size * (np.arange(51) >= 40))
    return watched(design, y).alarm[:, 40:].any(axis=1).mean()


@pytest.mark.parametrize("persistence", [1, 3])
def test_the_closed_form_is_the_share_of_independent_runs(persistence):
    design = sized(0.5, method="kalman", persistence=persistence)
    claim = claim_of(design.document())
    assert claim.name == "fault f1 found in time" and claim.verdict == "refuted"
    assert share_found(design, promised(claim)) == pytest.approx(0.95, abs=0.015)
    assert (
        claim_of(sized(promised(claim), method="kalman", persistence=persistence).document()).verdict
        == "proved"
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_fault_that_is_too_small_is_refused_with_a_size_that_is_found(method):
    design = sized(0.05, method=method)
    assert verify.check(design.document()).verdict == "refuted"
    size = promised(claim_of(design.document()))
    assert share_found(design, size) > 0.9 > share_found(design, 0.7 * size)


@pytest.mark.parametrize(
    "detector", [{"method": "attack-robust"}, {"method": "kalman", "evaluation": "score"}]
)
def test_a_bound_in_closed_form_is_not_above_the_truth(detector):
    for size in np.geomspace(0.5, 8, 9):
        design = sized(size, **detector)
        if (claim := claim_of(design.document())).name.endswith("in time"):
            assert share_found(design, size) >= 0.95 + claim.margin - 0.01
            return
    pytest.fail("the closed form never applied")


@pytest.mark.parametrize("method", ["kalman", "tobit"])
def test_luck_is_no_detection(method):
    design = sized(1e-6, within=500, method=method, false_alarm_rate=0.05)
    assert claim_of(design.document()).verdict == "refuted"


@cache
def accepted(method):
    return json.dumps(sized(5, method=method).document())


def higher_threshold(method):
    """Set in the case as well, so that only the stated size speaks against it."""
    if method in ("kalman", "tobit"):
        return {"case.detector.threshold": 1e5, "parameters.threshold": {"levels": [1e5], "basis": "given"}}
    level = 1 - 1e-15 if method == "imm" else 1e5
    return {"case.detector.threshold": level, "parameters.threshold": level}


def longer_start(method):
    if method == "attack-robust":
        return {"case.detector.startup": 1000, "parameters.startup": 1000}
    return {"parameters.startup": 1000} if method == "kalman" else {"parameters.U0": [[1e200, 0], [0, 1e200]]}


@pytest.mark.parametrize(
    "edit", [higher_threshold, longer_start, lambda _: {"case.detector.persistence": 12}]
)
@pytest.mark.parametrize("method", METHODS)
def test_an_edit_that_blinds_the_detector_is_refuted(method, edit):
    document = json.loads(accepted(method))
    assert verify.check(document).verdict == "proved"
    assert verify.check(with_keys(document, edit(method))).verdict == "refuted"
