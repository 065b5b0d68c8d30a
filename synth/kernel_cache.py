"""Keeps compiled kernels on disk for as long as all that went into them is unchanged.

numba's own cache watches only the file of the kernel that was called, although the kernels that it calls
are compiled into it. pip leaves the cache behind, so an upgrade would go on running the old code.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):
    """A cache in the folder that numba chooses. Raises RuntimeError if none is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Read now: by the first call, an upgrade may have replaced the source of the code in memory.
        _source(function.__module__)
        self._cache_file: Any = _Entries(Path(self.cache_path), function)


class _Entries:
    """One file for each compiled signature, under a checksum. A damaged one counts as absent."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._module = folder, function.__module__
        self._stem = f"{self._module.rpartition('.')[2]}.{function.__name__}.{sys.implementation.cache_tag}"

    def load(self, key: Any) -> Any:
        # An entry may name a class that an upgrade has moved.
        with suppress(OSError, ImportError, AttributeError):
            content = self._path(key).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                stored_key, compiled = pickle.loads(payload)
                return compiled if stored_key == key else None
        return None

    def save(self, key: Any, compiled: Any) -> None:
        payload, partial = dumps((key, compiled)), self._folder / f"{uuid.uuid4().hex}.tmp"
        # A full disk costs only the next compilation.
        with suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)
            self.flush(keep=_stamp(self._module))

    def flush(self, keep: str = "") -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            if not path.name.startswith(f"{self._stem}.{keep}."):
                path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature = _digest(repr((key, _fields(key[0]))))
        return self._folder / f"{self._stem}.{_stamp(self._module)}.{signature}.nbc"


def _fields(types: Any) -> list[Any]:
    """The fields of the named tuples among these types. Compiled code finds them by their places alone."""
    return [(getattr(each, "fields", ()), _fields(getattr(each, "types", ()))) for each in types]


@cache
def _stamp(module: str) -> str:
    """Changes with the compiler, its options, and each kernel or constant that the module can reach."""
    tools = [numba.__version__, np.__version__, _source(__name__), _source(f"{__package__}.jit")]
    return _digest("\n".join([*tools, *sorted(_ingredients(module, set()))]))


def _ingredients(module: str, seen: set[str]) -> Iterator[str]:
    if module in seen:
        return
    seen.add(module)
    for name, value in list(vars(sys.modules[module]).items()):
        if isinstance(value, Dispatcher):
            yield _source(value.py_func.__module__)
            yield from _ingredients(value.py_func.__module__, seen)
        elif isinstance(value, ModuleType):
            ours = value.__name__.partition(".")[0] == module.partition(".")[0]
            yield from _ingredients(value.__name__, seen) if ours else ()
        elif not name.startswith("__") and (frozen := _frozen(value)):
            yield f"{module}.{name} = {frozen}"


def _frozen(value: Any) -> str:
    """A global as numba compiles it in, or nothing for a kind that it does not."""
    if isinstance(value, int | float | str | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.tolist()))
    if isinstance(value, tuple):
        return repr([_frozen(entry) for entry in value])
    return repr(value._fields) if isinstance(value, type) and hasattr(value, "_fields") else ""


@cache
def _source(module: str) -> str:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
