import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.signal import tf2ss

import synth
import verify
from synth.contract import Effort
from synth.methods.diagnostic_observer import lmis
from synth.numerics.norms import System
from synth.studies.diagnostic_observer import exhibits, to_residual, trade_off
from tests.benchmarks.lmi_speed import plain_gammas, random_case
from tests.support import CASES, bundled_design, cli, edited_case, exact_case

# Wu et al. (2022), section IV.
PRINTED = {
    "L": [[-0.0250, 0.0008], [-0.0031, 0], [-0.0220, 0.0008]],
    "W": [[0.0227, 0.0013], [0.0013, 0.1106]],
    "F": [[-0.1877, -0.9469, 0.7592], [0.0337, 0.1309, -0.0971], [-0.2215, -1.0778, 0.8563]],
    "O": [[4.7831], [0.1065], [4.6766]],
    "Q": [[56], [0]],
    "N": [[-50.5025, -102.2543, 51.7518], [0.3333, -0.3333, 0.6667]],
}
ANGLES = np.linspace(0, np.pi, 50)


def vehicle(changes):
    return synth.design(synth.read_case(CASES / "vehicle.toml").replace(changes))


def gammas(design):
    return np.array([design.parameters.gamma1, design.parameters.gamma2])


def proved(design):
    claims = {claim.name: claim for claim in verify.check(design.document()).claims}
    failures = [claim for claim in claims.values() if claim.verdict != "proved" and claim.required]
    assert not failures
    return all(claims[name].verdict == "proved" for name in ("gamma_d bound", "gamma1 LMI", "gamma2 LMI"))


@pytest.mark.parametrize("dt", [1e-4, 0.1])
def test_a_zero_on_the_unit_circle_gets_a_design(dt):
    """An accelerometer on a spring does not see a constant force, so (16) has no stabilising solution."""
    case = synth.build_case(
        {"time": "continuous", "dt": dt, "A": [[0, 1], [-4, -0.4]], "C": [[-4, -0.4]]},
        disturbance={"B": [[0], [1]], "D": [[1]], "held": True},
        fault={"D": [[1]]},
        detector={"method": "diagnostic-observer"},
    )
    design = synth.design(case)
    assert proved(design)
    # The residual is nearly d itself, less what a high-pass filter takes from it.
    assert 1 < synth.design(case.replace({"detector.start": "known"})).parameters.envelope.level[0] < 3
    # Two readings 0.1 ms apart bound the first state poorly, and rounding errors multiply that bound.
    assert design.parameters.envelope.level[0] < 4


def test_the_papers_parameters():
    parameters = bundled_design("vehicle").parameters
    for symbol, printed in PRINTED.items():
        assert_allclose(getattr(parameters, symbol), printed, atol=3e-4, rtol=0, err_msg=symbol)
    assert parameters.gamma_d == pytest.approx(90.3603, abs=1e-4)


@pytest.mark.parametrize("solver", ["riccati", "clarabel", "scs"])
@pytest.mark.parametrize(
    ("omega", "optimum"), [([[1, 0], [0, 1]], (1.41421, 2.23590)), ([[2, 3], [3, 5]], (2.41436, 5.07260))]
)
def test_the_gammas_are_just_above_the_optimum(solver, omega, optimum):
    design = vehicle({"detector.solver": solver, "trigger.omega": omega})
    assert proved(design)
    assert (gammas(design) >= optimum).all() and (gammas(design) <= 1.002 * np.array(optimum)).all()


@pytest.mark.parametrize("seed", range(3))
def test_every_route_agrees_with_the_lmis_as_printed(seed):
    V = np.random.default_rng(seed).normal(size=(3, 3))
    designs = [
        synth.design(random_case(3, seed, solver=solver, V=V)) for solver in ("auto", "clarabel", "scs")
    ]
    optimum = plain_gammas(designs[0])
    for design in designs:
        assert proved(design)
        assert_allclose(gammas(design) / optimum, 1.001, atol=1e-3)


