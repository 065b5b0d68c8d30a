"""The rank conditions of a plant as equations in its parameters. Run by `conditions`.

A rank drops where all minors of one size vanish. That set is split into branches by factoring
and Groebner bases. Expressions come from checked syntax trees, and are never evaluated as code.
"""

import ast
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from synth.analysis.conditions import Branch, Condition, Problem
from synth.analysis.exact import meant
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
        self._states = (A - (s + self._shift) * sp.eye(A.rows)).col_join(C)
        self._disturbances, self._faults = Bd.col_join(Dd), Bf.col_join(Df)
        self._variables = [s, *self._reader.nominal]
        # Where a denominator vanishes there is no plant.
        entries = [*self._states, *self._disturbances, *self._faults]
        self._nonzero = {it for entry in entries for it in self._factors(sp.denom(sp.together(entry)))}

    def conditions(self) -> Iterator[Condition]:
        """The most useful first, as time may run out."""
        problem, n = self._problem, self._states.cols
        yield self._condition("a mode is unobservable", self._minors(self._states))
        for fault, name in enumerate(problem.faults):
            yield from self._fault(self._states, fault, f"the fault {name} is undetectable")
        at_zero = self._minors(self._states[:n, :].subs(s, 0))
        yield self._condition("the plant has a pole at zero frequency", at_zero)
        unknowns = self._independent(self._states.row_join(self._disturbances))
        if n < unknowns.cols < unknowns.rows:
            for fault, name in enumerate(problem.faults):
                yield from self._fault(
                    unknowns, fault, f"with the disturbances ignored, {name} is undetectable"
                )
        for output, name in enumerate(problem.outputs if len(problem.outputs) > 1 else ()):
            others = [row for row in range(self._states.rows) if row != n + output]
            yield self._condition(
                f"without {name}, a mode is unobservable", self._minors(self._states[others, :])
            )

    def _fault(self, unknowns: sp.Matrix, fault: int, event: str) -> Iterator[Condition]:
        """The fault is hidden where it adds nothing to the rank, provided the unknowns keep theirs."""
        before, after = (
            [sp.Poly(minor, s).all_coeffs()[::-1] for minor in self._minors(matrix)]
            for matrix in (unknowns, unknowns.row_join(self._faults[:, fault]))
        )
        weak = self._condition(event, _joined(after), _joined(before))
        yield weak
        if not weak.always:
            # Zeros of the plant at zero frequency give every minor a common power of s.
            lowest = min(power for minor in before for power, value in enumerate(minor) if value != 0)
            before, after = ([minor[lowest : lowest + 1] for minor in minors] for minors in (before, after))
            yield self._condition(f"{event} at zero frequency", _joined(after), _joined(before))

    def _independent(self, matrix: sp.Matrix) -> sp.Matrix:
        return matrix[:, list(DomainMatrix.from_Matrix(matrix).to_field().rref()[1])]

    def _minors(self, matrix: sp.Matrix) -> list[sp.Expr]:
        """The minors that use every column, times some denominators."""
        cleared = matrix.copy()
        for row in range(matrix.rows):
            common = sp.lcm([sp.denom(sp.together(entry)) for entry in matrix[row, :]])
            cleared[row, :] = (matrix[row, :] * common).applyfunc(sp.cancel)
        ring = sp.QQ[tuple(self._variables)]
        whole, columns = DomainMatrix.from_Matrix(cleared).convert_to(ring), list(range(matrix.cols))
        choices = combinations(range(matrix.rows), matrix.cols)
        return [ring.to_sympy(whole.extract(list(rows), columns).det()) for rows in choices]

    def _condition(
        self, event: str, vanishing: list[sp.Expr], proviso: Iterable[sp.Expr] = (1,)
    ) -> Condition:
        found = set(self._branches(vanishing))
        widest = [
            basis for basis in found if not any(it != basis and self._follow(it, basis) for it in found)
        ]
        if any(not _without_s(basis) for basis in widest):
            return Condition(event=event, always=True)
        branches = (self._described(basis, not self._follow(proviso, basis)) for basis in widest)
        return Condition(event=event, branches=tuple(sorted(branches, key=lambda it: it.equations)))

    def _branches(self, polynomials: list[sp.Expr]) -> Iterator[tuple[sp.Expr, ...]]:
        """Groebner bases of irreducible polynomials, whose zeros together are those of the given ones."""
        factored = [
            [factor for factor in self._factors(it) if factor not in self._nonzero]
            for it in dict.fromkeys(polynomials)
            if it != 0
        ]
        if split := sorted((factors for factors in factored if len(factors) != 1), key=len):
            for factor in split[0]:
                yield from self._branches([factor, *(sp.Mul(*it) for it in factored if factor not in it)])
            return
        irreducible = [factors[0] for factors in factored]
        basis = (
            sp.groebner(irreducible, *self._variables, order="lex", domain=sp.QQ).polys if factored else []
        )
        if (basis := [_normal(it) for it in basis]) and set(basis) != set(irreducible):
            yield from self._branches(basis)
        elif not any(self._follow([it], basis) for it in self._nonzero):
            yield tuple(basis)

    def _factors(self, polynomial: sp.Expr) -> list[sp.Expr]:
        factors = sp.Poly(polynomial, *self._variables, domain=sp.QQ).factor_list()[1]
        return [_normal(factor) for factor, _ in factors]

    def _follow(self, polynomials: Iterable[sp.Expr], basis: Iterable[sp.Expr]) -> bool:
        """Whether the polynomials vanish wherever those of the Groebner basis do."""
        divisors = list(basis)
        return all(
            (sp.reduced(it, divisors, *self._variables, order="lex", domain=sp.QQ)[1] if divisors else it)
            == 0
            for it in polynomials
        )

    def _described(self, basis: tuple[sp.Expr, ...], certain: bool) -> Branch:
        equations = _without_s(basis)
        linear = [sp.Poly(it, s).all_coeffs() for it in basis if sp.degree(it, s) == 1]
        modes = [_text(sp.factor(self._shift - low / high)) for high, low in linear]
        return Branch(
            equations=tuple(sorted(map(_equation, equations))),
            possible=not any(map(self._keeps_its_sign, equations)),
            certain=certain,
            mode=min(modes, key=len, default=None),
            critical=dict(self._critical(equations[0])) if len(equations) == 1 else {},
        )

    def _keeps_its_sign(self, polynomial: sp.Expr) -> bool:
        """Whether all terms have one sign. That of sin(angle) and its like is not known."""
        reader = self._reader
        signs = {
            it: sp.sign(value) for it, value in reader.nominal.items() if value and it not in reader.opaque
        }
        values = [term.xreplace(signs) for term in sp.Add.make_args(polynomial)]
        return all(value.is_positive for value in values) or all(value.is_negative for value in values)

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


def _normal(polynomial: sp.Poly) -> sp.Expr:
    """One form for all multiples."""
    return polynomial.monic().clear_denoms()[1].as_expr()


def _joined(lists: list[list[sp.Expr]]) -> list[sp.Expr]:
    return [entry for entries in lists for entry in entries]


def _without_s(basis: tuple[sp.Expr, ...]) -> list[sp.Expr]:
    return [polynomial for polynomial in basis if not polynomial.has(s)]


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
