from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from synth import InputError
from synth.logs.clock import Clock, is_uneven, sample_time
from synth.logs.reading import delimited
from tests.logs.support import read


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


@pytest.mark.parametrize("seed", range(5))
def test_jitter_with_lost_rows_and_late_bursts_are_not_uneven_steps(seed):
    random = np.random.default_rng(seed)
    steps = np.flatnonzero(random.random(1000) > 0.25)
    assert not is_uneven(np.diff(steps + random.uniform(-0.3, 0.3, len(steps))))
    stalled = np.maximum.accumulate(np.arange(1000) + 6.0 * (random.random(1000) < 0.03))
    assert not is_uneven(np.diff(stalled + 1e-3 * np.arange(1000)))
    assert is_uneven(random.uniform(0.5, 1.5, 1000))


def test_time_must_not_go_back():
    with pytest.raises(InputError, match="line 3: the time goes back by 2 s"):
        strides([0, 1, 2, 0], 1)


def intervals(tmp_path, stamps, **how):
    (tmp_path / "log.csv").write_text("time;y\n" + "".join(f"{stamp};1\n" for stamp in stamps))
    _, seconds, notes = read(tmp_path / "log.csv", ["y"], **how)
    return np.diff(seconds), notes


def local(start, zone, step, form="%Y-%m-%d %H:%M:%S"):
    moments = (datetime.fromisoformat(f"{start}Z") + timedelta(seconds=step * k) for k in range(40))
    return [moment.astimezone(ZoneInfo(zone)).strftime(form) for moment in moments]


@pytest.mark.parametrize(("step", "chunk"), [(600, 2**20), (600, 50), (3600, 2**20)])
@pytest.mark.parametrize(
    ("start", "zone"),
    [
        ("2025-03-29T22:00", "Europe/Paris"),
        ("2025-10-25T22:00", "Europe/Paris"),
        ("2024-03-10T05:00", "America/Chicago"),
        ("2024-11-03T04:00", "America/Chicago"),
        ("2025-04-05T13:00", "Australia/Sydney"),
    ],
)
def test_daylight_saving(start, zone, step, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    found, notes = intervals(tmp_path, local(start, zone, step))
    assert (found == step).all()
    assert "daylight saving" in notes[0]
    for form, how in (("%d.%m.%Y %H:%M", {"timezone": zone}), ("%Y-%m-%d %H:%M:%S %Z", {})):
        assert (intervals(tmp_path, local(start, zone, step, form), **how)[0] == step).all()


def test_an_hour_that_is_missing_for_another_reason_is_a_gap(tmp_path):
    spring = local("2025-03-29T22:00", "Europe/Paris", 600)
    assert intervals(tmp_path, spring, timezone="UTC")[0].max() == 4200
    assert intervals(tmp_path, [stamp.replace("-03-", "-05-") for stamp in spring])[0].max() == 4200
    with pytest.raises(InputError, match=r"line 26.*skip this time"):
        intervals(tmp_path, local("2025-03-29T22:00", "UTC", 600), timezone="Europe/Paris")
    with pytest.raises(InputError, match="no time zone 'Paris'"):
        intervals(tmp_path, spring, timezone="Paris")


@pytest.mark.parametrize(
    "form", ["%m/%d/%y %H", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y-%m-%d_%H-%M-%S", "%d.%m.%Y %H.%M"]
)
def test_stamps_without_colons(form, tmp_path):
    assert (intervals(tmp_path, local("2014-06-01T00:00", "UTC", 3600, form))[0] == 3600).all()


@pytest.mark.parametrize("chunk", [2**20, 30])
@pytest.mark.parametrize(
    ("period", "start", "step", "how"),
    [
        (2**16, 60_000, 1000, {}),
        (2**32, -500, 10, {}),
        (65.536, 60, 0.5, {}),
        (1000, 0, 50, {"time_wrap": "10^3"}),
    ],
)
def test_counters_that_wrap(period, start, step, how, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    counts = (start + step * np.arange(100)) % period
    np.testing.assert_allclose(intervals(tmp_path, counts, time_unit="s", **how)[0], step)


@pytest.mark.parametrize("end", [10_000, 50_000])
def test_a_restart_is_no_wrap(end, tmp_path):
    assert intervals(tmp_path, [*range(0, end, 100)] * 2)[0].min() == 100 - end
