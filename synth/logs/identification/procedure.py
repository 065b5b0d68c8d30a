"""From a healthy log to a case: a model by held-out fit, its noise by likelihood, then the checks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.catalogue import build_case
from synth.errors import InputError
from synth.logs.calibration.fitting import FEWEST_READINGS, Fit, check_readings
from synth.logs.calibration.procedure import DEFAULT_RATE
from synth.logs.calibration.relations.procedure import relate, unwatched_warning
from synth.logs.feedback import fed_back, regulated
from synth.logs.identification.dead_time import dead_times
from synth.logs.identification.doubts import Doubts, tones
from synth.logs.identification.selection import PRICE, Data, Selection, select
from synth.logs.recording import Recording, bridged, glitch_warning, varies
from synth.logs.wording import listed
from synth.simulation.validation import Progress, silently

_MOST_STEPS, _MOST_READINGS = 50_000, 250_000
_MOST_SCENARIOS = 8


@dataclass(frozen=True)
class Identified:
    case: Case
    chosen: Selection
    modelled: Sequence[str]
    """The outputs of `chosen`: those that vary."""
    samples: int
    logged: int
    """The samples that there were, of which `samples` gave the model."""
    glitches: int
    feedback: bool
    doubts: tuple[str, ...]

    def warnings(self) -> list[str]:
        glitches = [glitch_warning(self.glitches)] * bool(self.glitches)
        return [*self.doubts, *unwatched_warning(self.case), *glitches]

    def sentences(self) -> list[str]:
        model = self.case.model
        part = f" of the {self.logged:,}" * (self.samples < self.logged)
        lines = [f"Order {len(model.A)}, sample time {model.dt:g} s, from {self.samples:,}{part} samples."]
        lines += [
            f"Dead time of {name!r}: a delay of {delay} samples, or {delay * model.dt:g} s."
            for name, delay in zip(model.inputs, model.delay, strict=False)
            if delay
        ]
        if self.feedback:
            lines.append(
                "The inputs follow the outputs, as in a closed loop, so the model has no direct term."
            )
        return lines

    def fits(self) -> list[tuple[str, str, str]]:
        """Each output's 100 (1 - |error| / |y - mean|) when held out: one step ahead, and simulated."""
        return [
            (name, _fit(ahead), _fit(simulated) if math.isfinite(simulated) else "-")
            for name, ahead, simulated in zip(
                self.modelled, self.chosen.prediction, self.chosen.simulation, strict=True
            )
        ]


def _fit(error: float) -> str:
    """With enough digits that a small error does not pass for none."""
    return f"{100 * (1 - error):.{1 if error > 1e-3 else 4}f}%"


