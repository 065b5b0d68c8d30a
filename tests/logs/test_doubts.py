"""`identify` gives the right model, or says why it may not have."""

import numpy as np
import pytest
from scipy.signal import lfilter

from synth.designs import synthesise
from synth.logs.identification.procedure import identify
from synth.logs.recording import Recording, joined
from synth.monitor import Monitor

STEPS = 1500


def steps(random, hold=30):
    return np.repeat(random.normal(size=STEPS // hold), hold)


def found(y, **inputs):
    return identify(Recording({"y": y, **inputs}), list(inputs), ["y"], 1.0, "x")


def gains(model):
    return (model.C @ np.linalg.solve(np.eye(len(model.A)) - model.A, model.B) + model.D)[0]


def loop(pole, gain, Kp, Ki, reference, random):
    x, integral, u, y = 0.0, 0.0, np.empty(STEPS), np.empty(STEPS)
    for k in range(STEPS):
        y[k] = x + 0.01 * random.normal()
        integral += Ki * (reference[k] - y[k])
        u[k] = Kp * (reference[k] - y[k]) + integral
        x = pole * x + gain * u[k] + 0.002 * random.normal()
    return y, u


@pytest.mark.parametrize("seed", range(3))
def test_a_good_experiment_draws_no_doubt(seed):
    random = np.random.default_rng(seed)
    a, b = steps(random), steps(random, 50)
    y = lfilter([0, 0.1], [1, -0.9], a) + lfilter([0, 0.1, 0.1], [1, -1.5, 0.7], -b)
    result = found(y + 0.05 * random.normal(size=STEPS), a=a, b=b)
    assert (result.doubts, result.case.model.delay) == ((), ())
    np.testing.assert_allclose(gains(result.case.model), [1, -1], atol=0.05)


@pytest.mark.parametrize(("Ki", "words"), [(0.2, "PI feedback"), (0, "this is feedback")])
def test_a_loop_at_a_fixed_set_point_is_named(Ki, words):
    y, u = loop(0.9, 0.2, 2, Ki, np.zeros(STEPS), np.random.default_rng(0))
    result = found(y.round(5), u=u.round(5))
    assert words in " ".join(result.doubts)
    assert not (Ki and result.case.model.D.any())


def test_a_loop_whose_set_point_moves_gives_the_plant():
    random = np.random.default_rng(0)
    y, u = loop(0.9, 0.2, 2, 0.2, steps(random), random)
    result = found(y, u=u)
    assert result.doubts == ()
    assert gains(result.case.model) == pytest.approx([2], rel=0.03)


def test_an_unstable_pole_under_feedback_is_kept():
    random = np.random.default_rng(0)
    y, u = loop(1.05, 0.1, 3, 0, steps(random), random)
    result = found(y, u=u)
    assert np.abs(np.linalg.eigvals(result.case.model.A)).max() == pytest.approx(1.05, abs=0.005)
    assert "unstable" in result.doubts[0]


def test_a_pole_that_is_moved_is_reported():
    y = 1.002 ** np.arange(STEPS) + 0.001 * np.random.default_rng(0).normal(size=STEPS)
    assert "1.002" in found(y).doubts[0]


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (lambda first, random: np.sin(0.3 * np.arange(STEPS)), "'b' is one sinusoid"),
        (lambda first, random: 2 * first + 0.01 * random.normal(size=STEPS), "'a', 'b' move together"),
        (lambda first, random: np.ones(STEPS), "'b' never changes"),
    ],
)
def test_a_poor_input_is_named(second, words):
    random = np.random.default_rng(0)
    a = steps(random)
    b = second(a, random)
    y = lfilter([0, 0.1], [1, -0.9], a + b - b.mean()) + 0.01 * random.normal(size=STEPS)
    assert words in " ".join(found(y, a=a, b=b).doubts)


def test_an_input_that_is_lost_in_the_disturbance_is_doubted():
    random = np.random.default_rng(0)
    u = steps(random, 300)
    assert found(lfilter([0, 0.01], [1, -0.99], 0.2 * u + 20 * random.normal(size=STEPS)), u=u).doubts


@pytest.mark.parametrize("delays", [(8, 0), (60, 25)])
def test_the_dead_time_of_each_input_is_found(delays):
    random = np.random.default_rng(1)

    def log():
        u = steps(random), steps(random, 50)
        felt = sum(gain * np.roll(each, delay) for gain, each, delay in zip((2, 1), u, delays, strict=True))
        return lfilter([0, 0.05], [1, -0.95], felt) + 0.02 * random.normal(size=STEPS), *u

    y, a, b = log()
    case = found(y, a=a, b=b).case
    assert (case.model.delay, len(case.model.A)) == (delays, 1)
    np.testing.assert_allclose(gains(case.model), [2, 1], rtol=0.02)
    y, *u = log()
    assert Monitor(synthesise(case)).advance(y[None, :, None], np.transpose(u)).alarm.mean() < 0.025


def test_two_logs_fix_what_neither_does_alone():
    random, logs = np.random.default_rng(0), []
    for moved in np.eye(2):
        a, b = np.outer(moved, steps(random))
        y = lfilter([0, 0.1], [1, -0.9], a - 3 * b) + 0.02 * random.normal(size=STEPS)
        logs.append(Recording({"y": y[200:], "a": a[200:], "b": b[200:]}))
    np.testing.assert_allclose(
        gains(identify(joined(logs), ["a", "b"], ["y"], 1.0, "x").case.model), [1, -3], rtol=0.03
    )
