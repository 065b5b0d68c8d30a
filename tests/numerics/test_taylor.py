"""Both kinds of Taylor model, the design's and the checker's, against plain floating point."""

import numpy as np
import pytest
from flint import arb_series

from synth.numerics.taylor import Unbounded, geometric_sum, space_of, sum_of_magnitudes
from verify.methods.tolerant.forms import NoBound, basis, neumann

POINTS = np.vstack([np.random.default_rng(0).uniform(-1, 1, (200, 2)), [[1, 1], [1, -1], [-1, 1], [-1, -1]]])


def value_of(form, point):
    return np.tensordot(np.prod(point**form.basis.exponents, axis=1), form.coefficients, 1)


@pytest.mark.parametrize("degree", [2, 5])
@pytest.mark.parametrize(("name", "function"), [("inv", np.reciprocal), ("sqrt", np.sqrt), ("tan", np.tan)])
def test_a_function_of_a_product_is_enclosed_and_not_loosely(degree, name, function):
    space, over, series = space_of(2, degree), basis(2, degree), getattr(arb_series, name)
    model = (space.affine(1, {0: 0.2}) @ space.affine(0.9, {0: 0.05, 1: 0.1})).through(series)
    form = (over.number(1, {0: 0.2}) @ over.number(0.9, {0: 0.05, 1: 0.1})).mapped(series)
    truth = function((1 + 0.2 * POINTS[:, 0]) * (0.9 + POINTS @ [0.05, 0.1]))
    for values, rest in (
        ([model.at(p) for p in POINTS], model.rest),
        ([value_of(form, p) for p in POINTS], form.error),
    ):
        assert np.abs(np.ravel(values) - truth).max() <= rest < np.ptp(truth) / {2: 3, 5: 10}[degree]


def test_a_divisor_that_reaches_zero_is_not_enclosed():
    with pytest.raises(Unbounded):
        space_of(1, 3).affine(1, {0: 1.0}).through(arb_series.inv)
    with pytest.raises(NoBound):
        basis(1, 3).number(1, {0: 1.0}).mapped(arb_series.inv)


def test_variations_cancel_in_a_sum_of_magnitudes():
    space = space_of(1, 2)
    row = space.block([[space.affine(1, {0: 0.5}), space.affine(-1, {0: 0.5}), space.affine(0, {0: 0.25})]])
    assert sum_of_magnitudes(row) == pytest.approx(2.25)


@pytest.mark.parametrize(("bound", "refusal"), [(geometric_sum, Unbounded), (neumann, NoBound)])
def test_a_geometric_sum_keeps_its_zeros_and_needs_convergence(bound, refusal):
    M = np.array([[0.5, 1e6], [0, 0.8]])
    exact = np.linalg.inv(np.eye(2) - M)
    assert (exact <= bound(M)).all() and (bound(M) <= 1.02 * exact).all()
    with pytest.raises(refusal), np.errstate(all="ignore"):
        bound(M / 0.8)
