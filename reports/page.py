"""Self-contained HTML pages: no scripts, no network, and users' text escaped."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from .numbers import counted, interval, number, percent
from .plots import inline_svg
from .symbols import words_for

Document = Mapping[str, Any]

_LARGEST_SHOWN = 12
_SCENARIOS_ABREAST = 6
_PLANT_TABLES = (
    "plant",
    "disturbance",
    "noise",
    "tolerances",
    "uncertainty",
    "sensor",
    "fault",
    "controller",
)
_SETTING_TABLES = ("detector", "trigger", "channel", "energy", "parameters", "signals")


def design_page(design: Document, verification: Document, validation: Document) -> str:
    """report.html, from the contents of design.json, verification.json and validation.json."""
    return (
        _environment()
        .get_template("design.html")
        .render(
            design=design,
            verification=verification,
            validation=validation,
            exhibits=_earned(
                [*design.get("calibration", {}).get("exhibits", ()), *validation["exhibits"]],
                verification["verdict"],
            ),
            accepted=verification["verdict"] == "proved" and validation["verdict"] != "missed",
            parameters=list(_flattened(design["parameters"])),
            plant=[pair for pair in _written(design, _PLANT_TABLES) if not _is_zero(pair[1])],
            settings=_written(design, _SETTING_TABLES),
            changes=_other_changes,
            scenario_groups=_even_groups(validation["scenarios"], _SCENARIOS_ABREAST),
        )
    )


def _written(design: Document, tables: Sequence[str]) -> Iterator[tuple[str, Any]]:
    return _flattened({key: design["case"][key] for key in tables if key in design["case"]})


def _other_changes(scenario: Document) -> Iterator[tuple[str, Any]]:
    return _flattened({key: scenario.get(key) for key in ("gain_fault", "signals", "parameters")})


def _is_zero(value: Any) -> bool:
    return isinstance(value, list) and not any(map(any, value))


def _even_groups(items: Sequence[Any], most: int) -> list[Sequence[Any]]:
    """As few groups as will do, of nearly one size."""
    count = math.ceil(len(items) / most)
    return [
        items[math.ceil(i * len(items) / count) : math.ceil((i + 1) * len(items) / count)]
        for i in range(count)
    ]


def _earned(exhibits: Sequence[Document], verdict: str) -> list[Document]:
    """An exhibit counts as proved only if the design is."""
    unproved = {"basis": "computed"} if verdict != "proved" else {}
    return [{**exhibit, **unproved} if exhibit["basis"] == "proved" else exhibit for exhibit in exhibits]


def exhibits_page(title: str, lead_text: str, exhibits: Sequence[Document]) -> str:
    """A page of tables and plots, each as an exhibit's `model_dump(mode="json")`."""
    return _environment().get_template("exhibits.html").render(title=title, lead=lead_text, exhibits=exhibits)


def exhibits_fragment(heading: str, exhibits: Sequence[Document]) -> str:
    """Tables under a line of text, for a notebook, which brings its own style."""
    return _environment().get_template("fragment.html").render(heading=heading, exhibits=exhibits)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # matplotlib escapes the text that it puts into SVG.
    environment.filters |= {
        "counted": counted,
        "number": number,
        "interval": interval,
        "percent": percent,
        "words_for": words_for,
        "svg": lambda plot, i: Markup(inline_svg(plot, f"p{i}")),
    }
    return environment


def _flattened(values: Document, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value by its dotted name: a scalar, the rows of a small matrix, or a large one's size."""
    for key, value in values.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = f"{len(value)} entries, in design.json"
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif _is_names(value):
            yield prefix + key, ", ".join(value)
        elif isinstance(value, list):
            shape = _shape(value)
            if len(shape) > 2 or max(shape) > _LARGEST_SHOWN:
                yield prefix + key, f"{' x '.join(map(str, shape))}, in design.json"
            elif min(shape):
                yield prefix + key, value if len(shape) == 2 else [value]
        elif value is not None:
            yield prefix + key, value


def _is_names(value: Any) -> bool:
    """JSON holds an infinite number as text too."""
    return (
        bool(value)
        and isinstance(value, list)
        and all(isinstance(each, str) for each in value)
        and not {"inf", "-inf"} & set(value)
    )


def _shape(value: Any) -> tuple[int, ...]:
    return (len(value), *_shape(value[0] if value else None)) if isinstance(value, list) else ()
