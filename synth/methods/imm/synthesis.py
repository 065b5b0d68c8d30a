"""From a case to the IMM's chains, priors and threshold."""

from functools import partial

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.case.shapes import shaped, vector
from synth.contract import Synthesis
from synth.designs import Design
from synth.errors import InputError
from synth.methods.filter_model import (
    FilterModel,
    case_filter,
    detectability_certificate,
    require_visible,
    starting_anywhere,
)
from synth.methods.healthy_runs import scripts_disturbance
from synth.methods.imm.dropouts import dropout_certificate
from synth.methods.imm.parameters import Parameters
from synth.methods.imm.settings import Settings
from synth.methods.imm.signatures import plain_amplitudes, rarity
from synth.methods.imm.threshold import find_threshold, tolerant
from synth.methods.imm.verdict import MAJORITY
from synth.methods.start.prior import refuse_published_anywhere

_DRIFT_SHARE = 1 / 200


def require(case: Case) -> None:
    require_visible(case.model)
    refuse_published_anywhere(_settings(case))
    _parameters(case)


def synthesise(case: Case) -> Synthesis:
    settings = _settings(case)
    misleading = case.tables.tolerances or (settings.false_alarm_rate and scripts_disturbance(case))
    tolerates = misleading and settings.variant != "published"
    parameters = tolerant(case, partial(_parameters, case)) if tolerates else _parameters(case)
    certificates = detectability_certificate(case.model)
    certificates |= dropout_certificate(case.model, parameters.Pi_delta)
    if settings.fault_transition is None and settings.variant != "published":
        certificates["chain"] = {"rarity": rarity(case.model, parameters).tolist()}
    if settings.threshold is None and settings.false_alarm_rate:
        found = find_threshold(Design(case, parameters, {}), settings.false_alarm_rate)
        parameters = parameters.model_copy(update={"threshold": float(found.levels[0])})
        certificates["threshold"] = found.model_dump(mode="json")
    return Synthesis(parameters, certificates)


def _settings(case: Case) -> Settings:
    assert isinstance(case.tables.detector, Settings)
    return case.tables.detector


def _parameters(case: Case, further_noise: float = 0.0) -> Parameters:
    settings, model = _settings(case), case_filter(case, further_noise)
    published, count = settings.variant == "published", len(case.model.faults) + 1
    if settings.starts_anywhere:
        model = starting_anywhere(model, case.model)
    s_f = _amplitudes(settings, model)
    drift = s_f * (0 if published else _DRIFT_SHARE)
    if settings.drift is not None:
        drift = vector(settings.drift, len(s_f), "detector.drift", "fault")
    chain = (0.9, 0.9, np.ones(count - 1)) if published else (0.995, 0.99, rarity(case.model, model))
    Pi_f, mu_f = _default_chain(*chain), np.eye(count)[0]
    if settings.fault_transition is not None:
        key, layout = "detector.fault_transition", "no fault and then each fault, both ways"
        Pi_f = _distributions(shaped(settings.fault_transition, count, count, key, layout), key)
    if settings.fault_prior is not None:
        key = "detector.fault_prior"
        mu_f = _distributions(vector(settings.fault_prior, count, key, "fault, after one for no fault"), key)
    p, q = settings.dropout_probability, settings.recovery_probability
    return Parameters(
        **dict(model),
        Pi_f=Pi_f,
        Pi_delta=np.array([[1 - p, p], [q, 1 - q]]) if p else np.ones((1, 1)),
        mu_f=mu_f,
        s_f=s_f,
        q_f=drift**2,
        threshold=settings.threshold or MAJORITY,
    )


def _amplitudes(settings: Settings, model: FilterModel) -> Floats:
    if settings.amplitude is None:
        return plain_amplitudes(model)
    amplitudes = vector(settings.amplitude, model.Bf.shape[1], "detector.amplitude", "fault")
    if (amplitudes <= 0).any():
        remedy = "Give the size that the fault is expected to have, without its sign."
        raise InputError(f"{amplitudes.min():g} is not positive", key="detector.amplitude", remedy=remedy)
    return amplitudes


def _default_chain(health_lasts: float, fault_lasts: float, rarities: Floats) -> Floats:
    """What does not last is split evenly. Each fault's chance to appear is then scaled by its rarity."""
    faults = len(rarities)
    chain = np.where(np.eye(faults + 1, dtype=bool), fault_lasts, (1 - fault_lasts) / max(faults, 1))
    chain[0, 1:] = (1 - health_lasts) * rarities / max(faults, 1)
    chain[0, 0] = 1 - chain[0, 1:].sum()
    return chain


def _distributions(rows: Floats, key: str) -> Floats:
    """The rows, scaled to add up to 1 as nearly as floats can."""
    sums = rows.sum(axis=-1, keepdims=True)
    if (rows < 0).any():
        raise InputError(f"{rows.min():g} is not a probability", key=key, remedy="Give numbers from 0 to 1.")
    for row in np.flatnonzero(np.abs(sums - 1) > 1e-6)[:1]:
        what = f"row {row + 1}" if rows.ndim == 2 else "the list"
        raise InputError(f"{what} adds up to {sums.flat[row]:.7g}", key=key, remedy="Make it add up to 1.")
    return np.asarray(rows / sums)
