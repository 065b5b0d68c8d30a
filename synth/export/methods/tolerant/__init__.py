"""The firmware of an observer or a bank with tolerances, whose design already allows for float32."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Flags, Floats
from synth.designs import Design
from synth.export.arithmetic import Arithmetic, Held, Signal, joined
from synth.export.layout import Field, Limit, reals
from synth.export.program import Part, Program, Side, Test
from synth.methods.residual_bank.toleranced import structure_of
from synth.methods.residuals.envelope import READING
from synth.methods.tolerant.enclosure import error_axes
from synth.methods.tolerant.runtime import FIRST, LENGTH, POLE, ROWS, STEADY, Tables, as_float32
from synth.methods.tolerant.unknowns import Unknowns
from synth.monitor import Trace

_USUAL_DOUBT = 1e-4


class _Capacity(NamedTuple):
    """A retuned design has other tests. Arrays are sized in powers of two, so that its block still loads."""

    taps: int
    tests: int
    samples: int
    """Of all windows together."""
    history: int

    @classmethod
    def of(cls, tables: Tables) -> "_Capacity":
        """The small arrays follow the taps where they can, so that they seldom cross a power of their own."""
        taps = _power_of_two(len(tables.taps))
        tests = max(_power_of_two(len(tables.shapes)), taps // 16)
        samples = _power_of_two(len(tables.transmission) + tests - len(tables.shapes))
        history = _power_of_two(int(tables.shapes[:, LENGTH].max()))
        return cls(taps, tests, max(samples, taps), max(history, taps // 8))


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _padded(table: ArrayLike, rows: int) -> np.ndarray:
    table = np.asarray(table)
    return np.concatenate([table, np.zeros((rows - len(table), *table.shape[1:]), table.dtype)])


def _remote(design: Design, arithmetic: Arithmetic, y: Held, u: Signal) -> Part:
    relations = design.parameters.relations
    tables, signals = Tables.of(design.case, relations), joined(y.sent, u)
    trigger = arithmetic.gain("relative", tables.trigger, y.sent, "the transmission error for each unit of y")
    unsent = np.linalg.norm(np.abs(np.linalg.inv(error_axes(design.case))) @ (y.error - y.sent.error))
    room = float(unsent + arithmetic.norm(trigger.output).error[0]) * 1.001 * (tables.heartbeat > 1)

    # A node in fixed point rounds its readings more coarsely than the design allows for.
    points = np.abs(np.append(design.model.y0, design.model.u0))
    coarse = np.where(signals.error > READING * (points + signals.peak), signals.error, 0)
    misread, added, offsets = np.zeros((3, len(relations.tests)))
    for i, test in enumerate(relations.tests):
        channels, lasting = list(test.channels), 1 / (1 - test.pole)
        arithmetic.gain(
            "a relation", lasting * test.reach[None], signals[channels], "refused if it overflows"
        )
        misread[i] = 1.001 * np.maximum(test.reach, test.straying) @ coarse[channels]
        added[i] = room * test.transmission[:-1].sum() + lasting * (room * test.transmission[-1] + misread[i])
        offsets[i] = 2 * arithmetic.epsilon * test.reach @ points[channels] * lasting
    levels = tables.levels + np.column_stack([0 * misread, misread, misread / (1 - tables.levels[:, POLE])])
    share = arithmetic.require_room(added, tables.levels[:, STEADY])
    doubt = _USUAL_DOUBT + float(((2 * added + offsets) / tables.levels[:, FIRST:].min(axis=1)).max())
    note = "The margins cover the tests' own rounding at any size of the signals."
    note += f" Rounding in the node adds up to {share:.2%} to a threshold." if share else ""

    room_for, groups, cells = _Capacity.of(tables), len(relations.ignored), len(tables.edges) - 1
    most_rows = int(tables.shapes[:, ROWS].max())
    shapes = _padded(tables.shapes, room_for.tests).astype(np.int16)
    shapes[len(levels) :, [ROWS, LENGTH]] = 1
    fields = (
        Field("tests", np.asarray(len(levels), np.int16), "how many of the tests are in use").within(
            Limit(1, room_for.tests)
        ),
        Field("shapes", shapes, "for each test: taps, rows, samples, group and cell").within(
            Limit(0, total=room_for.taps),
            Limit(1, most_rows),
            Limit(1, room_for.history, total=room_for.samples),
            Limit(0, groups - 1),
            Limit(0, max(cells - 1, 0)),
        ),
        Field(
            "taps",
            _padded(tables.taps, room_for.taps).astype(np.int16),
            "the lag of each, and its index in [y; u]",
        ).within(Limit(0, room_for.history - 1), Limit(0, len(signals) - 1)),
        reals("levels", _padded(levels, room_for.tests), "for each test: its pole, first and steady level"),
        reals(
            "weights",
            _padded(tables.weights, room_for.taps),
            "for each tap: box, lagging, slope, centre and generators",
        ),
        reals(
            "transmission",
            _padded(tables.transmission, room_for.samples),
            "for each test and lag, the transmission error's weight",
        ),
        arithmetic.constant("absolute", tables.absolute + room, 1.0, "that error's constant part", up=True),
        *trigger.fields,
    )
    sizes = {"HISTORY": room_for.history, "MOST_ROWS": most_rows, "GROUPS": groups}
    sizes |= {"INPUT_LAG": tables.input_lag, "VARIES": int(tables.varies), "ISOLATES": 0}
    part = Part(
        Path(__file__).with_name("toleranced.h"), fields, sizes, Test(partial(_margin, doubt)), notes=(note,)
    )
    part = _scheduled(design, tables, part) if cells > 0 else part
    return _isolating(design, part) if design.settings.method == "residual-bank" else part


def _margin(constant: float, trace: Trace) -> Floats:
    """Rounding moves the residual and the threshold by no more than the box that allows for it."""
    return np.asarray((constant + trace.extras["doubt"]) * (1 + trace.statistic))


def _scheduled(design: Design, tables: Tables, part: Part) -> Part:
    unknowns = Unknowns(design.case)
    name, nominal = str(unknowns.signal), unknowns.schedule.nominal or 0.0

    def values(steps: int, signals: Mapping[str, Floats]) -> Floats:
        return as_float32(np.zeros(steps) + signals.get(name, nominal))[:, None]

    fields = (
        reals("edges", tables.edges, "where the scheduling signal's cells begin and end"),
        reals("largest_step", tables.largest_step, "how far it can move in one sample"),
    )
    note = f"At each step, set `inputs.scheduled[0]` to the measured {name}. Beyond its range no test runs."
    sizes = {**part.sizes, "CELLS": len(tables.edges) - 1}
    return replace(
        part, fields=part.fields + fields, sizes=sizes, scheduled=values, notes=(*part.notes, note)
    )


def _isolating(design: Design, part: Part) -> Part:
    assert part.test is not None
    margin, trigger = part.test.margin, design.case.tables.trigger

    def unsure(trace: Trace) -> Flags:
        """A group near its threshold may count from the next packet on, for as long as it is remembered."""
        near = (
            np.abs(np.abs(trace.residual) - 1) <= (2 * margin(trace) / (1 + trace.statistic))[:, None]
        ).any(axis=1)
        lasting = design.settings.memory + (0 if trigger.delta is None else trigger.max_interval or len(near))
        return np.asarray(np.convolve(near, np.ones(min(lasting + 1, len(near))))[: len(near)] > 0)

    fields = (
        Field(
            "ignores", (~structure_of(design)).astype(np.uint8), "for each group, the faults that it ignores"
        ),
        Field(
            "isolation_memory",
            np.asarray(design.settings.memory, np.uint16),
            "samples for which it rules them out",
        ),
    )
    test = replace(part.test, unsure_isolation=unsure)
    return replace(part, fields=part.fields + fields, sizes={**part.sizes, "ISOLATES": 1}, test=test)


def _fixed_point(design: Design) -> tuple[Side]:
    return ("node",)


PROGRAM = Program(remote=_remote, fixed_point=_fixed_point, local=True)
