"""A linear plant in its rig, with matrices that may differ from run to run and from step to step."""

from collections.abc import Mapping

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.matrix_text import entries_of, evaluate, names_in
from synth.case.model import SOURCES, disturbance_entries, sampled, written_matrices
from synth.case.schedule import fitted
from synth.errors import InputError, blaming
from synth.jit import unaliased_kernel
from synth.numerics.covariance import factor
from synth.simulation.block import Block
from synth.simulation.rig import Rig, wants_reading

_MOST_ENTRIES = 2**22
"""Of all the plants' matrices that are held at once."""
_OFFSETS = {"u0": "plant.u0", "y0": "plant.y0"}


class Linear:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._formulas = {
            symbol: entries_of(case.formulas[key])
            for symbol, key in (SOURCES | _OFFSETS).items()
            if key in case.formulas and not (symbol == "u0" and case.model.control_law)
        }
        self._read = {name for entries in self._formulas.values() for name in names_in(entries)}

    def respond(self, rig: Rig, block: Block, x: Floats) -> None:
        """Step through the block, moving `x` on."""
        values = {name: each for name, each in block.parameters.items() if name in self._read}
        self._respond(rig, block, x, values, range(rig.y.shape[1]))

    def _respond(self, rig: Rig, block: Block, x: Floats, values: Mapping[str, Floats], steps: range) -> None:
        cut = {name: each if each.shape[1] == 1 else each[:, steps] for name, each in values.items()}
        which, distinct = _distinct(cut)
        count, (n, p), (pieces, q) = (
            which.max() + 1,
            (x.shape[1], len(rig.signal)),
            block.disturbance.shape[2:],
        )
        if which.shape[1] > 1 and count * (n + p) * (2 * n + p + pieces * q) > _MOST_ENTRIES:
            for half in (steps[: len(steps) // 2], steps[len(steps) // 2 :]):
                self._respond(rig, block, x, values, half)
            return
        dynamics = self._dynamics(distinct, count, pieces - 1, noisy=block.noise.shape[2] > 0)
        v = np.ones(dynamics.shape[2])
        _step(
            rig, dynamics, which, steps.start, steps.stop, block.disturbance, block.noise, block.errors, x, v
        )

    def _dynamics(self, values: Mapping[str, Floats], count: int, pieces: int, *, noisy: bool) -> Floats:
        """For each plant, [x+; y] from [x; u; 1; f; d now; v; d in each piece; w]."""
        case, plant = self._case, self._case.tables.plant
        written = written_matrices(case.tables)
        (p, n), m = plant.C.shape, written["B"].shape[1]
        shifts = {"u0": np.zeros((m, 1)), "y0": np.zeros((p, 1))}
        for symbol, entries in self._formulas.items():
            if names_in(entries) & values.keys():
                numbers = self._evaluated(symbol, values, count)
                if symbol in shifts:
                    shift = numbers.reshape(count, -1) - getattr(plant, symbol)
                    shifts[symbol] = (shift[:, case.delays.sources] if symbol == "u0" else shift)[..., None]
                else:
                    written[symbol] = fitted(numbers, written[symbol].shape)
        with blaming(case.source):
            M = sampled(written, case.model.dt, case.delays.leads) if plant.time == "continuous" else written
        between = disturbance_entries(written, case.model.dt, pieces) if pieces > 1 else [M["Bd"]]
        w, v = (_widened(factor(M[symbol]), size * noisy) for symbol, size in (("Q", n), ("R", p)))
        to_state = [
            M["A"],
            M["B"],
            -M["B"] @ shifts["u0"],
            M["Bf"],
            np.zeros((n, M["Dd"].shape[-1] + p * noisy)),
        ]
        to_output = [M["C"], M["D"], shifts["y0"] - M["D"] @ shifts["u0"], M["Df"], M["Dd"], v]
        rows = (_side_by_side([*to_state, *between, w], count), _side_by_side(to_output, count))
        return np.concatenate([rows[0], _widened(rows[1], rows[0].shape[2])], axis=1)

    def _evaluated(self, symbol: str, values: Mapping[str, Floats], count: int) -> Floats:
        nominal = {name: np.ravel(value)[0] for name, value in self._case.variables(0, 1).items()}
        numbers = evaluate(self._formulas[symbol], {**nominal, **values}, (count,))
        for plant in np.flatnonzero(~np.isfinite(numbers.reshape(count, -1)).all(axis=1))[:1]:
            at = ", ".join(f"{name} = {each[plant]:g}" for name, each in values.items())
            raise InputError(
                f"an entry is not finite at {at}",
                file=self._case.source,
                key=(SOURCES | _OFFSETS)[symbol],
                remedy="Keep the tolerances and scenarios to values at which it is.",
            )
        return numbers


def _distinct(values: Mapping[str, Floats]) -> tuple[Integers, dict[str, Floats]]:
    """Which of the distinct plants each run has at each step, and the values of each of those."""
    which: np.ndarray = np.zeros((1, 1), dtype=np.int64)
    first = np.zeros(1, dtype=np.int64)
    for each in values.values():
        levels, level = np.unique(each, return_inverse=True)
        codes = which * len(levels) + level.reshape(each.shape)
        _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
        which = inverse.reshape(codes.shape)
    return which, {name: np.broadcast_to(each, which.shape).ravel()[first] for name, each in values.items()}


def _widened(matrices: Floats, columns: int) -> Floats:
    """With columns of zeros added, to so many in all."""
    return np.pad(matrices, [(0, 0)] * (matrices.ndim - 1) + [(0, columns - matrices.shape[-1])])


def _side_by_side(parts: list[Floats], count: int) -> Floats:
    return np.concatenate([np.broadcast_to(part, (count, *part.shape[-2:])) for part in parts], axis=2)


@unaliased_kernel
def _step(
    rig: Rig,
    dynamics: Floats,
    which: Integers,
    first: int,
    last: int,
    disturbance: Floats,
    noise: Floats,
    errors: Floats,
    x: Floats,
    v: Floats,
) -> None:
    """`v` is the vector that `dynamics` multiplies, with its constant 1 in place."""
    n, m, p, faults = x.shape[1], len(rig.felt), len(rig.signal), len(rig.fault)
    q, noisy, uncertain = disturbance.shape[3], noise.shape[2] > 0, errors.shape[2] > 0
    scaled = n + m + 1
    now = scaled + faults
    measured = now + q + p * noisy
    for run in range(len(x)):
        row, state = min(run, len(disturbance) - 1), x[run]
        for k in range(first, last):
            plant = which[min(run, len(which) - 1), min(k - first, which.shape[1] - 1)]
            for j in range(n):
                v[j] = state[j]
            for piece in range(disturbance.shape[2]):
                for j in range(q):
                    v[(measured + (piece - 1) * q if piece else now) + j] = disturbance[row, k, piece, j]
            for j in range(noise.shape[2]):
                v[len(v) - n + j if j < n else now + q + j - n] = noise[run, k, j]
            attempt = 0
            while wants_reading(rig, state, run, k, attempt):
                attempt += 1
                for j in range(m):
                    v[n + j] = rig.felt[j]
                for j in range(faults):
                    v[scaled + j] = rig.fault[j]
                for i in range(p):
                    signal = error = 0.0
                    for j in range(scaled):
                        signal += dynamics[plant, n + i, j] * v[j]
                    for j in range(n * uncertain):
                        signal += errors[run, k, n * (n + m + i) + j] * v[j]
                    for j in range(scaled, measured):
                        error += dynamics[plant, n + i, j] * v[j]
                    rig.signal[i], rig.error[i] = signal, error
            for i in range(n):
                value = 0.0
                for j in range(len(v)):
                    value += dynamics[plant, i, j] * v[j]
                for j in range((n + m) * uncertain):
                    value += errors[run, k, i * n + j if j < n else n * n + i * m + j - n] * v[j]
                state[i] = value
