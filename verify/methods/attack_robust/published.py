"""The paper's gain schedule: that it follows the printed recursions, and what those do not show."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...claims import Claim, Verification
from ...decisions import Decision, all_of, at_most, holds, negligible, vanishes
from ...exact import Matrix, block, block_diagonal, exact, identity, to_float, zeros
from ...systems import stable
from .inversion import inversion_claims
from .structure import Design, structure_claims

_TOLERANCE = Fraction(1, 10**7)

Term = tuple[Fraction, Matrix | None, Matrix | None, Matrix]
"""weight (M - K H) X (M - K H)', where None is zero."""


@dataclass(frozen=True)
class _Plant:
    """The blocks of (9) and (10), rounded to floats, and the link's constants."""

    A: Matrix
    C11: Matrix
    C22: Matrix
    Fg: Matrix
    Hg: Matrix
    al: Fraction
    beta: Fraction
    delta: Fraction
    b1: Fraction


def check(design: Design) -> Verification:
    model, parameters, n1, p1 = design.model, design.parameters, design.n1, design.p1
    reference = design.filter(design.certificates["reference"], n1, p1)
    claims = structure_claims(
        design, reference, stable(reference.Phi.T, design.certificates.symmetric("P", n1))
    )
    claims.append(
        holds(not model.Dd.any() and len(model.C) - p1 == len(model.A) - n1).claim(
            "paper's model", "No disturbance enters the outputs directly."
        )
    )
    if all(claim.verdict == "proved" for claim in claims):
        claims += [*_schedule_claims(design, _plant(design)), *inversion_claims(model)]
    assumed = (
        "The paper's bounds are not proved: they leave out the attack's correlation with the measurement, "
        "the hold error in the first subsystem, and any correlation between process and sensor noise.",
        "The gains are computed along the healthy trajectory xh, and the last are kept after the horizon.",
    )
    threshold = to_float(parameters.number("threshold"))
    simulated = (
        f"False alarms at the threshold of {threshold:.4g}, detection, and the estimate's accuracy.",
    )
    return Verification(tuple(claims), assumed, simulated)


def _plant(design: Design) -> _Plant:
    model, T, S, n1, p1 = design.model, design.T, design.S, design.n1, design.p1
    inverse, channel, trigger = T.inverse(), design.case["channel"], design.case["trigger"]
    C = S @ model.C @ inverse
    Fg, Hg = T[n1:] @ block([[model.Bf, model.Bd]]), S[p1:] @ block([[model.Df, model.Dd]])
    A, C11, C22, Fg, Hg = (
        exact(M.floats()) for M in (T @ model.A @ inverse, C[:p1, :n1], C[p1:, n1:], Fg, Hg)
    )
    delta = trigger.number("delta") if trigger.text("kind") == "send-on-delta" else Fraction(0)
    link = (channel.number("attack_probability"), channel.number("attack_bound"), delta)
    return _Plant(A, C11, C22, Fg, Hg, *link, design.parameters.number("b1"))


def _schedule_claims(design: Design, plant: _Plant) -> list[Claim]:
    parameters, n1, (n2, g) = design.parameters, design.n1, plant.Fg.shape
    shapes = {
        "K1": (n1, design.p1),
        "K2": (n2, n2),
        "K3": (g, n2),
        "P1": (n1, n1),
        "P2": (n2, n2),
        "Pf": (g, g),
    }
    stacks = {key: parameters.matrices(key, *shape) for key, shape in shapes.items()}
    steps = len(stacks["K1"])
    for key, stack in stacks.items():
        if not steps or len(stack) != steps + key.startswith("P"):
            raise parameters.malformed(key, "must have one entry for each step")
    tau, rho = parameters.matrix("tau", steps, 15), parameters.matrix("rho", steps, 12)
    if min(tau.min(), rho.min()) <= 0:
        raise parameters.malformed("tau", "and rho must be positive")
    xh, gains, bounds = parameters.matrix("xh", steps, n1 + n2), [], []
    for k in range(steps):
        now = [stacks[key][k] for key in ("P1", "P2", "Pf")]
        recursions = _recursions(design, plant, now, xh[k].T, tau[k].entries(), rho[k].entries())
        for terms, K, P in zip(recursions, ("K1", "K2", "K3"), ("P1", "P2", "Pf"), strict=True):
            gain, bound = _judge(terms, stacks[K][k], stacks[P][k + 1])
            gains.append(gain.unless(f"{K} is wrong at k = {k}."))
            bounds.append(bound.unless(f"{P} is wrong at k = {k + 1}."))
    last = [stacks[key][-1] for key in ("K1", "K2", "K3")]
    return [
        _as_set(design, stacks, tau, rho, xh).claim(
            "settings", "The schedule uses the case's scalars and start."
        ),
        _briefly(bounds).claim(
            "bounds follow the paper", "P1, P2 and Pf obey (19), (35) and (36) at every step."
        ),
        _briefly(gains).claim(
            "gains minimise the bounds", "K1, K2 and K3 minimise the traces of those bounds."
        ),
        *_divergence(design, plant, stacks["Pf"]),
        _last_gains_stable(design, plant, *last),
    ]


