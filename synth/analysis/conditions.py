"""Where, among the values of its parameters, a plant loses a property.

Computer algebra cannot be interrupted, so `symbolic` runs in a process of its own. It writes each
finding as it is made, and what is there at the time limit is kept.
"""

import subprocess
import sys
from typing import Any

import numpy as np

from synth.arrays import Record
from synth.case import Case
from synth.case.model import SOURCES, written_matrices

MOST_STATES = 8
_SYMBOLS = ("A", "C", "Bd", "Dd", "Bf", "Df")


class Problem(Record):
    """A plant whose entries are numbers or the text of expressions."""

    continuous: bool
    matrices: dict[str, list[list[float | str]]]
    definitions: dict[str, str]
    """The parameters that are expressions of others."""
    nominal: dict[str, float]
    outputs: tuple[str, ...]
    faults: tuple[str, ...]


class Mode(Record):
    value: str
    stable: bool | None
    """None if the parameters' signs do not settle it."""


class Branch(Record):
    equations: tuple[str, ...]
    """All of these hold. With none, the event happens whatever the parameters are."""
    possible: bool
    """False if they cannot hold while every parameter keeps the sign of its nominal value."""
    certain: bool = True
    """False if the equations are necessary for the loss, but may not suffice."""
    mode: Mode | None = None
    """The mode that is hidden there. The plant stays detectable if it is stable."""
    critical: dict[str, float] = {}  # noqa: RUF012 (pydantic copies it)
    """The nearest value of each parameter that gets there alone, keeping its sign."""


class Condition(Record):
    event: str
    branches: tuple[Branch, ...]
    """The event happens on any one of these. With none it never does."""


class Conditions(Record):
    found: tuple[Condition, ...]
    unfinished: str = ""
    """Why the search gave up, if it did."""


def conditions_of(case: Case, seconds: float) -> Conditions | None:
    """None if no matrix that matters is written with names."""
    if not any(SOURCES[symbol] in case.formulas for symbol in _SYMBOLS):
        return None
    if len(case.tables.plant.A) > MOST_STATES:
        return Conditions(found=(), unfinished=f"They are sought for plants of up to {MOST_STATES} states.")
    command = [sys.executable, "-P", "-m", "synth.analysis.symbolic"]
    question = problem_of(case).model_dump_json().encode()
    try:
        finished = subprocess.run(command, input=question, capture_output=True, timeout=seconds)
        written, unfinished = finished.stdout, "The algebra failed." if finished.returncode else ""
    except subprocess.TimeoutExpired as stopped:
        written = stopped.stdout or b""
        unfinished = f"The search gave up after {seconds:g} s; --time-limit allows it longer."
    whole_lines = written.split(b"\n")[:-1]
    return Conditions(found=tuple(map(Condition.model_validate_json, whole_lines)), unfinished=unfinished)


def problem_of(case: Case) -> Problem:
    numbers, matrices = written_matrices(case.tables), {}
    for symbol in _SYMBOLS:
        entries: Any = numbers[symbol].astype(object)
        if (formulas := case.formulas.get(SOURCES[symbol])) is not None:
            entries.flat = _flat(formulas)
        matrices[symbol] = entries.tolist()
    return Problem(
        continuous=case.tables.plant.time == "continuous",
        matrices=matrices,
        definitions={
            name: str(_flat(case.formulas[key])[0])
            for name in case.tables.parameters
            if (key := f"parameters.{name}") in case.formulas
        },
        nominal={name: float(_flat(value)[0]) for name, value in case.variables(0, 1).items()},
        outputs=case.model.outputs,
        faults=case.model.faults,
    )


def _flat(value: Any) -> list[Any]:
    return list(np.array(value, dtype=object).flat)
