"""Many cubes in one go. Their work overlaps, and one that fails does not stop the others."""

import os
import sys
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

from fastrange.errors import FastrangeError
from fastrange.io.result.summary import Outcome, SummaryFile, summary_name
from fastrange.io.storage.files import File, output_folder
from fastrange.io.storage.locations import Location, is_remote
from fastrange.methods.ranging import surveys_every_row
from fastrange.pipeline.archive.inputs import Entry, list_entries, parse_shard
from fastrange.pipeline.archive.known_ranges import with_known_ranges
from fastrange.pipeline.archive.step import CubeStep
from fastrange.pipeline.executors import Executor
from fastrange.pipeline.keywords import BatchKeywords
from fastrange.pipeline.plan import public_name
from fastrange.pipeline.scheduling import open_executor
from fastrange.pipeline.settings import Settings, merge_config, read_resources, read_settings

SUMMARY_INTERVAL_S = 5.0
SPARE_CUBES = 1  # in hand beyond one for each worker, to cover the gaps between cubes
SPARE_REMOTE_CUBES = 4  # and to cover their downloads
MOST_CUBES_AT_ONCE = 256
FEWEST_FOR_PLANNERS = 4  # cubes; each planner loads the kernels for itself


@dataclass(frozen=True)
class Listener:
    on_outcome: Callable[[Outcome, int, int], None] = lambda outcome, finished, total: None
    on_progress: Callable[[float, int, int], None] = lambda share, finished, total: None


@dataclass(frozen=True)
class Finished:
    outcomes: list[Outcome]
    summary_url: str | None  # None after a dry run
    passed_over: int  # files among the inputs that are no cubes


def batch(
    inputs: Location | Iterable[Location], output: Location, **keywords: Unpack[BatchKeywords]
) -> list[Outcome]:
    """Range every cube of some folders, globs or manifests into a mirrored tree at `output`.

    Parameters
    ----------
    inputs
        One folder, glob, manifest or cube, or a list of them.
    output
        The folder or URL that gets a result for each cube, and the summary.
    keywords
        The flags of `fastrange batch`, with underscores.

    Returns
    -------
    The rows of the summary, with its columns as attributes. A cube that fails raises nothing: its
    row has the status "failed" and the reason.

    Examples
    --------
    >>> import fastrange, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> _ = fastrange.simulate(f"{folder.name}/cubes/scene.zarr", shape=(8, 24))
    >>> weather = {"air_temperature": 290, "humidity": 60, "calibrate": False}
    >>> [row] = fastrange.batch(f"{folder.name}/cubes", f"{folder.name}/ranges", **weather)
    >>> row.status, row.pixels
    ('done', 192)
    >>> folder.cleanup()
    """
    return run_batch(inputs, output, dict(keywords), Listener()).outcomes


def run_batch(
    inputs: Location | Iterable[Location],
    output: Location,
    keywords: dict[str, Any],
    listener: Listener,
    *,
    may_fork: bool = False,
) -> Finished:
    """Only a process that is the command's own `may_fork`: a caller's may hold MPI or threads."""
    keywords = merge_config(keywords, for_batch=True)
    resources, settings = read_resources(keywords), read_settings(keywords | {"known_ranges": None})
    settings_for = settings_by_cube(settings, keywords)
    overwrite, dry_run = bool(keywords.get("overwrite")), bool(keywords.get("dry_run"))
    storage_options = settings.cube.storage_options
    folder = _checked_folder(output, storage_options)
    png = keywords.get("depth_png")
    png_folder = None if png is None else _checked_folder(png, storage_options)
    shard = parse_shard(keywords.get("shard"))

    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    entries, passed_over = list_entries([os.fspath(item) for item in given], storage_options)
    settings_for, _ = with_known_ranges(
        settings_for, keywords.get("known_ranges"), entries, storage_options
    )
    if shard is not None:
        number, count = shard
        entries = entries[number % count :: count]
    summary = SummaryFile(folder, summary_name(shard))
    outcomes = {
        entry: Outcome(public_name(entry.source), entry.output, "pending") for entry in entries
    }

    def save() -> None:
        if not dry_run:
            summary.write(outcomes.values())

    may_fork &= sys.platform == "linux" and not dry_run
    may_fork &= surveys_every_row(settings.conditions, settings.method, settings.tables)
    may_fork &= sum(not is_remote(entry.source) for entry in entries) >= FEWEST_FOR_PLANNERS
    with open_executor(resources, shared=True, with_planners=may_fork) as executor:
        save()  # an output folder that cannot be written fails now, not once for every cube
        step = CubeStep(
            len(entries),
            settings.cube,
            settings_for,
            resources,
            executor,
            folder,
            png_folder,
            overwrite,
            dry_run,
        )
        saved_at = time.monotonic()
        try:
            with closing(_overlap(step, entries, executor, listener)) as results:
                for entry, outcome in results:
                    outcomes[entry] = outcome
                    if time.monotonic() - saved_at > SUMMARY_INTERVAL_S:
                        save()
                        saved_at = time.monotonic()
        except BaseException:
            with suppress(OSError, FastrangeError):
                save()
            raise
    save()
    return Finished(list(outcomes.values()), None if dry_run else summary.url, passed_over)


