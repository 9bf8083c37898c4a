"""Absorption tables: line sums at a few pressures and temperatures, to interpolate between.

Summing lines takes seconds and interpolating takes milliseconds, which is what an archive with
thousands of weathers needs. The package ships such tables; a user's lines make new ones.
"""

import hashlib
import logging
import threading
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib import resources
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from fastrange.atmosphere import continua
from fastrange.atmosphere.lines import MOLECULES, POSITION, LineLists, cross_section
from fastrange.atmosphere.profile import Profile, ozone_layer
from fastrange.errors import FastrangeError
from fastrange.kernels.absorption import add_interpolated
from fastrange.kernels.simd.lane_math import LN2, padded
from fastrange.kernels.simd.rows import scratch_rows
from fastrange.kernels.transfer import shine_down
from fastrange.radiometry import C1_MICROFLICK_UM5, C2_UM_K

FORMAT_VERSION = 2
SHIPPED_FILE = "absorption.npz"
FIRST_PER_CM, LAST_PER_CM, STEP_PER_CM = 715.0, 1550.0, 0.02
OVERHEAD, SELF_CONTINUUM, FOREIGN_CONTINUUM = "overhead", "self_continuum", "foreign_continuum"

_WINDOW_END_PER_CM = 1315.0  # the tables reach this far, wherever a user's water lines end
_PRESSURES_HPA = (175.0, 250.0, 440.0, 770.0, 1090.0)
_TEMPERATURES_K = (200.0, 228.0, 277.0, 325.0)
_WATER_FRACTIONS = (0.0, 0.03)
_SELF_BROADENING = 4.0  # a typical water line is 1 + 4x times as wide where water is x of the air
_OVERHEAD_COSINES = (1.0, 0.8, 0.45, 0.2, 0.09, 0.05, 0.04)
# Tables hold log1p(value / negligible) in uint16 steps of 1/2000.
_STEPS_PER_E_FOLD, _NEGLIGIBLE_CM2, _NEGLIGIBLE_MICROFLICKS = 2000.0, 1e-29, 1e-3
_WINDOW_POINTS = 250  # windows end on multiples of this

log = logging.getLogger(__name__)
_users_tables: dict[bytes, "AbsorptionTables"] = {}
_building = threading.Lock()


class Absorbers(NamedTuple):
    """Absorption per metre (level, point) in float32, in the parts that a fit may scale."""

    water_lines: np.ndarray  # with the foreign continuum, which is their far wings
    self_continuum: np.ndarray
    ozone: np.ndarray
    other: np.ndarray  # CO₂ and N₂O
    trace_gases: np.ndarray  # CH₄, HNO₃ and the CFCs


