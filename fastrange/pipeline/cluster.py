"""The executor for dask.distributed."""

import asyncio
import logging
import os
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

from distributed import Client, Future, KilledWorker, secede

from fastrange import __version__
from fastrange.errors import FastrangeError
from fastrange.pipeline.executors import Graph, OnDone, SchedulerLost
from fastrange.pipeline.notes import call_and_note, this_process
from fastrange.pipeline.resources import Resources, ThreadBudget

log = logging.getLogger(__name__)

T = TypeVar("T")
CONNECT_TIMEOUT_S = 30.0
POLL_S = 0.2  # how soon a waiting thread notices `stop`
WORKER_CHECK_S = 2.0
CUBES_TO_BIND = 2  # for each worker; a batch of fewer has to share cubes to keep all busy


class _WorkerGone(Exception):
    pass


class _Stay(NamedTuple):
    worker: str
    is_bound: bool  # else an idle worker may take tasks over
    held: list[Future]  # the first result, which keeps the cube's spool alive on its worker


_stay: ContextVar[_Stay | None] = ContextVar("stay", default=None)


class ClusterExecutor:
    is_local = False

    def __init__(self, client: Client, kernel_threads: int) -> None:
        self._client = client
        self._kernel_threads = kernel_threads
        self._stopped = threading.Event()
        self._loading: list[Any] = []
        self._guests: Counter[str | None] = Counter()  # the threads that keep to each worker
        self._lock = threading.Lock()
        self._last_seen: dict[str, int] = {}

    @property
    def slots(self) -> int:
        return max(1, sum(self._threads().values()))

    @property
    def slots_per_process(self) -> int:
        return max(self._threads().values(), default=1)

    def budget(self, tiles: int) -> ThreadBudget:
        return ThreadBudget(self.slots, self._kernel_threads)

    def load_modules(self) -> None:
        """Let every worker do its imports now, while one of them prepares the first cube."""
        self._loading = [
            self._client.submit(_import_modules, workers=[address], pure=False, priority=-1)
            for address in self._threads()
        ]

    def watch_workers(self) -> None:
        """Say when there are no workers, and when there are some again, until `stop`."""
        had_workers = True
        with suppress(Exception):  # a lost scheduler is reported by the threads that wait for it
            while not self._stopped.is_set():
                has_workers = bool(self._threads())
                if had_workers and not has_workers:
                    log.warning(
                        "the scheduler has no workers; waiting for one (or stop this job, "
                        "and the same command resumes)"
                    )
                elif has_workers and not had_workers:
                    log.info("the scheduler has workers now; going on")
                had_workers = has_workers
                self._stopped.wait(WORKER_CHECK_S)

    def on_one_worker(self, work: Callable[[], T], cubes: int) -> T:
        # Left to itself, dask hands a cube's tasks to any worker that is only downloading.
        if cubes >= CUBES_TO_BIND * len(self._threads()):
            with suppress(_WorkerGone), self._staying(is_bound=True):
                return work()
        with self._staying(is_bound=False):  # this resumes what a lost worker began
            return work()

    @contextmanager
    def _staying(self, *, is_bound: bool) -> Iterator[None]:
        threads = self._threads()
        with self._lock:
            worker = min(threads, key=lambda name: self._guests[name] / threads[name], default=None)
            self._guests[worker] += 1
        token = _stay.set(None if worker is None else _Stay(worker, is_bound, []))
        try:
            yield
        finally:
            _stay.reset(token)
            with self._lock:
                self._guests[worker] -= 1

    def call(self, function: Callable[[], T], *, mostly_waits: bool = False) -> T:
        key = f"fastrange-call-{uuid.uuid4().hex}"
        task = partial(_call_on_worker, function, this_process(), __version__, mostly_waits)
        # Ahead of the tiles that are queued, or the next cube's would not be ready in time.
        (noted,) = self._get({key: (task,)}, [key], lambda key: None, priority=1)
        return noted.replay()

    def plan(self, function: Callable[[], T]) -> T:
        return self.call(function)

    def compute(
        self, graph: Graph, keys: list[Any], budget: ThreadBudget, on_done: OnDone
    ) -> list[Any]:
        return self._get(graph, keys, on_done, priority=0)

    def _get(self, graph: Graph, keys: list[Any], on_done: OnDone, priority: int) -> list[Any]:
        stay, place = _stay.get(), {}
        if stay is not None:
            place = {"workers": [stay.worker], "allow_other_workers": not stay.is_bound}
        futures = self._client.get(graph, keys, sync=False, priority=priority, **place)
        if stay is not None and not stay.held:
            stay.held.append(Future(keys[0], self._client))
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            for future in futures:
                future.add_done_callback(finished.put)
            for _ in futures:
                future = self._next(finished)
                if future.status != "finished":
                    self._gather([future])  # raises, or waits for a lost worker's task to be redone
                on_done(future.key)
            return self._gather(futures)
        except KilledWorker as error:
            raise FastrangeError(
                "workers died each time they took up this cube; see their logs, or lower --memory"
            ) from error
        except CancelledError as error:
            if self._stopped.is_set():
                raise
            raise SchedulerLost(
                "the scheduler was lost or cancelled the work; run again to resume"
            ) from error
        finally:
            for future in futures:  # whatever has not started is dropped
                future.release()

    def stop(self) -> None:
        self._stopped.set()

    def _gather(self, futures: list[Any]) -> list[Any]:
        """The Client's own wait cannot be stopped, and lasts for as long as there is no worker."""
        client: Any = self._client
        gathering = asyncio.run_coroutine_threadsafe(
            client.gather(futures, asynchronous=True), client.loop.asyncio_loop
        )
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        gathering.add_done_callback(finished.put)
        return list(self._next(finished).result())

    def _next(self, finished: "queue.SimpleQueue[Any]") -> Any:
        while not self._stopped.is_set():
            with suppress(queue.Empty):
                return finished.get(timeout=POLL_S)
            if self._client.status == "closed":
                break
            if (stay := _stay.get()) and stay.is_bound and stay.worker not in self._last_seen:
                raise _WorkerGone
        raise CancelledError

    def _threads(self) -> dict[str, int]:
        self._last_seen = threads = dict(self._client.nthreads())
        return threads


