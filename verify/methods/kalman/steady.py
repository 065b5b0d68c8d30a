"""That the stored filter is the model's stable, steady Kalman filter, and starts where it should."""

from dataclasses import dataclass
from fractions import Fraction

from ...claims import Claim
from ...decisions import (
    Decision,
    all_of,
    at_most,
    holds,
    negligible,
    positive_definite,
)
from ...exact import Matrix, block, diagonal, exact, to_float
from ...reading import Model, Part
from ...systems import detectable, stable
from ..filter_model import Noise, deviations, nearly_semidefinite, noise_of

_TOLERANCE = Fraction(1, 10**6)


@dataclass(frozen=True)
class SteadyFilter:
    P0: Matrix
    H: Matrix
    Q: Matrix
    K: Matrix
    L: Matrix
    floors: Matrix
    noise: Noise
    """With the floors added."""
    used: list[int]
    """The outputs that update the filter."""
    learns_start: bool


def read_filter(parameters: Part, model: Model, used: list[int]) -> SteadyFilter:
    (p, n), noise = model.C.shape, noise_of(model, parameters)
    state_floor = parameters.vector("state_floor", n)
    return SteadyFilter(
        P0=parameters.symmetric("P0", n),
        H=parameters.symmetric("H", n),
        Q=parameters.symmetric("Q", p),
        K=parameters.matrix("K", n, p),
        L=parameters.matrix("L", n, p),
        floors=block([[state_floor], [parameters.vector("floor", p)]]),
        noise=Noise(noise.Q + diagonal(state_floor), noise.R, noise.S, noise.P0),
        used=used,
        learns_start="U0" in parameters,
    )


def steady_claims(steady: SteadyFilter, model: Model, certificate: Matrix) -> list[Claim]:
    stability = stable(model.A - steady.L @ model.C, certificate)
    return [
        _covariances(steady, model).claim(
            "covariances valid",
            "R is positive definite, and the noise's joint covariance and P0 are semidefinite to rounding.",
        ),
        (stability or detectable(model.A, model.C)).claim(
            "plant detectable", "Every mode that the outputs do not show is stable."
        ),
        stability.claim("filter stable", "A - L C has all its eigenvalues inside the unit circle."),
        _riccati(steady, model, certificate if stability else None).claim(
            "filter optimal", "H solves the Riccati equation, and Q, K and L follow from it, to rounding."
        ),
        _start(steady, model).claim(
            "filter start",
            "P0 is H if the start is learnt. Otherwise it is the case's, or H, widened by x0_bound.",
        ),
    ]


def _covariances(steady: SteadyFilter, model: Model) -> Decision:
    noise = steady.noise
    return all_of(
        at_most(0, steady.floors).unless("A floor under the noise is negative."),
        positive_definite(noise.R).unless("R is not positive definite."),
        nearly_semidefinite(block([[model.Q, model.S], [model.S.T, model.R]])).unless(
            "Q, R and S do not form a covariance."
        ),
        nearly_semidefinite(model.P0).unless("P0 is not positive semidefinite."),
    )


def _riccati(steady: SteadyFilter, model: Model, metric: Matrix | None) -> Decision:
    A, C, H, Q, K, L = model.A, model.C, steady.H, steady.Q, steady.K, steady.L
    noise, used = steady.noise, steady.used
    others = [i for i in range(len(C)) if i not in used]
    variances = abs(H.diagonal()) + noise.Q.diagonal()
    if metric is not None:
        # A state without noise may have only rounding in H: measure it by what it does to the rest.
        total = to_float((metric.diagonal().T @ variances).entry())
        states = zip(metric.diagonal().entries(), noise.Q.diagonal().entries(), strict=True)
        variances += exact([0.0 if own else 1e-6 * total / to_float(weight) for weight, own in states])
    x, y = deviations(diagonal(variances)), deviations(Q)
    defects = {
        "Q": (C @ H @ C.T + noise.R - Q, y @ y.T),
        "K": ((K @ Q - H @ C.T)[:, used], x @ y[used].T),
        "L": ((L @ Q - A @ H @ C.T - noise.S)[:, used], (x + abs(A) @ x) @ y[used].T),
        "H": (A @ H @ A.T + noise.Q - L @ Q @ L.T - H, (x + abs(A) @ x) @ (x + abs(A) @ x).T),
    }
    return all_of(
        holds(not (K[:, others].any() or L[:, others].any())).unless("A watched output updates the filter."),
        *(
            negligible(*pair, _TOLERANCE).unless(f"{key} does not fit the model.")
            for key, pair in defects.items()
        ),
    )


def _start(steady: SteadyFilter, model: Model) -> Decision:
    wanted = steady.H if steady.learns_start else steady.noise.P0 + steady.H * (not model.P0.any())
    return negligible(steady.P0 - wanted, abs(wanted) + abs(steady.noise.P0))
