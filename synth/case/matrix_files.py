"""Matrices kept beside the case in .mat, .npz, .npy and CSV files."""

import csv
import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError, SynthError, blaming, suggestion
from synth.files import check_readable, read_text

MAX_MEGABYTES = 256
MAX_ENTRIES = 4_000_000
_REFERENCE = re.compile(r"(?P<file>.+\.(?:mat|npz|npy|csv|tsv|txt))(?:\s*:\s*(?P<name>[^:/\\]+))?", re.I)

# A spreadsheet's error or a missing value, which must not pass for a comment or a header.
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]|#?N/?[AV]\b|###+(?:[,;\t]|$)|(?i:n/a|null)\b")


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and _REFERENCE.fullmatch(value.strip()) is not None


def read_reference(reference: str, folder: Path) -> Floats:
    """The matrix that `plant.mat:A`, `plant.npz:A` or `A.csv` names."""
    match = _REFERENCE.fullmatch(reference.strip())
    assert match is not None
    path, name = folder / match["file"].replace("\\", "/"), match["name"]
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
    if suffix not in (".mat", ".npz", ".npy"):
        return _read_delimited(path)
    try:
        return _as_floats(_read_matlab(path, name) if suffix == ".mat" else _read_numpy(path, name))
    except SynthError:
        raise
    except Exception as error:  # Each library has exceptions of its own for a damaged file.
        problem = f"cannot be read as a {suffix} file of numbers ({error})"
        raise InputError(problem, remedy="Save it again, as a plain numeric array.") from None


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

    with path.open("rb") as stream:
        if b"\x89HDF" in stream.read(520):
            return _read_matlab_hdf5(path, name)
    shapes = {variable: shape for variable, shape, _ in scipy.io.whosmat(path)}
    name = _choose(name, shapes)
    _check_size(shapes[name])
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _read_matlab_hdf5(path: Path, name: str | None) -> Any:
    import h5py
    import scipy.sparse

    with h5py.File(path, "r") as file:
        node = file[_choose(name, [key for key in file if not key.startswith("#")])]
        if node.attrs.get("MATLAB_class") in (b"char", b"cell", b"struct"):
            raise InputError(
                "the variable is not numeric", remedy="Save each matrix as a variable of its own."
            )
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            if "data" not in node:
                return scipy.sparse.csc_array(shape)
            sparse = scipy.sparse.csc_array((node["data"][()], node["ir"][()], node["jc"][()]), shape=shape)
            sparse.check_format()
            return sparse
        if node.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        _check_size(node.shape)
        return node[()].T  # MATLAB stores columns first.


def _read_delimited(path: Path) -> Floats:
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, MAX_MEGABYTES).split("\n"), 1)
        if line.strip(' \t,;"') and not _is_comment(line.lstrip())
    ]
    text = "\n".join(line for _, line in lines if re.match(r'[\s"]*[-+.\N{MINUS SIGN}]*\d', line))
    separator = next((mark for mark in ";\t|," if mark in text), " ")
    rows = [(number, _cells(line, separator)) for number, line in lines]
    while rows and all(map(_is_heading, rows[0][1])):
        rows.pop(0)  # A title or a header.
    if not rows:
        raise InputError("the file holds no numbers", remedy="Write one row of the matrix on each line.")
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
    return _as_floats(np.array(matrix))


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
