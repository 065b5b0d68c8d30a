"""The arrays that the filter's kernel reads, keeps and fills."""

from typing import NamedTuple

from synth.arrays import Flags, Floats, Integers
from synth.methods import gaussian
from synth.methods.kalman.gains import Gains, Spare


class Options(NamedTuple):
    fused: int
    """How many outputs, the first ones, update the filter."""
    tested: int
    """The first tested output."""
    freeze: bool
    inflation: float
    """The factor on the covariance of a run that skips an update."""
    published: bool
    constant: bool
    steady: bool
    """The covariance starts at its limit."""
    levels: Floats
    negligible: Floats
    """For each state a variance too small to keep two covariances apart."""
    x0: Floats
    P0: Floats
    U0: Floats
    """Empty from a known start."""
    faded: Floats
    """For each row of U, the size at which it is dropped."""
    rehearsal: int
    """Samples that only tell where the state is, and so how much noise [uncertainty] makes."""


class State(NamedTuple):
    """What does not depend on the readings' values has a row for each run, and a last one that they share."""

    x: Floats
    age: Integers
    """Samples with a reading since the run's start."""
    apart: Flags
    """The run uses its own row, as it must after a missing reading or a frozen step."""
    settled: Flags
    """One flag: the shared row has converged, and `common` stays as it is."""
    common: Gains
    P: Floats
    U: Floats
    """The square root of the error that an unknown start still leaves, beside P."""
    learning: Flags
    """U is in use."""
    mean: Floats
    """Of the healthy state, which [uncertainty] needs."""
    covariance: Floats


class Room(NamedTuple):
    """Working memory."""

    own: Gains
    spare: Spare
    work: gaussian.Scratch
    complete: Floats
    """Readings of which none is missing."""
    r: Floats
    z: Floats
    WC: Floats
    WDf: Floats
    drive: Floats
    Q: Floats
    R: Floats


class Results(NamedTuple):
    residual: Floats
    statistic: Floats
    threshold: Floats
    exceeded: Flags
    blind: Flags
    isolated: Integers
    prediction: Floats
