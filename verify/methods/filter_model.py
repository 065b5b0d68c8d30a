"""The model that a stochastic method's filter runs on, and what it lets the filter see."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, islice
from typing import Any

from ..claims import Claim, Verification
from ..decisions import (
    ROUNDING,
    Decision,
    all_of,
    at_most,
    holds,
    negligible,
    positive_definite,
    positive_semidefinite,
)
from ..exact import Matrix, block, block_diagonal, diagonal, exact, identity, sqrt_above, to_float, zeros
from ..reading import Model, Part
from ..systems import detectable, fault_claims
from .real_plants import hold_assumption, tolerances_simulated
from .start import check_start

_LEAST_SINE = Fraction(1, 10**6)


@dataclass(frozen=True)
class Noise:
    """The covariances, with each disturbance's bound and `x0_bound` as a deviation, and R's floor."""

    Q: Matrix
    R: Matrix
    S: Matrix
    P0: Matrix


def noise_of(model: Model, parameters: Part) -> Noise:
    Bd, Dd = model.Bd * model.bound.T, model.Dd * model.bound.T
    R = model.R + Dd @ Dd.T + diagonal(parameters.vector("floor", len(model.C)))
    moving = diagonal(abs(parameters.vector("moving", len(model.A)))) if "moving" in parameters else 0
    return Noise(
        model.Q + Bd @ Bd.T + moving,
        R,
        model.S + Bd @ Dd.T,
        model.P0 + diagonal(model.x0_bound * model.x0_bound),
    )


def check_filter(
    design: Mapping[str, Any], model: Model, working: list[int], *, correlations: bool = True
) -> Verification:
    """`working` lists the outputs whose readings can change."""
    parameters = Part(design)["parameters"]
    noise, C = noise_of(model, parameters), model.C[working, :]
    claims = [
        _same_plant(parameters, model, noise, correlations).claim(
            "filter models the plant",
            "The filter's matrices, noise and start are the plant's, with correlated noise kept as a state.",
        ),
        _covariances(parameters, noise).claim(
            "covariances valid",
            "R is positive definite, and Q and P0 are semidefinite to within rounding of their diagonals.",
        ),
        _detectable(Part(design)["certificates"], model, working).claim(
            "plant detectable", "Every mode that the outputs do not show is stable."
        ),
    ]
    visible = fault_claims(model.faults, model.A, model.Bf, C, model.Df[working, :], "output")
    assumed = noise_assumptions(model, Part(design)["case"], parameters.vector("floor"))
    if not correlations and (noise.S.any() or diagonal(noise.R.diagonal()) != noise.R):
        assumed += ("The noise's correlations, which the published filter leaves out, do no harm.",)
    settings, variances = Part(design)["case"]["detector"], step_variance(parameters).floats()
    seen = (model.C.floats() / abs(variances) ** 0.5)[working]
    found = Verification((*claims, *visible), assumed) + tolerances_simulated(Part(design))
    return found + check_start(parameters, settings, model.A, seen)


def step_variance(parameters: Part) -> Matrix:
    """What one step's noise adds to each output."""
    C = parameters.matrix("C")
    return ((C @ parameters.matrix("Q")) * C).sum(axis=1) + parameters.vector("r")


def _same_plant(parameters: Part, model: Model, noise: Noise, correlations: bool) -> Decision:
    (p, n), variances = model.C.shape, noise.R.diagonal()
    extra = p if len(parameters.matrix("A")) > n else 0
    size, J = n + extra, parameters.matrix("A", n + extra, n + extra)[:n, n:]

    def padded(matrix: Matrix) -> Matrix:
        return block([[matrix], [zeros(extra, matrix.shape[1])]])

    def matrix(key: str) -> Matrix:
        return parameters.vector(key) if key == "x0" else parameters.matrix(key)

    copies = {
        "A": padded(block([[model.A, J]])),
        "C": block([[model.C, identity(p)[:, :extra]]]),
        **{key: padded(getattr(model, key)) for key in ("B", "Bf", "x0")},
        **{key: getattr(model, key) for key in ("D", "Df")},
    }
    decisions = [
        holds(matrix(key) == value).unless(f"{key} differs from the plant's.")
        for key, value in copies.items()
    ]
    carried, sigma = noise.R[:extra, :extra], parameters.vector("sigma", p)
    Q, R = deviations(noise.Q), deviations(noise.R)
    rounded = {
        "Q": (
            parameters.symmetric("Q", size) + block_diagonal(J @ noise.S[:, :extra].T, 0 * carried),
            block_diagonal(noise.Q, carried),
        ),
        "P0": (parameters.symmetric("P0", size), block_diagonal(noise.P0, carried)),
        "r": (diagonal(parameters.vector("r", p)), diagonal(variances * (not extra))),
        "sigma": (diagonal(sigma * abs(sigma)), diagonal(variances)),
    }
    for key, (found, wanted) in rounded.items():
        scale = deviations(wanted)
        decisions.append(
            negligible(found - wanted, scale @ scale.T).unless(f"{key} differs from the plant's.")
        )
    if extra:
        defect = negligible(J @ noise.R - noise.S, Q @ R.T + abs(J) @ abs(noise.R))
        decisions.append(defect.unless("A does not pass the measurement noise on as S says."))
    elif correlations:
        # Terms of opposite signs can cancel in floats and not exactly.
        left_out = [negligible(noise.S, Q @ R.T), negligible(noise.R - diagonal(variances), R @ R.T)]
        decisions.append(all_of(*left_out).unless("The filter leaves out the noise's correlations."))
    return all_of(*decisions)


