"""A healthy residual never leaves its envelope. With e = T x - z and ey = ybar - y,

    e+ = F e + (T Bd - L Dd) d - L ey + (T A - F T - L C) x + (T B - O - L D) u
    r  = N e + V Dd d + V ey + (V C - N T) x + (V D - Q) u

so r is a sum of convolutions with N F^j. Each claim holds one of them under its own term of

    level + initial decay^k + early + taps * eb + geometric total + tail peak + rounding size.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from flint import arb

from ...claims import Claim, Verification
from ...decisions import Decision, all_of, holds
from ...reading import Part, read_model
from ..deadlines import Deadline
from ..ranges import covers_case, covers_drive
from ..start import starts_anywhere
from .detection import Detection
from .fallback import Fallback
from .moving import moves_between_samples
from .parity import relation_bounds
from .reading import (
    Envelope,
    Generator,
    Plant,
    Start,
    read_envelope,
    read_generator,
    read_plant,
)
from .signals import PRECISION, Signals, Trigger, reach
from .start import Opening
from .sums import (
    INFLATION,
    METHOD,
    RUNTIME_UNDERFLOW,
    UNIT,
    Ball,
    Energy,
    Floats,
    Response,
    Unbounded,
    ball,
    below,
    blocks,
    lengths,
)

_RATES = (
    "envelope rates",
    "The residual forgets faster than the envelope's decay, and A - K C faster than its memory.",
)
_FORGOTTEN = 1.01e-9


def check_envelope(
    design: Mapping[str, Any], generator: Part, envelope: Part, decoupled: Sequence[int] = ()
) -> Verification:
    """The claims on a generator's envelope, for a runtime in double precision. `decoupled` counts from 0."""
    case = Part(design)["case"]
    try:
        with np.errstate(all="ignore"):
            plant = read_plant(design, envelope)
            gains = read_generator(generator, plant)
            constants = read_envelope(envelope, plant, gains)
            proof = _Proof(plant, gains, constants, case)
            claims, found = list(proof.claims()), proof.detection(Part(design))
            fallback = Fallback.read(envelope["fallback"], plant) if "fallback" in envelope else None
            found += _check_fallback(design, plant, fallback, decoupled) if fallback else Verification(())
    except (Unbounded, ArithmeticError, np.linalg.LinAlgError):
        detail = "No Gramian shows it: a rate is too small, or the realisation too ill-conditioned."
        return Verification((Decision("undecided", METHOD, detail=detail).claim(*_RATES),))
    if plant.noisy:
        claims.append(_quantile_claim(constants, fallback, case["detector"]))
    return Verification(tuple(claims), assumed=tuple(_assumptions(plant, constants, case))) + found


def _check_fallback(
    design: Mapping[str, Any], plant: Plant, fallback: Fallback, decoupled: Sequence[int]
) -> Verification:
    level, rounding = fallback.needs(plant)
    decisions = [
        _covers(fallback.level, INFLATION * level, "level"),
        _covers(fallback.rounding, INFLATION * rounding, "rounding"),
    ]
    if decoupled:
        model = read_model(design)
        ignores = fallback.ignores(plant, *(M.floats()[:, list(decoupled)] for M in (model.Bd, model.Dd)))
        decisions.append(holds(ignores, METHOD).unless("One responds to a decoupled disturbance."))
    claim = all_of(*decisions).claim(
        "fallback relations",
        f"A healthy plant keeps within bounds all {len(level)} relations that watch some outputs while "
        "others have no reading.",
    )
    assumed = (
        "While readings are missing, each state is within its entry of parameters.envelope.fallback.states, "
        "about a million times its usual size."
    )
    return Verification((claim,), assumed=(assumed,))


