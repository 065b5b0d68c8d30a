from fractions import Fraction

import numpy as np
import pytest
import sympy

from verify.decisions import (
    Decision,
    all_of,
    at_most,
    holds,
    positive_definite,
    positive_semidefinite,
    vanishes,
)
from verify.exact import block, block_diagonal, diagonal, exact, identity, sqrt_above, sqrt_below, zeros


def in_sympy(values):
    return sympy.Matrix(
        [[sympy.Rational(*float(entry).as_integer_ratio()) for entry in row] for row in values]
    )


def test_a_float_is_the_rational_that_it_is():
    assert exact(0.1).entry() == Fraction(3602879701896397, 2**55)
    assert exact(0.1) + 0.2 != exact(0.1 + 0.2)


def test_arithmetic_agrees_with_sympy():
    random = np.random.default_rng(0)
    A, B = random.normal(size=(2, 3, 3)) * 10.0 ** random.integers(-30, 30, (2, 3, 3))
    ours = exact(A).inverse() @ exact(B).T / 3 - 2 * abs(exact(A))
    theirs = in_sympy(A).inv() * in_sympy(B).T / 3 - 2 * in_sympy(abs(A))
    assert ours.entries() == [Fraction(entry.p, entry.q) for entry in theirs]


def test_blocks_slices_and_empty_matrices():
    M = exact([[1, 2.5], [3, 4]])
    assert block([[M, 0], [0, identity(1)]]) == block_diagonal(M, identity(1))
    assert M[:, 1] == exact([2.5, 4]) and M[1] == exact([[3, 4]]) and M.trace() == 5
    assert zeros(2, 0) @ zeros(0, 3) == zeros(2, 3) != zeros(3, 2)


def test_rank_sees_the_last_bit():
    assert exact([[1, 2], [3, 6]]).rank() == 1
    assert exact([[1, 2], [3, np.nextafter(6, 7)]]).rank() == 2
    assert exact([[2**61 - 1]]).rank() == 1


@pytest.mark.parametrize("value", [2, Fraction(1, 3), 1e-300, 1e300, 0, 4])
def test_square_roots_are_bracketed(value):
    low, high = sqrt_below(value), sqrt_above(value)
    assert low**2 <= value <= high**2 and high - low <= high / 2**62


@pytest.mark.parametrize("size", [2, 5, 30])
@pytest.mark.parametrize("least", [Fraction(1), Fraction(1, 10**20), Fraction(0), Fraction(-1, 10**20), -1])
def test_definiteness_is_that_of_a_congruent_diagonal(size, least):
    random = np.random.default_rng(size)
    G = exact(random.normal(size=(size, size)) * 10 ** random.uniform(-12, 12, (size, 1)))
    M = G @ diagonal([least] + [1] * (size - 1)) @ G.T
    assert positive_definite(M).verdict == ("proved" if least > 0 else "refuted")
    assert positive_semidefinite(M).verdict == ("proved" if least >= 0 else "refuted")


@pytest.mark.parametrize(
    ("M", "semidefinite"),
    [
        ([[0, 0], [0, 0]], True),
        ([[0, 0], [0, 1]], True),
        ([[0, 1e-300], [1e-300, 1]], False),
        ([[1e-300, 1e300], [1e300, 1e-300]], False),
        ([[1, 3], [0, 1]], False),
    ],
)
def test_degenerate_matrices(M, semidefinite):
    assert positive_definite(exact(M)).verdict == "refuted"
    assert positive_semidefinite(exact(M)).verdict == ("proved" if semidefinite else "refuted")


def test_what_is_too_close_to_call_is_undecided_and_counts_as_not_proved():
    G = exact(np.random.default_rng(1).normal(size=(4, 4)))
    decision = positive_definite(G @ diagonal([Fraction(1, 10**200), 1, 1, 1]) @ G.T)
    assert decision.verdict == "undecided" and not decision


def test_a_refutation_outranks_a_doubt():
    doubt = Decision("undecided", "")
    assert all_of(holds(True), doubt).verdict == "undecided"
    assert all_of(doubt, holds(False)).verdict == "refuted"
    assert all_of(at_most(1, 2), at_most(3, 4)).margin == 0.25


def test_comparison_is_exact():
    assert at_most(exact([0.1, -1]), 0.1) and not at_most(exact([0.1, -1]), Fraction(1, 10))


def test_a_defect_is_judged_in_the_units_of_its_entry():
    A, B = np.array([[1e12, 1], [1, 1e-12]]), np.array([[0.1e-12], [0.7]])
    assert vanishes((exact(A), exact(B)), -exact(A @ B))
    assert not vanishes((exact(A), exact(B)), -exact(A @ B * [[1], [1 + 1e-8]]))
