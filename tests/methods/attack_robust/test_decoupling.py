"""Properties of the transforms and filters on random plants."""

import numpy as np
import pytest
from scipy.linalg import companion
from scipy.stats import chi2

from synth.case.schema import Scenario
from synth.simulation.runs import play
from tests.methods.attack_robust.plants import battery, claims, designed, random_tables, simulate

SHAPES = [
    {},
    {"direct": 1},
    {"direct": 2},
    {"states": 7, "outputs": 3, "disturbances": 1, "radius": 1.02},
    {"states": 2, "outputs": 5, "disturbances": 3, "direct": 1},
    {"states": 1, "outputs": 2, "disturbances": 1},
]


def in_other_units(tables, seed):
    """The same plant with each state, output and disturbance rescaled, and the outputs' factors."""
    random, plant = np.random.default_rng(seed), tables["plant"]
    x, y, d = (
        10 ** random.uniform(-6, 6, size)
        for size in (*plant["C"].shape[::-1], tables["disturbance"]["B"].shape[1])
    )
    entries = {
        key: {"B": x[:, None] * tables[key]["B"] * unit, "D": y[:, None] * tables[key]["D"] * unit}
        for key, unit in (("plant", 1), ("disturbance", d), ("fault", 1))
    }
    entries["plant"] |= {
        "A": x[:, None] * plant["A"] / x,
        "C": y[:, None] * plant["C"] / x,
        "x0": x * plant["x0"],
    }
    entries["disturbance"]["bound"] = 1 / d
    return entries | {"noise": {"Q": 0.01 * x**2, "R": 0.01 * y**2}}, y


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_residual_does_not_depend_on_the_disturbance_however_large(shape, seed):
    design = designed(random_tables(seed, **shape))
    d = np.random.default_rng(seed).standard_normal((80, len(design.model.bound)))
    calm = design.run(*simulate(design.model, 80))
    for size in (1, 1e4, 1e8):
        y, u = simulate(design.model, 80, d=size * d)
        shaken = design.run(y, u)
        assert np.abs(y).max() > size / 10
        assert np.abs(shaken.residual - calm.residual).max() < 1e-11 * np.abs(y).max()
        assert np.abs(shaken.fault_estimate - calm.fault_estimate).max() < 1e-11 * np.abs(y).max()
    assert claims(design)["disturbance decoupled"].verdict == "proved"


@pytest.mark.parametrize("seed", range(3))
def test_the_transforms_have_the_paper_s_form(seed):
    design = designed(random_tables(seed, states=5))
    T, S, model = design.parameters.T, design.parameters.S, design.model
    C = S @ model.C @ np.linalg.inv(T)
    np.testing.assert_allclose(T @ model.Bd, np.eye(5)[:, 3:], atol=1e-12)
    assert C[:, 3:] == pytest.approx(np.eye(4)[:, 2:], abs=1e-12)
    assert C[2:, :3] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_units_change_nothing(shape, seed):
    tables = random_tables(seed, **shape)
    other, factors = in_other_units(tables, seed)
    plain, odd = designed(tables), designed(other)
    y, u = simulate(plain.model, 60, d=np.sin(np.arange(60))[:, None], f=1.0)
    expected, found = plain.run(y, u), odd.run(y * factors, u)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-3)
    assert found.fault_estimate == pytest.approx(expected.fault_estimate, abs=1e-3)
    claims(odd)


@pytest.mark.parametrize(
    "tables",
    [
        random_tables(0, direct=1),
        random_tables(1, disturbances=0),
        random_tables(2, radius=1.2) | {"controller": {"kind": "lqg"}},
    ],
    ids=["output disturbance", "no disturbance", "controller"],
)
def test_the_residual_is_white_and_the_statistic_chi_square(tables):
    design = designed(tables, false_alarm_rate=0.01)
    trace = play(design, Scenario(steps=300), runs=400, seed=0).trace
    residual, degrees = trace.residual[:, 50:], design.parameters.p1
    assert degrees == 4 - len(design.model.bound)
    assert np.cov(residual.reshape(-1, degrees).T) == pytest.approx(np.eye(degrees), abs=0.02)
    assert np.mean(residual[:, 1:] * residual[:, :-1], axis=(0, 1)) == pytest.approx(0, abs=0.02)
    assert design.parameters.threshold == pytest.approx(chi2.isf(0.01, degrees))
    assert trace.alarm[:, 50:].mean() == pytest.approx(0.01, rel=0.12)
    claims(design)


def test_repeated_disturbance_directions_cost_one_output():
    tables = random_tables(0, outputs=2, disturbances=1)
    tables["disturbance"] = {"B": tables["disturbance"]["B"] * [0.3, 0, -7e5]}
    design = designed(tables)
    assert (design.parameters.n1, design.parameters.p1) == (3, 1)
    claims(design)


def test_the_user_s_transforms_are_kept():
    T = ((1, 0, -2), (0, 1, -2), (0, 0, 1))
    design = battery(T=T, S=T)
    assert np.array_equal(design.parameters.T, T) and np.array_equal(design.parameters.S, T)
    assert design.parameters.threshold == pytest.approx(chi2.isf(0.001, 1))
    claims(design)


