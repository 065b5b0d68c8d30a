"""Putting the columns and rows of a labelled CSV matrix in the order of the case's names."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from synth.case.matrix_files import Labelled, read_labels
from synth.case.schema import Document
from synth.errors import InputError

_STATES, _INPUTS, _OUTPUTS = "plant.states", "plant.inputs", "plant.outputs"
_DEFAULT_LETTERS = {_STATES: "x", _INPUTS: "u", _OUTPUTS: "y"}
_AXES = {
    "plant.A": (_STATES, _STATES),
    "plant.B": (_STATES, _INPUTS),
    "plant.C": (_OUTPUTS, _STATES),
    "plant.D": (_OUTPUTS, _INPUTS),
    "plant.x0": (_STATES, _STATES),
    "plant.u0": (_INPUTS, _INPUTS),
    "plant.y0": (_OUTPUTS, _OUTPUTS),
    "noise.Q": (_STATES, _STATES),
    "noise.R": (_OUTPUTS, _OUTPUTS),
    "controller.Q": (_STATES, _STATES),
    "controller.R": (_INPUTS, _INPUTS),
    **{f"{table}.B": (_STATES, f"{table}.names") for table in ("fault", "disturbance")},
    **{f"{table}.D": (_OUTPUTS, f"{table}.names") for table in ("fault", "disturbance")},
}
"""The keys that name each matrix's rows and columns."""


def in_order_of_names(document: Document, folder: Path) -> tuple[Document, list[str]]:
    """The document with the numbers of each file whose labels are in another order, and any warnings."""
    files: dict[str, Labelled] = {}
    for key in _AXES:
        with suppress(InputError):  # Validation reads the file again, and says what is wrong with it.
            if labelled := read_labels(_entry(document, key), folder):
                files[key] = labelled
    orders = {
        key: [_order(document, *axis) for axis in zip(_AXES[key], ([file.rows], file.headers), strict=True)]
        for key, file in files.items()
    }
    warnings = []
    rows, columns = orders.get("plant.A", (None, None))
    if columns and not files["plant.A"].rows:
        remedy = "Start each row with its state's name to say which it is."
        if columns == orders.get("plant.C", (None, None))[1]:
            # The files agree on an order of their own, which unlabelled rows are then likely to share.
            problem = "The headers of plant.A and plant.C are not in the order of plant.states"
            warnings.append(f"{problem}, yet all states are read by position. {remedy}")
            for key, order in orders.items():
                orders[key] = [None if a == _STATES else o for a, o in zip(_AXES[key], order, strict=True)]
        else:
            problem = "The columns of plant.A are matched to plant.states by their header"
            warnings.append(f"{problem}, but its rows are taken in the order of plant.states. {remedy}")
    for key, (rows, columns) in orders.items():
        (table, name), matrix = key.split("."), files[key].matrix
        if (
            name in "QR"
            and not files[key].rows
            and len(matrix) == len(matrix.T)
            and (matrix == matrix.T).all()
        ):
            rows = columns
        if rows or columns:
            ordered = matrix[rows or slice(None)][:, columns or slice(None)]
            document = document | {table: document[table] | {name: ordered}}
    return document, warnings


def _entry(document: Document, key: str) -> Any:
    table, name = key.split(".")
    return document[table].get(name) if isinstance(document.get(table), dict) else None


def _order(document: Document, key: str, lines: Sequence[Sequence[str]]) -> list[int] | None:
    """Where each name is in a line of labels, if one has the names in another order."""
    spellings: tuple[Callable[[str], str], ...] = (str, _bare)
    for labels, spelling in product(lines, spellings):
        names = _entry(document, key) or [f"{_DEFAULT_LETTERS.get(key)}{i + 1}" for i in range(len(labels))]
        if not isinstance(names, list | tuple):
            return None
        wanted, given = [spelling(str(name)) for name in names], [spelling(label) for label in labels]
        if sorted(set(wanted)) == sorted(given):
            return None if wanted == given else [given.index(name) for name in wanted]
    return None


def _bare(label: str) -> str:
    """Without case, spacing and a unit in brackets."""
    return "".join(label.replace("[", "(").partition("(")[0].replace("_", " ").casefold().split())