def test_theorem_one_as_printed_for_any_t_and_v():
    random = np.random.default_rng(0)
    T, V = random.normal(size=(6, 4)), random.normal(size=(3, 3))
    design = synth.design(random_case(4, T=T, V=V))
    model, found, left = design.model, design.parameters, np.linalg.pinv(T)
    A, B, C, D = T @ model.A @ left, T @ model.Bd, model.C @ left, model.Dd
    weight = D @ D.T + 0.01 * found.gamma_d**2 * np.eye(3)
    X = solve_discrete_are(A.T, C.T, B @ B.T, weight, s=B @ D.T)
    innovation = C @ X @ C.T + weight
    L = (A @ X @ C.T + B @ D.T) @ np.linalg.inv(innovation)
    values, vectors = np.linalg.eigh(V @ innovation @ V.T)
    assert_allclose(found.L, L, atol=1e-9)
    assert_allclose(found.W, vectors / np.sqrt(values) @ vectors.T, atol=1e-9)
    assert_allclose(found.F, A - L @ C, atol=1e-9)
    assert proved(design)


def test_the_post_filter_makes_a_given_gain_co_inner():
    design = vehicle({"detector.L": [[-0.01, 0.1], [-0.002, 0], [0, 0.2]], "detector.V": [[1, 2], [0, 1]]})
    model, p = design.model, design.parameters
    assert p.L[0, 1] == 0.1 and proved(design)
    B, D = np.pad(model.Bd, ((0, 0), (0, 2))), np.hstack([model.Dd, 0.1 * p.gamma_d * np.eye(2)])
    unfiltered = System(p.F, p.T @ B - p.L @ D, p.N, p.V @ D).response(ANGLES)
    L0 = p.post_filter.L0
    filtered = System(p.F - L0 @ p.N, L0, -p.W @ p.N, p.W).response(ANGLES) @ unfiltered
    assert_allclose(np.linalg.svd(filtered, compute_uv=False), 1, rtol=1e-9)
    assert_allclose(to_residual(p.observer, B, D).response(ANGLES), filtered, atol=1e-9)


def test_no_other_gain_has_a_smaller_index():
    design, random = bundled_design("vehicle"), np.random.default_rng(0)
    model, p = design.model, design.parameters
    z = np.exp(1j * np.linspace(0, np.pi, 2000))[:, None, None]

    def peak(A, B, C, D):
        return np.linalg.norm(D + C @ np.linalg.solve(z * np.eye(2) - A, B), 2, axis=(1, 2)).max()

    def index(K, W):
        peaks = []
        for B, D in ((model.Bd, model.Dd), (model.Bf, model.Df)):
            entry = np.hstack([D, 0.1 * peak(model.A, B, model.C, D) * np.eye(2)])
            peaks.append(
                peak(model.A - K @ model.C, np.pad(B, ((0, 0), (0, 2))) - K @ entry, W @ model.C, W @ entry)
            )
        return peaks[0] / peaks[1]

    K = np.linalg.pinv(p.T) @ p.L
    assert trade_off(design) == pytest.approx(index(K, p.W), rel=1e-4)
    for _ in range(5):
        assert index(*(M * random.uniform(0.7, 1.3, (2, 2)) for M in (K, p.W))) > trade_off(design)


def test_periodic_transmission_with_a_singular_riccati_weight():
    design = vehicle({"trigger": {"kind": "periodic"}})
    model, p = design.model, design.parameters
    assert proved(design) and np.linalg.matrix_rank(model.Dd) == 1
    assert p.gamma1 == pytest.approx(1.001, abs=1e-3) and p.gamma2 < 1e-3
    # The floor under the weight leaves the residual all but white.
    assert np.linalg.svd(to_residual(p.observer, model.Bd, model.Dd).response(ANGLES))[1].min() > 0.9


def test_send_on_delta_bounds_the_energy_since_the_start():
    design = vehicle({"trigger": {"kind": "send-on-delta", "delta": 5}, "detector.threshold": "lmi"})
    assert proved(design)
    model, p, random = design.model, design.parameters, np.random.default_rng(0)
    d, u = model.bound * random.choice([-1, 1], (300, 3)), np.sin(np.arange(300) / 5)[:, None]
    x, y = np.zeros(2), np.zeros((300, 2))
    for k in range(300):
        y[k], x = (
            model.C @ x + model.D @ u[k] + model.Dd @ d[k],
            model.A @ x + model.B @ u[k] + model.Bd @ d[k],
        )
    rms = np.sqrt(np.cumsum((design.run(y, u).residual ** 2).sum(axis=1)) / np.arange(1, 301))
    level = p.gamma1 * p.disturbance_energy / np.sqrt(20) + p.trigger_level
    assert level / 4 < rms.max() <= level


