"""Tables as people hold them in memory, and what their index shows about their rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

_JITTER = 0.4
"""The share of a sample by which a step of the index may be off."""


def as_table(values: Any) -> Any:
    """A record array, or a table of Arrow or Polars, as a dict of columns. Anything else as it is."""
    if isinstance(values, np.ndarray) and values.dtype.names:
        return {name: values[name] for name in values.dtype.names}
    if hasattr(values, "__arrow_c_stream__") and hasattr(values, "columns") and not hasattr(values, "items"):
        table = pa.table(values)
        return dict(zip(table.column_names, table.columns, strict=True))
    return values


def has_columns(values: Any) -> bool:
    """A DataFrame or a mapping. A pandas Series has `items` too, but is one column."""
    return hasattr(values, "items") and getattr(values, "ndim", 2) == 2


def index_of(values: Any) -> Any:
    """That of a DataFrame or a Series, and else None."""
    return getattr(values, "index", None) if hasattr(values, "ndim") else None


def unread_index(index: Any, dt: float | None, remedy: str) -> Iterator[str]:
    """A warning if an index that is not read as the time shows that the rows are no consecutive samples."""
    kind = "O" if index is None or len(index) < 2 else getattr(index.dtype, "kind", "O")
    if kind not in "iufmM":
        return
    if kind in "mM":
        steps = np.asarray((index[1:] - index[:-1]).total_seconds())
    else:
        steps = np.diff(index.to_numpy(dtype=float, na_value=np.nan))
    usual = float(np.median(np.nan_to_num(steps)))
    breaks = int((np.abs(steps - usual) > _JITTER * abs(usual)).sum())
    if dt and kind in "fmM" and abs(usual - dt) > 0.1 * dt:
        yield f"The index steps by {usual:.4g}, but each row is taken as one sample of {dt:g} s. {remedy}"
    elif breaks:
        places = "one place" if breaks == 1 else f"{breaks:,} places"
        yield f"The index skips in {places}, but the rows are taken as consecutive samples. {remedy}"
