"""What the tolerances are, which tests cover them, and what they cost in sensitivity."""

import numpy as np

from synth.analysis.patterns import faults_where, listed
from synth.contract import Effort
from synth.designs import Design
from synth.exhibits import Exhibit, Listing, Row
from synth.methods.residual_bank.toleranced import ruling_out
from synth.methods.tolerant.unknowns import Unknowns


def exhibits(design: Design, effort: Effort) -> list[Exhibit]:
    isolation = [_isolation(design)] if design.settings.method == "residual-bank" else []
    return [_covered(design), *isolation, _signals(design), _tests(design)]


def _covered(design: Design) -> Listing:
    unknowns, model = Unknowns(design.case), design.model
    box, rows = unknowns.box, list[Row]()
    for name, ends in box.parameters.items():
        how = "may change at every sample" if name in box.varying else "constant"
        rows.append((name, *ends, how if name in unknowns.used else "not in the plant's matrices"))
    for names, gains in ((model.outputs, box.sensor_gain), (model.inputs, box.input_gain)):
        rows += [
            (f"gain of {name}", *gain, "constant")
            for name, gain in zip(names, gains.tolist(), strict=False)
            if gain != [1, 1]
        ]
    for name, step in zip(model.outputs, box.resolution.tolist(), strict=True):
        rows += [(f"rounding of {name}", -step / 2, step / 2, "may change at every sample")] if step else []
    if box.input_lag:
        rows.append(("input lag, in samples", 0, box.input_lag, "may change at every sample"))
    if unknowns.signal:
        signal = unknowns.schedule
        how = f"measured to within {signal.error or 0:g}; changes by up to {signal.rate:g} in a second"
        rows.append((unknowns.signal, *(signal.range or ()), how))
    return Listing(
        title="Plants that count as healthy",
        basis="proved",
        columns=("Quantity", "Lowest", "Highest", "In time"),
        rows=tuple(rows),
        note="The promise of no false alarm holds for every combination, for any input and any start.",
    )


def _signals(design: Design) -> Listing:
    signals, model = design.parameters.relations.signals, design.model
    inputs = zip(model.inputs, signals.inputs.tolist(), strict=True)
    outputs = zip(model.outputs, signals.outputs.tolist(), signals.changes.tolist(), strict=True)
    return Listing(
        title="Signals for which the certain sizes hold",
        basis="assumed",
        columns=("Signal", "Largest distance from the operating point", "Largest step between samples"),
        rows=(*((name, size, "any") for name, size in inputs), *outputs),
        note="They follow from the scenarios' inputs. Larger signals raise no false alarm, but widen the "
        "margin, so that only larger faults are certain to be found.",
    )


def _isolation(design: Design) -> Listing:
    names, rows = design.model.faults, list[Row]()
    for fault, sizes in enumerate(ruling_out(design)):
        others = np.arange(len(names)) != fault
        unsure, sure = faults_where(others & np.isinf(sizes)), sizes[others & np.isfinite(sizes)]
        rows.append(
            (
                names[fault],
                float(sure.max()) if sure.size else "none",
                listed(unsure, names) if unsure else "",
            )
        )
    return Listing(
        title="Telling the faults apart",
        basis="computed",
        columns=("Fault", "Size that is sure to rule out the others", "Not sure to be told from"),
        rows=tuple(rows),
        note="For one constant fault on a clean link. A fault is named once all others are ruled out. "
        "No fault of any size rules itself out, so none is misnamed.",
    )


def _tests(design: Design) -> Listing:
    relations, model = design.parameters.relations, design.model
    cells = max(len(relations.edges) - 1, 1)
    rows = list[Row]()
    for test in (test for test in relations.tests if test.cell == cells // 2):
        readings = [
            (lag, channel)
            for lag, channel in zip(test.lags, test.channels, strict=True)
            if channel < len(model.outputs)
        ]
        ages, outputs = (sorted(set(part)) for part in zip(*readings, strict=True))
        ignored = ", ".join(model.faults[fault] for fault in relations.ignored[test.group])
        names = ", ".join(model.outputs[output] for output in outputs)
        rows.append(
            (
                names,
                ", ".join(map(str, ages)),
                round(test.pole, 4),
                ignored,
                (len(test.rows) + 1) * len(test.lags),
            )
        )
    note = "Each eliminates the state from a few readings, and runs whenever those are known. Its threshold "
    note += "covers the disturbances, and adds a margin for the tolerances that grows with the signals."
    if cells > 1:
        note += f" These are the tests for the middle one of {cells} parts of the scheduling signal's range."
    return Listing(
        title="Parity relations that raise the alarm",
        basis="computed",
        columns=("Outputs", "Ages of the readings, in samples", "Filter pole", "Ignores", "Multiplications"),
        rows=tuple(rows),
        note=note,
    )
