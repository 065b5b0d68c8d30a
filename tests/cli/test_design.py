import json
import subprocess
import sys

import numpy as np
import pytest

import synth
from tests.support import CASES, cli, contents, edited_case


@pytest.fixture
def built(tmp_path):
    folder = tmp_path / "vehicle"
    assert cli("design", CASES / "vehicle.toml", "-o", folder, "--runs", 0).exit_code == 0
    return folder


def test_the_main_job_is_reproducible(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = cli("design", CASES / "vehicle.toml", "--runs", 50)
    assert first.exit_code == 0
    assert "accepted" in first.stdout and len(first.stdout.splitlines()) <= 24
    before = contents(tmp_path / "build/vehicle")
    cli("design", CASES / "vehicle.toml", "--runs", 50)
    assert contents(tmp_path / "build/vehicle") == before


@pytest.mark.parametrize(
    ("old", "new", "status", "word"),
    [
        ("delta = 0.01", "delta = 2", 2, "trigger.delta"),
        ("T = [[1, 1], [1, 0], [0, 1]]", "T = [[1, 1], [2, 2], [3, 3]]", 2, "detector.T"),
        ("[fault]", "[fault]\nsize = 1e-9\nwithin = 1", 1, "found in time"),
        ("detection_delay = 10", "send_rate = 0.01", 1, "MISSED: send_rate"),
    ],
)
def test_a_failed_run_leaves_the_earlier_design(built, tmp_path, old, new, status, word):
    before = contents(built)
    result = cli("design", edited_case(tmp_path, "vehicle", old, new), "-o", built, "--runs", 20)
    assert (result.exit_code, word in result.output) == (status, True)
    assert contents(built) == before


def test_a_rejected_design_has_evidence_but_no_firmware(tmp_path):
    case = edited_case(tmp_path, "vehicle", "detection_delay = 10", "send_rate = 0.01")
    for _ in range(2):
        assert cli("design", case, "-o", tmp_path / "out", "--runs", 20).exit_code == 1
    assert json.loads((tmp_path / "out/validation.json").read_text())["verdict"] == "missed"
    assert "Rejected" in (tmp_path / "out/report.html").read_text()
    assert not (tmp_path / "out/node").exists() and not (tmp_path / "out.rejected").exists()


def test_an_unproved_design_is_not_saved_as_firmware(built, tmp_path):
    document = json.loads((built / "design.json").read_text())
    document["parameters"]["gamma1"] *= 0.9
    (built / "design.json").write_text(json.dumps(document))
    with pytest.raises(synth.Infeasible, match="gamma1"):
        synth.load(built).save(tmp_path / "copy")
    assert not (tmp_path / "copy/node").exists()


def test_a_refuted_design_shows_no_table_as_proved(tmp_path):
    synth.design(CASES / "battery.toml").save(tmp_path)
    marked = 'states that set the disturbance apart <span class="tag proved">'
    assert marked in (tmp_path / "report.html").read_text()
    document = json.loads((tmp_path / "design.json").read_text())
    document["parameters"]["T"][0][0] += 0.1
    (tmp_path / "design.json").write_text(json.dumps(document))
    assert cli("simulate", tmp_path, "--runs", 0).exit_code == 1
    assert marked not in (tmp_path / "report.html").read_text()


def test_a_requirement_that_nothing_shows_is_missed(tmp_path):
    case = edited_case(tmp_path, "vehicle", 'fault = ["pi/12 * (k > 40)"]', "")
    result = cli("design", case, "-o", tmp_path / "out", "--runs", 5)
    assert result.exit_code == 1 and "MISSED: detection_rate" in result.stdout


def test_a_name_cannot_lead_out_of_build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("design", edited_case(tmp_path, "vehicle", '"vehicle"', '"../elsewhere"'), "--runs", 0)
    assert [path.parent.parent.name for path in tmp_path.rglob("design.json")] == ["build"]


def test_verify_needs_design_json_alone_and_no_optimiser(built, tmp_path):
    (tmp_path / "alone").mkdir()
    (built / "design.json").rename(tmp_path / "alone/design.json")
    np.savetxt(
        tmp_path / "log.csv",
        np.zeros((5, 3)),
        delimiter=",",
        header="steering,lateral_acceleration,yaw_rate",
        comments="",
    )
    for command in (["verify", "alone"], ["run", "alone", "log.csv", "-o", "out.csv"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "synth", *command],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert done.returncode == 0 and "typer" in imported
        assert not imported & {"cvxpy", "control"}


@pytest.mark.parametrize("command", ["verify", "simulate", "export"])
@pytest.mark.parametrize("text", ["", "{", "[]", '{"format": 99}', '{"format": 1, "method": "kalman"}', None])
def test_a_damaged_design_gets_one_message(tmp_path, command, text):
    if text is not None:
        (tmp_path / "design.json").write_text(text)
    result = cli(command, tmp_path)
    assert result.exit_code == 2 and "design.json" in result.stderr and result.stderr.count("\n") == 1


def test_new_copies_an_example_but_never_over_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert all(path.stem in cli("new").stdout for path in CASES.glob("*.toml"))
    assert cli("new", "vehicle").exit_code == 0
    assert (tmp_path / "vehicle.toml").read_bytes() == (CASES / "vehicle.toml").read_bytes()
    (tmp_path / "vehicle.toml").write_text("mine")
    assert cli("new", "vehicle").exit_code == 2
    assert (tmp_path / "vehicle.toml").read_text() == "mine"
    assert "Did you mean 'vehicle'" in cli("new", "vehicel").stderr
