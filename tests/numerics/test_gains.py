import numpy as np
import pytest

from synth.numerics.gains import GainCertificate, GainProblem, Sweep, certify_by_riccati
from synth.numerics.gains_sdp import certify_by_solver
from synth.numerics.norms import System, peak_gain
from verify.exact import exact, identity
from verify.gains import dissipates

ROUTES = {
    "riccati": certify_by_riccati,
    "clarabel": lambda problem: certify_by_solver(problem, "clarabel"),
    "scs": lambda problem: certify_by_solver(problem, "scs"),
}


def arrays(*values):
    return [np.array(value, dtype=float, ndmin=2) for value in values]


@pytest.mark.parametrize(
    ("A", "B", "C", "D", "norm"),
    [
        pytest.param(0, 1, 1, 1, 2, id="pole at zero"),
        pytest.param(0.999995, 5e-6, 1, 0, 1, id="slow pole"),
        pytest.param(-0.999995, 5e-6, 1, 0, 1, id="slow pole at -1"),
        pytest.param(0.5, [1, 1], 1, [0, 0], 8**0.5, id="wide"),
        pytest.param(0.5, 1, [[1], [1]], [[0], [0]], 8**0.5, id="tall"),
        pytest.param(0.5, [1, 0], 1, [0, 1], 5**0.5, id="wide with D"),
        pytest.param(0.5, 1, 1.5, 2, 5, id="lead"),
        pytest.param(0.5, 1, 0.75, -0.5, 1, id="all-pass"),
        pytest.param(0.5, 0, 1, 0, 0, id="zero"),
        pytest.param(0.5, [], 1, [], 0, id="no inputs"),
    ],
)
def test_norms_in_closed_form(A, B, C, D, norm):
    """python-control raises an error or is wrong on most of these."""
    assert peak_gain(System(*arrays(A, B, C, D)))[0] == pytest.approx(norm, rel=1e-9)


@pytest.mark.parametrize("r", [0.9, 1 - 1e-7])
def test_a_resonance_in_closed_form(r):
    system = arrays([[2 * r * np.cos(1), -r * r], [1, 0]], [[1], [0]], [0, 1], 0)
    assert peak_gain(System(*system))[0] == pytest.approx(1 / ((1 - r * r) * np.sin(1)), rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_norms_in_any_units_against_a_dense_grid(seed, monkeypatch):
    random = np.random.default_rng(seed)
    p, m = random.integers(1, 4, 2)
    A, B, C, D = (random.normal(size=shape) for shape in ((6, 6), (6, m), (p, 6), (p, m)))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    z = np.exp(1j * np.linspace(0, np.pi, 4000))[:, None, None]
    on_grid = np.linalg.norm(D + C @ np.linalg.solve(z * np.eye(6) - A, B), 2, axis=(1, 2)).max()
    # Starting from a poor grid leaves the work to the level sets.
    monkeypatch.setattr(System, "telling_angles", lambda _: np.array([1.0]))
    scaled = System(A, B * 1e9, C, D * 1e9).in_units(10 ** random.uniform(-12, 12, 6))
    assert 1 - 1e-9 <= peak_gain(scaled)[0] / 1e9 / on_grid <= 1 + 1e-4


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("r", "c"), [(0.99, 0.001), (0.9, 0.001), (0.999, 1)])
def test_lmis_that_unscaled_solvers_get_wrong(route, r, c):
    """Unscaled, SCS answers 400 times too low on the first, and both solvers call the last infeasible."""
    A, B, C, D = arrays([[r, 0.1], [0, r]], [[0], [1]], [c, 0], 0)
    found = ROUTES[route](GainProblem(System(A, B, C, D)))
    assert 1 <= found.gamma / (0.1 * c / (1 - r) ** 2) <= 1.001
    step, outputs = exact(np.hstack([A, B])), exact(np.hstack([C, D]))
    assert dissipates(step, exact(found.P), outputs, identity(1), exact(found.gamma) * found.gamma)


@pytest.mark.parametrize("route", ROUTES)
def test_the_worst_error_adds_in_phase(route):
    """r = G w + 3 e and y = 0.1 G w, where G peaks at 2: the gain is 2 + 3 * 0.2."""
    system = System(*arrays(0.5, [1, 0], [[1], [0.1]], [[0, 3], [0, 0]]))
    assert 1 <= ROUTES[route](GainProblem(system, uncertain=1)).gamma / 2.6 <= 1.001


def test_a_peak_that_the_sweep_missed_is_added(monkeypatch):
    monkeypatch.setattr(System, "telling_angles", lambda _: np.array([0.0, np.pi]))
    monkeypatch.setattr(Sweep, "_zoom", lambda *_: None)
    system = System(*arrays([[1.8 * np.cos(1), -0.81], [1, 0]], [[1], [0]], [0, 1], 0))
    assert 1 <= certify_by_riccati(GainProblem(system)).gamma * 0.19 * np.sin(1) <= 1.001


def test_a_gamma_below_the_norm_is_not_accepted():
    problem, P = GainProblem(System(*arrays(0.5, 1, 1, 0))), np.array([[2.001]])
    assert problem.accepts(GainCertificate(2.01, 1, P)) and not problem.accepts(GainCertificate(1.99, 1, P))
