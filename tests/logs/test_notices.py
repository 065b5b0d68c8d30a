"""What `calibrate` and `run` say about a log beyond the alarms."""

import numpy as np
import pytest

import synth
from synth.logs.calibration.drift import drift_of
from synth.logs.calibration.innovations import innovations
from synth.logs.recording import Recording
from synth.logs.replay.lookout import Lookout
from tests.logs.support import as_csv, recording, response, results, saved, small_case
from tests.support import cli


def written(path, y, u):
    path.write_text(as_csv(y1=y[:, 0], y2=y[:, 1], u1=u))
    return path


def test_a_steady_log_does_not_drift():
    random = np.random.default_rng(0)
    logs = (Recording({"y": random.normal(size=900)}) for _ in range(30))
    assert not any(drift_of(log, log.values["y"] ** 2, 0.01) for log in logs)


def test_a_signal_that_has_not_settled_is_named_with_a_figure():
    noise = np.random.default_rng(0).normal(size=900)
    found = drift_of(Recording({"warming": np.arange(900.0), "steady": noise}), noise**2, 0.01)
    assert (found.signals, found.outside) == (("warming",), 1)
    assert "100% of its last third, 'warming'" in found.warning(0.01)


def test_growing_noise_shows_as_the_rate_of_the_second_half():
    noise = np.random.default_rng(0).normal(size=20_000) * np.repeat([1, 2], 10_000)
    # Twice the deviation passes the 1% level of 2.58 with the chance 2 (1 - Phi(1.29)).
    assert drift_of(Recording({"y": noise}), noise**2, 0.01).later_rate == pytest.approx(0.197, abs=0.03)


def test_several_logs_give_the_range_that_a_run_is_held_to(tmp_path):
    y, u = response(600, 0)
    low, high, higher = (written(tmp_path / f"{up}.csv", y + 5 * up, u + up) for up in (0, 6, 15))
    case, folder = tmp_path / "case.toml", tmp_path / "design"
    assert cli("identify", low, high, "--inputs", "u1", "--outputs", "y1,y2", "-o", case).exit_code == 0
    assert cli("calibrate", case, low, high, "-o", folder, "--runs", 0).exit_code == 0
    inside, outside = cli("run", folder, high), cli("run", folder, "-", input=higher.read_text())
    assert "range" not in inside.stderr
    assert not results(inside.stdout)["out_of_range"].any()
    assert results(outside.stdout)["out_of_range"][4:].all()
    for words in ("'u1' has left the range", f"'u1' reached {u.max() + 15:.4g}", "new operating point"):
        assert words in outside.stderr


@pytest.mark.parametrize(("resolution", "stuck"), [(1e-6, True), (1.0, False)])
def test_a_frozen_reading_is_noticed_unless_the_sensor_is_coarse(resolution, stuck, tmp_path):
    y, u = response(400, 0)
    y = np.round(y / resolution) * resolution
    y[300:, 1] = y[300, 1]
    outcome = cli("run", saved(synth.design(small_case()), tmp_path), written(tmp_path / "log.csv", y, u))
    assert ("'y2' looks stuck: it repeats one value 99 times" in outcome.stderr) == stuck


def test_a_streak_is_counted_across_blocks():
    lookout = Lookout(synth.design(small_case()))
    for block in np.array_split(np.append([0.01, 0.02], np.ones(70)), 30):
        lookout.advance({"y1": block})
    assert "69 times" in next(lookout.warnings())


def test_the_slopes_in_the_offsets_are_the_innovations_differences():
    y, u = response(100, 0)
    y[::7, 0] = np.nan
    case = small_case(
        plant={"D": [[0.3], [0]]}, noise={"Q": [4e-4, 9e-4], "R": [[0.01, 0.002], [0.002, 0.01]]}
    )
    found = innovations(case, recording(y, u), np.ones(2), (), slopes=True)
    for index, change in enumerate([{"plant.y0": [1, 0]}, {"plant.y0": [0, 1]}, {"plant.u0": [1]}]):
        moved = innovations(case.replace(change), recording(y, u), np.ones(2), ())
        np.testing.assert_allclose(found.slopes[:, :, index], moved.error - found.error, atol=1e-9)
