"""From a case to a diagnostic observer and the certificates that `verify` judges it by."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.contract import Synthesis
from synth.errors import Infeasible, blaming
from synth.methods.diagnostic_observer import lmis, weighting
from synth.methods.diagnostic_observer.observer import (
    Choices,
    Optimum,
    build_observer,
    output_variances,
    post_filter,
    solve_optimum,
)
from synth.methods.diagnostic_observer.parameters import Parameters, PostFilter
from synth.methods.diagnostic_observer.settings import Settings
from synth.methods.diagnostic_observer.unknowns import Unknowns
from synth.methods.residuals import (
    Envelope,
    Generator,
    bound_residuals,
    promise,
    range_certificate,
    with_fallback,
)
from synth.methods.residuals.amplitudes import worst_share
from synth.numerics.coordinates import in_coordinates, stability_certificate, stored_storage
from synth.numerics.gains import MARGINS, GainProblem, storage_for
from synth.numerics.modes import describe_mode, undetectable_modes, unstable_modes
from synth.numerics.norms import System, peak_gain


def require(case: Case) -> None:
    """The paper's threshold assumes a stable plant. Each fault must also reach an output."""
    model, settings = case.model, _settings(case)
    choices = Choices.of(settings, model)
    for mode in undetectable_modes(model.A, model.C):
        problem = f"the pair (A, C) is not detectable: no output sees the unstable mode {describe_mode(mode)}"
        raise Infeasible(problem, key="plant.C", remedy="Add a sensor that sees it.")
    for mode in unstable_modes(case.loop_matrix) if case.tables.controller else ():
        problem = f"the closed loop has the unstable mode {describe_mode(mode)}"
        raise Infeasible(problem, key="controller", remedy="Choose a controller that stabilises it.")
    for mode in unstable_modes(model.A) if settings.windowed else ():
        problem = (
            f"the plant has the unstable mode {describe_mode(mode)}, so the paper's threshold has no gammas"
        )
        raise Infeasible(
            problem, key="plant.A", remedy="Use the envelope threshold of the recommended variant."
        )
    for i, name in enumerate(model.faults):
        if not output_variances(System(model.A, model.Bf[:, [i]], model.C, model.Df[:, [i]])).any():
            remedy = "Add a sensor that sees it, or remove the fault."
            raise Infeasible(f"the fault {name!r} reaches no output", key="fault", remedy=remedy)
    states = len(model.A) + len(choices.T)
    if settings.solver in ("clarabel", "scs") and states > lmis.MAX_SOLVER_STATES:
        problem = (
            f"plant and observer have {states} states, over this solver's limit of {lmis.MAX_SOLVER_STATES}"
        )
        raise Infeasible(problem, key="detector.solver", remedy='Use "auto", which finds the same optimum.')


def synthesise(case: Case) -> Synthesis:
    model, settings, unknowns = case.model, _settings(case), Unknowns(case)
    stable = not unstable_modes(model.A)
    gamma_d, norm_certificate = _disturbance_gain(unknowns) if stable else (None, None)
    wanted = None if settings.windowed or case.box or not case.tables.fault else case.tables.fault.size
    with blaming(key="disturbance" if case.tables.disturbance else "noise"):
        by_paper = gamma_d is not None and wanted is None
        optimum = solve_optimum(unknowns, gamma_d or 0.0) if by_paper else weighting.at_bounds(case)
    chosen = _built(case, optimum)
    optimum, observer, filtered, running, envelope = chosen if wanted is None else _best(case, wanted, chosen)
    if settings.parity and not (settings.windowed or case.box or case.varying):
        envelope = with_fallback(case, envelope, settings.false_alarm_rate)
    first, second = (
        lmis.certify(running, unknowns, settings, known=known) if stable else None for known in (False, True)
    )
    parameters = Parameters(
        **{symbol: getattr(observer, symbol) for symbol in "TVLWFONQ"},
        gamma_d=gamma_d,
        gamma1=first.gamma if first else None,
        gamma2=second.gamma if second else None,
        post_filter=filtered,
        window_terms=lmis.window_terms(unknowns, settings, first),
        envelope=envelope,
    )
    certificates = {
        "plant": stability_certificate(model.A) if stable else None,
        "observer": stability_certificate(running.F),
        "state_units": optimum.units.tolist(),
        "noise_entry": unknowns.noise_entry.tolist(),
        "gamma_d": norm_certificate,
        "riccati": {
            "X": optimum.predictor.P.tolist(),
            "K": optimum.predictor.L.tolist(),
            "floor": optimum.floor.tolist(),
            **({} if optimum.sources is None else {"sources": optimum.sources.tolist()}),
        },
        "gamma1": _stored(first),
        "gamma2": _stored(second),
        **range_certificate(case, envelope),
    }
    if filtered:
        certificates["unfiltered"] = stability_certificate(observer.F)
    return Synthesis(parameters, certificates)


class _Built(NamedTuple):
    optimum: Optimum
    observer: Generator
    filtered: PostFilter | None
    running: Generator
    envelope: Envelope


def _built(case: Case, optimum: Optimum) -> _Built:
    model, settings = case.model, _settings(case)
    choices = Choices.of(settings, model)
    observer = build_observer(model, choices, optimum)
    filtered = None if choices.L is None else post_filter(model, choices, optimum)
    running = filtered.combined if filtered else observer
    envelope = bound_residuals(case, running, settings.false_alarm_rate, parity=settings.parity)
    return _Built(optimum, observer, filtered, running, envelope)


def _best(case: Case, wanted: Floats, at_bounds: _Built) -> _Built:
    """Of the weightings that the search suggests, the one whose own envelope serves the worst fault best."""
    options = []
    for optimum in weighting.candidates(case, wanted, at_bounds.envelope):
        with suppress(Infeasible):
            options.append(_built(case, optimum))
    options.append(at_bounds)
    costs = np.array([worst_share(promise(case, it.running, it.envelope).sizes, wanted) for it in options])
    return options[int(np.argmax(costs <= costs.min() + 1e-3))]


def _settings(case: Case) -> Settings:
    assert isinstance(case.tables.detector, Settings)
    return case.tables.detector


def _disturbance_gain(unknowns: Unknowns) -> tuple[float, dict[str, Any]]:
    """gamma_d, with an input that attains it and a storage function that bounds it."""
    plant = in_coordinates(unknowns.plant, unknowns.J)
    gamma_d, angle = peak_gain(plant)
    if not gamma_d:
        return 0.0, {}
    direction = np.linalg.svd(plant.response(np.array([angle]))[0])[2][0].conj()
    bounds = (storage_for(GainProblem(plant), gamma_d * (1 + margin), 1.0, margin) for margin in MARGINS[:2])
    bound = next(filter(None, bounds), None)
    return gamma_d, {
        "angle": angle,
        "direction": [direction.real.tolist(), direction.imag.tolist()],
        "bound": bound and {"gamma": bound.gamma, **stored_storage(bound.P, unknowns.J)},
    }


def _stored(gain: lmis.Gain | None) -> dict[str, Any] | None:
    return {"beta": gain.beta, **stored_storage(gain.P, gain.J)} if gain else None
