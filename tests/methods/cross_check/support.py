"""A heated block with three thermometers, simulated here, and the design that its logs give."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from synth.logs.calibration.procedure import calibrate
from synth.logs.identification.procedure import identify
from synth.logs.recording import Recording
from synth.monitor import Monitor

OUTPUTS = ["core", "skin", "air"]
NOISE = 0.05


def block(steps, seed, power=1.0):
    """Readings and the heater's power. A draught that nobody logs moves all three."""
    random = np.random.default_rng(seed)
    u = 50 + power * np.repeat(random.uniform(-20, 20, steps // 25 + 9), 25)
    draught = lfilter([0.1], [1, -0.95], random.normal(size=len(u)))
    core = lfilter([0, 0.02], [1, -0.95], u - 50) + draught
    skin = lfilter([0, 0.2], [1, -0.7], core)
    y = np.column_stack([60 + core, 45 + skin, 25 + 0.3 * core + 0.2 * skin])
    return (y + NOISE * random.normal(size=y.shape))[-steps:], u[-steps:, None]


def recording(y, u):
    return Recording(dict(zip([*OUTPUTS, "heater"], np.hstack([y, u]).T, strict=True)))


@cache
def identified():
    return identify(recording(*block(1500, 0)), ["heater"], OUTPUTS, 1.0, "block")


@cache
def calibrated():
    return calibrate(identified().case, recording(*block(1500, 1)), 0.01)


def played(y, u, design=None):
    return Monitor(design or calibrated()).advance(y[None], u).of_run(0)
