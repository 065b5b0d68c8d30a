"""The residual bank: each residual is stable, and ignores and sees what its structure says.

With e = T x - z, a signal that enters the plant through B and D drives e through T B - L D and
the residual through V D. It is decoupled where both vanish, provided that the state does not drive e.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from ...claims import Claim, Verification
from ...decisions import Decision, all_of, at_most, holds, negligible, vanishes
from ...exact import Matrix, block, block_diagonal, exact
from ...reading import Model
from ...systems import responds, responds_at_zero_frequency, stable
from ..envelope import check_envelope
from ..tolerant import check_relations, rests_on_relations
from .design import BankDesign, Residual
from .gaps import gap_claims

_PLACEMENT, _TRACKING = Fraction(1, 10**7), Fraction(1, 10**6)


def check(design: Mapping[str, Any]) -> Verification:
    if rests_on_relations(design):
        return check_relations(design)
    bank = BankDesign(design)
    claims = [_layout(bank), *_decoupling_claims(bank)]
    for number, (residual, P) in enumerate(zip(bank.residuals, bank.storages, strict=True), 1):
        claims += _residual_claims(f"residual {number}", residual, P, bank.model)
    if "poles" in bank.settings:
        poles = exact(np.ravel(bank.settings.content["poles"])).entries()
        claims.append(
            all_of(*(_has_poles(residual.F, poles) for residual in bank.residuals)).claim(
                "poles placed", "Each characteristic polynomial is that of the poles asked for, to 1e-7."
            )
        )
    own = Verification(
        (*claims, *_fault_claims(bank.residuals, bank.model), *gap_claims(bank)),
        assumed=tuple(_assumptions(bank)),
        simulated=("The gaps, the least orders and the minimum amplitudes are computed, not proved.",),
    )
    decoupled = [number - 1 for number in bank.decoupled]
    return own + check_envelope(design, bank.parameters["generator"], bank.parameters["envelope"], decoupled)


def _layout(bank: BankDesign) -> Claim:
    residuals, settings = bank.residuals, bank.settings
    diagonal = [block_diagonal(*(getattr(residual, key) for residual in residuals)) for key in "FN"]
    structure = [int(seen) for residual in residuals for seen in residual.seen]
    asked = np.ravel(settings.content["structure"]).tolist() if "structure" in settings else structure
    numbers = settings.content["decouple"] if "decouple" in settings else bank.decoupled
    return all_of(
        holds(diagonal == [bank.stacked.F, bank.stacked.N]).unless("F or N has an entry outside its blocks."),
        holds(asked == structure).unless("The structure is not the case's."),
        holds(set(numbers) == set(bank.decoupled)).unless("The decoupled disturbances are not the case's."),
    ).claim("bank layout", "The residuals are separate filters of the stated orders, as the case asks.")


def _decoupling_claims(bank: BankDesign) -> Iterator[Claim]:
    model, g = bank.model, bank.stacked
    yield _state_claim(bank)
    yield _quietly(vanishes((g.T, model.B), (-g.L, model.D), -g.O), vanishes((g.V, model.D), -g.Q)).claim(
        "inputs decoupled", "O = T B - L D and Q = V D, but for rounding, which the envelope covers."
    )
    if columns := [number - 1 for number in bank.decoupled]:
        yield all_of(
            *(_ignores(it, model.Bd[:, columns], model.Dd[:, columns]) for it in bank.residuals)
        ).claim(
            "disturbances decoupled",
            f"No residual responds to disturbance {', '.join(map(str, bank.decoupled))}, but for rounding.",
        )


def _state_claim(bank: BankDesign) -> Claim:
    """Older files give no units. Without them a sound design may fail, so there the claim only informs."""
    model, given = bank.model, "state_units" in bank.certificates
    units = bank.certificates.vector("state_units", len(model.A)) if given else exact([1] * len(model.A))
    if units.min() <= 0:
        raise bank.certificates.malformed("state_units", "must be positive")
    plant = block([[model.A], [model.C]])
    # Even where A is zero, F has the rounding of A - I.
    sizes = block([[abs(model.A) @ units + units], [abs(model.C) @ units]])

    def tracks(r: Residual) -> Decision:
        on_plant, on_state = block([[r.T, -r.L], [0, r.V]]), block([[r.F], [r.N]])
        terms = abs(on_plant) @ sizes + abs(on_state) @ (abs(r.T) @ units)
        return negligible(abs(on_plant @ plant - on_state @ r.T) @ units, terms, _TRACKING)

    return _quietly(*map(tracks, bank.residuals)).claim(
        "state decoupled",
        "T A - F T = L C and V C = N T, to 1e-6 of each row's terms. The envelope covers the rest.",
        required=given,
    )


def _ignores(r: Residual, B: Matrix, D: Matrix) -> Decision:
    return _quietly(vanishes((r.T, B), (-r.L, D)), vanishes((r.V, D)))


def _quietly(*decisions: Decision) -> Decision:
    """All of them, without a sentence on each defect that is small enough."""
    decision = all_of(*decisions)
    return replace(decision, detail="") if decision else decision


def _residual_claims(name: str, residual: Residual, P: Matrix, model: Model) -> Iterator[Claim]:
    yield stable(residual.F, P).claim(f"{name} stable", "Its poles lie inside the unit circle.")
    decisions = []
    for j, (fault, seen) in enumerate(zip(model.faults, residual.seen, strict=True)):
        entry = (model.Bf[:, j], model.Df[:, j])
        ignores = _ignores(residual, *entry)
        if seen:
            sees = all_of(holds(not ignores), responds(*residual.system(*entry)))
            decisions.append(sees.unless(f"It does not respond to {fault}."))
        else:
            decisions.append(ignores.unless(f"It responds to {fault}."))
    seen_names = ", ".join(fault for fault, seen in zip(model.faults, residual.seen, strict=True) if seen)
    yield all_of(*decisions).claim(
        f"{name} structure", f"It responds to {seen_names} and, but for rounding, to no other fault."
    )


def _has_poles(F: Matrix, poles: list[Fraction]) -> Decision:
    if not len(F):
        return holds(True)
    wanted = fmpq_poly([1])
    for pole in (poles + poles[-1:] * len(F))[: len(F)]:
        wanted *= fmpq_poly([-fmpq(*pole.as_integer_ratio()), 1])
    errors = [
        abs(Fraction(int(have), F.denominator ** (len(F) - power)) - Fraction(int(want.p), int(want.q)))
        for power, (have, want) in enumerate(
            zip(F.integers().charpoly().coeffs(), wanted.coeffs(), strict=True)
        )
    ]
    return at_most(max(errors), _PLACEMENT)


def _fault_claims(residuals: list[Residual], model: Model) -> Iterator[Claim]:
    for j, name in enumerate(model.faults):
        seeing = [residual for residual in residuals if residual.seen[j]]
        yield holds(bool(seeing)).claim(f"fault {name} detectable", f"Some residual responds to {name}.")
        yield _lasts(seeing, model.Bf[:, j], model.Df[:, j]).claim(
            f"fault {name} detectable at zero frequency",
            f"A constant {name} leaves a lasting trace in some residual.",
            required=False,
        )
        alike = [other for k, other in enumerate(model.faults) if k != j and all(it.seen[k] for it in seeing)]
        if len(model.faults) > 1:
            yield (
                holds(not alike)
                .unless(f"It cannot be told from {', '.join(alike)}.")
                .claim(
                    f"fault {name} isolable",
                    f"Each other fault is ignored by a residual that responds to {name}.",
                    required=False,
                )
            )


def _lasts(residuals: list[Residual], B: Matrix, D: Matrix) -> Decision:
    """Proved by the first residual that shows it, and refuted only if all are."""
    best = holds(False)
    for residual in residuals:
        if decision := responds_at_zero_frequency(*residual.system(B, D)):
            return decision
        best = best if best.verdict == "undecided" else decision
    return best


def _assumptions(bank: BankDesign) -> Iterator[str]:
    yield (
        "The fault that is named is the true one if it is the only fault, and is one of those in the case. "
        "A fault that grows while readings are lost can mislead for as long as the residuals remember it."
    )
    if bank.decoupled and bank.case["plant"].text("time") == "continuous":
        yield (
            "A decoupled disturbance may exceed its bound only by a part that is constant between samples. "
            "What moves within a sample leaks into the residuals."
        )
