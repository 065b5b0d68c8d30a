"""A design rounded for its two sides: everything that is compiled into each, or loaded by it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal, get_args

import numpy as np

from synth.arrays import Floats
from synth.case.derived import references
from synth.case.periods import periods_of
from synth.designs import Design
from synth.errors import Infeasible, InputError, suggestion
from synth.export.arithmetic import FIXED_POINT, FLOAT32, FLOAT64, Arithmetic, Crowded, Held, Signal
from synth.export.dead_time import dead_time_fields
from synth.export.layout import Field, Layout, Limit, integers, reals
from synth.export.program import Part, Program, Side, Test
from synth.export.stimulus import Peaks, Stimulus
from synth.export.text import initialiser
from synth.export.trigger import RoundedTrigger, rounded_trigger
from synth.monitor import is_blunted_by_loss
from synth.network.alarm import catch_up, recovery, silence_holds
from synth.network.by_exception import reports_by_exception, tested
from synth.network.packets import MOST_INPUTS, design_id, packet_version
from synth.network.triggers import heartbeat
from synth.network.turns import MOST_TURNS

Number = Literal["float32", "float64", "fixed"]

# A range is a signal's peak in the scenarios times a headroom. Fixed point rounds it up to a power of two.
_FIXED_HEADROOM = 1.25
_LEAST_HEADROOM, _AMPLE_HEADROOM = 2.0, 128.0
_UNNOTICED = 0.01
"""The share of a threshold that floating point may spend on more than the least headroom."""
_TOLERATED = 0.1
"""The share beyond which float32 gives way to float64, unless it was asked for."""
_ADVICE = re.compile(r"with --number \w+|without --number")
_WIDER: dict[Number, tuple[Number, ...]] = {"fixed": ("float32", "float64"), "float32": ("float64",)}


@dataclass(frozen=True)
class Options:
    number: Number | None = None
    """If absent, each side gets float32 where that costs the threshold little, and else float64."""
    ranges: Mapping[str, float] = field(default_factory=dict)
    """The largest deviation from the operating point, by the name of an input or an output."""
    prefix: str | None = None
    """Starts every name that the linker sees. Taken from the case's name if absent."""

    def __post_init__(self) -> None:
        if self.number not in (None, *get_args(Number)):
            remedy = suggestion(str(self.number), get_args(Number))
            raise InputError(f"there is no format {self.number!r}", key="--number", remedy=remedy)
        if self.prefix is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,23}", self.prefix):
            remedy = "Use up to 24 letters, digits and underscores, starting with a letter."
            raise InputError(f"{self.prefix!r} cannot start a C name", key="--prefix", remedy=remedy)
        for name, peak in self.ranges.items():
            if not (isinstance(peak, Real) and 0 < float(peak) < np.inf):
                raise InputError(
                    f"{peak!r} is no range for {name}", key="--range", remedy="Give a positive number."
                )


@dataclass(frozen=True)
class End:
    """One end of the link, with the method's share of it."""

    arithmetic: Arithmetic
    y: Signal
    u: Signal
    fields: tuple[Field, ...]
    """The operating points and the ranges."""
    part: Part | None

    @property
    def is_float64(self) -> bool:
        return self.arithmetic.real is np.float64


@dataclass(frozen=True)
class Build:
    """What one folder holds: the node's end, the remote end, or on a node both."""

    side: Side
    node: End | None
    remote: End | None
    sender: End
    """The node's end, wherever it runs."""
    trigger: RoundedTrigger | None
    shortfall: str | None = None
    """Why float32 would not do, where float64 was taken in its place."""
    reports: bool = False
    """The node runs the whole detector, of which `remote` is there a part, and reports only its verdict."""

    @property
    def offers_remote(self) -> bool:
        """Whether the application calls the remote side."""
        return bool(self.remote and not (self.reports and self.node))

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
    """The node's and the remote side's, for signals that were seen to reach these peaks."""

    def attempt(number: Number | None) -> tuple[Build, Build]:
        return _first_that_fits(design, program, replace(options, number=number), healthy, faulty)

    try:
        return attempt(options.number)
    except Infeasible as refusal:
        if options.number in _WIDER and _ADVICE.search(refusal.remedy):
            refusal.remedy = _tried_advice(refusal.remedy, _WIDER[options.number], attempt)
        raise


