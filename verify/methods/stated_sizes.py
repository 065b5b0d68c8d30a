"""That a statistical detector finds each `fault.size` in time, with the probability that the case asks for.

Luck does not count: the chance of missing the fault is taken relative to that of a healthy run staying quiet.
"""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chndtr, ndtr

from ..claims import Claim, Verification
from ..decisions import holds
from ..exact import Floats
from ..reading import Part

_USUAL_RATE = 0.95
_MOST_SAMPLES = 20_000
_BESIDE_THE_POINT = ("name", "energy")
_METHOD = "the statistic's law, in floating point"
_SIMULATED = (
    "How often the stated fault sizes are found in time: {runs} runs of each sign, in the conditions of "
    "each judged scenario and at the corners of any tolerances. The checker confirms that this record is of "
    "this very design, and does not repeat it."
)


@dataclass(frozen=True)
class Law:
    """How a constant fault moves a test."""

    shifts: Callable[[int, int], Floats]
    """From a fault and a number of samples to the norm by which a unit step shifts each one's statistic."""
    quiet: Callable[[Floats], Floats]
    """From such norms to the chance of staying under the threshold, or an upper bound on it."""
    independent: bool
    """The samples' tests are independent and `quiet` is exact, so that the law can refute a claim too."""


def chi_square_quiet(level: float, freedom: int) -> Callable[[Floats], Floats]:
    return lambda shifts: chndtr(level, freedom, np.minimum(shifts, math.sqrt(level) + 40) ** 2)


def bounded_quiet(radius: float, *, gaussian: bool) -> Callable[[Floats], Floats]:
    """For noise of covariance at most I, from its part along the shift: Gaussian, or else by Cantelli."""
    if gaussian:
        return lambda shifts: np.where(shifts > radius, ndtr(radius - shifts), 1.0)
    return lambda shifts: 1 / (1 + np.maximum(shifts - radius, 0) ** 2)


def step_response(F: Floats, entry: Floats, C: Floats, direct: Floats, samples: int) -> Floats:
    """(samples, outputs) of x+ = F x + entry, C x + direct, from x = 0."""
    x, response = np.zeros(len(F)), np.empty((samples, len(C)))
    for k in range(samples):
        response[k], x = C @ x + direct, F @ x + entry
    return response


def check_stated_sizes(design: Part, law: Law | None = None) -> Verification:
    case, names = design["case"], design["model"].names("faults")
    if "fault" not in case or "size" not in case["fault"]:
        return Verification(())
    requirements = case["requirements"]
    wanted = float(requirements.content.get("detection_rate") or _USUAL_RATE)
    law = law if _is_ideal(case) and "within" in case["fault"] and wanted < 1 else None
    found = Verification(())
    for fault, size in enumerate(case["fault"].vector("size", len(names)).floats().ravel()):
        claim = law and _by_law(design, law, fault, size, wanted)
        if law and claim and (law.independent or claim.verdict == "proved"):
            found += Verification((claim,))
        else:
            found += _by_record(design, fault, size, wanted)
    return found


def _is_ideal(case: Part) -> bool:
    """Whether the plant is its model, no reading wraps round to hide a fault, and every packet is on time."""
    link = case["channel"].content
    spoilt = any(link.get(key) for key in ("loss_probability", "attack_probability", "restart_interval"))
    late = (link.get("delay") or 0) > (link.get("latency") or 0)
    return not (spoilt or late or "tolerances" in case or case["plant"].content.get("period"))


def _deadline(design: Part) -> str:
    table = design["case"]["fault"]
    return f"within {float(table.number('within')):g} s" if "within" in table else "before its scenario ends"


def _by_law(design: Part, law: Law, fault: int, size: float, wanted: float) -> Claim:
    case, name = design["case"], design["model"].names("faults")[fault]
    persistence = case["detector"].integer("persistence", 1)
    lags = math.floor(float(case["fault"].number("within") / design["model"].number("dt")) + 1e-9)
    latency = case["channel"].integer("latency") if "latency" in case["channel"] else 0
    shifts = law.shifts(fault, min(max(lags + 1 - latency, 0), _MOST_SAMPLES))

    def chance(size: float) -> float:
        if not law.independent:
            return _at_least(law.quiet(size * shifts), persistence)
        missed, lucky = (_never(law.quiet(each * shifts), persistence) for each in (size, 0.0))
        return max(1 - missed / lucky, 0.0) if lucky > 0 else 0.0

    reached, least = chance(size), _least(lambda size: chance(size) >= wanted, size)
    remedy = "No size is found in that time." if least is None else f"What can be promised is {least:.3g}."
    decision = holds(reached >= wanted, _METHOD, reached - wanted)
    statement = (
        f"A constant {name} of {size:g} or more, of either sign, that begins once the filter has settled, "
        f"raises the alarm {_deadline(design)} with probability at least {wanted:g}, for any input."
    )
    return decision.unless(f"The probability is {reached:.3g}. {remedy}").claim(
        f"fault {name} found in time", statement
    )


def _never(quiet: Floats, persistence: int) -> float:
    """The chance that independent tests never fail so many times in a row."""
    if persistence > len(quiet):
        return 1.0
    streaks = np.eye(1, persistence)[0]
    for chance in quiet:
        streaks = np.concatenate([[streaks.sum() * chance], streaks[:-1] * (1 - chance)])
    return float(streaks.sum())


def _at_least(quiet: Floats, persistence: int) -> float:
    """By the union bound, the chance of the likeliest stretch of failed tests. It owes nothing to luck."""
    sums = np.concatenate([[0.0], np.cumsum(quiet)])
    return max(1 - float((sums[persistence:] - sums[:-persistence]).min(initial=1.0)), 0.0)


def _least(suffices: Callable[[float], bool], low: float) -> float | None:
    """The least size from `low` on that suffices, rounded up by a percent."""
    if suffices(low):
        return low
    high = low * 1e15
    if not suffices(high):
        return None
    while high > 1.005 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return 1.005 * high


def _by_record(design: Part, fault: int, size: float, wanted: float) -> Verification:
    name, certificates = design["model"].names("faults")[fault], design["certificates"]
    statement = (
        f"In the design's simulation, at least {wanted:g} of the runs with a constant {name} of {size:g}, "
        f"of either sign, raised the alarm {_deadline(design)}."
    )
    decision, simulated = holds(False).unless("The design holds no such simulation."), ""
    if "stated_sizes" in certificates:
        record = certificates["stated_sizes"]
        result, simulated = record.parts("faults")[fault], _SIMULATED.format(runs=record.integer("runs", 1))
        tables = {key: table for key, table in design["case"].content.items() if key not in _BESIDE_THE_POINT}
        parts = [*map(design.content.get, ("model", "parameters", "formulas")), tables]
        digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
        share, remedy = float(result.number("found")), "No size was found in that time."
        if "sufficient" in result:
            remedy = f"What can be promised is {1.005 * float(result.number('sufficient')):.3g}."
        decision = holds(share >= wanted, "the recorded simulation, by its digest", share - wanted)
        decision = decision.unless(f"{share:.3g} of them did. {remedy}")
        if digest != record.text("digest"):
            decision = holds(False).unless("The design has changed since. Run `synth design` again.")
    claim = decision.claim(f"fault {name} found in simulation", statement)
    return Verification((claim,), simulated=(simulated,) if simulated else ())
