"""A design rounded for its two sides: everything that is compiled into each, or loaded by it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.errors import Infeasible, InputError, suggestion
from synth.export.arithmetic import FIXED_POINT, FLOAT32, Arithmetic, Crowded, Float32, Signal
from synth.export.layout import Field, Layout, integers, reals
from synth.export.program import Part, Program, Side, Test
from synth.export.stimulus import Peaks, Stimulus
from synth.export.text import initialiser
from synth.export.trigger import RoundedTrigger, heartbeat, rounded_trigger
from synth.network.packets import design_id

Number = Literal["float32", "fixed"]

# A range is a signal's peak in the scenarios times a headroom. Fixed point rounds it up to a power of two.
_FIXED_HEADROOM = 1.25
_LEAST_HEADROOM, _AMPLE_HEADROOM = 2.0, 128.0
_UNNOTICED = 0.01
"""The share of a threshold that float32 may spend on more than the least headroom."""


@dataclass(frozen=True)
class Options:
    number: Number = "float32"
    ranges: Mapping[str, float] = field(default_factory=dict)
    """The largest deviation from the operating point, by the name of an input or an output."""
    prefix: str | None = None
    """Starts every name that the linker sees. Taken from the case's name if absent."""


@dataclass(frozen=True)
class End:
    """One end of the link, with the method's share of it."""

    arithmetic: Arithmetic
    y: Signal
    u: Signal
    part: Part | None


@dataclass(frozen=True)
class Build:
    """What one folder holds: the node's end, the remote end, or on a node both."""

    side: Side
    node: End | None
    remote: End | None
    sender: End
    """The node's end, wherever it runs."""
    trigger: RoundedTrigger | None

    @property
    def own(self) -> End:
        end = self.node or self.remote
        assert end is not None
        return end

    @property
    def parts(self) -> dict[str, Part]:
        ends = {"NODE": self.node, "REMOTE": self.remote}
        return {name: end.part for name, end in ends.items() if end and end.part}

    @property
    def test(self) -> Test | None:
        return next((part.test for part in self.parts.values() if part.test), None)

    @property
    def estimates(self) -> bool:
        return any(part.estimates for part in self.parts.values())

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for part in self.parts.values() for note in part.notes))

    def scheduled(self, run: Stimulus) -> Floats:
        makers = [part.scheduled for part in self.parts.values() if part.scheduled]
        return makers[0](len(run.u), run.signals) if makers else np.zeros((len(run.u), 0))


def make_builds(
    design: Design, program: Program, options: Options, healthy: Peaks, faulty: Peaks
) -> tuple[Build, Build]:
    """The node's and the remote side's, for signals that were seen to reach these peaks.

    Fixed point saturates, so its ranges must hold the faults. Float32 only errs more beyond its ranges,
    so where precision is short they hold the healthy signals, which are the ones that must not alarm.
    """
    if options.number == "fixed":
        fixed = program.fixed_point(design)
        if not fixed:
            problem = f"this {design.settings.method} design needs floating point"
            raise Infeasible(problem, remedy="Export with --number float32.")
        here, there = (FIXED_POINT if side in fixed else FLOAT32 for side in ("node", "remote"))
        return _rounded(design, program, here, there, _ranges(design, options, faulty, _FIXED_HEADROOM))
    frugal = Float32(most_room=_UNNOTICED)
    try:
        return _rounded(design, program, frugal, frugal, _ranges(design, options, faulty, _AMPLE_HEADROOM))
    except Infeasible as refusal:
        share = refusal.share if isinstance(refusal, Crowded) else np.inf
    # Rounding errors grow in proportion to the ranges.
    allowed = _AMPLE_HEADROOM * _UNNOTICED / share
    y, u = (
        np.maximum(allowed * wide, _LEAST_HEADROOM * needed)
        for wide, needed in ((faulty.y, healthy.y), (faulty.u, healthy.u))
    )
    return _rounded(design, program, FLOAT32, FLOAT32, _ranges(design, options, Peaks(y, u), 1.0))


def _rounded(
    design: Design, program: Program, here: Arithmetic, there: Arithmetic, ranges: list[Floats]
) -> tuple[Build, Build]:
    model, (y_range, u_range) = design.model, ranges
    y, u = here.reading(y_range, model.y0), here.reading(u_range, model.u0)
    trigger = rounded_trigger(design.case.tables.trigger, here, y)
    node = End(here, y, u, program.node(design, here, y, u))

    held = replace(y, unit=there.units(y.peak), error=y.error + (trigger.hold_error if trigger else 0))
    known = there.reading(u_range, model.u0)
    remote = End(there, held, known, program.remote(design, there, held, known))

    local = remote if program.local and here is there else None
    return Build("node", node, local, node, trigger), Build("remote", None, remote, node, trigger)


