"""Matrices kept beside the case in .mat, .npz, .npy and CSV files."""

import csv
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.octave_text import is_octave_text, read_octave_text
from synth.case.workspace import Opaque, Stored, open_workspace
from synth.errors import InputError, SynthError, blaming, suggestion
from synth.files import check_readable, read_text

MAX_MEGABYTES = 256
MAX_ENTRIES = 4_000_000
_REFERENCE = re.compile(r"(?P<file>.+\.(?:mat|npz|npy|csv|tsv|txt))(?:\s*:\s*(?P<name>[^:/\\]+))?", re.I)
_STEP = re.compile(r"(?=[.({])")
_BINARY = (".mat", ".npz", ".npy")

# A spreadsheet's error or a missing value, which must not pass for a comment or a header.
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]|#?N/?[AV]\b|###+(?:[,;\t]|$)|(?i:n/a|null)\b")


@dataclass(frozen=True)
class Labelled:
    """A matrix with the names, if any, that its file gives to the rows and columns."""

    matrix: Floats
    rows: Sequence[str]
    headers: Sequence[Sequence[str]]
    """Each line above the numbers that has a cell for each column: names, or perhaps units."""


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and _REFERENCE.fullmatch(value.strip()) is not None


def _located(reference: str, folder: Path) -> tuple[Path, str | None]:
    match = _REFERENCE.fullmatch(reference.strip())
    assert match is not None
    return folder / match["file"].replace("\\", "/"), match["name"]


def read_labels(value: Any, folder: Path) -> Labelled | None:
    """None unless the value names a file of delimited text."""
    if not is_reference(value) or (path := _located(value, folder)[0]).suffix.lower() in _BINARY:
        return None
    return _read_delimited(read_text(path, MAX_MEGABYTES))


def read_reference(reference: str, folder: Path) -> Floats:
    """The matrix that `plant.mat:A`, `plant.mat:sys.A`, `plant.npz:A` or `A.csv` names."""
    path, name = _located(reference, folder)
    try:
        with blaming(path):
            return read_matrix(path, name)
    except InputError as error:
        # The case's own file and key go in front of the matrix file's.
        where = ", ".join(part for part in (error.file, error.key) if part)
        raise InputError(f"{where}: {error.problem}", remedy=error.remedy) from None


def read_matrix(path: Path, name: str | None) -> Floats:
    check_readable(path, MAX_MEGABYTES)
    suffix = path.suffix.lower()
    if suffix not in _BINARY or (suffix == ".mat" and _is_ascii_save(path)):
        text = read_text(path, MAX_MEGABYTES)
        if is_octave_text(text):
            return _as_floats(_member(read_octave_text(text), name))
        return _read_delimited(text).matrix
    try:
        return _as_floats(_read_matlab(path, name) if suffix == ".mat" else _read_numpy(path, name))
    except SynthError:
        raise
    except Exception as error:  # Each library has exceptions of its own for a damaged file.
        problem = f"cannot be read as a {suffix} file of numbers ({error})"
        raise InputError(problem, remedy="Save it again, as a plain numeric array.") from None


def _is_ascii_save(path: Path) -> bool:
    """`save -ascii` writes bare numbers, whatever the file is called."""
    with path.open("rb") as stream:
        return re.fullmatch(rb"[-+.\deE\s]+", stream.read(128)) is not None


def _choose(name: str | None, names: Collection[str]) -> str:
    if name is None and len(names) == 1:
        return next(iter(names))
    if name is None:
        raise InputError("no variable is named", remedy=f"Add a colon and one of: {', '.join(names)}.")
    if name not in names:
        raise InputError(f"there is no variable '{name}'", remedy=suggestion(name, names))
    return name


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        problem = f"{'x'.join(map(str, shape))} is over the limit of {MAX_ENTRIES:,} entries"
        raise InputError(problem, remedy="Reduce the model's order first.")


def _as_floats(value: Any) -> Floats:
    _check_size(value.shape)
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        problem = f"the variable is not a real matrix (type {array.dtype}, {array.ndim} dimensions)"
        raise InputError(problem, remedy="Save each matrix as a real array of its own.")
    return np.array(array, dtype=float, order="C")


def _read_numpy(path: Path, name: str | None) -> Any:
    content = np.load(path, allow_pickle=False)
    if isinstance(content, np.ndarray):
        return content
    with content:
        return content[_choose(name, content.files)]


def _read_matlab(path: Path, name: str | None) -> Any:
    import scipy.io

    root = name and _STEP.split(name)[0].strip()
    listed = []
    with suppress(Exception):  # SciPy lists only files of some versions, and none with an object.
        listed = scipy.io.whosmat(path)
    for variable, shape, _ in listed:
        if variable == root or not root:
            _check_size(shape)
    with open_workspace(path, root) as variables:
        return _member(variables, name)


