"""The value of a case's expression, in ball arithmetic. A comparison is decided by the balls' centres."""

import ast
import operator
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from flint import arb

_METHODS = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")


def _power(a: arb, b: arb) -> arb:
    whole = b.mid() == b.mid().floor() and abs(b.mid()) < 2**31
    return a ** int(float(b.mid())) if whole else a if a.is_zero() else a**b


def _clip(x: arb, low: arb, high: arb) -> arb:
    return min(max(x, low, key=arb.mid), high, key=arb.mid)


def _look_up(x: arb, points: list[arb], levels: list[arb]) -> arb:
    segments = zip(pairwise(points), pairwise(levels), strict=True)
    rises = (
        (_clip(x, left, right) - left) * (high - low) / (right - left)
        for (left, right), (low, high) in segments
    )
    return sum(rises, levels[0])


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{name: getattr(arb, name) for name in _METHODS},
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Pow: _power, "abs": abs, "atan2": arb.atan2},
    **dict.fromkeys((ast.Mod, "mod"), lambda a, b: a - b * (a / b).mid().floor()),
    ast.Not: lambda a: arb(int(a.mid() == 0)),
    "log10": lambda a: a.log() / arb(10).log(),
    "sign": lambda a: a.mid().sgn(),
    "floor": lambda a: a.mid().floor(),
    "ceil": lambda a: a.mid().ceil(),
    "min": lambda *both: min(both, key=arb.mid),
    "max": lambda *both: max(both, key=arb.mid),
    "where": lambda condition, a, b: b if condition.mid() == 0 else a,
    "clip": _clip,
    "interp": _look_up,
}
_COMPARISONS = {
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne},
}


def function_of(text: str) -> Callable[[Mapping[str, arb]], arb]:
    """Raises ValueError or LookupError for what is no expression of a case."""
    try:
        source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError("an expression cannot be read") from error
    return lambda values: arb(_value(tree, values))


def _value(node: ast.expr, values: Mapping[str, arb]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return arb(float(number))
        case ast.Name(id=name):
            return arb(float(arb.pi())) if name == "pi" else values[name]
        case ast.List(elts=entries):
            return [_value(entry, values) for entry in entries]
        case ast.UnaryOp(op=op, operand=operand):
            return _FUNCTIONS[type(op)](_value(operand, values))
        case ast.BinOp(left=left, op=op, right=right):
            return _FUNCTIONS[type(op)](_value(left, values), _value(right, values))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _FUNCTIONS[name](*(_value(argument, values) for argument in arguments))
        case ast.BoolOp(op=op, values=operands):
            truths = [_value(operand, values).mid() != 0 for operand in operands]
            return arb(int(all(truths) if isinstance(op, ast.And) else any(truths)))
        case ast.Compare(left=left, ops=ops, comparators=rest):
            sides = [_value(side, values).mid() for side in (left, *rest)]
            return arb(int(all(_COMPARISONS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))))
    raise ValueError("an expression is not plain arithmetic")
