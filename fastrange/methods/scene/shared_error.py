"""What the errors of the scene's unknowns do to range: the part that all pixels share.

A few made-up surfaces are ranged in the fitted air, and the posterior is carried to their ranges.
Four terms, which every estimator can evaluate for any pixel, are then fitted to those errors.
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.atmosphere.state import ASSUMED_SKY_PATH_STD_M, HYGROMETER_STD, THERMOMETER_STD_K
from fastrange.methods.conditions import Conditions
from fastrange.methods.forward import forward_model, incident_radiance
from fastrange.methods.hyperspectral.tables import typical_sky_weights
from fastrange.methods.scene.faults import by_row
from fastrange.methods.scene.fit import Posterior
from fastrange.methods.scene.reduction import reduce_to_scene
from fastrange.methods.scene.surface_prior import RANGE, SKY_WEIGHTS, TEMPERATURE
from fastrange.methods.scene.surfaces import Surfaces
from fastrange.radiometry import planck_slope

# The fields of BandAtmosphere that hold the four terms.
TERMS = ("absorption_std", "air_temperature_std_k", "line_std_k_m", "sky_path_std_m")

_PROBES = np.array(list(product((25.0, 70.0, 160.0), (-6.0, 2.5, 12.0), (0.97, 0.88, 0.6))))
_PROBE_VARIANCE = 0.25  # microflicks²: between a pixel's noise and a pooled group's
# The allowance for what the model lacks, as a share of range: air that is not uniform along the
# path, and errors of the lines' strengths. Known ranges measure most of that.
_LACKING, _LACKING_WITH_RANGES = 0.06, 0.03
# Cloud is no black sheet at one height, and its reflection looks much like a far, cold surface.
_CLOUD_LACKING_M = 30.0
_LINE_BANDS, _ROUNDS = 12, 60


def fitted_errors(posterior: Posterior) -> dict[str, float]:
    air = posterior.atmosphere
    range_m, warmth_k, emissivity = _PROBES.T
    kelvin, count = air.air_temperature_k + warmth_k, len(_PROBES)
    weights = np.tile(typical_sky_weights(air.zenith_deg), (count, 1))
    radiance = forward_model(air, range_m, kelvin, emissivity[:, None], weights)
    probes = Surfaces(radiance, np.full(radiance.shape, _PROBE_VARIANCE), air)
    probes.state[:, RANGE], probes.state[:, TEMPERATURE] = range_m, kelvin
    probes.weights[:] = 1 / _PROBE_VARIANCE
    heights = np.resize([0.8, -0.3, -0.8, 0.3], count)
    shares = by_row(heights, heights**2)
    has_ripple = len(posterior.covariance) > len(posterior.names)
    of_scene = partial(posterior.slopes, air, state=probes.state, shares=shares)
    probes.linearise(air, of_scene, with_left=has_ripple)
    slopes = reduce_to_scene(probes, np.ones(count), radiance if has_ripple else None).range_slopes
    variance = np.sum(slopes @ posterior.covariance * slopes, axis=1)

    by_air, by_sky = _leverages(air, probes)
    terms = np.column_stack([range_m, range_m * by_air, by_air, by_sky]) ** 2 / variance[:, None]
    squares = 1 / terms.mean(axis=0).clip(1e-30) / len(TERMS)
    for _ in range(_ROUNDS):  # maximum likelihood for variances, which keeps every term positive
        ratio = terms @ squares
        squares *= (ratio**-2 @ terms) / (ratio**-1 @ terms + 1e-30)
    anchored = posterior.anchors is not None and posterior.anchors.used.any()
    squares[0] += (_LACKING_WITH_RANGES if anchored else _LACKING) ** 2
    squares[-1] += (_CLOUD_LACKING_M * posterior.values["cloud_cover"]) ** 2
    return dict(zip(TERMS, np.sqrt(squares).tolist(), strict=True))


def with_errors(
    atmosphere: BandAtmosphere, conditions: Conditions, errors: dict[str, float], has_tables: bool
) -> BandAtmosphere:
    """With the fitted `errors` or, without them, those of the instruments and the assumed sky.

    Tables are taken to be nearly right, unless the user says how good the instruments are.
    """
    terms = {}
    if not has_tables:
        terms = {"air_temperature_std_k": THERMOMETER_STD_K, "absorption_std": HYGROMETER_STD}
        terms["sky_path_std_m"] = ASSUMED_SKY_PATH_STD_M
    if conditions.air_temperature_std is not None:
        terms["air_temperature_std_k"] = conditions.air_temperature_std
    if conditions.humidity_std is not None and conditions.humidity is not None:
        terms["absorption_std"] = conditions.humidity_std / conditions.humidity
    terms |= {name: errors[name] for name in TERMS if name in errors}
    return replace(atmosphere, **terms)  # type: ignore[arg-type]


def _leverages(air: BandAtmosphere, probes: Surfaces) -> tuple[np.ndarray, np.ndarray]:
    """As the solver measures them: in the water lines, what a kelvin of air and what the reflected
    sky do, each against what range does."""
    depth = air.optical_depth_at(50.0)
    lines = np.argsort(-depth * np.exp(-depth))[:_LINE_BANDS]
    light, range_m = probes.light, probes.state[:, RANGE]
    deficit = air.air_radiance - incident_radiance(air, range_m, probes.state[:, SKY_WEIGHTS])
    warming = light.transmittance * planck_slope(air.wavelength_um, air.air_temperature_k)
    by_range, by_air, by_sky = (
        np.linalg.norm((part * depth)[:, lines], axis=1)
        for part in (light.excess, warming, light.reflecting * deficit)
    )
    return by_air / by_range, by_sky / by_range
