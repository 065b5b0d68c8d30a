"""What calibration found, as design.json keeps it and the report shows it."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import chdtrc

from synth.apart import percent
from synth.arrays import Floats, Record
from synth.case import Case
from synth.case.signals import Calibrate
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.logs.calibration.drift import Drift, drift_of, unexplained, wandering
from synth.logs.calibration.rates import (
    CONFIDENCE,
    alarm_interval,
    autocorrelation,
    episodes,
    independent_samples,
    samples_needed,
    upper_limit,
)
from synth.logs.calibration.relations.procedure import unwatched_warning
from synth.logs.calibration.tuning import Played, Tuned
from synth.logs.calibration.unknowns import NOISE_KEYS, written
from synth.logs.outline import Outline
from synth.logs.recording import Ranges, Recording, glitch_warning
from synth.logs.wrapping import Wraps

_HOUR = 3600
_LAGS = 20
_PLOTTED_RESIDUALS = 6
_LISTED_ENTRIES = 24


class Whiteness(Record):
    residual: str
    p_value: float
    """Of Ljung and Box's test."""
    correlation: float
    """Between neighbouring samples."""
    kurtosis: float

    @property
    def white(self) -> bool:
        return self.p_value > 0.01


class Calibration(Record):
    basis: Literal["empirical"] = "empirical"
    false_alarm_rate: float
    """The rate asked for."""
    held_out_rate: float
    interval: tuple[float, float]
    """95%, for the rate on more data of the same kind."""
    textbook_rate: float
    samples: int
    independent_samples: int
    samples_needed: int
    too_short: bool
    glitches: int = 0
    """Wild readings that count neither in the fit nor in the rate."""
    noise_factor: float
    whiteness: tuple[Whiteness, ...]
    drift: Drift | None = None
    ranges: Ranges = Field(default_factory=dict)
    """Of the logged signals, so that a replay can tell when they are left."""
    blind_spots: tuple[str, ...] = ()
    wandering: tuple[str, ...] = ()
    """Signals that move so slowly that the log shows only a swing or two of them."""
    caveats: tuple[str, ...] = ()
    """Why the rate may not hold."""
    hourly_alarms: float | None = None
    """How often an alarm began on the held-out blocks."""
    biases: Listing | None = None
    """What a cross-check finds."""
    exhibits: tuple[Exhibit, ...] = ()

    def sentences(self) -> list[str]:
        low, high = map(percent, self.interval)
        coloured = sum(not test.white for test in self.whiteness)
        return [
            f"False alarms on held-out blocks: {percent(self.held_out_rate)} "
            f"(95% interval {low} to {high}), for {percent(self.false_alarm_rate)} asked. "
            "The threshold is empirical, not proved.",
            f"Residuals that are not white: {coloured} of {len(self.whiteness)}. "
            f"The {self.samples:,} samples count as {self.independent_samples:,} independent ones.",
        ]

    def warnings(self) -> list[str]:
        return [*self.caveats, *self.blind_spots, *[glitch_warning(self.glitches)] * bool(self.glitches)]


def _caveats(found: Calibration) -> Iterator[str]:
    rate = found.false_alarm_rate
    if found.too_short:
        shown = upper_limit(0, max(found.independent_samples, 1), CONFIDENCE)
        # Counting samples assumes that the log has shown all that the plant does.
        worth = (
            "It also drifts or swings only a few times, so it vouches for no rate at all."
            if found.drift or found.wandering
            else f"It can vouch for {percent(shown)} at best, if the plant never drifts."
        )
        yield (
            f"The log is too short to show a rate of {percent(rate)}, which takes at least "
            f"{found.samples_needed:,} samples. {worth} The threshold is extrapolated: record for longer."
        )
    if found.drift:
        yield found.drift.warning(rate)


def findings(
    original: Case, tuned: Tuned, log: Recording, rate: float, glitches: int, biases: Listing | None
) -> Calibration:
    played, level, case = tuned.played, tuned.level, tuned.design.case
    names = [f"residual {i + 1}" for i in range(played.residual.shape[1])]
    residuals = {
        name: r for name, r in zip(names, played.residual.T, strict=True) if np.nan_to_num(r).std() > 0
    }
    # An alarm that latches clusters more than its statistic does.
    worth = min(level.samples, independent_samples(played.alarm.astype(float), rate))
    bounded = log.without(case.tables.plant.period or ())  # A count of turns has no range to leave.
    found = Calibration(
        false_alarm_rate=rate,
        held_out_rate=played.alarm.mean(),
        interval=alarm_interval(played.alarm, worth, rate),
        textbook_rate=tuned.textbook_rate,
        samples=len(played.steps),
        independent_samples=round(level.samples),
        samples_needed=int(float(f"{samples_needed(rate) * len(played.steps) / level.samples:.2g}")),
        too_short=level.extrapolated,
        glitches=glitches,
        noise_factor=tuned.noise_factor,
        whiteness=tuple(whiteness(name, series) for name, series in residuals.items()),
        drift=drift_of(bounded, played.share, rate, unexplained(case, bounded)),
        ranges=log.ranges(bounded.values, getattr(case.tables.detector, "ranges", None)),
        blind_spots=(*Wraps(case).advance(log.values).warnings(), *unwatched_warning(case)),
        wandering=wandering(bounded),
        hourly_alarms=episodes(played.alarm) * _HOUR / (len(played.alarm) * case.model.dt),
        biases=biases,
    )
    found = found.model_copy(update={"caveats": tuple(_caveats(found))})
    exhibits = [_rates(found, case), _changes(original, case), _held_out(played, case.model.dt)]
    if residuals:
        exhibits += [_whiteness_listing(found), _correlations(residuals)]
    return found.model_copy(update={"exhibits": tuple(exhibits)})


