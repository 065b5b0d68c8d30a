"""The model's matrices step by step, for plants that vary with k or with logged signals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.case.case import Case
from synth.case.matrix_text import entries_of, evaluate
from synth.case.model import SOURCES, sampled, written_matrices
from synth.errors import InputError, blaming

_UNCERTAINTY = {f"Sigma_{symbol}": f"uncertainty.{symbol}" for symbol in "ABC"}
SCHEDULABLE = frozenset({*SOURCES.values(), *_UNCERTAINTY.values()})


@dataclass(frozen=True)
class Schedule:
    """Stacks of the Model's matrices, one per step, or a stack of one where a matrix is constant.

    A kernel reads `A[min(k, len(A) - 1)]`. Row k takes x(k) to y(k) and x(k + 1). The Sigmas
    are the covariances of [uncertainty], and are 0x0 without that table.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    Bd: Floats
    Dd: Floats
    Bf: Floats
    Df: Floats
    Q: Floats
    R: Floats
    S: Floats
    Sigma_A: Floats
    Sigma_B: Floats
    Sigma_C: Floats


def schedule(case: Case, start: int, steps: int, signals: Mapping[str, Floats]) -> Schedule:
    """The matrices for k = start, ..., start + steps - 1."""
    tables, model = case.tables, case.model
    matrices = written_matrices(tables) if case.varying else {key: getattr(model, key) for key in SOURCES}
    for symbol in _UNCERTAINTY:
        matrices[symbol] = getattr(tables.uncertainty, symbol[-1], np.zeros((0, 0)))
    if case.varying:
        variables = case.variables(start, steps) | dict(signals)
        for symbol, key in (SOURCES | _UNCERTAINTY).items():
            if key in case.varying:
                with blaming(case.source, key):
                    values = evaluate(entries_of(case.formulas[key]), variables, (steps,))
                    matrices[symbol] = fitted(_finite(values, start), matrices[symbol].shape)
                    if key.startswith(("noise.", "uncertainty.")):
                        _check_covariances(values, start)
        if tables.plant.time == "continuous":
            matrices = sampled(matrices, model.dt)
    matrices["S"] = model.S
    return Schedule(
        **{key: np.ascontiguousarray(M if M.ndim == 3 else M[None]) for key, M in matrices.items()}
    )


def _finite(values: Floats, start: int) -> Floats:
    flat = values.reshape(len(values), -1)
    if not np.isfinite(flat).all():
        step = np.isfinite(flat).all(axis=1).argmin()
        remedy = "Keep the expression finite, with max(...) around a divisor for instance."
        raise InputError(f"an entry is not finite at k = {start + step}", remedy=remedy)
    return values


def fitted(values: Floats, shape: tuple[int, ...]) -> Floats:
    """Each step's entries as the matrix they stand for: itself, or a diagonal."""
    flat = values.reshape(len(values), -1)
    if flat.shape[1] == shape[0] * shape[1]:
        return flat.reshape(len(values), *shape)
    stack = np.zeros((len(values), *shape))
    np.einsum("kii->ki", stack)[:] = flat
    return stack


def _check_covariances(written: Floats, start: int) -> None:
    """Each step's entries are a matrix, or its diagonal and so its eigenvalues."""
    values = np.linalg.eigvalsh(written) if written.ndim == 3 else written.reshape(len(written), -1)
    if values.min() >= 0:
        return
    for step in np.flatnonzero(values.min(axis=1) < -1e-12 * np.abs(values).max(axis=1))[:1]:
        problem = f"the covariance has a negative eigenvalue at k = {start + step}"
        raise InputError(problem, remedy="Keep it positive semidefinite at every step.")
