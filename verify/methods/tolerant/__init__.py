"""That no plant within the tolerances fails a test. Only the case is trusted."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from ...claims import Claim, Verification
from ...decisions import Decision, all_of, holds
from ...reading import Part
from ..deadlines import Deadline
from ..envelope.sums import Unbounded
from ..ranges import covers_case
from .box import Box
from .detection import Detection
from .forms import NoBound
from .link import Link
from .plants import Plants
from .reading import Tests
from .relation import Relation

_METHOD = "Taylor models of the case's expressions, with every rounding error bounded"
_MOST_TERMS = 4000
"""So many float32 operations in a threshold lose less than its headroom."""


def rests_on_relations(design: Mapping[str, Any]) -> bool:
    """Whether these tests raise the alarm of a guaranteed method, or would have to."""
    case = Part(design)["case"]
    published = case["detector"].content.get("variant") == "published"
    return "relations" in Part(design)["parameters"] or ("tolerances" in case and not published)


def check_relations(design: Mapping[str, Any]) -> Verification:
    box = Box(design)
    tests, link = Tests(design, box), Link(box)
    fits = _fits(box, tests)
    claims = [
        fits.claim(
            "tests fit the case", "The tests allow for the case's input lag, and for all that varies in time."
        )
    ]
    if link.silent:
        claims.append(
            link.covered(tests).claim(
                "transmission error", "While the node is silent, |ey| <= relative |ybar| + absolute."
            )
        )
    if fits:
        claims += _promise(box, tests, link)
    if deadline := Deadline.of(box.case):
        claims += _in_time(
            deadline, Part(design), box, tests, link, all(c.verdict == "proved" for c in claims)
        )
    return Verification(tuple(claims), tuple(_assumed(box)) + (deadline.assumed if deadline else ()))


def _fits(box: Box, tests: Tests) -> Decision:
    obstacle, edges = box.obstacle(), tests.edges
    ends = box.signal.vector("range", 2).floats()[:, 0].tolist() if box.signal else []
    facts = {
        str(obstacle): obstacle is None,
        "The input may be later than the tests allow.": tests.input_lag >= box.input_lag,
        "The tests take the plant to be constant.": tests.varies or not box.each_sample,
        "The cells are not the signal's range.": edges[:1] + edges[-1:] == ends
        and all(a < b for a, b in pairwise(edges)),
        "A part of the signal's range has no test.": len({test.cell for test in tests.all})
        == len(tests.cells),
        "The signal may move faster than the tests follow.": not box.signal
        or tests.table.number("largest_step") >= box.drift(1) + box.drift(0),
        "A test is too long for float32.": all(
            len(t.lags) + len(t.generators) + t.span < _MOST_TERMS for t in tests.all
        ),
    }
    return all_of(*(holds(fact, "exact comparison").unless(detail) for detail, fact in facts.items()))


def _covers(stored: ArrayLike, needed: ArrayLike, what: str) -> Decision:
    have, need = np.atleast_1d(stored), np.atleast_1d(needed)
    margin = float(np.nan_to_num(np.where(have > 0, 1 - need / have, np.inf)).min())
    return holds(bool((have >= need).all()), _METHOD, min(margin, 1.0)).unless(f"{what} is too small.")


def _promise(box: Box, tests: Tests, link: Link) -> Iterator[Claim]:
    plants = cache(lambda *arguments: Plants(box, *arguments))
    margins, levels = list[Decision](), list[Decision]()
    for number, test in enumerate(tests.all, 1):
        degree, halvings = test.hints.integer("degree", 2, 6), test.hints.integer("halvings", 0, 60)
        try:
            sampled = plants(tests.cells[test.cell], degree, test.span if box.signal else 0, halvings)
            relation = Relation(test, sampled, tests.ignored[test.group], tests.decoupled)
            margins.append(_covers(test.box, relation.box(), f"The margin of test {number}"))
            margins.append(
                _covers(test.lagging, relation.lagging(), f"The input lag's weight in test {number}")
            )
            needed = [relation.level(pole, abs(tests.quantile)) for pole in dict.fromkeys((0.0, test.pole))]
            levels.append(
                _covers([test.first, test.steady], [needed[0], needed[-1]], f"The level of test {number}")
            )
            held = relation.transmission(link.axes) if link.silent else 0 * test.transmission
            levels.append(
                _covers(test.transmission, held, f"A weight of the transmission error in test {number}")
            )
        except (NoBound, Unbounded) as obstacle:
            failed = Decision("refuted", _METHOD, detail=f"Test {number}: {obstacle}")
            margins, levels = [*margins, failed], [*levels, failed]
    yield all_of(*margins).claim(
        "margins cover the tolerances",
        "Every plant within the tolerances has an exact relation without its state, whose coefficients "
        "lie within each test's margin. The margin also covers rounding to float32.",
    )
    yield all_of(*levels).claim(
        "levels cover the disturbances",
        "In every such plant, each test's level covers all that the disturbances, the readings' rounding "
        "and the unsent samples can add.",
    )
    outcome = all_of(*margins, *levels)
    if _noisy(box):
        rate, rare = _rate(box, tests)
        outcome, chance = all_of(outcome, rare), f"with a chance above {rate:g} per sample"
    else:
        chance = "at any sample"
    yield outcome.claim(
        "no false alarm",
        f"No plant within the tolerances raises the alarm {chance}, for any input and from any state.",
    )
    if box.case["detector"].text("method") == "residual-bank":
        yield all_of(outcome, _as_asked(box, tests)).claim(
            "no fault misnamed",
            "The same holds for each group of tests under the faults that it ignores, of any size. "
            "So a single fault is never ruled out, and no other is named.",
        )


def _in_time(
    deadline: Deadline, design: Part, box: Box, tests: Tests, link: Link, sound: bool
) -> list[Claim]:
    """What the tests are sure to find rests on what a healthy plant can do to them."""
    failed = Decision("undecided", _METHOD, detail="It rests on claims that are not proved.")
    covered = covers_case(design, tests.signals[box.p :], tests.signals[: box.p], tests.changes)
    try:
        if not covered:
            failed = covered
        elif sound:
            return list(Detection(box, tests, link).claims(deadline))
    except NoBound as obstacle:
        failed = Decision("undecided", _METHOD, detail=str(obstacle))
    return [deadline.claim(fault, failed) for fault in range(len(deadline.names))]


def _noisy(box: Box) -> bool:
    return "noise" in box.case and any(box.case["noise"].matrix(key).any() for key in "QR")


def _rate(box: Box, tests: Tests) -> tuple[float, Decision]:
    """Any test of a cell may fire, on either side, and an alarm then lasts for `release` samples."""
    settings = box.case["detector"]
    rate, count = (
        float(settings.number("false_alarm_rate")),
        max(Counter(test.cell for test in tests.all).values()),
    )
    chance = (arb(tests.quantile) / arb(2).sqrt()).erfc() * count * settings.integer("release", 1)
    return rate, holds(bool(chance <= rate), "Gaussian tail in ball arithmetic").unless(
        "The quantile is too small."
    )


def _as_asked(box: Box, tests: Tests) -> Decision:
    settings, faults = box.case["detector"].content, box.case["fault"].matrix("B").shape[1]
    structure = [[fault not in ignored for fault in range(faults)] for ignored in tests.ignored]
    rows = (
        settings.get("structure") is None
        or np.ravel(settings["structure"]).tolist() == np.ravel(structure).tolist()
    )
    decoupled = settings.get("decouple") is None or {number - 1 for number in settings["decouple"]} == set(
        tests.decoupled
    )
    return holds(rows and decoupled, "exact comparison").unless(
        "The groups do not ignore what the case asks."
    )


def _assumed(box: Box) -> Iterator[str]:
    yield (
        "The plant is the case's for some values within [tolerances]. Those not in `varying` are constant, "
        "and the others, the commanded inputs and the faults change only at the samples."
    )
    yield "The disturbances keep to their bounds, and no packet is forged."
    yield "The commanded inputs and the readings reach the detector with relative errors up to 2^-20."
    if box.signal:
        yield "The scheduling signal keeps to its rate and its error, and is constant within a sample."
    if _noisy(box):
        yield "The noise is white and Gaussian, and has no bearing on which packets are lost."
