"""Covering the response to an error in the initial state with a slow term and, if it pays, a fast one.

The slow term must outlast the slowest pole. Alone it would be as high as the largest response, even
if that is gone within a few steps, and would blind the detector for as long as it lasts.
"""

import numpy as np

from synth.arrays import Floats
from synth.methods.residuals.envelope import Early
from synth.methods.residuals.opening import Opening
from synth.methods.residuals.sums import SLACK, Response

_KNEES, _SAMPLES = 16, 200
_FALLS = (1e-1, 1e-3, 1e-6)
"""How far the fast term may have fallen where the slow one takes over."""
_WORTH_A_TERM = 2.0
"""At some step the fast term must lower a threshold by this factor."""


class StartExcess:
    """What a state from the first readings adds to each row, beyond what the level has to spare.

    The level covers an endless past. At step k the disturbances and the noise have acted only k times.
    """

    def __init__(self, response: Response, opening: Opening, bounded: Floats, noise: Floats) -> None:
        """`bounded` and `noise` drive the error T x - z."""
        self._fading = response.fading
        self.bounded = sum(response.profile(columns, 1) for columns in opening.bounded)
        self._spare = _from_here_on(abs(response.head @ bounded).sum(axis=2)) / self._fading
        self._spread = np.sqrt(sum(response.profile(columns, 2) ** 2 for columns in opening.noise))
        self._spare_variance = _from_here_on(((response.head @ noise) ** 2).sum(axis=2))

    def profile(self, quantile: float, deviation: Floats, margin: float) -> Floats:
        """As `Response.profile`. `deviation` is that of the noise within the level."""
        spread, fading = self._spread[:-1], self._fading[:-1]
        variance = np.maximum(margin * (spread * fading) ** 2 - self._spare_variance[:-1] / margin, 0)
        noise = variance / fading / (np.sqrt(deviation**2 + variance) + deviation + 1e-300)
        gaussian = quantile * np.vstack([noise, self._spread[-1]])
        return np.asarray(np.maximum(margin * (self.bounded + gaussian) - (1 - SLACK) * self._spare, 0))


def _from_here_on(terms: Floats) -> Floats:
    """The sum from each lag to the last, and then nothing."""
    return np.vstack([np.cumsum(terms[::-1], axis=0)[::-1], np.zeros_like(terms[0])])


def cover_start(profile: Floats, decay: float, level: Floats) -> tuple[Floats, Early | None]:
    """The envelope's `initial` and `early`, from a `Response.profile` and the thresholds' constant part."""
    from_here_on = np.maximum.accumulate(profile[::-1])[::-1]
    steps = _spread(len(profile) - 1, _SAMPLES)[:, None]

    def thresholds(option: tuple[Floats, Early]) -> Floats:
        initial, early = option
        return np.asarray(level + initial * decay**steps + early.height * early.decay**steps)

    options = [
        _split(profile[:knee], from_here_on[knee], decay, fall ** (1 / knee))
        for knee in _spread(len(profile) - 1, _KNEES)
        for fall in _FALLS
    ]
    # Each decade of time counts alike.
    best = min(options, key=lambda option: np.log(thresholds(option)).sum())
    if (level + from_here_on[0] * decay**steps > _WORTH_A_TERM * thresholds(best)).any():
        return best
    return from_here_on[0], None


def _spread(last: int, count: int) -> np.ndarray:
    return np.unique(np.geomspace(1, last, count).astype(int))


def _split(head: Floats, initial: Floats, decay: float, faster: float) -> tuple[Floats, Early]:
    height = ((head - initial) / faster ** np.arange(len(head))[:, None]).max(axis=0, initial=0)
    return initial, Early(height=height, decay=decay * faster)
