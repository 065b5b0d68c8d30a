"""What TOML's parser and pydantic object to, said so that the user can mend it."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError

from synth.case.fields import UNKNOWN_KEY, Methods, Rejected, Scope, Table
from synth.case.model import SOURCES
from synth.case.schema import CaseFile, Document
from synth.case.systems import ratio_text
from synth.errors import InputError, suggestion

Validated = TypeVar("Validated", bound=BaseModel)

# Habits from MATLAB, Windows and word processors, by what they leave on a line.
_HABITS = {
    r"^\s*(%|//)": "Start a comment with #.",
    r"[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
    r'"[^"]*\\': "Write a path with / in place of \\.",
    r"^[^\"']*=\s*\[[^\"'#]*(;.*\]|\d\s+-?\.?\d)": 'Put MATLAB text in quotes, as in "[1 2; 3 4]".',
    r"^[^\"'#]*(\D\.\d|\d\.(?!\d))": "Write a digit on each side of the point, as in 0.5 and 2.0.",
    r"=\s*-?\d+,\d+\s*(#|$)": "Write a decimal point, not a comma.",
    r"^[^#]*;\s*(#|$)": "Remove the semicolon.",
    r"^[^\"'#]*\b(True|False)\b": "Write true and false in lower case.",
}
_SYMBOLS = SOURCES | {"Ts": "plant.dt"}
_OTHER_FORMS = {
    **dict.fromkeys(("num", "den", "tf"), 'Write the plant as transfer = "K / (T*s + 1)" in [plant].'),
    **dict.fromkeys(("delay", "dead_time"), "Write it as input_delay in [plant], in seconds."),
}


def toml_refusal(error: Exception, text: str) -> InputError:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
    remedy = "Text and expressions go in quotes, and commas between a list's entries."
    if not found:
        return InputError(f"this is not valid TOML: {error}", remedy=remedy)
    line = text.split("\n")[int(found[2]) - 1].strip()
    if found[1].startswith(("Cannot declare", "Cannot overwrite")):
        remedy = "Give each table and each key once; only [[scenario]] may be repeated."
    else:
        remedy = next((cure for habit, cure in _HABITS.items() if re.search(habit, line[:500])), remedy)
    shown = line if len(line) <= 60 else f"{line[:57]}..."
    return InputError(f"`{shown}` is not valid TOML ({found[1]})", key=f"line {found[2]}", remedy=remedy)


def validated(kind: type[Validated], value: Any, scope: Scope | None = None, key: str = "") -> Validated:
    """`value` as a pydantic model, or its first fault as an InputError."""
    try:
        return kind.model_validate(value, context=scope)
    except ValidationError as errors:
        first = errors.errors()[0]
    path = [key, *(str(part + 1) if isinstance(part, int) else part for part in first["loc"])]
    # pydantic names the branches of a union in the path; they mean nothing to a user.
    path = [part for part in path if part and not re.search(r"\[|^(int|float|str|bool)$", part)]
    cause, given = first.get("ctx", {}).get("error"), first["input"]
    if isinstance(cause, Rejected):
        problem, remedy = cause.error.problem, cause.error.remedy
        # A key of this table that differs only in case or by a plural is the likelier meaning.
        near = re.search(f"'{re.escape(cause.error.key.removesuffix('s'))}s?'", remedy, re.IGNORECASE)
        if problem == UNKNOWN_KEY and not near:
            remedy = _where_it_belongs(cause.error.key, scope.methods if scope else {}) or remedy
        path.append(cause.error.key)
    elif first["type"] == "missing":
        problem, remedy = "this key is required", "Add it."
    elif first["type"] == "literal_error":
        problem = f"{given!r:.40} is not one of the choices"
        choices = re.findall(r"'([^']*)'", first["ctx"]["expected"]) or [first["ctx"]["expected"]]
        remedy = suggestion(str(given), choices)
    elif path == ["scenario"] and isinstance(given, dict):
        problem, remedy = "this is one table, not a list of them", "Head each with [[scenario]]."
    elif first["type"] == "model_type" and len(path) == 1 and isinstance(given, list):
        problem, remedy = "this is a list, not one table", f"Head it with [{path[0]}], in single brackets."
    else:
        wanted = re.sub(r"valid dictionary.*", "table", first["msg"])
        wanted = re.sub(r"valid integer.*", "whole number", wanted).replace(
            "valid tuple", "list, in brackets"
        )
        problem = f"{given!r:.40} is not allowed"
        remedy = wanted.removeprefix("Value error, ").replace("Input should", "It must")
    if path[:1] == ["plant"] and isinstance(value, dict) and isinstance(value.get("plant"), dict):
        remedy = _as_transfer(value["plant"], path[-1]) or _as_equations(value["plant"], problem) or remedy
    raise InputError(problem, key=".".join(filter(None, path)), remedy=remedy)


def _as_transfer(plant: Document, key: str) -> str | None:
    """The line that says what MATLAB's lists `num` and `den` do."""
    if key not in ("num", "den"):
        return None
    try:
        num, den = (np.atleast_1d(np.asarray(plant[side], dtype=float)) for side in ("num", "den"))
        text = ratio_text(num, den, "s" if plant.get("time") == "continuous" else "z")
    except (InputError, KeyError, OverflowError, TypeError, ValueError):
        return None
    return f'Write the plant as transfer = "{text}" in place of num and den.'


def _as_equations(plant: Document, problem: str) -> str | None:
    """For a matrix whose entry names a state."""
    found, states = re.match(r"unknown name '(\w+)'", problem), plant.get("states")
    if found and isinstance(states, list | tuple) and found[1] in states:
        return (
            "A matrix cannot depend on a state. Give the plant as plant.equations and plant.measurements; "
            "`synth new cell` shows how."
        )
    return None


def _where_it_belongs(key: str, methods: Methods) -> str | None:
    """The remedy for a key that another table or another method has, or for a symbol of the model."""
    if key in _SYMBOLS:
        table, name = _SYMBOLS[key].split(".")
        return f"Write it as {name} in [{table}]."
    if key in _OTHER_FORMS:
        return _OTHER_FORMS[key]
    if key in ("name", "format"):
        return "If it is the case's, put it above the first table."
    if homes := [f"[{name}]" for name, table in _tables() if key in table.model_fields]:
        return f"It belongs in {' or '.join(homes)}.".replace("[scenario]", "[[scenario]]")
    if owners := [name for name, method in methods.items() if key in method.settings.model_fields]:
        return f"It belongs in [detector], with the method {' or '.join(owners)}."
    return None


def _tables() -> Iterator[tuple[str, type[Table]]]:
    for name, field in CaseFile.model_fields.items():
        kinds = [field.annotation]
        for kind in kinds:
            kinds += get_args(kind)
            if isinstance(kind, type) and issubclass(kind, Table):
                yield name, kind
