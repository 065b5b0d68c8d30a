"""The stages in their order: synthesis, verification, simulation, export, report."""

from os import PathLike

from synth.case import Case, read_case
from synth.designs import Design
from synth.errors import InputError, blaming
from synth.methods import find_method


def design(case: Case | str | PathLike[str]) -> Design:
    """Synthesise a case's detector and its certificates. Writes nothing."""
    case = case if isinstance(case, Case) else read_case(case)
    with blaming(case.source):
        if case.tables.detector is None:
            remedy = "Add [detector] with a method; `synth check` lists those that apply."
            raise InputError("no method is named", key="detector.method", remedy=remedy)
        method = find_method(case.tables.detector.method)
        method.check(case)
        result = method.synthesise(case)
    return Design(case, result.parameters, result.certificates)
