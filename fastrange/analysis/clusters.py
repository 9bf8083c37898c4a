"""k-means on emissivity: fitted to a seeded sample, then applied block by block."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fastrange.analysis import blocks
from fastrange.analysis.result import Result
from fastrange.errors import FastrangeError
from fastrange.variables import Flag

DEFAULT_GROUPS = 5
MOST_GROUPS = 100
NO_CLUSTER = -1
SAMPLE_PIXELS = 10_000
_NO_SURFACE = np.uint8(Flag.BAD_INPUT | Flag.SKY | Flag.NOT_COMPUTED)


@dataclass(frozen=True)
class Spectra:
    """Statistics of every pixel in each cluster; NaN in the bands that the run left out."""

    wavelength_um: np.ndarray  # (band,)
    mean: np.ndarray  # (cluster, band)
    std: np.ndarray  # (cluster, band)
    pixels: np.ndarray  # (cluster,)


def fit_centres(result: Result, groups: int, seed: int, *, or_fewer: bool = False) -> np.ndarray:
    """Centres (cluster, band), the most emissive first. `or_fewer` accepts too plain a scene."""
    if not (isinstance(groups, Integral) and 1 <= groups <= MOST_GROUPS):
        raise FastrangeError(f"--groups is {groups!r}; give a whole number from 1 to {MOST_GROUPS}")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise FastrangeError(f"--seed is {seed!r}; give a whole number from 0 to {2**32 - 1}")
    if "emissivity" not in result:
        raise FastrangeError(
            f"{result.source} holds no emissivity; run the hyperspectral method with --emissivity"
        )
    sample = _sample(result, seed)
    if not len(sample):
        raise FastrangeError(f"{result.source} has no surface pixel to group; look at its flags")
    bands = np.isfinite(sample).any(axis=0)
    sample = _with_gaps_filled(sample[:, bands])
    distinct = len({spectrum.tobytes() for spectrum in sample})
    if distinct < groups and not or_fewer:
        raise FastrangeError(
            f"{result.source} has too few different spectra for {groups} groups; "
            f"give --groups {distinct} or fewer"
        )

    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # sums over several threads do not repeat exactly
        fitted = KMeans(min(groups, distinct), n_init=4, random_state=seed).fit(sample)
    centres = np.full((fitted.n_clusters, bands.size), np.nan)
    centres[:, bands] = fitted.cluster_centers_[np.argsort(-fitted.cluster_centers_.mean(axis=1))]
    return centres


class Labeller:
    """Labels the blocks of a result, each once, and sums every cluster's spectra on the way."""

    def __init__(self, result: Result, centres: np.ndarray) -> None:
        self._result = result
        self._bands = np.isfinite(centres[0])
        self._centres = centres[:, self._bands]
        self._pixels = np.zeros(len(centres), np.int64)
        self._moments = np.zeros((3, *self._centres.shape))  # of order 0, 1 and 2

    def label(self, rows: slice, cols: slice) -> np.ndarray:
        surface, spectra = _surface_spectra(self._result, rows, cols)
        spectra = spectra[:, self._bands]
        known = np.isfinite(spectra).astype(np.float64)
        values = np.where(known, spectra, np.float64(0))
        # Squared distance over the bands that a pixel has, less the pixel's own square.
        nearest = (known @ np.square(self._centres).T - 2 * values @ self._centres.T).argmin(axis=1)
        members = np.equal.outer(np.arange(len(self._centres)), nearest).astype(np.float64)
        self._moments += [members @ known, members @ values, members @ np.square(values)]
        self._pixels += np.bincount(nearest, minlength=len(self._centres))
        labels = np.full(surface.shape, NO_CLUSTER, np.int8)
        labels[surface] = nearest
        return labels

    def spectra(self) -> Spectra:
        count, total, squares = self._moments
        mean, std = np.full((2, len(self._centres), self._bands.size), np.nan, np.float32)
        with np.errstate(invalid="ignore"):
            mean[:, self._bands] = total / count
            std[:, self._bands] = np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))
        return Spectra(self._result.dataset["wavelength"].values, mean, std, self._pixels)


def _surface_spectra(result: Result, rows: slice, cols: slice) -> tuple[np.ndarray, np.ndarray]:
    """The mask of a block's pixels that show a surface, and their spectra (pixel, band)."""
    emissivity = result.read("emissivity", rows, cols)
    surface = (result.read("flags", rows, cols) & _NO_SURFACE) == 0
    surface &= np.isfinite(emissivity).any(axis=-1)
    return surface, emissivity[surface]


def _sample(result: Result, seed: int) -> np.ndarray:
    """The surface pixels with the lowest lottery numbers, however the store is chunked."""
    emissivity = result.dataset["emissivity"]
    numbers = np.zeros(0, np.uint64)
    sample = np.zeros((0, emissivity.shape[2]), np.float32)
    for rows, cols in blocks.windows(emissivity):
        surface, spectra = _surface_spectra(result, rows, cols)
        row, col = np.nonzero(surface)
        pixel = (row + rows.start) * result.shape[1] + col + cols.start
        numbers = np.concatenate([numbers, _lottery_numbers(pixel, seed)])
        kept = np.argsort(numbers)[:SAMPLE_PIXELS]
        numbers, sample = numbers[kept], np.concatenate([sample, spectra])[kept]
    return sample


def _lottery_numbers(pixel: np.ndarray, seed: int) -> np.ndarray:
    """A different, seemingly random number for each pixel index: every step is invertible."""
    numbers = pixel.astype(np.uint64)
    for key in np.random.default_rng(seed).integers(2**64, size=3, dtype=np.uint64):
        numbers = (numbers + key) * (key | np.uint64(1))
        numbers ^= numbers >> np.uint64(32)
    return numbers


def _with_gaps_filled(spectra: np.ndarray) -> np.ndarray:
    """Interpolate across the bands that single pixels lack, since k-means takes no NaN."""
    band = np.arange(spectra.shape[1])
    for pixel in np.flatnonzero(~np.isfinite(spectra).all(axis=1)):
        known = np.isfinite(spectra[pixel])
        spectra[pixel] = np.interp(band, band[known], spectra[pixel, known])
    return spectra
