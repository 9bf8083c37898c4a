from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastrange.atmosphere.model import monochromatic
from fastrange.atmosphere.weather import Weather
from fastrange.radiometry import planck
from fastrange.simulation.landscape import Landscape
from fastrange.simulation.materials import Material, emissivity
from fastrange.simulation.radiance import ZENITH_DEG, Renderer, Sensor, sources

SHAPE = (48, 240)
WHOLE = slice(0, SHAPE[0]), slice(0, SHAPE[1])
WEATHER = Weather(289.7, 63, 1009)
SENSOR = Sensor(np.array([7.7, 8.07, 8.42, 8.46, 9.3, 9.57, 11.2, 13.05]), np.full(8, 0.04), 2.0)


@pytest.fixture(scope="module")
def landscape():
    return Landscape.draw(SHAPE, seed=3)


@pytest.fixture(scope="module")
def renderer():
    return Renderer(WEATHER, SENSOR)


@pytest.fixture(scope="module")
def whole(landscape, renderer):
    surfaces = landscape.surfaces(*WHOLE)
    clean = renderer.radiance(surfaces)
    noisy = clean.copy()
    renderer.add_noise(noisy, *WHOLE, seed=3)
    return surfaces, clean, noisy


def test_radiance_matches_a_line_by_line_sum_for_each_pixel(whole):
    surfaces, radiance, _ = whole
    spectrum = monochromatic(WEATHER, ZENITH_DEG)
    grid_um = 1e4 / spectrum.wavenumber_per_cm
    offsets = (grid_um - SENSOR.wavelength_um[:, None]) / (0.04 / 2.35482)
    response = np.exp(-0.5 * offsets**2) * -np.gradient(grid_um)
    response /= response.sum(axis=1, keepdims=True)
    lights = sources(spectrum, 289.7)
    for material in list(Material)[1:]:
        places = np.argwhere(surfaces.material == material)
        for pixel in map(tuple, places[[0, -1]]):
            share, sky = surfaces.admixture_share[pixel], surfaces.sky_shares[pixel]
            own = (1 - share) * emissivity(material, grid_um)
            own += share * emissivity(surfaces.admixture[pixel], grid_um)
            leaving = own * planck(grid_um, 289.7 + surfaces.warmth_k[pixel])
            leaving += (1 - own) * (lights @ [*sky, 1 - sky.sum()])
            passed = np.exp(-spectrum.absorption_per_m * surfaces.range_m[pixel])
            expected = response @ (passed * leaving + (1 - passed) * planck(grid_um, 289.7))
            assert radiance[pixel] == pytest.approx(expected, abs=0.15), material.name


def test_the_sky_is_cold_and_brightens_toward_the_horizon(whole):
    surfaces, radiance, _ = whole
    column = np.isinf(surfaces.range_m).sum(axis=0).argmax()
    window = radiance[np.isinf(surfaces.range_m[:, column]), column, 6]
    assert np.all(np.diff(window) > 0)
    assert window[0] < 0.85 * planck(11.2, 289.7)


def spans(size):
    return st.lists(st.integers(0, size), min_size=2, max_size=2, unique=True).map(
        lambda ends: slice(*sorted(ends))
    )


@settings(max_examples=20)
@given(rows=spans(SHAPE[0]), cols=spans(SHAPE[1]))
def test_any_window_equals_that_part_of_the_whole(landscape, renderer, whole, rows, cols):
    surfaces = landscape.surfaces(rows, cols)
    expected = whole[0].part(rows, cols)
    for field in fields(surfaces):
        assert_array_equal(getattr(surfaces, field.name), getattr(expected, field.name))
    radiance = renderer.radiance(surfaces)
    renderer.add_noise(radiance, rows, cols, seed=3)
    assert_array_equal(radiance, whole[2][rows, cols])


def test_noise_is_white_and_as_strong_as_asked(whole):
    noise = whole[2] - whole[1]
    assert noise.std() == pytest.approx(2.0, rel=0.02)
    for axis, lag in [(0, 1), (1, 1), (1, 128), (2, 1)]:
        assert abs(np.mean(noise * np.roll(noise, lag, axis))) < 0.1


def test_no_two_surfaces_are_alike_even_without_noise(whole):
    spectra = whole[1][np.isfinite(whole[0].range_m)]
    assert len(np.unique(spectra, axis=0)) == len(spectra)


@pytest.mark.parametrize("shape", [(64, 64), (65, 320), (24, 600)])
@pytest.mark.parametrize("seed", range(5))
def test_every_seed_and_shape_shows_the_landmarks(shape, seed):
    landscape = Landscape.draw(shape, seed)
    surfaces = landscape.surfaces(slice(0, shape[0]), slice(0, shape[1]))
    solid = np.isfinite(surfaces.range_m)
    assert_array_equal(~solid, surfaces.material == Material.SKY)
    assert 0.1 < np.mean(~solid) < 0.4
    assert 18 < surfaces.range_m.min() < 35 and 150 < surfaces.range_m[solid].max() < 185
    assert surfaces.sky_shares.min() >= 0 and surfaces.sky_shares.sum(axis=2).max() <= 1
    board = {Material.PAINT, Material.ALUMINIUM}
    allowed = {
        "front_checkerboard": board,
        "rear_checkerboard": board,
        "tree": {Material.LEAVES},
        "wall": {Material.CONCRETE, Material.PAINT},
    }
    assert landscape.patches().keys() == allowed.keys()
    for name, (row, col, height, width) in landscape.patches().items():
        patch = surfaces.part(slice(row, row + height), slice(col, col + width))
        assert set(patch.material.ravel().tolist()) <= allowed[name]
        assert np.ptp(patch.range_m) < 4
