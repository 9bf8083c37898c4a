"""How the radiance of given surfaces changes with each of the scene's unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastrange.atmosphere.bands import SLOPE_NODES_M, BandAtmosphere, node_weights
from fastrange.atmosphere.state import CONTINUUM_PER_CM
from fastrange.methods.scene.calibration import across_bands, centroids_um, gain_shapes
from fastrange.methods.scene.model import SceneModel, Slopes
from fastrange.methods.scene.state import (
    AIR,
    BY_ROW,
    CONTINUUM,
    GAIN,
    HALF_SPAN_UM,
    PIVOT_UM,
    RESPONSE,
    SKY,
    UNKNOWNS,
    Values,
    names_of,
    usual_deviation,
)
from fastrange.methods.scene.surface_prior import RANGE, SKY_WEIGHTS
from fastrange.methods.scene.surfaces import Light
from fastrange.radiometry import planck_slope

# Usual deviations moved since the slopes were taken. The first is a little more than the fit's
# longest step, so that rounding does not decide.
_STALE_AIR, _STALE_SENSOR = 1.501, 0.1
_NUDGE, _FINE_NUDGE = 0.05, 0.004  # usual deviations; the second for wavelengths
# In any one band, each of these does what another unknown does.
_ACTS_AS = {
    **dict.fromkeys(("stretch", "bend_um", "smile_um", "tilt_um"), "shift_um"),
    **dict.fromkeys(CONTINUUM, CONTINUUM[0]),
    "fwhm_slope": "fwhm_um",
}
_ROUNDED = {"air_temperature_k": 1.0, "humidity_percent": 4.0}


@dataclass(frozen=True, eq=False)
class SceneSlopes:
    names: tuple[str, ...]
    listed_um: np.ndarray
    by_name: Mapping[str, Slopes]  # of the unknowns that were nudged
    stacked: Slopes  # of all, with `names` on the last axis but one
    taken_at: Values

    def __call__(
        self, air: BandAtmosphere, light: Light, state: np.ndarray, shares: dict[str, np.ndarray]
    ) -> np.ndarray:
        """(spectrum, unknown, band), for surfaces in `state` whose rows have these `shares`."""
        range_m, weights = state[:, RANGE], state[:, SKY_WEIGHTS]
        (glow, depth, deficit), count = self.stacked, len(state)
        mix = node_weights(SLOPE_NODES_M, range_m)[:, :, None] * weights[:, None, :]
        mix = mix.reshape(count, -1).astype(np.float32)
        deficit = deficit.reshape(mix.shape[1], glow.size)
        if 2 * (used := np.flatnonzero(np.abs(mix).max(axis=0) > 1e-9)).size < len(deficit):
            mix, deficit = mix[:, used], deficit[used]  # sky has one node and few angles
        slopes = (mix @ deficit).reshape(count, *glow.shape)
        slopes *= light.reflecting[:, None]
        along = node_weights(SLOPE_NODES_M[1:], range_m) * range_m[:, None] / SLOPE_NODES_M[1:]
        fading = along.astype(np.float32) @ depth[1:].reshape(along.shape[1], glow.size)
        fading = fading.reshape(slopes.shape)
        fading *= light.excess[:, None]
        slopes -= fading
        slopes += glow

        warming = planck_slope(air.wavelength_um, air.air_temperature_k).astype(np.float32)
        gains = dict(zip(GAIN, gain_shapes(self.listed_um).T.astype(np.float32), strict=True))
        radiance = light.excess + air.air_radiance.astype(np.float32)
        for place, name in enumerate(self.names):
            if name == "air_temperature_k":  # the surface does not warm with the air
                slopes[:, place] -= light.transmittance * light.emissivity * warming
            elif name == "air_gradient_k":
                slopes[:, place] = warming
            elif name in gains:
                slopes[:, place] = radiance * gains[name]
            if name in BY_ROW:
                slopes[:, place] *= shares[name].astype(np.float32)[:, None]
        return slopes


def scene_slopes(
    model: SceneModel, names: tuple[str, ...], values: Values, earlier: SceneSlopes | None
) -> SceneSlopes:
    """Slopes are slow to take and slow to change, so `earlier` ones serve until they are stale."""
    by_name, taken_at = ({}, {}) if earlier is None else (earlier.by_name, earlier.taken_at)
    of_air = [name for name in names if name in names_of(AIR, SKY) and name not in BY_ROW]
    of_sensor = [name for name in RESPONSE if name in names]
    if {"smile_um", "tilt_um"} & set(names):
        of_sensor.append("shift_um")

    def is_stale(group: list[str], limit: float) -> bool:
        return any(
            abs(values[name] - taken_at.get(name, np.inf)) > limit * usual_deviation(name, values)
            for name in group
        )

    if is_stale(of_air, _STALE_AIR):
        # Rounded weather serves as well, and lets the cubes of one hour share their first slopes.
        near = dict(values)
        near |= {name: _rounded(name, values[name], step) for name, step in _ROUNDED.items()}
        by_name = {**by_name, **model.air_slopes(near, _nudges(of_air, near))}
        taken_at = {**taken_at, **{name: values[name] for name in of_air}}
    if is_stale(of_sensor, _STALE_SENSOR):
        known = {**values, "fwhm_um": model.width_um(values)}
        by_name = {**by_name, **model.sensor_slopes(known, _nudges(of_sensor, known))}
        taken_at = {**taken_at, **{name: values[name] for name in of_sensor}}
    if earlier is not None and by_name is earlier.by_name:
        return earlier
    nil = Slopes(*(np.zeros_like(part) for part in next(iter(by_name.values()))))
    columns = (by_name.get(_ACTS_AS.get(name, name), nil) for name in names)
    stacked = Slopes(*(np.stack(part, axis=-2) for part in zip(*columns, strict=True)))
    shares = _shares_by_band(model, values)
    for place, name in enumerate(names):
        for part in stacked if name in shares else ():
            part[..., place, :] *= shares[name].astype(np.float32)
    return SceneSlopes(names, model.listed_um, by_name, stacked, taken_at)


def _shares_by_band(model: SceneModel, values: Values) -> dict[str, np.ndarray]:
    """How much of the unknown that it acts as one unit of an unknown is."""
    away_um, per_cm = model.listed_um - PIVOT_UM, 1e4 / centroids_um(model.listed_um, values)
    nodes = zip(CONTINUUM, np.eye(len(CONTINUUM)), strict=True)
    return {
        "stretch": away_um,
        "bend_um": (away_um / HALF_SPAN_UM) ** 2,
        "fwhm_slope": model.width_um(values) * across_bands(model.listed_um),
        **{name: np.interp(per_cm, CONTINUUM_PER_CM, node) for name, node in nodes},
    }


def _rounded(name: str, value: float, step: float) -> float:
    return min(max(round(value / step) * step, UNKNOWNS[name].lower), UNKNOWNS[name].upper)


def _nudges(names: list[str], values: Values) -> dict[str, float]:
    nudges = {}
    for name in dict.fromkeys(_ACTS_AS.get(name, name) for name in names):
        share = _FINE_NUDGE if name == "shift_um" else _NUDGE
        size = share * usual_deviation(name, values)
        nudges[name] = size if values[name] + size <= UNKNOWNS[name].upper else -size
    return nudges
