"""The sensor's curve, and its inverse: from a reading to the outputs that could have caused it."""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.case import Case
from synth.jit import kernel

UNLIMITED = 1e30
"""Stands for no limit, since parameter files hold finite float32 numbers."""

_SLACK = 2.5e-7


class Curve(NamedTuple):
    tau_l: Floats
    tau_r: Floats
    h_l: Floats
    h_r: Floats
    y_min: Floats
    y_max: Floats


def curve_of(case: Case) -> Curve:
    """The case's [sensor] in finite numbers; a straight line if it has none.

    The limits are drawn in by two float32 roundings, so that a saturated reading is still known
    for one after it has had `y0` subtracted and has crossed the link.
    """
    sensor, y0 = case.tables.sensor, case.model.y0
    if sensor is None:
        return Curve(*np.outer([0, 0, 1, 1, -UNLIMITED, UNLIMITED], np.ones(len(y0))))
    given = {key: np.asarray(value) for key, value in sensor}
    left, right = given["dead_zone_left"], given["dead_zone_right"]
    h_l, h_r = given["slope_left"] * np.isfinite(left), given["slope_right"] * np.isfinite(right)
    other = np.where(np.isfinite(left), left, np.where(np.isfinite(right), right, 0.0))
    limits = []
    for limit, slope, sign in ((given["minimum"], h_l, -1), (given["maximum"], h_r, 1)):
        outward = np.minimum(sign * limit, np.where(slope > 0, UNLIMITED, 0.0))
        rounded = (outward != 0) & (outward < UNLIMITED)
        limits.append(sign * (outward - rounded * _SLACK * (np.abs(outward) + np.abs(y0))))
    return Curve(other, np.where(np.isfinite(right), right, other), h_l, h_r, *limits)


@kernel
def reading_of(curve: Curve, h: int, latent: float) -> float:
    """The dead zone (1), without the saturation."""
    above, below = max(latent - curve.tau_r[h], 0.0), min(latent - curve.tau_l[h], 0.0)
    return float(curve.h_r[h] * above + curve.h_l[h] * below)


@kernel
def latent_interval(curve: Curve, h: int, low: float, high: float) -> tuple[float, float]:
    """The values of output h that read between `low` and `high`. Readings beyond a limit count as at it."""
    y_min, y_max = curve.y_min[h], curve.y_max[h]
    low, high = min(low, y_max), max(high, y_min)
    if low <= y_min:
        start = -math.inf
    else:
        start = curve.tau_r[h] + low / curve.h_r[h] if low > 0 else curve.tau_l[h] + low / curve.h_l[h]
    if high >= y_max:
        end = math.inf
    else:
        end = curve.tau_l[h] + high / curve.h_l[h] if high < 0 else curve.tau_r[h] + high / curve.h_r[h]
    return start, end
