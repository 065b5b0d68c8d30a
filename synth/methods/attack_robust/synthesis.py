"""The recommended variant: constant-gain filters for the node and for the remote side."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from synth.arrays import Floats
from synth.case import Case, Model
from synth.contract import Synthesis
from synth.designs import Design
from synth.errors import Infeasible
from synth.methods.attack_robust import compensation, faults, transforms
from synth.methods.attack_robust.filters import (
    Fitted,
    can_coast,
    covariance_bound,
    energy_bound,
    fading_time,
    fit,
    joint_noise,
    on_outputs,
    starting_anywhere,
    with_faults,
)
from synth.methods.attack_robust.leak import bound_leak, leak_noise
from synth.methods.attack_robust.parameters import Defence, Estimation, Parameters, Treatment
from synth.methods.attack_robust.settings import MAX_STARTUP, positive_sizes, settings_of
from synth.methods.attack_robust.transforms import Split, Subsystem, recent_sum
from synth.methods.evaluation.thresholds import MOST_SAMPLES, highest_threshold
from synth.methods.healthy_runs import affordable_samples, healthy_runs
from synth.methods.start.prior import refuse_published_anywhere

_STARTUP = 10
_FLOOR = 1e-3
_STIRRING = 1e-4
"""Process noise for modes that have none, as a share of the sensor noise: a memory of about 100 samples."""


@dataclass(frozen=True)
class Basis:
    """The node's detector, on which everything else builds."""

    split: Split
    detector: Fitted
    signatures: faults.Signatures
    floor: Floats
    noise: Floats
    """The covariance of [w; v] that is designed for: the case's, and the floor."""
    fault_step: Floats
    leak: Floats | None
    """The root of the process noise that `noise` includes for a disturbance that moves between samples."""

    def certificates(self) -> dict[str, Any]:
        """Those of the transforms, and of the detector's stability and covariance."""
        split = self.split
        parts = {"C22": split.C22, "P": self.detector.P}
        parts |= {"state_units": split.units.states, "output_units": split.units.outputs}
        return {key: value.tolist() for key, value in parts.items()}


def require(case: Case) -> None:
    refuse_published_anywhere(settings_of(case))
    basis = design_detector(case)
    if settings_of(case).variant == "recommended":
        _choose_subsystem(case, basis)
        if settings_of(case).defence == "compensated":
            compensation.require_compensable(case)


def design_detector(case: Case) -> Basis:
    model, split = case.model, transforms.split(case)
    if not model.faults:
        raise Infeasible("attack-robust needs additive faults", key="fault", remedy="Add a [fault] table.")
    floor = positive_sizes(case, "noise_floor", len(model.C), "output", 0.0)
    floors = [floor] if floor.any() else [floor, _FLOOR * transforms.excursions(model)]
    leaks = case.moves_between_samples and settings_of(case).variant == "recommended"
    leak = leak_noise(case, split.first.N) if leaks else None
    own = joint_noise(model if leak is None else model.model_copy(update={"Q": model.Q + leak @ leak.T}))
    for floor in floors:
        noise = own + on_outputs(model, np.diag(floor**2))
        with suppress(Infeasible):
            detector = _fit_stirred(split.first, model, noise)
            break
    else:
        problem = "no stable filter was found for the disturbance-free subsystem"
        raise Infeasible(problem, key="noise", remedy="Give every state and every output some noise.")
    found = faults.signatures(detector, model, split.units)
    if not found.visible.all():
        raise Infeasible(
            f"no residual that ignores the disturbance responds to {faults.names_of(model, ~found.visible)}: "
            "the outputs do not see it, or a disturbance can imitate it exactly",
            key="fault",
            remedy='Add a sensor that tells them apart, or use method = "diagnostic-observer", which finds '
            "faults by their size.",
        )
    step = positive_sizes(case, "fault_step", len(model.faults), "fault", 1 / found.peak)
    return Basis(split, detector, found, floor, noise, step, leak)


