"""What the IMM and the Tobit filter share: the interval update, the silent box and the filter's model."""

import json

import numpy as np
import pytest

import synth
from synth import build_case
from synth.case.schema import Trigger
from synth.methods.gaussian import scratch
from synth.methods.intervals import observe, silence, silent_box
from synth.network.triggers import HoldTrigger

NEVER_FAULTY = {"method": "imm", "fault_transition": np.eye(2), "dropout_probability": 0}
as_kalman_filters = pytest.mark.parametrize(
    "detector", [{"method": "tobit"}, NEVER_FAULTY], ids=["tobit", "imm"]
)


def estimates(detector, y, u=None, **tables):
    case = build_case(**tables, detector=detector | {"start": "known"})
    return synth.design(case).run(y, u).extras["state_estimate"]


@pytest.mark.parametrize(("low", "high"), [(-0.5, 2.0), (3.0, np.inf), (-np.inf, 0.0)])
def test_the_update_has_the_moments_of_rejection_sampling(low, high):
    random = np.random.default_rng(0)
    x, P, c = np.array([1.0, -1.0]), np.array([[2.0, 0.6], [0.6, 1.0]]), np.array([1.0, 0.5])
    states = random.multivariate_normal(x, P, 500_000)
    readings = states @ c + random.normal(0, 0.7, len(states))
    kept = states[(low < readings) & (readings < high)]
    log_likelihood, _, _ = observe(x, P, c, 0.49, low, high, scratch(2, 1))
    assert np.exp(log_likelihood) == pytest.approx(len(kept) / len(states), rel=0.015)
    assert x == pytest.approx(kept.mean(axis=0), abs=0.015)
    assert np.cov(kept.T) == pytest.approx(P, abs=0.02)


@pytest.mark.parametrize(("kind", "delta"), [("relative", 0.2), ("send-on-delta", 1.5)])
def test_the_box_just_holds_what_the_trigger_keeps_back(kind, delta):
    trigger, last = Trigger(kind=kind, delta=delta, omega=[[2, 1], [1, 3]]), np.array([2.0, -1.0])
    y = np.random.default_rng(1).uniform(-4, 5, (200_000, 2, 2))
    y[:, 0] = last
    silent = y[~HoldTrigger(trigger, 2, len(y)).decide(y)[:, 1], 1]
    low, high = np.zeros((2, 2))
    silent_box(silence(trigger, np.ones(2)), last, low, high)
    assert (low <= silent).all() and (silent <= high).all()
    assert np.r_[low, high] == pytest.approx(np.r_[silent.min(axis=0), silent.max(axis=0)], abs=0.03)


@as_kalman_filters
def test_partial_measurement_pitfall(detector, reference):
    pitfall = json.loads((reference / "pitfalls/partial_measurement.json").read_text())
    given = pitfall["input"]
    plant, noise = {"A": 0.5 * np.eye(2), "C": given["H"]}, {"R": given["R"], "P0": given["P"]}
    found = estimates(
        detector, np.array([given["z"]], dtype=float), plant=plant, noise=noise, fault={"B": [1, 0]}
    )
    assert found[0] == pytest.approx(pitfall["right_answer"]["x"])


@as_kalman_filters
def test_dlqe_convention_pitfall(detector, reference):
    """The estimate after a reading moves by the filter's gain, not by the predictor's."""
    pitfall = json.loads((reference / "pitfalls/dlqe_convention.json").read_text())
    given, y = pitfall["input"], np.r_[np.zeros(100), 1.0]
    plant, noise = {key: given[key] for key in "AC"}, {key: given[key] for key in "QR"}
    found = estimates(detector, y, plant=plant, noise=noise, fault={"B": [1, 0]})
    assert found[-1] == pytest.approx(np.ravel(pitfall["right_answer"]["filter_gain"]), abs=1e-12)


@as_kalman_filters
def test_correlated_noise_gives_the_exact_conditional_mean(detector):
    """Against conditioning one joint Gaussian, with a controller's S, a full R, D and missing readings."""
    random, steps = np.random.default_rng(2), 8
    tables = {
        "plant": {
            "A": [[0.9, 0.2], [0, 0.7]],
            "B": [0.3, 1],
            "C": [[1, 0], [1, 1]],
            "D": [0.2, 0],
            "x0": [1, 2],
        },
        "noise": {"Q": [0.1, 0], "R": [[0.5, 0.2], [0.2, 0.3]], "P0": 2},
        "controller": {"kind": "output-feedback", "K": [[0.3, 0.2]]},
        "fault": {"B": [1, 0]},
    }
    model = build_case(**tables).model
    y, u = random.standard_normal((steps, 2)), random.standard_normal((steps, 1))
    y[2, 0] = y[5, 0] = y[5, 1] = np.nan
    # Each signal is a row of coefficients on [1, x(0) - x0, w(0), v(0), w(1), ...].
    sources = np.eye(3 + 4 * steps)
    covariance = np.zeros_like(sources)
    covariance[1:3, 1:3] = model.P0
    covariance[3:, 3:] = np.kron(np.eye(steps), np.block([[model.Q, model.S], [model.S.T, model.R]]))
    following, outputs = np.outer(model.x0, sources[0]) + sources[1:3], []
    for k in range(steps):
        x, (w, v) = following, np.split(sources[3 + 4 * k : 7 + 4 * k], 2)
        outputs.append(model.C @ x + np.outer(model.D @ u[k], sources[0]) + v)
        following = model.A @ x + np.outer(model.B @ u[k], sources[0]) + w
    seen = np.vstack(outputs)[~np.isnan(y.ravel())]
    surprise = np.linalg.solve(seen @ covariance @ seen.T, y[~np.isnan(y)] - seen[:, 0])
    assert model.S.any()
    assert estimates(detector, y, u, **tables)[-1] == pytest.approx(
        x[:, 0] + x @ covariance @ seen.T @ surprise
    )
