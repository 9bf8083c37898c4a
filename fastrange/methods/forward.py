"""The forward model in NumPy, for simulation, calibration and pictures."""

import numpy as np
from numpy.typing import ArrayLike

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.methods.options import SMOOTHNESS_SPACING_UM, MethodOptions
from fastrange.radiometry import planck


def forward_model(
    atmosphere: BandAtmosphere,
    range_m: ArrayLike,
    temperature_k: ArrayLike,
    emissivity: ArrayLike,
    sky_weights: ArrayLike | None = None,
) -> np.ndarray:
    """Radiance at the sensor in microflicks, (…, band).

        y = B(T_air)·(1 − τ) + ε·τ·B(T) + (1 − ε)·Σ v·M

    Range and temperature are (…), emissivity is (…, band) or a number, sky weights are (…, zenith).
    """
    mirror, contrast = _linear_terms(atmosphere, range_m, temperature_k, sky_weights)
    return mirror + contrast * np.asarray(emissivity)


def best_emissivity(
    radiance: ArrayLike,
    atmosphere: BandAtmosphere,
    range_m: ArrayLike,
    temperature_k: ArrayLike,
    sky_weights: ArrayLike | None = None,
    *,
    smoothness: float = MethodOptions.smoothness,
    weights: ArrayLike = 1.0,
) -> np.ndarray:
    """The smooth emissivity (…, band) that fits best, without bounds.

    `weights` multiply each band's residual; a band with weight 0 or NaN radiance is bridged.
    """
    mirror, contrast = _linear_terms(atmosphere, range_m, temperature_k, sky_weights)
    target = np.asarray(radiance) - mirror
    weighted = np.where(np.isfinite(target), np.nan_to_num(np.square(weights)) * contrast, 0.0)
    stiffness = np.moveaxis(weighted * contrast, -1, 0).copy()
    force = np.moveaxis(weighted * np.nan_to_num(target), -1, 0).copy()
    links = band_links(atmosphere.wavelength_um, smoothness)
    for band, link in enumerate(links):
        passed = link / (link + stiffness[band])
        stiffness[band + 1] += passed * stiffness[band]
        force[band + 1] += passed * force[band]
    force[-1] /= stiffness[-1]
    for band in reversed(range(links.size)):
        force[band] = (force[band] + links[band] * force[band + 1]) / (
            links[band] + stiffness[band]
        )
    return np.moveaxis(force, 0, -1)


def band_links(wavelength_um: np.ndarray, smoothness: float) -> np.ndarray:
    """The penalty on each step of emissivity. It falls across a gap, as if its bands were there."""
    return smoothness * SMOOTHNESS_SPACING_UM / np.maximum(np.diff(wavelength_um), 1e-5)


def _linear_terms(
    atmosphere: BandAtmosphere,
    range_m: ArrayLike,
    temperature_k: ArrayLike,
    sky_weights: ArrayLike | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The radiance of a perfect mirror, and what each unit of emissivity adds to it."""
    tau = np.exp(-atmosphere.optical_depth_at(range_m))
    air = planck(atmosphere.wavelength_um, atmosphere.air_temperature_k)
    black = planck(atmosphere.wavelength_um, np.asarray(temperature_k)[..., None])
    sky = np.zeros(())
    if sky_weights is not None and np.size(sky_weights):
        sky = (atmosphere.sky_at(range_m) @ np.asarray(sky_weights)[..., None])[..., 0]
    return air + tau * (sky - air), tau * (black - sky)
