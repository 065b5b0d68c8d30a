"""Time counters that wrap, such as 16 bits of milliseconds."""

import numpy as np

from synth.arrays import Floats

# Also divided down to milliseconds or seconds. Round numbers are left out: two runs of 10 s, one below
# the other, would pass for one.
_USUAL_PERIODS = (
    *(2.0**bits / scale for bits in (16, 24, 31, 32) for scale in (1, 1e3, 1e6)),
    *(seconds * scale for seconds in (86_400.0, 604_800.0) for scale in (1, 1e3)),
)
_STEPS_LOST = 10
"""So many steps may be missing at a wrap that has to be recognised."""


class Counter:
    """Adds the period for each wrap, block after block."""

    def __init__(self, period: float | None, notes: list[str]) -> None:
        self._period, self._stated, self._notes = period, period is not None, notes
        self._recent: Floats = np.zeros(0)
        self._first, self._wraps = np.nan, 0

    def unwrapped(self, counts: Floats, new_signal: bool = False) -> Floats:
        """With a `new_signal`, the time may start again, as it does in a table that is sorted by tag."""
        present = ~np.isnan(counts)
        if not present.any():
            return counts
        start = counts[present][0]
        if not len(self._recent):
            self._first = start
        elif new_signal and abs(start - self._first) < abs(start - self._recent[-1]):
            self._recent, self._wraps = np.zeros(0), 0
        known = np.append(self._recent, counts[present])
        changes, new, self._recent = np.diff(known, prepend=known[0]), int(present.sum()), known[-100:]
        if not self._period and not (changes < 0).any():
            return counts
        slack = _STEPS_LOST * float(np.median(changes[changes > 0])) if (changes > 0).any() else 0.0
        self._period = self._period or self._recognised(changes, slack, float(known.max()))
        if not self._period:
            return counts
        # A logger that restarts also goes back, but not from the very end of its range.
        slack = self._period / 2 if self._stated else min(100 * slack, self._period / 10)
        near = np.abs(np.abs(changes[-new:]) - self._period) <= slack
        wraps = self._wraps - np.cumsum(np.sign(changes[-new:]) * near)
        self._wraps, counts = int(wraps[-1]), counts.copy()
        counts[present] += self._period * wraps
        return counts

    def _recognised(self, changes: Floats, slack: float, largest: float) -> float | None:
        for period in _USUAL_PERIODS:
            step = period + changes
            if largest <= period and ((step >= 0) & (step <= min(slack, period / 20))).any():
                self._notes.append(f"The time is read as a counter that wraps at {period:,.10g}.")
                return period
        return None
