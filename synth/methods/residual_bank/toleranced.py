"""The bank for a plant that is one of many: a group of relations in place of each residual.

A group eliminates the faults that it ignores with each plant's own matrices. So they cannot make it
fire in any healthy plant, however large they are.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from synth.analysis.patterns import listed
from synth.arrays import Flags, Floats, Record
from synth.case import Case
from synth.contract import Detector, Findings, Method, Synthesis
from synth.designs import Design
from synth.errors import Infeasible
from synth.jit import kernel
from synth.methods.residual_bank.isolation import Isolation
from synth.methods.residual_bank.requirements import tasks_of
from synth.methods.residual_bank.settings import Settings
from synth.methods.tolerant import certain, runtime, synthesis
from synth.methods.tolerant.record import Relations
from synth.network.messages import Known, Received


class Parameters(Record):
    relations: Relations


def structure_of(design: Design) -> Flags:
    """Groups x faults: true unless the group ignores the fault."""
    faults = np.arange(len(design.model.faults))
    return np.array([~np.isin(faults, ignored) for ignored in design.parameters.relations.ignored])


def _settings(case: Case) -> Settings:
    assert isinstance(case.tables.detector, Settings)
    return case.tables.detector


def _require(case: Case) -> None:
    if _settings(case).poles is not None:
        problem = "under tolerances or a schedule each test chooses its own filter"
        raise Infeasible(problem, key="detector.poles", remedy="Remove the key.")
    synthesis.require(case)
    tasks_of(case)


def _synthesise(case: Case) -> Synthesis:
    """Decoupling that was not asked for is given up if the disturbance moves, or tolerances forbid it."""
    task = tasks_of(case)[-1]
    asked = [pattern.ignored for pattern in task.wanted]
    if _settings(case).decouple is not None:
        return _bank(case, asked, task.decoupled)
    if task.decoupled and not case.moves_between_samples:
        with suppress(Infeasible):
            return _bank(case, asked, task.decoupled)
    return _bank(case, asked, ())


def _bank(case: Case, asked: list[tuple[int, ...]], decoupled: tuple[int, ...]) -> Synthesis:
    names = case.model.faults
    ignored = asked or [(), *((fault,) for fault in range(len(names)) if len(names) > 1)]
    relations, hints = synthesis.design_relations(case, _settings(case).false_alarm_rate, ignored, decoupled)
    for number, faults in enumerate(asked, 1):
        if faults not in relations.ignored:
            raise Infeasible(
                f"row {number}: no test that ignores {listed(faults, names)} holds for all healthy plants",
                key="detector.structure",
                remedy="Ignore fewer faults in this row, or remove the key to have the rows chosen.",
            )
    return Synthesis(Parameters(relations=relations), {"relations": hints})


class _IsolatingRemote:
    def __init__(self, design: Design, runs: int) -> None:
        self._inner = runtime.RelationsRemote(design.case, design.parameters.relations, runs)
        self._isolation = Isolation(structure_of(design).astype(float), design.settings.memory, runs)
        self._pending, self._counted = np.zeros(
            (2, runs, len(design.parameters.relations.ignored)), dtype=bool
        )

    def advance(self, received: Received, known: Known) -> Findings:
        found = self._inner.assess(received, known)
        fired = np.abs(found.shares) > 1
        _confirm(fired, received.fresh, received.gap, self._pending, self._counted)
        suspects, isolated = self._isolation.advance(fired)
        findings = found.findings()
        return replace(
            findings, isolated=isolated, extras={**findings.extras, "fired": fired, "suspects": suspects}
        )


@kernel
def _confirm(fired: Flags, fresh: Flags, gap: Flags, pending: Flags, counted: Flags) -> None:
    """A lost packet could blame the wrong fault, so firing that begins in silence waits for the next."""
    runs, steps, groups = fired.shape
    for run in range(runs):
        for k in range(steps):
            for i in range(groups):
                if fresh[run, k]:
                    counted[run, i] = fired[run, k, i] or (pending[run, i] and not gap[run, k])
                else:
                    counted[run, i] = fired[run, k, i] and counted[run, i]
                pending[run, i] = not fresh[run, k] and (pending[run, i] or fired[run, k, i])
                fired[run, k, i] = counted[run, i]


def _detector(design: Design, runs: int) -> Detector:
    return runtime.detector(design.case, _IsolatingRemote(design, runs), runs)


def ruling_out(design: Design) -> Floats:
    """(faults, faults): the least size at which each is sure to rule out each other one at some time."""
    certainty, structure = certain.certainty_of(design), structure_of(design)
    return np.column_stack([certainty.by_lag(np.flatnonzero(~sees))[-1] for sees in structure.T])


METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "time-varying"}),
    require=_require,
    synthesise=_synthesise,
    detector=_detector,
    certain_amplitudes=certain.certain_amplitudes,
    promise=certain.promise,
)
