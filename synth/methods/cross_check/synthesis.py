"""The Kalman filter, and the limits that the rate asks of each sensor's checks."""

import numpy as np
from scipy.special import ndtri

from synth.arrays import Floats
from synth.case import Case
from synth.contract import Synthesis
from synth.errors import Infeasible, InputError, suggestion
from synth.methods.cross_check.settings import LEVEL_FORMS, TESTS, Checks, Parameters, settings_of
from synth.methods.kalman import synthesis as kalman


def share_of(rate: float, outputs: int) -> float:
    """The false-alarm rate that each test may have."""
    return rate / (len(TESTS) * outputs)


def deviations_for(rate: float, outputs: int) -> float:
    """How many spreads a Gaussian statistic exceeds, to either side, at that rate."""
    return float(-ndtri(share_of(rate, outputs) / 2))


def require(case: Case) -> None:
    settings, model = settings_of(case), case.model
    if case.tables.plant.period:
        remedy = "Use kalman, or give the output's rate of change in its place."
        raise Infeasible(
            "relations from a log cannot follow an output that wraps", key="plant.period", remedy=remedy
        )
    if not settings.sensors:
        remedy = "Run `synth calibrate` with one."
        raise Infeasible(
            "the checks have to be fitted to a healthy log", key="detector.sensors", remedy=remedy
        )
    signals = (*model.outputs, *model.inputs)
    for name, (low, high) in settings.ranges.items():
        _require_among(name, signals, "detector.ranges")
        if low > high:
            raise InputError(
                "the range is empty", key=f"detector.ranges.{name}", remedy="Put the least first."
            )
    for name, checks in settings.sensors.items():
        _require_among(name, model.outputs, "detector.sensors")
        _require_sound(name, checks, case)
    kalman.require(case)


def _require_among(name: str, known: tuple[str, ...], key: str) -> None:
    if name not in known:
        raise InputError(f"the plant has no {name!r}", key=key, remedy=suggestion(name, known))


def _require_sound(name: str, checks: Checks, case: Case) -> None:
    outputs, key, remedy = case.model.outputs, f"detector.sensors.{name}", "Remove that term."
    for signal, _, _ in (*checks.level.terms, *checks.level.lagged) if checks.level else ():
        _require_among(signal, (*outputs, *case.model.inputs), f"{key}.level")
        if signal == name:
            raise InputError(
                "a level that uses its own sensor follows a bias", key=f"{key}.level", remedy=remedy
            )
    for signal, form, _ in checks.change.terms if checks.change else ():
        _require_among(signal, (*outputs, *case.model.inputs), f"{key}.change")
        if (signal in outputs and form in LEVEL_FORMS) or (signal, form) == (name, "change"):
            raise InputError(
                f"a change cannot use the {form} of {signal!r}", key=f"{key}.change", remedy=remedy
            )


def limits_of(case: Case) -> Floats:
    settings, outputs = settings_of(case), case.model.outputs
    z, limits = deviations_for(settings.false_alarm_rate, len(outputs)), []
    for checks in (settings.sensors.get(name, Checks()) for name in outputs):
        level = [checks.level.spread, checks.level.mean_spread] if checks.level else [0, 0]
        spreads = [*level, checks.change.spread if checks.change else 0]
        limits.append([*(z * spread for spread in spreads), checks.repeats or 0])
    return np.array(limits, dtype=float)


def synthesise(case: Case) -> Synthesis:
    made = kalman.synthesise(case)
    return Synthesis(Parameters(**dict(made.parameters), limits=limits_of(case)), made.certificates)
