"""Where the atmosphere's lines lie in a cube, found by sliding one over the other. No solver."""

from dataclasses import dataclass

import numpy as np

from fastrange.methods.noise import is_sensible
from fastrange.methods.scene.model import SceneModel
from fastrange.methods.scene.state import PIVOT_UM, Values
from fastrange.methods.scene.survey import Survey

REACH_UM = 0.24
LEAST_BANDS = 24
_RUN, _MOST_RUNS = 8, 96  # neighbouring pixels are averaged, which keeps their lines
_STEPS_PER_FWHM = 5
_PATH_M = 100.0
_CHANCE_MATCHES = 30.0  # noise alone matches about 6 / bands of its energy, at the luckiest shift
_CLEAR_LEAD = 1.5  # over any shift that is not the same peak
_STRETCHES = (-0.012, -0.008, -0.004, 0.004, 0.008, 0.012)
_WIDENINGS = (1.0, 2.5)  # a header without fwhm may hide a much coarser sensor
_CLEAR_MISS_FWHM, _CLEAR_MISS_MATCH = 0.6, 0.5


@dataclass(frozen=True)
class Alignment:
    shift_um: float
    stretch: float
    fwhm_um: float  # that the search assumed
    is_clear_miss: bool  # the lines are plainly not where the search began


def align(
    model: SceneModel, given: Values, survey: Survey, names: tuple[str, ...] = ()
) -> Alignment | None:
    """Near enough for Gauss–Newton on `names`, or None if the scene shows no lines."""
    model, spectra = _line_spectra(model, survey)
    if "shift_um" not in names:
        return _search(model, given, spectra)
    for widening in _WIDENINGS if "fwhm_um" in names else (1.0,):
        start = {**given, "fwhm_um": model.fwhm_um * widening}
        if found := _search(model, start, spectra, _STRETCHES):
            return found
    return None


