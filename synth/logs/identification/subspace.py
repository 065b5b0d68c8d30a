"""State-space models from data, by the predictor-based subspace method (PBSID; Chiuso, Automatica 2007).

A long ARX model comes first and is then reduced, so data recorded under feedback do not bias it.
The signals have zero mean and unit variance here.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from synth.arrays import Flags, Floats
from synth.jit import kernel
from synth.logs.regression import lagged, regress
from synth.numerics.modes import spectral_radius


@dataclass(frozen=True)
class Predictor:
    """x+ = A x + B u + w, y = C x + D u + v, where the best prediction of w is K v.

    The last input is the constant 1, because the means of a short log are no equilibrium.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    K: Floats
    Q: Floats
    R: Floats

    def errors(self, y: Floats, u: Floats, deaf: Flags | None = None) -> Floats:
        """Of predicting one step ahead; and at the `deaf` steps, of simulating on the inputs alone.

        A missing reading is NaN, and so is its error.
        """
        errors, n = np.empty_like(y), len(self.A)
        A, C, K = map(np.ascontiguousarray, (self.A, self.C, self.K))
        pushed, y = map(np.ascontiguousarray, (u @ self.B.T, y - u @ self.D.T))
        deaf = np.zeros(len(y), dtype=bool) if deaf is None else deaf
        _predict(A, C, K, pushed, y, deaf, np.zeros(n), np.zeros(n), errors)
        return errors


def predictors(
    y: Floats, u: Floats, usable: Flags, past: int, most: int, direct: bool
) -> Iterator[Predictor]:
    """Models of order 1 to `most`, from `past` samples. Only `usable` steps are predicted."""
    p, now = y.shape[1], u[past:] if direct else u[past:, -1:]
    signals = np.hstack([u[:, :-1], y])
    width = signals.shape[1]
    history = lagged(signals, past)
    history -= history.mean(axis=0)
    y, u, usable = y[past:], u[past:], usable[past:]
    markov, errors = regress(y[usable], np.hstack([history, now])[usable])
    markov = np.linalg.solve(np.linalg.cholesky(_covariance(errors)), markov[:, : past * width])
    # Block row i: what the history adds to the prediction i steps later.
    ahead = np.vstack(
        [np.pad(markov[:, : (past - i) * width], ((0, 0), (i * width, 0))) for i in range(past)]
    )
    directions, sizes, _ = np.linalg.svd(
        ahead @ np.transpose(np.linalg.qr(history[usable], mode="r")), full_matrices=False
    )
    most = min(most, int(np.sum(sizes > 1e-11 * sizes[0])))
    states = history @ (ahead.T @ directions[:, :most] / sizes[:most]) * math.sqrt(usable.sum())
    for n in range(1, most + 1):
        x = states[:, :n]
        CD, v = regress(y[usable], np.hstack([x, now])[usable])
        if not usable[-1]:
            v = np.vstack([v, np.zeros(p)])
        moves = np.flatnonzero(usable[:-1])
        ABK, rest = regress(x[moves + 1], np.hstack([x[moves], u[moves], v[:-1]]))
        A, B, K = np.split(ABK, [n, n + u.shape[1]], axis=1)
        D = np.pad(CD[:, n:], ((0, 0), (u.shape[1] - now.shape[1], 0)))
        yield Predictor(A, B, CD[:, :n], D, K, _covariance(v[:-1] @ K.T + rest), _covariance(v))


def side_by_side(models: Sequence[Predictor]) -> Predictor:
    """One model of all their outputs, in which they share nothing but the inputs."""
    apart = {key: block_diag(*(getattr(model, key) for model in models)) for key in "ACKQR"}
    return Predictor(**apart, **{key: np.vstack([getattr(model, key) for model in models]) for key in "BD"})


def _covariance(errors: Floats) -> Floats:
    """Kept definite, even for two sensors that read alike, and above a filter's rounding without noise."""
    covariance = errors.T @ errors / len(errors)
    return np.asarray(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-15))


def stabilised(model: Predictor, steps: int) -> Predictor:
    """Make every mode decay within ten lengths of the log, which cannot tell slower ones apart."""
    limit = 1 - 0.1 / steps
    if spectral_radius(model.A) <= limit:
        return model
    modes, vectors = np.linalg.eig(model.A)
    modes = modes * limit / np.maximum(np.abs(modes), limit)
    A = (vectors * modes @ np.linalg.pinv(vectors)).real
    return replace(model, A=A * limit / max(spectral_radius(A), limit))


@kernel
def _predict(
    A: Floats,
    C: Floats,
    K: Floats,
    pushed: Floats,
    y: Floats,
    deaf: Flags,
    x: Floats,
    following: Floats,
    errors: Floats,
) -> None:
    (steps, p), n = y.shape, len(x)
    for k in range(steps):
        for i in range(p):
            errors[k, i] = y[k, i]
            for a in range(n):
                errors[k, i] -= C[i, a] * x[a]
        for a in range(n):
            following[a] = pushed[k, a]
            for b in range(n):
                following[a] += A[a, b] * x[b]
            for i in range(0 if deaf[k] else p):
                if not math.isnan(errors[k, i]):
                    following[a] += K[a, i] * errors[k, i]
        for a in range(n):
            x[a] = following[a]
