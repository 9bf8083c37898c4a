"""Batches of frames that each have their own weather, so that each pays for its own fit."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np

from . import scenes
from .commands import fastrange, stored_error_m
from .reading import frames
from .trial import CASES, Trial, size

_FAULTS = ["--stripes=1", "--broken-elements=0.3", "--smile=5", "--band-gain-error=0.05"]


def _weather_table(cubes: list[Path]) -> Path:
    table, rows = scenes.data_folder() / "weather.csv", ["cube,air_temperature,humidity"]
    for number, cube in enumerate(cubes, 1):
        rows.append(f"{cube.name},{scenes.AIR_K + number / 500},{scenes.HUMIDITY_PERCENT}")
    table.write_text("\n".join(rows))
    return table


def batch(count: int, *options: str, calibrated: bool = False) -> Trial:
    (cubes, truth), out = frames("envi", count), scenes.data_folder() / "archive-out"
    words = [f"--weather={_weather_table(cubes)}", f"--pressure={scenes.PRESSURE_HPA}", *options]
    if calibrated:
        sensor = scenes.data_folder() / "sensor.zarr"
        fastrange("run", cubes[0], "-o", sensor, "--overwrite", *scenes.weather_flags())
        words.append(f"--calibration={sensor}")

    def once() -> float:
        shutil.rmtree(out, ignore_errors=True)
        return fastrange("batch", *cubes, "-o", out, *words)

    return Trial(
        once,
        count * truth.size,
        error_m=lambda _: stored_error_m(out / "cube0.zarr", truth),
        peak_mb=float,
        repeats=3,
    )


def landscape(*faults: str) -> Trial:
    """The simulator's frame, whose stripes, smile and gaps take the slower ways through a run."""
    import zarr

    cube, out = (scenes.data_folder() / name for name in ("landscape.zarr", "out.zarr"))
    fastrange("simulate", "-o", cube, "--overwrite", "--shape", *scenes.FRAME, *faults)
    truth = np.asarray(zarr.open_array(cube / "true_range", mode="r"))

    def once() -> float:
        shutil.rmtree(out, ignore_errors=True)
        return fastrange("run", cube, "-o", out, "--air-temperature=290", "--humidity=60")

    return Trial(
        once, truth.size, error_m=lambda _: stored_error_m(out, truth), peak_mb=float, repeats=3
    )


CASES.update(
    {
        "batch/weather": partial(batch, size(12, 1)),
        "batch/weather-pool": partial(batch, size(12, 1), "--pool"),
        "batch/weather-quadspectral": partial(
            batch, size(48, 4), "--method=quadspectral", calibrated=True
        ),
        "command/landscape": landscape,
        "command/landscape-faulty-sensor": partial(landscape, *_FAULTS),
    }
)
