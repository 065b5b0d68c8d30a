import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from synth.case.signals import Log
from synth.catalogue import parse_case
from synth.designs import synthesise
from synth.errors import Infeasible, InputError
from synth.logs.calibration.procedure import calibrate
from synth.logs.calibration.relations.sparse import Regression
from synth.logs.identification.case_text import case_text
from synth.logs.identification.procedure import identify
from synth.methods.cross_check.forms import forms_of
from synth.monitor import Monitor
from synth.studies.stand_in import stand_in
from tests.methods.cross_check.support import NOISE, OUTPUTS, block, calibrated, identified, played, recording


def test_the_forms_are_the_filters_that_the_manual_names():
    z = np.append(0, np.random.default_rng(0).normal(size=60))
    means = [([1 / T], [1, 1 / T - 1]) for T in (4, 16)]
    changes = [([*[0] * ago, 1, -1], [1]) for ago in range(3)]
    swings = [([0, 1 - 1 / T, 1 / T - 1], [1, 1 / T - 1]) for T in (4, 16)]
    expected = [lfilter(*each, z) for each in (([1], [1]), ([0, 1], [1]), *means, *changes, *swings)]
    np.testing.assert_allclose(forms_of(z[:, None])[16:], np.transpose(expected)[16:], atol=1e-12)


def test_forward_selection_finds_the_true_terms_and_their_least_squares_weights():
    table = np.random.default_rng(0).normal(size=(500, 30))
    table[:, 0] = 1
    table[:, 29] = 3 + 2 * table[:, 4] - table[:, 11] + 0.1 * table[:, 29]
    blocks = [slice(start, start + 100) for start in range(0, 500, 100)]
    choice = Regression(table, np.ones(500, dtype=bool), blocks).choose(29, np.arange(30) < 29, 0.05)
    assert choice.fits[-1].columns == [0, 4, 11]
    np.testing.assert_allclose(
        choice.fits[-1].weights, np.linalg.lstsq(table[:, [0, 4, 11]], table[:, 29])[0]
    )
    assert choice.error == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize(("missing", "power"), [(0, 1), (0.1, 1), (0, 3)])
def test_a_healthy_plant_keeps_the_rate_with_readings_missing_or_larger_inputs(missing, power):
    y, u = block(6000, 2, power)
    y[np.random.default_rng(0).random(y.shape) < missing] = np.nan
    y[3000:3040] = np.nan
    assert played(y, u).alarm.mean() <= 0.015


def test_a_run_may_start_anywhere():
    y, u = block(3000, 3)
    starts = range(0, 2900, 50)
    assert np.mean([played(y[k : k + 100], u[k : k + 100]).alarm for k in starts]) <= 0.015


