"""Alarm episodes, and the score against a log's labels, kept up block by block."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from synth.arrays import Flags, Integers
from synth.logs.replay.playing import Answers


def stretches(flags: Flags) -> list[list[int]]:
    """The start and stop of each run of true values."""
    return list(np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist())


@dataclass(frozen=True)
class Episode:
    """Rows with the alarm raised and none but suspended ones between. `start` and `end` are times."""

    start: str
    end: str
    first_row: int
    rows: int
    fault: str
    """The fault isolated most often, or the only one; empty if neither."""


class Episodes:
    def __init__(self, faults: Sequence[str]) -> None:
        self._faults, self._rows = faults, 0
        self._open: Episode | None = None
        self._votes: Integers = np.zeros(len(faults) + 1, dtype=np.int64)

    def advance(self, answers: Answers) -> Iterator[Episode]:
        """The episodes that end in this block."""
        trace = answers.trace
        watched = np.flatnonzero(trace.alarm | ~trace.suspended)
        alarm = trace.alarm[watched]
        if not alarm[:1].all():
            yield from self.close()
        for start, stop in stretches(alarm):
            rows = watched[start:stop]
            first, end = int(rows[0]), _time(answers, int(rows[-1]))
            earlier = self._open or Episode(_time(answers, first), end, self._rows + first + 1, 0, "")
            self._open = Episode(earlier.start, end, earlier.first_row, earlier.rows + len(rows), "")
            self._votes += np.bincount(trace.isolated[rows] + 1, minlength=len(self._votes))
            if stop < len(alarm):
                yield from self.close()
        self._rows += len(trace.alarm)

    def close(self) -> Iterator[Episode]:
        if self._open:
            votes = self._votes[1:]
            named = votes.any() or len(self._faults) == 1
            yield replace(self._open, fault=self._faults[int(votes.argmax())]) if named else self._open
            self._open, self._votes[:] = None, 0


def _time(answers: Answers, row: int) -> str:
    return f"{answers.seconds[row]:.15g}" if answers.stamps is None else str(answers.stamps[row].as_py())


@dataclass
class Score:
    """A labelled fault is a run of marked rows. It is found if the alarm is up in any of them."""

    healthy_rows: int = 0
    false_alarms: int = 0
    lingering: int = 0
    """The false alarms that go on, unbroken, from an alarm in a fault."""
    faulty_rows: int = 0
    true_alarms: int = 0
    faults: int = 0
    delays: Counter[int] = field(default_factory=Counter)
    """How many faults were found after each number of rows."""
    _waited: int | None = None
    """Rows of the current fault so far, unless it has been found."""
    _inside: bool = False
    _true_episode: bool = False
    """Whether the alarm is up, and has been so since a faulty row."""

    def advance(self, alarm: Flags, faulty: Flags) -> None:
        self.healthy_rows += int((~faulty).sum())
        self.faulty_rows += int(faulty.sum())
        self.false_alarms += int((alarm & ~faulty).sum())
        self.true_alarms += int((alarm & faulty).sum())
        self._count_lingering(alarm, faulty)
        for start, stop in stretches(faulty):
            if start or not self._inside:
                self.faults, self._waited = self.faults + 1, 0
            if self._waited is not None and alarm[start:stop].any():
                self.delays[self._waited + int(alarm[start:stop].argmax())] += 1
                self._waited = None
            elif self._waited is not None:
                self._waited += stop - start
        self._inside = bool(faulty[-1])

    def _count_lingering(self, alarm: Flags, faulty: Flags) -> None:
        rows = np.arange(1, len(alarm) + 1)
        last_quiet = np.maximum.accumulate(np.where(alarm, 0, rows))
        last_faulty = np.maximum.accumulate(np.where(faulty, rows, 0.5 * self._true_episode))
        since_fault = last_faulty > last_quiet
        self.lingering += int((since_fault & ~faulty).sum())
        self._true_episode = bool(since_fault[-1])

    @property
    def median_delay(self) -> float:
        """In rows, over the faults that were found."""
        delays, found = sorted(self.delays), self.delays.total()
        ranks = list(accumulate(self.delays[delay] for delay in delays))
        middle = np.searchsorted(ranks, [(found + 1) // 2, found // 2 + 1])
        return float(np.mean([delays[index] for index in middle]))
