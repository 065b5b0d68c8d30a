"""The bounds on rounding, against closed forms and against the compiled C."""

import json

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.signal import dimpulse

from synth.errors import Infeasible
from synth.export import Options, export, filters
from synth.export.arithmetic import FIXED_POINT, FLOAT32
from synth.export.builds import as_readings
from synth.export.filters import rounded_filter
from synth.files import write_files
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.export.support import SANITIZERS, compile_with, run

# After `float32_coefficients` in the reference data.
POLES = np.array([0.999, 0.998, 0.997, 0.996])


def filter_of(arithmetic, A, B, C, peak=1.0):
    w = arithmetic.reading(np.full(B.shape[1], peak), np.zeros(B.shape[1]))
    return rounded_filter(arithmetic, "filter", (A, B, C, np.zeros((len(C), B.shape[1]))), w), w


def test_a_companion_form_that_float32_makes_unstable_is_refused(reference):
    pitfall = json.loads((reference / "pitfalls/float32_coefficients.json").read_text())
    companion = np.eye(4, k=-1)
    companion[0] = -np.array(pitfall["input"]["denominator"][1:])
    assert np.abs(np.linalg.eigvals(companion)).max() < 1
    with pytest.raises(Infeasible, match=r"float32 the filter is unstable, with a mode of magnitude 1\.0107"):
        filter_of(FLOAT32, companion, np.eye(4, 1), np.eye(1, 4))


def test_the_same_poles_in_modal_form_are_accepted():
    rounded, _ = filter_of(FLOAT32, np.diag(POLES), (1 - POLES)[:, None], np.ones((1, 4)))
    assert rounded.output.peak == pytest.approx(4, rel=0.01)
    assert 0 < rounded.output.error < 2e-3


def test_a_pole_that_fixed_point_rounds_onto_the_circle_is_refused():
    with pytest.raises(Infeasible, match="fixed point the filter is unstable"):
        filter_of(FIXED_POINT, np.array([[1 - 1e-6]]), np.array([[1e-6]]), np.eye(1))


@pytest.mark.parametrize("work", [filters._WORK, 0])
def test_the_peak_bounds_the_sum_of_the_impulse_response(work, monkeypatch):
    """With no work allowed, most of the sum is bounded and not added up."""
    monkeypatch.setattr(filters, "_WORK", work)
    random = np.random.default_rng(0)
    for n, radius in ((1, 0.5), (3, 0.9), (6, 0.99), (40, 0.98)):
        A, B, C = (random.standard_normal(shape) for shape in ((n, n), (n, 1), (2, n)))
        A *= radius / np.abs(np.linalg.eigvals(A)).max()
        total = np.abs(dimpulse((A, B, C, np.zeros((2, 1)), 1), n=3000)[1][0]).sum(axis=0)
        peak = filter_of(FLOAT32, A, B, C)[0].output.peak
        assert (total <= peak).all()
        assert not work or (peak <= 1.1 * total).all()


def test_filters_side_by_side_are_each_bounded_by_their_own_impulse_response():
    random = np.random.default_rng(1)
    parts = [[0.3 * random.uniform(-1, 1, shape) for shape in ((n, n), (n, 1), (1, n))] for n in (1, 2, 3)]
    (As, Bs, Cs), order = zip(*parts, strict=True), random.permutation(6)
    A, B, C = block_diag(*As)[np.ix_(order, order)], np.vstack(Bs)[order], block_diag(*Cs)[:, order]
    totals = np.abs(dimpulse((A, B, C, np.zeros((3, 1)), 1), n=1000)[1][0]).sum(axis=0)
    peak = filter_of(FLOAT32, A, B, C)[0].output.peak
    assert (totals <= peak).all() and (peak <= 1.1 * totals).all()


def random_design(random, trigger):
    n, p = random.integers(1, 5), random.integers(1, 4)
    A = random.standard_normal((n, n))
    A *= 0.85 / np.abs(np.linalg.eigvals(A)).max()
    units, root = 10.0 ** random.integers(-4, 5, p), random.standard_normal((p, p)) + 3 * np.eye(p)
    plant = {
        "A": A.tolist(),
        "B": random.standard_normal((n, 1)).tolist(),
        "C": (units[:, None] * random.standard_normal((p, n))).tolist(),
        "x0": random.standard_normal(n).tolist(),
        "y0": (7 * units).tolist(),
        "u0": [0.3],
    }
    tables = {
        "plant": plant,
        "disturbance": {"B": np.ones((n, 1)).tolist(), "bound": [0.03]},
        "fault": {"D": units[:, None].tolist()},
        "trigger": trigger | {"omega": (root @ root.T / np.outer(units, units)).tolist()},
    }
    L = 0.05 * np.linalg.pinv(np.array(plant["C"]) / units[:, None]) / units
    return example_design(tables, L=L, limit=3 * units.max())


