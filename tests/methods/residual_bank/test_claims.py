import copy
from functools import cache

import pytest

import synth
import verify
from synth.case.case import with_keys
from tests.support import exact_case


@cache
def document():
    return synth.design(exact_case("three_tank").replace({"detector.poles": 0.8})).document()


def failures(changes):
    return {claim.name for claim in verify.check(with_keys(document(), changes)).failures}


def times(key, factor):
    rows = document()["parameters"]["generator"][key]
    return {f"parameters.generator.{key}": [[factor * entry for entry in row] for row in rows]}


def test_the_design_is_proved():
    assert failures({}) == set()


@pytest.mark.parametrize(
    ("key", "factor", "claim"),
    [
        ("T", 1.001, "inputs decoupled"),
        ("O", 1.001, "inputs decoupled"),
        ("L", 1.001, "envelope rounding"),
        ("V", 1.001, "envelope rounding"),
        ("N", 1.001, "envelope rounding"),
        ("F", 1.001, "poles placed"),
        ("F", 2, "stable"),
    ],
)
def test_an_edited_gain_is_caught(key, factor, claim):
    assert any(claim in name for name in failures(times(key, factor)))


def test_a_filter_that_does_not_track_the_state_is_caught_however_wide_its_envelope():
    wide = {"parameters.envelope.rounding": [1e30] * len(document()["parameters"]["orders"])}
    assert failures(wide) == set()
    assert "state decoupled" in failures(times("N", 1.001) | wide)


@pytest.mark.parametrize("factor", [0.97, 1.03, None])
def test_an_edited_gap_is_caught(factor):
    gaps = document()["parameters"]["gaps"]
    assert failures({"parameters.gaps": [*gaps[:-1], factor * gaps[-1] if factor else "inf"]}) == {
        "gaps as stated"
    }


@pytest.mark.parametrize("gaps", [[], None, [-1.0] * 6, ["large"] * 6])
def test_gaps_that_are_no_gaps_are_malformed(gaps):
    with pytest.raises(verify.Malformed, match="gaps"):
        failures({"parameters.gaps": gaps})


def test_the_gap_under_a_relative_trigger_is_checked():
    """The fault, the disturbance and a trigger's error of a fifth of that all enter the one sensor."""
    tables = {"fault": {"D": 1}, "trigger": {"kind": "relative", "delta": 0.04}, "disturbance": {"D": 1}}
    detector = {"method": "residual-bank", "decouple": []}
    design = synth.design(synth.build_case({"A": 0.5, "C": 1}, detector=detector, **tables)).document()
    assert design["parameters"]["gaps"] == pytest.approx([1 / (1 + 0.04) ** 0.5])
    assert verify.check(design).failures == []
    edited = verify.check(with_keys(design, {"parameters.gaps": [1.0]}))
    assert [claim.name for claim in edited.failures] == ["gaps as stated"]


def test_a_residual_that_sees_the_disturbance_is_caught():
    assert "disturbances decoupled" in failures({"parameters.generator.T.1.2": 1e3})


@pytest.mark.parametrize("was", [0, 1])
def test_an_edited_structure_is_caught(was):
    structure = copy.deepcopy(document()["parameters"]["structure"])
    structure[-1][structure[-1].index(was)] = 1 - was
    assert f"residual {len(structure)} structure" in failures({"parameters.structure": structure})


def test_a_fault_that_no_residual_sees_is_caught():
    structure = [[0, *row[1:]] for row in document()["parameters"]["structure"]]
    claims = verify.check(with_keys(document(), {"parameters.structure": structure})).claims
    refuted = {claim.name for claim in claims if claim.verdict == "refuted"}
    assert {
        f"fault left_pump {it}" for it in ("detectable", "detectable at zero frequency", "isolable")
    } <= refuted


def test_a_layout_other_than_the_stated_one_is_caught():
    last = len(document()["parameters"]["generator"]["F"])
    assert "bank layout" in failures({f"parameters.generator.F.1.{last}": 1e-3})
    assert "bank layout" in failures({"case.detector.decouple": []})
    with pytest.raises(verify.Malformed, match="orders"):
        failures({"parameters.orders": [-1]})
