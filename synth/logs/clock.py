"""Placing a log's rows on the design's steps, through jitter, gaps and coarse stamps."""

import math

import numpy as np

from synth.arrays import Floats, Integers
from synth.errors import InputError
from synth.jit import kernel
from synth.logs.reading.headers import SECONDS

TOLERANCE = 0.05
"""A sample time further than this share from the design's is refused."""
_NOTED = 0.01
_ENOUGH, _SAMPLE = 30, 10_000


def resolution(intervals: Floats) -> float:
    """The tick of stamps that are so coarse that they repeat, or else zero."""
    ticks = intervals[intervals > 0]
    return float(np.median(ticks)) if len(ticks) and len(ticks) < 0.9 * len(intervals) else 0.0


def sample_time(intervals: Floats) -> tuple[float, float]:
    """The mean interval with gaps left out, and how far jitter and rounding could have moved it."""
    if not intervals.any():
        return 0.0, math.inf
    tick = resolution(intervals)
    usual = intervals[intervals < 1.75 * (tick or np.quantile(intervals, 0.4, method="lower") or np.inf)]
    if not tick and np.ptp(usual) > 0.2 * np.median(usual):
        # With this much jitter the lower quantile is too low a yardstick.
        usual = intervals[intervals < 1.75 * np.mean(usual)]
    stretches = 1 + len(intervals) - len(usual)
    return float(usual.mean()), float(np.ptp(usual) * math.sqrt(stretches) / len(usual))


def going_back(seconds: float, key: str) -> InputError:
    remedy = (
        "If the clocks changed, pass --timezone; if a counter wrapped, --time-wrap. Otherwise split the log"
        " here, sort the rows, or pass --time none to take them as they come."
    )
    return InputError(f"the time goes back by {seconds:.6g} s", key=key, remedy=remedy)


def matches_step(intervals: Floats, dt: float) -> bool:
    found, doubt = sample_time(intervals)
    return bool(found) and abs(found - dt) - doubt <= TOLERANCE * dt


def typical_step(intervals: Floats) -> float:
    """The interval in which half of the time passes, with the few longest left out as gaps."""
    ordered = np.sort(intervals)[: math.ceil(0.95 * len(intervals))]
    return float(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])


def is_uneven(intervals: Floats) -> bool:
    """Whether the samples were taken at uneven times, as by a variable-step solver.

    Even samples under imprecise stamps are different: there a late stamp makes the next interval short.
    """
    if len(intervals) < 2 * _ENOUGH or np.mean(intervals > 0) < 0.9:
        return False
    typical = typical_step(intervals)
    short = intervals < 1.6 * typical
    pairs = np.array([intervals[:-1], intervals[1:]])[:, short[:-1] & short[1:]]
    if pairs.shape[1] < _ENOUGH / 2 or not (pairs.std(axis=1) > 1e-3 * typical).all():
        return False
    persistence = np.corrcoef(pairs)[0, 1]
    if persistence > 0.3 and len(intervals) > 1.03 * intervals.sum() / typical:
        return True  # Runs of short steps, which do not merely catch up after a late stamp.
    return bool(persistence > -0.2 and _scatters(intervals, typical) and not _keeps_phase(intervals, typical))


def _scatters(intervals: Floats, typical: float) -> bool:
    """Whether much of the time passes in intervals that are no whole number of steps."""
    kept = intervals[intervals < 4 * typical]
    steps = [step for step in (typical, sample_time(intervals)[0]) if step > typical / 5]
    off = [np.abs(kept / step - np.maximum(np.round(kept / step), 1)) > 0.1 for step in steps]
    return all(kept[each].sum() > 0.25 * kept.sum() for each in off)


