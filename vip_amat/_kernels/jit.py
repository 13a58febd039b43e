"""The compiler options of every kernel."""

from collections.abc import Callable
from typing import Any

import numba

from .cache import cached

#: Stands in for infinity, which fast-math assumes never occurs. Fits in a float32.
HUGE = 1e37

#: Rows are padded to a multiple of this many elements.
LANES = 16

_OPTIONS = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # A call reaches one copy of its callee in the process that compiles, and another, which rounds
    # differently, in those that load the cache.
    "forceinline": True,
}


#: numba does not document these options. They only save time, so kernels can do without.
_UNDOCUMENTED = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")


def _known_to_numba(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


def _options(**changes: Any) -> dict[str, Any]:
    unknown = {name for name in _UNDOCUMENTED if not _known_to_numba(name)}
    return {name: value for name, value in (_OPTIONS | changes).items() if name not in unknown}


def _compile(function: Callable[..., Any], **changes: Any) -> Callable[..., Any]:
    return function if numba.config.DISABLE_JIT else cached(function, _options(**changes))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk where there is a writable place for it.

    Kernels take finite values only: fast-math, which lets reductions vectorise, makes
    tests for NaN unreliable.
    """
    return _compile(function)


def leaf(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that neither allocates nor returns arrays.

    That spares it the atomic reference counts, which would double the cost of a short loop.
    """
    return _compile(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a `leaf` that only other kernels call. Python must not: it has no entry for that.

    Its callers hold its code, so it needs no cache either. Both shorten the compilation.
    """
    return numba.njit(**_options(_nrt=False, no_cpython_wrapper=True))(function)


def scalar_leaf(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a `leaf` whose sums are not vectorised: gathering their terms would be slower."""
    return _compile(function, _nrt=False, fastmath=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function part of the one kernel that calls it, so that it is not compiled twice."""
    return numba.njit(inline="always")(function)
