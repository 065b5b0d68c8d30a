import json

import numpy as np
import pytest
from scipy.signal import dlsim, lfilter
from scipy.stats import binomtest, chi2

import synth
import verify
from synth.logs.calibration.findings import whiteness
from synth.logs.calibration.fitting import Fit
from synth.logs.calibration.procedure import chosen_rate
from synth.logs.calibration.rates import alarm_interval, independent_samples, interval, safe_level
from synth.logs.recording import Recording
from tests.logs.support import NOISE, as_csv, calibrate, recording, response, small_case
from tests.support import cli

OFFSET = np.array([20.0, -3.0])


def test_the_interval_is_clopper_and_pearsons():
    assert interval(7 / 500, 500) == pytest.approx(tuple(binomtest(7, 500).proportion_ci()))


@pytest.mark.parametrize(("episodes", "ruled_out"), [(0, False), (2, False), (3, True)])
def test_a_rate_is_not_ruled_out_before_some_episodes_show_their_length(episodes, ruled_out):
    alarm = np.zeros(10_000, dtype=bool)
    alarm[: 100 * episodes : 100] = True
    assert (alarm_interval(alarm, len(alarm), 0.01)[1] < 0.01) == ruled_out


def test_repeated_samples_count_once():
    values = np.random.default_rng(0).normal(size=4000)
    assert independent_samples(values, 0.01) == pytest.approx(4000, rel=0.15)
    assert independent_samples(np.repeat(values, 5), 0.01) == pytest.approx(4000, rel=0.2)


@pytest.mark.parametrize(("pole", "steps"), [(0, 5000), (0.95, 20_000), (0.95, 2000), (0, 100)])
def test_the_safe_level_keeps_its_rate_nine_times_in_ten(pole, steps):
    noise = np.random.default_rng(1).normal(size=(150, steps + 200))
    series = lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise)[:, 200:] ** 2
    rates = chi2.sf([safe_level(each, 0.01).value for each in series], 1)
    assert np.mean(rates <= 0.01) > 0.8
    assert np.median(rates) > 0.001


def test_whiteness_tells_white_from_coloured():
    noise = np.random.default_rng(2).normal(size=2000)
    assert whiteness("", noise).white
    coloured = whiteness("", lfilter([1], [1, -0.3], noise))
    assert not coloured.white
    assert coloured.correlation == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("noise", [None, {"Q": 1e-9, "R": 100}], ids=["absent", "far off"])
def test_offsets_noise_and_parameters_are_recovered_from_any_start(noise):
    y, u = response(6000, 3, x0=(40, -25))
    tables = {"noise": noise, "parameters": {"pole": 0.6}, "calibrate": {"fit": ["pole"]}}
    case = small_case(plant={"A": [[0.9, 0.1], [0, "pole"]]}, **tables)
    fitted = Fit(case, recording(y + OFFSET, u)).case()
    assert fitted.tables.parameters["pole"] == pytest.approx(0.8, abs=0.002)
    np.testing.assert_allclose(fitted.model.y0, OFFSET, atol=0.02)
    np.testing.assert_allclose(np.diag(fitted.model.R), NOISE["R"], rtol=0.1)
    np.testing.assert_allclose(np.diag(fitted.model.Q), NOISE["Q"], rtol=0.25)
    assert (fitted.model.x0_bound > [40, 25]).all()


def test_a_held_out_block_has_no_say_in_its_fit():
    y, u = response(2000, 4)
    y[1600:, 0] += 1
    fit = Fit(small_case(calibrate={"keep": ["noise"]}), recording(y, u))
    assert fit.case().model.y0[0] == pytest.approx(0.2, abs=0.03)
    assert fit.case(without=slice(1600, 2000)).model.y0[0] == pytest.approx(0, abs=0.03)


def test_what_the_case_keeps_is_kept():
    y, u = response(500, 5, colour=0.9)
    fitted = Fit(small_case(calibrate={"keep": ["offsets", "noise"]}), recording(y + 0.1, u)).case().model
    assert not fitted.y0.any()
    np.testing.assert_allclose(np.diag(fitted.R) / fitted.Q[0, 0], np.array(NOISE["R"]) / NOISE["Q"][0])


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("kalman", {}),
        ("kalman", {"evaluation": "score", "window": 5, "release": 4}),
        ("tobit", {"window": 5}),
        ("imm", {}),
        ("attack-robust", {}),
        ("diagnostic-observer", {}),
        ("residual-bank", {}),
    ],
)
def test_the_rate_holds_on_the_next_log(method, settings):
    y, u = response(4000, 6, x0=(9, 5), colour=0.7)
    design = calibrate(small_case(method, settings=settings, noise=None), recording(y + OFFSET, u), 0.02)
    y, u = response(12_000, 7, x0=(-9, 4), colour=0.7)
    y[10_000:, 0] += 3
    alarm = design.run(y + OFFSET, u).alarm
    assert alarm[:10_000].mean() <= 0.025  # The rate asked, and two standard errors of this count.
    assert alarm[10_000:10_020].any()
    assert verify.check(json.loads(json.dumps(design.document()))).verdict == "proved"


