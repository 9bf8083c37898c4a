"""Planck's law and its inverse, in microflicks (µW cm⁻² sr⁻¹ µm⁻¹), µm and kelvin."""

import numpy as np
from numpy.typing import ArrayLike

# Exact by the definition of the SI.
PLANCK_J_S = 6.62607015e-34
LIGHT_M_PER_S = 299_792_458.0
BOLTZMANN_J_PER_K = 1.380649e-23

MICROFLICKS_PER_SI = 100.0  # per W m⁻² sr⁻¹ µm⁻¹
C1_MICROFLICK_UM5 = 2 * PLANCK_J_S * LIGHT_M_PER_S**2 * 1e24 * MICROFLICKS_PER_SI
C2_UM_K = PLANCK_J_S * LIGHT_M_PER_S / BOLTZMANN_J_PER_K * 1e6


def planck(wavelength_um: ArrayLike, temperature_k: ArrayLike) -> np.ndarray:
    """Radiance of a black body in microflicks.

    `wavelength_um` (µm) and `temperature_k` (K) broadcast, and the result has their joint shape.

    >>> round(float(planck(10.0, 300.0)), 1)
    992.4
    """
    wavelength = np.asarray(wavelength_um, dtype=np.float64)
    temperature = np.asarray(temperature_k, dtype=np.float64)
    return C1_MICROFLICK_UM5 / wavelength**5 / np.expm1(C2_UM_K / (wavelength * temperature))


def brightness_temperature(wavelength_um: ArrayLike, radiance: ArrayLike) -> np.ndarray:
    """Kelvin of the black body that emits `radiance` microflicks; NaN unless that is positive.

    `wavelength_um` (µm) and `radiance` broadcast, and the result has their joint shape.

    >>> round(float(brightness_temperature(10.0, 992.4)), 1)
    300.0
    """
    wavelength = np.asarray(wavelength_um, dtype=np.float64)
    values = np.asarray(radiance, dtype=np.float64)
    positive = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    with np.errstate(over="ignore"):
        return C2_UM_K / (wavelength * np.log1p(C1_MICROFLICK_UM5 / (wavelength**5 * positive)))


def planck_slope(wavelength_um: ArrayLike, temperature_k: ArrayLike) -> np.ndarray:
    """∂B/∂T in microflicks per kelvin."""
    return planck_with_slope(np.asarray(wavelength_um, float), np.asarray(temperature_k, float))[1]


def planck_with_slope(
    wavelength_um: np.ndarray, temperature_k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """B and ∂B/∂T, in the arrays' own precision."""
    exponent = C2_UM_K / wavelength_um / temperature_k
    photons = 1 / (np.exp(exponent) - 1)
    black = C1_MICROFLICK_UM5 / wavelength_um**5 * photons
    return black, black * (1 + photons) * exponent / temperature_k
