"""A finished design, and design.json."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

from synth.case import Case, Model
from synth.case.case import with_keys
from synth.case.fields import Methods
from synth.case.loading import parse_case
from synth.case.mistakes import validated
from synth.contract import Method
from synth.dead_time import delayed_detector
from synth.design_file import FORMAT, migrated
from synth.errors import InputError, blaming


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
    def method(self) -> Method["Design"]:
        method = _method_of(self.case)
        return (
            replace(method, detector=partial(delayed_detector, method.detector))
            if self.model.delay
            else method
        )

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


def synthesise(case: Case) -> Design:
    """The design that the case's method makes, with its certificates."""
    with blaming(case.source):
        if case.tables.detector is None:
            remedy = "Add [detector] with a method; `synth check` lists those that apply."
            raise InputError("no method is named", key="detector.method", remedy=remedy)
        method = _method_of(case)
        method.check(case)
        result = method.synthesise(case)
    return Design(case, result.parameters, result.certificates)


def _method_of(case: Case) -> Method[Design]:
    assert case.tables.detector is not None
    return cast(Method[Design], case.methods[case.tables.detector.method]).for_case(case)


def from_document(document: Mapping[str, Any], source: str, methods: Methods) -> Design:
    document = migrated(document)
    with blaming(source):
        written = with_keys(document["case"], document.get("formulas", {}))
        case = parse_case(written, Path(source).parent, source, methods, stored=True)
        if case.tables.detector is None or case.tables.detector.method != document["method"]:
            remedy = "Restore the file, or run `synth design` again."
            raise InputError("it differs from the case's method", key="method", remedy=remedy)
        if not _same(case.resolved(), document["case"]):
            remedy = "Edit the case file instead, and run `synth design` again."
            raise InputError("they do not give the numbers that were verified", key="formulas", remedy=remedy)
        # The stored model is the one that was verified; sampling anew could differ in the last bits.
        model = validated(Model, document["model"], key="model")
        parameters = validated(_method_of(case).parameters, document["parameters"], key="parameters")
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
