"""What the faults' traces in the outputs decide: default sizes and chances, and which faults can be named."""

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Model
from synth.errors import Infeasible
from synth.methods.filter_model import FilterModel, early_effect, step_responses
from synth.methods.imm.parameters import Parameters
from synth.numerics.riccati import solve_predictor

_EARLY_DEVIATIONS, _EARLY_SAMPLES = 20, 3
_PEAK_DEVIATIONS, _SAMPLES = 40, 50
_LASTING, _RAREST = 0.1, 1e-3
_LEAST_SINE = 1e-9


def plain_amplitudes(model: FilterModel) -> Floats:
    """Sizes that are plain within a few samples, or in the healthy filter's innovations later on.

    The first alone is far too large for a plant that is sampled much faster than it moves.
    """
    early = early_effect(model, _EARLY_SAMPLES) / _EARLY_DEVIATIONS**2
    return np.asarray(np.maximum(early, _energies(model).max(axis=0) / _PEAK_DEVIATIONS**2) ** -0.5)


def rarity(plant: Model, model: FilterModel) -> Floats:
    """For each fault, a factor on its chance to appear: less than 1 if its trace fades.

    A filter absorbs such a fault, as it does a sensor's offset on a slow plant. Nothing then refutes
    the one that a large noise sample has suggested, and the false alarm lasts for hundreds of samples.
    A bounded disturbance has no such samples, so only the Gaussian share of the noise counts.
    """
    energies = _energies(model)
    late, peak = energies[_SAMPLES // 2 :].max(axis=0), energies.max(axis=0)
    lasting = np.divide(late, peak, out=np.ones_like(peak), where=peak > 0)
    gaussian = np.diag(plant.C @ plant.Q @ plant.C.T + plant.R) / model.step_variance
    return np.asarray(np.clip(lasting / _LASTING, _RAREST, 1) ** min(gaussian.max(), 1))


def distinct(model: FilterModel) -> Flags:
    """For each fault, whether no other looks like it."""
    return np.asarray(_compare(model)[0].sum(axis=1) == 1)


def with_twins_merged(given: Parameters) -> Parameters:
    """The chain with all the chance of faults that look alike on the one that is expected to show most.

    Their filters would start level, and rounding would decide which of them takes over.
    """
    alike, sizes = _compare(given)
    heirs = [0, *(1 + int(np.argmax(row * sizes * given.s_f)) for row in alike)]
    merge = np.eye(len(heirs))[heirs]
    return given.model_copy(update={"Pi_f": given.Pi_f @ merge, "mu_f": given.mu_f @ merge})


def _compare(model: FilterModel) -> tuple[Flags, Floats]:
    """For each pair of faults, whether their steps move the outputs in proportion; and how far each does."""
    shown = np.concatenate(step_responses(model, len(model.A) + 1) / model.sigma[:, None])
    sizes = np.abs(shown).max(axis=0)
    units = (shown / sizes / np.linalg.norm(shown / sizes, axis=0)).T
    sines = np.linalg.norm(units[:, None] - (units @ units.T)[:, :, None] * units, axis=2)
    return (sines < _LEAST_SINE) | np.eye(len(units), dtype=bool), sizes


def _energies(model: FilterModel) -> Floats:
    """(samples, faults): how far a unit step shifts the healthy filter's innovations, as r' S^-1 r."""
    energies, error = np.zeros((_SAMPLES, model.Bf.shape[1])), np.zeros_like(model.Bf)
    try:
        steady = solve_predictor(model.A, model.C, model.Q, np.diag(model.r))
    except Infeasible:
        return energies
    for k in range(_SAMPLES):
        shift = model.C @ error + model.Df
        energies[k] = np.sum(shift * np.linalg.solve(steady.innovation, shift), axis=0)
        error = model.A @ error + model.Bf - steady.L @ shift
    return energies
