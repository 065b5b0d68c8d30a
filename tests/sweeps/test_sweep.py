import csv

import pytest

import synth
from synth.sweeps.grid import Point, parse_variation, pick, with_pareto_front
from tests.support import CASES, cli


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.01, 0.05", [0.01, 0.05]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("2:2:6,9", [2, 4, 6, 9]),
        ("[[1,0],[0,1]],[2 3; 3 5]", [[[1, 0], [0, 1]], "[2 3; 3 5]"]),
        ('lmi,"envelope",true,max(a,1)', ["lmi", "envelope", True, "max(a,1)"]),
    ],
)
def test_values(text, values):
    assert parse_variation(f"a.b={text}") == ("a.b", values)


def test_a_range_needs_its_step():
    with pytest.raises(synth.InputError, match="first:step:last"):
        parse_variation("trigger.delta=0.1:0.5")


def test_the_front_and_the_pick():
    rows = [(0.2, 9, "missed"), (0.4, 5, "met"), (0.5, 6, "met"), (0.9, 1, "met")]
    points = [Point({}, status, {"send_rate": sent}, {"f": size}) for sent, size, status in rows]
    marked = with_pareto_front([*points, Point({}, "infeasible")])
    assert [point.pareto for point in marked] == [True, True, False, True, False]
    assert pick(marked) is marked[1]


def test_the_papers_study_of_delta_and_omega(tmp_path):
    vary = ["--vary", "trigger.delta=0.01,0.2", "--vary", "trigger.omega=[1 0; 0 1],[2 3; 3 5]"]
    assert cli("sweep", CASES / "vehicle.toml", *vary, "--runs", 40, "--pick", "-o", tmp_path).exit_code == 0
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["gamma2"]) for row in rows[:2]] == pytest.approx([2.23590, 5.07260], rel=5e-3)
    traffic = [float(row["send_rate"]) for row in rows]
    assert abs(traffic[0] - traffic[1]) < 0.02 and traffic[2] < traffic[0] - 0.1
    assert synth.read_case(tmp_path / "picked.toml").tables.trigger.delta == 0.2
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "variation",
    [
        "trigger.detla=1",
        "trigger.delta=0.1,7",
        "trigger.delta",
        "name.x=1",
        "trigger.delta=1:0:2",
        "parameters.speed=1,2",
    ],
)
def test_a_wrong_variation_is_refused_before_any_work(tmp_path, variation):
    assert cli("sweep", CASES / "vehicle.toml", "--vary", variation, "-o", tmp_path / "out").exit_code == 2
    assert not (tmp_path / "out").exists()