def test_the_rate_holds_in_the_first_samples_of_a_plant_that_moves_far_beyond_its_noise():
    def oven(steps, seed):
        random = np.random.default_rng(seed)
        u = np.repeat(random.uniform(-30, 30, steps // 50), 50)
        first = lfilter([0, 0.08], [1, -0.92], u + 0.6 * random.normal(size=steps))
        y = np.column_stack([first, *(lfilter([0, a], [1, a - 1], first) for a in (0.04, 0.02))])
        return y + 0.15 * random.normal(size=y.shape), u[:, None]

    case = identify(recording(*oven(3000, 0)), ["heater"], OUTPUTS, 1.0, "oven").case
    design, (y, u) = calibrate(case, recording(*oven(3000, 1)), 0.01), oven(6000, 2)
    alarms = np.array([played(y[k : k + 100], u[k : k + 100], design).alarm for k in range(200, 5900, 57)])
    assert alarms.reshape(-1, 5, 20).mean(axis=(0, 2)).max() <= 0.03


FAULTS = {
    "bias": lambda y: y + 1,
    "drift": lambda y: y + np.linspace(0, 6, len(y)),
    "stuck": lambda y: np.full_like(y, y[0]),
    "noise": lambda y: y + 5 * NOISE * np.random.default_rng(0).normal(size=len(y)),
}


@pytest.mark.parametrize("sensor", range(3))
@pytest.mark.parametrize("fault", FAULTS)
def test_a_lasting_fault_stays_alarmed_and_no_other_sensor_is_blamed(fault, sensor):
    y, u = block(800, 4)
    y[200:600, sensor] = FAULTS[fault](y[200:600, sensor])
    trace = played(y, u)
    assert trace.alarm[300:600].mean() > 0.95
    assert np.isin(trace.isolated[200:600], (-1, sensor)).mean() >= 0.98
    assert trace.alarm[700:].mean() < 0.05


@pytest.mark.parametrize("sensor", range(3))
def test_a_stuck_sensor_is_named(sensor):
    y, u = block(300, 4)
    y[200:, sensor] = y[200, sensor]
    assert (played(y, u).isolated[215:] == sensor).all()


@pytest.mark.parametrize("value", [-9999, 9.9e37])
def test_a_wild_reading_does_not_enter_the_relations(value):
    y, u = block(400, 5)
    y[200, 1] = value
    checks_alone = synthesise(calibrated().case.replace({"detector.threshold": 1e300}))
    alarm = played(y, u, checks_alone).alarm
    assert alarm[200]
    assert not alarm[209:].any()


def test_the_result_does_not_depend_on_the_blocks():
    y, u = block(300, 6)
    y[100:, 0] += 1
    y[::11, 2] = y[150:160] = np.nan
    monitor, whole = Monitor(calibrated()), played(y, u)
    parts = [monitor.advance(y[None, k : k + 7], u[k : k + 7]) for k in range(0, 300, 7)]
    for key in ("statistic", "isolated"):
        np.testing.assert_array_equal(
            np.hstack([getattr(part, key)[0] for part in parts]), getattr(whole, key)
        )


def test_a_node_behind_a_trigger_raises_the_same_alarms():
    y, u = block(400, 7)
    y[200:, 0] += 1
    node = synthesise(calibrated().case.replace({"trigger": {"kind": "send-on-delta", "delta": 2.0}}))
    trace = played(y, u, node)
    np.testing.assert_array_equal(trace.alarm, played(y, u).alarm)
    assert trace.sent[:200].mean() < 0.3


def test_the_case_file_holds_the_checks_whole():
    text = case_text(identified(), ["log.csv"], Log()) + "persistence = 2\n"
    read = parse_case(tomllib.loads(text), Path(), "case.toml").tables.detector
    assert (read.sensors, read.persistence) == (identified().case.tables.detector.sensors, 2)


def test_calibration_fits_the_checks_that_a_case_lacks():
    bare = identified().case.replace({"detector": {"method": "cross-check"}})
    with pytest.raises(Infeasible, match="synth calibrate"):
        synthesise(bare)
    y, u = block(400, 8)
    y[200:, 2] += 1
    design = calibrate(bare, recording(*block(1000, 1)), 0.01)
    assert played(y, u, design).alarm[200:].all()


def test_a_second_log_only_widens_the_limits():
    assert (calibrated().parameters.limits >= synthesise(identified().case).parameters.limits).all()


@pytest.mark.parametrize(
    ("key", "term", "message"),
    [
        ("level", ["core", "previous", 1], "its own sensor"),
        ("level", ["skni", "value", 1], "Did you mean 'skin'"),
        ("change", ["skin", "value", 1], "cannot use the value"),
    ],
)
def test_a_term_that_would_defeat_its_test_is_refused(key, term, message):
    with pytest.raises(InputError, match=message):
        synthesise(identified().case.replace({f"detector.sensors.core.{key}.terms": [term]}))


def test_monte_carlo_plays_the_same_filter_without_the_checks():
    alone = stand_in(calibrated())
    assert alone.settings.method == "kalman"
    np.testing.assert_array_equal(alone.parameters.L, calibrated().parameters.L)
    np.testing.assert_array_equal(alone.parameters.threshold.levels, calibrated().parameters.threshold.levels)
