"""One cube of a batch, from its path to its row of the summary."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from fastrange import __version__
from fastrange.errors import FastrangeError
from fastrange.io.cube.cube import Cube
from fastrange.io.cube.options import CubeOptions
from fastrange.io.cube.remote import discard_copy
from fastrange.io.export.png import shows_range, write_depth_png
from fastrange.io.ownership import exists, is_ours, not_ours
from fastrange.io.result.checkpoint import (
    check_resumable,
    existing_result,
    tidy,
)
from fastrange.io.result.identity import differences, identity
from fastrange.io.result.store import read_map
from fastrange.io.result.summary import Outcome
from fastrange.io.storage.files import File
from fastrange.io.storage.locations import is_remote
from fastrange.io.text.times import parse_time
from fastrange.methods.scene.calibration import Calibration
from fastrange.pipeline.archive.inputs import Entry
from fastrange.pipeline.executors import Executor, SchedulerLost
from fastrange.pipeline.notes import current_cube
from fastrange.pipeline.plan import (
    Plan,
    fetch_cube,
    open_source,
    plan_cube,
    provenance,
    public_name,
)
from fastrange.pipeline.resources import Resources
from fastrange.pipeline.runner import Progress, write_result
from fastrange.pipeline.settings import Settings

log = logging.getLogger(__name__)
T = TypeVar("T")


@dataclass
class CubeStep:
    cubes: int  # in the batch
    cube_options: CubeOptions
    settings_for: Callable[[Entry, str | None], Settings]  # given the cube's time
    resources: Resources
    executor: Executor
    folder: File
    png_folder: File | None
    overwrite: bool
    dry_run: bool
    _compiled: bool = False
    _compiling: threading.Lock = field(default_factory=threading.Lock)

    def __call__(self, entry: Entry, progress: Progress) -> Outcome:
        started = time.perf_counter()
        current_cube.set(entry.source)
        outcome = Outcome(public_name(entry.source), entry.output, "failed")
        work = partial(self._open_and_process, entry, outcome, progress)
        try:
            is_fetched = is_remote(entry.source)  # then its bytes should go to one place
            outcome = self.executor.on_one_worker(work, self.cubes) if is_fetched else work()
        except (CancelledError, SchedulerLost):
            raise
        except Exception as error:
            log.debug("%s failed", entry.source, exc_info=True)
            outcome = replace(outcome, reason=failure_reason(error))
            with suppress(OSError, FastrangeError, KeyError):  # an earlier result still stands
                if stored := existing_result(self.folder / entry.output):
                    outcome = _described(outcome, stored)
        return replace(outcome, seconds=time.perf_counter() - started)

    def _open_and_process(self, entry: Entry, outcome: Outcome, progress: Progress) -> Outcome:
        cube = self._on_input(entry, partial(open_source, entry.source, self.cube_options))
        try:
            return self._process(entry, cube, outcome, progress)
        finally:
            discard_copy(cube.stored)

    def _process(self, entry: Entry, cube: Cube, outcome: Outcome, progress: Progress) -> Outcome:
        taken, shape = entry.time or cube.acquisition_time, cube.shape
        settings, output = self.settings_for(entry, taken), self.folder / entry.output
        outcome = replace(outcome, time=_iso_time(taken))
        stored = existing_result(output)
        if stored is not None or self.dry_run:
            current = self._on_input(entry, partial(_provenance, cube, settings, stored))
        changed = [] if stored is None else differences(identity(stored), identity(current))
        if changed and not self.overwrite:
            raise FastrangeError(
                f"{output.url} was made with a different {', '.join(changed)}; "
                "add --overwrite to replace it"
            )
        png_is_current = self._check_png(entry, output if stored is not None else None)
        if stored is not None and not changed:
            if (version := stored["fastrange_version"]) != __version__:
                log.info(
                    "results of fastrange %s count as finished; to range their cubes with %s, "
                    "give another output folder",
                    *(version, __version__),
                )
            if not self.dry_run:
                tidy(output)
                if not png_is_current:
                    self._write_png(entry, output)
            return _described(replace(outcome, status="skipped", reason="already finished"), stored)
        if self.dry_run:
            begun = check_resumable(output, current, self.overwrite)
            action = "resume" if begun else "compute" if stored is None else "replace"
            reason = f"would {action} {' × '.join(map(str, shape))}"
            return replace(outcome, status="ready", reason=reason, pixels=shape[0] * shape[1])
        if png_is_current:  # mark one of 0.1.0 while the old result can still vouch for it
            self._write_png(entry, output)
        if is_remote(entry.source):
            self._on_input(entry, partial(fetch_cube, cube, settings))
        plan = self._plan(cube, settings)
        written = write_result(
            plan, output, self.executor, self.resources, self.overwrite, progress
        )
        self._write_png(entry, output)
        reason = "resumed" if written.share_computed < 1 else ""
        return _described(replace(outcome, status="done", reason=reason), written.attributes)

    def _on_input(self, entry: Entry, task: Callable[[], T]) -> T:
        """Waiting for a server must not keep a core from the other cubes."""
        return self.executor.call(task, mostly_waits=is_remote(entry.source))

    def _plan(self, cube: Cube, settings: Settings) -> Plan:
        task = partial(plan_cube, cube, settings, cube.source)
        # A download is held by the process that made it.
        call = self.executor.call if is_remote(cube.source) else self.executor.plan
        with self._compiling:  # one worker compiles the kernels, and the others load them
            if not (self._compiled or self.executor.is_local):
                plan = call(task)
                self._compiled = True
                return plan
        return call(task)

    def _png(self, entry: Entry) -> File | None:
        return self.png_folder and self.png_folder / entry.png

    def _check_png(self, entry: Entry, result: File | None) -> bool:
        """Whether the PNG shows the finished `result`. Raises if it is in the way of a new one."""
        png = self._png(entry)
        if png is None or not exists(png.url, png.storage_options):
            return False
        if result is not None and self.executor.call(partial(_shows_result, png, result)):
            return True
        if not is_ours(png.url, png.storage_options):  # IH-Depth's labels have these names too
            raise not_ours(png.url, "give --depth-png a folder without lidar labels")
        if not self.overwrite:
            raise FastrangeError(f"{png.url} shows another result; add --overwrite to replace it")
        return False

    def _write_png(self, entry: Entry, result: File) -> None:
        if png := self._png(entry):
            self.executor.call(partial(_export_png, png, result))


def _provenance(cube: Cube, settings: Settings, stored: dict[str, Any] | None) -> dict[str, Any]:
    """What a result made now would record, in the terms of the release that `stored` is from."""
    if cube.air_temperature_k is None:
        settings.conditions.check_complete(has_tables=settings.tables is not None)
    as_in_0_1 = stored is not None and stored.get("fastrange_version") == "0.1.0"
    return provenance(cube.fingerprint(as_in_0_1=as_in_0_1), settings, cube.source)


def _iso_time(text: str | None) -> str:
    try:
        return parse_time(text or "").isoformat()
    except FastrangeError:
        return ""


def _shows_result(png: File, result: File) -> bool:
    return shows_range(png, read_map(result, "range"))


def _export_png(png: File, result: File) -> None:
    write_depth_png(read_map(result, "range"), png.url, png.storage_options)


def _described(outcome: Outcome, attributes: dict[str, Any]) -> Outcome:
    summary, calibration = attributes["summary"], Calibration.from_dict(attributes["calibration"])
    return replace(
        outcome,
        pixels=summary["pixels"],
        valid_share=summary["valid_share"],
        median_range_m=summary["median_range_m"],
        calibration=calibration.summary(),
        numbers=calibration.numbers(),
    )


def failure_reason(error: Exception) -> str:
    known = isinstance(error, FastrangeError | OSError)
    return " ".join((str(error) if known else f"{type(error).__name__}: {error}").split())
