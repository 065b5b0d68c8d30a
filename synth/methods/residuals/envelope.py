"""The constants of the envelope, and the arithmetic that they allow for."""

import numpy as np

from synth.arrays import Array, Flags, Floats, Record, added
from synth.case import Model
from synth.case.schema import Trigger
from synth.methods.moving import Sweep

UNIT = 2.0**-53
"""The relative error of each of the runtime's operations."""
READING = 2.0**-20
"""The relative error that y and u may have: enough for float32, or seven digits in a log."""
UNDERFLOW = 1e-280
"""The absolute error of a sum of products that are too small for double precision."""


class Relation(Record):
    """A parity relation between the last packets, which carry no transmission error.

    Its value is the sum of on_y[a] . y(k - lags[a]) less the sum of on_u[j] . u(k - j). In a healthy
    plant that stays within level + rounding * size(k).
    """

    lags: tuple[int, ...]
    """The ages, from 0 upwards, that the last packets must have for the relation to apply."""
    on_y: Array
    on_u: Array
    level: float
    rounding: float


class Fallback(Record):
    """Relations of some outputs alone, which keep watch while others have no reading.

    With h the [y; u] of the last samples, newest first, a healthy plant keeps each row of
    |weights h| within level + rounding |h|. A row applies if it has every reading of its outputs.
    """

    weights: Array
    level: Array
    rounding: Array
    quantile: float
    states: Array
    """The most that each state is assumed to be. It only multiplies what rounding leaves in the weights."""

    def outputs_used(self, model: Model) -> Flags:
        """(relations, outputs)."""
        by_sample = self.weights.reshape(len(self.weights), -1, sum(model.D.shape))
        return np.ascontiguousarray(by_sample[..., : len(model.C)].any(axis=1))


class Early(Record):
    """height decay^k covers the part of the initial error that fades long before the slowest pole does."""

    height: Array
    decay: float


class Start(Record):
    """The state is taken from the first samples, and the envelope's step 0 is the one after them.

    They begin with a packet and lack no reading. While they last, the peaks do not fade.
    """

    samples: int
    """0 for a generator without a state."""
    gain: Array
    """z at step 0, from [ybar; u] of each sample in turn."""
    surge: Array
    on_size: float
    """Each row's threshold gains surge decay^k (the largest eb of those samples + on_size size)."""
    reach: Array | None
    """What |[ybar; u]| of the only sample adds to the envelope's `reach`. Without it a loss starts afresh."""
    recovery: Array | None
    """For the checker: the plant's state at the first sample, from the first few ybar."""
    hidden: Array | None
    """If the readings do not show that state, the most that it is assumed to be."""


class Envelope(Record):
    """In a healthy plant each row of the residual obeys

        |r(k)| <= level + initial decay^k + early(k) + rounding size(k)
                  + sum over j < J of taps[:, j] eb(k - j) + geometric total(k) + tail peak(k)

        total(k) = ratio total(k - 1) + eb(k - J)
        peak(k)  = max(decay peak(k - 1), eb(k - J))
        size(k)  = weights . peaks(k)
        peaks(k) = max(memory peaks(k - 1), |[ybar; u; z; eb]|), entry by entry

    eb bounds the transmission error in the trigger's norm: it is 0 when a packet arrives, and else
    relative |ybar| + absolute.
    """

    level: Array
    initial: Array
    taps: Array
    geometric: Array
    ratio: float
    tail: Array
    rounding: Array
    weights: Array
    relative: float
    absolute: float
    decay: float
    memory: float
    quantile: float
    """Standard deviations of the noise within `level` and `initial`."""
    K: Array
    """Makes A - K C stable, which bounds the state that rounding errors multiply. Zero if A is stable."""
    reach: Array | None
    """For a stable plant, eb for a reading that never arrived: the largest reach . [|u|; 1] so far."""
    settle: int
    """Without `reach` or `start`, the samples for which such a reading suspends the test."""
    relations: tuple[Relation, ...] = ()
    early: Early | None = added()
    start: Start | None = added()
    """Absent if the plant is known to start at x0."""
    sweep: Sweep | None = added()
    """Present if the disturbances move between samples."""
    fallback: Fallback | None = added()

    @property
    def start_up(self) -> int:
        """The samples that are suspended at the start."""
        return self.start.samples if self.start else 0

    @property
    def restarts(self) -> bool:
        """Whether the state is taken afresh after a lost packet or a missing reading."""
        return self.start is not None and self.reach is None

    @property
    def stable_plant(self) -> bool:
        return not self.K.any()

    @property
    def early_term(self) -> Early:
        """`early`, or a term of no height."""
        return self.early or Early(height=np.zeros_like(self.level), decay=0.0)

    @property
    def transmission_gain(self) -> Floats:
        """What a constant eb of 1 adds to each row."""
        return self.taps.sum(axis=1) + self.geometric / (1 - self.ratio) + self.tail


def trigger_weight(trigger: Trigger, outputs: int) -> Floats:
    """The omega of the norm in which transmission errors are measured."""
    return np.eye(outputs) if trigger.omega is None else trigger.omega
