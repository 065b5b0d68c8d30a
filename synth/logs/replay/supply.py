"""The log of inputs that goes with a stream of packets, and which of its rows a packet belongs to."""

from collections.abc import Iterable, Sequence

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.designs import Design
from synth.errors import InputError
from synth.logs.samples import Sampler, Steps
from synth.network.packets import Packet, fading_mean

LONGEST_PAUSE = 10_000
"""The most rows for which a node may have been down and still be found again in the log."""
_TOLERANCE, _FIXED_POINT_TOLERANCE, _LAST_DIGITS = 2.0**-9, 2.0**-6, 2.0**-18


class Supply:
    """Hands out a log's inputs and signals a given number of steps at a time."""

    def __init__(self, design: Design, blocks: Iterable[Steps] | None) -> None:
        self._blocks = None if blocks is None else map(Sampler(design.case).advance, blocks)
        self._names, self._u0 = list(design.case.tables.signals), design.model.u0
        self._left = np.zeros((0, len(self._names) + len(self._u0)))
        self._means, self._peak = np.zeros((0, len(self._u0))), np.zeros(len(self._u0))
        self._last_mean: Floats | None = None

    @property
    def exists(self) -> bool:
        return self._blocks is not None

    def take(self, steps: int) -> tuple[Floats, dict[str, Floats]]:
        if not self.exists:
            return np.tile(self._u0, (steps, 1)), {}
        if self._read(steps) < steps:
            remedy = "Give one row of inputs for each step, from the node's start to its last packet."
            raise InputError("the packets go on after the log of inputs has ended", remedy=remedy)
        taken, self._left, self._means = self._left[:steps], self._left[steps:], self._means[steps:]
        return taken[:, len(self._names) :], dict(zip(self._names, taken.T, strict=False))

    def agree(self, packets: Sequence[Packet], rows: Integers) -> Flags:
        """Whether the node saw the inputs of these rows, counted from the next. `rows` is (..., packets).

        A packet that tells nothing of its inputs agrees, and so does a row that the log does not have.
        """
        told = np.array([packet.u or np.full(len(self._u0), np.nan) for packet in packets])
        if not self.exists or np.isnan(told).all() or not (count := self._read(int(rows.max()) + 1)):
            return np.ones(rows.shape, dtype=bool)
        share = _FIXED_POINT_TOLERANCE if packets[0].fixed_point else _TOLERANCE
        error = np.abs(self._means[np.minimum(rows, count - 1)] - told)
        differs = (error > share * self._peak + _LAST_DIGITS * np.abs(self._u0)).any(axis=-1)
        return np.asarray(~differs | (rows >= count))

    def pause_before(self, packets: Sequence[Packet], rows: Integers) -> int | None:
        """The fewest rows to pass over for all these packets to agree, if any will do."""
        if self.agree(packets, rows).all():
            return 0
        pauses = np.arange(min(LONGEST_PAUSE, self._read(rows.max() + LONGEST_PAUSE) - rows.max()))
        if not pauses.size:
            return None
        fits = self.agree(packets, pauses[:, None] + rows).all(axis=1)
        return int(fits.argmax()) if fits.any() else None

    def _read(self, rows: int) -> int:
        """Reads ahead until there are so many rows or the log ends, and returns how many there are."""
        while self._blocks and len(self._left) < rows and (block := next(self._blocks, None)) is not None:
            joined = np.column_stack([*(block.signals[name] for name in self._names), block.u])
            means = fading_mean(block.u - self._u0, self._last_mean)
            self._left, self._means = np.vstack([self._left, joined]), np.vstack([self._means, means])
            self._last_mean = means[-1:] if len(means) else self._last_mean
            self._peak = np.maximum(self._peak, np.abs(means).max(axis=0, initial=0))
        return len(self._left)
