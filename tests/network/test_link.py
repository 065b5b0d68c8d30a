import numpy as np
import pytest

import synth
from synth.network.alarm import AlarmLogic
from synth.network.channel import Channel
from synth.network.messages import Received, Uplink
from synth.network.triggers import HoldTrigger


def case(**tables):
    return synth.build_case({"A": 0.5, "C": [[1], [1]]}, **tables)


def flags(text):
    return np.array([[mark == "x" for mark in text]])


@pytest.mark.parametrize("kind", ["relative", "send-on-delta"])
def test_a_trigger_follows_its_definition_across_blocks(kind):
    omega = np.array([[2.0, 3], [3, 5]])
    settings = case(trigger={"kind": kind, "delta": 0.3, "omega": omega, "max_interval": 4}).tables.trigger
    y = np.cumsum(0.1 * np.random.default_rng(0).standard_normal((300, 2)), axis=0)
    packets = [0]
    for k in range(1, len(y)):
        e = y[packets[-1]] - y[k]
        if (
            e @ omega @ e > (0.3 * y[k] @ omega @ y[k] if kind == "relative" else 0.09)
            or k - packets[-1] == 4
        ):
            packets.append(k)
    trigger = HoldTrigger(settings, 2, 1)
    sent = np.concatenate([trigger.decide(y[None, :101])[0], trigger.decide(y[None, 101:])[0]])
    assert np.flatnonzero(sent).tolist() == packets
    assert 75 < len(packets) < 250


def test_wild_and_missing_readings_are_sent():
    settings = case(trigger={"kind": "relative", "delta": 0.1}).tables.trigger
    y = np.array([1, 1, 1e200, 1, np.nan, 1, 1]).repeat(2).reshape(1, -1, 2)
    np.testing.assert_array_equal(HoldTrigger(settings, 2, 1).decide(y), flags("x.xxxx."))


def test_losses_and_attacks_come_at_their_rates_and_within_their_bound():
    channel = {"loss_probability": 0.2, "attack_probability": 0.1, "attack_bound": 0.5}
    y = np.full((100, 200, 2), 10.0)
    received = Channel(case(channel=channel), 100, np.random.default_rng(0)).carry(
        y, Uplink(y[..., 0] > 0), 0
    )
    arrived = received.y[received.fresh]
    forged = arrived[arrived[:, 0] != 10]
    assert received.fresh.mean() == pytest.approx(0.8, abs=0.01)
    assert len(forged) / len(arrived) == pytest.approx(0.1, abs=0.01)
    assert 0.49 < np.linalg.norm(forged, axis=1).max() <= 0.5
    np.testing.assert_array_equal(received.gap[:, 1:], received.fresh[:, 1:] & ~received.fresh[:, :-1])
    lost = ~received.fresh[:, 1:]
    np.testing.assert_array_equal(received.y[:, 1:][lost], received.y[:, :-1][lost])


@pytest.mark.parametrize(
    ("fresh", "gap", "exceeded", "alarm", "reasons"),
    [
        ("x..x..x", ".......", ".x.....", "...x...", "0000000"),  # Silence is confirmed by the next packet.
        ("x..xxxx", "...x...", ".xxxx.x", "......x", "0004400"),  # A gap explains the exceedance.
        ("x.....x", "......x", ".xxxxxx", ".......", "0000334"),  # So does a missed heartbeat.
        ("x..x..x", ".......", "xxxxx..", "xxxxx..", "0000000"),  # A confirmed alarm lasts through silence.
        ("xx..x..", "....x..", "xxxx..x", "xxxxxxx", "0000440"),  # And through a loss.
        ("x......", ".......", "xxxx...", "xxxxxxx", "0000333"),  # And beyond the node's death.
    ],
)
def test_the_alarm_on_a_lossy_link(fresh, gap, exceeded, alarm, reasons):
    link = case(trigger={"kind": "send-on-delta", "delta": 1, "max_interval": 4})
    received = Received(np.zeros((1, 7, 2)), flags(fresh), flags("......."), flags(gap))
    logic = AlarmLogic(link, 2, 1, lossy=True)
    verdicts = logic.advance(flags(exceeded), np.zeros((1, 7), np.int8), None, received)
    np.testing.assert_array_equal(verdicts.alarm, flags(alarm))
    assert "".join(map(str, verdicts.reason[0])) == reasons
