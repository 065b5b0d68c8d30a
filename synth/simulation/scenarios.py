"""Which scenarios a design is tried on, and how often."""

import numpy as np

from synth.arrays import Floats
from synth.case import Case, Model
from synth.case.scenarios import script
from synth.case.schema import Scenario
from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.numerics.modes import spectral_radius, steps_to_grow

DEFAULT_RUNS = 1000
_DEFAULT_WORK = 1_000_000
_STIFF = 100
_BUDGETED_SCENARIOS = 8
"""More scenarios share the work of so many."""
_DEFAULT_ONSET = 100
_DEFAULT_GROWTH, _FEWEST_STEPS = 1e4, 20
_SCAN_STEPS = 100_000


def scenarios_of(design: Design) -> list[Scenario]:
    """The case's own, all named; or, if it has none, one step for each fault, of its stated size if any."""
    if given := design.case.tables.scenario:
        return [
            each.model_copy(update={"name": each.name or f"scenario {i}"}) for i, each in enumerate(given, 1)
        ]
    lasting = max(steps_to_grow(design.case.loop_matrix, _DEFAULT_GROWTH), _FEWEST_STEPS)
    table = design.case.tables.fault
    allowed = min(table.within / design.model.dt + 1, _SCAN_STEPS) if table and table.within else 0
    healthy = _DEFAULT_ONSET + waiting_samples(design.case)
    steps = int(min(healthy + max(_settling_steps(design.case.loop_matrix), allowed), lasting))
    stated = table.size if table else None
    sizes = [float(f"{size:.2g}") for size in plain_amplitudes(design)] if stated is None else stated
    scenarios, onset = [], min(healthy, (waiting_samples(design.case) + steps) // 2, steps - 1)
    for index, size in enumerate(sizes):
        named = Scenario(name=f"{design.model.faults[index]} = {size:g}", steps=steps)
        scenarios.append(with_step(named, design.model, index, size, onset))
    return scenarios


def is_self_sized(case: Case) -> bool:
    """Whether the simulated faults have sizes that the tool chose so as to find them."""
    return not case.tables.scenario and (not case.tables.fault or case.tables.fault.size is None)


def _settling_steps(A: Floats) -> int:
    """Three time constants of the slowest stable mode, in whole hundreds up to 5,000."""
    radii = np.abs(np.linalg.eigvals(A))
    slowest = radii[radii < 1 - 1e-7].max(initial=0.5)
    return 100 * min(int(np.ceil(0.03 / (1 - slowest))), 50)


def with_step(scenario: Scenario, model: Model, fault: int, size: float, onset: int) -> Scenario:
    """The scenario with no fault but one constant one."""
    texts = tuple(
        f"{float(size)!r} * (k >= {onset})" if i == fault else "0" for i in range(len(model.faults))
    )
    return scenario.without_faults().model_copy(update={"fault": texts})


def plain_amplitudes(design: Design) -> Floats:
    """For each fault a size that should be plain to see: twice the certain one, where there is one.

    On an unstable plant the certain one must outdo the rounding of a state that has long run away.
    """
    certain, stays = certain_amplitudes(design), steps_to_grow(design.case.loop_matrix, _DEFAULT_GROWTH) > 1e4
    return np.where(np.isfinite(certain) & (certain > 0) & stays, 2 * certain, _above_the_noise(design.model))


def certain_amplitudes(design: Design) -> Floats:
    certain = design.method.certain_amplitudes
    return certain(design) if certain else np.full(len(design.model.faults), np.inf)


def _above_the_noise(model: Model, steps: int = 20) -> Floats:
    """The steps that move some output by ten standard deviations of its healthy scatter."""
    entry, feedthrough = model.Bd * model.bound, model.Dd * model.bound
    P, x = np.zeros_like(model.A), np.zeros_like(model.Bf)
    best = np.zeros(len(model.faults))
    for _ in range(steps):
        P = model.A @ P @ model.A.T + model.Q + entry @ entry.T / 3
        scatter = np.sqrt(
            np.diag(model.C @ P @ model.C.T + model.R + feedthrough @ feedthrough.T / 3).clip(0)
        )
        effect = np.abs(model.C @ x + model.Df)[scatter > 0] / scatter[scatter > 0, None]
        best = np.maximum(best, effect.max(axis=0, initial=0))
        x = model.A @ x + model.Bf
    return 10 / np.where(best > 0, best, 10)


def fault_onset(case: Case, scenario: Scenario) -> int | None:
    if scenario.has_faults:
        for start in range(0, scenario.steps, _SCAN_STEPS):
            faulty = script(case, scenario, start, min(_SCAN_STEPS, scenario.steps - start)).faulty
            if faulty.any():
                return start + int(faulty.argmax())
    return None


def is_stiff(case: Case) -> bool:
    """Whether nonlinear equations have a mode so fast that a sample may cost ten times the usual."""
    plant = case.tables.plant
    if not case.equations or case.equations.has_constant_dynamics or plant.time == "discrete":
        return False
    return spectral_radius(plant.A) * case.model.dt > _STIFF


def affordable_share(case: Case) -> float:
    """Of the usual number of runs."""
    return 0.25 if is_stiff(case) else 1.0


def affordable_runs(model: Model, scenario: Scenario, share: float = 1.0, scenarios: int = 1) -> int:
    """DEFAULT_RUNS, or fewer for long or many scenarios or a large plant; `share` of it for a side study."""
    p, n = model.C.shape
    work = scenario.steps * max(1.0, n**2 / 200, p * (n + p) / 200)
    budget = _DEFAULT_WORK * min(1.0, _BUDGETED_SCENARIOS / scenarios)
    return max(round(share * min(DEFAULT_RUNS, budget / work)), 20 if work < _DEFAULT_WORK else 2)
