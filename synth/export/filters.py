"""A constant-gain filter on rounded numbers: its scaling, its stability, and its worst error."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from synth.apart import exact, stable
from synth.arrays import Flags, Floats, Integers
from synth.errors import Infeasible
from synth.export.arithmetic import Arithmetic, Gain, Signal, joined
from synth.export.layout import Field, reals
from synth.numerics.lyapunov import lyapunov_certificate
from synth.numerics.modes import spectral_radius

_WORK = 5e9
"""Multiplications to spend on summing an impulse response term by term."""
_NEGLIGIBLE = 1e-3
_RESCALINGS = 12
_SAFETY = 1.005
"""For the rounding of the sums themselves, in double precision."""


@dataclass(frozen=True, eq=False)
class Filter:
    """x+ = A x + B w, out = C x + D w. With v = [x; w] in one array, a step in C is

    SYNTH_APPLY(out, p, <name>_output, v) and SYNTH_APPLY(next, p, <name>_update, v).
    x starts at p-><name>_start, or as its `Opening` says.
    """

    fields: tuple[Field, ...]
    state: Signal
    output: Signal
    """Its error holds at every step, for any w within its peak."""


@dataclass(frozen=True, eq=False)
class Opening:
    """A first state that is taken from the first samples of w, by SYNTH_APPLY(x, p, <name>_opening, those).

    In fixed point, one that is taken from several samples must be refused if it exceeds p-><name>_room.
    """

    gain: Floats
    """(states, samples, inputs)."""
    expected: Floats
    """A state that there must be room for."""

    def room(self, arithmetic: Arithmetic, w: Signal, running: Floats) -> Floats:
        """Differences of samples could be huge, but are not while w is a real plant's."""
        most = (np.abs(self.gain) @ w.peak).sum(axis=1)
        likely = np.abs(self.gain.sum(axis=1)) @ w.peak + running + 2 * self.expected
        return np.asarray(1.01 * (np.minimum(most, likely) if arithmetic.fixed else most))

    def rounded(self, arithmetic: Arithmetic, name: str, w: Signal, state: Signal, room: Floats) -> Gain:
        states, samples, inputs = self.gain.shape
        about = f"the first state of the {name}, from the readings and inputs of its first samples"
        matrix, window = self.gain.reshape(states, samples * inputs), joined(*[w] * samples)
        gain = arithmetic.gain(f"{name}_opening", matrix, window, about, unit=state.unit)
        if not arithmetic.fixed or samples == 1:
            return gain
        limit = arithmetic.constant(
            f"{name}_room", room, state.unit, f"the largest first state of the {name}"
        )
        return replace(gain, fields=(*gain.fields, limit))


def rounded_filter(
    arithmetic: Arithmetic,
    name: str,
    system: tuple[Floats, Floats, Floats, Floats],
    w: Signal,
    x0: Floats | Opening | None = None,
    *,
    unit: ArrayLike | None = None,
    common: bool = False,
) -> Filter:
    """Round (A, B, C, D), or refuse if that is not provably stable. `unit` and `common` are `gain`'s."""
    A, B, C, D = system
    n, opening = len(A), x0 if isinstance(x0, Opening) else None
    x0 = np.zeros(n) if x0 is None or isinstance(x0, Opening) else x0
    first = x0[:, None] if opening is None else np.hstack(list((opening.gain * w.peak).swapaxes(0, 1)))
    prove_stable(arithmetic, arithmetic.stored(reals(name, A, "")).values, name, exactly=False)
    with np.errstate(over="ignore", invalid="ignore"):
        sums, peaks = _absolute_responses(A, np.hstack([B, first]), np.vstack([np.eye(n), C]))
    from_state = sums[:, :n]
    free: Floats = peaks[:, n + len(w) :].sum(axis=1)
    from_input = sums[:, n : n + len(w)] + np.vstack([np.zeros_like(B), np.abs(D)])
    if opening:
        room = opening.room(arithmetic, w, from_input[:n] @ w.peak)
        free = np.minimum(1.01 * free, peaks[:, :n] @ room)
    exact_peak, inherited = from_input @ w.peak + free, from_input @ w.error

    # By induction: while the state is within `bound`, each step errs by at most `update.output.error`,
    # and so the next state is within `reached`. Against the exact filter on the same rounded w.
    bound, unerring = exact_peak[:n] * 1.01, replace(w, error=np.zeros(len(w)))
    for _ in range(_RESCALINGS):
        state = Signal(bound, arithmetic.units(bound), np.zeros(n))
        v = joined(state, unerring)
        about = f"[A B] of the {name}: its next state, from its state and its inputs"
        update = arithmetic.gain(f"{name}_update", np.hstack([A, B]), v, about, unit=state.unit)
        prove_stable(arithmetic, update.rounded[:, :n], name, exactly=False)
        if opening:
            taken = opening.rounded(arithmetic, name, w, state, np.minimum(room, bound))
            start = taken.fields
            drift: Floats = from_state @ update.output.error + peaks[:, :n] @ taken.output.error
        else:
            start = (arithmetic.constant(f"{name}_start", x0, state.unit, f"the first state of the {name}"),)
            drift = from_state @ np.maximum(update.output.error, np.abs(start[0].values * state.unit - x0))
        reached = exact_peak + drift
        if (reached[:n] <= bound).all():
            break
        bound = np.maximum(bound, reached[:n] * 1.1)
    else:
        problem = f"in {arithmetic.name}, the rounding errors of the {name} cannot be bounded"
        raise Infeasible(problem, remedy=arithmetic.more_digits)
    prove_stable(arithmetic, update.rounded[:, :n], name)

    if unit is None:
        reach = reached[n:] * 1.01 + np.abs(np.hstack([C, D])) @ v.peak / 2**13
        unit = arithmetic.units(np.full(len(C), np.linalg.norm(reach)) if common else reach)
    about = f"[C D] of the {name}: its output, from its state and its inputs"
    output = arithmetic.gain(f"{name}_output", np.hstack([C, D]), v, about, unit=unit)
    error, own = inherited + drift, output.output
    return Filter(
        (*update.fields, *output.fields, *start),
        replace(state, error=error[:n]),
        Signal(reached[n:] + own.error, own.unit, error[n:] + own.error),
    )


