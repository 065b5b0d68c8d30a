"""The node's detector and the remote estimator, with constant gains."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from verify.claims import Claim, Verification
from verify.decisions import (
    Decision,
    all_of,
    at_most,
    holds,
    positive_definite,
    positive_semidefinite,
    vanishes,
)
from verify.exact import Matrix, block, block_diagonal, diagonal, exact, identity, to_float, zeros
from verify.methods.attack_robust.bounds import bound_claims
from verify.methods.attack_robust.inversion import inversion_claims
from verify.methods.attack_robust.structure import (
    Design,
    Filter,
    decoupled,
    fault_rows,
    follows_plant,
    structure_claims,
    without_rounding,
)
from verify.systems import fault_claims, stable

_FADED = Fraction(1, 20)
_TIGHT = Fraction(999, 1000)
"""A bound may be this much looser than it need be. More would cost sensitivity, and is taken for damage."""


def check(design: Design) -> Verification:
    model, parameters = design.model, design.parameters
    detector = design.filter(parameters["detector"], design.n1, design.p1)
    floor = parameters.vector("noise_floor", len(model.C))
    noise = block([[model.Q, model.S], [model.S.T, model.R + diagonal(floor * floor)]])
    P = design.certificates.symmetric("P", design.n1)
    stability = stable(detector.Phi.T, P)
    claims = [
        *structure_claims(design, detector, stability),
        stability.claim("detector stable", "Every eigenvalue of As - L Cs lies inside the unit circle."),
        all_of(_covariance(detector, P, noise), design.as_set("noise_floor", floor)).claim(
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
        assumed.append(
            f"Sensor noise and model error are no more than a noise floor of {sizes} adds to the case's."
        )
    simulated = ["Detection rates and delays, and the false alarms that follow missing readings."]
    if "estimator" not in parameters:
        return Verification(tuple(claims), tuple(assumed), tuple(simulated))
    estimator = _estimator(design, noise)
    return Verification(
        (*claims, *estimator.claims), (*assumed, *estimator.assumed), (*simulated, *estimator.simulated)
    )


def _decreases(Phi: Matrix, P: Matrix, driving: Matrix) -> Decision:
    return positive_definite(P - Phi @ P @ Phi.T - driving).unless(
        "The certificate does not bound the error."
    )


def _covariance(parts: Filter, P: Matrix, noise: Matrix, drift: Matrix | int = 0) -> Decision:
    """P bounds the error's covariance, Sg that of nu, and W whitens it, none with much to spare."""
    n, one = parts.N.shape[1], identity(len(parts.W))
    Sg, white = (
        parts.Cs @ P @ parts.Cs.T + parts.S1 @ noise[n:, n:] @ parts.S1.T,
        parts.W @ parts.Sg @ parts.W.T,
    )
    return all_of(
        _decreases(parts.Phi, P, parts.entry @ noise @ parts.entry.T + drift),
        positive_semidefinite(parts.Sg - Sg).unless("Sg is smaller than the covariance of nu."),
        positive_semidefinite(one - white).unless("W is too large for Sg."),
        positive_definite(parts.W @ Sg @ parts.W.T - one * _TIGHT).unless("W or Sg wastes sensitivity."),
    )


def _ball(value: Fraction) -> arb:
    return arb(fmpq(value.numerator, value.denominator))


def _tail(limit: Fraction, degrees: int, *, gaussian: bool) -> arb:
    """The chance that the squared norm of a whitened residual exceeds the limit: chi-square, or Markov's."""
    if limit <= 0:
        return arb(1)
    return (
        (_ball(limit) / 2).gamma_upper(arb(degrees) / 2, regularized=1)
        if gaussian
        else _ball(degrees / limit)
    )


def _tail_is(tail: arb, low: Fraction, high: Fraction) -> Decision:
    within = bool(tail >= _ball(low)) and bool(tail <= _ball(high))
    return holds(within, "ball arithmetic").unless(f"The probability is {float(tail):.6g}.")


def _false_alarms(design: Design) -> Claim:
    settings, threshold = design.settings, design.parameters.number("threshold")
    tail = _tail(threshold, design.p1, gaussian=settings.text("distribution") == "gaussian")
    if "threshold" in settings:
        decision, rate = design.as_set("threshold", exact(threshold)), min(float(tail) * 1.005, 1.0)
    else:
        asked = settings.number("false_alarm_rate")
        decision, rate = _tail_is(tail, asked * _TIGHT, asked), to_float(asked)
    statement = f"A healthy sample alarms with probability at most {rate:.3g}, whatever the disturbance."
    return decision.claim("false-alarm rate", statement)


def _transients(design: Design, detector: Filter) -> list[Claim]:
    model, parameters, seen = design.model, design.parameters, detector.W @ detector.Cs
    X = design.certificates.symmetric("X", design.n1)
    energy = _decreases(detector.Phi.T, X, seen.T @ seen)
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
            f"After the {recovery} samples without alarms, the error that one missing reading leaves at rest {rest}",
            required=recovery < 10**6,
        ),
    ]


