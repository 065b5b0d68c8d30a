"""The expected values of the reported failures come from Riccati iterations at 80 digits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter, tf2ss

from synth.errors import Infeasible
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import undetectable_modes
from synth.numerics.riccati import solve_predictor, solve_regulator


def arrays(*values):
    return [np.array(value, dtype=float, ndmin=2) for value in values]


def test_the_stabilising_solution_is_found_where_another_exists():
    A, B = [[0.9486832980505138, 0], [0.2134537420613656, 0]], [[0], [1.0540914992969064]]
    Q, R, S = [[2.89634, -4.0404], [-4.0404, 8.16243]], 8.16243, [[4.0404], [-8.16243]]
    expected = [[15.94687678183305, -2.3874847843134566], [-2.3874847843134566, 0.8162283076039613]]
    assert_allclose(solve_regulator(*arrays(A, B, Q, R, S)).X, expected, rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-24, 1e-12, 1, 1e20])
def test_the_size_of_the_weights_does_not_matter(scale):
    A, B, Q, R = arrays([[1, 0], [0.01, 1]], [[1], [0]], np.diag([1e-4, 1e-2]), 1)
    solution = solve_regulator(A, B, Q * scale, R * scale)
    expected = [[0.04689378021608908, 0.10231782739171552], [0.10231782739171552, 0.46831485491340663]]
    assert_allclose(solution.X / scale, expected, rtol=1e-11)
    assert_allclose(solution.K, [[0.045770601942171925, 0.09773467884258145]], rtol=1e-11)


@pytest.mark.parametrize(("A", "B", "Q", "R"), [(1, 1, 0, 1), (2, 0, 1, 1), (0.5, 1, 0, 0)])
def test_no_stabilising_solution_is_said_so(A, B, Q, R):
    with pytest.raises(Infeasible, match="no stabilising solution"):
        solve_regulator(*arrays(A, B, Q, R))


@pytest.mark.parametrize(
    ("A", "Q", "R", "X"),
    [(2, 0, 1, 3), (0.5, 0, 1, 0), (0.5, 1, 0, 1), (1, 1e-16, 1, 1e-8)],
    ids=["unweighted unstable mode", "no weight", "singular R", "pole next to the circle"],
)
def test_scalar_closed_forms(A, Q, R, X):
    assert solve_regulator(*arrays(A, 1, Q, R)).X.item() == pytest.approx(X, rel=1e-6, abs=0)


def test_the_gain_is_the_predictors_and_not_the_filters():
    predictor = solve_predictor(*arrays([[0.9, 1], [0, 0]], [[1, 0]], np.eye(2), 1))
    assert_allclose(predictor.P, np.diag([2.583995235252322, 1]), rtol=1e-12)
    assert_allclose(predictor.L, [[0.6488835947248022], [0]], rtol=1e-12)


def test_a_weight_that_rounding_left_unsymmetric():
    A, C, G, Q, R = arrays([[0.9, 1], [0, 0]], [[1, 0]], [[0.3, 2.6], [1.9, -3]], [[2.1, 0.3], [0.3, 1.7]], 1)
    predictor = solve_predictor(A, C, G @ Q @ G.T + [[0, 2e-15], [0, 0]], R)
    assert_allclose(predictor.P, [[27.590155680798127, -10.851], [-10.851, 19.461]], rtol=1e-12)
    assert_allclose(predictor.L, [[0.4889843996934837], [0]], rtol=1e-12)
    assert (predictor.P == predictor.P.T).all()


@pytest.mark.parametrize("seed", range(12))
def test_any_units_give_what_scipy_gives_in_good_ones(seed):
    random = np.random.default_rng(seed)
    A, B, G = random.normal(size=(5, 5)) / 2, random.normal(size=(5, 2)), random.normal(size=(7, 4))
    G[6] *= seed % 2
    joint, units = G @ G.T, 10 ** random.uniform(-12, 12, 7)
    x, u, scaled = units[:5], units[5:], joint * np.outer(units, units)
    found = solve_regulator(
        A * x / x[:, None], B * u / x[:, None], scaled[:5, :5], scaled[5:, 5:], scaled[:5, 5:]
    )
    expected = solve_discrete_are(A, B, joint[:5, :5], joint[5:, 5:], s=joint[:5, 5:])
    assert_allclose(found.X / np.outer(x, x), expected, atol=1e-8 * expected.max())


@pytest.mark.parametrize("seed", range(12))
def test_undetectable_modes_in_any_units_and_coordinates(seed):
    random = np.random.default_rng(seed)
    A, C = np.triu(random.normal(size=(4, 4)), 1) + np.diag([1.5, 0.5, 1, 1]), random.normal(size=(2, 4))
    basis = (np.eye(4) + seed % 2 * random.normal(size=(4, 4)) / 4) * 10 ** random.uniform(-12, 12, 4)
    outputs = 10 ** random.uniform(-12, 12, (2, 1))
    moved = np.linalg.solve(basis, A @ basis)
    assert undetectable_modes(moved, outputs * C @ basis) == []
    assert undetectable_modes(moved, outputs * C * [0, 0, 1, 1] @ basis) == [pytest.approx(1.5)]


def test_a_finely_sampled_chain_of_integrators():
    A = np.eye(4) + 1e-6 * np.eye(4, k=1)
    assert [len(undetectable_modes(A, np.eye(4)[[seen]])) for seen in range(4)] == [0, 1, 2, 3]


def test_a_gramian_of_a_companion_form_against_the_impulse_response():
    denominator = np.poly([0.99, 0.98, 0.97, 0.96])
    A, B, C, _ = tf2ss([1], denominator)
    energy = (lfilter([1], denominator, np.eye(1, 5000)[0]) ** 2).sum()
    assert (C @ gramian(A, B @ B.T) @ C.T).item() == pytest.approx(energy, rel=1e-6)
