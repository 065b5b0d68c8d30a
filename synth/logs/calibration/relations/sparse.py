"""Sparse least squares by forward selection, with the number of terms chosen on held-out blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synth.arrays import Flags, Floats

MOST_TERMS = 8
_NEGLIGIBLE = 1e-10
"""The share of a column that is lost to rounding in its products with others."""


@dataclass(frozen=True)
class Sparse:
    """A target as a weighted sum of columns. The first is column 0, the constant."""

    columns: list[int]
    weights: Floats


@dataclass(frozen=True)
class Choice:
    fits: list[Sparse]
    """One without each block, and last the one to all."""
    error: float
    """The mean square on held-out blocks."""
    cost: float
    """Its logarithm, and the price of the terms."""


class Regression:
    """Predicts some columns of one table from others. Only their products are kept, block by block."""

    def __init__(self, table: Floats, used: Flags, blocks: Sequence[slice]) -> None:
        parts = [table[block][used[block]] for block in blocks]
        self._held_out, self._rows = [part.T @ part for part in parts], max(int(used.sum()), 1)
        self._whole = np.sum(self._held_out, axis=0)
        self._without = [self._whole - products for products in self._held_out]

    def choose(self, target: int, allowed: Flags, price: float) -> Choice:
        """`price` is what each term must take off the logarithm of the held-out error."""
        paths = [_forward(products, target, allowed) for products in (*self._without, self._whole)]
        errors = np.sum(
            [
                [_squared_error(products, target, fit) for fit in path]
                for products, path in zip(self._held_out, paths, strict=False)
            ],
            axis=0,
        )
        errors = np.maximum(errors, _NEGLIGIBLE * self._whole[target, target] + 1e-300) / self._rows
        costs = np.log(errors) + price * np.arange(len(errors))
        size = int(costs.argmin())
        return Choice([path[size] for path in paths], float(errors[size]), float(costs[size]))


def _forward(products: Floats, target: int, allowed: Flags) -> list[Sparse]:
    """The fits with 0 to MOST_TERMS terms, each adding the column that explains most of what is left."""
    size = products.diagonal()
    left, shared = size.copy(), products[target].copy()
    factor, inverse = np.zeros((MOST_TERMS + 1, len(size))), np.zeros((MOST_TERMS + 1, MOST_TERMS + 1))
    columns: list[int] = []
    path, column = [Sparse([0], np.zeros(1))], 0
    while len(columns) <= MOST_TERMS and left[column] > 0:
        # One more row of the Cholesky factor, and one more column of its inverse.
        n, root = len(columns), np.sqrt(left[column])
        factor[n] = (products[column] - factor[:n, column] @ factor[:n]) / root
        inverse[:n, n], inverse[n, n] = -inverse[:n, :n] @ factor[:n, column] / root, 1 / root
        left -= factor[n] ** 2
        shared -= factor[n] * factor[n, target]
        columns = [*columns, column]
        path[n:] = [Sparse(columns, inverse[: n + 1, : n + 1] @ factor[: n + 1, target])]
        useful = allowed & (left > _NEGLIGIBLE * size)
        if not useful.any():
            break
        column = int(np.where(useful, shared**2 / np.where(useful, left, 1), -1).argmax())
    return path + path[-1:] * (MOST_TERMS + 1 - len(path))


def _squared_error(products: Floats, target: int, fit: Sparse) -> float:
    columns, weights = np.array([target, *fit.columns]), np.concatenate([[-1.0], fit.weights])
    return float(weights @ products[columns[:, None], columns] @ weights)
