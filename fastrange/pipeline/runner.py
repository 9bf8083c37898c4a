"""One planned cube into one result store."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrange.errors import FastrangeError
from fastrange.io.cube.cube import Cube
from fastrange.io.cube.opening import cube_from_array
from fastrange.io.cube.remote import last_look
from fastrange.io.result.checkpoint import Checkpoint, check_writable, open_checkpoint
from fastrange.io.storage.files import File, output_folder
from fastrange.io.storage.locations import Location, absolute, is_remote
from fastrange.pipeline.executors import Executor
from fastrange.pipeline.graph import step_graph
from fastrange.pipeline.plan import Plan, plan_cube, plan_file
from fastrange.pipeline.resources import Resources
from fastrange.pipeline.scheduling import open_executor
from fastrange.pipeline.settings import merge_config, read_resources, read_settings

if TYPE_CHECKING:
    import dask.array

log = logging.getLogger(__name__)

Progress = Callable[[float], None]  # hears the share of the cube that is done
MEDIAN_PIXELS = 1 << 23  # a larger image gives its median from an even sample of this size
READ_PIXELS = 1 << 20


@dataclass(frozen=True)
class Written:
    output: File
    attributes: dict[str, Any]  # of the finished result
    share_computed: float  # below 1 after resuming
    seconds: float


@dataclass(frozen=True)
class Run:
    """One cube, ready to be computed."""

    plan: Plan
    source: "Cube | dask.array.Array"  # what the tasks read
    executor: Executor
    resources: Resources
    output: File | None
    overwrite: bool


@contextmanager
def open_run(cube: Any, output: Location | None, keywords: dict[str, Any]) -> Iterator[Run]:
    """Check the keywords and the output, then plan a path or an array on its executor."""
    keywords = merge_config(keywords, for_batch=False)
    resources, settings = read_resources(keywords), read_settings(keywords)
    settings.check_atmosphere()
    overwrite = bool(keywords.get("overwrite"))
    folder = None if output is None else output_folder(output, settings.cube.storage_options)
    if folder is not None:
        check_writable(folder, overwrite)
    with open_executor(resources) as executor:
        if isinstance(cube, str | os.PathLike):
            plan = executor.call(partial(plan_file, absolute(cube), settings))
            source: Any = plan.cube
        else:
            from dask import is_dask_collection

            array = cube_from_array(cube, settings.cube)
            plan = plan_cube(array, settings, None, stored=folder is not None)
            source = array.lazy() if is_dask_collection(cube) or not executor.is_local else array
        yield Run(plan, source, executor, resources, folder, overwrite)


def run_file(
    cube: Any, output: Location, keywords: dict[str, Any], progress: Progress | None = None
) -> Written:
    """Into a store. A path on threads needs none of zarr, xarray, dask.array and distributed."""
    started = time.perf_counter()
    with open_run(cube, output, keywords) as run:
        assert run.output is not None
        written = write_result(
            run.plan, run.output, run.executor, run.resources, run.overwrite, progress, run.source
        )
    return replace(written, seconds=time.perf_counter() - started)


def write_result(
    plan: Plan,
    output: File,
    executor: Executor,
    resources: Resources,
    overwrite: bool,
    progress: Progress | None = None,
    source: "Cube | dask.array.Array | None" = None,
) -> Written:
    """Compute whatever `output` still lacks. `source` stands in for the plan's cube."""
    started = time.perf_counter()
    remote_input = is_remote(plan.cube.source)
    remote = is_remote(output.url) or (remote_input and not executor.is_local)
    tiles = plan.tiles(resources, executor.slots_per_process, remote=remote)
    with open_checkpoint(output, plan.contents, tiles, overwrite) as checkpoint:
        budget = executor.budget(len(checkpoint.tiles))
        every, source = plan.steps(checkpoint.tiles), plan.cube if source is None else source
        graph, to_do = step_graph(every, source, checkpoint, budget.kernel_threads)
        keys, steps = list(to_do.values()), len(list(every))
        if len(keys) < steps:
            log.info("resuming %s: %d of %d steps are done", output.url, steps - len(keys), steps)
        waiting = set(keys)

        def on_done(key: Any) -> None:
            waiting.discard(key)
            if progress is not None:
                progress(1 - len(waiting) / steps)

        on_done(None)
        if keys:
            executor.compute(graph, keys, budget, on_done)
        if plan.contents.attributes["input"] is not None:
            check = partial(_check_unchanged, plan.cube, plan.contents.attributes)
            executor.call(check, mostly_waits=remote_input)
        checkpoint = checkpoint.put_in_place()
        summary = executor.call(partial(_summarise, checkpoint))
        checkpoint.finish(summary)
    attributes = {**plan.contents.attributes, "summary": summary}
    return Written(output, attributes, len(keys) / steps, time.perf_counter() - started)


def _check_unchanged(cube: Cube, attributes: dict[str, Any]) -> None:
    with last_look(cube.stored):
        fingerprint = cube.fingerprint()
    if fingerprint != attributes["fingerprints"]["input"]:
        raise FastrangeError(f"{attributes['input']} changed while it was being read; run again")


def _summarise(checkpoint: Checkpoint) -> dict[str, Any]:
    """A pixel is valid if it has a range, and unflagged if it has no flag."""
    height, width = checkpoint.tiles.shape
    pixels = height * width
    stride, rows_at_once = -(-pixels // MEDIAN_PIXELS), max(1, READ_PIXELS // width)
    valid, unflagged, sample = 0, 0, []
    for start in range(0, height, rows_at_once):
        window = slice(start, min(height, start + rows_at_once)), slice(0, width)
        range_m = checkpoint.array("range").read(window)
        known = range_m[np.isfinite(range_m)]
        valid += known.size
        unflagged += range_m.size - int(np.count_nonzero(checkpoint.array("flags").read(window)))
        sample.append(known[::stride].copy())
    return {
        "pixels": pixels,
        "valid_share": valid / pixels,
        "unflagged_share": unflagged / pixels,
        "median_range_m": _median(np.concatenate(sample)) if valid else None,
    }


def _median(values: np.ndarray) -> float:
    # np.median would import numpy.ma, which costs more than a small cube's pixels.
    upper = values.size // 2
    values.partition(upper)  # at one place, since only that is vectorised
    return (float(values[: (values.size + 1) // 2].max()) + float(values[upper])) / 2