def _member(variables: Mapping[str, Any], name: str | None) -> Any:
    """The numbers at a name such as A, sys.A or plants(2).A."""
    root, *steps = (step.strip() for step in _STEP.split(name or ""))
    reached = _choose(root if name else None, variables)
    value = variables[reached]
    for step in steps:
        index = int(step[1:-1]) if re.fullmatch(r"[({]\d{1,9}[)}]", step) else 0
        if isinstance(value, dict) and step.startswith("."):
            fields = {f"{reached}.{field}": each for field, each in value.items()}
            value = fields[_choose(reached + step, fields)]
        elif isinstance(value, list) and 0 < index <= len(value):
            value = value[index - 1]
        elif not (isinstance(value, dict) and index == 1):
            _refuse_container(reached, value)
            raise InputError(f"'{reached}' has no part {step}", remedy="Name the whole matrix.")
        reached += step
    _refuse_container(reached, value)
    if not hasattr(value, "shape"):
        raise InputError(f"'{reached}' is not a real matrix", remedy="Save each matrix as a real array.")
    _check_size(value.shape)
    return value[()] if isinstance(value, Stored) else value


def _refuse_container(name: str, value: Any) -> None:
    if isinstance(value, Opaque):
        remedy = "In MATLAB, save its numbers as plain matrices."
        if value.kind in ("ss", "tf", "zpk", "idss", "idtf"):
            remedy = f"In MATLAB, run `[A, B, C, D] = ssdata({name}); save plant.mat A B C D`."
        raise InputError(f"'{name}' is a MATLAB {value.kind} object, which is not numeric", remedy=remedy)
    if isinstance(value, dict):
        fields = ", ".join(f"{name}.{field}" for field in value)
        raise InputError(f"'{name}' is a struct", remedy=f"Name one of its fields: {fields}.")
    if isinstance(value, list):
        problem = f"'{name}' is a cell or struct array of {len(value)}"
        raise InputError(problem, remedy=f"Name one element, as in {name}(1).")


def _read_delimited(content: str) -> Labelled:
    lines = [
        (number, line)
        for number, line in enumerate(content.split("\n"), 1)
        if line.strip(' \t,;"') and not _is_comment(line.lstrip())
    ]
    text = "\n".join(line for _, line in lines if re.match(r'[\s"]*[-+.\N{MINUS SIGN}]*\d', line))
    text = text or "".join(line for _, line in lines[-1:])  # Every row starts with its name.
    separator = next((mark for mark in ";\t|," if mark in text), " ")
    rows = [(number, _cells(line, separator)) for number, line in lines]
    headers: list[list[str]] = []
    while rows and all(map(_is_heading, rows[0][1])):
        headers.append(rows.pop(0)[1])  # Or a title.
    if not rows:
        raise InputError("the file holds no numbers", remedy="Write one row of the matrix on each line.")
    labels = [cells[0] for _, cells in rows]
    if headers and all(len(cells) > 1 and cells[0] and _is_heading(cells[0]) for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
        headers = [header[-len(rows[0][1]) :] for header in headers]
    else:
        labels = []
    _refuse_column_numbers(rows)
    matrix = []
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            problem = f"{len(cells)} entries, but line {rows[0][0]} has {len(rows[0][1])}"
            raise InputError(problem, key=f"line {number}", remedy="Give every row the same length.")
        if separator == "," and any(re.fullmatch(r"0\d+|-0", cell) for cell in cells) and "." not in text:
            problem = "the commas look like decimal commas"
            raise InputError(problem, key=f"line {number}", remedy="Save the file with decimal points.")
        matrix.append([_number(cell) for cell in cells])
        if None in matrix[-1]:
            problem = f"{cells[matrix[-1].index(None)]!r} is not a number"
            raise InputError(problem, key=f"line {number}", remedy="Keep only plain numbers in the file.")
    return Labelled(
        _as_floats(np.array(matrix)), labels, [each for each in headers if len(each) == len(matrix[0])]
    )


def _refuse_column_numbers(rows: list[tuple[int, list[str]]]) -> None:
    """pandas heads nameless columns 0, 1, ..., which would pass for one more row."""
    (number, first), *others = rows
    indexed = first[0] == ""
    counted = len(first) > 1 and first[indexed:] == [str(i) for i in range(len(first) - indexed)]
    below = [cell for _, cells in others for cell in cells[indexed:]]
    # 0,1 is also how a companion matrix starts, but then nothing below it is written as 1.0.
    telling = len(first) > 2 or any(cell.endswith(".0") for cell in below)
    if counted and below and telling and all(re.search("[.e]", cell) for cell in below):
        remedy = "If so, save with header=False, index=False. If it is a row, write it with decimal points."
        raise InputError("this looks like the columns' numbers", key=f"line {number}", remedy=remedy)


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "sep=")) and not _NO_VALUE.match(line)


def _is_heading(cell: str) -> bool:
    return _number(cell) is None and not re.match(r"[-+.(]?\d", cell) and not _NO_VALUE.match(cell)


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator))
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    """A comma that is still in a cell after splitting is a decimal comma."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
