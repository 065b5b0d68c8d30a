"""The relative and send-on-delta triggers on rounded numbers. The C side is runtime/node.c."""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.case.schema import Trigger
from synth.export.arithmetic import Arithmetic, Signal
from synth.export.layout import Field


@dataclass(frozen=True, eq=False)
class RoundedTrigger:
    """With e the change since the last packet, the exact rule is silent if |M e| <= share |M y| + level."""

    fields: tuple[Field, ...]
    M: Floats
    share: float
    level: float
    slack: float
    """C decides as the exact rule does on its own y, unless the two sides are this close."""
    widest: Floats
    """C also sends any change of more than this in one output, which it cannot hold."""

    @property
    def hold_error(self) -> Floats:
        """How far y may be from one for which the exact rule would also have been silent."""
        return np.asarray(self.slack / (1 - self.share) * np.linalg.norm(np.linalg.inv(self.M), axis=1))

    def excess(self, last: Floats, y: Floats) -> float:
        size = self.share * np.linalg.norm(self.M @ y) + self.level
        return float(np.linalg.norm(self.M @ (last - y)) - size)

    def is_doubtful(self, last: Floats, y: Floats, error: Floats) -> bool:
        """Whether C may decide otherwise than the exact rule, if its readings are within `error` of these."""
        doubt = self.slack + (2 + self.share) * np.linalg.norm(np.abs(self.M) @ error)
        excess = self.excess(last, y)
        return bool(
            excess <= doubt and (excess >= -doubt or (np.abs(last - y) + 2 * error > self.widest).any())
        )


def rounded_trigger(trigger: Trigger, arithmetic: Arithmetic, y: Signal) -> RoundedTrigger | None:
    """None for a trigger that does not compare with the last packet."""
    if trigger.kind not in ("relative", "send-on-delta"):
        return None
    assert trigger.delta is not None and trigger.omega is not None
    share, level = (np.sqrt(trigger.delta), 0.0) if trigger.kind == "relative" else (0.0, trigger.delta)
    M, y = np.linalg.cholesky(trigger.omega).T, replace(y, error=np.zeros(len(y)))
    reach = np.linalg.norm(np.abs(M) @ y.peak)
    if not 1e-6 < reach < 1e6:  # Squares of odd units would leave the range of float32.
        scale = 2.0 ** -np.round(np.log2(reach))
        M, level, reach = M * scale, level * scale, reach * scale
    largest = share * reach + level
    # A change that saturates in this unit is over any limit. The floor keeps M within 16 bits.
    unit = float(arithmetic.units(max(1.01 * largest, reach / 2**13)))

    e = y if arithmetic.fixed else Signal(2 * y.peak, y.unit, arithmetic.sum_error(2 * y.peak, 1))
    change = arithmetic.gain("trigger_change", M, e, "M, where M' M is omega or a multiple of it", unit=unit)
    if trigger.kind == "relative":
        size = arithmetic.gain("trigger_size", share * M, y, "sqrt(delta) M", unit=unit)
        fields, limit_error = size.fields, float(np.linalg.norm(size.output.error))
    else:
        limit = arithmetic.square("trigger_limit", level**2, unit, "the largest |M e|^2 that is not sent")
        fields, limit_error = (limit,), abs(np.sqrt(float(limit.values)) * unit - level)
    slack = np.linalg.norm(change.output.error) + limit_error + arithmetic.sum_error(largest, 2 * len(y))
    return RoundedTrigger((*change.fields, *fields), M, share, level, float(slack), e.peak)
