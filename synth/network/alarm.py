"""From a test's exceedances to the alarm: the Python twin of `judge` in export/runtime/remote.c.

A sample for which no promise holds is suspended, and leaves the alarm as it was. On a link that can
lose packets, silence is only known to have been silence once the next packet shows no gap in the
sequence, so an alarm that begins on a silent sample waits for that packet.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synth.arrays import Flags, Integers
from synth.case import Case
from synth.jit import kernel
from synth.network.messages import Received
from synth.network.packets import packet_version
from synth.network.triggers import NO_HEARTBEAT, heartbeat
from synth.numerics.modes import spectral_radius

Reasons = NDArray[np.int8]


class Reason(IntEnum):
    """Why a sample is suspended. `synth_reason` in export/runtime/timeline.h has the same numbers."""

    WATCHING = 0
    STARTING = 1
    NO_MEASUREMENT = 2
    OVERDUE = 3
    LOST = 4
    LATE = 5
    CLOCK = 6
    NO_INPUT = 7
    OTHER_INPUTS = 8
    NODE_SUSPENDED = 9


_WATCHING, _STARTING, _NO_MEASUREMENT, _OVERDUE, _LOST, _LATE, _CLOCK, _, _, _NODE = map(int, Reason)

QUIET = 64
"""Samples in a row under the threshold that show a test to have caught up."""
DISPUTES = 8
"""Packets in a row whose flag must be at odds with the remote side's own view."""
_FADED = 1e-6
_RECOVERY, _LONGEST_UNLEARNING, _LONGEST_RECOVERY = 32, 256, 30_000
_CREDIT = 4
"""Samples for which a restart keeps an alarm, for each that it had lasted."""
_BRIEF = 8
"""A statistical alarm that lasted fewer samples may have come by chance."""
_SILENCE = 32
"""Silent samples after which an alarm no longer waits for a packet to end it."""


def catch_up(case: Case) -> int:
    """The most samples for which a design that trusts x0 is suspended when it is started elsewhere."""
    settings = case.tables.detector
    if settings is None or settings.starts_anywhere:
        return 0
    radius = spectral_radius(case.model.A)
    fading = math.log(_FADED) / math.log(max(radius, _FADED)) if radius < 1 else math.inf
    return math.ceil(min(max(fading + _window(case), QUIET), NO_HEARTBEAT))


def recovery(case: Case) -> int:
    """Samples for which a restart, or a loss, may leave the test less sensitive."""
    settings = case.tables.detector
    # A node that reports only alarms counts its persistence anew after a restart.
    recount = settings.persistence - 1 if settings and case.tables.trigger.kind == "alarm" else 0
    return min(_RECOVERY + _window(case) + _unlearning(case) + recount, _LONGEST_RECOVERY)


def silence_holds(case: Case, *, blunted: bool) -> bool:
    """Whether, on a lossy link, an alarm also waits for a packet before it ends.

    A guaranteed test is weaker on a silent sample, which may be a lost one. With noise, waiting would prolong
    false alarms. Designs that send version 1 keep the alarms that their firmware in the field gives.
    """
    return blunted and not case.model.noisy and packet_version(case) != 1


def _unlearning(case: Case) -> int:
    """A restarted filter for noise alone takes a fault for a state, until the plant's modes fade to 1%."""
    if not case.model.noisy or len(case.model.bound):
        return 0
    radius = max(spectral_radius(case.model.A), _FADED)
    return math.ceil(min(math.log(0.01) / math.log(radius) if radius < 1 else math.inf, _LONGEST_UNLEARNING))


def _window(case: Case) -> int:
    return getattr(case.tables.detector, "window", None) or 0


class Verdicts(NamedTuple):
    alarm: Flags
    reason: Reasons
    isolated: Integers
    """Without runs where the method names no fault."""


class _Rules(NamedTuple):
    lossy: bool
    heartbeat: int
    settle: int
    """-1 if loss cannot mislead the test."""
    persistence: int
    release: int
    recovery: int
    blunted: bool
    """Whether a loss widens the threshold, as it does a guaranteed one."""
    silence_holds: bool


class _State(NamedTuple):
    """Each has one entry for each run."""

    age: Integers
    wait: Integers
    streak: Integers
    quiet: Integers
    catching_up: Integers
    named: Integers
    disputes: Integers
    wary: Integers
    lasted: Integers
    alarm: Flags
    pending: Flags
    raised: Flags
    has_tested: Flags
    unproven: Flags


class AlarmLogic:
    def __init__(
        self, case: Case, settle: int | None, runs: int, *, lossy: bool, blunted: bool = False
    ) -> None:
        trigger, settings = case.tables.trigger, case.tables.detector
        # A node that reports only alarms has applied the persistence itself.
        counts = (settings.persistence, settings.release) if settings and trigger.kind != "alarm" else (1, 1)
        self._case = case
        link = (lossy, heartbeat(trigger), -1 if settle is None else settle)
        self._rules = _Rules(*link, *counts, recovery(case), blunted, silence_holds(case, blunted=blunted))
        self._state = _State(*np.zeros((9, runs), dtype=np.int64), *np.zeros((5, runs), dtype=bool))
        self._state.named[:] = -1
        self.await_packet()

    def await_packet(self) -> None:
        """The remote side has heard nothing since it started."""
        self._state.age[:] = self._rules.heartbeat

    def restart(self, *, unproven: bool = False) -> None:
        """The method starts afresh. If `unproven`, its inputs may be another sample's."""
        state = self._state
        state.quiet[:] = state.disputes[:] = state.pending[:] = state.has_tested[:] = False
        # An alarm that may have come by chance is kept only in proportion to how long it has lasted.
        earned = state.alarm * self._rules.recovery if self._rules.blunted else _CREDIT * state.lasted
        state.wary[:] = np.minimum(earned, self._rules.recovery)
        state.catching_up[:], state.unproven[:] = catch_up(self._case), state.unproven | unproven

    def advance(
        self, exceeded: Flags, halted: Reasons, isolated: Integers | None, received: Received
    ) -> Verdicts:
        """`halted` says where, and why, the test makes no promise whatever the link's state."""
        named = np.empty((0, 0), dtype=np.int64) if isolated is None else np.array(isolated, dtype=np.int64)
        verdicts = Verdicts(np.empty_like(halted, dtype=bool), np.empty_like(halted), named)
        _judge(self._rules, self._state, exceeded, halted, received.fresh, received.gap, verdicts)
        return verdicts

    def dispute(self, differs: Flags, judged: Flags) -> Flags:
        """Where the node's flag has long been contradicted, given the packets at which it `differs`."""
        contradicted = np.empty_like(judged)
        _dispute(differs, judged, self._state.disputes, contradicted)
        return contradicted