def _assumptions(plant: Plant, envelope: Envelope, case: Part) -> Iterator[str]:
    yield "The plant is exactly its linear model. An error that no disturbance covers can raise alarms."
    if abs(plant.Bd).any() or abs(plant.Dd).any():
        yield _disturbance_assumption(case)
    if plant.noisy:
        yield "The noise is white and Gaussian, with at most the stated covariances."
    if envelope.start is None:
        yield "The plant starts at x0, give or take x0_bound" + (" and P0." if plant.noisy else ".")
    elif envelope.start.hidden is not None:
        yield (
            "The first readings do not show the whole state. When the detector starts, each state is within "
            "its entry of parameters.envelope.start.hidden, some 100 times its usual size."
        )
    yield (
        "The detector gets the plant's own inputs. They and the readings have relative errors of at most "
        f"{PRECISION:.2g}, for which float32 is enough."
    )
    if envelope.reach is None and envelope.start is None:
        yield (
            f"A lost packet or a missing reading is taken to be forgotten after {envelope.settle} samples: "
            "nothing bounds what this plant's outputs were meanwhile."
        )
    if case["channel"].number("attack_probability"):
        yield "No packet is forged. A forged one can raise an alarm."


def _disturbance_assumption(case: Part) -> str:
    if moves_between_samples(case):
        return "Each disturbance stays within its bound, at the samples and between them."
    driven = case["plant"].text("time") == "continuous" and case["disturbance"].matrix("B").any()
    return "Each disturbance stays within its bound" + (
        ", and is constant between samples." if driven else " at every sample."
    )


def _quantile_claim(envelope: Envelope, fallback: Fallback | None, settings: Part) -> Claim:
    tests, rate = len(envelope.level) + len(envelope.relations), float(settings.number("false_alarm_rate"))
    chance = tests * (arb(envelope.quantile) / arb(2).sqrt()).erfc()
    if fallback:
        tests += len(fallback.level)
        chance += len(fallback.level) * (arb(fallback.quantile) / arb(2).sqrt()).erfc()
    decision = holds(bool(chance <= rate), "ball arithmetic", 1 - float(chance) / rate if rate else None)
    statement = f"Noise takes one of the {tests} tests past its quantile in at most {rate:g} of the samples."
    return decision.unless(f"The chance is {float(chance):.3g}.").claim(
        "envelope false-alarm rate", statement
    )


def _covers(given: Floats | float, needed: Floats | float, what: str) -> Decision:
    given, needed = (np.ravel(values) for values in np.broadcast_arrays(given, needed))
    short = np.flatnonzero(~(needed <= given))
    if len(short):
        detail = (
            f"{what} is {given[short[0]]:.9g} in entry {short[0] + 1}, and must be {needed[short[0]]:.9g}."
        )
        return Decision("refuted", METHOD, detail=detail)
    return Decision("proved", METHOD, float(1 - (needed / given)[given > 0].max(initial=0)))


def _from_here_on(terms: Floats) -> Floats:
    """The sum from each lag to the last, and then nothing."""
    return np.vstack([np.cumsum(terms[::-1], axis=0)[::-1], np.zeros_like(terms[0])])


