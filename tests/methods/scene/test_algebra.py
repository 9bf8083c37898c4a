"""The scene fit's steps, against dense solves and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from fastrange.methods.conditions import Conditions
from fastrange.methods.forward import forward_model, incident_radiance
from fastrange.methods.scene.bounded import bounded_step
from fastrange.methods.scene.calibration import Calibration
from fastrange.methods.scene.faults import by_row
from fastrange.methods.scene.illumination import Illumination
from fastrange.methods.scene.inverse import scaled_inverse
from fastrange.methods.scene.model import scene_model
from fastrange.methods.scene.reduction import reduce_to_scene
from fastrange.methods.scene.slopes import scene_slopes
from fastrange.methods.scene.state import UNKNOWNS, usual_deviation
from fastrange.methods.scene.surface_prior import CLOUD, FEATURES, RANGE, SKY_WEIGHTS
from fastrange.methods.scene.surfaces import Light, Surfaces
from tests.methods.surfaces import OPEN_GROUND, air, mixed


def bounded_problems(size, extra_rows):
    """Bounds on both sides, some of which the start rests on; and scipy's solutions."""
    random = np.random.default_rng(size)
    design = random.normal(size=(100, size + extra_rows, size))
    data = 2 * random.normal(size=design.shape[:2])
    lower = -random.random((100, size)) * (random.random((100, size)) < 0.7)
    upper = random.uniform(0.01, 1, lower.shape)
    problems = zip(design, data, lower, upper, strict=True)
    best = np.array([lsq_linear(a, b, bounds, method="bvls").x for a, b, *bounds in problems])
    return design.mT @ design, np.einsum("pru,pr->pu", design, data), lower, upper, best


@pytest.mark.parametrize("size", [1, 3, 14])
def test_a_bounded_step_is_scipys(size):
    *problem, best = bounded_problems(size, extra_rows=3 * size)
    np.testing.assert_allclose(bounded_step(*problem), best, atol=1e-9)


def test_a_bounded_step_stays_inside_and_gains_where_unknowns_are_nearly_alike():
    metric, pull, lower, upper, best = bounded_problems(14, extra_rows=0)
    step = bounded_step(metric, pull, lower, upper)
    assert np.all((lower <= step) & (step <= upper))
    gained, most = (
        np.sum(s * (pull - (metric @ s[..., None])[..., 0] / 2), 1) for s in (step, best)
    )
    assert np.all(gained > most / 2) and np.median(gained / most) > 0.99


def test_equal_bounds_hold_an_unknown():
    metric, pull = np.array([[2.0, 1], [1, 2]]), np.array([5.0, 1])
    step = bounded_step(metric, pull, np.array([0, -9.0]), np.array([0, 9.0]))
    np.testing.assert_allclose(step, [0, 0.5])


@pytest.mark.parametrize("size", [5, 65, 301])
def test_the_inverse_undoes_a_matrix_of_very_unlike_units(size):
    random = np.random.default_rng(size)
    design, unit = random.normal(size=(size - 2, size)), 10 ** random.uniform(-4, 4, size)
    even = 1e3 * design.T @ design + np.eye(size)
    found = scaled_inverse(even * np.outer(unit, unit), 1 / unit) * np.outer(unit, unit)
    np.testing.assert_allclose(found, np.linalg.inv(even), atol=1e-7)


def test_the_illumination_and_its_slopes_are_the_forward_models():
    clear = air("lines")
    cloudy = replace(clear, cloud_contrast=0.5 * (clear.air_radiance[:, None] - clear.sky))
    range_m, cloud = np.array([0.0, 40, 700]), np.array([0.0, 0.3, -0.1])
    weights = OPEN_GROUND * np.array([[1.0], [0.4], [1.2]])

    def incident(range_m):
        return (incident_radiance(clear, range_m, weights) - clear.air_radiance) * (1 - cloud / 2)[
            :, None
        ]

    lit = Illumination(cloudy)(range_m, weights, cloud)
    np.testing.assert_allclose(lit.transmittance, clear.transmittance_at(range_m), atol=1e-6)
    np.testing.assert_allclose(lit.incident, incident(range_m), atol=1e-3)
    slope = (incident(range_m + 0.01) - incident(range_m)) / 0.01
    np.testing.assert_allclose(lit.incident_slope, slope, rtol=0.01, atol=2e-3)
    slope = (clear.optical_depth_at(range_m + 0.01) - clear.optical_depth_at(range_m)) / 0.01
    np.testing.assert_allclose(lit.depth_slope, slope, rtol=0.01, atol=1e-6)
    np.testing.assert_allclose(
        lit.deficit, clear.sky_at(range_m).mT - clear.air_radiance, atol=1e-3
    )


