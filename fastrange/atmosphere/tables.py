"""A user's attenuation and sky tables, and their resampling to a sensor's bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastrange.atmosphere.bands import PAPER_ZENITH_DEG, BandAtmosphere
from fastrange.atmosphere.response import SIGMA_PER_FWHM, band_average, band_widths
from fastrange.errors import FastrangeError

_SAME_WAVELENGTH_UM = 2e-5  # headers round their wavelengths
_FINE_STEPS_PER_FWHM = 4  # tables sampled more finely than this may resolve more than the sensor
_GAP_STEPS = 4  # a step this many times its neighbours is a hole in the table


@dataclass(frozen=True, eq=False)
class AtmosphereTables:
    """Attenuation and sky radiance by wavelength, in any order. NaN marks a row as unknown."""

    wavelength_um: np.ndarray  # (row,)
    attenuation_db_per_m: np.ndarray  # (row,)
    sky: np.ndarray | None = None  # (row, zenith) in microflicks
    zenith_deg: np.ndarray | None = None  # (zenith,); ten columns default to the paper's angles
    fwhm_um: float | None = None  # the response that the tables already include, if known

    def __post_init__(self) -> None:
        wavelength = np.asarray(self.wavelength_um, dtype=np.float64).ravel()
        attenuation = np.asarray(self.attenuation_db_per_m, dtype=np.float64).ravel()
        _check_rows(wavelength, attenuation)
        order = np.argsort(wavelength)
        object.__setattr__(self, "wavelength_um", wavelength[order])
        object.__setattr__(self, "attenuation_db_per_m", attenuation[order])
        zenith = np.zeros(0)
        if self.sky is not None:
            sky = np.asarray(self.sky, dtype=np.float64)
            sky = sky[:, None] if sky.ndim == 1 else sky
            angles = PAPER_ZENITH_DEG if self.zenith_deg is None else self.zenith_deg
            zenith = np.asarray(angles, dtype=np.float64).ravel()
            _check_sky(sky, wavelength.size, zenith)
            object.__setattr__(self, "sky", sky[order])
        object.__setattr__(self, "zenith_deg", zenith)
        if not self._real_rows.any():
            raise FastrangeError("the atmosphere tables have no complete row; fill in their gaps")

    def for_bands(
        self, wavelength_um: ArrayLike, air_temperature_k: float, fwhm_um: ArrayLike | None = None
    ) -> BandAtmosphere:
        """Beer's law in a sensor's bands.

        Tables as coarse as a sensor's bands are taken to include its response, and are
        interpolated. Finer ones are averaged over as much of the response as they lack.
        """
        wavelength = np.asarray(wavelength_um, dtype=np.float64)
        values = self.resample(wavelength, fwhm_um)
        return BandAtmosphere.from_beer_law(
            wavelength,
            values[:, 0],
            None if self.sky is None else values[:, 1:],
            air_temperature_k=air_temperature_k,
            zenith_deg=np.asarray(self.zenith_deg),
            covered=self.covers(wavelength),
        )

    def resample(self, wavelength_um: np.ndarray, fwhm_um: ArrayLike | None = None) -> np.ndarray:
        """(band, 1 + zenith): attenuation, then sky. Bands that match a row get that row."""
        grid, columns = self.wavelength_um[self._real_rows], self._columns[self._real_rows]
        widths = band_widths(wavelength_um, fwhm_um)
        if grid.size == 1:
            values = np.repeat(columns, wavelength_um.size, axis=0)
        elif self.is_finer_than(float(np.median(widths))) and not self._is_grid(wavelength_um):
            lacking = np.sqrt(np.maximum(widths**2 - self._own_fwhm_um**2, 0.0))
            return band_average(grid, columns, wavelength_um, lacking)
        else:
            values = np.maximum(_spline(grid, columns, self._curvature, wavelength_um), 0.0)
        row, matches = self._nearest_rows(wavelength_um)
        matches &= np.isfinite(self._columns[row]).all(axis=1)
        values[matches] = self._columns[row[matches]]
        return values

    def covers(self, wavelength_um: np.ndarray) -> np.ndarray:
        """Which wavelengths lie on a real row, or between two real rows that are neighbours."""
        row, matches = self._nearest_rows(wavelength_um)
        real, steps = self._real_rows, np.diff(self.wavelength_um)
        bridged = real[:-1] & real[1:]
        if steps.size > 1:
            beside = np.minimum(np.r_[np.inf, steps[:-1]], np.r_[steps[1:], np.inf])
            bridged &= steps <= np.maximum(_GAP_STEPS * beside, 0.05)
        between = np.r_[False, bridged, False][np.searchsorted(self.wavelength_um, wavelength_um)]
        return np.where(matches, real[row], between)

    def is_finer_than(self, fwhm_um: float) -> bool:
        steps = np.diff(self.wavelength_um)
        return steps.size > 8 and bool(np.median(steps) * _FINE_STEPS_PER_FWHM < fwhm_um)

    def _is_grid(self, wavelength_um: np.ndarray) -> bool:
        """Whether the bands are consecutive rows, as when the tables were made for this sensor."""
        row, matches = self._nearest_rows(wavelength_um)
        return bool(matches.all() and row.size > 1 and np.median(np.diff(row)) == 1)

    def _nearest_rows(self, wavelength_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        grid = self.wavelength_um
        row = np.searchsorted((grid[1:] + grid[:-1]) / 2, wavelength_um)
        return row, np.abs(grid[row] - wavelength_um) <= _SAME_WAVELENGTH_UM

    @cached_property
    def _columns(self) -> np.ndarray:
        sky = [] if self.sky is None else [self.sky]
        return np.column_stack([self.attenuation_db_per_m, *sky])

    @cached_property
    def _real_rows(self) -> np.ndarray:
        real = np.isfinite(self._columns).all(axis=1) & ~_padding(self._columns[:, :1])
        return real if self.sky is None else real & ~_padding(self.sky)

    @cached_property
    def _curvature(self) -> np.ndarray:
        real = self._real_rows
        return _spline_curvature(self.wavelength_um[real], self._columns[real])

    @cached_property
    def _own_fwhm_um(self) -> float:
        """The stated response or, failing that, the width of the attenuation's lines."""
        if self.fwhm_um is not None:
            return self.fwhm_um
        grid = self.wavelength_um[self._real_rows]
        slope = np.diff(self.attenuation_db_per_m[self._real_rows]) / np.diff(grid)
        bend = np.diff(slope) / np.diff(grid[1:] + grid[:-1]) * 2
        # Gaussian lines of deviation σ have ∫f′² / ∫f″² = 2σ²/3.
        return float(np.sqrt(1.5 * (slope @ slope) / max(bend @ bend, 1e-300)) / SIGMA_PER_FWHM)


