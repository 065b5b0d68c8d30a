"""The transforms T and S, which leave a subsystem that no disturbance reaches.

Outputs that the disturbance enters directly measure that part of it. Of the other outputs, some
measure the states x2 that the rest of it drives. Both are fed to the first subsystem through G in
place of the unknowns, so the disturbance cannot return through the coupling A12 either.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from synth.arrays import Floats, Integers
from synth.case import Case, Model
from synth.case.shapes import shaped
from synth.errors import Infeasible, InputError
from synth.methods.attack_robust.settings import settings_of
from synth.numerics.coordinates import conditioner, in_coordinates
from synth.numerics.modes import describe_mode, spectral_radius, undetectable_modes
from synth.numerics.norms import System
from synth.numerics.scaling import damped, power_of_two, power_sum, rescaled, state_units

ROUNDING = 1e-13
"""What is this small, relative to the terms it came from, is zero."""
_WEAK = 1e-8
"""A coupling weaker than this is not relied on."""
_ALTERNATIVES = 'use method = "residual-bank" or "kalman"'


@dataclass(frozen=True)
class Units:
    """Powers of two in which states and outputs are of like size. All are 1 for a well-scaled plant."""

    states: Floats
    outputs: Floats


@dataclass(frozen=True)
class Subsystem:
    """x1 = N x obeys x1+ = As x1 + G y and is seen as S1 y = Cs x1, apart from inputs, faults and noise."""

    N: Floats
    S1: Floats
    G: Floats
    As: Floats
    Cs: Floats


@dataclass(frozen=True)
class Split:
    T: Floats
    S: Floats
    C22: Floats
    first: Subsystem
    units: Units


@dataclass(frozen=True)
class _Scaled:
    """The plant in its units, with the disturbance parted into what the outputs see directly and the rest."""

    A: Floats
    C: Floats
    B_direct: Floats
    D_direct: Floats
    B_hidden: Floats


def split(case: Case) -> Split:
    """The case's own transforms, or those that leave the largest first subsystem."""
    model, units = case.model, natural_units(case.model)
    plant = _scaled(model, units)
    _require_detectable(plant.A, plant.C)
    T, S, n1 = _computed(plant)
    if given := _given(case):
        T, S, key = given[0] * units.states, given[1] * units.outputs, given[2]
        n1 = _size_of_first(plant, T, S, key)
    first, C22 = _subsystem(plant, T, S, n1)
    _require_stable_zeros(first)
    if not given:
        first = _conditioned(first)
        T[:n1] = first.N
    N, S1, G = first.N / units.states, first.S1 / units.outputs, first.G / units.outputs
    return Split(T / units.states, S / units.outputs, C22, Subsystem(N, S1, G, first.As, first.Cs), units)


def whole_plant(model: Model, units: Units) -> Subsystem:
    """The subsystem that decouples nothing."""
    N, S1 = np.diag(1 / units.states), np.diag(1 / units.outputs)
    As, Cs = rescaled(model.A, units.states), S1 @ model.C * units.states
    return _conditioned(Subsystem(N, S1, np.zeros(model.C.T.shape), As, Cs))


def _conditioned(part: Subsystem) -> Subsystem:
    """The same subsystem, in Schur coordinates if its own cannot hold a covariance, as a companion form's."""
    J = conditioner(damped(part.As))
    system = in_coordinates(System(part.As, part.G, part.Cs, np.zeros(part.S1.shape)), J)
    return Subsystem(J @ part.N, part.S1, system.B, system.A, system.C)


def recent_sum(A: Floats, Q: Floats) -> Floats:
    """The sum of A^k Q A'^k over some fifty samples, without the growth of unstable modes."""
    return power_sum(0.99 * A / max(1.0, spectral_radius(A)), Q)


def excursions(model: Model) -> Floats:
    """How far disturbance and noise move each output. Where they do not, a unit fault or input stands in."""
    variance = np.zeros(len(model.C))
    entries = [(model.Bd * model.bound, model.Dd * model.bound), (model.Bf, model.Df), (model.B, model.D)]
    for (B, D), noise in zip(entries, (1, 0, 0), strict=True):
        X = recent_sum(model.A, B @ B.T + noise * model.Q)
        found = np.diag(model.C @ X @ model.C.T + D @ D.T + noise * model.R)
        variance = np.where(variance > 0, variance, found)
    return np.sqrt(np.where(variance > 0, variance, 1.0))


