"""The [detector] table of the attack-robust method."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from synth.arrays import Floats, to_lists
from synth.case import Case
from synth.case.fields import Count, Matrix, Positive, Rate, Rejected
from synth.case.schema import DetectorSettings
from synth.case.shapes import vector
from synth.errors import InputError

MAX_STARTUP = 1_000_000


def _or_auto(value: Any, numbers: ValidatorFunctionWrapHandler) -> Any:
    if not (isinstance(value, str) and value.isalpha()):
        return numbers(value)
    try:
        return value if value == "auto" else numbers(value)
    except ValueError:
        raise Rejected(InputError(f"{value!r:.40} is unknown", remedy='Give numbers, or "auto".')) from None


YoungScalars = Annotated[
    Matrix,
    WrapValidator(_or_auto),
    PlainSerializer(lambda value: value if isinstance(value, str) else to_lists(value)),
]


class Settings(DetectorSettings):
    """A disturbance-free alarm on the node, and a remote fault estimator that withstands forged packets."""

    false_alarm_rate: Rate = 0.001
    """Chance of an alarm at a healthy sample, whatever the disturbance, before `release` adds to it."""
    distribution: Literal["gaussian", "any"] = "gaussian"
    """`any` keeps the rate for white noise of any distribution, with a far higher threshold."""
    threshold: Positive | None = None
    """Limit on the chi-square statistic, in place of the one that `false_alarm_rate` gives."""
    startup: Annotated[int, Field(ge=0, le=MAX_STARTUP, strict=True)] | None = None
    """Samples at the start in which no alarm is raised. If absent, as many as it takes to estimate the state.
    With `start = "known"` that is 10, or more if `x0_bound` and `P0` need it."""
    noise_floor: Matrix | None = None
    """Standard deviation added to each output's noise. If absent: none, unless the case has too little
    noise for a filter; then a thousandth of each output's excursion."""
    T: Matrix | None = None
    """State transform, whose first rows are free of the disturbance. Computed if absent."""
    S: Matrix | None = None
    """Output transform that makes S C T^-1 block diagonal. Give it together with `T`."""
    estimator: Literal["auto", "decoupled", "noise", "none"] = "auto"
    """`decoupled` makes the fault estimate blind to the disturbance, `noise` treats the disturbance as noise,
    and `none` estimates nothing. `auto` takes the first of these that the plant allows."""
    defence: Literal["auto", "gated", "compensated", "none"] = "auto"
    """The estimator's defence against forged packets. `gated` skips implausible ones. `compensated` corrects
    for the mean attack, with a proved bound on the error. `auto` is `gated`, unless [channel] has no attacks
    and a skipped packet would let the disturbance into the estimate."""
    gate_probability: Rate = 0.999
    """Share of genuine packets that pass the gate."""
    gate_patience: Annotated[Count, Field(le=250)] = 2
    """Implausible samples in a row that are skipped before the estimator believes them."""
    fault_step: Matrix | None = None
    """Largest change of each fault per sample. If absent, the size that moves the residual by one standard
    deviation."""
    fault_variance: Matrix | None = None
    """Variance per sample of the random walk that models each fault; `fault_step` squared if absent. A larger
    one makes the estimate faster and noisier."""
    fault_bound: Matrix | None = None
    """Peak of each fault, for the compensated estimator; ten times `fault_step` if absent."""
    output_bound: Matrix | None = None
    """Peak of each raw measurement, for the compensated estimator. An unstable plant needs it."""
    tau: YoungScalars | None = None
    """Published variant: the paper's scalars tau 1 to 15, as a list, one number for all, or "auto". If
    absent, 1, as in the paper."""
    rho: YoungScalars | None = None
    """Published variant: the paper's scalars rho 1 to 12, likewise. If absent, 0.15, as in the paper."""
    b1: Positive | None = None
    """Published variant: largest change of [f; d] per sample. If absent, from `fault_step` and the bounds."""
    initial_bounds: Matrix | None = None
    """Published variant: P1, P2 and Pf at k = 0, as three multiples of the identity; 1 if absent."""
    horizon: Annotated[Count, Field(le=2000)] = 100
    """Published variant: length of the gain schedule. The last gains are kept after it."""
    published_threshold: Positive | None = None
    """Published variant: limit on the residual's norm. If absent, `threshold` or a chi-square limit."""
    published_T: Matrix | None = None
    """Takes the place of `T` in the published variant, so that one file serves both variants."""
    published_S: Matrix | None = None
    """The same for `S`."""


def settings_of(case: Case) -> Settings:
    assert isinstance(case.tables.detector, Settings)
    return case.tables.detector


def positive_sizes(case: Case, name: str, count: int, each: str, default: Floats | float) -> Floats:
    """A setting with one positive number for `each` of something, or `default` if it is absent."""
    given, key = getattr(settings_of(case), name), f"detector.{name}"
    if given is None:
        return vector(None, count, key, each) + default
    sizes = vector(given, count, key, each)
    if not ((sizes >= 1e-100) & (sizes <= 1e100)).all():
        raise InputError("a value is out of range", key=key, remedy="Give positive numbers, 1e-100 to 1e100.")
    return sizes
