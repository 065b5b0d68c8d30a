"""Deriving the envelope. With e = T x - z and the transmission error ey = ybar - y,

    e+ = F e + (T Bd - L Dd) d - L ey + (T A - F T - L C) x + (T B - O - L D) u
    r  = N e + V Dd d + V ey + (V C - N T) x + (V D - Q) u

The terms in x and u vanish but for rounding. They are carried all the same, so that the envelope
holds for the numbers as they are shipped.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.schema import Trigger
from synth.errors import Infeasible
from synth.methods.moving import covering, sweep_of
from synth.methods.residuals.amplitudes import certain_amplitudes, promise, worst_share
from synth.methods.residuals.envelope import (
    READING,
    UNDERFLOW,
    UNIT,
    Envelope,
    Relation,
    Start,
    trigger_weight,
)
from synth.methods.residuals.first_state import FirstState, first_state
from synth.methods.residuals.generator import Generator
from synth.methods.residuals.opening import Opening, first_state_bound
from synth.methods.residuals.parity import find_relations
from synth.methods.residuals.signals import (
    defect,
    initial_box,
    magnitudes,
    noise_entry,
    reach,
    state_bound,
)
from synth.methods.residuals.start import StartExcess, cover_start
from synth.methods.residuals.sums import SLACK, IllConditioned, Response, covariance_root
from synth.methods.residuals.taps import Cover, cover
from synth.methods.residuals.window import Window
from synth.numerics.modes import spectral_radius

MARGIN = 1.001
"""Every constant is this much above its bound."""
SPARED_RATE = 0.001
"""The share of the false-alarm rate that a plant with several outputs keeps for the fallback relations."""

_SLOWEST, _FORGOTTEN, _NEGLIGIBLE = 1e-10, 1e-9, 1e-100


def bound_residuals(
    case: Case, generator: Generator, false_alarm_rate: float, *, parity: bool = False
) -> Envelope:
    """The envelope of a generator. With `parity`, also the relations that find smaller faults than it.

    The start takes more samples if that brings the stated sizes of the faults nearer.
    """
    envelope = _envelope(case, Analysis(case, generator), false_alarm_rate, parity)
    wanted = case.tables.fault.size if case.tables.fault else None
    if wanted is None or not envelope.start or not envelope.start.samples:
        return envelope
    missed = worst_share(promise(case, generator, envelope).sizes, wanted)
    if missed <= 0:
        return envelope
    patient = _envelope(case, Analysis(case, generator, patient=True), false_alarm_rate, parity)
    return (
        patient if worst_share(promise(case, generator, patient).sizes, wanted) < missed - 1e-3 else envelope
    )


def _envelope(case: Case, analysis: "Analysis", false_alarm_rate: float, parity: bool) -> Envelope:
    generator = analysis.generator
    false_alarm_rate *= 1 - SPARED_RATE * (len(case.model.C) > 1)
    envelope = analysis.envelope(noise_quantile(case.model, false_alarm_rate, len(analysis.generator.V)), [])
    if not parity:
        return envelope
    to_beat = certain_amplitudes(case, generator, envelope).min(axis=0)
    relations = find_relations(case, envelope.quantile, to_beat)
    tests = len(envelope.level) + len(relations)
    return analysis.envelope(noise_quantile(case.model, false_alarm_rate, tests), relations)


def noise_quantile(model: Model, rate: float, tests: int) -> float:
    """Each test gets an equal share of the rate, half on either side."""
    return float(-ndtri(rate / (2 * tests))) * (1 + 1e-9) if model.noisy else 0.0


class Analysis:
    """What does not depend on the quantile or the relations, computed once."""

    def __init__(self, case: Case, generator: Generator, *, patient: bool = False) -> None:
        model, self._sweep = covering(case), sweep_of(case)
        self.generator = g = generator.fitted(model)
        self._trigger = case.tables.trigger
        self._omega = trigger_weight(self._trigger, len(model.C))
        self._U = np.linalg.inv(np.linalg.cholesky(self._omega)).T
        # A reading that was not sent may be larger than the held one, and so may its rounding error.
        self._stretch = 1 + READING * np.sqrt(self._omega.diagonal()) @ np.linalg.norm(self._U, axis=1)
        self._decay = _decay(g.F)
        try:
            self._response = Response(g.F, g.N, self._decay)
            anywhere = case.tables.detector is not None and case.tables.detector.starts_anywhere
            first = first_state(case, model, g, self._response, patient=patient) if anywhere else None
            self.model = model = _without_start(model, first) if first else model
            self._state = state_bound(model, self._decay)
        except IllConditioned as error:
            error.key, error.remedy = "plant.A", "Give the plant in modal or balanced coordinates."
            raise
        self._signals = magnitudes(model, len(g.F), self._U, self._state)
        self._first, self._samples = first, len(first.on_y) if first and len(g.F) else 0
        self._first_bound: Floats = np.zeros((len(model.A), len(self._signals.one)))
        if first and first.recovery is not None:
            s = self._signals
            self._first_bound = first_state_bound(model, first.recovery, s.y, s.u + s.u_error, s.one)
            self._signals = replace(s, x=s.x + self._state.from_first(self._first_bound))
        self._states = self._response.total(np.eye(len(g.F)), self._state.memory)
        self._cover = self._transmission()
        self._unseen, self._unseen_first = self._reach()
        if first:
            self._opening = Opening(model, g.T, first.on_y)
            entries = (g.entry(model.Bd * model.bound, model.Dd * model.bound), g.entry(*noise_entry(model)))
            self._excess = StartExcess(self._response, self._opening, entries[0][0], entries[1][0])

    def envelope(self, quantile: float, relations: list[Relation]) -> Envelope:
        """The constants, with each relation's level and rounding filled in."""
        rows, state = len(self.generator.V), self._state
        pairs = [(Window(self.model, relation.lags), relation) for relation in relations]
        memory = state.memory
        in_relations = [window.rounding_errors(r, self._signals, memory) for window, r in pairs]
        errors = np.vstack([self._rounding_errors(), *in_relations])
        constants = [window.level(relation.on_y, quantile) for window, relation in pairs]
        levels = MARGIN * (np.append(self._level(quantile), constants) + errors[:, -1])
        # The last digits of y and u far outweigh the rounding that z and eb scale.
        rounding, weights = _rank_one_bound(MARGIN * errors[:, :-1], sum(self.model.D.shape))
        relative, absolute = _error_bound(self._trigger, self._omega, self._U)
        level = levels[:rows] + _NEGLIGIBLE
        if self._first:
            start, profile = self._start_anywhere(self._first, quantile, weights)
        else:
            start, profile = None, MARGIN * self._known_start(quantile)
        initial, early = cover_start(profile + _NEGLIGIBLE, self._decay, level)
        return Envelope(
            level=level,
            initial=initial,
            early=early,
            taps=self._cover.taps,
            geometric=self._cover.geometric,
            ratio=self._cover.ratio,
            tail=self._cover.tail,
            rounding=rounding[:rows],
            weights=weights,
            relative=relative,
            absolute=absolute,
            decay=self._decay,
            memory=state.memory,
            quantile=quantile,
            K=state.K,
            reach=self._unseen,
            settle=self._settle() if self._unseen is None and not start else 0,
            start=start,
            sweep=self._sweep,
            relations=tuple(
                relation.model_copy(update={"level": float(level), "rounding": float(share)})
                for relation, level, share in zip(relations, levels[rows:], rounding[rows:], strict=True)
            ),
        )

    def _uncancelled(self, B: Floats, D: Floats) -> Floats:
        g = self.generator
        return SLACK * (self._states @ (abs(g.T) @ abs(B) + abs(g.L) @ abs(D)) + abs(g.V) @ abs(D)).sum(
            axis=1
        )

    def _level(self, quantile: float) -> Floats:
        model, g = self.model, self.generator
        bounded, noise = (model.Bd * model.bound, model.Dd * model.bound), noise_entry(model)
        G, direct = g.entry(*bounded)
        worst = (self._response.total(G) + abs(direct)).sum(axis=1) + self._uncancelled(*bounded)
        return np.asarray(worst + quantile * (self._deviation() + self._uncancelled(*noise)))

    def _deviation(self) -> Floats:
        G, direct = self.generator.entry(*noise_entry(self.model))
        return np.asarray(np.hypot(self._response.deviation(G), np.linalg.norm(direct, axis=1)))

    def _reach(self) -> tuple[Floats | None, Floats | None]:
        """The envelope's `reach` and the start's. After a longer start it is better to start afresh."""
        if self._first and (self._first.recovery is None or self._samples != 1):
            return None, None
        first = self._first_bound.copy()
        first[:, -2] = 0  # The only sample is a packet, which has no transmission error.
        if (found := reach(self.model, self._omega, self._state, first)) is None:
            return None, None
        lasting, free = found
        lasting[-1] += free[-1]
        return MARGIN * (lasting + math.sqrt(UNDERFLOW)), MARGIN * free[
            : sum(self.model.D.shape)
        ] + _NEGLIGIBLE

    def _start_anywhere(self, first: FirstState, quantile: float, weights: Floats) -> tuple[Start, Floats]:
        """The envelope's `start`, and the profile of what does not depend on the first readings."""
        opening, response = self._opening, self._response
        profile = self._excess.profile(quantile, self._deviation(), MARGIN)
        if first.hidden is not None:
            profile += MARGIN * response.profile(opening.first * first.hidden, 1)
        errors = opening.rounding_errors(self._signals) + abs(opening.first) @ self._first_bound
        errors = MARGIN * response.peak() @ errors + _NEGLIGIBLE**2
        per_size, on_held = MARGIN * (errors[:, :-1] / weights).max(axis=1), np.zeros_like(profile)
        if self._trigger.delta is not None:
            on_held += sum(response.profile(on_y @ self._U * self._stretch, 2) for on_y in first.on_y[1:])
        surge = MARGIN * on_held.max(axis=0)
        on_size = float(per_size.sum() / surge.sum()) if surge.any() else 1.0
        start = Start(
            samples=self._samples,
            gain=np.hstack(list(np.concatenate([first.on_y, opening.on_u], axis=2))),
            surge=np.maximum(surge, per_size / on_size) + _NEGLIGIBLE**2,
            on_size=on_size,
            reach=self._unseen_first,
            recovery=None if first.recovery is None else np.hstack(list(first.recovery)),
            hidden=first.hidden,
        )
        return start, profile + errors[:, -1]

    def _known_start(self, quantile: float) -> Floats:
        model, T = self.model, self.generator.T
        box, spread = initial_box(model), quantile * covariance_root(model.P0)
        misplaced = 2 * (len(model.A) + 2) * UNIT * abs(T) @ abs(model.x0)
        cancelled = SLACK * abs(T) @ abs(np.hstack([box, spread])).sum(axis=1)
        profile = self._response.profile
        return profile(T @ box, 1) + profile(T @ spread, 2) + profile(np.diag(misplaced + cancelled), 1)

    def _transmission(self) -> Cover:
        g, decay = self.generator, self._decay
        U = self._U * self._stretch
        G = g.L @ U
        norms = np.linalg.norm(np.concatenate([[g.V @ U], self._response.head @ G]), axis=2).T
        found = cover(norms, self._response.norms_beyond(G, decay) / decay, decay)
        slack = self._uncancelled(np.zeros((len(self.model.A), 1)), abs(U).sum(axis=1, keepdims=True))
        slack += 2 * self._response.drift(G).sum(axis=1) + _NEGLIGIBLE
        return Cover(
            MARGIN * (found.taps + slack[:, None]),
            MARGIN * found.geometric,
            found.ratio,
            MARGIN * (found.tail + slack),
        )

    def _rounding_errors(self) -> Floats:
        """What rounding adds to each row, as a matrix on the peaks of [ybar; u; z; eb; 1]."""
        model, g, s = self.model, self.generator, self._signals
        rows, memory, inputs = len(g.V), self._state.memory, np.eye(len(model.inputs))
        step = abs(g.step_matrix())
        errors = (step.shape[1] + 4) * UNIT * step @ s.seen + UNDERFLOW * s.one
        errors[:rows] += (
            defect((g.V, model.C), (-g.N, g.T)) @ s.x + defect((g.V, model.D), (-g.Q, inputs)) @ s.u
        )
        errors[rows:] += defect((g.T, model.A), (-g.F, g.T), (-g.L, model.C)) @ s.x
        errors[rows:] += defect((g.T, model.B), (-g.O, inputs), (-g.L, model.D)) @ s.u
        total = errors[:rows] + self._states @ errors[rows:] / memory
        for (G, direct), error in (((g.L, g.V), s.y_error), (g.entry(model.B, model.D), s.u_error)):
            total += (self._response.total(G, memory) / memory + abs(direct)) @ error
        return np.asarray(
            total + np.outer(self._response.drift(g.L @ self._U * self._stretch).sum(axis=1) / memory, s.eb)
        )

    def _settle(self) -> int:
        """Samples until a wrong reading has all but left the residual."""
        effect = abs(self._response.head @ self.generator.L)
        largest = np.maximum(effect.max(axis=(0, 2)), abs(self.generator.V).max(axis=1))
        felt = np.flatnonzero((effect.max(axis=2) > _FORGOTTEN * largest).any(axis=1))
        if len(felt) and felt[-1] == len(effect) - 1:
            return math.ceil(math.log(_FORGOTTEN) / math.log(self._decay**2))
        return int(felt.max(initial=-1)) + 1


