"""The tables of a case file. `resolve` fills in what a file leaves out."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from synth.arrays import added
from synth.case.fields import (
    ByName,
    Count,
    Formula,
    FormulaRows,
    Formulas,
    Limits,
    Matrix,
    Names,
    NonNegative,
    Number,
    Positive,
    Probability,
    Setting,
    Table,
    whole,
)
from synth.case.signals import Calibrate, Log, Signal
from synth.case.tolerances import Tolerances

MAX_STATES = 500
MAX_STEPS = 10_000_000
MAX_LATENCY = 1000

Samples = Annotated[int, Field(ge=0, le=MAX_LATENCY), BeforeValidator(whole)]
UNKNOWN_INPUTS = ("disturbance", "fault")


class Plant(Table):
    """The healthy plant: x+ = A x + B u, y = C x + D u about (u0, y0), or `transfer`, or `equations`."""

    time: Literal["discrete", "continuous"] = "discrete"
    """A continuous plant is sampled every `dt`, with a zero-order hold on the inputs and faults."""
    dt: Positive | None = None
    """Sample time in seconds. A continuous plant needs it; a discrete one defaults to 1."""
    A: Matrix = Field(default_factory=lambda: np.zeros(0))
    """States x states. Required, like C, unless the plant has another form."""
    B: Matrix | None = None
    """States x inputs."""
    C: Matrix = Field(default_factory=lambda: np.zeros(0))
    """Outputs x states."""
    D: Matrix | None = None
    """Outputs x inputs."""
    transfer: FormulaRows | None = None
    """In place of the matrices: a transfer function in s or z, or a row of them for each output."""
    equations: dict[str, Formula] | None = None
    """In place of the matrices: each state's derivative or, if discrete, its next value."""
    measurements: dict[str, Formula] | None = None
    """With `equations`: each output's expression."""
    input_delay: Matrix | None = None
    """Dead time of each input, in seconds."""
    states: tuple[str, ...] | None = None
    """Names of the states."""
    inputs: tuple[str, ...] | None = None
    """Names of the inputs, which are also the columns looked for in a log."""
    outputs: tuple[str, ...] | None = None
    """Names of the outputs, likewise."""
    x0: Matrix | None = None
    """The state at k = 0, as far as it is known. With `equations`, also the guess for the equilibrium."""
    x0_bound: Matrix | None = None
    """How far each component of the true initial state may be from `x0`."""
    u0: Matrix | None = None
    """The inputs at the operating point, which are subtracted from u. With `equations`, the inputs for which
    the equilibrium is found."""
    y0: Matrix | None = None
    """The outputs at the operating point, which are subtracted from the readings."""
    period: dict[str, Positive] | None = None
    """For each output that wraps, its period, such as `{ angle = "2*pi" }`."""
    units: dict[str, str] | None = None
    """Labels for any named signal or fault, such as `{ yaw_rate = "rad/s" }`. Nothing is converted."""
    equilibrium: Matrix | None = None
    """Written by the tool, in design.json: the state about which `equations` were linearised."""
    taps: Matrix | None = None
    """Written by the tool, in design.json: for each column of B, the input that drives it (counted from 1)
    and the dead time that `transfer` gives it."""


class Disturbance(Table):
    """Unknown inputs d of a healthy plant, such as a load or a sensor's error, each within a bound."""

    names: tuple[str, ...] | None = None
    """A name for each disturbance. A plant's `equations` use these names."""
    transfer: FormulaRows | None = None
    """With `plant.transfer`, in place of B and D: outputs x disturbances."""
    B: Matrix | None = None
    """States x disturbances."""
    D: Matrix | None = None
    """Outputs x disturbances."""
    bound: Matrix | None = None
    """The largest magnitude that each disturbance ever has; 1 if absent."""
    held: bool = False
    """Whether the disturbances are constant between samples. If not, those of a continuous plant may change
    at any moment."""


class Noise(Table):
    """Gaussian white noise. A number or a flat list stands for a diagonal matrix."""

    Q: Matrix | None = None
    """Covariance of the process noise; a spectral density if the plant is continuous."""
    R: Matrix | None = None
    """Covariance of the measurement noise in one sample."""
    P0: Matrix | None = None
    """Covariance of the initial state about `x0`."""


class Uncertainty(Table):
    """Multiplicative noise: white, zero-mean errors in the entries of a discrete plant's matrices."""

    A: Matrix | None = None
    """Covariance of A's entries, stacked row by row; a flat list gives their variances."""
    B: Matrix | None = None
    """The same for B."""
    C: Matrix | None = None
    """The same for C."""


class Sensor(Table):
    """A dead zone and saturation that turn C x + D u + v into the reading. Give a value for each output."""

    dead_zone_left: Limits | None = None
    """The lower end of the dead zone; 0 if absent."""
    dead_zone_right: Limits | None = None
    """The upper end of the dead zone; 0 if absent."""
    slope_left: Matrix | None = None
    """Slope below the dead zone; 1 if absent. With 0 the sensor shows nothing on that side."""
    slope_right: Matrix | None = None
    """Slope above the dead zone, likewise."""
    minimum: Limits | None = None
    """Lowest reading; -inf if absent."""
    maximum: Limits | None = None
    """Highest reading; inf if absent."""


