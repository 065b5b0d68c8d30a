"""The variables of a MATLAB or Octave file, of whatever version, as one kind of tree.

A struct is a dict, a cell or struct array is a list, text is a str, and numbers keep MATLAB's shape.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from synth.case.octave_text import is_octave_text, read_octave_text
from synth.errors import InputError
from synth.files import read_text


@dataclass(frozen=True)
class Opaque:
    """An object of a class, such as ss or timeseries, whose layout only MATLAB knows."""

    kind: str


class Stored:
    """An array that stays in its v7.3 file until it is indexed. HDF5 holds it transposed."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.dtype, self.ndim, self.size = dataset.dtype, dataset.ndim, dataset.size
        self.shape = dataset.shape[::-1]

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        return self._dataset[index[::-1]].T


@contextmanager
def open_workspace(path: Path, wanted: str | None = None) -> Iterator[Mapping[str, Any]]:
    """All variables, or perhaps only the `wanted` one if it is there."""
    import h5py

    with path.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(b"Octave-1-"):
        raise InputError("this is Octave's own binary format", remedy="Save it again with `save -v7`.")
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            yield {name: _from_hdf5(file[name]) for name in file if not name.startswith("#")}
    elif not head.startswith(b"MATLAB") and is_octave_text(head.replace(b"\0", b"").decode("latin-1")):
        yield read_octave_text(read_text(path, np.inf))
    else:
        yield _load(path, wanted) or _load(path, None)


def _load(path: Path, wanted: str | None) -> dict[str, Any]:
    from scipy.io import loadmat, matlab

    with path.open("rb") as stream:
        # To SciPy every object is called None, so they are taken one at a time.
        singly = not wanted and matlab.matfile_version(stream)[0] == 1
        parts = [part for name, part in matlab.varmats_from_mat(stream) if name] if singly else [stream]
        loaded = [loadmat(part, variable_names=wanted and [wanted]) for part in parts]
    return {
        _text(value["s0"].item()) if name == "None" else name: _from_scipy(value)
        for variables in loaded
        for name, value in variables.items()
        if not name.startswith("__")
    }


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _from_scipy(value: Any) -> Any:
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque):
        return Opaque(_text(value["s2" if "s2" in (value.dtype.names or ()) else "_Class"].item()))
    if isinstance(value, matlab.MatlabFunction):
        return Opaque("function_handle")
    if not isinstance(value, np.ndarray):
        return value
    if fields := value.dtype.names:
        structs = [{field: _from_scipy(each[field]) for field in fields} for each in value.ravel("F")]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind == "U":
        return value.tolist() if value.size > 1 else "".join(value.flat)
    return [_from_scipy(each) for each in value.ravel("F")] if value.dtype.kind == "O" else value


def _from_hdf5(node: Any) -> Any:
    import h5py

    kind = _text(node.attrs.get("MATLAB_class", ""))
    if "MATLAB_object_decode" in node.attrs or not _PLAIN_CLASS.fullmatch(kind):
        return Opaque(kind or "object")
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node)
    if isinstance(node, h5py.Group):
        fields = {name: _from_hdf5(node[name]) for name in node}
        # Each field of a struct array holds a reference for each element, and has no class of its own.
        if fields and all(isinstance(fields[f], list) and "MATLAB_class" not in node[f].attrs for f in node):
            return [dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)]
        return fields
    if node.attrs.get("MATLAB_empty"):
        return "" if kind == "char" else np.zeros((0, 0))
    if h5py.check_ref_dtype(node.dtype):
        return [_from_hdf5(node.file[reference]) for reference in node[()].flat]
    if kind == "char":
        lines = ["".join(map(chr, line)) for line in node[()].reshape(len(node), -1).T]
        return lines[0] if len(lines) == 1 else lines
    return Stored(node)


_PLAIN_CLASS = re.compile(r"|double|single|u?int\d+|logical|char|cell|struct|canonical empty")


def _sparse(node: Any) -> Any:
    import scipy.sparse

    shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
    if "data" not in node:
        return scipy.sparse.csc_array(shape)
    if node["data"].dtype.names:
        return Opaque("complex sparse")
    sparse = scipy.sparse.csc_array((node["data"][()], node["ir"][()], node["jc"][()]), shape=shape)
    sparse.check_format()
    return sparse
