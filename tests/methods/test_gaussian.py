import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from synth.jit import kernel
from synth.methods import gaussian


@kernel
def update(x, P, C, R, y, work):
    """The steps in a filter's order. Returns r' S^-1 r, log det(2 pi S) and the number of readings."""
    gaussian.decorrelate(C, R, y, work)
    distance, log_volume, count = 0.0, 0.0, 0
    for i in range(len(y)):
        c, noise = work.rows[i], work.noise[i]
        variance = gaussian.spread(P, c, noise, work)
        if variance > 0:
            innovation = work.values[i] - gaussian.dot(c, x)
            gaussian.correct(x, P, c, noise, variance, innovation / variance, 0.0, work)
            distance += innovation * innovation / variance
            log_volume += np.log(2 * np.pi * variance)
            count += 1
    return distance, log_volume, count


def covariance(random, size):
    root = random.standard_normal((size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("seed", range(12))
def test_a_step_equals_the_textbook_filter_on_the_readings_present(seed):
    random = np.random.default_rng(seed)
    n, p = random.integers(1, 6, 2)
    A, C, x, y = (random.standard_normal(shape) for shape in ((n, n), (p, n), n, p))
    P, joint = covariance(random, n), covariance(random, n + p)
    Q, S, R = joint[:n, :n].copy(), joint[:n, n:].copy(), joint[n:, n:].copy()
    present = random.random(p) < 0.7
    present[random.integers(p)] = True
    y[~present] = np.nan

    H, r = C[present], (y - C @ x)[present]
    innovation = H @ P @ H.T + R[np.ix_(present, present)]
    L = (A @ P @ H.T + S[:, present]) @ np.linalg.inv(innovation)
    expected = A @ x + L @ r, A @ P @ A.T + Q - L @ innovation @ L.T

    work, J = gaussian.scratch(n, p), np.empty((n, p))
    distance, log_volume, count = update(x, P, C, R, y, work)
    gaussian.reveal_noise(A, Q, S, p, J, work)
    gaussian.predict(x, P, A, J @ np.nan_to_num(y), Q, work)

    assert count == present.sum()
    assert -(distance + log_volume) / 2 == pytest.approx(multivariate_normal(cov=innovation).logpdf(r))
    assert_allclose(x, expected[0], atol=1e-10)
    assert_allclose(P, expected[1], atol=1e-10)


def test_an_interval_takes_away_its_share_of_the_variance():
    P, c, work = covariance(np.random.default_rng(0), 3), np.array([1.0, -2, 0.5]), gaussian.scratch(3, 1)
    expected = P - 0.7 * np.outer(P @ c, P @ c) / (c @ P @ c + 0.2)
    gaussian.shrink(P, c, 0.2, gaussian.spread(P, c, 0.2, work), 0.3, work)
    assert_allclose(P, expected)


def test_partial_measurement(reference):
    pitfall = json.loads((reference / "pitfalls/partial_measurement.json").read_text())
    x, P, H, R, z = (np.array(pitfall["input"][key], dtype=float) for key in "xPHRz")
    distance, _, count = update(x, P, H, R, z, gaussian.scratch(2, 2))
    right = pitfall["right_answer"]
    assert (distance, count) == (right["chi2"], right["degrees_of_freedom"])
    assert_allclose(x, right["x"])
    assert_allclose(P, right["P"])


@kernel
def _least_correlation_gap(P, A, C, Q, R, steps, work, zeros):
    x, drive, y, least = zeros[:2], zeros[2:4], zeros[4:], 1.0
    for _ in range(steps):
        gaussian.predict(x, P, A, drive, Q, work)
        update(x, P, C, R, y, work)
        least = min(least, 1 - P[0, 1] * P[1, 0] / (P[0, 0] * P[1, 1]), P[0, 0], P[1, 1])
    return least


def test_the_covariance_stays_positive_definite_over_a_million_steps():
    """With no process noise the filter is a straight-line fit, whose covariance is known."""
    steps, dt, r = 10**6, 0.1, 1e-10
    P, A, C = 1e4 * np.eye(2), np.array([[1, dt], [0, 1]]), np.array([[1.0, 0]])
    work = gaussian.scratch(2, 1)
    assert _least_correlation_gap(P, A, C, np.zeros((2, 2)), np.array([[r]]), steps, work, np.zeros(5)) > 0
    assert_allclose(np.diag(P), [4 * r / steps, 12 * r / (dt**2 * steps**3)], rtol=1e-4)
