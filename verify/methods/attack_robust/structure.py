"""The transforms T and S, the filter equations, and the rank assumptions. Both variants rest on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ...claims import Claim
from ...decisions import Decision, all_of, holds, vanishes
from ...exact import Matrix, block, exact, identity, zeros
from ...reading import Model, Part, read_model

_SPILL = Fraction(1, 1000)
"""Rounding spills from a row's large entries into its small ones. This share of them counts for all."""


@dataclass(frozen=True)
class Filter:
    """nu = S1 y - Ds u - Cs xh,  xh+ = As xh + Bs u + G y + L nu,  residual = W nu."""

    N: Matrix
    S1: Matrix
    G: Matrix
    As: Matrix
    Bs: Matrix
    Cs: Matrix
    Ds: Matrix
    L: Matrix
    Sg: Matrix
    W: Matrix
    x0: Matrix

    @property
    def Phi(self) -> Matrix:
        return self.As - self.L @ self.Cs

    @property
    def E(self) -> Matrix:
        return self.G + self.L @ self.S1

    @property
    def entry(self) -> Matrix:
        """How what enters the plant's [x+; y] enters the error."""
        return block([[self.N, -self.E]])


@dataclass(frozen=True)
class Design:
    model: Model
    document: Part
    T: Matrix
    S: Matrix
    n1: int
    p1: int
    states: Matrix
    outputs: Matrix
    """Units, as rows, in which the entries of a state or of an output are compared with each other."""

    @property
    def case(self) -> Part:
        return self.document["case"]

    @property
    def settings(self) -> Part:
        return self.case["detector"]

    @property
    def parameters(self) -> Part:
        return self.document["parameters"]

    @property
    def certificates(self) -> Part:
        return self.document["certificates"]

    def filter(self, part: Part, order: int, residuals: int) -> Filter:
        (p, n), m = self.model.C.shape, self.model.B.shape[1]
        shapes = {"N": n, "G": p, "As": order, "Bs": m, "L": residuals}
        matrices = {key: part.matrix(key, order, columns) for key, columns in shapes.items()}
        shapes = {"S1": p, "Cs": order, "Ds": m, "W": residuals}
        matrices |= {key: part.matrix(key, residuals, columns) for key, columns in shapes.items()}
        return Filter(**matrices, Sg=part.symmetric("Sg", residuals), x0=part.vector("x0", order))

    def setting(self, key: str, size: int) -> Matrix:
        """A setting with one number for each of `size` things, or one for all, as a column."""
        given = self.settings.content.get(key)
        while isinstance(given, list) and len(given) == 1:
            given = given[0]
        if isinstance(given, list):
            given = [entry[0] if isinstance(entry, list) and len(entry) == 1 else entry for entry in given]
        return Part({key: given if isinstance(given, list) else [given] * size}, self.settings.path).vector(
            key, size
        )

    def as_set(self, key: str, values: Matrix) -> Decision:
        """The values are the case's, if it gives any."""
        same = key not in self.settings or self.setting(key, len(values)) == values
        return holds(same, "exact comparison").unless(f"The design does not use the case's {key}.")


def read_design(design: Mapping[str, Any]) -> Design:
    model, document = read_model(design), Part(design)
    (p, n), parameters, units = model.C.shape, document["parameters"], []
    for key, size in (("state_units", n), ("output_units", p)):
        units.append(document["certificates"].vector(key, size).T)
        if units[-1].min() <= 0:
            raise document["certificates"].malformed(key, "must be positive")
    n1 = parameters.integer("n1", 0, n)
    p1 = parameters.integer("p1", 1, p - (n - n1))
    return Design(model, document, parameters.matrix("T", n, n), parameters.matrix("S", p, p), n1, p1, *units)


def reciprocal(row: Matrix) -> Matrix:
    return exact([1 / entry for entry in row.entries()]).T


def _spill(rows: Matrix, units: Matrix, M: Matrix, columns: Matrix | None = None) -> Matrix:
    """The size of rows @ M if every entry were as large as the largest: of all M, or of each column."""
    scaled, lengths = abs(M) * reciprocal(units).T, (abs(rows) * units).sum(axis=1) * _SPILL
    if columns is None:
        return lengths * exact([scaled[:, j].max() for j in range(M.shape[1])]).T
    return lengths * (scaled * columns).max() * reciprocal(columns)


