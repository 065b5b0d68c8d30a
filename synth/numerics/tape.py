"""Expressions as a list of numbered operations, and the one compiled kernel that carries them out.

A new plant therefore needs no compilation, and no text of the user's is ever run.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from synth.arrays import Floats
from synth.jit import kernel, seldom_kernel

Indices = NDArray[np.uint32]


class Op(IntEnum):
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    NEGATE = 4
    CHAIN = 5
    """A product in the chain rule: zero if either factor is, even beside an infinite one."""
    LESS = 6
    AT_MOST = 7
    EQUAL = 8
    SELECT = 9
    """b if a is not zero, and else c."""
    LOOKUP = 10
    """At a, in the table whose c points start at `tables[b]`: first their x, then their y."""
    LOOKUP_SLOPE = 11
    POW = 12
    ATAN2 = 13
    SQRT = 14
    EXP = 15
    LOG = 16
    SIN = 17
    COS = 18
    TAN = 19
    ASIN = 20
    ACOS = 21
    ATAN = 22
    SINH = 23
    COSH = 24
    TANH = 25
    FABS = 26
    FLOOR = 27


class Tape(NamedTuple):
    code: Indices
    """For each operation: its Op, the place of its result, and the places a, b and c of its operands."""
    tables: Indices
    results: Indices
    """The places of the expressions' values."""


@seldom_kernel  # Inlined at each of its many calls, it would make compiling slow.
def run(tape: Tape, values: Floats) -> None:
    code = tape.code
    for line in range(len(code)):
        op, a = code[line, 0], values[code[line, 2]]
        if op == Op.LOOKUP.value or op == Op.LOOKUP_SLOPE.value:
            start, count = np.int64(code[line, 3]), np.int64(code[line, 4])
            result = _look_up(a, tape.tables[start:], count, values, op == Op.LOOKUP_SLOPE.value)
        elif op == Op.SELECT.value:
            result = values[code[line, 3 if a != 0 else 4]]
        else:
            result = _operate(op, a, values[code[line, 3]])
        values[code[line, 1]] = result


@kernel
def _look_up(x: float, places: Indices, count: Any, values: Floats, slope_only: bool) -> float:
    """Linear between the points and level beyond them. At a point, the slope is that to its right."""
    low, high = 0, count - 1
    if x < values[places[low]] or x > values[places[high]]:
        return (
            0.0 if slope_only else float(values[places[count + (low if x < values[places[low]] else high)]])
        )
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (low, middle) if x < values[places[middle]] else (middle, high)
    left, level = values[places[low]], values[places[count + low]]
    slope = (values[places[count + high]] - level) / (values[places[high]] - left)
    return float(slope if slope_only else level + slope * (x - left))


@kernel
def _operate(op: int, a: float, b: float) -> float:
    if op == Op.ADD.value:
        return a + b
    if op == Op.SUBTRACT.value:
        return a - b
    if op == Op.MULTIPLY.value:
        return a * b
    if op == Op.DIVIDE.value:
        return a / b
    if op == Op.NEGATE.value:
        return -a
    if op == Op.CHAIN.value:
        return 0.0 if a == 0 or b == 0 else a * b
    if op == Op.LESS.value:
        return 1.0 if a < b else 0.0
    if op == Op.AT_MOST.value:
        return 1.0 if a <= b else 0.0
    if op == Op.EQUAL.value:
        return 1.0 if a == b else 0.0
    if op == Op.POW.value:
        return math.pow(a, b)
    if op == Op.ATAN2.value:
        return math.atan2(a, b)
    if op == Op.SQRT.value:
        return math.sqrt(a)
    if op == Op.EXP.value:
        return math.exp(a)
    if op == Op.LOG.value:
        return math.log(a)
    if op == Op.SIN.value:
        return math.sin(a)
    if op == Op.COS.value:
        return math.cos(a)
    if op == Op.TAN.value:
        return math.tan(a)
    if op == Op.ASIN.value:
        return math.asin(a)
    if op == Op.ACOS.value:
        return math.acos(a)
    if op == Op.ATAN.value:
        return math.atan(a)
    if op == Op.SINH.value:
        return math.sinh(a)
    if op == Op.COSH.value:
        return math.cosh(a)
    if op == Op.TANH.value:
        return math.tanh(a)
    return abs(a) if op == Op.FABS.value else float(np.floor(a))
