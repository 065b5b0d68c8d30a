"""Upper bounds on infinite sums over an impulse response.

The first lags are added up. The Cauchy-Schwarz inequality and a Gramian bound all the others, so
the cost does not grow with the slowest time constant. Each bound leaves room for the rounding errors
that the checker must allow for when it derives the same bound.
"""

import math

import numpy as np
from scipy.linalg import matrix_balance, schur
from scipy.sparse.csgraph import connected_components

from synth.arrays import Floats
from synth.errors import Infeasible
from synth.numerics.scaling import power_sum

SLACK = 1e-11
"""The share of a sum's terms that is kept where they cancel."""

_EPSILON = float(np.finfo(float).eps)
_MOST_LAGS, _MOST_ENTRIES = 2**16, 4_000_000
_LITTLE_PADDING, _MOST_SCHUR_STATES = 1e-4, 40


class IllConditioned(Infeasible):
    """Rounding errors swamp a Gramian in these coordinates."""


def horizon(decay: float, rows: int, order: int) -> int:
    """How many lags to add up: until nothing is left, or as many as is quick."""
    wanted = math.ceil(math.log(1e-7) / math.log(decay)) + 2 * order + 40 if decay < 1 else _MOST_LAGS
    return min(wanted, _MOST_LAGS, max(_MOST_ENTRIES // max(rows * order, 1), 64))


def impulse_rows(F: Floats, C: Floats, lags: int) -> Floats:
    """C F^j for j from 0 to `lags`."""
    rows = np.empty((lags + 1, *C.shape))
    rows[0] = C
    for j in range(lags):
        np.dot(rows[j], F, out=rows[j + 1])
    return rows


def covariance_root(covariance: Floats) -> Floats:
    """A square G with G G' a little above the covariance."""
    spread = np.sqrt(np.abs(covariance.diagonal()))
    spread = np.maximum(spread, 1e-50 * spread.max(initial=0))
    if not spread.any():
        return np.zeros((len(covariance), 0))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    return spread[:, None] * vectors * np.sqrt(values + 4 * max(1e-10, -values[0]))


class Energy:
    """Bounds the root of the sum over t of |c F^t G|^2 / rate^(2t), for any row c."""

    def __init__(self, F: Floats, G: Floats, rate: float) -> None:
        self._scale, self._basis, self._gramian = np.abs(G).max(initial=0), np.eye(len(F)), np.zeros_like(F)
        if not self._scale:
            return
        self._gramian, padding = _padded_gramian(F / rate, G / self._scale)
        if not padding <= _LITTLE_PADDING and len(F) <= _MOST_SCHUR_STATES:
            # The powers of a companion matrix cancel beyond what floats can follow; a triangle's do not.
            balanced, units = matrix_balance(F, permute=False)
            triangle, rotation = schur(balanced)
            self._basis = units @ rotation
            self._gramian, padding = _padded_gramian(
                triangle / rate, np.linalg.solve(self._basis, G / self._scale)
            )
        if not padding <= 1:
            raise IllConditioned("rounding errors swamp the sums that bound the residual")

    def of(self, rows: Floats) -> Floats:
        rows = rows @ self._basis
        return self._scale * np.sqrt(np.abs(np.sum(rows @ self._gramian * rows, axis=1)))


def _padded_gramian(F: Floats, G: Floats) -> tuple[Floats, float]:
    """The Gramian with room for rounding errors in its equation, and the share of it that this room takes."""
    with np.errstate(all="ignore"):
        plain = power_sum(F, G @ G.T)
        spread = np.sqrt(np.abs(plain.diagonal()))
        spread = 2 * spread + np.abs(F) @ spread
        felt, spread = spread > 1e-40 * spread.max(), np.maximum(spread, 1e-50 * spread.max())
        padding = power_sum(F, np.diag(64 * len(F) * (len(F) + 4) * _EPSILON * spread**2))
        if not np.isfinite(padding).all():
            return plain, math.inf
        return plain + padding, float(np.abs(padding.diagonal() / spread**2)[felt].max())


def l1_factor(inner: float, rate: float) -> float:
    """From an `Energy` at the rate `inner` to the sum of |c F^t G| / rate^t."""
    return 1 / math.sqrt(1 - (inner / rate) ** 2)


class Response:
    """The rows c(j) = C F^j. They must fade faster than decay^1.5, and every rate be `decay` or more."""

    def __init__(self, F: Floats, C: Floats, decay: float) -> None:
        self._decay, self._inner, order = decay, decay**1.5, len(F)
        rows = impulse_rows(F, C, horizon(decay, *C.shape))
        self.head = rows[:-1]
        # Each residual of a bank has states of its own, and a Gramian costs the cube of its size.
        block = connected_components(F != 0, directed=False)[1]
        self._own = [np.flatnonzero(np.isin(block, block[row != 0])) for row in C]
        self._tails = self._energies(F, [row[:, None] for row in rows[-1]])
        drifts = 8 * (order + 2) * _EPSILON * self._weighted(np.abs(self.head), decay) @ np.abs(F) / decay
        self._drifts = self._energies(F, [np.diag(math.sqrt(order) * drift) for drift in drifts])

    def total(self, G: Floats, rate: float = 1.0) -> Floats:
        """The sum of |c(j) G| / rate^j, entry by entry."""
        tail = self._beyond(G, rate) * l1_factor(self._inner, rate)
        return self._weighted(np.abs(self.head @ G), rate) + tail + self.drift(G)

    def norms_beyond(self, G: Floats, rate: float) -> Floats:
        """For each row the sum of |c(j) G|_2 / rate^j over the lags after the head, without the drift."""
        return np.asarray(np.linalg.norm(self._beyond(G, rate), axis=1) * l1_factor(self._inner, rate))

    def deviation(self, G: Floats) -> Floats:
        """For each row the root of the sum of |c(j) G|^2."""
        squares = np.sum((self.head @ G) ** 2, axis=(0, 2)) + np.sum(self._beyond(G, 1.0) ** 2, axis=1)
        return np.asarray(np.sqrt(squares) + self.drift(G).sum(axis=1))

    def profile(self, G: Floats, norm: int) -> Floats:
        """(lags + 1, rows): |c(j) G| / decay^j in the 1-norm or the 2-norm. The last is for all later j."""
        sizes = np.linalg.norm(self.head @ G, norm, axis=2) / self._powers(len(self.head), self._decay)
        tail = np.linalg.norm(self._beyond(G, self._decay), norm, axis=1)
        return np.asarray(np.vstack([sizes, tail]) + self.drift(G).sum(axis=1))

    def peak(self) -> Floats:
        """(rows, states): the largest |c(j)| / decay^j."""
        states = np.eye(self.head.shape[2])
        largest = (abs(self.head) / self.fading[:-1, :, None]).max(axis=0)
        return np.asarray(np.maximum(largest, self._beyond(states, self._decay)) + self.drift(states))

    @property
    def fading(self) -> Floats:
        """decay^j as a column, with a row for each of a profile's."""
        return self._powers(len(self.head) + 1, self._decay)

    def drift(self, G: Floats) -> Floats:
        """What `total` could miss because the rows were computed in floating point."""
        return self._each(self._drifts, G) * l1_factor(self._inner, self._decay)

    def _beyond(self, G: Floats, rate: float) -> Floats:
        return self._each(self._tails, G) / rate ** len(self.head)

    def _energies(self, F: Floats, starts: list[Floats]) -> list[Energy]:
        pairs = zip(self._own, starts, strict=True)
        return [Energy(F[np.ix_(own, own)].T, start[own], self._inner) for own, start in pairs]

    def _each(self, energies: list[Energy], G: Floats) -> Floats:
        return np.array([energy.of(G[own].T) for own, energy in zip(self._own, energies, strict=True)])

    @staticmethod
    def _powers(count: int, rate: float) -> Floats:
        return rate ** np.arange(count, dtype=float)[:, None]

    def _weighted(self, terms: Floats, rate: float) -> Floats:
        return np.tensordot(1 / self._powers(len(terms), rate)[:, 0], terms, 1)