def _tried_advice(remedy: str, wider: tuple[Number, ...], attempt: Callable[[Number], object]) -> str:
    """The remedy with a number format that was seen to work."""
    for number in wider:
        try:
            attempt(number)
        except Infeasible as refusal:
            remedy_if_none = f"No wider format will do either: {refusal.problem}. {refusal.remedy}"
        else:
            return _ADVICE.sub(f"with --number {number}", remedy)
    return remedy_if_none


def _first_that_fits(
    design: Design, program: Program, options: Options, healthy: Peaks, faulty: Peaks
) -> tuple[Build, Build]:
    refusals: list[Infeasible] = []
    formats = _formats(tested(design), program, options.number)
    if reports_by_exception(design.case) and not (formats := [(a, b) for a, b in formats if a == b]):
        problem = "a node that reports only alarms runs the remote part too, which needs floating point"
        raise Infeasible(problem, remedy="Export without --number.")
    for here, there in formats:
        try:
            node, remote = _ranged(design, program, here, there, options, healthy, faulty)
        except Infeasible as refusal:
            refusals.append(refusal)
        else:
            shortfall = refusals[0].problem if refusals else None
            return replace(node, shortfall=shortfall), replace(remote, shortfall=shortfall)
    raise refusals[-1]


def _formats(design: Design, program: Program, number: Number | None) -> list[tuple[Arithmetic, Arithmetic]]:
    """The node's and the remote side's, in the order in which to try them. The node is the last to widen."""
    if number is None:
        narrow, wide = (replace(arithmetic, most_room=_TOLERATED) for arithmetic in (FLOAT32, FLOAT64))
        return [(narrow, narrow), (narrow, wide), (FLOAT64, FLOAT64)]
    if number != "fixed":
        return [(FLOAT32, FLOAT32) if number == "float32" else (FLOAT64, FLOAT64)]
    fixed = () if design.case.tables.plant.period else program.fixed_point(design)
    if not fixed:
        problem = f"this {design.settings.method} design needs floating point"
        raise Infeasible(problem, remedy="Export without --number.")
    return [(FIXED_POINT, there) for there in ((FIXED_POINT,) if "remote" in fixed else (FLOAT32, FLOAT64))]


def _ranged(
    design: Design,
    program: Program,
    here: Arithmetic,
    there: Arithmetic,
    options: Options,
    healthy: Peaks,
    faulty: Peaks,
) -> tuple[Build, Build]:
    """Fixed point saturates, so its ranges must hold the faults. Floating point only errs more beyond its
    ranges, so where precision is short they hold the healthy signals, which are the ones that must not alarm.
    """
    if here.fixed:
        return _rounded(design, program, here, there, _ranges(design, options, faulty, _FIXED_HEADROOM))
    near, far = (replace(arithmetic, most_room=_UNNOTICED) for arithmetic in (here, there))
    try:
        return _rounded(design, program, near, far, _ranges(design, options, faulty, _AMPLE_HEADROOM))
    except Infeasible as refusal:
        share = refusal.share if isinstance(refusal, Crowded) else np.inf
    # Rounding errors grow in proportion to the ranges.
    allowed = _AMPLE_HEADROOM * _UNNOTICED / share
    y, u = (
        np.maximum(allowed * wide, _LEAST_HEADROOM * needed)
        for wide, needed in ((faulty.y, healthy.y), (faulty.u, healthy.u))
    )
    return _rounded(design, program, here, there, _ranges(design, options, Peaks(y, u), 1.0))


