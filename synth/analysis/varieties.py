"""Where the rank of a matrix of polynomials drops: its minors, and the branches of their zeros."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from flint import fmpz_mpoly_vec

# flint's type stubs lack the Groebner methods.
Polynomial = Any
"""An fmpz_mpoly."""
Basis = list[Polynomial]
"""A Groebner basis in lexical order."""


@dataclass(frozen=True)
class Minors:
    """The minors that use every column of a matrix and are not zero, by their rows."""

    values: dict[frozenset[int], Polynomial]

    def with_column(self, column: Sequence[Polynomial]) -> "Minors":
        """By Laplace expansion along the new column. None are left if it depends on the others."""
        values: dict[frozenset[int], Polynomial] = {}
        for rows, minor in self.values.items():
            for row, entry in enumerate(column):
                if row not in rows and entry != 0:
                    sign = (-1) ** sum(other > row for other in rows)
                    values[rows | {row}] = values.get(rows | {row}, 0) + sign * entry * minor
        return Minors({rows: value for rows, value in values.items() if value != 0})

    def without_rows(self, *left_out: int) -> list[Polynomial]:
        return [value for rows, value in self.values.items() if rows.isdisjoint(left_out)]


def factors(polynomial: Polynomial) -> list[Polynomial]:
    """The irreducible factors, each once and in one normal form."""
    return [factor for factor, _ in polynomial.factor()[1]]


def follow(polynomials: Iterable[Polynomial], basis: Basis) -> bool:
    """Whether the polynomials lie in the basis's ideal, and so vanish wherever it does."""
    if not basis:
        return all(polynomial == 0 for polynomial in polynomials)
    divisors = fmpz_mpoly_vec(basis, basis[0].context())
    return all(polynomial.reduction_primitive_part(divisors) == 0 for polynomial in polynomials)


def branches(polynomials: Iterable[Polynomial], nonzero: Collection[Polynomial]) -> list[Basis]:
    """Sets whose union is where all the polynomials vanish and none of `nonzero` does."""
    widest: list[Basis] = []
    for basis in _split(polynomials, nonzero):
        if not any(follow(other, basis) for other in widest):
            widest = [*(other for other in widest if not follow(basis, other)), basis]
    return widest


def _split(polynomials: Iterable[Polynomial], nonzero: Collection[Polynomial]) -> Iterator[Basis]:
    """Branch on factors until the Groebner basis consists of irreducible polynomials."""
    distinct = {str(polynomial): polynomial for polynomial in polynomials if polynomial != 0}
    factored = [[it for it in factors(each) if it not in nonzero] for each in distinct.values()]
    if reducible := [choices for choices in factored if len(choices) != 1]:
        for choice in min(reducible, key=len):
            # Reducing by the chosen factor keeps the others small.
            divisor = fmpz_mpoly_vec([choice], choice.context())
            rest = (_product(each).reduction_primitive_part(divisor) for each in factored)
            yield from _split([choice, *rest], nonzero)
        return
    basis: Basis = []
    for polynomial in sorted((choices[0] for choices in factored), key=len):
        if not follow([polynomial], basis):
            grown: Any = fmpz_mpoly_vec([*basis, polynomial], polynomial.context())
            basis = list(grown.buchberger_naive().autoreduction(groebner=True))
    if any(it in nonzero or -it in nonzero or factors(it) not in ([it], [-it]) for it in basis):
        yield from _split(basis, nonzero)
    elif not any(follow([it], basis) for it in nonzero):
        yield basis


def _product(polynomials: list[Polynomial]) -> Polynomial:
    first, *others = polynomials
    for other in others:
        first = first * other
    return first
