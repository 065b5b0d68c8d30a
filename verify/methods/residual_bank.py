"""The residual bank: each residual is stable, and ignores and sees what its structure says.

With e = T x - z, a signal that enters the plant through B and D drives e through T B - L D and
the residual through V D. It is decoupled where both vanish.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from verify.claims import Claim, Verification
from verify.decisions import Decision, all_of, at_most, holds, vanishes
from verify.exact import Matrix, block_diagonal, exact
from verify.methods.envelope import check_envelope
from verify.reading import Model, Part, read_model
from verify.systems import responds, responds_at_zero_frequency, stable

_PLACEMENT = Fraction(1, 10**7)


@dataclass(frozen=True)
class Residual:
    T: Matrix
    F: Matrix
    O: Matrix
    L: Matrix
    V: Matrix
    N: Matrix
    Q: Matrix
    seen: tuple[bool, ...]

    def ignores(self, B: Matrix, D: Matrix) -> Decision:
        return _quietly(vanishes((self.T, B), (-self.L, D)), vanishes((self.V, D)))

    def system(self, B: Matrix, D: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        return self.F, self.T @ B - self.L @ D, self.N, self.V @ D


def _quietly(*decisions: Decision) -> Decision:
    """All of them, without a sentence on each defect that is small enough."""
    decision = all_of(*decisions)
    return replace(decision, detail="") if decision else decision


def check(design: Mapping[str, Any]) -> Verification:
    model, parameters = read_model(design), Part(design)["parameters"]
    settings = Part(design)["case"]["detector"]
    residuals, separate = _read_bank(parameters, model)
    decoupled = _numbers(parameters, "decoupled", 1, len(model.bound))
    certificates = Part(design)["certificates"].parts("residuals")
    if len(certificates) != len(residuals):
        raise Part(design)["certificates"].malformed("residuals", "must have one entry for each residual")
    claims = [
        all_of(separate, _as_asked(residuals, decoupled, settings)).claim(
            "bank layout", "The residuals are separate filters of the stated orders, as the case asks."
        ),
        all_of(*(_ignores_inputs(residual, model) for residual in residuals)).claim(
            "inputs decoupled", "O = T B - L D and Q = V D, but for rounding, which the envelope covers."
        ),
    ]
    if columns := [number - 1 for number in decoupled]:
        claims.append(
            all_of(*(it.ignores(model.Bd[:, columns], model.Dd[:, columns]) for it in residuals)).claim(
                "disturbances decoupled",
                f"No residual responds to disturbance {', '.join(map(str, decoupled))}, but for rounding.",
            )
        )
    for number, (residual, certificate) in enumerate(zip(residuals, certificates, strict=True), 1):
        claims += _residual_claims(f"residual {number}", residual, certificate, model)
    if "poles" in settings:
        poles = exact(np.ravel(settings.content["poles"])).entries()
        claims.append(
            all_of(*(_has_poles(residual.F, poles) for residual in residuals)).claim(
                "poles placed", "Each characteristic polynomial is that of the poles asked for, to 1e-7."
            )
        )
    claims += _fault_claims(residuals, model)
    own = Verification(
        tuple(claims),
        assumed=tuple(_assumptions(Part(design)["case"], bool(decoupled))),
        simulated=("The gaps, the least orders and the minimum amplitudes are computed, not proved.",),
    )
    return own + check_envelope(design, parameters["generator"], parameters["envelope"])


def _numbers(part: Part, key: str, lowest: int, highest: int) -> list[int]:
    numbers = part.content.get(key)
    if not isinstance(numbers, list | tuple) or not all(
        type(number) is int and lowest <= number <= highest for number in numbers
    ):
        raise part.malformed(key, f"must be a list of whole numbers from {lowest} to {highest}")
    return list(numbers)


def _read_bank(parameters: Part, model: Model) -> tuple[list[Residual], Decision]:
    """The residuals, and whether the stacked matrices hold nothing else."""
    n, (p, m), stacked = len(model.A), model.D.shape, parameters["generator"]
    orders = _numbers(parameters, "orders", 0, n)
    if not orders:
        raise parameters.malformed("orders", "is empty")
    if "W" in stacked:
        raise stacked.malformed("W", "must be absent")
    rows, order = len(orders), sum(orders)
    T, F, O, L = (
        stacked.matrix(key, order, size) for key, size in zip("TFOL", (n, order, m, p), strict=True)
    )
    V, N, Q = (stacked.matrix(key, rows, size) for key, size in zip("VNQ", (p, order, m), strict=True))
    structure = parameters.matrix("structure", rows, len(model.faults))
    if not set(structure.entries()) <= {0, 1}:
        raise parameters.malformed("structure", "must consist of 0 and 1")
    blocks = [slice(*ends) for ends in pairwise(accumulate(orders, initial=0))]
    residuals = [
        Residual(
            *(T[z, :], F[z, z], O[z, :], L[z, :], V[i, :], N[i, z], Q[i, :]),
            seen=tuple(map(bool, structure[i, :].entries())),
        )
        for i, z in enumerate(blocks)
    ]
    diagonal = [block_diagonal(*(getattr(residual, key) for residual in residuals)) for key in "FN"]
    return residuals, holds(diagonal == [F, N]).unless("F or N has an entry outside its blocks.")


def _as_asked(residuals: list[Residual], decoupled: list[int], settings: Part) -> Decision:
    structure = [int(seen) for residual in residuals for seen in residual.seen]
    asked = np.ravel(settings.content["structure"]).tolist() if "structure" in settings else structure
    numbers = settings.content["decouple"] if "decouple" in settings else decoupled
    return all_of(
        holds(asked == structure).unless("The structure is not the case's."),
        holds(set(numbers) == set(decoupled)).unless("The decoupled disturbances are not the case's."),
    )


def _ignores_inputs(r: Residual, model: Model) -> Decision:
    return _quietly(vanishes((r.T, model.B), (-r.L, model.D), -r.O), vanishes((r.V, model.D), -r.Q))


def _residual_claims(name: str, residual: Residual, certificate: Part, model: Model) -> Iterator[Claim]:
    P = certificate.symmetric("P", len(residual.F))
    yield stable(residual.F, P).claim(f"{name} stable", "Its poles lie inside the unit circle.")
    decisions = []
    for j, (fault, seen) in enumerate(zip(model.faults, residual.seen, strict=True)):
        entry = (model.Bf[:, j], model.Df[:, j])
        ignores = residual.ignores(*entry)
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
        lasting = (responds_at_zero_frequency(*it.system(model.Bf[:, j], model.Df[:, j])) for it in seeing)
        yield max(lasting, key=lambda it: (bool(it), it.verdict == "undecided"), default=holds(False)).claim(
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


def _assumptions(case: Part, decoupled: bool) -> Iterator[str]:
    yield (
        "The fault that is named is the true one if it is the only fault, and is one of those in the case. "
        "A fault that grows while readings are lost can mislead for as long as the residuals remember it."
    )
    if decoupled and case["plant"].text("time") == "continuous":
        yield "The decoupled disturbances are constant between samples."
