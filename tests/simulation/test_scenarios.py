import pytest

import synth
from synth.simulation.scenarios import plain_amplitudes
from synth.simulation.validation import validate
from tests.support import cli

UNSTABLE = """
plant = {A = 1.25, C = 1}
noise = {Q = 0.01, R = 0.01}
fault = {D = 1}
detector = {method = "kalman", false_alarm_rate = 0.01}
"""


def test_the_default_scenario_ends_before_an_unstable_plant_outgrows_its_noise(tmp_path):
    (tmp_path / "case.toml").write_text(UNSTABLE)
    validation = validate(synth.design(tmp_path / "case.toml"), 2000)
    (result,) = validation.scenarios
    assert result.figures["false_alarm_rate"].value == pytest.approx(0.01, rel=0.2)
    assert result.figures["detection_rate"].value > 0.99 and not validation.caveats


def test_a_scenario_that_runs_away_draws_a_warning(tmp_path):
    (tmp_path / "case.toml").write_text(UNSTABLE + "scenario = [{steps = 200}]")
    shown = cli("design", tmp_path / "case.toml", "-o", tmp_path / "out", "--runs", 10).output
    for text in (shown, (tmp_path / "out/report.html").read_text("utf-8")):
        assert "billionfold by k = 93" in text  # 1.25^93 = 1.03e9


def test_the_default_fault_of_an_unstable_plant_is_of_the_noises_order():
    plant = {"A": [[1.25, 0.1], [0, 0.8]], "C": [[1, 0], [0, 1]]}
    tables = {
        "noise": {"Q": 1e-4, "R": 1e-4},
        "fault": {"B": [0, 1]},
        "detector": {"method": "residual-bank"},
    }
    assert 0.01 < plain_amplitudes(synth.design(synth.build_case(plant, **tables)))[0] < 1
