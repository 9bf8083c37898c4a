"""One sensor under one source of atmosphere, as a function of the scene's unknowns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fastrange.atmosphere.absorption import absorption_tables
from fastrange.atmosphere.bands import PAPER_ZENITH_DEG, SLOPE_NODES_M, BandAtmosphere
from fastrange.atmosphere.lines import LineLists
from fastrange.atmosphere.model import AirModel
from fastrange.atmosphere.response import ResponseShape, band_widths
from fastrange.atmosphere.state import AirState, Sounding
from fastrange.atmosphere.tables import AtmosphereTables
from fastrange.atmosphere.weather import STANDARD_PRESSURE_HPA, Weather
from fastrange.methods.conditions import Conditions
from fastrange.methods.scene.calibration import across_bands, centroids_um
from fastrange.methods.scene.state import CONTINUUM, Values, air_state
from fastrange.radiometry import planck

_HPA_STEP = 10.0
_Items = tuple[tuple[str, float], ...]


class Slopes(NamedTuple):
    """How the atmosphere at SLOPE_NODES_M changes with one unknown."""

    air: np.ndarray  # (band,) B(T_air)
    depth: np.ndarray  # (node, band) −ln τ
    deficit: np.ndarray  # (node, zenith, band) sky − B(T_air)


@dataclass(frozen=True, eq=False, kw_only=True)
class SceneModel:
    listed_um: np.ndarray  # (band,) the cube's wavelengths, uncorrected
    relative_widths: np.ndarray  # (band,) 1 for the median band
    fwhm_um: float  # of the median band, where the calibration has none
    tables: AtmosphereTables | None  # None: the built-in atmosphere, with the fields below
    pressure_hpa: float
    lines: LineLists | None = None
    sounding: Sounding | None = None
    zenith_deg: tuple[float, ...] = PAPER_ZENITH_DEG
    beer_law: bool = False

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        """The cubes of one sensor have equal models, and so share what is remembered below."""
        bands = self.listed_um.tobytes(), self.relative_widths.tobytes(), self.fwhm_um
        source = self.tables or absorption_tables(self.lines)
        return *bands, source, self.pressure_hpa, self.sounding, self.zenith_deg, self.beer_law

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SceneModel) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def atmosphere(self, values: Values) -> BandAtmosphere:
        wavelength, widths, shape = self.response(values)
        if self.tables is not None:
            return self.tables.for_bands(wavelength, values["air_temperature_k"], widths)
        binned = self._air_model(values).binned(self.air(values), beer_law=self.beer_law)
        atmosphere = binned.for_bands(wavelength, widths, shape)
        return atmosphere.as_beer_law() if self.beer_law else atmosphere

    def in_any_weather(self, values: Values) -> BandAtmosphere:
        """For where the lines and the coverage lie. One weather serves, and is remembered."""
        usual = replace(self, pressure_hpa=STANDARD_PRESSURE_HPA, sounding=None)
        mild = {**values, "air_temperature_k": 288.0, "humidity_percent": 55.0}
        return _remembered_atmosphere(usual, tuple(mild.items()))

    def with_cloud(self, values: Values) -> BandAtmosphere:
        """The atmosphere, which also knows what more or less cloud would do to its sky."""
        here, cover = self.atmosphere(values), values["cloud_cover"]
        other = float(cover < 0.5)
        contrast = (self.atmosphere({**values, "cloud_cover": other}).sky - here.sky) / (
            other - cover
        )
        return replace(here, cloud_cover=cover, cloud_contrast=contrast)

    def air(self, values: Values) -> tuple[Weather, AirState]:
        weather = Weather(
            values["air_temperature_k"], values["humidity_percent"], self.pressure_hpa
        )
        return weather, air_state(values, self.sounding)

    def response(self, values: Values) -> tuple[np.ndarray, np.ndarray, ResponseShape]:
        """The bands' centroids, their full widths and their shape."""
        fwhm_um = self.width_um(values)
        widening = np.exp(values["fwhm_slope"] * across_bands(self.listed_um))
        shape = ResponseShape(values["response_exponent"], values["response_skew"])
        return (
            centroids_um(self.listed_um, values),
            fwhm_um * self.relative_widths * widening,
            shape,
        )

    def width_um(self, values: Values) -> float:
        return self.fwhm_um if math.isnan(values["fwhm_um"]) else values["fwhm_um"]

    def sensor_slopes(self, values: Values, nudges: Mapping[str, float]) -> dict[str, Slopes]:
        """By differences, for unknowns that leave the air as it is."""
        states = [values, *({**values, name: values[name] + by} for name, by in nudges.items())]
        if self.tables is not None:
            return _differences([self.atmosphere(state) for state in states], nudges)
        binned = self._air_model(values).binned(self.air(values)).at_slope_nodes()
        return _differences([binned.for_bands(*self.response(state)) for state in states], nudges)

    def air_slopes(self, values: Values, nudges: Mapping[str, float]) -> dict[str, Slopes]:
        """By differences, for the built-in air and sky. The continuum's nodes move together."""
        # A barometer's small changes do nothing to a slope.
        near = replace(self, pressure_hpa=_HPA_STEP * round(self.pressure_hpa / _HPA_STEP))
        return _air_slopes(near, tuple(values.items()), tuple(nudges.items()))

    def select(self, bands: np.ndarray) -> "SceneModel":
        return replace(
            self, listed_um=self.listed_um[bands], relative_widths=self.relative_widths[bands]
        )

    def at(self, wavelength_um: np.ndarray) -> "SceneModel":
        """The same sensor with bands at other wavelengths."""
        widths = np.interp(wavelength_um, self.listed_um, self.relative_widths)
        return replace(self, listed_um=wavelength_um, relative_widths=widths)

    def _air_model(self, values: Values) -> AirModel:
        return AirModel.for_sensor(*self.response(values)[:2], self.zenith_deg, self.lines)


