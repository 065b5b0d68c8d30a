"""The field's two standard detectors, as in Russell, Chiang and Braatz (Chemom. Intell. Lab. Syst., 2000).

Each is fitted to healthy rows and returns a function from signals to alarms. Its statistics share the
rate equally, and their limits are quantiles on the calibration rows, or on the fitted ones if there are none.
"""

import numpy as np

from synth.logs.regression import lagged

KEPT_VARIANCE = 0.9
LAGS, MOST_STATES = 3, 29


def _limited(statistics, healthy, rate):
    values = statistics(healthy)
    limits = np.quantile(values, 1 - rate / values.shape[1], axis=0)

    def alarms(signals):
        exceeded = (statistics(signals) > limits).any(axis=1)
        return np.pad(exceeded, (len(signals) - len(exceeded), 0))

    return alarms


def _standardiser(fit):
    return lambda signals: (signals - fit.mean(axis=0)) / fit.std(axis=0)


def _energy(*parts):
    return np.column_stack([np.sum(part**2, axis=1) for part in parts])


def pca(fit, calibration, rate):
    """Hotelling's T^2 of the leading components, and Q of the rest."""
    standard = _standardiser(fit)
    _, sizes, axes = np.linalg.svd(standard(fit), full_matrices=False)
    kept = min(np.searchsorted(np.cumsum(sizes**2) / np.sum(sizes**2), KEPT_VARIANCE) + 1, len(sizes) - 1)

    def statistics(signals):
        scores = standard(signals) @ axes.T
        return _energy(scores[:, :kept] / sizes[:kept], scores[:, kept:])

    return _limited(statistics, fit if calibration is None else calibration, rate)


def cva(fit, calibration, rate):
    """T^2 of the states that best predict the future, T^2 of the other canonical variates, and Q."""
    standard = _standardiser(fit)

    def windows(signals):
        return lagged(np.pad(standard(signals), ((0, 1), (0, 0))), LAGS)

    past, future = windows(fit)[:-LAGS], windows(fit)[LAGS:]
    (of_past, sizes, axes), of_future = np.linalg.svd(past, full_matrices=False), np.linalg.qr(future)[0]
    variates = axes.T / sizes @ np.linalg.svd(of_past.T @ of_future)[0]
    states = min(MOST_STATES, past.shape[1] // 2)
    explained = variates[:, :states] @ np.linalg.lstsq(past @ variates[:, :states], past)[0]

    def statistics(signals):
        recent = windows(signals)
        return _energy(*np.split(recent @ variates, [states], axis=1), recent - recent @ explained)

    return _limited(statistics, fit if calibration is None else calibration, rate)
