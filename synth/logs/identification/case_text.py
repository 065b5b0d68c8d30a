"""An identified case as a commented TOML file."""

from collections.abc import Iterable

import numpy as np
import tomli_w

from synth.arrays import Floats
from synth.case.signals import Log
from synth.logs.calibration.procedure import DEFAULT_RATE
from synth.logs.identification.procedure import Identified
from synth.logs.identification.selection import HELD_OUT


def case_text(found: Identified, source: str, how: Log) -> str:
    model = found.case.model
    lines = [
        f"# A model of order {len(model.A)}, identified from {found.samples} samples of {_text(source)}.",
        f"# Fit on the last {HELD_OUT:.0%}, when fitted to the rest (one step ahead, simulated):",
        *(f"#   {_text(name)}: {ahead}, {simulated}" for name, ahead, simulated in found.fits()),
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
        "# This tests each sample for a jump. For a slow drift, see `evaluation` and `watch` in the manual.",
        "[detector]",
        'method = "kalman"',
        f"false_alarm_rate = {DEFAULT_RATE}",
    ]
    if options := how.model_dump(exclude_defaults=True):
        lines += ["", tomli_w.dumps({"log": options}).rstrip()]
    return "\n".join(lines) + "\n"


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
