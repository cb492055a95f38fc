"""The one way to compile a hot loop: free of the interpreter lock, and cached wherever that is possible."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


class _KernelCache(FunctionCache):
    """numba's cache, less its failure on an index that an earlier version left behind.

    The index names the classes of a kernel's arguments, and is unpickled before its age is looked at.
    """

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except (AttributeError, ImportError):
            self.flush()
            return None


def compiled(**options: Any) -> Callable[[F], F]:
    """Return ``numba.njit`` with these options.

    numba caches in ``NUMBA_CACHE_DIR``, beside the source or in the user's cache folder, and refuses the
    function if it can write to none. A folder among the temporary files then serves, or else no cache.
    """

    def decorate(function: F) -> F:
        kernel: Any = numba.njit(nogil=True, **options)(function)
        if kernel is function:  # NUMBA_DISABLE_JIT
            return kernel
        try:
            kernel._cache = _KernelCache(function)
        except RuntimeError:
            settings: Any = numba.config
            usual = settings.CACHE_DIR
            with suppress(OSError, RuntimeError):
                settings.CACHE_DIR = _own_folder()
                kernel._cache = _KernelCache(function)
            settings.CACHE_DIR = usual
        return kernel

    return decorate


def _own_folder() -> str:
    """A cache is code that will be run, so nobody else may be able to write to it."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user a temporary folder
    folder = Path(tempfile.gettempdir(), "geostpp-kernels" if user is None else f"geostpp-kernels-{user}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o022
    if user is not None and not private:
        raise PermissionError(f"{folder} is not this user's alone")
    return str(folder)
