"""Which of the scene's unknowns are fitted, and what is believed of them beforehand."""

from dataclasses import dataclass, replace

import numpy as np

from fastrange.methods.conditions import Conditions
from fastrange.methods.scene.calibration import Calibration
from fastrange.methods.scene.model import SceneModel
from fastrange.methods.scene.state import (
    AIR,
    BY_ROW,
    CORRELATED,
    GAIN,
    SENSOR,
    SKY,
    UNKNOWNS,
    WARMING,
    WATER,
    names_of,
    usual_deviation,
)

_ALOFT = ("water_column", *WATER, *WARMING)
_SOUNDED_SHARE = 0.4  # of the usual deviations aloft, where a sounding was given
_HUMIDITY_WITH_RANGES = 0.12  # known ranges are there to correct the hygrometer
_ALL_OR_NO_CLOUD = 3.0  # the cover's prior is exp(−this·cover·(1 − cover))
_FEWEST_ROWS = 8  # for anything to vary over them


@dataclass(frozen=True, eq=False)
class Prior:
    names: tuple[str, ...]
    mean: np.ndarray
    covariance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    step_scale: np.ndarray  # over which the model is near enough to linear
    ripple: np.ndarray  # (band,) the mean of each band's own gain
    fits_ripple: bool

    def widened(self, now: np.ndarray, variance: np.ndarray) -> "Prior":
        """For a sensor whose gain turns out worse than usual. `variance` is the posterior's."""
        places = [place for place, name in enumerate(self.names) if name in GAIN]
        if not (places and self.fits_ripple):
            return self
        usual = np.array([UNKNOWNS[name].deviation for name in GAIN]) ** 2
        # MacKay's update: only the orders that the scene determines have a say.
        determined = np.sum(1 - variance[places] / self.covariance[places, places])
        worse = np.sum((now - self.mean)[places] ** 2 / usual) / max(determined, 1.0)
        covariance = self.covariance.copy()
        covariance[places, places] = usual * max(worse, 1.0)
        return replace(
            self,
            covariance=covariance,
            step_scale=np.maximum(self.step_scale, np.diag(covariance) ** 0.5),
        )

    def centre(self, now: np.ndarray) -> np.ndarray:
        """The mean, but for cloud cover: clear and overcast skies are commoner than any between,
        so it is drawn toward the nearer of the two."""
        centre = self.mean.copy()
        if "cloud_cover" in self.names:
            place = self.names.index("cloud_cover")
            toward = _ALL_OR_NO_CLOUD * (2 * now[place] - 1)
            centre[place] = now[place] + self.covariance[place, place] * toward
        return centre


def given_values(
    conditions: Conditions, model: SceneModel, stored: Calibration | None = None, rows: int = 0
) -> Calibration:
    """The values before any fit. Of a `stored` calibration the sensor always carries over, and
    the air does if the weather is the one that it was fitted in."""
    assert isinstance(conditions.air_temperature, float)
    given = Calibration(
        shift_um=conditions.wavelength_shift, air_temperature_k=conditions.air_temperature
    )
    if model.tables is None:
        given = replace(
            given,
            water_column=conditions.water_column or 1.0,
            humidity_percent=conditions.humidity,
            weather=given_weather(conditions, model),
        )
    if stored is None:
        return given
    values = stored.values()
    kept = [name for name in names_of(SENSOR) if _states(stored, name)]
    # A file that names no weather may still state a water column; a campaign's states no air.
    same_air = bool(given.weather) and stored.weather in (given.weather, ())
    if same_air:
        kept += [name for name in names_of(AIR) if name in stored.fitted]
        aloft = () if conditions.water_column is None else ("water_column", *WATER)
        kept += [name for name in names_of(SKY) if _states(stored, name) and name not in aloft]
    if stored.rows != rows:  # another window of the sensor, whose rows cannot be matched
        kept = [name for name in kept if name not in BY_ROW]
    return replace(
        given.with_values({name: values[name] for name in kept}),
        fitted={name: error for name, error in stored.fitted.items() if name in kept},
        bands_um=stored.bands_um,
        band_gain=stored.band_gain,
        residual=stored.residual if same_air else (),
        rows=rows if set(BY_ROW) & set(kept) else 0,
        errors=stored.errors if same_air else {},
        fitted_up_to_um=stored.fitted_up_to_um,
    )


def given_weather(conditions: Conditions, model: SceneModel) -> tuple[float, ...]:
    assert isinstance(conditions.air_temperature, float) and conditions.humidity is not None
    return conditions.air_temperature, conditions.humidity, model.pressure_hpa


def unknowns_to_fit(
    conditions: Conditions,
    given: Calibration,
    stored: Calibration | None,
    rows: int,
    anchored: bool,
) -> tuple[str, ...]:
    if not given.weather:  # tables include their own response and their own air
        return ("shift_um", "stretch") if conditions.calibrate and stored is None else ()
    if conditions.calibrate is False or (
        stored and stored.weather == given.weather and not anchored
    ):
        return ()
    held = set(BY_ROW) if rows < _FEWEST_ROWS else set()
    if conditions.water_column is not None:
        held |= {"water_column", *WATER}
    if stored is not None:  # its smooth gain is never certain, and stays in as a tight prior
        held |= {name for name in names_of(SENSOR) if _states(given, name)} - set(GAIN)
        held.add("bend_um")  # even if it states none, its wavelengths stay as they are
    return tuple(name for name in UNKNOWNS if name not in held)


def scene_prior(
    names: tuple[str, ...],
    given: Calibration,
    conditions: Conditions,
    model: SceneModel,
    anchored: bool,
) -> Prior:
    values = given.values() | {"fwhm_um": given.fwhm_um or model.fwhm_um}
    usual = {name: usual_deviation(name, values) for name in names}
    deviations = dict(usual)
    if model.sounding is not None:
        deviations |= {name: _SOUNDED_SHARE * usual[name] for name in _ALOFT if name in usual}
    if anchored:
        deviations["humidity_percent"] = _HUMIDITY_WITH_RANGES * values["humidity_percent"]
    deviations |= {name: error for name, error in given.fitted.items() if name in GAIN}
    if conditions.air_temperature_std is not None:
        deviations["air_temperature_k"] = conditions.air_temperature_std
    if conditions.humidity_std is not None:
        deviations["humidity_percent"] = conditions.humidity_std

    correlation = np.eye(len(names))
    for series, neighbours in CORRELATED.items():
        if places := [names.index(name) for name in series if name in names]:
            correlation[np.ix_(places, places)] = neighbours ** np.abs(
                np.subtract.outer(places, places)
            )
    spread = np.array([max(deviations[name], 1e-4 * usual[name]) for name in names])
    bounds = {name: (UNKNOWNS[name].lower, UNKNOWNS[name].upper) for name in names}
    bounds["fwhm_um"] = max(model.fwhm_um / 4, UNKNOWNS["fwhm_um"].lower), min(model.fwhm_um * 4, 1)
    lower, upper = np.array([bounds[name] for name in names]).T
    return Prior(
        names=names,
        mean=np.array([values[name] for name in names]),
        covariance=correlation * np.outer(spread, spread),
        lower=lower,
        upper=upper,
        step_scale=np.maximum(spread, [usual[name] for name in names]),
        ripple=given.ripple(model.listed_um),
        fits_ripple=model.tables is None and not given.band_gain,
    )


def _states(calibration: Calibration, name: str) -> bool:
    return name in calibration.state or getattr(calibration, name, None) is not None
