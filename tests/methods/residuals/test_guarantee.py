"""No healthy run alarms, and a fault of the certain amplitude always does."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

import synth
from synth import build_case
from synth.monitor import Monitor
from synth.simulation.runs import play
from synth.studies.worst_case import closest_approach
from tests.methods.residuals.support import (
    envelope_verdict,
    generator_of,
    hostile_runs,
    impulse,
    outputs,
    random_case,
    two_speeds,
    vehicle,
    watch,
)

OBSERVERS = [(seed, "diagnostic-observer", None) for seed in range(20)]
BANKS = [(seed, "residual-bank", (None, 1.0, 1.02)[seed % 3]) for seed in range(100, 106)]


@cache
def random_design(seed, method, radius):
    """The first ten, which more tests share, trust x0. The others start anywhere."""
    return synth.design(random_case(seed, method, radius, start="known" if seed < 10 else "anywhere"))


@pytest.mark.parametrize("which", OBSERVERS + BANKS)
def test_no_healthy_run_alarms(which):
    design, random = random_design(*which), np.random.default_rng(which[0])
    assert envelope_verdict(design).verdict == "proved"
    for scale in (0, 1, 1e4):
        y, u = hostile_runs(design, random, scale=scale)
        assert not watch(design, y, u).alarm.any()
        assert not watch(design, np.float32(y).astype(float), np.float32(u).astype(float)).alarm.any()


@pytest.mark.parametrize("inputs", [2, 5])
@pytest.mark.parametrize("operating_point", [0, 1e4])
def test_last_digits_of_different_ages_may_meet_in_one_residual(inputs, operating_point):
    """Input i reaches y after i + 1 steps. Each pulses once, so that all arrive together, and misread."""
    plant = {"A": np.eye(inputs, k=1), "B": np.eye(inputs), "C": np.eye(1, inputs)}
    case = build_case(
        plant | {"u0": [operating_point] * inputs, "y0": [operating_point]},
        disturbance={"D": [[1]], "bound": 1e-9},
        fault={"D": [[1]]},
        detector={"method": "diagnostic-observer", "start": "known"},
    )
    design, error = synth.design(case), 2.0**-20
    u = np.full((inputs + 1, inputs), float(operating_point))
    u[:inputs] += 1e3 * np.eye(inputs)[::-1]
    y = outputs(case.model, u, np.zeros((1, len(u), 1)))[0]
    assert envelope_verdict(design).verdict == "proved"
    assert 0.7 < design.run(y * (1 - error), u * (1 + error)).statistic.max() <= 1


def test_a_slow_mode_does_not_prolong_what_a_fast_one_leaves_of_the_start():
    design, steps = two_speeds(), 3000
    g, envelope = generator_of(design).folded(), design.parameters.envelope
    rows = np.array([g.N[0] @ np.linalg.matrix_power(g.F, k) for k in range(steps)])
    exact = envelope.level + np.abs(rows) @ design.model.x0_bound
    shares = design.run(np.zeros(steps)).extras["envelope"][:, 0] / exact
    assert envelope_verdict(design).verdict == "proved"
    assert shares.min() >= 1 and shares[30:].max() < 1.05
    assert not watch(design, *hostile_runs(design, np.random.default_rng(0))).alarm.any()


def test_a_missing_reading_is_taken_to_be_no_larger_than_a_reading_can_be():
    """|y| is at most 1.01 from the start, 0.01 / (1 - 0.8) through the state, and 0.01 directly."""
    assert two_speeds().parameters.envelope.reach == pytest.approx([2 * 1.07], rel=0.002)


def test_a_plant_that_forgets_its_state_within_a_sample():
    case = build_case(
        {"A": [[1e-90, 0], [0, 1e-80]], "C": [[1, 1]]},
        disturbance={"B": [[1], [0]], "D": [[1]]},
        fault={"D": [[1]]},
        detector={"method": "diagnostic-observer"},
    )
    with np.errstate(over="raise"):
        assert envelope_verdict(synth.design(case)).verdict == "proved"


def test_the_hostile_runs_come_close():
    """Or the test above would show nothing."""
    designs, random = [random_design(*which) for which in OBSERVERS], np.random.default_rng(0)
    assert (
        np.median([watch(design, *hostile_runs(design, random)).statistic.max() for design in designs]) > 0.99
    )


@pytest.mark.parametrize("which", OBSERVERS[:10])
def test_the_envelope_is_above_the_whole_convolution_and_close_to_it(which):
    design, steps = random_design(*which), 400
    model, trigger, g = design.model, design.case.tables.trigger, generator_of(design).fitted(design.model)
    y, u = hostile_runs(design, np.random.default_rng(1), steps)
    trace = watch(design, y[-1:], u).of_run(0)
    held = (y[-1] - model.y0)[np.maximum.accumulate(np.where(trace.sent, np.arange(steps), 0))]
    M = np.eye(len(model.C)) if trigger.omega is None else np.linalg.cholesky(trigger.omega).T
    root = np.sqrt(trigger.delta or 0)
    eb = root / (1 - root) * np.linalg.norm(held @ M.T, axis=1) if trigger.kind == "relative" else root**2
    from_ey = np.linalg.norm(impulse(design, 0 * model.C.T, np.linalg.inv(M), steps), axis=2)
    from_d = np.abs(impulse(design, model.Bd, model.Dd, 3000)).sum(axis=0) @ model.bound
    from_x0 = [np.abs(g.N @ np.linalg.matrix_power(g.F, k) @ g.T) @ model.x0_bound for k in range(steps)]
    exact = from_d + np.array([np.convolve(row, eb * ~trace.sent)[:steps] for row in from_ey.T]).T
    assert (trace.extras["envelope"] >= (exact + from_x0) * (1 - 1e-9)).all()
    envelope = design.parameters.envelope
    settled = trace.extras["envelope"] - np.outer(envelope.decay ** np.arange(steps), envelope.initial)
    assert np.median(settled[200:].sum(axis=1) / exact[200:].sum(axis=1)) < 1.3


@pytest.mark.parametrize("which", OBSERVERS[5:])
def test_lost_packets_and_missing_readings_raise_no_alarm(which):
    design, random = random_design(*which), np.random.default_rng(2)
    lossy = replace(design, case=design.case.replace({"channel.loss_probability": 0.1}))
    y, u = hostile_runs(design, random, scale=10)
    y[random.random(y.shape) < 0.01] = np.nan
    trace = Monitor(lossy, len(y), random).advance(y, u)
    assert not trace.alarm.any()
    assert design.parameters.envelope.restarts or trace.suspended.mean() < 0.6


@pytest.mark.parametrize("which", OBSERVERS[5:15])
def test_no_disturbance_hides_a_fault_of_the_certain_amplitude(which):
    design, steps = random_design(*which), 500
    model, amplitudes = design.model, design.method.certain_amplitudes(design)
    y, u = hostile_runs(design, np.random.default_rng(3), steps)
    at_rest = (
        np.tile(model.u0, (steps, 1)),
        np.zeros((1, steps, len(model.bound))),
        np.zeros((1, len(model.A))),
    )
    assert (amplitudes > 0).all()
    for size in np.diag(amplitudes)[np.isfinite(amplitudes)]:
        effect = outputs(model, *at_rest, np.outer(np.arange(steps) >= 300, 1.0001 * size)) - model.y0
        assert watch(design, y + effect, u).alarm[:, 300:].any(axis=1).all()


def test_the_certain_amplitude_of_a_sensor_bias_is_twice_the_sensor_s_error():
    case = build_case(
        {"A": [[0.5]], "C": [[1]]},
        disturbance={"D": [[1]], "bound": 0.1},
        fault={"D": [[1]]},
        detector={"method": "diagnostic-observer"},
    )
    design = synth.design(case)
    assert design.method.certain_amplitudes(design) == pytest.approx([0.2], rel=0.002)


@pytest.mark.parametrize("parity", [False, True])
def test_noise_keeps_to_the_stated_rate(parity):
    """With one output and no parity there is one test, which spends the whole rate."""
    case = build_case(
        {"A": [[0.9]], "C": [[1]]},
        noise={"Q": 0.01, "R": 0 if parity else 0.04},
        fault={"B": [[1]]},
        detector={"method": "diagnostic-observer", "false_alarm_rate": 0.01, "parity": parity},
        scenario=[{"steps": 400}],
    )
    design = synth.design(case)
    alarm = play(design, case.tables.scenario[0], 100, 0).trace.alarm[:, 50:]
    assert envelope_verdict(design).verdict == "proved"
    assert binomtest(int(alarm.sum()), alarm.size, 0.01, "greater").pvalue > 0.001
    assert alarm.mean() > (0.003 if parity else 0.008)


def test_worst_case_disturbances_all_but_reach_the_vehicle_s_thresholds():
    (listing,) = closest_approach(vehicle(), vehicle().parameters.observer)
    shares = [float(share.rstrip("%")) for _, share in listing.rows]
    assert min(shares) > 90 and 99.5 < max(shares) < 100
    assert "no alarms" in listing.note
