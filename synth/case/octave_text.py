"""What Octave's `save` writes by default: a few `# key: value` lines for each variable, then its numbers."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from synth.errors import InputError

_NAME = re.compile(r"(?m)^[ \t]*[#%] *name: *")
_KEY = re.compile(r"(?m)^[ \t]*[#%] *(\w+): *(.*?)[ \t]*$")
_COMMENT = re.compile(r"(?m)^[ \t]*[#%].*$")


def is_octave_text(text: str) -> bool:
    return bool(re.search(r"[#%] *name: *\w+\s+[#%] *type: *\w", text))


def read_octave_text(text: str) -> dict[str, Any]:
    """The variables, in the tree that `workspace` describes. One of a kind that has no numbers is None."""
    entries = iter(_NAME.split(text)[1:])
    return dict(_variable(entry, entries) for entry in entries)


def _variable(entry: str, following: Iterator[str]) -> tuple[str, Any]:
    name, _, rest = entry.partition("\n")
    try:
        return name.strip(), _value(rest, following)
    except (ValueError, KeyError, IndexError, TypeError, StopIteration):
        problem = f"the variable {name.strip()[:40]!r} does not hold what its heading says"
        raise InputError(problem, remedy="Save the file again from Octave, with `save -v7`.") from None


def _value(entry: str, following: Iterator[str]) -> Any:
    keys, body = dict(_KEY.findall(entry)), _COMMENT.sub("", entry)
    kind, words = keys["type"].removeprefix("global "), body.split()

    def members(count: int) -> list[tuple[str, Any]]:
        return [_variable(next(following), following) for _ in range(count)]

    if kind.endswith("string"):
        lines = [line for line in body.split("\n") if line]
        return lines if len(lines) > 1 else "".join(lines)
    if kind == "scalar struct":
        return dict(members(int(keys["length"])))
    if kind in ("struct", "class"):
        fields = dict(members(int(keys["length"])))
        structs = [dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)]
        return structs[0] if len(structs) == 1 else structs
    if "ndims" in keys:
        shape, words = tuple(map(int, words[: int(keys["ndims"])])), words[int(keys["ndims"]) :]
    else:
        shape = (int(keys.get("rows", 1)), int(keys.get("columns", 1)))
    if kind == "cell":
        return [value for _, value in members(math.prod(shape))]
    if "complex" in kind or not kind.endswith(("scalar", "matrix", "bool", "range")):
        members(int(keys.get("length", 0)))  # What a function handle has captured.
        return None
    return _numbers(kind, keys, shape, np.array([word.replace("NA", "nan") for word in words], dtype=float))


def _numbers(kind: str, keys: dict[str, str], shape: tuple[int, ...], numbers: Any) -> Any:
    import scipy.sparse

    if kind.endswith("range"):
        base, limit, step = numbers[:3]
        return base + step * np.arange(math.floor((limit - base) / step + 1e-9) + 1)[None]
    if "sparse" in kind:
        rows, columns, values = numbers.reshape(int(keys["nnz"]), 3).T
        return scipy.sparse.coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=shape)
    if "diagonal" in kind:
        return scipy.sparse.diags_array(numbers.reshape(min(shape)), shape=shape)
    if "permutation" in kind:
        rows = scipy.sparse.eye_array(int(keys["size"]), format="csr")[numbers.astype(int) - 1]
        return rows.T if keys["orient"] == "c" else rows
    # Rows are written as such; with a line of dimensions, the entries follow column by column.
    return numbers.reshape(shape, order="F" if "ndims" in keys else "C")