def _briefly(decisions: list[Decision]) -> Decision:
    """All of them, with the detail of the closest call alone."""
    failed = [decision for decision in decisions if not decision]
    return failed[0] if failed else min(decisions, key=lambda decision: decision.margin or 0)


def _as_set(
    design: Design, stacks: dict[str, list[Matrix]], tau: Matrix, rho: Matrix, xh: Matrix
) -> Decision:
    parameters, settings = design.parameters, design.settings
    initial = design.setting("initial_bounds", 3) if "initial_bounds" in settings else exact([1, 1, 1])
    threshold = "published_threshold" if "published_threshold" in settings else "threshold"
    decisions = [
        design.as_set("b1", exact(parameters.number("b1"))),
        design.as_set(threshold, exact(parameters.number("threshold"))),
        vanishes((design.T, design.model.x0), -xh[0].T).unless("xh does not start at T x0."),
    ]
    for i, key in enumerate(("P1", "P2", "Pf")):
        decisions.append(vanishes(stacks[key][0], identity(len(stacks[key][0])) * -initial.entry(i)))
    for key, used in (("tau", tau), ("rho", rho)):
        if key in settings and settings.content[key] != "auto":
            same = not (used - design.setting(key, used.shape[1]).T).any()
            decisions.append(holds(same).unless(f"The schedule does not use the case's {key}."))
    return all_of(*decisions)


def _recursions(
    design: Design, plant: _Plant, now: list[Matrix], xh: Matrix, tau: list[Fraction], rho: list[Fraction]
) -> list[list[Term]]:
    """The terms of (19), (35) and (36), with the weights as the paper numbers them."""
    model, n1, p1, (P1, P2, Pf) = design.model, design.n1, design.p1, now
    A, C11, C22, Fg, Hg, al = plant.A, plant.C11, plant.C22, plant.Fg, plant.Hg, plant.al
    T1, T2, S1, S2 = design.T[:n1], design.T[n1:], design.S[:p1], design.S[p1:]
    a1, a2, one = 1 - al, al * (1 - al), Fraction(1)
    t, r = dict(enumerate(tau, 1)), dict(enumerate(rho, 1))
    forged, second = identity(len(model.C)) * plant.beta**2, identity(len(P2))
    X1, X2 = P1 + xh[:n1] @ xh[:n1].T, P2 + xh[n1:] @ xh[n1:].T
    return [
        [
            (1 + t[1] + t[2] * al, A[:n1, :n1], C11 * a1, P1),
            (1 + 1 / t[1] + t[3] * al, A[:n1, n1:], None, P2),
            (al * (1 + 1 / t[2] + 1 / t[3]), None, S1, forged),
            (one, T1, None, model.Q),
            (a1, None, S1, model.R),
            (a2, None, C11, X1),
        ],
        [
            (1 + t[4] + t[5] + t[6] + t[7] * al, A[n1:, n1:], C22 * a1, P2),
            (1 + 1 / t[4] + t[8] + t[9] + t[10] * al, A[n1:, :n1], None, P1),
            (1 + 1 / t[5] + 1 / t[8] + t[11] + t[12] * al, Fg, Hg * a1, Pf),
            (1 + 1 / t[6] + 1 / t[9] + 1 / t[11] + t[13] * al, None, second * plant.delta, second),
            (al * (1 + 1 / t[7] + 1 / t[10] + 1 / t[12] + 1 / t[13]), None, S2, forged),
            (one, T2, None, model.Q),
            (a1, None, S2, model.R),
            (a2 * (1 + 1 / t[14]), None, C22, X2),
            (a2 * (1 + t[14]) * (1 + t[15]), None, Hg, Pf),
        ],
        [
            (1 + r[1] + r[2] * a1 + r[3] * al + r[4], identity(len(Pf)), Hg * a1, Pf),
            (
                1 + 1 / r[1] + r[5] * a1 + r[6] * al + r[7],
                identity(len(Pf)) * plant.b1,
                None,
                identity(len(Pf)),
            ),
            (a1 * (a1 + 1 / r[2] + 1 / r[5] + r[8] * al + r[9]), None, C22, P2),
            (al * (1 + 1 / r[3] + 1 / r[6] + a1 / r[8] + r[10]), None, S2, forged),
            (1 + 1 / r[4] + 1 / r[7] + a1 / r[9] + al / r[10], None, second * plant.delta, second),
            (a1, None, S2, model.R),
            (a2 * (1 + r[11]), None, C22, X2),
            (a2 * (1 + 1 / r[11]) * (1 + r[12]), None, Hg, Pf),
        ],
    ]


