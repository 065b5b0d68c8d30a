"""The table of methods, and the opening of cases and designs, which needs it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from synth import designs, methods
from synth.case import Case, loading
from synth.case.schema import Document
from synth.case.systems import tables_of
from synth.contract import Method
from synth.design_file import design_path, read_design_file
from synth.designs import Design


class _Catalogue(Mapping[str, Method[Design]]):
    """Imports a method only when it is asked for."""

    def __getitem__(self, name: str) -> Method[Design]:
        return _with_studies(methods.METHODS[name])

    def __iter__(self) -> Iterator[str]:
        return iter(methods.METHODS)

    def __len__(self) -> int:
        return len(methods.METHODS)


@cache
def _with_studies(package: str) -> Method[Design]:
    method: Method[Design] = import_module(package).METHOD
    studies = f"synth.studies.{package.rpartition('.')[2]}"
    if method.toleranced:
        exhibits = import_module("synth.studies.tolerances").exhibits
        method = replace(method, toleranced=replace(method.toleranced, exhibits=exhibits))
    if method.exhibits is None and find_spec(studies):
        return replace(method, exhibits=import_module(studies).exhibits)
    return method


METHODS = _Catalogue()


def read_case(path: str | PathLike[str]) -> Case:
    """Read and check a case file."""
    return parse_case(loading.read_document(Path(path)), Path(path).parent, str(Path(path)))


def build_case(plant: Any, *, name: str = "case", dt: float | None = None, **tables: Any) -> Case:
    """A case from a system of python-control or SciPy, or a dict like [plant], and the other tables as dicts.

    `dt` is the sample time of a continuous system, or of a discrete one that states none. Any other
    key of [plant], such as `input_delay`, `u0` or `outputs`, may be a keyword too.
    """
    return parse_case({"name": name, **tables_of(plant, dt, tables)}, Path(), name)


def parse_case(document: Document, folder: Path, source: str) -> Case:
    """Check a case's tables. Matrix files are looked for in `folder`."""
    return loading.parse_case(document, folder, source, METHODS)


def load_design(folder: str | PathLike[str]) -> Design:
    """The design saved in a folder."""
    path = design_path(Path(folder))
    return designs.from_document(read_design_file(path), str(path), METHODS)
