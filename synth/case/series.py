"""Lists of expressions, one for each input, fault or output, and their values over a block of steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.expressions import parse
from synth.errors import InputError, blaming


def series(
    texts: Sequence[str] | None, names: Sequence[str], variables: Mapping[str, Any], key: str
) -> Floats:
    """(steps, names), after any further axes that the variables bring. Absent expressions are zero."""
    steps = np.zeros(len(variables["k"]))
    if texts is None or len(texts) == len(names) == 0:
        return np.zeros((len(steps), len(names)))
    with blaming(key=key):
        if len(texts) != len(names):
            problem = f"{len(texts)} expression{'s' * (len(texts) != 1)} for {len(names)}"
            shown = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
            raise InputError(problem, remedy=f"Give one for each of {shown}." if names else "Remove the key.")
        columns = [parse(text)(variables) for text in texts]
        for text, column in zip(texts, columns, strict=True):
            if not np.isfinite(column).all():
                raise InputError(
                    f"{text!r} is not finite at every step", remedy="Look for a division by zero."
                )
    return np.stack(np.broadcast_arrays(steps, *columns)[1:], axis=-1)
