"""How large a constant fault must be for the simulated detector to find it."""

from dataclasses import dataclass

import numpy as np

from synth.case.schema import Scenario
from synth.designs import Design
from synth.simulation.credit import Credit
from synth.simulation.nonlinear import OutOfBounds
from synth.simulation.scenarios import plain_amplitudes
from synth.simulation.trials import WANTED_RATE, Trial, backdrops

STUDIED_FAULTS = 8
_OCTAVES = 16
_REFINEMENTS = 4


@dataclass(frozen=True)
class Sensitivity:
    trial: Trial
    outcomes: dict[float, Credit]
    """By amplitude."""

    @property
    def rates(self) -> dict[float, float]:
        """The share of runs that find the fault, by amplitude in rising order."""
        return {size: float(self.outcomes[size].found.mean()) for size in sorted(self.outcomes)}

    @property
    def smallest(self) -> float | None:
        """The least amplitude from which on 95% of the runs find it."""
        found = None
        for amplitude, rate in reversed(self.rates.items()):
            if rate < WANTED_RATE:
                break
            found = amplitude
        return found

    @property
    def delay(self) -> float | None:
        """The mean samples that it takes to find that amplitude."""
        credit = self.outcomes[self.smallest] if self.smallest else None
        return float(credit.delay[credit.found].mean()) if credit else None

    def rate_if_negative(self, fault: int) -> float | None:
        """The share of runs that find the least amplitude with the other sign, if the plant allows it."""
        try:
            return float(self.trial.play(fault, -self.smallest).found.mean()) if self.smallest else None
        except OutOfBounds:
            return None


def sensitivity(
    design: Design, backdrop: Scenario, fault: int, guess: float, seed: int, runs: int | None = None
) -> Sensitivity:
    """Try steps of one fault in place of the scenario's own: by octaves from `guess`, then by bisection."""
    result = Sensitivity(Trial.of(design, backdrop, seed, runs), {})
    tried = result.outcomes

    def rate(amplitude: float) -> float:
        if amplitude not in tried:
            try:
                tried[amplitude] = result.trial.play(fault, amplitude)
            except OutOfBounds:
                return 1.0  # More than the plant's equations allow for: look no higher.
        return result.rates[amplitude]

    for octave in range(_OCTAVES):
        if rate(guess * 2**octave) >= WANTED_RATE:
            break
    for octave in range(_OCTAVES):
        if rate(guess / 2**octave) <= 0.2:
            break
    for _ in range(_REFINEMENTS):
        above = result.smallest
        if above is not None and above > min(tried):
            rate(float(np.sqrt(above * max(amplitude for amplitude in tried if amplitude < above))))
    return result


Sensitivities = dict[int, list[Sensitivity]]
"""By fault, for each backdrop."""


def sensitivities(design: Design, seed: int, runs: int | None) -> Sensitivities:
    return {
        fault: [
            sensitivity(design, scenario, fault, float(guess), seed, runs) for scenario in backdrops(design)
        ]
        for fault, guess in enumerate(plain_amplitudes(design)[:STUDIED_FAULTS])
    }
