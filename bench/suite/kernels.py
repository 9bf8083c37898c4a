"""The compiled parts on arrays in memory, with the default settings."""

from functools import partial
from itertools import count
from timeit import timeit
from typing import Any

import numpy as np

from . import scenes
from .trial import CASES, Trial, cores, mean_error_m, size

IMAGE = size((100, 640), (10, 32))
CLOSED_FORM_FRAMES = size(40, 1)  # together they overflow any cache


def unaided_estimator(air: Any, sample: np.ndarray, **options: Any) -> Any:
    from fastrange.methods.estimator import prepare
    from fastrange.methods.noise import assess_bands
    from fastrange.methods.options import MethodOptions

    made = prepare(MethodOptions(**options), air, assess_bands(sample))
    made.warm_up()
    return made


def estimator(physics: str, shape: tuple[int, int], bands: int = 247, **options: Any) -> tuple:
    """A prepared estimator, the radiance that it reads, and the true range."""
    radiance, truth = scenes.image(physics, shape, bands)
    made = unaided_estimator(scenes.atmosphere(physics, bands), radiance[::10], **options)
    radiance = np.moveaxis(np.moveaxis(radiance, -1, 0)[made.bands], 0, -1)
    return made if "method" in options else made.having_seen(radiance[::10]), radiance, truth


def hyperspectral(
    physics: str, shape: tuple[int, int] = IMAGE, bands: int = 247, threads: int = 0, **options: Any
) -> Trial:
    made, radiance, truth = estimator(physics, shape, bands, **options)
    return Trial(
        partial(made.estimate, radiance, threads or cores()),
        truth.size,
        error_m=lambda maps: mean_error_m(maps["range"], truth),
    )


def on_two_workers() -> Trial:
    from dask.threaded import get

    made, radiance, truth = estimator("beer", IMAGE)
    halves = np.array_split(radiance, 2)
    graph = {("half", half): (partial(made.estimate, halves[half], 1),) for half in range(2)}
    return Trial(partial(get, graph, list(graph), num_workers=2), truth.size)


def growth_in_turn() -> Trial:
    """Ratios of cases that take turns, so that a shared host's moods cancel."""
    names = "1-thread", "2-threads", "2-workers", "tenth-of-the-pixels", "1000-bands"
    runs = [CASES[f"growth/{name}"]().run for name in names]

    def run() -> dict[str, float]:
        rounds = [[timeit(each, number=1) for each in runs] for _ in range(size(21, 1))]
        one, threads, workers, tenth, bands = np.transpose(rounds)
        ratios = one / threads, one / workers, threads / tenth, bands / threads
        return dict(zip(figures, np.median(ratios, axis=1).tolist(), strict=True))

    figures = "gain_from_threads", "gain_from_workers", "ten_times_the_pixels", "1000_bands"
    return Trial(run, 1, "call", repeats=1, figures=figures)


