"""Rounding numbers for C, and bounding what the rounding does. The C side is runtime/numbers.h.

A method describes its computation once, as gains between `Signal`s, and gets the parameters,
the scaling and the error bounds for any number format.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.errors import Infeasible
from synth.export.layout import Field, Limit, reals

LARGEST = 32767
"""The largest fixed-point value, in units."""

_OTHER_UNITS = "Write the plant in other units."
_ROW_SUM, _MOST_SHIFT = 2**16 - 1, 31


@dataclass(frozen=True, eq=False)
class Signal:
    """A vector of `synth_real`. Each attribute has one entry per component, in the plant's own units."""

    peak: Floats
    """The largest magnitude that C will hold."""
    unit: Floats
    """What 1 stands for: a power of two in fixed point, and 1 in floating point."""
    error: Floats
    """How far C's value may be from the exact one."""

    def __len__(self) -> int:
        return len(self.peak)

    def __getitem__(self, rows: slice | list[int]) -> "Signal":
        return Signal(self.peak[rows], self.unit[rows], self.error[rows])


@dataclass(frozen=True, eq=False)
class Held(Signal):
    """The measurement that the remote side holds. Its error covers the rounding in the node's trigger too."""

    sent: Signal
    """The same at a step that brings a packet, which owes nothing to the trigger."""


def joined(*signals: Signal) -> Signal:
    return Signal(
        *(np.concatenate([getattr(s, part) for s in signals]) for part in ("peak", "unit", "error"))
    )


@dataclass(frozen=True, eq=False)
class Gain:
    """A matrix as SYNTH_APPLY multiplies by it."""

    fields: tuple[Field, ...]
    rounded: Floats
    """The matrix that the stored numbers stand for."""
    output: Signal


class Crowded(Infeasible):
    """Rounding would take too large a share of a threshold."""

    share = np.inf


