"""The extended filter's own parameters, from the steady filter at the operating point."""

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.machine import machine_of
from synth.methods.kalman.settings import Extension, Parameters, learns_start
from synth.numerics.modes import state_sizes

_ACCURACY = 0.03
"""The share of a state's steady standard deviation that the estimate of a step's error may reach."""
_MOST_DOUBLINGS = 20


def extended(case: Case, parameters: Parameters) -> Parameters:
    spread = state_sizes(case.model.A, case.model.C, np.sqrt(parameters.Q.diagonal()))
    tolerance = _ACCURACY * np.maximum(np.sqrt(np.abs(parameters.H.diagonal())), 0.01 * spread)
    startup = 10 + 2 * len(spread) if learns_start(case) else 0
    extension = Extension(tolerance=tolerance, spread=spread, widest=widest(case, spread), startup=startup)
    return parameters.model_copy(update={"extension": extension})


def widest(case: Case, spread: Floats) -> Floats:
    """Half as far as each state can go from the operating point, either way, with the equations defined."""
    equations, origin = case.equations, machine_of(case).origin
    assert equations

    def defined(state: int, distance: float) -> bool:
        points = (origin + sign * distance * np.eye(len(origin))[state] for sign in (1, -1))
        tapes = (equations.rate_slopes, equations.reading_slopes)
        return all(np.isfinite(equations.linearised(tape, v)[0]).all() for v in points for tape in tapes)

    reach = spread.copy()
    for state in range(len(spread)):
        for _ in range(_MOST_DOUBLINGS):
            if not defined(state, 4 * reach[state]):
                break
            reach[state] *= 2
    return reach
