"""Weighting the disturbances, the noise and the trigger's error for the faults that must be found.

The paper takes d as it is written, so its gain depends on the units. Here each source starts at its
bound, which no unit changes. A search then moves the weights while that serves the worst fault better.
It judges by estimates; whatever it picks gets its envelope, and its proof, like any other observer.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import null_space

from synth.arrays import Floats
from synth.case import Case
from synth.errors import Infeasible
from synth.methods.diagnostic_observer.observer import Choices, Optimum, build_observer, solve_weighted
from synth.methods.moving import covering, independent_sources
from synth.methods.residuals import Envelope, Generator
from synth.methods.residuals.amplitudes import (
    HOPELESS,
    allowed_lags,
    found_by,
    relation_sizes,
    row_sizes,
    worst_share,
)
from synth.methods.residuals.envelope import trigger_weight
from synth.methods.residuals.growth import Growth, step_response
from synth.methods.residuals.signals import noise_entry
from synth.methods.residuals.sums import horizon, impulse_rows
from synth.methods.residuals.typical import noise_sources, transmission_sources
from synth.numerics.modes import spectral_radius

_NOISE_BOUND = 3.0
"""Standard deviations at which noise first counts like a bound."""
_BALANCES, _STEPS = (0.1, 10.0, 0.01, 100.0, 1e-3, 1e3), (3.0, 1.5)
"""First what drives the state is weighed against what only reaches the readings, and then each source."""
_MOST_GROUPS, _MOST_TRIALS, _MOST_LAGS = 8, 60, 3000
_PROGRESS, _OTHERS = 0.005, 0.02
"""The least gain that moves the search, and how much the other faults count beside the worst."""


def at_bounds(case: Case) -> Optimum:
    """With every source at its own size."""
    return solve_weighted(case.model, np.hstack(_groups(case)))


def _groups(case: Case) -> list[Floats]:
    """[B; D] of the sources that get one weight each."""
    groups, n = independent_sources(case), len(case.model.A)
    if len(groups) > _MOST_GROUPS:
        groups = [
            np.hstack([0 * groups[0], *(it for it in groups if it[:n].any() == drives)])
            for drives in (True, False)
        ]
    groups += [_NOISE_BOUND * noise_sources(case.model), transmission_sources(case)]
    return [group for group in groups if group.any()] or [np.zeros((n + len(case.model.C), 1))]


class Estimates:
    """The certain sizes of other observers, taking what does not depend on the gain from one envelope."""

    def __init__(self, case: Case, envelope: Envelope) -> None:
        self._case, self._model, self._envelope = case, covering(case), envelope
        persistence = case.tables.detector.persistence if case.tables.detector else 1
        lags = max(min(allowed_lags(case) + 1, _MOST_LAGS / 3), 0) + persistence
        self._growth = Growth(case, envelope, int(lags))
        self._by_relations = relation_sizes(case, envelope, self._growth)
        self._U = np.linalg.inv(np.linalg.cholesky(trigger_weight(case.tables.trigger, len(case.model.C)))).T

    def sizes(self, observer: Generator) -> tuple[Floats, Floats]:
        """For each fault: with the parity relations, and without."""
        model, g = self._model, observer.fitted(self._model)
        radius = spectral_radius(g.F)
        rows = impulse_rows(g.F, g.N, min(horizon(max(radius, 0.1), *g.N.shape) // 2, _MOST_LAGS))
        # The last lag stands for all later ones.
        counts = np.append(np.ones(len(rows)), 1 / (1 - radius))

        def response(B: Floats, D: Floats) -> Floats:
            G, direct = g.entry(B, D)
            return np.concatenate([[direct], rows @ G])

        level = counts @ (abs(response(model.Bd, model.Dd)) @ model.bound)
        level += self._envelope.quantile * np.sqrt(counts @ (response(*noise_entry(model)) ** 2).sum(axis=2))
        taps = counts @ np.linalg.norm(response(0 * model.C.T, self._U), axis=2)
        nothing = dict.fromkeys(("initial", "geometric", "tail", "rounding"), 0 * level)
        changes = {"level": level + 1e-9, "taps": taps[:, None], "early": None, "start": None}
        over = row_sizes(self._case, g, self._envelope.model_copy(update=nothing | changes), self._growth)
        if allowed_lags(self._case) >= len(over):  # There is time to settle.
            over[-2] = np.minimum(over[-2], over[-1])
        alone = over[:-1].min(axis=1)
        return found_by(self._case, np.minimum(alone, self._by_relations))[-1], found_by(self._case, alone)[
            -1
        ]


def candidates(case: Case, wanted: Floats, envelope: Envelope) -> list[Optimum]:
    """The best weighting that the search finds for these sizes, and one halfway back to the bounds.

    A slow observer is long in forgetting its start, which the estimates leave out.
    """
    model, groups, estimates = case.model, _groups(case), Estimates(case, envelope)
    plain = Choices(np.eye(len(model.A)), np.eye(len(model.C)), None)

    def cost(optimum: Optimum) -> float:
        sizes, alone = estimates.sizes(build_observer(model, plain, optimum))
        return worst_share(sizes, wanted) + _OTHERS * float(
            np.log(np.minimum(alone / wanted, HOPELESS)).mean()
        )

    def tried(weights: Floats) -> tuple[float, Optimum | None]:
        with suppress(Infeasible):
            optimum = solve_weighted(
                model, np.hstack([w * it for w, it in zip(weights, groups, strict=True)])
            )
            turned = [
                optimum,
                *_aimed(case, optimum, build_observer(model, plain, optimum), wanted, estimates),
            ]
            costs = np.array([cost(each) for each in turned])
            best = int(np.argmax(costs <= costs.min() + _PROGRESS))
            return float(costs[best]), turned[best]
        return np.inf, None

    weights: Floats = np.ones(len(groups))
    trials = int(min(_MOST_TRIALS, 3e5 / len(model.A) ** 2))
    least, best = tried(weights)

    def improves(moved: Floats) -> bool:
        nonlocal least, best, weights, trials
        (value, optimum), trials = tried(moved) if trials > 0 else (np.inf, None), trials - 1
        if better := value < least - _PROGRESS:
            least, best, weights = value, optimum, moved
        return better

    drives = np.array([group[: len(model.A)].any() for group in groups])
    for balance in _BALANCES if drives.any() and not drives.all() else ():
        improves(np.where(drives, balance, 1))
    # Of two weights, only their ratio counts.
    free = np.eye(len(groups))[: len(groups) if len(groups) > 2 else len(groups) - 1]
    for step, group, sign in product(_STEPS, free, (1, -1)):
        while improves(weights * step ** (sign * group)):
            pass
    halfway = tried(np.sqrt(weights))[1] if (weights != 1).any() else None
    return [optimum for optimum in (best, halfway) if optimum]


def _aimed(
    case: Case, optimum: Optimum, observer: Generator, wanted: Floats, estimates: Estimates
) -> Iterator[Optimum]:
    """Rows are tested one by one, so it pays to turn one of them towards the fault that is served worst."""
    if len(case.model.C) == 1:
        return
    g, fault = observer.folded(), int(np.argmax(estimates.sizes(observer)[1] / wanted))
    G, direct = g.entry(case.model.Bf[:, [fault]], case.model.Df[:, [fault]])
    response = step_response(g.F, G, g.N, direct, int(np.clip(allowed_lags(case) + 1, 1, 300)))[:-1, :, 0]
    strongest = response[np.argmax(np.linalg.norm(response, axis=1))]
    if strongest.any():
        first = strongest / np.linalg.norm(strongest)
        yield replace(optimum, whitener=np.vstack([first, null_space(first[None]).T]) @ observer.W)
