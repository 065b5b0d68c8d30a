"""What a method provides.

Signals have the shape (runs, steps, ...). One `advance` takes a block of steps and the next
continues where it stopped, so the same code serves Monte Carlo (many runs), replay (one run)
and streaming (one step). The result must not depend on where the blocks are cut.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from inspect import isclass
from typing import Any, Generic, Literal, Protocol, TypeVar

from synth.arrays import Flags, Floats, Integers, Record
from synth.case.case import Case
from synth.case.schema import DetectorSettings
from synth.errors import Infeasible, InputError
from synth.exhibits import Exhibit
from synth.network.by_exception import as_tested, reports_by_exception, tested
from synth.network.messages import Evidence, Known, Received, Uplink

Design = TypeVar("Design")
"""Stands for `synth.designs.Design`, which in turn holds its method."""


@dataclass(frozen=True)
class Findings:
    """What the remote side makes of a block."""

    evidence: Evidence | None = None
    """Present if the remote side runs the test; otherwise the node's flag is the alarm."""
    fault_estimate: Floats | None = None
    isolated: Integers | None = None
    """Index of the fault, or -1."""
    suspended: Flags | None = None
    """Samples at which the method's promise does not hold, and the alarm stays as it was."""
    extras: Mapping[str, Any] = field(default_factory=dict)
    """Further arrays by name, such as "state_estimate"."""
    own_view: Flags | None = None
    """Where the node tests: whether the remote side's own filter sees a fault."""


class Node(Protocol):
    def advance(self, y: Floats, known: Known) -> Uplink:
        """`y` has the operating point subtracted, and is NaN where a reading is missing."""
        ...


class Remote(Protocol):
    def advance(self, received: Received, known: Known) -> Findings: ...


@dataclass(frozen=True)
class Detector:
    """A method's two ends, each in its initial state for some number of runs."""

    node: Node
    remote: Remote
    settle: int | None = None
    """Samples that the remote test needs to forget a lost packet; None if loss cannot mislead it."""


@dataclass(frozen=True)
class Synthesis:
    parameters: Record
    certificates: Mapping[str, Any]
    """JSON values, for `verify`."""


@dataclass(frozen=True)
class Promise:
    """What is certain to be found. The arrays have an entry for each fault, which is inf if nothing is."""

    sizes: Floats
    seconds: Floats
    """From the onset to the alarm."""
    holds: str
    """For which signals, as a phrase: "for inputs within ..."."""


@dataclass(frozen=True)
class Effort:
    """How much a method's own studies may simulate. With no runs they simulate nothing."""

    runs: int
    seed: int


Feature = Literal[
    "relative", "send-on-delta", "innovation", "time-varying", "uncertainty", "sensor", "published"
]


@dataclass(frozen=True)
class Method(Generic[Design]):
    settings: type[DetectorSettings]
    parameters: type[Record]
    features: frozenset[Feature]
    """What the method supports beyond a constant linear plant and a periodic link."""
    require: Callable[[Case], None]
    """Raise, quickly, if the plant does not meet the method's assumptions."""
    synthesise: Callable[[Case], Synthesis]
    detector: Callable[[Design, int], Detector]
    exhibits: Callable[[Design, Effort], list[Exhibit]] | None = None
    """Tables and plots for the report, beside those that every method gets.

    If absent, the catalogue takes them from the method's module in `studies`.
    """
    certain_amplitudes: Callable[[Design], Floats] | None = None
    """For each fault the least constant size that is sure to be found, or inf."""
    promise: Callable[[Design], Promise] | None = None
    advice: Callable[[Design], list[str]] | None = None
    """Sentences for the summary, on how the case could get a better design."""
    toleranced: "Method[Design] | None" = None
    """Takes this method's place where its guarantee must cover tolerances, or a plant that varies."""

    def for_case(self, case: Case) -> "Method[Design]":
        """A published variant stays as it was published."""
        published = case.tables.detector is not None and case.tables.detector.variant == "published"
        method = self.toleranced if self.toleranced and (case.box or case.varying) and not published else self
        return method._on_the_node() if reports_by_exception(case) else method

    def _on_the_node(self) -> "Method[Design]":
        """With each of its functions handed the case, or the design, as such a node tests it."""

        def adapted(function: Callable[..., Any]) -> Callable[..., Any]:
            def call(given: Any, *rest: Any) -> Any:
                return function(as_tested(given) if isinstance(given, Case) else tested(given), *rest)

            return call

        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        functions = {name: part for name, part in parts.items() if callable(part) and not isclass(part)}
        changes: dict[str, Any] = {name: adapted(function) for name, function in functions.items()}
        return replace(self, **changes)

    def check(self, case: Case) -> None:
        """Raise unless the method applies to the case."""
        if reports_by_exception(case) and case.tables.channel.attack_probability:
            problem = 'packets of trigger.kind = "alarm" carry no measurement to forge'
            raise InputError(problem, key="channel.attack_probability", remedy="Remove the key.")
        self.for_case(case)._check(as_tested(case))

    def _check(self, case: Case) -> None:
        tables = case.tables
        assert tables.detector is not None
        name, kind = tables.detector.method, tables.trigger.kind
        if not case.model.faults and not any(scenario.has_faults for scenario in tables.scenario):
            raise InputError("there is no fault to detect", key="fault", remedy="Add a [fault] table.")
        if tables.detector.variant == "published" and "published" not in self.features:
            raise InputError(
                f"{name} has no published variant", key="detector.variant", remedy="Remove the key."
            )
        wanted = [
            (kind, kind != "periodic", "trigger.kind", f"the {kind} trigger"),
            (
                "time-varying",
                bool(case.varying),
                min(case.varying, default=""),
                "a plant that varies with time",
            ),
            ("uncertainty", bool(tables.uncertainty), "uncertainty", "stochastic uncertainty"),
            ("sensor", bool(tables.sensor), "sensor", "a nonlinear sensor"),
        ]
        for feature, used, key, what in wanted:
            if used and feature not in self.features:
                remedy = "Run `synth check` to see which methods apply."
                raise Infeasible(f"{name} does not support {what}", key=key, remedy=remedy)
        self.require(case)
