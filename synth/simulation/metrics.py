"""Scoring runs against what really happened, in sums whose size does not grow with the runs."""

from dataclasses import dataclass, field

import numpy as np

from synth.arrays import Flags, Floats, Integers
from synth.jit import kernel, unaliased_kernel
from synth.numerics.intervals import Ratio
from synth.simulation.credit import Credit
from synth.simulation.runs import Runs

SETTLING_STEPS = 10


@dataclass(frozen=True)
class Tally:
    ratios: dict[str, Ratio] = field(default_factory=dict)
    healthy_peak: float = 0.0
    """The largest statistic of a healthy run, as a share of its threshold."""
    verdicts: tuple[int, ...] = ()
    """Faulty runs by the fault they named most; then those that named none, and those that missed it."""
    false_onsets: int = 0
    """How often an alarm began in a healthy run."""

    def __add__(self, other: "Tally") -> "Tally":
        if not self.ratios:
            return other
        return Tally(
            {name: ratio + other.ratios[name] for name, ratio in self.ratios.items()},
            max(self.healthy_peak, other.healthy_peak),
            tuple(mine + theirs for mine, theirs in zip(self.verdicts, other.verdicts, strict=True)),
            self.false_onsets + other.false_onsets,
        )


class Scorer:
    """Follows a batch of healthy runs, and their faulty twins, block by block."""

    def __init__(self, runs: int, faults: int) -> None:
        self._steps = self._since_onset = 0
        self._peak = 0.0
        self._was_active = np.zeros((1, 1), dtype=bool)
        self._active, self._episodes_ended, self._scored = np.zeros((3, runs), dtype=np.int64)
        self._isolates = self._nameless = False
        self._false, self._watched, self._sent, self._faulty_sent = np.zeros((4, runs), dtype=np.int64)
        self._missed, self._lingering, self._held = np.zeros((3, runs), dtype=np.int64)
        self._credit, self._first_isolation = Credit(runs), np.full(runs, -1, dtype=np.int64)
        self._false_onsets, self._alarmed = 0, np.zeros(runs, dtype=bool)
        self._by_chance, self._clearing, self._wrong = np.zeros((3, runs), dtype=bool)
        self._named = np.zeros((runs, faults), dtype=np.int64)
        self._occurred = np.zeros(faults, dtype=bool)
        self._squared_error = np.zeros(runs)

    def add(self, healthy: Runs, faulty: Runs | None = None) -> None:
        trace = healthy.trace
        counts = (self._false, self._held, self._watched, self._sent)
        peak = _score_healthy(
            trace.alarm, trace.suspended, trace.sent, trace.statistic, trace.threshold, *counts
        )
        self._peak = max(self._peak, peak)
        self._false_onsets += int(np.count_nonzero(trace.alarm[:, 0] > self._alarmed))
        self._false_onsets += int(np.count_nonzero(trace.alarm[:, 1:] > trace.alarm[:, :-1]))
        self._alarmed = trace.alarm[:, -1]
        self._steps += trace.alarm.shape[1]
        if faulty is not None:
            self._add_faulty(healthy, faulty)

    def _add_faulty(self, healthy: Runs, faulty: Runs) -> None:
        """A random fault's onset is the first step at which it can act; it is active only when it does."""
        trace, written = faulty.trace, faulty.script
        self._faulty_sent += np.count_nonzero(trace.sent, axis=1)
        if not self._since_onset and not written.faulty.any():
            return
        after = slice(0 if self._since_onset else int(written.faulty.argmax()), None)
        active = np.ascontiguousarray(
            (written.faulty[None] if faulty.present is None else faulty.present)[:, after]
        )
        fault = (written.fault[None] if faulty.fault is None else faulty.fault)[:, after]
        self._by_chance |= healthy.trace.alarm[:, after].any(axis=1)
        ended = ~active & np.hstack([np.resize(self._was_active, (len(active), 1)), active[:, :-1]])
        alarm = np.ascontiguousarray(trace.alarm[:, after])
        self._credit.add(alarm, healthy.trace.alarm[:, after])
        _score_episodes(alarm, active, ended, self._clearing, self._missed, self._lingering)
        if trace.isolates:
            # No name is right or wrong during a fault that has none, such as a stuck sensor.
            nameless, acts = written.nameless[after], fault.any(axis=0) | (written.fault[after] != 0)
            self._nameless |= bool(nameless.any())
            self._add_isolation(np.where(nameless, -1, trace.isolated[:, after]), acts)
        if trace.fault_estimate is not None:
            settled = written.settled
            waited = self._since_onset + np.arange(active.shape[1]) >= SETTLING_STEPS
            scored = active & (waited if settled is None else settled[after])
            error = np.where(scored[..., None], trace.fault_estimate[:, after] - fault, 0.0)
            self._squared_error += np.square(error).sum(axis=(1, 2))
            self._scored += scored.sum(axis=1)
        self._since_onset += active.shape[1]
        self._active += active.sum(axis=1)
        self._episodes_ended += ended.sum(axis=1)
        self._was_active = active[:, -1:]

    def _add_isolation(self, isolated: Integers, acts: Flags) -> None:
        """A fault is rightly named from its first appearance on, since its effect outlasts it."""
        occurred = np.logical_or.accumulate(acts, axis=0) | self._occurred
        self._occurred = occurred[-1]
        self._isolates = bool(self._occurred.any())
        right = np.zeros(isolated.shape, dtype=bool)
        for index in range(acts.shape[1]):
            named = isolated == index
            right |= named & occurred[:, index]
            self._named[:, index] += np.count_nonzero(named, axis=1)
        self._wrong |= ((isolated >= 0) & ~right).any(axis=1)
        new = (self._first_isolation < 0) & right.any(axis=1)
        self._first_isolation[new] = self._since_onset + right.argmax(axis=1)[new]

    def tally(self) -> Tally:
        ratios = {
            "false_alarm_rate": Ratio.of(self._false, self._watched),
            "runs_with_false_alarm": Ratio.of(self._false > 0),
            "send_rate": Ratio.of(self._sent, self._steps),
            "suspended_rate": Ratio.of(self._steps - self._watched, self._steps),
            "held_alarm_rate": Ratio.of(self._held, self._steps),
        }
        if not self._since_onset:
            return Tally(ratios, self._peak, (), self._false_onsets)
        detected = self._credit.found
        ratios |= {
            "detection_rate": Ratio.of(detected),
            "chance_detection_rate": Ratio.of(self._by_chance),
            "detection_delay": Ratio.of(self._credit.delay, detected),
            "missed_alarm_rate": Ratio.of(self._missed, self._active),
            "clearing_delay": Ratio.of(self._lingering, self._episodes_ended),
            "faulty_send_rate": Ratio.of(self._faulty_sent, self._steps),
            "estimate_rmse": Ratio.of(self._squared_error, self._scored),
        }
        if not self._isolates:
            return Tally(ratios, self._peak, (), self._false_onsets)
        faults = len(self._occurred)
        verdict = np.where(self._named.any(axis=1) & detected, self._named.argmax(axis=1), faults + ~detected)
        ratios |= {
            "isolation_rate": Ratio.of(np.append(self._occurred, [False, False])[verdict]),
            "wrong_isolation_rate": Ratio.of(self._wrong),
        }
        if not self._nameless:
            ratios["isolation_delay"] = Ratio.of(self._first_isolation, self._first_isolation >= 0)
        verdicts = tuple(np.bincount(verdict, minlength=faults + 2).tolist())
        return Tally(ratios, self._peak, verdicts, self._false_onsets)


