"""Reading design.json: every float as the rational that it is, and every shape checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from .claims import Malformed
from .exact import Matrix, exact, zeros


@dataclass(frozen=True)
class Part:
    """A table of design.json. Whatever is missing or in the wrong form raises Malformed with its key.

    `Part(design)["case"]["trigger"].number("delta")`
    """

    content: Mapping[str, Any]
    path: str = ""

    def __contains__(self, key: str) -> bool:
        return self.content.get(key) is not None

    def __getitem__(self, key: str) -> "Part":
        return Part(self._value(key, Mapping, "a table"), f"{self.path}{key}.")

    def optional(self, key: str) -> "Part | None":
        if key not in self:
            return None
        return self[key]

    def parts(self, key: str) -> list["Part"]:
        """A list of tables."""
        tables = self._value(key, list | tuple, "a list")
        if not all(isinstance(table, Mapping) for table in tables):
            raise self.malformed(key, "must be a list of tables")
        return [Part(table, f"{self.path}{key}.{i}.") for i, table in enumerate(tables, 1)]

    def text(self, key: str, *choices: str) -> str:
        text: str = self._value(key, str, "text")
        if choices and text not in choices:
            raise self.malformed(key, f"must be one of {', '.join(choices)}")
        return text

    def names(self, key: str) -> tuple[str, ...]:
        names = self._value(key, list | tuple, "a list of names")
        if not all(isinstance(name, str) for name in names):
            raise self.malformed(key, "must be a list of names")
        return tuple(names)

    def number(self, key: str) -> Fraction:
        value = self._value(key, object, "a number")
        if not _is_number(value):
            raise self.malformed(key, "must be a finite number")
        return Fraction(value)

    def integer(self, key: str, least: int = 0, most: int = 2**63) -> int:
        value = self.number(key)
        if value.denominator != 1 or not least <= value <= most:
            raise self.malformed(key, f"must be a whole number from {least} to {most}")
        return int(value)

    def vector(self, key: str, size: int | None = None) -> Matrix:
        """A flat list, as a column."""
        values = self._value(key, list | tuple, "a list of numbers")
        if not all(map(_is_number, values)):
            raise self.malformed(key, "must be a list of finite numbers")
        if size not in (None, len(values)):
            raise self.malformed(key, f"has {len(values)} entries but must have {size}")
        return exact(values)

    def matrix(self, key: str, rows: int | None = None, columns: int | None = None) -> Matrix:
        """Nested lists. None leaves a dimension free."""
        return self._matrix(self._value(key, list | tuple, "a matrix"), key, rows, columns)

    def matrices(self, key: str, rows: int | None = None, columns: int | None = None) -> list[Matrix]:
        """A list of matrices."""
        stack = self._value(key, list | tuple, "a list of matrices")
        return [self._matrix(values, f"{key}.{i}", rows, columns) for i, values in enumerate(stack, 1)]

    def symmetric(self, key: str, size: int) -> Matrix:
        matrix = self.matrix(key, size, size)
        if matrix != matrix.T:
            raise self.malformed(key, "must be symmetric")
        return matrix

    def storage(self, size: int) -> Matrix:
        """This table's P, or J' P J if it also has a J. That form holds what floats alone cannot."""
        P = self.symmetric("P", size)
        if "J" not in self:
            return P
        J = self.matrix("J", size, size)
        return J.T @ P @ J

    def malformed(self, key: str, problem: str) -> Malformed:
        return Malformed(f"{self.path}{key} {problem}")

    def _value(self, key: str, kind: Any, what: str) -> Any:
        if key not in self:
            raise self.malformed(key, "is missing")
        if not isinstance(self.content[key], kind):
            raise self.malformed(key, f"must be {what}")
        return self.content[key]

    def _matrix(self, values: Any, key: str, rows: int | None, columns: int | None) -> Matrix:
        if not isinstance(values, list | tuple) or not all(
            isinstance(row, list | tuple) and len(row) == len(values[0]) and all(map(_is_number, row))
            for row in values
        ):
            raise self.malformed(key, "must be a matrix of finite numbers")
        # JSON cannot say how many columns a matrix without rows has.
        matrix = exact(values) if values else zeros(0, columns or 0)
        if rows not in (None, matrix.shape[0]) or columns not in (None, matrix.shape[1]):
            wanted = "x".join("any" if size is None else str(size) for size in (rows, columns))
            raise self.malformed(key, f"is {matrix.shape[0]}x{matrix.shape[1]} but must be {wanted}")
        return matrix


def _is_number(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, int) and not isinstance(value, bool) and value.bit_length() < 1024


@dataclass(frozen=True)
class Model:
    """x+ = A x + B u + Bd d + Bf f + w,  y = C x + D u + Dd d + Df f + v, with the loop closed.

    cov w = Q, cov v = R, E[w v'] = S and |d| <= bound. x(0) is x0, plus an error within x0_bound,
    plus a Gaussian one of covariance P0.
    """

    faults: tuple[str, ...]
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    Bd: Matrix
    Dd: Matrix
    Bf: Matrix
    Df: Matrix
    Q: Matrix
    R: Matrix
    S: Matrix
    P0: Matrix
    bound: Matrix
    x0: Matrix
    x0_bound: Matrix

    @property
    def noisy(self) -> bool:
        return self.Q.any() or self.R.any() or self.P0.any()


def read_model(design: Mapping[str, Any]) -> Model:
    model = Part(design)["model"]
    n, m, p, faults = (len(model.names(key)) for key in ("states", "inputs", "outputs", "faults"))
    if not n or not p:
        raise model.malformed("outputs" if n else "states", "is empty")
    bound = model.vector("bound")
    matrices = {"A": model.matrix("A", n, n), "C": model.matrix("C", p, n), "S": model.matrix("S", n, p)}
    for suffix, count in (("", m), ("d", len(bound)), ("f", faults)):
        for key, rows in ((f"B{suffix}", n), (f"D{suffix}", p)):
            matrices[key] = model.matrix(key, rows, count)
    matrices |= {key: model.symmetric(key, size) for key, size in (("Q", n), ("R", p), ("P0", n))}
    matrices |= {key: model.vector(key, n) for key in ("x0", "x0_bound")}
    for key, peaks in (("bound", bound), ("x0_bound", matrices["x0_bound"])):
        if peaks.min() < 0:
            raise model.malformed(key, "has a negative entry")
    return Model(faults=model.names("faults"), bound=bound, **matrices)
