"""The stated fault-to-noise gaps, against those of the filters as shipped.

Each is a ratio of two peaks over frequency, found here in floating point on a grid. That catches a
wrong figure, but bounds nothing between the grid's points. No guarantee rests on a gap.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag, schur, solve_triangular

from ...claims import Claim
from ...decisions import Decision, all_of, holds
from ...exact import Floats, block
from .design import BankDesign, Residual

_METHOD = "recomputed in floating point, on a grid that resolves every pole"
_AGREEMENT = 0.01
_CANCELLED = 1e-6
"""Noise below this share of its terms is not told from none."""


def gap_claims(bank: BankDesign) -> Iterator[Claim]:
    stated, model = _stated(bank), bank.model
    if bank.case["trigger"].text("kind") == "relative" and "transmission_error" not in bank.certificates:
        return  # Older files do not say how large an error was attenuated.
    faults, covariance = block([[model.Bf], [model.Df]]).floats(), _attenuated(bank)
    decisions = (
        _agrees(gap, residual, faults, covariance, number)
        for number, (gap, residual) in enumerate(zip(stated, bank.residuals, strict=True), 1)
    )
    yield all_of(*decisions).claim(
        "gaps as stated",
        f"On a grid of frequencies, each fault-to-noise gap is as stated, to {_AGREEMENT:.0%}.",
    )


def _stated(bank: BankDesign) -> list[float]:
    gaps = bank.parameters.content.get("gaps")
    if not (
        isinstance(gaps, list | tuple)
        and len(gaps) == len(bank.residuals)
        and all(gap == "inf" or (type(gap) in (int, float) and gap > 0) for gap in gaps)
    ):
        raise bank.parameters.malformed("gaps", 'must have a positive number or "inf" for each residual')
    return [float(gap) for gap in gaps]


def _attenuated(bank: BankDesign) -> Floats:
    """The covariance that the noise, the trigger and the disturbances at their bounds put on the plant."""
    model, trigger, (p, n) = bank.model, bank.case["trigger"], bank.model.C.shape
    disturbances = (block([[model.Bd], [model.Dd]]) * model.bound.T).floats()
    disturbances[:, [number - 1 for number in bank.decoupled]] = 0
    covariance = block([[model.Q, model.S], [model.S.T, model.R]]).floats() + disturbances @ disturbances.T
    if (kind := trigger.text("kind")) == "periodic":
        return covariance
    error = bank.certificates.number("transmission_error") if kind == "relative" else trigger.number("delta")
    held = trigger.symmetric("omega", p).inverse() * error**2
    return np.asarray(covariance + block_diag(np.zeros((n, n)), held.floats()))


def _agrees(gap: float, residual: Residual, faults: Floats, covariance: Floats, number: int) -> Decision:
    rows = _response(residual)
    weakest = min(np.abs(rows @ faults[:, list(residual.seen)]).max(axis=0), default=0.0)
    noise, terms = (
        math.sqrt(np.abs(np.sum(h @ W * h.conj(), axis=1)).max())
        for h, W in ((rows, covariance), (np.abs(rows), np.abs(covariance)))
    )
    agrees = abs(weakest / gap - noise) <= _AGREEMENT * noise + _CANCELLED * terms
    found = weakest / noise if noise else math.inf
    return holds(bool(agrees), _METHOD).unless(f"That of residual {number} is {found:.4g}, not {gap:.4g}.")


def _response(r: Residual) -> np.ndarray:
    """(frequencies, states + outputs): from an error in each of the plant's equations to the residual."""
    direct = np.append(np.zeros(r.T.shape[1]), r.V.floats())
    if not len(r.F):
        return direct[None]
    triangle, Z = schur(r.F.floats(), output="complex")
    seen, one = r.N.floats()[0] @ Z, np.eye(len(Z))
    points = np.exp(1j * _angles(triangle.diagonal()))
    rows = [solve_triangular(z * one - triangle, seen, trans="T", check_finite=False) for z in points]
    return np.asarray(rows @ (Z.conj().T @ block([[r.T, -r.L]]).floats()) + direct)


def _angles(poles: np.ndarray) -> Floats:
    """Even steps of frequency, of its logarithm, and of the phase that each pole adds."""
    poles = poles[poles.imag >= -1e-12, None]
    widths = np.maximum(np.abs(1 - np.abs(poles)), 1e-14)
    around = np.abs(np.angle(poles)) + widths * np.tan(np.linspace(-1.5, 1.5, 31))
    sweep = np.geomspace(min(widths.min(), 1) / 30, np.pi, 200)
    return np.unique(np.r_[np.linspace(0, np.pi, 200), sweep, np.clip(around.ravel(), 0, np.pi)])
