"""`fault.size` and `fault.within` for the statistical methods: a probability, which edits cannot lower."""

import json
import re
from functools import cache

import numpy as np
import pytest

import synth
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


def test_every_judged_scenario_counts():
    """The third one drives the sensor to its limit, where it shows no fault."""
    tables = TABLES | {
        "sensor": {"maximum": [20, 1e3]},
        "fault": TABLES["fault"] | {"size": [5], "within": 10},
    }
    scenarios = [{"steps": 100, "input": [level]} for level in ("0", "1", "100")]
    for count, verdict in ((2, "proved"), (3, "refuted")):
        design = designed(tables | {"scenario": scenarios[:count]}, method="tobit", threshold=20)
        assert claim_of(design.document()).verdict == verdict


@pytest.mark.parametrize(
    "edit",
    [{"case.channel.delay": 50}, {"case.channel.restart_interval": 3}, {"case.plant.period": {"y1": 5}}],
    ids=str,
)
def test_the_closed_form_does_not_vouch_for_a_link_or_a_sensor_that_hides_the_fault(edit):
    assert claim_of(with_keys(json.loads(accepted("kalman")), edit)).verdict == "refuted"


@cache
def accepted(method):
    checks = {"sensors": {"y1": {"repeats": 5}}} if method == "cross-check" else {}
    return json.dumps(sized(5, method=method, **checks).document())


@pytest.mark.parametrize("method", ["tobit", "cross-check"])
def test_a_design_that_was_stored_and_opened_keeps_its_record(method, tmp_path):
    (tmp_path / "design.json").write_text(accepted(method))
    document = synth.load(tmp_path).document()
    assert "stated_sizes" in document["certificates"] and claim_of(document).verdict == "proved"


def higher_threshold(method):
    """Set in the case as well, so that only the stated size speaks against it."""
    if method in ("kalman", "tobit", "cross-check"):
        return {"case.detector.threshold": 1e5, "parameters.threshold": {"levels": [1e5], "basis": "given"}}
    level = 1 - 1e-15 if method == "imm" else 1e5
    return {"case.detector.threshold": level, "parameters.threshold": level}


def longer_start(method):
    if method == "attack-robust":
        return {"case.detector.startup": 1000, "parameters.startup": 1000}
    if method in ("kalman", "cross-check"):
        return {"parameters.startup": 1000}
    return {"parameters.U0": [[1e200, 0], [0, 1e200]]}


@pytest.mark.parametrize(
    "edit", [higher_threshold, longer_start, lambda _: {"case.detector.persistence": 12}]
)
@pytest.mark.parametrize("method", [*METHODS, "cross-check"])
def test_an_edit_that_blinds_the_detector_is_refuted(method, edit):
    document = json.loads(accepted(method))
    assert verify.check(document).verdict == "proved"
    assert verify.check(with_keys(document, edit(method))).verdict == "refuted"
