"""Rigorous upper bounds on infinite sums over an impulse response.

Exact powers of a large matrix are out of reach, so this works in floating point and carries the
standard bound on every rounding error. Whatever may cancel is a `Ball`. Sums and products of
nonnegative bounds cannot cancel: one factor, `INFLATION`, covers all their rounding at the end.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance, schur
from scipy.sparse.csgraph import connected_components

from ...exact import exact

Floats = NDArray[np.floating]

METHOD = "floating point with a bound on every rounding error"
UNIT = 2.0**-53
INFLATION = 1 + 1e-9
RUNTIME_UNDERFLOW = 1e-280
"""What one of the runtime's sums of products may lose to underflow."""
SURE = 10.0
"""By Gaussian concentration, a weighted sum of noise magnitudes passes this many standard
deviations with a chance below exp(-(10 - 0.8)^2 / 2) < 1e-18."""

_UNDERFLOW = 1e-300
_MOST_LAGS, _MOST_ENTRIES = 2**16, 4_000_000
_LITTLE_PADDING, _MOST_SCHUR_STATES = 1e-6, 40


class Unbounded(Exception):
    """No Gramian was found: the system is too slow for the stated rate, or too ill-conditioned."""


@dataclass(frozen=True)
class Ball:
    """Matrices within `radius` of `middle`, entry by entry."""

    middle: Floats
    radius: Floats

    __array_ufunc__ = None

    @property
    def T(self) -> "Ball":
        return Ball(self.middle.T, self.radius.T)

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.middle[index], self.radius[index])

    def __abs__(self) -> Floats:
        return np.abs(self.middle) + self.radius

    def __add__(self, other: "Ball | Floats") -> "Ball":
        other = ball(other)
        middle = self.middle + other.middle
        return Ball(middle, self.radius + other.radius + 2 * UNIT * np.abs(middle))

    def __sub__(self, other: "Ball | Floats") -> "Ball":
        other = ball(other)
        return self + Ball(-other.middle, other.radius)

    def __mul__(self, factors: Floats | float) -> "Ball":
        """The factors may themselves have been rounded once."""
        return Ball(self.middle * factors, (self.radius + 3 * UNIT * abs(self)) * np.abs(factors))

    def __matmul__(self, other: "Ball | Floats") -> "Ball":
        other = ball(other)
        gamma = (self.middle.shape[-1] + 2) * UNIT
        radius = np.abs(self.middle) @ (gamma * np.abs(other.middle) + other.radius) + _UNDERFLOW
        if self.radius.any():
            radius += self.radius @ abs(other)
        return Ball(self.middle @ other.middle, radius)


def ball(value: Ball | Floats) -> Ball:
    return value if isinstance(value, Ball) else Ball(value, np.broadcast_to(0.0, value.shape))


def side_by_side(*parts: Ball | Floats) -> Ball:
    balls = [ball(part) for part in parts]
    return Ball(np.hstack([part.middle for part in balls]), np.hstack([part.radius for part in balls]))


def stacked(*parts: Ball | Floats) -> Ball:
    return side_by_side(*(ball(part).T for part in parts)).T


def lengths(matrix: Ball | Floats) -> Floats:
    """The 2-norm of each row. Unlike a sum of squares, `hypot` cannot underflow."""
    return np.asarray(np.hypot.reduce(abs(matrix), axis=-1, initial=0.0))


def below(factor: float) -> float:
    """The rate at which a term fades at worst, if each step multiplies it by `factor` and rounds."""
    return math.nextafter(factor * (1 - 2 * UNIT), 0)


def l1_factor(inner: float, rate: float) -> float:
    """By Cauchy-Schwarz, sum |h(t)| / rate^t is at most this times the 2-norm of h(t) / inner^t."""
    room = 1 - (inner / rate) ** 2 - 4 * UNIT
    if room <= 0:
        raise Unbounded
    return 1 / math.sqrt(room)


def geometric_bound(M: Floats, v: Floats) -> Floats:
    """A w above the sum of M^j v over all j, for M and v that have no negative entry.

    It is a guess for which w > v + M w is checked. That also shows that the powers of M vanish.
    """
    w, power = 1.001 * v + 1e-250, 1.001 * M
    for _ in range(12):
        w, power = w + power @ w, power @ power
    if not (np.isfinite(w).all() and (w > INFLATION * (v + M @ w)).all()):
        raise Unbounded
    return w


def _dominant(matrix: Ball, scale: Floats) -> bool:
    """Whether every symmetric matrix in the ball is positive definite, by Gershgorin's discs."""
    least = matrix.middle.diagonal() - matrix.radius.diagonal()
    others = abs(matrix) * (1 - np.eye(len(scale)))
    return bool((least > INFLATION * scale * (others @ (1 / scale))).all())


