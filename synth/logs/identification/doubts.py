"""Why a model may be wrong although it fits its log. Each doubt names its cause and a remedy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.logs.feedback import locked, regulated
from synth.logs.identification.selection import Selection
from synth.logs.identification.subspace import Predictor
from synth.logs.regression import regress
from synth.logs.wording import listed

_MOST_TONES = 8
_ALIKE = 0.98
_VAGUE, _NOTICEABLE = 0.25, 0.15
"""A standard error that is too large: as a share of the response, and in the output's standard deviations."""
_POOR_SIMULATION = 0.7


def tones(signal: Floats) -> int | None:
    """How many sinusoids make up the signal, if a few do."""
    power = np.abs(np.fft.rfft((signal - signal.mean()) * np.blackman(len(signal)))) ** 2
    total = power.sum()
    for count in range(1, _MOST_TONES + 1):
        peak = int(power.argmax())
        if peak < 4:
            return None  # Too slow to tell from a step, whose edge holds every frequency.
        power[peak - 3 : peak + 4] = 0
        if power.sum() < 1e-3 * total:
            return count
    return None


@dataclass(frozen=True)
class Doubts:
    """The signals are standardised, with no reading missing."""

    y: Floats
    u: Floats
    outputs: Sequence[str]
    inputs: Sequence[str]
    chosen: Selection

    def __iter__(self) -> Iterator[str]:
        yield from self._poles()
        for name, signal in zip(self.inputs, self.u.T, strict=True):
            if not signal.any():
                yield f"The input {name!r} never changes, so it has no effect in the model."
        if self.u.any():
            causes = [*self._feedback(), *self._poor_inputs(), *self._alike_inputs()]
            yield from causes or [*self._vague_responses(), *self._poor_simulation()]

    def _poles(self) -> Iterator[str]:
        if self.chosen.unstable:
            yield (
                f"The model is unstable, with a pole of magnitude {self.chosen.radius:.4g}. It is kept, "
                "because feedback held the plant. Such a model cannot be simulated on its inputs alone."
            )
        if self.chosen.moved > 1:
            yield (
                f"A pole of magnitude {self.chosen.moved:.6g} was moved inside the unit circle. A log that "
                "drifts gives one, and so does an integrator. If the plant is unstable, record it for "
                "longer under feedback."
            )

    def _feedback(self) -> Iterator[str]:
        loops, remedy = regulated(self.y, self.u), "Record again while the set-point moves."
        for j, i in loops.items():
            yield (
                f"The input {self.inputs[j]!r} is a function of {self.outputs[i]!r}, as under PI feedback "
                "at a fixed set-point. Such a log shows the controller, and hardly the plant. The model "
                "has no feedthrough, so it is not the controller's inverse, but its gain is not to be "
                f"trusted. {remedy}"
            )
        if names := [self.inputs[j] for j in locked(self.y, self.u) if j not in loops]:
            yield (
                f"The outputs give {listed(names)} within the same sample. Either the plant answers at "
                "once, or this is feedback and the model shows the controller, not the plant. If it is "
                f"feedback: {remedy}"
            )

    def _poor_inputs(self) -> Iterator[str]:
        order = len(self.chosen.model.A)
        for name, signal in zip(self.inputs, self.u.T, strict=True):
            if signal.any() and (count := tones(signal)) and count <= order:
                made_of = "one sinusoid" if count == 1 else f"{count} sinusoids"
                yield (
                    f"Poor excitation: the input {name!r} is {made_of}, so the model holds at no other "
                    "frequency, and its poles and static gain are not fixed. Record again with steps or a "
                    "random input."
                )

    def _alike_inputs(self) -> Iterator[str]:
        moving = np.flatnonzero(self.u.any(axis=0)).tolist()
        u = self.u[:, moving]
        left = [regress(u[:, [j]], np.delete(u, j, axis=1))[1].var() for j in range(len(moving))]
        if names := [self.inputs[j] for j, share in zip(moving, left, strict=True) if share < 1 - _ALIKE]:
            yield (
                f"The inputs {listed(names)} move together (correlation {np.sqrt(1 - min(left)):.4f}), so "
                "their effects can hardly be told apart. The model holds while they keep doing so. Record "
                "again and move each alone, or leave one out."
            )

    def _vague_responses(self) -> Iterator[str]:
        """By the jackknife: how far the step responses move when a part of the log is left out."""
        if self.chosen.unstable:
            return
        steps, refits = min(len(self.y) // 4, 500), self.chosen.refits()
        size = np.abs(_step_response(self.chosen.model, steps)).max(axis=0)
        error = np.std([_step_response(each, steps) for each in refits], axis=0).max(axis=0)
        error *= np.sqrt(len(refits) - 1)
        excess = np.where(error > _NOTICEABLE, error / np.maximum(size, 1e-9), 0)
        for j in np.flatnonzero(excess.max(axis=0) > _VAGUE).tolist():
            i = int(excess[:, j].argmax())
            yield (
                f"The log does not fix the effect of {self.inputs[j]!r} on {self.outputs[i]!r}: the step "
                f"response has a standard error of {excess[i, j]:.0%}. Move that input further, or record "
                "for longer."
            )

    def _poor_simulation(self) -> Iterator[str]:
        if np.nanmin(self.chosen.simulation, initial=np.inf) > _POOR_SIMULATION and not self.chosen.unstable:
            yield (
                "The inputs explain little of any output, so the model is good for one step ahead only. An "
                "input may be missing or move too little, or the plant may be nonlinear or have a long "
                "dead time."
            )


def _step_response(model: Predictor, steps: int) -> Floats:
    """(steps, outputs, inputs)."""
    x, response = np.zeros_like(model.B), []
    for _ in range(steps):
        response.append(model.C @ x + model.D)
        x = model.A @ x + model.B
    return np.array(response)[..., :-1]