def _ranges(design: Design, options: Options, peaks: Peaks, headroom: float) -> list[Floats]:
    outputs, inputs = design.model.outputs, design.model.inputs
    for name in options.ranges.keys() - {*outputs, *inputs}:
        remedy = suggestion(name, (*outputs, *inputs))
        raise InputError(f"there is no input or output {name!r}", key="--range", remedy=remedy)
    ranges = [
        np.array([options.ranges.get(name, headroom * peak) for name, peak in zip(names, seen, strict=True)])
        for names, seen in zip((outputs, inputs), (peaks.y, peaks.u), strict=True)
    ]
    if not all(((values > 1e-30) & (values < 1e30)).all() for values in ranges):
        raise Infeasible(
            "a signal's size lies outside 1e-30 to 1e30", remedy="Write the plant in other units."
        )
    return ranges


def as_readings(values: Floats, signal: Signal, arithmetic: Arithmetic) -> np.ndarray:
    """As the application passes them: `synth_reading`s."""
    return np.round(values / signal.unit).astype(np.int32) if arithmetic.fixed else values.astype(np.float32)


def lay_out(design: Design, build: Build, run: Stimulus) -> Layout:
    counts = _counts(design, build)
    identifier = Field("design_id", np.asarray(design_id(design), dtype=np.uint32), "in every packet")
    fields = [identifier, *counts, *_signal_fields(design, build.own)]
    if build.node and build.trigger:
        fields += build.trigger.fields
    macros = _common_macros(design, build)
    macros |= {"SCHEDULED": build.scheduled(run).shape[1], "COUNT": f"{counts[0].values.dtype}_t"}
    for end, part in build.parts.items():
        fields += part.fields
        macros |= {f"{end}_METHOD": f'"{part.header.name}"', **part.sizes}
    return Layout.of(design.settings.method, macros, fields)


def _counts(design: Design, build: Build) -> list[Field]:
    """Numbers of samples: in 16 bits if all fit, which spares an 8-bit processor much code."""
    counts = [integers("heartbeat", heartbeat(design.case.tables.trigger), "most samples between packets")]
    if build.remote:
        settings, settle = design.settings, design.method.detector(design, 1).settle
        counts += [
            integers("settle", -1 if settle is None else settle, "samples to forget a loss; -1 if harmless"),
            integers("persistence", settings.persistence, "samples over the threshold that raise the alarm"),
            integers("release", settings.release, "samples under it that clear the alarm"),
        ]
    if all(count.values <= np.iinfo(np.int16).max for count in counts):
        return [replace(count, values=count.values.astype(np.int16)) for count in counts]
    return counts


def _signal_fields(design: Design, end: End) -> list[Field]:
    fields = []
    for name, offset, signal in (("y", design.model.y0, end.y), ("u", design.model.u0, end.u)):
        point = reals(f"{name}0", offset, f"the operating point of {name}")
        fields += [
            replace(point, values=as_readings(offset, signal, end.arithmetic)),
            end.arithmetic.constant(f"{name}_range", signal.peak, signal.unit, f"largest |{name} - {name}0|"),
        ]
    return fields


def _common_macros(design: Design, build: Build) -> dict[str, int | str]:
    model, own, test = design.model, build.own, build.test
    kind = design.case.tables.trigger.kind
    switches = {
        "IS_REMOTE": build.side == "remote",
        "HAS_NODE": build.node,
        "HAS_REMOTE": build.remote,
        "FIXED": own.arithmetic.fixed,
        "NODE_IS_FIXED": build.sender.arithmetic.fixed,
        **{f"{end}_TESTS": end in build.parts and build.parts[end].test for end in ("NODE", "REMOTE")},
        "ESTIMATES": build.estimates,
        **{
            f"TRIGGER_{name.upper().replace('-', '_')}": name == kind
            for name in ("periodic", "relative", "send-on-delta", "innovation")
        },
    }
    macros: dict[str, int | str] = {name: int(bool(value)) for name, value in switches.items()}
    macros |= {name.upper(): len(getattr(model, name)) for name in ("states", "inputs", "outputs", "faults")}
    macros["RESIDUALS"] = len(test.residual) if test and test.residual else 0
    if own.arithmetic.fixed:  # The application is compiled with these units, so no block may change them.
        for name, signal in (("Y", own.y), ("U", own.u)):
            macros[f"{name}_EXPONENTS"] = " ".join(initialiser(np.log2(signal.unit).astype(int)).split())
    return macros
