"""An identified case as a commented TOML file."""

import textwrap
from collections.abc import Iterable, Iterator

import numpy as np
import tomli_w

from synth.arrays import Floats
from synth.case.signals import Log
from synth.logs.identification.procedure import Identified
from synth.logs.identification.selection import HELD_OUT
from synth.methods.cross_check.settings import Checks, settings_of


def case_text(found: Identified, sources: Iterable[str], how: Log) -> str:
    model, tables, settings = found.case.model, found.case.tables, settings_of(found.case)
    files = ", ".join(map(_text, sources))
    lines = [
        f"# A model of order {len(model.A)}, identified from {found.samples} samples of {files}.",
        f"# Fit on the last {HELD_OUT:.0%}, when fitted to the rest (one step ahead, simulated):",
        *(f"#   {_text(name)}: {ahead}, {simulated}" for name, ahead, simulated in found.fits()),
        *(f"# {line}" for doubt in found.doubts for line in textwrap.wrap(f"Warning: {doubt}", 108)),
        f"name = {_text(found.case.name)}",
        "",
        "[plant]",
        'time = "discrete"',
        f"dt = {model.dt!r}",
        *([f"inputs = {_texts(model.inputs)}"] if model.inputs else []),
        f"outputs = {_texts(model.outputs)}",
        _numbers("A", model.A),
        *([_numbers("B", model.B)] if model.inputs else []),
        _numbers("C", model.C),
        *([_numbers("D", model.D)] if model.D.any() else []),
        *([_numbers("input_delay", model.dt * np.array(model.delay))] if model.delay else []),
        *([_numbers("u0", model.u0)] if model.inputs else []),
        _numbers("y0", model.y0),
        "# A log may start anywhere in this range.",
        _numbers("x0", model.x0),
        _numbers("x0_bound", model.x0_bound),
        "",
        "[noise]",
        _numbers("Q", model.Q),
        _numbers("R", model.R),
        "",
        "# An offset of each sensor, in its own unit.",
        "[fault]",
        f"names = {_texts(model.faults)}",
        _numbers("D", model.Df),
        "",
        *(["[calibrate]", f"optimism = {tables.calibrate.optimism}", ""] if tables.calibrate else []),
        "# What the log has shown of each sensor. A term is [signal, form, weight].",
        *(line for name, checks in settings.sensors.items() for line in _checks(name, checks)),
        "[detector.ranges]",
        *(f"{_text(name)} = [{low!r}, {high!r}]" for name, (low, high) in settings.ranges.items()),
        "",
        "# A Kalman filter tests each sample for a jump, and the checks above test each sensor.",
        "[detector]",
        f"method = {_text(settings.method)}",
        f"false_alarm_rate = {settings.false_alarm_rate}",
    ]
    for scenario in tables.scenario:
        lines += ["", "[[scenario]]", f"name = {_text(str(scenario.name))}"]
        lines.append(f"fault = {_texts(scenario.fault or ())}")
    if options := how.model_dump(exclude_defaults=True):
        lines += ["", tomli_w.dumps({"log": options}).rstrip()]
    return "\n".join(lines) + "\n"


def _checks(name: str, checks: Checks) -> Iterator[str]:
    yield f"[detector.sensors.{_text(name)}]"
    if checks.repeats:
        yield f"repeats = {checks.repeats}"
    if checks.usual:
        yield f"usual = {list(checks.usual)}"
    for relation, table in checks.model_dump(exclude_defaults=True, include={"level", "change"}).items():
        for key, value in table.items():
            if isinstance(value, tuple):
                yield f"{relation}.{key} = ["
                yield from (
                    f"  [{_text(signal)}, {_text(form)}, {weight!r}]," for signal, form, weight in value
                )
                yield "]"
            else:
                yield f"{relation}.{key} = {value!r}"
    yield ""


def _text(text: str) -> str:
    return tomli_w.dumps({"key": text.encode(errors="replace").decode()}).removeprefix("key = ").rstrip("\n")


def _texts(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(_text, texts))}]"


def _numbers(key: str, values: Floats) -> str:
    rows = [f"[{', '.join(f'{value:.12g}' for value in row)}]" for row in np.atleast_2d(values)]
    return (
        f"{key} = {rows[0]}"
        if values.ndim == 1
        else "\n".join([f"{key} = [", *(f"  {row}," for row in rows), "]"])
    )
