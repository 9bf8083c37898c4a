"""Which of the scene's spectra are sky, while the sky itself is still being fitted."""

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.methods.scene.slopes import SceneSlopes
from fastrange.methods.scene.state import BY_ROW
from fastrange.methods.scene.surface_prior import SKY_WEIGHTS
from fastrange.methods.scene.surfaces import Light
from fastrange.methods.sky import LOW_SKY_DEG

_FAINTEST, _NOISE = 5.0, 2.0  # microflicks RMS
_CLOSELY = 0.025  # of the signal
_STRAY = 2.0  # a band further off than this many times that counts no more for it
_MOST_STRAIN = 60.0  # of the sky's unknowns, in squared deviations


def find_sky_spectra(
    spectra: np.ndarray,
    suspect: np.ndarray,
    air: BandAtmosphere,
    slopes: SceneSlopes,
    covariance: np.ndarray,
) -> np.ndarray:
    """Those of the `suspect` spectra that some plausible low sky explains.

    `covariance` is what is known so far of the unknowns of `slopes`.
    """
    is_sky = np.zeros(len(spectra), bool)
    low = np.flatnonzero(air.zenith_deg >= LOW_SKY_DEG)
    if low.size < 2:
        return is_sky
    known = np.isfinite(spectra)
    signal = np.nan_to_num(spectra - air.air_radiance)
    size = np.sqrt(np.mean(signal**2, axis=1))
    curves = air.sky[0].T[low] - air.air_radiance
    tried = np.flatnonzero(suspect & (size > _FAINTEST))
    if tried.size == 0:
        return is_sky

    nearest = np.argmin(np.sum(curves**2, axis=1) - 2 * signal[tried] @ curves.T, axis=1)
    angles, which = np.unique(nearest, return_inverse=True)
    ways = _ways(air, slopes, covariance, low, angles)[which]
    weights = known[tried] / np.hypot(_CLOSELY * size[tried], _NOISE)[:, None]
    ways *= weights.astype(np.float32)[:, None]
    misfit = (signal[tried] - curves[nearest]) * weights
    normal = ways @ ways.transpose(0, 2, 1) + np.eye(ways.shape[1])
    amounts = np.linalg.solve(normal, ways @ misfit.astype(np.float32)[..., None])
    imitated = (amounts.astype(np.float32).transpose(0, 2, 1) @ ways)[:, 0]
    left = np.mean(np.minimum((misfit - imitated) ** 2, _STRAY**2), axis=1)
    is_sky[tried] = (left < 1) & (np.sum(amounts**2, axis=(1, 2)) < _MOST_STRAIN)
    return is_sky


def _ways(
    air: BandAtmosphere,
    slopes: SceneSlopes,
    covariance: np.ndarray,
    low: np.ndarray,
    angles: np.ndarray,
) -> np.ndarray:
    """(angle, way, band): how the sky at some of the `low` angles may differ, by one deviation."""
    curves = (air.sky[0].T[low] - air.air_radiance).astype(np.float32)
    state = np.zeros((angles.size, SKY_WEIGHTS.start + air.zenith_deg.size))
    state[np.arange(angles.size), SKY_WEIGHTS.start + low[angles]] = 1
    ones = np.ones_like(curves[angles])
    light = Light(ones, 0 * ones, curves[angles], ones)
    by_unknown = slopes(air, light, state, dict.fromkeys(BY_ROW, np.full(angles.size, 0.5)))
    deviations = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    root = (deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
    lower = np.vstack([curves, 0 * ones[0]]) - light.excess[:, None]
    cloud = air.cloud_light(np.zeros(angles.size), state[:, SKY_WEIGHTS])
    ways = root.T @ by_unknown, 0.3 * lower, 0.5 * cloud[:, None]
    return np.concatenate(ways, axis=1, dtype=np.float32)
