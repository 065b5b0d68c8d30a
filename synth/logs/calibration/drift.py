"""Whether a healthy log had settled, so that it can speak for the days after it."""

import numpy as np

from synth.apart import percent
from synth.arrays import Floats, Record
from synth.case import Case
from synth.logs.calibration.rates import independent_samples, interval, safe_level
from synth.logs.calibration.relations.spreads import WANDERS, slow_share
from synth.logs.recording import Recording
from synth.logs.wording import listed
from synth.methods.cross_check.settings import Level

_OUTSIDE = 0.25
"""A steady signal seldom spends such a share of the last third outside the range of the rest."""


class Drift(Record):
    """What the beginning of the log would have got wrong about its end."""

    signals: tuple[str, ...]
    """Those whose last third leaves the range of the rest."""
    outside: float
    """The share of that third in which one of them does."""
    later_rate: float
    """In the second half, with the threshold that the first half asks for."""
    unexplained: tuple[str, ...] = ()
    """Sensors that wander by themselves."""

    def warning(self, rate: float) -> str:
        findings = []
        if self.signals:
            findings.append(
                f"in {percent(self.outside)} of its last third, {listed(self.signals)} had left the range "
                "of the rest"
            )
        if others := [name for name in self.unexplained if name not in self.signals]:
            findings.append(f"it shows too few swings of {listed(others)} to tell their range")
        if self.later_rate > rate:
            findings.append(
                f"a threshold set on its first half alarms in {percent(self.later_rate)} of the second"
            )
        return (
            f"The healthy log drifts: {'; and '.join(findings)}. If the drift goes on, the rate of "
            f"{percent(rate)} will not hold. Add logs that cover the whole range of operation."
        )


def wandering(log: Recording) -> tuple[str, ...]:
    return tuple(name for name, column in log.values.items() if slow_share(column) >= WANDERS)


def unexplained(case: Case, log: Recording) -> tuple[str, ...]:
    """The wandering sensors that no input predicts. A model from the log pulls them back to its own mean."""
    sensors, inputs = getattr(case.tables.detector, "sensors", {}), set(case.model.inputs)

    def is_driven(level: Level | None) -> bool:
        return level is not None and any(name in inputs for name, _, _ in (*level.terms, *level.lagged))

    return tuple(name for name in wandering(log) if name in sensors and not is_driven(sensors[name].level))


def drift_of(log: Recording, share: Floats, rate: float, unexplained: tuple[str, ...] = ()) -> Drift | None:
    """`share` is the held-out statistic over its threshold, in the order of time."""
    split, outside = 2 * len(log) // 3, {}
    for name, column in log.values.items():
        known, later = column[:split], column[split:]
        beyond = (later < np.fmin.reduce(known)) | (later > np.fmax.reduce(known))
        if beyond.sum() > _OUTSIDE * np.count_nonzero(~np.isnan(later)):
            outside[name] = beyond
    first, second = np.array_split(share, 2)
    later_rate = float(np.mean(second > safe_level(first, rate).value))
    if not (outside or unexplained) and interval(later_rate, independent_samples(second, rate))[0] <= rate:
        return None
    anywhere = float(np.any(list(outside.values()), axis=0).mean())
    return Drift(signals=tuple(outside), outside=anywhere, later_rate=later_rate, unexplained=unexplained)
