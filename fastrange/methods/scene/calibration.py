"""What was finally assumed of the air, the sky and the sensor, and how well the scene told it."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from fastrange.atmosphere.state import SOME_CLOUD
from fastrange.errors import FastrangeError
from fastrange.methods.scene.state import GAIN, HALF_SPAN_UM, LASTING, PIVOT_UM, UNKNOWNS, Values

FORMAT_VERSION = 2
_NAMED = ("shift_um", "stretch", "fwhm_um", "water_column", "air_temperature_k", "humidity_percent")
SAME_BAND_UM = 1e-4


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """docs/calibration.md explains each field. Version 1 had those up to `weather`."""

    shift_um: float = 0.0  # the whole correction at 10.5 µm, with any --wavelength-shift
    stretch: float = 0.0
    fwhm_um: float | None = None  # of the median band; None: as the cube or the tables have it
    water_column: float | None = None  # None with tables
    air_temperature_k: float | None = None
    humidity_percent: float | None = None  # None with tables
    fitted: dict[str, float] = field(default_factory=dict)  # the fitted unknowns, with their errors
    weather: tuple[float, ...] = ()  # as given (K, %, hPa): what the fitted air belongs to
    state: dict[str, float] = field(default_factory=dict)  # the unknowns without a field above
    bands_um: tuple[float, ...] = ()  # as listed: the bands of the next two
    band_gain: tuple[float, ...] = ()  # what each band reads too high, beyond the smooth gain
    residual: tuple[float, ...] = ()  # microflicks: the mean over the fitted spectra
    rows: int = 0  # of the image, over which smile and the air's gradient are stated
    errors: dict[str, float] = field(default_factory=dict)  # that all pixels share
    findings: dict[str, Any] = field(default_factory=dict)  # stripes and known ranges
    fitted_up_to_um: float = 0.0  # as listed; 0 unless the fit left the later bands out
    start: dict[str, float] = field(default_factory=dict)  # a campaign's usual LASTING unknowns

    def values(self) -> dict[str, float]:
        """Every unknown. NaN stands for one that is neither given nor fitted."""
        usual = {name: unknown.usual for name, unknown in UNKNOWNS.items()}
        named = {name: getattr(self, name) for name in _NAMED if getattr(self, name) is not None}
        return usual | self.state | named

    def with_values(self, values: Values) -> "Calibration":
        named: dict[str, Any] = {name: values[name] for name in _NAMED if name in values}
        others = {name: value for name, value in values.items() if name not in _NAMED}
        return replace(self, **named, state=self.state | others)

    def lasting(self) -> dict[str, float]:
        """Where a fit in other weather had best begin. It saves steps, and is no prior."""
        return self.start | {name: self.state[name] for name in LASTING if name in self.state}

    def numbers(self) -> dict[str, float]:
        """The fitted values, each followed by its error under NAME_std."""
        values = self.values()
        numbers: dict[str, float] = {}
        for name, error in self.fitted.items():
            numbers |= {name: values[name], f"{name}_std": error}
        return numbers

    def correct(self, wavelength_um: np.ndarray) -> np.ndarray:
        return centroids_um(wavelength_um, self.values())

    def ripple(self, listed_um: np.ndarray) -> np.ndarray:
        """`band_gain` on a cube's bands; 0 for a band that it does not know."""
        if not self.band_gain:
            return np.zeros(listed_um.size)
        known = np.array(self.bands_um)
        nearest = np.searchsorted((known[1:] + known[:-1]) / 2, listed_um)
        same = np.abs(known[nearest] - listed_um) <= SAME_BAND_UM
        return np.where(same, np.array(self.band_gain)[nearest], 0.0)

    def gain(self, listed_um: np.ndarray) -> np.ndarray:
        """Measured ÷ true radiance in each band."""
        return 1 + smooth_gain(listed_um, self.values()) + self.ripple(listed_um)

    def summary(self) -> str:
        """The main fitted values in one line, or the shift if nothing was fitted."""
        return "; ".join(self.lines()) or f"not fitted, shift {self.shift_um:+.4f} µm"

    def lines(self) -> list[str]:
        """What was fitted of the sensor, and of the air and the sky."""
        values = self.values()
        said = []
        for phrases in _PHRASES:
            parts = [
                f"{label} {values[name] * factor:{form}} ± "
                f"{self.fitted[name] * factor:{form.lstrip('+')}}{unit}"
                for name, (label, unit, factor, form, notable) in phrases.items()
                if name in self.fitted
                and not abs(values[name] - UNKNOWNS[name].usual) < notable
                and (name != "cloud_base_km" or values["cloud_cover"] >= SOME_CLOUD)
            ]
            said += [", ".join(parts)] * bool(parts)
        return said

    def as_dict(self) -> dict[str, Any]:
        stored = {
            name: list(value) if isinstance(value, tuple) else deepcopy(value)
            for name, value in vars(self).items()
        }
        later = [name for name in _SINCE_VERSION_2 if stored[name]]
        kept = {
            name: v for name, v in stored.items() if name in later or name not in _SINCE_VERSION_2
        }
        return {"format_version": FORMAT_VERSION if later else 1, **kept}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Calibration":
        if not isinstance(stored, Mapping) or "shift_um" not in stored:
            raise FastrangeError(
                "this is not a calibration, as it has no shift_um; give a result of fastrange run"
            )
        given = dict(stored)
        version = given.pop("format_version", FORMAT_VERSION)
        if version not in range(1, FORMAT_VERSION + 1):
            raise FastrangeError(
                f"the calibration has format version {version!r} and this fastrange reads up to "
                f"{FORMAT_VERSION}; upgrade fastrange"
            )
        if unknown := sorted(set(given) - {known.name for known in fields(cls)}):
            raise FastrangeError(
                f"the calibration has an unknown key {unknown[0]!r}; use {', '.join(_NAMED)}"
            )
        for name in ("weather", "bands_um", "band_gain", "residual"):
            listed = given.get(name, ())
            _require(isinstance(listed, list | tuple) and all(map(_is_number, listed)), name)
            given[name] = tuple(listed)
        for name in ("fitted", "state", "errors", "start"):
            named = given.get(name, {})
            _require(isinstance(named, Mapping) and all(map(_is_number, named.values())), name)
            given[name] = dict(named)
        calibration = cls(**given)
        calibration._check()
        return calibration

    def _check(self) -> None:
        stated = {name: getattr(self, name) for name in _NAMED}
        stated = {n: v for n, v in stated.items() if v is not None or n in ("shift_um", "stretch")}
        _require(self.state.keys() <= UNKNOWNS.keys() - set(_NAMED), "state")
        _require(self.start.keys() <= set(LASTING), "start")
        for name, value in (self.start | stated | self.state).items():
            low, high = UNKNOWNS[name].lower, UNKNOWNS[name].upper
            if not (_is_number(value) and low <= value <= high):
                raise FastrangeError(
                    f"the calibration's {name} is {value!r}; give a number from {low:g} to {high:g}"
                )
        _require(self.fitted.keys() <= stated.keys() | self.state.keys(), "fitted")
        _require(len(self.band_gain) in (0, len(self.bands_um)), "band_gain")
        _require(all(abs(gain) < 0.5 for gain in self.band_gain), "band_gain")
        _require(len(self.residual) in (0, len(self.bands_um)), "residual")
        _require(list(self.bands_um) == sorted(self.bands_um), "bands_um")
        _require(isinstance(self.rows, int) and isinstance(self.findings, dict), "rows or findings")
        _require(_is_number(self.fitted_up_to_um), "fitted_up_to_um")