def _fit_stirred(part: Subsystem, model: Model, noise: Floats, qf: Sequence[float] = ()) -> Fitted:
    """The filter, with a little noise on every state if a mode on the unit circle needs it."""
    n1 = len(part.As) - len(qf)
    with suppress(Infeasible):
        return fit(part, model, noise, np.append(np.zeros(n1), qf))
    variances = np.diag(part.S1 @ noise[len(model.A) :, len(model.A) :] @ part.S1.T)
    if not n1 or (variances <= 0).any():
        raise Infeasible("a residual has no sensor noise")
    sight = recent_sum(part.As.T, part.Cs.T / variances @ part.Cs).diagonal()[:n1] / 50
    stirring = np.divide(_STIRRING, sight, out=np.zeros(n1), where=sight > 1e-24 * sight.max())
    return fit(part, model, noise, np.concatenate([stirring, qf]))


def chi_square_limit(case: Case, degrees: int) -> float:
    settings = settings_of(case)
    rate = settings.false_alarm_rate
    return float(chdtri(degrees, rate) if settings.distribution == "gaussian" else degrees / rate) * (
        1 + 1e-9
    )


def synthesise(case: Case) -> Synthesis:
    basis, settings = design_detector(case), settings_of(case)
    split, detector = basis.split, basis.detector
    X = energy_bound(detector)
    estimator, certificates = _design_estimator(case, basis)
    node = starting_anywhere(detector.filter) if settings.starts_anywhere else detector.filter
    leak = None if basis.leak is None else bound_leak(case, replace(detector, filter=node), basis.leak)
    limit = chi_square_limit(case, len(split.first.S1))
    parameters = Parameters(
        T=split.T,
        S=split.S,
        n1=len(split.first.N),
        p1=len(split.first.S1),
        threshold=settings.threshold or (_raised(limit, leak.peak) if leak else limit),
        leak=leak,
        node=node,
        noise_floor=basis.floor,
        startup=_startup(case, replace(detector, filter=node), X),
        recovery=_recovery(case.model, detector, X),
        **estimator,
    )
    if case.tables.tolerances and not settings.threshold:
        parameters, certificates["threshold"] = _tolerant(Design(case, parameters, {}))
    return Synthesis(parameters, basis.certificates() | {"X": X.tolist()} | certificates)


def _raised(limit: float, shift: float) -> float:
    """The limit on a squared norm, for a residual that may be shifted by this much."""
    return (math.sqrt(limit) + shift) ** 2


def _tolerant(design: Design) -> tuple[Parameters, dict[str, Any]]:
    """With room for the tolerances' worst corner, at which the disturbance is no longer decoupled either."""
    given, rate = design.parameters, design.settings.false_alarm_rate
    most = min(affordable_samples(given.n1), MOST_SAMPLES)
    found = highest_threshold(rate, healthy_runs(design, most, pushed=True), most=most)
    allowance = max(math.sqrt(found.levels[0]) - math.sqrt(chdtri(given.p1, rate)), 0.0)
    changes = {"threshold": _raised(given.threshold, allowance), "allowance": allowance}
    return given.model_copy(update=changes), found.model_dump(mode="json")


def _startup(case: Case, detector: Fitted, X: Floats) -> int:
    model, N, given = case.model, detector.filter.N, settings_of(case).startup
    if given is not None:
        return given
    if settings_of(case).starts_anywhere:
        return detector.filter.learning or 0
    initial = model.P0 + np.count_nonzero(model.x0_bound) * np.diag(model.x0_bound**2)
    needed = fading_time(detector, X, N @ initial @ N.T)
    if needed > MAX_STARTUP:
        problem = f"the filter needs {needed} samples to forget the uncertainty of the initial state"
        raise Infeasible(
            problem, key="noise.Q", remedy="Raise it for a faster filter, or set detector.startup."
        )
    return max(needed, _STARTUP)


def _recovery(model: Model, detector: Fitted, X: Floats) -> int:
    """The sample without a reading, and those that its lost correction and its stale y take to fade."""
    parts = detector.filter
    moved = np.hstack([model.C @ model.Bd, 2 * model.Dd]) * np.tile(model.bound, 2)
    change = moved @ moved.T + model.C @ model.Q @ model.C.T + 2 * model.R
    stale = parts.G if can_coast(parts.As) else detector.E
    error = parts.L @ parts.Sg @ parts.L.T + stale @ change @ stale.T
    return min(1 + fading_time(detector, X, error), MAX_STARTUP)