def _line_spectra(model: SceneModel, survey: Survey) -> tuple[SceneModel, np.ndarray]:
    """Means (spectrum, band) of short runs of pixels in the usable bands, and their model."""
    pixels = survey.sample.reshape(-1, survey.sample.shape[-1])
    run = max(1, min(_RUN, len(pixels)))
    runs = pixels[: len(pixels) // run * run].reshape(-1, run, pixels.shape[1])
    runs = runs[:: -(-len(runs) // _MOST_RUNS) or 1]
    known = is_sensible(runs) & survey.quality.usable
    means = np.sum(runs, axis=1, where=known, dtype=np.float64) / np.maximum(known.sum(axis=1), 1)
    known = known.any(axis=1)
    lit = 2 * known.sum(axis=1) > known.sum(axis=1).max(initial=0)
    bands = np.flatnonzero(2 * known[lit].sum(axis=0) > lit.sum())
    return model.select(bands), np.where(known, means, np.nan)[np.ix_(lit, bands)]


def _search(
    model: SceneModel, given: Values, spectra: np.ndarray, stretches: tuple[float, ...] = ()
) -> Alignment | None:
    """The best shift, and the best of `stretches` if any; None if no shift stands out."""
    listed, fwhm_um = model.listed_um, model.width_um(given)
    below, centre, above = _triples(listed, fwhm_um)
    if centre.size < LEAST_BANDS or len(spectra) == 0:
        return None
    share = (listed[centre] - listed[below]) / (listed[above] - listed[below])

    def sharpen(spectra: np.ndarray) -> np.ndarray:
        """What a straight line through the bands on either side does not predict of (band, …)."""
        low, high = spectra[below], spectra[above]
        return spectra[centre] - low - share.reshape(-1, *[1] * (low.ndim - 1)) * (high - low)

    structure = _main_structure(np.nan_to_num(sharpen(spectra.T)).T)
    step_um = max(fwhm_um, 0.01) / _STEPS_PER_FWHM
    low, high = min(given["shift_um"], 0.0) - REACH_UM, max(given["shift_um"], 0.0) + REACH_UM
    before = np.ceil((given["shift_um"] - low) / step_um)
    shifts = given["shift_um"] + step_um * np.arange(
        -before, (high - given["shift_um"]) / step_um + 1
    )
    grid = np.arange(listed[0] + low - 0.05, listed[-1] + high + 0.05, step_um)
    lines = _line_patterns(
        model.at(grid), {**given, "shift_um": 0.0, "stretch": 0.0, "bend_um": 0.0}
    )

    def matches(stretch: float) -> np.ndarray:
        # The shifts are steps of the grid, so each band sees a window of it.
        place = (shifts[0] + listed + stretch * (listed - PIVOT_UM) - grid[0]) / step_um
        first = np.floor(place).astype(int)
        seen = lines[np.clip(first[:, None] + np.arange(shifts.size + 1), 0, grid.size - 1)]
        moved = seen[:, :-1] + (place - first)[:, None, None] * np.diff(seen, axis=1)
        sharp = sharpen(moved)
        return _explained(np.where(np.isnan(sharp), 0, sharp).transpose(1, 2, 0).copy(), structure)

    tried = {stretch: matches(stretch) for stretch in (given["stretch"], *stretches)}
    stretch = max(tried, key=lambda candidate: tried[candidate].max())
    match, best = tried[stretch], int(tried[stretch].argmax())
    rival = match[np.abs(shifts - shifts[best]) > 1.5 * fwhm_um].max(initial=0.0)
    if match[best] < min(_CHANCE_MATCHES / centre.size, 0.7) or match[best] < _CLEAR_LEAD * rival:
        return None
    shift_um = shifts[best]
    if 0 < best < shifts.size - 1:
        left, peak, right = match[best - 1 : best + 2]
        shift_um += step_um * (left - right) / min(2 * (left - 2 * peak + right), -1e-12)
    is_far = abs(shift_um - given["shift_um"]) > _CLEAR_MISS_FWHM * model.fwhm_um
    is_worse = tried[given["stretch"]][int(before)] < _CLEAR_MISS_MATCH * match[best]
    return Alignment(float(shift_um), stretch, fwhm_um, bool(is_far and is_worse))


def _triples(wavelength_um: np.ndarray, fwhm_um: float) -> tuple[np.ndarray, ...]:
    """Bands with a neighbour about one response width away on each side, and those neighbours."""
    if wavelength_um.size < 3:
        return (np.zeros(0, int),) * 3
    spacing = float(np.median(np.diff(wavelength_um)))
    lag = max(1, round(fwhm_um / max(spacing, 1e-6)))
    centre = np.arange(lag, wavelength_um.size - lag)
    span = wavelength_um[centre + lag] - wavelength_um[centre - lag]
    centre = centre[(span > 0) & (span <= 6 * lag * spacing)]
    return centre - lag, centre, centre + lag


def _main_structure(sharp: np.ndarray) -> np.ndarray:
    """The three strongest patterns (band, 3) that the spectra share, with a total energy of 1."""
    # A band that reads far too high or low everywhere would otherwise be the strongest pattern.
    typical = np.percentile(np.abs(sharp), 95, axis=1, keepdims=True)
    sharp = np.clip(sharp, -3 * typical, 3 * typical)
    norms = np.linalg.norm(sharp, axis=1, keepdims=True)
    even = sharp / np.maximum(norms, max(np.percentile(norms, 75), 1e-3))  # no glint rules
    patterns = even.T @ np.linalg.eigh(even @ even.T)[1][:, -3:]
    return patterns / max(np.linalg.norm(patterns), 1e-30)


def _line_patterns(model: SceneModel, values: Values) -> np.ndarray:
    """What a path, a high sky and a low sky print on a spectrum, (band, pattern); or NaN."""
    atmosphere = model.in_any_weather(values)
    patterns = [np.exp(-atmosphere.optical_depth_at(_PATH_M))]
    if atmosphere.zenith_deg.size:
        nearest = {int(np.abs(atmosphere.zenith_deg - angle).argmin()) for angle in (30, 82)}
        patterns += [atmosphere.sky[0, :, zenith] / 1e3 for zenith in sorted(nearest)]
    return np.where(atmosphere.covered, patterns, np.nan).T.copy()


def _explained(patterns: np.ndarray, structure: np.ndarray) -> np.ndarray:
    """The energy of `structure` that lies in the span of `patterns` (shift, pattern, band)."""
    overlap = patterns @ structure
    gram = patterns @ patterns.transpose(0, 2, 1) + 1e-12 * np.eye(patterns.shape[1])
    return (overlap * np.linalg.solve(gram, overlap)).sum(axis=(1, 2))