def natural_units(model: Model) -> Units:
    outputs = excursions(model)
    sources = np.hstack([model.Bd * model.bound, np.diag(np.sqrt(model.Q.diagonal()))])
    states = state_units(model.A, sources, model.C / outputs[:, None])
    return Units(_where_needed(states), _where_needed(outputs))


def _where_needed(sizes: Floats) -> Floats:
    return power_of_two(sizes / np.median(sizes)) if sizes.max() > 100 * sizes.min() else np.ones(len(sizes))


def _scaled(model: Model, units: Units) -> _Scaled:
    Bd, Dd = model.Bd / units.states[:, None], model.Dd / units.outputs[:, None]
    direct = _independent(Dd, np.linalg.norm(Dd, axis=0))
    # Each disturbance, less the mix of the direct ones that looks the same at the outputs.
    mix = _pseudoinverse(Dd[:, direct]) @ Dd
    rest, size = Bd - Bd[:, direct] @ mix, np.abs(Bd) + np.abs(Bd[:, direct]) @ np.abs(mix)
    rest[:, direct] = 0
    hidden = _independent(rest, np.linalg.norm(size, axis=0))
    C = model.C * units.states / units.outputs[:, None]
    return _Scaled(rescaled(model.A, units.states), C, Bd[:, direct], Dd[:, direct], rest[:, hidden])


def _independent(columns: Floats, sizes: Floats) -> Integers:
    """Columns that span the others, but for rounding relative to their `sizes`."""
    if not columns.size:
        return np.zeros(0, dtype=np.int64)
    triangle, order = qr(columns / np.where(sizes > 0, sizes, 1), mode="r", pivoting=True)
    return np.sort(order[: (np.abs(triangle.diagonal()) > ROUNDING).sum()])


def _pseudoinverse(columns: Floats) -> Floats:
    """The left inverse of independent columns, whatever their lengths."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(np.linalg.pinv(columns / lengths, rcond=0) / lengths[:, None])


def _annihilator(columns: Floats) -> Floats:
    """Orthonormal rows that are orthogonal to some independent columns."""
    basis = np.linalg.qr(columns, mode="complete").Q
    return np.ascontiguousarray(basis[:, columns.shape[1] :].T)


def _computed(plant: _Scaled) -> tuple[Floats, Floats, int]:
    """T, S and the number of states in the first subsystem."""
    clean, hidden = _annihilator(plant.D_direct), plant.B_hidden.shape[1]
    C = clean @ plant.C
    gains = np.linalg.svd(C @ np.linalg.qr(plant.B_hidden).Q, compute_uv=False)
    seen, spare = int((gains > _WEAK * np.linalg.norm(plant.C)).sum()), len(C) - hidden
    too_few = 'Add a sensor, move part of it to [noise], or use method = "diagnostic-observer".'
    if seen < hidden and len(C):
        where = " on the outputs that no disturbance enters directly" if plant.D_direct.size else ""
        unseen = f"Measure the states that it enters, move that part to [noise], or {_ALTERNATIVES}."
        raise Infeasible(
            f"Assumption 1 fails: rank(C Bd) = {seen} but rank(Bd) = {hidden}{where}, so part of the "
            "disturbance moves the state without showing at the next sample",
            key="disturbance.B",
            remedy=unseen if spare > 0 else too_few,
        )
    if spare <= 0:
        problem = f"its rank reaches the number of outputs, {len(plant.C)}, so no measurement is free of it"
        raise Infeasible(problem, key="disturbance", remedy=too_few)
    N, H = _annihilator(plant.B_hidden), _pseudoinverse(C @ plant.B_hidden)
    S = [_annihilator(C @ plant.B_hidden) @ clean, H @ clean, _pseudoinverse(plant.D_direct)]
    return np.vstack([N, H @ C]), np.vstack(S), len(N)


def _given(case: Case) -> tuple[Floats, Floats, str] | None:
    """The user's T and S, and the stem of their keys."""
    settings, (p, n) = settings_of(case), case.model.C.shape
    for stem in ("published_", "") if settings.variant == "published" else ("",):
        T, S, key = getattr(settings, f"{stem}T"), getattr(settings, f"{stem}S"), f"detector.{stem}"
        if (T is None) != (S is None):
            missing = key + ("T" if T is None else "S")
            raise InputError(
                "T and S go together", key=missing, remedy="Give both, or neither to have them computed."
            )
        if T is not None:
            return (
                shaped(T, n, n, f"{key}T", "states x states"),
                shaped(S, p, p, f"{key}S", "outputs x outputs"),
                key,
            )
    return None