def test_the_default_energy_is_the_most_that_the_bounds_allow():
    p = bundled_design("vehicle").parameters
    assert p.gamma1 * p.disturbance_energy / np.sqrt(20) == pytest.approx(0.381, abs=5e-4)
    stated = vehicle({"detector.disturbance_energy": 0.569, "detector.variant": "published"})
    assert proved(stated)
    assert_allclose(stated.run(np.zeros((3, 2))).threshold, 0.18, atol=5e-4)


def test_noise_alone_gives_the_kalman_predictor():
    """For x+ = x / 2 + w and y = x + v with unit variances, P solves 4 P^2 - P - 4 = 0."""
    tables = {"noise": {"Q": 1, "R": 1}, "fault": {"D": 1}, "detector": {"method": "diagnostic-observer"}}
    design = synth.design(synth.build_case({"A": 0.5, "C": 1}, **tables))
    P, p = (1 + 65**0.5) / 8, design.parameters
    assert (p.L.item(), p.W.item()) == pytest.approx((P / 2 / (P + 1), (P + 1) ** -0.5))
    assert proved(design) and p.gamma2 == 0


@pytest.mark.parametrize(
    "trigger", [{}, {"kind": "relative", "delta": 0.01}, {"kind": "send-on-delta", "delta": 1}]
)
@pytest.mark.parametrize(
    "changes",
    [
        {"disturbance": None},
        {"disturbance": None, "noise": {"Q": [0, 1e-4]}},
        {"disturbance": {"D": [[1], [0]]}},
        {"noise": {"R": [1e-2, 1e-4]}, "plant.B": None, "plant.D": None, "plant.inputs": None},
        {
            "plant.A": [[1.1, 0.1], [0, 0.9]],
            "controller": {"kind": "lqg"},
            "noise": {"R": 1},
            "detector.T": None,
        },
    ],
    ids=["nothing unknown", "process noise", "one sensor disturbed", "no inputs", "closed loop"],
)
def test_sparse_cases_are_designed_proved_and_shown(trigger, changes):
    design = vehicle({"trigger": trigger, "scenario": None, "plant.u0": None, **changes})
    assert proved(design)
    for curve in exhibits(design, Effort(0, 0))[1].curves:
        assert np.isfinite(curve.y).all() and curve.x.min() > 1e-5


def rescaled(case, states, outputs):
    """The same plant with the state `states * x` and the outputs `outputs * y`."""
    tables, column = case.tables, states[:, None]
    changes = {"plant.A": tables.plant.A * column / states, "plant.C": outputs * tables.plant.C / states}
    for name in ("plant", "disturbance", "fault"):
        table = getattr(tables, name)
        changes |= {f"{name}.B": table.B * column, f"{name}.D": table.D * outputs}
    return case.replace(changes)


@pytest.mark.parametrize("seed", range(12))
def test_units_do_not_change_the_gammas(seed):
    random = np.random.default_rng(seed)
    case = [
        lambda: synth.read_case(CASES / "vehicle.toml"),
        lambda: exact_case("vehicle_physical"),
        lambda: random_case(6, seed).replace(
            {"plant.time": "continuous", "plant.A": np.triu(random.normal(size=(6, 6)), 1) - np.eye(6)}
        ),
        lambda: random_case(5, seed).replace({"trigger": None, "disturbance.D": None}),
    ][seed % 4]()
    size = len(case.tables.plant.A) + 1
    *states, outputs = 10 ** (random.uniform(-12, 12, size) if seed > 3 else np.resize([12.0, -12.0], size))
    design = synth.design(rescaled(case, np.array(states), outputs))
    assert proved(design)
    assert_allclose(gammas(design), gammas(synth.design(case)), rtol=1e-3)


