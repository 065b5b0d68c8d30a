"""What acts on the plants over a block of steps, apart from inputs and faults."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats, Integers
from synth.case import Case
from synth.case.expressions import in_order
from synth.case.matrix_text import entries_of, evaluate, names_in
from synth.case.scenarios import PIECES, Script
from synth.case.schedule import Schedule
from synth.numerics.covariance import factor


@dataclass(frozen=True)
class Block:
    start: int
    parameters: Mapping[str, Floats]
    """All that differs from its nominal value, each (runs or 1, steps or 1); k, t and the signals too."""
    disturbance: Floats
    """(runs or 1, steps, 1 + pieces, components): at the sampling instant, then over each equal piece."""
    noise: Floats
    """(runs, steps, states + outputs), standard normal. It has no columns without noise."""
    errors: Floats
    """As `matrix_errors` gives them."""


def with_derived(case: Case, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The values, and the parameters whose formulas read them."""
    formulas = {
        name: entries_of(case.formulas[f"parameters.{name}"]).reshape(())
        for name in case.tables.parameters
        if f"parameters.{name}" in case.formulas and name not in values
    }
    needs, result = {name: names_in(entries) for name, entries in formulas.items()}, dict(values)
    for name in in_order(needs, "parameters", ""):
        if moved := needs[name] & result.keys():
            shape = np.broadcast_shapes(*(result[each].shape for each in moved))
            result[name] = evaluate(formulas[name], {**case.tables.parameters, **result}, shape)
    return result


def random_shares(kind: str, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """Random disturbances as shares of their bounds."""
    values = random.uniform(-1, 1, shape)
    return np.copysign(1.0, values) if kind == "extreme" else values


def switches(steps: int, random: np.random.Generator) -> Integers:
    """For each sample, the piece at which a random disturbance takes a second value.

    A new value in every piece would average out, and disturb the plant less than a held one.
    """
    return random.integers(1, PIECES, steps)


def disturbance_pieces(case: Case, script: Script, runs: int, random: np.random.Generator) -> Floats:
    bound, steps = case.model.bound, len(script.u)
    if not isinstance(script.disturbance, str):
        now = script.disturbance[:, None]
        return np.concatenate([now, now if script.between is None else script.between], axis=1)[None]
    switched = np.zeros((steps, 2), dtype=bool)
    if case.moves_between_samples:
        switched = np.arange(1 + PIECES) > switches(steps, random)[:, None]
    each = 1 + case.moves_between_samples
    shape = (runs, each * steps, 1 if script.disturbance == "uniform-common" else len(bound))
    values = random_shares(script.disturbance, shape, random) * bound
    return values.take(each * np.arange(steps)[:, None] + switched, axis=1)


def matrix_errors(matrices: Schedule, runs: int, steps: int, random: np.random.Generator) -> Floats:
    """(runs, steps, entries of A, B and C), or no entries without [uncertainty]."""
    errors = [np.zeros((runs, steps, 0))]
    for covariance in (matrices.Sigma_A, matrices.Sigma_B, matrices.Sigma_C):
        if covariance.size:
            root = factor(covariance)
            normal = random.standard_normal((steps, root.shape[2], runs))
            errors.append((root @ normal).transpose(2, 0, 1))
    return np.ascontiguousarray(np.concatenate(errors, axis=2))
