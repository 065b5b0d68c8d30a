import json

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import companion
from scipy.signal import cont2discrete
from scipy.stats import chi2

import verify
from synth.errors import Infeasible, InputError
from synth.monitor import Monitor
from tests.methods.kalman.support import KNOWN, design, random_plant, simulate, textbook


def with_gaps(made, steps, seed):
    """Readings with a burst of faults and a stretch of gaps, between which the filter can settle."""
    random = np.random.default_rng(seed)
    played = simulate(made, 1, steps, input=("sin(0.3*k)",) * len(made.model.inputs))
    y = played.y[0]
    y[20:24] += 30
    y[40:55][random.random(y[40:55].shape) < 0.4] = np.nan
    y[-3, 0] = np.nan
    return y, played.script.u


@pytest.mark.parametrize("seed", range(12))
def test_random_plants_are_proved_and_filtered_as_the_textbook_says(seed):
    freeze, watched = seed % 3 == 1, [0] * (seed % 3 == 2)
    plant = random_plant(seed)
    if watched:
        plant["plant"]["A"] *= 0.8
        plant["detector"] |= {"watch": ["y1"], "threshold": 9}
    made = design(KNOWN | ({"detector.freeze": True, "detector.threshold": 14} if freeze else {}), plant)
    assert verify.check(made.document()).verdict == "proved"
    y, u = with_gaps(made, 120, seed)
    assert_allclose(made.run(y, u).statistic, textbook(made, y, u, watched, freeze), rtol=1e-6, atol=1e-7)


def test_it_matches_filterpy():
    made = design(KNOWN | {"noise.P0": [4, 1], "plant.x0": [1, -2]})
    played, model = simulate(made, 1, 100, input=("1",)), made.model
    peer = KalmanFilter(2, 2, 1)
    peer.F, peer.B, peer.H, peer.Q, peer.R, peer.P, peer.x = (
        getattr(model, key).copy() for key in ("A", "B", "C", "Q", "R", "P0", "x0")
    )
    trace = played.trace.of_run(0)
    for k, y in enumerate(played.y[0]):
        assert_allclose(trace.extras["state_estimate"][k], peer.x, atol=1e-10)
        peer.update(y)
        assert trace.statistic[k] == pytest.approx(peer.mahalanobis**2)
        peer.predict(np.ones(1))


def test_without_a_prior_the_gains_are_constant_from_the_first_sample():
    made = design(KNOWN)
    model, steady, x = made.model, made.parameters, made.model.x0
    y = simulate(made, 1, 30).y[0]
    for reading, statistic in zip(y, made.run(y).statistic, strict=True):
        r = reading - model.C @ x
        assert statistic == pytest.approx(r @ np.linalg.solve(steady.Q, r))
        x = model.A @ x + steady.L @ r


def pitfall(reference, name):
    content = json.loads((reference / f"pitfalls/{name}.json").read_text())
    return content["input"], content["right_answer"]


def test_dlqe_convention(reference):
    given, right = pitfall(reference, "dlqe_convention")
    plant, noise = ({key: given[key] for key in keys} for keys in ("AC", "QR"))
    found = design({"plant": plant, "noise": noise, "fault": {"D": 1}}).parameters
    for ours, theirs in ((found.H, "P_prior"), (found.K, "filter_gain"), (found.L, "predictor_gain")):
        assert_allclose(ours, right[theirs], atol=1e-12)


def test_partial_measurement(reference):
    given, right = pitfall(reference, "partial_measurement")
    plant, noise = {"A": np.eye(2), "C": given["H"]}, {"R": given["R"], "P0": given["P"]}
    trace = design(KNOWN | {"plant": plant, "noise": noise, "fault": {"D": np.eye(2)}}).run(
        [given["z"], [0, 0]]
    )
    assert trace.statistic[0] == pytest.approx(right["chi2"])
    assert trace.threshold[0] == pytest.approx(chi2.isf(0.001, right["degrees_of_freedom"]))
    assert_allclose(trace.extras["state_estimate"][1], right["x"])


@pytest.mark.parametrize(
    "changes",
    [
        {"detector.evaluation": "glr", "detector.threshold": 15, "plant.A": [["0.9*cos(k)", 0.2], [0, 0.8]]},
        {"detector.evaluation": "score", "trigger": {"kind": "send-on-delta", "delta": 1}},
        {"detector.freeze": True, "detector.threshold": 14, "uncertainty.C": 1e-3},
    ],
)
def test_a_run_depends_neither_on_the_blocks_nor_on_its_neighbours(changes):
    made = design(changes)
    y, u = with_gaps(made, 90, 0)
    alone, monitor = made.run(y, u), Monitor(made, 2)
    both = np.stack([simulate(made, 1, 90).y[0], y])
    blocks = [monitor.advance(both[:, k : k + 7], u[k : k + 7]).of_run(1) for k in range(0, 90, 7)]
    assert_allclose(np.concatenate([block.statistic for block in blocks]), alone.statistic, rtol=1e-9)
    for name in ("alarm", "sent", "isolated"):
        assert_array_equal(np.concatenate([getattr(block, name) for block in blocks]), getattr(alone, name))


