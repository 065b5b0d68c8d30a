"""The cross-check's [detector] table, and its parameters."""

from typing import Literal, get_args

from pydantic import Field

from synth.arrays import Array
from synth.case import Case
from synth.case.fields import Count, Number, Positive, Table
from synth.methods.kalman import settings as kalman

Form = Literal[
    "value", "previous", "mean 4", "mean 16", "change", "change 1", "change 2", "swing 4", "swing 16"
]
"""What a relation may take from a signal z. With L_T the low-pass s += (z - s) / T, these are: z(k);
z(k-1); L_4 z and L_16 z; z(k) - z(k-1), and the same one and two steps ago; z - L_T z one step ago."""
FORMS: tuple[Form, ...] = get_args(Form)
LEVEL_FORMS = FORMS[:4]
"""The forms that move with a constant offset."""

Term = tuple[str, Form, Number]
"""An input or output, its form, and the weight."""

TESTS = ("level", "mean", "noise", "stuck")


class Level(Table):
    """Predicts a reading from the other signals alone, so that a bias stays in view."""

    constant: Number = 0.0
    terms: tuple[Term, ...] = ()
    """Added as they are."""
    lagged: tuple[Term, ...] = ()
    """Their sum passes through a first-order lag."""
    lag: Number = Field(default=1.0, ge=1)
    """Its time constant, in samples."""
    spread: Positive
    """The healthy residual's standard deviation, widened for drift and heavy tails."""
    mean_spread: Positive
    """The same for its running mean."""


class Change(Table):
    """Predicts a reading's change from one sample to the next. What is left over is the sensor's noise."""

    constant: Number = 0.0
    terms: tuple[Term, ...] = ()
    deviation: Positive
    """The healthy residual's RMS."""
    spread: Positive
    """Of its running variance, as a share of the healthy variance."""


class Checks(Table):
    """The tests of one sensor."""

    level: Level | None = None
    change: Change | None = None
    repeats: Count | None = None
    """How often in a row a healthy reading may repeat."""
    usual: tuple[Number, Positive] | None = None
    """The mean and standard deviation of a sensor that does not wander. They help to name the faulty one."""


class Settings(kalman.Settings):
    """The test of `kalman`, and a check of each sensor against the other signals.

    `synth identify` and `synth calibrate` fit the checks to a healthy log.
    """

    sensors: dict[str, Checks] = Field(default_factory=dict)
    """For each output, its [`level`, `change` and `repeats`](../theory/cross-check.md#in-the-case-file)."""
    ranges: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    """The least and the largest value of each input and output in the healthy logs."""


def settings_of(case: Case) -> Settings:
    assert isinstance(case.tables.detector, Settings)
    return case.tables.detector


def filter_case(case: Case) -> Case:
    """The case with the Kalman test alone."""
    return case.replace({"detector.method": "kalman", "detector.sensors": None, "detector.ranges": None})


class Parameters(kalman.Parameters):
    limits: Array
    """(outputs, TESTS), with zero for a test that is not made."""
