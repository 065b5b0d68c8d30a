"""From a case to a bank of residuals with their thresholds."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from synth.analysis.patterns import Enumeration, Pattern, as_row
from synth.analysis.relations import HIGHEST_DEGREE
from synth.arrays import Floats
from synth.case import Case
from synth.contract import Synthesis
from synth.errors import Infeasible
from synth.methods.residual_bank.parameters import Parameters
from synth.methods.residual_bank.requirements import Task, tasks_of
from synth.methods.residual_bank.residual import Designer, Residual, response
from synth.methods.residual_bank.selection import small_set
from synth.methods.residual_bank.settings import Settings
from synth.methods.residuals import Generator, bound_residuals, range_certificate, with_fallback
from synth.methods.residuals.typical import transmission_error
from synth.numerics.lyapunov import lyapunov_certificate
from synth.numerics.norms import peak_gain

MOST_STATES = 1000
_MOST_CANDIDATES, _CANDIDATE_STATES = 128, 1000
_WORTH_DECOUPLING = 0.8


class Bank(NamedTuple):
    task: Task
    noise: Floats
    residuals: list[Residual]

    @property
    def sensitivity(self) -> Floats:
        """For each fault the best of any residual, at zero frequency where that is possible."""
        best = np.zeros((2, self.task.plant.fault_count))
        for residual in self.residuals:
            best = np.maximum(best, [residual.steady, residual.peak])
        return np.where(best[0] > 0, best[0], best[1])


def synthesise(case: Case) -> Synthesis:
    settings = case.tables.detector
    assert isinstance(settings, Settings)
    *preferred, last = tasks_of(case)
    bank = _bank(case, last, settings)
    for task in preferred:
        with suppress(Infeasible):
            other = _bank(case, task, settings)
            if (other.sensitivity >= _WORTH_DECOUPLING * bank.sensitivity).all():
                return _delivered(case, other, settings)
    return _delivered(case, bank, settings)


def _bank(case: Case, task: Task, settings: Settings) -> Bank:
    designer = Designer(case, task, settings.least_sensitivity)
    if task.wanted:
        _limit_states(_fewest_states(task, task.wanted))
        chosen = [designer.design(pattern) for pattern in task.wanted]
    else:
        chosen = small_set(_candidates(task, designer), settings.least_sensitivity)
    _limit_states([len(residual.generator.F) for residual in chosen])
    return Bank(task, designer.noise, chosen)


def _fewest_states(task: Task, patterns: Sequence[Pattern]) -> Iterator[int]:
    """A lower bound on each residual's order, which needs no design."""
    for relations in (task.test.relations(pattern.ignored) for pattern in patterns):
        yield relations.degrees[0] if relations.degrees[0] <= HIGHEST_DEGREE else relations.order


def _limit_states(orders: Iterable[int]) -> None:
    """Refuses as soon as the limit is passed."""
    for count, states in enumerate(accumulate(orders), 1):
        if states > MOST_STATES:
            raise Infeasible(
                f"{count} of the bank's residuals need {states} states, and it may have {MOST_STATES}",
                key="detector.structure",
                remedy=f"Give a structure with fewer than {count} rows, or reduce the model's order.",
            )


def _delivered(case: Case, bank: Bank, settings: Settings) -> Synthesis:
    task, noise, residuals = bank
    generator = Generator.stack([residual.generator for residual in residuals])
    envelope = bound_residuals(case, generator, settings.false_alarm_rate)
    parameters = Parameters(
        generator=generator,
        envelope=with_fallback(case, envelope, settings.false_alarm_rate, task.decoupled),
        structure=np.array([as_row(residual.pattern.seen, task.plant.fault_count) for residual in residuals]),
        orders=tuple(len(residual.generator.F) for residual in residuals),
        decoupled=tuple(index + 1 for index in task.decoupled),
        gaps=np.array([_gap(residual, task, noise) for residual in residuals]),
    )
    certificates = {
        "residuals": [{"P": lyapunov_certificate(it.generator.F).tolist()} for it in residuals],
        "state_units": (1 / task.test.relations(()).units.row_factors[: len(task.plant.A)]).tolist(),
        **range_certificate(case, parameters.envelope),
    }
    if case.tables.trigger.kind == "relative":
        return Synthesis(parameters, {**certificates, "transmission_error": transmission_error(case)})
    return Synthesis(parameters, certificates)


def _candidates(task: Task, designer: Designer) -> list[Residual]:
    """Those that ignore one fault can isolate all that can be isolated. The others may save residuals."""
    most = min(_MOST_CANDIDATES, _CANDIDATE_STATES // len(task.plant.A))
    patterns, found = Enumeration.of(task.test, most).patterns, []
    if all(len(pattern.ignored) < 2 for pattern in patterns):
        # With nothing to choose from, each that ignores a fault will be needed.
        _limit_states(_fewest_states(task, patterns[1:]))
    refusals = []
    for pattern in patterns:
        try:
            found.append(designer.design(pattern))
        except Infeasible as refusal:
            if task.poles is not None and len(pattern.ignored) == 1:
                raise
            refusals.append(refusal)
    # A residual that rounding swamps costs some isolation, which the report shows. Detection may not suffer.
    if len({fault for residual in found for fault in residual.pattern.seen}) < task.plant.fault_count:
        raise refusals[0]
    return found


def _gap(residual: Residual, task: Task, noise: Floats) -> float:
    """The fault-to-noise gap of Varga: the least H-infinity norm from a fault over that from the noise."""
    if residual.noiseless:
        return np.inf
    g = residual.generator
    # The peaks on a grid are lower bounds, so few faults need the exact norm.
    weakest = np.inf
    for fault in sorted(residual.pattern.seen, key=lambda fault: residual.peak[fault]):
        if residual.peak[fault] < weakest:
            weakest = min(weakest, peak_gain(response(g, task.plant.faults[:, [fault]]))[0])
    return weakest / peak_gain(response(g, noise))[0]
