"""Enclosures of a continuous plant's sampled matrices, in FLINT's ball arithmetic."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from .exact import Floats, Matrix, block, exact, zeros

_PRECISIONS = (96, 256, 768)
_MOST_DOUBLINGS = 60


class Unenclosed(Exception):
    """No working precision gave a ball as narrow as the tolerance."""


@dataclass(frozen=True)
class Enclosure:
    """The true matrix is within `slack` of `centre`, entry by entry.

    The slack is what a careful floating-point computation may miss by: 1e-12 of the terms that make
    up the entry, doubled for each doubling of the step, and 1e-6 at most. It changes with the units
    as the entry does.
    """

    centre: Matrix
    slack: Matrix


def hold(A: Matrix, B: Matrix, dt: Fraction) -> Enclosure:
    """[exp(A dt), the integral of exp(A t) B over one period]."""
    n, m = B.shape
    joint = block([[A, B], [zeros(m, n), zeros(m, m)]]) * dt
    scale = _Scale.of(joint.floats())
    units = exact(scale.units)
    balanced = joint * units.T * exact(1 / scale.units)
    whole = _enclosed(lambda: _balls(balanced).exp(), scale.tolerance * scale.terms)
    back = units * exact(1 / scale.units).T
    return Enclosure((whole.centre * back)[:n], (whole.slack * back)[:n])


def sampled_noise(A: Matrix, Q: Matrix, dt: Fraction) -> Enclosure:
    """The integral of exp(A t) Q exp(A' t), by Van Loan's exponential over a short step that is doubled."""
    n, scale = len(A), _Scale.of((A * dt).floats())
    step, inverse = dt / 2**scale.doublings, exact(1 / scale.units)
    M, density = A * step * exact(scale.units).T * inverse, Q * step * inverse * inverse.T
    level = abs(density).max()
    density /= level

    def integral() -> arb_mat:
        rows = _balls(block([[-M, density], [0, M.T]])).exp().tolist()
        transition = arb_mat([row[n:] for row in rows[n:]]).transpose()
        covariance = transition * arb_mat([row[n:] for row in rows[:n]])
        for _ in range(scale.doublings):
            covariance += transition * covariance * transition.transpose()
            transition *= transition
        return covariance

    with ctx.workprec(_PRECISIONS[0]):
        deviations = np.sqrt([abs(float(ball.mid())) for ball in integral().entries()[:: n + 1]])
    terms = np.outer(deviations, deviations) + scale.terms @ abs(density.floats()) @ scale.terms.T
    whole = _enclosed(integral, scale.tolerance * terms)
    back = exact(scale.units) * exact(scale.units).T * level
    return Enclosure(whole.centre * back, whole.slack * back)


@dataclass(frozen=True)
class _Scale:
    """Sizes in exp(M), in floating point. They set the tolerance and no verdict rests on their accuracy."""

    doublings: int
    units: Floats
    """Powers of two in which no row of M is much larger than the spectral radius of |M|."""
    terms: Floats
    """In those units, how large the terms are that add up to each entry."""

    @property
    def tolerance(self) -> float:
        return min(1e-12 * 2.0**self.doublings, 1e-6)

    @classmethod
    def of(cls, M: Floats) -> "_Scale":
        doublings = int(np.ceil(np.log2(np.clip(abs(np.linalg.eigvals(abs(M))).max(), 1, 1e300))))
        if doublings > _MOST_DOUBLINGS:
            raise Unenclosed
        short, one = M / 2.0**doublings, np.eye(len(M))
        paths, power = one, abs(short) / 2
        for _ in range(6):
            paths, power = paths + paths @ power, power @ power
        transition = one
        for k in range(16, 0, -1):
            transition = one + short @ transition / k
        largest = paths
        for _ in range(doublings + 1):
            largest, transition = np.maximum(largest, abs(transition)), transition @ transition
        units = 2.0 ** np.rint(np.log2(paths.sum(axis=1)))
        terms = largest @ largest * units / units[:, None]
        if not np.isfinite(terms).all():
            raise Unenclosed
        return cls(doublings, units, terms)


def _balls(M: Matrix) -> arb_mat:
    return arb_mat(M.integers()) * arb(fmpq(1, M.denominator))


def _enclosed(compute: Callable[[], arb_mat], slack: Floats) -> Enclosure:
    """Raise the precision until every ball lies within the slack of a float."""
    slack = np.where(slack > 0, np.maximum(slack, 1e-150), 0.0)
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            balls = compute().entries()
            centres = np.array([float(ball.mid()) for ball in balls])
            centres[abs(centres) < 1e-6 * slack.ravel()] = 0
            if np.isfinite(centres).all() and all(
                abs(ball - centre) <= allowed
                for ball, centre, allowed in zip(balls, centres.tolist(), slack.ravel().tolist(), strict=True)
            ):
                return Enclosure(exact(centres.reshape(slack.shape)), exact(slack))
    raise Unenclosed
