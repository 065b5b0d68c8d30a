"""The plant, a residual generator and its envelope, as the floats that the runtime is given."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from ...reading import Part, read_model
from .moving import disturbance_entry
from .sums import Ball, Floats, covariance_root

_LONGEST_SPAN, _LONGEST_START = 1000, 255


@dataclass(frozen=True)
class Plant:
    """Disturbances are scaled to a peak of 1, and Bw and Dw to independent noises of variance 1."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    Bd: Ball
    Dd: Ball
    Bf: Floats
    Df: Floats
    Bw: Floats
    Dw: Floats
    x0: Floats
    initial_box: Floats
    initial_spread: Floats
    u0: Floats
    y0: Floats
    noisy: bool


def read_plant(design: Mapping[str, Any], envelope: Part) -> Plant:
    """If the envelope has a `start`, what the model says of the first state is not believed."""
    model, table = read_model(design), Part(design)["model"]
    m = {part.name: getattr(model, part.name).floats() for part in fields(model) if part.name != "faults"}
    (p, inputs), n = m["D"].shape, len(m["A"])
    noise, box = covariance_root(np.block([[m["Q"], m["S"]], [m["S"].T, m["R"]]])), m["x0_bound"][:, 0]
    if "start" in envelope:
        box = _vector(envelope["start"], "hidden", n) if "hidden" in envelope["start"] else 0 * box
        m |= {"x0": 0 * m["x0"], "P0": 0 * m["P0"]}
    Bd, Dd = disturbance_entry(design, envelope.optional("sweep"))
    return Plant(
        **{symbol: m[symbol] for symbol in ("A", "B", "C", "D", "Bf", "Df", "x0")},
        Bd=Bd,
        Dd=Dd,
        Bw=noise[:n],
        Dw=noise[n:],
        initial_box=np.diag(box)[:, box != 0],
        initial_spread=covariance_root(m["P0"]),
        u0=_vector(table, "u0", inputs),
        y0=_vector(table, "y0", p),
        noisy=model.noisy,
    )


@dataclass(frozen=True)
class Generator:
    """z+ = F z + O u + L ybar,  r = V ybar - N z - Q u."""

    T: Floats
    F: Floats
    O: Floats
    L: Floats
    V: Floats
    N: Floats
    Q: Floats


def read_generator(table: Part, plant: Plant) -> Generator:
    (p, m), order, rows = plant.D.shape, len(table.matrix("L", None, len(plant.C))), len(table.matrix("V"))
    shapes = {"T": (order, len(plant.A)), "F": (order, order), "O": (order, m), "L": (order, p)}
    shapes |= {"V": (rows, p), "N": (rows, order), "Q": (rows, m)}
    matrices = {symbol: table.matrix(symbol, *shape).floats() for symbol, shape in shapes.items()}
    if "W" in table:
        # The runtime folds W in once, adding in this order. What it gets is what is judged.
        W = table.matrix("W", None, rows).floats()
        for name in "VNQ":
            matrices[name] = np.asarray(sum(np.outer(W[:, i], matrices[name][i]) for i in range(rows)))
    if not len(matrices["V"]):
        raise table.malformed("V", "has no rows")
    return Generator(**matrices)


@dataclass(frozen=True)
class Relation:
    lags: list[int]
    on_y: Floats
    on_u: Floats
    level: float
    rounding: float


@dataclass(frozen=True)
class Start:
    """The matrices are stacked by sample, oldest first."""

    samples: int
    on_y: Floats
    on_u: Floats
    surge: Floats
    on_size: float
    reach: Floats | None
    recovery: Floats | None
    hidden: Floats | None


def _start(table: Part, plant: Plant, generator: Generator) -> Start:
    (p, m), (rows, order), n = plant.D.shape, generator.N.shape, len(plant.A)
    suspended = table.integer("samples", min(order, 1), _LONGEST_START)
    samples = max(suspended, 1)  # Even without a state of its own, a test sees the sample that it judges.
    gain = table.matrix("gain", order, samples * (p + m)).floats().reshape(order, samples, p + m)
    if ("recovery" in table) == ("hidden" in table):
        raise table.malformed("recovery", "must be given, or else hidden")
    recovery = table.matrix("recovery", n).floats() if "recovery" in table else None
    if recovery is not None and recovery.shape[1] not in range(p, samples * p + 1, p):
        raise table.malformed("recovery", "must weigh the readings of some of the first samples")
    return Start(
        samples=suspended,
        on_y=gain[..., :p].swapaxes(0, 1),
        on_u=gain[..., p:].swapaxes(0, 1),
        surge=_vector(table, "surge", rows),
        on_size=float(table.number("on_size")),
        reach=_vector(table, "reach", p + m) if "reach" in table else None,
        recovery=None if recovery is None else recovery.reshape(n, -1, p).swapaxes(0, 1),
        hidden=abs(_vector(table, "hidden", n)) if recovery is None else None,
    )


@dataclass(frozen=True)
class Envelope:
    level: Floats
    initial: Floats
    geometric: Floats
    tail: Floats
    rounding: Floats
    relative: float
    absolute: float
    ratio: float
    decay: float
    memory: float
    quantile: float
    taps: Floats
    weights: Floats
    K: Floats
    reach: Floats | None
    settle: int
    relations: list[Relation]
    early_height: Floats
    early_decay: float
    start: Start | None


def read_envelope(table: Part, plant: Plant, generator: Generator) -> Envelope:
    (p, m), (rows, order) = plant.D.shape, generator.N.shape
    by_row = ("level", "initial", "geometric", "tail", "rounding")
    scalars = ("relative", "absolute", "ratio", "decay", "memory", "quantile")
    plain: dict[str, Any] = {key: _vector(table, key, rows) for key in by_row}
    plain |= {key: float(table.number(key)) for key in scalars}
    envelope = Envelope(
        **plain,
        taps=table.matrix("taps", rows).floats(),
        weights=_vector(table, "weights", p + m + order + 1),
        K=table.matrix("K", len(plant.A), p).floats(),
        reach=_vector(table, "reach", m + 1) if "reach" in table else None,
        settle=table.integer("settle"),
        relations=[_relation(part, p, m) for part in table.parts("relations")],
        early_height=_vector(table["early"], "height", rows) if "early" in table else np.zeros(rows),
        early_decay=float(table["early"].number("decay")) if "early" in table else 0.0,
        start=_start(table["start"], plant, generator) if "start" in table else None,
    )
    if not 1 <= envelope.taps.shape[1] <= 40:
        raise table.malformed("taps", "must have from 1 to 40 columns")
    if len({len(relation.lags) for relation in envelope.relations}) > 1:
        raise table.malformed("relations", "must all span the same number of packets")
    return envelope


def _relation(table: Part, p: int, m: int) -> Relation:
    ages = table.vector("lags").entries()
    rising = all(early < late for early, late in pairwise(ages))
    if not (
        ages and rising and ages[0] == 0 and ages[-1] <= _LONGEST_SPAN and not any(age % 1 for age in ages)
    ):
        raise table.malformed("lags", f"must be whole numbers that rise from 0 to at most {_LONGEST_SPAN}")
    lags = [int(age) for age in ages]
    on_y, on_u = table.matrix("on_y", len(lags), p), table.matrix("on_u", lags[-1] + 1, m)
    bounds = (float(table.number(key)) for key in ("level", "rounding"))
    return Relation(lags, on_y.floats(), on_u.floats(), *bounds)


def _vector(table: Part, key: str, size: int) -> Floats:
    return table.vector(key, size).floats()[:, 0]
