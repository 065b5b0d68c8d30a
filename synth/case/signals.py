"""The case's tables about recorded data: signals, a log's columns, and what calibration may change."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from synth.arrays import added
from synth.case.expressions import in_order, parse
from synth.case.fields import NonNegative, Number, Positive, Rejected, Table
from synth.errors import InputError, blaming


class Signal(Table):
    """A logged quantity, such as speed, or one derived from others. Matrices may depend on it.

    An input that has a signal's name takes that signal's values.
    """

    nominal: Number | None = None
    """A logged signal's value in the design, and in scenarios that do not set it."""
    expression: str | None = None
    """Derives this signal from other signals and [parameters]."""
    low_pass: Positive | None = None
    """Time constant, in seconds, of a first-order low-pass filter on the expression. At the start the filter
    gives the mean of the samples so far."""
    range: tuple[Number, Number] | None = None
    """A logged signal's lowest and highest value. A guaranteed method needs them if the plant depends on the
    signal."""
    rate: NonNegative | None = None
    """The most that it changes in a second. A guaranteed method needs that too."""
    error: NonNegative | None = None
    """How far its readings may be from the truth; 0 if absent."""

    @model_validator(mode="after")
    def _limits(self) -> Self:
        for key in ("range", "rate", "error"):
            if self.expression is not None and getattr(self, key) is not None:
                remedy = "Give it for the logged signal that this one follows from."
                raise Rejected(
                    InputError("a derived signal has no limits of its own", key=key, remedy=remedy)
                )
        if self.range and self.range[0] >= self.range[1]:
            raise Rejected(
                InputError("the range does not rise", key="range", remedy="Give [lowest, highest].")
            )
        if self.range and self.nominal is not None and not self.range[0] <= self.nominal <= self.range[1]:
            problem = f"the range leaves out the nominal value, {self.nominal:g}"
            raise Rejected(InputError(problem, key="range", remedy="Widen it, or change `nominal`."))
        return self

    @model_validator(mode="after")
    def _logged_or_derived(self) -> Self:
        if (self.nominal is None) == (self.expression is None):
            remedy = "A logged signal has `nominal`; a derived one has `expression`."
            raise Rejected(InputError("give either nominal or expression", remedy=remedy))
        if self.low_pass and self.expression is None:
            remedy = "Add a second signal whose expression is this one's name, and filter that."
            raise Rejected(InputError("only a derived signal is filtered", key="low_pass", remedy=remedy))
        return self


class Column(Table):
    """Where a log holds an input, output or signal, whose value is scale * cell + offset."""

    column: str | None = None
    """The header, or the position from 1 in a log without headers; the quantity's own name if absent."""
    scale: Number = 1.0
    """Converts the log's unit to the model's."""
    offset: Number = 0.0
    """Added after scaling."""

    @model_validator(mode="wrap")
    @classmethod
    def _header_alone(cls, given: Any, validate: Any) -> Any:
        return validate({"column": given} if isinstance(given, str) else given)


class Log(Table):
    """How to read this plant's logs, where their headers do not say."""

    columns: dict[str, Column] = Field(default_factory=dict)
    """For an input, output or signal: its header, or a table of `column`, `scale` and `offset`."""
    time: str | None = None
    """Header of the time column, found by its name if absent. With "none", each row is one sample."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of a numeric time column. If absent, the unit in its header, or else seconds."""
    timezone: str | None = added()
    """Zone of dates in local time, such as "Europe/Berlin"; "UTC" for a clock without daylight saving."""
    time_wrap: Positive | None = added()
    """The count at which a time column of numbers starts again from zero, in its own unit."""
    sheet: str | None = added()
    """The sheet of a workbook; the first that has the columns if absent."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a log whose numbers could be read either way."""
    encoding: str | None = None
    """Code page of a log that is neither Unicode nor Windows-1252, such as "cp1251"."""


class Calibrate(Table):
    """What `synth calibrate` may change, and its safety margin."""

    fit: tuple[str, ...] = ()
    """Names in [parameters] to fit to the log, starting from their values there."""
    keep: tuple[Literal["offsets", "noise"], ...] = ()
    """What not to fit. `offsets` leaves u0 and y0 as written. `noise` keeps the noises and disturbance bounds
    in proportion, and scales them all by one factor."""
    margin: Number = Field(default=1.0, ge=1)
    """A safety factor on the calibrated threshold, in case later operation is harsher than the log."""
    optimism: Number = added(1.0)
    """A factor on a filter's threshold that makes up for a model fitted to the log's own noise. `synth
    identify` sets it."""


def derived_in_order(signals: Mapping[str, Signal]) -> list[str]:
    """The derived signals, each after those that it reads."""
    needs = {}
    for name, signal in signals.items():
        if signal.expression is not None:
            with blaming(key=f"signals.{name}.expression"):
                needs[name] = sorted(parse(signal.expression).names)
    return in_order(needs, "signals", "Derive each from logged signals.")


def nominal_values(signals: Mapping[str, Signal], parameters: Mapping[str, float]) -> dict[str, float]:
    """Every signal's value while the logged ones rest at their nominal values."""
    values = {name: signal.nominal for name, signal in signals.items() if signal.nominal is not None}
    for name in derived_in_order(signals):
        with blaming(key=f"signals.{name}.expression"):
            values[name] = float(parse(str(signals[name].expression))({**parameters, **values}))
    return values
