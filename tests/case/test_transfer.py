"""Transfer functions and dead times, against python-control, SciPy and closed forms."""

import control
import numpy as np
import pytest
from scipy import signal

import synth
from synth.case.delay import DelayLine
from synth.errors import InputError


def case_of(transfer, time="continuous", tables=None, **plant):
    return synth.build_case({"time": time, "dt": 1, "transfer": transfer, **plant}, **(tables or {}))


def response(plant, s):
    return plant.C @ np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B) + plant.D


def step_response(model, steps, column):
    u = np.tile(np.equal(model.sources, column).astype(float), (steps, 1))
    x, y = np.zeros(len(model.A)), []
    for felt in DelayLine(model.delay).advance(u)[0]:
        y.append(model.C @ x + model.D @ felt)
        x = model.A @ x + model.B @ felt
    return np.array(y)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_matrix_of_transfer_functions_keeps_its_response(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 4, 2)
    below = [
        [np.poly(-random.integers(0, 4, random.integers(1, 4))) for _ in range(shape[1])]
        for _ in range(shape[0])
    ]
    above = [[random.normal(size=random.integers(1, len(d) + 1)) for d in row] for row in below]
    system = control.tf(above, below, 0)
    plant = synth.build_case(system, dt=0.1).tables.plant
    for s in (0.3j, 1 + 2j):
        np.testing.assert_allclose(response(plant, s), system(s, squeeze=False), rtol=1e-9)


@pytest.mark.parametrize(
    ("transfer", "order"),
    [
        ([["1/s", "2/(s*(0.1*s + 1))"]], 2),
        ([["1/s"], ["2/s"]], 1),
        ("(s + 0.1) / (s^2 + 0.3*s + 0.02)", 1),
        ([["1/(s+1)", "1/(s+1)"], ["1/(s+1)", "2/(s+1)"]], 2),
    ],
)
def test_the_realisation_is_minimal(transfer, order):
    assert len(case_of(transfer).model.A) == order


@pytest.mark.parametrize("delay", [0.2, 7, 7.5, 400.3])
def test_a_dead_time_is_exact_and_adds_no_state(delay):
    plant = {"time": "continuous", "dt": 1, "A": -0.05, "B": 0.1, "C": 1, "D": 0.3, "input_delay": delay}
    model, since = synth.build_case(plant).model, np.arange(450) - delay
    assert len(model.A) == 1
    exact = (since >= 0) * (0.3 + 2 * (1 - np.exp(-0.05 * since.clip(0))))
    np.testing.assert_allclose(step_response(model, 450, 0)[:, 0], exact, atol=1e-12)


def test_each_entry_of_wood_and_berrys_column_keeps_its_own_dead_time():
    gain, lag = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
    delay = np.array([[1, 3], [7.25, 3]])
    rows = [[f"{gain[i, j]} * exp(-{delay[i, j]}*s) / ({lag[i, j]}*s + 1)" for j in (0, 1)] for i in (0, 1)]
    model = case_of(rows, dt=0.1, inputs=["reflux", "steam"]).model
    assert (len(model.A), model.inputs) == (4, ("reflux", "steam", "reflux"))
    since = (0.1 * np.arange(200)[:, None, None] - delay).clip(0)
    for column in (0, 1):
        exact = (gain * (1 - np.exp(-since / lag)))[..., column]
        np.testing.assert_allclose(step_response(model, 200, column), exact, atol=1e-10)


@pytest.mark.parametrize(
    "text", ["z^-200 * (1 + 0.5*z^-1) / (1 - 0.9*z^-1)", "(z + 0.5) / (z^200 * (z - 0.9))"]
)
def test_a_discrete_delay_is_a_buffer_too(text):
    model = case_of(text, "discrete").model
    assert len(model.A) == 1
    exact = signal.lfilter([0] * 200 + [1, 0.5], [1, -0.9], np.ones(230))
    np.testing.assert_allclose(step_response(model, 230, 0)[:, 0], exact, atol=1e-12)


