"""The remote fault estimator of the recommended variant."""

from fractions import Fraction

from ...claims import Claim, Verification
from ...decisions import all_of, at_most, holds, vanishes
from ...exact import Matrix, block, block_diagonal, diagonal, exact, zeros
from ...systems import stable
from .bounds import bound_claims
from .covariances import TIGHT, covariance_holds, decreases, tail_is, tail_of
from .inversion import inversion_claims
from .structure import Design, Filter, decoupled, fault_rows, follows_plant


def check_estimator(design: Design, noise: Matrix) -> Verification:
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
        covariance_holds(parts, P, noise, rows.T @ diagonal(qf) @ rows), design.as_set("fault_variance", qf)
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
            "If the faults are random walks of variance qf, its whitened residual has covariance at most I.",
        ),
        _levels(design, parts, noise),
        *_gate(design, residuals),
        *([] if as_noise else inversion_claims(model)),
    ]
    return Verification(tuple(claims), tuple(assumed), tuple(simulated)) + bounds


def _levels(design: Design, parts: Filter, noise: Matrix) -> Claim:
    q, rate = len(design.model.faults), design.settings.number("false_alarm_rate")
    P = design.certificates.symmetric("healthy_P", len(parts.As))
    decisions = [decreases(parts.Phi, P, parts.entry @ noise @ parts.entry.T)]
    levels = design.parameters["estimation"].vector("levels", q).entries()
    for level, variance in zip(levels, P.diagonal().entries()[-q:], strict=True):
        limit = level * abs(level) / variance if variance > 0 else Fraction(0)
        tail = tail_of(limit, 1, gaussian=design.settings.text("distribution") == "gaussian")
        decisions.append(tail_is(tail, rate * TIGHT, rate))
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
        tail_is(tail_of(use.number("gate"), residuals, gaussian=True), share * TIGHT, share / TIGHT),
        design.as_set("gate_patience", exact(use.integer("patience"))),
        at_most(1, use.integer("patience")),
    )
    return [
        decision.claim(
            "gate", f"The gate is the chi-square quantile that {float(share):.3g} of samples exceed."
        )
    ]
