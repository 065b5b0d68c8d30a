"""The rank conditions of a plant as equations in its parameters. Run by `conditions`.

Expressions come from checked syntax trees, and are never evaluated as code.
"""

import ast
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpz_mpoly_ctx

from synth.analysis.conditions import Branch, Condition, Mode, Problem
from synth.analysis.exact import meant
from synth.analysis.varieties import Minors, Polynomial, branches, factors, follow
from synth.case.expressions import Expression, parse

_ARITHMETIC: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_HIGHEST_POWER = 16
s = sp.Dummy("s")


class Reader:
    """Turns entries into rational functions. Any other term, such as sin(angle), is a variable itself."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.nominal: dict[sp.Symbol, sp.Rational] = {}
        self.opaque: dict[sp.Symbol, frozenset[str]] = {}
        """The variables that stand for such terms, and the names within each."""

    def matrix(self, symbol: str) -> sp.Matrix:
        rows = self._problem.matrices[symbol]
        return sp.Matrix(len(rows), len(rows[0]), [self._entry(entry) for row in rows for entry in row])

    def _entry(self, entry: float | str) -> sp.Expr:
        return self._term(parse(entry).tree) if isinstance(entry, str) else _rational(entry)

    def _term(self, node: ast.expr) -> sp.Expr:
        match node:
            case ast.Name(id=name) if name in self._problem.definitions:
                return self._entry(self._problem.definitions[name])
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self._term(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self._term(left), self._term(right))
            case ast.BinOp(left=base, op=ast.Pow(), right=right):
                if (power := self._term(right)).is_Integer and abs(power) <= _HIGHEST_POWER:
                    return self._term(base) ** power
        return self._variable(node)

    def _variable(self, node: ast.expr) -> sp.Expr:
        term: Expression = parse(ast.unparse(node))
        value = _rational(float(term(self._problem.nominal)))
        if not term.names:
            return value
        named = isinstance(node, ast.Name | ast.Call)
        variable = sp.Symbol(term.text if named else f"({term.text})")
        self.nominal[variable] = value
        if not isinstance(node, ast.Name) or node.id == "pi":
            self.opaque[variable] = term.names
        return variable


def _rational(number: float) -> sp.Rational:
    return sp.Rational(*(meant(number) or Fraction(number)).as_integer_ratio())


class Analysis:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._reader = problem, Reader(problem)
        A, C, Bd, Dd, Bf, Df = map(self._reader.matrix, ("A", "C", "Bd", "Dd", "Bf", "Df"))
        self._shift = 0 if problem.continuous else 1
        self._variables = [s, *self._reader.nominal]
        self._ring = fmpz_mpoly_ctx.get(("x", len(self._variables)), "lex")
        self._nonzero: list[Polynomial] = []
        self._states, self._disturbances, self._faults = (
            [self._cleared(matrix[:, column]) for column in range(matrix.cols)]
            for matrix in (
                (A - (s + self._shift) * sp.eye(A.rows)).col_join(C),
                Bd.col_join(Dd),
                Bf.col_join(Df),
            )
        )

    def conditions(self) -> Iterator[Condition]:
        """The most useful first, as time may run out."""
        problem, n = self._problem, len(self._states)
        states = reduce(Minors.with_column, self._states, Minors({frozenset(): self._ring.constant(1)}))
        yield self._condition("a mode is unobservable", states.without_rows())
        for column, name in zip(self._faults, problem.faults, strict=True):
            yield from self._fault(states, column, f"the fault {name} is undetectable")
        characteristic = states.values[frozenset(range(n))]
        yield self._condition("the plant has a pole at zero frequency", [_in_s(characteristic)[0]])
        unknowns = states
        for column in self._disturbances:
            unknowns = grown if (grown := unknowns.with_column(column)).values else unknowns
        if unknowns is not states:
            for column, name in zip(self._faults, problem.faults, strict=True):
                yield from self._fault(
                    unknowns, column, f"with the disturbances decoupled, {name} is undetectable"
                )
        for row, name in enumerate(problem.outputs if len(problem.outputs) > 1 else (), n):
            yield self._condition(f"without {name}, a mode is unobservable", states.without_rows(row))

    def _fault(self, unknowns: Minors, column: list[Polynomial], event: str) -> Iterator[Condition]:
        """The fault is hidden where it adds nothing to the rank, provided the unknowns keep theirs."""
        before, after = (
            [_in_s(minor) for minor in minors.without_rows()]
            for minors in (unknowns, unknowns.with_column(column))
        )
        yield self._condition(event, list(chain(*after)), list(chain(*before)))
        if after:
            # Zeros of the plant at zero frequency give every minor a common power of s.
            lowest = min(power for minor in before for power, value in enumerate(minor) if value != 0)
            proviso, vanishing = (
                [it[lowest] for it in minors if lowest < len(it)] for minors in (before, after)
            )
            yield self._condition(f"{event} at zero frequency", vanishing, proviso)

    def _cleared(self, column: sp.Matrix) -> list[Polynomial]:
        """The column times its denominators. Where one of those vanishes there is no plant."""
        fractions = [[self._polynomial(part) for part in sp.together(it).as_numer_denom()] for it in column]
        common = self._ring.constant(1)
        for _, below in fractions:
            common *= below / common.gcd(below)
        self._nonzero += factors(common)
        return [above * (common / below) for above, below in fractions]

    def _polynomial(self, expression: sp.Expr) -> Polynomial:
        terms = sp.Poly(expression, *self._variables, domain=sp.ZZ).terms()
        return self._ring.from_dict({powers: int(value) for powers, value in terms})

    def _expression(self, polynomial: Polynomial) -> sp.Expr:
        terms = {tuple(map(int, powers)): int(value) for powers, value in polynomial.terms()}
        return sp.Poly.from_dict(terms, *self._variables).as_expr()

    def _condition(
        self, event: str, vanishing: list[Polynomial], proviso: Sequence[Polynomial] = ()
    ) -> Condition:
        found = [
            self._described([*map(self._expression, basis)], not (proviso and follow(proviso, basis)))
            for basis in branches(vanishing, self._nonzero)
        ]
        return Condition(event=event, branches=tuple(sorted(found, key=lambda branch: branch.equations)))

    def _described(self, basis: list[sp.Expr], certain: bool) -> Branch:
        equations = [polynomial for polynomial in basis if not polynomial.has(s)]
        in_s = [sp.Poly(polynomial, s) for polynomial in basis if polynomial.has(s)]
        lowest = min(in_s, key=lambda it: (it.degree(), len(str(it))), default=None)
        return Branch(
            equations=tuple(sorted(map(_equation, equations))),
            possible=not any(map(self._sign, equations)),
            certain=certain,
            mode=None if lowest is None else self._mode(lowest),
            critical=dict(self._critical(equations[0])) if len(equations) == 1 else {},
        )

    def _mode(self, polynomial: sp.Poly) -> Mode:
        if polynomial.degree() > 1:
            variable = sp.Symbol("z" if self._shift else "s")
            shifted = sp.collect(sp.expand(polynomial.as_expr().subs(s, variable - self._shift)), variable)
            return Mode(value=f"a root {variable} of {_text(shifted)}", stable=None)
        high, low = polynomial.all_coeffs()
        # The mode is stable if -low / high is negative, or in discrete time between -2 and 0.
        margins = [low, 2 * high - low] if self._shift else [low]
        signs = [-1 if margin == 0 else self._sign(margin) * self._sign(high) for margin in margins]
        stable = False if -1 in signs else None if 0 in signs else True
        return Mode(value=_text(sp.factor(self._shift - low / high)), stable=stable)

    def _sign(self, polynomial: sp.Expr) -> int:
        """The sign that all terms have, or 0. That of sin(angle) and its like is not known."""
        reader = self._reader
        signs = {
            it: sp.sign(value) for it, value in reader.nominal.items() if value and it not in reader.opaque
        }
        values = [term.xreplace(signs) for term in sp.Add.make_args(polynomial)]
        return all(value.is_positive for value in values) - all(value.is_negative for value in values)

    def _critical(self, polynomial: sp.Expr) -> Iterator[tuple[str, float]]:
        reader = self._reader
        entangled = {name for names in reader.opaque.values() for name in names}
        for variable in sorted(polynomial.free_symbols, key=str):
            nominal = reader.nominal[variable]
            alone = polynomial.xreplace({it: value for it, value in reader.nominal.items() if it != variable})
            if variable.name not in entangled and sp.expand(alone).has(variable):
                roots = np.array([float(root) for root in sp.Poly(alone, variable).real_roots()])
                if len(roots := roots[(roots * float(nominal) > 0) | (nominal == 0)]):
                    yield variable.name, float(roots[np.abs(roots - float(nominal)).argmin()])


def _in_s(polynomial: Polynomial) -> list[Polynomial]:
    """The coefficients of the rising powers of s."""
    terms: list[dict[tuple[int, ...], Any]] = [{} for _ in range(int(polynomial.degrees()[0]) + 1)]
    for (power, *others), value in polynomial.terms():
        terms[power][(0, *others)] = value
    return [polynomial.context().from_dict(each) for each in terms]


def _equation(polynomial: sp.Expr) -> str:
    """With the negative terms on the right."""
    left = sp.Add(*(term for term in sp.Add.make_args(polynomial) if not term.could_extract_minus_sign()))
    return f"{_shortest(left)} = {_shortest(left - polynomial)}"


def _shortest(polynomial: sp.Expr) -> str:
    variables = sorted(polynomial.free_symbols, key=str)
    forms = [sp.factor(polynomial), *(sp.collect(polynomial, it, sp.factor) for it in variables)]
    return min(map(_text, forms), key=len)


def _text(expression: sp.Expr) -> str:
    """In the syntax of case files."""
    return str(expression).replace("**", "^")


if __name__ == "__main__":
    for condition in Analysis(Problem.model_validate_json(sys.stdin.buffer.read())).conditions():
        sys.stdout.buffer.write(condition.model_dump_json().encode() + b"\n")
        sys.stdout.buffer.flush()
