"""What a case's dead times, transfer functions and equations mean for its model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb, ctx

from .claims import Verification
from .decisions import Decision, holds
from .exact import Matrix, block, exact, identity
from .expressions import function_of
from .reading import Part

_PRECISION, _TOLERANCE = 256, 1e-8


@dataclass(frozen=True)
class DeadTimes:
    """For each column of B; all empty without dead time."""

    sources: list[int]
    samples: list[int]
    """Rounded up."""
    leads: list[Fraction]
    """The seconds that rounding up has added."""


def dead_times(plant: Part) -> DeadTimes:
    dt, inputs = float(plant.number("dt")), len(plant.names("inputs"))
    own = plant.vector("input_delay", inputs).floats()[:, 0] if "input_delay" in plant else [0] * inputs
    found = DeadTimes([], [], [])
    for number, seconds in _taps(plant):
        delay = float(seconds + own[int(number) - 1])
        whole = abs(delay / dt - round(delay / dt)) <= 1e-9
        found.sources.append(int(number) - 1)
        found.samples.append(round(delay / dt) if whole else math.ceil(delay / dt))
        found.leads.append(Fraction(0 if whole else found.samples[-1] * dt - delay))
    return found if any(found.samples) else DeadTimes([], [], [])


def _taps(plant: Part) -> list[tuple[float, float]]:
    """For each column of B: its input, counted from 1, and the dead time in its transfer functions."""
    if "taps" in plant:
        return [(number, seconds) for number, seconds in plant.matrix("taps", None, 2).floats().tolist()]
    return [(i + 1, 0) for i in range(len(plant.names("inputs")))]


def start(plant: Part, n: int) -> Matrix:
    """x0 as a deviation, to the nearest floats."""
    x0 = plant.vector("x0", n)
    return exact((x0 - plant.vector("equilibrium", n)).floats()) if "equilibrium" in plant else x0


def check_form(case: Part) -> Verification:
    plant, claims = case["plant"], []
    with ctx.workprec(_PRECISION):
        if "equations" in plant:
            statement = (
                "The equations rest at the operating point, and the case's matrices are their slopes there."
            )
            claims.append(_is_linearisation(case).claim("matrices follow from equations", statement))
        if "transfer" in plant:
            statement = (
                "The case's matrices and dead times give its transfer functions, at three test points."
            )
            claims.append(_is_realisation(case).claim("matrices follow from transfer functions", statement))
    statements = {
        "The plant is nonlinear. Every claim is about its linearisation at plant.equilibrium, and none is "
        "proved for the equations themselves.": "equations" in plant,
        "The dead times are exact and constant. Unless the start is known, nothing is tested until the "
        "longest has passed.": bool(dead_times(plant).samples),
    }
    return Verification(
        tuple(claims), tuple(statement for statement, applies in statements.items() if applies)
    )


def _parameters(case: Part) -> dict[str, arb]:
    return {name: arb(float(case["parameters"].number(name))) for name in case["parameters"].content}


def _is_linearisation(case: Part) -> Decision:
    plant, method = case["plant"], "difference quotients in ball arithmetic"
    states, outputs = plant.names("states"), plant.names("outputs")
    tables = [case[name] for name in ("disturbance", "fault") if name in case]
    names = [*states, *plant.names("inputs"), *(name for table in tables for name in table.names("names"))]
    point = np.concatenate([plant.vector(key).floats()[:, 0] for key in ("equilibrium", "u0")])
    point = np.pad(point, (0, len(names) - len(point)))
    slopes = block(
        [[plant.matrix(M), *(table.matrix(N) for table in (plant, *tables))] for M, N in ("AB", "CD")]
    )
    rests = point[: len(states)] * (plant.text("time") == "discrete")
    keys = [*(("equations", name) for name in states), *(("measurements", name) for name in outputs)]
    values = _parameters(case) | dict(zip(names, map(arb, point.tolist()), strict=True))
    sizes = np.maximum(np.abs(point), 1)
    for (table, name), level, row in zip(
        keys, [*rests, *plant.vector("y0").floats()[:, 0]], slopes.floats(), strict=True
    ):
        function, terms = function_of(plant[table].text(name)), np.abs(row) @ sizes + abs(level)
        agrees = abs(float(function(values)) - level) <= _TOLERANCE * terms
        for variable, slope, size in zip(names, row, sizes, strict=True):
            low, high = _slopes(function, values, variable)
            slack = _TOLERANCE * (abs(slope) + 1e-4 * terms / size)
            agrees = agrees and low - slack <= slope <= high + slack
        if not agrees:
            return holds(False, method).unless(f"They are not those of plant.{table}.{name}.")
    return holds(True, method)


def _slopes(
    function: Callable[[Mapping[str, arb]], arb], values: Mapping[str, arb], name: str
) -> tuple[float, float]:
    """The lower and the higher of the slopes to each side. At a jump or an edge, any slope may stand."""
    step = (abs(float(values[name])) or 1e-20) * 2.0**-40
    found = [
        float((function({**values, name: values[name] + h}) - function(values)) / h)
        for h in (step, -step, 4 * step, -4 * step)
    ]
    smooth = all(
        abs(near - far) <= 0.1 * abs(near) + 1e-9 for near, far in zip(found, found[2:], strict=False)
    )
    return (min(found), max(found)) if smooth else (-math.inf, math.inf)


def _is_realisation(case: Part) -> Decision:
    plant, method = case["plant"], "exact arithmetic against ball arithmetic"
    A, C, dt = plant.matrix("A"), plant.matrix("C"), float(plant.number("dt"))
    continuous = plant.text("time") == "continuous"
    for point in (0.7371 / dt, 0.02113 / dt, 0.0005719 / dt) if continuous else (1.7371, 1.2113, 3.719):
        values = _parameters(case) | {"s" if continuous else "z": arb(point)}
        rate = arb(point) if continuous else arb(point).log() / dt
        for name in ("plant", "disturbance", "fault"):
            if name not in case or "transfer" not in case[name]:
                continue
            X, D = (point * identity(len(A)) - A).solve(case[name].matrix("B")), case[name].matrix("D")
            found, terms = (C @ X + D).floats(), (abs(C) @ abs(X) + abs(D)).floats()
            texts = np.reshape(case[name].content["transfer"], (len(C), -1))
            columns = _taps(plant) if name == "plant" else [(i + 1, 0) for i in range(D.shape[1])]
            for (row, column), text in np.ndenumerate(texts):
                delays = {
                    i: (-rate * seconds).exp()
                    for i, (source, seconds) in enumerate(columns)
                    if source == column + 1
                }
                error = function_of(str(text))(values) - sum(
                    delay * found[row, i] for i, delay in delays.items()
                )
                if (
                    not abs(error)
                    <= sum(delay * _TOLERANCE * terms[row, i] for i, delay in delays.items()) + arb(2) ** -200
                ):
                    return holds(False, method).unless(
                        f"They do not give {name}.transfer.{row + 1}.{column + 1}."
                    )
    return holds(True, method)
