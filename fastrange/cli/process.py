"""How the process of a `run` or a `batch` is set up: threads, memory, start-up and signals."""

import atexit
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from fastrange.cores import available_cores

GRACE_S = 4.0  # after a signal, for the tiles in hand
_ABANDONED = b"fastrange: not waiting for the work in hand; the same command resumes\n"
_SHOW_CURSOR = b"\x1b[?25h"  # which a progress bar hides
_MALLOPT = {-8: 1, -3: 2**25, -1: 2**28}  # M_ARENA_MAX, M_MMAP_THRESHOLD, M_TRIM_THRESHOLD


@contextmanager
def job_process() -> Iterator[bool]:
    """Let SIGTERM end the work in good order, as Ctrl-C does, and either end it within seconds.

    Yields whether the process is the command's own, and not a caller's.
    """
    is_own = "numpy" not in sys.modules
    if is_own:
        _set_up_process()
    if threading.current_thread() is not threading.main_thread():
        yield is_own
        return
    # Signals reach this socket even while the main thread is in a kernel or in the compiler.
    heard, told = socket.socketpair()
    told.setblocking(False)
    ended = threading.Event()
    threading.Thread(target=_enforce_exit, args=(heard, ended), daemon=True).start()
    wakeup = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
    handler = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield is_own
    finally:
        signal.signal(signal.SIGTERM, handler)
        signal.set_wakeup_fd(wakeup)
        told.close()
        if not is_own:  # our own may yet hang as the interpreter waits for its threads
            ended.set()


def _enforce_exit(heard: socket.socket, ended: threading.Event) -> None:
    """Leaving at once is safe, since a result outlasts `kill -9`, and it ends the locks."""
    with heard:
        while number := heard.recv(1):
            if number[0] in (signal.SIGINT, signal.SIGTERM) and not ended.wait(GRACE_S):
                with suppress(OSError):
                    os.write(2, _SHOW_CURSOR * os.isatty(2) + _ABANDONED)
                os._exit(128 + number[0])


def _set_up_process() -> None:
    # OpenBLAS starts its threads, spinning, as it is loaded; zarr sizes its pool by the host.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ZARR_THREADING__MAX_WORKERS", str(available_cores()))
    _reuse_freed_memory()
    # Imports make many objects and no garbage; searching them, also at exit, costs half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    gc.disable()
    with suppress(ImportError):
        import numba  # noqa: F401
    gc.freeze()
    gc.enable()


def _reuse_freed_memory() -> None:
    """glibc gives each thread a heap and soon returns what is freed, so each tile faults anew."""
    if sys.platform != "linux" or any(name.startswith("MALLOC_") for name in os.environ):
        return
    import ctypes

    with suppress(OSError, AttributeError):  # another C library
        for option, value in _MALLOPT.items():
            ctypes.CDLL(None).mallopt(option, value)


def _terminate(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    os.write(2, b"fastrange: terminated; the same command resumes\n")
    raise SystemExit(128 + number)
