import json

import numpy as np
import pytest

import synth
from synth.survey import survey
from tests.analysis.plants import textbook
from tests.support import CASES, cli


def rows(specifications):
    return [list(row) for row in specifications]


def test_yuans_specifications_and_least_orders():
    case, published = textbook("yuan1997")
    found = survey(case)
    patterns = found.specifications
    assert (rows(patterns.weak), rows(patterns.strong)) == (
        published["weak_specs"],
        published["strong_specs"],
    )
    assert list(patterns.least_orders_weak) == published["least_orders_weak"]
    assert list(patterns.least_orders_strong) == published["least_orders_strong"]
    assert found.indistinguishable == (("f4", "f8"),)
    assert [advice.states for advice in found.added_sensors] == [()]


@pytest.mark.parametrize("name", ["xiong_saif2000_ex1", "varga_ex5_4"])
def test_published_orders(name):
    case, published = textbook(name)
    patterns = survey(case).specifications
    assert (rows(patterns.weak), rows(patterns.strong)) == (
        published["weak_specs"],
        published["strong_specs"],
    )
    assert list(patterns.least_orders_weak) == [each["least_order"] for each in published["per_spec"]]


def test_the_guides_specifications():
    case, published = textbook("fditools_guide_ex8_ex11", disturbance=None)
    assert rows(survey(case).specifications.weak) == published["weak_specs"]


def test_example_5_2_needs_a_sensor_on_the_first_state():
    found = survey(textbook("varga_ex5_2")[0])
    assert found.specifications.weak == ((0, 1),)
    assert [(it.goal, it.faults, it.states) for it in found.added_sensors] == [("detect", ("f1",), ("x1",))]
    bank = next(method for method in found.methods if method.name == "residual-bank")
    assert not bank.applies and "f1" in bank.reason


def test_chen_and_pattons_observer():
    case, published = textbook("chen_patton_uio")
    found = survey(case).unknown_input_observer
    assert (found.exists, found.rank_CE, found.rank_E, found.observability_rank) == (True, 1, 1, 3)
    for symbol in ("H", "T", "A1"):
        np.testing.assert_allclose(getattr(found, symbol), published[symbol], atol=1e-15)


def test_an_integrator_hides_a_constant_offset_and_an_unseen_mode_is_named():
    plant = {"time": "continuous", "A": [[0, 0], [0, 2]], "C": [[1, 0]]}
    found = survey(synth.build_case(plant, dt=0.1, fault={"D": [[1]]}))
    assert (found.specifications.weak, found.specifications.strong) == (((1,),), ())
    assert (found.plant.detectable, found.plant.unseen) == (False, ("s = 2",))


def test_an_unseen_integrator_is_not_made_stable_by_rounding():
    """x = (1, -1, 0) stays where it is, and both outputs are zero there."""
    plant = {"time": "continuous", "A": [[0, 0, 0], [0, 0, -2], [0, 0, 0]], "C": [[0, 0, 2], [-2, -2, -1]]}
    assert survey(synth.build_case(plant, dt=0.1)).plant.unseen == ("s = 0",)


@pytest.mark.parametrize(
    ("A", "C", "E"),
    [
        ("[2 0 1; 0 0 2; 0 0 0]", "[0 0 1; 0 0 -2; -2 0 -2; -1 0 0]", "[-1 0; 2 0; -1 1]"),
        ("[2 -1 0; 2 0 -1; 0 0 0]", "[0 0 2; 0 -1 0]", "[-2 0; -2 -1; 0 -2]"),
    ],
)
def test_a_zero_at_the_origin_rules_out_an_unknown_input_observer(A, C, E):
    """[A E; C 0] is short of full column rank, so a constant state can hide from the outputs."""
    case = synth.build_case({"time": "continuous", "A": A, "C": C}, dt=0.1, disturbance={"B": E})
    assert not survey(case).unknown_input_observer.exists


def test_sampling_at_half_a_period_is_warned_of():
    plant = {"time": "continuous", "A": [[0, 1], [-1, 0]], "C": [[1, 0]]}
    slow, fast = (survey(synth.build_case(plant, dt=dt, fault={"B": [0, 1]})).warnings for dt in (np.pi, 0.1))
    assert "aliases" in slow[0] and "no output sees a mode" in slow[1]
    assert fast == ()


def test_the_command_prints_json_alone_or_tables(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('[plant]\nA = 2\nC = "[1; 1]"\n[fault]\nnames = ["[red]a", "b"]\nD = "[1 0; 0 1]"\n')
    assert json.loads(cli("check", path, "--json").stdout)["specifications"]["weak"] == [
        [0, 1],
        [1, 0],
        [1, 1],
    ]
    assert "[red]a" in cli("check", path).stdout
    assert cli("check", path, "--time-limit", 0).exit_code == 2


def test_a_search_for_sensors_that_is_cut_short_says_so(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('[plant]\nA = "[0.5 0; 0 0.5]"\nC = "[1 0]"\n[fault]\nB = "[0; 1]"\n')
    hurried, whole = (cli("check", path, "--time-limit", limit).stdout for limit in (1e-12, 10))
    assert "Only the first 0 states" in hurried and "no one sensor does it" not in hurried
    assert "x2" in whole and "Only the first" not in whole


def test_the_command_sums_up_what_never_happens(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('[parameters]\na = 0.5\n[plant]\nA = [["a"]]\nC = [["a"]]\n[fault]\nB = 1\n')
    printed = cli("check", path, "--time-limit", 120).stdout
    assert "The plant has a pole at zero frequency:\n  where a = 1\n" in printed
    assert "keep their signs:\n  a mode is unobservable\n  the fault f1 is undetectable\n" in printed


def test_the_command_gives_up_on_the_algebra_cleanly():
    done = cli("check", CASES / "vehicle_physical.toml", "--time-limit", 0.01)
    assert done.exit_code == 0 and "gave up after 0.01 s" in done.stdout