def prove_stable(arithmetic: Arithmetic, A: Floats, name: str, *, exactly: bool = True) -> None:
    """Refuse unless the rounded matrix is stable: by an exact Lyapunov check, or else by its eigenvalues."""
    blocks = [A[np.ix_(states, states)].astype(float) for states in _groups(A != 0)]
    radius = max(map(spectral_radius, blocks), default=0.0)
    if radius >= 1:
        problem = f"in {arithmetic.name} the {name} is unstable, with a mode of magnitude {radius:.7g}"
    elif exactly and not all(stable(exact(it), exact(lyapunov_certificate(it))) for it in blocks):
        problem = f"in {arithmetic.name} the {name} cannot be proved stable"
    else:
        return
    raise Infeasible(problem, remedy=arithmetic.more_digits)


def _groups(coupled: Flags) -> list[Integers]:
    """The sets of states that have nothing to do with each other, such as those of a bank's residuals."""
    count, labels = connected_components(coupled, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _absolute_responses(A: Floats, B: Floats, C: Floats) -> tuple[Floats, Floats]:
    """`_absolute_response` group by group, as its cost is the cube of the order."""
    n, reads = len(A), (C != 0).astype(float)
    sums, peaks = np.zeros((2, len(C), n + B.shape[1]))
    for states in _groups((A != 0) | (reads.T @ reads > 0)):
        rows = np.flatnonzero(reads[:, states].any(axis=1))
        part = np.ix_(rows, np.r_[states, n : sums.shape[1]])
        sums[part], peaks[part] = _absolute_response(
            A[np.ix_(states, states)], B[states], C[np.ix_(rows, states)]
        )
    return sums, peaks


def _absolute_response(A: Floats, B: Floats, C: Floats) -> tuple[Floats, Floats]:
    """Bounds on the sum and on the largest, over k >= 0, of |C A^k [I B]|. A is stable."""
    n = len(A)
    inputs = np.hstack([np.eye(n), B])
    terms, power, count = C[None], A, 1
    while 2 * terms.size <= 2**16 and not _has_died(power):
        terms, power, count = np.concatenate([terms, terms @ power]), power @ power, 2 * count
    stride, rows = power, terms.reshape(len(terms) * len(C), n)
    sums, peaks = np.zeros((2, len(C), inputs.shape[1]))
    done = 0
    while True:
        while done < count:
            block = np.abs(np.hstack([rows, rows @ B])).reshape(len(terms), *sums.shape)
            sums, peaks = sums + block.sum(axis=0), np.maximum(peaks, block.max(axis=0))
            rows, done = rows @ stride, done + len(terms)
        if _has_died(power) or count * len(C) * (n + 8) ** 2 > _WORK / 2:
            break
        power, count = power @ power, 2 * count
    # The next `count` terms are the first ones times A^count, and so on, doubling.
    summed = sums
    while not _has_died(power):
        sums, power = sums + sums[:, :n] @ np.abs(power @ inputs), power @ power
    tail = sums[:, :n] @ np.linalg.solve(np.eye(n) - np.abs(power), np.abs(power @ inputs))
    sums = sums + np.abs(tail)
    return _SAFETY * sums, _SAFETY * np.maximum(peaks, sums - summed)


def _has_died(power: Floats) -> bool:
    if not np.isfinite(power).all():
        problem = "the filter is too ill-conditioned for its rounding errors to be bounded"
        raise Infeasible(problem, remedy="Write the plant in units that give its states similar sizes.")
    return not len(power) or spectral_radius(np.abs(power)) < _NEGLIGIBLE