def test_computed_transforms_are_accepted_back():
    tables = random_tables(4, direct=1)
    first = designed(tables)
    second = designed(tables, T=first.parameters.T, S=first.parameters.S)
    assert pytest.approx(first.parameters.node.L) == second.parameters.node.L


def test_without_noise_a_floor_sets_the_threshold():
    tables = random_tables(5)
    del tables["noise"]
    design = designed(tables)
    d, f = np.random.default_rng(0).uniform(-1e3, 1e3, (100, 2)), 0.1 * (np.arange(100) >= 50)[:, None]
    alarm = design.run(*simulate(design.model, 100, d=d, f=f)).alarm
    assert not alarm[:50].any() and alarm[50:].all()
    assert claims(design)["noise stated"].verdict == "refuted"
    assert claims(designed(tables, noise_floor=0.01))["noise stated"].verdict == "proved"


def test_an_integrator_without_process_noise_still_gets_a_stable_filter():
    tables = {"plant": {"A": [[1, 0.1], [0, 1]], "C": [[1, 0]]}, "noise": {"R": 1e-4}, "fault": {"B": [0, 1]}}
    design = designed(tables)
    trace = design.run(*simulate(design.model, 600, f=0.01, noisy=False))
    assert trace.alarm[-1] and trace.fault_estimate[-1] == pytest.approx([0.01], rel=1e-6)
    claims(design)


def test_for_any_noise_the_threshold_is_markov_s():
    design = battery(distribution="any")
    assert design.parameters.threshold == pytest.approx(2 / 0.001)
    claims(design)


@pytest.mark.parametrize("estimator", ["decoupled", "noise"])
@pytest.mark.parametrize("seed", range(4))
def test_the_compensated_bound_holds(seed, estimator):
    tables = random_tables(seed, faults=2, disturbances=1, direct=seed % 2, radius=0.7)
    tables["plant"] |= {"x0_bound": 0.5, "y0": 4}
    scenario = {
        "steps": 60,
        "input": ["sign(sin(k))", "2"],
        "fault": ["0.2 * mod(k, 2)", "min(0.2 * k, 1)"],
        "disturbance": "extreme",
    }
    tables |= {
        "scenario": [scenario],
        "channel": {"attack_probability": 0.15, "attack_bound": 2, "attack_signal": ["1"] * 4},
        "trigger": {"kind": "send-on-delta", "delta": 0.5} | ({"max_interval": 3} if seed > 1 else {}),
    }
    design = designed(tables, estimator=estimator, defence="compensated", fault_step=0.2, fault_bound=1)
    run = play(design, design.case.tables.scenario[0], runs=300, seed=0)
    worst = np.sqrt(np.mean((run.trace.fault_estimate - run.script.fault) ** 2, axis=0)).max(axis=0)
    assert (worst < design.parameters.compensation.rmse).all()
    assert claims(design)["error bound"].verdict == "proved"


def test_compensation_removes_the_attack_s_bias_beside_an_offset():
    tables = random_tables(0, radius=0.5) | {"channel": {"attack_probability": 0.2}}
    tables["plant"]["y0"] = 10
    means = {}
    for defence in ("compensated", "none"):
        run = play(designed(tables, defence=defence), Scenario(steps=1500, fault=("1",)), runs=300, seed=0)
        means[defence] = run.trace.fault_estimate[:, 1000:].mean()
    assert means["compensated"] == pytest.approx(1, abs=0.03)
    assert abs(means["none"] - 1) > 0.2


def test_the_error_bound_is_proved_beside_controller_states_that_no_noise_reaches():
    A = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]]
    plant = {"time": "continuous", "dt": 0.01, "A": A, "B": [0, 1.8, 0, 4.5], "C": np.eye(4)[::2]}
    tables = {"plant": plant, "noise": {"R": 1e-6}, "disturbance": {"B": plant["B"], "bound": 0.1}}
    design = designed(tables | {"fault": {"D": [0, 1]}, "controller": {"kind": "lqg"}}, defence="compensated")
    assert claims(design)["error bound"].verdict == "proved"


@pytest.mark.parametrize("order", [4, 6, 8])
@pytest.mark.parametrize("estimator", ["decoupled", "noise"])
def test_a_companion_form_with_clustered_poles_is_proved_and_keeps_its_rate(order, estimator):
    denominator = np.poly(np.linspace(0.9, 0.97, order))
    plant = {"A": companion(denominator), "C": np.eye(order)[[0, -1]] * denominator.sum()}
    noise = {"Q": np.diag(np.eye(order)[0]) / 100, "R": 1e-4}
    design = designed({"plant": plant, "noise": noise, "fault": {"D": [1, 0]}}, estimator=estimator)
    assert claims(design)["estimator stable"].verdict == "proved"
    assert design.run(*simulate(design.model, 3000)).statistic[10:].mean() == pytest.approx(2, rel=0.06)
