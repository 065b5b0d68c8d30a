"""The steady filter, the prior and the certificates."""

import numpy as np

from synth.arrays import Floats, symmetric
from synth.case import Case, Model
from synth.contract import Synthesis
from synth.errors import Infeasible, InputError, suggestion
from synth.methods import gaussian
from synth.methods.evaluation.thresholds import refuse_unused
from synth.methods.filter_model import filter_certificate, moving_variance, require_faults_shown
from synth.methods.kalman.extended.tuning import extended
from synth.methods.kalman.settings import Parameters, learns_start, output_order, settings_of, whitened
from synth.methods.kalman.threshold import find_threshold
from synth.methods.start.gains import learning_time, lessons
from synth.methods.start.prior import unknown_start
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import describe_mode, spectral_radius, undetectable_modes, unstable_modes
from synth.numerics.riccati import solve_predictor


def require(case: Case) -> None:
    model, settings = case.model, settings_of(case)
    refuse_unused(settings)
    for name in settings.watch:
        if name not in model.outputs:
            remedy = suggestion(name, model.outputs)
            raise InputError(f"there is no output {name!r}", key="detector.watch", remedy=remedy)
    if settings.freeze and (settings.watch or settings.evaluation != "chi-square" or settings.span > 1):
        problem = "freezing needs a chi-square test of single samples, on the outputs that update the filter"
        raise InputError(problem, key="detector.freeze", remedy="Remove it; `watch` also stops absorption.")
    if settings.evaluation == "glr" and not model.faults:
        raise InputError("GLR needs the faults to look for", key="fault", remedy="Add a [fault] table.")
    order, fused = output_order(case)
    when = " of the plant at k = 0" if case.varying else " at the operating point" if case.equations else ""
    for mode in undetectable_modes(model.A, model.C[order[:fused]]) if fused else unstable_modes(model.A):
        if settings.watch and not undetectable_modes(model.A, model.C):
            problem = f"only watched outputs see the unstable mode {describe_mode(mode)}{when}"
            raise Infeasible(problem, key="detector.watch", remedy="Let one of them update the filter.")
        problem = f"no output sees the unstable mode {describe_mode(mode)}{when}"
        raise Infeasible(problem, key="plant.C", remedy="Add a sensor that sees it.")
    if case.equations and settings.published:
        raise Infeasible("the published filter is linear", key="detector.variant", remedy="Remove the key.")
    if not (case.varying or case.equations):
        require_faults_shown(model)
    _noise(model)
    _require_bounded_moments(case)


def synthesise(case: Case) -> Synthesis:
    model, (order, fused) = case.model, output_order(case)
    A, C, used = model.A, model.C, order[:fused]
    Q, R, S, floor = _noise(model)
    moving = moving_variance(case)
    H, state_floor = _steady_covariance(A, C[used], Q + np.diag(moving), R[np.ix_(used, used)], S[:, used])
    innovation = symmetric(C @ H @ C.T + R)
    K, L = np.zeros((2, *S.shape))
    for gain, covariance in ((K, H @ C.T), (L, A @ H @ C.T + S)):
        gain[:, used] = _divided(covariance[:, used], innovation[np.ix_(used, used)])
    parameters = Parameters(
        P0=H if learns_start(case) else gaussian.start_covariance(model) + (0 if model.P0.any() else H),
        H=H,
        Q=innovation,
        K=K,
        L=L,
        state_floor=state_floor + moving,
        floor=floor,
        threshold=None,
    )
    if case.equations:
        parameters = extended(case, parameters)
    elif learns_start(case):
        _, seen, G = whitened(case, parameters)
        U0 = unknown_start(A, seen, varying=bool(case.varying))
        startup = learning_time(lessons(U0, A, seen, G, fused))
        parameters = parameters.model_copy(update={"U0": U0, "startup": startup})
    if not settings_of(case).published:
        parameters = parameters.model_copy(update={"threshold": find_threshold(case, parameters)})
    return Synthesis(parameters, {"filter": filter_certificate(A, L, C)})


def _noise(model: Model) -> tuple[Floats, Floats, Floats, Floats]:
    """Q, R and S with the disturbances counted in, and the floor that R includes."""
    Q, R, S = gaussian.with_disturbance(model.Q, model.R, model.S, model.Bd, model.Dd, model.bound)
    floor = gaussian.noise_floor(model, Q, R)
    return Q, R + np.diag(floor), S, floor


def _divided(M: Floats, covariance: Floats) -> Floats:
    """M covariance^-1, whatever the units of the outputs."""
    scale = np.sqrt(np.diag(covariance))
    return np.asarray(np.linalg.solve(covariance / np.outer(scale, scale), (M / scale).T).T / scale)


def _steady_covariance(A: Floats, C: Floats, Q: Floats, R: Floats, S: Floats) -> tuple[Floats, Floats]:
    """The Riccati solution, and the process noise that had to be added for there to be a stable one.

    A mode on the unit circle that no noise drives would have its gain die away. The floor is a
    small share of the variance at which each state would show in the readings.
    """
    if not len(C):
        return gramian(A, Q), np.zeros(len(A))
    seen, information = C / np.sqrt(np.diag(R))[:, None], np.zeros(len(A))
    step = A / max(spectral_radius(A), 1.0)
    for _ in range(len(A)):
        seen, information = seen @ step, information + (seen**2).sum(axis=0)
    for share in (0.0, 1e-12, 1e-9, 1e-6):
        floor = share / np.where(information > 0, information, np.inf)
        try:
            predictor = solve_predictor(A, C, Q + np.diag(floor), R, S)
        except Infeasible:
            continue
        if spectral_radius(A - predictor.L @ C) < 1 - 1e-9:
            return predictor.P, floor
    remedy = "Give every state some process noise."
    raise Infeasible("no stable steady filter was found", key="noise.Q", remedy=remedy)


def _require_bounded_moments(case: Case) -> None:
    """Errors in A and C act in proportion to the state, so X+ = A X A' + E[dA X dA'] must be stable."""
    table, A, n = case.tables.uncertainty, case.model.A, len(case.model.A)
    if table is None or table.A is None or not (table.A.any() or np.any(table.C)):
        return
    errors = table.A.reshape(n, n, n, n).transpose(0, 2, 1, 3).reshape(n * n, n * n)
    growth = spectral_radius(np.kron(A, A) + errors)
    if growth >= 1:
        problem = f"the plant is not mean-square stable: its second moment grows by {growth:.6g} a step"
        raise Infeasible(
            problem, key="uncertainty", remedy="Describe the stabilised plant, or use [noise] alone."
        )
