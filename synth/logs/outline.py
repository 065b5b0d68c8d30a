"""A series of any length, cut down to what a plot can show."""

import numpy as np

from synth.arrays import Floats


class Outline:
    """Series cut down to their peaks over stretches that double in length as the log goes on."""

    def __init__(self, series: int, points: int = 3000) -> None:
        self._peaks = np.full((points, series), np.nan)
        self._rows, self.stride = 0, 1

    def advance(self, values: Floats) -> None:
        while self._rows + len(values) > len(self._peaks) * self.stride:
            halved = np.fmax(self._peaks[::2], self._peaks[1::2])
            self._peaks, self.stride = np.concatenate([halved, np.nan * halved]), 2 * self.stride
        points = np.arange(self._rows, self._rows + len(values)) // self.stride
        starts = np.flatnonzero(np.diff(points, prepend=-1))
        self._peaks[points[starts]] = np.fmax(self._peaks[points[starts]], np.fmax.reduceat(values, starts))
        self._rows += len(values)

    @property
    def series(self) -> Floats:
        return self._peaks[: -(-self._rows // self.stride)].T