@dataclass(frozen=True, eq=False)
class AbsorptionTables:
    """`coded` holds each absorber's cross-sections (node, point), and under OVERHEAD the radiance
    that the ozone layer sends down (cosine, point), whose lines are too narrow for the grid."""

    coded: dict[str, np.ndarray]
    first_point: int = 0

    @cached_property
    def wavenumber_per_cm(self) -> np.ndarray:
        return _grid(self.first_point + self.coded["H2O"].shape[1])[self.first_point :]

    def window(self, shortest_um: float, longest_um: float) -> "AbsorptionTables":
        """The tables over at least that span, as far as they reach. Like spans share one."""
        size = self.wavenumber_per_cm.size
        ends = np.searchsorted(self.wavenumber_per_cm, [1e4 / longest_um, 1e4 / shortest_um])
        first = min(int(ends[0]), size - 1) // _WINDOW_POINTS * _WINDOW_POINTS
        stop = min((int(ends[1]) // _WINDOW_POINTS + 1) * _WINDOW_POINTS, size)
        return _window(self, first, stop)

    def absorbers(self, air: Profile) -> Absorbers:
        pressure = _lagrange(np.log(_PRESSURES_HPA), np.log(air.pressure_hpa))
        temperature = _lagrange(np.reciprocal(_TEMPERATURES_K), 1 / air.temperature_k)
        dry = (pressure[:, :, None] * temperature[:, None, :]).reshape(pressure.shape[0], -1)
        water = air.fractions["H2O"]
        moisture = _lagrange(
            np.log1p(_SELF_BROADENING * np.array(_WATER_FRACTIONS)),
            np.log1p(_SELF_BROADENING * water),
        )
        moist = (dry[:, :, None] * moisture[:, None, :]).reshape(dry.shape[0], -1)

        collisions = air.molecules("H2O") * continua.relative_density(air)
        shape, single = (water.size, self.wavenumber_per_cm.size), np.ones((water.size, 1))
        lines, continuum, ozone, other, trace = np.zeros((5, *shape), np.float32)
        self._add(FOREIGN_CONTINUUM, single, collisions * (1 - water) * _NEGLIGIBLE_CM2, lines)
        for gas, molecules in zip(
            continua.HEAVY_GASES, continua.heavy_molecules(air).T, strict=True
        ):
            self._add(gas, single, molecules * _NEGLIGIBLE_CM2, trace)
        cold = _lagrange(np.log(continua.SELF_CONTINUUM_K), np.log(air.temperature_k))
        self._add(SELF_CONTINUUM, cold, collisions * water * _NEGLIGIBLE_CM2, continuum)
        for gas in MOLECULES:
            total = {"H2O": lines, "O3": ozone, "CH4": trace}.get(gas, other)
            unit = air.molecules(gas) * _NEGLIGIBLE_CM2
            self._add(gas, moist if gas == "H2O" else dry, unit, total)
        return Absorbers(lines, continuum, ozone, other, trace)

    def overhead(self, cosine: np.ndarray) -> np.ndarray:
        """Microflicks (cosine, point) arriving at the top of the lower air, in float32."""
        inside = np.clip(cosine, min(_OVERHEAD_COSINES), 1.0)
        weights = _lagrange(np.log(_OVERHEAD_COSINES), np.log(inside))
        radiance = np.zeros((cosine.size, self.wavenumber_per_cm.size), np.float32)
        self._add(OVERHEAD, weights, np.full(cosine.size, _NEGLIGIBLE_MICROFLICKS), radiance)
        return radiance

    def _add(self, name: str, weights: np.ndarray, unit: np.ndarray, total: np.ndarray) -> None:
        """Interpolate a table's logarithms by `weights` (row, node), and add to (row, point)."""
        per_code = padded(weights.T / (_STEPS_PER_E_FOLD * LN2))
        codes, scratch = self.coded[name], scratch_rows(1, sum(per_code.shape))
        corner = codes[:1, :1]
        add_interpolated(corner, codes.strides[0] // 2, per_code, unit.astype("f4"), total, scratch)


def absorption_tables(lines: LineLists | None = None) -> AbsorptionTables:
    """The shipped tables, with those of the gases in `lines` computed anew, once per process."""
    if lines is None or (isinstance(lines, Sized) and len(lines) == 0):
        return _shipped()
    if not (isinstance(lines, Mapping) and all(starmap(_is_line_list, lines.items()))):
        raise FastrangeError(
            f"lines is not a dict from gases ({', '.join(MOLECULES)}) to arrays (line, 7) of "
            "finite numbers; to use HITRAN files, give their paths to run"
        )
    digest = hashlib.sha256()
    for gas in sorted(lines):
        digest.update(gas.encode() + lines[gas].tobytes())
    with _building:
        if digest.digest() not in _users_tables:
            _users_tables.clear()
            _users_tables[digest.digest()] = _with_own_lines(lines)
        return _users_tables[digest.digest()]


def tabulate(lines: LineLists, last_per_cm: float = LAST_PER_CM) -> dict[str, np.ndarray]:
    """The coded tables of the given gases."""
    points = round((last_per_cm - FIRST_PER_CM) / STEP_PER_CM)
    coded = {}
    for gas, listed in lines.items():
        rows = []
        fractions = _WATER_FRACTIONS if gas == "H2O" else (0.0,)
        for pressure, temperature, fraction in product(_PRESSURES_HPA, _TEMPERATURES_K, fractions):
            split = int(np.ceil(2000 / pressure))  # lines narrow as pressure falls
            fine = cross_section(gas, listed, _grid(points, split), pressure, temperature, fraction)
            rows.append(fine.reshape(points, split).mean(axis=1))
        coded[gas] = _encode(np.array(rows) / _NEGLIGIBLE_CM2)
    if "O3" in lines:
        coded[OVERHEAD] = _encode(_ozone_radiance(lines["O3"], points) / _NEGLIGIBLE_MICROFLICKS)
    return coded


def tabulate_continua(self_continuum: np.ndarray, nitric_acid: np.ndarray) -> dict[str, np.ndarray]:
    """The coded tables of all that has no lines, from rows of wavenumber and cm² per molecule."""
    grid = _grid(round((LAST_PER_CM - FIRST_PER_CM) / STEP_PER_CM))
    listed, *by_temperature = self_continuum.T
    spectra = continua.cfc_cross_sections(grid) | {
        SELF_CONTINUUM: np.exp([np.interp(grid, listed, np.log(row)) for row in by_temperature]),
        FOREIGN_CONTINUUM: continua.foreign_continuum(grid),
        "HNO3": np.interp(grid, nitric_acid[:, 0], nitric_acid[:, 1]),
    }
    return {name: _encode(np.atleast_2d(cm2) / _NEGLIGIBLE_CM2) for name, cm2 in spectra.items()}


def black_body(wavenumber_per_cm: np.ndarray, temperature_k: np.ndarray) -> np.ndarray:
    """Microflicks (temperature, point) in float32, which is several times faster than `planck`."""
    per_um = (wavenumber_per_cm * 1e-4).astype(np.float32)
    growth = np.exp(np.outer((C2_UM_K / temperature_k).astype(np.float32), per_um))
    growth -= 1
    return np.divide(C1_MICROFLICK_UM5 * per_um**5, growth, out=growth)


@lru_cache(maxsize=8)
def _window(tables: AbsorptionTables, first: int, stop: int) -> AbsorptionTables:
    coded = {name: codes[:, first:stop] for name, codes in tables.coded.items()}
    return AbsorptionTables(coded, tables.first_point + first)


@cache
def _shipped() -> AbsorptionTables:
    with resources.files(__package__).joinpath(SHIPPED_FILE).open("rb") as file:
        coded = dict(np.load(file))
    if coded.pop("format_version") != FORMAT_VERSION:
        raise FastrangeError(f"{SHIPPED_FILE} belongs to another version; reinstall fastrange")
    return AbsorptionTables(coded)


def _is_line_list(gas: object, lines: object) -> bool:
    if gas not in MOLECULES or not isinstance(lines, np.ndarray) or lines.dtype.kind not in "fiu":
        return False
    return lines.ndim == 2 and lines.shape[1] >= 7 and bool(np.isfinite(lines).all())


def _with_own_lines(lines: LineLists) -> AbsorptionTables:
    last_per_cm = LAST_PER_CM
    if "H2O" in lines:
        low, high = lines["H2O"][:, POSITION].min(), lines["H2O"][:, POSITION].max()
        last_per_cm = float(np.clip(np.floor(high), _WINDOW_END_PER_CM, LAST_PER_CM))
        if low > 760 or high < 1250:
            log.warning(
                f"the water lines reach only from {1e4 / high:.2f} to {1e4 / low:.2f} µm; "
                "beyond them the air is modelled without any"
            )
    kept = sorted(MOLECULES.keys() - lines.keys())
    log.info(
        f"summing the given lines of {', '.join(lines)}"
        + (f"; the built-in tables supply {', '.join(kept)}" if kept else "")
    )
    own = tabulate(lines, last_per_cm)
    points = round((last_per_cm - FIRST_PER_CM) / STEP_PER_CM)
    shipped = {name: codes[:, :points] for name, codes in _shipped().coded.items()}
    return AbsorptionTables(shipped | own)


def _ozone_radiance(lines: np.ndarray, points: int) -> np.ndarray:
    split = 20  # down to the Doppler width
    air, grid = ozone_layer(), _grid(points, split)
    levels = zip(air.pressure_hpa, air.temperature_k, air.molecules("O3"), strict=True)
    absorption = np.empty((air.height_m.size, grid.size), np.float32)
    for level, (pressure, temperature, molecules) in enumerate(levels):
        absorption[level] = molecules * cross_section("O3", lines, grid, pressure, temperature)
    path_m, _ = air.trace(np.degrees(np.arccos(_OVERHEAD_COSINES)))
    radiance = np.zeros((len(_OVERHEAD_COSINES), grid.size), np.float32)
    emitted, clear = black_body(grid, air.temperature_k), np.zeros(air.height_m.size, np.float32)
    shine_down(absorption, emitted, path_m.astype(np.float32), radiance, clear)
    return radiance.reshape(-1, points, split).mean(axis=2)


def _grid(points: int, split: int = 1) -> np.ndarray:
    """The centres of the tables' cells, each cut into `split` parts."""
    return FIRST_PER_CM + (np.arange(points * split) + 0.5) * (STEP_PER_CM / split)


def _encode(multiples: np.ndarray) -> np.ndarray:
    steps = np.rint(np.log1p(np.maximum(multiples, 0.0)) * _STEPS_PER_E_FOLD)
    return np.minimum(steps, np.iinfo(np.uint16).max).astype(np.uint16)


def _lagrange(nodes: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Weights (where, node) of the polynomial through all the nodes."""
    others = ~np.eye(nodes.size, dtype=bool)
    spans = np.where(others, nodes[:, None] - nodes, 1.0)
    return np.where(others, (where[:, None, None] - nodes) / spans, 1.0).prod(axis=2)
