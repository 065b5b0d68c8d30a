"""The matrices of a plant that is written as transfer functions."""

from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.expressions import MAX_LENGTH, parse
from synth.case.matrix_text import entries_of, evaluate
from synth.case.realisation import Objects, realise
from synth.case.schema import UNKNOWN_INPUTS, CaseFile
from synth.case.shapes import named
from synth.case.transfer import Ratio, read_transfer
from synth.errors import InputError, blaming


def realised(case: CaseFile) -> tuple[dict[str, Any], dict[str, Any]]:
    """The matrices and taps by their dotted keys, and the formulas of those that depend on [parameters]."""
    plant = case.plant
    known = _ratios(case, "plant", len(plant.outputs) if plant.outputs else None)
    period = 1.0 if plant.time == "continuous" else plant.dt or 1.0
    taps, columns = _tapped(known)
    groups = {"plant": columns}
    for table in UNKNOWN_INPUTS:
        if getattr(getattr(case, table), "transfer", None) is not None:
            groups[table] = _ratios(case, table, len(known))
            if any(entry.delay.value for entry in groups[table].flat) and plant.time == "continuous":
                remedy = "Leave it out: when it begins is unknown anyway."
                raise InputError(f"a {table} takes no dead time", key=f"{table}.transfer", remedy=remedy)
            groups[table] = np.vectorize(Ratio.with_delay_as_poles, [object])(groups[table])
    A, B, C, D, reduced = realise(np.hstack(list(groups.values())).tolist())
    if not len(A):
        remedy = "Add the lag that the real plant has, as in 1 / (T*s + 1)."
        raise InputError("the plant has no dynamics", key="plant.transfer", remedy=remedy)
    matrices, edges = {"plant.A": A, "plant.C": C}, np.cumsum([group.shape[1] for group in groups.values()])
    for symbol, whole in (("B", B), ("D", D)):
        matrices |= {
            f"{table}.{symbol}": part
            for table, part in zip(groups, np.split(whole, edges, axis=1), strict=False)
        }
    values: dict[str, Any] = {key: _numbers(M) for key, M in matrices.items()}
    values["plant.inputs"] = named(plant.inputs, known.shape[1], "u", "plant.inputs")
    if any(delay for _, delay in taps):
        values["plant.taps"] = np.array([(source + 1, delay * period) for source, delay in taps])
    terms = [term for M in matrices.values() for term in M.flat]
    traceable = not reduced and all(len(term.formula or "") <= MAX_LENGTH for term in terms)
    _require_traceable(case, known, traceable)
    formulas = {
        key: [[term.entry for term in row] for row in M]
        for key, M in matrices.items()
        if traceable and any(term.formula for term in M.flat)
    }
    values |= {key: evaluate(entries_of(formula), case.parameters) for key, formula in formulas.items()}
    return values, formulas


def _ratios(case: CaseFile, table: str, outputs: int | None) -> Objects:
    """Outputs by columns. A flat list is a column if it has an entry for each output."""
    texts, variable = (
        np.array(getattr(case, table).transfer, dtype=object),
        "sz"[case.plant.time == "discrete"],
    )
    texts = texts.T if texts.shape == (1, outputs) else texts
    if outputs not in (None, len(texts)):
        problem = f"there are {len(texts)} rows for {outputs} outputs"
        raise InputError(problem, key=f"{table}.transfer", remedy="Give a row for each output.")
    ratios = np.empty(texts.shape, dtype=object)
    for (row, column), text in np.ndenumerate(texts):
        with blaming(key=f"{table}.transfer" + (f".{row + 1}.{column + 1}" if texts.size > 1 else "")):
            ratios[row, column] = read_transfer(parse(text), variable, case.parameters)
    return ratios


def _tapped(ratios: Objects) -> tuple[list[tuple[int, float]], Objects]:
    """A column for each input and dead time: first each input with its shortest, then the others."""
    delays = [
        sorted({entry.delay.value for entry in column if entry.numerator}) or [0] for column in ratios.T
    ]
    taps = [(source, found[0]) for source, found in enumerate(delays)]
    taps += [(source, delay) for source, found in enumerate(delays) for delay in found[1:]]
    columns = np.full((len(ratios), len(taps)), Ratio(()), dtype=object)
    for column, (source, delay) in enumerate(taps):
        for row, entry in enumerate(ratios[:, source]):
            if entry.delay.value == delay:
                columns[row, column] = entry
    return [(source, float(delay)) for source, delay in taps], columns


def _numbers(M: Objects) -> Floats:
    if any(term.value and not 1e-300 < abs(term.value) < 1e300 for term in M.flat):
        remedy = "Write the plant in other units."
        raise InputError("a coefficient is out of range", key="plant.transfer", remedy=remedy)
    return np.array([float(term.value) for term in M.flat]).reshape(M.shape)


def _require_traceable(case: CaseFile, known: Objects, traceable: bool) -> None:
    """A tolerance acts through the matrices' formulas, so it must not be lost on the way to them."""
    if not (case.tolerances and case.tolerances.parameters):
        return
    if not traceable:
        problem = "the transfer functions share poles or are too long for their parameters to be followed"
        raise InputError(problem, key="tolerances.parameters", remedy="Give the plant as matrices.")
    for entry in known.flat:
        for name in sorted(parse(entry.delay.formula or "0").names & case.tolerances.parameters.keys()):
            remedy = "Give the shortest dead time, and cover the rest with tolerances.input_lag."
            raise InputError(f"{name!r} sets a dead time", key="tolerances.parameters", remedy=remedy)
