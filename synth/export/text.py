"""Users' names and our numbers as C, so that a name can never become code."""

import json
import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from jinja2 import Environment

_PER_LINE = 6


def identifier(name: str) -> str:
    """A C identifier that resembles the name."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = "_".join(re.findall(r"[a-z0-9]+", letters.lower()))[:24].rstrip("_")
    return word if word[:1].isalpha() else f"case_{word}".rstrip("_")


def quoted(name: str) -> str:
    """The name in quotes and in ASCII, safe in a C comment and in a Markdown code span or table."""
    return re.sub(r"[*?`|]", lambda mark: f"\\u{ord(mark[0]):04x}", json.dumps(name))


def literal(value: Any) -> str:
    """The shortest C constant that reads back as this very number, in its own type."""
    if not isinstance(value, np.floating | float):
        return "INT32_MIN" if value == -(2**31) else str(int(value))
    if not np.isfinite(value):
        return "(HUGE_VAL - HUGE_VAL)" if np.isnan(value) else "HUGE_VAL" if value > 0 else "-HUGE_VAL"
    return f"{value!s}f" if isinstance(value, np.float32) else repr(float(value))


def initialiser(values: NDArray[Any], indent: str = "", *, flat: bool = False) -> str:
    """A number, or braces with one row of a matrix on each line. `flat` leaves out the inner braces."""
    if values.ndim == 0:
        return literal(values[()])
    if not values.size:
        return "{0}"
    inner = indent + "    "
    if values.ndim > 1 and not flat:
        lines = [initialiser(row, inner) for row in values]
    else:
        lines = [
            ", ".join(map(literal, row[start : start + _PER_LINE]))
            for row in values.reshape(-1, values.shape[-1])
            for start in range(0, len(row), _PER_LINE)
        ]
        if len(lines) == 1:
            return f"{{{lines[0]}}}"
    return "{\n" + ",\n".join(inner + line for line in lines) + f"\n{indent}}}"


def render(template: str, **values: Any) -> bytes:
    return _templates().get_template(f"{template}.jinja").render(values).encode()


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("synth.export"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"quoted": quoted, "literal": literal, "initialiser": initialiser}
    return environment
