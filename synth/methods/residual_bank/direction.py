"""Which combination of several residuals sees all its faults best."""

import numpy as np
from numpy.typing import NDArray

from synth.arrays import Floats

Complexes = NDArray[np.complexfloating]

_STARTS, _ROUNDS = 48, 40


def best_direction(to_noise: Complexes, to_faults: Complexes, angles: Floats, steady: list[bool]) -> Floats:
    """The weights under which the worst-served fault keeps most of the sensitivity it could have alone.

    Responses are (angles, residuals, signals), with angles from 0 to pi. A steady fault is judged at
    zero frequency and any other at its best one, each against the noise's RMS. No fault's unit matters.
    """
    weighted = to_noise * np.sqrt(np.gradient(angles))[:, None, None]
    samples = np.moveaxis(weighted, 1, 0).reshape(to_noise.shape[1], -1)
    axes, sizes, _ = np.linalg.svd(np.hstack([samples.real, samples.imag]), full_matrices=False)
    whitening = axes / np.maximum(sizes, 1e-13 * sizes[0])
    responses = whitening.T @ to_faults
    at = np.where(steady, 0, np.linalg.norm(responses, axis=1).argmax(axis=0))
    targets = responses[at, :, np.arange(len(steady))]
    targets /= np.maximum(np.linalg.norm(targets, axis=1, keepdims=True), np.finfo(float).tiny)
    return whitening @ _closest_to_all(targets)


def _closest_to_all(targets: Complexes) -> Floats:
    """The real unit vector h with the largest least |target . h|.

    Once the phase of each product is fixed the problem is convex. Seeded starts try the phases.
    """
    from scipy.optimize import nnls

    span = np.vstack([targets.real, targets.imag])
    starts = np.random.default_rng(0).standard_normal((50 * _STARTS, len(span))) @ span
    starts /= np.linalg.norm(starts, axis=1, keepdims=True)
    starts = starts[np.argsort(-np.abs(starts @ targets.T).min(axis=1))[:_STARTS]]
    signs = (starts @ targets.real.T > 0) ^ (starts @ targets.real[0] > 0)[:, None]
    found = []
    for h in starts[np.unique(signs, axis=0, return_index=True)[1]]:
        for _ in range(_ROUNDS):
            aligned = (targets * np.exp(-1j * np.angle(targets @ h))[:, None]).real
            # The best h points at the point of their convex hull that is nearest the origin.
            system = np.vstack([aligned.T, np.ones(len(aligned))])
            shares = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(aligned))[0]
            nearest = shares @ aligned
            if not nearest.any() or np.allclose(h, h := nearest / np.linalg.norm(nearest), atol=1e-3):
                break
        found.append(h)
    return max(found, key=lambda h: np.abs(targets @ h).min())