def test_the_threshold_is_not_needlessly_high():
    design = calibrate(small_case(), recording(*response(10_000, 8)), 0.02)
    assert 0.014 < chi2.sf(design.run(*response(5, 0)).threshold[-1], 2) < 0.021


def test_the_cases_own_rate_is_the_default():
    assert chosen_rate(small_case()) == 0.01
    assert chosen_rate(small_case(requirements={"false_alarm_rate": 0.003})) == 0.003
    assert chosen_rate(small_case(settings={"false_alarm_rate": 1e-4})) == 1e-4


def test_the_command_says_that_a_log_is_too_short_and_keeps_its_options(tmp_path):
    case = "[plant]\nA = 0.8\nB = 1\nC = 1\n[fault]\nD = 1\n[detector]\nmethod = 'kalman'\n"
    (tmp_path / "case.toml").write_text(case)
    y, u = response(300, 9, colour=0.9)
    (tmp_path / "log.csv").write_text(as_csv(u1=u, level=y[:, 1]))
    options = ("-o", tmp_path / "design", "--false-alarm-rate", 1e-4, "--map", "y1=level", "--runs", 0)
    outcome = cli("calibrate", tmp_path / "case.toml", tmp_path / "log.csv", *options)
    assert outcome.exit_code == 0
    assert "too short" in outcome.stderr
    assert synth.load(tmp_path / "design").calibration["samples_needed"] >= 23_000
    page = (tmp_path / "design" / "report.html").read_text("utf-8")
    assert "Whiteness" in page and "empirical, not proved" in page
    assert cli("run", tmp_path / "design", tmp_path / "log.csv").exit_code == 0


def test_a_glitch_does_not_blind_the_detector():
    y, u = response(600, 0)
    y[100, 0] = -9999
    design = calibrate(small_case(), recording(y, u), 0.01)
    assert design.calibration["glitches"] == 1
    y, u = response(200, 1)
    y[150:, 0] += 1  # Ten deviations of the sensor's noise.
    assert design.run(y, u).alarm[150]


@pytest.mark.parametrize("kind", ["heavy tails", "steps", "rare counts", "ringing"])
def test_ordinary_signals_have_no_glitches(kind):
    random, k = np.random.default_rng(0), np.arange(5000)
    y = {
        "heavy tails": random.standard_t(5, 5000),
        "steps": k // 1000 + 1e-3 * random.normal(size=5000),
        "rare counts": 1.0 * (k % 500 == 7),
        "ringing": (k > 2000) * (1 - 0.9 ** np.abs(k - 2000) * np.cos(0.5 * (k - 2000))) + 1e-6 * np.sin(k),
    }[kind]
    assert Recording({"y": y}).without_glitches(["y"])[1] == 0


@pytest.mark.parametrize("method", ["diagnostic-observer", "kalman"])
def test_a_log_without_noise_gives_no_blind_detector(method):
    plant = {"time": "continuous", "dt": 0.02, "A": [[0, 1], [19.62, 0]], "B": [0, 1], "C": [1, 0]}
    case = synth.build_case(
        plant,
        disturbance={"B": [[0, 0], [1, 0]], "D": [0, 1], "bound": [0.05, 0.001]},
        fault={"B": [0, 1]},
        controller={"kind": "lqg", "Q": [100, 1]},
        detector={"method": method},
    )
    model, u = case.model, 0.5 * np.sin(0.04 * np.arange(1000))
    y = dlsim((model.A, model.B, model.C, model.D, 1), u)[1][:, 0]
    try:
        design = calibrate(case, Recording({"y1": y, "u1_reference": u}), 0.01)
    except synth.Infeasible as refusal:
        # Whether rounding undoes a filter with so little noise depends on the machine.
        assert method == "kalman" and "add the sensors' noise" in refusal.remedy
        return
    alarm = design.run(y + 1e-3 * (np.arange(1000) >= 900), u).alarm
    assert alarm[:900].mean() <= 0.01
    assert alarm[900]
