"""The parameters of start.h, what its rounding costs, and what a fixed-point node does instead."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from synth.arrays import Floats
from synth.designs import Design
from synth.errors import Infeasible
from synth.export.arithmetic import Arithmetic, Signal
from synth.export.layout import Field, reals
from synth.methods.start.gains import SPENT, lessons
from synth.methods.start.prior import FADED, limits
from synth.network.messages import Known

LEARNS = {"LEARNS_START": 1}
"""Defined only where it holds, so that designs with a known start keep their layout identifiers."""

_CHECKED_STEPS = 200
_MOST_ERROR = 0.01
_FORGOTTEN = 0.1


def start_fields(U0: Floats, prefix: str = "", share: float = FADED) -> tuple[Field, ...]:
    return (
        reals(f"{prefix}U0", U0, "the square root of the covariance of the unknown first state"),
        reals(f"{prefix}U_limit", limits(U0, share), "each row's size at which the start is over"),
    )


def require_start_digits(
    arithmetic: Arithmetic, U0: Floats, A: Floats, C: Floats, G: Floats, fused: int | None = None
) -> float:
    """The share of a tested innovation that rounding changes while the start is learnt: an estimate.

    It compares the gains with those that come of matrices which are off by one rounding.
    """
    if arithmetic.real is np.float64:
        return 0.0
    random, error = np.random.default_rng(0), 0.0
    near = [M * (1 + arithmetic.epsilon * random.uniform(-1, 1, M.shape)) for M in (A, C, G)]
    both = zip(lessons(U0, A, C, G, fused), lessons(U0, near[0], near[1], near[2], fused), strict=False)
    for exact, rounded in islice(both, _CHECKED_STEPS):
        if exact.W.diagonal().min() ** -2 <= SPENT:
            error = max(error, np.abs(rounded.W @ np.linalg.inv(exact.W) - np.eye(len(C))).max())
    if error > _MOST_ERROR or np.abs(U0).max() > 2.0 ** (0.7 * arithmetic.largest_exponent):
        problem = f"{arithmetic.name} has too few digits to learn the state from the first readings"
        raise Infeasible(problem, remedy=f'{arithmetic.more_digits} Or set detector.start = "known".')
    return error


def forgetting_time(F: Floats, entry: Floats, C: Floats) -> int:
    """Samples until past inputs of any duration, each within 1, shift C x of x+ = F x + entry w by little."""
    error, shifts = entry, list[float]()
    while len(shifts) < 100_000 and np.abs(error).max(initial=0) > 1e-9 * np.abs(entry).max(initial=0):
        shifts.append(float(np.linalg.norm(np.abs(C @ error).sum(axis=1))))
        error = F @ error
    return int((np.cumsum(shifts[::-1]) > _FORGOTTEN).sum())


def waiting_note(wait: int) -> str:
    return (
        "Constant gains cannot learn the state from the first readings. Unlike the float32 build, this one "
        f"raises no alarm for its first {wait} samples, in which any start within the ranges fades."
    )


def quiet_while_waiting(design: Design, wait: int, reading: Signal) -> Callable[[Floats, Floats], Floats]:
    """For the test vectors: the reference, which does not wait, gets no cause to alarm meanwhile."""

    def quiet(y: Floats, u: Floats) -> Floats:
        model, x, y = design.model, design.model.x0, y.copy()
        evidence = design.method.detector(design, 1).node.advance(y[None], Known(0, u, {})).evidence
        assert evidence is not None
        for k in range(min(wait, len(y)) if evidence.exceeded[0, :wait].any() else 0):
            y[k], x = model.C @ x + model.D @ u[k], model.A @ x + model.B @ u[k]
        return np.asarray(np.round(y.clip(-reading.peak, reading.peak) / reading.unit) * reading.unit)

    return quiet
