import copy
from functools import cache

import pytest

import synth
import verify
from synth.case.case import with_keys
from tests.support import CASES


@cache
def document():
    return synth.design(
        synth.read_case(CASES / "three_tank.toml").replace({"detector.poles": 0.8})
    ).document()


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