def scene_model(
    conditions: Conditions,
    wavelength_um: np.ndarray,
    fwhm_um: np.ndarray | None,
    *,
    tables: AtmosphereTables | None = None,
    lines: LineLists | None = None,
) -> SceneModel:
    conditions.check_complete(has_tables=tables is not None, has_lines=bool(lines))
    listed = np.asarray(wavelength_um, dtype=np.float64)
    widths = band_widths(listed, conditions.fwhm or fwhm_um)
    return SceneModel(
        listed_um=listed,
        relative_widths=widths / np.median(widths),
        fwhm_um=float(np.median(widths)),
        tables=tables,
        pressure_hpa=conditions.pressure or STANDARD_PRESSURE_HPA,
        lines=lines,
        sounding=conditions.sounding,
        zenith_deg=conditions.zenith or PAPER_ZENITH_DEG,
        beer_law=conditions.transmittance == "beer",
    )


@lru_cache(maxsize=4)
def _remembered_atmosphere(model: SceneModel, values: _Items) -> BandAtmosphere:
    return model.atmosphere(dict(values))


@lru_cache(maxsize=8)
def _air_slopes(model: SceneModel, stated: _Items, nudges: _Items) -> dict[str, Slopes]:
    values = dict(stated)
    nearby = [
        model.air(
            values | {n: values[n] + by for n in (CONTINUUM if name in CONTINUUM else [name])}
        )
        for name, by in nudges
    ]
    atmospheres = model._air_model(values).nearby(
        model.air(values), nearby, *model.response(values)
    )
    return _differences(atmospheres, dict(nudges))


def _differences(
    atmospheres: list[BandAtmosphere], nudges: Mapping[str, float]
) -> dict[str, Slopes]:
    here, *nudged = map(_at_slope_nodes, atmospheres)
    return {
        name: Slopes(*(((b - a) / by).astype(np.float32) for a, b in zip(here, there, strict=True)))
        for (name, by), there in zip(nudges.items(), nudged, strict=True)
    }


def _at_slope_nodes(atmosphere: BandAtmosphere) -> Slopes:
    air = planck(atmosphere.wavelength_um, atmosphere.air_temperature_k)
    depth, sky = atmosphere.optical_depth, atmosphere.sky
    if atmosphere.is_beer_law:
        depth, sky = atmosphere.optical_depth_at(SLOPE_NODES_M), atmosphere.sky_at(SLOPE_NODES_M)
    return Slopes(air, depth, sky.transpose(0, 2, 1) - air)