def _rounded(
    design: Design, program: Program, here: Arithmetic, there: Arithmetic, ranges: Peaks
) -> tuple[Build, Build]:
    model, reports, design = design.model, reports_by_exception(design.case), tested(design)
    y, u = here.reading(ranges.y, model.y0), here.reading(ranges.u, model.u0)
    # A period, its product with the turns, and their sum with the reading are each rounded once more.
    y = replace(y, error=y.error * np.where(periods_of(design.case.tables.plant), 4, 1))
    trigger = rounded_trigger(design.case.tables.trigger, here, y)
    node = _end(design, here, y, u, program.node(design, here, y, u))

    sent = replace(y, unit=there.units(y.peak))
    held = Held(y.peak, sent.unit, y.error + (trigger.hold_error if trigger else 0), sent)
    known = there.reading(ranges.u, model.u0)
    if design.case.tables.trigger.send_inputs:
        known = replace(u, unit=there.units(u.peak))
    remote = _end(design, there, held, known, program.remote(design, there, held, known))

    if reports:
        relay = Build("remote", None, replace(remote, part=None), node, None, reports=True)
        return Build("node", node, remote, node, None, reports=True), relay
    local = remote if program.local and here == there else None
    return Build("node", node, local, node, trigger), Build("remote", None, remote, node, trigger)


def _end(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal, part: Part | None) -> End:
    fields = []
    for name, offset, signal in (("y", design.model.y0, y), ("u", design.model.u0, u)):
        point = arithmetic.stored(reals(f"{name}0", offset, f"the operating point of {name}"))
        fields += [
            replace(point, values=as_readings(offset, signal, arithmetic)),
            arithmetic.constant(f"{name}_range", signal.peak, signal.unit, f"largest |{name} - {name}0|"),
        ]
    if design.case.tables.plant.period:
        fields.append(
            arithmetic.constant("period", periods_of(design.case.tables.plant), 1.0, "0 if y does not wrap")
        )
    if part:
        part = replace(part, fields=tuple(map(arithmetic.stored, part.fields)))
    return End(arithmetic, y, u, tuple(fields), part)


def _ranges(design: Design, options: Options, peaks: Peaks, headroom: float) -> Peaks:
    outputs, inputs = design.model.outputs, design.model.inputs
    renamed = {
        name.actuator: name for name in references(design.case).values() if name.actuator not in outputs
    }
    ranges = {renamed.get(name, name): peak for name, peak in options.ranges.items()}
    for name in ranges.keys() - {*outputs, *inputs}:
        remedy = suggestion(name, (*outputs, *inputs))
        raise InputError(f"there is no input or output {name!r}", key="--range", remedy=remedy)
    y, u = (
        np.array([ranges.get(name, headroom * peak) for name, peak in zip(names, seen, strict=True)])
        for names, seen in ((outputs, peaks.y), (inputs, peaks.u))
    )
    periods = periods_of(design.case.tables.plant)
    return Peaks(np.where(periods, (MOST_TURNS + 1) * periods, y), u[design.model.sources])


def as_readings(values: Floats, signal: Signal, arithmetic: Arithmetic) -> np.ndarray:
    """As the application passes them: `synth_reading`s."""
    if arithmetic.fixed:
        return np.round(values / signal.unit).astype(np.int32)
    return values.astype(arithmetic.real)


def lay_out(design: Design, build: Build, run: Stimulus) -> Layout:
    counts = _counts(design, build)
    identifier = Field("design_id", np.asarray(design_id(design), dtype=np.uint32), "in every packet")
    fields = [identifier, *counts, *build.own.fields]
    if build.node and build.trigger:
        fields += build.trigger.fields
    macros = _common_macros(design, build)
    macros |= {"SCHEDULED": build.scheduled(run).shape[1], "COUNT": f"{counts[0].values.dtype}_t"}
    if design.model.delay and (build.parts or (build.remote and not build.reports)):
        fields += dead_time_fields(design)
        macros["DEAD_TIME"] = sum(design.model.delay)
    for end, part in build.parts.items():
        fields += part.fields
        macros |= {f"{end}_METHOD": f'"{part.header.name}"', **part.sizes}
    return replace(Layout.of(design.settings.method, macros, fields), link=_link_macros(design, build))


