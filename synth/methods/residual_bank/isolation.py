"""Naming the fault from the residuals that fired.

A residual that fires rules out the faults that it ignores. One that stays quiet rules out nothing,
as the fault may be small or young. So with a single fault, and a healthy residual that keeps within
its envelope, the true fault is never ruled out and no other is ever named.
"""

from dataclasses import replace

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.contract import Detector, Findings, Promise
from synth.designs import Design
from synth.jit import kernel
from synth.methods import residuals
from synth.network.messages import Known, Received


class Isolation:
    def __init__(self, structure: Floats, memory: int, runs: int) -> None:
        self._structure, self._memory = structure > 0, memory
        self._ruled_out = np.zeros((runs, structure.shape[1]), dtype=np.int64)

    def advance(self, fired: Flags) -> tuple[Flags, Integers]:
        """From (runs, steps, residuals): the faults that are not ruled out, and the only one or -1."""
        suspects = np.empty((*fired.shape[:2], self._structure.shape[1]), dtype=bool)
        isolated = np.empty(fired.shape[:2], dtype=np.int64)
        _isolate(fired, self._structure, self._memory, self._ruled_out, suspects, isolated)
        return suspects, isolated


class IsolatingRemote:
    def __init__(self, design: Design, inner: residuals.ResidualRemote, runs: int) -> None:
        self._inner = inner
        self._isolation = Isolation(design.parameters.structure, design.settings.memory, runs)

    def advance(self, received: Received, known: Known) -> Findings:
        found = self._inner.assess(received, known)
        fired = (np.abs(found.residual) > found.envelope) & found.rows_tested[..., None]
        suspects, isolated = self._isolation.advance(fired)
        findings = found.findings()
        extras = {**findings.extras, "fired": fired, "suspects": suspects}
        return replace(findings, isolated=isolated, extras=extras)


def detector(design: Design, runs: int) -> Detector:
    plain = residuals.detector(design.case, design.parameters.generator, design.parameters.envelope, runs)
    assert isinstance(plain.remote, residuals.ResidualRemote)
    return replace(plain, remote=IsolatingRemote(design, plain.remote, runs))


@kernel
def _isolate(
    fired: Flags, structure: Flags, memory: int, ruled_out: Integers, suspects: Flags, isolated: Integers
) -> None:
    """`ruled_out` counts down the samples for which each fault stays ruled out."""
    runs, steps, rows = fired.shape
    faults = structure.shape[1]
    for run in range(runs):
        for k in range(steps):
            left = 0
            for j in range(faults):
                ruled_out[run, j] = max(ruled_out[run, j] - 1, 0)
                for i in range(rows):
                    if fired[run, k, i] and not structure[i, j]:
                        ruled_out[run, j] = memory
                suspects[run, k, j] = ruled_out[run, j] == 0
                if suspects[run, k, j]:
                    left += 1
                    isolated[run, k] = j
            if left != 1:
                isolated[run, k] = -1


def promise(design: Design) -> Promise:
    """What is sure to be detected. Naming it may take a larger fault."""
    return residuals.promise(design.case, design.parameters.generator, design.parameters.envelope)


def amplitudes(design: Design) -> tuple[Floats, Floats]:
    """The least constant size at which each fault is sure to be detected, and to rule out each other one.

    The second is (faults, faults) and holds once the residuals have settled. It is inf where no
    residual keeps the two apart, and on the diagonal it is what keeps up the alarm.
    """
    case, parameters = design.case, design.parameters
    structure = parameters.structure > 0
    ever, lasting = (
        np.where(
            structure,
            residuals.certain_amplitudes(case, parameters.generator, parameters.envelope, steady=steady),
            np.inf,
        )
        for steady in (False, True)
    )
    against = ~structure[:, None, :] | np.eye(structure.shape[1], dtype=bool)
    return ever.min(axis=0), np.where(against, lasting[:, :, None], np.inf).min(axis=0)


def certain_amplitudes(design: Design) -> Floats:
    """What is sure to be detected, and narrowed down as far as any size would be."""
    detection, ruling_out = amplitudes(design)
    return np.maximum(detection, np.where(np.isfinite(ruling_out), ruling_out, 0).max(axis=1))
