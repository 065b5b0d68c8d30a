"""What passes between node, link and remote side. Signals have the shape (runs, steps, ...)."""

from collections.abc import Mapping
from dataclasses import dataclass

from synth.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Known:
    """What both ends know about a block of steps."""

    start: int
    u: Floats
    """(steps, inputs), finite, with the operating point subtracted.

    It is (runs, steps, inputs) where a simulated controller applies another input in each run.
    """
    signals: Mapping[str, Floats]
    newer: Floats | None = None
    """Behind a dead time, `u` as it will be one sample later."""

    @property
    def inputs(self) -> Floats:
        """`u` as (runs or 1, steps, inputs). A kernel reads `inputs[min(run, len(inputs) - 1)]`."""
        return self.u if self.u.ndim == 3 else self.u[None]

    @property
    def steps(self) -> int:
        return int(self.u.shape[-2])

    def during(self, steps: slice) -> "Known":
        signals = {name: values[steps] for name, values in self.signals.items()}
        return Known(self.start + steps.start, self.u[..., steps, :].copy(), signals)


@dataclass(frozen=True)
class Evidence:
    """A test's outcome, before the link's state and alarm persistence are applied."""

    residual: Floats
    statistic: Floats
    threshold: Floats
    exceeded: Flags


@dataclass(frozen=True)
class Uplink:
    """The node's decisions. A packet carries the measurement and the flag `evidence.exceeded`."""

    sent: Flags
    evidence: Evidence | None = None
    """Present if the node runs the test."""


@dataclass(frozen=True)
class Received:
    """The link as the remote side sees it."""

    y: Floats
    """The last packet's measurement less y0. NaN in a channel the node missed, and before any packet."""
    fresh: Flags
    """A packet arrived at this step."""
    flag: Flags
    """The last packet's alarm flag."""
    gap: Flags
    """This step's packet shows that others were lost before it."""
    suspended: Flags | None = None
    """The last packet said that the node's own test is not running."""
    named: Integers | None = None
    """The fault that the last compact packet named, or -1."""
    u: Floats | None = None
    """With `send_inputs`: the last packet's inputs less u0, NaN where there are none."""
