"""Disturbances that move between samples, against a plant that is stepped in many small pieces."""

import copy
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import synth
import verify
from synth import build_case
from synth.methods.moving import covering
from synth.studies.worst_case import closest_approach
from tests.methods.residuals.support import generator_of, watch
from verify.methods.envelope.moving import disturbance_entry

FINE = 200


def fine_columns(A, b, dt, count=FINE):
    """What a unit of the disturbance in each small piece adds to the state at the end of the sample."""
    n = len(A)
    step = expm(np.block([[A, b[:, None]], [np.zeros((1, n + 1))]]) * dt / count)
    columns = [step[:n, n]]
    for _ in range(count - 1):
        columns.append(step[:n, :n] @ columns[-1])
    return np.array(columns).T


@cache
def suspension(method="diagnostic-observer", held=False):
    """A body and a wheel on a road, with three nearly exact sensors."""
    A = [[0, 1, 0, 0], [-60, -4, 60, 4], [0, 0, 0, 1], [450, 30, -5000, -30]]
    case = build_case(
        {"time": "continuous", "dt": 0.01, "A": A, "C": [[1, 0, -1, 0], A[1], [0, 1, 0, 0]]},
        disturbance={"B": np.outer([0, 0, 0, 4550], [1, 0, 0, 0]), "D": np.eye(3, 4, 1), "held": held}
        | {"bound": [0.04, 1e-4, 0.02, 1e-3]},
        fault={"B": [[0], [0.004], [0], [-0.03]]},
        detector={"method": method} | ({"decouple": [1]} if method == "residual-bank" else {}),
    )
    return synth.design(case)


def rough_road(design, steps=120):
    """The road and the sensors' errors follow the signs of each residual's response to them."""
    plant, table, g = design.case.tables.plant, design.case.tables.disturbance, generator_of(design).folded()
    A, C, columns = expm(plant.A * plant.dt), plant.C, fine_columns(plant.A, table.B[:, 0], plant.dt)
    B = np.hstack([columns * table.bound[0], np.zeros((4, 3))])
    D = np.hstack([np.zeros((3, FINE)), np.diag(table.bound[1:])])
    x, z, response = 0 * B, np.zeros((len(g.F), FINE + 3)), []
    for k in range(steps):
        y = C @ x + D * (k == 0)
        response.append(g.V @ y - g.N @ z)
        x, z = A @ x + B * (k == 0), g.F @ z + g.L @ y
    d = np.sign(response[::-1]).swapaxes(0, 1)
    x, y = np.zeros((len(d), 4)), np.empty((len(d), steps, 3))
    for k in range(steps):
        y[:, k], x = x @ C.T + d[:, k] @ D.T, x @ A.T + d[:, k] @ B.T
    return watch(design, y, np.zeros((steps, 0)))


@pytest.mark.parametrize("method", ["diagnostic-observer", "residual-bank"])
def test_the_roughest_road_comes_close_and_raises_no_alarm(method):
    design = suspension(method)
    assert verify.check(design.document()).verdict == "proved"
    assert 0.85 < rough_road(design).statistic.max() <= 1
    assert rough_road(suspension(method, held=True)).alarm.any()


def test_a_design_for_held_disturbances_says_so_and_cannot_claim_more():
    document = copy.deepcopy(suspension(held=True).document())
    assert any("constant between samples" in text for text in verify.check(document).assumed)
    document["case"]["disturbance"]["held"] = False
    assert "envelope level" in [claim.name for claim in verify.check(document).failures]


def test_the_report_s_worst_case_moves_too():
    (listing,) = closest_approach(suspension(), generator_of(suspension()))
    assert 85 < max(float(share.rstrip("%")) for _, share in listing.rows) <= 100
    assert "within each sample" in listing.note


@pytest.mark.parametrize("seed", range(8))
def test_both_sets_of_columns_cover_every_direction_closely(seed):
    """From plants that hardly move in a sample to ones whose fastest mode is gone in a hundredth of it."""
    random = np.random.default_rng(seed)
    n = 2 + seed % 3
    basis = random.standard_normal((n, n)) * 10 ** random.uniform(-3, 3, (n, 1))
    modes = -np.diag(np.geomspace(0.01, 10 ** (seed / 2 - 1), n)) + np.eye(n, k=1) - np.eye(n, k=-1)
    A, b = basis @ modes @ np.linalg.inv(basis), basis @ random.standard_normal(n)
    case = build_case({"time": "continuous", "dt": 1, "A": A, "C": np.eye(n)}, disturbance={"B": b[:, None]})
    rows = random.standard_normal((50, n)) @ np.linalg.inv(basis)
    exact = np.abs(rows @ fine_columns(A, b, 1.0, 5000)).sum(axis=1)
    document = {"case": case.resolved(), "model": case.model.model_dump(mode="json")}
    for bound in (np.abs(rows @ covering(case).Bd), abs(rows @ disturbance_entry(document, None)[0].middle)):
        assert (bound.sum(axis=1) >= exact).all()
    assert np.median(np.abs(rows @ covering(case).Bd).sum(axis=1) / exact) < 1.15