def closed_form_input(method: str, physics: str) -> tuple:
    made, radiance, truth = estimator(physics, IMAGE, method=method)
    copies = CLOSED_FORM_FRAMES * max(1, np.prod(scenes.FRAME) // truth.size)
    planes = np.tile(np.moveaxis(radiance, -1, 0), (1, copies, 1))
    return made, np.moveaxis(planes, 0, -1), truth


def closed_form(method: str, physics: str = "beer") -> Trial:
    made, radiance, truth = closed_form_input(method, physics)
    return Trial(
        partial(made.estimate, radiance, cores()),
        radiance[..., 0].size,
        error_m=lambda maps: mean_error_m(maps["range"][: len(truth)], truth),
    )


def with_total_variation() -> Trial:
    from fastrange import hyperspectral

    radiance, truth = scenes.image("beer", IMAGE)
    return Trial(
        partial(hyperspectral, radiance, scenes.atmosphere("beer"), tv=True),
        truth.size,
        error_m=lambda maps: mean_error_m(maps["range"], truth),
    )


def smoothing_alone() -> Trial:
    from fastrange.methods.total_variation import smooth_range

    made, radiance, truth = estimator("beer", IMAGE, tv=True)
    first = made.estimate(radiance, cores())
    maps = first["range"], first["range_precision"]
    return Trial(
        partial(smooth_range, *maps, weight=made.options.tv, max_range_m=200, threads=cores()),
        truth.size,
        error_m=lambda range_m: mean_error_m(range_m, truth),
    )


def _unseen_temperatures() -> Any:
    return (scenes.AIR_K + 1e-4 * step for step in count(1))


def new_weather() -> Trial:
    from fastrange.atmosphere.model import band_atmosphere
    from fastrange.atmosphere.weather import Weather

    wavelength_um, kelvin = scenes.atmosphere("lines").wavelength_um, _unseen_temperatures()
    return Trial(
        lambda: band_atmosphere(Weather(next(kelvin), 60, 1010), wavelength_um), 1, "weather"
    )


def calibration() -> Trial:
    from fastrange.io.cube.opening import open_cube
    from fastrange.methods.conditions import Conditions
    from fastrange.methods.options import MethodOptions
    from fastrange.methods.ranging import prepare_ranging

    cube, kelvin = (
        open_cube(str(scenes.envi_cube("lines", scenes.FRAME)[0])),
        _unseen_temperatures(),
    )

    def calibrate() -> Any:
        readings = {"humidity": scenes.HUMIDITY_PERCENT, "pressure": scenes.PRESSURE_HPA}
        conditions = Conditions(air_temperature=next(kelvin), **readings)
        return prepare_ranging(cube.image, conditions, MethodOptions())

    return Trial(calibrate, 1, "frame", repeats=3)


def reading(form: str) -> Trial:
    from fastrange.cli.main import main
    from fastrange.io.cube.opening import open_cube

    path = header = scenes.envi_cube("beer", scenes.FRAME)[0]
    if form == "zarr":
        path = header.with_suffix(".zarr")
        if main(["convert", str(header), "-o", str(path), "--overwrite"]):
            raise RuntimeError("the frame could not be converted")
    cube = open_cube(str(path))
    rows = cube.chunks[0] if form == "zarr" and cube.chunks else 10

    def read_all() -> int:
        tops = range(0, cube.shape[0], rows)
        spans = [slice(top, min(top + rows, cube.shape[0])) for top in tops]
        return sum(cube.read(span, slice(0, cube.shape[1])).nbytes for span in spans)

    return Trial(read_all, 4 * np.prod(cube.shape), "B")


CASES.update(
    {
        "kernel/hyperspectral-beer": partial(hyperspectral, "beer"),
        "kernel/hyperspectral-lines": partial(hyperspectral, "lines"),
        "kernel/hyperspectral-emissivity": partial(hyperspectral, "beer", emissivity=True),
        "kernel/hyperspectral-tv": with_total_variation,
        "kernel/tv-smoothing": smoothing_alone,
        "kernel/bispectral-hot": partial(closed_form, "bispectral-hot"),
        "kernel/bispectral": partial(closed_form, "bispectral"),
        "kernel/quadspectral": partial(closed_form, "quadspectral"),
        "kernel/quadspectral-lines": partial(closed_form, "quadspectral", "lines"),
        "growth/1-thread": partial(hyperspectral, "beer", threads=1),
        "growth/2-threads": partial(hyperspectral, "beer", threads=2),
        "growth/2-workers": on_two_workers,
        "growth/tenth-of-the-pixels": partial(hyperspectral, "beer", (IMAGE[0] // 10, IMAGE[1])),
        "growth/124-bands": partial(hyperspectral, "beer", bands=124),
        "growth/1000-bands": partial(hyperspectral, "beer", bands=1000),
        "growth/in-turn": growth_in_turn,
        "stage/new-weather": new_weather,
        "stage/calibration": calibration,
        "stage/read-envi": partial(reading, "envi"),
        "stage/read-zarr": partial(reading, "zarr"),
    }
)
