"""A log's rows as a design's steps: gaps filled with missing readings, inputs made whole."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.derived import Derivation, logged_quantities, logged_signals
from synth.case.signals import nominal_values
from synth.errors import InputError
from synth.logs.clock import Clock
from synth.logs.reading.reader import LogReader, Rows
from synth.logs.saturation import with_realisable_references
from synth.logs.timing.arranging import one_row_a_sample

LONGEST_GAP = 1000
"""After more missing samples than this, the detector starts afresh."""
MOST_STEPS = 2**15
_BLOCK_ENTRIES = 2**21


@dataclass(frozen=True)
class Stretch:
    """Columns with one entry for each step."""

    values: dict[str, Floats]
    fresh: bool
    """Nothing that came before bears on these steps."""

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))


@dataclass(frozen=True)
class Steps(Stretch):
    """A stretch with the log's rows that it came from."""

    rows: Rows
    at: Integers
    """The step, within the stretch, of each row."""


class Grid:
    """Lays rows on steps. Known quantities hold over an empty cell and are interpolated over a gap."""

    def __init__(self, reader: LogReader, dt: float, known: Mapping[str, float]) -> None:
        """`known` has the value of each input or signal until the log gives one."""
        self._reader, self._dt, self._held = reader, dt, dict(known)
        self._clock = Clock(dt, reader.place, reader.notes)
        self._rows = self._gaps = self._skipped = self._restarts = 0
        self._empty = dict.fromkeys(reader.headers, 0)

    def steps(self, blocks: Iterable[Rows], most: int = MOST_STEPS) -> Iterator[Steps]:
        for rows in one_row_a_sample(blocks, self._reader, self._dt, self._held):
            strides = np.ones(len(rows), dtype=np.int64)
            if rows.seconds is not None:
                strides = self._clock.strides(rows.seconds, rows.places)
            fresh = strides > LONGEST_GAP + 1
            self._restarts += int(fresh.sum())
            fresh[0] |= not self._rows
            strides[fresh] = 1
            self._rows += len(rows)
            self._gaps += int((strides > 1).sum())
            self._skipped += int(strides.sum()) - len(rows)
            cuts = np.flatnonzero(fresh | (np.diff((np.cumsum(strides) - 1) // most, prepend=-1) > 0))
            for start, stop in zip(cuts, [*cuts[1:], len(rows)], strict=True):
                yield self._spread(rows[start:stop], np.cumsum(strides[start:stop]) - 1, bool(fresh[start]))
        self._finish()

    def _spread(self, rows: Rows, at: Integers, fresh: bool) -> Steps:
        values, steps = {}, at[-1] + 1
        for name, column in rows.values.items():
            empty = np.isnan(column)
            self._empty[name] += int(empty.sum())
            if name in self._held:
                column = np.append(self._held[name], column)
                if empty.any():
                    column = column[
                        np.maximum.accumulate(np.append(0, np.where(empty, 0, np.arange(len(at)) + 1)))
                    ]
                self._held[name] = column[-1]
                values[name] = (
                    column[1:] if steps == len(at) else np.interp(np.arange(steps), np.append(-1, at), column)
                )
            else:
                values[name] = np.full(steps, np.nan)
                values[name][at] = column
        return Steps(values, fresh, rows, at)

    def _finish(self) -> None:
        self._clock.finish()
        notes = self._reader.notes
        for name in self._reader.required:
            header, empty = self._reader.headers[name], self._empty[name]
            if empty == self._rows:
                raise InputError(f"column {header!r} is empty", remedy="Name another with --map.")
            if empty:
                fate = "the value before is held" if name in self._held else "each is a missing reading"
                notes.append(f"Column {header!r} is empty in {empty:,} of {self._rows:,} rows: {fate}.")
        if self._gaps:
            guessed = " The inputs are interpolated there, which can itself cause an alarm." * bool(
                self._held
            )
            notes.append(
                f"Gaps in the time: {self._gaps:,}, with {self._skipped:,} samples missing in all.{guessed}"
            )
        if self._restarts:
            notes.append(
                f"Gaps of over {LONGEST_GAP} samples, after which all starts afresh: {self._restarts:,}."
            )


@dataclass(frozen=True)
class Samples:
    """What a detector takes, for a block of steps."""

    y: Floats
    u: Floats
    signals: dict[str, Floats]


class Sampler:
    def __init__(self, case: Case) -> None:
        self._case, self._derivation = case, Derivation(case)

    def advance(self, stretch: Stretch) -> Samples:
        case, values = self._case, stretch.values
        if stretch.fresh:
            self._derivation = Derivation(case)
        signals = self._derivation.advance({name: values[name] for name in logged_signals(case)})
        y = np.column_stack([values.get(name, np.full(len(stretch), np.nan)) for name in case.model.outputs])
        u = np.empty((len(y), len(case.model.inputs)))
        for column, name in enumerate(case.model.inputs):
            u[:, column] = signals[name] if name in signals else values[name]
        return Samples(y, u, signals)


def resting_values(case: Case) -> dict[str, float]:
    """The logged inputs and signals, each at the operating point."""
    values = dict(zip(case.model.inputs, case.model.u0, strict=True))
    values |= nominal_values(case.tables.signals, case.tables.parameters)
    return {name: values[name] for name in logged_quantities(case) if name in values}


def block_steps(case: Case) -> int:
    """As many steps as fit in a few dozen megabytes."""
    width = len(case.model.A) + len(case.model.outputs) + len(case.model.inputs) + len(case.model.faults)
    return int(np.clip(_BLOCK_ENTRIES // (width**2 if case.varying else width), 1, MOST_STEPS))


def read_steps(case: Case, reader: LogReader) -> Iterator[Steps]:
    for steps in Grid(reader, case.model.dt, resting_values(case)).steps(reader, block_steps(case)):
        yield replace(steps, values=with_realisable_references(case, steps.values))
