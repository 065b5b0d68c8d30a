"""The signals that an export is made for: their ranges, and a short run for the test vectors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.scenarios import Script, script
from synth.case.schema import Scenario
from synth.designs import Design
from synth.monitor import Monitor
from synth.simulation.plant import draw, initial_states, respond
from synth.simulation.scenarios import scenarios_of

_HEALTHY, _FAULTY, _AFTER = 60, 50, 50
_LONGEST = 600
_SURVEYED_STEPS, _SURVEYED_RUNS = 2000, 4
_AMPLIFICATIONS = 4.0 ** np.arange(12)


@dataclass(frozen=True)
class Stimulus:
    """One run from step 0, as measured: with the operating points."""

    y: Floats
    u: Floats
    signals: Mapping[str, Floats]


class Survey:
    """What a design's scenarios show of its signals."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._scripts = [
            (scenario, script(design.case, scenario, 0, min(scenario.steps, _SURVEYED_STEPS)))
            for scenario in scenarios_of(design) or [Scenario()]
        ]

    def stimulus(self, seed: int) -> Stimulus:
        """A healthy stretch, a scenario's largest fault made large enough to alarm, and health again."""
        design, settings = self._design, self._design.settings
        # Of the scenarios with a fault, one whose inputs move exercises the most parameters.
        scenario, whole = max(self._scripts, key=lambda s: (s[1].faulty.any(), np.ptp(s[1].u, axis=0).any()))
        healthy = _HEALTHY + min(getattr(settings, "window", None) or 0, _LONGEST)
        faulty = min(_FAULTY + settings.persistence, _LONGEST)
        written = script(design.case, scenario, 0, healthy + faulty + _AFTER)
        active = np.zeros((len(written.u), 1))
        active[healthy : healthy + faulty] = 1
        worst = np.argmax(np.abs(whole.fault).sum(axis=1) + np.abs(whole.gain_fault).sum(axis=1))
        fault = active * (whole.fault[worst] if whole.faulty.any() else np.ones(whole.fault.shape[1]))

        def run(amplification: float) -> Floats:
            changed = replace(
                written, fault=fault * amplification, gain_fault=active * whole.gain_fault[worst]
            )
            return _readings(design.case, scenario, changed, 1, seed)

        def alarms(y: Floats) -> bool:
            return bool(Monitor(design).advance(y, written.u, written.signals).alarm[0, healthy:].any())

        y = next(filter(alarms, map(run, _AMPLIFICATIONS)), None)
        return Stimulus((run(1) if y is None else y)[0], written.u, written.signals)

    def peaks(self, run: Stimulus) -> tuple[Floats, Floats]:
        """The largest deviations of y and u in the scenarios and in `run`.

        An input that never moves gets the step that moves some output as far as anything else did.
        """
        case, model = self._design.case, self._design.model
        y, u = np.abs(run.y - model.y0).max(axis=0), np.abs(run.u - model.u0).max(axis=0)
        for scenario, written in self._scripts:
            readings = _readings(case, scenario, written, _SURVEYED_RUNS, 0)
            y = np.maximum(y, np.abs(readings - model.y0).max(axis=(0, 1)))
            u = np.maximum(u, np.abs(written.u - model.u0).max(axis=0))
        response, idle = _step_response_peaks(model), u == 0
        reach = (response[y > 0] / y[y > 0, None]).max(axis=0, initial=0)
        u = np.where(idle, 1 / np.where(reach > 0, reach, 1), u)
        y = y + response[:, idle] @ u[idle]
        return np.where(y > 0, y, 1.0), u


def _step_response_peaks(model: Model) -> Floats:
    x, peaks = np.zeros_like(model.B), np.abs(model.D)
    for _ in range(_HEALTHY + _FAULTY + _AFTER):
        x = model.A @ x + model.B
        peaks = np.maximum(peaks, np.abs(model.C @ x + model.D))
    return peaks


def _readings(case: Case, scenario: Scenario, written: Script, runs: int, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    x = initial_states(case, scenario, runs, random)
    return respond(case, written, draw(case, written, 0, runs, random), x, faulty=True)
