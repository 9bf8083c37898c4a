"""What the scene fit may read of a cube. The choice of pixels is made here, for every source."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

SAMPLE_PIXELS = 4096
SAMPLE_ROWS = 16
SAMPLE_STRIP_PIXELS = 32
COLUMN_PIXELS = 16_640
_RUN_COLUMNS, _FEWEST_RUNS = 8, 2
_MOST_ROWS = 4096  # no pushbroom has more detectors


@dataclass(frozen=True, eq=False)
class Image:
    shape: tuple[int, int, int]  # rows, columns, bands
    wavelength_um: np.ndarray  # (band,) ascending, as listed
    fwhm_um: np.ndarray | None
    good_bands: np.ndarray  # (band,) bool
    # From ascending rows and columns, without repeats, to (row, column, band) float32 microflicks.
    # A cube's also takes the keyword `bands`, a slice.
    read: Callable[..., np.ndarray]

    def select(self, bands: slice) -> "Image":
        """Of a whole cube."""
        wavelength_um = self.wavelength_um[bands]
        return replace(
            self,
            shape=(*self.shape[:2], wavelength_um.size),
            wavelength_um=wavelength_um,
            fwhm_um=None if self.fwhm_um is None else self.fwhm_um[bands],
            good_bands=self.good_bands[bands],
            read=partial(self.read, bands=bands),
        )

    def sample(self, pixels: int = SAMPLE_PIXELS) -> np.ndarray:
        """Strips (strip, x, band) of adjacent pixels on a grid over the image, or all of it.

        The choice depends on the image's size alone, so every format gives the same sample.
        """
        height, width, bands = self.shape
        if height * width <= pixels:
            return self.read(np.arange(height), np.arange(width))
        length = min(SAMPLE_STRIP_PIXELS, width, pixels)
        strips, most_across = pixels // length, width // length
        # Few rows with many strips each, since a band-sequential file needs a read per row.
        down = min(height, strips, max(SAMPLE_ROWS, strips // most_across))
        across = min(most_across, strips // down)
        starts = np.clip(spread(width, across) - length // 2, 0, width - length)
        columns = (starts[:, None] + np.arange(length)).ravel()
        return self.read(spread(height, down), columns).reshape(down * across, length, bands)

    def columns(self, pixels: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and a sample (row, column, band) of runs of adjacent columns through them.

        It holds every row, since each has detectors of its own, unless the image is very tall.
        """
        height, width, _ = self.shape
        rows = spread(height, _MOST_ROWS) if height > _MOST_ROWS else np.arange(height)
        runs = max(pixels // (rows.size * _RUN_COLUMNS), _FEWEST_RUNS)
        columns = np.arange(width)
        if runs * _RUN_COLUMNS < width:
            starts = np.clip(spread(width, runs) - _RUN_COLUMNS // 2, 0, width - _RUN_COLUMNS)
            columns = np.unique(starts[:, None] + np.arange(_RUN_COLUMNS))
        return rows, self.read(rows, columns)


def spread(size: int, count: int) -> np.ndarray:
    """The middles of `count` equal parts of range(size), or all of it."""
    count = min(size, count)
    return (2 * np.arange(count) + 1) * size // (2 * count)
