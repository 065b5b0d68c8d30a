"""What observers can know of the state, whatever the faults."""

import numpy as np

from synth.analysis.patterns import Plant
from synth.analysis.relations import Relations
from synth.arrays import Array, Record


def lasting_modes(plant: Plant) -> list[complex]:
    """The modes that do not die out, one of each complex pair."""
    return _lasting(np.linalg.eigvals(plant.A), plant)


def undetectable_modes(plant: Plant) -> list[complex]:
    """The lasting modes that no output sees."""
    if not lasting_modes(plant):
        return []
    observed = Relations.of(plant.decoupling(()))
    units, n = observed.units, len(plant.A)
    unseen = np.linalg.svd(observed.rows[:, :n])[2][observed.order :]
    modes = units.rate * np.linalg.eigvals(unseen @ units.pencil[:n] @ unseen.T)
    return _lasting(modes if plant.continuous else modes + 1, plant)


def _lasting(modes: np.ndarray, plant: Plant) -> list[complex]:
    if plant.continuous:
        lasts = modes.real >= -1e-12 * np.abs(np.linalg.eigvals(plant.A)).max()
    else:
        lasts = np.abs(modes) >= 1 - 1e-12
    return [complex(mode) for mode in modes[lasts & (modes.imag >= 0)]]


class UnknownInputObserver(Record):
    """The observer of Chen and Patton: x - H y follows A1 and T B, whatever the disturbances do."""

    exists: bool
    """Whether rank C Bd = rank Bd and (A1, C) is detectable."""
    rank_CE: int
    rank_E: int
    H: Array
    T: Array
    A1: Array
    observability_rank: int
    """Of (A1, C)."""


def unknown_input_observer(plant: Plant) -> UnknownInputObserver | None:
    """None unless there are disturbances and none of them enters a sensor directly."""
    n = len(plant.A)
    E = plant.disturbances[:n]
    if not E.any() or plant.disturbances[n:].any():
        return None
    # The ranks are those of the scaled plant, where a tolerance has a meaning.
    whole = Relations.of(plant.decoupling(()))
    units = whole.units
    scaled = units.row_factors[:n, None] * E[:, E.any(axis=0)]
    scaled /= np.linalg.norm(scaled, axis=0)
    rank_E, rank_CE = (
        int(np.linalg.matrix_rank(M, units.tolerance)) for M in (scaled, units.pencil[n:] @ scaled)
    )
    U, sizes, Vt = np.linalg.svd(plant.C @ E)
    H = E @ (Vt[:rank_CE].T / sizes[:rank_CE]) @ U[:, :rank_CE].T
    T = _cleaned(np.eye(n) - H @ plant.C, np.eye(n) + np.abs(H) @ np.abs(plant.C))
    A1 = _cleaned(T @ plant.A, np.abs(T) @ np.abs(plant.A))
    error = Plant(A1, plant.C, plant.disturbances[:, :0], plant.faults[:, :0], plant.continuous)
    return UnknownInputObserver(
        exists=rank_CE == rank_E and not undetectable_modes(error),
        rank_CE=rank_CE,
        rank_E=rank_E,
        H=H + 0.0,
        T=T,
        A1=A1,
        observability_rank=Relations.of(error).order,
    )


def _cleaned(values: np.ndarray, uncancelled: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) > 1e-14 * uncancelled, values, 0.0)
