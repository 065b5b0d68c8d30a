"""Cutting, joining, holding and delaying blocks of steps. Signals have the shape (runs, steps, ...)."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from synth.arrays import Flags

Block = TypeVar("Block")


def spans(starts: Flags) -> list[slice]:
    """All the steps, cut ahead of each one that is marked."""
    cuts = {0, *np.flatnonzero(starts).tolist(), len(starts)}
    return [slice(*ends) for ends in pairwise(sorted(cuts))] or [slice(0, 0)]


def during(block: Block, steps: slice) -> Block:
    """Some steps of a record of signals."""
    record: Any = block
    values = {part.name: getattr(record, part.name) for part in fields(record)}
    cut = {name: np.ascontiguousarray(value[:, steps]) for name, value in values.items() if value is not None}
    return cast(Block, replace(record, **cut))


def joined(blocks: Sequence[Block], axis: int) -> Block:
    """Records of signals, one after the other (axis 1) or as further runs (axis 0)."""
    parts: Sequence[Any] = blocks
    first = parts[0]
    if len(parts) > 1 and isinstance(first, np.ndarray):
        first = np.concatenate(parts, axis=axis)
    elif len(parts) > 1 and isinstance(first, Mapping):
        first = {name: joined([part[name] for part in parts], axis) for name in first}
    elif len(parts) > 1 and is_dataclass(first) and not isinstance(first, type):
        names = [part.name for part in fields(first)]
        first = replace(first, **{name: joined([getattr(p, name) for p in parts], axis) for name in names})
    return cast(Block, first)


class Hold:
    """What the last packet said."""

    def __init__(self, first: float) -> None:
        self._last: Any = first

    def advance(self, values: NDArray[Any], fresh: Flags) -> NDArray[Any]:
        runs, steps = fresh.shape
        values = np.broadcast_to(values, (runs, *values.shape[1:]))
        before = np.broadcast_to(self._last, (runs, 1, *values.shape[2:])).astype(values.dtype)
        latest = np.maximum.accumulate(fresh * np.arange(1, steps + 1), axis=1)
        held = np.concatenate([before, values], axis=1)[np.arange(runs)[:, None], latest]
        self._last = held[:, -1:] if steps else before
        return np.ascontiguousarray(held)


class Lag:
    """A signal some samples later."""

    def __init__(self, samples: int, first: float) -> None:
        self._samples = samples
        self._waiting: Any = first

    def advance(self, values: NDArray[Any]) -> NDArray[Any]:
        runs, steps = values.shape[:2]
        waiting = np.broadcast_to(self._waiting, (runs, self._samples, *values.shape[2:]))
        whole = np.concatenate([waiting.astype(values.dtype), values], axis=1)
        self._waiting = whole[:, steps:]
        return np.ascontiguousarray(whole[:, :steps])
