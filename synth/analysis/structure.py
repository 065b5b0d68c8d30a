"""The achievable specifications, from exact rank tests with a second opinion on rounding."""

import time
from dataclasses import dataclass, replace

from synth.analysis.exact import ExactTest, is_typed
from synth.analysis.patterns import Enumeration, Pattern, Plant, RankTest
from synth.analysis.relations import RoundedTest

MOST_SPECIFICATIONS = 5000


@dataclass(frozen=True)
class Structure:
    enumeration: Enumeration
    fragile: tuple[Pattern, Pattern] | None
    """An exact result, and what it becomes if whatever is as small as rounding error is zero."""
    tolerant: bool
    """Whether the enumeration takes the second view, because the plant's entries are rounded results."""


def structure_of(plant: Plant, rounded: RoundedTest, seconds: float) -> Structure:
    exact = ExactTest(plant)
    enumeration = Enumeration.of(exact, MOST_SPECIFICATIONS, seconds)
    fragile = _first_fragile(enumeration.patterns or (exact(()),), rounded, seconds / 4)
    if fragile is None or is_typed(plant):
        return Structure(enumeration, fragile, tolerant=False)
    return Structure(Enumeration.of(tolerant_test(plant), MOST_SPECIFICATIONS, seconds), fragile, True)


def tolerant_test(plant: Plant) -> RankTest:
    """A rank test that accepts every dependence which holds exactly, or to within rounding."""
    exact, rounded = ExactTest(plant), RoundedTest(plant)
    return lambda ignored: _lower_ranks(exact(ignored), rounded(ignored))


def _lower_ranks(exact: Pattern, rounded: Pattern) -> Pattern:
    if exact.residuals != rounded.residuals:
        return max(exact, rounded, key=lambda pattern: pattern.residuals)
    return replace(exact, seen=exact.seen & rounded.seen, steady=exact.steady & rounded.steady)


def _first_fragile(
    patterns: tuple[Pattern, ...], rounded: RoundedTest, seconds: float
) -> tuple[Pattern, Pattern] | None:
    deadline = time.process_time() + seconds
    for exact in patterns:
        if (tolerant := _lower_ranks(exact, rounded(exact.ignored))) != exact:
            return exact, tolerant
        if time.process_time() > deadline:
            break
    return None
