"""Air temperature from bands in which the air hides the scene."""

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.errors import FastrangeError
from fastrange.radiometry import brightness_temperature

_SATURATION_RANGE_M, _SATURATED_TAU = 50.0, 0.05
_MOST_BANDS = 5


def saturated_air_temperature(
    sample: np.ndarray, atmosphere: BandAtmosphere, good_bands: np.ndarray | None = None
) -> float:
    """The median brightness temperature (K) of `sample` (…, band) in its most opaque bands."""
    temperature = brightness_temperature(atmosphere.wavelength_um, sample)
    temperature = temperature.reshape(-1, atmosphere.wavelength_um.size)
    usable = atmosphere.covered & np.isfinite(temperature).any(axis=0)
    if good_bands is not None:
        usable &= good_bands
    tau = np.where(usable, np.exp(-atmosphere.optical_depth_at(_SATURATION_RANGE_M)), 1.0)
    darkest = np.argsort(tau)[:_MOST_BANDS]
    saturated = darkest[tau[darkest] < _SATURATED_TAU]
    if saturated.size == 0:
        raise FastrangeError(
            f"--air-temperature auto needs a saturated band, but the most opaque one "
            f"({atmosphere.wavelength_um[darkest[0]]:.2f} µm) still passes {tau.min():.0%} over "
            f"{_SATURATION_RANGE_M:g} m; give the air temperature in kelvin"
        )
    return float(np.nanmedian(temperature[:, saturated]))
