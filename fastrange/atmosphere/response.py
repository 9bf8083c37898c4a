"""The Gaussian spectral response of a sensor's bands."""

import numpy as np
from numpy.typing import ArrayLike

DEFAULT_FWHM_UM = 0.040
SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
_REACH_SIGMAS = 4.5
_BANDS_AT_ONCE = 16  # neighbours share most of their points, so one product serves them


def band_widths(wavelength_um: np.ndarray, fwhm_um: ArrayLike | None) -> np.ndarray:
    """One full width at half maximum per band, from one, one per band, or none."""
    width = np.asarray(DEFAULT_FWHM_UM if fwhm_um is None else fwhm_um, dtype=np.float64)
    usable = np.where(np.isfinite(width) & (width > 0), width, DEFAULT_FWHM_UM)
    return np.broadcast_to(usable, wavelength_um.shape)


def band_average(
    grid_um: np.ndarray, values: np.ndarray, wavelength_um: np.ndarray, fwhm_um: np.ndarray
) -> np.ndarray:
    """`values` (point, column) on an ascending grid, averaged over each band: (band, column).

    A band beyond the grid is taken to lie at its end.
    """
    centres = np.clip(wavelength_um, grid_um[0], grid_um[-1])
    steps = np.gradient(grid_um)
    sigmas = np.maximum(fwhm_um * SIGMA_PER_FWHM, np.interp(centres, grid_um, steps) / 2)
    starts = np.maximum(np.searchsorted(grid_um, centres - _REACH_SIGMAS * sigmas) - 1, 0)
    stops = np.searchsorted(grid_um, centres + _REACH_SIGMAS * sigmas) + 1
    averages = np.empty((centres.size, values.shape[1]))
    for first in range(0, centres.size, _BANDS_AT_ONCE):
        bands = slice(first, first + _BANDS_AT_ONCE)
        points = slice(starts[bands].min(), stops[bands].max())
        away = np.abs(grid_um[points] - centres[bands, None]) / sigmas[bands, None]
        reach = np.maximum(away.min(axis=1, keepdims=True), _REACH_SIGMAS)
        weights = (away <= reach) * np.exp(-0.5 * np.minimum(away, 30.0) ** 2) * steps[points]
        averages[bands] = weights / weights.sum(axis=1, keepdims=True) @ values[points]
    return averages
