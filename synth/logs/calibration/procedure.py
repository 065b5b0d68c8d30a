"""From a case and a healthy log to a design whose false-alarm rate has been measured."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from synth.case import Case
from synth.case.signals import Calibrate
from synth.designs import Design, synthesise
from synth.errors import InputError, blaming
from synth.logs.calibration.biases import added_biases
from synth.logs.calibration.findings import findings
from synth.logs.calibration.fitting import Fit, check_readings
from synth.logs.calibration.relations.procedure import relate
from synth.logs.calibration.tuning import Fold, Tuned, tune
from synth.logs.recording import Recording
from synth.methods.cross_check.settings import Settings, filter_case, settings_of
from synth.methods.cross_check.synthesis import require
from synth.simulation.validation import Progress, silently

DEFAULT_RATE = 0.01
FOLDS = 5


def chosen_rate(case: Case, asked: float | None = None) -> float:
    """The rate asked for, else the one that [detector] or [requirements] spell out, else DEFAULT_RATE."""
    if asked is not None:
        if not (isinstance(asked, float) and 1e-12 <= asked < 1):
            problem = f"{asked!r:.40} is not between 1e-12 and 1"
            raise InputError(problem, key="--false-alarm-rate", remedy="Give a share, such as 0.01 for 1%.")
        return asked
    settings = case.tables.detector.model_dump(exclude_unset=True) if case.tables.detector else {}
    rates = settings.get("false_alarm_rate"), case.tables.requirements.false_alarm_rate
    return next((float(rate) for rate in rates if rate and rate < 1), DEFAULT_RATE)


def calibrate(case: Case, log: Recording, rate: float, progress: Progress = silently) -> Design:
    """Fit offsets, parameters and noise to the log, and set the threshold on held-out blocks."""
    if case.tables.detector is None:
        synthesise(case)  # Says what is missing.
    assert case.tables.detector is not None
    # The log now judges false alarms, which a simulation with made-up inputs cannot.
    changes: dict[str, object] = {"requirements.false_alarm_rate": None}
    if "false_alarm_rate" in type(case.tables.detector).model_fields:
        changes["detector.false_alarm_rate"] = rate
    log, glitches = log.with_turns(case).without_glitches(case.model.outputs)
    check_readings(log, case.model.outputs)
    asked = case.replace(changes)
    checked = isinstance(asked.tables.detector, Settings)
    tuned = (_with_checks if checked else _tuned)(asked, log, rate, progress)
    biases = added_biases(tuned.design, log, progress) if checked else None
    found = findings(case, tuned, log, rate, glitches, biases)
    return replace(tuned.design, calibration=found.model_dump(mode="json"))


def _tuned(case: Case, log: Recording, rate: float, progress: Progress) -> Tuned:
    fit = Fit(case, log, progress)
    fitted = fit.case()
    edges = np.linspace(0, fit.steps, FOLDS + 1).astype(int).tolist()
    folds = [Fold(fit.case(without=slice(*span)), slice(*span)) for span in pairwise(edges)]
    if fit.steps < len(log):
        folds.append(Fold(fitted, slice(fit.steps, len(log))))
    progress("Setting the threshold", 0.0)
    allowed = case.tables.calibrate or Calibrate()
    with blaming(case.source):
        return tune(fitted, folds, log, rate, allowed.margin * allowed.optimism)


def _with_checks(case: Case, log: Recording, rate: float, progress: Progress) -> Tuned:
    """The checks' limits come first. The filter's test gets what they leave of the rate."""
    settings, margin = settings_of(case), (case.tables.calibrate or Calibrate()).margin
    if settings.sensors or case.tables.plant.period:
        with blaming(case.source):
            require(case)
    related = relate(case, log, rate, progress, given=settings.sensors, ranges=settings.ranges, margin=margin)
    shares = related.shares(case.replace(related.changes()), log)
    tuned = _tuned(filter_case(case), log, max(rate - float(np.mean(shares > 1)), rate / 2), progress)
    played = tuned.played
    shares = shares[played.steps.astype(int)]
    played = replace(played, share=np.maximum(played.share, shares), alarm=played.alarm | (shares > 1))
    return replace(tuned, design=synthesise(tuned.design.case.replace(related.changes())), played=played)
