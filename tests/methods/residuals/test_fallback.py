"""A slow or dead sensor does not blind the others."""

import copy
from functools import cache

import numpy as np
import pytest

import synth
import verify
from synth import build_case
from synth.export import Options, export
from tests.export.support import assert_check_passes
from tests.methods.residuals.support import envelope_verdict, outputs, random_case, watch
from tests.methods.residuals.test_firmware import compiled

METHODS = ["diagnostic-observer", "residual-bank"]
STEPS = 60
K = np.arange(STEPS)


@cache
def motor(method="diagnostic-observer", **detector):
    """A healthy current is within 0.05 of the model's, and is read to 0.05."""
    case = build_case(
        {"A": [[0.9, 0], [0.1, 0.95]], "B": [[0.1], [0]], "C": np.eye(2), "outputs": ["current", "speed"]},
        disturbance={"B": np.eye(2, 4), "D": np.eye(2, 4, 2), "bound": [0.005, 0.005, 0.05, 0.05]},
        fault={"D": np.eye(2)},
        detector={"method": method, **detector},
    )
    return synth.design(case)


def slow_speed(offset=0.0, since=0, until=STEPS, runs=200):
    """The speed is read at every tenth sample. The motor starts anywhere, under corner disturbances."""
    model, random, u = motor().model, np.random.default_rng(0), np.sin(0.2 * K)[:, None]
    d = random.choice([-1, 1], (runs, STEPS, 4)) * model.bound
    fault = np.outer((since <= K) & (until > K), [offset, 0])
    y = outputs(model, u, d, random.uniform(-1, 1, (runs, 2)), fault)
    y[:, K % 10 > 0, 1] = np.nan
    return y, u


def aimed_runs(design, random, steps=30):
    """For each relation, disturbances that follow the signs of its response, with other outputs missing."""
    model, fallback = design.model, design.parameters.envelope.fallback
    (p, m), count = model.D.shape, len(model.bound)
    u = model.u0 + random.standard_normal((steps, m))
    rest = np.tile(model.u0, (steps, 1))
    pulses = np.eye(steps * count).reshape(-1, steps, count)
    responses = outputs(model, rest, pulses, np.zeros((len(pulses), len(model.A)))) - model.y0
    runs = []
    for weights, used in zip(fallback.weights, fallback.outputs_used(model), strict=True):
        on_y = weights.reshape(-1, p + m)[::-1, :p]
        d = np.sign((responses[:, -len(on_y) :] * on_y).sum(axis=(1, 2))).reshape(1, steps, count)
        y = outputs(model, u, d * model.bound, random.standard_normal((1, len(model.A))))
        runs.append(np.where(used, y[0], np.nan))
    return np.array(runs), u


@pytest.mark.parametrize("method", METHODS)
def test_the_current_is_watched_between_readings_of_the_speed(method):
    """i(k) - 0.9^11 i(k - 11) moves by 0.686 of an offset, and by at most 0.1 when healthy."""
    assert verify.check(motor(method).document()).verdict == "proved"
    healthy = watch(motor(method), *slow_speed())
    assert not healthy.alarm.any() and not healthy.suspended[:, 12:].any()
    for offset in (0.3, -0.3):
        assert watch(motor(method), *slow_speed(offset)).alarm[:, 12:].all()


def test_the_alarm_persists_and_clears_on_the_current_alone():
    y, u = slow_speed(5, 20, 35)
    y[..., 1] = np.nan
    alarm = watch(motor(persistence=12), y, u).alarm
    assert alarm[:, 31:35].all() and not alarm[:, :31].any() and not alarm[:, 46:].any()


def test_a_quiet_current_does_not_clear_an_alarm_of_the_speed():
    y, u = slow_speed()
    y[:, 30:, 1] += 1000
    assert watch(motor(), y, u).alarm[:, 30:].all()


