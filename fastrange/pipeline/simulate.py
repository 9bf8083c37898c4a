"""Render a synthetic scene into a zarr cube, tile by tile, with its truth beside it."""

import logging
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import count
from typing import Any, Unpack

import numpy as np

from fastrange.atmosphere.weather import Weather
from fastrange.errors import FastrangeError
from fastrange.io.cube.store import create_cube_store
from fastrange.io.formats.stored import check_shape
from fastrange.io.result.arrays import Grid, Window
from fastrange.io.storage.locations import Location, StorageOptions
from fastrange.io.tables.spectral_columns import thermal_wavelength_um
from fastrange.io.tables.wavelengths import read_wavelengths
from fastrange.methods.scene.state import PIVOT_UM
from fastrange.pipeline.resources import Resources, thread_budget
from fastrange.simulation import options as defaults
from fastrange.simulation.landscape import Landscape
from fastrange.simulation.materials import Material
from fastrange.simulation.options import SceneKeywords, SceneOptions
from fastrange.simulation.radiance import Renderer, covered_um
from fastrange.simulation.sensor import FAULT_MEANINGS, Sensor

log = logging.getLogger(__name__)

_TILE_VALUES = 2**22  # of radiance; a worker holds a few such arrays
_TILE_ROWS = 32  # the ground is traced once for each column of a tile, so tiles are not too flat
_TILES_PER_GRAPH = 1024
_TRUTH = {
    "true_range": ("float32", np.nan, {"units": "m", "long_name": "range, NaN for sky"}),
    "true_temperature": ("float32", np.nan, {"units": "K", "long_name": "surface temperature"}),
    "true_material": (
        "uint8",
        0,
        {
            "long_name": "main material",
            "flag_values": [int(material) for material in Material],
            "flag_meanings": " ".join(material.name.lower() for material in Material),
        },
    ),
}


def simulate(
    output: Location,
    *,
    wavelengths: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: Callable[[float], None] | None = None,
    **keywords: Unpack[SceneKeywords],
) -> None:
    """Write a simulated cube and its truth, as `fastrange simulate` does.

    A keyword that is None has the default that docs/simulator.md lists.

    Parameters
    ----------
    output
        The path or URL of the zarr store to write.
    wavelengths
        The true band centres: a file, or numbers in µm.
    workers
        Threads; None is one for each core given.
    overwrite
        Replace a cube that fastrange wrote.
    storage_options
        fsspec keywords for a URL.
    progress
        Called with the share done.

    Examples
    --------
    >>> import fastrange, tempfile, xarray
    >>> with tempfile.TemporaryDirectory(suffix=".zarr") as store:
    ...     fastrange.simulate(store, shape=(8, 24), band_count=16, inversion=3, stripes=1)
    ...     xarray.open_zarr(store)["true_range"].shape
    (8, 24)
    """
    if unknown := keywords.keys() - SceneOptions.__dataclass_fields__.keys():
        raise FastrangeError(f"simulate has no option {min(unknown)!r}; see docs/simulator.md")
    given: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
    options = SceneOptions(**given)
    weather = Weather(options.air_temperature, options.humidity, options.pressure)  # type: ignore[arg-type]
    budget = thread_budget(Resources(workers=workers))
    sensor = _sensor(options, wavelengths)
    check_shape("the scene", *options.shape, sensor.wavelength_um.size)
    landscape = Landscape.draw(options.shape, options.seed)
    bands = sensor.wavelength_um.size
    grid = _tiles(options.shape, bands)
    store = create_cube_store(
        output,
        (*options.shape, bands),
        _listed_wavelength_um(sensor.wavelength_um, options),
        fwhm_um=sensor.fwhm_um,
        attrs={
            "weather": asdict(weather),
            "patches": landscape.patches(),
            "simulation": asdict(options),
        },
        chunks=(*grid.cell, bands),
        overwrite=overwrite,
        storage_options=storage_options,
    )
    arrays = {"radiance": store.radiance, **_create_truth(store.group, grid, sensor)}
    renderer = Renderer(weather, sensor, options)
    scene = _Scene(landscape, renderer, sensor, weather.air_temperature_k, arrays)
    _render(scene, grid, budget.workers, progress or (lambda share: None))
    store.finish()


@dataclass(frozen=True, eq=False)
class _Scene:
    landscape: Landscape
    renderer: Renderer
    sensor: Sensor
    air_temperature_k: float
    arrays: dict[str, Any]

    def write(self, window: Window) -> None:
        surfaces = self.landscape.surfaces(*window)
        radiance = self.renderer.radiance(surfaces)
        self.sensor.record(radiance, *window)
        solid = np.isfinite(surfaces.range_m)
        values = {
            "radiance": radiance,
            "true_range": np.where(solid, surfaces.range_m, np.nan),
            "true_temperature": np.where(
                solid, self.air_temperature_k + surfaces.contrast_k, np.nan
            ),
            "true_material": surfaces.material,
        }
        for name, array in self.arrays.items():
            array[window] = values[name]


