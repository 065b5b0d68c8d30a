"""Pieces of the sentences about a log."""

from collections.abc import Sequence

_LISTED = 5


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more
