"""Compilation of the step kernels."""

from collections.abc import Callable, Sized
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler

from synth.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where some folder is writable.

    A kernel works in arrays that it is handed: it cannot allocate, return an array or assign to a
    slice. That lets us turn off numba's reference counting, which can take most of a small step's time.
    """
    return _compiled(function, Compiler)


def seldom_kernel(function: Function) -> Function:
    """A kernel off the usual path. It is called instead of inlined, which spares much time in compiling."""
    return _compiled(function, Compiler, inlined=False)


def unaliased_kernel(function: Function) -> Function:
    """A kernel whose callers promise that no array it writes overlaps another of its arguments.

    A small plant's matrices and state can then stay in registers, as with C's `restrict`.
    """
    return _compiled(function, _UnaliasedCompiler)


class _UnaliasedCompiler(Compiler):
    def define_pipelines(self) -> Any:
        # The flag is not public; a numba without it only loses the speed.
        if hasattr(self.state.flags, "noalias"):
            self.state.flags.noalias = True
        return super().define_pipelines()


def _compiled(function: Function, compiler: type[Compiler], *, inlined: bool = True) -> Function:
    options: dict[str, Any] = {
        "error_model": "numpy",
        "forceinline": inlined,
        "no_cfunc_wrapper": True,
        "_nrt": False,
        "pipeline_class": compiler,
    }
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


Extent = Sized
"""A dimension, which a kernel reads with `len`."""

_SMALL, _MANY_SAMPLES = 8, 50_000


def extents(samples: int, *sizes: int) -> tuple[Extent, ...]:
    """The dimensions for a kernel that is about to process so many samples.

    A tuple's length is part of its type, so numba compiles the kernel anew for those dimensions
    and unrolls its loops. That pays for a small plant and many samples; otherwise one compilation,
    with arrays, serves all sizes. The results are the same to the bit.
    """
    if samples >= _MANY_SAMPLES and max(sizes) <= _SMALL:
        return tuple((0,) * size for size in sizes)
    return tuple(np.empty(size) for size in sizes)
