"""The first pass over a tile: take out each row's own faults, and set the sky aside.

Sixteen neighbours in a row go through together, one in each SIMD lane.
"""

from typing import NamedTuple

import numpy as np

from fastrange.kernels.jit import lane_step, serial_kernel
from fastrange.kernels.shares import share_out
from fastrange.kernels.simd.lane_math import is_radiance
from fastrange.kernels.simd.lanes import WIDTH, Lanes, any_lane, lesser, splat, where
from fastrange.kernels.simd.rows import (
    Numbers,
    Rows,
    indices_of,
    load,
    local_rows,
    numbers_of,
    rows_of,
    scratch_rows,
    skip,
)
from fastrange.kernels.simd.spectra import read_spectra, write_spectra
from fastrange.kernels.sky import SkyTables, is_sky

SKY, OWN_GAPS = 1, 2  # the second lacks bands besides its row's broken elements
MOST_TAPS = 7
RUN = 8  # blocks of WIDTH pixels that are read together: memory is slow to hop between planes


class Tile(NamedTuple):
    """Radiance (y, x, band) in any layout, under one compiled type."""

    corner: np.ndarray  # a read-only float32 view of the first value
    down: int  # strides, in values
    across: int
    deep: int
    rows: np.ndarray  # (y,) int64: each row's place in the tables below


class RowTables(NamedTuple):
    """With y = gain·measured − offset: corrected = y + Σ (shift·w₁ + shift²·w₂)·y over the taps."""

    gain: np.ndarray  # (row, band read)
    offset: np.ndarray  # (row, band read); NaN for a broken element
    shift: np.ndarray  # (row,)
    own: np.ndarray  # (band,) int64: each corrected band's place among those read
    taps: np.ndarray  # (band, tap) int64, likewise; no taps without smile
    weights: np.ndarray  # (band, tap, 2)


def scratch_for(faults: RowTables, threads: int) -> np.ndarray:
    return scratch_rows(
        threads, (2 + RUN) * (faults.gain.shape[1] + 1) + faults.taps.size // WIDTH + 1
    )


@serial_kernel
def screen_rows(
    tile: Tile,
    faults: RowTables,
    sky: SkyTables,
    screened: np.ndarray,
    marks: np.ndarray,
    blank_sky: bool,
    scratch: np.ndarray,
    launch: int,
) -> None:
    """Fill `screened`, on as many threads as `scratch` has rows.

    It is (y, x, band) if there are at least WIDTH bands, and else (band, y, x). It is empty
    if only `marks` (y, x) are wanted: 0, SKY or OWN_GAPS. Its sky is NaN with `blank_sky`, and
    may otherwise be anything.
    """
    share_out(
        _screen_share,
        (tile, faults, sky, screened, marks, blank_sky, scratch),
        scratch.shape[0],
        launch,
    )


