"""The cross-check's tables for the report."""

from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Exhibit, Listing, Row
from synth.methods.cross_check.settings import Checks, Level
from synth.methods.cross_check.verdict import LEVEL, MEAN, NOISE, sensor_faults
from synth.studies import kalman
from synth.studies.stand_in import stand_in


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    biases = [] if biases_suffice(design) else [added_biases(design)]
    return [*filter(None, biases), _checks(design), *kalman.exhibits(stand_in(design), effort)]


def added_biases(design: Design) -> Listing | None:
    """What the whole detector found when calibration added biases to its log."""
    table = (design.calibration or {}).get("biases")
    return Listing.model_validate(table) if table else None


def biases_suffice(design: Design) -> bool:
    """Whether they stand for all of the case's faults, and so replace the filter's simulated sizes."""
    table = design.case.tables.fault
    if not added_biases(design) or (table and table.size is not None):
        return False
    return set(sensor_faults(design.model).tolist()) >= set(range(len(design.model.faults)))


def _checks(design: Design) -> Listing:
    rows: list[Row] = []
    for name, limits in zip(design.model.outputs, design.parameters.limits.tolist(), strict=True):
        checks = design.settings.sensors.get(name, Checks())
        level = (limits[LEVEL], min(limits[LEVEL], limits[MEAN])) if checks.level else (None, None)
        noise = checks.change.deviation * (1 + limits[NOISE]) ** 0.5 if checks.change else None
        rows.append((name, _predictors(checks.level), *level, noise, checks.repeats))
    return Listing(
        title="Checks of each sensor",
        basis="empirical",
        columns=("Sensor", "Predicted from", "Sudden bias", "Lasting bias", "Noise (RMS)", "Repeats"),
        rows=tuple(rows),
        note="The limits, in each sensor's own unit. A fault of that size alarms in about half of its "
        "samples, and one of twice that size in nearly all. The limits widen while a signal that predicts "
        "is out of its healthy range.",
    )


def _predictors(level: Level | None) -> str:
    if level is None:
        return "not tested: it drifts"
    return (
        ", ".join(dict.fromkeys(name for name, _, _ in (*level.terms, *level.lagged))) or "its healthy mean"
    )
