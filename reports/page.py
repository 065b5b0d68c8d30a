"""Self-contained HTML pages: no scripts, no network, and users' text escaped."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from reports.numbers import counted, interval, number
from reports.plots import inline_svg

Document = Mapping[str, Any]

_LARGEST_SHOWN = 12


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
            settings=list(
                _flattened(
                    {key: design["case"].get(key, {}) for key in ("detector", "trigger", "parameters")}
                )
            ),
        )
    )


def _earned(exhibits: Sequence[Document], verdict: str) -> list[Document]:
    """An exhibit counts as proved only if the design is."""
    unproved = {"basis": "computed"} if verdict != "proved" else {}
    return [{**exhibit, **unproved} if exhibit["basis"] == "proved" else exhibit for exhibit in exhibits]


def exhibits_page(title: str, lead_text: str, exhibits: Sequence[Document]) -> str:
    """A page of tables and plots, each as an exhibit's `model_dump(mode="json")`."""
    return _environment().get_template("exhibits.html").render(title=title, lead=lead_text, exhibits=exhibits)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("reports"),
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
        elif isinstance(value, list):
            shape = _shape(value)
            if len(shape) > 2 or max(shape) > _LARGEST_SHOWN:
                yield prefix + key, f"{' x '.join(map(str, shape))}, in design.json"
            elif min(shape):
                yield prefix + key, value if len(shape) == 2 else [value]
        elif value is not None:
            yield prefix + key, value


def _shape(value: Any) -> tuple[int, ...]:
    return (len(value), *_shape(value[0] if value else None)) if isinstance(value, list) else ()
