"""The claims of a diagnostic observer. Equation numbers are those of Wu et al. (2022)."""

from collections.abc import Mapping
from typing import Any

from ...claims import Claim, Verification
from ...decisions import all_of, holds, vanishes
from ...exact import identity
from ...luenberger import conditions, symbolic_proof
from ...systems import detectable, fault_claims, stable
from ..deadlines import Deadline
from ..envelope import check_envelope
from ..tolerant import check_relations, rests_on_relations
from .design import ObserverDesign
from .gains import gain_claims, window_threshold
from .optimum import optimum_claims


def check(design: Mapping[str, Any]) -> Verification:
    given = ObserverDesign(design)
    model, running = given.model, given.running
    plant = holds(False).unless("The design is for a plant that is not stable.")
    if given.has_gammas:
        plant = stable(model.A, given.certificates["plant"].storage(len(model.A)))
    is_stable = plant.claim("plant stable", "A Lyapunov function shows that every mode of A is stable.")
    observer = stable(running.F, given.certificates["observer"].storage(len(running.F)))
    claims = (
        *_structure(given),
        *([is_stable] if given.has_gammas or given.windowed else []),
        (plant or detectable(model.A, model.C)).claim("plant detectable", "The pair (A, C) is detectable."),
        observer.claim("observer stable", "A Lyapunov function shows that every mode of F is stable (6)."),
        *fault_claims(model.faults, model.A, model.Bf, model.C, model.Df, "output"),
        *optimum_claims(given),
        *(gain_claims(given, plant, observer) if given.has_gammas else []),
    )
    if rests_on_relations(design):
        return Verification(claims) + check_relations(design)
    if given.windowed:
        return Verification(claims + _nothing_in_time(given.deadline)) + window_threshold(given)
    return Verification(claims) + check_envelope(design, given.running_part, given.parameters["envelope"])


def _nothing_in_time(deadline: Deadline | None) -> tuple[Claim, ...]:
    decision = holds(False).unless("Nothing is certain under the threshold (35). Use the envelope.")
    return tuple(deadline.claim(fault, decision) for fault in range(len(deadline.names))) if deadline else ()


def _structure(given: ObserverDesign) -> list[Claim]:
    observer, settings, (p, n) = given.observer, given.settings, given.model.C.shape
    T, V = observer.T, observer.V
    chosen = {"T": identity(n), "V": identity(p), "L": observer.L}
    chosen |= {key: given.setting(key) for key in chosen if key in settings}
    as_chosen = (
        holds(getattr(observer, key).entries() == wanted.entries(), "exact comparison").unless(
            f"{key} is not the case's."
        )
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
    return claims + ([_post_filter(given)] if "post_filter" in given.parameters else [])


def _post_filter(given: ObserverDesign) -> Claim:
    first, running = given.observer, given.running
    same = all(getattr(first, symbol) == getattr(running, symbol) for symbol in "TVNQW")
    if not same:
        decision = holds(False).unless("The two observers differ in T, V, N, Q or W.")
    else:
        decision = all_of(
            vanishes(first.L, (given.L0, first.V), -running.L),
            *(decision for _, decision in conditions(running, given.model, given.units).values()),
            stable(first.F, given.certificates["unfiltered"].storage(len(first.F))),
        )
    return decision.claim(
        "post-filter",
        "The observer with the given L is stable. What runs is the observer with the gain L + L0 V, "
        "which equals it followed by the post-filter (22).",
    )
