"""The IMM's two ends, over clean and unreliable links."""

import numpy as np
import pytest

from synth.methods.imm.detector import RecommendedFilter
from synth.monitor import Monitor
from synth.network.messages import Known, Received
from synth.simulation.runs import play
from tests.methods.imm.tracking import scenario, tracking
from tests.support import bundled_design

PERIODIC = {"trigger": {"kind": "periodic"}}
ON_DELTA = {"trigger": {"kind": "send-on-delta", "delta": 12, "max_interval": 10}}
AT_REST = {"plant.x0": 0, "noise.P0": [25, 0.01, 25, 0.01]}
PUBLISHED = {"detector.variant": "published", "detector.dropout_probability": 0}


def over_the_link(design, run, lost=()):
    """What the remote side alone makes of a run's packets, less the first one at or after each lost step."""
    trace = run.trace
    fresh, gap = trace.sent.copy(), np.zeros_like(trace.sent)
    for row, packets in enumerate(map(np.flatnonzero, trace.sent)):
        for place in np.searchsorted(packets, lost):
            fresh[row, packets[place]], gap[row, packets[place + 1]] = False, True
    latest = np.maximum.accumulate(fresh * np.arange(fresh.shape[1]), axis=1)
    y, flag = np.take_along_axis(run.y, latest[..., None], 1), trace.statistic > trace.threshold
    received = Received(y, fresh, np.take_along_axis(flag, latest, 1), gap)
    return Monitor(design, len(y), lossy=bool(lost)).receive(received, run.script.u)


@pytest.mark.parametrize("changes", [{}, PUBLISHED])
def test_the_mirror_repeats_the_node_from_packets_alone(changes):
    design = tracking(changes)
    run = play(design, scenario(gain_fault=None), 20, seed=0)
    remote = over_the_link(design, run)
    assert not run.trace.sent.all()
    assert np.array_equal(remote.extras["state_estimate"], run.trace.extras["state_estimate"])
    assert np.array_equal(remote.isolated, run.trace.isolated)
    assert np.array_equal(remote.alarm, run.trace.statistic > run.trace.threshold)


def test_the_trigger_sends_what_leaves_the_box():
    trace = play(bundled_design("tracking"), scenario(), 50, seed=1).trace
    outside = (np.abs(trace.residual) > 2 * 5).any(axis=2)
    changed = np.diff(trace.alarm, axis=1, prepend=False)
    assert trace.sent[outside | changed].all() and trace.sent[:, :2].all()
    assert (trace.sent & ~outside & ~changed & ~trace.suspended).mean() < 0.001


def test_after_a_loss_the_mirror_goes_on_from_packets_alone():
    design = bundled_design("tracking")
    run = play(design, scenario(), 200, seed=2)
    remote = over_the_link(design, run, lost=[47])
    assert remote.extras["in_step"][:, :47].all() and not remote.extras["in_step"][:, 80:].any()
    assert (remote.isolated[:, 75:] == 0).mean() > 0.98
    assert np.sqrt(np.mean((remote.fault_estimate[:, 75:, 0] - 20) ** 2)) < 1


def test_a_mirror_that_is_misled_without_a_gap_notices():
    design = bundled_design("tracking")
    run = play(design, scenario(steps=400, input=[0, 0], fault=None, gain_fault=None), 50, seed=2)
    run.y[:, 0] += 200
    remote = over_the_link(design, run)
    assert np.abs(remote.extras["state_estimate"] - run.states)[:, 350:, 0].mean() < 30


def test_loss_neither_raises_nor_hides_the_node_s_alarm():
    script = scenario(gain_fault=None)
    design = tracking({"channel.loss_probability": 0.3, "detector.threshold": 0.05})
    trace = play(design, script, 200, seed=3).trace
    raised = np.diff(trace.alarm.astype(int), axis=1, prepend=0) == 1
    assert raised[:, :45].sum() > 10
    assert (trace.statistic > trace.threshold)[raised].all()
    assert trace.alarm[:, 60:].mean() > 0.99


@pytest.mark.parametrize("changes", [{}, PERIODIC, ON_DELTA | AT_REST])
@pytest.mark.parametrize("loss", [0.1, 0.5])
def test_loss_raises_no_alarm_and_the_fault_is_still_named(changes, loss):
    design = tracking(changes | {"channel.loss_probability": loss, "detector.dropout_probability": None})
    script = scenario(gain_fault=None, input=[0, 0])
    assert play(design, script, 1500, seed=3, faulty=False).trace.alarm.mean() < 5e-4
    assert (play(design, script, 200, seed=3).trace.isolated[:, 46:] == 0).any(axis=1).mean() > 0.97


def test_forged_packets_cannot_raise_the_node_s_alarm():
    design = tracking({"channel": {"attack_probability": 0.2, "attack_bound": 1e4}})
    trace = play(design, scenario(), 50, seed=4, faulty=False).trace
    assert not trace.alarm.any()
    assert np.isfinite(trace.extras["state_estimate"]).all()


@pytest.mark.parametrize("changes", [{}, PERIODIC, ON_DELTA])
@pytest.mark.parametrize("channels", [[1], [0, 1]])
def test_a_long_run_of_missing_readings_raises_no_alarm(changes, channels):
    design, script = tracking(changes), scenario(steps=400, input=[0, 0])
    y = play(design, script, 20, seed=5, faulty=False).y
    y[:, 30:330, channels] = np.nan
    trace = Monitor(design, 20).advance(y, np.zeros((400, 2)))
    assert trace.sent[:, 30:330].all()
    assert trace.alarm.mean() < 0.001
    assert np.isfinite(trace.extras["state_estimate"]).all()


@pytest.mark.parametrize("changes", [{}, ON_DELTA, PUBLISHED])
def test_the_result_does_not_depend_on_the_blocks(changes):
    design = tracking(changes)
    run, monitor = play(design, scenario(), 3, seed=6), Monitor(design, 3)
    parts = [monitor.advance(run.y[:, k : k + 7], run.script.u[k : k + 7]) for k in range(0, 101, 7)]
    for name in ("sent", "statistic", "fault_estimate"):
        assert np.array_equal(
            np.concatenate([getattr(part, name) for part in parts], 1), getattr(run.trace, name)
        )


def test_covariances_stay_positive_definite_over_a_million_steps():
    design, steps = bundled_design("tracking"), 10**6
    random = np.random.default_rng(7)
    y = np.cumsum(np.cumsum(0.1 * random.standard_normal((steps, 2)), 0), 0) + random.normal(
        100, 5, (steps, 2)
    )
    bank = RecommendedFilter(design, 1)
    _, out = bank.decide(y[None], Known(0, np.zeros((steps, 2)), {}))
    assert np.linalg.eigvalsh(bank._banks.P[0, 0, :3]).min() > 0
    assert (out.statistic > 0.5).mean() < 2e-4
