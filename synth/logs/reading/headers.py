"""Matching a model's names to a log's headers, whatever their case, spacing and units."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from functools import lru_cache

from synth.case.derived import Reference
from synth.errors import InputError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

# In order of preference. A lone t comes late, because it may be a temperature.
_TIME_NAMES = (
    *("time", "timestamp", "timestamps", "datetime", "elapsedtime", "elapsed", "timeutc", "timestamputc"),
    *("times", "tout", "zeit", "zeitstempel", "uhrzeit", "temps", "tiempo", "t", "seconds", "sec"),
)
_DATE_NAMES = ("date", "datum", "fecha")
_SPELLINGS = {
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("mins", "minutes"), "min"),
    **dict.fromkeys(("hr", "hours"), "h"),
    **dict.fromkeys(("day", "days"), "d"),
    **dict.fromkeys(("degc", "celsius"), "c"),
    **dict.fromkeys(("pct", "percent"), "%"),
    "degf": "f",
    "degrees": "deg",
}
# Without brackets, only these count as units: `ay/vx` and `y1_ref` are other quantities than ay and y1.
_BARE_UNIT = re.compile(
    r"(.+?)(?:\s+in\s+|\s*[/,_]\s*|\s+)"
    r"([nuμm]?s|sec|seconds|min|(?:[mck]?m|rad|deg|°)(?:[/_p]?[sh](?:\^?2)?)?|(?:deg|°)[cf]"
    r"|[mk]?[vaw]|k?pa|bar|nm|hz|rpm|kg|pct|%)",
    re.IGNORECASE,
)
_BRACKETED_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\})")


@lru_cache(4096)
def _folded(text: str) -> str:
    """Without case and spacing, except between digits, where it tells y1_1 from y11."""
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.sub(r"(?<=\d)[\s_-]+(?=\d)", ".", text)
    return re.sub(r"[\s_\-\u200b\ufeff]", "", text)


@lru_cache(4096)
def name_and_unit(header: str) -> tuple[str, str]:
    """The folded name, and the unit in one spelling, which is empty if the header has none."""
    header = unicodedata.normalize("NFKC", header).strip()
    match = _BRACKETED_UNIT.fullmatch(header) or _BARE_UNIT.fullmatch(header)
    if not match:
        return _folded(header), ""
    unit = _folded("".join(filter(None, match.groups()[1:]))).replace("°", "deg").replace("^", "")
    return _folded(match[1]), _SPELLINGS.get(unit, unit)


def time_unit(header: str) -> str:
    """Also where the unit is all that the header says, as in `millis`."""
    name, unit = name_and_unit(header)
    return unit or (_SPELLINGS[name] if name in ("millis", "micros") else "")


def candidates(name: str, headers: Sequence[str]) -> list[int]:
    """The headers that match the name most closely."""
    stem, unit = name_and_unit(name)
    likenesses = (
        lambda header: header == name.strip(),
        lambda header: _folded(header) == _folded(name),
        lambda header: name_and_unit(header) == (stem, unit),
        lambda header: name_and_unit(header)[0] in (stem, _folded(name)),
        # A lone input or output is seldom numbered.
        lambda header: name in ("u1", "y1") and name_and_unit(header)[0] == name[0],
    )
    for alike in likenesses:
        found = [index for index, header in enumerate(headers) if alike(header)]
        # A model's T is a temperature, and a log's first column t is the time.
        if found and not (
            name[:1] == "T" and found == [0] and name_and_unit(headers[0])[0] == "t" == headers[0][0]
        ):
            return found
    others = name.others if isinstance(name, Reference) else ()
    return next(filter(None, (candidates(other, headers) for other in others)), [])


def by_position(name: str, headers: Sequence[str]) -> list[int]:
    """A number names a column by its place, unless the headers are numbers too."""
    counted = name.isdecimal() and 0 < int(name) <= len(headers) and not any(map(str.isdigit, headers))
    return [int(name) - 1] if counted else []


def find_column(name: str, headers: Sequence[str], quantity: str = "") -> int:
    """`quantity` is what the column is read as, if --map can say that."""
    found = candidates(name, headers) or by_position(name, headers)
    if len(found) > 1:
        places = " and ".join(f"{index + 1} ({headers[index]!r})" for index in found[:3])
        example = f', as in --map "{quantity}={found[0] + 1}"' if quantity else ""
        remedy = f"Rename one, or give its full header or its position{example}."
        raise InputError(f"{name!r} could be column {places}", remedy=remedy)
    if not found:
        raise _absent(name, headers, quantity)
    header = headers[found[0]]
    (stem, given), wanted = name_and_unit(header), name_and_unit(name)[1]
    if wanted and given and wanted != given and _folded(name) != stem:
        remedy = f'Convert it with --map "{quantity}={header}" --scale "{quantity}=FACTOR".'
        problem = f"column {header!r} is not in the unit of {name!r}"
        raise InputError(problem, remedy=remedy if quantity else "Name it as the log does.")
    return found[0]


def _absent(name: str, headers: Sequence[str], quantity: str) -> InputError:
    by_folded = {_folded(header): header for header in headers}
    close = [by_folded[match] for match in get_close_matches(_folded(name), by_folded, n=1)]
    listed = ", ".join(repr(header[:40]) for header in headers[:30] if header)
    if quantity:
        remedy = f'Say which it is, as in --map "{quantity}={[*close, "COLUMN"][0]}", or in [log.columns].'
    else:
        remedy = f"Did you mean {close[0]!r}?" if close else "Name one of those."
    remedy += " If a header is garbled, pass --encoding." * (not listed.isascii())
    return InputError(f"there is no column {name!r} among {listed}", remedy=remedy)


def find_time(headers: Sequence[str], taken: Collection[int]) -> list[int]:
    """The time column; or a date column and a time column; or none."""
    free = {index: name_and_unit(header) for index, header in enumerate(headers) if index not in taken}
    times = [
        index
        for wanted in _TIME_NAMES
        for index, (name, unit) in free.items()
        if name == wanted and (name != "t" or not unit or unit in SECONDS)
    ]
    return [index for index, (name, _) in free.items() if name in _DATE_NAMES][:1] + times[:1]
