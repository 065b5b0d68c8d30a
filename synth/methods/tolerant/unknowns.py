"""What is not known of a healthy plant, and the case's matrices as Taylor models of it."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb, arb_series

from synth.arrays import Floats
from synth.case import Case
from synth.case.expressions import CONSTANTS, parse
from synth.case.matrix_text import entries_of, names_in
from synth.case.model import SOURCES, written_matrices
from synth.case.signals import Signal, nominal_values
from synth.case.tolerances import Box, Tolerances, box_of
from synth.errors import Infeasible, blaming
from synth.numerics.taylor import ROUNDING, Space, Taylor, Unbounded

MATRICES = ("A", "B", "C", "D", "Bd", "Dd", "Bf", "Df")
_PLANT_TABLES = ("plant.", "disturbance.", "noise.")
_STARTS = ("plant.x0", "plant.x0_bound", "noise.P0")
_PLACE_ROUNDING = 2.0**-18
_MOST_FACTORS = 16
_SMOOTH: dict[str, Callable[[arb_series], arb_series]] = {
    **{name: getattr(arb_series, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(arb_series, name) for name in ("asin", "acos", "atan")},
    "log10": lambda x: x.log() / arb(10).log(),
    "sinh": lambda x: (x.exp() - (-x).exp()) / 2,
    "cosh": lambda x: (x.exp() + (-x).exp()) / 2,
    "tanh": lambda x: 1 - 2 / ((2 * x).exp() + 1),
}


@dataclass(frozen=True)
class Unknowns:
    """The variables of one sample are, in this order: the scheduling signal's place in its cell, the
    constant parameters, the varying parameters, and how far the signal then was from its newest value.
    """

    case: Case

    @cached_property
    def box(self) -> Box:
        model = self.case.model
        return self.case.box or box_of(Tolerances(), {}, model.inputs, model.outputs)

    @cached_property
    def definitions(self) -> dict[str, str]:
        """The expressions of the parameters and signals that follow from others."""
        case = self.case
        found = {name: case.formulas.get(f"parameters.{name}") for name in case.tables.parameters}
        found |= {name: signal.expression for name, signal in case.tables.signals.items()}
        return {name: text for name, text in found.items() if text and name not in self.box.parameters}

    def roots(self, names: set[str] | frozenset[str]) -> set[str]:
        """The names, and all that they follow from."""
        derived = names & self.definitions.keys()
        return set(names).union(*(self.roots(parse(self.definitions[name]).names) for name in derived))

    @cached_property
    def used(self) -> set[str]:
        written = (self.case.formulas.get(SOURCES[symbol], 0) for symbol in MATRICES)
        return self.roots(set().union(*(names_in(entries_of(matrix)) for matrix in written)))

    @cached_property
    def signal(self) -> str | None:
        """The name of the logged signal that the plant is scheduled on."""
        logged = self.used & self.case.tables.signals.keys() - self.definitions.keys()
        return min(logged, default=None)

    @property
    def schedule(self) -> Signal:
        return self.case.tables.signals[str(self.signal)]

    @cached_property
    def constant(self) -> list[str]:
        return sorted(self.used & self.box.parameters.keys() - self.box.varying)

    @cached_property
    def varying(self) -> list[str]:
        return sorted(self.used & self.box.varying)

    @property
    def shared(self) -> int:
        """The number of variables that all samples of a window have in common."""
        return bool(self.signal) + len(self.constant)

    @property
    def own(self) -> int:
        """The number of variables that each sample has for itself."""
        return len(self.varying) + bool(self.signal)

    def drift(self, lag: int) -> float:
        """How far the true signal can have been, so many samples ago, from its newest reading."""
        signal = self.schedule
        assert signal.range is not None and signal.rate is not None
        rounding = _PLACE_ROUNDING * max(map(abs, signal.range))
        return lag * signal.rate * self.case.model.dt + (signal.error or 0) + rounding

    def require(self) -> None:
        """Raise unless all that is unknown acts on the matrices alone, and within known limits."""
        tables = self.case.tables
        if self.case.delays.leads.any():
            key = "plant.transfer" if tables.plant.input_delay is None else "plant.input_delay"
            remedy = (
                "Round it down to a multiple of plant.dt, and add 1 to tolerances.input_lag for the rest."
            )
            problem = "a guarantee under tolerances needs a dead time of whole samples"
            raise Infeasible(problem, key=key, remedy=remedy)
        if not self.case.is_its_matrices:
            problem = "a guarantee under tolerances needs a linear plant, with one dead time for each input"
            raise Infeasible(problem, key="plant", remedy="Run `synth check` to see which methods apply.")
        for key in sorted(self.case.varying - {SOURCES[symbol] for symbol in MATRICES}):
            raise Infeasible("this cannot vary under a guarantee", key=key, remedy="Give its largest value.")
        for key, value in self.case.formulas.items():
            moving = self.roots(names_in(entries_of(value))) & self.box.parameters.keys()
            covered = key in _STARTS or key in map(SOURCES.get, MATRICES)
            if moving and key.startswith(_PLANT_TABLES) and not covered:
                problem = f"it depends on {min(moving)}, but tolerances can only act on the matrices"
                raise Infeasible(problem, key=key, remedy="Give it a number, or a parameter of its own.")
        if self.used & {"k", "t"} - tables.parameters.keys():
            remedy = (
                "Make what varies a parameter in tolerances.varying, or a signal with a range and a rate."
            )
            problem = "the guarantee does not cover a plant that varies with k or t"
            raise Infeasible(problem, key=min(self.case.varying, default="signals"), remedy=remedy)
        for name in sorted(self.used & tables.signals.keys()):
            self._require_signal(name, tables.signals[name])
        if (self.box.sensor_gain[:, 0] <= 0).any():
            problem = "a healthy sensor cannot have a gain of zero"
            raise Infeasible(problem, key="tolerances.sensor_gain", remedy="Narrow the tolerance.")

    def _require_signal(self, name: str, signal: Signal) -> None:
        key = f"signals.{name}"
        if signal.low_pass:
            problem = "the guarantee does not cover a plant that depends on a filtered signal"
            raise Infeasible(problem, key=f"{key}.low_pass", remedy="Log the filtered signal instead.")
        if signal.expression is None and name != self.signal:
            problem = (
                f"the guarantee covers one scheduling signal, and the plant also depends on {self.signal}"
            )
            raise Infeasible(problem, key=key, remedy="Make one of them a parameter in tolerances.varying.")
        if signal.expression is None and (signal.range is None or signal.rate is None):
            remedy = "Add `range = [lowest, highest]` and `rate`, its largest change in a second."
            raise Infeasible("a guarantee needs the limits of a scheduling signal", key=key, remedy=remedy)

    def matrices(self, space: Space, cell: tuple[float, float] | None, lag: int) -> dict[str, Taylor]:
        """The matrices as written, up to `lag` samples before the signal is read within the cell."""
        ranges = [self.box.parameters[name] for name in (*self.constant, *self.varying)]
        values = {
            name: space.affine((low + high) / 2, {bool(cell) + i: (high - low) / 2})
            for i, (name, (low, high)) in enumerate(zip((*self.constant, *self.varying), ranges, strict=True))
        }
        if cell and self.signal:
            radii = {0: (cell[1] - cell[0]) / 2, space.variables - 1: self.drift(lag)}
            values[self.signal] = space.affine(sum(cell) / 2, radii)
        evaluation, written = _Evaluation(self, space, values), written_matrices(self.case.tables)
        found = {}
        for symbol in MATRICES:
            with blaming(key=SOURCES[symbol]):
                found[symbol] = evaluation.matrix(written[symbol], self.case.formulas.get(SOURCES[symbol]))
        return found


class _Evaluation:
    def __init__(self, unknowns: Unknowns, space: Space, values: Mapping[str, Taylor]) -> None:
        tables = unknowns.case.tables
        self._unknowns, self._space, self._values = unknowns, space, dict(values)
        self._uncertain = set(values)
        self._numbers = CONSTANTS | tables.parameters | nominal_values(tables.signals, tables.parameters)
        self._seen: dict[tuple[str, str], Taylor] = {}

    def matrix(self, nominal: Floats, formula: object) -> Taylor:
        matrix = self._space.constant(nominal)
        entries = [] if formula is None else entries_of(formula).ravel().tolist()
        for index, text in zip(np.ndindex(nominal.shape), entries, strict=False):
            if isinstance(text, str) and self._unknowns.roots(parse(text).names) & self._uncertain:
                if len(entries) != nominal.size:
                    raise Infeasible("one expression stands for several entries", remedy="Write each out.")
                entry = self._expression(text)
                matrix.terms[(slice(None), *index)], matrix.rest[index] = (
                    entry.terms[:, 0, 0],
                    entry.rest[0, 0],
                )
        return matrix

    def _expression(self, text: str) -> Taylor:
        try:
            return self._value(parse(text).tree)
        except Unbounded:
            problem = f"{text[:60]!r} is not finite and smooth for all values within the tolerances"
            raise Infeasible(
                problem, remedy="Narrow them, so that no divisor or root reaches zero."
            ) from None

    def _named(self, name: str) -> Taylor:
        if name not in self._values:
            if self._unknowns.roots({name}) & self._uncertain:
                self._values[name] = self._expression(self._unknowns.definitions[name])
            else:
                self._values[name] = self._space.affine(self._numbers[name], {})
        return self._values[name]

    def _through(self, name: str, node: ast.expr) -> Taylor:
        if (key := (name, ast.dump(node))) not in self._seen:
            self._seen[key] = self._value(node).through(_SMOOTH.get(name, arb_series.inv))
        return self._seen[key]

    def _value(self, node: ast.expr) -> Taylor:
        match node:
            case ast.Constant(value=int() | float() as number):
                return self._space.constant(number).plus_minus(ROUNDING * abs(number))
            case ast.Name(id=name):
                return self._named(name)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
                return self._value(left) + self._value(right) * (-1 if isinstance(sign, ast.Sub) else 1)
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return self._value(left) @ self._value(right)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return self._value(left) @ self._reciprocal(right)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(left, right, 1)
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _SMOOTH:
                return self._through(name, argument)
        raise Infeasible(
            f"{ast.unparse(node)[:60]!r} is not smooth, in an expression that tolerances act on",
            remedy="Give that part a name in [parameters], with a tolerance of its own if it needs one.",
        )

    def _reciprocal(self, node: ast.expr) -> Taylor:
        """Factor by factor, since each stays further from zero than their product does."""
        match node:
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return self._reciprocal(left) @ self._reciprocal(right)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return self._reciprocal(left) @ self._value(right)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(left, right, -1)
            case ast.Name(id=name) if (
                name in self._unknowns.definitions and self._unknowns.roots({name}) & self._uncertain
            ):
                return self._reciprocal(parse(self._unknowns.definitions[name]).tree)
        return self._through("reciprocal", node)

    def _power(self, base: ast.expr, exponent: ast.expr, sign: int) -> Taylor:
        """Whole powers are products, so that their base may be negative."""
        written = ast.unparse(exponent)
        if not (written.removeprefix("-").isdigit() and abs(int(written)) <= _MOST_FACTORS):
            return (self._value(exponent) @ self._through("log", base) * sign).through(arb_series.exp)
        factor = self._reciprocal(base) if sign * int(written) < 0 else self._value(base)
        power = self._space.constant(1.0)
        for _ in range(abs(int(written))):
            power = power @ factor
        return power
