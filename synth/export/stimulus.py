"""The signals that an export is made for: their ranges, and a short run for the test vectors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.scenarios import Script, script
from synth.designs import Design
from synth.monitor import Monitor
from synth.simulation.plant import draw, initial_states, respond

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


def stimulus(design: Design) -> Stimulus:
    """A healthy stretch, the scenarios' largest fault until it has alarmed, and health again."""
    case, settings = design.case, design.settings
    scenarios = case.tables.scenario
    wholes = [script(case, scenario, 0, min(scenario.steps, _SURVEYED_STEPS)) for scenario in scenarios]
    # Of the scenarios with a fault, one whose inputs move exercises the most parameters.
    chosen = max(
        range(len(wholes)), key=lambda i: (wholes[i].faulty.any(), np.ptp(wholes[i].u, axis=0).any())
    )
    whole, lead = wholes[chosen], min(getattr(settings, "window", None) or 0, _LONGEST)
    healthy, faulty = max(_HEALTHY, lead + 10), min(_FAULTY + settings.persistence, _LONGEST)
    written = script(case, scenarios[chosen], 0, healthy + faulty + _AFTER)
    active = np.zeros((len(written.u), 1))
    active[healthy : healthy + faulty] = 1
    worst = np.argmax(np.abs(whole.fault).sum(axis=1) + np.abs(whole.gain_fault).sum(axis=1))
    fault = whole.fault[worst] if whole.faulty.any() else np.ones(whole.fault.shape[1])

    def run(amplification: float) -> Floats:
        faults = {"fault": active * fault * amplification, "gain_fault": active * whole.gain_fault[worst]}
        return _readings(case, replace(written, **faults), chosen, 1)[0]

    for amplification in _AMPLIFICATIONS:
        y = run(amplification)
        if Monitor(design).advance(y[None], written.u, written.signals).alarm[0, healthy:].any():
            return Stimulus(y, written.u, written.signals)
    return Stimulus(run(1), written.u, written.signals)


def peaks(case: Case, extra: Stimulus) -> tuple[Floats, Floats]:
    """The largest deviations of y and u in the scenarios, faults included, or 1 where there is none."""
    model = case.model
    y, u = np.abs(extra.y - model.y0).max(axis=0), np.abs(extra.u - model.u0).max(axis=0)
    for index, scenario in enumerate(case.tables.scenario):
        written = script(case, scenario, 0, min(scenario.steps, _SURVEYED_STEPS))
        y = np.maximum(y, np.abs(_readings(case, written, index, _SURVEYED_RUNS) - model.y0).max(axis=(0, 1)))
        u = np.maximum(u, np.abs(written.u - model.u0).max(axis=0))
    return np.where(y > 0, y, 1.0), np.where(u > 0, u, 1.0)


def _readings(case: Case, written: Script, index: int, runs: int) -> Floats:
    random = np.random.default_rng(index)
    x = initial_states(case, case.tables.scenario[index], runs, random)
    return respond(case, written, draw(case, written, 0, runs, random), x, faulty=True)
