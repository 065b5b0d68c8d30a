"""The claims of a diagnostic observer. Equation numbers are those of Wu et al. (2022)."""

from collections.abc import Mapping
from typing import Any

from verify.claims import Claim, Verification
from verify.decisions import all_of, holds, vanishes
from verify.exact import block, identity, zeros
from verify.luenberger import Observer, conditions, symbolic_proof
from verify.methods.envelope import check_envelope
from verify.methods.observer_design import ObserverDesign
from verify.methods.observer_gains import gain_claims, window_threshold
from verify.methods.observer_optimum import optimum_claims
from verify.systems import detectable, fault_claims, stable


def check(design: Mapping[str, Any]) -> Verification:
    given = ObserverDesign(design)
    model, running = given.model, given.running
    plant = stable(model.A, given.certificates.symmetric("plant", len(model.A)))
    observer = stable(running.F, given.certificates.symmetric("observer", len(running.F)))
    claims = (
        *_structure(given),
        plant.claim("plant stable", "A Lyapunov function shows that every mode of A is stable."),
        (plant or detectable(model.A, model.C)).claim("plant detectable", "The pair (A, C) is detectable."),
        observer.claim("observer stable", "A Lyapunov function shows that every mode of F is stable (6)."),
        *fault_claims(model.faults, model.A, model.Bf, model.C, model.Df, "output"),
        *optimum_claims(given),
        *gain_claims(given, plant, observer),
    )
    if given.windowed:
        return Verification(claims) + window_threshold(given)
    return Verification(claims) + check_envelope(design, given.running_part, given.parameters["envelope"])


def _structure(given: ObserverDesign) -> list[Claim]:
    observer, settings, (p, n) = given.observer, given.settings, given.model.C.shape
    T, V = observer.T, observer.V
    chosen = {"T": identity(n), "V": identity(p), "L": observer.L}
    chosen |= {key: given.setting(key) for key in chosen if key in settings}
    as_chosen = (
        holds(getattr(observer, key).entries() == wanted.entries()).unless(f"{key} is not the case's.")
        for key, wanted in chosen.items()
    )
    ranks = holds(T.rank() == n and V.rank() == p, "exact rank").unless("T or V has lost rank.")
    claims = [
        all_of(ranks, *as_chosen).claim(
            "T and V admissible", "T has full column rank, V is invertible, and both are as the case asks."
        ),
        symbolic_proof().claim(
            "Luenberger identities",
            "For matrices of any size, Algorithm 1 meets (7) and (8), and the residual follows (10).",
        ),
        *(
            decision.claim(f"Luenberger condition on {symbol}", f"{equation}, but for rounding.")
            for symbol, (equation, decision) in conditions(observer, given.model, given.units).items()
        ),
    ]
    return claims + ([_cascade(given)] if "post_filter" in given.parameters else [])


def _cascade(given: ObserverDesign) -> Claim:
    first, running, L0 = given.observer, given.running, given.L0
    s, n = first.T.shape
    if len(running.T) != 2 * s:
        raise given.running_part.malformed("T", f"must have {2 * s} rows")
    copied = Observer(
        T=block([[first.T], [zeros(s, n)]]),
        F=block([[first.F, zeros(s, s)], [running.F[s:, :s], running.F[s:, s:]]]),
        O=block([[first.O], [running.O[s:]]]),
        L=block([[first.L], [running.L[s:]]]),
        V=first.V,
        N=block([[first.N, first.N]]),
        Q=first.Q,
        W=first.W,
    )
    return all_of(
        holds(running == copied).unless("The cascade does not contain the observer."),
        vanishes(running.F[s:, :s], (L0, first.N)),
        vanishes(running.F[s:, s:], (L0, first.N), -first.F),
        vanishes(running.O[s:], (L0, first.Q)),
        vanishes(running.L[s:], (-L0, first.V)),
    ).claim("post-filter", "What runs is the observer followed by the post-filter (22), but for rounding.")
