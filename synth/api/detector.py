"""A design with the calls that start the later stages. Those stages are imported when first called."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synth import designs, monitor
from synth.api.arguments import (
    CaseLike,
    as_case,
    as_columns,
    as_count,
    as_logs,
    as_mapping,
    as_names,
    as_reading,
)
from synth.api.results import Proof, Simulation, Trace
from synth.api.showing import html
from synth.api.tables import as_table, has_columns, index_of, unread_index
from synth.api.wording import for_python, warn
from synth.case.derived import Derivation, logged_quantities, logged_signals, references, with_signals
from synth.case.signals import Log
from synth.catalogue import load_design
from synth.checking import verified
from synth.errors import InputError
from synth.logs.reading.long_table import is_long_header
from synth.logs.replay.playing import step_times
from synth.logs.replay.sources import open_replay
from synth.network.blocks import joined
from synth.simulation.workers import workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from synth.export.builds import Number


class Design(designs.Design):
    """A detector for one case."""

    @classmethod
    def of(cls, record: designs.Design) -> "Design":
        """A design as the lower layers make it, with the calls below."""
        return cls(**{part.name: getattr(record, part.name) for part in fields(record)})

    @for_python
    def run(
        self,
        y: Any,
        u: Any = None,
        signals: Mapping[str, ArrayLike] | None = None,
        *,
        reading: Mapping[str, Any] | None = None,
    ) -> Trace:
        """Play trigger, a clean link and detector from step 0.

        Pass a whole log, as `synth run` reads it: a path, a DataFrame or a dict of columns. Or pass
        arrays: `y` is (steps, outputs) as measured on the node, with NaN for a missing reading; `u` is
        (steps, inputs), or None for inputs that stay at the operating point; and `signals` holds the
        case's logged [signals] by name. Named columns are always matched by name. `reading` holds keys
        of [log] for a whole log, such as `{"columns": {"speed": "rpm"}}`.
        """
        case, model, index, y = self.case, self.model, index_of(y), as_table(y)
        if u is None and signals is None and (reading or self._is_log(y)):
            return self._replay(y, as_reading(reading, case.tables.log, logged_quantities(case)), index)
        if reading:
            raise InputError("it is for a whole log", key="reading", remedy="Pass all columns in one table.")
        measured = as_columns(y, None, model.outputs, "y")
        steps = len(measured)
        inputs = np.tile(model.u0, (steps, 1))
        if u is not None:
            names = dict.fromkeys((dict(enumerate(model.inputs)) | references(case)).values())
            inputs = as_columns(u, steps, list(names), "u")[:, model.sources]
        given = {} if u is None else dict(zip(model.inputs, inputs.T, strict=True))
        for name, values in as_mapping(signals, "signals").items():
            given[name] = as_columns(values, steps, [name], name)[:, 0]
        for name in sorted(set(logged_signals(case)) - given.keys()):
            raise InputError("the plant depends on this signal", key=name, remedy="Pass it in `signals`.")
        warn(self._doubts(y, u))
        known = Derivation(case).advance({name: given[name] for name in logged_signals(case)})
        played = monitor.Monitor(self).advance(measured[None], with_signals(case, inputs, known), known)
        return Trace(
            **vars(played.of_run(0)), seconds=step_times(0, steps, self), faults=model.faults, index=index
        )

    def _doubts(self, y: Any, u: Any) -> Iterator[str]:
        """What the labels of a table show, although its rows are taken by position."""
        index, other, remedy = index_of(y), index_of(u), "Pass one DataFrame with all columns and the time."
        yield from unread_index(index, self.model.dt, remedy)
        if index is not None and other is not None and not index.equals(other):
            yield f"y and u have different indexes, but their rows are paired by position. {remedy}"
        if u is None and has_columns(y) and self.model.inputs:
            yield "The table has no inputs, so they are taken to rest at plant.u0. Add their columns."

    def _is_log(self, y: Any) -> bool:
        """A table of just the outputs is `y` alone, unless the case says how to read its columns."""
        if not has_columns(y):
            return isinstance(y, str | PathLike)
        how = self.case.tables.log
        headers = [str(key) for key, _ in y.items()]
        return len(headers) != len(self.model.outputs) or bool(how and how.columns) or is_long_header(headers)

    def _replay(self, log: Any, how: Log, index: Any) -> Trace:
        with open_replay(self, as_logs([log], how, self.model.dt)[0], how) as source:
            blocks = list(source.answers)
        warn([*source.notes, *source.lookout.warnings()])
        traces = [
            Trace(**vars(each.trace), seconds=each.seconds, out_of_range=each.outside) for each in blocks
        ]
        if not all(trace.extras for trace in traces):
            traces = [replace(trace, extras={}) for trace in traces]
        trace = joined(traces, axis=0)
        if index is not None and source.reader and source.reader.rearranged:
            newest_first = index.dtype.kind in "mM" and index.is_monotonic_decreasing
            index = index[::-1] if newest_first and len(index) == len(trace.alarm) else None
        return replace(trace, faults=self.model.faults, index=index)

    def verify(self) -> Proof:
        """Have the independent checker judge the design's claims."""
        return Proof(**vars(verified(self.document(), self.case.source)))

    @for_python
    def simulate(
        self, runs: int | None = None, *, seed: int = 0, jobs: int = 1, compare: bool = False
    ) -> Simulation:
        """Run the scenarios and judge [requirements]. Writes nothing."""
        from synth import pipeline

        runs, seed = None if runs is None else as_count(runs, 0, "runs"), as_count(seed, 0, "seed")
        with workers(as_count(jobs, 1, "jobs"), None) as mapper:
            validation = pipeline.examined(self, self.verify(), runs, seed, compare, mapper)
        return Simulation.model_construct(**dict(validation))

    def plot(self) -> "Figure":
        """The readings of one simulated run with a fault, with the alarm marked."""
        return self.simulate(1).plot()

    @for_python
    def save(self, folder: str | PathLike[str], runs: int | None = 0, *, seed: int = 0) -> None:
        """Verify the design and write it with its report and firmware. With `runs`, simulate it too.

        Raises Infeasible, and exports nothing, if the design is rejected.
        """
        from synth import pipeline

        runs = None if runs is None else as_count(runs, 0, "runs")
        pipeline.save(self, Path(folder), runs, as_count(seed, 0, "seed"))

    @for_python
    def export(
        self,
        folder: str | PathLike[str],
        *,
        number: "Number | None" = None,
        ranges: Mapping[str, float] | None = None,
        prefix: str | None = None,
        target: str | None = None,
        package: str | Iterable[str] = (),
        force: bool = False,
    ) -> Path:
        """Write node/ and remote/, as `synth export` does.

        A design that is not proved, or misses its [requirements], is refused unless forced.
        """
        from synth.export import Options
        from synth.pipeline import unmet_requirements
        from synth.shipping import Order, ship

        options, missed = (
            Options(number, as_mapping(ranges, "ranges"), prefix),
            unmet_requirements(self, Path(folder)),
        )
        order = Order(options, target, tuple(as_names(package)), force=force, missed=tuple(missed))
        shipment = ship(self, Path(folder), order)
        warn(shipment.warnings)
        return shipment.folder

    def __repr__(self) -> str:
        trigger, faults = self.case.tables.trigger.kind, ", ".join(self.model.faults)
        return f"<Design {self.case.name!r}: {self.settings.method}, {trigger} trigger, for {faults:.80}>"

    def _repr_html_(self) -> str:
        from synth.studies.brief import fault_table

        return html(repr(self), [fault_table(self, {})])


def design(case: CaseLike) -> Design:
    """Synthesise a case's detector and its certificates. Writes nothing."""
    read = as_case(case)
    warn(read.warnings)
    return Design.of(designs.synthesise(read))


def load(folder: str | PathLike[str]) -> Design:
    """The design saved in a folder."""
    return Design.of(load_design(folder))
