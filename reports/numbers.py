"""Numbers as they are shown to people."""

from collections.abc import Mapping
from typing import Any


def number(value: Any, digits: int = 4) -> str:
    """A float to some significant digits, never rounded up to a perfect 1. Other values pass as text."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    text = f"{value + 0.0:.{digits}g}"
    if text == "1" and value < 1 - 1e-9:
        return number(value, digits + 1)
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e6 else text


def percent(share: float) -> str:
    """In plain digits, never rounded up to a perfect 100%. Below one in 1e12 it is zero."""
    digits = 2 if share < 1e-4 else 3 if share < 0.999 else 8
    return f"{float(f'{100 * share:.{digits}g}'):.10f}".rstrip("0").rstrip(".") + "%"


def duration(seconds: float) -> str:
    """In seconds up to ten minutes, and then in the unit that reads best."""
    for unit, length, least in (
        ("years", 31_557_600, 2),
        ("days", 86_400, 3),
        ("h", 3600, 2),
        ("min", 60, 10),
    ):
        if seconds >= least * length:
            return f"{number(seconds / length, 3)} {unit}"
    return f"{number(float(seconds), 3)} s"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def interval(figure: Mapping[str, Any]) -> str:
    return "" if figure["low"] is None else f"{number(figure['low'], 3)} to {number(figure['high'], 3)}"


def estimate(figure: Mapping[str, Any]) -> str:
    """A simulated figure with its confidence interval."""
    return number(figure["value"], 3) + (f" ({interval(figure)})" if interval(figure) else "")
