"""What the calls return: the stages' own records, with the means to show them."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from synth import monitor
from synth.apart import Verification, counted
from synth.api.showing import Tabular, data_frame, figure, html
from synth.arrays import Flags, Floats
from synth.exhibits import Curve, Listing, Plot
from synth.logs.replay.playing import Answers
from synth.logs.replay.results import columns_of
from synth.simulation.validation import Validation
from synth.survey import Survey
from synth.sweeps import grid, results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED_ALARMS = 10


@dataclass(frozen=True, repr=False)
class Trace(monitor.Trace):
    """What a detector did, one row per step."""

    seconds: Floats | None = None
    faults: tuple[str, ...] = ()
    out_of_range: Flags | None = None
    """Rows of a log in which a signal is outside the range that the calibration saw."""
    index: Any = field(default=None, compare=False)
    """That of the DataFrame which was played."""

    def to_frame(self) -> Any:
        """The columns that `synth run` writes, as a pandas DataFrame."""
        columns = columns_of(Answers(self, self._times, outside=self.out_of_range), self.faults)
        flags = {name: bool for name in ("alarm", "sent", "suspended", "out_of_range") if name in columns}
        return data_frame(columns, index=self.index).astype(flags)

    def plot(self) -> "Figure":
        """The statistic against its threshold, and any estimate of the faults, with the alarms shaded."""
        time = self._times

        def over_time(title: str, y_label: str, *curves: Curve) -> Plot:
            band = Curve(label="alarm", x=time, y=self.alarm, style="band")
            return Plot(
                title=title, basis="computed", x_label="time, s", y_label=y_label, curves=(band, *curves)
            )

        statistic = Curve(label="statistic", x=time, y=np.where(self.suspended, np.nan, self.statistic))
        limit = Curve(
            label="threshold", x=time, y=np.where(self.suspended, np.nan, self.threshold), style="dashed"
        )
        plots = [over_time("Statistic and threshold", "test statistic", statistic, limit)]
        if self.fault_estimate is not None:
            estimates = zip(self.faults, self.fault_estimate.T, strict=False)
            plots.append(
                over_time("Fault estimate", "size", *(Curve(label=n, x=time, y=y) for n, y in estimates))
            )
        return figure(plots)

    @property
    def _times(self) -> Floats:
        return np.arange(len(self.alarm), dtype=float) if self.seconds is None else self.seconds

    def __repr__(self) -> str:
        first = f" from t = {self._times[self.alarm.argmax()]:g} s" if self.alarm.any() else ""
        counts = (
            f"{self.alarm.sum()} in alarm{first}, {self.suspended.sum()} suspended, {self.sent.sum()} sent"
        )
        return f"<Trace of {counted(len(self.alarm), 'step')}: {counts}>"

    def _repr_html_(self) -> str:
        edges = np.flatnonzero(np.diff(self.alarm, prepend=False, append=False)).reshape(-1, 2)
        rows = [(float(self._times[start]), int(stop - start)) for start, stop in edges[:_LISTED_ALARMS]]
        title = f"Alarms: {len(rows)} of {len(edges)}"
        table = Listing(title=title, basis="computed", columns=("From, s", "Samples"), rows=tuple(rows))
        return html(repr(self), [table] if rows else [])


class Proof(Verification, Tabular):
    """The checker's claims. `verdict` is "proved", "refuted" or "undecided"."""

    def _tables(self) -> list[Listing]:
        rows = tuple(
            (
                claim.name,
                claim.verdict,
                "yes" if claim.required else "no",
                f"{claim.statement} {claim.detail}".strip(),
            )
            for claim in self.claims
        )
        basis: Any = "proved" if self.verdict == "proved" else "computed"
        assumed = tuple((text,) for text in self.assumed)
        return [
            Listing(
                title="Claims", basis=basis, columns=("claim", "verdict", "required", "statement"), rows=rows
            ),
            Listing(title="Taken on trust", basis="assumed", columns=("assumption",), rows=assumed),
        ]

    def __repr__(self) -> str:
        required = sum(claim.required for claim in self.claims)
        counts = f"{required - len(self.failures)} of {required} required claims"
        return f"<Proof: {self.verdict}, {counts}, {counted(len(self.assumed), 'assumption')}>"


class Simulation(Validation, Tabular):
    """The content of validation.json. `verdict` is "met", "missed", "no requirements" or "not simulated"."""

    def plot(self) -> "Figure":
        """The readings of one faulty run, with the alarm marked."""
        return figure(self.brief.measurements if self.brief else ())

    def _tables(self) -> list[Listing]:
        rows = tuple(
            (
                each.name,
                each.runs,
                *(each.figures[n].value if n in each.figures else None for n in self.legend),
            )
            for each in self.scenarios
        )
        figures = Listing(
            title="Scenarios", basis="simulated", columns=("scenario", "runs", *self.legend), rows=rows
        )
        return [figures, *([self.brief.faults] if self.brief else [])]

    def __repr__(self) -> str:
        runs = (
            f"{sum(each.runs for each in self.scenarios)} runs of {counted(len(self.scenarios), 'scenario')}"
        )
        return f"<Simulation: {' '.join([self.verdict, ', '.join(self.missed)]).strip()}, in {runs}>"

    __str__ = __repr__


class Check(Survey, Tabular):
    """What a plant allows, under the keys of `synth check --json`."""

    def _tables(self) -> list[Listing]:
        methods = tuple((each.name, "yes" if each.applies else "no", each.reason) for each in self.methods)
        faults = tuple((each.name, each.decoupled.word, each.attenuated.word) for each in self.faults)
        columns = ("fault", "disturbances decoupled", "disturbances attenuated")
        return [
            Listing(
                title="Methods", basis="computed", columns=("method", "applies", "why not"), rows=methods
            ),
            Listing(title="Faults that can be detected", basis="computed", columns=columns, rows=faults),
        ]

    def __repr__(self) -> str:
        seen = f"{sum(each.attenuated.weak for each in self.faults)} of {counted(len(self.faults), 'fault')}"
        methods = ", ".join(each.name for each in self.methods if each.applies) or "none"
        return f"<Check of {self.name!r}: {seen} detectable; methods that apply: {methods}>"

    __str__ = __repr__


class Sweep(list[grid.Point], Tabular):
    """A point for each setting, with its `status`, `figures` and `amplitudes`."""

    @property
    def best(self) -> grid.Point | None:
        """The point with the least traffic that meets [requirements]."""
        return grid.pick(self)

    def plot(self) -> "Figure":
        """Traffic against each of the other figures."""
        return figure(results.plots(self))

    def _tables(self) -> list[Listing]:
        return [results.listing(self)]

    def __repr__(self) -> str:
        return (
            f"<Sweep of {counted(len(self), 'setting')}, {sum(p.pareto for p in self)} on the Pareto front>"
        )
