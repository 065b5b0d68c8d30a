import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm, solve_continuous_lyapunov

from synth.numerics.sampling import hold, sampled_noise


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (200, [3.1705794330793963e-07, 1.2046302310630427e-05, 0.0024991613434302436]),
        (2500, [3.104e-09, 8e-08, 0.0002]),
    ],
)
def test_noise_of_a_stiff_plant_against_the_closed_form(rate, expected):
    """Van Loan's exponential over the whole period is wrong by a factor of 800,000 on the second."""
    Q = sampled_noise(np.array([[0, 1.0], [0, -rate]]), np.diag([0, 1.0]), 0.02)
    assert_allclose(Q[np.triu_indices(2)], expected, rtol=1e-12)


def test_a_double_integrator():
    A, B = hold(np.eye(2, k=1), np.array([[0], [1.0]]), 0.5)
    assert_array_equal(np.hstack([A, B]), [[1, 0.5, 0.125], [0, 1, 0.5]])


@pytest.mark.parametrize("seed", range(6))
def test_any_units_give_what_scipy_gives_in_good_ones(seed):
    random = np.random.default_rng(seed)
    A, B = random.normal(size=(5, 5)) - 4 * np.eye(5), random.normal(size=(5, 2))
    dt, units = 10 ** random.uniform(-2, 1), 10 ** random.uniform(-12, 12, (5, 1))
    transition, steady = expm(A * dt), solve_continuous_lyapunov(A, -B @ B.T)
    scaled_A, scaled_B = A * units / units.T, B * units
    found_A, found_B = hold(scaled_A, scaled_B, dt)
    assert_allclose(found_A / units * units.T, transition, atol=1e-13)
    assert_allclose(found_B / units, np.linalg.solve(A, transition - np.eye(5)) @ B, atol=1e-13)
    noise = sampled_noise(scaled_A, scaled_B @ scaled_B.T, dt) / units / units.T
    assert_allclose(noise, steady - transition @ steady @ transition.T, atol=1e-13)


def test_each_plant_of_a_stack_is_sampled_as_if_alone():
    stack = np.array([[[-1, 1], [0, -rate]] for rate in (0.1, 30, 5000)])
    B, Q = np.ones((2, 1)), np.eye(2)
    together = (*hold(stack, B, 0.1), sampled_noise(stack, Q, 0.1))
    for i, A in enumerate(stack):
        for joint, alone in zip(together, (*hold(A, B, 0.1), sampled_noise(A, Q, 0.1)), strict=True):
            assert_array_equal(joint[i], alone)
