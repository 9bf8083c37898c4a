"""How every kernel is compiled, cached and given its threads."""

import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import extending

# Never "nnan" or "ninf": they would compile the checks for bad pixels away.
FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {"fastmath": FASTMATH, "error_model": "numpy", "nogil": True}
_OWN_IMPORT = re.compile(r"^from fastrange\.([\w.]+) import", re.MULTILINE)
_PACKAGE = Path(__file__).parents[1]
_PARALLEL_REGION = threading.RLock()


# An intrinsic's first parameter is not one that callers pass, which type checkers cannot know.
intrinsic: Callable[..., Any] = extending.intrinsic
_njit: Callable[..., Any] = numba.njit


def step(function: Callable[..., Any]) -> Any:
    """A compiled step of a kernel, callable from compiled code only."""
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def lane_step(function: Callable[..., Any]) -> Any:
    """A step of a vectorised kernel. It cannot allocate, and so counts no references either."""
    options = {**_OPTIONS, "fastmath": False, "_nrt": False}
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function)


def serial_kernel(function: Callable[..., Any]) -> Any:
    """A cached entry point that runs on the calling thread."""
    return _cached(function, parallel=False)


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """A cached `@njit(parallel=True)` entry point, to be called inside `kernel_threads`.

    It takes the thread count as an argument and bypasses `prange` when that is 1, so that many
    dask threads can run it at once on any threading layer.
    """
    return _cached(function, parallel=True)


@contextmanager
def kernel_threads(wanted: int) -> Iterator[int]:
    """Yield the number of threads that a parallel kernel may use from this thread."""
    threads = min(wanted, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads <= 1:
        yield 1
        return
    # The workqueue layer aborts the process if two threads are inside parallel regions.
    with _PARALLEL_REGION:
        before = numba.get_num_threads()
        numba.set_num_threads(threads)
        try:
            yield threads
        finally:
            numba.set_num_threads(before)


def _cached(function: Callable[..., Any], *, parallel: bool) -> Any:
    # numba's cache does not see edits to callees in other files, but it does key on the name.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename))
    dispatcher = _njit(parallel=parallel, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # nowhere is writable: compile in every process instead
        dispatcher.enable_caching()
    return dispatcher


@cache
def _source_digest(path: Path) -> str:
    try:
        source = path.read_text(encoding="utf-8")
    except OSError:  # installed without sources, where numba does not cache either
        return ""
    modules = [name.replace(".", "/") for name in _OWN_IMPORT.findall(source)]
    imported = [_source_digest(_PACKAGE / f"{module}.py") for module in modules]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:10]
