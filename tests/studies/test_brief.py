"""The first screen, on a sensor whose every figure is known in closed form."""

import json
import tomllib

import pytest

import synth
from reports.numbers import duration
from tests.support import cli

# y = u + d with |d| <= 0.03, at u = 1.
GAUGE = """
plant = {A = 0, B = 0, C = 0, D = 1, dt = 0.5, outputs = ["gauge A"], units = {bias = "l/s"}}
disturbance = {D = 1, bound = 0.03}
fault = {names = ["bias"], D = 1}
energy = {battery = 86400, per_packet = 0.004, per_sample = 0.001}
detector = {method = "diagnostic-observer"}
scenario = [{steps = 100, input = 1, disturbance = "extreme", fault = "SIZE * (k >= 50)"}]
"""


def designed(folder, text):
    (folder / "gauge.toml").write_text(text)
    result = cli("design", folder / "gauge.toml", "-o", folder, "--runs", 50)
    assert result.exit_code == 0, result.output
    brief = json.loads((folder / "validation.json").read_text())["brief"]
    return brief, result.stdout, (folder / "report.html").read_text("utf-8")


def test_the_terminal_and_the_report_open_with_the_promise_and_its_figures(tmp_path):
    brief, terminal, page = designed(tmp_path, GAUGE.replace("SIZE", "1"))
    ((name, _, certain, usual, _),) = brief["faults"]["rows"]
    size, _, rest = certain.partition(" ")
    assert (name, rest) == ("bias", "l/s at once")
    assert float(usual[:-4]) < float(size) == pytest.approx(2 * 0.03, rel=0.01)
    # Two packets a second, and 86,400 J at 10 mW.
    for text in (
        "never raises an alarm",
        "equals its model",
        certain,
        "7200 an hour",
        "100 days",
        "Model error",
        "for inputs within u1 ±",
    ):
        assert text in terminal.partition("Proved:")[0] and text in page.partition("<svg")[0]
    assert page.index("<svg") < page.index("<details")
    assert tomllib.loads(brief["lines_to_add"])["tolerances"]["sensor_gain"].keys() == {"gauge A"}


def test_the_least_error_that_alarms_is_the_room_that_the_bound_leaves(tmp_path):
    """The disturbance stays 0.015 below its bound, room for a gain error of 1% but not of 2%."""
    _, terminal, _ = designed(tmp_path, GAUGE.replace("SIZE", "1").replace('"extreme"', '"0.015"'))
    assert "An error of 2% in the gain of" in terminal


def test_the_search_for_model_errors_sees_an_input_that_comes_late(tmp_path):
    late = GAUGE.replace("SIZE", "1").replace("steps = 100, input = 1", 'steps = 900, input = "k > 800"')
    assert "An error of 2% in the gain of" in designed(tmp_path, late.replace('"extreme"', '"0.015"'))[1]


def test_a_plant_at_rest_is_not_called_robust(tmp_path):
    brief, terminal, _ = designed(tmp_path, GAUGE.replace("SIZE", "1").replace("input = 1, ", ""))
    assert "no [[scenario]] gives an input" in terminal and brief["lines_to_add"]


def test_a_fault_that_is_found_with_one_sign_only_is_named(tmp_path):
    """The disturbance rests at its upper bound, so it helps a positive bias and hides a negative one."""
    _, terminal, _ = designed(tmp_path, GAUGE.replace("SIZE", "1").replace('"extreme"', '"0.029"'))
    assert "A negative bias: 0% of runs" in terminal


def test_a_fault_that_leaves_no_lasting_trace_is_named(tmp_path):
    """An offset of an integrator's sensor is just another state."""
    integrator = GAUGE.replace("SIZE", "1").replace("A = 0, B = 0, C = 0, D = 1", "A = 1, B = 0.1, C = 1")
    _, terminal, page = designed(tmp_path, integrator)
    assert "leaves a lasting trace" not in terminal
    assert "A slow drift of bias" in terminal and "A slow drift of bias" in page.partition("<svg")[0]


def test_a_design_that_misses_its_scenarios_is_not_green(tmp_path):
    _, terminal, page = designed(tmp_path, GAUGE.replace("SIZE", "1e-9"))
    assert "accepted, with warnings" in terminal and 'class="verdict doubtful"' in page


@pytest.mark.parametrize(("seconds", "text"), [(0.002, "0.002 s"), (900, "15 min"), (4e8, "12.7 years")])
def test_duration(seconds, text):
    assert duration(seconds) == text


@pytest.mark.parametrize(("evaluation", "basis"), [("chi-square", "computed"), ("rms", "simulated")])
def test_a_stated_rate_says_where_it_comes_from(evaluation, basis):
    detector = {"method": "kalman", "evaluation": evaluation, "false_alarm_rate": 0.01}
    case = synth.build_case({"A": 0.5, "C": 1}, noise={"Q": 1, "R": 1}, fault={"D": 1}, detector=detector)
    assert synth.design(case).simulate(0).brief.promise.basis == basis
