"""What a case's dead times, transfer functions and equations mean for its model."""

import math
from dataclasses import dataclass
from fractions import Fraction

from .claims import Verification
from .exact import Matrix, exact
from .reading import Part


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
    taps = plant.matrix("taps", None, 2).floats() if "taps" in plant else [(i + 1, 0) for i in range(inputs)]
    own = plant.vector("input_delay", inputs).floats()[:, 0] if "input_delay" in plant else [0] * inputs
    found = DeadTimes([], [], [])
    for number, seconds in taps:
        delay = float(seconds + own[int(number) - 1])
        whole = abs(delay / dt - round(delay / dt)) <= 1e-9
        found.sources.append(int(number) - 1)
        found.samples.append(round(delay / dt) if whole else math.ceil(delay / dt))
        found.leads.append(Fraction(0 if whole else found.samples[-1] * dt - delay))
    return found if any(found.samples) else DeadTimes([], [], [])


def start(plant: Part, n: int) -> Matrix:
    """x0 as a deviation, to the nearest floats."""
    x0 = plant.vector("x0", n)
    return exact((x0 - plant.vector("equilibrium", n)).floats()) if "equilibrium" in plant else x0


def check_form(case: Part) -> Verification:
    plant = case["plant"]
    statements = {
        "The plant is nonlinear. Every claim is about its linearisation at plant.equilibrium, and none is "
        "proved for the equations themselves.": "equations" in plant,
        "The case's matrices are those of its transfer functions.": "transfer" in plant,
        "The dead times are exact and constant.": bool(dead_times(plant).samples),
    }
    return Verification((), tuple(statement for statement, applies in statements.items() if applies))