def _faded(Phi: Matrix, X: Matrix, error: Matrix, samples: int) -> Decision:
    if not error.any():
        return holds(True, "there is no such error")
    with ctx.workprec(512):
        step, weight, start = (
            arb_mat(*M.shape, [_ball(entry) for entry in M.entries()]) for M in (Phi, X, error)
        )
        power = step**samples
        left = (weight * power * start * power.transpose()).trace()
        return holds(bool(left <= _ball(_FADED)), "ball arithmetic").unless(f"It adds {float(left):.3g}.")


def _fault_claims(design: Design, detector: Filter) -> list[Claim]:
    model = design.model
    driving = without_rounding(
        detector.entry, block([[design.states, design.outputs]]), block([[model.Bf], [model.Df]])
    )
    direct = without_rounding(detector.S1, design.outputs, model.Df)
    return fault_claims(model.faults, detector.Phi, driving, detector.Cs, direct)


def _estimator(design: Design, noise: Matrix) -> Verification:
    model, use, q = design.model, design.parameters["estimation"], len(design.model.faults)
    as_noise = use.text("disturbance", "decoupled", "noise") == "noise"
    defence = use.text("defence", "gated", "compensated", "none")
    order, residuals = (len(model.A) + q, len(model.C)) if as_noise else (design.n1 + q, design.p1)
    parts = design.filter(design.parameters["estimator"], order, residuals)
    rows, qf = fault_rows(order, q), use.vector("qf", q)
    wiring = [
        follows_plant(design, parts),
        holds(not (rows @ parts.N).any() and not (rows @ parts.G).any()).unless("N or G acts on the faults."),
        vanishes((parts.N, model.Bf), (-parts.G, model.Df), rows.T, (-parts.As, rows.T)),
        vanishes((parts.S1, model.Df), (-parts.Cs, rows.T)),
    ]
    assumed, simulated = [], ["The accuracy of the fault estimate, with and without attacks, and isolation."]
    if as_noise:
        entry = block([[model.Bd], [model.Dd]]) * model.bound.T
        noise = noise + entry @ entry.T / 3
        assumed.append(
            "The fault estimator, unlike the alarm, takes the disturbance for noise within its bound."
        )
    else:
        wiring.append(decoupled(design, parts))
    bounds = Verification(())
    if defence == "compensated":
        bounds, given = bound_claims(design, parts), design.parameters["compensation"]
        alpha, Y = given.number("alpha"), given.symmetric("Y", len(model.C))
        noise = noise + block_diagonal(zeros(*model.A.shape), Y * (alpha / (1 - alpha)))
    elif "compensation" in design.parameters:
        raise design.parameters.malformed("compensation", "belongs to the compensated estimator alone")

    P = design.certificates.symmetric("estimator_P", order)
    covariance = all_of(
        _covariance(parts, P, noise, rows.T @ diagonal(qf) @ rows), design.as_set("fault_variance", qf)
    )
    treated = "with the disturbance as noise" if as_noise else "and ignores the disturbance"
    claims = [
        all_of(*wiring).claim(
            "estimator structure", f"The estimator follows the plant and its faults, {treated}."
        ),
        stable(parts.Phi.T, P).claim(
            "estimator stable",
            "While it accepts the packets the estimator is stable, so the rank condition holds at z = 1 and "
            "constant faults are estimated without bias.",
        ),
        covariance.claim(
            "estimator covariance",
            "For faults that are random walks of variance qf, its whitened residual has a covariance of at most I.",
        ),
        _levels(design, parts, noise),
        *_gate(design, residuals),
        *([] if as_noise else inversion_claims(model)),
    ]
    return replace(
        bounds,
        claims=(*claims, *bounds.claims),
        assumed=(*assumed, *bounds.assumed),
        simulated=tuple(simulated),
    )


def _levels(design: Design, parts: Filter, noise: Matrix) -> Claim:
    q, rate = len(design.model.faults), design.settings.number("false_alarm_rate")
    P = design.certificates.symmetric("healthy_P", len(parts.As))
    decisions = [_decreases(parts.Phi, P, parts.entry @ noise @ parts.entry.T)]
    levels = design.parameters["estimation"].vector("levels", q).entries()
    for level, variance in zip(levels, P.diagonal().entries()[-q:], strict=True):
        limit = level * abs(level) / variance if variance > 0 else Fraction(0)
        tail = _tail(limit, 1, gaussian=design.settings.text("distribution") == "gaussian")
        decisions.append(_tail_is(tail, rate * _TIGHT, rate))
    statement = (
        f"Noise alone takes a fault's estimate over its level with probability at most {float(rate):.3g}."
    )
    return all_of(*decisions).claim("isolation levels", statement)


def _gate(design: Design, residuals: int) -> list[Claim]:
    use = design.parameters["estimation"]
    if use.text("defence") != "gated":
        if "gate" in use:
            raise use.malformed("gate", "belongs to the gated estimator alone")
        return []
    share = 1 - design.settings.number("gate_probability")
    decision = all_of(
        _tail_is(_tail(use.number("gate"), residuals, gaussian=True), share * _TIGHT, share / _TIGHT),
        design.as_set("gate_patience", exact(use.integer("patience"))),
        at_most(1, use.integer("patience")),
    )
    return [
        decision.claim(
            "gate", f"The gate is the chi-square quantile that {float(share):.3g} of samples exceed."
        )
    ]