def _without_start(model: Model, first: FirstState) -> Model:
    """The model less what it says of its first state, and with what has to be assumed of it."""
    bound = 0 * model.x0 if first.hidden is None else first.hidden
    return model.model_copy(update={"x0": 0 * model.x0, "x0_bound": bound, "P0": 0 * model.P0})


def _decay(F: Floats) -> float:
    """Halfway, in time constants, between the slowest pole and no decay at all."""
    radius = spectral_radius(F)
    if radius >= 1 - _SLOWEST:
        problem = f"the residual generator has a pole of magnitude {radius:.12g}, which never decays"
        raise Infeasible(problem, key="detector", remedy="Let a disturbance or noise reach that mode.")
    # Even with all its poles at zero, a filter may take as many steps to empty as it has states.
    return math.sqrt(max(radius, 0.25, 1 - 4 / np.clip(len(F), 1, 40)))


def _error_bound(trigger: Trigger, omega: Floats, U: Floats) -> tuple[float, float]:
    """While the node is silent, |ey| <= relative |ybar| + absolute."""
    if trigger.delta is None:
        return 0.0, 0.0
    cancellation = (abs(U).T @ abs(omega) @ abs(U)).sum(axis=1).max()
    doubt = 4 * (len(omega) ** 2 + 8) * UNIT * cancellation
    share, change = (math.sqrt(trigger.delta), 0.0) if trigger.kind == "relative" else (0.0, trigger.delta)
    share, change = share * (1 + 2 * doubt), change * (1 + 2 * doubt)
    if share >= 1 or doubt > 0.1:
        raise Infeasible(
            "within rounding, this trigger may stay silent whatever the measurement does",
            key="trigger.delta" if doubt <= 0.1 else "trigger.omega",
            remedy="Lower delta, or make omega less nearly singular.",
        )
    scale = MARGIN * (1 + doubt) / (1 - share)
    return scale * share, scale * (change + 4 * math.sqrt(UNDERFLOW))


def _rank_one_bound(matrix: Floats, leading: int) -> tuple[Floats, Floats]:
    """A column and a row whose product is nowhere below the matrix, whatever its columns' units.

    The first `leading` columns are those that matter, so they alone shape the column.
    """
    matrix = np.maximum(matrix, _NEGLIGIBLE)
    shares = matrix[:, :leading] / matrix[:, :leading].max(axis=0)
    row = (shares / shares.sum(axis=1, keepdims=True)).max(axis=0)
    column = (shares / row).max(axis=1)
    return column, (matrix / column[:, None]).max(axis=0)
