"""From what the user gave, and a survey of the cube, to the atmosphere in the cube's bands."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from fastrange.atmosphere.bands import PAPER_ZENITH_DEG, BandAtmosphere
from fastrange.errors import FastrangeError
from fastrange.methods.band_spacing import warn_of_wide_spacing
from fastrange.methods.conditions import Conditions
from fastrange.methods.image import Image
from fastrange.methods.pooling.groups import prepare_grouping
from fastrange.methods.scene.air_temperature import saturated_air_temperature
from fastrange.methods.scene.alignment import LEAST_BANDS, Alignment, align
from fastrange.methods.scene.calibration import Calibration
from fastrange.methods.scene.fit import Posterior, fit_scene
from fastrange.methods.scene.known_ranges import KnownPoints, anchor_spectra, report_anchors
from fastrange.methods.scene.model import SceneModel
from fastrange.methods.scene.prior import (
    given_values,
    scene_prior,
    unknowns_to_fit,
)
from fastrange.methods.scene.reuse import usable_part, without_partial_air
from fastrange.methods.scene.shared_error import fitted_errors, with_errors
from fastrange.methods.scene.spectra import row_heights, typical_spectra
from fastrange.methods.scene.survey import Survey
from fastrange.radiometry import planck

log = logging.getLogger(__name__)

_MILD_K, _MEASURED_AIR_STD_K = 288.0, 1.5
_STRIPE_ROWS = 12  # what varies more slowly than this cannot be told from the scene
_COLDEST_K, _HOTTEST_K = 150.0, 600.0  # what is beyond says nothing useful of the air
_UNKNOWN_RESPONSE_ERROR = 0.5  # of the absorption


@dataclass(frozen=True, eq=False)
class Scene:
    atmosphere: BandAtmosphere
    calibration: Calibration  # given it back, with the same weather, the same atmosphere results
    posterior: Posterior | None  # None if nothing was fitted


def settle_scene(
    image: Image,
    survey: Survey,
    model: SceneModel,
    conditions: Conditions,
    stored: Calibration | None = None,
    known_ranges: KnownPoints | None = None,
    *,
    with_cloud: bool = True,
) -> Scene:
    """The `survey` may lack the later bands. A method that seeks no sky needs no `with_cloud`."""
    rows, anchored = image.shape[0], known_ranges is not None
    seen = model.select(np.arange(survey.sample.shape[2]))
    stored = stored and usable_part(stored, seen.listed_um)
    if model.tables is not None and conditions.humidity is not None:
        log.info("the tables of --atmosphere are used, so humidity and pressure are not")
    if anchored and (model.tables is not None or conditions.calibrate is False):
        raise FastrangeError(
            "--known-ranges corrects the fitted air, and with --atmosphere or --no-calibrate none "
            "is fitted; give the weather with --humidity, and leave those out"
        )
    if stored is not None and conditions.calibrate is not False:
        stored = without_partial_air(stored)
    if conditions.air_temperature == "auto":
        conditions = _measure_air(conditions, seen, stored, survey)
    given = given_values(conditions, model, stored, rows)
    names = unknowns_to_fit(conditions, given, stored, rows, anchored)
    widths_unknown = image.fwhm_um is None and conditions.fwhm is None and given.fwhm_um is None
    too_wide = widths_unknown and warn_of_wide_spacing(image.wavelength_um)

    calibration, posterior = given, None
    if names:
        seen = replace(seen, zenith_deg=PAPER_ZENITH_DEG, beer_law=False)  # the truthful physics
    lines = align(seen, given.values(), survey, names)
    if lines is not None and "shift_um" not in names and lines.is_clear_miss:
        _warn_of_shift(lines.shift_um, given, reused=stored is not None)
    if names:
        start = None if lines is None else _start(given, stored, lines, names)
        calibration, posterior = _calibrate(
            image, survey, seen, conditions, given, start, names, known_ranges
        )
    if posterior is not None and survey.is_narrow:
        calibration = replace(calibration, fitted_up_to_um=float(seen.listed_um[-1]))
    if anchored and posterior is None:
        log.warning("--known-ranges are not used, since the scene's air could not be fitted")
    calibration = _with_stripes(calibration, survey)

    values = calibration.values()
    seeks_cloud = with_cloud and "cloud_cover" in calibration.fitted
    atmosphere = model.with_cloud(values) if seeks_cloud else model.atmosphere(values)
    errors = dict(calibration.errors)
    if too_wide and "fwhm_um" not in calibration.fitted:
        errors["absorption_std"] = _UNKNOWN_RESPONSE_ERROR
    atmosphere = with_errors(atmosphere, conditions, errors, model.tables is not None)
    return Scene(atmosphere, calibration, posterior)


def _measure_air(
    conditions: Conditions, model: SceneModel, stored: Calibration | None, survey: Survey
) -> Conditions:
    kelvin = _MILD_K
    for _ in range(2):  # which bands are saturated depends on the answer
        guess = given_values(replace(conditions, air_temperature=kelvin), model, stored)
        air = model.atmosphere(guess.values())
        kelvin = round(saturated_air_temperature(survey.sample, air, survey.quality.offered), 2)
    stated = conditions.air_temperature_std
    deviation_k = _MEASURED_AIR_STD_K if stated is None else stated
    return replace(conditions, air_temperature=kelvin, air_temperature_std=deviation_k)


def _warn_of_shift(shift_um: float, given: Calibration, *, reused: bool) -> None:
    cure = "leave out --calibration and add" if reused else "add"
    log.warning(
        f"the cube's lines miss the atmosphere's, so ranges will be wrong: the likely "
        f"wavelength shift is {shift_um:+.3f} µm, not {given.shift_um:+.3f}; "
        f"{cure} --calibrate, or --wavelength-shift {shift_um:.3f}"
    )


def _start(
    given: Calibration, stored: Calibration | None, lines: Alignment, names: tuple[str, ...]
) -> dict[str, float]:
    start = given.values() | (stored.lasting() if stored else {}) | {"fwhm_um": lines.fwhm_um}
    if "shift_um" in names:
        start |= {"shift_um": lines.shift_um, "stretch": lines.stretch}
    return start


def _calibrate(
    image: Image,
    survey: Survey,
    model: SceneModel,
    conditions: Conditions,
    given: Calibration,
    start: dict[str, float] | None,  # None if the scene shows no lines
    names: tuple[str, ...],
    known_ranges: KnownPoints | None,
) -> tuple[Calibration, Posterior | None]:
    if start is None:
        return _too_little_structure(given), None
    assert survey.rows is not None
    bands = np.flatnonzero(survey.quality.usable & model.in_any_weather(start).covered)
    if bands.size < LEAST_BANDS:
        return _too_little_structure(given), None

    model, noise, sample = (
        model.select(bands),
        survey.quality.noise[bands],
        survey.sample
        if bands.size == survey.sample.shape[2]
        else survey.sample.take(bands, axis=2),
    )
    grouping = prepare_grouping(sample, noise, model.listed_um)
    spectra = typical_spectra(grouping, sample, row_heights(survey.rows, image.shape[0]))
    low, high = planck(model.listed_um, [[_COLDEST_K], [_HOTTEST_K]])
    sensible = (spectra.radiance > low) & (spectra.radiance < high)
    spectra = spectra[sensible.mean(axis=1) > 0.75]
    if len(spectra) == 0:
        return _too_little_structure(given), None
    anchors = None
    if known_ranges is not None:
        spectra, anchors = anchor_spectra(
            known_ranges, image, bands, grouping, survey.stripes, spectra
        )
    variance = noise**2 / spectra.pixels[:, None]
    if survey.stripes is not None:
        # What is left of stripes is the same for all spectra in a band of rows.
        near = np.abs(spectra.height[:, None] - spectra.height) * image.shape[0] < _STRIPE_ROWS
        variance += (survey.stripes.size**2 / _STRIPE_ROWS * np.sqrt(near.sum(axis=1)))[:, None]

    anchored = anchors is not None and len(anchors.points) > 0
    prior = scene_prior(names, given, conditions, model, anchored)
    if "shift_um" in names:  # the search has the say on which peak is the right one
        prior.mean[names.index("shift_um")] = start["shift_um"]
    posterior = fit_scene(model, prior, start, spectra, variance, anchors, roughly=survey.is_narrow)
    calibration = _record(given, posterior, model, image.shape[0])
    for line in calibration.lines():
        log.info(f"calibration: {line}")
    if posterior.anchors is not None:
        report_anchors(calibration.findings["known_ranges"])
    return calibration, posterior


def _record(given: Calibration, posterior: Posterior, model: SceneModel, rows: int) -> Calibration:
    fitted = {name: posterior.values[name] for name in posterior.names}
    calibration = replace(given.with_values(fitted), fitted=given.fitted | posterior.errors)
    if model.tables is not None:
        return calibration
    anchors = posterior.anchors
    return replace(
        calibration,
        bands_um=tuple(model.listed_um.round(6).tolist()),
        band_gain=tuple(posterior.ripple.round(7).tolist()),
        residual=tuple(posterior.residual.round(4).tolist()),
        rows=rows,
        errors=fitted_errors(posterior),
        findings={} if anchors is None else {"known_ranges": anchors.findings()},
    )


def _with_stripes(calibration: Calibration, survey: Survey) -> Calibration:
    if survey.stripes is None:
        return calibration
    size, broken = survey.stripes.size, int(survey.stripes.broken.sum())
    found = [f"stripes of {size:.1f} microflicks are corrected"] * (size > 0)
    found += ["1 broken element is left out, in its own row"] * (broken == 1)
    found += [f"{broken} broken elements are left out, each in its own row"] * (broken > 1)
    log.info(f"calibration: {'; '.join(found)}")
    stripes = {"stripes": round(size, 3), "broken_elements": broken}
    return replace(calibration, findings=calibration.findings | stripes)


def _too_little_structure(given: Calibration) -> Calibration:
    log.warning(
        "calibration: the scene has too little structure or too few bands, so the given values "
        "are kept; check --wavelength-shift, or reuse another cube's fit with --calibration"
    )
    return given
