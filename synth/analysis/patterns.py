"""Which faults one residual can respond to while it ignores the disturbances and the other faults.

Ignoring some faults hides those that they can imitate. The hidden sets are the flats of a matroid
on the faults, and the achievable specifications are their complements.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.model import written_matrices

Faults = frozenset[int]


@dataclass(frozen=True, eq=False)
class Plant:
    """The matrices on which diagnosis depends. Known inputs cancel in any residual, so B and D do not."""

    A: Floats
    C: Floats
    disturbances: Floats
    """[Bd; Dd] of the disturbances to ignore."""
    faults: Floats
    """[Bf; Df]."""
    continuous: bool

    @classmethod
    def as_written(cls, case: Case) -> "Plant":
        """Not sampled, and with the loop open."""
        return cls._of(written_matrices(case.tables), case.tables.plant.time == "continuous")

    @classmethod
    def as_designed_for(cls, case: Case) -> "Plant":
        return cls._of(dict(case.model), continuous=False)

    @classmethod
    def _of(cls, matrices: dict[str, Floats], continuous: bool) -> "Plant":
        entries = (np.vstack([matrices[f"B{kind}"], matrices[f"D{kind}"]]) for kind in "df")
        return cls(matrices["A"], matrices["C"], next(entries), next(entries), continuous)

    @property
    def fault_count(self) -> int:
        return int(self.faults.shape[1])

    def decoupling(self, disturbances: Iterable[int]) -> "Plant":
        """The plant with only these disturbances to ignore."""
        return replace(self, disturbances=self.disturbances[:, list(disturbances)])

    def measuring(self, state: int) -> "Plant":
        """The plant with a further sensor, which no fault or disturbance touches."""
        disturbances, faults = (np.pad(entry, ((0, 1), (0, 0))) for entry in (self.disturbances, self.faults))
        C = np.vstack([self.C, np.eye(1, len(self.A), state)])
        return replace(self, C=C, disturbances=disturbances, faults=faults)


@dataclass(frozen=True)
class Pattern:
    """The most that a residual can respond to while it ignores some faults."""

    ignored: tuple[int, ...]
    """Ignoring these hides every other fault that is not seen."""
    seen: Faults
    steady: Faults
    """The seen faults that it can still respond to at zero frequency."""
    residuals: int = 0
    """How many independent residuals ignore them."""

    @property
    def strong(self) -> bool:
        return self.steady == self.seen


RankTest = Callable[[tuple[int, ...]], Pattern]
"""The pattern that is left when the given faults are ignored."""


def faults_where(flags: Iterable[object]) -> Faults:
    return frozenset(index for index, flag in enumerate(flags) if flag)


def as_row(faults: Faults, count: int) -> tuple[int, ...]:
    return tuple(int(fault in faults) for fault in range(count))


def listed(faults: Iterable[int], names: Sequence[str]) -> str:
    """The faults' names, for a sentence."""
    *others, last = (names[fault] for fault in sorted(faults))
    return f"{', '.join(others)} and {last}" if others else last


def all_patterns(test: RankTest) -> Iterator[Pattern]:
    """Every achievable specification once, starting with those that ignore the fewest faults."""
    first = test(())
    queue = [first] if first.seen else []
    known = {first.seen, frozenset()}
    yield from queue
    for parent in queue:
        # Each flat is reached through its first basis in lexical order, so only later faults are tried.
        untried = [fault for fault in sorted(parent.seen) if fault > max(parent.ignored, default=-1)]
        while untried:
            child = test((*parent.ignored, untried[0]))
            untried = [fault for fault in untried[1:] if fault in child.seen]
            if child.seen not in known:
                known.add(child.seen)
                queue.append(child)
                yield child


@dataclass(frozen=True)
class Enumeration:
    """Achievable specifications. Those that ignore at most one fault are always among them."""

    patterns: tuple[Pattern, ...]
    complete: bool

    @classmethod
    def of(cls, test: RankTest, most: int, seconds: float = np.inf) -> "Enumeration":
        deadline, found = time.process_time() + seconds, list[Pattern]()
        for pattern in all_patterns(test):
            if len(pattern.ignored) > 1 and (len(found) >= most or time.process_time() > deadline):
                return cls(tuple(found), complete=False)
            found.append(pattern)
        return cls(tuple(found), complete=True)

    @property
    def detectable(self) -> Faults:
        return self.patterns[0].seen if self.patterns else frozenset()

    @property
    def steady(self) -> Faults:
        return self.patterns[0].steady if self.patterns else frozenset()

    def ignoring(self, fault: int) -> Pattern:
        """The most that a residual which ignores this fault can see."""
        nothing = Pattern((fault,), frozenset(), frozenset())
        return next((pattern for pattern in self.patterns if fault not in pattern.seen), nothing)

    @property
    def alike(self) -> list[Faults]:
        """The groups of detectable faults that no residual tells apart."""
        groups = {self.detectable - self.ignoring(fault).seen for fault in self.detectable}
        return sorted((group for group in groups if len(group) > 1), key=min)

    @property
    def alike_when_steady(self) -> list[tuple[int, int]]:
        """The further pairs that, as constants, differ only while the plant settles."""
        return [
            (fault, other)
            for fault in sorted(self.steady)
            for rest in [self.ignoring(fault)]
            for other in sorted(self.steady & rest.seen - rest.steady)
            if fault < other or fault in self.ignoring(other).steady
        ]