def _keeps_phase(intervals: Floats, typical: float) -> bool:
    """Whether the stamps cluster around the ticks of some steady clock: a line in their spectrum."""
    times = np.cumsum(np.minimum(intervals[:300] / typical, 1000))
    rates = np.linspace(0.8, 1.8, min(int(8 * times[-1]), 5000))
    line = np.abs(np.exp(2j * np.pi * np.outer(rates, times)).mean(axis=1)).max()
    return bool(line > max(0.35, 3 / math.sqrt(len(times))))


def fits_steps(intervals: Floats, dt: float) -> bool:
    """Whether rows this far apart can be taken as one step each, with hardly a gap or a row too many."""
    strides = np.ones(len(intervals), dtype=np.int64)
    _follow(np.cumsum(intervals) / dt, 0.0, math.nan, strides)
    return matches_step(intervals, dt) and bool(np.mean((strides > 1) | (intervals < dt / 4)) < 0.01)


class Clock:
    """Says how many steps after the row before it each row comes."""

    def __init__(self, dt: float, place: str, notes: list[str]) -> None:
        self._dt, self._place, self._notes = dt, place, notes
        self._intervals, self._last, self._expected = np.zeros(0), math.nan, math.nan
        self._tick, self._repeats = 0.0, 0

    def strides(self, seconds: Floats, places: Integers) -> Integers:
        stamped = np.flatnonzero(~np.isnan(seconds))
        times = np.append(self._last, seconds[stamped])
        intervals, self._last = np.diff(times), times[-1]
        for i in np.flatnonzero(intervals < 0)[:1]:
            raise going_back(-intervals[i], f"{self._place} {places[stamped[i]]}")
        self._repeats += int((intervals == 0).sum())
        if len(self._intervals) < _SAMPLE:
            per_row = intervals / np.diff(stamped, prepend=-1)
            self._intervals = np.append(self._intervals, per_row[~np.isnan(per_row)][:_SAMPLE])
            self._tick = resolution(self._intervals)
            if len(self._intervals) >= _ENOUGH:
                self._check()
        strides = np.ones(len(seconds), dtype=np.int64)
        self._expected = _follow(seconds / self._dt, self._tick / self._dt, self._expected, strides)
        return strides

    def finish(self) -> None:
        """Judge the sample time of a log too short to have been judged on the way, and leave notes."""
        if len(self._intervals) and self._check() > _NOTED:
            self._notes.append(self._disagreement().capitalize() + ".")
        if is_uneven(self._intervals) and not fits_steps(self._intervals, self._dt):
            self._notes.append("The steps are uneven, yet were taken as even. A log in a file is resampled.")
        if self._repeats and not self._tick:
            self._notes.append(
                f"{self._repeats:,} rows repeat the time of the row before; each counts as a sample."
            )

    def _check(self) -> float:
        """The share by which the sample time is certainly off."""
        found, doubt = sample_time(self._intervals)
        off = (abs(found - self._dt) - doubt) / self._dt
        if off > TOLERANCE:
            remedy = f"Design for dt = {found:.4g}, or pass --time none to take each row as one sample."
            for unit, seconds in SECONDS.items():
                if abs(found * seconds / self._dt - 1) < TOLERANCE:
                    remedy = f"If the time is in {unit}, pass --time-unit {unit}. Otherwise d{remedy[1:]}"
            raise InputError(self._disagreement(), remedy=remedy)
        return off

    def _disagreement(self) -> str:
        found = sample_time(self._intervals)[0]
        return f"the log's sample time is {found:.4g} s but the design's is {self._dt:.4g} s"


@kernel
def _follow(times: Floats, tick: float, expected: float, strides: Integers) -> float:
    """Track the logger's phase, in steps, so that one late stamp does not pass for a gap."""
    for row in range(len(times)):
        expected += 1
        late = times[row] - expected
        if math.isnan(late):
            expected = times[row] if math.isnan(expected) else expected
            continue
        skipped = round(min(late, 1e15)) if late > 0.65 + tick else 0
        strides[row] += skipped
        expected += skipped + (late - skipped) / (5 + 5 * tick)
    return expected
