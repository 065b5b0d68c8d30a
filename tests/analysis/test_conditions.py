import numpy as np
import pytest

import synth
from synth.analysis.conditions import conditions_of, problem_of
from synth.analysis.symbolic import Analysis
from tests.support import CASES


def branches(plant, parameters, **tables):
    case = synth.build_case(plant, dt=0.1, parameters=parameters, **tables)
    return {condition.event: condition.branches for condition in Analysis(problem_of(case)).conditions()}


def test_the_vehicles_conditions_are_on_speed_and_stiffness():
    case = synth.read_case(CASES / "vehicle_physical.toml")
    conditions = conditions_of(case, 120)
    found = {condition.event: condition.branches for condition in conditions.found}
    assert not conditions.unfinished
    steady = found["the fault steering_offset is undetectable at zero frequency"]
    assert {it.equations for it in steady} == {("Cv = 0",), ("Ch = 0",), ("lh + lv = 0",)}
    assert not any(it.possible for it in (*steady, *found["a mode is unobservable"]))

    neutral = next(it for it in found["without lateral_acceleration, a mode is unobservable"] if it.possible)
    assert neutral.critical["Ch"] == pytest.approx(103600 * 1.52931 / 1.53069)
    assert neutral.mode.stable
    slow = next(it for it in found["without yaw_rate, a mode is unobservable"] if it.possible)
    plant = case.replace({"parameters.speed": slow.critical["speed"]}).tables.plant
    sizes = np.linalg.svd([plant.C[0], plant.C[0] @ plant.A], compute_uv=False)
    assert sizes[1] < 1e-12 * sizes[0]


@pytest.mark.parametrize(("time", "stable"), [("continuous", False), ("discrete", None)])
def test_a_mode_that_is_always_hidden_is_given(time, stable):
    found = branches({"time": time, "A": [[-0.5, 0], [0, "a"]], "C": [[1, 0]]}, {"a": 0.3})
    (branch,) = found["a mode is unobservable"]
    assert (branch.equations, branch.mode.value, branch.mode.stable) == ((), "a", stable)


def test_a_steady_gain_that_cancels_through_a_defined_parameter_and_a_function():
    """The gain at z = 1 is 2 b - sin(angle)."""
    fault = {"B": [["b"]], "D": [["-sin(angle)"]]}
    found = branches({"A": 0.5, "C": 1}, {"c": 1, "b": "3 * c", "angle": 0.5}, fault=fault)
    (branch,) = found["the fault f1 is undetectable at zero frequency"]
    assert set(branch.equations[0].split(" = ")) == {"6*c", "sin(angle)"}
    assert branch.critical["c"] == pytest.approx(np.sin(0.5) / 6)
