"""ASAM MDF files, in which each group of channels has its own times."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.logs.reading.sheet import Sheet
from synth.logs.reading.variables import of_channels


def open_mdf(path: Path, names: Sequence[str], resources: ExitStack) -> Sheet:
    try:
        from asammdf import MDF
    except ImportError:
        remedy = "Install it with `pip install 'detector-synth[mdf]'`."
        raise InputError("reading MDF needs asammdf", remedy=remedy) from None
    file: Any = resources.enter_context(MDF(path))
    places = [
        (group, index)
        for group, content in enumerate(file.groups)
        for index in range(len(content.channels))
        if index != file.masters_db.get(group)
    ]
    channels = [file.groups[group].channels[index] for group, index in places]
    alike = Counter((channel.name, channel.unit) for channel in channels)
    headers = [
        channel.name
        + f"@{group + 1}" * (alike[channel.name, channel.unit] > 1)
        + f" [{channel.unit}]" * bool(channel.unit)
        for channel, (group, _) in zip(channels, places, strict=True)
    ]

    def read(position: int) -> tuple[Floats, Any]:
        signal = file.get(None, *places[position], raw=True, ignore_invalidation_bits=True)
        if signal.samples.ndim > 1 or signal.samples.dtype.names:
            problem = f"channel {headers[position]!r} has an array in each sample"
            raise InputError(problem, remedy="Name a channel of single numbers.")
        values = _physical(signal)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits)] = np.nan if values.dtype.kind == "f" else ""
        return signal.timestamps, values

    return of_channels(headers, read)


def _physical(signal: Any) -> Any:
    """A channel of states, such as Off and On, gives their codes.

    Where a table names only some codes of a scaled channel, such as "not available", those are missing.
    """
    raw, conversion = signal.samples, signal.conversion
    values = conversion.convert(raw) if conversion else raw
    if values.dtype.kind in "biuf":
        return values.astype(float)
    if raw.dtype.kind not in "biuf":
        return np.char.strip(np.char.decode(raw.astype(bytes), "latin-1"))
    parts = (getattr(conversion, "referenced_blocks", None) or {}).values()
    if not any(hasattr(part, "convert") for part in parts):
        return raw.astype(float)
    return np.array([np.nan if isinstance(value, bytes | str) else value for value in values.tolist()])
