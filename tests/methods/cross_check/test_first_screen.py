"""What `calibrate` says of a cross-check: the whole detector's figures, and only warnings that matter."""

import numpy as np
import pytest

from synth.logs.calibration.procedure import calibrate
from synth.logs.identification.procedure import identify
from synth.logs.recording import Recording
from synth.pipeline import deliver
from tests.logs.support import as_csv
from tests.methods.cross_check.support import OUTPUTS, block, calibrated, played
from tests.support import cli


@pytest.mark.parametrize("sensor", range(3))
def test_the_listed_bias_stays_alarmed_in_another_log_and_a_quarter_of_it_does_not(sensor):
    name, size, *_ = calibrated().calibration["biases"]["rows"][sensor]
    assert name == OUTPUTS[sensor]
    y, u = block(1500, 9)
    bias = float(size) * np.outer(np.arange(1500) >= 100, np.arange(3) == sensor)
    assert played(y + bias, u).alarm[140:].mean() > 0.85
    assert played(y + bias / 4, u).alarm[140:].mean() < 0.5


def test_many_sensors_fit_one_screen_and_draw_no_idle_warning(tmp_path):
    random = np.random.default_rng(0)
    y = random.normal(size=(600, 2)) @ random.normal(size=(2, 14)) + 0.1 * random.normal(size=(600, 14))
    columns = {f"s{i}": column for i, column in enumerate(y.T)}
    log, case = tmp_path / "log.csv", tmp_path / "case.toml"
    log.write_text(as_csv(t=np.arange(600), **columns))
    identified = cli("identify", log, "--outputs", ",".join(columns), "--order", 1, "-o", case)
    outcome = cli("calibrate", case, log, "-o", tmp_path / "design", "--false-alarm-rate", 0.02, "--runs", 2)
    assert "6 more in" in identified.stdout and "6 more in the report" in outcome.stdout
    assert len(outcome.stdout.splitlines()) <= 26
    assert "warning" not in outcome.output
    assert "s13" in (tmp_path / "design" / "report.html").read_text("utf-8").partition('class="operation"')[0]


def test_a_short_log_that_drifts_vouches_for_nothing(tmp_path):
    random = np.random.default_rng(0)
    y = np.cumsum(random.normal(size=(80, 2)), axis=0) + 0.3 * random.normal(size=(80, 2))
    log = Recording({"a": y[:, 0], "b": y[:, 1]})
    design = calibrate(identify(log, [], ["a", "b"], 1.0, "walk").case, log, 0.01)
    validation = deliver(design, tmp_path, runs=0).validation
    assert "vouches for no rate" in validation.caveats[0]
    assert validation.brief.promise.basis is None


def test_sensors_that_wander_within_their_range_qualify_the_promise(tmp_path):
    random = np.random.default_rng(0)
    swings = np.sin(np.outer(np.linspace(0, 1, 900), [7, 11]))
    log = Recording(dict(zip("ab", (swings + 0.3 * random.normal(size=(900, 2))).T, strict=True)))
    design = calibrate(identify(log, [], ["a", "b"], 1.0, "swings").case, log, 0.01)
    validation = deliver(design, tmp_path, runs=0).validation
    assert "too few swings of 'a', 'b'" in validation.caveats[0]
    assert "far more" in validation.brief.promise.text
