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
        self._steps = self._since_onset = self._active = 0
        self._peak = 0.0
        self._was_active = False
        self._episodes_ended = self._scored = 0
        self._isolates = self._gain_faults = False
        self._false, self._watched, self._sent, self._faulty_sent = np.zeros((4, runs), dtype=np.int64)
        self._missed, self._lingering = np.zeros((2, runs), dtype=np.int64)
        self._credit, self._first_isolation = Credit(runs), np.full(runs, -1, dtype=np.int64)
        self._false_onsets, self._alarmed = 0, np.zeros(runs, dtype=bool)
        self._by_chance, self._clearing, self._wrong = np.zeros((3, runs), dtype=bool)
        self._named = np.zeros((runs, faults), dtype=np.int64)
        self._occurred = np.zeros(faults, dtype=bool)
        self._squared_error = np.zeros(runs)

    def add(self, healthy: Runs, faulty: Runs | None = None) -> None:
        trace = healthy.trace
        counts = (self._false, self._watched, self._sent)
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
        trace, active = faulty.trace, faulty.script.faulty
        self._faulty_sent += np.count_nonzero(trace.sent, axis=1)
        if not self._since_onset and not active.any():
            return
        after = slice(0 if self._since_onset else int(active.argmax()), None)
        active, fault = active[after], faulty.script.fault[after]
        self._by_chance |= healthy.trace.alarm[:, after].any(axis=1)
        ended = ~active & np.concatenate([[self._was_active], active[:-1]])
        alarm = np.ascontiguousarray(trace.alarm[:, after])
        self._credit.add(alarm, healthy.trace.alarm[:, after])
        _score_episodes(alarm, active, ended, self._clearing, self._missed, self._lingering)
        if trace.isolates:
            # A gain fault is none of the named faults, so no name is right or wrong during one.
            nameless = faulty.script.gain_fault[after].any(axis=1)
            self._gain_faults |= bool(nameless.any())
            self._add_isolation(np.where(nameless, -1, trace.isolated[:, after]), fault)
        if trace.fault_estimate is not None:
            settled = faulty.script.settled
            waited = self._since_onset + np.arange(len(active)) >= SETTLING_STEPS
            scored = active & (waited if settled is None else settled[after])
            error = trace.fault_estimate[:, after][:, scored] - fault[scored]
            self._squared_error += np.square(error).sum(axis=(1, 2))
            self._scored += int(scored.sum())
        self._since_onset += len(active)
        self._active += int(active.sum())
        self._episodes_ended += int(ended.sum())
        self._was_active = bool(active[-1])

    def _add_isolation(self, isolated: Integers, fault: Floats) -> None:
        """A fault is rightly named from its first appearance on, since its effect outlasts it."""
        occurred = np.logical_or.accumulate(fault != 0, axis=0) | self._occurred
        self._occurred = occurred[-1]
        self._isolates = bool(self._occurred.any())
        right = np.zeros(isolated.shape, dtype=bool)
        for index in range(fault.shape[1]):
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
        }
        if not self._active:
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
        if not self._gain_faults:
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
    watched: Integers,
    packets: Integers,
) -> float:
    runs, steps = alarm.shape
    peak = 0.0
    for run in range(runs):
        for k in range(steps):
            packets[run] += sent[run, k]
            if not suspended[run, k]:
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
        for k in range(steps):
            missed[run] += active[k] and not alarm[run, k]
            clearing[run] = (clearing[run] or ended[k]) and alarm[run, k] and not active[k]
            lingering[run] += clearing[run]