def whiteness(name: str, series: Floats) -> Whiteness:
    series = series[~np.isnan(series)]
    count, lags = len(series), max(min(_LAGS, len(series) // 4), 1)
    correlation = autocorrelation(series, lags)[1:]
    statistic = count * (count + 2) * np.sum(correlation**2 / np.maximum(count - np.arange(1, lags + 1), 1))
    kurtosis = np.mean(((series - series.mean()) / (series.std() or 1.0)) ** 4)
    return Whiteness(
        residual=name, p_value=chdtrc(lags, statistic), correlation=correlation[0], kurtosis=kurtosis
    )


def _rates(found: Calibration, case: Case) -> Listing:
    low, high = map(percent, found.interval)
    rows: list[tuple[str, str | int | float]] = [
        ("False-alarm rate asked for", percent(found.false_alarm_rate)),
        ("Rate on held-out blocks", percent(found.held_out_rate)),
        ("Its 95% interval", f"{low} to {high}"),
        ("Rate on this log with the threshold that the fitted noise implies", percent(found.textbook_rate)),
        ("Samples", found.samples),
        ("Worth, in independent samples", found.independent_samples),
        ("Margin on the threshold", (case.tables.calibrate or Calibrate()).margin),
    ]
    if found.noise_factor != 1:
        rows.append(("Factor on the fitted deviations and bounds", found.noise_factor))
    note = (
        "This threshold is empirical, not proved. Each block was played with the offsets, parameters and "
        f"noise fitted to the others. The threshold aims to keep the rate with {CONFIDENCE:.0%} confidence "
        "while the plant runs as it did in the log."
    )
    return Listing(
        title="Calibration on a healthy log",
        basis="empirical",
        columns=("figure", "value"),
        rows=tuple(rows),
        note=" ".join([note, *found.warnings()]),
    )


def _changes(original: Case, case: Case) -> Listing:
    rows: list[tuple[str, float | None, float]] = [
        (name, original.tables.parameters[name], case.tables.parameters[name])
        for name in (case.tables.calibrate or Calibrate()).fit
    ]
    plant = case.tables.plant
    labels = {
        "plant.y0": plant.outputs,
        "plant.u0": case.model.inputs,
        "noise.Q": plant.states,
        "noise.R": plant.outputs,
    }
    for key in ("plant.y0", "plant.u0", *NOISE_KEYS):
        before, after = written(original, key), written(case, key)
        for i in range(0 if after is None else min(len(after), _LISTED_ENTRIES)):
            index = (i,) * after.ndim
            if before is None or before[index] != after[index]:
                name = f"{key} of {(labels.get(key) or range(1, len(after) + 1))[i]}"
                rows.append((name, None if before is None else float(before[index]), float(after[index])))
    return Listing(
        title="Fitted to the log", basis="empirical", columns=("value", "written", "fitted"), rows=tuple(rows)
    )


def _held_out(played: Played, dt: float) -> Plot:
    outline = Outline(2, points=600)
    outline.advance(np.column_stack([played.steps * dt, played.share]))
    seconds, share = outline.series
    return Plot(
        title="The statistic on held-out blocks",
        basis="empirical",
        x_label="time (s)",
        y_label="statistic / threshold",
        curves=(
            Curve(label="statistic", x=seconds.round(6), y=share.round(4)),
            Curve(label="threshold", x=seconds[[0, -1]], y=np.ones(2), style="dashed"),
        ),
        note=f"Each point is the largest of {outline.stride:,} samples." if outline.stride > 1 else "",
    )


def _whiteness_listing(found: Calibration) -> Listing:
    return Listing(
        title="Whiteness of the held-out residuals",
        basis="empirical",
        columns=("residual", "verdict", "Ljung-Box p", "correlation at lag 1", "kurtosis"),
        rows=tuple(
            (
                test.residual,
                "white" if test.white else "coloured",
                test.p_value,
                test.correlation,
                test.kurtosis,
            )
            for test in found.whiteness
        ),
        note="A threshold from the chi-square law needs white residuals with the Gaussian's kurtosis of 3. "
        "So does the simulation in this report; the calibrated threshold needs neither.",
    )


def _correlations(residuals: dict[str, Floats]) -> Plot:
    count = len(next(iter(residuals.values())))
    lags = np.arange(min(5 * _LAGS, count // 4) + 1.0)
    curves = [
        Curve(label=name, x=lags, y=autocorrelation(series, len(lags) - 1).round(4))
        for name, series in list(residuals.items())[:_PLOTTED_RESIDUALS]
    ]
    limit = Curve(
        label="95% limit for white noise",
        x=lags[[0, -1]],
        y=np.full(2, 1.96 / math.sqrt(count)),
        style="dashed",
    )
    return Plot(
        title="Autocorrelation of the held-out residuals",
        basis="empirical",
        x_label="lag (samples)",
        y_label="correlation",
        curves=(*curves, limit),
    )
