"""Arithmetic expressions, parsed against a whitelist and evaluated without `eval`."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError, suggestion

MAX_LENGTH = 4000
MAX_DEPTH = 200
CONSTANTS = {"pi": math.pi}
RANDOM = "rand()"
"""Among an expression's names if it draws numbers. Its value is the function that draws them."""


def _interpolate(x: Floats, points: Floats, levels: Floats) -> Floats:
    """Linear between the points and level beyond them. The table's entries run along the last axis."""
    widths = np.diff(points)
    if not (widths > 0).all():
        raise InputError(
            "the points of a lookup table do not rise", remedy="List each once, the lowest first."
        )
    if points.ndim == levels.ndim == 1:
        return np.interp(x, points, levels)
    shares = np.clip((x[..., None] - points[..., :-1]) / widths, 0, 1)
    return np.asarray(levels[..., 0] + (shares * np.diff(levels)).sum(axis=-1))


# name: (function, number of arguments)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in (
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
            *("exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil"),
        )
    },
    "atan2": (np.atan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "mod": (np.mod, 2),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
    "interp": (_interpolate, 3),
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_GRAMMAR = "Use numbers, names, + - * / ^ %, comparisons, and, or, not, and functions such as sin."

# What other languages allow, by its mark in the text.
_INSTEAD = {
    r"\b(eye|zeros|ones|diag)\(": "Write the entries out. A flat list is a diagonal covariance.",
    r"\.(xlsx?|ods|json|m)\b": "A matrix file is .csv, .tsv, .txt, .mat, .npz or .npy.",
    r"\b(np|numpy|math)\.": "Name functions alone, as in sqrt(x).",
    r"\b(step|heaviside)\(": "A comparison is a step, as in 0.5 * (t >= 2).",
    r"\b(randn?|random)\(": "A scenario's faults may use rand(), which is uniform from 0 to 1.",
    r"\bif\b": "Write where(condition, a, b).",
    r"[&|~]": "Write and, or, not and !=.",
    r"\d\s*%\s*$": "Give a share, such as 0.01 for 1%.",
    r"(?<![\w.])[\d.]+\s*(?!e[-+]?\d|and\b|or\b)[a-zA-Z(]": "Write * between factors, and leave units out.",
}


@dataclass(frozen=True)
class Expression:
    """A checked syntax tree and the variables it reads."""

    text: str
    tree: ast.expr
    names: frozenset[str]

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """The value, elementwise over array variables. Comparisons give 0 or 1."""
        for name in sorted(self.names - values.keys() - CONSTANTS.keys()):
            remedy = suggestion(name, [*values, *CONSTANTS])
            remedy = "Only a scenario's faults may be random." if name == RANDOM else remedy
            raise InputError(f"unknown name '{name}' in {_quoted(self.text)}", remedy=remedy)
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, {**CONSTANTS, **values})


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    if len(text) > MAX_LENGTH:
        problem = f"an expression of {len(text)} characters is over the limit of {MAX_LENGTH}"
        raise InputError(problem, remedy="Name its parts in [parameters].")
    # Python gives ^ a lower precedence than +, so it must become ** before parsing.
    source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        if "#" in source:
            raise SyntaxError
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the expression {_quoted(text)}", remedy=_instead(text) or _GRAMMAR
        ) from None
    return Expression(text, tree, frozenset(_checked_names(tree, text, 0)))


def in_order(needs: Mapping[str, Iterable[str]], key: str, remedy: str) -> list[str]:
    """The names that `needs` defines, each after those that it reads."""
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as error:
        problem = f"{' needs '.join(reversed(error.args[1]))}: these are defined by each other"
        raise InputError(problem, key=key, remedy=remedy) from None


def _instead(text: str) -> str | None:
    return next((remedy for mark, remedy in _INSTEAD.items() if re.search(mark, text)), None)


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _checked_names(node: ast.expr, text: str, depth: int) -> set[str]:
    if depth > MAX_DEPTH:
        problem = f"{_quoted(text)} is nested deeper than the limit of {MAX_DEPTH}"
        raise InputError(problem, remedy="Name its parts in [parameters].")
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
            return set()
        case ast.Name(id=name):
            return {name}
        case ast.Call(func=ast.Name(id="rand"), args=[], keywords=[]):
            return {RANDOM}
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            children = [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            children = [left, right]
        case ast.BoolOp(values=operands):
            children = operands
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
            children = [left, *rest]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(
                    f"unknown function '{name}'", remedy=_instead(f"{name}(") or suggestion(name, FUNCTIONS)
                )
            if len(arguments) != FUNCTIONS[name][1]:
                remedy = f"Give it {FUNCTIONS[name][1]}."
                raise InputError(f"{name} has {len(arguments)} arguments in {_quoted(text)}", remedy=remedy)
            children = [arguments[0], *_table(*arguments[1:])] if name == "interp" else arguments
        case _:
            raise InputError(f"{_quoted(text)} is not plain arithmetic", remedy=_instead(text) or _GRAMMAR)
    names: set[str] = set()
    for child in children:
        names |= _checked_names(child, text, depth + 1)
    return names


def _table(points: ast.expr, levels: ast.expr) -> list[ast.expr]:
    remedy = "Give two lists of one length, as in interp(x, [0, 0.5, 1], [3.0, 3.7, 4.2])."
    if not (isinstance(points, ast.List) and isinstance(levels, ast.List) and len(points.elts) > 1):
        raise InputError("interp lacks its table", remedy=remedy)
    if len(points.elts) != len(levels.elts):
        raise InputError(f"interp has {len(points.elts)} points and {len(levels.elts)} values", remedy=remedy)
    return [*points.elts, *levels.elts]


def _evaluate(node: ast.expr, values: Mapping[str, Any]) -> Floats:
    result: Any
    match node:
        case ast.Constant(value=int() | float() as number):
            result = float(number)
        case ast.Name(id=name):
            result = values[name]
        case ast.Call(func=ast.Name(id="rand")):
            result = values[RANDOM]()
        case ast.UnaryOp(op=op, operand=operand):
            result = _OPERATORS[type(op)](_evaluate(operand, values))
        case ast.BinOp(left=left, op=op, right=right):
            result = _OPERATORS[type(op)](_evaluate(left, values), _evaluate(right, values))
        case ast.BoolOp(op=op, values=operands):
            result = reduce(_OPERATORS[type(op)], [_evaluate(operand, values) for operand in operands])
        case ast.Compare(left=left, ops=ops, comparators=rest):
            sides = [_evaluate(side, values) for side in (left, *rest)]
            links = [_OPERATORS[type(op)](sides[i], sides[i + 1]) for i, op in enumerate(ops)]
            result = reduce(np.logical_and, links)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            result = FUNCTIONS[name][0](*[_evaluate(argument, values) for argument in arguments])
        case ast.List(elts=entries):
            result = np.stack(np.broadcast_arrays(*[_evaluate(entry, values) for entry in entries]), axis=-1)
    return np.asarray(result, dtype=float)
