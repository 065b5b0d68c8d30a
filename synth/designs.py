"""A finished design, and design.json."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.case import with_keys
from synth.case.derived import Derivation, logged_signals, with_signals
from synth.case.loading import parse_case
from synth.case.mistakes import validated
from synth.design_file import FORMAT, design_path, read_design_file
from synth.errors import InputError, blaming
from synth.methods import find_method
from synth.methods.protocol import Method

if TYPE_CHECKING:
    from synth.monitor import Trace


@dataclass(frozen=True, eq=False)
class Design:
    case: Case
    parameters: Any
    """The method's record of parameters, under the papers' symbols: `design.parameters.L`."""
    certificates: Mapping[str, Any]
    calibration: Mapping[str, Any] | None = None
    """How a log set the thresholds, if one did."""

    @property
    def model(self) -> Model:
        return self.case.model

    @property
    def settings(self) -> Any:
        """The method's [detector] table."""
        return self.case.tables.detector

    @cached_property
    def method(self) -> Method:
        return find_method(self.settings.method)

    def run(
        self, y: ArrayLike, u: ArrayLike | None = None, signals: Mapping[str, ArrayLike] | None = None
    ) -> "Trace":
        """Play trigger, a clean link and detector from step 0.

        `y` is (steps, outputs) as measured on the node, with NaN for a missing reading. `u` is
        (steps, inputs), or None for inputs that stay at the operating point. `signals` holds the
        case's logged [signals] by name.
        """
        from synth.monitor import Monitor

        model = self.model
        measured = _columns(y, None, len(model.outputs), "y")
        steps = len(measured)
        inputs = np.tile(model.u0, (steps, 1)) if u is None else _columns(u, steps, len(model.inputs), "u")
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
        from synth.pipeline import save

        save(self, Path(folder))

    def scalars(self) -> dict[str, float]:
        """The parameters that are single numbers, such as gamma1."""
        return {name: value for name, value in self.parameters if isinstance(value, float)}

    def document(self) -> dict[str, Any]:
        """The content of design.json."""
        document = {
            "format": FORMAT,
            "method": self.settings.method,
            "case": self.case.resolved(),
            "formulas": dict(self.case.formulas),
            "model": self.model.model_dump(mode="json"),
            "parameters": self.parameters.model_dump(mode="json"),
            "certificates": dict(self.certificates),
        }
        return document | ({"calibration": dict(self.calibration)} if self.calibration else {})


def load(folder: str | PathLike[str]) -> Design:
    """The design saved in a folder."""
    path = design_path(Path(folder))
    return from_document(read_design_file(path), str(path))


def from_document(document: Mapping[str, Any], source: str) -> Design:
    with blaming(source):
        case = parse_case(
            with_keys(document["case"], document.get("formulas", {})), Path(source).parent, source
        )
        if case.tables.detector is None or case.tables.detector.method != document["method"]:
            remedy = "Restore the file, or run `synth design` again."
            raise InputError("it differs from the case's method", key="method", remedy=remedy)
        if not _same(case.resolved(), document["case"]):
            remedy = "Edit the case file instead, and run `synth design` again."
            raise InputError("they do not give the numbers that were verified", key="formulas", remedy=remedy)
        # The stored model is the one that was verified; sampling anew could differ in the last bits.
        model = validated(Model, document["model"], key="model")
        parameters = validated(
            find_method(document["method"]).parameters, document["parameters"], key="parameters"
        )
    return Design(
        replace(case, model=model), parameters, document["certificates"], document.get("calibration")
    )


def _same(evaluated: Any, stored: Any) -> bool:
    """Equal to rounding, wherever both have a value."""
    if isinstance(evaluated, dict) and isinstance(stored, dict):
        return all(_same(evaluated[key], stored[key]) for key in evaluated.keys() & stored.keys())
    if isinstance(evaluated, list) and isinstance(stored, list):
        return evaluated == stored or (len(evaluated) == len(stored) and all(map(_same, evaluated, stored)))
    if isinstance(evaluated, float) and isinstance(stored, float):
        return math.isclose(evaluated, stored, rel_tol=1e-12)
    return bool(evaluated == stored)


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
