"""Which executor a run gets."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from fastrange.pipeline.executors import Executor, LocalExecutor
from fastrange.pipeline.planners import open_planners
from fastrange.pipeline.resources import Resources, thread_budget

log = logging.getLogger(__name__)


@contextmanager
def open_executor(
    resources: Resources, *, shared: bool = False, with_planners: bool = False
) -> Iterator[Executor]:
    """The given scheduler, else the caller's Client, else threads. `shared` is for many cubes."""
    named = resources.names_scheduler
    if named or (resources.workers is None and _callers_client() is not None):
        from fastrange.pipeline.cluster import open_cluster

        with open_cluster(resources, None if named else _callers_client()) as cluster:
            yield cluster
        return
    budget = thread_budget(resources)
    log.debug("%d worker(s), %d kernel thread(s) each", budget.workers, budget.kernel_threads)
    with open_planners(budget.workers if with_planners and budget.workers > 1 else 0) as planners:
        executor = LocalExecutor(budget, shared=shared, planners=planners)
        try:
            with threadpool_limits(1, user_api="blas"):
                yield executor
        finally:
            executor.stop()


def _callers_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None
