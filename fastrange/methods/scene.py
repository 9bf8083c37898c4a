"""From what the user gave, and a sample of the cube, to the atmosphere in the cube's bands."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.atmosphere.tables import AtmosphereTables
from fastrange.atmosphere.weather import STANDARD_PRESSURE_HPA, Weather
from fastrange.methods.calibration_record import Calibration
from fastrange.methods.conditions import Conditions
from fastrange.methods.options import MethodOptions

__all__ = ["Calibration", "scene_atmosphere"]


def scene_atmosphere(
    conditions: Conditions,
    options: MethodOptions,
    *,
    wavelength_um: np.ndarray,
    fwhm_um: np.ndarray | None,
    good_bands: np.ndarray,
    sample: np.ndarray,
    tables: AtmosphereTables | None = None,
    lines: Any = None,
    calibration: Calibration | None = None,
) -> tuple[BandAtmosphere, Calibration]:
    """The atmosphere that the estimators get, and the record of how it was reached."""
    conditions.check_complete(has_tables=tables is not None, has_lines=lines is not None)
    record = calibration or Calibration(shift_um=conditions.wavelength_shift)
    wavelength = record.correct(np.asarray(wavelength_um, dtype=np.float64))
    widths = conditions.fwhm or fwhm_um

    def at(air_temperature_k: float) -> BandAtmosphere:
        if tables is not None:
            return tables.for_bands(wavelength, air_temperature_k, widths)
        from fastrange.atmosphere.model import band_atmosphere

        pressure = conditions.pressure or STANDARD_PRESSURE_HPA
        weather = Weather(air_temperature_k, conditions.humidity, pressure)
        return band_atmosphere(weather, wavelength, widths)

    temperature = conditions.air_temperature
    if temperature == "auto":
        from fastrange.methods.air_temperature import saturated_air_temperature

        temperature = saturated_air_temperature(sample, at(288.0), good_bands)
    return at(temperature), replace(record, air_temperature_k=temperature)