def _render(scene: _Scene, grid: Grid, workers: int, progress: Callable[[float], None]) -> None:
    from dask.threaded import get
    from threadpoolctl import threadpool_limits

    done = count(1)

    def tile(number: int) -> None:
        scene.write(grid.window(divmod(number, -(-grid.shape[1] // grid.cell[1]))))
        progress(next(done) / len(grid))

    with threadpool_limits(1):
        for first in range(0, len(grid), _TILES_PER_GRAPH):
            numbers = range(first, min(first + _TILES_PER_GRAPH, len(grid)))
            graph = {("tile", number): (tile, number) for number in numbers}
            get(graph, list(graph), num_workers=workers)


def _tiles(shape: tuple[int, int], bands: int) -> Grid:
    """Each tile fills whole chunks, so each chunk has one writer."""
    rows = min(shape[0], _TILE_ROWS)
    across = -(-shape[1] * rows * max(bands, 64) // _TILE_VALUES)
    return Grid(shape, (rows, -(-shape[1] // across)))


def _sensor(options: SceneOptions, wavelengths: Any) -> Sensor:
    if wavelengths is None:
        bands = options.band_count or defaults.DEFAULT_BANDS
        centres, widths = np.linspace(defaults.FIRST_BAND_UM, defaults.LAST_BAND_UM, bands), None
    elif options.band_count is not None:
        raise FastrangeError("give --wavelengths or --band-count, not both")
    else:
        centres, widths = _given_bands(wavelengths)
    if widths is None or options.fwhm is not None:
        widths = np.full(centres.size, options.fwhm or defaults.DEFAULT_FWHM_UM)
    shortest, longest = covered_um()
    kept = (centres - widths >= shortest) & (centres + widths <= longest)
    limits = f"the built-in atmosphere's {shortest:.2f} to {longest:.2f} µm"
    if not kept.any() or widths.min() < 0.002:
        raise FastrangeError(f"give bands that are at least 0.002 µm wide and lie inside {limits}")
    if not kept.all():
        log.info("leaving out %d band(s) beyond %s", np.sum(~kept), limits)
    if abs(options.smile) / 1e3 > widths.min():
        raise FastrangeError(f"--smile exceeds a band's width; give at most {widths.min() * 1e3:g}")
    return Sensor(centres[kept], widths[kept], options)


def _given_bands(wavelengths: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Ascending centres and widths in µm."""
    source, unit, widths = "--wavelengths", None, None
    if isinstance(wavelengths, str | os.PathLike):
        source = str(wavelengths)
        wavelengths, unit, widths = read_wavelengths(wavelengths)
    try:
        listed = np.asarray(wavelengths, np.float64).ravel()
    except (TypeError, ValueError):
        raise FastrangeError(
            f"--wavelengths is {wavelengths!r:.60}; give a file, or numbers in µm"
        ) from None
    if not listed.size:
        raise FastrangeError("--wavelengths is empty; give at least one band")
    centres, first = np.unique(thermal_wavelength_um(listed, unit, source), return_index=True)
    if centres.size < listed.size:
        raise FastrangeError(f"{source} repeats a wavelength; list each band once")
    # A band's width over its centre is the same in wavelength and in wavenumber.
    return centres, None if widths is None else (widths / listed)[first] * centres


def _listed_wavelength_um(true_um: np.ndarray, options: SceneOptions) -> np.ndarray:
    """What a header must list for calibration to find the options' shift and stretch."""
    stretch = options.wavelength_stretch / 1e3
    return (true_um - options.wavelength_shift + stretch * PIVOT_UM) / (1 + stretch)


def _create_truth(group: Any, grid: Grid, sensor: Sensor) -> dict[str, Any]:
    """Uncompressed, so that the cube opens without the zarr library, as a converted one does."""

    def store(name: str, values: np.ndarray, **attributes: Any) -> None:
        axes = ("y", "band")[-values.ndim :]
        group.create_array(
            name, data=values, compressors=None, dimension_names=axes, attributes=attributes
        )

    options = sensor.options
    store("true_wavelength", sensor.wavelength_um, units="um")
    if options.gain_error or options.band_gain_error:
        store("true_gain", sensor.gain, units="1")
    if options.stripes or options.broken_elements:
        offsets, faults = zip(*map(sensor.elements, range(grid.shape[0])), strict=True)
        store("true_offset", np.array(offsets, np.float32), units="microflicks")
        meanings = {"flag_values": [0, 1, 2, 3], "flag_meanings": FAULT_MEANINGS}
        store("true_fault", np.array(faults, np.uint8), **meanings)
    return {
        name: group.create_array(
            name,
            shape=grid.shape,
            chunks=grid.cell,
            dtype=dtype,
            fill_value=fill_value,
            compressors=None,
            dimension_names=("y", "x"),
            attributes=attributes,
        )
        for name, (dtype, fill_value, attributes) in _TRUTH.items()
    }