@pytest.mark.parametrize("number", ["float32", "fixed"])
@pytest.mark.parametrize(
    "trigger", [{"kind": "relative", "delta": 0.3}, {"kind": "send-on-delta", "delta": 8}], ids=["0", "1"]
)
def test_compiled_c_stays_within_the_stated_errors(number, trigger, tmp_path):
    """Random plants in odd units, driven all over their ranges and along the trigger's edge."""
    random = np.random.default_rng([number == "fixed", len(trigger["kind"])])
    design = random_design(random, trigger)
    firmware = export(design, Options(number), PROGRAM)
    write_files(tmp_path, firmware.files)
    build, model = firmware.builds[0], design.model
    node, rule, residual, steps = build.node, build.trigger, build.test.residual, 4000

    y, u = (0.999 * s.peak * random.uniform(-1, 1, (steps, len(s))) for s in (node.y, node.u))
    y[:500], u[:500] = (0.999 * s.peak * np.sign(v[:500]) for s, v in ((node.y, y), (node.u, u)))
    doubt = rule.slack + (2 + rule.share) * np.linalg.norm(np.abs(rule.M) @ node.y.error)
    for k in range(501, steps, 2):
        low, high, aim = 0.0, 1.0, doubt * random.uniform(-2, 2)
        for _ in range(30):
            middle = (low + high) / 2
            beyond = rule.excess(y[k - 1], y[k - 1] + middle * (y[k] - y[k - 1])) > aim
            low, high = (low, middle) if beyond else (middle, high)
        y[k] = y[k - 1] + low * (y[k] - y[k - 1])
    readings = np.hstack(
        [as_readings(v, s, node.arithmetic) for v, s in ((y + model.y0, node.y), (u + model.u0, node.u))]
    )
    output = run(compile_with(tmp_path / "node", "residuals.c", *SANITIZERS), input=readings.tobytes())
    table = np.frombuffer(output, np.int16 if number == "fixed" else np.float32).reshape(steps, -1)

    (A, B, C, D), x, last = design.parameters.system(model), model.x0, y[0]
    errors, excesses, doubtful = [], [], []
    for k in range(steps):
        excesses.append(rule.excess(last, y[k]))
        doubtful.append(rule.is_doubtful(last, y[k], node.y.error))
        last = y[k] if table[k, 0] else last
        w = np.concatenate([u[k], last])
        errors.append(np.abs(table[k, 1:] * residual.unit - (C @ x + D @ w)) / residual.error)
        x = A @ x + B @ w
    assert 0.005 < np.max(errors) <= 1
    excess, sent = np.array(excesses[1:]), table[1:, 0] != 0
    assert (sent == (excess > 0))[~np.array(doubtful[1:])].all()
    assert (np.abs(excess) < 2 * doubt).sum() > 300


def test_fixed_point_saturates_and_never_wraps(tmp_path):
    firmware = export(example_design(), Options("fixed"), PROGRAM)
    write_files(tmp_path, firmware.files)
    program = compile_with(tmp_path / "node", "residuals.c", *SANITIZERS)

    def residuals(largest):
        signs = np.random.default_rng(0).choice([-1, 1], (200, 3))
        return run(program, input=(signs * largest).astype(np.int32).tobytes())

    assert residuals(2**31 - 1) == residuals(40000) == residuals(32767) != residuals(30000)


def test_an_export_that_would_blunt_the_threshold_is_refused():
    with pytest.raises(Infeasible, match="times the threshold"):
        export(example_design(), Options("fixed", {"u1": 1e4}), PROGRAM)


def test_float32_takes_headroom_only_while_the_threshold_does_not_feel_it():
    ample, tight = (
        export(example_design(limit=limit), None, PROGRAM).builds[0].node for limit in (50, 0.002)
    )
    assert ample.u.peak == pytest.approx(128 * 1.4, rel=0.01)
    assert tight.u.peak == pytest.approx(2 * 1.4, rel=0.01)
