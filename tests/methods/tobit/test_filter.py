"""The Tobit filter's pieces, and its behaviour on odd sensors and links."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import synth
from synth import build_case
from synth.case.schema import Scenario
from synth.errors import Infeasible, InputError
from synth.methods.tobit.detector import Remote
from synth.methods.tobit.published import reading_moments
from synth.methods.tobit.sensor import curve_of, latent_interval
from synth.monitor import Monitor
from synth.network.messages import Known, Received
from synth.simulation.plant import read_sensor
from synth.simulation.runs import play
from tests.support import bundled_design

SCALAR = {"plant": {"A": 0.9, "C": 1}, "noise": {"Q": 0.1, "R": 0.1}, "fault": {"B": 1}}
ZONE = {"dead_zone_left": -1, "dead_zone_right": 0.5, "slope_left": 0.3, "slope_right": 2}
GIVEN = {"method": "tobit", "threshold": 11}


def roll_rate(changes):
    return synth.design(bundled_design("roll_rate").case.replace({"detector.threshold": 15} | changes))


@pytest.mark.parametrize(
    "sensor",
    [
        ZONE,
        ZONE | {"slope_left": 0},
        ZONE | {"slope_right": 0, "minimum": -0.2},
        ZONE | {"minimum": -0.2, "maximum": 1},
        ZONE | {"minimum": 0.5, "maximum": 3},
        ZONE | {"maximum": 0},
        {"dead_zone_left": -math.inf, "dead_zone_right": 1},
        {"minimum": -1, "maximum": 2},
    ],
)
def test_the_inverse_is_the_set_of_outputs_that_give_the_reading(sensor):
    case = build_case(**SCALAR, sensor=sensor)
    latent = np.linspace(-4, 4, 801) + 1e-3
    readings = read_sensor(case.tables.sensor, latent[:, None])[:, 0]
    for reading in readings[::20]:
        for reach in (0, 0.137):
            start, end = latent_interval(curve_of(case), 0, reading - reach, reading + reach)
            within = (start - 1e-9 <= latent) & (latent <= end + 1e-9)
            assert np.array_equal(within, np.abs(readings - reading) <= reach)


def test_a_saturated_reading_is_recognised_after_float32_and_an_offset():
    case = build_case(**SCALAR | {"plant": {"A": 0.9, "C": 1, "y0": 1013.2}}, sensor={"maximum": 0.7})
    reading = float(np.float32(1013.9) - np.float32(1013.2))
    assert latent_interval(curve_of(case), 0, reading, reading) == (pytest.approx(0.7, abs=1e-3), math.inf)


@pytest.mark.parametrize("latent", [-3, -1, 0, 0.7, 5])
def test_the_published_moments_agree_with_quadrature(latent):
    case = build_case(**SCALAR, sensor=ZONE)

    def moment(power):
        def integrand(z):
            return read_sensor(case.tables.sensor, np.array([z]))[0] ** power * norm.pdf(z, latent, 0.8)

        return quad(integrand, -15, 15, points=[-1, 0.5])[0]

    mean, variance, _ = reading_moments(curve_of(case), 0, float(latent), 0.8)
    assert (mean, variance) == pytest.approx((moment(1), moment(2) - moment(1) ** 2), abs=1e-9)


def test_without_a_sensor_the_threshold_is_the_chi_square_quantile():
    design = synth.design(build_case(**SCALAR, detector={"method": "tobit", "false_alarm_rate": 0.05}))
    assert design.parameters.threshold.levels == pytest.approx([3.841459])
    assert play(design, Scenario(), 2000, 0).trace.alarm.mean() == pytest.approx(0.05, rel=0.08)


def test_a_case_without_measurement_noise_keeps_its_sensitivity():
    tables = {"plant": SCALAR["plant"], "disturbance": {"B": 1, "bound": 0.1}, "fault": SCALAR["fault"]}
    design = synth.design(build_case(**tables, detector={"method": "tobit"}))
    alarm = play(design, Scenario(fault="0.15 * (k >= 100)"), 20, 0).trace.alarm
    assert alarm[:, 125:].all() and not alarm[:, :100].any()


def test_glr_names_and_sizes_the_fault():
    tables = {"plant": {"A": 0.8 * np.eye(2), "C": np.eye(2)}, "noise": {"Q": 0.01, "R": 0.1}, "sensor": ZONE}
    design = synth.design(
        build_case(
            **tables,
            fault={"B": [[1, 0], [0, 0]], "D": [[0, 0], [0, 1]]},
            detector=GIVEN | {"evaluation": "glr"},
        )
    )
    for index, fault in enumerate((["2 * (k >= 50)", "0"], ["0", "2 * (k >= 50)"])):
        trace = play(design, Scenario(steps=100, fault=fault), 50, 1).trace
        assert (trace.isolated[:, 60:] == index).mean() > 0.99
        assert trace.fault_estimate[:, -1, index].mean() == pytest.approx(2, rel=0.1)


def test_sending_only_changes_loses_nothing():
    script = bundled_design("roll_rate").case.tables.scenario[0]
    always, on_change = (
        play(roll_rate({"trigger": trigger}), script, 20, 2, faulty=False).trace
        for trigger in (None, {"kind": "send-on-delta", "delta": 0})
    )
    assert np.array_equal(always.statistic, on_change.statistic) and on_change.sent.mean() < 0.5


@pytest.mark.parametrize("trigger", [None, {"kind": "send-on-delta", "delta": 0.1, "max_interval": 10}])
def test_loss_adds_no_alarms(trigger):
    script = bundled_design("roll_rate").case.tables.scenario[0]
    designs = [
        roll_rate({"trigger": trigger, "detector.threshold": 6, "channel.loss_probability": p})
        for p in (0, 0.1)
    ]
    clean, lossy = (play(design, script, 100, 3, faulty=False).trace.alarm.mean() for design in designs)
    assert lossy < 1.15 * clean
    assert play(designs[1], script, 20, 3).trace.alarm[:, 530:600].mean() > 0.7


@pytest.mark.parametrize(
    "changes", [{"detector.variant": "published"}, {"trigger": {"kind": "relative", "delta": 0.1}}]
)
def test_blocks_and_missing_readings(changes):
    design = roll_rate(changes)
    y = play(design, Scenario(steps=90), 2, 4).y
    y[:, 30:40] = np.nan
    whole, monitor = Monitor(design, 2).advance(y, np.zeros((90, 0))), Monitor(design, 2)
    parts = [monitor.advance(y[:, k : k + 9], np.zeros((9, 0))).statistic for k in range(0, 90, 9)]
    assert np.isfinite(whole.statistic).all()
    assert np.array_equal(np.concatenate(parts, axis=1), whole.statistic)


def test_covariances_stay_positive_definite_over_a_million_steps():
    design, steps = bundled_design("roll_rate"), 10**6
    y = 0.2 * np.maximum(5 * np.cos(0.01 * np.pi * np.arange(steps)) - 3, 0)[None, :, None]
    remote, never = Remote(design, 1), np.zeros((1, steps), dtype=bool)
    remote.advance(Received(y, ~never, never, never), Known(0, np.zeros((steps, 0)), {}))
    assert np.linalg.eigvalsh(remote._state.P[0]).min() > 0.01


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"sensor.slope_left": 0, "sensor.slope_right": 0}, Infeasible, "every reading is constant"),
        ({"detector.spacing": 3}, InputError, "detector.spacing"),
        ({"trigger": {"kind": "innovation", "theta": 1}}, Infeasible, "innovation trigger"),
        ({"fault.B": [0, 0]}, Infeasible, "reaches no output"),
    ],
)
def test_refusals(changes, error, words):
    with pytest.raises(error, match=words):
        roll_rate(changes)
