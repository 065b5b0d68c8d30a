"""A minimal state space for a matrix of transfer functions."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synth.case.transfer import ONE, ZERO, Coefficient, Polynomial, Ratio

Objects = NDArray[Any]


def realise(rows: Sequence[Sequence[Ratio]]) -> tuple[Objects, Objects, Objects, Objects, bool]:
    """A, B, C and D as arrays of Coefficient, and whether states had to be removed, which loses the formulas.

    Each output gets a block in observer form for each of its different denominators. The block's first state
    is its share of that output.
    """
    blocks: dict[tuple[int, Polynomial], int] = {}
    n = 0
    for output, row in enumerate(rows):
        for entry in row:
            if len(entry.denominator) > 1 and (output, entry.denominator) not in blocks:
                blocks[output, entry.denominator] = n
                n += len(entry.denominator) - 1
    p, m = len(rows), len(rows[0])
    A, B, C, D = (np.full(shape, ZERO, dtype=object) for shape in ((n, n), (n, m), (p, n), (p, m)))
    for (output, below), first in blocks.items():
        C[output, first] = ONE
        for state, term in enumerate(below[-2::-1], first):
            A[state, first] = -term
            if state > first:
                A[state - 1, state] = ONE
    for output, row in enumerate(rows):
        for column, entry in enumerate(row):
            D[output, column] = direct = entry.numerator[-1] if entry.numerator else ZERO
            pairs = zip(entry.numerator[-2::-1], entry.denominator[-2::-1], strict=True)
            for state, (above, below_) in enumerate(pairs, blocks.get((output, entry.denominator), 0)):
                B[state, column] = above + -(direct * below_)
    reached = _reached(A, B, C)
    At, Ct, Bt = _reached(reached[0].T, reached[2].T, reached[1].T)
    return At.T, Bt.T, Ct.T, D, len(At) < n


def _reached(A: Objects, B: Objects, C: Objects) -> tuple[Objects, Objects, Objects]:
    """The part that the inputs reach, in exact arithmetic. Its states are some of the old ones."""
    from flint import fmpq, fmpq_mat

    def exact(M: Objects) -> Any:
        return fmpq_mat(
            len(M), M.shape[1], [fmpq(term.value.numerator, term.value.denominator) for term in M.flat]
        )

    def entries(M: Any) -> Objects:
        terms = [Coefficient(Fraction(int(value.p), int(value.q))) for value in M.entries()]
        return np.array(terms, dtype=object).reshape(M.nrows(), M.ncols())

    n, step, rows, rank = len(A), exact(A.T), exact(B.T).tolist(), -1
    while rows and n and len(basis := _echelon(fmpq_mat(rows))) > rank:
        rank, rows = len(basis), basis and basis + (fmpq_mat(basis) * step).tolist()
    if rank == n:
        return A, B, C
    if rank <= 0:
        return A[:0, :0], B[:0], C[:, :0]
    kept, span = (
        [next(i for i, value in enumerate(row) if value) for row in basis],
        fmpq_mat(basis).transpose(),
    )
    return entries(exact(A[kept]) * span), B[kept], entries(exact(C) * span)


def _echelon(M: Any) -> list[list[Any]]:
    reduced, rank = M.rref()
    return list(reduced.tolist()[:rank])
