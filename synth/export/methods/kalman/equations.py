"""equations.c: a plant's tapes as C. It is made of operations and places alone, never of the user's text."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.case.equations import Equations
from synth.export.text import render
from synth.numerics.tape import Op, Tape

_FORMS = {
    Op.ADD: "{a} + {b}",
    Op.SUBTRACT: "{a} - {b}",
    Op.MULTIPLY: "{a} * {b}",
    Op.DIVIDE: "{a} / {b}",
    Op.NEGATE: "-{a}",
    Op.CHAIN: "chain({a}, {b})",
    Op.LESS: "{a} < {b} ? 1.0f : 0.0f",
    Op.AT_MOST: "{a} <= {b} ? 1.0f : 0.0f",
    Op.EQUAL: "{a} == {b} ? 1.0f : 0.0f",
    Op.SELECT: "{a} != 0.0f ? {b} : {c}",
    Op.LOOKUP: "look_up({a}, c + {b}, {c}, false)",
    Op.LOOKUP_SLOPE: "look_up({a}, c + {b}, {c}, true)",
    Op.POW: "MATH(pow)({a}, {b})",
    Op.ATAN2: "MATH(atan2)({a}, {b})",
    Op.FABS: "synth_abs({a})",
}


@dataclass(frozen=True)
class Source:
    text: str
    constants: Floats
    """All numbers that it reads, the case's parameters among them, so that a block can change them."""


def source_of(equations: Equations) -> Source:
    writer = _Writer(equations)
    functions = {
        "rates": list(writer.body(equations.rates, equations.rate_slopes)),
        "readings": list(writer.body(equations.readings, equations.reading_slopes)),
    }
    text = render("equations.c", functions=functions, variables=equations.variables, ops=writer.ops)
    return Source(text.decode(), equations.values(np.zeros(len(equations.variables)))[writer.constants])


class _Writer:
    def __init__(self, equations: Equations) -> None:
        self._names = {place: f"v[{place}]" for place in range(len(equations.variables))}
        self._tables: dict[tuple[int, ...], int] = {}
        self.constants: list[int] = []
        self.ops: set[str] = set()

    def body(self, plain: Tape, with_slopes: Tape) -> Iterator[str]:
        done = set(plain.code[:, 1].tolist())
        yield from self._statements(plain, set())
        yield from (f"out[{i}] = {self._name(place)};" for i, place in enumerate(plain.results.tolist()))
        yield "if (!slopes) return;"
        yield from self._statements(with_slopes, done)
        slopes = with_slopes.results[len(plain.results) :].tolist()
        yield from (f"slopes[{i}] = {self._name(place)};" for i, place in enumerate(slopes))

    def _statements(self, tape: Tape, done: set[int]) -> Iterator[str]:
        for number, target, a, b, c in tape.code.tolist():
            if target in done:
                continue
            op = Op(number)
            form = _FORMS.get(op, f"MATH({op.name.lower()})({{a}})")
            if op in (Op.LOOKUP, Op.LOOKUP_SLOPE):
                value = form.format(a=self._name(a), b=self._table(tape.tables[b : b + 2 * c].tolist()), c=c)
            else:
                value = form.format(a=self._name(a), b=self._name(b), c=self._name(c))
            self._names[target] = f"t{target}"
            self.ops.add(op.name)
            yield f"const synth_real t{target} = {value};"

    def _name(self, place: int) -> str:
        if place not in self._names:
            self._names[place] = f"c[{len(self.constants)}]"
            self.constants.append(place)
        return self._names[place]

    def _table(self, places: list[int]) -> int:
        if tuple(places) not in self._tables:
            self._tables[tuple(places)] = len(self.constants)
            self.constants += places
        return self._tables[tuple(places)]
