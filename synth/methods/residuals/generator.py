"""A residual generator with constant gains."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.linalg import block_diag

from synth.arrays import Array, Floats, Record
from synth.case import Model


class Generator(Record):
    """z+ = F z + O u + L ybar and r = W (V ybar - N z - Q u), where z tracks T x from z(0) = T x0.

    ybar is the last measurement received. Without W the residual is not weighted.
    """

    T: Array
    F: Array
    O: Array
    L: Array
    V: Array
    N: Array
    Q: Array
    W: Array | None = None

    @model_validator(mode="after")
    def _restore_empty_shapes(self) -> Self:
        """JSON cannot say how many columns a matrix without rows has."""
        if not len(self.F):
            columns = {"F": 0, "O": self.Q.shape[1], "L": self.V.shape[1]}
            self.__dict__.update({name: np.zeros((0, count)) for name, count in columns.items()})
        return self

    @classmethod
    def stack(cls, generators: Sequence["Generator"]) -> "Generator":
        """Several generators side by side, as one."""
        parts = [generator.folded() for generator in generators]
        stacked = {name: np.vstack([getattr(part, name) for part in parts]) for name in "TOLVQ"}
        diagonal = {name: block_diag(*(getattr(part, name) for part in parts)) for name in "FN"}
        return cls(**stacked, **diagonal)

    def folded(self) -> "Generator":
        """The same with W inside V, N and Q."""
        if self.W is None:
            return self
        weighted = {name: _product(self.W, getattr(self, name)) for name in "VNQ"}
        return self.model_copy(update=weighted | {"W": None})

    def fitted(self, model: Model) -> "Generator":
        """Folded, and with a T that has the plant's columns even if it has no rows."""
        return self.folded().model_copy(update={"T": self.T.reshape(len(self.F), len(model.A))})

    def step_matrix(self) -> Floats:
        """[r; z+] as a function of [ybar; u; z]."""
        g = self.folded()
        return np.block([[g.V, -g.Q, -g.N], [g.L, g.O, g.F]])

    def entry(self, B: Floats, D: Floats) -> tuple[Floats, Floats]:
        """How a signal that enters the plant through B and D enters the error T x - z, and r."""
        return self.T @ B - self.L @ D, self.folded().V @ D


def _product(W: Floats, M: Floats) -> Floats:
    """W M summed in a fixed order, so that every machine, and the checker, gets the same bits."""
    return np.asarray(sum(np.outer(column, row) for column, row in zip(W.T, M, strict=True)))
