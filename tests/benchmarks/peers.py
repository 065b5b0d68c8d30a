"""Each function returns our seconds per sample and the peer's."""

import control
import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

import synth
from synth.simulation.montecarlo import CHUNK_SAMPLES, measure
from synth.simulation.runs import play, play_blocks
from tests.benchmarks.timing import per_sample
from tests.support import CASES


def _vehicle(threshold):
    """The slalom without its fault, so that every sample pays for its own random numbers."""
    design = synth.design(synth.read_case(CASES / "vehicle.toml").replace({"detector.threshold": threshold}))
    return design, design.case.tables.scenario[1].model_copy(update={"fault": None})


def _vehicle_in_python_control(design, runs=20, steps=100):
    model, p, trigger, window = (
        design.model,
        design.parameters,
        design.case.tables.trigger,
        design.settings.window,
    )

    def sense(state, inputs):
        x, z, held, age, squares = np.split(state, [2, 5, 7, 8])
        u, d = inputs[:1], inputs[1:]
        y = model.C @ x + model.D @ u + model.Dd @ d
        e = held - y
        send = (
            e @ trigger.omega @ e > trigger.delta * y @ trigger.omega @ y
            or age[0] + 1 >= trigger.max_interval
        )
        return x, z, y if send else held, 0 * age if send else age + 1, squares, u, d

    def update(t, state, inputs, _):
        x, z, held, age, squares, u, d = sense(state, inputs)
        r = p.W @ (p.V @ held - p.N @ z - p.Q @ u)
        following = (model.A @ x + model.B @ u + model.Bd @ d, p.F @ z + p.O @ u + p.L @ held)
        return np.concatenate([*following, held, age, [r @ r], squares[:-1]])

    def rms(t, state, inputs, _):
        return np.sqrt(state[8:].mean())

    loop = control.nlsys(update, rms, inputs=4, outputs=1, states=8 + window, dt=1)
    k, random = np.arange(steps), np.random.default_rng(0)

    def work():
        for _ in range(runs):
            d = np.outer(model.bound, random.uniform(-1, 1, steps))
            control.input_output_response(loop, k, np.vstack([np.pi / 15 * np.sin(0.2 * k), d]))

    return work, runs * steps


def vehicle_rms():
    design, scenario = _vehicle("lmi")
    runs = CHUNK_SAMPLES // scenario.steps

    def work():
        for seed in range(20):
            next(play_blocks(design, scenario, runs, seed, (False,), scenario.steps))

    return per_sample((work, 20 * runs * scenario.steps), _vehicle_in_python_control(design))


def vehicle_envelope():
    design, scenario = _vehicle("envelope")
    ours = (lambda: measure(design, scenario, 10_000), 10_000 * scenario.steps)
    return per_sample(ours, _vehicle_in_python_control(design))


def _filter(A, B, C, Q, R, x, P):
    kalman = KalmanFilter(len(A), len(C))
    kalman.F, kalman.B, kalman.H, kalman.Q, kalman.R, kalman.x, kalman.P = A, B, C, Q, R, x.copy(), P.copy()
    return kalman


def imm():
    """Six modes of five states on both sides; ours also simulates the plant and runs the trigger."""
    design = synth.design(CASES / "tracking.toml")
    model, scenario = design.model, design.case.tables.scenario[0]
    run = play(design, scenario, 1, 0)
    n, B = len(model.A), np.pad(model.B, ((0, 1), (0, 0)))
    transitions = np.kron([[0.2, 0.8], [0.1, 0.9]], 0.985 * np.eye(3) + 0.005)

    def work():
        filters = [
            _filter(
                np.block([[model.A, direction[:, None]], [np.zeros(n), 1]]),
                B,
                np.pad(seen * model.C, ((0, 0), (0, 1))),
                np.pad(model.Q, (0, 1)),
                model.R,
                np.append(model.x0, 0),
                np.diag([*np.diag(model.P0), 400]),
            )
            for seen in (0, 1)
            for direction in (np.zeros(n), *model.Bf.T)
        ]
        estimator = IMMEstimator(filters, np.full(6, 1 / 6), transitions)
        for y, u in zip(run.y[0], run.script.u, strict=True):
            estimator.update(y)
            estimator.predict(u)

    return per_sample((lambda: play(design, scenario, 500, 0), 500 * scenario.steps), (work, scenario.steps))


def kalman_replay():
    vehicle = synth.read_case(CASES / "vehicle.toml")
    changes = {
        "disturbance": None,
        "trigger": None,
        "noise": {"Q": 1e-4, "R": 1e-2},
        "detector": {"method": "kalman"},
    }
    design = synth.design(vehicle.replace(changes))
    model, random = design.model, np.random.default_rng(0)
    y, u = 0.1 * random.standard_normal((1_000_000, 2)), np.zeros((1_000_000, 1))

    def work():
        kalman = _filter(model.A, model.B, model.C, model.Q, model.R, model.x0, model.Q)
        alarms = 0
        for reading, given in zip(y[:10_000], u, strict=False):
            kalman.update(reading - model.D @ given)
            alarms += kalman.y @ kalman.SI @ kalman.y > 13.8
            kalman.predict(given)

    return per_sample((lambda: design.run(y, u), len(y)), (work, 10_000))