def _judge(terms: list[Term], K: Matrix, P: Matrix) -> tuple[Decision, Decision]:
    """Whether K makes the gradient of the trace vanish, and whether P is the sum of the terms."""
    states, outputs = K.shape
    joint, sizes = zeros(states + outputs, states + outputs), np.zeros((states + outputs, 1))
    for weight, M, H, X in terms:
        if weight and X.any():
            stacked = block(
                [[zeros(states, len(X)) if M is None else M], [zeros(outputs, len(X)) if H is None else H]]
            )
            joint = joint + stacked @ X @ stacked.T * to_float(weight)
            with np.errstate(over="ignore", invalid="ignore"):
                sizes += abs(stacked.floats()) @ np.sqrt(abs(X.diagonal().floats() * to_float(weight)))
    # The tolerance is relative to the terms before they cancel, and to the largest of their kind.
    for part in (sizes[:states], sizes[states:]):
        part += 1e-4 * part.max(initial=0)
    into_error, size = block([[identity(states), -K]]), exact(np.nan_to_num(sizes, posinf=0))
    reach, product = abs(into_error) @ size, into_error @ joint
    return (
        negligible(abs(product[:, states:]), reach @ size[states:].T, _TOLERANCE),
        negligible(abs(product @ into_error.T - P), reach @ reach.T, _TOLERANCE),
    )


def _divergence(design: Design, plant: _Plant, Pf: list[Matrix]) -> list[Claim]:
    if not len(design.model.bound):
        return []
    entries = exact([P.entry(-1, -1) for P in Pf])
    if not at_most(entries[:-1] + plant.b1**2 * (1 - _TOLERANCE), entries[1:]):
        return []
    decision = holds(False, "exact comparison").unless(
        "They diverge: no output measures the disturbance's entry of Pf, which gains at least b1^2 a step "
        f"whatever the scalars, and is {to_float(entries.entry(-1)):.2g} at k = {len(Pf) - 1}."
    )
    return [decision.claim("bounds converge", "The estimator's bounds stay finite.", required=False)]


def _last_gains_stable(design: Design, plant: _Plant, K1: Matrix, K2: Matrix, K3: Matrix) -> Claim:
    """On the states and on the faults that the second outputs see; the other estimates never move."""
    seen = np.flatnonzero((plant.Hg.numerators != 0).any(axis=0))
    Fg, Hg, n = plant.Fg[:, seen], plant.Hg[:, seen], len(plant.A)
    A = block(
        [[plant.A, block([[zeros(design.n1, len(seen))], [Fg]])], [zeros(len(seen), n), identity(len(seen))]]
    )
    K, C = block_diagonal(K1, block([[K2], [K3[seen]]])), block_diagonal(plant.C11, block([[plant.C22, Hg]]))
    statement = "The estimator is stable under the last gains, which are kept after the horizon."
    return stable(A - K @ C * (1 - plant.al)).claim("last gains stable", statement, required=False)
