"""An angle that wraps in a log, in a case that does not say so."""

import tomllib

import numpy as np
import pytest

import synth
from synth.logs.wrapping import Wraps

K, NOISE = np.arange(1500), np.random.default_rng(0).normal(size=1500)
PLANT = {"A": [[1, 1], [0, 1]], "C": [1, 0], "outputs": ["angle"]}


def shaft(**keys):
    tables = {"noise": {"Q": [0, 1e-8], "R": 1e-4}, "fault": {"D": 1}, "detector": {"method": "kalman"}}
    return synth.build_case(PLANT | keys, **tables)


def warnings_of(angle):
    wraps = Wraps(shaft())
    for block in np.array_split(angle, 70):
        wraps.advance({"angle": block})
    return " ".join(wraps.warnings())


@pytest.mark.parametrize(
    ("angle", "period"), [((7.0 * K + 180) % 360 - 180, "360"), (-5.0 * K % 4096, "4096")]
)
def test_the_period_is_named(angle, period):
    assert f"= {period} }}" in warnings_of(angle)


@pytest.mark.parametrize(
    "reading", [NOISE, 6.2 * (K % 100 < 50) + 0.01 * NOISE, 3.1 * np.sin(K / 9), K % 50.0]
)
def test_noise_a_switch_a_swing_and_a_sawtooth_are_no_angles(reading):
    assert not warnings_of(reading)


def test_calibration_and_replay_warn_with_a_line_that_ends_the_alarms():
    log = {"angle": (0.05 * K + 0.01 * NOISE) % (2 * np.pi)}
    for call in (lambda: synth.calibrate(shaft(), log), lambda: synth.design(shaft()).run(log | {"t": K})):
        with pytest.warns(synth.SynthWarning) as caught:
            call()
        (line,) = (str(each.message).partition("Add ")[2] for each in caught if "wrap" in str(each.message))
    mended = shaft(**tomllib.loads(line.removesuffix(" to [plant].")))
    assert synth.design(mended).run(log).alarm.mean() < 0.01
