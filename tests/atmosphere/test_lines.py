"""The kernels against plain formulas, and users' line lists."""

import gzip
import logging

import numpy as np
import pytest
from scipy.special import voigt_profile

from fastrange.atmosphere.absorption import absorption_tables
from fastrange.atmosphere.lines import cross_section
from fastrange.atmosphere.model import monochromatic
from fastrange.atmosphere.weather import Weather
from fastrange.errors import FastrangeError
from fastrange.io import make_absorption
from fastrange.io.tables.hitran import read_lines
from fastrange.kernels.simd.rows import scratch_rows
from fastrange.kernels.transfer import bin_products, shine_down


def par_record(molecule, position, intensity, energy=500.0):
    fields = f"{molecule:2d}1{position:12.6f}{intensity:10.3E} 1.000E-02.07000.350{energy:10.4f}"
    return (fields + "0.70-.002000").ljust(160)


def write_par(path, *records):
    path.write_text("\n".join(records) + "\n")
    return path


@pytest.mark.slow
@pytest.mark.parametrize("pressure_hpa", [1013.25, 100.0, 5.0])
@pytest.mark.parametrize("gas", ["H2O", "O3"])
def test_line_sum_matches_scipys_voigt(gas, pressure_hpa):
    random = np.random.default_rng(0)
    low, high = [960, 1e-23, 0.02, 0.2, 0, 0.5, -0.01], [1040, 1e-21, 0.1, 0.5, 2000, 0.8, 0.01]
    lines, grid = random.uniform(low, high, (40, 7)), np.arange(995, 1005, 0.0005)
    atmospheres, dalton = pressure_hpa / 1013.25, {"H2O": 18.01, "O3": 47.98}[gas]
    expected = np.zeros(grid.size)
    for position, intensity, air, own, _, _, shift in lines:
        away = grid - position - shift * atmospheres
        sigma = position * np.sqrt(8314.46 * 296 / dalton) / 299_792_458
        width = (0.99 * air + 0.01 * own) * atmospheres
        pedestal = voigt_profile(25.0, sigma, width) * (gas == "H2O")
        expected += intensity * (voigt_profile(away, sigma, width) - pedestal) * (abs(away) < 25)
    summed = cross_section(gas, lines, grid, pressure_hpa, 296.0, 0.01)
    np.testing.assert_allclose(summed, expected, rtol=0.01)


def test_cold_empties_a_high_lower_state():
    grid = np.arange(970, 1030, 0.005)
    line = np.array([[1000, 1e-22, 0.07, 0.3, 2000, 0.7, 0]])
    warm, cold = (cross_section("H2O", line, grid, 1000, kelvin).sum() for kelvin in (296, 250))
    boltzmann = np.exp(-1.438777 * 2000 * (1 / 250 - 1 / 296)) * (296 / 250) ** 1.5
    assert cold / warm == pytest.approx(boltzmann, rel=0.01)


def test_layers_match_a_march_in_small_steps():
    random = np.random.default_rng(2)
    absorption = np.tile(10 ** random.uniform(-8, -1, 700), (4, 1)).astype(np.float32)
    source = random.uniform(200, 900, (4, 700)).astype(np.float32)
    path_m = random.uniform(10, 300, (2, 3)).astype(np.float32)
    radiance = np.full((2, 700), 100, np.float32)
    expected, steps = radiance.astype(float), 2000
    cloud = np.array([0, 0, 0.3, 0], np.float32)
    for layer in (2, 1, 0):
        expected += cloud[layer + 1] * (source[layer + 1] - expected)
        passed = np.exp(-np.outer(path_m[:, layer], absorption[0].astype(float)) / steps)
        for share in (np.arange(steps) + 0.5) / steps:
            emitted = source[layer + 1] * (1 - share) + source[layer] * share
            expected = expected * passed + emitted * (1 - passed)
    shine_down(absorption, source, path_m, radiance, cloud)
    np.testing.assert_allclose(radiance, expected, atol=0.02)


