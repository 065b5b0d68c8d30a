"""Matrices as users type them: nested arrays or MATLAB text, with numbers or expressions as entries."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synth.arrays import Floats
from synth.case.expressions import parse
from synth.errors import InputError

Entries = NDArray[np.object_]


def entries_of(value: Any) -> Entries:
    """A scalar, vector or matrix whose entries are floats or the text of expressions."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        value = _matlab_rows(value)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return np.array(_entry(value), dtype=object)
    value = [row.tolist() if isinstance(row, np.ndarray) else row for row in value]
    if not any(isinstance(row, list | tuple) for row in value):
        return np.array([_entry(entry) for entry in value], dtype=object)
    for number, row in enumerate(value, 1):
        if not isinstance(row, list | tuple):
            raise InputError(f"row {number} is not a list", remedy="Put each row in brackets.")
        if len(row) != len(value[0]):
            problem = f"row {number} has {len(row)} entries but row 1 has {len(value[0])}"
            raise InputError(problem, remedy="Give every row the same length.")
    return np.array([[_entry(entry) for entry in row] for row in value], dtype=object)


def names_in(entries: Entries) -> set[str]:
    return {name for entry in entries.flat if isinstance(entry, str) for name in parse(entry).names}


def evaluate(entries: Entries, values: Mapping[str, Any], leading: tuple[int, ...] = ()) -> Floats:
    """The numbers, with shape `leading + entries.shape` where the variables are arrays."""
    numbers = np.empty(leading + entries.shape)
    for index, entry in np.ndenumerate(entries):
        numbers[(..., *index)] = parse(entry)(values) if isinstance(entry, str) else entry
    return numbers


def _entry(value: Any) -> float | str:
    if hasattr(value, "to_numpy") and np.ndim(value):
        remedy = "Put it in the order of the case's names, and pass its .to_numpy()."
        raise InputError(f"the labels of a {type(value).__name__} are not read here", remedy=remedy)
    if isinstance(value, bool) or not isinstance(value, int | float | str | np.integer | np.floating):
        raise InputError(
            f"{value!r:.40} is not a number", remedy="Write a number, or an expression in quotes."
        )
    try:
        return float(value)
    except (ValueError, OverflowError):
        return str(value)


def _matlab_rows(text: str) -> list[list[str]]:
    body = re.sub(r"\.\.\..*\n|%.*", " ", text).strip().removesuffix(";").rstrip()
    flipped = body.endswith("'")
    body = body.removesuffix("'")
    if not body.endswith("]") or "[" in body[1:]:
        problem = f"cannot read {text.strip()[:40]!r} as a matrix"
        raise InputError(problem, remedy='Write it as "[1 2; 3 4]", in one pair of brackets.')
    rows = [_matlab_row(line) for line in re.split(r"[;\n]", body[1:-1]) if line.strip(" \t,")]
    return entries_of(rows).T.tolist() if flipped else rows


def _matlab_row(line: str) -> list[str]:
    """Split as MATLAB does: `1 -2` is two entries, `1 - 2` and `1-2` are one."""
    line = line.replace("\N{MINUS SIGN}", "-").strip().removesuffix(",")
    if re.search(r"\d,\d", line) and re.search(r"\d\s+[-+]?\d", line) and "(" not in line:
        problem = f"the commas in {line[:40]!r} could be decimal commas or separators"
        raise InputError(problem, remedy="Write decimal points, and put a space after each comma.")
    entries, depth, closed = [""], 0, False
    for space, token, following in re.findall(r"(\s*)([(),]|[^\s(),]+)(?=(.?))", line):
        if depth == 0 and token == ",":
            entries.append("")
            closed = False
            continue
        joins = token[0] in "*/^<>=" or (token in "+-" and following.isspace())
        if depth == 0 and space and closed and not joins:
            entries.append("")
        entries[-1] += space + token
        depth += (token == "(") - (token == ")")
        closed = token[-1] not in "+-*/^<>=("
    return [entry.strip() for entry in entries]
