"""The Numba options of the native code."""

from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reference counting (`_nrt`) would double the run time, and no function allocates. The fast-math flags that
# assume finite values are off: a NaN must fail every comparison, so that it can never prune.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_INLINE_OPTIONS: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}


def compile_inline(function: F) -> F:
    """Decorate a function that only native code calls.

    It is inlined because a call passes each field of each array as a separate argument, which is slow.
    """
    return numba.njit(**_INLINE_OPTIONS)(function)


def load_entry_point(
    function: Any, example_arguments: tuple[Any, ...], stamp_file: Path, may_compile: bool
) -> Callable[..., Any]:
    """Return `function` as native code that releases the GIL, from Numba's cache beside `stamp_file`.

    The result raises TypeError for arrays of other types than those in `example_arguments`. A cache miss
    compiles the function if `may_compile`, and otherwise raises.
    """
    # Numba keys its cache by the path and the stamp of the function's source file. With `stamp_file` as that
    # file, the cache does not depend on where or when the package was installed.
    code = function.__code__.replace(co_filename=str(stamp_file))
    # Unless `may_compile`, empty globals make a cache miss fail immediately, in type inference.
    relocated = FunctionType(code, function.__globals__ if may_compile else {})
    config: Any = numba.config
    user_cache_directory, config.CACHE_DIR = config.CACHE_DIR, str(stamp_file.parent)
    try:
        dispatcher: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(relocated)
    finally:
        config.CACHE_DIR = user_cache_directory
    # `load_overload` first imports Numba's whole library of implementations, which takes most of the load
    # time. Only a compilation needs them, and that imports them itself.
    dispatcher._cache.load_overload = dispatcher._cache._load_overload
    dispatcher.compile(tuple(map(numba.typeof, example_arguments)))
    dispatcher.disable_compile()
    return dispatcher