def carried_inputs(design: Design, build: Build) -> int:
    """How many inputs a packet has room for. Without `send_inputs` only a remote test needs them."""
    node_tests = build.sender.part and build.sender.part.test
    inputs, sends_inputs = len(design.model.inputs), design.case.tables.trigger.send_inputs
    if sends_inputs and inputs > MOST_INPUTS:
        problem = f"a packet has room for {MOST_INPUTS} inputs"
        raise Infeasible(problem, key="trigger.send_inputs", remedy="Remove the key.")
    wanted = sends_inputs or (not node_tests and inputs <= MOST_INPUTS)
    return inputs if packet_version(design.case) == 2 and wanted else 0


def _link_macros(design: Design, build: Build) -> dict[str, int | str]:
    return {
        "PACKET_VERSION": packet_version(design.case),
        "PACKET_INPUTS": carried_inputs(design, build),
        "LATENCY": 0 if build.node else design.case.tables.channel.latency,
        "CATCH_UP": f"{catch_up(design.case)}UL",
        "RECOVERY": recovery(design.case),
        "BLUNTED_BY_LOSS": int(is_blunted_by_loss(design)),
        "SILENCE_HOLDS": int(silence_holds(design.case, blunted=is_blunted_by_loss(design))),
    }


def _counts(design: Design, build: Build) -> list[Field]:
    """Numbers of samples: in 16 bits if all fit, which spares an 8-bit processor much code."""
    counts = [_count("heartbeat", heartbeat(design.case.tables.trigger), 1, "most samples between packets")]
    if build.remote:
        settings, settle = design.settings, design.method.detector(design, 1).settle
        if build.reports and not build.node:  # The node has applied all three.
            settings, settle = settings.model_copy(update={"persistence": 1, "release": 1}), None
        counts += [
            _count(
                "settle", -1 if settle is None else settle, -1, "samples to forget a loss; -1 if harmless"
            ),
            _count("persistence", settings.persistence, 1, "samples over the threshold that raise the alarm"),
            _count("release", settings.release, 1, "samples under it that clear the alarm"),
        ]
    if all(count.values <= np.iinfo(np.int16).max for count in counts):
        return [replace(count, values=count.values.astype(np.int16)) for count in counts]
    return counts


def _count(name: str, value: int, least: int, about: str) -> Field:
    return integers(name, value, about).within(Limit(least))


def _common_macros(design: Design, build: Build) -> dict[str, int | str]:
    model, own, test = design.model, build.own, build.test
    trigger = tested(design).case.tables.trigger
    switches = {
        "IS_REMOTE": build.side == "remote",
        "HAS_NODE": build.node,
        "HAS_REMOTE": build.offers_remote,
        "FIXED": own.arithmetic.fixed,
        "NODE_IS_FIXED": build.sender.arithmetic.fixed,
        **{f"{end}_TESTS": end in build.parts and build.parts[end].test for end in ("NODE", "REMOTE")},
        "ESTIMATES": build.estimates,
        **{
            f"TRIGGER_{name.upper().replace('-', '_')}": name == trigger.kind
            for name in ("periodic", "relative", "send-on-delta", "innovation")
        },
    }
    macros: dict[str, int | str] = {name: int(bool(value)) for name, value in switches.items()}
    macros |= {name.upper(): len(getattr(model, name)) for name in ("states", "inputs", "outputs", "faults")}
    # Defined only where they hold, so that builds in the other formats keep their layout identifiers.
    macros |= {key: 1 for key, end in (("FLOAT64", own), ("NODE_IS_FLOAT64", build.sender)) if end.is_float64}
    if design.case.tables.plant.period:
        macros["TURNS"] = '"turns.h"'
    if build.reports:
        macros["TRIGGER_ALARM"] = 1
        macros |= {"NODE_TESTS": 1, "DETECTOR": '"remote.h"'} if build.node else {}
    if trigger.send_inputs and model.inputs:
        macros["SEND_INPUTS"] = 1
    macros["RESIDUALS"] = len(test.residual) if test and test.residual else 0
    if own.arithmetic.fixed:  # The application is compiled with these units, so no block may change them.
        for name, signal in (("Y", own.y), ("U", own.u)):
            macros[f"{name}_EXPONENTS"] = " ".join(initialiser(np.log2(signal.unit).astype(int)).split())
    return macros
