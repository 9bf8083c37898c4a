"""A first look at a cube: a sample of every row, its stripes, and its bands' noise and faults."""

from dataclasses import dataclass, fields, replace

import numpy as np

from fastrange.methods.image import COLUMN_PIXELS, Image, spread
from fastrange.methods.noise import BandQuality, assess_bands
from fastrange.methods.scene.stripes import Stripes, find_stripes

_GLANCE_PIXELS = 512


@dataclass(frozen=True, eq=False)
class Survey:
    sample: np.ndarray  # (row, column, band), without stripes; NaN for broken elements
    rows: np.ndarray | None  # of the sample in the image; None if its pixels have no places
    quality: BandQuality  # of every band
    measured: np.ndarray  # the sample as it was read
    stripes: Stripes | None = None
    is_narrow: bool = False  # the samples lack the image's later bands

    def extended_to(self, image: Image) -> "Survey":
        """With the quality of the image's later bands too, from a glance, and no stripes in them.

        The samples keep the bands that they have.
        """
        if not self.is_narrow:
            return self
        later, (height, width, _) = image.select(slice(self.sample.shape[2], None)), image.shape
        # Few rows, since a band-sequential file needs a read for each row and band.
        rows = spread(height, -(-_GLANCE_PIXELS // width))
        sample = later.read(rows, spread(width, _GLANCE_PIXELS // rows.size))
        rest, stripes = assess_bands(sample, later.good_bands), self.stripes
        names = [part.name for part in fields(rest)]
        quality = BandQuality(*(np.r_[getattr(self.quality, n), getattr(rest, n)] for n in names))
        return replace(self, quality=quality, stripes=stripes and stripes.padded(image.shape[2]))


def survey_image(image: Image, *, destripe: bool, bands: int | None = None) -> Survey:
    """Of the first `bands` only, it is a closed form's, which half as many pixels serve."""
    if bands is None or bands == image.shape[2]:
        return _survey(image, COLUMN_PIXELS, destripe)
    narrow = _survey(image.select(slice(bands)), COLUMN_PIXELS // 2, destripe)
    return replace(narrow, is_narrow=True)


def _survey(image: Image, pixels: int, destripe: bool) -> Survey:
    rows, sample = image.columns(pixels)
    sample = np.ascontiguousarray(sample)  # every later step takes it pixel by pixel
    quality = assess_bands(sample, image.good_bands)
    if not destripe or len(rows) < image.shape[0]:
        return Survey(sample, rows, quality, sample)
    # Broken elements can make a whole band look noisy.
    noise = np.where(quality.noisy, np.median(quality.noise), quality.noise)
    stripes = find_stripes(sample, np.where(quality.holds_data, noise, np.nan))
    corrected = stripes.correct(sample, rows)
    if corrected is sample:
        return Survey(sample, rows, quality, sample)
    quality = assess_bands(_bridged(corrected, stripes.broken), image.good_bands)
    return Survey(corrected, rows, quality, sample, stripes)


def glance_at(image: Image) -> Survey:
    """Enough for a closed form that fits nothing: noise, and a check of the lines."""
    return survey_pixels(image.sample(_GLANCE_PIXELS), image.good_bands)


def survey_pixels(sample: np.ndarray, good_bands: np.ndarray) -> Survey:
    return Survey(sample, None, assess_bands(sample, good_bands), sample)


def _bridged(sample: np.ndarray, broken: np.ndarray) -> np.ndarray:
    """With each broken element taken from the bands beside it, which keeps its row in use."""
    whole = sample.copy()
    for row in np.flatnonzero(broken.any(axis=1) & ~broken.all(axis=1)):
        working, gaps = np.flatnonzero(~broken[row]), np.flatnonzero(broken[row])
        after = np.searchsorted(working, gaps)
        beside = working[np.clip([after - 1, after], 0, working.size - 1)]
        whole[row][:, gaps] = sample[row][:, beside].mean(axis=1)
    return whole
