"""Dead time. Whole samples of it are a buffer, and a fraction of one changes B and D.

With n = ceil(delay / dt), the plant feels u[k - n] and, for the last `lead` = n dt - delay seconds of the
sample, u[k - n + 1]. Taking what that has just added out of the state leaves a plant in u[k - n] alone,
with no further state (the modified z-transform).
"""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats, Integers
from synth.case.schema import Plant
from synth.errors import InputError
from synth.numerics.sampling import hold

MOST_SAMPLES = 30_000


@dataclass(frozen=True)
class Delays:
    """An entry for each column of B."""

    sources: Integers
    """Which input it reads. Transfer functions may read one with several dead times."""
    samples: Integers
    leads: Floats


def delays_of(plant: Plant) -> Delays:
    assert plant.inputs is not None and plant.dt
    sources = np.arange(len(plant.inputs))
    seconds: Floats = np.zeros(len(sources))
    if plant.taps is not None:
        sources, seconds = plant.taps[:, 0].astype(np.int64) - 1, plant.taps[:, 1]
    if plant.input_delay is not None:
        seconds = seconds + plant.input_delay[sources]
    key, exact = "plant.transfer" if plant.input_delay is None else "plant.input_delay", seconds / plant.dt
    if (exact > MOST_SAMPLES).any():
        problem = f"a dead time of {exact.max():.6g} samples is over the limit of {MOST_SAMPLES}"
        raise InputError(problem, key=key, remedy="Give it in seconds, or lengthen plant.dt.")
    # 0.3 / 0.1 is three samples, whatever floating point makes of it.
    whole = np.abs(exact - np.round(exact)) <= 1e-9
    if plant.time == "discrete" and not whole.all():
        problem = f"a discrete plant cannot have a dead time of {exact[~whole][0]:.6g} samples"
        raise InputError(problem, key=key, remedy="Give a multiple of plant.dt, or a continuous plant.")
    samples = np.where(whole, np.round(exact), np.ceil(exact))
    return Delays(sources, samples.astype(np.int64), np.where(whole, 0.0, samples * plant.dt - seconds))


def with_leads(written: dict[str, Floats], held: Floats, leads: Floats) -> dict[str, Floats]:
    """B and D for inputs that arrive early by `leads`. `held` is B sampled without them."""
    B, D = [], []
    for column, lead in enumerate(leads):
        only = slice(column, column + 1)
        transition, early = hold(written["A"], written["B"][..., only], lead)
        B.append(transition @ held[..., only])
        D.append(written["D"][..., only] + written["C"] @ early)
    return {"B": np.concatenate(B, axis=-1), "D": np.concatenate(D, axis=-1)}


class DelayLine:
    """Each block continues where the one before stopped. Before the first, the inputs were zero."""

    def __init__(self, samples: tuple[int, ...]) -> None:
        self._samples, self._longest = np.array(samples, dtype=np.int64), max(samples, default=0)
        self._past: Floats = np.zeros((self._longest, len(samples)))

    def advance(self, u: Floats) -> tuple[Floats, Floats]:
        """From (..., steps, inputs): each as it was its delay ago, and one sample after that."""
        if not self._longest:
            return u, u
        past = np.broadcast_to(self._past, (*u.shape[:-2], *self._past.shape[-2:]))
        joined, steps = np.concatenate([past, u], axis=-2), u.shape[-2]
        self._past = joined[..., steps:, :]
        now, columns = self._longest + np.arange(steps)[:, None], np.arange(u.shape[-1])
        older, newer = (
            joined[..., now - ago, columns] for ago in (self._samples, (self._samples - 1).clip(0))
        )
        return np.ascontiguousarray(older), np.ascontiguousarray(newer)
