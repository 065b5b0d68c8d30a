"""What a diagnostic observer ships, under the symbols of Wu et al. (2022)."""

from synth.arrays import Array, Record
from synth.methods.residuals import Envelope, Generator


class PostFilter(Record):
    """R(z) = W - W N (zI - F + L0 N)^-1 L0 of (22), which makes a given gain L optimal."""

    L0: Array
    combined: Generator
    """Observer and post-filter as one generator, whose state is the sum of theirs."""


class WindowTerms(Record):
    """(35) reads gamma1 * disturbance_energy / sqrt(window) + gamma2 * rms(u) + trigger_level."""

    disturbance_energy: float
    trigger_level: float


class Observer(Record):
    """z+ = F z + O u + L ybar,  r = W (V ybar - N z - Q u), where z tracks T x."""

    T: Array
    V: Array
    L: Array
    W: Array
    F: Array
    O: Array
    N: Array
    Q: Array
    gamma_d: float | None
    """The H-infinity norm from the disturbances to the outputs. An unstable plant has none of the gammas."""
    gamma1: float | None
    """The energy gain from the disturbances to r, or None if no certificate was found."""
    gamma2: float | None
    """The same from the inputs."""
    post_filter: PostFilter | None
    window_terms: WindowTerms

    @property
    def observer(self) -> Generator:
        """What runs."""
        if self.post_filter:
            return self.post_filter.combined
        return Generator(**{symbol: getattr(self, symbol) for symbol in "TFOLVNQW"})

    @property
    def disturbance_energy(self) -> float:
        return self.window_terms.disturbance_energy

    @property
    def trigger_level(self) -> float:
        return self.window_terms.trigger_level


class Parameters(Observer):
    envelope: Envelope
