"""From a case and a healthy log to a design whose false-alarm rate has been measured."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from synth.case import Case
from synth.case.signals import Calibrate
from synth.designs import Design, synthesise
from synth.errors import blaming
from synth.logs.calibration.findings import findings
from synth.logs.calibration.fitting import Fit
from synth.logs.calibration.tuning import Fold, tune
from synth.logs.recording import Recording
from synth.simulation.validation import Progress, silently

DEFAULT_RATE = 0.01
FOLDS = 5


def stated_rate(case: Case) -> float:
    """The rate that the case's [detector] or [requirements] spell out, or else DEFAULT_RATE."""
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
    progress("Fitting the log", 0.0)
    log, glitches = log.without_glitches(case.model.outputs)
    fit = Fit(case.replace(changes), log)
    fitted = fit.case()
    edges = np.linspace(0, fit.steps, FOLDS + 1).astype(int).tolist()
    folds = [Fold(fit.case(without=slice(*span)), slice(*span)) for span in pairwise(edges)]
    if fit.steps < len(log):
        folds.append(Fold(fitted, slice(fit.steps, len(log))))
    progress("Setting the threshold", 0.0)
    with blaming(case.source):
        tuned = tune(fitted, folds, log, rate, (case.tables.calibrate or Calibrate()).margin)
    found = findings(case, tuned, rate, len(folds), glitches)
    return replace(tuned.design, calibration=found.model_dump(mode="json"))