@lane_step
def _screen_share(
    tile: Tile,
    faults: RowTables,
    sky: SkyTables,
    screened: np.ndarray,
    marks: np.ndarray,
    blank_sky: bool,
    scratch: np.ndarray,
    thread: int,
) -> None:
    read, (bands, taps), (height, width) = faults.gain.shape[1], faults.taps.shape, marks.shape
    pixel_stride, band_stride = (
        (bands, np.int64(1)) if bands >= WIDTH else (np.int64(1), height * width)
    )
    filled, last = skip(rows_of(scratch), thread * (scratch.shape[1] // WIDTH)), local_rows(1)
    resampled, run = skip(filled, read), skip(filled, 2 * read)
    row_weights = numbers_of(skip(run, RUN * (read + 1)))
    own, pixels = numbers_of(faults.own), indices_of(local_rows(2))
    least, piece = local_rows(RUN), np.int64(0)
    is_planar = tile.across == 1
    ahead, ahead_stride = (
        (RUN * WIDTH, tile.deep) if is_planar else (WIDTH * tile.across, int(WIDTH))
    )
    for lane in range(WIDTH):
        pixels[lane] = lane
    for y in range(thread, height, scratch.shape[0]):
        row, ready = tile.rows[y], 0
        gain = skip(numbers_of(faults.gain), row * read)
        offset = skip(numbers_of(faults.offset), row * read)
        _weigh_taps(faults, row, row_weights)
        for x in range(0, width, WIDTH):
            count, block = WIDTH if x + WIDTH <= width else width - x, x // WIDTH % RUN
            values = skip(numbers_of(tile.corner), y * tile.down + x * tile.across)
            measured = skip(run, block * (read + 1))
            if x == ready and is_planar and x + RUN * WIDTH <= width:
                _read_run(values, tile.deep, gain, offset, read, run, least)
                ready += RUN * WIDTH
            elif x >= ready:
                measured = run
                read_spectra(values, pixels, count, tile.across, tile.deep, read, measured)
                least[block] = _level_all(gain, offset, read, measured)
            has_gaps, corrected = any_lane(least[block] == 0.0), measured
            if has_gaps:
                _fill_gaps(read, measured, filled)
                corrected = filled
            if taps or bands < read:
                _resample(faults, row_weights, corrected, resampled)
                corrected = resampled
            found, piece = is_sky(sky, row, corrected, piece, skip(values, ahead), ahead_stride)
            last[0] = where(
                found, SKY, _own_gaps(faults, row, measured) if has_gaps else splat(0.0)
            )
            for lane in range(count):
                marks[y, x + lane] = numbers_of(last)[lane]
            if screened.shape[0] == 0 or not (blank_sky or any_lane(~found)):
                continue
            if has_gaps or (blank_sky and any_lane(found)):
                for band in range(bands):
                    keep = (measured[own[band]] > 0.0) & ~found
                    corrected[band] = where(keep, corrected[band], np.nan)
            out = skip(numbers_of(screened), (y * width + x) * pixel_stride)
            write_spectra(corrected, bands, out, count, pixel_stride, band_stride)


@lane_step
def _level(measured: Lanes, gain: float, offset: float) -> Lanes:
    """A missing value becomes 0."""
    value = measured * gain - offset
    return where(is_radiance(measured) & (value > 0.0), value, 0.0)


@lane_step
def _level_all(gain: Numbers, offset: Numbers, bands: int, measured: Rows) -> Lanes:
    """Returns the least value."""
    least = splat(1.0)
    for band in range(bands):
        measured[band] = _level(measured[band], gain[band], offset[band])
        least = lesser(least, measured[band])
    return least


@lane_step
def _read_run(
    values: Numbers, deep: int, gain: Numbers, offset: Numbers, bands: int, run: Rows, least: Rows
) -> None:
    """Read and level RUN blocks from planes, and keep the least value of each."""
    lowest = local_rows(RUN)
    for block in range(RUN):
        lowest[block] = splat(1.0)
    for band in range(bands):
        factor, less = gain[band], offset[band]
        for block in range(RUN):
            value = _level(load(values, band * deep + block * WIDTH), factor, less)
            run[block * (bands + 1) + band], lowest[block] = value, lesser(lowest[block], value)
    for block in range(RUN):
        least[block] = lowest[block]


@lane_step
def _fill_gaps(bands: int, measured: Rows, filled: Rows) -> None:
    """A missing value becomes the mean of its nearest neighbours."""
    before, after = splat(0.0), splat(0.0)
    for band in range(bands):
        filled[band] = before = where(measured[band] > 0.0, measured[band], before)
    for band in range(bands - 1, -1, -1):
        after = where(measured[band] > 0.0, measured[band], after)
        between = 0.5 * (filled[band] + after)
        filled[band] = where((after > 0.0) & (filled[band] > 0.0), between, between + between)


@lane_step
def _weigh_taps(faults: RowTables, row: int, row_weights: Numbers) -> None:
    shift, weights = faults.shift[row], numbers_of(faults.weights)
    for tap in range(faults.taps.shape[0] * faults.taps.shape[1]):
        row_weights[tap] = shift * (weights[2 * tap] + shift * weights[2 * tap + 1])


@lane_step
def _resample(faults: RowTables, row_weights: Numbers, filled: Rows, corrected: Rows) -> None:
    (bands, taps), own, places = faults.taps.shape, numbers_of(faults.own), numbers_of(faults.taps)
    for band in range(bands):
        at, weights = skip(places, band * taps), skip(row_weights, band * taps)
        total = filled[own[band]]
        if taps == MOST_TAPS:  # a loop of known length is unrolled
            for tap in range(MOST_TAPS):
                total += filled[at[tap]] * weights[tap]
        else:
            for tap in range(taps):
                total += filled[at[tap]] * weights[tap]
        corrected[band] = total


@lane_step
def _own_gaps(faults: RowTables, row: int, measured: Rows) -> Lanes:
    mark, offset = splat(0.0), skip(numbers_of(faults.offset), row * faults.offset.shape[1])
    for band in range(faults.own.shape[0]):
        read = numbers_of(faults.own)[band]
        if offset[read] == offset[read]:
            mark = where(measured[read] > 0.0, mark, OWN_GAPS)
    return mark
