"""The node and the remote side at work."""

import numpy as np
import pytest

import synth
from synth.case.schema import Scenario
from synth.monitor import Monitor
from synth.simulation.runs import play
from tests.methods.attack_robust.plants import battery, claims, designed, random_tables, simulate

STEPS = np.arange(120)[:, None]


@pytest.mark.parametrize(
    "make",
    [
        lambda: battery(delta=3),
        lambda: battery(variant="published"),
        lambda: designed(random_tables(0, faults=2, disturbances=1), defence="gated"),
    ],
)
def test_the_result_does_not_depend_on_where_blocks_are_cut(make):
    design = make()
    y, u = simulate(design.model, 120, f=4.0 * (STEPS >= 60) * np.eye(len(design.model.faults))[0])
    y[30, 0] = np.nan
    whole, monitor = design.run(y, u), Monitor(design)
    pieces = [monitor.advance(y[None, k : k + 1], u[k : k + 1]).of_run(0) for k in range(120)]
    for name in ("alarm", "sent", "statistic", "fault_estimate", "isolated", "suspended"):
        assert np.array_equal(
            np.concatenate([getattr(piece, name) for piece in pieces]), getattr(whole, name)
        )


def test_an_alarm_and_its_end_bypass_the_trigger_and_the_heartbeat_fills_the_rest():
    design = battery(delta=1e6)
    trace = design.run(*simulate(design.model, 120, f=3.0 * (abs(STEPS - 60) < 3), noisy=False))
    assert np.array_equal(trace.alarm, trace.statistic > trace.threshold)
    first, last = np.flatnonzero(trace.alarm)[[0, -1]]
    assert first == 58 and trace.sent[first : last + 2].all()
    assert np.flatnonzero(trace.sent[:first]).tolist() == list(range(0, first, 5))


@pytest.mark.parametrize(("forged", "believed"), [(1, False), (2, False), (3, True)])
def test_the_gate_believes_the_third_implausible_packet_in_a_row(forged, believed):
    design = battery(delta=None)
    y, u = simulate(design.model, 60, noisy=False)
    y[30 : 30 + forged] += [40, 0, 0]
    assert (np.abs(design.run(y, u).fault_estimate).max() > 1e-9) == believed


def test_gating_is_the_default_only_where_it_is_free_or_needed():
    coupled = random_tables(0)
    assert battery().parameters.estimation.defence == "gated"
    assert designed(coupled).parameters.estimation.defence == "none"
    attacked = designed(coupled | {"channel": {"attack_probability": 0.1}})
    assert attacked.parameters.estimation.defence == "gated"


@pytest.mark.parametrize("seed", range(4))
def test_missing_readings_suspend_the_alarm_and_raise_none(seed):
    design = designed(random_tables(seed))
    d = np.random.default_rng(seed).uniform(-1, 1, (400, 2))
    y, u = simulate(design.model, 400, d=d, noisy=False)
    y[0], y[100, 1], y[200:230] = np.nan, np.nan, np.nan
    trace = design.run(y, u)
    assert np.isfinite(trace.fault_estimate).all() and np.isfinite(trace.residual).all()
    assert trace.suspended[[0, 100, 229]].all() and not trace.suspended[[99, 199, 399]].any()
    assert not trace.alarm.any()


def test_an_unstable_filter_survives_a_long_gap_and_an_overflow():
    design = designed({"plant": {"A": 3, "C": 1}, "noise": {"R": 1}, "fault": {"D": 1}})
    y = np.zeros((3000, 1))
    y[20:1000], y[1100:1104] = np.nan, 1.7e308
    y[19] = 1
    trace = design.run(y)
    assert not trace.alarm[:1100].any() and trace.alarm[1100]
    assert trace.statistic[-1] < 1e-6 and abs(trace.fault_estimate[-1, 0]) < 1e-6


@pytest.mark.parametrize("size", [1e38, 1e300, -1.7e308])
def test_a_slow_filter_forgets_a_wild_reading_at_once(size):
    design = designed({"plant": {"A": 1, "C": 1}, "noise": {"R": 1}, "fault": {"B": 1}}, defence="none")
    y = np.zeros((200, 1))
    y[50], y[190:] = size, 10
    trace = design.run(y)
    assert trace.alarm[50] and not trace.alarm[51:190].any() and trace.alarm[190]
    assert not trace.fault_estimate[:190].any()


def test_an_alarm_whose_all_clear_is_lost_is_suspended_until_the_next_packet():
    changes = {"trigger.delta": 8, "trigger.max_interval": 50, "channel.loss_probability": 0.3}
    design = synth.design(battery().case.replace(changes))
    trace = play(design, Scenario(steps=2000, input=("1", "1", "3")), runs=100, seed=0).trace
    assert 0.0005 < trace.alarm[~trace.suspended].mean() < 0.001
    outlived = trace.alarm & (trace.statistic <= trace.threshold)
    assert outlived.any() and trace.suspended[outlived].all()


def test_without_a_heartbeat_a_chance_alarm_whose_all_clear_is_lost_still_ends():
    changes = {"trigger.delta": 100, "trigger.max_interval": None, "channel.loss_probability": 0.3}
    design = synth.design(battery().case.replace(changes))
    trace = play(design, Scenario(steps=2000, input=("1", "1", "3")), runs=50, seed=0).trace
    held = np.lib.stride_tricks.sliding_window_view(trace.alarm & trace.suspended, 32, axis=1).sum(axis=2)
    assert held.max() == 31


def test_the_estimator_does_not_take_the_last_packet_for_a_lost_one():
    tables = random_tables(0, disturbances=0) | {"noise": {"Q": 1e-8, "R": 1e-8}}
    design = designed(tables | {"channel": {"loss_probability": 0.3}}, defence="none")
    trace = play(design, Scenario(steps=200, input=("3 * sin(k)", "1"), fault=("1",)), runs=20, seed=0).trace
    assert trace.fault_estimate[:, 50:] == pytest.approx(1, abs=0.01)


def test_an_uncertain_start_lengthens_the_wait():
    tables = {"plant": {"A": 0.97, "C": 1, "x0_bound": 100}, "noise": {"R": 1}, "fault": {"D": 1}}
    design = designed(tables, start="known")
    # The residual is 100 * 0.97^k, and its squares from k on add up to 0.05 at k = 246.8.
    assert design.parameters.startup == 247
    assert not design.run(*simulate(design.model, 400, x0=np.array([100.0]), noisy=False)).alarm.any()
    assert claims(designed(tables, start="known", startup=10))["start-up"].verdict == "refuted"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [3, 300])
def test_a_single_fault_is_named_and_never_another(seed, size):
    design = designed(random_tables(seed, outputs=5, disturbances=1, faults=3))
    for index, level in enumerate(design.parameters.estimation.levels):
        fault = tuple(f"{size * level} * (k >= 40) * {int(i == index)}" for i in range(3))
        trace = play(design, Scenario(steps=160, fault=fault), runs=30, seed=0).trace
        named = trace.isolated[:, 40:]
        assert set(np.unique(named)) <= {-1, index}
        assert (named == index).any(axis=1).all()


def test_two_faults_at_once_are_estimated_and_neither_is_named():
    design = designed(random_tables(0, outputs=5, disturbances=1, faults=3))
    trace = design.run(*simulate(design.model, 200, f=[4.0, 0, -6.0], noisy=False))
    assert trace.fault_estimate[-1] == pytest.approx([4, 0, -6], abs=1e-6)
    assert trace.alarm[-1] and trace.isolated[-1] == -1
