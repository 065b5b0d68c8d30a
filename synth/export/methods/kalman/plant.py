"""The parameters of kalman_plant.h: the plant as one array, and the places in it that vary.

The application evaluates the case's varying formulas and passes their values at each step. The C
does the rest, sampling included, so a step's interface is a few floats in the plant's own terms.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.expressions import parse
from synth.case.matrix_text import entries_of
from synth.case.model import SOURCES, written_matrices
from synth.designs import Design
from synth.export.layout import Field, Limit, integers, reals
from synth.methods.kalman.moments import Moments, is_constant
from synth.methods.kalman.settings import output_order
from synth.network.messages import Known
from synth.numerics.scaling import state_units

_ORDER = ("A", "B", "C", "D", "Bd", "Dd", "Bf", "Df", "Q", "R", "S")
_SAMPLED = {SOURCES[symbol] for symbol in ("A", "B", "Bd", "Bf", "Q")}
_ABOUT = f"{', '.join(_ORDER)} and the uncertain terms' covariances, one after another"


@dataclass(frozen=True)
class PackedPlant:
    case: Case
    fields: tuple[Field, ...]
    sizes: Mapping[str, int]
    formulas: tuple[str, ...]
    """What the application passes, each once."""

    def scheduled(self, steps: int, signals: Mapping[str, Floats]) -> Floats:
        variables, values = (
            self.case.variables(0, steps) | dict(signals),
            np.empty((steps, len(self.formulas))),
        )
        for column, text in enumerate(self.formulas):
            values[:, column] = parse(text)(variables)
        return values

    @property
    def notes(self) -> tuple[str, ...]:
        listed = "; ".join(f"[{i}] = `{text}`" for i, text in enumerate(self.formulas))
        return (
            (f"At each step, set `inputs.scheduled` from the case's formulas: {listed}.",) if listed else ()
        )


def pack_plant(design: Design) -> PackedPlant:
    case, parameters = design.case, design.parameters
    if is_constant(case):
        plant = Moments(case, parameters).advance(Known(0, np.zeros((1, len(case.model.inputs))), {}))
        values = np.concatenate([getattr(plant, symbol, np.zeros(0)).ravel() for symbol in _ORDER])
        sizes = {"CONSTANT": 1, "SAMPLED": 0, "DISTURBANCES": 0, "UNCERTAIN_TERMS": 0}
        return PackedPlant(case, (reals("plant", values, _ABOUT),), sizes, ())

    model, order, formulas = case.model, output_order(case)[0], list[str]()
    sampled = case.tables.plant.time == "continuous" and bool(case.varying & _SAMPLED)
    matrices = written_matrices(case.tables) if sampled else {key: getattr(model, key) for key in SOURCES}
    # Each entry is paired with the index of its formula, or -1, so that the two are rearranged together.
    paired = {key: _paired(case, SOURCES[key], M, formulas) for key, M in matrices.items()}
    paired["S"] = _paired(case, "", model.S, formulas)[:, order]
    paired["R"] = paired["R"][:, order]
    paired |= {key: paired[key][order] for key in ("C", "D", "Dd", "Df", "R")}
    parts = [paired[key].reshape(-1, 2) for key in _ORDER]
    starts = dict(zip(_ORDER, np.cumsum([0, *map(len, parts)]).tolist(), strict=False))
    terms, covariances = _uncertain_terms(case, starts, formulas)
    values, sources = np.concatenate([*parts, covariances]).T
    places = np.flatnonzero(sources >= 0)

    floors = np.concatenate([parameters.state_floor, parameters.floor[order]])
    fields = [
        reals("plant", values, _ABOUT),
        reals("noise_floor", floors, "added to the diagonals of Q and R"),
    ]
    place, index = Limit(0, len(values) - 1), Limit(0, sum(model.B.shape) - 1)
    if formulas:
        varying = np.column_stack([places, sources[places]])
        about = "a place in `plant`, and the scheduled value that goes there"
        fields.append(integers("varying", varying, about).within(place, Limit(0, len(formulas) - 1)))
    if len(terms):
        about = "a place in `plant`, and two indices into [x; u]"
        fields.append(integers("uncertain", terms, about).within(place, index, index))
    if model.bound.size:
        fields.append(reals("variance", model.bound**2, "of each disturbance"))
    if sampled:
        units = state_units(model.A, model.B, model.C)
        fields += [
            reals("dt", model.dt, "the sample time"),
            reals("state_unit", units, "balances the states"),
        ]
    sizes = {
        "CONSTANT": 0,
        "SAMPLED": int(sampled),
        "DISTURBANCES": len(model.bound),
        "UNCERTAIN_TERMS": len(terms),
    }
    # The application is compiled with the formulas, so no block may change them.
    sizes["FORMULAS"] = zlib.crc32("\n".join(formulas).encode()) >> 1
    return PackedPlant(case, tuple(fields), sizes, tuple(formulas))


def _paired(case: Case, key: str, matrix: Floats, formulas: list[str]) -> Floats:
    """(rows, columns, 2). Appends the matrix's varying formulas to those known."""
    sources = np.full(matrix.shape, -1.0)
    if key in case.varying:
        entries, variables = entries_of(case.formulas[key]).ravel(), case.tables.parameters.keys() | {"pi"}
        found = np.full(len(entries), -1.0)
        for i, entry in enumerate(entries):
            if isinstance(entry, str) and parse(entry).names - variables:
                text = " ".join(entry.split())
                formulas += [] if text in formulas else [text]
                found[i] = formulas.index(text)
        if found.size == matrix.size:
            sources = found.reshape(matrix.shape)
        else:
            np.fill_diagonal(sources, found)
    return np.stack([matrix, sources], axis=-1)


def _uncertain_terms(case: Case, starts: Mapping[str, int], formulas: list[str]) -> tuple[Integers, Floats]:
    """For each covariance of two entries that is not zero: where it acts, and its pair."""
    (p, n), m, table = case.model.C.shape, len(case.model.inputs), case.tables.uncertainty
    position = np.argsort(output_order(case)[0])
    terms, pairs = [], []
    for key, columns, first in (("A", n, 0), ("B", m, n), ("C", n, 0)) if table else ():
        paired = _paired(case, f"uncertainty.{key}", getattr(table, key), formulas)
        for row, column in np.argwhere((paired[..., 0] != 0) | (paired[..., 1] >= 0)):
            (i, a), (j, b) = divmod(row, columns), divmod(column, columns)
            place = starts["R"] + position[i] * p + position[j] if key == "C" else starts["Q"] + i * n + j
            terms.append((place, first + a, first + b))
            pairs.append(paired[row, column])
    return np.array(terms, dtype=np.int64).reshape(-1, 3), np.array(pairs).reshape(-1, 2)
