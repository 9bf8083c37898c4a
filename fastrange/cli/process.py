"""How the process of a `run` or a `batch` is set up: thread pools, start-up time and signals."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from fastrange.cores import available_cores

_SCIPY_BLAS = "scipy.linalg.cython_blas"


@contextmanager
def job_process() -> Iterator[None]:
    """Let SIGTERM end the work in good order, as Ctrl-C does."""
    if "numpy" not in sys.modules:  # the process is the command's own, not a caller's
        _set_up_process()
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _set_up_process() -> None:
    # OpenBLAS starts its threads, spinning, as it is loaded; zarr sizes its pool by the host.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ZARR_THREADING__MAX_WORKERS", str(available_cores()))
    # Imports make many objects and no garbage; searching them, also at exit, costs half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # numba imports all of scipy.linalg to learn if np.convolve may use BLAS. No kernel calls that.
    sys.modules[_SCIPY_BLAS] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            import numba.np.arraymath  # noqa: F401
    finally:
        del sys.modules[_SCIPY_BLAS]


def _terminate(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    os.write(2, b"fastrange: terminated; the same command resumes\n")
    raise SystemExit(128 + number)
