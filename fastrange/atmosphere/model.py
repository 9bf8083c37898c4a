"""The built-in atmosphere: from weather to spectra, and from spectra to a sensor's bands."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fastrange.atmosphere.absorption import AbsorptionTables, absorption_tables, black_body
from fastrange.atmosphere.bands import NEPERS_PER_DB, PAPER_ZENITH_DEG, BandAtmosphere
from fastrange.atmosphere.lines import LineLists
from fastrange.atmosphere.profile import lower_air
from fastrange.atmosphere.response import SIGMA_PER_FWHM, band_average, band_widths
from fastrange.atmosphere.weather import Weather
from fastrange.kernels.transfer import bin_products, shine_down

# Evenly spaced on the axis along which BandAtmosphere interpolates, from 0 to 1 km.
RANGE_NODES_M = np.round(10 * np.expm1(np.linspace(0, np.log(101), 13)), 6)
BEER_NODES_M = np.array([0.0, 1.0])  # the paper takes attenuation over one metre
_WIDEST_BIN_UM, _NARROWEST_BIN_UM, _LEAST_BINS_PER_FWHM = 0.005, 0.0003, 6
_POINTS_IN_CACHE = 1500
_COVERED_MARGIN_FWHM = 1.25
_DEEPEST = 300.0  # optical depth: keeps the transmittance of opaque bands above zero


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The air on the ground and the sky above it, with every line resolved."""

    wavenumber_per_cm: np.ndarray  # (point,) uniform and ascending
    absorption_per_m: np.ndarray  # (point,)
    sky: np.ndarray  # (point, zenith) in microflicks


@dataclass(frozen=True, eq=False)
class _BinnedAtmosphere:
    """τ(d) and M(d) in bins much narrower than a band, so that any bands are quick to form."""

    air_temperature_k: float
    zenith_deg: np.ndarray
    range_nodes_m: np.ndarray
    wavelength_um: np.ndarray  # (bin,) uniform and ascending
    sums: np.ndarray  # (bin, (1 + zenith) × node): τ, then M, each times the bin's width

    def for_bands(self, wavelength_um: np.ndarray, fwhm_um: np.ndarray) -> BandAtmosphere:
        grid = self.wavelength_um
        # Sharing each point between two bins has already blurred the lines a little.
        blur = (grid[1] - grid[0]) / np.sqrt(6) / SIGMA_PER_FWHM
        lacking = np.sqrt(np.maximum(fwhm_um**2 - blur**2, 0.0))
        sums = band_average(grid, self.sums, wavelength_um, lacking)
        sums = sums.reshape(wavelength_um.size, -1, self.range_nodes_m.size).transpose(2, 0, 1)
        depth = np.log(sums[0, :, 0]) - np.log(sums[:, :, 0])
        sky = np.ascontiguousarray(sums[:, :, 1:] / sums[:, :, :1])
        margin = _COVERED_MARGIN_FWHM * fwhm_um
        covered = (wavelength_um - margin >= grid[0]) & (wavelength_um + margin <= grid[-1])
        if self.range_nodes_m.size == BEER_NODES_M.size:
            return BandAtmosphere.from_beer_law(
                wavelength_um,
                depth[1] / self.range_nodes_m[1] / NEPERS_PER_DB,
                sky[0],
                air_temperature_k=self.air_temperature_k,
                zenith_deg=self.zenith_deg,
                covered=covered,
            )
        return BandAtmosphere(
            wavelength_um=wavelength_um,
            covered=covered,
            air_temperature_k=self.air_temperature_k,
            zenith_deg=self.zenith_deg,
            range_nodes_m=self.range_nodes_m,
            optical_depth=np.ascontiguousarray(depth),
            sky=sky,
        )


def monochromatic(
    weather: Weather,
    zenith_deg: ArrayLike = PAPER_ZENITH_DEG,
    water_column: float = 1.0,
    *,
    lines: LineLists | None = None,
) -> Spectrum:
    """`water_column` scales the water aloft; `lines` replace the built-in ones, gas by gas."""
    return _spectrum(absorption_tables(lines), weather, _angles(zenith_deg), water_column)


def band_atmosphere(
    weather: Weather,
    wavelength_um: ArrayLike,
    fwhm_um: ArrayLike | None = None,
    *,
    zenith_deg: ArrayLike = PAPER_ZENITH_DEG,
    water_column: float = 1.0,
    beer_law: bool = False,
    lines: LineLists | None = None,
) -> BandAtmosphere:
    """The atmosphere of a weather in Gaussian bands, 40 nm wide unless `fwhm_um` is given.

    Recent weathers are remembered, so other bands for the same one take milliseconds.
    """
    wavelength = np.atleast_1d(np.asarray(wavelength_um, dtype=np.float64))
    widths = band_widths(wavelength, fwhm_um)
    bin_um = _WIDEST_BIN_UM
    while bin_um * _LEAST_BINS_PER_FWHM > widths.min() and bin_um / 2 > _NARROWEST_BIN_UM:
        bin_um /= 2
    tables, zenith = absorption_tables(lines), _angles(zenith_deg)
    binned = _binned(tables, weather, zenith, float(water_column), bool(beer_law), bin_um)
    return binned.for_bands(wavelength, widths)


def _angles(zenith_deg: ArrayLike) -> tuple[float, ...]:
    return tuple(np.asarray(zenith_deg, dtype=np.float64).ravel().tolist())


def _spectrum(
    tables: AbsorptionTables, weather: Weather, zenith_deg: tuple[float, ...], water_column: float
) -> Spectrum:
    air = lower_air(weather, water_column)
    absorption = tables.absorption_per_m(air)
    path_m, cosine = air.trace(np.array(zenith_deg))
    sky = tables.overhead(cosine)
    emitted = black_body(tables.wavenumber_per_cm, air.temperature_k)
    shine_down(absorption, emitted, path_m.astype(np.float32), sky)
    return Spectrum(tables.wavenumber_per_cm, absorption[0].astype(np.float64), sky.T)


@lru_cache(maxsize=12)
def _binned(
    tables: AbsorptionTables,
    weather: Weather,
    zenith_deg: tuple[float, ...],
    water_column: float,
    beer_law: bool,
    bin_um: float,
) -> _BinnedAtmosphere:
    spectrum = _spectrum(tables, weather, zenith_deg, water_column)
    nodes = BEER_NODES_M if beer_law else RANGE_NODES_M
    wavelength = 1e4 / spectrum.wavenumber_per_cm
    shortest, longest = wavelength[-1], wavelength[0]
    grid = np.linspace(shortest, longest + 1e-9, int((longest - shortest) / bin_um) + 2)
    position = (wavelength - shortest) / (grid[1] - grid[0])

    sums = np.zeros((grid.size, (1 + len(zenith_deg)) * nodes.size))
    for first in range(0, wavelength.size, _POINTS_IN_CACHE):
        points = slice(first, first + _POINTS_IN_CACHE)
        share = wavelength[points, None] ** 2  # a point's share of the wavelength axis
        sources = np.ascontiguousarray(np.hstack([share, share * spectrum.sky[points]]))
        depth = np.minimum(np.outer(spectrum.absorption_per_m[points], nodes), _DEEPEST)
        bin_products(position[points], np.exp(-depth), sources, sums)
    return _BinnedAtmosphere(weather.air_temperature_k, np.array(zenith_deg), nodes, grid, sums)