def test_bins_are_triangles():
    random = np.random.default_rng(3)
    position, sources = random.uniform(0, 9, 50), random.uniform(0, 9, (2, 50)).astype("f4")
    absorption, range_m = random.uniform(0, 0.3, 50), np.linspace(0, 100, 16, dtype="f4")
    bins = scratch_rows(10, 2)
    bin_products(position, absorption.astype("f4"), range_m, sources, bins)
    triangles = np.maximum(1 - abs(position - np.arange(10)[:, None]), 0)
    expected = np.einsum(
        "bp,sp,pn->bsn", triangles, sources, np.exp(-np.outer(absorption, range_m))
    )
    np.testing.assert_allclose(bins, expected.reshape(10, -1), rtol=1e-5)


def test_par_files_are_read_by_column(tmp_path, caplog):
    water = par_record(1, 1100.5, 2e-22)
    plain = write_par(tmp_path / "a.par", water, par_record(1, 3000, 1e-20), par_record(12, 880, 1))
    packed = tmp_path / "b.par.gz"
    packed.write_bytes(gzip.compress(f"{water}\r\n{par_record(6, 1300, 1e-20, -1)}\r\n".encode()))
    lines = read_lines([plain, packed])
    assert lines["H2O"].tolist() == [[1100.5, 2e-22, 0.07, 0.35, 500, 0.7, -0.002]]
    assert lines.keys() == {"H2O", "CH4"}
    assert "molecule 12" in caplog.text


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("wavenumber,intensity\n", "line 1 of .* is not a HITRAN record"),
        (par_record(1, 1000, 1e-22) + "\n" + par_record(1, 1001, 1e-22)[:63], "line 2 of"),
        (par_record(1, 4000, 1e-22), "download that range"),
        (None, "cannot read"),
    ],
)
def test_bad_line_lists_are_refused(tmp_path, text, hint):
    if text is not None:
        (tmp_path / "lines.par").write_text(text)
    with pytest.raises(FastrangeError, match=hint):
        read_lines(tmp_path / "lines.par")


def test_a_users_methane_replaces_the_modelled_one_alone(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    lines = read_lines(write_par(tmp_path / "methane.par", par_record(6, 950, 1e-20)))
    weather = Weather(296, 40)
    without, with_it = monochromatic(weather), monochromatic(weather, lines=lines)
    added = with_it.absorption_per_m - without.absorption_per_m
    assert added[np.searchsorted(without.wavenumber_per_cm, 1305.8)] < -1e-4
    added[without.wavenumber_per_cm > 980] = 0
    methane_per_cm2_and_m = 1.9e-6 * 2.479e19 * 100
    assert added.sum() * 0.02 == pytest.approx(1e-20 * methane_per_cm2_and_m, rel=0.01)
    assert without.wavenumber_per_cm[added.argmax()] == pytest.approx(950, abs=0.02)
    assert "built-in tables supply CO2, H2O, N2O, O3" in caplog.text


def test_a_users_water_replaces_the_built_in_and_sets_the_range(tmp_path, caplog):
    records = [par_record(1, position, 1e-22) for position in (1000, 1480)]
    lines = read_lines(write_par(tmp_path / "water.par", *records))
    built_in, own = monochromatic(Weather(296, 40)), monochromatic(Weather(296, 40), lines=lines)
    strong_line = np.searchsorted(built_in.wavenumber_per_cm, 1174.53)
    assert own.absorption_per_m[strong_line] < 0.02 * built_in.absorption_per_m[strong_line]
    assert own.wavenumber_per_cm[-1] == pytest.approx(1480, abs=0.02)
    assert "water lines reach only from 6.76 to 10.00 µm" in caplog.text


@pytest.mark.slow
def test_the_script_reproduces_the_shipped_tables(shared_data, tmp_path, capsys):
    """One line stands in for ozone, which is slow to sum."""
    more = shared_data / "more_gases"
    lists = [*shared_data.glob("spectroscopy/[hcn]*.csv.gz"), *more.glob("*.par.gz")]
    ozone = write_par(tmp_path / "one.par", par_record(3, 1050, 1e-20))
    words = [
        *map(str, lists),
        str(ozone),
        "--lowtran",
        str(more),
        "-o",
        str(tmp_path / "tables.npz"),
    ]
    assert make_absorption.main(words) == 0
    with np.load(tmp_path / "tables.npz") as made:
        for gas in absorption_tables().coded.keys() - {"O3", "overhead"}:
            assert abs(made[gas].astype(int) - absorption_tables().coded[gas]).max() <= 2
    assert make_absorption.main(words) == 2
    assert "--overwrite" in capsys.readouterr().err
