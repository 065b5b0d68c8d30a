"""The recommended variant, beginning with the node's detector."""

from fractions import Fraction

import numpy as np
from flint import arb_mat, ctx

from ...claims import Claim, Verification
from ...decisions import Decision, all_of, holds
from ...exact import Matrix, block, diagonal, exact, identity, to_float
from ...systems import fault_claims, stable
from ..filter_model import noise_stated
from .covariances import (
    TIGHT,
    ball,
    covariance_holds,
    decreases,
    tail_is,
    tail_of,
)
from .estimator import check_estimator
from .structure import Design, Filter, structure_claims, without_rounding

_FADED = Fraction(1, 20)


def check(design: Design) -> Verification:
    model, parameters = design.model, design.parameters
    detector = design.filter(parameters["node"], design.n1, design.p1)
    floor = parameters.vector("noise_floor", len(model.C))
    noise = block([[model.Q, model.S], [model.S.T, model.R + diagonal(floor * floor)]])
    P = design.certificates.symmetric("P", design.n1)
    stability = stable(detector.Phi.T, P)
    claims = [
        *structure_claims(design, detector, stability),
        stability.claim("detector stable", "Every eigenvalue of As - L Cs lies inside the unit circle."),
        all_of(covariance_holds(detector, P, noise), design.as_set("noise_floor", floor)).claim(
            "residual covariance", "Without a fault, the covariance of the whitened residual is at most I."
        ),
        _false_alarms(design),
        *_transients(design, detector),
        *_fault_claims(design, detector),
    ]
    gaussian = design.settings.text("distribution", "gaussian", "any") == "gaussian"
    assumed = [
        f"The noise is white{' and Gaussian' if gaussian else ''}, with at most the case's covariance.",
        "The plant starts at x0, within x0_bound and P0.",
        "The node reads the true measurement, and its alarm flag cannot be forged.",
    ]
    if floor.any():
        sizes = ", ".join(f"{size:.2g}" for size in floor.floats().ravel())
        assumed.append(f"Unstated sensor noise and model error are within standard deviations of {sizes}.")
        claims.append(noise_stated(floor, given="noise_floor" in design.settings))
    simulated = ("Detection rates and delays, and the false alarms that follow missing readings.",)
    on_node = Verification(tuple(claims), tuple(assumed), simulated)
    return on_node + check_estimator(design, noise) if "estimator" in parameters else on_node


def _false_alarms(design: Design) -> Claim:
    settings, threshold = design.settings, design.parameters.number("threshold")
    tail = tail_of(threshold, design.p1, gaussian=settings.text("distribution") == "gaussian")
    if "threshold" in settings:
        decision, rate = design.as_set("threshold", exact(threshold)), min(float(tail) * 1.005, 1.0)
    else:
        asked = settings.number("false_alarm_rate")
        decision, rate = tail_is(tail, asked * TIGHT, asked), to_float(asked)
    statement = f"A healthy sample fails the test with probability at most {rate:.3g}, for any disturbance."
    return decision.claim("false-alarm rate", statement)


def _transients(design: Design, detector: Filter) -> list[Claim]:
    model, parameters, seen = design.model, design.parameters, detector.W @ detector.Cs
    X = design.certificates.symmetric("X", design.n1)
    energy = decreases(detector.Phi.T, X, seen.T @ seen)
    startup, recovery = parameters.integer("startup", 0, 10**6), parameters.integer("recovery", 1, 10**6)

    uncertain = sum(entry != 0 for entry in model.x0_bound.entries())
    initial = detector.N @ (model.P0 + diagonal(model.x0_bound * model.x0_bound) * uncertain) @ detector.N.T
    moved = block([[model.C @ model.Bd * model.bound.T, model.Dd * model.bound.T * 2]])
    change = moved @ moved.T + model.C @ model.Q @ model.C.T + model.R * 2
    # A filter that would run away uncorrected is corrected with the stale reading.
    coasts = np.abs(np.linalg.eigvals(detector.As.floats())).max(initial=0) <= 1 + 1e-6
    stale = detector.G if coasts else detector.E
    gap = detector.L @ detector.Sg @ detector.L.T + stale @ change @ stale.T

    started = all_of(
        energy, _faded(detector.Phi, X, initial, startup), design.as_set("startup", exact(startup))
    )
    rest = f"adds at most {float(_FADED)} to the mean statistic, summed over all later samples."
    return [
        started.claim(
            "start-up",
            f"After the {startup} samples without alarms, an initial error within x0_bound and P0 {rest}",
            required="startup" not in design.settings,
        ),
        all_of(energy, _faded(detector.Phi, X, gap, recovery - 1)).claim(
            "recovery",
            f"After {recovery} samples without alarms, one missing reading under a steady input {rest}",
            required=recovery < 10**6,
        ),
    ]


def _faded(Phi: Matrix, X: Matrix, error: Matrix, samples: int) -> Decision:
    if not error.any():
        return holds(True, "there is no such error")
    with ctx.workprec(512):
        step, weight, start = (
            arb_mat(*M.shape, [ball(entry) for entry in M.entries()]) for M in (Phi, X, error)
        )
        power = step**samples
        left = (weight * power * start * power.transpose()).trace()
        return holds(bool(left <= ball(_FADED)), "ball arithmetic").unless(f"It adds {float(left):.3g}.")


def _fault_claims(design: Design, detector: Filter) -> list[Claim]:
    model = design.model
    driving = without_rounding(
        detector.entry, block([[design.states, design.outputs]]), block([[model.Bf], [model.Df]])
    )
    direct = without_rounding(detector.S1, design.outputs, model.Df)
    claims = fault_claims(model.faults, detector.Phi, driving, detector.Cs, direct)
    estimated = "estimation" in design.parameters
    treatment = design.parameters["estimation"].text("disturbance") if estimated else "none"
    if treatment == "decoupled" or design.settings.text("estimator") != "auto":
        return claims
    shifted = identity(design.n1) - detector.Phi
    if shifted.rank() < design.n1:
        return claims
    gain = detector.Cs @ shifted.solve(driving) + direct
    return [*claims, _not_estimable(model.faults, gain, estimated=estimated)]


def _not_estimable(names: tuple[str, ...], gain: Matrix, *, estimated: bool) -> Claim:
    """Tells why the design has no decoupled estimator, from the faults' steady gains to the residual."""
    others = ([j for j in range(len(names)) if j != i] for i in range(len(names)))
    lost = [name for name, rest in zip(names, others, strict=True) if gain[:, rest].rank() == gain.rank()]
    culprit = f"{'each of ' * (len(lost) > 1)}{', '.join(lost)} looks" if lost else "some fault looks almost"
    outcome = "the estimate depends on the disturbance" if estimated else "no fault is estimated"
    detail = (
        f"When constant, {culprit} like health, a disturbance or another fault, so {outcome}. "
        "A further sensor, or fewer faults, would help."
    )
    decision = Decision("refuted" if lost else "undecided", "exact rank at z = 1", detail=detail)
    return decision.claim(
        "faults estimable", "Each fault can be estimated whatever the disturbance.", required=False
    )
