"""The achievable specifications, from exact rank tests with a second opinion on rounding."""

import time
from dataclasses import dataclass

from synth.analysis.exact import ExactTest, is_typed
from synth.analysis.patterns import Enumeration, Pattern, Plant, RankTest
from synth.analysis.relations import RoundedTest

MOST_SPECIFICATIONS = 5000


@dataclass(frozen=True)
class Structure:
    enumeration: Enumeration
    fragile: Pattern | None
    """Responses that exact arithmetic finds, but that are no larger than rounding error."""
    tolerant: bool
    """Whether those were counted as zero, because the plant's entries are rounded results."""


def structure_of(plant: Plant, rounded: RoundedTest, seconds: float) -> Structure:
    enumeration = Enumeration.of(ExactTest(plant), MOST_SPECIFICATIONS, seconds)
    fragile = _first_fragile(enumeration, rounded, seconds)
    if fragile is None or is_typed(plant):
        return Structure(enumeration, fragile, tolerant=False)
    return Structure(Enumeration.of(tolerant_test(plant), MOST_SPECIFICATIONS, seconds), fragile, True)


def tolerant_test(plant: Plant) -> RankTest:
    """A response counts if it is not zero and is larger than rounding error."""
    exact, rounded = ExactTest(plant), RoundedTest(plant)

    def test(ignored: tuple[int, ...]) -> Pattern:
        first, second = exact(ignored), rounded(ignored)
        return Pattern(ignored, first.seen & second.seen, first.steady & second.steady)

    return test


def _first_fragile(enumeration: Enumeration, rounded: RoundedTest, seconds: float) -> Pattern | None:
    deadline = time.process_time() + seconds
    for exact in enumeration.patterns:
        sure = rounded(exact.ignored)
        if not (exact.seen <= sure.seen and exact.steady <= sure.steady):
            return Pattern(exact.ignored, exact.seen - sure.seen, exact.steady - sure.steady)
        if time.process_time() > deadline:
            break
    return None
