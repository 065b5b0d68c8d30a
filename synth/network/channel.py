"""Lost and late packets, deception attacks, and the receiver's hold."""

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.case.series import series
from synth.jit import Extent, extents, unaliased_kernel
from synth.network.messages import Received, Uplink


class Channel:
    """Carries packets: faithfully, or with the case's losses and attacks if given random numbers."""

    def __init__(self, case: Case, runs: int, random: np.random.Generator | None = None) -> None:
        self._case, self._random = case, random
        self._held = np.full((runs, len(case.model.outputs)), np.nan)
        self._flag = np.zeros(runs, dtype=bool)
        self._missed = np.zeros(runs, dtype=bool)
        self._chance: Floats | None = None
        """That the link is down at the next sample."""

    def restart(self, *, node: bool) -> None:
        """Either side's restart shows as a gap. The remote side also forgets what it held."""
        self._missed[:] = True
        if not node:
            self._held[:], self._flag[:] = np.nan, False

    def carry(self, y: Floats, uplink: Uplink, start: int) -> Received:
        settings, random = self._case.tables.channel, self._random
        fresh = uplink.sent
        if random and settings.loss_probability:
            fresh = fresh & ~self._outages(random.random(fresh.shape))
        if random and settings.delay and settings.delay > settings.latency:
            fresh = fresh & (random.integers(settings.delay + 1, size=fresh.shape) <= settings.latency)
        if random and settings.attack_probability:
            forged = random.random(fresh.shape) < settings.attack_probability
            y = np.where(forged[..., None], self._forgery(y.shape, start, random) - self._case.model.y0, y)
        flags = uplink.evidence.exceeded if uplink.evidence else np.zeros_like(fresh)
        received = Received(np.empty_like(y), fresh, np.empty_like(fresh), np.empty_like(fresh))
        state = (self._held, self._flag, self._missed)
        (outputs,) = extents(fresh.size, y.shape[2])
        _hold(outputs, y, flags, uplink.sent, fresh, *state, received.y, received.flag, received.gap)
        return received

    def _outages(self, draws: Floats) -> Flags:
        """Gilbert's model: the link is down for `loss_probability` of the time, `burst_length` at a time."""
        settings = self._case.tables.channel
        share = settings.loss_probability
        if settings.burst_length is None or share == 1:
            return draws < share
        # A link that is down most of the time cannot come back after every short burst.
        mends = min(1 / settings.burst_length, (1 - share) / share)
        down = np.empty(draws.shape, dtype=bool)
        self._chance = np.full(len(draws), share) if self._chance is None else self._chance
        _burst(draws, mends * share / (1 - share), 1 - mends, self._chance, down)
        return down

    def _forgery(self, shape: tuple[int, ...], start: int, random: np.random.Generator) -> Floats:
        """The attacker's signal, cut back to its bound, or else points spread evenly within the bound."""
        settings, (_, steps, outputs) = self._case.tables.channel, shape
        if settings.attack_signal is None:
            direction = random.standard_normal(shape)
            radius = settings.attack_bound * random.random((*shape[:2], 1)) ** (1 / outputs)
            return np.asarray(direction * radius / np.linalg.norm(direction, axis=-1, keepdims=True))
        variables = self._case.variables(start, steps)
        signal = series(settings.attack_signal, self._case.model.outputs, variables, "channel.attack_signal")
        if not settings.attack_bound:
            return signal
        return signal / np.maximum(np.linalg.norm(signal, axis=-1, keepdims=True) / settings.attack_bound, 1)


@unaliased_kernel
def _burst(draws: Floats, fails: float, stays: float, chance: Floats, down: Flags) -> None:
    for run in range(draws.shape[0]):
        for k in range(draws.shape[1]):
            down[run, k] = draws[run, k] < chance[run]
            chance[run] = stays if down[run, k] else fails


@unaliased_kernel
def _hold(
    outputs: Extent,
    y: Floats,
    flags: Flags,
    sent: Flags,
    fresh: Flags,
    held: Floats,
    held_flag: Flags,
    missed: Flags,
    y_out: Floats,
    flag_out: Flags,
    gap_out: Flags,
) -> None:
    (runs, steps), p = sent.shape, len(outputs)
    for run in range(runs):
        # An index of the latest packet needs no branch, which random arrivals would mispredict.
        latest, lost = -1, missed[run]
        for k in range(steps):
            arrived = fresh[run, k]
            latest = max(latest, arrived * (k + 1) - 1)
            gap_out[run, k] = arrived & lost
            lost = (lost | sent[run, k]) & (not arrived)
            flag_out[run, k] = flags[run, latest] if latest >= 0 else held_flag[run]
            for i in range(p):
                y_out[run, k, i] = y[run, latest, i] if latest >= 0 else held[run, i]
        missed[run] = lost
        if latest >= 0:
            held_flag[run] = flags[run, latest]
            for i in range(p):
                held[run, i] = y[run, latest, i]
