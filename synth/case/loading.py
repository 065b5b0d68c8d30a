"""From a TOML file, or from Python objects, to a checked Case."""

import keyword
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from synth.case.case import Case
from synth.case.derived import check_names
from synth.case.expressions import CONSTANTS, in_order
from synth.case.fields import UNKNOWN_KEY, Methods, Scope
from synth.case.forms import Derived, with_matrices
from synth.case.loop import reference_names
from synth.case.matrix_files import is_reference
from synth.case.matrix_labels import in_order_of_names
from synth.case.matrix_text import entries_of, names_in
from synth.case.mistakes import toml_refusal, validated
from synth.case.model import build_model
from synth.case.periods import check_periods
from synth.case.resolve import resolve
from synth.case.scenarios import by_position, check_scenarios
from synth.case.schedule import SCHEDULABLE
from synth.case.schema import CaseFile, DetectorSettings, Document
from synth.case.signals import nominal_values
from synth.case.tolerances import Box, box_of
from synth.errors import InputError, blaming, suggestion
from synth.files import read_text

MAX_MEGABYTES = 32


def read_document(path: Path) -> Document:
    """A case file's tables, not yet checked."""
    text = read_text(path, MAX_MEGABYTES)
    with blaming(path):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            if path.suffix.lower() in (".json", ".csv", ".tsv"):
                raise InputError(
                    "this is not a case file", remedy="Name the TOML file of the plant."
                ) from None
            raise toml_refusal(error, text) from None
    return {"name": path.stem, **document}


def parse_case(
    document: Document, folder: Path, source: str, methods: Methods, *, stored: bool = False
) -> Case:
    """Check a case's tables. Matrix files are looked for in `folder`.

    A `stored` case, from design.json, keeps the matrices that were derived from its plant's form.
    """
    with blaming(source):
        document, doubts = in_order_of_names(document, folder)
        scope = _scope(document, folder, methods)
        tables = validated(CaseFile, {**document, "detector": None, "scenario": ()}, scope)
        derived = Derived(tables) if stored else with_matrices(tables, document)
        tables = resolve(derived.tables)
        scenarios = validated(_Named, {"scenario": by_position(document.get("scenario", ()), tables)}, scope)
        tables = tables.model_copy(update={"scenario": scenarios.scenario})
        if document.get("detector") is not None:
            tables = tables.model_copy(update={"detector": _settings(document["detector"], scope)})
        formulas = dict(_formulas(document, tables, "")) | derived.formulas
        reparse = partial(parse_case, folder=Path(source).parent, source=source, methods=methods)
        case = Case(tables, formulas, build_model(tables), _box(tables), source, methods, reparse)
        for key in sorted(case.varying):
            if key not in SCHEDULABLE or tables.controller or case.equations:
                remedy = "Only the matrices of a plant without [controller] may; use [parameters] here."
                raise InputError("this value cannot depend on k, t or a signal", key=key, remedy=remedy)
        _check_dead_time(case)
        check_periods(tables)
        check_names(case)
        if not stored:
            _check_units(tables)
        check_scenarios(case)
    return replace(case, warnings=(*doubts, *_oversights(document, case)))


def _check_dead_time(case: Case) -> None:
    controller = case.tables.controller
    if case.model.delay and controller and controller.kind in ("lqr", "lqg"):
        remedy = 'Give a controller that was made for it, as "pid" or "state-space".'
        raise InputError("a computed gain would ignore the dead time", key="controller.kind", remedy=remedy)
    if case.delays.leads.any() and case.varying:
        problem = "a plant that varies cannot have a dead time between two samples"
        raise InputError(problem, key="plant.input_delay", remedy="Round it to a multiple of plant.dt.")


def _check_units(tables: CaseFile) -> None:
    plant = tables.plant
    named = [
        plant.outputs,
        plant.inputs,
        plant.states,
        reference_names(tables),
        tables.signals,
        tables.parameters,
    ]
    named += [table.names for table in (tables.fault, tables.disturbance) if table]
    known = dict.fromkeys(name for names in named for name in names or ())
    for name in plant.units or ():
        if name not in known:
            problem = "no signal, fault or parameter has this name"
            raise InputError(problem, key=f"plant.units.{name}", remedy=suggestion(name, known))


def _oversights(document: Document, case: Case) -> Iterator[str]:
    if case.looks_continuous:
        yield 'plant.time is absent, so the plant is discrete; but A looks like that of time = "continuous".'
    if case.model.bound.size and dict(document["disturbance"]).get("bound") is None:
        yield "disturbance.bound is absent, so each disturbance may reach 1 in its units. Give its peak."
    if idle := sorted(case.box.parameters.keys() - _acting_names(case)) if case.box else []:
        yield (
            f"tolerances.parameters: nothing in the plant changes with {', '.join(idle)}, so it is idle. "
            "Write the plant in terms of each, and give no tolerance to a parameter that follows from it."
        )


