"""The built-in atmosphere: from weather to spectra, and from spectra to a sensor's bands."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastrange.atmosphere.absorption import absorption_tables, black_body
from fastrange.atmosphere.bands import NEPERS_PER_DB, PAPER_ZENITH_DEG, BandAtmosphere
from fastrange.atmosphere.lines import LineLists
from fastrange.atmosphere.profile import lower_air
from fastrange.atmosphere.response import SIGMA_PER_FWHM, band_average, band_widths
from fastrange.atmosphere.weather import Weather
from fastrange.kernels.transfer import bin_products, shine_down

# Evenly spaced on the axis along which BandAtmosphere interpolates, from 0 to 1 km.
RANGE_NODES_M = np.round(10 * np.expm1(np.linspace(0, np.log(101), 13)), 6)
BEER_NODES_M = np.array([0.0, 1.0])  # the paper takes attenuation over one metre
_BINS_PER_FWHM = 8
_COVERED_MARGIN_FWHM = 1.25
_DEEPEST = 300.0  # optical depth: keeps the transmittance of opaque bands above zero


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The air on the ground and the sky above it, with every line resolved."""

    wavenumber_per_cm: np.ndarray  # (point,) uniform and ascending
    absorption_per_m: np.ndarray  # (point,)
    sky: np.ndarray  # (point, zenith) in microflicks


@dataclass(frozen=True, eq=False)
class BinnedAtmosphere:
    """τ(d) and M(d) in bins much narrower than a band, so that any bands are quick to form."""

    air_temperature_k: float
    zenith_deg: np.ndarray
    range_nodes_m: np.ndarray
    wavelength_um: np.ndarray  # (bin,) uniform and ascending
    sums: np.ndarray  # (bin, (1 + zenith) × node): τ, then M, each times the bin's width

    def for_bands(self, wavelength_um: np.ndarray, fwhm_um: ArrayLike | None) -> BandAtmosphere:
        widths, grid = band_widths(wavelength_um, fwhm_um), self.wavelength_um
        # Sharing each point between two bins has already blurred the lines a little.
        blur = (grid[1] - grid[0]) / np.sqrt(6) / SIGMA_PER_FWHM
        sums = band_average(grid, self.sums, wavelength_um, np.sqrt(widths**2 - blur**2))
        sums = sums.reshape(wavelength_um.size, -1, self.range_nodes_m.size).transpose(2, 0, 1)
        depth = np.log(sums[0, :, 0]) - np.log(sums[:, :, 0])
        sky = np.ascontiguousarray(sums[:, :, 1:] / sums[:, :, :1])
        margin = _COVERED_MARGIN_FWHM * widths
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
    tables, air = absorption_tables(lines), lower_air(weather, water_column)
    absorption = tables.absorption_per_m(air)
    path_m, cosine = air.trace(np.atleast_1d(np.asarray(zenith_deg, dtype=np.float64)))
    sky = tables.overhead(cosine)
    emitted = black_body(tables.wavenumber_per_cm, air.temperature_k)
    shine_down(absorption, emitted, path_m.astype(np.float32), sky)
    return Spectrum(tables.wavenumber_per_cm, absorption[0].astype(np.float64), sky.T)


def binned_atmosphere(
    weather: Weather,
    narrowest_fwhm_um: float,
    *,
    zenith_deg: ArrayLike = PAPER_ZENITH_DEG,
    water_column: float = 1.0,
    beer_law: bool = False,
    lines: LineLists | None = None,
) -> BinnedAtmosphere:
    zenith = np.atleast_1d(np.asarray(zenith_deg, dtype=np.float64))
    spectrum = monochromatic(weather, zenith, water_column, lines=lines)
    nodes = BEER_NODES_M if beer_law else RANGE_NODES_M
    wavelength = 1e4 / spectrum.wavenumber_per_cm
    shortest, longest = wavelength[-1], wavelength[0]
    step = max(narrowest_fwhm_um / _BINS_PER_FWHM, wavelength[0] - wavelength[1])
    count = int(np.ceil((longest - shortest) / step)) + 1
    grid = np.linspace(shortest, longest * (1 + 1e-9), count)

    sources = np.empty((wavelength.size, 1 + zenith.size))
    sources[:, 0], sources[:, 1:] = 1.0, spectrum.sky
    sources *= wavelength[:, None] ** 2  # a point's share of the wavelength axis
    passed = np.exp(np.maximum(np.outer(spectrum.absorption_per_m, -nodes), -_DEEPEST))
    sums = np.zeros((count, sources.shape[1] * nodes.size))
    bin_products((wavelength - shortest) / (grid[1] - grid[0]), passed, sources, sums)
    sums[[0, -1]] *= 2  # the outer bins are filled from one side only
    return BinnedAtmosphere(weather.air_temperature_k, zenith, nodes, grid, sums)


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
    """The atmosphere of a weather in Gaussian bands, 40 nm wide unless `fwhm_um` is given."""
    wavelength = np.atleast_1d(np.asarray(wavelength_um, dtype=np.float64))
    binned = binned_atmosphere(
        weather,
        float(band_widths(wavelength, fwhm_um).min()),
        zenith_deg=zenith_deg,
        water_column=water_column,
        beer_law=beer_law,
        lines=lines,
    )
    return binned.for_bands(wavelength, fwhm_um)