class Fault(Table):
    """The additive faults f to be detected."""

    names: tuple[str, ...] | None = None
    """A name for each fault. A plant's `equations` use these names."""
    transfer: FormulaRows | None = None
    """With `plant.transfer`, in place of B and D: outputs x faults."""
    B: Matrix | None = None
    """States x faults."""
    D: Matrix | None = None
    """Outputs x faults."""
    size: Matrix | None = None
    """For each fault, the least constant size that must be found."""
    within: Positive | None = None
    """Seconds from its onset in which a fault of that size must be found."""


class Controller(Table):
    """The feedback controller, which sits beside the plant. A scenario's `input` is then the reference r."""

    kind: Literal["state-feedback", "output-feedback", "state-space", "lqr", "lqg", "pid"]
    """The [control law](../guide/cases.md#closed-loop)."""
    K: Matrix | None = None
    """The gain of state or output feedback."""
    A: Matrix | None = None
    """Controller states x controller states, for `state-space`. It is continuous if the plant is."""
    B: Matrix | None = None
    """Controller states x outputs."""
    C: Matrix | None = None
    """Inputs x controller states."""
    D: Matrix | None = None
    """Inputs x outputs."""
    Q: Matrix | None = None
    """LQR and LQG weight on the sampled state; the identity if absent."""
    R: Matrix | None = None
    """LQR and LQG weight on the input; the identity if absent."""
    Kp: Matrix | None = None
    """PID: u = (Kp + Ki / s + Kd s / (Tf s + 1)) (r - y). One number for each loop; zero if absent."""
    Ki: Matrix | None = None
    """Integral gain, per second."""
    Kd: Matrix | None = None
    """Derivative gain, in seconds."""
    Tf: Matrix | None = None
    """Time constant of the derivative's filter, in seconds."""
    output: Names | None = None
    """The output that each PID loop controls; the first if absent."""
    input: Names | None = None
    """The input that each PID loop drives; the first if absent."""
    limits: Limits | None = None
    """The lowest and highest input that can be applied, or a row of the two for each input."""
    detector_input: Literal["applied", "reference"] | None = None
    """Whether the detector's input is what the actuator receives, or the reference. If absent, `applied` for
    a PID or with `limits`, [tolerances], dead time or equations; otherwise `reference`."""


class Trigger(Table):
    """Which samples the node sends. Below, e is the change since the last packet, and |v|^2 = v' omega v."""

    kind: Literal["periodic", "relative", "send-on-delta", "innovation", "alarm"] = "periodic"
    """`periodic` sends every sample; `relative` if |e|^2 > delta |y|^2; `send-on-delta` if |e| > delta;
    `innovation` if y is far from a prediction that both sides compute. With `alarm` the node runs the whole
    detector, and sends only its verdict."""
    delta: NonNegative | None = None
    """The level of the `relative` and `send-on-delta` triggers; more sends less. Below 1 for `relative`."""
    omega: Matrix | None = None
    """Positive definite weight on the outputs; the identity if absent."""
    theta: NonNegative | None = None
    """The innovation trigger's level, in standard deviations of the measurement noise."""
    max_interval: Count | None = None
    """Heartbeat: at most this many samples from one packet to the next. For `alarm`, 100 if absent."""
    send_inputs: bool = added(False)
    """Packets carry u, for a remote side that does not know it."""


class Channel(Table):
    """The radio link. `latency` is built into the remote side; the other keys say what is simulated."""

    loss_probability: Probability = 0.0
    """Chance that a packet never arrives."""
    burst_length: Annotated[Positive, Field(ge=1)] | None = None
    """Mean samples for which the link stays down. If absent, packets are lost independently."""
    latency: Samples = added(0)
    """Packets may come up to so many samples late, in any order. Alarms come that much later."""
    delay: Samples | None = None
    """The simulated delay of each packet is uniform from 0 to so many samples; `latency` if absent."""
    restart_interval: Count | None = None
    """Samples between simulated restarts, which strike the node and the remote side in turn."""
    attack_probability: Probability = 0.0
    """Chance that a packet's measurement is replaced by the attacker's."""
    attack_bound: NonNegative = 0.0
    """Largest Euclidean norm of a forged measurement."""
    attack_signal: Formulas | None = None
    """The forged measurement, as one expression per output; a random point within the bound if absent."""

    @property
    def loses_packets(self) -> bool:
        """One that comes after its turn is as good as lost."""
        return bool(self.loss_probability or (self.delay or 0) > self.latency)

    @property
    def is_faithful(self) -> bool:
        """Whether the remote side gets just what the node sent."""
        return not (self.loses_packets or self.attack_probability or self.restart_interval)


