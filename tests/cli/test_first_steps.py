import re

import numba
from numba.core import event

from synth.cli import console
from synth.cli.compiling import CompilationNotice
from tests.support import CASES, cli


def test_help_and_version():
    shown = cli("-h").stdout
    assert "synth new vehicle" in shown
    assert "...\n" not in shown.partition("Commands:")[2]
    assert re.fullmatch(r"detector-synth \d\S+\n", cli("--version").stdout)


def test_a_case_that_is_nearly_named_is_pointed_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "synth new vehicle" in cli("design", "vehicle.toml").stderr
    assert cli("new", "vehicle").exit_code == 0
    assert (tmp_path / "vehicle.toml").read_bytes() == (CASES / "vehicle.toml").read_bytes()
    assert "Did you mean 'vehicle.toml'?" in cli("design", "vehicle").stderr


def test_a_log_is_no_case(tmp_path):
    (tmp_path / "log.csv").write_text("t,y1\n0,1\n")
    assert "not a case file" in cli("calibrate", tmp_path / "log.csv", CASES / "vehicle.toml").stderr


def test_a_forgotten_continuous_draws_a_warning(tmp_path):
    (tmp_path / "case.toml").write_text("[plant]\ndt = 0.1\nA = -0.5\nC = 1\n")
    assert 'time = "continuous"' in cli("design", tmp_path / "case.toml").stderr


def test_a_long_stage_shows_its_share_in_a_log(monkeypatch, capsys):
    with console.progress() as report:
        report("Simulating", 0.0)
        report("Simulating", 0.1)
        monkeypatch.setattr(console, "QUIET_SECONDS", -1.0)
        report("Simulating", 0.5)
    assert capsys.readouterr().err.split("\n")[:2] == ["Simulating ...", "Simulating ... 50%"]


def test_ctrl_c_is_one_line(monkeypatch):
    def pressed(case):
        raise KeyboardInterrupt

    monkeypatch.setattr("synth.designs.synthesise", pressed)
    outcome = cli("design", CASES / "vehicle.toml")
    assert outcome.exit_code == 130
    assert outcome.stderr.splitlines()[-1].startswith("Interrupted.")


def test_compiling_is_announced_once(capsys):
    with event.install_listener("numba:compile", CompilationNotice()):
        assert [numba.njit(lambda x: 2 * x)(x) for x in (1, 1.5)] == [2, 3]
    assert capsys.readouterr().err.count("Compiling") == 1
