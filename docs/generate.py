"""Writes the case reference and the JSON Schema from the tables' declarations: python docs/generate.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic.json_schema import models_json_schema

from synth.case.schema import CaseFile, DetectorSettings
from synth.catalogue import METHODS

HEAD = """# Case reference

Every key of a case file. [Writing a case](../guide/cases.md) explains matrices, expressions and limits.
`python docs/generate.py` writes this page and [case.schema.json](../case.schema.json) from the code.
"""


def parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from parts(argument)


def table_in(field: FieldInfo) -> type[BaseModel] | None:
    tables = (
        part for part in parts(field.annotation) if isinstance(part, type) and issubclass(part, BaseModel)
    )
    return next(tables, None)


def row(key: str, field: FieldInfo) -> str:
    value = field.get_default(call_default_factory=True)
    empty = value is None or (isinstance(value, tuple | dict | np.ndarray) and not len(value))
    default = "required" if field.is_required() else "" if empty else f"`{json.dumps(value)}`"
    choices = [c for part in parts(field.annotation) if get_origin(part) is Literal for c in get_args(part)]
    listed = f"{', '.join(f'`{json.dumps(choice)}`' for choice in choices)}. " if len(choices) > 1 else ""
    meaning = " ".join((field.description or "").split()).replace("|", "\\|")
    return f"| `{key}` | {default} | {listed}{meaning} |"


def section(title: str, table: type[BaseModel], keys: list[str]) -> str:
    summary = " ".join((table.__doc__ or "").split())
    rows = [row(key, table.model_fields[key]) for key in keys]
    return "\n".join(
        [
            f"\n## {title}\n",
            *([f"{summary}\n"] if summary else []),
            "| key | default | meaning |",
            "| --- | --- | --- |",
            *rows,
            "",
        ]
    )


def sections(table: type[BaseModel], path: str, title: str) -> Iterator[str]:
    inner = {key: table_in(field) for key, field in table.model_fields.items()}
    yield section(title, table, [key for key, found in inner.items() if found is None])
    for key, found in inner.items():
        if found is not None:
            origin = get_origin(table.model_fields[key].annotation)
            name = f"{path}{key}" + (".NAME" if origin is dict else "")
            yield from sections(found, f"{name}.", f"`[[{name}]]`" if origin is tuple else f"`[{name}]`")


def reference() -> str:
    text = HEAD + "".join(sections(CaseFile, "", "Top level"))
    for name in METHODS:
        settings = METHODS[name].settings
        own = [key for key in settings.model_fields if key not in DetectorSettings.model_fields]
        text += section(f'`[detector]` with `method = "{name}"`', settings, own)
    return text


def schema() -> str:
    settings = {name: METHODS[name].settings for name in METHODS}
    places, shared = models_json_schema([(table, "validation") for table in (CaseFile, *settings.values())])
    definitions = shared["$defs"]
    case = definitions.pop("CaseFile")
    del definitions["DetectorSettings"]
    case["properties"]["detector"] = {
        "type": "object",
        "required": ["method"],
        "properties": {"method": {"enum": list(METHODS)}},
        "allOf": [
            {"if": {"properties": {"method": {"const": name}}}, "then": places[table, "validation"]}
            for name, table in settings.items()
        ],
    }
    # A column may be given by its header alone.
    definitions["Column"] = {"anyOf": [{"type": "string"}, definitions["Column"]]}
    whole = {"$schema": "https://json-schema.org/draft/2020-12/schema", **case, "$defs": definitions}
    return json.dumps(whole, indent=1) + "\n"


GENERATED = {"reference/case.md": reference, "case.schema.json": schema}

if __name__ == "__main__":
    for file, write in GENERATED.items():
        (Path(__file__).parent / file).write_text(write(), encoding="utf-8")
