"""The case's expressions, evaluated on forms."""

import ast
from collections.abc import Callable
from functools import cache

from flint import arb, arb_series

from .forms import Basis, Form, NoBound

_WHOLE = {str(count): count for count in range(-16, 17)}
_FUNCTIONS: dict[str, Callable[[arb_series], arb_series]] = {
    "log10": lambda x: x.log() * (1 / arb(10).log()),
    "cosh": lambda x: ((-x).exp() + x.exp()) * 0.5,
    "sinh": lambda x: (-(-x).exp() + x.exp()) * 0.5,
    "tanh": lambda x: 1 - ((x + x).exp() + 1).inv() * 2,
} | {
    name: getattr(arb_series, name)
    for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
}


@cache
def tree_of(text: str) -> ast.expr:
    try:
        return ast.parse(
            " ".join(text.replace("\N{MINUS SIGN}", "-").replace("^", "**").split()), mode="eval"
        ).body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"{text[:40]!r} is no expression") from None


class Evaluator:
    """`named` gives a name's value, or the expression that defines it."""

    def __init__(self, over: Basis, named: Callable[[str], Form | ast.expr]) -> None:
        self._over, self._named = over, named
        self._known: dict[tuple[str, bool], Form] = {}

    def __call__(self, node: ast.expr, inverted: bool = False) -> Form:
        """The value or its reciprocal, which is taken of each factor by itself."""
        if (key := (ast.dump(node), inverted)) not in self._known:
            self._known[key] = self._factors(node, inverted) or self._single(node, inverted)
        return self._known[key]

    def _factors(self, node: ast.expr, inverted: bool) -> Form | None:
        if isinstance(node, ast.Name) and isinstance(definition := self._named(node.id), ast.expr):
            return self(definition, inverted)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            return self(node.left, inverted) @ self(node.right, inverted != isinstance(node.op, ast.Div))
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)):
            return None
        if (count := _WHOLE.get(ast.unparse(node.right))) is None:
            exponent = self(node.right) @ self(node.left).mapped(arb_series.log)
            return (-exponent if inverted else exponent).mapped(arb_series.exp)
        power = self._over.exactly(1.0)
        for _ in range(abs(count)):
            power = power @ self(node.left, inverted != (count < 0))
        return power

    def _single(self, node: ast.expr, inverted: bool) -> Form:
        if inverted:
            return self(node).mapped(arb_series.inv)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return self._over.number(node.value, {})
        if isinstance(node, ast.Name) and isinstance(value := self._named(node.id), Form):
            return value
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            return -self(node.operand) if isinstance(node.op, ast.USub) else self(node.operand)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            return self(node.left) + (self(node.right) if isinstance(node.op, ast.Add) else -self(node.right))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS and len(node.args) == 1:
            return self(node.args[0]).mapped(_FUNCTIONS[ast.unparse(node.func)])
        raise NoBound(f"{ast.unparse(node)[:40]!r} is not a smooth expression.")