@contextmanager
def open_cluster(resources: Resources, client: Client | None) -> Iterator[ClusterExecutor]:
    if resources.workers is not None:
        raise FastrangeError("a scheduler has its own workers; leave out --workers")
    if client is None and isinstance(resources.scheduler, Client):
        client = resources.scheduler
    connection = client or _connect(resources)
    executor = ClusterExecutor(connection, resources.kernel_threads or 1)
    try:
        executor.load_modules()
        threading.Thread(target=executor.watch_workers, daemon=True).start()
        yield executor
    finally:
        executor.stop()
        if client is None:
            connection.close()


def _connect(resources: Resources) -> Client:
    file = resources.scheduler_file
    deadline = time.monotonic() + CONNECT_TIMEOUT_S
    while file is not None and not os.path.isfile(file):  # the Client would wait for ever
        if time.monotonic() > deadline:
            raise FastrangeError(f"there is no scheduler file {file}; start the scheduler first")
        time.sleep(POLL_S)
    try:
        return Client(
            resources.scheduler,
            scheduler_file=None if file is None else os.fspath(file),
            set_as_default=False,
        )
    except (OSError, ValueError, TypeError) as error:
        raise FastrangeError(
            f"no scheduler answers at {resources.scheduler or file} ({error}); "
            "give an address like tcp://host:8786"
        ) from error


def _import_modules() -> None:
    import fastrange.pipeline.graph  # noqa: F401


def _call_on_worker(
    function: Callable[[], T], caller: tuple[str, int], version: str, mostly_waits: bool
) -> Any:
    if mostly_waits:
        secede()  # the worker starts another task meanwhile
    if version != __version__:
        raise FastrangeError(
            f"a worker has fastrange {__version__} and this process {version}; install the same"
        )
    return call_and_note(function, caller)
