"""How much of a stored calibration another cube can use."""

import logging
from dataclasses import replace

import numpy as np

from fastrange.methods.scene.calibration import SAME_BAND_UM, Calibration
from fastrange.methods.scene.state import SENSOR, SKY, names_of

log = logging.getLogger(__name__)

_WAVELENGTHS = ("shift_um", "stretch", "bend_um", "fwhm_um")


def without_partial_air(stored: Calibration) -> Calibration:
    """The sensor alone, if the air was not fitted together with the sky, as in format version 1."""
    if not stored.weather or stored.state.keys() & set(names_of(SKY)):
        return stored
    fitted = {name: error for name, error in stored.fitted.items() if name in names_of(SENSOR)}
    return replace(stored, weather=(), water_column=None, fitted=fitted)


def usable_part(stored: Calibration, surveyed_um: np.ndarray) -> Calibration:
    """What a calibration can say of a survey of the bands listed at `surveyed_um`."""
    if not 0 < stored.fitted_up_to_um < surveyed_um[-1] - SAME_BAND_UM:
        return stored
    log.info(
        f"the calibration was fitted only up to {stored.fitted_up_to_um:.2f} µm, so its "
        "wavelengths and width are all that is kept; the one that it began from holds more"
    )
    values = stored.values()
    kept = {name: values[name] for name in _WAVELENGTHS if np.isfinite(values[name])}
    fitted = {name: error for name, error in stored.fitted.items() if name in kept}
    return replace(Calibration().with_values(kept), fitted=fitted)
