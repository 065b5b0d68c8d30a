"""The tracking example against an independent implementation's figures, from two seeds of 500 runs."""

import numpy as np
import pytest

from synth.simulation.runs import play
from tests.methods.imm.tracking import scenario, tracking

ONSET = 45


def figures(changes, runs):
    run = play(tracking(changes), scenario(), runs, seed=1)
    trace, after = run.trace, run.trace.isolated[:, ONSET:]
    position = trace.extras["state_estimate"][..., 0] - run.states[..., 0]
    found = {
        "detect": first(after >= 0),
        "isolate": first(after == 0),
        "false": 100 * (trace.isolated[:, : ONSET + 1] >= 0).any(axis=1).mean(),
        "wrong": 100 * (after[:, 1:] == 1).any(axis=1).mean(),
        "amplitude": np.sqrt(np.mean((trace.fault_estimate[:, 55:, 0] - 20) ** 2)),
        "position": np.sqrt(np.mean(position**2)),
        "sent": 100 * trace.sent.mean(),
    }
    print(changes, {name: round(float(value), 2) for name, value in found.items()})
    assert (trace.extras["dropout_probability"][:, 25] > 0.5).all()
    return found


def first(events):
    return events.argmax(axis=1)[events.any(axis=1)].mean()


@pytest.mark.parametrize(
    ("theta", "delay", "amplitude", "position", "sent"),
    [
        (0, 3.97, 0.23, 3.21, 100),
        (0.5, 3.97, 0.23, 3.22, 90.0),
        (0.8, 3.97, 0.23, 3.26, 76.8),
        (1.5, 3.97, 0.24, 3.66, 43.8),
        (2, 3.99, 0.25, 4.28, 28.1),
    ],
)
def test_recommended(theta, delay, amplitude, position, sent):
    chain = 0.985 * np.eye(3) + 0.005
    found = figures(
        {"trigger.theta": theta, "detector.fault_transition": chain, "detector.start": "known"}, 1000
    )
    assert (found["detect"], found["isolate"]) == pytest.approx((delay, delay), abs=0.1)
    assert found["false"] < 1 and found["wrong"] < 1
    assert found["amplitude"] == pytest.approx(amplitude, abs=0.03)
    assert found["position"] == pytest.approx(position, rel=0.05)
    assert found["sent"] == pytest.approx(sent, abs=1.5)


@pytest.mark.parametrize(("start", "sent"), [("known", 30), ("anywhere", 32)])
def test_the_bundled_case_meets_its_targets(start, sent):
    """Learning the start takes two packets in a run of 101 samples."""
    found = figures({"detector.start": start}, 2000)
    assert found["sent"] <= sent and found["isolate"] <= 4.2 and found["amplitude"] <= 0.3


@pytest.mark.parametrize(
    ("theta", "detect", "isolate", "false", "wrong", "amplitude", "position"),
    [
        (0, 4.8, 4.8, 6, 0, 1.9, 14),
        (0.5, 4.8, 4.8, 25, 0, 1.2, 13),
        (0.8, 4.5, 5.1, 98, 6, 2.4, 32),
        (1.5, 3.5, 4.3, 78, 12, 1.8, 26),
        (2, 9.5, 9.5, 13, 1, 2.5, 188),
    ],
)
def test_published(theta, detect, isolate, false, wrong, amplitude, position):
    found = figures({"trigger.theta": theta, "detector.variant": "published"}, 500)
    assert (found["detect"], found["isolate"]) == pytest.approx((detect, isolate), abs=0.4)
    assert (found["false"], found["wrong"]) == pytest.approx((false, wrong), abs=6)
    # These two are heavy-tailed: only their magnitude repeats.
    assert 0.4 < found["amplitude"] / amplitude < 2.5
    assert 0.7 < found["position"] / position < 1.4
    assert found["sent"] == 100
