"""Tell sky from surfaces: a sky pixel is downwelling light from one zenith angle, and no more.

From the zenith to the horizon the sky traces a curve, and cloud moves that curve. A pixel is sky
if it lies near one. Above the horizon that the scene's sample shows, less nearness is asked, and
under an overcast sky nothing below it is sky.
"""

from functools import lru_cache

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.kernels.sky import SKY_SHAPES, SkyTables
from fastrange.methods.noise import is_sensible

LOW_SKY_DEG = 75.0
MOSTLY_CLOUD = 0.5
# The distance allowed, as a share of how far the pixel is from the air's own radiance. Sky with
# cloud of its own is sought only high in the image and low in the sky: elsewhere mirrors mimic it.
_HIGH_TOLERANCE, _LOW_TOLERANCE, _CLOUD_TOLERANCE = 0.13, 0.09, 0.055
_UNFITTED_OUTSIDE_SHARE = 0.25  # an unfitted response leaves sharp differences even on true sky
_FAINTEST = 4.0  # noises RMS
_NOISE_ALLOWANCE = 1.5  # times the noise's expected energy
_CLOUD_STEPS, _HIGHER_CLOUD = 9, 1.5
_HORIZON_COLUMNS, _SKY_SHARE_ABOVE, _FEWEST_ROWS = 0.05, 0.8, 8
_SMOOTH = 1.0  # microflicks from one pixel to the next, or about 0.07 K
_TEXTURE_BANDS, _TEXTURE_NOISES = 32, 2.0
_LOWEST_DEG, _LEVEL_DEG = 89.3, 89.6  # where the table's angles end, and where the sky is all air
_WIDEST_GAP = 2.0  # in ln(air mass), as from the zenith to 82°


def sky_tables(atmosphere: BandAtmosphere, noise: np.ndarray) -> SkyTables:
    """Without a horizon: every row is below it."""
    order = np.argsort(atmosphere.zenith_deg)
    zenith_deg = atmosphere.zenith_deg[order]
    deficit = (atmosphere.sky[0].T[order] - atmosphere.air_radiance) / noise
    is_fitted = atmosphere.cloud_contrast is not None
    curves = [_curve(zenith_deg, deficit)]
    allowed = [(_HIGH_TOLERANCE**2, (_LOW_TOLERANCE if is_fitted else _HIGH_TOLERANCE) ** 2)]
    low = zenith_deg >= LOW_SKY_DEG
    if atmosphere.cloud_contrast is not None and low.any():
        contrast = atmosphere.cloud_contrast[0].T[order] / noise
        for more in np.linspace(0, 1, _CLOUD_STEPS) - atmosphere.cloud_cover:
            curves.append(_curve(zenith_deg[low], (deficit + more * contrast)[low]))
        # Cloud at another height is much like this cloud at another angle, brighter or darker.
        curves += [np.outer([0, _HIGHER_CLOUD], overcast) for overcast in curves[-1][:-1]]
        allowed += [(_CLOUD_TOLERANCE**2, -1)] * (len(curves) - 1)

    points = np.vstack([curves[0], *(curve[::3] for curve in curves[1 : _CLOUD_STEPS + 1 : 2])])
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)
    found = np.linalg.svd(points, full_matrices=False)[2][:SKY_SHAPES]
    shapes = np.pad(found.T, [(0, 0), (0, SKY_SHAPES - len(found))])
    along = [curve @ shapes for curve in curves]
    pieces = np.vstack([np.stack([each[:-1], np.diff(each, axis=0)], axis=1) for each in along])
    tolerance = np.repeat(allowed, [len(curve) - 1 for curve in curves], axis=0).T
    # A line from high sky straight to far lower sky would run through the mirrors.
    unjoined = ~low & (np.diff(_log_air_mass(zenith_deg)) > _WIDEST_GAP)
    tolerance[:, np.flatnonzero(np.repeat(unjoined, 2))] = -1
    if atmosphere.cloud_cover > MOSTLY_CLOUD:  # which a cold surface mimics, but for its place
        tolerance[1] = -1
    share = 1.0 if is_fitted else _UNFITTED_OUTSIDE_SHARE
    return _tables(share, atmosphere.air_radiance, 1 / noise, shapes, pieces, tolerance)


def is_smooth(sample: np.ndarray, noise: float) -> np.ndarray:
    """Which pixels of (row, column, band) are as bright as both of their neighbours in the row.

    Cloud has the spectrum of a cold surface, but not the texture of its temperature.
    """
    some = sample[..., :: max(1, sample.shape[2] // _TEXTURE_BANDS)]
    steps = np.diff(np.where(is_sensible(some), some, np.nan), axis=1)
    count = np.maximum(np.isfinite(steps).sum(axis=2), 1)
    allowed = _SMOOTH + _TEXTURE_NOISES * noise * np.sqrt(2 / count)
    rough = np.pad(np.abs(np.nansum(steps, axis=2)) > allowed * count, [(0, 0), (1, 1)])
    return ~(rough[:, 1:] | rough[:, :-1])


def horizon_row(may_be_sky: np.ndarray, rows: np.ndarray) -> int:
    """The first row below the horizon, from the pixels (row, column) of a sample that would be sky
    if they were above it."""
    if len(rows) < _FEWEST_ROWS or not may_be_sky.any():
        return 0
    share = np.cumsum(may_be_sky, axis=0) / np.arange(1, len(rows) + 1)[:, None]
    has_sky = np.mean(may_be_sky & (share >= _SKY_SHARE_ABOVE), axis=1) > _HORIZON_COLUMNS
    return int(np.max(has_sky * (rows + 1)))


def _tables(outside_share: float, *arrays: np.ndarray) -> SkyTables:
    air, weight, shapes, pieces, tolerance = (np.ascontiguousarray(a, np.float32) for a in arrays)
    return SkyTables(
        air=air,
        weight=weight,
        shapes=shapes,
        pieces=pieces,
        outside_share=outside_share,
        noise_energy=_NOISE_ALLOWANCE * (outside_share * air.size + SKY_SHAPES),
        tolerance=tolerance,
        widest=_HIGH_TOLERANCE**2,
        faintest=_FAINTEST**2 * air.size,
        horizon_row=0,
    )


NO_SKY = _tables(1.0, *(np.zeros((0,) * axes) for axes in (1, 1, 2, 3, 2)))


def _curve(zenith_deg: np.ndarray, deficit: np.ndarray) -> np.ndarray:
    """Points (point, band) of sky less air, from the highest angle down to the level."""
    return _halfway_too(tuple(_log_air_mass(zenith_deg))) @ np.pad(deficit, [(0, 1), (0, 0)])


def _log_air_mass(zenith_deg: np.ndarray) -> np.ndarray:
    """At these angles, and then at the level."""
    return -np.log(np.cos(np.radians(np.append(np.minimum(zenith_deg, _LOWEST_DEG), _LEVEL_DEG))))


@lru_cache(maxsize=4)
def _halfway_too(places: tuple[float, ...]) -> np.ndarray:
    """Weights (2·node − 1, node) that add a point between every two, by local cubics."""
    nodes = np.array(places)
    weights = np.zeros((2 * nodes.size - 1, nodes.size))
    weights[::2] = np.eye(nodes.size)
    for gap in range(nodes.size - 1):
        near = np.arange(max(0, gap - 1), min(nodes.size, gap + 3))
        away = nodes[near] - nodes[gap : gap + 2].mean()
        weights[2 * gap + 1, near] = np.linalg.pinv(np.vander(away, near.size))[-1]
    return weights
