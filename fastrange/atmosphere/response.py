"""The spectral response of a sensor's bands."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

DEFAULT_FWHM_UM = 0.040
SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
_REACH_HALVINGS = 14.0  # the response is cut off where it has halved this many times
_BLOCK = 8  # neighbours share most of their points, so one product serves them
_MOST_WEIGHTS = 2**15


@dataclass(frozen=True)
class ResponseShape:
    """R = 2^(−|u|^exponent), where u counts half widths from the peak.

    The half width is fwhm·(1 − skew)/2 below the peak and fwhm·(1 + skew)/2 above it. An exponent
    under 2 is more peaked than a Gaussian, and one above 2 has a flatter top.
    """

    exponent: float = 2.0
    skew: float = 0.0

    @property
    def centroid(self) -> float:
        """How far above the peak the centroid lies, in full widths."""
        return self.skew * self._moment(1)

    @property
    def deviation(self) -> float:
        """The RMS width about the centroid, in full widths."""
        return math.sqrt((1 + 3 * self.skew**2) * self._moment(2) / 4 - self.centroid**2)

    @property
    def reach(self) -> float:
        """How far from the centroid the response counts, in full widths."""
        return _REACH_HALVINGS ** (1 / self.exponent) * (1 + abs(self.skew)) / 2

    def __call__(self, offset: np.ndarray) -> np.ndarray:
        """The response at `offset` full widths from the centroid."""
        from_peak = offset + self.centroid
        halves = np.maximum(from_peak * (2 / (1 + self.skew)), from_peak * (-2 / (1 - self.skew)))
        halvings = np.minimum(halves**self.exponent, _REACH_HALVINGS)
        return np.maximum(np.exp2(-halvings) - 2**-_REACH_HALVINGS, 0)

    def _moment(self, order: int) -> float:
        ratio = math.gamma((order + 1) / self.exponent) / math.gamma(1 / self.exponent)
        return ratio / math.log(2) ** (order / self.exponent)


GAUSSIAN = ResponseShape()


def band_widths(wavelength_um: np.ndarray, fwhm_um: ArrayLike | None) -> np.ndarray:
    """One full width at half maximum per band, from one, one per band, or none."""
    width = np.asarray(DEFAULT_FWHM_UM if fwhm_um is None else fwhm_um, dtype=np.float64)
    usable = np.where(np.isfinite(width) & (width > 0), width, DEFAULT_FWHM_UM)
    return np.broadcast_to(usable, wavelength_um.shape)


def band_average(
    grid_um: np.ndarray,
    values: np.ndarray,
    wavelength_um: np.ndarray,
    fwhm_um: np.ndarray,
    shape: ResponseShape = GAUSSIAN,
) -> np.ndarray:
    """`values` (point, column) on an ascending grid, averaged over each band: (band, column).

    `wavelength_um` are the bands' centroids. A band beyond the grid is taken to lie at its end.
    """
    centres = np.clip(wavelength_um, grid_um[0], grid_um[-1])
    steps = np.gradient(grid_um)
    widths = np.maximum(fwhm_um, 1.2 * np.interp(centres, grid_um, steps))
    starts = np.maximum(np.searchsorted(grid_um, centres - shape.reach * widths) - 1, 0)
    stops = np.searchsorted(grid_um, centres + shape.reach * widths) + 1
    # Blocks of neighbouring bands go through together, each with a window of the same length.
    bands = np.minimum(np.arange(-(-centres.size // _BLOCK) * _BLOCK), centres.size - 1)
    blocks = bands.reshape(-1, _BLOCK)
    spans = np.minimum(stops, grid_um.size)[blocks].max(axis=1) - starts[blocks].min(axis=1)
    length = int(spans.max(initial=1))
    averages = np.empty((*blocks.shape, values.shape[1]), values.dtype)
    at_once = max(1, _MOST_WEIGHTS // (_BLOCK * length))
    for first in range(0, len(blocks), at_once):
        some = blocks[first : first + at_once]
        begins = np.minimum(starts[some].min(axis=1), grid_um.size - length)
        points = begins[:, None, None] + np.arange(length)
        offset = (grid_um[points] - centres[some, None]).astype(values.dtype)
        weights = shape(offset / widths[some, None].astype(values.dtype))
        weights *= steps[points].astype(values.dtype)
        weights /= weights.sum(axis=2, keepdims=True)
        for block, begin in enumerate(begins.tolist()):
            np.matmul(weights[block], values[begin : begin + length], out=averages[first + block])
    return averages.reshape(bands.size, values.shape[1])[: centres.size]