def _disturbance_as_noise(model: Model) -> Floats:
    """Each component spread evenly within its bound."""
    entry = np.vstack([model.Bd, model.Dd]) * model.bound
    return np.asarray(entry @ entry.T / 3)


def _choose_subsystem(case: Case, basis: Basis) -> tuple[Treatment, Subsystem, Floats] | None:
    """How the estimator treats the disturbance, with its subsystem and noise; None if it cannot exist."""
    model, units, wanted = case.model, basis.split.units, settings_of(case).estimator
    estimable = basis.signatures.estimable
    if wanted == "none":
        return None
    if wanted != "noise" and estimable.all():
        return "decoupled", basis.split.first, basis.noise
    if wanted != "decoupled":
        whole, noise = transforms.whole_plant(model, units), basis.noise + _disturbance_as_noise(model)
        try:
            estimable = faults.signatures(_fit_stirred(whole, model, noise), model, units).estimable
        except Infeasible:
            if wanted == "noise":
                problem = "with the disturbance as noise, some combination of the outputs has no noise"
                raise Infeasible(problem, key="detector.noise_floor", remedy="Give one.") from None
        if estimable.all():
            return "noise", whole, noise
    if wanted == "auto" and settings_of(case).defence != "compensated":
        return None
    other = 'set estimator = "noise"' if wanted == "decoupled" else "drop a fault"
    raise Infeasible(
        f"{faults.names_of(model, ~estimable)} cannot be estimated: the rank condition fails at z = 1, so a "
        "constant value looks like health, a disturbance or another fault",
        key="detector.estimator",
        remedy=f'Add a sensor, {other}, or set estimator = "none" for the alarm alone.',
    )


def _defence(case: Case, part: Subsystem) -> Defence:
    wanted = settings_of(case).defence
    if wanted != "auto":
        return wanted
    return "gated" if case.tables.channel.attack_probability or not part.G.any() else "none"


def _design_estimator(case: Case, basis: Basis) -> tuple[dict[str, Any], dict[str, Any]]:
    """The estimator's parameters and certificates."""
    model, settings, q = case.model, settings_of(case), len(case.model.faults)
    if (chosen := _choose_subsystem(case, basis)) is None:
        return {}, {}
    treatment, part, noise = chosen
    defence, qf = (
        _defence(case, part),
        positive_sizes(case, "fault_variance", q, "fault", basis.fault_step**2),
    )
    known = (
        compensation.allowance(case, basis.fault_step, basis.split.units.outputs)
        if defence == "compensated"
        else None
    )
    if known:
        noise = noise + on_outputs(model, known.scatter * known.Y)
    try:
        fitted = _fit_stirred(with_faults(part, model), model, noise, qf.tolist())
    except Infeasible as error:
        problem = f"no stable fault estimator was found, as {error.problem}"
        remedy = (
            f"Try values near {np.array2string(basis.signatures.peak**-2.0, precision=3, separator=', ')}."
        )
        raise Infeasible(problem, key="detector.fault_variance", remedy=remedy) from None

    faults_alone = np.eye(len(fitted.P))[-q:] / np.sqrt(fitted.P.diagonal()[-q:, None])
    healthy = covariance_bound(fitted.Phi, fitted.entry, noise, faults_alone)
    levels = np.sqrt(chi_square_limit(case, 1) * healthy.diagonal()[-q:])
    gating: dict[str, Any] = {}
    if defence == "gated":
        gate = float(chdtri(len(part.S1), 1 - settings.gate_probability))
        gating = {"gate": gate, "patience": settings.gate_patience}
    dwell = faults.dwell(fitted, levels) if q > 1 else 0
    estimation = Estimation(
        disturbance=treatment, defence=defence, qf=qf, levels=levels, dwell=dwell, **gating
    )
    # The compensated estimator's bound is proved for constant gains.
    learns = settings.starts_anywhere and not known
    estimator = starting_anywhere(fitted.filter, q) if learns else fitted.filter
    parameters: dict[str, Any] = {"estimator": estimator, "estimation": estimation}
    certificates = {"estimator_P": fitted.P.tolist(), "healthy_P": healthy.tolist()}
    if known:
        bound, rho, more = compensation.error_bound(case, fitted, known)
        return parameters | {"compensation": bound, "tau": known.tau, "rho": rho}, certificates | more
    return parameters, certificates
