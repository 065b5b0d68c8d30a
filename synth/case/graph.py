"""Expressions as one graph of operations, in which equal parts are shared, and its derivatives."""

import ast
import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from synth.arrays import Floats
from synth.case.expressions import CONSTANTS
from synth.errors import InputError
from synth.numerics.tape import Op, Tape

Node = int
"""A value's place among all values. Operands have lower places than their results."""

_ARITHMETIC: dict[type[ast.AST], Op] = {
    ast.Add: Op.ADD,
    ast.Sub: Op.SUBTRACT,
    ast.Mult: Op.MULTIPLY,
    ast.Div: Op.DIVIDE,
}
_LOOKUPS = (Op.LOOKUP, Op.LOOKUP_SLOPE)


class Graph:
    """The first places hold the `variables`, and the next the `parameters`."""

    def __init__(self, variables: Sequence[str], parameters: Sequence[str]) -> None:
        self._named = {name: place for place, name in enumerate([*variables, *parameters])}
        self._moves = [True] * len(variables) + [False] * len(parameters)
        self._numbers: dict[float, Node] = {}
        self._operations: dict[Node, tuple[Op, tuple[Node, ...]]] = {}
        self._known: dict[tuple[Op, tuple[Node, ...]], Node] = {}
        self.zero, self.one = self._number(0.0), self._number(1.0)

    def node(self, tree: ast.expr) -> Node:
        """Of an expression that `parse` has checked, and whose names are all known."""
        match tree:
            case ast.Constant(value=int() | float() as number):
                return self._number(float(number))
            case ast.Name(id=name):
                return self._named[name] if name in self._named else self._number(CONSTANTS[name])
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._not(self.node(operand))
            case ast.UnaryOp(op=op, operand=operand):
                inner = self.node(operand)
                return self._apply(Op.NEGATE, inner) if isinstance(op, ast.USub) else inner
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return self._apply(_ARITHMETIC[type(op)], self.node(left), self.node(right))
            case ast.BinOp(left=left, op=op, right=right):
                return self._call(
                    "mod" if isinstance(op, ast.Mod) else "pow", self.node(left), self.node(right)
                )
            case ast.BoolOp(op=ast.And(), values=operands):
                return self._all(self._not(self._not(self.node(operand))) for operand in operands)
            case ast.BoolOp(values=operands):
                return self._not(self._all(self._not(self.node(operand)) for operand in operands))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self.node(side) for side in (left, *rest)]
                return self._all(self._compare(op, *sides[i : i + 2]) for i, op in enumerate(ops))
            case ast.Call(args=[x, ast.List(elts=points), ast.List(elts=levels)]):
                table = [self.node(entry) for entry in (*points, *levels)]
                if any(self._moves[entry] for entry in table):
                    remedy = "Fill its lists with numbers and [parameters]."
                    raise InputError("a lookup table depends on a state or a signal", remedy=remedy)
                return self._apply(Op.LOOKUP, self.node(x), *table)
        assert isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)
        return self._call(tree.func.id, *map(self.node, tree.args))

    def derivatives(self, nodes: Sequence[Node], variable: Node) -> list[Node]:
        """Jumps, as of sign or a comparison, count as level."""
        slopes = {variable: self.one}
        for node in self._needed(nodes):
            op, operands = self._operations[node]
            inner = [slopes.get(operand, self.zero) for operand in operands]
            if op == Op.SELECT:
                slopes[node] = self._apply(op, operands[0], *inner[1:])
                continue
            slopes[node] = self.zero
            for which, slope in enumerate(inner):
                if slope != self.zero:
                    term = self._apply(Op.CHAIN, self._partial(node, which), slope)
                    slopes[node] = self._apply(Op.ADD, slopes[node], term)
        return [slopes.get(node, self.zero) for node in nodes]

    def tape(self, nodes: Sequence[Node], *, moving: bool = True) -> Tape:
        """The operations behind the nodes that depend on a variable; or else those that do not."""
        code, tables = list[tuple[int, ...]](), list[Node]()
        for node in self._needed(nodes):
            op, operands = self._operations[node]
            if self._moves[node] != moving:
                continue
            if op in _LOOKUPS:
                code.append((op, node, operands[0], len(tables), len(operands) // 2))
                tables += operands[1:]
            else:
                code.append((op, node, *(*operands, 0, 0)[:3]))
        lines = np.array(code, dtype=np.uint32).reshape(-1, 5)
        return Tape(lines, np.array(tables, dtype=np.uint32), np.array(nodes, dtype=np.uint32))

    def values(self) -> Floats:
        """Room for every value, with the numbers in place."""
        values = np.zeros(len(self._moves))
        values[list(self._numbers.values())] = list(self._numbers)
        return values

    def _needed(self, nodes: Iterable[Node]) -> list[Node]:
        found, waiting = set[Node](), list(nodes)
        while waiting:
            if (node := waiting.pop()) in self._operations and node not in found:
                found.add(node)
                waiting += self._operations[node][1]
        return sorted(found)

    def _number(self, value: float) -> Node:
        if value not in self._numbers:
            self._numbers[value] = len(self._moves)
            self._moves.append(False)
        return self._numbers[value]

    def _apply(self, op: Op, *operands: Node) -> Node:
        if (plain := self._simplified(op, *operands)) is not None:
            return plain
        if (op, operands) not in self._known:
            self._known[op, operands] = node = len(self._moves)
            self._operations[node] = op, operands
            self._moves.append(any(self._moves[operand] for operand in operands))
        return self._known[op, operands]

    def _simplified(self, op: Op, a: Node, b: Node = -1, c: Node = -1, *table: Node) -> Node | None:
        if op == Op.CHAIN and self.zero in (a, b):
            return self.zero
        neutral = {Op.ADD: self.zero, Op.MULTIPLY: self.one, Op.CHAIN: self.one}.get(op)
        if neutral in (a, b):
            return a if b == neutral else b
        return b if op == Op.SELECT and b == c else None

    def _not(self, a: Node) -> Node:
        return self._apply(Op.EQUAL, a, self.zero)

    def _all(self, truths: Iterable[Node]) -> Node:
        return reduce(lambda a, b: self._apply(Op.MULTIPLY, a, b), truths)

    def _compare(self, op: ast.cmpop, a: Node, b: Node) -> Node:
        if isinstance(op, ast.Eq | ast.NotEq):
            equal = self._apply(Op.EQUAL, a, b)
            return equal if isinstance(op, ast.Eq) else self._not(equal)
        low, high = (a, b) if isinstance(op, ast.Lt | ast.LtE) else (b, a)
        return self._apply(Op.LESS if isinstance(op, ast.Lt | ast.Gt) else Op.AT_MOST, low, high)

    def _call(self, name: str, *arguments: Node) -> Node:
        apply, (a, b, *_) = self._apply, (*arguments, self.zero)
        match name:
            case "where":
                return apply(Op.SELECT, *arguments)
            case "min":
                return apply(Op.SELECT, apply(Op.LESS, b, a), b, a)
            case "max":
                return apply(Op.SELECT, apply(Op.LESS, a, b), b, a)
            case "clip":
                return self._call("min", self._call("max", a, b), arguments[2])
            case "mod":
                return apply(Op.SUBTRACT, a, apply(Op.MULTIPLY, b, apply(Op.FLOOR, apply(Op.DIVIDE, a, b))))
            case "sign":
                return apply(Op.SUBTRACT, apply(Op.LESS, self.zero, a), apply(Op.LESS, a, self.zero))
            case "ceil":
                return apply(Op.NEGATE, apply(Op.FLOOR, apply(Op.NEGATE, a)))
            case "log10":
                return apply(Op.DIVIDE, apply(Op.LOG, a), self._number(math.log(10)))
            case "abs":
                return apply(Op.FABS, a)
            case "pow":
                # Products are many times faster than a power.
                for count in (2, 3, 4):
                    if b == self._numbers.get(count):
                        return self._all([a] * count)
        return apply(Op[name.upper()], *arguments)

    def _partial(self, node: Node, which: int) -> Node:
        """The derivative of an operation's result by one of its operands."""
        apply, one, (op, operands) = self._apply, self.one, self._operations[node]
        a, b, *_ = (*operands, self.zero)

        def square(x: Node) -> Node:
            return apply(Op.MULTIPLY, x, x)

        match op:
            case Op.ADD:
                return one
            case Op.SUBTRACT | Op.NEGATE:
                return one if op == Op.SUBTRACT and not which else self._number(-1.0)
            case Op.MULTIPLY:
                return operands[1 - which]
            case Op.DIVIDE:
                return apply(Op.DIVIDE, apply(Op.NEGATE, node) if which else one, b)
            case Op.POW if which:
                return apply(Op.CHAIN, node, apply(Op.LOG, a))
            case Op.POW:
                return apply(Op.CHAIN, b, apply(Op.POW, a, apply(Op.SUBTRACT, b, one)))
            case Op.ATAN2:
                above = apply(Op.NEGATE, a) if which else b
                return apply(Op.DIVIDE, above, apply(Op.ADD, square(a), square(b)))
            case Op.LOOKUP:
                return apply(Op.LOOKUP_SLOPE, *operands)
            case Op.SQRT:
                return apply(Op.DIVIDE, self._number(0.5), node)
            case Op.EXP:
                return node
            case Op.LOG:
                return apply(Op.DIVIDE, one, a)
            case Op.SIN | Op.SINH | Op.COSH:
                return apply({Op.SIN: Op.COS, Op.SINH: Op.COSH, Op.COSH: Op.SINH}[op], a)
            case Op.COS:
                return apply(Op.NEGATE, apply(Op.SIN, a))
            case Op.TAN | Op.TANH:
                return apply(Op.ADD if op == Op.TAN else Op.SUBTRACT, one, square(node))
            case Op.ASIN | Op.ACOS:
                root = apply(Op.SQRT, apply(Op.SUBTRACT, one, square(a)))
                return apply(Op.DIVIDE, one if op == Op.ASIN else self._number(-1.0), root)
            case Op.ATAN:
                return apply(Op.DIVIDE, one, apply(Op.ADD, one, square(a)))
            case Op.FABS:
                return self._call("sign", a)
        return self.zero
