"""The claims of a Tobit design."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import islice
from typing import Any

from ..claims import Verification
from ..decisions import Decision, all_of, holds, vanishes
from ..exact import exact, to_float, zeros
from ..reading import Part, read_model
from .filter_model import check_filter, step_responses, step_variance
from .stated_sizes import check_stated_sizes
from .thresholds import check_threshold

_UNLIMITED = Fraction(1e30)
_SLACK = Fraction(3, 10**7)
_FLOOR_SHARE, _FLOOR_SAMPLES = Fraction(1, 100), 6
_STRAIGHT: dict[str, Fraction | int] = {
    "dead_zone_left": 0,
    "dead_zone_right": 0,
    "slope_left": 1,
    "slope_right": 1,
    "minimum": -_UNLIMITED,
    "maximum": _UNLIMITED,
}

_ASSUMED = (
    "The sensor's break points, slopes and limits are exact, and the noise enters before them.",
    "The outputs leave their dead zones and limits often enough: no test can see a fault that stays inside.",
)
_SIMULATED = ("Detection times and missed alarms.",)
_CENSORED = (
    "The filter's accuracy under censoring, where it keeps only the mean and the covariance. A simulated "
    "threshold holds for inputs like those of the scenarios. While an unknown start keeps the outputs "
    "elsewhere on their curves, the rate may be 1.5 times as high."
)


def check(design: Mapping[str, Any]) -> Verification:
    model, case, parameters = read_model(design), Part(design)["case"], Part(design)["parameters"]
    settings, p = case["detector"], len(model.C)
    published = settings.text("variant", "recommended", "published") == "published"
    evaluation = "rms" if published else settings.text("evaluation")
    limits = zip(*(parameters.vector(key, p).entries() for key in ("y_min", "y_max")), strict=True)
    working = [h for h, (low, high) in enumerate(limits) if low < high]
    claims = (
        _same_sensor(case, parameters, Part(design)["model"].vector("y0", p).entries()).claim(
            "filter models the sensor",
            "The break points and slopes are those of [sensor], and the limits lie just inside its own.",
        ),
        _floor(parameters, evaluation).claim(
            "information floor",
            "The test's denominator is raised by a hundredth of what plain readings would tell.",
        ),
    )
    linear = "sensor" not in case and case["trigger"].text("kind") == "periodic"
    in_effect = {"case": {"detector": {**settings.content, "evaluation": evaluation}}}
    return (
        check_filter(design, model, working, correlations=not published)
        + Verification(claims, _ASSUMED * ("sensor" in case), _SIMULATED + (_CENSORED,) * (not linear))
        + check_stated_sizes(Part(design))
        + check_threshold(in_effect, parameters["threshold"], p, white=linear and "tolerances" not in case)
    )


def _given(case: Part, key: str, size: int) -> list[Fraction]:
    """A key of [sensor], with its infinities as _UNLIMITED."""
    if "sensor" not in case:
        return [Fraction(_STRAIGHT[key])] * size
    sensor, infinite = case["sensor"], {"inf": 1e30, "-inf": -1e30}
    values = [infinite.get(value, value) for value in sensor.content[key]]
    return Part({key: values}, sensor.path).vector(key, size).entries()


def _same_sensor(case: Part, parameters: Part, y0: list[Fraction]) -> Decision:
    """A side whose break point is at infinity has no slope, and a side without a slope ends at 0."""
    decisions, p = [], len(y0)
    for side, limit, sign in (("left", "minimum", -1), ("right", "maximum", 1)):
        given = (_given(case, key, p) for key in (f"dead_zone_{side}", f"slope_{side}", limit))
        keys = (f"tau_{side[0]}", f"h_{side[0]}", f"y_{limit[:3]}")
        found = (parameters.vector(key, p).entries() for key in keys)
        for offset, point, slope, end, tau, h, y in zip(y0, *given, *found, strict=True):
            finite = abs(point) < _UNLIMITED
            outward = min(sign * end, _UNLIMITED if slope and finite else 0)
            slack = _SLACK * (abs(outward) + abs(offset)) if 0 != outward < _UNLIMITED else 0
            same = h == slope * finite and (tau == point or not finite) and 0 <= outward - sign * y <= slack
            decisions.append(holds(same).unless(f"They differ on the {side} side."))
    return all_of(*decisions)


def _floor(parameters: Part, evaluation: str) -> Decision:
    if evaluation == "glr":
        floor = parameters.vector("information_floor", parameters.matrix("Bf").shape[1])
        return _is_early_effect(parameters, (floor / _FLOOR_SHARE).entries())
    variance = step_variance(parameters)
    floor = parameters.vector("information_floor", len(variance))
    return vanishes(floor * variance, zeros(len(variance), 1) - _FLOOR_SHARE)


def _is_early_effect(parameters: Part, effects: list[Fraction]) -> Decision:
    """Each number is the sum of squares of the first samples in which that fault's unit step shows.

    Outputs are measured against the noise that one step brings them. Any start will do, because
    a response can cancel in floats and not exactly.
    """
    A, Bf, C, Df = (parameters.matrix(key) for key in ("A", "Bf", "C", "Df"))
    spreads = step_variance(parameters).entries()
    weights, squares = exact([1 / to_float(spread) for spread in spreads]), []
    unmatched = set(range(len(effects)))
    for response in islice(step_responses(A, Bf, C, Df), len(A) + _FLOOR_SAMPLES):
        squares.append((response * response * weights).sum(axis=0))
        total = sum(squares[-_FLOOR_SAMPLES:], 0 * squares[0]).entries()
        unmatched -= {i for i in unmatched if abs(total[i] - effects[i]) < effects[i] / 10**6}
        if not unmatched:
            break
    return holds(not unmatched, "exact step responses")
