import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from fastrange.errors import FastrangeError
from fastrange.io.cube.opening import open_cube
from fastrange.io.formats.plain_chunks import PlainChunks
from fastrange.pipeline import simulate as simulator
from fastrange.pipeline.simulate import simulate
from fastrange.radiometry import brightness_temperature

SMALL = {"shape": (21, 70), "band_count": 12}


def test_the_command_writes_a_cube_with_its_truth(cli, tmp_path):
    path = tmp_path / "scene.zarr"
    words = ["--shape", 21, 70, "--band-count", 12, "--air-temperature", "-3C", "--humidity", "40%"]
    outcome = cli("simulate", "-o", path, *words)
    assert "--air-temperature 270.15 --humidity 40 " in outcome.out
    scene, cube = xarray.open_zarr(path).load(), open_cube(path)
    assert scene.weather == {
        "air_temperature_k": 270.15,
        "humidity_percent": 40,
        "pressure_hpa": 1013.25,
    }
    assert cube.shape == (21, 70, 12) and "tree" in scene.patches
    assert_array_equal(cube.wavelength_um, scene["true_wavelength"])
    assert_array_equal(scene["true_range"].isnull(), scene["true_material"] == 0)
    # Grass is nearly black, so in a clear band it shows nearly its own temperature.
    grass = scene["true_material"].flag_meanings.split().index("grass") == scene["true_material"]
    radiance = cube.read(slice(0, 21), slice(0, 70))[..., 6]
    error = brightness_temperature(cube.wavelength_um[6], radiance) - scene["true_temperature"]
    assert -2 < np.median(error.to_numpy()[grass]) < 0
    assert "--overwrite" in cli("simulate", "-o", path).err


@pytest.mark.slow
def test_the_seed_alone_decides_the_scene(tmp_path, monkeypatch):
    simulate(tmp_path / "a.zarr", seed=5, workers=1, **SMALL)
    simulate(tmp_path / "other.zarr", seed=6, **SMALL)
    monkeypatch.setattr(simulator, "_TILE_ROWS", 8)
    monkeypatch.setattr(simulator, "_TILE_VALUES", 2**14)
    monkeypatch.setattr(simulator, "_TILES_PER_GRAPH", 4)
    simulate(tmp_path / "b.zarr", seed=5, **SMALL)
    a, b, other = (xarray.open_zarr(tmp_path / f"{name}.zarr") for name in ("a", "b", "other"))
    assert a["radiance"].chunks != b["radiance"].chunks
    xarray.testing.assert_identical(a, b)
    assert not a["true_range"].equals(other["true_range"])


@pytest.mark.slow
def test_a_sensors_faults_are_its_truth_and_repeat_across_scenes(cli, tmp_path):
    faults = ["--gain-error", 1, "--band-gain-error", 0.2, "--stripes", 2, "--broken-elements", 15]
    runs = {
        "clean": [],
        "a": faults,
        "b": [*faults, "--seed", 1],
        "c": [*faults, "--sensor-seed", 1],
    }
    for name, words in runs.items():
        size = ["--shape", 21, 70, "--band-count", 12, "--noise", 0]
        assert cli("simulate", "-o", tmp_path / f"{name}.zarr", *size, *words).code == 0
    clean, a, b, c = (xarray.open_zarr(tmp_path / f"{name}.zarr").load() for name in runs)
    for name in ("true_gain", "true_offset", "true_fault"):
        assert name not in clean and a[name].equals(b[name]) and not a[name].equals(c[name])
    fault = a["true_fault"]
    error = a["radiance"] - clean["radiance"] * a["true_gain"] - a["true_offset"]
    assert abs(error.where(fault % 2 == 0)).max() < 1e-3
    assert a["radiance"].where(fault == 1).max() == 0
    assert float(error.where(fault == 3).std()) == pytest.approx(20, rel=0.1)
    assert float(a["true_offset"].where(fault == 0).std()) == pytest.approx(2, rel=0.15)
    assert float((fault > 0).mean()) == pytest.approx(0.15, abs=0.06)
    assert np.sqrt(np.mean((a["true_gain"].values - 1) ** 2)) == pytest.approx(0.01, rel=0.2)
    assert open_cube(tmp_path / "a.zarr").shape == (21, 70, 12)


def test_miscalibration_is_what_the_same_calibration_undoes(tmp_path):
    simulate(tmp_path / "a.zarr", wavelength_shift=-0.105, wavelength_stretch=4.4, **SMALL)
    scene = xarray.open_zarr(tmp_path / "a.zarr")
    listed = scene["wavelength"].to_numpy()
    assert_allclose(listed - 0.105 + 0.0044 * (listed - 10.5), scene["true_wavelength"])
    assert_allclose(scene["true_wavelength"][[0, -1]], [7.985, 13.052])


def test_bands_from_a_file_in_wavenumbers(cli, tmp_path):
    (tmp_path / "bands.csv").write_text("wavenumber,fwhm\n800,4\n1000,4\n1650,4\n")
    words = ["--shape", 1, 1, "--wavelengths", tmp_path / "bands.csv"]
    assert "leaving out 1 band" in cli("simulate", "-o", tmp_path / "a.zarr", *words).err
    cube = open_cube(tmp_path / "a.zarr")
    assert_allclose([cube.wavelength_um, cube.fwhm_um], [[10, 12.5], [0.04, 0.0625]])


def test_an_interrupted_scene_is_not_taken_for_a_cube(tmp_path):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(tmp_path / "a.zarr", progress=interrupt, **SMALL)
    with pytest.raises(FastrangeError, match="not written to its end"):
        open_cube(tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shape": (0, 5)}, "--shape"),
        ({"shape": (10**7, 5)}, "limits"),
        ({"seed": -1}, "--seed"),
        ({"noise": float("nan")}, "--noise"),
        ({"cloud_cover": 40}, "from 0 to 1"),
        ({"mixed_layer": 1.2}, "in metres"),
        ({"smile": 20, "fwhm": 0.01}, "at most 10"),
        ({"fwhm": 40}, "µm"),
        ({"air_temperature": 17}, "Celsius"),
        ({"wavelengths": [4.0, 5.0]}, "built-in atmosphere"),
        ({"wavelengths": [9.0, 10.0], "band_count": 2}, "not both"),
        ({"rows": 3}, "no option 'rows'"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, keywords, message):
    with pytest.raises(FastrangeError, match=message):
        simulate(tmp_path / "a.zarr", **keywords)
    assert not list(tmp_path.iterdir())


def test_a_simulated_cube_is_read_as_directly_as_a_converted_one(tmp_path):
    cube = tmp_path / "cube.zarr"
    simulate(cube, shape=(40, 24), stripes=1, broken_elements=1, gain_error=1)
    opened = open_cube(str(cube))
    assert isinstance(opened.stored.array, PlainChunks) and opened.chunks[2] == opened.shape[2]
    stored = xarray.open_zarr(cube)["radiance"].to_numpy()
    assert_array_equal(opened.read(slice(None), slice(None)), stored)
