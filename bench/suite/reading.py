"""Batches whose cubes are behind a slow server, or come from `convert`."""

import os
import shutil
import statistics
import time
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from . import scenes
from .commands import fastrange, stored_error_m
from .slow_server import SlowServer
from .trial import CASES, Trial, cores, size

DELAY_S = 0.03


def frames(form: str, count: int) -> tuple[list[Path], np.ndarray]:
    """Links to one frame, as ENVI or converted, and its truth."""
    header, truth = scenes.envi_cube("lines", scenes.FRAME)
    folder = header.with_name(f"{header.stem}-as-{form}")
    shutil.rmtree(folder, ignore_errors=True)  # each commit converts for itself
    folder.mkdir()
    if form == "envi":
        for index in range(count):
            for suffix in (".hdr", ".bsq"):
                (folder / f"cube{index}{suffix}").hardlink_to(header.with_suffix(suffix))
        return sorted(folder.glob("*.hdr")), truth
    fastrange("convert", header, "-o", folder / "cube0.zarr")
    for index in range(1, count):
        shutil.copytree(folder / "cube0.zarr", folder / f"cube{index}.zarr", copy_function=os.link)
    return sorted(folder.iterdir()), truth


def _withheld_s() -> float:
    """Core-seconds for which a virtual machine had work and its host ran something else."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


def _batch(cubes: list, *options: str) -> dict[str, float]:
    out = scenes.data_folder() / "archive-out"
    shutil.rmtree(out, ignore_errors=True)
    before, withheld_s, started = os.times(), _withheld_s(), time.perf_counter()
    peak_mb = fastrange("batch", *cubes, "-o", out, *scenes.weather_flags(), *options)
    seconds, after = time.perf_counter() - started, os.times()
    cpu_s = sum(after[2:4]) - sum(before[2:4])  # of the command alone, without the server
    withheld = (_withheld_s() - withheld_s) / seconds / (os.cpu_count() or 1)
    shares = {"busy_share": cpu_s / seconds / cores() / (1 - withheld), "withheld_share": withheld}
    return {"seconds": seconds, "peak_mb": peak_mb, **shares}


def _trial(run: Callable[[], Any], cubes: int, truth: np.ndarray, *figures: str) -> Trial:
    result = scenes.data_folder() / "archive-out" / "cube0.zarr"
    return Trial(
        run,
        cubes,
        "cube",
        error_m=lambda _: stored_error_m(result, truth),
        peak_mb=itemgetter("peak_mb"),
        figures=figures,
        repeats=1,
    )


def remote(form: str, *options: str) -> Trial:
    cubes, truth = frames(form, size(12, 2))
    manifest = scenes.data_folder() / "remote.txt"

    def once() -> dict[str, float]:
        with SlowServer(cubes[0].parent, DELAY_S) as server:
            manifest.write_text("".join(f"{server.url}/{cube.name}\n" for cube in cubes))
            figures = _batch([manifest], *options)
        return {**figures, "bytes_fetched_again": server.bytes_sent_again()}

    return _trial(once, len(cubes), truth, "busy_share", "withheld_share", "bytes_fetched_again")


def converted(count: int, *options: str) -> Trial:
    """In turns with the same as ENVI. The figure is the median ratio of their times."""
    (headers, truth), (stores, _) = frames("envi", count), frames("zarr", count)
    turns = size(3, 1)

    def once() -> dict[str, float]:
        pairs = [(_batch(headers, *options), _batch(stores, *options)) for _ in range(turns)]
        ratio = statistics.median(zarr["seconds"] / envi["seconds"] for envi, zarr in pairs)
        return {**pairs[-1][1], "time_over_envi": ratio}

    return _trial(once, 2 * turns * count, truth, "time_over_envi")


CASES.update(
    {
        "remote/envi": partial(remote, "envi"),
        "remote/envi-tv": partial(remote, "envi", "--tv"),
        "remote/converted": partial(remote, "zarr"),
        "converted/frame": partial(converted, 1),
        "converted/quadspectral": partial(
            converted, size(20, 2), "--method=quadspectral", "--no-calibrate"
        ),
    }
)
