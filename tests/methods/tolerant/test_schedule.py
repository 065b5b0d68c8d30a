"""A car whose model follows its measured speed."""

from functools import cache

import numpy as np
import pytest

import verify
from synth.case.case import with_keys
from synth.export import export
from synth.studies.brief import _conditions
from tests.export.support import assert_check_passes
from tests.methods.tolerant.plants import CAR, SLALOM, usually_found, watch

TYRES = CAR.but(spread={"Cv": 0.1, "Ch": 0.1}, tables={})
SPEED = {"nominal": 30, "range": [20, 40], "rate": 5, "error": 0.3}


@cache
def scheduled():
    parameters = {name: value for name, value in CAR.nominal.items() if name != "speed"}
    scenario = {
        "input": ["0.02 * sin(0.2 * k)"],
        "fault": ["0.02 * (k > 90)"],
        "signals": {"speed": "30 + 9 * sin(k / 20)"},
    }
    return TYRES.design(parameters=parameters, signals={"speed": SPEED}, scenario=[scenario])


def test_no_corner_alarms_while_the_speed_sweeps_at_its_full_rate():
    random, places, k = (
        np.random.default_rng(0),
        TYRES.corners(8)[:, None].repeat(100, axis=1),
        np.arange(100),
    )
    speed = 20.3 + np.abs(0.5 * k % 38.8 - 19.4)
    y = TYRES.respond(places, 5 * SLALOM, TYRES.disturbances(random, 32, 100, "extreme"), speed=speed)
    trace = watch(scheduled(), y, 5 * SLALOM, {"speed": speed + random.choice([-0.3, 0.3], 100)})
    assert 0.8 < trace.statistic.max() <= 1 and not trace.suspended[:, 1:].any()
    assert watch(scheduled(), y, 5 * SLALOM, {"speed": np.full(100, 40.0)}).alarm.any()


@pytest.mark.parametrize("speed", [20, 40])
def test_small_offsets_are_found_at_either_end(speed):
    assert usually_found(TYRES, scheduled(), SLALOM, 41, runs=100, speed=speed) < 0.0035


def test_a_speed_beyond_its_range_or_rate_suspends_the_tests():
    speed = np.array([30, 30, 30, 35, 35, 35, 40, 40.1, 40, 40.0])
    trace = watch(scheduled(), np.zeros((1, 10, 2)), np.zeros((10, 1)), {"speed": speed})
    assert np.flatnonzero(trace.suspended[0]).tolist() == [0, 3, 6, 7, 8]


@pytest.mark.parametrize(("key", "value"), [("rate", 5), ("rate", 6), ("error", 0.5), ("range", [19, 40])])
def test_the_proof_is_for_the_stated_limits_alone(key, value):
    verdict = verify.check(with_keys(scheduled().document(), {f"case.signals.speed.{key}": value})).verdict
    assert verdict == ("proved" if SPEED[key] == value else "refuted")


def test_the_firmware_follows_the_speed(tmp_path):
    assert_check_passes(export(scheduled()), tmp_path, "check", "OPTIMISE=")


def test_what_the_proof_takes_of_the_signal_is_listed_as_assumed():
    design = scheduled()
    for assumed in (verify.check(design.document()).assumed, _conditions(design)):
        assert any("constant within a sample" in text for text in assumed)
