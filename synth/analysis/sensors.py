"""Which further measurement of a state would mend what the plant does not allow."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations

from synth.analysis.patterns import Enumeration, Faults, Plant, RankTest
from synth.arrays import Record


class Advice(Record):
    goal: str
    faults: tuple[str, ...]
    states: tuple[str, ...]
    """A sensor on any one of these reaches the goal."""
    states_tried: int
    complete: bool
    """False if time ran out before the last state was tried."""


Goal = tuple[str, Faults, Callable[[Enumeration], bool]]


def added_sensors(
    plant: Plant,
    now: Enumeration,
    test: Callable[[Plant], RankTest],
    names: tuple[Sequence[str], Sequence[str]],
    seconds: float,
) -> list[Advice]:
    """Try a perfect sensor on each state in turn. `names` are those of the faults and the states."""
    faults, states = names
    goals, deadline = list(_goals(now, plant.fault_count)), time.process_time() + seconds
    outcomes: list[Enumeration] = []
    while goals and len(outcomes) < len(states) and time.process_time() < deadline:
        outcomes.append(Enumeration.of(test(plant.measuring(len(outcomes))), most=0))
    return [
        Advice(
            goal=goal,
            faults=tuple(faults[fault] for fault in sorted(concerned)),
            states=tuple(name for name, outcome in zip(states, outcomes, strict=False) if reached(outcome)),
            states_tried=len(outcomes),
            complete=len(outcomes) == len(states),
        )
        for goal, concerned, reached in goals
    ]


def _goals(now: Enumeration, count: int) -> Iterator[Goal]:
    for fault in (frozenset({index}) for index in range(count)):
        if not fault <= now.detectable:
            yield "detect", fault, partial(lambda fault, then: fault <= then.detectable, fault)
        elif not fault <= now.steady:
            yield "detect at zero frequency", fault, partial(lambda fault, then: fault <= then.steady, fault)
    for group in now.alike:
        # No one sensor may separate a whole group, so small groups are taken pair by pair.
        for part in map(frozenset, combinations(sorted(group), 2)) if len(group) <= 4 else [group]:
            yield "tell apart", part, partial(_separated, part)


def _separated(faults: Faults, then: Enumeration) -> bool:
    return all(len(group & faults) < 2 for group in then.alike)
