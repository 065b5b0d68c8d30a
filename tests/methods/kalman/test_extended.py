"""The extended filter, against filterpy and against plants that SciPy integrates."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy.integrate import solve_ivp
from scipy.stats import chi2

import synth
from synth.case.schema import Scenario
from synth.monitor import Monitor
from synth.simulation.runs import play
from tests.support import bundled_design

RATE = 0.001


def designed(plant, detector=None, **tables):
    detector = {"method": "kalman", "false_alarm_rate": RATE, **(detector or {})}
    return synth.design(synth.build_case(plant, detector=detector, **tables))


def integrated(rates, x0, inputs, dt, deviations, random):
    """(runs, steps, states), with all runs as one system and the noise added after each sample."""
    x, states = np.array(x0, dtype=float).T, []

    def flat_rates(t, flat, u, shape=x.shape):
        return np.ravel(rates(flat.reshape(shape), u))

    for u in inputs:
        states.append(x.T)
        x = solve_ivp(flat_rates, (0, dt), x.ravel(), args=(u,), first_step=dt, rtol=1e-7, atol=1e-9).y[:, -1]
        x = x.reshape(states[0].T.shape) + np.array(deviations)[:, None] * random.standard_normal(
            states[0].T.shape
        )
    return np.stack(states, axis=1)


def alarm_rate(trace):
    assert trace.suspended[:, 98:].mean() == 0
    return trace.alarm[~trace.suspended].mean()


def test_it_agrees_with_filterpy_on_a_discrete_plant():
    equations = {"a": "a + 0.1 * b", "b": "0.95 * b - 0.4 * sin(a) + 0.1 * u * cos(a)"}
    measurements = {"y": "a + 0.2 * a^3 + f", "z": "tanh(b)"}
    Q, R, P0 = np.diag([1e-4, 4e-4]), np.array([[1e-3, 2e-4], [2e-4, 2e-3]]), np.diag([0.1, 0.2])
    plant = {"inputs": ["u"], "equations": equations, "measurements": measurements, "x0": [1, 0]}
    design = designed(
        plant, {"start": "known", "threshold": 14}, noise={"Q": Q, "R": R, "P0": P0}, fault={"names": ["f"]}
    )

    def step(x, u):
        return np.array([x[0] + 0.1 * x[1], 0.95 * x[1] - 0.4 * np.sin(x[0]) + 0.1 * u * np.cos(x[0])])

    def reading(x):
        return np.array([x[0] + 0.2 * x[0] ** 3, np.tanh(x[1])])

    peer, random = ExtendedKalmanFilter(2, 2), np.random.default_rng(0)
    peer.x, peer.P, peer.Q, peer.R = np.array([1.0, 0]), P0, Q, R
    peer.predict_x = lambda u: setattr(peer, "x", step(peer.x, u))
    x, inputs, rows = np.array([1.3, -0.2]), 2 * np.sin(np.arange(300) / 7), []
    for u in inputs:
        y, prediction = reading(x) + random.multivariate_normal([0, 0], R), peer.x.copy()
        peer.update(y, lambda x: np.diag([1 + 0.6 * x[0] ** 2, 1 - np.tanh(x[1]) ** 2]), reading)
        rows.append((y, prediction, peer.y, peer.y @ np.linalg.solve(peer.S, peer.y)))
        peer.F = np.array([[1, 0.1], [-0.4 * np.cos(peer.x[0]) - 0.1 * u * np.sin(peer.x[0]), 0.95]])
        peer.predict(u)
        x = step(x, u) + random.multivariate_normal([0, 0], Q)
    y, *expected = map(np.array, zip(*rows, strict=True))
    trace = design.run(y, inputs)
    found = (trace.extras["state_estimate"], trace.residual, trace.statistic)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)


def test_on_linear_equations_it_is_the_linear_filter():
    """With a disturbance in state and reading alike, a stiff mode, a dead time and a missing reading."""
    common = {"time": "continuous", "dt": 0.5, "inputs": ["u"], "input_delay": 0.7}
    equations = {"a": "b - 0.3*a + d", "b": "40 * (u - b - a) + f"}
    tables = {
        "noise": {"Q": 1e-3, "R": 1e-2},
        "detector": {"start": "known", "evaluation": "score", "threshold": 14},
    }
    extended = designed(
        common | {"equations": equations, "measurements": {"y": "a + 0.5*d", "z": "b + g"}},
        disturbance={"names": ["d"], "bound": 0.2, "held": True},
        fault={"names": ["f", "g"]},
        **tables,
    )
    linear = designed(
        common | {"A": [[-0.3, 1], [-40, -40]], "B": [0, 40], "C": np.eye(2)},
        disturbance={"B": [1, 0], "D": [0.5, 0], "bound": 0.2, "held": True},
        fault={"B": [[0, 0], [1, 0]], "D": [[0, 0], [0, 1]]},
        **tables,
    )
    y, u = np.split(np.random.default_rng(1).normal(size=(80, 3)), [2], axis=1)
    y[30, 0] = np.nan
    ours, theirs = extended.run(y, u), linear.run(y, u)
    np.testing.assert_allclose(ours.statistic, theirs.statistic, rtol=1e-6)
    assert ours.isolated.tolist() == theirs.isolated.tolist()


def cell(starts, current, contact=0.0, offset=0.0):
    random = np.random.default_rng(2)

    def rates(x, i):
        return [np.full_like(x[0], -i / 10440), i / 2000 - x[1] / 30]

    x = integrated(rates, starts, current, 1, [1e-5, 1e-4], random)
    points = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    table = [3.0, 3.3, 3.42, 3.52, 3.58, 3.63, 3.7, 3.79, 3.89, 3.98, 4.07, 4.19]
    y = np.interp(x[..., 0], points, table) - x[..., 1] - (0.03 + contact) * current + offset
    return Monitor(bundled_design("cell"), len(starts)).advance(
        random.normal(y, 2e-3)[..., None], current[:, None]
    )


def test_the_cell_keeps_its_rate_over_a_whole_discharge():
    current = np.random.default_rng(3).uniform(0, 10, 100).repeat(20)
    trace = cell([[0.99, 0]] * 50, current * 0.98 * 10440 / current.sum())
    assert 0.5 * RATE < alarm_rate(trace) < 1.5 * RATE


def test_the_cell_may_start_at_any_charge():
    starts = np.column_stack([np.linspace(0.06, 1, 300), np.resize([0, 0.05, -0.03], 300)])
    assert alarm_rate(cell(starts, 2 + np.sign(np.sin(np.arange(250) / 3)))) < 1.5 * RATE


@pytest.mark.parametrize(("fault", "size", "index"), [("offset", 0.03, 0), ("contact", 0.01, 1)])
def test_the_cells_faults_are_found_and_named_far_from_the_operating_point(fault, size, index):
    k = np.arange(230)
    trace = cell([[0.3, 0]] * 20, 5 + 3 * np.sign(np.sin(k / 3)), **{fault: size * (k >= 200)})
    assert trace.alarm[:, 200].all()
    assert (trace.isolated[:, 220] == index).mean() >= 0.9


@pytest.mark.parametrize("dt", [0.02, 0.1])
def test_a_pendulum_that_swings_two_radians_keeps_its_rate_and_shows_a_torque(dt):
    equations = {"angle": "rate", "rate": "-9.81 * sin(angle) + torque"}
    plant = {"time": "continuous", "dt": dt, "equations": equations, "measurements": {"y": "angle"}}
    design = designed(plant | {"x0": [2, 0]}, noise={"Q": [0, 1e-4], "R": 1e-4}, fault={"names": ["torque"]})
    random, phases = np.random.default_rng(4), np.linspace(-2, 2, 150)
    starts = np.column_stack([phases, np.sqrt(2 * 9.81 * (np.cos(phases) - np.cos(2)).clip(0))])

    def rates(x, torque):
        return [x[1], -9.81 * np.sin(x[0]) + torque]

    x = integrated(rates, starts, 2.0 * (np.arange(440) >= 400), dt, [0, np.sqrt(1e-4 * dt)], random)
    y, monitor = random.normal(x[..., :1], 0.01), Monitor(design, len(x))
    assert 0.5 * RATE < alarm_rate(monitor.advance(y[:, :400], np.zeros((400, 0)))) < 1.5 * RATE
    assert monitor.advance(y[:, 400:], np.zeros((40, 0))).alarm.any(axis=1).all()


def test_four_tanks_of_which_two_are_hidden_may_start_far_from_their_operating_point():
    """Johansson's quadruple tank (2000), at its minimum-phase setting."""
    equations = {
        "h1": "(-0.071 * sqrt(1962*h1) + 0.071 * sqrt(1962*h3) + 2.331 * v1 - leak) / 28",
        "h2": "(-0.057 * sqrt(1962*h2) + 0.057 * sqrt(1962*h4) + 2.01 * v2) / 32",
        "h3": "(-0.071 * sqrt(1962*h3) + 1.34 * v2) / 28",
        "h4": "(-0.057 * sqrt(1962*h4) + 0.999 * v1) / 32",
    }
    plant = {"time": "continuous", "dt": 1, "inputs": ["v1", "v2"], "u0": 3, "x0": [12, 12, 2, 2]}
    plant |= {"equations": equations, "measurements": {"y1": "h1", "y2": "h2"}}
    design = designed(plant, noise={"Q": 1e-5, "R": 0.0025}, fault={"names": ["leak"]})
    random, area, hole = (
        np.random.default_rng(5),
        np.array([[28, 32, 28, 32]]).T,
        np.array([[0.071, 0.057] * 2]).T,
    )

    def rates(h, v):
        out = hole * np.sqrt(1962 * h)
        pumped = np.array([[2.331 * v[0], 2.01 * v[1], 1.34 * v[1], 0.999 * v[0]]]).T
        return (pumped - out + np.vstack([out[2:], 0 * out[2:]])) / area

    inputs = 3 + np.sign(np.sin(np.arange(300)[:, None] / [30, 43]))
    x = integrated(
        rates, random.uniform([2, 2, 0.3, 0.3], [20, 20, 8, 8], (200, 4)), inputs, 1, [1e-5**0.5] * 4, random
    )
    assert alarm_rate(Monitor(design, len(x)).advance(random.normal(x[..., :2], 0.05), inputs)) < 1.5 * RATE


