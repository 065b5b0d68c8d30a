import control
import numpy as np
import pytest

import synth

PENDULUM = {"time": "continuous", "dt": 0.05, "A": [[0, 1], [9, 0]], "B": [0, 1], "C": [1, 0]}


def test_a_state_space_controller_closes_the_loop_as_python_control_does():
    random = np.random.default_rng(1)
    plant, controller = (
        control.ss(*(0.4 * random.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (p, m))), 1)
        for n, m, p in ((3, 1, 2), (2, 2, 1))
    )
    table = {"kind": "state-space", **{symbol: getattr(controller, symbol) for symbol in "ABCD"}}
    model = synth.build_case(plant, controller=table, fault={"D": np.eye(2)}).model
    loop, z = plant * controller, np.exp(0.7j)
    np.testing.assert_allclose(
        control.ss(model.A, model.B, model.C, model.D, 1)(z), control.feedback(loop, np.eye(2))(z)
    )
    # A sensor fault reaches the measurement through the sensitivity function.
    np.testing.assert_allclose(
        control.ss(model.A, model.Bf, model.C, model.Df, 1)(z), np.linalg.inv(np.eye(2) + loop(z))
    )


def test_lqr_and_lqg_place_the_poles_that_python_control_does():
    noise = {"Q": [0.1, 1.0], "R": 0.01}
    plant = synth.build_case(PENDULUM, noise=noise).model
    _, _, regulator = control.dlqr(plant.A, plant.B, np.diag([10, 1]), 0.5)
    _, _, estimator = control.dlqe(plant.A, np.eye(2), plant.C, plant.Q, plant.R)
    for kind, poles in (("lqr", regulator), ("lqg", [*regulator, *estimator])):
        model = synth.build_case(
            PENDULUM, noise=noise, controller={"kind": kind, "Q": [10, 1], "R": 0.5}
        ).model
        np.testing.assert_allclose(np.poly(model.A), np.poly(poles), atol=1e-4)


def test_output_feedback_carries_sensor_noise_into_the_state():
    tables = {"noise": {"Q": 1, "R": 4}, "controller": {"kind": "output-feedback", "K": 1.5}}
    model = synth.build_case({"A": 2, "B": 1, "C": 1}, **tables).model
    # x+ = 2 x - 1.5 (x + v) + w
    assert [float(matrix.item()) for matrix in (model.A, model.Q, model.S, model.R)] == [0.5, 10, -6, 4]


def test_an_unreachable_unstable_mode_is_named():
    with pytest.raises(synth.Infeasible, match=r"z = 1\.5"):
        synth.build_case({"A": [[1.5, 0], [0, 0.5]], "B": [0, 1], "C": [1, 1]}, controller={"kind": "lqr"})