def identify(
    log: Recording,
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float,
    name: str,
    order: int | None = None,
    progress: Progress = silently,
) -> Identified:
    """`log` has a column for each of the inputs and outputs."""
    whole, glitches = log.without_glitches(outputs)
    log = whole.rows(whole.sampled(min(_MOST_STEPS, _MOST_READINGS // (len(outputs) + len(inputs)))))
    check_readings(log, outputs, max(FEWEST_READINGS, 6 * (len(outputs) + 2 * len(inputs))))
    units = _Units(log, inputs, outputs)
    data = units.standard(log)
    y, u = bridged(data.y), data.u[:, :-1]
    data = replace(data, feedback=fed_back(y, u))
    trials = [dict(zip(inputs, delays, strict=True)) for delays in _delays_to_try(data)]
    choices = []
    for delays in trials:
        stage = (
            f"Trying a dead time of {max(delays.values())} samples"
            if any(delays.values())
            else "Choosing the order"
        )
        late = units.standard(log.delayed(delays, outputs))
        choices.append(select(replace(late, feedback=data.feedback), order, partial(progress, stage)))
    delays, chosen = min(
        zip(trials, choices, strict=True), key=lambda pair: pair[1].cost + PRICE / 2 * any(pair[0].values())
    )
    case = Fit(units.case(chosen, dt, name), log.delayed(delays, outputs), progress).case()
    changes: dict[str, Any] = {"calibrate": _optimism(case.model, len(log))}
    if any(delays.values()):
        changes["plant.input_delay"] = [delay * dt for delay in delays.values()]
    if len(outputs) > _MOST_SCENARIOS:
        changes["scenario"] = [_one_scenario(case.model, log, units.moving[0])]
    case = case.replace(changes)
    case = case.replace(relate(case, whole, DEFAULT_RATE, progress).changes())
    doubts = (*Doubts(y, u, units.moving, inputs, chosen), *_resting_warning(whole, outputs))
    return Identified(case, chosen, units.moving, len(log), len(whole), glitches, data.feedback, doubts)


def _resting_warning(log: Recording, outputs: Sequence[str]) -> list[str]:
    names = [name for name in outputs if not varies(log.values[name])]
    warning = (
        f"The log shows one value only of {listed(names)}, so any other will raise an alarm. If others are "
        "healthy too, add a log that has them, or leave that column out."
    )
    return [warning] * bool(names)


def _delays_to_try(data: Data) -> list[tuple[int, ...]]:
    """None; and those that the log suggests, also a little shorter, since noise hides an onset."""
    y, u = bridged(data.y), data.u[:, :-1]
    found = np.array(dead_times(y, u, data.usable(1)), dtype=int)
    # A controller's log, or a sinusoid, fits as well with any delay.
    found[[j for j in range(len(found)) if j in regulated(y, u) or tones(u[:, j])]] = 0
    shorter = (found - less for less in range(3) if found.max(initial=0) - less > 1)
    return [(0,) * len(found), *(tuple(np.where(each > 1, each, 0).tolist()) for each in shorter)]


def _one_scenario(model: Model, log: Recording, name: str) -> dict[str, Any]:
    """An offset of one sensor. The default, a scenario for every fault, would take long to simulate."""
    size = f"{10 * np.nanstd(log.values[name]):.2g}"
    fault = [f"{size} * (k >= 100)" if output == name else "0" for output in model.outputs]
    return {"name": f"{model.faults[model.outputs.index(name)]} = {size}", "fault": fault}


def _optimism(model: Model, samples: int) -> dict[str, float] | None:
    """Akaike's final prediction error: how much larger the errors are in a log that the fit has not seen."""
    fitted = (np.count_nonzero(model.C) + np.count_nonzero(np.tril(model.R, -1))) / len(model.C)
    factor = round((samples + fitted) / max(samples - fitted, fitted), 2)
    return {"optimism": float(factor)} if factor > 1 else None


class _Units:
    """Between a log's own units and those in which each signal has zero mean and unit variance."""

    def __init__(self, log: Recording, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self._inputs, self._outputs = list(inputs), list(outputs)
        self.moving = [name for name in outputs if varies(log.values[name])]
        if not self.moving:
            problem = f"the output {outputs[0]!r} never changes, so it has no model"
            raise InputError(problem, remedy="Name one that does, or record while the plant runs.")
        self._rests = np.array(
            [0 if name in self.moving else np.nanmax(log.values[name]) for name in outputs]
        )
        y, u = log.columns(self.moving), log.columns(inputs)
        self._y0, self._y_scale, self._u0 = np.nanmean(y, axis=0), np.nanstd(y, axis=0), u.mean(axis=0)
        self._u_scale: Floats = np.where(np.ptp(u, axis=0) > 0, u.std(axis=0), np.inf)

    def standard(self, log: Recording) -> Data:
        y = (log.columns(self.moving) - self._y0) / self._y_scale
        u = (log.columns(self._inputs) - self._u0) / self._u_scale
        return Data(y, np.column_stack([u, np.ones(len(y))]), log.starts, feedback=False)

    def case(self, chosen: Selection, dt: float, name: str) -> Case:
        model, moves = chosen.model, np.isin(self._outputs, self.moving)
        place = np.eye(len(moves))[:, moves]
        scale = place * self._y_scale
        # An output that rests has no noise to go by. The filter gives it much, and leaves it to its check.
        loose = np.diag(~moves * np.where(self._rests, self._rests**2, 1.0))
        rest = np.linalg.solve(np.eye(len(model.A)) - model.A, model.B[:, -1])
        plant = {
            "dt": dt,
            "inputs": self._inputs,
            "outputs": self._outputs,
            "A": model.A,
            "B": model.B[:, :-1] / self._u_scale,
            "C": scale @ model.C,
            "D": scale @ model.D[:, :-1] / self._u_scale,
            "u0": self._u0,
            "y0": self._rests + place @ self._y0 + scale @ (model.C @ rest + model.D[:, -1]),
            "x0": -rest,
        }
        return build_case(
            plant,
            name=name,
            noise={"Q": model.Q, "R": scale @ model.R @ scale.T + loose},
            fault={"names": [f"{output} sensor" for output in self._outputs], "D": np.eye(len(moves))},
            detector={"method": "kalman", "false_alarm_rate": DEFAULT_RATE},
        )
