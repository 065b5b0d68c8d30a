"""Which form a plant is written in, and the keys that the tool derives from it."""

from dataclasses import dataclass, field
from typing import Any

from synth.case.linearisation import linearised
from synth.case.schema import UNKNOWN_INPUTS, CaseFile, Document
from synth.case.transfer_matrices import realised
from synth.errors import InputError

_MATRICES = ("plant.A", "plant.B", "plant.C", "plant.D")
_HINTS = {
    "plant.equilibrium": "Remove it; plant.x0 is the guess for the search.",
    "plant.taps": "Remove it; plant.input_delay gives the dead times.",
    "plant.states": "Remove it: the states are the tool's own.",
    "plant.y0": "Remove it: measurements are in absolute values.",
}


@dataclass(frozen=True)
class Derived:
    tables: CaseFile
    formulas: dict[str, Any] = field(default_factory=dict)
    """How the matrices follow from [parameters], by dotted key."""


def derived_keys(document: Document) -> dict[str, str]:
    """The keys that the tool fills in for this form of plant, each with the key that they follow from."""

    def has(key: str) -> bool:
        table, name = key.split(".")
        return isinstance(document.get(table), dict) and document[table].get(name) is not None

    if has("plant.equations"):
        entering = (f"{table}.{symbol}" for table in UNKNOWN_INPUTS for symbol in "BD")
        return dict.fromkeys([*_MATRICES, *entering, "plant.y0", "plant.equilibrium"], "plant.equations")
    if not has("plant.transfer"):
        return {}
    keys = dict.fromkeys([*_MATRICES, "plant.states", "plant.taps"], "plant.transfer")
    for table in UNKNOWN_INPUTS:
        keys |= {f"{table}.{symbol}": f"{table}.transfer" for symbol in "BD" if has(f"{table}.transfer")}
    return keys


def as_written(document: Document) -> Document:
    """Without what the tool derived, so that it is derived anew."""
    derived = derived_keys(document)
    return {
        name: {key: value for key, value in table.items() if f"{name}.{key}" not in derived}
        if isinstance(table, dict)
        else table
        for name, table in document.items()
    }


def with_matrices(case: CaseFile, document: Document) -> Derived:
    """The case as if its plant had been written as matrices."""
    plant = case.plant
    _refuse_mixed(case, document)
    if plant.equations is not None:
        return Derived(_filled(case, linearised(case)))
    if plant.transfer is not None:
        values, formulas = realised(case)
        return Derived(_filled(case, values), formulas)
    for symbol in "AC":
        if symbol not in plant.model_fields_set:
            remedy = "Add it" + (", or give the plant as transfer or equations." if symbol == "A" else ".")
            raise InputError("this key is required", key=f"plant.{symbol}", remedy=remedy)
    return Derived(case)


def _refuse_mixed(case: CaseFile, document: Document) -> None:
    def given(key: str) -> bool:
        table, name = key.split(".")
        return name in getattr(getattr(case, table), "model_fields_set", ())

    derived = dict.fromkeys(("plant.equilibrium", "plant.taps"), "the plant") | derived_keys(document)
    for key, source in derived.items():
        if given(key):
            by_name = source == "plant.equations" and not key.startswith("plant")
            remedy = (
                "Remove it, and write each into the equations by its name." if by_name else "Give only one."
            )
            raise InputError(f"this follows from {source}", key=key, remedy=_HINTS.get(key, remedy))
    if case.plant.transfer is not None and case.plant.equations is not None:
        raise InputError("the plant also has equations", key="plant.transfer", remedy="Give only one.")
    needs = {f"{table}.transfer": "transfer" for table in UNKNOWN_INPUTS} | {
        "plant.measurements": "equations"
    }
    for key, form in needs.items():
        if given(key) and getattr(case.plant, form) is None:
            raise InputError(
                f"this goes with plant.{form}", key=key, remedy="Remove it, or write the plant in that form."
            )


def _filled(case: CaseFile, values: dict[str, Any]) -> CaseFile:
    for key, value in values.items():
        name, entry = key.split(".")
        if table := getattr(case, name):
            case = case.model_copy(update={name: table.model_copy(update={entry: value})})
    return case
