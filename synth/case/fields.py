"""The kinds of value that a case's tables, and the methods' settings, are declared with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from synth.arrays import Floats, Record, to_lists
from synth.case.expressions import RANDOM, parse
from synth.case.matrix_files import is_reference, read_reference
from synth.case.matrix_text import entries_of, evaluate
from synth.errors import InputError, suggestion

UNKNOWN_KEY = "unknown key"


class HasSettings(Protocol):
    """All that a case knows of a method: its [detector] table."""

    @property
    def settings(self) -> type[Any]: ...


Methods = Mapping[str, HasSettings]


@dataclass(frozen=True)
class Scope:
    """What values may refer to: files in a folder, variables, and methods."""

    folder: Path = Path()
    variables: Mapping[str, float] = field(default_factory=dict)
    methods: Methods = field(default_factory=dict)


class Rejected(ValueError):
    """Carries a refusal through pydantic, which adds the key it arose at."""

    def __init__(self, error: InputError) -> None:
        super().__init__(str(error))
        self.error = error


class Table(Record):
    """A table of the case file. A field's docstring is its entry in the manual and the JSON Schema."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise Rejected(InputError(UNKNOWN_KEY, key=key, remedy=suggestion(key, cls.model_fields)))
        return given


def _is_plain(value: Any) -> bool:
    """A float, or a list or whole matrix of them. Calibration reads a large case many times."""
    if type(value) is list and value and all(type(row) is list for row in value):
        return len(set(map(len, value))) == 1 and all(set(map(type, row)) == {float} for row in value)
    return set(map(type, value if type(value) is list else [value])) == {float}


def evaluated(value: Any, info: ValidationInfo, *, infinite: bool = False) -> Floats:
    scope = info.context or Scope()
    try:
        if is_reference(value):
            numbers = read_reference(value, scope.folder)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim <= 2:
            numbers = np.array(value, dtype=float, order="C")
        elif _is_plain(value):
            numbers = np.array(value)
        else:
            numbers = evaluate(entries_of(value), scope.variables)
    except InputError as error:
        raise Rejected(error) from None
    bad = np.isnan(numbers) if infinite else ~np.isfinite(numbers)
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        where = f"entry ({', '.join(str(i + 1) for i in index)})" if index else "the value"
        raise Rejected(InputError(f"{where} is {numbers[index]}", remedy="Give a finite number."))
    return numbers


def _limits(value: Any, info: ValidationInfo) -> Floats:
    return evaluated(value, info, infinite=True)


def _number(value: Any, info: ValidationInfo) -> float:
    numbers = evaluated(value, info)
    if numbers.size != 1:
        raise Rejected(InputError(f"there are {numbers.size} numbers here", remedy="Give one."))
    return float(numbers.item())


def _formulas(value: Any) -> tuple[str, ...]:
    try:
        entries = entries_of(value)
        return tuple(parse(str(entry)).text for entry in entries.flat)
    except InputError as error:
        raise Rejected(error) from None


def _formula(value: Any) -> str:
    if len(texts := _formulas(value)) != 1:
        raise Rejected(InputError(f"there are {len(texts)} expressions here", remedy="Give one."))
    return texts[0]


def _formula_rows(value: Any) -> list[list[str]]:
    texts = _formulas(value)
    if not texts:
        raise Rejected(InputError("the list is empty", remedy="Give an expression."))
    return list(np.array(texts).reshape(np.atleast_2d(entries_of(value)).shape).tolist())


def _setting(value: Any, info: ValidationInfo) -> float | str:
    # At loading, t is zero unless a parameter has that name.
    moving = {"k", RANDOM} if (info.context or Scope()).variables.get("t") else {"k", "t", RANDOM}
    if isinstance(value, str) and not is_reference(value) and parse(text := _formula(value)).names & moving:
        return text
    return _number(value, info)


def whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise Rejected(InputError(f"{str(value).lower()} is not a number", remedy="Give a whole number."))
    return value


_ARRAY_SCHEMA = WithJsonSchema({"type": ["array", "string", "number"]})

# A Matrix keeps the dimensions it was typed with (0, 1 or 2) until `shapes` fits it to the plant.
Matrix = Annotated[Floats, PlainValidator(evaluated), PlainSerializer(to_lists), _ARRAY_SCHEMA]
Limits = Annotated[Floats, PlainValidator(_limits), PlainSerializer(to_lists), _ARRAY_SCHEMA]
Formulas = Annotated[tuple[str, ...], BeforeValidator(_formulas), _ARRAY_SCHEMA]
ByName = Annotated[Formulas, WithJsonSchema({"type": ["array", "string", "number", "object"]})]
"""Formulas that may be written as a table, which loading turns into a list."""
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: (value,) if isinstance(value, str) else value),
    WithJsonSchema({"type": ["array", "string"]}),
]
Formula = Annotated[str, BeforeValidator(_formula), WithJsonSchema({"type": ["number", "string"]})]
FormulaRows = Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_formula_rows), _ARRAY_SCHEMA]

_EVALUATED = BeforeValidator(_number)
_NUMBER_SCHEMA = WithJsonSchema({"type": ["number", "string"]})
Number = Annotated[float, _EVALUATED, _NUMBER_SCHEMA]
Setting = Annotated[float | str, BeforeValidator(_setting), _NUMBER_SCHEMA]
"""A number, or the text of an expression that changes during a run."""
Positive = Annotated[float, Field(gt=0), _EVALUATED, _NUMBER_SCHEMA]
NonNegative = Annotated[float, Field(ge=0), _EVALUATED, _NUMBER_SCHEMA]
Probability = Annotated[float, Field(ge=0, le=1), _EVALUATED, _NUMBER_SCHEMA]
Rate = Annotated[float, Field(gt=0, lt=1), _EVALUATED, _NUMBER_SCHEMA]
Count = Annotated[int, Field(ge=1), BeforeValidator(whole)]