@pytest.mark.parametrize("with_gains", [False, True])
def test_the_reduction_matches_a_dense_solve_of_all_unknowns(with_gains):
    random, count, bands = np.random.default_rng(0), 5, np.arange(0, 245, 4)
    atmosphere, radiance = air("lines").select(bands), mixed(count, "lines").radiance[:, bands]
    radiance = radiance.astype(float)
    radiance[1, 7] = np.nan
    surfaces = Surfaces(radiance, np.ones(radiance.shape), atmosphere)
    surfaces.settle(atmosphere, steps=4)
    surfaces.state[:, SKY_WEIGHTS][:, ::3] = 0
    surfaces.state[:, SKY_WEIGHTS][:, 1] += 0.3  # too much sky, so that they press on that bound
    surfaces.common = random.normal(0, 0.01, surfaces.common.size)
    surfaces.common[[RANGE, CLOUD, FEATURES]] = 0
    slopes, say = random.normal(size=(count, 3, bands.size)), random.uniform(0.2, 1, count)
    by_gain = random.uniform(1, 2, radiance.shape) if with_gains else None
    surfaces.linearise(atmosphere, lambda light: slopes, with_left=with_gains)
    reduced = reduce_to_scene(surfaces, say, by_gain)

    # The unknowns in order: the scene's, what the surfaces have in common, and each surface's own.
    if with_gains:
        slopes = np.hstack([slopes, by_gain[..., None] * np.eye(bands.size)])
        surfaces.linearise(atmosphere, lambda light: slopes)
    prior, state, scene = surfaces.prior, surfaces.state, slopes.shape[1]
    own = state.shape[1]
    unit = np.eye(scene + own + count * own)
    of_scene, of_common = unit[:scene], unit[scene : scene + own]
    matrix = of_common.T @ prior.precision[0] @ of_common
    pull = -of_common.T @ prior.precision[0] @ surfaces.common
    for each, of_own in enumerate(unit[scene + own :].reshape(count, own, -1)):
        of_data, departure = np.vstack([of_own, of_scene]), of_own - of_common
        precision, away = prior.precision[each], state[each] - prior.mean[each]
        data_metric = surfaces.metric[each] - np.pad(precision, (0, scene))
        data_pull = surfaces.pull[each] + np.pad(precision @ away, (0, scene))
        matrix += say[each] * (of_data.T @ data_metric @ of_data)
        matrix += say[each] * (departure.T @ precision @ departure)
        pull += say[each] * (of_data.T @ data_pull - departure.T @ precision @ away)
    on_bound = (state <= prior.lower) & (surfaces.pull[:, :own] <= 0)
    assert on_bound.any()
    held = np.append(np.isin(np.arange(own), [RANGE, CLOUD, FEATURES]), on_bound)
    free = np.append(np.ones(scene, bool), ~held)
    covariance = np.linalg.inv((matrix + of_scene.T @ of_scene)[np.ix_(free, free)])
    step = np.zeros(free.size)
    step[free] = covariance @ pull[free]

    found = np.linalg.inv(reduced.information + np.eye(scene))
    np.testing.assert_allclose(found, covariance[:scene, :scene], atol=1e-7)
    np.testing.assert_allclose(found @ reduced.pull, step[:scene], atol=1e-6)
    common = reduced.common_moves @ np.append(step[:scene], 1)
    np.testing.assert_allclose(common, step[scene : scene + own], atol=1e-6)

    # With the scene and the common part given, each range follows from its own spectrum.
    for each, alone in enumerate(~on_bound):
        metric = surfaces.metric[each, :own][alone]
        to_range = np.linalg.inv(metric[:, :own][:, alone])[RANGE]
        assert reduced.range_variance[each] == pytest.approx(to_range[RANGE])
        np.testing.assert_allclose(
            reduced.range_slopes[each], to_range @ metric[:, own:], rtol=1e-5, atol=1e-6
        )
        own_step = to_range @ surfaces.pull[each, :own][alone]
        assert reduced.range_m[each] == pytest.approx(state[each, RANGE] + own_step)


@pytest.mark.slow
def test_every_slope_matches_differences_of_the_forward_model():
    listed_um = np.linspace(8, 13, 126)
    model = scene_model(Conditions(air_temperature=290, humidity=60), listed_um, None)
    given = Calibration(air_temperature_k=290.0, humidity_percent=60.0, fwhm_um=0.045)
    values = given.values() | {"cloud_cover": 0.3, "response_skew": -0.2, "shift_um": -0.05}
    range_m, kelvin = np.array([25.0, 90, 300]), np.array([297.0, 284, 300])
    emissivity, height = np.array([[0.95], [0.5], [0.8]]), np.array([-0.9, 0.2, 0.7])
    weights, shares = np.tile(OPEN_GROUND, (3, 1)), by_row(height, height**2)

    def radiance(name, by):
        """Of the three surfaces, in their three rows."""
        if name in shares:
            acts_as = "air_temperature_k" if name == "air_gradient_k" else "shift_um"
            rows = []
            for row, change in enumerate(by * shares[name]):
                there = model.atmosphere(values | {acts_as: values[acts_as] + change})
                warmer = kelvin + change * (name == "air_gradient_k")
                rows.append(forward_model(there, range_m, warmer, emissivity, weights)[row])
            return np.array(rows)
        changed = values | {name: values[name] + by}
        clean = forward_model(model.atmosphere(changed), range_m, kelvin, emissivity, weights)
        return clean * Calibration().with_values(changed).gain(listed_um)

    here, clean = model.atmosphere(values), radiance("shift_um", 0)
    tau, state = here.transmittance_at(range_m), np.zeros((3, SKY_WEIGHTS.start + OPEN_GROUND.size))
    state[:, RANGE], state[:, SKY_WEIGHTS] = range_m, weights
    light = Light(tau, emissivity + 0 * tau, clean - here.air_radiance, tau * (1 - emissivity))
    slopes = scene_slopes(model, tuple(UNKNOWNS), values, None)(here, light, state, shares)
    errors = {}
    for name, found in zip(UNKNOWNS, slopes.transpose(1, 0, 2), strict=True):
        by = 0.03 * usual_deviation(name, values)
        expected = (radiance(name, by) - radiance(name, -by)) / (2 * by)
        errors[name] = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    # They are interpolated between five ranges, and the gradient's leaves absorption as it is.
    assert max(errors.values()) < 0.1 and np.median([*errors.values()]) < 0.02, errors
