"""Small scenes under Beer's law, made here so that the pipeline's tests stand alone."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray

from fastrange.atmosphere.bands import PAPER_ZENITH_DEG
from fastrange.atmosphere.tables import AtmosphereTables
from fastrange.radiometry import planck

AIR_K = 290.0
WAVELENGTH_UM = np.round(8.2 + 0.02 * np.arange(90), 2)
ROOT = Path(__file__).resolve().parents[2]


def _lines(centres_um, width_um):
    return np.exp(-0.5 * ((WAVELENGTH_UM[:, None] - centres_um) / width_um) ** 2).sum(axis=1)


def tables():
    water = 0.001 + 0.012 * _lines([8.26, 8.42, 8.58, 8.8, 9.1, 9.8], 0.015)
    overhead = 60 * water + 0.6 * _lines([9.49, 9.66], 0.03)
    air_masses = 1 / np.cos(np.radians(PAPER_ZENITH_DEG))
    sky = planck(WAVELENGTH_UM, 275.0)[:, None] * -np.expm1(-np.outer(overhead, air_masses**0.7))
    return AtmosphereTables(WAVELENGTH_UM, water, sky)


def true_range(shape):
    rows, cols = np.indices(shape)
    return 40.0 + 30.0 * rows / shape[0] + 50.0 * (cols >= shape[1] // 2)


def radiance(shape=(12, 10), seed=0):
    """Warm grey surfaces, with one dead pixel in the corner."""
    random = np.random.default_rng(seed)
    transmitted = 10 ** (-tables().attenuation_db_per_m * true_range(shape)[..., None] / 10)
    surface = 0.97 * planck(WAVELENGTH_UM, AIR_K + random.uniform(8, 12, (*shape, 1)))
    cube = transmitted * surface + (1 - transmitted) * planck(WAVELENGTH_UM, AIR_K)
    cube += random.normal(0, 0.5, cube.shape)
    cube[0, 0] = np.nan
    return cube.astype(np.float32)


def write_envi(header, cube=None, extra=""):
    cube = radiance() if cube is None else cube
    header.parent.mkdir(parents=True, exist_ok=True)
    np.moveaxis(cube, 2, 0).astype("<f4").tofile(header.with_suffix(".bsq"))
    header.write_text(
        f"ENVI\nsamples = {cube.shape[1]}\nlines = {cube.shape[0]}\nbands = {cube.shape[2]}\n"
        "data type = 4\ninterleave = bsq\nbyte order = 0\nwavelength units = Micrometers\n"
        f"wavelength = {{{', '.join(map(str, WAVELENGTH_UM))}}}\n{extra}"
    )
    return header


def load(store):
    return xarray.open_zarr(store, chunks=None).load()


def assert_same_maps(actual, expected):
    assert set(actual.data_vars) == set(expected.data_vars)
    assert np.isfinite(expected["range"]).mean() > 0.9
    xarray.testing.assert_allclose(actual, expected, rtol=0, atol=1e-3)


def files_of(folder):
    """Every file below `folder` by its relative name, with its bytes."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def start(*words, before="", environment=None):
    """The command in a process of its own, which runs the code `before` first."""
    code = f"{before}\nimport sys\nfrom fastrange.cli.main import main\nsys.exit(main())"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, words)],
        env={**os.environ, **(environment or {})},
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def wait_until(condition, timeout_s=180):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
