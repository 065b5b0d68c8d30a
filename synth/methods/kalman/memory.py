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


class State(NamedTuple):
    x: Floats
    shared: Floats
    """The covariance of a run that never misses a reading or freezes."""
    settled: Flags
    """One flag: `shared` has converged, and `common` stays as it is."""
    common: Gains
    P: Floats
    apart: Flags
    """The run has a covariance of its own, in `P`."""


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


class Results(NamedTuple):
    residual: Floats
    statistic: Floats
    threshold: Floats
    exceeded: Flags
    blind: Flags
    isolated: Integers
    prediction: Floats
