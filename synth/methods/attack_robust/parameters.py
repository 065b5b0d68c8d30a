"""What an attack-robust design consists of."""

from typing import Any, Literal

from pydantic import SerializerFunctionWrapHandler, model_serializer

from synth.arrays import Array, Record, added
from synth.methods.moving import Sweep

Treatment = Literal["decoupled", "noise"]
Defence = Literal["gated", "compensated", "none"]


class Filter(Record):
    """nu = S1 y - Ds u - Cs xh,  xh+ = As xh + Bs u + G y + L nu,  residual = W nu.

    xh starts at x0 and estimates N x. In the estimator it ends with the faults, whose rows of N and
    G are zero. Sg bounds the covariance of nu, and W whitens it.
    """

    N: Array
    S1: Array
    G: Array
    As: Array
    Bs: Array
    Cs: Array
    Ds: Array
    L: Array
    Sg: Array
    W: Array
    x0: Array
    U0: Array | None = added()
    """Unless the start is known, the error of x0 has the further covariance U0 U0', which is very wide."""
    learning: int | None = added()
    """Samples that it then takes to learn the state. A missing reading among them starts that again."""


class Estimation(Record):
    """How the remote side uses its filter."""

    disturbance: Treatment
    defence: Defence
    qf: Array
    """Variance per sample of each fault's random walk."""
    gate: float | None = None
    """Samples whose squared residual exceeds it are skipped, at most `patience` in a row."""
    patience: int = 0
    levels: Array
    dwell: int
    """A fault is named once its estimate alone has been over its level for `dwell` samples."""


class Compensation(Record):
    """Packets are divided by 1 - alpha. `rmse` bounds each fault's error under the limits listed here."""

    alpha: float
    beta: float
    Y: Array
    """Bound on E[y y'] of the raw measurement."""
    fault_step: Array
    fault_bound: Array
    u_centre: Array
    u_radius: Array
    rmse: Array


class Leak(Record):
    """What passes the decoupling when a disturbance moves between samples."""

    noise: Array
    """The filters take it for a further process noise, of the covariance noise noise'."""
    peak: float
    """The most that it adds to the norm of the whitened residual."""
    sweep: Sweep


class Parameters(Record):
    """The first n1 rows of T and p1 rows of S are free of the disturbance."""

    T: Array
    S: Array
    n1: int
    p1: int
    threshold: float
    """On the squared whitened residual; in the published variant, on the residual's norm."""
    tau: Array | None = None
    rho: Array | None = None
    """Young's scalars: a row for each step (published), or rho with a row for each fault (compensated)."""

    # The recommended variant.
    node: Filter | None = None
    noise_floor: Array | None = None
    startup: int | None = None
    recovery: int | None = None
    """Samples without alarms from a missing reading on."""
    estimator: Filter | None = None
    estimation: Estimation | None = None
    compensation: Compensation | None = None
    leak: Leak | None = added()
    allowance: float | None = added()
    """What simulation showed the tolerances to add to the norm of the whitened residual."""

    # The published variant, with one entry for each step of the horizon.
    K1: Array | None = None
    K2: Array | None = None
    K3: Array | None = None
    P1: Array | None = None
    P2: Array | None = None
    Pf: Array | None = None
    """The bounds have one entry more, for the step after the horizon."""
    xh: Array | None = None
    """The healthy trajectory T x at which the bounds are evaluated."""
    b1: float | None = None

    @model_serializer(mode="wrap")
    def _without_the_other_variant(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialise(self).items() if value is not None}
