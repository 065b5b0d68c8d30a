"""What observers can know of the state, whatever the faults."""

import numpy as np

from synth.analysis.patterns import Plant
from synth.analysis.relations import Relations
from synth.analysis.units import scaled
from synth.arrays import Array, Floats, Record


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
        # Rounding moves a mode in proportion to the entries, which are not small just because the modes are.
        units = scaled(plant)
        margin = 1e-12 * units.rate * np.abs(units.pencil[: len(plant.A)]).max()
        modes = np.where(np.abs(modes.real) <= margin, 1j * modes.imag, modes)
    lasts = modes.real >= 0 if plant.continuous else np.abs(modes) >= 1 - 1e-12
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
    # Ranks are decided in the scaled units, where a tolerance has a meaning and specks can be told.
    units = scaled(plant.decoupling(()))
    factors, C = units.row_factors[:n, None], units.pencil[n:]
    columns = factors * E[:, E.any(axis=0)]
    columns /= np.linalg.norm(columns, axis=0)
    rank_E, rank_CE = (int(np.linalg.matrix_rank(M, units.tolerance)) for M in (columns, C @ columns))
    A = factors * plant.A / factors.T
    _, T = _projection(columns, C, rank_CE)
    A1 = _cleaned(T @ A, np.abs(T).max(initial=1) * np.abs(A).max(axis=0))
    error = Plant(A1, C, plant.disturbances[:, :0], plant.faults[:, :0], plant.continuous)
    H, T = _projection(E, plant.C, rank_CE)
    return UnknownInputObserver(
        exists=rank_CE == rank_E and not undetectable_modes(error),
        rank_CE=rank_CE,
        rank_E=rank_E,
        H=H + 0.0,
        T=T,
        A1=_cleaned(T @ plant.A, np.abs(T) @ np.abs(plant.A)),
        observability_rank=Relations.of(error).order,
    )


def _projection(E: Floats, C: Floats, rank: int) -> tuple[Floats, Floats]:
    """H = E (C E)^+ and T = I - H C, where C E has this rank."""
    U, sizes, Vt = np.linalg.svd(C @ E)
    H, one = E @ (Vt[:rank].T / sizes[:rank]) @ U[:, :rank].T, np.eye(len(E))
    return H, _cleaned(one - H @ C, one + np.abs(H) @ np.abs(C))


def _cleaned(values: Floats, uncancelled: Floats) -> Floats:
    return np.where(np.abs(values) > 1e-14 * uncancelled, values, 0.0)
