"""The range of a time-varying entry over all steps and signals, in ball arithmetic."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from flint import arb

from ...reading import Part

_OPERATORS: dict[type, Callable[..., arb]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_BOUNDED = ("sin", "cos", "tanh", "sign")


def varying_keys(design: Mapping[str, Any]) -> set[str]:
    """The keys whose formulas name the step, the time or a signal."""
    case = Part(design)["case"]
    moving = ({"k", "t"} - case["parameters"].content.keys()) | case["signals"].content.keys()
    formulas = design.get("formulas", {})
    return {key for key, value in formulas.items() if moving & set(re.findall(r"\b[^\W\d]\w*", str(value)))}


def entry_range(entry: Any, parameters: Part) -> tuple[Fraction, Fraction] | None:
    """Bounds on a number or an expression; None if it is unbounded, or beyond this reader."""
    try:
        ball = _enclosure(ast.parse(str(entry).replace("^", "**").strip(), mode="eval").body, parameters)
    except (SyntaxError, RecursionError):
        return None
    return (_fraction(ball.lower()), _fraction(ball.upper())) if ball.is_finite() else None


def _enclosure(node: ast.expr, parameters: Part) -> arb:
    match node:
        case ast.Constant(value=int() | float() as number):
            return arb(number)
        case ast.Name(id=name) if name in parameters:
            return arb(float(parameters.number(name)))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_enclosure(operand, parameters))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_enclosure(left, parameters), _enclosure(right, parameters))
        case ast.Call(func=ast.Name(id=name)) if name in _BOUNDED:
            return arb(0, 1)
        case ast.Compare() | ast.BoolOp():
            return arb(0.5, 0.5)
    return arb("nan")


def _fraction(point: arb) -> Fraction:
    mantissa, exponent = point.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)
