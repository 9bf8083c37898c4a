"""The notes and warnings of a task on a distant worker, brought back to the caller's log."""

import logging
import os
import socket
import threading
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")
Note = tuple[int, str]  # logging level and message

# The path of the cube that this thread is working on, for a log in which many cubes take turns.
current_cube: ContextVar[str] = ContextVar("current_cube", default="")


@dataclass(frozen=True)
class Noted(Generic[T]):
    value: T
    notes: list[Note]

    def replay(self) -> T:
        for note in self.notes:
            replay(note)
        return self.value


class NoteTaker(logging.Handler):
    """Hands `keep` what the thread that made it logs."""

    def __init__(self, keep: Callable[[Note], object]) -> None:
        super().__init__()
        self.thread, self.keep = threading.get_ident(), keep

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.keep((record.levelno, record.getMessage()))


def replay(note: Note) -> None:
    logging.getLogger(__name__).log(note[0], "%s", note[1])


def this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def call_and_note(function: Callable[[], T], caller: tuple[str, int]) -> Noted[T]:
    if caller == this_process():  # a worker inside the caller's process shares its log
        return Noted(function(), [])
    notes: list[Note] = []
    logger, collector = logging.getLogger("fastrange"), NoteTaker(notes.append)
    logger.setLevel(logging.INFO)
    logger.addHandler(collector)
    try:
        return Noted(function(), notes)
    finally:
        logger.removeHandler(collector)