_SINCE_VERSION_2 = (
    "state",
    "bands_um",
    "band_gain",
    "residual",
    "rows",
    "errors",
    "findings",
    "fitted_up_to_um",
    "start",
)
# The label, the unit, the factor to that unit, the format, and the departure worth a mention.
_PHRASES = (
    {
        "shift_um": ("shift", f" µm at {PIVOT_UM} µm", 1, "+.4f", 0),
        "stretch": ("stretch", " nm/µm", 1e3, "+.2f", 0),
        "fwhm_um": ("response", " nm", 1e3, ".1f", 0),
        "response_exponent": ("its exponent", "", 1, ".2f", 0.15),
        "response_skew": ("its skew", "", 1, "+.2f", 0.05),
        "smile_um": ("smile", " nm", 1e3, "+.1f", 0.001),
        "tilt_um": ("tilt", " nm", 1e3, "+.1f", 0.001),
    },
    {
        "air_temperature_k": ("air", " K", 1, ".2f", 0),
        "air_gradient_k": ("top row less bottom row", " K", 1, "+.1f", 0.5),
        "humidity_percent": ("humidity", " %", 1, ".1f", 0),
        "water_column": ("water column", "", 1, ".2f", 0),
        "warming_at_100m_k": ("warming at 100 m", " K", 1, "+.1f", 2),
        "cloud_cover": ("cloud cover", " %", 100, ".0f", SOME_CLOUD),
        "cloud_base_km": ("its base", " km", 1, ".1f", 0),
    },
)


def across_bands(listed_um: np.ndarray) -> np.ndarray:
    """−1 at 8 µm and 1 at 13 µm. Beyond them it levels off, so that no polynomial runs away."""
    return np.clip((listed_um - PIVOT_UM) / HALF_SPAN_UM, -1.2, 1.2)


def centroids_um(listed_um: np.ndarray, values: Values) -> np.ndarray:
    """Where the bands of a typical row lie."""
    away_um = listed_um - PIVOT_UM
    bend_um = values["bend_um"] * (away_um / HALF_SPAN_UM) ** 2
    return listed_um + values["shift_um"] + values["stretch"] * away_um + bend_um


def gain_shapes(listed_um: np.ndarray) -> np.ndarray:
    """(band, order): what one unit of each smooth gain adds."""
    across = across_bands(listed_um)
    shapes = [np.ones_like(across), across]
    for order in range(1, len(GAIN) - 1):
        shapes.append(((2 * order + 1) * across * shapes[-1] - order * shapes[-2]) / (order + 1))
    return np.column_stack(shapes)


def smooth_gain(listed_um: np.ndarray, values: Values) -> np.ndarray:
    return gain_shapes(listed_um) @ [values[name] for name in GAIN]


def _require(sound: bool, name: str) -> None:
    if not sound:
        raise FastrangeError(f"the calibration's {name} is damaged; leave it out")


def _is_number(value: object) -> bool:
    is_real = isinstance(value, float | Real) and not isinstance(value, bool)  # the first is quick
    return is_real and math.isfinite(value)  # type: ignore[arg-type]
