import control
import numpy as np
import pytest

import synth
from synth.case.scenarios import script
from synth.simulation.plant import draw, initial_states, respond, true_case


def readings(plant, scenario, runs=1, faulty=True, **tables):
    nominal = synth.build_case(plant, scenario=[scenario], **tables)
    scenario, random = nominal.tables.scenario[0], np.random.default_rng(0)
    case = true_case(nominal, scenario)
    written = script(case, scenario, 0, scenario.steps)
    x = initial_states(case, scenario, runs, random)
    return respond(case, written, draw(case, written, 0, runs, random), x, faulty=faulty)


def test_the_response_is_python_controls():
    random, k = np.random.default_rng(2), np.arange(50)
    A, B, C, D = (0.4 * random.standard_normal(shape) for shape in ((3, 3), (3, 3), (2, 3), (2, 3)))
    plant = {"A": A, "B": B[:, 0], "C": C, "D": D[:, 0], "x0": [1, 2, 3], "u0": 5, "y0": [7, 8]}
    scenario = {"steps": 50, "input": "5 + sin(k)", "disturbance": "cos(k)", "fault": "k > 20"}
    y = readings(
        plant, scenario, disturbance={"B": B[:, 1], "D": D[:, 1]}, fault={"B": B[:, 2], "D": D[:, 2]}
    )
    expected = control.forced_response(
        control.ss(A, B, C, D, 1), k, [np.sin(k), np.cos(k), k > 20], [1, 2, 3]
    )
    np.testing.assert_allclose(y[0], expected.outputs.T + np.array([7, 8]), atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "variance", "correlation"),
    [("uniform", 1 / 3, 0), ("uniform-common", 1 / 3, 1), ("extreme", 1, 0)],
)
def test_random_disturbances(kind, variance, correlation):
    tables = {"disturbance": {"D": np.eye(2), "bound": [2, 3]}}
    d = readings({"A": 0, "C": [[0], [0]]}, {"steps": 20_000, "disturbance": kind}, **tables)[0] / [2, 3]
    assert 0.999 < np.abs(d).max() <= 1
    np.testing.assert_allclose(
        np.cov(d.T), variance * np.array([[1, correlation], [correlation, 1]]), atol=0.02
    )


def test_noise_and_uncertainty_add_their_variances():
    plant = {"A": 0.5, "B": 1, "C": 2, "x0": 3}
    tables = {"noise": {"Q": 0.1, "R": 0.2}, "uncertainty": {"A": 0.01, "B": 0.02, "C": 0.03}}
    y = readings(plant, {"steps": 2, "input": 4}, runs=100_000, **tables)[:, :, 0]
    state_variance = 0.01 * 3**2 + 0.02 * 4**2 + 0.1
    expected = [0.03 * 3**2 + 0.2, 4 * state_variance + 0.03 * (5.5**2 + state_variance) + 0.2]
    np.testing.assert_allclose(y.var(axis=0), expected, rtol=0.02)


def test_sensors_have_gain_faults_dead_zones_and_limits():
    plant = {"A": 0, "B": 1, "C": 1}
    sensor = {"dead_zone_left": -6, "dead_zone_right": 3, "slope_left": 0.3, "slope_right": 0.2, "maximum": 1}
    y = readings(plant, {"steps": 6, "input": "5*k - 10"}, sensor=sensor)
    np.testing.assert_allclose(y.ravel(), [0, -1.2, 0, 0, 0.4, 1])
    scenario = {"steps": 4, "input": 2, "gain_fault": "-0.5 * (k == 2)"}
    assert readings(plant, scenario).ravel().tolist() == [0, 2, 1, 2]
    assert readings(plant, scenario, faulty=False).ravel().tolist() == [0, 2, 2, 2]


def test_a_perturbed_plant_keeps_the_nominal_controller():
    plant, tables = (
        {"A": "a", "B": 1, "C": 1, "x0": 1},
        {"parameters": {"a": 2}, "controller": {"kind": "lqr"}},
    )
    y = readings(plant, {"steps": 2, "parameters": {"a": "a + 0.25"}}, **tables)
    gain = (1 + np.sqrt(5)) / 2  # The LQR gain for a = 2 and unit weights.
    assert y[0, 1, 0] == pytest.approx(2.25 - gain)
