"""With a sensor's calibration, a closed form surveys and fits only the bands up to its own."""

import json
import logging

import numpy as np
import pytest
import xarray

import fastrange
from fastrange.io.cube.cube import Cube

pytestmark = pytest.mark.slow
QUAD = {"air_temperature": 290, "humidity": 60, "method": "quadspectral", "workers": 1}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("span") / "scene.zarr"
    faults = {"wavelength_shift": -0.1, "stripes": 2, "broken_elements": 0.003, "smile": 0.006}
    fastrange.simulate(path, shape=(40, 160), water_column=1.3, workers=1, **faults)
    return path


@pytest.fixture(scope="module")
def whole(cube):
    return fastrange.run(cube, **QUAD)


@pytest.fixture(scope="module")
def sensor(whole):
    return whole.attrs["calibration"] | {"weather": [280.0, 50.0, 1000.0]}


@pytest.fixture(scope="module")
def narrow(cube, sensor):
    return fastrange.run(cube, **QUAD, calibration=sensor)


def test_much_of_the_cube_is_never_read(cube, sensor, monkeypatch):
    lines, read = [], Cube._read

    def counting(self, rows, columns, bands):
        lines.append(rows.size * bands.size)
        return read(self, rows, columns, bands)

    monkeypatch.setattr(Cube, "_read", counting)
    fastrange.run(cube, **QUAD, calibration=sensor)
    assert sum(lines) < 0.6 * 40 * 256


def test_the_ranges_are_as_good_as_with_every_band(cube, whole, narrow):
    truth = xarray.open_zarr(cube)["true_range"].to_numpy()
    misses = [np.abs(result["range"].to_numpy() - truth) for result in (whole, narrow)]
    assert np.nanmedian(misses[1]) < 1.1 * np.nanmedian(misses[0])
    deviations = misses[1] / narrow["range_std"].to_numpy()
    assert np.mean(deviations[np.isfinite(deviations)] < 2) > 0.9
    found = narrow.attrs["calibration"]
    assert 9.8 < found["fitted_up_to_um"] < 10 and found["findings"]["stripes"] > 1
    assert "fitted_up_to_um" not in whole.attrs["calibration"]
    np.testing.assert_allclose(narrow["wavelength"], whole["wavelength"], atol=1e-9)
    assert np.isfinite(narrow["noise"][-50:]).all()


@pytest.mark.parametrize("which", ["whole", "narrow"])
def test_a_result_s_calibration_repeats_it(cube, which, request):
    result = request.getfixturevalue(which)
    stored = json.loads(json.dumps(result.attrs["calibration"]))
    xarray.testing.assert_equal(fastrange.run(cube, **QUAD, calibration=stored), result)


def test_a_method_with_more_bands_fits_again_what_they_add(cube, narrow, caplog):
    stored = narrow.attrs["calibration"]
    with caplog.at_level(logging.INFO, "fastrange"):
        result = fastrange.run(cube, **QUAD | {"method": "hyperspectral"}, calibration=stored)
    found = result.attrs["calibration"]
    assert "was fitted only up to 9.9" in caplog.text
    assert found["shift_um"] == stored["shift_um"] and "fitted_up_to_um" not in found
    assert found["bands_um"][-1] > 13 and np.any(found["band_gain"][-50:])


def test_where_the_fit_begins_does_not_decide_where_it_ends(cube, sensor):
    name = "continuum_at_1130"
    ends = [
        fastrange.run(cube, **QUAD, calibration=sensor | {"state": sensor["state"] | {name: start}})
        for start in (-0.4, 0.4)
    ]
    low, high = (end.attrs["calibration"] for end in ends)
    assert 0 < abs(low["state"][name] - high["state"][name]) < 0.5 * low["fitted"][name]


def test_water_bands_at_the_far_end_are_surveyed(cube, sensor):
    result = fastrange.run(cube, **QUAD, calibration=sensor, water_bands=(12.52, 12.46))
    assert result.attrs["calibration"]["bands_um"][-1] > 12.7
