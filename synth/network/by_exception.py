"""`trigger.kind = "alarm"`: the node runs the whole detector, and reports only its verdict."""

from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from synth.arrays import Flags, Integers
from synth.case import Case
from synth.case.schema import Channel, Trigger
from synth.jit import kernel
from synth.network.triggers import heartbeat

Design = TypeVar("Design")
"""Stands for `synth.designs.Design`."""


def reports_by_exception(case: Case) -> bool:
    return case.tables.trigger.kind == "alarm"


def as_tested(case: Case) -> Case:
    """The case as the method sees it: on such a node it gets every sample, and no link lies between."""
    if not reports_by_exception(case):
        return case
    link = {"trigger": Trigger(), "channel": Channel(latency=case.tables.channel.latency)}
    formulas = {key: value for key, value in case.formulas.items() if key.partition(".")[0] not in link}
    return replace(case, tables=case.tables.model_copy(update=link), formulas=formulas)


def tested(design: Design) -> Design:
    """The design with that case."""
    record: Any = design
    case = as_tested(record.case)
    return design if case is record.case else cast(Design, replace(record, case=case))


class Reporter:
    """Sends at every alarm, when the verdict changes, and as a heartbeat. Start-up is not reported."""

    def __init__(self, trigger: Trigger, runs: int) -> None:
        self._heartbeat, self._age = heartbeat(trigger), np.zeros(runs, dtype=np.int64)
        self._was_alarmed, self._was_testing = np.zeros((2, runs), dtype=bool)

    def decide(self, alarm: Flags, suspended: Flags) -> Flags:
        sent = np.empty_like(alarm)
        _report(alarm, suspended, self._heartbeat, self._age, self._was_alarmed, self._was_testing, sent)
        return sent


@kernel
def _report(
    alarm: Flags, suspended: Flags, most: int, age: Integers, alarmed: Flags, testing: Flags, sent: Flags
) -> None:
    runs, steps = alarm.shape
    for run in range(runs):
        for k in range(steps):
            age[run] += 1
            changed = alarmed[run] or suspended[run, k] == testing[run]
            sent[run, k] = age[run] >= most or alarm[run, k] or changed
            alarmed[run], testing[run] = alarm[run, k], not suspended[run, k]
            if sent[run, k]:
                age[run] = 0