@pytest.mark.parametrize(
    ("seed", "method"),
    [*((seed, METHODS[0]) for seed in (1, 4, 6)), *((seed, METHODS[1]) for seed in (101, 104))],
)
def test_no_pattern_of_missing_readings_raises_an_alarm(seed, method):
    design, random = synth.design(random_case(seed, method)), np.random.default_rng(seed)
    assert envelope_verdict(design).verdict == "proved"
    model, (y, u) = design.model, aimed_runs(design, random)
    assert watch(design, y, u).statistic.max() <= 1
    u = model.u0 + random.standard_normal((400, len(model.inputs)))
    y = outputs(model, u, random.choice([-1, 1], (60, 400, len(model.bound))) * model.bound)
    y[random.random(y.shape) < random.choice([0, 0.003, 0.05, 0.9], (60, 1, y.shape[2]))] = np.nan
    trace = watch(design, y, u)
    assert not trace.alarm.any() and np.isfinite(trace.extras["fallback"]).any()


def test_the_limits_are_all_but_reached():
    shares = watch(motor(), *aimed_runs(motor(), np.random.default_rng(0))).statistic[:, -1]
    assert (shares > 0.99).all() and (shares <= 1).all()


def test_a_bank_still_ignores_a_decoupled_disturbance_of_any_size():
    case = build_case(
        {"A": [[0.9, 0.1], [0, 0.8]], "C": [[1, 0], [0, 1], [1, 1]]},
        disturbance={"B": [[0], [1]]},
        noise={"R": 1e-4},
        fault={"D": np.eye(3)},
        detector={"method": "residual-bank"},
    )
    design, random, u = synth.design(case), np.random.default_rng(0), np.zeros((STEPS, 0))
    assert design.parameters.decoupled and verify.check(design.document()).verdict == "proved"
    y = outputs(design.model, u, 1000 * random.standard_normal((20, STEPS, 1)))
    y += 0.01 * random.standard_normal(y.shape) + np.outer(K >= 40, [0, 0.5, 0])
    y[..., 2] = np.nan
    alarm = watch(design, y, u).alarm
    assert not alarm[:, :40].any() and alarm[:, 40:].any(axis=1).all()
    document = copy.deepcopy(design.document())
    fallback = document["parameters"]["envelope"]["fallback"]
    fallback["weights"][0][1] += 1e-4
    fallback.update(
        level=[1e9] * len(fallback["level"]), rounding=np.ones_like(fallback["rounding"]).tolist()
    )
    assert ["decoupled" in claim.detail for claim in verify.check(document).failures] == [True]
    fallback["quantile"] = 4
    assert "envelope false-alarm rate" in [claim.name for claim in verify.check(document).failures]


@pytest.mark.parametrize(
    ("key", "factor"), [("level", 0.99), ("rounding", 0.9), ("weights", 1.01), ("states", 1e9)]
)
def test_an_edited_fallback_is_refuted(key, factor):
    document = copy.deepcopy(motor().document())
    fallback = document["parameters"]["envelope"]["fallback"]
    fallback[key] = (factor * np.array(fallback[key])).tolist()
    (failure,) = verify.check(document).failures
    assert (
        failure.name == "fallback relations"
        and ("rounding" if key == "rounding" else "level") in failure.detail
    )


@pytest.mark.parametrize("number", ["float32", "fixed"])
def test_the_c_falls_back_as_python_does(number, tmp_path):
    firmware = export(motor(), Options(number, {"current": 4, "speed": 4, "u1": 4}))
    shares = compiled(firmware, tmp_path, STEPS)
    largest, alarms = shares(*aimed_runs(motor(), np.random.default_rng(0), STEPS))
    assert (largest > 0.9).all() and not alarms.any()
    for runs in (slow_speed(), slow_speed(0.5), slow_speed(2, 20, 21)):
        assert abs(shares(*runs)[1] - watch(motor(), *runs).alarm.sum(axis=1)).mean() < 0.2
    assert_check_passes(firmware, tmp_path, "check", "CFLAGS=-O0")
