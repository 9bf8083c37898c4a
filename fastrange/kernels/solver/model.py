"""What the hyperspectral kernels are given, and how their scratch memory is laid out.

A pixel's state is x = (range, temperature, light unknowns…). Its emissivity is not part of it:
for given x the best emissivity is found directly (variable projection).
"""

from typing import NamedTuple

import numpy as np

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lane_math import CHUNK
from fastrange.kernels.simd.lanes import WIDTH, Lanes
from fastrange.kernels.simd.rows import (
    Numbers,
    Rows,
    field_names,
    numbers_of,
    records,
    rows_of,
    scratch_rows,
    skip,
    slots,
)

RANGE, TEMPERATURE = 0, 1  # the first two unknowns; each of the others scales incident light
FEWEST_SHAPES = 4
COLDEST_K, HOTTEST_K = 150.0, 2000.0

# Columns of a kernel's `summary`.
STATUS = 0
STEPS = 1  # evaluations of the model
USABLE_BANDS = 2
FIRST_TEMPERATURE = 3  # where the temperature starts if nothing better is known
VARIANCE = 4  # (weighted misfit + roughness) ÷ bands, microflicks² of a single pixel
RESIDUAL = 5  # unweighted RMS
RANGE_PRECISION = 6  # m⁻², marginal over all else and ignoring every bound
SKY_LEVERAGE = 7  # metres of range per metre of error in the sky's water lines
AIR_LEVERAGE = 8  # share of the range per kelvin of error in the air temperature
MEAN_EMISSIVITY = 9
EMISSIVITY_OVERSHOOT = 10  # how far it leaves [0, 1]; negative if it stays inside
SUMMARY = 11

CONVERGED, OUT_OF_STEPS, UNUSABLE = 0, 1, 2


class Channel:
    """The constants of one band."""

    weight: float  # typical noise ÷ the band's noise; 0 in the padding
    noise_share: float  # the inverse of that; 0 in the padding
    air: float  # B(T_air)
    air_warming: float  # dB/dT at T_air
    planck_scale: float  # B = scale / (2^(exponent / T) − 1)
    planck_exponent: float
    persistence: float  # the share of the emissivity's step that the next step repeats
    process_variance: float  # of the rest of that next step


class Declared:
    """The constants of one unknown."""

    lower: float
    upper: float
    mean: float  # of the prior; the temperature's is the air's, and each pixel has its own
    damping: float
    capped: float  # 1 for those that sum to at most 1, else 0


class Tables(NamedTuple):
    """One atmosphere and one set of unknowns, in contiguous float32 arrays.

    With u = stretch·d / (d + knee) − 1, which runs from −1 to 1 over the allowed ranges:
        log₂ τ(d) = Σⱼ depth[j] · d · uʲ
        light     = Σᵣ light[r] · Σⱼ uʲ · chain[j, r] · x  +  Σⱼ uʲ · light[R + j]
    The last sum is the ground's light, and what the R shapes miss at the prior's mean.

    The Jacobian has a column for each shape, then for range, temperature and the data. `chain`
    maps these to the places of the normal equations: the unknowns, the sum of the capped ones and
    the right-hand side. Bands and places are padded to a multiple of CHUNK.
    """

    channels: np.ndarray  # (band, field of Channel)
    depth: np.ndarray  # (power, band)
    light: np.ndarray  # (shape + power, band)
    chain: np.ndarray  # (power, column, place)
    declared: np.ndarray  # (unknown, field of Declared)
    precision: np.ndarray  # (unknown, place) of the prior
    decay: np.ndarray  # (chunk,) of the emissivity's low-pass across each chunk of bands
    line_bands: np.ndarray  # int64 indices of the bands that say most about range
    bands: int  # without the padding
    ground: float  # 1 if what is not sky shines at the air's temperature, else 0
    first_variance: float  # of the first step of emissivity
    peak_emissivity: float  # assumed in the warmest bands, for the temperature's prior
    knee_m: float
    stretch: float
    softening_m: float  # the spectrum is nearly linear in ln(range + softening)


class Model(NamedTuple):
    """Tables as compiled steps see them."""

    channels: Numbers
    depth: Numbers
    light: Numbers
    chain: Numbers
    declared: Numbers
    precision: Numbers
    decay: Numbers
    line_bands: Numbers
    lines: int
    bands: int
    padded: int
    powers: int
    shapes: int
    columns: int
    unknowns: int
    places: int
    ground: float
    first_variance: float
    peak_emissivity: float
    knee_m: float
    stretch: float
    softening_m: float


class Band:
    """What one evaluation keeps of a band. Radiances carry the band's weight."""

    tau: Lanes
    warming: Lanes  # τ·∂B/∂T, but for a factor
    mirrored: Lanes  # τ·(incident light − B(T_air))
    contrast: Lanes  # ∂ radiance / ∂ emissivity
    innovation: Lanes  # what earlier bands do not predict of the data
    precision: Lanes  # 1 / the variance of that
    level_gain: Lanes  # Kalman gain ÷ contrast, of the next band's emissivity
    step_gain: Lanes  # and of its step
    emissivity: Lanes


