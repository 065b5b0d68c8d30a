"""The cross-check's claims: the Kalman detector's, and what the sensors' checks do whatever the plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb

from ..balls import ball
from ..claims import Claim, Verification
from ..decisions import Decision, all_of, holds
from ..reading import Part
from . import kalman

_OFFSET_FORMS = ("value", "previous", "mean 4", "mean 16")
_DIFFERENCE_FORMS = ("change", "change 1", "change 2", "swing 4", "swing 16")
_TESTS = 4
_TOLERANCE = 1e-6
_BY_TERMS = "inspection of every term"
_BALLS = "error function in ball arithmetic"

_ASSUMED = (
    "The inputs are right: no check watches them.",
    "A sensor that is named is the only one at fault.",
)
_EMPIRICAL = (
    "The relations between the sensors and their spreads were fitted to a log. Their false alarms are "
    "bounded by no proof.",
)


@dataclass(frozen=True)
class _Sensor:
    name: str
    checks: Part
    limits: list[Fraction]

    def terms(self, relation: str, *keys: str) -> list[tuple[str, str]]:
        """The signal and the form of each."""
        if relation not in self.checks:
            return []
        table = self.checks[relation]
        return [(signal, form) for key in keys for signal, form, _ in table.content.get(key, ())]

    def spread(self, relation: str, key: str) -> Fraction:
        return self.checks[relation].number(key) if relation in self.checks else Fraction(0)


def check(design: Mapping[str, Any]) -> Verification:
    root = Part(design)
    settings, outputs, inputs = root["case"]["detector"], *map(root["model"].names, ("outputs", "inputs"))
    limits, tables = root["parameters"].matrix("limits", len(outputs), _TESTS), settings["sensors"]
    sensors = [
        _Sensor(name, tables[name] if name in tables else Part({}), limits[i : i + 1].entries())
        for i, name in enumerate(outputs)
    ]
    rate = settings.number("false_alarm_rate") / (_TESTS * len(outputs))
    claims = (
        _bias_stays(sensors, (*outputs, *inputs)),
        _offsets_ignored(sensors, outputs, inputs),
        _limits_follow(sensors, rate),
        _all_watched(sensors),
    )
    return kalman.check(design) + Verification(claims, _ASSUMED, _EMPIRICAL)


def _bias_stays(sensors: list[_Sensor], signals: tuple[str, ...]) -> Claim:
    decisions = [
        holds(
            signal != sensor.name and signal in signals and form in _OFFSET_FORMS + _DIFFERENCE_FORMS,
            _BY_TERMS,
        ).unless(f"The level of {sensor.name} uses the {form} of {signal}.")
        for sensor in sensors
        for signal, form in sensor.terms("level", "terms", "lagged")
    ]
    decisions += [
        holds(sensor.checks["level"].number("lag") >= 1, _BY_TERMS).unless(f"{sensor.name}'s lag is below 1.")
        for sensor in sensors
        if "level" in sensor.checks
    ]
    statement = (
        "No level is predicted from its own sensor, and every lag is stable. A bias that begins after the "
        "start therefore stays in that sensor's residual for as long as it lasts, unless a gap restarts "
        "the lag."
    )
    return all_of(*decisions).claim("bias stays in view", statement)


def _offsets_ignored(sensors: list[_Sensor], outputs: tuple[str, ...], inputs: tuple[str, ...]) -> Claim:
    allowed = {(signal, form) for signal in (*outputs, *inputs) for form in _DIFFERENCE_FORMS}
    allowed |= {(signal, form) for signal in inputs for form in _OFFSET_FORMS}
    decisions = [
        holds(term in allowed and term != (sensor.name, "change"), _BY_TERMS).unless(
            f"The change of {sensor.name} uses the {term[1]} of {term[0]}."
        )
        for sensor in sensors
        for term in sensor.terms("change", "terms")
    ]
    statement = "No change is predicted from itself or from an output's level, so offsets leave it alone."
    return all_of(*decisions).claim("noise test ignores offsets", statement)


def _limits_follow(sensors: list[_Sensor], rate: Fraction) -> Claim:
    decisions = []
    for sensor in sensors:
        keys = (("level", "spread"), ("level", "mean_spread"), ("change", "spread"))
        repeats = sensor.checks.integer("repeats", 1) if "repeats" in sensor.checks else 0
        own = [
            _is_quantile(limit, sensor.spread(*key), rate)
            for limit, key in zip(sensor.limits, keys, strict=False)
        ]
        decision = all_of(*own, holds(sensor.limits[-1] == repeats, "exact comparison"))
        decisions.append(decision.unless(f"A limit of {sensor.name} is not what the case gives."))
    statement = (
        "Each limit is one that a Gaussian with the case's spread exceeds with probability "
        f"{float(rate):.3g}: the rate, shared among all checks."
    )
    return all_of(*decisions).claim("limits", statement)


def _is_quantile(limit: Fraction, spread: Fraction, rate: Fraction) -> Decision:
    if spread <= 0:
        return holds(limit == spread == 0, "exact comparison")
    deviations, wanted = ball(limit / spread), ball(rate)
    return holds(bool(abs((deviations / arb(2).sqrt()).erfc() / wanted - 1) < _TOLERANCE), _BALLS)


def _all_watched(sensors: list[_Sensor]) -> Claim:
    blind = [sensor.name for sensor in sensors if "level" not in sensor.checks]
    decision = holds(not blind, _BY_TERMS).unless(f"A slow drift goes unseen in: {', '.join(blind)}.")
    return decision.claim("every level tested", "Each sensor's level is tested.", required=False)
