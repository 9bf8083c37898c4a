"""Invented emissivity spectra, with features about where the real materials have them."""

from enum import IntEnum

import numpy as np


class Material(IntEnum):
    """The values of `true_material`."""

    SKY = 0
    GRASS = 1
    STRAW = 2
    SAND = 3
    LEAVES = 4
    NEEDLES = 5
    BARK = 6
    LIMESTONE = 7
    CONCRETE = 8
    PAINT = 9
    ALUMINIUM = 10
    ZINC = 11


# Emissivity at 10.5 µm, its change per µm, and Gaussian dips as (centre µm, deviation µm, depth).
_RECIPES = {
    Material.SKY: (1.0, 0.0, ()),
    Material.GRASS: (0.978, 0.001, ((9.6, 0.7, 0.006),)),
    Material.STRAW: (0.945, -0.011, ((11.2, 0.45, 0.025), (8.9, 0.3, -0.01))),
    Material.SAND: (
        0.955,
        0.005,
        ((8.3, 0.2, 0.13), (9.05, 0.28, 0.17), (9.7, 0.5, 0.03), (12.65, 0.16, 0.035)),
    ),
    Material.LEAVES: (0.968, -0.002, ((9.2, 0.5, 0.012), (11.6, 0.6, 0.008))),
    Material.NEEDLES: (0.985, 0.0, ((10.2, 0.9, 0.005),)),
    Material.BARK: (0.945, 0.003, ((9.5, 0.45, 0.02),)),
    Material.LIMESTONE: (0.955, 0.002, ((11.3, 0.13, 0.09), (8.9, 0.5, 0.015))),
    Material.CONCRETE: (0.945, 0.004, ((9.0, 0.5, 0.06), (11.3, 0.15, 0.015))),
    Material.PAINT: (0.925, -0.003, ((8.7, 0.22, 0.025), (9.9, 0.35, 0.035))),
    Material.ALUMINIUM: (0.45, -0.012, ((10.9, 0.7, -0.06),)),
    Material.ZINC: (0.68, -0.02, ((9.0, 0.5, -0.04),)),
}


def emissivity(material: Material, wavelength_um: np.ndarray) -> np.ndarray:
    level, slope, dips = _RECIPES[material]
    spectrum = level + slope * (wavelength_um - 10.5)
    for centre_um, deviation_um, depth in dips:
        spectrum -= depth * np.exp(-0.5 * ((wavelength_um - centre_um) / deviation_um) ** 2)
    return spectrum.clip(0.0, 1.0)
