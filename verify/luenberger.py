"""The Luenberger conditions: for symbolic matrices of any size, and for the numbers shipped."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from .decisions import Decision, holds, vanishes
from .exact import Matrix, exact
from .reading import Model, Part


@dataclass(frozen=True)
class Generator:
    """z+ = F z + O u + L ybar,  r = V ybar - N z - Q u, where z tracks T x."""

    T: Matrix
    F: Matrix
    O: Matrix
    L: Matrix
    V: Matrix
    N: Matrix
    Q: Matrix

    @staticmethod
    def read(part: Part, model: Model, rows: int | None = None) -> "Generator":
        """With as many rows in r as there are outputs, unless told."""
        n, (p, m) = len(model.A), model.D.shape
        T, rows = part.matrix("T", None, n), p if rows is None else rows
        s = len(T)
        shapes = {"F": (s, s), "O": (s, m), "L": (s, p), "V": (rows, p), "N": (rows, s), "Q": (rows, m)}
        return Generator(T, **{key: part.matrix(key, *shape) for key, shape in shapes.items()})

    def system(self, B: Matrix, D: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """From a signal that enters the plant through B and D, by way of T x - z, to r."""
        return self.F, self.T @ B - self.L @ D, self.N, self.V @ D


@dataclass(frozen=True)
class Observer(Generator):
    """The residual is weighted: W r."""

    W: Matrix

    @staticmethod
    def read(part: Part, model: Model, rows: int | None = None) -> "Observer":
        plain = Generator.read(part, model, rows)
        return Observer(**vars(plain), W=part.matrix("W", len(plain.V), len(plain.V)))


def conditions(observer: Observer, model: Model, units: Matrix) -> dict[str, tuple[str, Decision]]:
    """(7) and (8), each under the matrix that it determines. `units` holds the sizes of the states."""
    T, F, O, L, V, N, Q = (getattr(observer, symbol) for symbol in "TFOLVNQ")

    def floor(M: Matrix) -> Matrix:
        """An entry of M T that should be zero still has the rounding of the rest of its row."""
        return abs(M) @ (abs(T) @ units) * exact([1 / (10**4 * unit) for unit in units.entries()]).T

    return {
        "F": ("T A - F T = L C", vanishes((T, model.A), (-F, T), (-L, model.C), floor=floor(F))),
        "O": ("O = T B - L D", vanishes((T, model.B), (-L, model.D), -O)),
        "N": ("V C = N T", vanishes((V, model.C), (-N, T), floor=floor(N))),
        "Q": ("Q = V D", vanishes((V, model.D), -Q)),
    }


def algorithm_one(A: Any, B: Any, C: Any, D: Any, T: Any, left: Any, L: Any, V: Any) -> tuple[Any, ...]:
    """F, O, N and Q, from a left inverse of T."""
    return T * A * left - L * C * left, T * B - L * D, V * C * left, V * D


@cache
def symbolic_proof(construction: Callable[..., tuple[Any, ...]] = algorithm_one) -> Decision:
    """The construction meets (7) and (8), and so gives the error dynamics (10).

    The symbols do not commute, so an identity among them holds for matrices of all sizes that fit.
    """
    from sympy import symbols

    A, B, C, D, T, left, L, V = matrices = symbols("A B C D T left L V", commutative=False)
    x, z, u, to_state, to_output = symbols("x z u to_state to_output", commutative=False)
    F, O, N, Q = construction(*matrices)
    # `to_state` is Bd d + Bf f, and `to_output` is Dd d + Df f + ey.
    received, error = C * x + D * u + to_output, T * x - z
    next_error = T * (A * x + B * u + to_state) - (F * z + O * u + L * received)
    identities = (
        T * A - F * T - L * C,
        V * C - N * T,
        next_error - (F * error + T * to_state - L * to_output),
        V * received - N * z - Q * u - (N * error + V * to_output),
    )
    proved = all(identity.expand().subs(left * T, 1) == 0 for identity in identities)
    return holds(proved, "SymPy, on symbols that do not commute")
