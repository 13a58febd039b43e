"""The disk cache of compiled kernels, and the notice that they are being compiled.

numba renews a kernel when its own file changes, but a kernel also holds the code of those that
it calls. Here each cache file is named after the source of the whole folder.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, event
from tqdm import tqdm


def _source_digest() -> str:
    state = hashlib.sha256()
    for file in sorted(Path(__file__).parent.glob("*.py")):
        state.update(file.name.encode() + file.read_bytes())
    return state.hexdigest()[:12]


_DIGEST = _source_digest()


class _NamedBySource(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(f"{fullname}-{_DIGEST}", abiflags)


class KernelCache(caching.FunctionCache):
    """A cache whose failures cost a compilation, and never the run."""

    _impl_class = _NamedBySource

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # saving reads the index, which may still be damaged
            super().save_overload(signature, compiled)
            for file in Path(self.cache_path).glob("*.nb[ic]"):
                if _DIGEST not in file.name:
                    file.unlink()


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Do what ``cache=True`` does, with a `KernelCache`."""
    with suppress(RuntimeError):  # a read-only install and no home folder
        dispatcher._cache = KernelCache(function)


class _Notice(event.Listener):
    """Explains the wait, once in each process."""

    given = False

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.given and module.startswith("vip_amat.") and sys.stderr:
            self.given = True
            tqdm.write("vip_amat: compiling for this machine; later runs start sooner", sys.stderr)

    def on_end(self, ended: Any) -> None:
        """numba requires this of a listener."""


event.register("numba:compile", _Notice())
