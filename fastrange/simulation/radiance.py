"""From surfaces to what a sensor records, integrating every line of the atmosphere.

With τ = exp(−κd), a surface at range d that faces sources S in shares v gives, line by line,

    L = B_air + τ·ε·(B(T) − B_air) + τ·(1 − ε)·Σ v·(S − B_air).

Each product is integrated over the bands once per material and range; a pixel is a weighted sum
of those integrals. Nothing here is shared with the estimators' band tables.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from fastrange.atmosphere.absorption import absorption_tables
from fastrange.atmosphere.model import Spectrum, monochromatic
from fastrange.atmosphere.weather import Weather
from fastrange.radiometry import C2_UM_K, planck
from fastrange.simulation.materials import Material, emissivity
from fastrange.simulation.view import Surfaces

# Not the paper's angles: no estimator should find its own sky columns in the scene.
ZENITH_DEG = np.array([15, 35, 52, 65, 74, 79, 81, 82.5, 84, 85.5, 86.5, 87.5, 88.3, 89.0, 89.6])
GROUND_WARMTH_K, GROUND_EMISSIVITY = 4.0, 0.96  # of the ground as other surfaces reflect it
FARTHEST_M = 200.0

_KNEE_M = 3.0  # tables are even in log(1 + range / knee)
_INTEGRATED_RANGES, _TABULATED_RANGES = 14, 256
_REACH_FWHM = 1.75
_NOISE_COLUMNS = 128  # each run of this many pixels has its own stream of noise


@dataclass(frozen=True, eq=False)
class Sensor:
    wavelength_um: np.ndarray  # (band,) the true centres
    fwhm_um: np.ndarray  # (band,) of a Gaussian response
    noise: float  # microflicks


def covered_um() -> tuple[float, float]:
    """The shortest and the longest wavelength that can be rendered."""
    per_cm = absorption_tables(None).wavenumber_per_cm
    return 1e4 / per_cm[-1], 1e4 / per_cm[0]


def sources(spectrum: Spectrum, air_temperature_k: float) -> np.ndarray:
    """(point, 4): the sky overhead, slant and near the horizon, and then the ground."""
    zenith = np.radians(ZENITH_DEG)
    rings = np.gradient(zenith) * np.sin(zenith)
    lobes = np.column_stack(
        [
            rings * np.cos(zenith),
            rings * np.exp(-0.5 * ((ZENITH_DEG - 66) / 14) ** 2),
            rings * np.exp(-0.5 * ((ZENITH_DEG - 85) / 3) ** 2),
        ]
    )
    sky = spectrum.sky @ (lobes / lobes.sum(axis=0))
    warm = planck(1e4 / spectrum.wavenumber_per_cm, air_temperature_k + GROUND_WARMTH_K)
    return np.column_stack([sky, GROUND_EMISSIVITY * warm + (1 - GROUND_EMISSIVITY) * sky[:, 0]])


class Renderer:
    """Any number of threads may share one."""

    def __init__(self, weather: Weather, sensor: Sensor, water_column: float = 1.0) -> None:
        self._sensor, self._air_k = sensor, weather.air_temperature_k
        spectrum = monochromatic(weather, ZENITH_DEG, water_column)
        grid_um = 1e4 / spectrum.wavenumber_per_cm
        air = planck(grid_um, self._air_k)
        emissivities = np.column_stack([emissivity(material, grid_um) for material in Material])
        contrasts = sources(spectrum, self._air_k) - air[:, None]

        nodes = chebyshev.chebpts2(_INTEGRATED_RANGES)
        ranges_m = _KNEE_M * np.expm1((nodes + 1) / 2 * np.log1p(FARTHEST_M / _KNEE_M))
        passed = np.exp(-np.outer(ranges_m, spectrum.absorption_per_m))
        airs, skies, emitted, reflected = [], [], [], []
        for centre_um, fwhm_um in zip(sensor.wavelength_um, sensor.fwhm_um, strict=True):
            points, weights = _response(spectrum.wavenumber_per_cm, centre_um, fwhm_um)
            seen, own = passed[:, points] * weights, emissivities[points]
            airs.append(weights @ air[points])
            skies.append(weights @ spectrum.sky[points])
            emitted.append((seen * air[points]) @ own)
            reflected.append([(seen * contrast) @ (1 - own) for contrast in contrasts[points].T])
        self._air = np.array(airs, np.float32)
        self._sky = np.array(skies).T  # (zenith, band)
        self._emitted = _tabulate(nodes, np.transpose(emitted, (1, 2, 0)))
        self._reflected = _tabulate(nodes, np.transpose(reflected, (2, 3, 1, 0)))

    def radiance(self, surfaces: Surfaces) -> np.ndarray:
        """(y, x, band) in microflicks, without noise."""
        solid = np.isfinite(surfaces.range_m)
        radiance = np.empty((*solid.shape, self._air.size), np.float32)
        radiance[...] = self._sky_rows(surfaces.elevation_rad)[:, None]
        if not solid.any():
            return radiance
        rows, weights = _table_rows(surfaces, solid)
        shares = surfaces.sky_shares[solid]
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        source = np.arange(shares.shape[1])
        total = _weighted_rows(self._emitted, rows, weights)
        total *= self._planck_excess(surfaces.warmth_k[solid])
        total += _weighted_rows(
            self._reflected,
            rows[:, :, None] * source.size + source,
            weights[:, :, None] * shares[:, None],
        )
        total += self._air
        radiance[solid] = total
        return radiance

    def add_noise(self, radiance: np.ndarray, rows: slice, cols: slice, seed: int) -> None:
        """Add the noise that belongs to this window of the image, whatever the window."""
        if not self._sensor.noise:
            return
        for row in range(rows.start, rows.stop):
            for run in range(cols.start // _NOISE_COLUMNS, (cols.stop - 1) // _NOISE_COLUMNS + 1):
                first = run * _NOISE_COLUMNS
                start, stop = max(first, cols.start), min(first + _NOISE_COLUMNS, cols.stop)
                random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(row, run)))
                noise = random.standard_normal((stop - first, self._air.size), np.float32)
                pixels = radiance[row - rows.start, start - cols.start : stop - cols.start]
                pixels += np.float32(self._sensor.noise) * noise[start - first :]

    def _planck_excess(self, warmth_k: np.ndarray) -> np.ndarray:
        """B(T) / B_air − 1 at the centres: unlike either, it hardly changes across a band."""
        scale_k = C2_UM_K / self._sensor.wavelength_um
        coldness = (1 / (self._air_k + warmth_k)).astype(np.float32)
        excess = np.exp(np.multiply.outer(coldness, scale_k.astype(np.float32)))
        excess -= 1
        np.divide(np.expm1(scale_k / self._air_k).astype(np.float32), excess, out=excess)
        excess -= 1
        return excess

    def _sky_rows(self, elevation_rad: np.ndarray) -> np.ndarray:
        place = np.interp(90 - np.degrees(elevation_rad), ZENITH_DEG, np.arange(ZENITH_DEG.size))
        before = np.minimum(place.astype(int), ZENITH_DEG.size - 2)
        share = (place - before)[:, None]
        return self._sky[before] * (1 - share) + self._sky[before + 1] * share


def _response(per_cm: np.ndarray, centre_um: float, fwhm_um: float) -> tuple[slice, np.ndarray]:
    edges = 1e4 / (centre_um + _REACH_FWHM * fwhm_um * np.array([1, -1]))
    points = slice(*np.searchsorted(per_cm, edges))
    grid_um = 1e4 / per_cm[points]
    # The grid is even in wavenumber, so a point spans a wavelength interval that grows as λ².
    weights = 0.5 ** (2 * (grid_um - centre_um) / fwhm_um) ** 2 * grid_um**2
    return points, weights / weights.sum()


def _tabulate(nodes: np.ndarray, integrals: np.ndarray) -> np.ndarray:
    """(node, ..., band) as rows of bands, at ranges so close that straight lines can join them."""
    degree = nodes.size - 1
    dense = chebyshev.chebvander(np.linspace(-1, 1, _TABULATED_RANGES), degree)
    spread = dense @ np.linalg.inv(chebyshev.chebvander(nodes, degree))
    table = spread.astype(np.float32) @ integrals.reshape(nodes.size, -1).astype(np.float32)
    return table.reshape(-1, integrals.shape[-1])


def _table_rows(surfaces: Surfaces, solid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(pixel, 4) rows and weights: the two ranges either side, in each of two materials."""
    place = np.log1p(surfaces.range_m[solid] / _KNEE_M) / np.log1p(FARTHEST_M / _KNEE_M)
    place *= _TABULATED_RANGES - 1
    before = np.minimum(place.astype(np.int32), _TABULATED_RANGES - 2)
    share = surfaces.admixture_share[solid]
    ranges = ((before, before + 1 - place), (before + 1, place - before))
    materials = ((surfaces.material[solid], 1 - share), (surfaces.admixture[solid], share))
    rows = [node * len(Material) + material for node, _ in ranges for material, _ in materials]
    weights = [near * part for _, near in ranges for _, part in materials]
    return np.column_stack(rows), np.column_stack(weights)


def _weighted_rows(table: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ weight × table[row] per pixel. Unlike BLAS, a sparse product rounds alike in any tile."""
    from scipy.sparse import csr_array

    starts = np.arange(len(rows) + 1) * rows[0].size
    picks = (weights.astype(np.float32).ravel(), rows.ravel(), starts)
    return csr_array(picks, shape=(len(rows), len(table))) @ table
