"""Cores, memory and schedulers: the options that change how fast a run is, never its result."""

import logging
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from fastrange.cores import available_cores
from fastrange.errors import FastrangeError

log = logging.getLogger(__name__)

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b)?\s*", re.IGNORECASE)
LEAST_MEMORY_BYTES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Resources:
    workers: int | None = None
    kernel_threads: int | None = None
    memory: int | None = None  # bytes; also given as text, like "2GB"
    tile: tuple[int, int] | None = None  # rows, columns
    scheduler: Any = None  # an address, or a distributed.Client
    scheduler_file: str | None = None

    def __post_init__(self) -> None:
        for flag, count in {
            "--workers": self.workers,
            "--kernel-threads": self.kernel_threads,
        }.items():
            if count is not None and not _is_count(count):
                raise FastrangeError(f"{flag} is {count!r}; give a whole number of at least 1")
        if self.memory is not None:
            object.__setattr__(self, "memory", parse_memory(self.memory))
        if self.tile is not None:
            sizes = self.tile if isinstance(self.tile, tuple | list) else ()
            if len(sizes) != 2 or not all(map(_is_count, sizes)):
                raise FastrangeError(
                    f"--tile is {self.tile!r}; give rows and columns, as in 8 1280"
                )
            object.__setattr__(self, "tile", (int(sizes[0]), int(sizes[1])))
        if self.scheduler is not None and self.scheduler_file is not None:
            raise FastrangeError("give --scheduler or --scheduler-file, not both")

    @property
    def names_scheduler(self) -> bool:
        return self.scheduler is not None or self.scheduler_file is not None


@dataclass(frozen=True)
class ThreadBudget:
    """Workers times kernel threads never exceeds the cores."""

    workers: int
    kernel_threads: int
    flexible: bool = False  # the user left both open

    def for_tiles(self, tiles: int) -> "ThreadBudget":
        """With too few tiles to go round, one worker gives every core to the kernel.

        Several workers with several threads each would do worse: parallel kernels take turns.
        """
        return ThreadBudget(1, self.workers) if self.flexible and tiles < self.workers else self


def thread_budget(resources: Resources) -> ThreadBudget:
    cores = available_cores()
    workers = int(min(resources.workers or max(1, cores // (resources.kernel_threads or 1)), cores))
    wanted_threads = resources.kernel_threads or 1
    threads = min(wanted_threads, cores // workers)
    if workers < (resources.workers or 0) or threads < wanted_threads:
        log.warning(
            "this job was given %d core(s); using %d worker(s) with %d kernel thread(s) each",
            *(cores, workers, threads),
        )
    flexible = resources.workers is None and resources.kernel_threads is None
    return ThreadBudget(workers, int(threads), flexible)


def call_threads(threads: int | None) -> int:
    """The kernel threads of a call that runs without workers."""
    if threads and not _is_count(threads):
        raise FastrangeError(f"threads is {threads!r}; give a whole number of at least 1")
    if threads == 1:
        return 1
    cores = available_cores()
    return min(int(threads or cores), cores)


def parse_memory(size: object) -> int:
    """Bytes, from a number of them or from text with a unit.

    >>> parse_memory("1.5GB"), parse_memory("512 MiB")
    (1500000000, 536870912)
    """
    count = 0.0
    if isinstance(size, Real):
        count = float(size)
    elif isinstance(size, str) and (match := _SIZE.fullmatch(size)):
        number, prefix, binary = match.groups()
        power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
        count = float(number) * (1024 if binary else 1000) ** power
    if not LEAST_MEMORY_BYTES <= count < 1e18:
        raise FastrangeError(f"--memory is {size!r}; give at least 1MB, with a unit as in 2GB")
    return int(count)


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1
