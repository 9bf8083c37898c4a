"""Processes in which a batch's threads have their cubes planned.

The scene fit is mostly Python, so threads would take turns at it however many cores there are. A
planner only reads, and the thread that asked it waits, so no more cores are used than before.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from queue import LifoQueue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from fastrange.errors import FastrangeError
from fastrange.kernels import compile_cache
from fastrange.pipeline.notes import NoteTaker, replay

T = TypeVar("T")
_NOTE, _VALUE, _ERROR, _UNFORESEEN = range(4)


class Planners:
    def __init__(self, pipes: list[Connection]) -> None:
        self.closed = False
        self._idle: LifoQueue[Connection] = LifoQueue()
        for pipe in pipes:
            self._idle.put(pipe)

    def call(self, function: Callable[[], T]) -> T:
        """In a planner, whose notes are logged here.

        If it has died or met the unforeseen, in this thread, which can give a traceback.
        """
        pipe = self._idle.get()
        try:
            kind, answer = _ask(pipe, function)
        except (EOFError, OSError):
            if self.closed:
                raise CancelledError from None
            kind = _UNFORESEEN
        finally:
            self._idle.put(pipe)
        if kind == _UNFORESEEN:
            return function()
        if kind == _ERROR:
            raise answer
        return answer


@contextmanager
def open_planners(count: int) -> Iterator[Planners | None]:
    """They are forked, to share what is imported, so no other thread may be at work yet."""
    pipes, processes = [], []
    with suppress(OSError):  # a limit on processes or memory leaves the work to the threads
        for _ in range(count):
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs,))
            with theirs:
                process.start()
            pipes.append(ours)
            processes.append(process)
    planners = Planners(pipes)
    try:
        yield planners if 0 < count == len(pipes) else None
    finally:
        planners.closed = True
        for process in processes:
            process.kill()
        for process in processes:
            process.join()


def _ask(pipe: Connection, function: Callable[[], Any]) -> tuple[int, Any]:
    pipe.send(function)
    while (reply := pipe.recv())[0] == _NOTE:
        replay(reply[1])
    return reply


def _serve(pipe: Connection) -> None:
    try:
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM):  # the batch decides what they mean
            signal.signal(number, signal.SIG_IGN)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        logger = logging.getLogger("fastrange")
        logger.handlers, logger.propagate = (
            [NoteTaker(lambda note: pipe.send((_NOTE, note)))],
            False,
        )
        compile_cache.already_said.add(compile_cache.NOT_KEPT)  # once is enough, by the batch
        threadpool_limits(1, user_api="blas")
        while True:
            function = pipe.recv()
            try:
                reply: tuple[int, Any] = _VALUE, function()
            except (FastrangeError, OSError) as error:
                reply = _ERROR, error
            except Exception:
                reply = _UNFORESEEN, None
            pipe.send(reply)
    finally:
        os._exit(1)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
