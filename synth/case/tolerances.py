"""[tolerances]: how far a healthy plant may be from its model."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, WithJsonSchema

from synth.arrays import Floats
from synth.case.fields import NonNegative, Rejected, Table, evaluated, whole
from synth.errors import InputError, suggestion

MAX_INPUT_LAG = 100
_PERCENT = re.compile(r"\s*(?:±|\+/?-)?\s*(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)\s*%\s*")


def _spread(value: Any, info: ValidationInfo) -> str | tuple[float, float]:
    if isinstance(value, str) and (found := _PERCENT.fullmatch(value)) and float(found[1]) < 1e6:
        return f"{found[1]}%"
    if isinstance(value, list | tuple | np.ndarray) and (ends := evaluated(value, info)).shape == (2,):
        if ends[0] > ends[1]:
            raise Rejected(InputError("the range ends below its start", remedy="Swap the two."))
        return float(ends[0]), float(ends[1])
    remedy = 'Give a share such as "10%", or a range such as [0.9, 1.3].'
    raise Rejected(InputError(f"{value!r:.40} is not a tolerance", remedy=remedy))


Spread = Annotated[Any, PlainValidator(_spread), WithJsonSchema({"type": ["string", "array"]})]
"""A share of the nominal value, such as "10%", or the lowest and the highest value."""


class Tolerances(Table):
    """How far a healthy plant may be from its model: a share such as "10%" or a range such as [0.9, 1.3]."""

    parameters: dict[str, Spread] = Field(default_factory=dict)
    """The tolerance of each parameter, by its name in [parameters]."""
    sensor_gain: dict[str, Spread] = Field(default_factory=dict)
    """The tolerance of each sensor's gain, by the output's name. The nominal gain is 1."""
    input_gain: dict[str, Spread] = Field(default_factory=dict)
    """The tolerance of each actuator's gain, by the input's name. The nominal gain is 1."""
    resolution: dict[str, NonNegative] = Field(default_factory=dict)
    """The step to which each sensor's readings are rounded, by the output's name."""
    input_lag: Annotated[int, Field(ge=0, le=MAX_INPUT_LAG), BeforeValidator(whole)] = 0
    """An input may act on the plant up to so many samples late."""
    varying: tuple[str, ...] = ()
    """The parameters that may change at every sample. The others are unknown but constant."""


@dataclass(frozen=True)
class Box:
    """The tolerances in numbers. Each range is (lowest, highest)."""

    parameters: Mapping[str, tuple[float, float]]
    sensor_gain: Floats
    """(outputs, 2)."""
    input_gain: Floats
    """(inputs, 2), by the plant's own inputs."""
    resolution: Floats
    """(outputs,), 0 where readings are not rounded."""
    input_lag: int
    varying: frozenset[str]


def box_of(
    table: Tolerances, parameters: Mapping[str, float], inputs: Sequence[str], outputs: Sequence[str]
) -> Box:
    """Raises InputError for a name that the case lacks, or a range that leaves out the nominal value."""
    _refuse_unknown(table.varying, table.parameters, "varying", "has no entry in tolerances.parameters")
    _refuse_unknown(table.resolution, outputs, "resolution", "is not an output")

    def ranges(key: str, nominal: Mapping[str, float], problem: str) -> dict[str, tuple[float, float]]:
        given = getattr(table, key)
        _refuse_unknown(given, nominal, key, problem)
        return {name: _range(given[name], nominal[name], f"tolerances.{key}.{name}") for name in given}

    def gains(key: str, names: Sequence[str], problem: str) -> Floats:
        given = ranges(key, dict.fromkeys(names, 1.0), problem)
        return np.array([given.get(name, (1.0, 1.0)) for name in names]).reshape(-1, 2)

    return Box(
        parameters=ranges("parameters", parameters, "is not in [parameters]"),
        sensor_gain=gains("sensor_gain", outputs, "is not an output"),
        input_gain=gains("input_gain", inputs, "is not an input"),
        resolution=np.array([table.resolution.get(name, 0.0) for name in outputs]),
        input_lag=table.input_lag,
        varying=frozenset(table.varying),
    )


def _refuse_unknown(names: Iterable[str], known: Iterable[str], key: str, problem: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} {problem}", key=f"tolerances.{key}", remedy=suggestion(name, known))


def _range(spread: str | tuple[float, float], nominal: float, key: str) -> tuple[float, float]:
    if isinstance(spread, str):
        if nominal == 0:
            raise InputError(
                "the nominal value is zero, so a percentage of it allows nothing",
                key=key,
                remedy="Give a range such as [-0.1, 0.1].",
            )
        radius = abs(nominal) * float(spread[:-1]) / 100
        return nominal - radius, nominal + radius
    if not spread[0] <= nominal <= spread[1]:
        problem = f"the range leaves out the nominal value, {nominal:g}"
        raise InputError(problem, key=key, remedy="Give the lowest and highest values, not their offsets.")
    return spread
