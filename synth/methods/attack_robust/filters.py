"""Steady Kalman filters on a subsystem, each with a certified bound on its error covariance."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from synth.arrays import Floats, symmetric
from synth.case import Model
from synth.errors import Infeasible
from synth.methods.attack_robust.parameters import Filter
from synth.methods.attack_robust.transforms import Subsystem
from synth.methods.start.gains import learning_time, lessons
from synth.methods.start.prior import unknown_start
from synth.numerics.lyapunov import gramian
from synth.numerics.modes import spectral_radius
from synth.numerics.riccati import solve_predictor
from synth.numerics.scaling import state_units

SLACK = 1e-5
"""What a bound gives away, relative to the residual's variance, so that it holds in exact arithmetic."""
FADED = 0.05
"""A transient is over once all that is left of it adds this much to the statistic, summed over time."""


@dataclass(frozen=True)
class Fitted:
    filter: Filter
    P: Floats
    """Bounds the covariance of the filter's error."""

    @property
    def Phi(self) -> Floats:
        return self.filter.As - self.filter.L @ self.filter.Cs

    @property
    def E(self) -> Floats:
        """How a measurement enters the next estimate."""
        return self.filter.G + self.filter.L @ self.filter.S1

    @property
    def entry(self) -> Floats:
        """How what enters the plant's [x+; y] enters the error."""
        return np.hstack([self.filter.N, -self.E])


def start_system(parts: Filter) -> tuple[Floats, Floats, Floats]:
    """A, C and G of `start.gains`, for the whitened residual."""
    n1, p1 = len(parts.x0), len(parts.W)
    gain = np.linalg.solve(parts.W.T, parts.L.reshape(n1, p1).T)
    return parts.As.reshape(n1, n1), parts.W @ parts.Cs, np.ascontiguousarray(gain)


def starting_anywhere(parts: Filter, faults: int = 0) -> Filter:
    """The same filter for any first state of the plant. Its last states, the `faults`, start from zero."""
    (A, C, G), n1 = start_system(parts), len(parts.x0) - faults
    if not n1:
        return parts
    U0 = np.pad(unknown_start(A[:n1, :n1], C[:, :n1]), (0, faults))
    return parts.model_copy(update={"U0": U0, "learning": learning_time(lessons(U0, A, C, G))})


def can_coast(As: Floats) -> bool:
    """Whether a filter may run uncorrected through missing readings. If not, the last one stands in."""
    return spectral_radius(As) <= 1 + 1e-6


def joint_noise(model: Model) -> Floats:
    """The covariance of [w; v]."""
    return np.block([[model.Q, model.S], [model.S.T, model.R]])


def with_faults(part: Subsystem, model: Model) -> Subsystem:
    """The subsystem with constant faults as further states."""
    q, n1 = len(model.faults), len(part.N)
    As = np.block([[part.As, part.N @ model.Bf - part.G @ model.Df], [np.zeros((q, n1)), np.eye(q)]])
    N, G = (np.pad(M, ((0, q), (0, 0))) for M in (part.N, part.G))
    return Subsystem(N, part.S1, G, As, np.hstack([part.Cs, part.S1 @ model.Df]))


