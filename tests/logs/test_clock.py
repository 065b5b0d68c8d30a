import numpy as np
import pytest

from synth import InputError
from synth.logs.clock import Clock, sample_time


def strides(seconds, dt, block=10**6):
    notes, seconds = [], np.asarray(seconds, dtype=float)
    clock, rows = Clock(dt, "line", notes), np.arange(len(seconds))
    found = [
        clock.strides(seconds[i : i + block], rows[i : i + block]) for i in range(0, len(seconds), block)
    ]
    clock.finish()
    return np.concatenate(found), notes


@pytest.mark.parametrize("block", [1, 10**6])
@pytest.mark.parametrize("jitter", [0, 0.2])
def test_gaps_are_counted_through_jitter(jitter, block):
    random = np.random.default_rng(0)
    steps = np.flatnonzero(random.random(600) > 0.1)
    seconds = 150 + 0.01 * (steps + random.uniform(-jitter, jitter, len(steps)))
    found, notes = strides(seconds, 0.01, block)
    np.testing.assert_array_equal(found[1:], np.diff(steps))
    assert not notes


@pytest.mark.parametrize(
    "seconds",
    [
        np.arange(500) + np.random.default_rng(1).uniform(-0.35, 0.35, 500),
        np.floor((np.arange(500) + 7) / 10) * 10,
        np.round(np.arange(500) / 1.33) * 1.33,
        np.arange(500) * 1.005,
    ],
    ids=["jitter", "whole tens", "rounded", "slow clock"],
)
def test_imprecise_stamps_make_no_gaps(seconds):
    assert (strides(seconds, 1.0)[0] == 1).all()
    assert sample_time(np.diff(seconds))[0] == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("rows", [3, 100])
@pytest.mark.parametrize(("period", "message"), [(0.2, "0.2 s but"), (0.05, "0.05 s but"), (100, "unit ms")])
def test_another_sample_time_is_refused(period, message, rows):
    with pytest.raises(InputError, match=message):
        strides(period * np.arange(rows), 0.1)


def test_a_slightly_different_sample_time_is_noted():
    assert "0.103 s but" in strides(0.103 * np.arange(100), 0.1)[1][0]


def test_time_must_not_go_back():
    with pytest.raises(InputError, match="line 3: the time goes back by 2 s"):
        strides([0, 1, 2, 0], 1)
