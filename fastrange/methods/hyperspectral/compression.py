"""Compress a band atmosphere and the unknowns into the tables that the solver's kernels read."""

from dataclasses import dataclass, replace

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.kernels.simd.lane_math import CHUNK, padded
from fastrange.kernels.simd.rows import field_names
from fastrange.kernels.solver.model import (
    FEWEST_SHAPES,
    RANGE,
    TEMPERATURE,
    Channel,
    Declared,
    Tables,
)
from fastrange.methods.hyperspectral.unknowns import Unknowns
from fastrange.methods.roughness import Walk
from fastrange.radiometry import C1_MICROFLICK_UM5, C2_UM_K, planck, planck_slope

SKY_TOLERANCE = 0.7  # microflicks RMS of sharp features, for a perfect mirror facing one angle
_DEPTH_TOLERANCE = 5e-4  # in τ, at that tolerance of the sky
_LOW_PASS_UM = 0.24  # over which the weights of the Jacobian's emissivity fall by e
_KNEE_SHARE = 0.3  # of the longest range
_MOST_POWERS, _FIT_RANGES, _LINE_BANDS = 8, 20, 12


@dataclass(frozen=True, eq=False)
class SolverTables:
    unknowns: Unknowns  # without their light, which is in `packed`
    packed: Tables


def compress(
    atmosphere: BandAtmosphere,
    weights: np.ndarray,
    walk: Walk,
    unknowns: Unknowns,
    *,
    ground: bool,
    tolerance: float = SKY_TOLERANCE,
) -> SolverTables:
    """Tables for incident light = Σ unknown · its light, plus B(T_air) if there is `ground`."""
    knee_m = _KNEE_SHARE * unknowns.each[RANGE].upper
    stretch = 2 * (1 + _KNEE_SHARE)
    if atmosphere.is_beer_law:
        warped = np.zeros(1)
    else:
        warped = np.cos(np.pi * (np.arange(_FIT_RANGES) + 0.5) / _FIT_RANGES)
    range_m = knee_m * (warped + 1) / (stretch - warped - 1)
    depth = atmosphere.optical_depth_at(range_m)
    powers, per_metre = _fit_depth(
        warped, range_m, depth, _DEPTH_TOLERANCE * tolerance / SKY_TOLERANCE
    )

    lit = [place for place, unknown in enumerate(unknowns.each) if unknown.light is not None]
    columns = np.zeros((*atmosphere.optical_depth.shape, len(lit)))
    for column, place in enumerate(lit):
        columns[..., column] = unknowns.each[place].light
    light = replace(atmosphere, sky=columns).sky_at(range_m)
    # Each column must be held as far as its unknown can go.
    reach = np.maximum(-unknowns.values("lower"), unknowns.values("upper"))[lit]
    reach = np.where(np.isfinite(reach) & (reach > 0), reach, 1.0)
    shapes, factors = _factor_light(light * reach, np.exp(-depth) * weights, tolerance)
    amounts = np.zeros((range_m.size, len(shapes), len(unknowns.each)))
    amounts[..., lit] = factors / reach
    mean = unknowns.values("mean")
    ground_light = ground * planck(atmosphere.wavelength_um, atmosphere.air_temperature_k)
    missed = ground_light + light @ mean[lit] - (amounts @ mean) @ shapes
    to_powers = np.linalg.pinv(powers)

    # A line says most where it absorbs strongly but still lets the surface through.
    middle = range_m.size // 2
    telling = weights * depth[middle] * np.exp(-depth[middle])
    declared = [unknowns.values(name) for name in field_names(Declared)]
    chunk_edges_um = np.append(atmosphere.wavelength_um[::CHUNK], atmosphere.wavelength_um[-1])
    packed = Tables(
        channels=_channels(atmosphere, weights, walk),
        depth=padded(-per_metre / np.log(2)),
        light=padded(np.vstack([shapes, to_powers @ missed])),
        chain=_chain(np.tensordot(to_powers, amounts, axes=1)),
        declared=np.column_stack(declared).astype(np.float32),
        precision=padded(np.pad(unknowns.precision, [(0, 0), (0, 2)])),
        decay=np.exp(-np.diff(chunk_edges_um) / _LOW_PASS_UM).astype(np.float32),
        line_bands=np.argsort(-telling)[:_LINE_BANDS].astype(np.int64),
        bands=atmosphere.wavelength_um.size,
        ground=float(ground),
        first_variance=float(walk.process_variance[0]),
        peak_emissivity=float(unknowns.peak_emissivity),
        knee_m=float(knee_m),
        stretch=float(stretch),
        softening_m=_softening_m(atmosphere, weights, unknowns.each[RANGE].upper),
    )
    unlit = tuple(replace(unknown, light=None) for unknown in unknowns.each)
    return SolverTables(replace(unknowns, each=unlit), packed)