def _unit_rows(M: Floats) -> Floats:
    return np.asarray(M / np.maximum(np.linalg.norm(M, axis=1, keepdims=True), 1e-300))


def _size_of_first(plant: _Scaled, T: Floats, S: Floats, key: str) -> int:
    """The largest first subsystem for which the user's transforms have the block structure."""
    T, S, remedy = _unit_rows(T), _unit_rows(S), "Leave T and S out to have them computed."
    for name, matrix in (("T", T), ("S", S)):
        if np.linalg.svd(matrix, compute_uv=False)[-1] < _WEAK:
            raise InputError("the matrix is singular, or nearly so", key=key + name, remedy=remedy)
    reached = (np.abs(T @ _unit_rows(plant.B_hidden.T).T) > ROUNDING).any(axis=1)
    free = int(np.argmax(np.append(reached, True)))
    direct = plant.D_direct.shape[1]
    clean, n = S[: len(S) - direct], len(T)
    if (np.abs(clean @ _unit_rows(plant.D_direct.T).T) > ROUNDING).any():
        problem = f"S Dd must be zero but for its last {direct} rows"
        raise Infeasible(problem, key=f"{key}S", remedy=remedy)
    if n - free >= len(clean):
        problem = (
            f"T Bd must begin with at least {n - len(clean) + 1} zero rows, to 13 digits, but has {free}"
        )
        raise Infeasible(problem, key=f"{key}T", remedy=remedy)
    inverse = np.linalg.inv(T)
    C = np.abs(clean @ plant.C @ inverse) / (np.linalg.norm(plant.C) * np.linalg.norm(inverse))
    for n1 in range(free, max(n - len(clean), -1), -1):
        p1 = len(clean) - (n - n1)
        if max(C[:p1, n1:].max(initial=0), C[p1:, :n1].max(initial=0)) <= ROUNDING:
            gains = np.linalg.svd(clean[p1:] @ plant.C @ inverse[:, n1:], compute_uv=False)
            if gains.min(initial=np.inf) > _WEAK * np.linalg.norm(plant.C):
                return n1
    problem = "S C T^-1 must be diag(C11, C22), to 13 digits, with C22 square and invertible"
    raise Infeasible(problem, key=f"{key}S", remedy=remedy)


def _subsystem(plant: _Scaled, T: Floats, S: Floats, n1: int) -> tuple[Subsystem, Floats]:
    """The first subsystem, and C22."""
    n, direct = len(T), plant.D_direct.shape[1]
    p1 = len(S) - direct - (n - n1)
    N, S1, measuring = T[:n1], S[:p1], S[p1:]
    lengths = np.linalg.norm(plant.D_direct, axis=0) / (np.abs(plant.C).max() or 1.0)
    # N x and the measuring outputs together determine the state and the direct disturbances.
    known = np.block(
        [[N, np.zeros((n1, direct))], [measuring @ plant.C, measuring @ plant.D_direct / lengths]]
    )
    As, G = np.hsplit(_quotient(N, np.hstack([plant.A, plant.B_direct / lengths]), known), [n1])
    C = _quotient(S, plant.C, T)
    return Subsystem(N, S1, G @ measuring, As, C[:p1, :n1]), C[p1 : p1 + n - n1, n1:]


def _quotient(rows: Floats, M: Floats, divisor: Floats) -> Floats:
    """rows @ M @ inv(divisor), with entries that are rounding error alone set to zero."""
    quotient = np.linalg.solve(_unit_rows(divisor).T, (rows @ M).T).T
    sizes = np.linalg.norm(rows, axis=1, keepdims=True) * np.abs(M).max()
    quotient[np.abs(quotient) < ROUNDING / 50 * sizes] = 0
    return np.asarray(quotient / np.linalg.norm(divisor, axis=1))


def _require_detectable(A: Floats, C: Floats) -> None:
    for mode in undetectable_modes(A, C)[:1]:
        problem = f"the plant is not detectable: no output sees the unstable mode {describe_mode(mode)}"
        raise Infeasible(problem, key="plant.C", remedy="Add a sensor that sees it.")


def _require_stable_zeros(first: Subsystem) -> None:
    for mode in undetectable_modes(first.As, first.Cs)[:1]:
        raise Infeasible(
            f"Assumption 2 fails: [A - zI, Bd; C, Dd] loses rank at {describe_mode(mode)}, an invariant zero "
            "that is not stable, so the disturbance can move the state for good without being seen",
            key="disturbance",
            remedy=f"Add or move a sensor, move the disturbance to [noise], or {_ALTERNATIVES}.",
        )
