"""The process against loops written out by hand, with SciPy's sampling and integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import cont2discrete

import synth
from synth.case.scenarios import script
from synth.errors import InputError
from synth.simulation.population import corners, dimensions
from synth.simulation.process import Process

LAG = {"A": "a", "B": 1, "C": 1, "outputs": ["level"], "inputs": ["pump"]}


def run(plant, scenario, runs=1, *, at=None, faulty=True, block=None, **tables):
    """The readings, and the inputs that the detector gets."""
    case = synth.build_case(plant, scenario=[scenario], **tables)
    scenario = case.tables.scenario[0]
    process = Process(case, scenario, runs, np.random.default_rng(0), (faulty,), at)
    block = block or scenario.steps
    parts = [
        process.advance(script(process.case, scenario, start, block), start)[0]
        for start in range(0, scenario.steps, block)
    ]
    return tuple(np.concatenate([getattr(part, name) for part in parts], axis=-2) for name in "yu")


def test_each_corner_is_the_plant_with_those_parameters_gains_and_lag():
    plant = {
        "time": "continuous",
        "dt": 0.1,
        "A": [[0, 1], ["-w2", -1]],
        "B": [0, "w2"],
        "C": [1, 0],
        "D": 0.3,
    }
    plant |= {"u0": 2, "y0": 5, "inputs": ["u"], "outputs": ["y"]}
    tolerances = {"parameters": {"w": "10%"}, "sensor_gain": {"y": "1%"}, "input_gain": {"u": [0.9, 1.2]}}
    tables = {"parameters": {"w": 3, "w2": "w^2"}, "tolerances": tolerances | {"input_lag": 2}}
    case = synth.build_case(plant, **tables)
    assert list(dimensions(case)) == ["parameters.w", "sensor_gain.y", "input_gain.u", "input_lag"]
    at = corners(case, 16, np.random.default_rng(0))
    y, _ = run(plant, {"steps": 30, "input": "3 + sin(k)"}, 16, at=at, block=10, **tables)
    for found, high in zip(y, at > 0, strict=True):
        w, sensor, drive, lag = np.where(high, [3.3, 1.01, 1.2, 2], [2.7, 0.99, 0.9, 0])
        system = (np.array([[0, 1], [-(w**2), -1]]), np.array([[0], [w**2]]), np.eye(1, 2), np.zeros((1, 1)))
        (A, B), x = cont2discrete(system, 0.1)[:2], np.zeros(2)
        for k in range(30):
            felt = drive * (3 + np.sin(k - lag) if k >= lag else 2) - 2
            assert found[k, 0] == pytest.approx(sensor * (x[0] + 0.3 * felt + 5), rel=1e-12)
            x = A @ x + B[:, 0] * felt


@pytest.mark.parametrize("varying", [[], ["a"]])
@pytest.mark.parametrize("plants", ["uniform", "corners", "nominal"])
def test_parameters_are_drawn_within_their_range(plants, varying):
    tables = {"parameters": {"a": 1}, "tolerances": {"parameters": {"a": [0.9, 1.2]}, "varying": varying}}
    y = run(LAG | {"x0": 1}, {"steps": 40, "plants": plants}, 300, **tables)[0][..., 0]
    a = y[:, 1:] / y[:, :-1]
    ends = (1, 1) if plants == "nominal" else (0.9, 1.2)
    assert (a.min(), a.max()) == pytest.approx(ends, abs=0.004)
    assert (np.ptp(a, axis=1).mean() > 0.2) == (bool(varying) and plants != "nominal")
    assert (np.abs(a - 1.05) < 0.14).any() == (plants != "corners")


def test_readings_are_rounded_and_a_run_up_leaves_the_plant_moving():
    tables = {"parameters": {"a": 1}, "tolerances": {"resolution": {"level": 0.5}}}
    y, _ = run(LAG | {"y0": 0.1}, {"steps": 4, "input": 0.2, "run_up": 10}, **tables)
    assert y.ravel().tolist() == [2.0, 2.5, 2.5, 2.5]


@pytest.mark.parametrize("tables", [{}, {"tolerances": {"input_lag": 1}}], ids=["linear", "in a rig"])
class TestBetweenSamples:
    def test_an_expression_in_time_moves_within_the_sample(self, tables):
        plant = {"time": "continuous", "dt": 0.1, "A": -4, "B": 1, "C": 1}
        scenario, t = {"steps": 20, "disturbance": "sin(40 * t)"}, np.arange(20) * 0.1
        y, _ = run(plant, scenario, disturbance={"B": 1, "D": 0.01}, **tables)
        x = solve_ivp(lambda t, x: np.sin(40 * t) - 4 * x, (0, 2), [0], t_eval=t, rtol=1e-9, atol=1e-11).y[0]
        np.testing.assert_allclose(y.ravel(), x + 0.01 * np.sin(40 * t), atol=0.02 * np.abs(x).max())

    @pytest.mark.parametrize("held", [False, True])
    def test_a_random_one_switches_once_unless_held(self, tables, held):
        plant = {"time": "continuous", "dt": 1, "A": 0, "B": 1, "C": [[1], [0]]}
        disturbance = {"B": 1, "D": [0, 1], "bound": 2, "held": held}
        y = run(plant, {"steps": 400, "disturbance": "extreme"}, disturbance=disturbance, **tables)[0][0]
        shares = np.diff(y[:, 0]) / y[:-1, 1]
        assert set(np.round(4 * shares, 9)) == ({4} if held else set(range(-3, 5)))


def test_noise_and_uncertainty_are_as_large_in_a_rig():
    plant = {"A": 0.5, "B": 1, "C": 2, "x0": 3}
    tables = {"noise": {"Q": 0.1, "R": 0.2}, "uncertainty": {"A": 0.01, "B": 0.02, "C": 0.03}}
    y = run(plant, {"steps": 2, "input": 4, "stuck": 0}, 100_000, **tables)[0][:, :, 0]
    state_variance = 0.01 * 3**2 + 0.02 * 4**2 + 0.1
    expected = [0.03 * 3**2 + 0.2, 4 * state_variance + 0.03 * (5.5**2 + state_variance) + 0.2]
    np.testing.assert_allclose(y.var(axis=0), expected, rtol=0.02)


@pytest.mark.parametrize("kind", ["state-feedback", "output-feedback", "state-space", "lqr", "lqg", "pid"])
def test_a_stepped_loop_is_the_closed_loop_model(kind):
    random = np.random.default_rng(3)
    A, B, C, D, K = 0.3 * random.standard_normal((5, 2, 2))
    keys = {
        "state-space": {"A": A.T, "B": B, "C": K, "D": K.T},
        "pid": {"Kp": [0.3, 0.2], "Ki": 0.02, "Kd": 0.1},
    }
    controller = {"kind": kind} | keys.get(kind, {"K": K} if "feedback" in kind else {})
    scenario = {"steps": 30, "input": ["sin(k)", 1], "fault": "k > 9", "disturbance": "cos(k)"}
    tables = {"fault": {"B": [1, 0], "D": [0, 1]}, "disturbance": {"B": [0, 1], "D": [1, 0]}}
    plant = {"A": A, "B": B, "C": C, "D": D, "x0": [1, 2]}
    closed, stepped = (
        run(plant, scenario, controller=controller | {"detector_input": given}, block=10, **tables)[0]
        for given in ("reference", "applied")
    )
    np.testing.assert_allclose(stepped, closed, atol=1e-11)


def test_a_pid_loop_with_limits_is_the_textbook_one():
    plant = {"dt": 0.5, "A": 0.9, "B": [[0.05, 0.2]], "C": 1, "u0": [1, 4], "y0": 20, "outputs": ["T"]}
    controller = {
        "kind": "pid",
        "Kp": 2,
        "Ki": 1,
        "Kd": 0.4,
        "Tf": 0.3,
        "input": "u2",
        "limits": [[0, 9], [0, 6]],
    }
    y, u = run(plant, {"steps": 60, "input": {"T_reference": "20 + 3 * (k > 4)"}}, controller=controller)
    x = integral = derivative = previous = 0.0
    for k in range(60):
        error = 3 * (k > 4) - x
        derivative, previous = (0.3 * derivative + 0.4 * (error - previous)) / (0.3 + 0.5), error
        wanted = 4 + 2 * error + integral + derivative
        applied = np.clip(wanted, 0, 6)
        assert (y[0, k, 0], *u[0, k]) == pytest.approx((20 + x, 1, applied))
        integral += 0.5 * (error + (applied - wanted) / 2)
        x = 0.9 * x + 0.2 * (applied - 4)
    assert u[0, :, 1].max() == 6
    assert y[0, -1, 0] == pytest.approx(23, abs=0.01)


RAMP = {
    "plant": LAG | {"x0": 1, "y0": 10},
    "parameters": {"a": "one", "one": 1, "spare": 1},
    "fault": {"names": ["leak", "bias"], "B": [[1, 0]], "D": [[0, 1]]},
}


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"fault": {"bias": "5 * (k > 1)"}}, [11, 12, 18, 19]),
        ({"stuck": {"level": "1 < k < 3"}}, [11, 12, 12, 14]),
        ({"fault": [0, "(0.3 - level) * (k > 1)"]}, [11, 12, 0.3, 0.3]),
        ({"gain_fault": {"level": "-(k > 1)"}}, [11, 12, 0, 0]),
        ({"parameters": {"a": "a * (1 + (k > 0))"}}, [11, 12, 15, 21]),
        ({"parameters": {"one": "1 + (k > 0)"}}, [11, 12, 15, 21]),
    ],
)
def test_faults_as_they_happen(fault, expected):
    scenario = {"steps": 4, "input": 1} | fault
    assert run(scenario=scenario, block=2, **RAMP)[0].ravel() == pytest.approx(expected)
    assert run(scenario=scenario, faulty=False, **RAMP)[0].ravel() == pytest.approx([11, 12, 13, 14])


def test_a_controller_acts_on_a_faulty_reading():
    controller = {"kind": "output-feedback", "K": 0.5}
    y, _ = run({"A": 1, "B": 1, "C": 1, "x0": 8}, {"steps": 3, "gain_fault": -0.5}, controller=controller)
    assert y.ravel().tolist() == [4, 3, 2.25]


def test_each_run_has_its_own_intermittency():
    y = (
        run(scenario={"steps": 200, "fault": {"bias": "(rand() < 0.1) * (k >= 100)"}}, runs=200, **RAMP)[0]
        - 11
    )
    assert not y[:, :100].any()
    assert y[:, 100:].mean() == pytest.approx(0.1, abs=0.007)
    assert y[:, 100:].mean(axis=0).max() < 0.2


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"fault": {"leek": 1}}, "scenario.1.fault.leek.*'leak'"),
        ({"fault": [0, "level^2"]}, "only linearly"),
        ({"fault": [0, "level > 12"]}, "only linearly"),
        ({"parameters": {"spare": "t"}}, "does not depend on it"),
        ({"input": "rand()"}, "Only a scenario's faults"),
        ({"input": [1, 2]}, "2 expressions for 1.*pump"),
        ({"parameters": {"a": "b * t"}}, "scenario.1.parameters.a.*unknown name 'b'"),
    ],
)
def test_mistakes_are_named(scenario, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        synth.build_case(scenario=[scenario], **RAMP)