def _acting_names(case: Case) -> set[str]:
    """All that the plant's expressions read. A parameter with a tolerance does not follow its own."""
    assert case.box
    tables = ("plant.", "disturbance.", "fault.", "noise.", "sensor.")
    waiting = [value for key, value in case.formulas.items() if key.startswith(tables)]
    waiting += case.equations.texts.values() if case.equations else ()
    found = set[str]()
    while waiting:
        for name in names_in(entries_of(waiting.pop())) - found:
            found.add(name)
            if name in case.tables.signals:
                waiting.append(case.tables.signals[name].expression or 0)
            elif name not in case.box.parameters:
                waiting.append(case.formulas.get(f"parameters.{name}", 0))
    return found


def _box(tables: CaseFile) -> Box | None:
    inputs, outputs = tables.plant.inputs or (), tables.plant.outputs or ()
    return box_of(tables.tolerances, tables.parameters, inputs, outputs) if tables.tolerances else None


def _settings(table: Any, scope: Scope) -> DetectorSettings:
    if not isinstance(table, dict) or not isinstance(table.get("method"), str):
        for key in table if isinstance(table, dict) else ():
            if key != "method" and "'method'" in suggestion(key, ["method"]):
                raise InputError(UNKNOWN_KEY, key=f"detector.{key}", remedy="Did you mean 'method'?")
        raise InputError("no method is named", key="detector.method", remedy=suggestion("", scope.methods))
    if (name := table["method"]) not in scope.methods:
        remedy = suggestion(name, scope.methods)
        raise InputError(f"there is no method {name!r}", key="detector.method", remedy=remedy)
    return validated(scope.methods[name].settings, table, scope, "detector")


def _scope(document: Document, folder: Path, methods: Methods) -> Scope:
    """The parameters, evaluated in the order in which they need each other, at k = 0."""
    parameters, signals = (document.get(table, {}) for table in ("parameters", "signals"))
    if not isinstance(parameters, dict) or not isinstance(signals, dict):
        return Scope(folder, {}, methods)  # The schema says what is wrong with them.
    needs = {}
    for name, value in parameters.items():
        _check_name(name, "parameters", taken=signals)
        with blaming(key=f"parameters.{name}"):
            needs[name] = (set() if is_reference(value) else names_in(entries_of(value))) & parameters.keys()
    variables: dict[str, float] = {}
    for name in in_order(needs, "parameters", "Give one of them a number."):
        one = validated(_Named, {"parameters": {name: parameters[name]}}, Scope(folder, variables, methods))
        variables |= one.parameters
    for name in signals:
        _check_name(name, "signals", taken={"t": 0})
    named = validated(_Named, {"signals": signals}, Scope(folder, variables, methods))
    return Scope(
        folder, {"k": 0.0, "t": 0.0, **variables, **nominal_values(named.signals, variables)}, methods
    )


class _Named(CaseFile):
    """Tables that are read apart from the plant: those that define names, and the scenarios."""

    plant: Any = None


def _check_name(name: str, table: str, taken: Mapping[str, Any]) -> None:
    if name == "k":
        raise InputError(
            "k is the step, in expressions", key=f"{table}.k", remedy="Choose another name, such as k1."
        )
    if not name.isidentifier() or keyword.iskeyword(name) or name in CONSTANTS or name in taken:
        remedy = "Choose another of letters, digits and underscores."
        raise InputError("this name is reserved, taken or not a word", key=f"{table}.{name}", remedy=remedy)


def _formulas(written: Any, checked: Any, key: str) -> Iterator[tuple[str, Any]]:
    """The numeric values that were written with names in them."""
    if isinstance(checked, float | np.ndarray):
        if isinstance(written, str | list | tuple) and not is_reference(written):
            entries = entries_of(written)
            if names_in(entries) - CONSTANTS.keys():
                yield key, entries.tolist()
    elif isinstance(written, dict) and isinstance(checked, BaseModel | dict):
        for name, value in dict(checked).items():
            if name in written:
                yield from _formulas(written[name], value, f"{key}.{name}".lstrip("."))
    elif isinstance(written, list | tuple) and isinstance(checked, tuple):
        for number, pair in enumerate(zip(written, checked, strict=False), 1):
            yield from _formulas(*pair, f"{key}.{number}")