class _Proof:
    def __init__(self, plant: Plant, g: Generator, e: Envelope, case: Part) -> None:
        if not (0 < e.decay <= e.memory < 1 and 0 <= e.ratio < 1 and 0 <= e.early_decay <= e.decay):
            raise Unbounded
        self._plant, self._g, self._e = plant, g, e
        self._decay, self._memory = below(e.decay), below(e.memory)
        for states in blocks(g.F):
            Energy(g.F[states][:, states], np.eye(len(states)), self._decay**1.5)
        self._trigger = Trigger(case["trigger"], len(plant.C))
        self._anywhere = starts_anywhere(case["detector"])
        self._response = Response(g.F, g.N, self._decay)
        self._signals = Signals(plant, len(g.F), self._trigger, e.K, self._memory, e.start)
        self._from_ey = ball(g.L) @ self._trigger.U
        # The runtime adds its thresholds up from nonnegative terms, and may round each step down.
        self._room = INFLATION / (1 - (e.taps.shape[1] + len(e.weights) + 16) * UNIT)

    def claims(self) -> Iterator[Claim]:
        e, errors = self._e, self._rounding_errors()
        yield holds(True, f"Lyapunov inequality, in {METHOD}").claim(*_RATES)
        level = self._level() + errors[:, -1]
        yield self._covers(e.level, level, "level").claim(
            "envelope level",
            "The level covers every past disturbance within the bounds, and the noise's quantile.",
        )
        if e.start:
            yield self._start_anywhere(e.start, np.maximum(e.level / self._room - level, 0)).claim(
                "envelope start",
                f"The state is taken from the first {e.start.samples} sample(s). The terms that fade "
                "from then on cover its error, whatever state the plant was in.",
            )
        else:
            known = holds(not self._anywhere).unless("The case asks for a start from any state.")
            yield all_of(self._known_start(), known).claim(
                "envelope start",
                "The terms that fade from step 0 cover every initial state that the case allows.",
            )
        relative, absolute = self._trigger.error_bound()
        yield all_of(
            self._covers(e.relative, relative, "relative"), self._covers(e.absolute, absolute, "absolute")
        ).claim("transmission error", "While the node is silent, |ey| <= relative |ybar| + absolute.")
        yield self._transmission().claim(
            "envelope taps", "The taps, the geometric sum and the tail cover the response to ey at every lag."
        )
        yield self._covers_rounding(e.rounding, errors).claim(
            "envelope rounding",
            "The rounding term covers the Luenberger defects, the readings' last digits and the arithmetic.",
        )
        yield self._recovery()
        if e.relations:
            yield all_of(*self._relations()).claim(
                "parity relations",
                f"A healthy plant keeps all {len(e.relations)} relations between packets within bounds.",
            )

    def detection(self, design: Part) -> Verification:
        """The claims that the faults are found, if the case says which must be."""
        deadline = Deadline.of(design["case"])
        if deadline is None:
            return Verification(())
        if not (covered := self._ranges(design)):
            return Verification(tuple(deadline.claim(fault, covered) for fault in range(len(deadline.names))))
        parts = (self._plant, self._g, self._e, self._trigger, deadline, design["certificates"]["range"])
        names = (design["model"].names("inputs"), design["model"].names("outputs"))
        return Detection(*parts).verification(names, self._response.lags)

    def _ranges(self, design: Part) -> Decision:
        """Only under a relative trigger may the inputs' range be less than what the drive can apply."""
        if "range" not in design["certificates"]:
            return Decision("undecided", "none", detail="The design was made without these sizes.")
        inputs, readings = (
            abs(design["certificates"]["range"].vector(key, size).floats()[:, 0])
            for key, size in zip(("inputs", "readings"), self._plant.D.T.shape, strict=True)
        )
        relative = design["case"]["trigger"].text("kind") == "relative"
        return all_of(
            covers_case(design, inputs, readings), holds(True) if relative else covers_drive(design, inputs)
        )

    def _covers(self, given: Floats | float, needed: Floats | float, what: str) -> Decision:
        return _covers(given, self._room * needed, what)

    def _covers_rounding(self, rounding: Floats, errors: Floats) -> Decision:
        signs = _covers(np.append(rounding, self._e.weights), 0.0, "rounding and weights")
        return all_of(
            signs, self._covers(np.outer(rounding, self._e.weights), errors[:, :-1], "rounding weights")
        )

    def _entry(self, B: Ball | Floats, D: Ball | Floats) -> tuple[Ball, Ball]:
        """How a signal that enters the plant through B and D enters e, and r."""
        return ball(self._g.T) @ B - ball(self._g.L) @ D, ball(self._g.V) @ D

    def _level(self) -> Floats:
        G, direct = self._entry(self._plant.Bd, self._plant.Dd)
        worst = (self._response.total(G) + abs(direct)).sum(axis=1)
        return np.asarray(worst + abs(self._e.quantile) * self._deviation())

    def _deviation(self) -> Floats:
        G, direct = self._entry(self._plant.Bw, self._plant.Dw)
        return np.asarray(np.hypot(self._response.deviation(G), lengths(direct)))

    def _known_start(self) -> Decision:
        """Everything is divided by decay^k. `misplaced` is the rounding of z(0) = T x0."""
        plant, e, T, profile = self._plant, self._e, ball(self._g.T), self._response.profile
        misplaced = (len(plant.A) + 2) * UNIT * abs(T) @ abs(plant.x0[:, 0])
        gaussian = abs(e.quantile) * profile(T @ plant.initial_spread, euclidean=True)
        return self._fades(
            self._room * (profile(T @ plant.initial_box) + gaussian + profile(np.diag(misplaced)))
        )

    def _start_anywhere(self, start: Start, surplus: Floats) -> Decision:
        """`surplus` is what the level has beyond its needs. Everything is divided by decay^k."""
        plant, s, response = self._plant, self._signals, self._response
        opening, on_y = Opening(plant, self._g.T, start.on_y), abs(start.on_y).sum(axis=0)
        computed = (len(start.on_y) * sum(plant.D.shape) + 3) * UNIT
        errors = opening.lost @ s.x + abs(opening.first) @ s.first + RUNTIME_UNDERFLOW * s.one
        errors += on_y @ (computed * s.ybar + s.y_error)
        for true, taken in zip(opening.through(plant.B, plant.D), start.on_u, strict=True):
            errors += (abs(true - taken) + computed * abs(taken)) @ s.u + abs(true) @ s.u_error
        errors = response.peak() @ errors
        held = np.zeros((1, len(surplus)))
        if self._trigger.holds_readings:
            held = held + sum(
                response.profile(ball(gain) @ self._trigger.U, euclidean=True) for gain in start.on_y[1:]
            )
        added = errors[:, -1] + response.profile(ball(opening.first) @ plant.initial_box)
        added += sum(response.profile(G) for G in opening.through(plant.Bd, plant.Dd))
        spare = _from_here_on(response.head(self._entry(plant.Bd, plant.Dd)[0]).sum(axis=2)) + surplus
        spare /= INFLATION * self._decay ** np.arange(len(spare))[:, None]
        return all_of(
            self._fades(self._room * (added + self._noise_at_start(opening)) - spare),
            self._covers(start.surge, held.max(axis=0), "surge"),
            self._covers(start.on_size * np.outer(start.surge, self._e.weights), errors[:, :-1], "on_size"),
        )

    def _noise_at_start(self, opening: Opening) -> Floats:
        """The level has the noise of an endless past, of which the start's takes the place."""
        plant, response, lasting = self._plant, self._response, self._deviation()
        parts = [response.profile(G, euclidean=True) for G in opening.through(plant.Bw, plant.Dw)]
        spread, fading = lengths(np.stack(parts, axis=-1)), self._decay ** np.arange(response.lags)[:, None]
        spare = _from_here_on(lengths(response.head(self._entry(plant.Bw, plant.Dw)[0])) ** 2)[:-1]
        variance = np.maximum(INFLATION * (spread[:-1] * fading) ** 2 - spare / INFLATION, 0)
        # sqrt(lasting^2 + variance) - lasting, without the cancellation.
        more = variance / np.maximum(np.hypot(lasting, np.sqrt(variance)) + lasting, 1e-300) / fading
        return abs(self._e.quantile) * np.vstack([more, spread[-1]])

    def _fades(self, needed: Floats) -> Decision:
        """`initial` and `early` cover a profile."""
        e = self._e
        shares = (below(e.early_decay) / self._decay) ** np.arange(self._response.lags)
        needed[:-1] -= np.outer(shares, e.early_height) / INFLATION
        return all_of(
            _covers(e.early_height, 0.0, "the early height"),
            _covers(e.initial, needed.max(axis=0, initial=0), "initial"),
        )

    def _transmission(self) -> Decision:
        """The drift of the computed lags is left to the rounding term, which also watches eb."""
        e, count = self._e, self._e.taps.shape[1]
        direct = lengths(ball(self._g.V) @ self._trigger.U)
        norms = self._room * np.vstack([direct, lengths(self._response.head(self._from_ey))]).T
        lags = np.arange(norms.shape[1] - count)
        summed = np.outer(e.geometric, below(e.ratio) ** lags)
        left = np.maximum(norms[:, count:] - summed, 0) @ self._decay ** -lags.astype(float)
        beyond = lengths(self._response.sum_beyond(self._from_ey, self._decay)) * self._decay ** (count - 1)
        return all_of(
            _covers(e.taps, norms[:, :count], "taps"),
            _covers(e.geometric, 0.0, "geometric"),
            _covers(e.tail, INFLATION * left + self._room * beyond, "tail"),
        )

    def _rounding_errors(self) -> Floats:
        """What rounding adds to each row, as a matrix on the peaks of [ybar; u; z; eb; 1]."""
        plant, g, s = self._plant, self._g, self._signals
        response, memory, rows = self._response, self._memory, len(g.V)
        step = abs(np.block([[g.V, g.Q, g.N], [g.L, g.O, g.F]]))
        errors = (step.shape[1] + 3) * UNIT * step @ s.operands + RUNTIME_UNDERFLOW * s.one
        from_x, x_direct = self._entry(plant.A, plant.C)
        from_u, u_direct = self._entry(plant.B, plant.D)
        in_e = errors[rows:] + abs(from_x - ball(g.F) @ g.T) @ s.x + abs(from_u - g.O) @ s.u
        in_r = errors[:rows] + abs(x_direct - ball(g.N) @ g.T) @ s.x + abs(u_direct - g.Q) @ s.u
        return np.asarray(
            in_r
            + response.total(np.eye(len(g.F)), memory) @ in_e / memory
            + (response.total(g.L, memory) / memory + abs(g.V)) @ s.y_error
            + (response.total(from_u, memory) / memory + abs(u_direct)) @ s.u_error
            + np.outer(response.drift(self._from_ey).sum(axis=1) / memory, s.eb)
        )

    def _recovery(self) -> Claim:
        e = self._e
        if e.reach is not None:
            return self._reach(e.reach).claim(
                "envelope after a loss", "The reach bounds the error of a reading that never came."
            )
        if e.start:
            afresh = holds(e.settle == 0, "exact comparison").unless("It waits as well.")
            return afresh.claim("envelope after a loss", "After a loss the state is taken afresh.")
        effect = self._response.head(self._g.L).max(axis=2)
        largest = np.maximum(effect.max(axis=0), abs(self._g.V).max(axis=1))
        faded = (effect[min(e.settle, len(effect) - 1) :] <= _FORGOTTEN * largest).all()
        slowest_faded = e.settle * math.log(e.decay**2) <= math.log(_FORGOTTEN)
        return holds(bool(faded or slowest_faded), METHOD).claim(
            "envelope after a loss",
            "A wrong reading, or the slowest pole, fades to 1e-9 in the settling time.",
        )

    def _reach(self, given: Floats) -> Decision:
        """A start of one sample is a packet, whose eb is 0."""
        start, known = self._e.start, sum(self._plant.D.shape)
        first = self._signals.first[:, [*range(known), -1]]
        lasting, free = reach(self._plant, self._trigger, self._memory, first)
        lasting[-1] += free[-1]
        if start is None:
            return self._covers(given, lasting, "reach")
        if start.reach is None or start.samples != 1:
            return holds(False).unless("It does not cover the first state.")
        return all_of(
            self._covers(given, lasting, "reach"), self._covers(start.reach, free[:-1], "its start")
        )

    def _relations(self) -> Iterator[Decision]:
        for number, relation in enumerate(self._e.relations, 1):
            level, errors = relation_bounds(
                relation, self._plant, abs(self._e.quantile), self._memory, self._signals
            )
            yield self._covers(relation.level, level + errors[-1], f"the level of relation {number}")
            yield self._covers_rounding(np.array([relation.rounding]), errors[None])