def fit(part: Subsystem, model: Model, noise: Floats, drift: Floats) -> Fitted:
    """The filter for `noise` on [x+; y], and independent noise of variances `drift` on its own states."""
    (n1, n), (p1, p) = part.N.shape, part.S1.shape
    sources = block_diag(noise, np.diag(drift))
    process = np.hstack([part.N, -part.G, np.eye(n1)])
    sensor = np.hstack([np.zeros((p1, n)), part.S1, np.zeros((p1, n1))])
    L = _kalman_gain(
        part, *(a @ sources @ b.T for a, b in ((process, process), (sensor, sensor), (process, sensor)))
    )
    Phi, entry, R = part.As - L @ part.Cs, process - L @ sensor, sensor @ sources @ sensor.T
    # Rounding leaves this much where the noise cancels, as it does along the disturbance's direction.
    uncancelled = np.abs(part.S1) @ np.hstack([np.abs(model.C), np.eye(p)]) @ _deviations(noise)
    rounding = 1e-12 * uncancelled**2
    W = _whitening(part.Cs @ gramian(Phi, entry @ sources @ entry.T) @ part.Cs.T + R, rounding)
    P = covariance_bound(Phi, entry, sources, W @ part.Cs)
    Sg = symmetric(part.Cs @ P @ part.Cs.T + R) * (1 + SLACK)
    inputs = {"Bs": part.N @ model.B - part.G @ model.D, "Ds": part.S1 @ model.D, "x0": part.N @ model.x0}
    gains = {"L": L, "Sg": Sg, "W": _whitening(Sg, rounding) * (1 - SLACK)}
    return Fitted(Filter.model_validate(vars(part) | inputs | gains), P)


def _deviations(covariance: Floats) -> Floats:
    return np.sqrt(np.abs(covariance.diagonal()))


def _kalman_gain(part: Subsystem, Q: Floats, R: Floats, S: Floats) -> Floats:
    if not len(Q):
        return S
    L = solve_predictor(part.As, part.Cs, Q, R, S).L
    if spectral_radius(part.As - L @ part.Cs) > 1 - 1e-7:
        raise Infeasible("the filter would take millions of samples to forget its initial state")
    return L


def _whitening(covariance: Floats, rounding: Floats) -> Floats:
    """The triangular W with W covariance W' = I, if every direction has more variance than `rounding`."""
    try:
        np.linalg.cholesky(covariance - np.diag(rounding + 1e-9 * covariance.diagonal()))
    except np.linalg.LinAlgError:
        raise Infeasible("a combination of the residuals has no noise") from None
    return np.asarray(solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True))


def covariance_bound(Phi: Floats, entry: Floats, noise: Floats, C: Floats) -> Floats:
    """P > Phi P Phi' + entry noise entry', with room for rounding that adds about SLACK to C P C'."""
    if not len(Phi):
        return np.zeros((0, 0))
    least, units = gramian(Phi, entry @ noise @ entry.T), state_units(Phi, entry * _deviations(noise), C)
    room = gramian(Phi, np.diag(units**2))
    uncancelled = np.abs(Phi) @ _deviations(least) + np.abs(entry) @ _deviations(noise)
    rounding = gramian(Phi, np.diag(4e-15 * len(Phi) * uncancelled**2))
    return symmetric(least * (1 + SLACK) + room * SLACK / max(np.trace(C @ room @ C.T), 1.0) + rounding)


def energy_bound(fitted: Fitted) -> Floats:
    """X such that an error e adds at most e' X e to the statistic, summed over all later samples."""
    seen = fitted.filter.W @ fitted.filter.Cs
    return covariance_bound(fitted.Phi.T, seen.T, np.eye(len(seen)), np.diag(_deviations(fitted.P)))


def fading_time(fitted: Fitted, X: Floats, error: Floats) -> int:
    """The first sample by which an error with this second moment has FADED."""

    def lingers(power: Floats) -> bool:
        return bool(np.trace(X @ power @ error @ power.T) > FADED * (1 - SLACK))

    reached, samples, powers = np.eye(len(X)), 0, [fitted.Phi]
    if not lingers(reached):
        return 0
    while lingers(powers[-1]):
        powers.append(powers[-1] @ powers[-1])
    for doublings, power in reversed(list(enumerate(powers))):
        if lingers(reached @ power):
            reached, samples = reached @ power, samples + 2**doublings
    return samples + 1


def on_outputs(model: Model, covariance: Floats) -> Floats:
    """Noise on y alone, as a covariance of [w; v]."""
    return np.asarray(block_diag(np.zeros_like(model.A), covariance))