def test_a_continuous_plant_is_sampled_at_each_value_of_its_signal():
    plant = {"time": "continuous", "dt": 0.1, "A": [["-20/v", 1], [0, -2]], "B": [0, 1], "C": [1, 0]}
    made = design(
        {"plant": plant, "signals.v.nominal": 10, "noise": {"Q": 1e-4, "R": 1e-4}, "fault": {"D": 1}}
    )
    speeds, x, y = np.linspace(2, 40, 50), np.zeros(2), []
    for v in speeds:
        y.append(x[0])
        A, B, *_ = cont2discrete((np.array([[-20 / v, 1], [0, -2]]), np.array([[0], [1]]), np.eye(2), 0), 0.1)
        x = A @ x + B[:, 0]
    assert made.run(y, np.ones(50), {"v": speeds}).statistic.max() < 1e-15
    assert made.run(y, np.ones(50), {"v": np.full(50, 10)}).alarm.any()


def test_units_change_nothing():
    plain, T, U = design(), np.diag([1e-6, 1e5]), np.diag([1e7, 1e-4])
    model, inverse = plain.model, np.linalg.inv(T)
    changes = {"plant.A": T @ model.A @ inverse, "plant.B": T @ model.B, "plant.C": U @ model.C @ inverse}
    changes |= {"noise.Q": T @ model.Q @ T, "noise.R": U @ model.R @ U}
    scaled = design(changes | {"fault.B": T @ model.Bf, "fault.D": U @ model.Df})
    y, u = with_gaps(plain, 80, 1)
    assert_allclose(scaled.run(y * np.diag(U), u).statistic, plain.run(y, u).statistic, rtol=1e-6)
    assert verify.check(scaled.document()).verdict == "proved"


@pytest.mark.parametrize("order", [3, 6, 8])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_companion_form_with_clustered_poles_is_proved(order, transposed):
    A = companion(np.poly(np.linspace(0.9, 0.97, order)))
    plant = {"A": A.T, "C": np.eye(order)[:1]} if transposed else {"A": A, "C": np.eye(order)[-1:]}
    made = design({"plant": plant, "noise": {"Q": 1e-6 * 0.06 ** (2 * order), "R": 0.01}, "fault": {"D": 1}})
    assert verify.check(made.document()).verdict == "proved"


def test_an_output_that_no_disturbance_reaches_gets_a_floor_from_the_fault():
    plant = {"plant.A": np.diag([0.5, 0.8]), "plant.C": np.eye(2), "noise": None, "fault": {"D": [0, 3]}}
    made = design(plant | {"disturbance": {"B": [1, 0], "bound": 1}})
    assert made.parameters.floor[1] == pytest.approx(9e-6)
    verification = verify.check(made.document())
    (warning,) = (claim for claim in verification.claims if claim.name == "noise stated")
    assert verification.verdict == "proved" and warning.verdict == "refuted" and "0.003" in warning.detail


def test_a_long_block_of_a_varying_plant_is_the_same_in_stretches():
    made = design(
        {"plant.A": [["0.9*cos(k)", 0.2], [0, 0.8]], "uncertainty.C": 1e-3, "detector.threshold": 14}
    )
    y, u = with_gaps(made, 20_000, 0)
    monitor = Monitor(made)
    blocks = [monitor.advance(y[None, k : k + 5000], u[k : k + 5000]) for k in range(0, 20_000, 5000)]
    assert_allclose(np.hstack([block.statistic for block in blocks])[0], made.run(y, u).statistic)


def test_a_million_steps_with_gaps_keep_the_statistic_on_its_law():
    """A double integrator with a precise sensor and singular Q, whose covariance is never left to settle."""
    plant = {"A": [[1, 0.1], [0, 1]], "C": [1, 0]}
    made = design({"plant": plant, "noise": {"Q": [0, 1e-6], "R": 1e-10, "P0": 1e4}, "fault": {"D": 1}})
    y = simulate(made, 1, 10**6).y[0]
    y[::5] = np.nan
    trace = made.run(y)
    assert trace.statistic[~trace.suspended].mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"plant.A": [[0.5, 0], [0, 1.2]], "plant.C": [[1, 0], [2, 0]]}, Infeasible, "no output sees .* 1.2"),
        ({"plant.A": np.eye(2), "detector.watch": ["y2"]}, Infeasible, "only watched outputs"),
        ({"detector.watch": ["yy2"]}, InputError, "Did you mean 'y2'"),
        ({"detector.freeze": True, "detector.window": 5}, InputError, "detector.freeze"),
        (
            {"detector.evaluation": "glr", "fault": None, "scenario": [{"gain_fault": [1, 0]}]},
            InputError,
            "GLR",
        ),
        ({"noise": None}, Infeasible, "no noise or disturbance reaches"),
        ({"uncertainty.A": 0.2}, Infeasible, "not mean-square stable"),
        ({"fault.B": np.zeros((2, 3))}, Infeasible, "actuator reaches no output"),
    ],
)
def test_refusals_name_their_cause(changes, error, message):
    with pytest.raises(error, match=message):
        design(changes)