@kernel
def _dispute(differs: Flags, judged: Flags, disputes: Integers, contradicted: Flags) -> None:
    for run in range(judged.shape[0]):
        for k in range(judged.shape[1]):
            if judged[run, k]:
                disputes[run] = disputes[run] + 1 if differs[run, k] else 0
            contradicted[run, k] = disputes[run] >= DISPUTES


@kernel
def _judge(
    rules: _Rules, s: _State, exceeded: Flags, halted: Reasons, fresh: Flags, gap: Flags, out: Verdicts
) -> None:
    runs, steps = halted.shape
    for run in range(runs):
        for k in range(steps):
            over, reason = exceeded[run, k], int(halted[run, k])
            if reason == _WATCHING:
                s.has_tested[run] = True
            elif reason == _NO_MEASUREMENT and not s.has_tested[run]:
                reason = _STARTING
            if rules.blunted and gap[run, k] and s.alarm[run]:
                s.wary[run] = rules.recovery
            if rules.lossy:
                link = _watch_link(rules, s, run, fresh[run, k], gap[run, k])
                if link != _WATCHING and not _LATE <= reason < _NODE:
                    reason = link
            if reason == _WATCHING and (s.catching_up[run] or s.unproven[run]):
                reason = _come_to_rest(s, run, over)
            if reason != _WATCHING:
                s.pending[run] = False
                if reason == _NO_MEASUREMENT:
                    _end_chance_alarm(rules, s, run)
            else:
                if rules.lossy and rules.settle >= 0:
                    over = _confirm(rules, s, run, over, fresh[run, k], gap[run, k])
                _persist(rules, s, run, over)
            out.alarm[run, k], out.reason[run, k] = s.alarm[run], reason
            if len(out.isolated):
                named = out.isolated[run, k] if reason == _WATCHING else s.named[run]
                out.isolated[run, k] = s.named[run] = named if s.alarm[run] else -1


@kernel
def _watch_link(rules: _Rules, s: _State, run: int, fresh: bool, gap: bool) -> int:
    s.age[run] = 0 if fresh else s.age[run] + 1
    if gap:
        s.wait[run] = max(rules.settle, 0)
    recovering = s.wait[run] > 0
    s.wait[run] = max(s.wait[run] - 1, 0)
    return _OVERDUE if s.age[run] >= rules.heartbeat else _LOST if recovering else _WATCHING


@kernel
def _end_chance_alarm(rules: _Rules, s: _State, run: int) -> None:
    """Without a heartbeat, a node whose all-clear was lost may never send again."""
    if rules.blunted or not rules.lossy or rules.heartbeat != NO_HEARTBEAT:
        return
    if s.age[run] == _SILENCE and s.lasted[run] < _BRIEF:
        s.alarm[run] = s.raised[run] = False
        s.streak[run] = s.wary[run] = s.lasted[run] = 0


@kernel
def _come_to_rest(s: _State, run: int, exceeded: bool) -> int:
    s.quiet[run] = 0 if exceeded else s.quiet[run] + 1
    if s.quiet[run] >= QUIET:
        s.catching_up[run], s.unproven[run] = 0, False
    if s.catching_up[run]:
        s.catching_up[run] -= 1
        return _STARTING
    return _CLOCK if s.unproven[run] else _WATCHING


@kernel
def _confirm(rules: _Rules, s: _State, run: int, exceeded: bool, fresh: bool, gap: bool) -> bool:
    if fresh:
        s.raised[run] = exceeded or (s.pending[run] and not gap)
        s.pending[run] = False
    else:
        s.raised[run] = s.raised[run] and (exceeded or (rules.silence_holds and s.age[run] < _SILENCE))
        s.pending[run] = (s.pending[run] or exceeded) and not s.raised[run]
    return bool(s.raised[run])


@kernel
def _persist(rules: _Rules, s: _State, run: int, exceeded: bool) -> None:
    """Change the alarm once enough consecutive samples contradict it; more, if the test is blunted."""
    release = max(rules.release, rules.recovery) if s.wary[run] else rules.release
    s.wary[run] = max(s.wary[run] - 1, 0)
    s.streak[run] = s.streak[run] + 1 if exceeded != s.alarm[run] else 0
    if s.streak[run] >= (release if s.alarm[run] else rules.persistence):
        s.alarm[run], s.streak[run], s.wary[run] = exceeded, 0, 0
    s.lasted[run] = min(s.lasted[run] + exceeded, rules.recovery) if s.alarm[run] else 0
