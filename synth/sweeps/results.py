"""A sweep's points as a table, plots and files."""

import csv
import io
import math

from synth.case import Case
from synth.exhibits import Curve, Listing, Plot
from synth.files import inert_cell
from synth.sweeps.grid import FIGURES, Point, spelled


def listing(points: list[Point], *, scalars: bool = True) -> Listing:
    records: list[dict[str, str | float]] = []
    for point in points:
        record: dict[str, str | float] = {key: spelled(value) for key, value in point.setting.items()}
        record |= {f"smallest {fault}": size for fault, size in point.amplitudes.items()}
        records.append(
            record | point.figures | point.scalars | {"pareto": int(point.pareto), "status": point.status}
        )
    columns = (
        *points[0].setting,
        *(name for name in FIGURES if any(name in point.figures for point in points)),
        *dict.fromkeys(f"smallest {fault}" for point in points for fault in point.amplitudes),
        *dict.fromkeys(name for point in points for name in point.scalars if scalars),
        "pareto",
        "status",
    )
    return Listing(
        title="Settings",
        basis="simulated",
        columns=columns,
        rows=tuple(tuple(record.get(column) for column in columns) for record in records),
        note="Each figure is the worst over the judged scenarios. Smallest: the constant fault found in "
        "95% of runs. The Pareto front is over traffic, false alarms, delay and those amplitudes.",
    )


def plots(points: list[Point]) -> list[Plot]:
    done = sorted((point for point in points if "send_rate" in point.figures), key=lambda point: point.costs)
    traffic = [point.figures["send_rate"] for point in done]
    panels = [
        ("sensitivity", f"smallest {fault} found", [point.amplitudes.get(fault, math.nan) for point in done])
        for fault in list(done[0].amplitudes if done else ())[:3]
    ]
    panels.append(
        ("delay", "mean delay, samples", [point.figures.get("detection_delay", math.nan) for point in done])
    )

    def curve(label: str, values: list[float], pareto: bool) -> Curve:
        chosen = [i for i, point in enumerate(done) if point.pareto == pareto]
        return Curve(
            label=label,
            x=[traffic[i] for i in chosen],
            y=[values[i] for i in chosen],
            style="line-points" if pareto else "points",
            marks=tuple(
                ", ".join(map(spelled, done[i].setting.values()))
                for i in chosen
                if pareto and len(chosen) <= 12
            ),
        )

    return [
        Plot(
            title=f"Traffic against {what}",
            basis="simulated",
            x_label="packets per healthy sample",
            y_label=label,
            curves=(curve("Pareto front", values, True), curve("beaten by another setting", values, False)),
        )
        for what, label, values in panels
    ]


def files(case: Case, points: list[Point]) -> dict[str, bytes]:
    from synth.apart import exhibits_page, image

    table = listing(points)
    drawn = [plot.model_dump(mode="json") for plot in plots(points)]
    text = io.StringIO()
    csv.writer(text).writerows([inert_cell(cell) for cell in row] for row in (table.columns, *table.rows))
    lead = f"{len(points)} settings of {', '.join(points[0].setting)}."
    return {
        "sweep.csv": text.getvalue().encode(),
        "sweep.png": image(drawn, "png"),
        "sweep.html": exhibits_page(
            f"{case.name}: sweep", lead, [*drawn, table.model_dump(mode="json")]
        ).encode(),
    }
