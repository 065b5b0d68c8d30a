"""[channel] and the link's triggers in Monte Carlo."""

from itertools import groupby

import numpy as np
import pytest

import synth
from synth.errors import InputError
from synth.monitor import Monitor
from synth.network.alarm import Reason
from synth.network.channel import Channel
from synth.network.messages import Uplink
from synth.simulation.runs import play
from tests.export.field import relinked
from tests.support import bundled_design

STEPS, ONSET = 400, 200


def arrivals(blocks=1, **channel):
    case = synth.build_case({"A": 0.5, "C": 1}, channel=channel)
    link, y = Channel(case, 200, np.random.default_rng(0)), np.zeros((200, 1000 // blocks, 1))
    return np.hstack([link.carry(y, Uplink(y[..., 0] == 0), 0).fresh for _ in range(blocks)])


def test_bursts_have_their_share_and_their_length_across_blocks():
    fresh = arrivals(100, loss_probability=0.2, burst_length=8)
    bursts = [len(list(run)) for row in fresh for came, run in groupby(row) if not came]
    assert fresh.mean() == pytest.approx(0.8, abs=0.01)
    assert np.mean(bursts) == pytest.approx(8, rel=0.05)


def test_a_packet_later_than_the_latency_is_lost():
    assert arrivals(latency=3).all()
    assert arrivals(latency=2, delay=4).mean() == pytest.approx(3 / 5, abs=0.01)


def slalom(design, runs=20):
    changes = {"steps": STEPS, "fault": (f"pi/12 * (k >= {ONSET})",), "disturbance": ("extreme",)}
    return play(design, design.case.tables.scenario[-1].model_copy(update=changes), runs, 0)


def test_latency_only_postpones_the_alarm():
    design = bundled_design("vehicle")
    instant, late = (slalom(each).trace for each in (design, relinked(design, channel__latency=4)))
    np.testing.assert_array_equal(late.alarm[:, 4:], instant.alarm[:, :-4])
    assert instant.alarm.any() and late.suspended[:, :4].all()


@pytest.mark.parametrize("trigger", [{}, {"trigger.send_inputs": True}, {"trigger.kind": "alarm"}])
def test_a_bad_link_raises_no_alarm_and_clears_none_however_the_blocks_are_cut(trigger):
    design = synth.design(bundled_design("vehicle").case.replace(trigger))
    restarting = relinked(design, channel__restart_interval=70, channel__latency=2)
    runs = slalom(
        relinked(restarting, channel__loss_probability=0.1, channel__burst_length=3, channel__delay=3), 4
    )
    assert not runs.trace.alarm[:, :ONSET].any() and runs.trace.alarm[:, ONSET + 40 :].all()
    assert (runs.trace.reason == Reason.OVERDUE).any()
    whole, cut = (Monitor(restarting, 4, np.random.default_rng(0)) for _ in range(2))
    pieces = [cut.advance(runs.y[:, k : k + 30], runs.u[k : k + 30]).reason for k in range(0, STEPS, 30)]
    reasons = whole.advance(runs.y, runs.u).reason
    np.testing.assert_array_equal(np.hstack(pieces), reasons)
    assert reasons[:, 140 + 2].all()


def test_a_held_input_is_sent_when_it_changes_and_not_otherwise():
    design = relinked(bundled_design("vehicle"), trigger__send_inputs=True, trigger__max_interval=50)
    u = np.repeat([0.0, 1e-9, 0.0], 7)
    assert np.flatnonzero(design.run(np.zeros((21, 2)), u).sent).tolist() == [0, 7, 14]


def test_a_missing_reading_does_not_clear_the_alarm():
    design = bundled_design("vehicle")
    runs = slalom(design, 1)
    y = runs.y[0].copy()
    y[300:305] = np.nan
    trace = design.run(y, runs.u)
    assert trace.alarm[299:305].all() and (trace.reason[300:305] == Reason.NO_MEASUREMENT).all()


def test_forging_a_measurement_that_is_never_sent_is_refused():
    case = bundled_design("vehicle").case.replace(
        {"trigger.kind": "alarm", "channel.attack_probability": 0.1}
    )
    with pytest.raises(InputError, match="no measurement to forge"):
        synth.design(case)
