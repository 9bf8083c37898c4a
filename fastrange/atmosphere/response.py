"""The Gaussian spectral response of a sensor's bands."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

DEFAULT_FWHM_UM = 0.040
SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
_REACH_SIGMAS = 4.0


def band_widths(wavelength_um: np.ndarray, fwhm_um: ArrayLike | None) -> np.ndarray:
    """One full width at half maximum per band, from one, one per band, or none."""
    width = np.asarray(DEFAULT_FWHM_UM if fwhm_um is None else fwhm_um, dtype=np.float64)
    usable = np.where(np.isfinite(width) & (width > 0), width, DEFAULT_FWHM_UM)
    return np.broadcast_to(usable, wavelength_um.shape)


def responses(
    grid_um: np.ndarray, wavelength_um: np.ndarray, fwhm_um: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """For each band, its points of a monotonic grid and their weights, which sum to 1.

    A band beyond the grid is taken to lie at its end.
    """
    ascending = grid_um[0] < grid_um[-1]
    axis = grid_um if ascending else -grid_um
    centres = np.clip(wavelength_um if ascending else -wavelength_um, axis[0], axis[-1])
    steps = np.gradient(axis)
    sigmas = np.maximum(fwhm_um * SIGMA_PER_FWHM, np.interp(centres, axis, steps) / 2)
    starts = np.maximum(np.searchsorted(axis, centres - _REACH_SIGMAS * sigmas) - 1, 0)
    stops = np.searchsorted(axis, centres + _REACH_SIGMAS * sigmas) + 1
    for centre, sigma, start, stop in zip(centres, sigmas, starts, stops, strict=True):
        points = slice(start, stop)
        weights = np.exp(-0.5 / sigma**2 * (axis[points] - centre) ** 2) * steps[points] + 1e-300
        yield points, weights / weights.sum()


def band_average(
    grid_um: np.ndarray, values: np.ndarray, wavelength_um: np.ndarray, fwhm_um: np.ndarray
) -> np.ndarray:
    """`values` (point, ...) averaged over each band's response: (band, ...)."""
    return np.array(
        [weights @ values[points] for points, weights in responses(grid_um, wavelength_um, fwhm_um)]
    )