def test_the_delay_line_does_not_depend_on_where_blocks_are_cut():
    u, line = np.random.default_rng(0).normal(size=(2, 30, 2)), DelayLine((7, 0))
    older, newer = np.concatenate([line.advance(part) for part in np.split(u, [1, 4, 20], axis=1)], axis=2)
    np.testing.assert_array_equal(older[..., 0], np.pad(u[:, :-7, 0], ((0, 0), (7, 0))))
    np.testing.assert_array_equal(newer[:, :-1, 0], older[:, 1:, 0])
    np.testing.assert_array_equal(older[..., 1], u[..., 1])


def test_parameters_reach_the_matrices_and_the_dead_time():
    case = case_of("K * exp(-L*s) / (T*s + 1)", tables={"parameters": {"K": 2, "T": 5, "L": 3}})
    changed = case.replace({"parameters.T": 10, "parameters.L": 6})
    assert changed.model.delay == (6,)
    np.testing.assert_allclose(response(changed.tables.plant, 1j), 2 / (10j + 1))
    assert {"plant.A", "plant.B"} == set(case.formulas)


def test_a_fault_may_have_a_transfer_function_and_shares_the_plants_states():
    fault = {"names": ["valve", "sensor"], "transfer": ["2 / (60*s^2 + 23*s + 1)", 1]}
    model = case_of("2 / ((20*s + 1) * (3*s + 1))", tables={"fault": fault}).model
    np.testing.assert_allclose(sorted(np.linalg.eigvals(model.A)), np.exp([-1 / 3, -1 / 20]))
    np.testing.assert_allclose(model.Bf, np.hstack([model.B, np.zeros((2, 1))]))
    assert model.Df.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("system", "time"),
    [
        (signal.lti([2], [1, 0.5]), "continuous"),
        (signal.lti([], [-0.5], 2), "continuous"),
        (signal.lti(-0.5, 1, 2, 0), "continuous"),
        (signal.dlti([2], [1, 0.5], dt=0.1), "discrete"),
        (signal.dlti(-0.5, 1, 2, 0), "discrete"),
        (control.tf([2], [1, 0.5], 0.1), "discrete"),
    ],
)
def test_systems_of_scipy_and_control_are_taken(system, time):
    plant = synth.build_case(system, dt=0.1).tables.plant
    assert (plant.time, plant.dt) == (time, 0.1)
    np.testing.assert_allclose(response(plant, 1j), 2 / (1j + 0.5))


@pytest.mark.parametrize("system", [control.tf([1], [1, 1], None), control.ss(-1, 1, 1, 0, None)])
def test_an_unspecified_time_base_is_refused(system):
    with pytest.raises(InputError, match="time base is unspecified"):
        synth.build_case(system, dt=0.1)


@pytest.mark.parametrize(
    ("transfer", "plant", "message"),
    [
        ("s^2 / (s + 1)", {}, r"plant.transfer: it is improper.*Add the lag"),
        ([["1/s", "z^2 / (z - 1)"]], {}, "plant.transfer.1.2: z is for a discrete plant"),
        ("z^2 / (z - 1)", {"time": "discrete"}, "improper"),
        ("exp(2*s) / (s + 1)", {}, "negative"),
        ("exp(-s) / (s + 1) + 1 / s", {}, "different dead times"),
        ("1 / sqrt(s)", {}, "not a ratio of polynomials"),
        ("1 / (T*s + 1)", {}, "unknown name 'T'"),
        ("1 / (s - s)", {}, "divides by zero"),
        ("1 / (s + 1)^1000", {}, "power 1000"),
        ("3 * exp(-s)", {}, "no dynamics"),
        ("1 / s", {"A": 1}, "plant.A: this follows from plant.transfer"),
        ("1 / s", {"input_delay": -1}, "plant.input_delay: it is negative"),
        ("1 / z / (z - 1)", {"time": "discrete", "input_delay": 0.5}, "multiple of plant.dt"),
        (None, {"num": [2]}, "plant.num: unknown key. Write the plant as transfer"),
        (None, {"num": 0.8, "den": [213, -31.3, 1]}, r'transfer = "\(0.8\) / \(213\*s\^2 - 31.3\*s \+ 1\)"'),
        (None, {"states": ["h"], "A": "-1 / sqrt(h)", "C": 1}, "plant.A: unknown name 'h'.*plant.equations"),
    ],
)
def test_mistakes_name_their_key_and_remedy(transfer, plant, message):
    with pytest.raises(InputError, match=message):
        case_of(transfer, **plant)
