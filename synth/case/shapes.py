"""Fitting typed matrices to the plant's dimensions, with messages that name both shapes."""

from typing import Any

import numpy as np

from synth.arrays import Floats, symmetric
from synth.errors import InputError


def shaped(value: Floats | None, rows: int | None, columns: int | None, key: str, layout: str) -> Floats:
    """A matrix of the given size, where None leaves a dimension free.

    An absent matrix or a lone 0 is zero, and a flat list is the row or column that fits.
    `layout` says what the dimensions count, such as "states x inputs".
    """
    if value is None or value.size == 0 or (value.ndim == 0 and value == 0 and None not in (rows, columns)):
        return np.zeros((rows or 0, columns or 0))
    matrix = np.atleast_2d(value)
    if value.ndim == 1 and (columns == 1 or (rows == value.size and columns is None)):
        matrix = matrix.T
    wanted = (matrix.shape[0] if rows is None else rows, matrix.shape[1] if columns is None else columns)
    if matrix.shape != wanted:
        flipped = matrix.shape[1] == (rows or matrix.shape[1]) and matrix.shape[0] == (columns or len(matrix))
        problem = f"the shape is {_size(matrix.shape)} but must be {_size(wanted)} ({layout})"
        raise InputError(
            problem, key=key, remedy="Transpose it." if flipped else "Check its rows and columns."
        )
    return np.ascontiguousarray(matrix)


def vector(value: Floats | None, size: int, key: str, each: str, default: float = 0.0) -> Floats:
    """One number for `each` of something; a lone number serves them all."""
    if value is None or value.ndim == 0:
        return np.full(size, default if value is None else value, dtype=float)
    if value.size != size or (size and max(value.shape) != size):
        problem = f"the shape is {_size(np.atleast_2d(value).shape)} but must be 1x{size}"
        raise InputError(problem, key=key, remedy=f"Give one number for each {each}.")
    return value.reshape(size)


def weight(value: Floats | None, size: int, key: str, each: str, *, definite: bool = False) -> Floats:
    """A covariance or weight, positive semidefinite or definite. A number or a list is its diagonal."""
    if value is None or value.ndim < 2:
        matrix = np.diag(vector(value, size, key, each))
    else:
        matrix = shaped(value, size, size, key, f"a row and a column for each {each}")
    # Judged with a unit diagonal, so that the verdict does not depend on units.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = scale.max(initial=0) * 1e-8 or 1.0
    unit = matrix / np.outer(scale, scale)
    if np.abs(unit - unit.T).max(initial=0) > 1e-9:
        raise InputError(
            "the matrix is not symmetric", key=key, remedy="Make entry (i, j) equal entry (j, i)."
        )
    lowest = np.linalg.eigvalsh(symmetric(unit)).min(initial=np.inf)
    if lowest < (1e-12 if definite else -1e-10):
        kind, remedy = ("definite", "positive") if definite else ("semidefinite", "zero or positive")
        problem = (
            f"the matrix is not positive {kind}: it has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.4g}"
        )
        raise InputError(problem, key=key, remedy=f"Choose one whose eigenvalues are all {remedy}.")
    return symmetric(matrix)


def named(names: tuple[str, ...] | None, count: int, stem: str, key: str) -> tuple[str, ...]:
    """The user's names, or stem1, stem2, ..."""
    if names is None:
        return tuple(f"{stem}{i + 1}" for i in range(count))
    if len(names) != count:
        raise InputError(
            f"there are {len(names)} names, but the matrices have {count}",
            key=key,
            remedy="Give one name for each.",
        )
    refuse_repeats(names, key)
    return names


def refuse_repeats(names: tuple[str, ...], key: str) -> None:
    for i, name in enumerate(names):
        if name in names[:i]:
            raise InputError(f"the name {name!r} is used twice", key=key, remedy="Rename one.")


def refuse_foreign(table: Any, name: str, keys: set[str]) -> None:
    """Refuse those of the keys that are set, as not belonging to the table's `kind`."""
    for key in sorted(keys):
        if getattr(table, key) is not None:
            problem = f'kind "{table.kind}" has no such setting'
            raise InputError(problem, key=f"{name}.{key}", remedy=f"Remove it, or change {name}.kind.")


def _size(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))
