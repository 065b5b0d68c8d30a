"""The simulated plant of equations, and dead time in any plant, against SciPy's integrators."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import synth
from synth.case.scenarios import script
from synth.errors import InputError
from synth.simulation.process import Process


def simulated(equations, scenario, dt=0.1, tables=None, runs=1, **plant):
    measurements = {name: name for name in equations}
    given = {"time": "continuous", "dt": dt, "equations": equations, "measurements": measurements, **plant}
    return played(synth.build_case(given, scenario=[scenario], **(tables or {})), runs)


def played(case, runs=1):
    scenario = case.tables.scenario[0]
    process, half = Process(case, scenario, runs, np.random.default_rng(0)), scenario.steps // 2
    blocks = [process.advance(script(case, scenario, k, half), k)[0].y for k in (0, half)]
    return np.concatenate(blocks, axis=1)


def reference(rates, x0, times, method="DOP853"):
    return solve_ivp(rates, (0, times[-1]), x0, method, times, rtol=1e-11, atol=1e-13).y.T


def test_a_pendulum_swings_as_scipy_has_it():
    y = simulated({"a": "w", "w": "-9.81 * sin(a)"}, {"steps": 200}, x0=[2, 0])[0]
    exact = reference(lambda t, x: [x[1], -9.81 * np.sin(x[0])], [2, 0], 0.1 * np.arange(200))
    np.testing.assert_allclose(y, exact, atol=1e-5)


def test_a_plant_whose_fast_mode_is_a_million_times_the_sample_rate_is_followed():
    equations = {"slow": "-fast - slow^3", "fast": "-1e7 * (fast - sin(slow))"}
    y = simulated(equations, {"steps": 40}, x0=[1.5, 0])[0]

    def rates(t, x):
        return [-x[1] - x[0] ** 3, -1e7 * (x[1] - np.sin(x[0]))]

    np.testing.assert_allclose(y, reference(rates, [1.5, 0], 0.1 * np.arange(40), "LSODA"), atol=2e-6)


@pytest.mark.parametrize("form", ["equations", "matrices", "transfer"])
def test_every_form_feels_its_input_a_fractional_dead_time_late(form):
    plants = {
        "equations": {"equations": {"x": "2*u - 0.5*x"}, "measurements": {"y": "x"}, "input_delay": 0.73},
        "matrices": {"A": -0.5, "B": 2, "C": 1, "input_delay": 0.73},
        "transfer": {"transfer": "2 * exp(-0.5*s) / (s + 0.5)", "input_delay": 0.23},
    }
    plant = {"time": "continuous", "dt": 0.1, "inputs": ["u"], **plants[form]}
    y = played(synth.build_case(plant, scenario=[{"steps": 20, "input": "k >= 5"}]))[0, :, 0]
    since = (0.1 * np.arange(20) - 0.5 - 0.73).clip(0)
    np.testing.assert_allclose(y, 4 * (1 - np.exp(-0.5 * since)), atol=1e-8)


def test_two_pid_loops_hold_a_plant_whose_input_has_two_dead_times():
    transfer = [["exp(-s) / (5*s + 1)", 0], ["0.5 * exp(-3.5*s) / (4*s + 1)", "exp(-2*s) / (3*s + 1)"]]
    case = synth.build_case(
        {"time": "continuous", "dt": 1, "transfer": transfer},
        controller={"kind": "pid", "Kp": [0.5, 0.3], "Ki": 0.1, "limits": [-5, 5]},
        scenario=[{"steps": 300, "input": [1, 2]}],
    )
    np.testing.assert_allclose(played(case)[0, -1], [1, 2], atol=1e-6)


TANK = {"level": "pump - (drain + leak) * sqrt(level)"}
TABLES = {"parameters": {"drain": 0.4}, "fault": {"names": ["leak"]}}


def tank(scenario, tables=None, runs=1):
    return simulated(
        TANK, {"steps": 400} | scenario, 1, TABLES | (tables or {}), runs, inputs=["pump"], u0=0.2, x0=0.25
    )


@pytest.mark.parametrize(
    "change",
    [{"fault": "0.1"}, {"parameters": {"drain": 0.5}}, {"parameters": {"drain": "0.4 + 0.1 * (k >= 100)"}}],
)
def test_faults_and_parameters_act_on_the_equations_and_not_on_their_linearisation(change):
    assert tank(change)[0, -1, 0] == pytest.approx((0.2 / 0.5) ** 2, rel=1e-7)


def test_each_run_gets_a_plant_within_the_tolerances():
    levels = tank({"plants": "corners"}, {"tolerances": {"parameters": {"drain": "25%"}}}, runs=2)[:, -1, 0]
    np.testing.assert_allclose(sorted(levels), (0.2 / np.array([0.5, 0.3])) ** 2, rtol=1e-7)


def test_a_controller_holds_the_nonlinear_plant_at_its_reference():
    controller = {"kind": "pid", "Kp": 0.5, "Ki": 0.1, "output": "level"}
    assert tank({"input": "1.5", "fault": "0.1"}, {"controller": controller})[0, -1, 0] == pytest.approx(1.5)


def test_a_negative_level_names_its_equation_and_the_remedy():
    message = r"plant.equations.level: sqrt\(level\) has no finite value at level = -.*k = 1 .*sqrt\(max"
    with pytest.raises(InputError, match=message):
        tank({"name": "drained", "input": "-0.1"})


def test_a_rate_that_keeps_jumping_is_refused_and_not_guessed():
    with pytest.raises(InputError, match=r"plant.equations: .*cannot integrate.*tanh"):
        simulated({"v": "u - sign(v) - v"}, {"steps": 20, "input": "0.5"}, inputs=["u"])
