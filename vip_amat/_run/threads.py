"""Thread counts, short parallel loops, and holding BLAS to one thread while our own threads run."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .._checks import check_count
from .resources import usable_cores


def thread_count(nproc: int | None) -> int:
    """Return `nproc`, or for None the number of cores that this process may use."""
    return usable_cores() if nproc is None else check_count("nproc", nproc)


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call)

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: Any) -> bool:
    """Tell whether a limit binds only the thread that sets it, and not the whole process."""
    layer = getattr(library, "threading_layer", None)
    return library.internal_api == "mkl" or (library.internal_api, layer) == ("openblas", "openmp")


def _set_threads(library: Any, count: int) -> None:
    """threadpoolctl ignores all threads but the one that last set OpenBLAS, until told not to."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


class _Limit:
    """Each thread sets the limit; a process-wide one is lifted by the last thread to leave."""

    def __init__(self) -> None:
        self.reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.holders: set[int] = set()
        self.original: list[tuple[Any, int]] = []

    def hold(self) -> None:
        with self.lock:
            if not self.holders:
                self.original = [(library, library.num_threads) for library in _blas_libraries()]
            self.holders.add(threading.get_ident())
            for library, _ in self.original:
                _set_threads(library, 1)

    def lift(self) -> None:
        with self.lock:
            self.holders.discard(threading.get_ident())
            for library, count in self.original:
                if not self.holders or _is_per_thread(library):
                    _set_threads(library, count)


_LIMIT = _Limit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which also makes results independent of the core count."""
    if threading.get_ident() in _LIMIT.holders:
        yield
        return
    _LIMIT.hold()
    try:
        yield
    finally:
        _LIMIT.lift()


#: Within `map_on_threads`: the number of threads that each of its calls may use in turn.
_SHARE = threading.local()


def map_on_threads(function: Callable[[Any], Any], items: list[Any], threads: int) -> list[Any]:
    """Return `function` of each item, from this thread and some helpers.

    A fit makes hundreds of these short calls, which a pool's futures would slow. They can nest,
    and then share the threads.
    """
    outer = getattr(_SHARE, "threads", None)
    threads = min(threads, outer or threads)
    if (count := min(threads, len(items))) <= 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: list[BaseException] = []
    numbers, lock = iter(range(len(items))), threading.Lock()

    def take() -> int | None:
        with lock:
            return None if errors else next(numbers, None)

    def work() -> None:
        _SHARE.threads = threads // count
        try:
            with serial_blas():  # some libraries take a limit for each thread
                while (number := take()) is not None:
                    results[number] = function(items[number])
        except BaseException as error:  # Ctrl-C too stops the others
            errors.append(error)

    helpers = [threading.Thread(target=work) for _ in range(count - 1)]
    for helper in helpers:
        helper.start()
    work()
    _SHARE.threads = outer
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]
    return results