def _chain(amounts: np.ndarray) -> np.ndarray:
    """`Tables.chain`, from the shapes' amounts (power, shape, unknown)."""
    _, shapes, unknowns = amounts.shape
    chain = np.pad(amounts, [(0, 0), (0, 3), (0, 2)])
    chain[0, shapes:][[0, 1, 2], [RANGE, TEMPERATURE, unknowns + 1]] = 1
    return padded(chain)


def _softening_m(atmosphere: BandAtmosphere, weights: np.ndarray, longest_m: float) -> float:
    """k such that the lines change with range d about as 1 / (d + k) does."""
    range_m = np.array([0.15, 0.75]) * longest_m
    tau = np.exp(-atmosphere.optical_depth_at([range_m, range_m * 1.01]))
    near, far = np.linalg.norm(np.diff(weights * (tau[1] - tau[0])), axis=1) / range_m
    softening_m = (far * range_m[1] - near * range_m[0]) / max(near - far, 1e-30)
    return float(np.clip(softening_m, 0.1 * longest_m, 5 * longest_m))


def _channels(atmosphere: BandAtmosphere, weights: np.ndarray, walk: Walk) -> np.ndarray:
    wavelength_um, air_k = atmosphere.wavelength_um, atmosphere.air_temperature_k
    fields = {
        "weight": padded(weights),
        "noise_share": padded(1 / weights),
        "air": padded(planck(wavelength_um, air_k), edge=True),
        "air_warming": padded(planck_slope(wavelength_um, air_k)),
        "planck_scale": padded(C1_MICROFLICK_UM5 / wavelength_um**5, edge=True),
        "planck_exponent": padded(C2_UM_K / wavelength_um / np.log(2), edge=True),
        "persistence": padded(np.append(walk.persistence, [0, 0])),
        "process_variance": padded(np.append(walk.process_variance[1:], [0, 0])),
    }
    return np.column_stack([fields[name] for name in field_names(Channel)])


def _fit_depth(
    warped: np.ndarray, range_m: np.ndarray, depth: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest powers of the warped range that hold τ, and their coefficients per metre."""
    for count in range(1, _MOST_POWERS + 1):
        powers = np.vander(warped, count, increasing=True)
        design = range_m[:, None] * powers
        per_metre = np.linalg.pinv(design) @ depth
        if np.max(np.abs(design @ per_metre - depth) * np.exp(-depth)) < tolerance:
            break
    return powers, per_metre


def _factor_light(
    sky: np.ndarray, seen: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest shapes (shape, band) and amounts (range, shape, column) that make up `sky`.

    Smooth errors vanish into the emissivity, so it is the sharp features that are held.
    """
    ranges, bands, columns = sky.shape
    if columns == 0:
        return np.zeros((FEWEST_SHAPES, bands)), np.zeros((ranges, FEWEST_SHAPES, 0))
    spectra = sky.transpose(1, 0, 2).reshape(bands, ranges * columns)
    distance = np.abs(np.subtract.outer(np.arange(bands), np.arange(bands)))
    blur = np.exp(-distance / 4.0)
    sharp = spectra - 0.95 * (blur @ spectra) / blur.sum(axis=1, keepdims=True)
    sharp *= seen.mean(axis=0)[:, None]
    energies, mixes = np.linalg.eigh(sharp.T @ sharp)
    left_over = np.sqrt(np.cumsum(np.maximum(energies, 0)) / sharp.size)
    kept = mixes.T[::-1][: max(FEWEST_SHAPES, np.count_nonzero(left_over > tolerance))]
    kept = np.pad(kept, [(0, max(FEWEST_SHAPES - len(kept), 0)), (0, 0)])
    return kept @ spectra.T, kept.reshape(-1, ranges, columns).transpose(1, 0, 2)