def test_a_shaft_that_sticks_at_its_operating_point_keeps_its_rate_while_it_turns():
    """At rest, friction absorbs nine tenths of a sample's noise."""
    plant = {"time": "continuous", "dt": 0.01, "inputs": ["torque"], "measurements": {"y": "speed"}}
    plant["equations"] = {"speed": "torque + f - 0.5 * speed - tanh(speed / 0.002)"}
    tables = {"noise": {"Q": 1e-2, "R": 1e-5}, "fault": {"names": ["f"]}}
    design = designed(plant, {"threshold": chi2.isf(RATE, 1)}, **tables)
    random, speed, speeds = np.random.default_rng(6), np.full(200, 4.0), []
    for _ in range(5000):
        speeds.append(speed)
        speed = speed + 1e-3 * (3 - 0.5 * speed - np.tanh(speed / 0.002)) + random.normal(0, 1e-5**0.5, 200)
    y = random.normal(np.transpose(speeds[::10]), 1e-5**0.5)
    assert (
        0.5 * RATE
        < alarm_rate(Monitor(design, 200).advance(y[..., None], np.full((500, 1), 3.0)))
        < 1.5 * RATE
    )

    simulated = play(design, Scenario(steps=500, input=("3",), run_up=400), 40, 0, faulty=False).y[..., 0]
    assert np.diff(simulated).var() == pytest.approx(np.diff(y).var(), rel=0.05)