def _floored(spread: Floats) -> Floats:
    return np.maximum(spread, 1e-60 * spread.max())


def covariance_root(covariance: Floats) -> Floats:
    """G with G G' >= covariance."""
    if not covariance.any():
        return np.zeros((len(covariance), 0))
    spread = _floored(np.sqrt(np.abs(covariance.diagonal())))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    root = spread[:, None] * vectors * np.sqrt(values + 2 * max(1e-10, -values[0]))
    if not _dominant(ball(root) @ root.T - covariance, spread):
        raise Unbounded
    return np.asarray(root)


class Energy:
    """Bounds the root of the sum over t of |c F^t G|^2 / rate^(2t), for any row c.

    It finds a Z for which X = Z Z' obeys X > F X F' / rate^2 + G G'. Then X is above every partial
    sum, and every eigenvalue of F is smaller than the rate.
    """

    def __init__(self, F: Ball | Floats, G: Ball | Floats, rate: float) -> None:
        F, G, n = ball(F), ball(G), len(abs(F))
        self._step = F * (1 / rate)
        root, padding = _gramian_root(self._step, G)
        self._roots = [] if root is None else [ball(root)]
        if not padding <= _LITTLE_PADDING and n <= _MOST_SCHUR_STATES and np.isfinite(abs(F)).all():
            basis, inverse, triangle = _nearly_triangular(F)
            root, _ = _gramian_root(triangle * (1 / rate), inverse @ G)
            self._roots += [] if root is None else [ball(basis) @ root]
        if not self._roots:
            raise Unbounded

    def of(self, rows: Ball | Floats) -> Floats:
        return np.asarray(np.min([lengths(ball(rows) @ root) for root in self._roots], axis=0))

    def peak(self) -> Floats:
        """For each state, the largest term of its sum. As x fades, x(t)^2 <= 2 |x| |differences of x|."""
        states = ball(np.eye(len(self._step.middle)))
        whole = self.of(states)
        return np.minimum(whole, INFLATION * np.sqrt(2 * whole) * np.sqrt(self.of(states - self._step)))


def _nearly_triangular(F: Ball) -> tuple[Floats, Ball, Ball]:
    """A basis in which floats can follow even a companion matrix's powers, its inverse, and F in it."""
    balanced, units = matrix_balance(F.middle, permute=False)
    basis = units @ schur(balanced)[1]
    inverse = exact(basis).inverse()
    rounded = [matrix.floats() for matrix in (inverse, inverse @ exact(F.middle) @ exact(basis))]
    inverse_ball, triangle = (Ball(middle, 2 * UNIT * abs(middle) + _UNDERFLOW) for middle in rounded)
    return basis, inverse_ball, triangle + Ball(0 * basis, abs(inverse_ball) @ F.radius @ abs(basis))


def _gramian_root(F: Ball, G: Ball) -> tuple[Floats | None, float]:
    """A Z that is checked to obey Z Z' > F Z Z' F' + G G', and the share of Z Z' that is padding."""
    largest, n = abs(G).max(initial=0), len(F.middle)
    if not largest:
        return np.zeros((n, 0)), 0.0
    scale = 2.0 ** max(math.frexp(largest)[1], -800)
    # With E within the radius, (M + E)(M + E)' <= (1 + t) M M' + (1 + 1/t) E E' for any t > 0.
    middle, radius = ball(G.middle / scale), lengths(G.radius / scale)
    weight = middle @ middle.T * (1 + 1e-6) + np.diag(2e6 * n * radius**2)
    doubt = n * weight.radius.diagonal() + 1e-150
    plain = gramian = _power_sum(F.middle, weight.middle + np.diag(2 * doubt))
    for attempt in range(4):
        spread = np.sqrt(np.abs(gramian.diagonal()))
        spread = _floored(2 * spread + abs(F) @ spread)
        padding = 4 * (n + 4) * n * UNIT * 2**attempt * spread**2
        gramian = plain + _power_sum(F.middle, np.diag(padding))
        if attempt:  # Doubling is not backward stable, so what it missed is summed in turn.
            stepped = F.middle @ gramian @ F.middle.T + weight.middle + np.diag(padding + 2 * doubt)
            gramian = gramian + _power_sum(F.middle, stepped - gramian)
        try:
            root = np.linalg.cholesky((gramian + gramian.T) / 2)
        except np.linalg.LinAlgError:
            continue
        moved = F @ root
        if _dominant(ball(root) @ root.T - moved @ moved.T - weight, np.sqrt(padding + doubt)):
            return root * scale, float((abs((gramian - plain).diagonal()) / spread**2).max())
    return None, math.inf


