"""What each threshold finds on the vehicle, and the detector's behaviour from step to step."""

import numpy as np
import pytest

from synth.contract import Effort
from synth.monitor import Monitor
from synth.simulation.runs import play
from tests.methods.residuals.support import vehicle

STRAIGHT, SLALOM = 0, 1
LMI = {"detector__threshold": "lmi"}


def played(design, scenario, offset, runs=1, **changes):
    changes["fault"] = (f"{offset} * (k > 40)",)
    return play(design, design.case.tables.scenario[scenario].model_copy(update=changes), runs, 1)


def found(design, scenario, offset, runs=4000):
    return played(design, scenario, offset, runs).trace.alarm[:, 41:].any(axis=1).mean()


@pytest.mark.parametrize(("scenario", "offset"), [(STRAIGHT, 0.0035), (SLALOM, 0.005)])
def test_the_envelope_alone_finds_five_milliradians(scenario, offset):
    assert found(vehicle(detector__parity=False), scenario, offset) >= 0.95


@pytest.mark.parametrize(("scenario", "offset"), [(STRAIGHT, 0.00065), (SLALOM, 0.00073), (SLALOM, 0.005)])
def test_the_parity_relations_reach_the_limit(scenario, offset):
    assert found(vehicle(), scenario, offset) >= 0.95


def test_the_relations_find_a_large_fault_under_a_trigger_that_hides_it_from_the_envelope():
    assert found(vehicle(trigger__delta=0.8), SLALOM, 0.26, 200) == 1
    assert np.isinf(vehicle().method.certain_amplitudes(vehicle(trigger__delta=0.8, detector__parity=False)))


def test_the_printed_threshold_alarms_at_the_corners_and_the_envelope_does_not():
    printed = vehicle(**LMI, detector__disturbance_energy=0.569)
    corners = tuple(f"{bound} * cos(pi * k)" for bound in (0.2, 0.1, 0.15))
    assert played(printed, STRAIGHT, 0).trace.threshold == pytest.approx(0.18, abs=5e-4)
    both = [corners, ("0.2", "0.1", "0.15")]
    assert any(played(printed, STRAIGHT, 0, disturbance=d).trace.alarm.any() for d in both)
    assert not any(played(vehicle(), STRAIGHT, 0, disturbance=d).trace.alarm.any() for d in both)


@pytest.mark.parametrize("changes", [{}, LMI])
def test_the_residual_is_the_paper_s(changes):
    design = vehicle(**changes, detector__start="known")
    run, p = played(design, SLALOM, 0.26), design.parameters
    trace, z, held, expected = run.trace.of_run(0), np.zeros(3), None, []
    for y, u, sent in zip(run.y[0], run.script.u, trace.sent, strict=True):
        held = y if sent else held
        expected.append(p.W @ (p.V @ held - p.N @ z - p.Q @ u))
        z = p.F @ z + p.O @ u + p.L @ held
    assert trace.residual == pytest.approx(np.array(expected), abs=1e-12)
    assert (trace.alarm == (trace.statistic > trace.threshold)).all() and trace.alarm.any()


def test_the_window_threshold_is_equation_35():
    design = vehicle(**LMI)
    run, p = played(design, SLALOM, 0.26), design.parameters

    def rms(signal):
        return np.sqrt(np.convolve((signal**2).sum(axis=1), np.ones(20))[:100] / 20)

    assert run.trace.statistic[0] == pytest.approx(rms(run.trace.residual[0]))
    level = p.gamma1 * np.linalg.norm([0.2, 0.1, 0.15])
    assert run.trace.threshold[0] == pytest.approx(level + p.gamma2 * rms(run.script.u))


@pytest.mark.parametrize("changes", [{}, LMI])
def test_blocks_may_be_cut_anywhere(changes):
    design = vehicle(**changes)
    run, monitor = played(design, SLALOM, 0.01, 3), Monitor(design, 3)
    parts = [monitor.advance(run.y[:, k], run.script.u[k]) for k in np.split(np.arange(100), [1, 2, 23, 60])]
    for name in ("statistic", "threshold", "residual"):
        assert (
            np.concatenate([getattr(part, name) for part in parts], axis=1) == getattr(run.trace, name)
        ).all()


def test_a_missing_reading_suspends_one_sample_and_hides_no_fault():
    run = played(vehicle(), SLALOM, 0.005)
    y = run.y[0].copy()
    y[[0, 20, 21, 45], [0, 1, 1, 0]] = np.nan
    trace = vehicle().run(y, run.script.u)
    assert np.flatnonzero(trace.suspended).tolist() == [0, 1, 20, 21, 45]  # Sample 1 gives the state.
    assert np.isfinite(trace.residual).all()
    assert not trace.alarm[:41].any() and trace.alarm[46:60].any()


@pytest.mark.parametrize("changes", [{}, LMI])
def test_a_wild_reading_alarms_and_is_forgotten(changes):
    design = vehicle(**changes)
    run = played(design, SLALOM, 0, steps=3000)
    y = run.y[0].copy()
    y[10] = 1e150
    trace = design.run(y, run.script.u)
    assert trace.alarm[10]
    assert trace.statistic[-100:] == pytest.approx(run.trace.statistic[0, -100:], rel=1e-6)


def test_a_lossy_link_costs_neither_the_promise_nor_the_fault():
    trace = played(vehicle(channel__loss_probability=0.2), SLALOM, 0.002, 400).trace
    assert not trace.alarm[:, :41].any()
    assert trace.alarm.any(axis=1).mean() > 0.99


def test_the_report_sets_the_thresholds_side_by_side():
    exhibits = {exhibit.title: exhibit for exhibit in vehicle().method.exhibits(vehicle(), Effort(50, 0))}
    promises, trials = exhibits["The two thresholds"], exhibits["The two thresholds on the same runs"]
    assert promises.columns[1:] == ("Envelope at each sample (in use)", "The paper's bound on a window")
    assert promises.rows[1][2].startswith("0.381 + 2.2")
    assert all(50 * envelope < lmi for label, envelope, lmi in trials.rows if "95%" in label)
    assert all(exhibit.basis != "simulated" for exhibit in vehicle().method.exhibits(vehicle(), Effort(0, 0)))
