"""The Python API: a design with the calls that start the later stages."""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from synth import designs
from synth.arrays import Floats
from synth.case import Case
from synth.case.derived import Derivation, logged_signals, with_signals
from synth.catalogue import load_design, read_case
from synth.errors import InputError
from synth.monitor import Monitor, Trace


class Design(designs.Design):
    """A detector for one case."""

    @classmethod
    def of(cls, record: designs.Design) -> "Design":
        """A design as the lower layers make it, with the calls below."""
        return cls(**{part.name: getattr(record, part.name) for part in fields(record)})

    def run(
        self, y: ArrayLike, u: ArrayLike | None = None, signals: Mapping[str, ArrayLike] | None = None
    ) -> Trace:
        """Play trigger, a clean link and detector from step 0.

        `y` is (steps, outputs) as measured on the node, with NaN for a missing reading. `u` is
        (steps, inputs), or None for inputs that stay at the operating point. `signals` holds the
        case's logged [signals] by name.
        """
        model = self.model
        measured = _columns(y, None, len(model.outputs), "y")
        steps = len(measured)
        inputs = np.tile(model.u0, (steps, 1))
        if u is not None:
            inputs = _columns(u, steps, len(set(model.sources)), "u")[:, model.sources]
        given = {} if u is None else dict(zip(model.inputs, inputs.T, strict=True))
        given |= {name: _columns(values, steps, 1, name)[:, 0] for name, values in (signals or {}).items()}
        for name in sorted(set(logged_signals(self.case)) - given.keys()):
            raise InputError("the plant depends on this signal", key=name, remedy="Pass it in `signals`.")
        known = Derivation(self.case).advance({name: given[name] for name in logged_signals(self.case)})
        return Monitor(self).advance(measured[None], with_signals(self.case, inputs, known), known).of_run(0)

    def save(self, folder: str | PathLike[str]) -> None:
        """Verify the design and write it with its report and firmware, without simulating.

        Raises Infeasible, and exports nothing, if verification fails.
        """
        from synth import pipeline

        pipeline.save(self, Path(folder))


def design(case: Case | str | PathLike[str]) -> Design:
    """Synthesise a case's detector and its certificates. Writes nothing."""
    if not isinstance(case, Case | str | PathLike):
        raise InputError("this is neither a case nor a path", remedy="Make a case with synth.build_case.")
    return Design.of(designs.synthesise(case if isinstance(case, Case) else read_case(case)))


def load(folder: str | PathLike[str]) -> Design:
    """The design saved in a folder."""
    return Design.of(load_design(folder))


def _columns(values: ArrayLike, steps: int | None, count: int, name: str) -> Floats:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("this is not an array of numbers", key=name, remedy="Pass a NumPy array.") from None
    if array.ndim == 1 and count == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != count or steps not in (None, len(array)):
        problem = f"the shape is {array.shape} but must be ({steps or 'steps'}, {count})"
        raise InputError(problem, key=name, remedy="Give one row per step.")
    unusable = np.isinf(array) if name == "y" else ~np.isfinite(array)
    for row in np.flatnonzero(unusable.any(axis=1))[:1]:
        raise InputError(f"row {row} is not finite", key=name, remedy="Only y may have gaps, marked by NaN.")
    return array