class Bound:
    """Whether a band's emissivity is held at a bound."""

    active: Lanes  # 1 or 0
    value: Lanes
    force: Lanes  # with which the spectrum pulls it upward


class Pixel:
    """What a pixel brings into a lane. The first three may be given by the caller."""

    gain: Lanes  # √(how many pixels the spectrum is the mean of), which multiplies the weights
    range_mean: Lanes  # of its own prior
    range_precision: Lanes
    temperature_mean: Lanes
    temperature_precision: Lanes  # added to that of the tables
    first_temperature: Lanes
    usable: Lanes  # its count of usable bands; 0 if it cannot be fitted
    steps: Lanes
    relaxation: Lanes  # the share of a step that it takes
    decrement: Lanes  # of its last step
    strictness: Lanes  # with which its next step is judged


class Scratch:
    """Rows for small algebra. Matrices are stored row after row."""

    summary: Rows
    amounts: Rows  # of the rows of `Tables.light`
    power_slopes: Rows  # of the powers among those, with range
    depths: Rows  # of the rows of `Tables.depth`
    depth_slopes: Rows  # times ln 2
    chain: Rows  # (column, place)
    sums: Rows  # two for each chunk of bands, for the low-pass
    smooth: Rows  # the low-passed emissivity at the edges of the chunks
    filtered: Rows  # (column, CHUNK)
    filters: Rows  # four for each column
    imitated: Rows  # the mean change of emissivity that imitates each column
    gram: Rows  # (column, column)
    tableau: Rows  # (place, place), lower triangle
    gradient: Rows
    lower: Rows  # of the step
    upper: Rows
    held: Rows  # −1 at the lower bound, +1 at the upper, 0 free
    step: Rows
    last_step: Rows
    spare: Rows


class Work(NamedTuple):
    """One thread's memory."""

    live: Rows  # the pixels in the lanes: a Pixel, the state, then the spectrum
    staged: Rows  # the next pixels, likewise
    bands: Rows  # Band records
    displaced: Rows  # Band records of the measurements that a bound has taken the place of
    bounds: Rows  # Bound records
    small: Scratch


channel_at, declared_at = records(Channel), records(Declared)
band_at, bound_at, pixel_at = records(Band), records(Bound), records(Pixel)
_cut_scratch = slots(Scratch)
USABLE_ROW = field_names(Pixel).index("usable")
PIXEL_ROWS, GIVEN_ROWS = len(field_names(Pixel)), 3
BAND_ROWS, _BOUND_ROWS = len(field_names(Band)), len(field_names(Bound))
_SLOTS = len(field_names(Scratch))


def scratch_for(tables: Tables, threads: int) -> np.ndarray:
    padded, (powers, columns, places) = len(tables.channels), tables.chain.shape
    side = max(places, columns + powers, CHUNK)
    slot = max(side * side, 2 * padded // CHUNK + 2) | 1  # odd, to spread over the cache's sets
    intake = PIXEL_ROWS + places + padded
    return scratch_rows(
        threads, 2 * intake + (2 * BAND_ROWS + _BOUND_ROWS) * padded + _SLOTS * slot
    )


@lane_step
def unpack(tables: Tables, scratch: np.ndarray, thread: int) -> tuple[Model, Work]:
    padded = tables.channels.shape[0]
    powers, columns, places = tables.chain.shape
    model = Model(
        numbers_of(tables.channels),
        numbers_of(tables.depth),
        numbers_of(tables.light),
        numbers_of(tables.chain),
        numbers_of(tables.declared),
        numbers_of(tables.precision),
        numbers_of(tables.decay),
        numbers_of(tables.line_bands),
        tables.line_bands.shape[0],
        tables.bands,
        padded,
        powers,
        tables.light.shape[0] - powers,
        columns,
        tables.precision.shape[0],
        places,
        tables.ground,
        tables.first_variance,
        tables.peak_emissivity,
        tables.knee_m,
        tables.stretch,
        tables.softening_m,
    )
    rows, intake = scratch.shape[1] // WIDTH, PIXEL_ROWS + places + padded
    live = skip(rows_of(scratch), thread * rows)
    bands = skip(live, 2 * intake)
    bounds = skip(bands, 2 * BAND_ROWS * padded)
    slot = (rows - 2 * intake - (2 * BAND_ROWS + _BOUND_ROWS) * padded) // _SLOTS
    small = _cut_scratch(skip(bounds, _BOUND_ROWS * padded), slot)
    return model, Work(
        live, skip(live, intake), bands, skip(bands, BAND_ROWS * padded), bounds, small
    )


@lane_step
def state_of(pixels: Rows) -> Rows:
    """`pixels` is `Work.live` or `Work.staged`."""
    return skip(pixels, PIXEL_ROWS)


@lane_step
def spectrum_of(model: Model, pixels: Rows) -> Rows:
    """Unweighted, with 0 in a missing band."""
    return skip(pixels, PIXEL_ROWS + model.places)
