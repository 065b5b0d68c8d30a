"""One transfer function, read from its expression into exact polynomials and a dead time."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from itertools import zip_longest

import numpy as np

from synth.case.expressions import CONSTANTS, MAX_LENGTH, Expression
from synth.errors import InputError

MOST_ORDER = 40
_MOST_DELAY = 1_000_000


@dataclass(frozen=True)
class Coefficient:
    """An exact number that remembers how it follows from [parameters], so that they can be varied."""

    value: Fraction
    formula: str | None = None

    def __bool__(self) -> bool:
        return bool(self.value or self.formula)

    def __add__(self, other: "Coefficient") -> "Coefficient":
        return self._joined("+", other, self.value + other.value) if self and other else self or other

    def __mul__(self, other: "Coefficient") -> "Coefficient":
        if not (self and other) or ONE in (self, other):
            return ZERO if not (self and other) else self if other == ONE else other
        return self._joined("*", other, self.value * other.value)

    def __truediv__(self, other: "Coefficient") -> "Coefficient":
        return self._joined("/", other, self.value / other.value) if self and other != ONE else self

    def __neg__(self) -> "Coefficient":
        return Coefficient(Fraction(-1)) * self

    @property
    def entry(self) -> str | float:
        """As it would be typed into a matrix."""
        return self.formula or float(self.value)

    def _joined(self, sign: str, other: "Coefficient", value: Fraction) -> "Coefficient":
        if not (self.formula or other.formula):
            return Coefficient(value)
        # One that is too long to be read again stays too long, but stops growing.
        return Coefficient(value, f"({self.entry} {sign} {other.entry})"[: MAX_LENGTH + 1])


ZERO, ONE = Coefficient(Fraction(0)), Coefficient(Fraction(1))
Polynomial = tuple[Coefficient, ...]
"""By rising power."""


@dataclass(frozen=True)
class Ratio:
    numerator: Polynomial
    denominator: Polynomial = (ONE,)
    delay: Coefficient = ZERO
    """In seconds for s, and in samples for z."""

    def __mul__(self, other: "Ratio") -> "Ratio":
        above, below = _times(self.numerator, other.numerator), _times(self.denominator, other.denominator)
        return Ratio(above, below, self.delay + other.delay)

    def inverse(self) -> "Ratio":
        if not _order(self.numerator) >= 0:
            raise InputError("it divides by zero", remedy="Check the denominator.")
        return Ratio(self.denominator, self.numerator, -self.delay)

    def with_delay_as_poles(self) -> "Ratio":
        """In z, for a signal that is not known and so cannot be kept in a buffer."""
        samples = int(self.delay.value)
        below = _shifted(self.denominator, samples)
        return Ratio((*self.numerator, *[ZERO] * samples), below) if samples else self


def read_transfer(expression: Expression, variable: str, parameters: Mapping[str, float]) -> Ratio:
    """Proper, with a denominator whose leading coefficient is 1, and with a delay that is not negative."""
    other = "z" if variable == "s" else "s"
    if other in expression.names - parameters.keys():
        kind = "discrete" if other == "z" else "continuous"
        raise InputError(
            f"{other} is for a {kind} plant", remedy=f'Set plant.time = "{kind}", or use {variable}.'
        )
    if variable in parameters:
        raise InputError(f"{variable} is also in [parameters]", remedy="Rename the parameter.")
    expression({**parameters, variable: 1.0})  # Refuses unknown names.
    ratio = _Reader(expression, variable, parameters).ratio(expression.tree)
    if not any(ratio.numerator):
        return Ratio(())
    above, below, delay = ratio.numerator, ratio.denominator, ratio.delay
    if variable == "z":
        above, below, delay = _with_pure_delay(above, below, int(delay.value))
    if (excess := _order(above) - _order(below)) > 0:
        problem = f"it is improper: the numerator's order is {excess} above the denominator's"
        remedy = "Add the lag that the real plant has, as in (T*s + 1) below the line."
        raise InputError(problem, remedy=remedy if variable == "s" else "An output cannot precede its input.")
    if delay.value < 0:
        raise InputError("the dead time is negative", remedy="Write it as exp(-T*s), with T positive.")
    lead, size = below[_order(below)], _order(below) + 1
    if any(above[size:]) or any(below[size:]):
        above, below = (tuple(Coefficient(term.value) for term in side) for side in (above, below))
    monic = (*(term / lead for term in below[: size - 1]), ONE)
    return Ratio(tuple(term / lead for term in (*above, *[ZERO] * size)[:size]), monic, delay)


def _with_pure_delay(
    above: Polynomial, below: Polynomial, delay: int
) -> tuple[Polynomial, Polynomial, Coefficient]:
    """The same ratio in z, with as many poles at zero as can be turned into delay."""
    zeros, poles = (next(power for power, term in enumerate(side) if term) for side in (above, below))
    above, below, delay = above[zeros:], below[poles:], delay + poles - zeros
    pure = max(delay - max(_order(above) - _order(below), 0), 0)
    return _shifted(above, pure - delay), _shifted(below, delay - pure), Coefficient(Fraction(pure))


@dataclass(frozen=True)
class _Reader:
    expression: Expression
    variable: str
    parameters: Mapping[str, float]

    def ratio(self, node: ast.expr) -> Ratio:
        match node:
            case _ if not self._names(node) & {self.variable}:
                return Ratio((self._constant(node),))
            case ast.Name():
                # As a negative delay, z may have a high power at no cost.
                return Ratio((ZERO, ONE)) if self.variable == "s" else Ratio((ONE,), delay=-ONE)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return Ratio((-ONE if isinstance(op, ast.USub) else ONE,)) * self.ratio(operand)
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return self.ratio(left) * self.ratio(right)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return self.ratio(left) * self.ratio(right).inverse()
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                return self._sum(self.ratio(left), self.ratio(right))
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                return self._sum(self.ratio(left), Ratio((-ONE,)) * self.ratio(right))
            case ast.BinOp(left=left, op=ast.Pow(), right=right) if self.variable not in self._names(right):
                return self._power(left, self._constant(right).value)
            case ast.Call(func=ast.Name(id="exp"), args=[argument]) if self.variable == "s":
                inner = self.ratio(argument)
                linear = len(inner.numerator) == 2 and len(inner.denominator) == 1
                if linear and not (inner.numerator[0] or inner.delay):
                    return Ratio((ONE,), delay=-inner.numerator[1] / inner.denominator[0])
        remedy = "Use + - * /, whole powers and, for a dead time, " + (
            "exp(-T*s)." if self.variable == "s" else "z^-n."
        )
        raise InputError(f"{ast.unparse(node):.40} is not a ratio of polynomials", remedy=remedy)

    def _names(self, node: ast.expr) -> set[str]:
        return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)} & self.expression.names

    def _constant(self, node: ast.expr) -> Coefficient:
        value = float(replace(self.expression, tree=node)({**self.parameters, self.variable: 0.0}))
        if not np.isfinite(value):
            raise InputError(f"{ast.unparse(node):.40} is {value}", remedy="Give a finite number.")
        # The decimal as typed, so that (s + 0.1) * (s + 0.2) has the roots of s^2 + 0.3*s + 0.02.
        exact = Fraction(repr(value))
        return Coefficient(exact, f"({ast.unparse(node)})" if self._names(node) - CONSTANTS.keys() else None)

    def _power(self, node: ast.expr, power: Fraction) -> Ratio:
        most = _MOST_DELAY if isinstance(node, ast.Name) and self.variable == "z" else MOST_ORDER
        if power.denominator != 1 or abs(power) > most:
            raise InputError(
                f"the power {float(power):g} is not allowed", remedy=f"Use a whole one up to {most}."
            )
        if most == _MOST_DELAY:
            return Ratio((ONE,), delay=Coefficient(-power))
        base = self.ratio(node) if power > 0 else self.ratio(node).inverse()
        return reduce(Ratio.__mul__, [base] * abs(int(power)), Ratio((ONE,)))

    def _sum(self, one: Ratio, other: Ratio) -> Ratio:
        later, gap = max(one.delay, other.delay, key=lambda d: d.value), one.delay.value - other.delay.value
        if gap and self.variable == "s":
            remedy = "Give each entry one dead time, as a factor of the whole."
            raise InputError("terms with different dead times are added", remedy=remedy)
        first, second = _shifted(one.numerator, int(-gap)), _shifted(other.numerator, int(gap))
        below = one.denominator
        if below != other.denominator:
            first, second = _times(first, other.denominator), _times(second, below)
            below = _times(below, other.denominator)
        return Ratio(tuple(a + b for a, b in zip_longest(first, second, fillvalue=ZERO)), below, later)


def _order(polynomial: Polynomial) -> int:
    return max((power for power, term in enumerate(polynomial) if term.value), default=-1)


def _shifted(polynomial: Polynomial, power: int) -> Polynomial:
    """Times the variable to this power, if that is positive."""
    return _times(polynomial, (*[ZERO] * min(power, MOST_ORDER + 1), ONE))


def _times(one: Polynomial, other: Polynomial) -> Polynomial:
    if len(one) + len(other) - 2 > MOST_ORDER:
        problem = f"its order is over the limit of {MOST_ORDER}"
        raise InputError(problem, remedy="Give the plant as matrices: long polynomials lose their roots.")
    product = [ZERO] * (len(one) + len(other) - 1)
    for i, a in enumerate(one):
        for j, b in enumerate(other):
            product[i + j] += a * b
    if any(
        term.value.numerator.bit_length() + term.value.denominator.bit_length() > 50_000 for term in product
    ):
        raise InputError("a coefficient is out of range", remedy="Write the plant in other units.")
    return tuple(product)
