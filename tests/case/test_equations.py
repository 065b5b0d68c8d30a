"""Equations, their derivatives and their equilibrium, against the expression evaluator and closed forms."""

import numpy as np
import pytest

import synth
from synth.case.expressions import FUNCTIONS, parse
from synth.errors import InputError

TANK = {
    "time": "continuous",
    "dt": 1,
    "inputs": ["pump"],
    "equations": {"level": "(pump - (drain + leak) * sqrt(level) + inflow) / area"},
    "measurements": {"reading": "level + offset"},
    "u0": [0.02],
    "x0": [0.4],
}
TABLES = {
    "parameters": {"drain": 0.04, "area": 2},
    "disturbance": {"names": ["inflow"], "bound": [0.001]},
    "fault": {"names": ["leak", "offset"]},
}
TEXTS = [
    *(f"{name}(a * b)" for name, (_, count) in FUNCTIONS.items() if count == 1),
    *(f"{name}(a, b * b)" for name, (_, count) in FUNCTIONS.items() if count == 2),
    "clip(a, 0.3, b + 0.2) - where(a > b, a / b, -b) + a % b",
    "a^b + a^2 * b^3 - b^-1.5 + 2^a + (-a)^5",
    "(0.2 < a <= b) + a * (a != b and not b >= 0.5 or a == 1)",
    "b * interp(a, [0.2, 0.5, pi / 4], [3, 3.7, 4.2])",
]


@pytest.mark.parametrize("text", TEXTS)
def test_tapes_give_the_values_and_slopes_of_every_function(text):
    plant = {"equations": {"a": "0.5", "b": "0.5"}, "measurements": {"y": text}, "x0": 0.5}
    equations, expression = synth.build_case(plant).equations, parse(text)
    for v in np.random.default_rng(1).uniform(0.05, 0.95, (20, 2)):
        value, slopes = equations.linearised(equations.reading_slopes, v)
        near = v + 1e-6 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
        exact = expression({"a": near[:, 0], "b": near[:, 1]})
        np.testing.assert_allclose(value[0], exact[0], rtol=1e-13, atol=1e-15)
        np.testing.assert_allclose(slopes[0], (exact[1:3] - exact[3:]) / 2e-6, rtol=1e-6, atol=1e-8)


def test_a_lookup_table_serves_any_expression_and_may_hold_arrays():
    x, top = np.array([-1, 0.25, 0.75, 2]), np.array([5, 5, 6, 7])
    assert parse("interp(x, [0, 0.5, 1], [3, 4, top])")({"x": x, "top": top}).tolist() == [3, 3.5, 5, 7]


def test_the_tank_is_linearised_at_its_equilibrium():
    case = synth.build_case(TANK, **TABLES)
    tables = case.tables
    found = [tables.plant.equilibrium, tables.plant.y0, case.model.x0, tables.plant.A[0], tables.fault.B[0]]
    np.testing.assert_allclose(np.concatenate(found), [0.25, 0.25, 0.15, -0.02, -0.25, 0], rtol=1e-13)
    assert tables.fault.D.tolist() == [[0, 1]] and tables.disturbance.B.tolist() == [[0.5]]
    np.testing.assert_allclose(case.replace({"parameters.drain": 0.02}).model.y0, 1, rtol=1e-13)


@pytest.mark.parametrize(("start", "rests"), [(0.3, 0), (1.5, 0), (2, 0), (3.1, np.pi)])
@pytest.mark.parametrize("damping", [0, 0.1])
def test_a_pendulum_hangs_unless_it_starts_upright(start, rests, damping):
    equations = {"angle": "rate", "rate": f"-9.81 * sin(angle) - {damping} * rate"}
    plant = {"time": "continuous", "dt": 0.01, "equations": equations, "measurements": {"y": "angle"}}
    found = synth.build_case(plant | {"x0": [start, 0]}).tables.plant.equilibrium
    np.testing.assert_allclose(found, [rests, 0], atol=1e-12)


def test_a_state_that_may_rest_anywhere_stays_at_its_guess():
    plant = TANK | {"equations": {"charge": "-pump", "v": "pump - v"}, "measurements": {"y": "charge + v"}}
    found = synth.build_case(plant | {"u0": 0, "x0": [0.95, 0.1]}).tables.plant.equilibrium
    assert found.tolist() == [0.95, 0]


def rate(text):
    return {"equations": {"level": f"{text} + leak + inflow"}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (rate("pump - levl"), "plant.equations.level: unknown name 'levl'. Did you mean 'level'"),
        (rate("sin(t) - level"), "as an input"),
        (rate("__import__('os')"), "plant.equations.level: unknown function"),
        (rate("pump"), "plant.x0: there is no equilibrium near this guess: level keeps changing"),
        (rate("1 + level^2"), "plant.x0: there is no equilibrium near this guess. Give a better"),
        (rate("interp(level, [1, 0], [0, 1])"), "do not rise"),
        (rate("interp(level, [0, 1], [0])"), "2 points and 1 values"),
        (rate("interp(level, [0, 1], [0, pump])"), "depends on a state"),
        ({"x0": -1}, r"plant.equations.level: sqrt\(level\) has no finite value at level = -1"),
        ({"x0": None}, "slope is not finite at level = 0"),
        ({"measurements": {"reading": "level"}}, "fault.names: 'offset' is in no equation"),
        ({"measurements": None}, "plant.measurements"),
        ({"states": ["level", "heat"]}, "none for 'heat'"),
        ({"inputs": ["area"]}, r"plant.inputs: 'area' is also in \[parameters\]"),
        ({"y0": 1}, "plant.y0: this follows from plant.equations"),
    ],
)
def test_mistakes_name_their_key_and_remedy(changes, message):
    with pytest.raises(InputError, match=message):
        synth.build_case(TANK | changes, **TABLES)
