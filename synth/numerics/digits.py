"""Limits that are shown to a few digits, and must still hold as shown."""

import numpy as np

from synth.arrays import Floats


def rounded_up(values: Floats) -> Floats:
    """To the three digits that are shown."""
    values = np.minimum(np.nan_to_num(values, nan=np.inf), 1e100)
    steps = 10 ** (np.floor(np.log10(np.where(values > 0, values, 1))) - 2)
    return np.array([float(f"{value:.3g}") for value in np.ceil(values / steps - 1e-6) * steps])
