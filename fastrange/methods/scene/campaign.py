"""One sensor from many cubes: the sensor is the same in each, while the air is not.

Each cube's fit leaves normal equations for the sensor, with its own air eliminated. Near their
solutions these are linear, so they simply add.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastrange.atmosphere.lines import LineLists
from fastrange.errors import FastrangeError
from fastrange.methods.conditions import Conditions
from fastrange.methods.image import Image
from fastrange.methods.scene.calibration import SAME_BAND_UM, Calibration
from fastrange.methods.scene.fit import FIRST_RIPPLE, estimate_ripple_std
from fastrange.methods.scene.inverse import scaled_inverse
from fastrange.methods.scene.known_ranges import KnownPoints
from fastrange.methods.scene.model import scene_model
from fastrange.methods.scene.scene import settle_scene
from fastrange.methods.scene.state import (
    BY_ROW,
    GAIN,
    LASTING,
    LEAST_ERRORS,
    SENSOR,
    UNKNOWNS,
    names_of,
    usual_deviation,
)
from fastrange.methods.scene.survey import survey_image

_SENSOR = names_of(SENSOR)
_RIPPLE_ROUNDS = 5
_OTHER_SENSOR_UM = 0.015  # a cube whose lines lie further than this from the others' is no use
_MOST_CUBES = 16  # the model's own faults repeat in every cube, so more than this add no certainty


@dataclass(frozen=True, eq=False)
class SensorEvidence:
    """What one cube says of the sensor's named unknowns, followed by each band's own gain."""

    listed_um: np.ndarray  # all the cube's bands
    rows: int
    values: np.ndarray  # as this cube alone has them
    information: np.ndarray
    pull: np.ndarray  # at `values`
    lasting: dict[str, float]  # of its air


def sensor_evidence(
    image: Image,
    conditions: Conditions,
    *,
    lines: LineLists | None = None,
    known_ranges: KnownPoints | None = None,
) -> SensorEvidence | None:
    """None if the scene shows too little to fit."""
    model = scene_model(conditions, image.wavelength_um, image.fwhm_um, lines=lines)
    survey = survey_image(image, destripe=True)
    fit = settle_scene(
        image, survey, model, conditions, None, known_ranges, with_cloud=False
    ).posterior
    if fit is None:
        return None
    named = len(fit.names)
    air = np.flatnonzero([name not in _SENSOR for name in fit.names])
    kept = np.setdiff1d(np.arange(len(fit.information)), air)
    air_prior = np.linalg.inv(fit.prior.covariance[np.ix_(air, air)])
    now = np.array([fit.values[name] for name in fit.names])
    air_pull = fit.pull[air] + air_prior @ (fit.prior.centre(now) - now)[air]
    # An unknown that rests on a bound, as cloud does under a clear sky, takes up nothing.
    held = ((now <= fit.prior.lower + 1e-9) | (now >= fit.prior.upper - 1e-9))[air]
    metric = fit.information[np.ix_(air, air)] + air_prior + np.diag(1e12 * held)
    cross = fit.information[np.ix_(kept, air)]
    response = cross @ scaled_inverse(metric, np.diag(metric) ** -0.5)

    own = [_SENSOR.index(fit.names[place]) for place in kept[kept < named]]
    bands = np.searchsorted(model.listed_um, fit.slopes.listed_um)
    places = np.append(own, len(_SENSOR) + bands)
    values = np.append([fit.values[name] for name in _SENSOR], np.zeros(model.listed_um.size))
    values[len(_SENSOR) + bands] = fit.ripple
    information, pull = np.zeros((values.size, values.size)), np.zeros(values.size)
    information[np.ix_(places, places)] = fit.information[np.ix_(kept, kept)] - response @ cross.T
    pull[places] = fit.pull[kept] - response @ air_pull
    lasting = {name: fit.values[name] for name in LASTING}
    return SensorEvidence(model.listed_um, image.shape[0], values, information, pull, lasting)


def combine_evidence(evidence: Sequence[SensorEvidence]) -> Calibration:
    """The sensor alone, with errors that serve as its prior in other cubes."""
    first, named = evidence[0], len(_SENSOR)
    for other in evidence[1:]:
        if other.listed_um.shape != first.listed_um.shape or not np.allclose(
            other.listed_um, first.listed_um, rtol=0, atol=SAME_BAND_UM
        ):
            raise FastrangeError(
                "the cubes do not all have the same bands; calibrate one sensor at a time"
            )
    shifts_um = np.array([each.values[_SENSOR.index("shift_um")] for each in evidence])
    if np.abs(shifts_um - np.median(shifts_um)).max() > _OTHER_SENSOR_UM:
        raise FastrangeError(
            f"the cubes' wavelength shifts run from {shifts_um.min():+.3f} to "
            f"{shifts_um.max():+.3f} µm, so the sensor changed; calibrate each campaign apart"
        )
    centre = np.median([each.values for each in evidence], axis=0)
    say = min(1.0, _MOST_CUBES / len(evidence))
    information = say * sum(each.information for each in evidence)
    pull = say * sum(each.pull + each.information @ (each.values - centre) for each in evidence)

    # Only the gain is loose enough for its prior to matter; the rest is drawn to where it is.
    offset = centre * np.append(np.isin(_SENSOR, GAIN), np.ones(first.listed_um.size))
    usual = [usual_deviation(name, dict(zip(_SENSOR, centre, strict=False))) for name in _SENSOR]
    ripple_std = FIRST_RIPPLE
    for _ in range(_RIPPLE_ROUNDS):
        scale = np.append(usual, np.full(first.listed_um.size, ripple_std))
        covariance = scaled_inverse(information + np.diag(scale**-2), scale)
        found = centre + covariance @ (pull - offset / scale**2)
        ripple_std = estimate_ripple_std(found[named:], np.diag(covariance)[named:], ripple_std)

    same_rows = all(each.rows == first.rows for each in evidence)
    values, errors = {}, {}
    for name, value, variance in zip(_SENSOR, found.tolist(), np.diag(covariance), strict=False):
        if same_rows or name not in BY_ROW:
            values[name] = min(max(value, UNKNOWNS[name].lower), UNKNOWNS[name].upper)
            errors[name] = max(float(np.sqrt(variance)), LEAST_ERRORS.get(name, 0.0))
    return Calibration(
        fitted=errors,
        bands_um=tuple(first.listed_um.round(6).tolist()),
        band_gain=tuple(found[named:].round(7).tolist()),
        rows=first.rows if same_rows else 0,
        findings={"cubes": len(evidence)},
        start={n: float(np.median([each.lasting[n] for each in evidence])) for n in first.lasting},
    ).with_values(values)
