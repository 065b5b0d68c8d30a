"""The state at which a plant's equations rest under constant inputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats

_NEWTON_STEPS, _SETTLING_STEPS = 100, 400
_RESIDUAL = 1e-10
_NEAR = 0.1
"""A guess is near an equilibrium if the linearisation there gives its drift to within this share."""


@dataclass(frozen=True)
class Search:
    drift: Callable[[Floats], tuple[Floats, Floats]]
    """What must vanish at a state, and its Jacobian."""
    guess: Floats

    def equilibrium(self, *, controlled: bool) -> Floats | None:
        """The one near the guess. If none is, the one that the plant falls to from there.

        A pendulum let go at 2 rad thus hangs, although upright is closer; under a controller the closer wins.
        """
        with np.errstate(all="ignore"):
            nearest = self._newton(self.guess)
            if nearest is not None and self._is_near(nearest):
                return nearest
            found = [x for x in (self._newton(self._settled()), nearest) if x is not None]
        if controlled:
            found.sort(key=lambda x: float(np.linalg.norm((x - self.guess) / self._units(self.guess))))
        return found[0] if found else None

    def _units(self, x: Floats) -> Floats:
        size = np.maximum(np.abs(x), np.abs(self.guess))
        return np.where(self.guess != 0, size, np.maximum(size, 1.0))

    def _newton(self, x: Floats) -> Floats | None:
        """Damped steps of least length, so that a state which may rest anywhere stays at its guess."""
        for _ in range(_NEWTON_STEPS):
            drift, J = self.drift(x)
            if not (np.isfinite(drift).all() and np.isfinite(J).all()):
                return x if not drift.any() else None
            units = self._units(x)
            rows = np.abs(J) @ units
            weights = 1 / np.where(rows > 0, rows, 1.0)
            inverse = np.linalg.pinv(weights[:, None] * J * units, rcond=1e-13) * weights
            step = -inverse @ drift
            if np.abs(step).max() <= 1e-14:
                break
            tried = (x + units * step / 2**halvings for halvings in range(40))
            length = np.linalg.norm(step)
            better = next((to for to in tried if np.linalg.norm(inverse @ self.drift(to)[0]) < length), None)
            if better is None:
                break
            x = better
        rests = (np.abs(drift) <= _RESIDUAL * rows).all()
        return np.where(np.abs(x) < 1e-13 * units, 0.0, x) if rests else None

    def _settled(self) -> Floats:
        """Implicit Euler with growing steps, which also damps out an oscillation."""
        x, (drift, J) = self.guess, self.drift(self.guess)
        if not np.isfinite(J).all():
            return x
        step = 0.1 / (np.abs(np.linalg.eigvals(J)).max() or 1.0)
        for _ in range(_SETTLING_STEPS):
            try:
                moved = x + np.linalg.solve(np.eye(len(x)) / step - J, drift)
            except np.linalg.LinAlgError:
                break
            there = self.drift(moved)
            if all(np.isfinite(part).all() for part in there):
                x, (drift, J), step = moved, there, step * 1.05
            else:
                step /= 2
        return x

    def _is_near(self, x: Floats) -> bool:
        drift, units = self.drift(self.guess)[0], self._units(x)
        misfit = drift - self.drift(x)[1] @ (self.guess - x)
        close = np.abs((x - self.guess) / units).max() < 1e-3
        return bool(close or np.linalg.norm(misfit / units) <= _NEAR * np.linalg.norm(drift / units))