def _padding(columns: np.ndarray) -> np.ndarray:
    """Rows at either end that only repeat their inner neighbour, where most rows differ."""
    repeats = (columns[1:] == columns[:-1]).all(axis=1)
    padding = np.zeros(len(columns), bool)
    changes = np.flatnonzero(~repeats)
    if (
        changes.size >= max(8, 0.75 * repeats.size)
        and repeats[changes[0] : changes[-1]].mean() < 0.1
    ):
        padding[: changes[0]] = padding[changes[-1] + 2 :] = True
    return padding


def _spline_curvature(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Second derivatives of the natural cubic spline. scipy's would double the start-up time."""
    steps = np.diff(grid)
    curvature = np.zeros_like(values)
    curvature[1:-1] = 6 * np.diff(np.diff(values, axis=0) / steps[:, None], axis=0)
    pivots = np.r_[np.inf, 2 * (steps[:-1] + steps[1:]), np.inf]
    for row in range(1, grid.size - 1):
        share = steps[row - 1] / pivots[row - 1]
        pivots[row] -= share * steps[row - 1]
        curvature[row] -= share * curvature[row - 1]
    for row in range(grid.size - 2, 0, -1):
        curvature[row] = (curvature[row] - steps[row] * curvature[row + 1]) / pivots[row]
    return curvature


def _spline(
    grid: np.ndarray, values: np.ndarray, curvature: np.ndarray, where: np.ndarray
) -> np.ndarray:
    left = np.clip(np.searchsorted(grid, where) - 1, 0, grid.size - 2)
    step = (grid[left + 1] - grid[left])[:, None]
    ahead = np.clip((where - grid[left])[:, None] / step, 0.0, 1.0)
    behind = 1 - ahead
    bend = (behind**3 - behind) * curvature[left] + (ahead**3 - ahead) * curvature[left + 1]
    return behind * values[left] + ahead * values[left + 1] + bend * step**2 / 6


def _check_rows(wavelength: np.ndarray, attenuation: np.ndarray) -> None:
    if wavelength.size == 0 or attenuation.size != wavelength.size:
        raise FastrangeError(
            f"the atmosphere tables have {wavelength.size} wavelengths and {attenuation.size} "
            "attenuations; give one attenuation per wavelength"
        )
    if not (np.isfinite(wavelength) & (wavelength > 0.1) & (wavelength < 100)).all():
        raise FastrangeError(
            "the atmosphere tables have wavelengths that are missing or outside 0.1 to 100; "
            "give them in µm"
        )
    if np.unique(wavelength).size < wavelength.size:
        raise FastrangeError("the atmosphere tables repeat a wavelength; keep one row for each")
    if (attenuation < -1e-6).any():
        raise FastrangeError(
            "the atmosphere tables have negative attenuation; give it in dB/m, as a positive loss"
        )


def _check_sky(sky: np.ndarray, rows: int, zenith_deg: np.ndarray) -> None:
    if sky.shape != (rows, zenith_deg.size):
        raise FastrangeError(
            f"the sky table has shape {sky.shape}; give it {rows} rows, one per wavelength, "
            f"and a column for each of the {zenith_deg.size} zenith angles"
        )
    if not ((zenith_deg >= 0) & (zenith_deg <= 90)).all():
        raise FastrangeError("the sky table's zenith angles must be from 0 to 90 degrees")
    if (sky < 0).any():
        raise FastrangeError("the sky table has negative radiance; give it in microflicks")