def follows_plant(design: Design, parts: Filter) -> Decision:
    """With these identities the filter's error depends on neither the state nor the input."""
    model, x, y = design.model, design.states, design.outputs
    N, S1, G = parts.N, parts.S1, parts.G
    floor = _spill(N, x, model.A, x) + _spill(G, y, model.C, x)
    return all_of(
        vanishes((N, model.A), (-parts.As, N), (-G, model.C), floor=floor).unless("N A is not As N + G C."),
        vanishes((S1, model.C), (-parts.Cs, N), floor=_spill(S1, y, model.C, x)).unless("S1 C is not Cs N."),
        vanishes((N, model.B), (-G, model.D), -parts.Bs).unless("Bs is not N B - G D."),
        vanishes((S1, model.D), -parts.Ds).unless("Ds is not S1 D."),
        vanishes((N, model.x0), -parts.x0).unless("The filter does not start at N x0."),
    )


def decoupled(design: Design, parts: Filter) -> Decision:
    model, x, y = design.model, design.states, design.outputs
    floor = _spill(parts.N, x, model.Bd) + _spill(parts.G, y, model.Dd)
    return all_of(
        vanishes((parts.N, model.Bd), (-parts.G, model.Dd), floor=floor),
        vanishes((parts.S1, model.Dd), floor=_spill(parts.S1, y, model.Dd)),
    )


def without_rounding(rows: Matrix, units: Matrix, M: Matrix) -> Matrix:
    """rows @ M, less the entries that rounding in `rows` could account for."""
    product, size = rows @ M, abs(rows) @ abs(M) + _spill(rows, units, M)
    return product * exact(((abs(product) - size / 10**11).numerators > 0).astype(int))


def structure_claims(design: Design, first: Filter, stability: Decision) -> list[Claim]:
    """`stability` is that of first.Phi."""
    model, T, S, n1, p1 = design.model, design.T, design.S, design.n1, design.p1
    (p, n), n2 = model.C.shape, len(T) - n1
    C22, S2, S3 = design.certificates.matrix("C22", n2, n2), S[p1 : p1 + n2], S[p1 + n2 :]
    follows, free = follows_plant(design, first), decoupled(design, first)
    blocks = all_of(
        holds(T.rank() == n and S.rank() == p and C22.rank() == n2, "exact rank").unless(
            "A matrix is singular."
        ),
        holds(T[:n1] == first.N and S[:p1] == first.S1).unless(
            "The filter does not use the rows of T and S."
        ),
        vanishes((S2, model.C), (-C22, T[n1:]), floor=_spill(S2, design.outputs, model.C, design.states)),
        vanishes((S2, model.Dd), floor=_spill(S2, design.outputs, model.Dd)),
        holds((S3 @ model.Dd).rank() == len(S3), "exact rank").unless("S sets outputs aside for no reason."),
        follows,
        _as_given(design),
    )
    return [
        blocks.claim(
            "block structure",
            "T and S are invertible, and S C T^-1 is block diagonal with C22 invertible. The first "
            f"subsystem has {n1} of {n} states and {p1} of {p} outputs, and its filter follows it.",
        ),
        free.claim(
            "disturbance decoupled",
            "N Bd = G Dd and S1 Dd = 0 but for rounding, with G y in place of the coupling term.",
        ),
        all_of(blocks, free).claim(
            "rank condition",
            "Assumption 1: rank(C Bd) = rank(Bd), for the disturbances and outputs that Dd leaves alone.",
        ),
        all_of(blocks, free, stability).claim(
            "no unstable zero",
            "Assumption 2 in discrete time: [A - zI, Bd; C, Dd] keeps its rank for all |z| >= 1, since a "
            "gain stabilises the first subsystem.",
        ),
    ]


def _as_given(design: Design) -> Decision:
    stem = (
        "published_"
        if design.settings.text("variant") == "published" and "published_T" in design.settings
        else ""
    )
    pairs = [(f"{stem}T", design.T), (f"{stem}S", design.S)]
    given = [
        design.settings.matrix(key) == used if len(used) > 1 else design.setting(key, 1) == used
        for key, used in pairs
        if key in design.settings
    ]
    return holds(all(given), "exact comparison").unless("T or S is not the one that the case gives.")


def fault_rows(order: int, faults: int) -> Matrix:
    """Picks the faults from the estimator's state."""
    return block([[zeros(faults, order - faults), identity(faults)]])
