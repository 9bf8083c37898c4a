"""From a cube's stored numbers to microflicks."""

from dataclasses import dataclass, replace

import numpy as np

from fastrange.io.formats.stored import Codes, StoredCube
from fastrange.io.units import RadianceUnit, TemperatureUnit
from fastrange.radiometry import C1_MICROFLICK_UM5, C2_UM_K


@dataclass(frozen=True, eq=False)
class Decoding:
    """stored value · gain + offset is microflicks, or kelvin at `temperature_at_um` if given."""

    codes: Codes
    gain: np.ndarray  # (band,)
    offset: np.ndarray
    temperature_at_um: np.ndarray | None = None

    def __getitem__(self, bands: np.ndarray) -> "Decoding":
        at_um = None if self.temperature_at_um is None else self.temperature_at_um[bands]
        return Decoding(self.codes, self.gain[bands], self.offset[bands], at_um)

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        """Floats (..., band) with NaN for no value. It overwrites `stored` where it can."""
        values = self.codes.floats(stored)
        dtype = values.dtype
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if np.any((gain := self.gain.astype(dtype)) != 1):
                values *= gain
            if np.any(self.offset != 0):
                values += self.offset.astype(dtype)
            if (at_um := self.temperature_at_um) is not None:  # Planck's law, in place
                np.copyto(values, np.nan, where=values <= 0)
                np.expm1(np.divide((C2_UM_K / at_um).astype(dtype), values, out=values), out=values)
                np.divide((C1_MICROFLICK_UM5 / at_um**5).astype(dtype), values, out=values)
            if dtype != np.float32:  # so that narrowing it later cannot overflow
                np.copyto(values, np.nan, where=np.abs(values) > np.finfo(np.float32).max)
        return values

    def then(self, unit: RadianceUnit | TemperatureUnit, wavelength_um: np.ndarray) -> "Decoding":
        """This decoding, whose values are in `unit`, carried on to microflicks."""
        if isinstance(unit, TemperatureUnit):
            return replace(self, offset=self.offset + unit.zero_k, temperature_at_um=wavelength_um)
        factor = unit.to_microflicks(wavelength_um)
        return replace(self, gain=self.gain * factor, offset=self.offset * factor)


def unpacking(stored: StoredCube) -> Decoding:
    """To the file's own unit, in stored order."""
    ones = np.ones(stored.shape[2])
    return Decoding(stored.codes, stored.gain * ones, stored.offset * ones)
