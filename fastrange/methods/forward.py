"""The forward model in NumPy, for simulation and pictures."""

import numpy as np
from numpy.typing import ArrayLike

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.errors import FastrangeError
from fastrange.methods.options import MethodOptions
from fastrange.methods.roughness import emissivity_walk, roughness_matrix
from fastrange.radiometry import planck


def forward_model(
    atmosphere: BandAtmosphere,
    range_m: ArrayLike,
    temperature_k: ArrayLike,
    emissivity: ArrayLike,
    sky_weights: ArrayLike | None = None,
    *,
    ground: bool = True,
) -> np.ndarray:
    """Radiance at the sensor in microflicks, (…, band).

        y = B(T_air)·(1 − τ) + ε·τ·B(T) + (1 − ε)·(Σ v·M + (1 − Σ v)·τ·B(T_air))

    `atmosphere` gives τ, M and T_air. `range_m` (m) and `temperature_k` (K) are (…), `emissivity`
    is (…, band) or a number, and `sky_weights` are (…, zenith). `ground=False` leaves out the last
    term, as the paper does. Without sky weights nothing at all is reflected.

    >>> import fastrange
    >>> air = fastrange.band_atmosphere(fastrange.Weather(290, 60), [8.42, 8.46, 10.0])
    >>> fastrange.forward_model(air, [50.0, 100.0], 300.0, 0.95).shape
    (2, 3)
    """
    shapes = [(*np.shape(each), 1) for each in (range_m, temperature_k)]
    shapes += [
        np.shape(emissivity),
        (*np.asarray(sky_weights).shape[:-1], atmosphere.wavelength_um.size),
    ]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise FastrangeError(
            "the arguments' shapes do not fit together; give range_m and temperature_k as (…), "
            f"emissivity as (…, {atmosphere.wavelength_um.size}) and sky_weights as (…, zenith)"
        ) from None
    return (
        emitted_radiance(atmosphere, range_m, temperature_k, emissivity)
        + reflected_radiance(atmosphere, range_m, emissivity, sky_weights, ground=ground)
        + path_radiance(atmosphere, range_m)
    )


def emitted_radiance(
    atmosphere: BandAtmosphere, range_m: ArrayLike, temperature_k: ArrayLike, emissivity: ArrayLike
) -> np.ndarray:
    """ε·τ·B(T): what reaches the sensor of the surface's own light."""
    black = planck(atmosphere.wavelength_um, np.asarray(temperature_k)[..., None])
    return np.asarray(emissivity) * atmosphere.transmittance_at(range_m) * black


def reflected_radiance(
    atmosphere: BandAtmosphere,
    range_m: ArrayLike,
    emissivity: ArrayLike,
    sky_weights: ArrayLike | None,
    *,
    ground: bool = True,
) -> np.ndarray:
    """(1 − ε)·(Σ v·M + (1 − Σ v)·τ·B(T_air)): sky and surroundings, seen in the surface."""
    incident = np.zeros(())
    if sky_weights is not None and np.size(sky_weights):
        incident = incident_radiance(atmosphere, range_m, sky_weights, ground=ground)
    return (1 - np.asarray(emissivity)) * atmosphere.transmittance_at(range_m) * incident


def incident_radiance(
    atmosphere: BandAtmosphere,
    range_m: ArrayLike,
    sky_weights: ArrayLike,
    *,
    ground: bool = True,
) -> np.ndarray:
    """Σ v·M/τ + (1 − Σ v)·B(T_air): the light that falls on a surface."""
    weights = np.asarray(sky_weights, np.float64)
    incident = atmosphere.sky_light(range_m, weights)
    incident += ground * (1 - weights.sum(axis=-1, keepdims=True)) * atmosphere.air_radiance
    return incident


def path_radiance(atmosphere: BandAtmosphere, range_m: ArrayLike) -> np.ndarray:
    """(1 − τ)·B(T_air): what the air between surface and sensor emits."""
    return (1 - atmosphere.transmittance_at(range_m)) * atmosphere.air_radiance


def fitted_emissivity(
    radiance: np.ndarray,
    atmosphere: BandAtmosphere,
    range_m: float,
    temperature_k: float,
    sky_weights: ArrayLike | None,
    *,
    options: MethodOptions,
    weights: ArrayLike = 1.0,
) -> np.ndarray:
    """The smooth emissivity (band,) that fits one pixel's `radiance` best.

    `weights` multiply each band's residual, and a band with NaN radiance is bridged.
    """
    mirror, black = (
        forward_model(atmosphere, range_m, temperature_k, level, sky_weights, ground=options.ground)
        for level in (0.0, 1.0)
    )
    contrast, target = black - mirror, radiance - mirror
    weighted = np.where(np.isfinite(target), np.square(weights) * contrast, 0.0)
    walk = emissivity_walk(atmosphere.wavelength_um, options.smoothness, options.stiffness)
    normal = np.diag(weighted * contrast) + roughness_matrix(walk)
    emissivity = np.linalg.solve(normal, weighted * np.nan_to_num(target))
    return np.clip(emissivity, 0, 1)
