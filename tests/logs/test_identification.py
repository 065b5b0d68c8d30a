from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

import synth
from synth.logs.identification.procedure import identify
from synth.logs.recording import Recording
from tests.logs.support import as_csv, recording, response, results
from tests.support import cli


def gains(model, z):
    return model.C @ np.linalg.solve(z * np.eye(len(model.A)) - model.A, model.B) + model.D


def test_a_known_plant_is_recovered_in_its_own_units():
    y, u = response(4000, 0)
    y[::17] = np.nan
    model = identify(recording(y * [1e3, 1e-4] + [300, 0], u), ["u1"], ["y1", "y2"], 0.1, "x").case.model
    for z in np.exp([0j, 0.3j]):
        true = np.array([[0.1 / (z - 0.9) * 1e3], [1e-4]]) / (z - 0.8)
        np.testing.assert_allclose(gains(model, z), true, rtol=0.04)
    assert model.y0[0] - gains(model, 1)[0] @ model.u0 == pytest.approx(300, abs=30)


@pytest.mark.parametrize(("feedback", "direct"), [(0.0, 0.7), (0.5, 0.0)])
def test_feedthrough_is_told_from_feedback(feedback, direct):
    r, v = np.random.default_rng(1).normal(size=(2, 3000)) * [[1], [0.3]]
    x, u, y = 0.0, np.empty(3000), np.empty(3000)
    for k in range(3000):
        u[k] = r[k] - feedback * (x + v[k])
        y[k], x = x + direct * u[k] + v[k], 0.9 * x + u[k]
    model = identify(Recording({"u": u, "y": y}), ["u"], ["y"], 1.0, "x").case.model
    assert len(model.A) == 1
    assert (model.A.item(), model.D.item()) == pytest.approx((0.9, direct), abs=0.02)


def test_missing_readings_do_not_flatter_the_fit():
    y = np.random.default_rng(0).normal(size=2000)
    y[np.arange(2000) % 10 > 0] = np.nan
    # Nothing predicts white noise.
    assert identify(Recording({"y": y}), [], ["y"], 1.0, "x").chosen.prediction.item() > 0.9


def test_a_glitch_does_not_spoil_the_model():
    y, u = response(600, 0)
    y[100, 0], y[300:302, 1] = -9999, 65535
    found = identify(recording(y, u), ["u1"], ["y1", "y2"], 0.1, "x")
    assert found.glitches == 3
    np.testing.assert_allclose(gains(found.case.model, 1), [[5], [5]], rtol=0.05)


def test_a_log_without_noise_has_a_model():
    model = identify(Recording({"y": np.sin(0.1 * np.arange(400))}), [], ["y"], 1.0, "x").case.model
    assert np.angle(np.linalg.eigvals(model.A)).max() == pytest.approx(0.1, rel=1e-3)


def pump_log(rows, bias_from):
    """Eight sensors that drift, hum and round, stamped to the second with some seconds missing."""
    random = np.random.default_rng(2)
    seconds = np.cumsum(1 + (random.random(rows) < 0.05))
    poles, steps = [0, 0.3, 0.5, 0, 0.9, 0.995, 0, 0.2], seconds[-1] + 1
    values = np.column_stack([lfilter([1], [1, -pole], random.normal(size=steps)) for pole in poles])[seconds]
    values[:, 3] = np.round(values[:, 3])
    values[:, 5] -= 0.02 * seconds
    values[bias_from:, 6] += 10
    values = values * [3e-4, 7e-4, 0.25, 0.33, 0.08, 0.004, 11, 0.45] + [0.03, 0.04, 1, 0, 79, 26, 230, 32]
    start = datetime(2020, 3, 9, 23, 58)
    lines = (
        f"{start + timedelta(seconds=int(t))};" + ";".join(map(str, row))
        for t, row in zip(seconds, values, strict=True)
    )
    return ["datetime;" + ";".join(SENSORS), *lines]


SENSORS = [
    "Vibration 1",
    "Vibration 2",
    "Current",
    "Pressure (bar, abs)",
    "Motor °C",
    'Water "in"',
    "Voltage",
    "Flow Rate",
]


def test_from_a_short_log_of_many_sensors_to_alarms(tmp_path):
    lines, (healthy, later, case) = (
        pump_log(1000, 900),
        (tmp_path / name for name in ("a.csv", "b.csv", "c.toml")),
    )
    healthy.write_text("\n".join(lines[:401]), "utf-8")
    later.write_text("\n".join(lines[:1] + lines[401:]), "utf-8")
    assert cli("identify", healthy, "--outputs", ",".join(SENSORS), "-o", case).exit_code == 0
    model = synth.read_case(case).model
    assert (list(model.outputs), model.dt, model.inputs) == (SENSORS, 1, ())
    np.testing.assert_array_equal(model.Df, np.eye(8))
    assert cli("calibrate", case, healthy, "-o", tmp_path / "design", "--runs", 0).exit_code == 0
    found = results(cli("run", tmp_path / "design", later).stdout)
    assert len(found["alarm"]) == 600
    assert found["alarm"][:500].mean() <= 0.02
    assert found["alarm"][500:].mean() > 0.9
    assert np.median(found["isolated"][500:]) == 6


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"y": np.ones(100)}, "never changes"),
        ({"y": np.arange(10)}, "too short"),
        ({"z": [1]}, "no column 'y'"),
    ],
)
def test_a_log_without_a_model_is_refused(columns, message, tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(**columns))
    outcome = cli("identify", tmp_path / "log.csv", "--outputs", "y", "-o", tmp_path / "case.toml")
    assert (outcome.exit_code, message in outcome.stderr, (tmp_path / "case.toml").exists()) == (
        2,
        True,
        False,
    )


def test_an_existing_file_is_replaced_only_if_asked(tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(y=response(200, 3)[0][:, 0]))
    (tmp_path / "case.toml").write_text("mine")
    command = ("identify", tmp_path / "log.csv", "--outputs", "y", "--order", 3, "--dt", 0.5, "-o")
    assert cli(*command, tmp_path / "case.toml").exit_code == 2
    assert cli(*command, tmp_path / "log.csv", "--force").exit_code == 2
    assert (tmp_path / "case.toml").read_text() == "mine"
    assert cli(*command, tmp_path / "case.toml", "--force").exit_code == 0
    model = synth.read_case(tmp_path / "case.toml").model
    assert (len(model.A), model.dt) == (3, 0.5)


@pytest.fixture
def identifying(tmp_path):
    y, u = response(200, 0)

    def command(*options, **columns):
        (tmp_path / "log.csv").write_text(as_csv(**columns, u=u, left=y[:, 0], right=y[:, 1]))
        return cli("identify", tmp_path / "log.csv", "-o", tmp_path / "case.toml", *options)

    return command


def test_repeated_options_add_up(identifying, tmp_path):
    assert identifying("--outputs", "left", "--outputs", "right").exit_code == 0
    assert synth.read_case(tmp_path / "case.toml").model.outputs == ("left", "right")


def test_a_mistyped_column_is_not_sent_to_an_option_that_identify_lacks(identifying):
    assert identifying("--outputs", "rigth").stderr.endswith("Did you mean 'right'?\n")


@pytest.mark.parametrize(("interval", "doubted"), [(10 / 86400, True), (0.01, False), (0.001, False)])
def test_a_spreadsheets_dates_do_not_pass_for_seconds_unremarked(identifying, interval, doubted):
    outcome = identifying("--outputs", "left", time=45365 + interval * np.arange(200))
    assert ("--time-unit d" in outcome.stderr) == doubted