@unaliased_kernel
def _score_healthy(
    alarm: Flags,
    suspended: Flags,
    sent: Flags,
    statistic: Floats,
    threshold: Floats,
    false_alarms: Integers,
    held: Integers,
    watched: Integers,
    packets: Integers,
) -> float:
    runs, steps = alarm.shape
    peak = 0.0
    for run in range(runs):
        for k in range(steps):
            packets[run] += sent[run, k]
            if suspended[run, k]:
                held[run] += alarm[run, k]
            else:
                watched[run] += 1
                false_alarms[run] += alarm[run, k]
                if statistic[run, k] > peak * threshold[run, k] and threshold[run, k] > 0:
                    peak = statistic[run, k] / threshold[run, k]
    return peak


@kernel
def _score_episodes(
    alarm: Flags, active: Flags, ended: Flags, clearing: Flags, missed: Integers, lingering: Integers
) -> None:
    """Count faulty samples with no alarm, and the unbroken alarms that follow each fault's end."""
    runs, steps = alarm.shape
    for run in range(runs):
        row = min(run, len(active) - 1)
        for k in range(steps):
            missed[run] += active[row, k] and not alarm[run, k]
            clearing[run] = (clearing[run] or ended[row, k]) and alarm[run, k] and not active[row, k]
            lingering[run] += clearing[run]
