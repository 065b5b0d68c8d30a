"""The signals that an export is made for: their ranges, and a short run for the test vectors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.scenarios import Script, script
from synth.case.schema import Scenario
from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.monitor import Monitor, Trace
from synth.numerics.modes import steps_to_grow
from synth.simulation.nonlinear import OutOfBounds
from synth.simulation.process import Course, Process
from synth.simulation.scenarios import scenarios_of

_HEALTHY, _FAULTY, _AFTER = 60, 50, 50
_SHORTEST, _LONGEST = 12, 600
_SURVEYED_STEPS, _SURVEYED_RUNS = 2000, 4
_RESIZINGS = 12
_RUNAWAY = 1000


@dataclass(frozen=True)
class Stimulus:
    """One run from step 0, as measured: with the operating points."""

    y: Floats
    u: Floats
    signals: Mapping[str, Floats]

    def played(self, design: Design) -> Trace:
        return Monitor(design).advance(self.y[None], self.u, self.signals).of_run(0)


@dataclass(frozen=True)
class Peaks:
    """The largest deviations from the operating point."""

    y: Floats
    u: Floats


class Survey:
    """What a design's scenarios show of its signals."""

    def __init__(self, design: Design) -> None:
        self._design, case, settings = design, design.case, design.settings
        self._sane = _steps_before_runaway(case)
        self._scripts = [
            (scenario, script(case, scenario, 0, min(scenario.steps, _SURVEYED_STEPS, self._sane)))
            for scenario in scenarios_of(design) or [Scenario()]
        ]
        # Of the scenarios with a fault, one whose inputs move exercises the most parameters.
        self._scenario, whole = max(self._scripts, key=lambda s: (s[1].faulty.any(), np.ptp(s[1].u, 0).any()))
        onset = _HEALTHY + waiting_samples(case) + min(getattr(settings, "window", None) or 0, _LONGEST)
        self._plan(whole, onset)
        # A detector that first learns the plant's state must still get to judge some health.
        while settings.starts_anywhere and onset < _LONGEST and self._is_late(onset):
            onset += _HEALTHY
            self._plan(whole, onset)

    def _is_late(self, onset: int) -> bool:
        return bool(self.healthy().suspended[: onset - _HEALTHY // 2].all())

    def _plan(self, whole: Script, onset: int) -> None:
        """The short run, with the largest fault of `whole` from `onset` on."""
        case = self._design.case
        end = onset + min(_FAULTY + self._design.settings.persistence, _LONGEST)
        steps = min(end + _AFTER, self._sane)
        onset, end = (k * steps // (end + _AFTER) for k in (onset, end))
        self._active = np.isin(np.arange(steps), range(onset, end))
        worst = np.argmax(np.abs(whole.fault).sum(axis=1) + np.abs(whole.gain_fault).sum(axis=1))
        fault = (
            whole.fault[worst]
            if whole.fault.any() or whole.gain_fault.any()
            else np.ones(whole.fault.shape[1])
        )
        self._script = replace(
            script(case, self._scenario, 0, steps),
            fault=np.outer(self._active, fault),
            gain_fault=np.outer(self._active, whole.gain_fault[worst]),
            irregular=None,
        )

    def healthy(self) -> Trace:
        """A short run with no fault: the thresholds that rounding should be measured against."""
        return self._run(0.0, 0).played(self._design)

    def stimulus(self, seed: int) -> Stimulus:
        """Health, a fault that is plain to see but not much larger, and health again."""

        def alarms(size: float) -> int:
            return int(self._run(size, seed).played(self._design).alarm[self._active].sum())

        size = next((4.0**power for power in range(_RESIZINGS) if alarms(4.0**power)), 1.0)
        for _ in range(_RESIZINGS if self._script.fault.any() else 0):
            if alarms(size / 16) < _FAULTY / 2:
                break
            size /= 4
        return self._run(size, seed)

    def peaks(self, run: Stimulus, *, faulty: bool) -> Peaks:
        """Over `run` and the scenarios, with or without their faults.

        An input that never moves gets the step that moves some output as far as anything else did.
        """
        model, sane = self._design.model, self._sane
        y, u = np.abs(run.y - model.y0).max(axis=0), np.abs(run.u - model.u0).max(axis=0)
        for scenario, written in self._scripts:
            course = self._course(scenario, written, _SURVEYED_RUNS, 0, faulty=faulty)
            y = np.maximum(y, np.abs(course.y - model.y0).max(axis=(0, 1)))
            u = np.maximum(u, np.abs(course.u - model.u0).max(axis=tuple(range(course.u.ndim - 1))))
        response, idle = _step_response_peaks(model, min(sane, _HEALTHY + _FAULTY + _AFTER)), u == 0
        reach = (response[y > 0] / y[y > 0, None]).max(axis=0, initial=0)
        u = np.where(idle, 1 / np.where(reach > 0, reach, 1), u)
        y = y + response[:, idle] @ u[idle]
        return Peaks(np.where(y > 0, y, 1.0), u)

    def _run(self, size: float, seed: int) -> Stimulus:
        written = replace(self._script, fault=size * self._script.fault)
        try:
            course = self._course(self._scenario, written, 1, seed, faulty=size > 0)
        except OutOfBounds:
            if not size:
                raise
            # The size is the tool's own choice, so it must not stop the export.
            return self._run(size / 4 if size > 1e-6 else 0.0, seed)
        return Stimulus(course.y[0], course.u.reshape(written.u.shape), written.signals)

    def _course(self, scenario: Scenario, written: Script, runs: int, seed: int, *, faulty: bool) -> Course:
        within_promise = scenario.model_copy(update={"parameters": scenario.changes})
        process = Process(self._design.case, within_promise, runs, np.random.default_rng(seed), (faulty,))
        return process.advance(written, 0)[0]


def _steps_before_runaway(case: Case) -> int:
    """An unstable plant that no controller holds shows nothing of real operation after these."""
    steps = steps_to_grow(case.loop_matrix, _RUNAWAY)
    return max(int(steps), _SHORTEST) if math.isfinite(steps) else _SURVEYED_STEPS


def _step_response_peaks(model: Model, steps: int) -> Floats:
    x, peaks = np.zeros_like(model.B), np.abs(model.D)
    for _ in range(steps):
        x = model.A @ x + model.B
        peaks = np.maximum(peaks, np.abs(model.C @ x + model.D))
    return peaks
