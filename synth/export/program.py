"""What a method supplies to get firmware. Its package in export/methods exposes `PROGRAM`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np

from synth.arrays import Flags, Floats
from synth.designs import Design
from synth.errors import Infeasible
from synth.export.arithmetic import Arithmetic, Held, Signal
from synth.export.layout import Field
from synth.monitor import Trace

Side = Literal["node", "remote"]


def thousandth(trace: Trace) -> Floats:
    """The margin of a filter whose gain depends on the data, for which no bound is proved."""
    return np.asarray(1e-3 * (np.abs(trace.statistic) + np.abs(trace.threshold)))


@dataclass(frozen=True)
class Test:
    """How closely the C follows the Python test."""

    margin: Callable[[Trace], Floats] = thousandth
    """For each step of a run: how far statistic and threshold, together, may be from Python's."""
    residual: Signal | None = None
    """What C leaves in `evidence.residual`, if anything. It must equal Python's within `error`."""
    unsure_isolation: Callable[[Trace], Flags] | None = None
    """The steps at which the fault that is named may hang on rounding."""
    unchecked: int = 0
    """First steps in which a node that runs alone waits, while the reference already tests."""


@dataclass(frozen=True)
class Part:
    """A method's share of one side. runtime/node.h and runtime/remote.h say what its C defines."""

    header: Path
    """Every header that it reaches by #include comes along, each with its .c file."""
    fields: tuple[Field, ...]
    sizes: Mapping[str, int] = field(default_factory=dict)
    """Compiled in as SYNTH_<key>. A block loads only where all are the same."""
    test: Test | None = None
    """Present if this side runs the test."""
    estimates: bool = False
    """Whether it fills `findings.fault_estimate`, which takes floating point."""
    scheduled: Callable[[int, Mapping[str, Floats]], Floats] | None = None
    """What the application passes as `inputs->scheduled`, (steps, count), given steps and signals."""
    off_the_edge: Callable[[Floats, Floats], Floats] | None = None
    """For the test vectors: given y - y0 and u - u0, a y clear of the method's own trigger."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """Further C files by name, such as those generated from the case."""
    notes: tuple[str, ...] = ()
    """Sentences for the page: what was proved about rounding, what was not, and what it cost."""


NodeMaker = Callable[[Design, Arithmetic, Signal, Signal], Part | None]
"""Rounds a design, given the signals y and u. It makes room in the threshold, or raises Infeasible."""
RemoteMaker = Callable[[Design, Arithmetic, Held, Signal], Part | None]


def _nothing(design: Design, arithmetic: Arithmetic, y: Signal, u: Signal) -> None:
    return None


@dataclass(frozen=True)
class Program:
    node: NodeMaker = _nothing
    """Not needed for a trigger that compares with the last packet."""
    remote: RemoteMaker = _nothing
    fixed_point: Callable[[Design], Collection[Side]] = lambda design: ()
    """The sides that can run in fixed point: none, the node, or both."""
    local: bool = False
    """Whether node/ also gets the remote side, so that the node can raise the alarm by itself."""


def find_program(design: Design) -> Program:
    settings = design.settings
    if settings.variant == "published":
        problem = "the published variant is for comparison, not for deployment"
        raise Infeasible(problem, remedy="Remove `variant` from [detector].")
    name = "tolerant" if hasattr(design.parameters, "relations") else settings.method.replace("-", "_")
    module = f"synth.export.methods.{name}"
    if find_spec(module) is None:
        raise Infeasible(f"{settings.method} has no C runtime")
    program: Program = import_module(module).PROGRAM
    return program
