"""That L and W are those of Theorem 1."""

from fractions import Fraction

from ...claims import Claim
from ...decisions import Decision, all_of, holds, negligible, vanishes
from ...exact import Matrix, block, diagonal, exact, identity, sqrt_above
from .design import ObserverDesign

_TOLERANCE = Fraction(1, 10**6)


def optimum_claims(given: ObserverDesign) -> list[Claim]:
    """(16) is checked for T = I, in the Lyapunov form that needs no inverse. T then maps its gain K to L."""
    A, C, Bd, Dd, observer = given.model.A, given.model.C, given.Bd, given.Dd, given.observer
    (p, n), riccati = C.shape, given.certificates["riccati"]
    X, K, floor = riccati.symmetric("X", n), riccati.matrix("K", n, p), riccati.vector("floor", p)
    if weighted := "sources" in riccati:
        sources = riccati.matrix("sources", n + p)
        Bd, Dd, weight = sources[:n], sources[n:], diagonal(floor)
    else:
        weight = _error_weight(given) + diagonal(floor)
    innovation = C @ X @ C.T + Dd @ Dd.T + weight

    # Each defect is measured against the standard deviations of its row and column.
    variances = abs(X.diagonal()) + (Bd * Bd).sum(axis=1)
    largest = max(v / unit**2 for v, unit in zip(variances.entries(), given.units.entries(), strict=True))
    states = _roots(variances + given.units * given.units * largest * _TOLERANCE)
    outputs = _roots(abs(innovation.diagonal())) + abs(C) @ states * _TOLERANCE
    closed, entry = A - K @ C, Bd - K @ Dd
    equation = closed @ X @ closed.T + entry @ entry.T + K @ weight @ K.T - X
    gain = all_of(
        holds(floor.min() >= 0).unless("The floor under the Riccati weight is negative."),
        holds(not weighted or given.may_be_weighted).unless("The case asks for the paper's weighting."),
        negligible(equation, states * states.T, _TOLERANCE),
        negligible(K @ innovation - A @ X @ C.T - Bd @ Dd.T, states * outputs.T, _TOLERANCE),
        vanishes((observer.T, K), -given.running.L),
    )
    whitener = observer.W @ observer.V
    white = negligible(whitener @ innovation @ whitener.T - identity(p), 1, 100 * _TOLERANCE)
    raised = ", with a floor under its weight" if floor.any() else ""
    raised += ", for the weighted sources that are stored with it" if weighted else ""
    claims = [
        gain.claim(
            "L optimal",
            f"{'L + L0 V' if given.L0.any() else 'L'} is the gain (15) of a solution of the Riccati "
            f"equation (16){raised}, but for rounding.",
        ),
        white.claim("W optimal", "W gives that solution's residual unit covariance (15), but for rounding."),
    ]
    if given.model.noisy or given.noise_entry.any():
        statement = "The noise sources that join d have the model's covariance, but for rounding."
        claims.append(_noise_sources(given).claim("noise sources", statement))
    return claims


def _error_weight(given: ObserverDesign) -> Matrix:
    """The transmission error's term in (16)."""
    if given.level:
        bound, sources = given.model.bound, given.noise_entry.shape[1]
        squared_size = (bound.T @ bound).entry() + sources * given.noise_level**2
        return given.omega.inverse() * given.level**2 / (squared_size or 1)
    return identity(len(given.omega)) * given.delta * given.parameters.number("gamma_d") ** 2


def _noise_sources(given: ObserverDesign) -> Decision:
    model, entry = given.model, given.noise_entry * given.noise_level
    covariance = block([[model.Q, model.S], [model.S.T, model.R]])
    deviations = _roots(abs(covariance.diagonal()))
    return negligible(entry @ entry.T - covariance, deviations * deviations.T, _TOLERANCE)


def _roots(column: Matrix) -> Matrix:
    return exact([sqrt_above(value, 8) for value in column.entries()])