def _overlap(
    step: CubeStep, entries: list[Entry], executor: Executor, listener: Listener
) -> Generator[tuple[Entry, Outcome]]:
    """Each cube in hand has a thread here, which mostly waits for its tasks on the workers."""
    queued, finished, total = entries[::-1], 0, len(entries)
    running: dict[Future[Outcome], Entry] = {}
    shares: dict[Entry, float] = {}
    downloads = any(is_remote(entry.source) for entry in entries)
    with ThreadPoolExecutor(MOST_CUBES_AT_ONCE, thread_name_prefix="fastrange-cube") as pool:
        try:
            while queued or running:
                slots, spare = executor.slots, SPARE_CUBES  # clusters grow
                if downloads:  # each process needs a cube to fetch meanwhile
                    spare = max(SPARE_REMOTE_CUBES, slots // executor.slots_per_process)
                room = min(slots + spare, MOST_CUBES_AT_ONCE)
                while queued and len(running) < room:
                    entry = queued.pop()
                    running[pool.submit(step, entry, partial(shares.__setitem__, entry))] = entry
                begun = sum(shares.get(entry, 0.0) for entry in running.values())
                listener.on_progress((finished + begun) / total, finished, total)
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    finished += 1
                    yield running.pop(future), future.result()
                    listener.on_outcome(future.result(), finished, total)
        except BaseException:
            executor.stop()  # so that the threads end, and give up their locks
            raise


def settings_by_cube(
    settings: Settings, keywords: dict[str, Any]
) -> Callable[[Entry, str | None], Settings]:
    if keywords.get("weather") is None:
        if keywords.get("longest_gap") is not None or keywords.get("time_zone") is not None:
            raise FastrangeError("--longest-gap and --time-zone need a log; give it with --weather")
        settings.check_atmosphere()
        return lambda entry, taken: settings
    from fastrange.atmosphere.weather import Weather
    from fastrange.io.tables.weather import read_weather_table

    for name in ("air_temperature", "humidity"):
        if getattr(settings.conditions, name) is not None:
            flag = "--" + name.replace("_", "-")
            raise FastrangeError(f"--weather gives each cube its own readings; leave out {flag}")
    settings.with_weather(Weather(288.0, 50.0)).check_atmosphere()  # any readings will do
    pressure = settings.conditions.pressure
    table = read_weather_table(
        keywords["weather"],
        time_zone=keywords.get("time_zone"),
        longest_gap=keywords.get("longest_gap"),
        pressure_hpa=None if pressure is None else float(pressure),
    )
    return lambda entry, taken: settings.with_weather(table.lookup(entry.source, lambda: taken))


def _checked_folder(location: object, storage_options: dict[str, Any] | None) -> File:
    if not isinstance(location, str | os.PathLike):
        raise FastrangeError(f"{location!r} is not a folder to write to; give a path or a URL")
    folder = output_folder(location, storage_options)
    if folder.is_file() or folder.has("zarr.json"):
        raise FastrangeError(f"{folder.url} is a file or a zarr store; give a folder to write to")
    return folder
