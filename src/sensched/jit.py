"""Compiles inner loops with Numba.

Importing Numba is slow, and a gateway does not have it. So a module that uses `compiled` must itself be
imported only inside the functions that need it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit
from numba.extending import register_jitable


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """A decorator, used as `@compiled` or with Numba's options, as in `@compiled(fastmath=True)`.

    The machine code is kept for later runs: in `NUMBA_CACHE_DIR` if that is set, or else beside the
    source, or else in the user's cache folder. Where none of them can be written, each run compiles anew.
    """
    if function is None:
        return partial(compiled, **options)
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        # Numba found no folder to write to. The shared temporary folder is no way out, because
        # whoever can write to a cache can run code in this process.
        return njit(**options)(function)


def compiled_part(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """The same decorator, for a function that only compiled functions call.

    It is compiled as a part of its callers. That is quicker, since it needs no entrance from Python.
    """
    if function is None:
        return partial(compiled_part, **options)
    return register_jitable(**options)(function) if options else register_jitable(function)
