"""Array types, and the record that carries arrays to and from JSON."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

Floats = NDArray[np.floating]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


def to_lists(array: Floats) -> Any:
    """Nested lists. JSON has no infinity, so entries that are not finite become text."""
    if np.isfinite(array).all():
        return array.tolist()
    if array.ndim:
        return [to_lists(row) for row in array]
    return float(array) if math.isfinite(array) else str(float(array))


def _to_array(value: Any) -> Floats:
    try:
        return np.array(value, dtype=float, order="C")
    except (TypeError, OverflowError) as error:
        raise ValueError("expected an array of numbers") from error


# A matrix with no rows comes back from JSON with shape (0,): reshape it where that can happen.
Array = Annotated[Floats, PlainValidator(_to_array), PlainSerializer(to_lists)]
Series = Annotated[Any, PlainValidator(_to_array), PlainSerializer(to_lists)]
"""An Array that may be given as any sequence of numbers or flags."""


class Record(BaseModel):
    """An immutable value that is stored as JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings", defer_build=True)


def added(default: Any = None) -> Any:
    """A field that a released record did not have. It is left out of the JSON while it has its default.

    A stored design's identifier is a digest of its records, and nodes in the field carry it.
    """
    if default is None:
        return Field(default=None, exclude_if=lambda value: value is None)
    return Field(default=default, exclude_if=lambda value: value == default)


def transposed(matrices: Floats) -> Floats:
    """The transpose of a matrix, or of each in a stack."""
    return np.swapaxes(matrices, -1, -2)


def symmetric(matrices: Floats) -> Floats:
    """The symmetric part, which removes the asymmetry that rounding leaves."""
    return (matrices + transposed(matrices)) / 2
