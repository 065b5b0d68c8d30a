"""The simulated process: a batch of plants with all that surrounds them, block after block."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from synth.arrays import Flags, Floats
from synth.case import Case
from synth.case.expressions import RANDOM
from synth.case.faults import Faults, faults_of, is_irregular
from synth.case.model import law_of
from synth.case.periods import wrapped
from synth.case.scenarios import Script, script
from synth.case.schedule import schedule
from synth.case.schema import Scenario
from synth.errors import Infeasible
from synth.simulation.block import Block, disturbance_pieces, matrix_errors, with_derived
from synth.simulation.linear import Linear
from synth.simulation.nonlinear import Nonlinear
from synth.simulation.plant import draw, initial_states, respond, true_case
from synth.simulation.population import population
from synth.simulation.rig import Rig, Rigging

_RUN_UP_BLOCK = 2048


@dataclass(frozen=True)
class Course:
    """What the runs did over a block, in absolute values."""

    y: Floats
    u: Floats
    """What the detector is given, shaped as `Known.u`."""
    states: Floats | None
    fault: Floats | None = None
    """(runs, steps, faults), where the script alone does not tell."""
    present: Flags | None = None
    """(runs or 1, steps): where some fault acted, likewise."""


class Dynamics(Protocol):
    def respond(self, rig: Rig, block: Block, x: Floats) -> None:
        """Step the plant through the block in the loop that `rig` describes, moving `x` on."""


def _dynamics(case: Case, scenario: Scenario) -> Dynamics:
    return Nonlinear(case, scenario.name) if case.equations else Linear(case)


def _needs_rig(case: Case, scenario: Scenario) -> bool:
    """Whether the runs are more than one linear model's response to known signals, which is faster."""
    return bool(
        (case.box and (scenario.plants != "nominal" or case.box.resolution.any()))
        or case.watches_applied_input
        or case.equations
        or case.model.delay
        or (case.tables.controller and scenario.gain_fault)
        or (case.varying and case.moves_between_samples)
        or is_irregular(case, scenario)
    )


def healthy_inputs(case: Case, scenario: Scenario, steps: int) -> Floats:
    """The model's inputs, (steps, inputs). Where a controller applies them, they are those of one run."""
    written = script(case, scenario, 0, min(steps, scenario.steps))
    if not case.watches_applied_input:
        return written.u
    process = Process(case, scenario, 1, np.random.default_rng(0), (False,))
    return process.advance(written, 0)[0].u.reshape(written.u.shape)


class Process:
    """The same runs once for each of `twins`: with the scenario's faults (True) or without."""

    def __init__(
        self,
        case: Case,
        scenario: Scenario,
        runs: int,
        random: np.random.Generator,
        twins: tuple[bool, ...] = (True,),
        at: Floats | None = None,
    ) -> None:
        """`at` places each run's plant within the tolerances, as in `population`."""
        self.case = true_case(case, scenario)
        self._scenario, self._runs, self._random = scenario, runs, random
        x = initial_states(self.case, scenario, runs, random)
        self._riggings: list[Rigging] = []
        if at is not None or _needs_rig(case, scenario):
            self._plants = population(case, scenario, runs, random, at)
            self._dynamics = _dynamics(self.case, scenario)
            law, n = law_of(case.tables, case.model), len(case.tables.plant.A)
            controller = np.zeros((runs, len(law.Ac))) if law else x[:, n:]
            self._riggings, x = [Rigging(self.case, law, self._plants, controller)], x[:, :n].copy()
        self._twins: tuple[bool, ...] = (False,)
        self._states = [x]
        for start in range(0, scenario.run_up, _RUN_UP_BLOCK):
            steps = min(_RUN_UP_BLOCK, scenario.run_up - start)
            self.advance(script(self.case, scenario, start, steps), start)
        self._twins, self._states = twins, [x.copy() for _ in twins]
        self._riggings = [deepcopy(rigging) for rigging in self._riggings for _ in twins]

    def advance(self, written: Script, start: int, *, keep_states: bool = False) -> list[Course]:
        """The next block, which begins at step `start`."""
        shape = (self._runs, len(written.u), len(self.case.model.A))
        states: list[Floats | None] = [np.empty(shape) if keep_states else None for _ in self._twins]
        courses = (self._in_rigs if self._riggings else self._linearly)(written, start, states)
        if not all(np.abs(x).max() < 1e100 for x in self._states):
            remedy = "Add a [controller] that stabilises it, or shorten the scenario."
            if self.case.tables.controller:
                remedy = (
                    "Check the controller's gains and limits. If a fault unsettles it, end the run sooner."
                )
            raise Infeasible(
                f"the simulated plant diverges before k = {start + len(written.u)}",
                file=self.case.source,
                key=f"scenario {self._scenario.name!r}",
                remedy=remedy,
            )
        return [replace(course, y=wrapped(self.case.tables.plant, course.y)) for course in courses]

    def _linearly(self, written: Script, start: int, states: list[Floats | None]) -> list[Course]:
        drawn = draw(self.case, written, start, self._runs, self._random)
        return [
            Course(respond(self.case, written, drawn, x, faulty=faulty, states=kept), written.u, kept)
            for faulty, x, kept in zip(self._twins, self._states, states, strict=True)
        ]

    def _in_rigs(self, written: Script, start: int, states: list[Floats | None]) -> list[Course]:
        case, courses = self.case, []
        block = self._block(written, start)
        reference = written.u if written.reference is None else written.reference
        for faulty, rigging, x, kept in zip(self._twins, self._riggings, self._states, states, strict=True):
            irregular = faulty and written.irregular is not None
            faults = Faults.fixed(written.fault * faulty, written.gain_fault * faulty)
            if irregular:
                faults = self._faults(written, block)
            rig = rigging.rig(
                reference, faults, np.empty((0, 0, 0)) if kept is None else kept, record_faults=irregular
            )
            parameters = with_derived(case, {**block.parameters, **faults.parameters})
            self._dynamics.respond(rig, replace(block, parameters=parameters), x)
            applied = rigging.finish(rig)
            course = Course(rig.y, applied if case.watches_applied_input else written.u, kept)
            courses.append(replace(course, fault=rig.faults, present=faults.present) if irregular else course)
        return courses

    def _block(self, written: Script, start: int) -> Block:
        case, runs, steps, random = self.case, self._runs, len(written.u), self._random
        moving = {name: values for name, values in case.variables(start, steps).items() if np.ndim(values)}
        parameters = {name: values[None] for name, values in {**moving, **written.signals}.items()}
        noise = case.tables.noise
        width = sum(case.tables.plant.C.shape) if noise and (np.any(noise.Q) or np.any(noise.R)) else 0
        errors: Floats = np.zeros((0, 0, 0))
        if case.tables.uncertainty:
            errors = matrix_errors(schedule(case, start, steps, written.signals), runs, steps, random)
        return Block(
            start,
            parameters | self._plants.parameters_over(steps, random),
            disturbance_pieces(case, written, runs, random),
            random.standard_normal((runs, steps, width)),
            errors,
        )

    def _faults(self, written: Script, block: Block) -> Faults:
        shape = (self._runs, len(written.u))
        variables = self.case.variables(block.start, shape[1]) | dict(written.signals)
        variables[RANDOM] = lambda: self._random.random(shape)
        return faults_of(self.case, self._scenario, variables, with_derived(self.case, block.parameters))