def _power_sum(F: Floats, weight: Floats) -> Floats:
    """A guess at the sum of F^t weight F'^t, by doubling."""
    total = weight
    for _ in range(48):
        term = F @ total @ F.T
        total, F = total + term, F @ F
        if not (np.abs(term.diagonal()) > UNIT / 16 * np.abs(total.diagonal())).any():
            break
    return total


def blocks(F: Floats) -> list[NDArray[np.intp]]:
    """The groups of states that F does not couple, such as those of a bank's residuals."""
    count, labels = connected_components(F != 0, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


class Response:
    """The rows c(j) = C F^j, for sums at the rate `decay` or a slower one.

    The head is computed in floating point, so each of its steps adds a small row to the true
    recursion. The drift bounds the whole effect of those rows, and the tail the lags after the head.
    """

    def __init__(self, F: Floats, C: Floats, decay: float) -> None:
        self._decay, self._inner, order = decay, decay**1.5, len(F)
        wanted = math.ceil(math.log(1e-7) / math.log(decay)) + 2 * order + 40
        self.lags = min(wanted, _MOST_LAGS, max(_MOST_ENTRIES // max(C.size, 1), 64))
        rows = np.empty((self.lags + 1, *C.shape))
        rows[0] = C
        for j in range(self.lags):
            np.dot(rows[j], F, out=rows[j + 1])
        self._head = rows[:-1]
        # Outside the blocks that it starts in, a row stays exactly zero, in floating point too.
        groups = blocks(F)
        self._states = [[i for group in groups if row[group].any() for i in group] for row in C]
        parts = [(F.T[states][:, states], states) for states in self._states]
        self._tails = [
            Energy(part, row[states, None], self._inner)
            for (part, states), row in zip(parts, rows[-1], strict=True)
        ]
        missed = (order + 2) * UNIT * self._weighted(np.abs(self._head), decay) @ np.abs(F) / decay
        missed += _UNDERFLOW * self.lags / decay**self.lags
        self._drifts = [
            Energy(part, np.diag(math.sqrt(order) * row[states]), self._inner)
            for (part, states), row in zip(parts, missed, strict=True)
        ]

    def head(self, G: Ball | Floats) -> Floats:
        """(lags, rows, columns): the magnitudes of the computed c(j) G."""
        lags, rows, order = self._head.shape
        return abs(ball(self._head.reshape(lags * rows, order)) @ G).reshape(lags, rows, -1)

    def beyond(self, G: Ball | Floats, rate: float) -> Floats:
        """The 2-norm of c(j) G / rate^j over the lags after the head, entry by entry."""
        return self._by_row(self._tails, G) / rate**self.lags

    def sum_beyond(self, G: Ball | Floats, rate: float) -> Floats:
        return self.beyond(G, rate) * l1_factor(self._inner, rate)

    def drift(self, G: Ball | Floats) -> Floats:
        return self._by_row(self._drifts, G) * l1_factor(self._inner, self._decay)

    def total(self, G: Ball | Floats, rate: float = 1.0) -> Floats:
        """The sum of |c(j) G| / rate^j, entry by entry."""
        return self._weighted(self.head(G), rate) + self.sum_beyond(G, rate) + self.drift(G)

    def deviation(self, G: Ball | Floats) -> Floats:
        """For each row the root of the sum of |c(j) G|^2."""
        computed = np.hypot(lengths(lengths(self.head(G)).T), lengths(self.beyond(G, 1.0)))
        return np.asarray(computed + self.drift(G).sum(axis=1))

    def profile(self, G: Ball | Floats, *, euclidean: bool = False) -> Floats:
        """|c(j) G| / decay^j in the 1-norm or the 2-norm: at each lag of the head, then at any other."""
        entries = self.head(G) / (self._decay ** np.arange(self.lags))[:, None, None]
        entries = np.concatenate([entries, [self.beyond(G, self._decay)]])
        sizes = lengths(entries) if euclidean else entries.sum(axis=2)
        return np.asarray(sizes + self.drift(G).sum(axis=1))

    def peak(self) -> Floats:
        """(rows, states): the largest |c(j)| / decay^j."""
        states = np.eye(self._head.shape[2])
        largest = (np.abs(self._head) / (self._decay ** np.arange(self.lags))[:, None, None]).max(axis=0)
        return np.asarray(np.maximum(largest, self.beyond(states, self._decay)) + self.drift(states))

    def _by_row(self, energies: list[Energy], G: Ball | Floats) -> Floats:
        return np.array([it.of(G[states].T) for it, states in zip(energies, self._states, strict=True)])

    def _weighted(self, terms: Floats, rate: float) -> Floats:
        return np.tensordot(rate ** -np.arange(self.lags, dtype=float), terms, 1)
