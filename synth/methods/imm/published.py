"""The filter as Jin et al. print it, with their equation numbers, for comparison.

Only the arithmetic differs: the weights are logarithms, since (29) as printed underflows.
"""

import numpy as np
from scipy.special import softmax

from synth.arrays import Flags, Floats, symmetric, transposed
from synth.designs import Design
from synth.jit import kernel
from synth.methods.imm.modes import Bank, first_bank, modes_of
from synth.methods.imm.verdict import Memory, Output, empty_output, first_memory, judge
from synth.network.messages import Known, Received
from synth.network.triggers import NO_HEARTBEAT
from synth.numerics.truncated import LOG_ROOT_TWO_PI, truncated

_TINY = 1e-150
"""The least probability kept, so that the marginals of (14) and (16) stay defined."""
_HUGE = 1e50
"""The largest innovation, so that its square stays finite."""


class PublishedFilter:
    """Arrays are (runs, modes, ...). A sample that a hold trigger keeps back counts as missing."""

    def __init__(self, design: Design, runs: int) -> None:
        model, trigger = design.model, design.case.tables.trigger
        self._parameters, self._theta = design.parameters, trigger.theta
        self._heartbeat = trigger.max_interval or NO_HEARTBEAT
        self._model = model
        self._modes = modes_of(design.parameters, len(model.states), reset=False)
        self._bank = first_bank(design.parameters, self._modes, runs)
        self._memory = first_memory(runs, design.settings.window, np.ones(len(model.faults), dtype=bool))

    def decide(self, y: Floats, known: Known) -> tuple[Flags, Output]:
        """One link must carry a sample that any mode asks for."""
        sent, out = np.empty(y.shape[:2], dtype=bool), empty_output(y.shape[:2], self._model)
        age, alarm = self._memory.age, self._memory.alarm
        for k, u in enumerate(known.inputs.swapaxes(0, 1)):
            asked = self._step(y[:, k], np.zeros(len(y), dtype=bool), u, out, k)
            exceeded = out.statistic[:, k] > self._parameters.threshold
            sent[:, k] = (
                asked | np.isnan(y[:, k]).any(axis=1) | (exceeded != alarm) | (age + 1 >= self._heartbeat)
            )
            age[:], alarm[:] = (age + 1) * ~sent[:, k], exceeded
        return sent, out

    def follow(self, received: Received, known: Known) -> Output:
        out = empty_output(received.fresh.shape, self._model)
        for k, u in enumerate(known.inputs.swapaxes(0, 1)):
            fresh = received.fresh[:, k]
            y = np.where(fresh[:, None], received.y[:, k], np.nan)
            self._step(y, ~fresh & bool(self._theta), u, out, k)
        return out

    def _step(self, y: Floats, silent: Flags, u: Floats, out: Output, k: int) -> Flags:
        """Returns whether any mode's trigger fired."""
        modes, present = self._modes, ~np.isnan(y) | silent[:, None]
        blind = np.asarray(~present.any(axis=1))
        x, P, predicted = self._mix(blind)
        shear = np.eye(len(modes.A)) + modes.Bf[:, :, None] * np.eye(len(modes.A))[-1]
        x, P = _apply(shear, x), shear @ P @ transposed(shear)
        P[..., -1, -1] += modes.drift_variance

        H = modes.H * present[:, None, :, None]
        z = np.nan_to_num((y - u @ self._parameters.D.T)[:, None] - _apply(H, x)).clip(-_HUGE, _HUGE)
        R = np.where(present, modes.r, 1.0)[:, None, :, None] * np.eye(len(modes.r))
        variances, U = np.linalg.eigh(H @ P @ transposed(H) + R)  # (9)
        W = U / np.sqrt(np.maximum(variances, 1e-15 * variances[..., -1:]))[..., None, :]
        normalised, K = _apply(transposed(W), z), P @ transposed(H) @ W  # (8), (20)
        theta = self._theta or 0.0
        gamma = (np.abs(normalised).max(axis=-1) > theta) | (theta == 0)  # (11)
        log_silence, _, kept = truncated(-theta, theta) if theta else (0.0, 0.0, 0.0)  # (21), (24)
        x = x + gamma[..., None] * _apply(K, normalised)  # (28)
        rest = np.eye(len(modes.A)) - K @ transposed(W) @ H
        informed = rest @ P @ transposed(rest) + K @ transposed(W) @ R @ W @ transposed(K)
        P = symmetric(informed + (kept * ~gamma)[..., None, None] * (P - informed))

        count = present.sum(axis=1, keepdims=True)
        log_density = -(normalised**2).sum(axis=-1) / 2 - count * LOG_ROOT_TWO_PI  # (30)
        weights = np.log(predicted) + np.where(gamma, log_density, count * log_silence)  # (29), (32)
        mu = softmax(weights, axis=1)
        out.residual[:, k] = z[:, 0]
        _judge_each(Bank(x, P, mu), self._memory, out, k, blind)
        sustained = self._memory.history.min(axis=1)
        out.statistic[:, k] = np.delete(sustained, 1, axis=1).max(axis=1)
        Bu = np.pad(u @ self._parameters.B.T, ((0, 0), (0, 1)))[:, None]
        self._bank = Bank(x @ modes.A.T + Bu, modes.A @ P @ modes.A.T + modes.Q, mu)  # (19)
        return np.asarray(gamma.any(axis=1))

    def _mix(self, blind: Flags) -> Bank:
        """(14) to (18) and (31). Without a reading the chains stand still."""
        (x, P, mu), Pi_f, Pi_delta = self._bank, self._parameters.Pi_f, self._parameters.Pi_delta
        mu = np.maximum(mu, _TINY)
        joint = mu.reshape(len(mu), len(Pi_delta), len(Pi_f))
        product = (joint.sum(axis=2)[:, :, None] * joint.sum(axis=1)[:, None, :]).reshape(mu.shape)
        Pi = np.where(blind[:, None, None], np.eye(mu.shape[1]), self._modes.Pi)
        weights = transposed(Pi * product[:, :, None])
        weights /= weights.sum(axis=2, keepdims=True)
        mean = weights @ x
        offsets = x[:, None] - mean[:, :, None]
        covariance = (weights @ P.reshape(*mu.shape, -1)).reshape(P.shape)
        covariance += transposed(offsets * weights[..., None]) @ offsets
        return Bank(mean, covariance, _apply(transposed(Pi), mu))


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


@kernel
def _judge_each(banks: Bank, memory: Memory, out: Output, k: int, blind: Flags) -> None:
    for run in range(len(blind)):
        judge(Bank(banks.x[run], banks.P[run], banks.mu[run]), memory, out, run, k, blind[run], False)
        memory.judged[run] += not blind[run]