@dataclass(frozen=True)
class Arithmetic(ABC):
    name: ClassVar[str]
    fixed: ClassVar[bool]
    more_digits: ClassVar[str]
    """The remedy where this format has too few."""
    real: ClassVar[type[np.number[Any]]]
    """`synth_real`."""
    epsilon: ClassVar[float] = 2.0**-23
    """The relative error of a float32 operation: a whole last place, since software floats may truncate."""
    largest_exponent: ClassVar[int] = 127
    decades: ClassVar[int] = 30
    """A signal's range lies within so many powers of ten of 1."""
    most_room: float = 0.5
    """The share of a threshold that rounding may add to it."""

    @abstractmethod
    def units(self, peak: ArrayLike) -> Floats:
        """The finest units that hold these magnitudes."""

    @abstractmethod
    def reading(self, peak: Floats, offset: Floats) -> Signal:
        """A measurement or an input, once its operating point is subtracted."""

    @abstractmethod
    def constant(
        self, name: str, values: ArrayLike, unit: ArrayLike, about: str, *, up: bool = False
    ) -> Field:
        """`synth_real`s in the given units: to the nearest or, for a threshold, `up`."""

    @abstractmethod
    def square(self, name: str, value: float, unit: float, about: str) -> Field:
        """A `synth_square`, rounded up, to compare with the sum of squares of a signal with one unit."""

    @abstractmethod
    def sum_error(self, size: ArrayLike, terms: int) -> Floats:
        """The error of adding up signals or their squares, whose magnitudes add up to `size`."""

    @abstractmethod
    def norm(self, x: Signal) -> Signal:
        """What becomes of synth_norm(x), for a signal with one unit."""

    @abstractmethod
    def _round(self, name: str, M: Floats, x: Signal, unit: Floats, about: str) -> Gain:
        """The gain, with the error of the multiplication alone as its output's error."""

    def gain(
        self,
        name: str,
        M: Floats,
        x: Signal,
        about: str,
        *,
        unit: ArrayLike | None = None,
        common: bool = False,
    ) -> Gain:
        """M as a parameter, and what becomes of M x.

        The output gets the finest units that cannot saturate; with `common`, one unit that also holds its
        norm. A `unit` of the caller's choice may let it saturate, which `error` does not cover.
        """
        if unit is None:
            reach = np.abs(M) @ x.peak * 1.001
            unit = self.units(np.full(len(M), np.linalg.norm(reach)) if common else reach)
        product = self._round(name, M, x, np.broadcast_to(np.asarray(unit, dtype=float), len(M)), about)
        out = product.output
        error = out.error + np.abs(product.rounded - M) @ x.peak + np.abs(M) @ x.error
        return Gain(product.fields, product.rounded, Signal(out.peak, out.unit, error))

    def stored(self, field: Field) -> Field:
        """The field as C holds it: `reals` are rounded to the nearest, and the others stay."""
        return field

    def require_room(self, error: ArrayLike, threshold: ArrayLike) -> float:
        """The largest share of a threshold that rounding adds. Refuses if that would blunt the detector."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = float(np.max(np.where(np.equal(error, 0), 0, np.divide(error, threshold)), initial=0))
        if not share <= self.most_room:
            cost = f"{share:.0%} of" if share < 1 else f"{share:.3g} times"
            problem = f"rounding to {self.name} would add {cost} the threshold to it"
            refusal = Crowded(problem, remedy=f"{self.more_digits} Narrower ranges may do: see --range.")
            refusal.share = share
            raise refusal
        return share

    def _require_ordinary(self, peak: Floats) -> None:
        if not ((peak > 10.0**-self.decades) & (peak < 10.0**self.decades)).all():
            problem = (
                f"in {self.name} a signal's size must lie between 1e-{self.decades} and 1e{self.decades}"
            )
            raise Infeasible(problem, remedy=_OTHER_UNITS)


class FloatingPoint(Arithmetic):
    fixed = False
    real: ClassVar[type[np.floating[Any]]]

    @property
    def _tiny(self) -> float:
        return float(np.finfo(self.real).tiny)

    def stored(self, field: Field) -> Field:
        """Infinity becomes the largest number, since small compilers have no other."""
        if field.values.dtype != np.float64:
            return field
        exact, largest = field.values, float(np.finfo(self.real).max)
        if np.isnan(exact).any() or (np.isfinite(exact) & (np.abs(exact) > largest)).any():
            raise Infeasible(f"{self.name} cannot hold {field.name}", remedy=_OTHER_UNITS)
        kept = np.where(np.abs(exact) < self._tiny, 0, np.clip(exact, -largest, largest))
        return replace(field, values=kept.astype(self.real))

    def units(self, peak: ArrayLike) -> Floats:
        return np.ones(np.shape(peak))

    def reading(self, peak: Floats, offset: Floats) -> Signal:
        self._require_ordinary(peak)
        # The reading and the offset are rounded to the nearest, and then so is their difference.
        error = self.epsilon * (np.abs(offset) + peak * np.where(offset, 1.5, 0.5))
        return Signal(peak, self.units(peak), error)

    def constant(
        self, name: str, values: ArrayLike, unit: ArrayLike, about: str, *, up: bool = False
    ) -> Field:
        values = np.asarray(values, dtype=float)
        return self.stored(reals(name, values * (1 + up * self.epsilon * np.sign(values)), about))

    def square(self, name: str, value: float, unit: float, about: str) -> Field:
        return self.constant(name, value, unit, about, up=True)

    def sum_error(self, size: ArrayLike, terms: int) -> Floats:
        return np.asarray(terms * (self.epsilon / (1 - terms * self.epsilon) * np.asarray(size) + self._tiny))

    def norm(self, x: Signal) -> Signal:
        size = np.array([np.linalg.norm(x.peak)])
        self._require_fit("a sum of squares", size**2)
        own = self.sum_error(size, len(x) + 4) + np.sqrt(len(x) * self._tiny)
        return Signal(size + own, x.unit[:1], np.linalg.norm(x.error) + own)

    def _round(self, name: str, M: Floats, x: Signal, unit: Floats, about: str) -> Gain:
        field = self.stored(reals(name, M, about))
        rounded = field.values.astype(float)
        size = np.abs(rounded) @ x.peak
        # runtime/signals.c lets a signal exceed its range by this factor.
        self._require_fit(name, size * 2.0 ** (np.finfo(self.real).nmant - 3))
        # Adding a zero is exact, so each row counts its own terms.
        counts = np.count_nonzero(rounded, axis=1)
        error = np.array([self.sum_error(*row) for row in zip(size, counts, strict=True)]).reshape(len(M))
        return Gain((field,), rounded, Signal(size + error, unit, error))

    def _require_fit(self, name: str, size: Floats) -> None:
        if not (size < 2.0**self.largest_exponent).all():
            raise Infeasible(f"{name} would overflow {self.name}", remedy=_OTHER_UNITS)


class Float32(FloatingPoint):
    name, real = "float32", np.float32
    more_digits = "Export with --number float64."


class Float64(FloatingPoint):
    name, real, decades, largest_exponent = "float64", np.float64, 100, 1023
    more_digits = "Give the plant in modal or balanced coordinates."
    epsilon = 2.0**-49
    """Eight last places, since the matrices and the Python reference are no more precise than the C."""


class FixedPoint(Arithmetic):
    name, fixed, real = "16-bit fixed point", True, np.int16
    more_digits = "Export with --number float32."

    def units(self, peak: ArrayLike) -> Floats:
        # One value stays free, so that saturation always lies beyond the peak.
        return np.asarray(2.0 ** np.ceil(np.log2(np.maximum(peak, 2.0**-80) / (LARGEST - 1))))

    def reading(self, peak: Floats, offset: Floats) -> Signal:
        self._require_ordinary(peak)
        unit = self.units(peak)
        if (np.abs(offset) >= 2**30 * unit).any():
            problem = "an operating point is too large for fixed point, beside its signal's range"
            raise Infeasible(problem, remedy="Widen the range with --range, or export with --number float32.")
        return Signal((LARGEST - 1) * unit, unit, unit / 2 + np.abs(np.round(offset / unit) * unit - offset))

    def constant(
        self, name: str, values: ArrayLike, unit: ArrayLike, about: str, *, up: bool = False
    ) -> Field:
        counts = (np.ceil if up else np.round)(np.divide(values, unit))
        return Field(name, np.asarray(self._fitting(name, counts, LARGEST), dtype=np.int16), about)

    def square(self, name: str, value: float, unit: float, about: str) -> Field:
        counts = self._fitting(name, np.ceil(value / unit**2), LARGEST**2 - 1)
        return Field(name, np.asarray(counts, dtype=np.uint32), about)

    def sum_error(self, size: ArrayLike, terms: int) -> Floats:
        return np.zeros(np.shape(size))

    def norm(self, x: Signal) -> Signal:
        unit = x.unit[:1]
        return Signal(np.linalg.norm(x.peak) + unit, unit, np.linalg.norm(x.error) + unit)

    def _round(self, name: str, M: Floats, x: Signal, unit: Floats, about: str) -> Gain:
        scaled = M * x.unit / unit[:, None]
        largest, total = np.abs(scaled).max(axis=1, initial=0), np.abs(scaled).sum(axis=1)
        with np.errstate(divide="ignore"):
            room = np.minimum(LARGEST / largest, (_ROW_SUM - len(x) / 2) / total)
        shift = np.minimum(np.floor(np.log2(room)), _MOST_SHIFT)
        self._fitting(name, np.minimum(shift, 0), 0)
        counts = np.round(scaled * 2.0 ** shift[:, None])
        rounded = counts / 2.0 ** shift[:, None] * unit[:, None] / x.unit
        shifts = Field(f"{name}_shift", shift.astype(np.uint8), f"fractional bits of each row of {name}")
        fields = (Field(name, counts.astype(np.int16), about), shifts.within(Limit(0, _MOST_SHIFT)))
        error = np.where(total > 0, unit / 2, 0.0)
        peak = np.minimum(np.abs(rounded) @ x.peak + error, LARGEST * unit)
        return Gain(fields, rounded, Signal(peak, unit, error))

    def _fitting(self, name: str, counts: Floats, limit: int) -> Floats:
        if not (np.abs(counts) <= limit).all():
            raise Infeasible(f"{self.name} cannot hold {name}", remedy=self.more_digits)
        return counts


FLOAT32, FLOAT64, FIXED_POINT = Float32(), Float64(), FixedPoint()
