"""Test vectors: what the Python reference does with a short run. The C side is runtime/check.c."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synth.arrays import Flags, Floats, Integers
from synth.case.periods import wrapped
from synth.designs import Design
from synth.export.arithmetic import LARGEST
from synth.export.builds import Build, as_readings, carried_inputs
from synth.export.program import Test
from synth.export.stimulus import Stimulus
from synth.export.text import literal
from synth.monitor import Monitor, Trace, is_blunted_by_loss
from synth.network.alarm import recovery
from synth.network.blocks import Hold, Lag
from synth.network.messages import Known
from synth.network.packets import (
    Packet,
    Receiver,
    design_id,
    encode,
    fading_mean,
    packet_size,
    packet_version,
    transmit,
)
from synth.network.turns import Turns

_REPEATED, _MISSING = slice(31, 34), 12
"""Where y stands still, so that some steps are silent; and how long before the end a reading is missing."""
_LOST = (20, 21, 70)
"""A lossy pass loses the first packet at or after each of these steps."""
_ANY_FAULT = -2
_ESTIMATE_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Vectors:
    rows: list[list[str]]
    tables: dict[str, NDArray[Any]]
    """Further constants, by their declarations."""
    undefined: Any
    """Stands for a value that the reference leaves undefined."""
    alarms: int
    silent: int
    near: int
    isolates: bool


@dataclass(frozen=True)
class _Pass:
    """One run of the reference from step 0."""

    trace: Trace
    packets: list[Packet]
    lossy: bool


def clearest(design: Design, builds: tuple[Build, Build], runs: Iterable[Stimulus]) -> Stimulus:
    """The first run with no sample near the threshold, or the one with the fewest.

    An alarm can force a packet or freeze a filter, and so change every later step.
    """
    node, remote = builds
    tried = []
    for run in (_prepared(design, node, run) for run in runs):
        trace = run.played(design)
        tried.append((int(_near(trace, node.test or remote.test).sum()), run))
        if not tried[-1][0]:
            break
    return min(tried, key=lambda attempt: attempt[0])[1]


def _prepared(design: Design, build: Build, run: Stimulus) -> Stimulus:
    """The run within the ranges, with silence and a missing reading, and no sample on the trigger's edge.

    One decision to send that rounding turned would change every later step.
    """
    model, node = design.model, build.sender
    counted = Turns(design.case, 1).count(run.y[None] - model.y0)[0][0]
    y: Floats = np.clip(counted, -node.y.peak, node.y.peak)
    u: Floats = np.clip(run.u - model.u0, -node.u.peak, node.u.peak)
    if node.arithmetic.fixed:
        y, u = np.round(y / node.y.unit) * node.y.unit, np.round(u / node.u.unit) * node.u.unit
    if trigger := build.trigger:
        y[_REPEATED] = y[: _REPEATED.start][-1]
    y[-min(_MISSING, len(y) // 4), -1] = np.nan
    if node.part and node.part.off_the_edge:
        y = node.part.off_the_edge(y, u)
    if trigger:
        given = np.zeros(len(node.y)) if node.arithmetic.fixed else node.y.error
        sender, last = design.method.detector(design, 1).node, np.full(y.shape[1], np.nan)
        for k in range(len(y)):
            if trigger.is_doubtful(last, y[k], given):
                y[k] = last
            known = Known(k, u[k : k + 1], {name: values[k : k + 1] for name, values in run.signals.items()})
            if sender.advance(y[None, k : k + 1], known).sent[0, 0]:
                last = y[k]
    return Stimulus(wrapped(design.case.tables.plant, y + model.y0), u + model.u0, run.signals)


def make_vectors(design: Design, build: Build, run: Stimulus) -> Vectors:
    passes = _passes(design, build, run)
    own, test = build.own, build.test
    tables: dict[str, NDArray[Any]] = {}
    if build.node:
        tables["uint8_t first_packet"] = _start_of_first_packet(design, passes[0].packets[0])
    if test and test.residual:
        residual, arithmetic = test.residual, own.arithmetic
        written = residual.unit if arithmetic.fixed else 2 * arithmetic.epsilon * residual.peak
        tables["synth_real residual_tolerance"] = _as_reals(residual.error + written, residual.unit, build)
    if build.estimates:
        estimates = passes[0].trace.fault_estimate
        assert estimates is not None
        largest = np.nan_to_num(np.abs(estimates)).max(initial=0)
        tolerance = np.full(estimates.shape[1], _ESTIMATE_TOLERANCE * largest)
        tables["synth_real estimate_tolerance"] = _as_reals(tolerance, 1.0, build)
    rows = [row for played in passes for row in _rows(design, build, run, played)]
    counts = [(p.trace.alarm.sum(), (~p.trace.sent).sum(), _near(p.trace, test).sum()) for p in passes]
    alarms, silent, near = np.sum(counts, axis=0).tolist()
    return Vectors(rows, tables, _undefined(build), alarms, silent, near, passes[0].trace.isolates)


def _passes(design: Design, build: Build, run: Stimulus) -> list[_Pass]:
    """A clean link, and for the remote side a lossy one as well."""
    model, whole = design.model, run.played(design)
    packets = _packets(design, build, run, whole)
    if build.node:  # What the remote side suspends is nothing to a node that only sends.
        suspended = whole.suspended & bool(build.remote)
        suspended[: build.test.unchecked if build.test else 0] = True
        return [_Pass(replace(whole, suspended=suspended), packets, lossy=False)]
    lost = {next((packet.step for packet in packets if packet.step >= step), None) for step in _LOST}
    arrived = [packet for packet in packets if packet.step not in lost]
    inputs = len(model.inputs) * design.case.tables.trigger.send_inputs
    received = Receiver(len(model.outputs), inputs, compact=build.reports).receive(arrived, len(run.y))
    lossy = Monitor(design, lossy=True).receive(received, run.u, run.signals).of_run(0)
    return [_Pass(whole, packets, lossy=False), _Pass(lossy, arrived, lossy=True)]


def _packets(design: Design, build: Build, run: Stimulus, whole: Trace) -> list[Packet]:
    """As the C node sends them."""
    model, sender, version = design.model, build.sender, packet_version(design.case)
    identifier, y, u = design_id(design), run.y - model.y0, run.u - model.u0
    if build.reports:
        sent = transmit(identifier, y, whole.sent, whole.alarm)
        packets = [replace(p, y=(), version=version) for p in sent]
        return [
            replace(p, suspended=bool(whole.suspended[p.step]), isolated=int(whole.isolated[p.step]))
            for p in packets
        ]
    (y,), uplink = Monitor(design).send(y[None], Known(0, u, run.signals))
    on_node = uplink.evidence
    if not design.case.tables.trigger.send_inputs:
        knows = np.logical_or.accumulate(run.u.any(axis=1))
        u = np.where(knows[:, None], fading_mean(u), np.nan)
    if sender.arithmetic.fixed:
        u = np.round(u / sender.u.unit) * sender.u.unit + 0.0  # It has no negative zero.
    u, fixed = u[:, : carried_inputs(design, build)], sender.arithmetic.fixed
    return [
        replace(p, fixed_point=fixed, float64=sender.is_float64, version=version, u=tuple(u[p.step]))
        for p in transmit(identifier, y, whole.sent, on_node.exceeded[0] if on_node else None)
    ]


def _start_of_first_packet(design: Design, packet: Packet) -> NDArray[np.uint8]:
    """All of it, unless subtracting y0 or u0 may round differently from machine to machine."""
    content = np.frombuffer(encode(packet), dtype=np.uint8)
    if packet.step:  # Nothing has been written at step 0.
        return np.zeros_like(content)
    offset = design.model.y0.any() or (packet.u and design.model.u0.any())
    return content[: packet_size(0) - 2] if offset and not packet.fixed_point else content


def _rows(design: Design, build: Build, run: Stimulus, played: _Pass) -> list[list[str]]:
    trace, own, test, model = played.trace, build.own, build.test, design.model
    near, real = _near(trace, test), own.arithmetic.real
    lag = 0 if build.node else design.case.tables.channel.latency
    columns = [_flags(design, played, near, lag)]
    if build.node:
        y = as_readings(np.nan_to_num(run.y - model.y0), own.y, own.arithmetic)
        y = y + as_readings(model.y0, own.y, own.arithmetic) if own.arithmetic.fixed else np.nan_to_num(run.y)
        missing = np.where(np.isnan(run.y).any(axis=1), np.isnan(run.y).argmax(axis=1), -1)
        columns += [_cells(y if own.arithmetic.fixed else y.astype(real)), _cells(missing)]
    else:
        by_step = {packet.step: ",".join(map(str, encode(packet))) for packet in played.packets}
        columns.append([f"{{{by_step.get(k, 0)}}}" for k in range(len(run.y))])
    u, scheduled = _cells(as_readings(run.u, own.u, own.arithmetic)), build.scheduled(run).astype(real)
    if scheduled.size:
        u = [f"{inputs}, {values}" for inputs, values in zip(u, _cells(scheduled), strict=True)]
    columns.append([f"{{{inputs}}}" for inputs in u])
    if test and test.residual:
        columns.append(_cells(_as_reals(_later(trace.residual, lag, np.nan), test.residual.unit, build)))
    if test and not own.arithmetic.fixed:
        values = _later(np.array([trace.statistic, trace.threshold, _margin(trace, test)]).T, lag, np.nan).T
        defined = (np.abs(values) < _undefined(build)).all(axis=0)
        columns += map(_cells, np.where(defined, values, -1).astype(real))
    if build.estimates:
        assert trace.fault_estimate is not None
        columns.append(_cells(_as_reals(_later(trace.fault_estimate, lag, np.nan), 1.0, build)))
    columns.append(_cells(_later(_sure_isolation(trace, test), lag, -1)))
    rows = [list(row) for row in zip(*columns, strict=True)]
    # An alarm that rounding turned would move every later heartbeat.
    return rows[: max(int(near.argmax()), 1)] if build.reports and near.any() else rows


def _later(values: NDArray[Any], lag: int, first: float) -> NDArray[Any]:
    """The remote side judges each sample `channel.latency` calls after it was taken."""
    return np.asarray(Lag(lag, first).advance(values[None])[0])


def _flags(design: Design, played: _Pass, near: Flags, lag: int) -> list[str]:
    trace, first = played.trace, np.arange(len(near)) == 0
    verdict = {
        "EXCEEDED": trace.statistic > trace.threshold,
        "ALARM": trace.alarm,
        "SUSPENDED": trace.suspended,
        "NEAR": near,
        "UNSETTLED": _unsettled(design, played, near),
    }
    flags = {"START_LOSSY" if played.lossy else "START_RELIABLE": first, "SENT": trace.sent}
    flags |= {name: _later(values, lag, name == "SUSPENDED") for name, values in verdict.items()}
    return [" | ".join(name for name in flags if flags[name][k]) or "0" for k in range(len(near))]


def _margin(trace: Trace, test: Test) -> Floats:
    with np.errstate(all="ignore"):
        return np.broadcast_to(test.margin(trace), trace.statistic.shape)


def _near(trace: Trace, test: Test | None) -> Flags:
    if test is None:
        return np.zeros_like(trace.alarm)
    with np.errstate(invalid="ignore"):
        distance = np.abs(trace.statistic - trace.threshold)
    return np.asarray(np.isfinite(distance) & (distance <= _margin(trace, test)))


def _unsettled(design: Design, played: _Pass, near: Flags) -> Flags:
    """The steps whose alarm may depend on a near one, until guard and persistence forget it."""
    trace, settings = played.trace, design.settings
    exceeded = trace.statistic > trace.threshold
    wary = recovery(design.case) if played.lossy and is_blunted_by_loss(design) else 0
    needed = max(settings.persistence, settings.release, wary)
    unsettled, doubt, held, agreeing = np.zeros_like(near), False, False, 0
    for k in range(len(near)):
        if trace.suspended[k]:
            unsettled[k] = doubt
            continue
        touched = near[k] or held
        held = played.lossy and (near[k] or (held and not trace.sent[k]))
        agreeing = 0 if touched else agreeing + 1 if exceeded[k] == exceeded[k - 1] else 1
        unsettled[k] = doubt = touched or (doubt and agreeing < needed)
    return unsettled


def _sure_isolation(trace: Trace, test: Test | None) -> Integers:
    """Where the verdict changes, two faults may be tied to within rounding."""
    isolated = trace.isolated
    steady = (isolated == np.roll(isolated, 1)) & (isolated == np.roll(isolated, -1))
    if test and test.unsure_isolation:
        steady &= ~test.unsure_isolation(trace)
    # A suspended sample keeps the name, and so the doubt, of the last one that was not.
    steady &= Hold(True).advance(steady[None], ~trace.suspended[None])[0]
    return np.where(steady, isolated, _ANY_FAULT)


def _as_reals(values: Floats, unit: Floats | float, build: Build) -> NDArray[Any]:
    if build.own.arithmetic.fixed:
        values = np.clip(np.round(values / unit), -LARGEST, LARGEST)
    undefined = _undefined(build)
    defined = np.isfinite(values) if build.own.arithmetic.fixed else np.abs(values) < undefined
    return np.where(defined, values, undefined).astype(undefined.dtype)


def _undefined(build: Build) -> Any:
    arithmetic = build.own.arithmetic
    return np.int16(-LARGEST - 1) if arithmetic.fixed else np.finfo(np.dtype(arithmetic.real).name).max


def _cells(values: NDArray[Any]) -> list[str]:
    """One C initialiser for each step."""
    if values.ndim == 1:
        return [literal(value) for value in values]
    return [f"{{{', '.join(map(literal, row)) or 0}}}" for row in values]