class Energy(Table):
    """The node's energy use, which turns a send rate into battery life."""

    battery: Positive
    """Usable capacity in joules (3.6 times mAh times volts)."""
    per_packet: NonNegative
    """Joules to send one packet."""
    per_sample: Positive
    """Joules for one sample period without sending, sleep included."""


class DetectorSettings(Table):
    """The keys of [detector] that every method has. Each method adds its own."""

    method: str
    """The [detection method](../guide/methods.md)."""
    variant: Literal["recommended", "published"] = "recommended"
    """`published` runs the paper's own algorithm, for comparison."""
    start: Literal["anywhere", "known"] | None = added()
    """`anywhere` estimates the initial state from the first readings. `known` trusts `x0`, `x0_bound` and
    `P0`. If absent, `anywhere`, except in a published variant."""
    persistence: Count = 1
    """Consecutive samples over the threshold that raise the alarm."""
    release: Count = 1
    """Consecutive samples under the threshold that clear it."""

    @property
    def starts_anywhere(self) -> bool:
        return self.start == "anywhere" if self.start else self.variant != "published"


class Scenario(Table):
    """A simulated experiment. Expressions may use the step k, the time t and [parameters]."""

    name: str | None = None
    """Shown in reports."""
    steps: Count = Field(default=200, le=MAX_STEPS)
    """Samples in a run, from k = 0."""
    run_up: Annotated[int, Field(ge=0, le=MAX_STEPS), BeforeValidator(whole)] = added(0)
    """The plant first runs so many steps of the scenario without faults, so that the detector starts on a
    moving plant."""
    plants: Literal["uniform", "corners", "nominal"] = added("uniform")
    """How each run's plant is drawn from [tolerances]."""
    input: ByName | None = None
    """One expression per input or reference, as a list or by name; the operating point if absent."""
    fault: ByName | None = None
    """One expression per fault, likewise; zero if absent. They may use `rand()` and the outputs' names."""
    gain_fault: ByName | None = None
    """One expression g per output, which scales its whole signal by 1 + g. At -1 the sensor reads zero."""
    stuck: ByName | None = None
    """One expression per output. While it is nonzero, the sensor repeats its last reading."""
    disturbance: Formulas = ("uniform",)
    """How the [disturbances are drawn](../guide/simulation.md#disturbances): `uniform`, `uniform-common`,
    `extreme`, or one expression for each."""
    signals: dict[str, Formulas] = Field(default_factory=dict)
    """Expressions for the logged [signals], by name. The others keep their nominal values."""
    parameters: dict[str, Setting] = Field(default_factory=dict)
    """Values of [parameters] for the simulated plant alone. One that uses k, t or `rand()` is a fault."""
    settled: Formulas | None = None
    """An expression that is nonzero at the samples where the fault estimate's error is measured. If absent,
    that starts 10 steps after the onset."""
    judged: bool = True
    """Whether [requirements] apply to this scenario."""

    @property
    def changes(self) -> dict[str, str]:
        """The expressions of the parameters that change during a run."""
        return {name: value for name, value in self.parameters.items() if isinstance(value, str)}

    @property
    def has_faults(self) -> bool:
        return bool(self.fault or self.gain_fault or self.stuck or self.changes)

    def without_faults(self) -> "Scenario":
        constant = {name: value for name, value in self.parameters.items() if name not in self.changes}
        return self.model_copy(
            update={**dict.fromkeys(("fault", "gain_fault", "stuck")), "parameters": constant}
        )


class Requirements(Table):
    """Limits that every judged scenario must meet in simulation."""

    false_alarm_rate: Probability | None = None
    """The largest share of healthy samples that may alarm."""
    detection_rate: Probability | None = None
    """The smallest share of faulty runs that must find the fault."""
    detection_delay: NonNegative | None = None
    """The longest mean delay from a fault's onset to the alarm, in samples."""
    send_rate: Probability | None = None
    """The largest share of healthy samples that may be sent."""


class CaseFile(Table):
    """A whole case."""

    format: Literal[1] = 1
    """Version of the case format."""
    name: str = Field(default="case", min_length=1)
    """Names the output folder; the file's stem if absent."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Named numbers, or expressions of each other, for use in any expression."""
    signals: dict[str, Signal] = Field(default_factory=dict)
    plant: Plant
    disturbance: Disturbance | None = None
    noise: Noise | None = None
    tolerances: Tolerances | None = None
    uncertainty: Uncertainty | None = None
    sensor: Sensor | None = None
    fault: Fault | None = None
    controller: Controller | None = None
    trigger: Trigger = Field(default_factory=Trigger)
    channel: Channel = Field(default_factory=Channel)
    energy: Energy | None = None
    detector: SerializeAsAny[DetectorSettings] | None = None
    scenario: tuple[Scenario, ...] = ()
    requirements: Requirements = Field(default_factory=Requirements)
    log: Log | None = None
    calibrate: Calibrate | None = None


Document = dict[str, Any]
"""A case as TOML or JSON holds it."""
