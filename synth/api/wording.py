"""The stages word their advice for the command line. A call passes it on with Python's arguments."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from synth.errors import SynthError, SynthWarning

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_KEYWORDS = "dt|outputs|false-alarm-rate|time-limit|vary|jobs|number|range|prefix|target|package"
_OF_THE_LOG = "time-unit|time-wrap|timezone|time|sheet|decimal|encoding"
_OPTION = re.compile(
    r'--map "(?P<name>[^"=]*)=(?P<column>[^"]*)"(?P<scaled> --scale "[^"]*")?|--(?P<map>map)\b'
    rf"|--(?:(?P<keyword>{_KEYWORDS})|(?P<key>{_OF_THE_LOG}))(?![\w-])"
    r"(?: (?P<value>none|UTC|float32|float64|fixed|[num]?s|min|h|d)\b)?"
)


def in_python(text: str) -> str:
    """The text with `reading={"time": "none"}` for `--time none`, and so on."""

    def argument(option: re.Match[str]) -> str:
        name, value = (option["keyword"] or option["key"] or "").replace("-", "_"), option["value"]
        if option["keyword"]:
            return {"range": "ranges"}.get(name, name) + (f'="{value}"' if value else "=")
        if option["key"]:
            return f'reading={{"{name}": "{value}"}}' if value else f'reading={{"{name}": ...}}'
        if option["map"]:
            return 'reading={"columns": ...}'
        column = f'"{option["column"]}"'
        column = f'{{"column": {column}, "scale": FACTOR}}' if option["scaled"] else column
        return f'reading={{"columns": {{"{option["name"]}": {column}}}}}'

    return _OPTION.sub(argument, text)


def for_python(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Reword the call's refusals."""

    @wraps(call)
    def reworded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return call(*arguments, **options)
        except SynthError as error:
            error.remedy = in_python(error.remedy)
            error.key = in_python(error.key).removesuffix("=") if error.key.startswith("--") else error.key
            raise

    return reworded


def warn(notes: Iterable[str]) -> None:
    """Each warning points at the line of the user's that made the call."""
    package, frame, level = Path(__file__).parents[1], inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(in_python(note), SynthWarning, stacklevel=level)
