"""The paper's algorithm, against its equations written out for the battery."""

import json

import numpy as np
import pytest

from synth.contract import Effort
from synth.export import firmware_files
from tests.methods.attack_robust.plants import battery, claims, designed, played, random_tables, simulate

TUNED = {"tau": "auto", "rho": "auto"}
T = np.array([[1.0, 0, -2], [0, 1, -2], [0, 0, 1]])


def published(attack=0.02, **settings):
    return battery(attack, variant="published", **settings)


def first_subsystem_errors(design, runs=20_000):
    """Filter (13) on the battery's first subsystem, where it is a scalar, over an attacked link."""
    random, al, errors = np.random.default_rng(0), 0.02, []
    drive, x = -5.4954, np.full(runs, -5.4954 / 1.6026)
    xh = x.copy()
    for k, K1 in enumerate(design.parameters.K1[:, 0, 0]):
        y = x - 2 * random.normal(0, 0.3606**0.5, runs)
        z = np.where(random.random(runs) < al, 0.1 * np.exp(-0.05 * k), y)
        xh = -0.6026 * xh + drive + K1 * (z - (1 - al) * xh)
        x = -0.6026 * x + drive - random.normal(0, 0.2915**0.5, runs)
        errors.append(np.mean((x - xh) ** 2))
    return np.mean(errors[20:])


@pytest.mark.parametrize(("scalars", "ratio"), [({}, 1.20), (TUNED, 1.01)])
def test_the_first_bound_against_the_actual_error(scalars, ratio):
    design = published(**scalars)
    assert design.parameters.P1[-1, 0, 0] / first_subsystem_errors(design) == pytest.approx(ratio, abs=0.03)


def test_k1_minimises_the_bound_which_the_printed_formula_misses():
    assert published().parameters.K1[-1, 0, 0] == pytest.approx(-0.236, abs=5e-4)


def algorithm_2(parameters, y, al):
    """(29) on given measurements, (runs, steps, 3). Returns x2 before each step and the fault after it."""
    Fg, Hg = np.array([[0.0, -1], [1, 1]]), np.array([[0.0, 0], [1, 0]])
    drive = T[1:] @ np.full(3, 5.4954)
    x2, g, states, faults = np.tile(drive / 1.6026, (len(y), 1)), np.zeros((len(y), 2)), [], []
    for k in range(y.shape[1]):
        states.append(x2)
        nu = y[:, k] @ T[1:].T - (1 - al) * (x2 + g @ Hg.T)
        x2 = -0.6026 * x2 + drive + g @ Fg.T + nu @ parameters.K2[min(k, 99)].T
        g = g + nu @ parameters.K3[min(k, 99)].T
        faults.append(g[:, 0])
    return np.array(states), np.array(faults)


@pytest.mark.parametrize(("scalars", "ratio"), [({}, 2e4), (TUNED, 130)])
def test_the_second_bound_is_far_above_the_actual_error(scalars, ratio):
    design = published(**scalars)
    run = played(design, "sinusoid")
    error = run.states[:, 20] @ T[1:].T - algorithm_2(design.parameters, run.y, 0.02)[0][20]
    assert 0.5 < np.trace(design.parameters.P2[20]) / np.mean(np.sum(error**2, axis=1)) / ratio < 2


def test_the_estimate_is_equation_29_s_within_and_after_the_horizon():
    design = published(delta=None)
    y = played(design, "sinusoid", runs=1, steps=130).y
    estimate = design.run(y[0], np.tile([1, 1, 3], (130, 1))).fault_estimate
    assert estimate == pytest.approx(algorithm_2(design.parameters, y, 0.02)[1], abs=1e-9)


def test_the_bounds_diverge_and_the_report_shows_it():
    design = published()
    assert design.parameters.Pf[50, 1, 1] == pytest.approx(5e8, rel=0.1)
    assert claims(design)["bounds converge"].verdict == "refuted"
    plot = next(each for each in design.method.exhibits(design, Effort(20, 0)) if "diverge" in each.title)
    bound, actual = plot.curves[2], plot.curves[3]
    assert bound.y[-1] > 1e16 and max(actual.y) < 3


def test_tuned_bounds_grow_quadratically_and_freeze_the_estimate():
    parameters = published(**TUNED).parameters
    assert parameters.Pf[50:, 1, 1] == pytest.approx((1 + 0.45 * np.arange(50, 101)) ** 2, rel=0.01)
    assert np.abs(parameters.K3[-1]).max() < 1e-3


def test_the_paper_s_threshold_alarms_on_most_healthy_samples():
    assert played(published(), "healthy").trace.alarm.mean() == pytest.approx(0.72, abs=0.01)


def test_the_trigger_watches_the_second_outputs_alone():
    design = published(0.0, delta=1, published_threshold=100)
    y = np.zeros((5, 3))
    y[1:, 0], y[3:, 1] = 5.0, 1.5
    assert design.run(y).sent.tolist() == [True, False, False, True, False]


def test_each_scalar_can_be_set():
    tau, rho = tuple(np.linspace(0.5, 2, 15).tolist()), tuple(np.linspace(0.1, 0.3, 12).tolist())
    design = published(tau=tau, rho=rho, horizon=12)
    assert design.parameters.tau.tolist() == [list(tau)] * 12
    assert design.parameters.rho.tolist() == [list(rho)] * 12
    assert claims(design)["gains minimise the bounds"].verdict == "proved"


def test_the_schedule_reaches_the_parameter_files():
    design = published()
    text = firmware_files(design)["remote/parameters.json"].decode()
    for gains in (design.parameters.K1, design.parameters.K2, design.parameters.K3):
        assert len(gains) == 100
        assert json.dumps(gains.tolist(), separators=(",", ":")) in "".join(text.split())


def test_a_long_horizon_ends_before_the_numbers_are_rounding_error():
    parameters = published(horizon=2000).parameters
    assert 100 < len(parameters.K3) < 200
    assert parameters.K3[-1] == pytest.approx(parameters.K3[40], abs=1e-5)


@pytest.mark.parametrize("scalars", [{}, TUNED])
@pytest.mark.parametrize("disturbances", [0, 1])
def test_coupled_plants_follow_the_recursions_too(scalars, disturbances):
    tables = random_tables(3, states=3, outputs=3, disturbances=disturbances)
    link = {
        "channel": {"attack_probability": 0.1, "attack_bound": 1},
        "trigger": {"kind": "send-on-delta", "delta": 0.2},
    }
    design = designed(tables | link, variant="published", horizon=15, **scalars)
    assert claims(design)["bounds follow the paper"].verdict == "proved"
    assert np.isfinite(design.run(*simulate(design.model, 30)).fault_estimate).all()