@pytest.mark.parametrize(
    "name", ["l1011_aircraft", "distillation8", "ammonia_reactor", "j100_jet_engine", "building", "cdplayer"]
)
def test_benchmark_plants(reference, name):
    expected = json.loads((reference / "plants" / "expected.json").read_text())[name]
    design = synth.design(reference / "plants" / f"{name}.toml")
    assert proved(design)
    assert design.parameters.gamma_d == pytest.approx(expected["gamma_d"], rel=2e-4)
    assert_allclose(gammas(design) / [expected["gamma1"], expected["gamma2"]], 1.001, atol=1e-3)


@pytest.mark.parametrize("poles", [[0.999, 0.998, 0.997, 0.996], [0.9] * 6])
def test_a_companion_form_with_clustered_poles(poles):
    """Its peak is at z = 1, and its Lyapunov matrices are too ill conditioned to be written in floats."""
    A, B, C, _ = tf2ss([1], np.poly(poles))
    tables = {"trigger": {"kind": "relative", "delta": 0.01}, "detector": {"method": "diagnostic-observer"}}
    design = synth.design(synth.build_case({"A": A, "C": C}, disturbance={"B": B}, fault={"B": B}, **tables))
    assert proved(design) and "J" in design.certificates["plant"]
    assert design.parameters.gamma_d == pytest.approx(1 / math.fsum([1, *-A[0]]), rel=1e-9)


def test_a_dense_t_over_states_of_very_different_size(reference):
    case = synth.read_case(reference / "plants" / "j100_jet_engine.toml")
    design = synth.design(case.replace({"detector.T": np.random.default_rng(0).normal(size=(32, 30))}))
    assert proved(design)
    assert_allclose(gammas(design) / [1.22824, 79.059], 1.001, atol=1e-3)


def test_without_a_certificate_only_the_envelope_is_designed(monkeypatch):
    monkeypatch.setattr(lmis, "certify_by_riccati", lambda problem, margin: None)
    assert proved(vehicle({}))
    design = vehicle({"detector.solver": "riccati"})
    assert design.parameters.gamma1 is None and not proved(design)
    with pytest.raises(synth.Infeasible, match="no certificate was found for gamma1"):
        vehicle({"detector.solver": "riccati", "detector.threshold": "lmi"})


def test_a_solver_is_not_given_more_than_it_can_finish():
    with pytest.raises(synth.Infeasible, match="102 states, over this solver's limit"):
        synth.design(random_case(51, solver="clarabel"))


A, C = "A = [[0.6333, -0.0672], [2.0570, 0.6082]]", "C = [[-152.7568, 1.2493], [0, 1]]"
T, V = "T = [[1, 1], [1, 0], [0, 1]]", "V = [[1, 0], [0, 1]]"
PLANT = f"{A}\nB = [[-0.0653], [3.4462]]\n{C}"
FAULT = 'names = ["steering_offset"]\nB = [[-0.0653], [3.4462]]\nD = [[56], [0]]'


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        (T, "T = [[1, 2], [2, 4], [0.1, 0.2]]", 2, "detector.T: the rank is 1 but must be 2"),
        (T, "T = [[1, 2]]", 2, "detector.T: the rank is 1"),
        (T, "T = [[1, 2, 3]]", 2, "detector.T: the shape is 1x3"),
        (V, "V = [[1, 1], [1, 1]]", 2, "detector.V: the matrix is singular"),
        (V, "V = 0", 2, "detector.V: the matrix is singular"),
        (V, "L = [[1, 1]]", 2, "detector.L: the shape is 1x2 but must be 3x2"),
        (V, "L = [[1, 1], [1, 1], [1, 1]]", 1, "detector.L: the observer has the unstable mode"),
        (
            PLANT,
            "A = '[1.5 0; 0 0.5]'\nB = [1, 1]\nC = '[0 1; 0 2]'",
            1,
            "no output sees the unstable mode z = 1.5",
        ),
        (
            "[trigger]",
            "[controller]\nkind = 'state-feedback'\nK = [0, -1]\n[trigger]",
            1,
            "the closed loop has",
        ),
        (FAULT, 'names = ["ghost"]\nB = [[0], [0]]', 1, "the fault 'ghost' reaches no output"),
    ],
)
def test_refusals(tmp_path, old, new, status, message):
    result = cli("design", edited_case(tmp_path, "vehicle", old, new), "-o", tmp_path / "out")
    assert result.exit_code == status and message in " ".join(result.output.split())
    assert not (tmp_path / "out").exists()
