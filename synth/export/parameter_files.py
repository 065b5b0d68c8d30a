"""A design's numbers at full precision, for C, JSON and MATLAB."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synth.designs import Design
from synth.export.text import render
from synth.files import json_bytes
from synth.network.packets import design_id

FORMAT = 1
# MATLAB's own header holds the date, which would make every export differ.
_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by detector-synth".ljust(116)


def describe(design: Design) -> dict[str, Any]:
    """What another implementation needs, as JSON values."""
    return {
        "format": FORMAT,
        "name": design.case.name,
        "method": design.settings.method,
        "design_id": design_id(design),
        "parameters": design.parameters.model_dump(mode="json"),
        "settings": design.settings.model_dump(mode="json", exclude_none=True),
        "trigger": design.case.tables.trigger.model_dump(mode="json", exclude_none=True),
        "model": design.model.model_dump(mode="json", exclude_none=True),
    }


def design_header(document: Mapping[str, Any], prefix: str) -> bytes:
    tables = {key: document[key] for key in ("settings", "trigger", "model")}
    arrays = dict(_numbers(document["parameters"] | tables, prefix))
    infinite = not all(np.isfinite(values).all() for values in arrays.values())
    return render("design.h", document=document, prefix=prefix, arrays=arrays, infinite=infinite)


def data_files(document: Mapping[str, Any]) -> dict[str, bytes]:
    """parameters.json, and parameters.mat with the papers' symbols as its variables."""
    from scipy.io import savemat

    variables = {key: value for key, value in document.items() if key != "parameters"}
    stream = io.BytesIO()
    savemat(stream, _for_matlab(variables | document["parameters"]), long_field_names=True, oned_as="column")
    matlab = _MAT_HEADER + stream.getvalue()[len(_MAT_HEADER) :]
    return {"parameters.json": json_bytes(dict(document)), "parameters.mat": matlab}


def _as_array(value: Any) -> NDArray[np.float64] | None:
    """The value as numbers, if it is numbers. JSON holds infinity as text."""
    if value is None or isinstance(value, dict):
        return None
    try:
        array = np.array(value)
        if array.dtype.kind == "U" and not np.isin(array, ("inf", "-inf", "nan", "Infinity")).any():
            return None
        return None if array.dtype.kind == "O" else array.astype(float)
    except ValueError:
        return None


def _numbers(value: Any, name: str) -> Iterator[tuple[str, NDArray[np.float64]]]:
    """Every array with entries, under the path that leads to it."""
    if (array := _as_array(value)) is not None:
        if array.size:
            yield name, array
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if f"_{key}".isidentifier() and str(key).isascii():
                yield from _numbers(item, f"{name}_{key}")


def _for_matlab(value: Any) -> Any:
    """Numbers become doubles, tables structs, and other lists cell arrays.

    A table whose keys cannot be a struct's fields, such as users' names of signals, becomes a list of pairs.
    """
    if isinstance(value, dict) and not all(re.fullmatch(r"[A-Za-z]\w{0,62}", key, re.ASCII) for key in value):
        return _for_matlab([{"name": key, "value": item} for key, item in value.items()])
    if (array := _as_array(value)) is not None:
        return array
    if isinstance(value, dict):
        return {key: _for_matlab(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        cells = np.empty(len(value), dtype=object)
        for index, item in enumerate(value):
            cells[index] = _for_matlab(item)
        return cells
    return np.zeros(0) if value is None else value
