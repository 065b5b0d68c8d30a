"""Compilation of the step kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where some folder is writable.

    A kernel works in arrays that it is handed: it cannot allocate, return an array or assign to a
    slice. That lets us turn off numba's reference counting, which can take most of a small step's time.

    numba's cache watches the kernel's own file only. After editing a kernel that another
    file's kernel calls, delete the caller's `__pycache__`.
    """
    options: dict[str, Any] = {
        "error_model": "numpy",
        "forceinline": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