def deviations(covariance: Matrix) -> Matrix:
    """Upper bounds on the square roots of the diagonal."""
    return exact([sqrt_above(abs(value), 16) for value in covariance.diagonal().entries()])


def nearly_semidefinite(M: Matrix) -> Decision:
    return positive_semidefinite(M + diagonal(M.diagonal()) * ROUNDING)


def _covariances(parameters: Part, noise: Noise) -> Decision:
    decisions = [
        at_most(0, parameters.vector("floor")).unless("The floor under R is negative."),
        positive_definite(noise.R).unless("R is not positive definite."),
    ]
    for key in ("Q", "P0"):
        decisions.append(
            nearly_semidefinite(parameters.matrix(key)).unless(f"{key} is not positive semidefinite.")
        )
    return all_of(*decisions)


def _detectable(certificates: Part, model: Model, working: list[int]) -> Decision:
    (p, n), C = model.C.shape, model.C[working, :]
    if "detectability" in certificates:
        given = certificates["detectability"]
        if decision := detectable(model.A, C, given.storage(n), given.matrix("L", n, p)[:, working]):
            return decision
    return detectable(model.A, C)


def noise_assumptions(model: Model, case: Part, floor: Matrix) -> tuple[str, ...]:
    most, why = floor.max(), "R is singular, so"
    if "tolerances" in case:
        why = "For its tolerances, or as R is singular,"
    elif model.bound.any() and case["detector"].text("method") == "imm":
        why = "For the scenarios' disturbances, or as R is singular,"
    statements = {
        "The noise is white and Gaussian with the stated covariances, and the inputs are known.": True,
        "Each disturbance is treated as white Gaussian noise with its bound as the standard deviation. "
        "One that stays on one side can look like a fault.": model.bound.any(),
        f"{why} the filter adds a variance of up to {to_float(most):.3g} to R.": most > 0,
    }
    return (*(statement for statement, applies in statements.items() if applies), *hold_assumption(case))


def noise_stated(floor: Matrix, *, given: bool = False) -> Claim:
    """Warns of a threshold that rests on these standard deviations, unless the case has given them."""
    sizes = ", ".join(f"{size:.2g}" for size in floor.floats().ravel())
    decision = holds(given).unless(
        f"It rests on a noise floor of {sizes}. Put the sensors' noise and the model's error in [noise]."
    )
    return decision.claim("noise stated", "The threshold rests on the case's noise.", required=False)


def step_responses(A: Matrix, Bf: Matrix, C: Matrix, Df: Matrix) -> Iterator[Matrix]:
    """Outputs x faults, from the step at which each fault becomes 1."""
    x = 0 * Bf
    while True:
        yield C @ x + Df
        x = A @ x + Bf


def distinguishable(model: Model, sigma: Matrix) -> Decision:
    """Compare the angles between the step responses, each output in units of its noise.

    Two responses that are in proportion for n + 1 steps always are.
    """
    weights = exact([1 / to_float(value) for value in sigma.entries()])
    alike = set(combinations(range(len(model.faults)), 2))
    gram = zeros(len(model.faults), len(model.faults))
    for response in islice(step_responses(model.A, model.Bf, model.C, model.Df), len(model.A) + 1):
        if not alike:
            break
        gram += (response * weights).T @ (response * weights)
        alike = {
            (i, j)
            for i, j in alike
            if gram.entry(i, j) ** 2 >= (1 - _LEAST_SINE**2) * gram.entry(i, i) * gram.entry(j, j)
        }
    pairs = "; ".join(f"{model.faults[i]} and {model.faults[j]}" for i, j in sorted(alike))
    return holds(not alike, "exact step responses").unless(f"These cannot be told apart: {pairs}.")
