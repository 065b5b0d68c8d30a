from fractions import Fraction

import numpy as np
import pytest

from synth.errors import Infeasible
from synth.numerics.lyapunov import lyapunov_certificate
from verify.exact import exact, identity
from verify.systems import detectable, fault_claims, stable


@pytest.mark.parametrize("size", [1, 4, 12])
@pytest.mark.parametrize("radius", [0.5, 1 - 1e-7])
def test_certificates_prove_stability_in_any_units(size, radius):
    random = np.random.default_rng(size)
    A, units = random.normal(size=(size, size)), 10 ** random.uniform(-12, 12, size)
    for shaped in (A, np.triu(A)):
        scaled = shaped * radius / np.abs(np.linalg.eigvals(shaped)).max() * units / units[:, None]
        P, beyond = exact(lyapunov_certificate(scaled)), exact(scaled * (1 + 1e-7) / radius)
        assert stable(exact(scaled), P) and stable(exact(scaled))
        assert stable(beyond, P).verdict == stable(beyond).verdict == "refuted"


def test_a_rate_is_proved_too():
    A = np.array([[0.5, 100], [0, 0.5]])
    P = exact(lyapunov_certificate(A, 0.51))
    assert stable(exact(A), P, 0.51) and not stable(exact(A), P, 0.5)


def test_an_unstable_matrix_that_solvers_certify_is_refuted():
    """SCS and Clarabel both call P >= 0, A'PA - P <= 0 solved for this A, with P near 0."""
    A = np.array([[1.01, 0.1], [0, 0.5]])
    with pytest.raises(Infeasible):
        lyapunov_certificate(A)
    for P in (None, identity(2), identity(2) * 0, exact([[-1, 0], [0, 1]])):
        assert stable(exact(A), P).verdict == "refuted"


def test_a_mode_on_the_circle_is_not_stable():
    rotation = exact([[3, 4], [-4, 3]]) / 5
    assert not stable(rotation) and stable(rotation * (1 - Fraction(1, 10**30)))


def test_a_large_matrix_needs_a_certificate():
    assert stable(identity(40) / 2).verdict == "undecided"


@pytest.mark.parametrize(
    ("A", "C", "verdict"),
    [
        ([[1, 0.1], [0, 1]], [[1, 0]], "proved"),
        ([[1, 0.1], [0, 1]], [[0, 1]], "refuted"),
        ([[2, 0], [0, 0.5]], [[1, 0]], "proved"),
        ([[1.25, 0.75], [0.75, 1.25]], [[1, 1]], "proved"),
        ([[1.25, 0.75], [0.75, 1.25]], [[1, -1]], "refuted"),
    ],
)
def test_detectability(A, C, verdict):
    assert detectable(exact(A), exact(C)).verdict == verdict


def test_detectability_from_a_gain():
    A, C, P = exact(2), exact(1), exact(1)
    assert detectable(A, C, P, exact(1.5)) and not detectable(A, C, P, exact(0.5))


@pytest.mark.parametrize(
    ("A", "b", "C", "d", "verdicts"),
    [
        ([[0.5]], [1], [[1]], [0], ["proved", "proved"]),
        ([[0.5]], [1], [[1]], [-2], ["proved", "refuted"]),
        ([[0.9]], [0.1], [[1]], [-1], ["proved", "undecided"]),
        ([[1]], [0], [[1]], [1], ["proved", "refuted"]),
        ([[1]], [1], [[1]], [0], ["proved", "proved"]),
        ([[0.5, 0], [0, 0.5]], [1, 1], [[1, -1]], [0], ["refuted", "refuted"]),
    ],
    ids=["lag", "washout", "rounded washout", "bias on an integrator", "into an integrator", "cancelled"],
)
def test_faults(A, b, C, d, verdicts):
    claims = fault_claims(("f",), *map(exact, (A, b, C, d)))
    assert [claim.verdict for claim in claims] == verdicts
    assert [claim.required for claim in claims] == [True, False]
