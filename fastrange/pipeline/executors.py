"""Where a dask graph runs: on threads of this process, or on a dask.distributed cluster."""

import contextvars
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, Protocol, TypeVar

from fastrange.errors import FastrangeError
from fastrange.pipeline.planners import Planners
from fastrange.pipeline.resources import ThreadBudget

T = TypeVar("T")
Graph = dict[Any, Any]
OnDone = Callable[[Any], None]


class SchedulerLost(FastrangeError):
    """No cube is to blame, and none can go on."""


class Executor(Protocol):
    """Several threads may use one executor at once; their graphs share its workers."""

    is_local: bool

    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    @property
    def slots_per_process(self) -> int:
        """How many of them share one process's memory."""

    def budget(self, tiles: int) -> ThreadBudget: ...

    def on_one_worker(self, work: Callable[[], T], cubes: int) -> T:
        """Do `work`, for one of so many `cubes`, here and with its tasks on one worker.

        What its first call returns stays alive there. If that worker dies, it is done again.
        """

    def call(self, function: Callable[[], T], *, mostly_waits: bool = False) -> T:
        """Run one function on a worker. One that mostly waits for a server takes up no slot."""

    def plan(self, function: Callable[[], T]) -> T:
        """As `call`, for one that is mostly Python and needs nothing that this process holds."""

    def compute(
        self, graph: Graph, keys: list[Any], budget: ThreadBudget, on_done: OnDone
    ) -> list[Any]:
        """The values of `keys`. `on_done` hears of each key, and perhaps of others."""

    def stop(self) -> None:
        """Start no more tasks; the calls that wait for them raise."""


class LocalExecutor:
    is_local = True

    def __init__(self, budget: ThreadBudget, *, shared: bool, planners: Planners | None) -> None:
        self._budget = ThreadBudget(budget.workers, budget.kernel_threads) if shared else budget
        self._shared, self._planners = shared, planners
        self._pool = ThreadPoolExecutor(budget.workers, thread_name_prefix="fastrange")
        self.slots = self.slots_per_process = budget.workers

    def budget(self, tiles: int) -> ThreadBudget:
        return self._budget.for_tiles(tiles)

    def on_one_worker(self, work: Callable[[], T], cubes: int) -> T:
        return work()

    def call(self, function: Callable[[], T], *, mostly_waits: bool = False) -> T:
        return self._submit(function).result() if self._shared and not mostly_waits else function()

    def plan(self, function: Callable[[], T]) -> T:
        return self.call(partial(self._planners.call, function) if self._planners else function)

    def compute(
        self, graph: Graph, keys: list[Any], budget: ThreadBudget, on_done: OnDone
    ) -> list[Any]:
        from dask.local import get_async

        started: list[Future[Any]] = []

        def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
            started[:] = [future for future in started if not future.done()]
            started.append(self._submit(function, *arguments))
            return started[-1]

        callbacks = [(None, None, None, lambda key, *_: on_done(key), None)]
        try:
            return list(get_async(submit, budget.workers, graph, keys, callbacks=callbacks))
        finally:  # after a failure too, nothing may be left writing to the output
            wait([future for future in started if not future.cancel()])

    def stop(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        return self._pool.submit(contextvars.copy_context().run, function, *arguments)
