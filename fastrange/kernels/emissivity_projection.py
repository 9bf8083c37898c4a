"""Variable projection for the scene fit: what of a change in radiance no emissivity can imitate.

For one spectrum with weights W, contrast C = ∂y/∂ε and roughness R, the best emissivity for data
z is (C²·W + R)⁻¹·C·W·z, and what it leaves, weighted, is P·z. As in the solver, a Kalman filter
whitens z, so that zᵀ·P·z is a plain sum of squares. Each spectrum has a SIMD lane.
"""

import numpy as np

from fastrange.kernels.jit import lane_step, serial_kernel
from fastrange.kernels.kalman import observe
from fastrange.kernels.simd.lanes import WIDTH, Lanes, splat, sqrt
from fastrange.kernels.simd.rows import (
    Numbers,
    Rows,
    field_names,
    indices_of,
    local_rows,
    numbers_of,
    records,
    rows_of,
    skip,
)
from fastrange.kernels.simd.spectra import read_spectra, write_spectra

_FIRST_VARIANCE = 4e3  # of an emissivity that starts at 0: as good as no knowledge


class _Gains:
    scale: Lanes  # √W
    contrast: Lanes  # times that
    whitening: Lanes  # 1 / the deviation of the innovation
    variance: Lanes  # of the emissivity, once this band has been seen
    level: Lanes  # Kalman gain ÷ contrast, of the next band's emissivity
    step: Lanes


_gains_at, _GAIN_ROWS = records(_Gains), len(field_names(_Gains))
SCRATCH_ROWS = _GAIN_ROWS + 3  # for each band


@serial_kernel
def project_emissivity(
    model: np.ndarray, walk: np.ndarray, columns: np.ndarray, out: np.ndarray, scratch: np.ndarray
) -> None:
    """Whiten `columns` (spectrum, column, band) into `out[0]`.

    If there is room, `out[1]` gets P·columns and `out[2]` their best emissivities. `model` is
    (spectrum, 2, band): contrast and weights. `walk` (2, band) is a Walk, padded at the end.
    All are contiguous float32.
    """
    spectra, count, bands = columns.shape
    values, lanes = rows_of(scratch), indices_of(local_rows(2))
    gains, one = skip(values, 3 * bands), np.int64(1)
    for first in range(0, spectra, WIDTH):
        used = WIDTH if first + WIDTH <= spectra else spectra - first
        for lane in range(WIDTH):
            lanes[lane] = first + (lane if lane < used else 0)
        read_spectra(numbers_of(model), lanes, np.int64(WIDTH), 2 * bands, one, 2 * bands, values)
        _find_gains(values, numbers_of(walk), bands, gains)
        for column in range(count):
            given = skip(numbers_of(columns), column * bands)
            read_spectra(given, lanes, np.int64(WIDTH), count * bands, one, bands, values)
            _filter(gains, numbers_of(walk), bands, values)
            if out.shape[0] > 1:
                _smooth(gains, numbers_of(walk), bands, values)
            for part in range(out.shape[0]):
                place = skip(numbers_of(out), ((part * spectra + first) * count + column) * bands)
                write_spectra(skip(values, part * bands), bands, place, used, count * bands, one)


@lane_step
def _find_gains(model: Rows, walk: Numbers, bands: int, gains: Rows) -> None:
    spread = splat(_FIRST_VARIANCE), splat(0.0), splat(walk[bands])
    for band in range(bands):
        own, scale = _gains_at(gains, band), sqrt(model[bands + band])
        own.scale, own.contrast = scale, scale * model[band]
        process_variance, before = walk[bands + (band + 1 if band + 1 < bands else band)], spread[0]
        precision, own.level, own.step, spread = observe(
            spread, own.contrast, walk[band], process_variance
        )
        own.whitening, own.variance = sqrt(precision), before * precision


@lane_step
def _filter(gains: Rows, persistence: Numbers, bands: int, values: Rows) -> None:
    level, step = splat(0.0), splat(0.0)
    for band in range(bands):
        own = _gains_at(gains, band)
        innovation = own.scale * values[band] - own.contrast * level
        values[band] = own.whitening * innovation
        values[2 * bands + band] = level + own.variance * own.contrast * innovation
        level = level + step + own.level * own.contrast * innovation
        step = persistence[band] * step + own.step * own.contrast * innovation


@lane_step
def _smooth(gains: Rows, persistence: Numbers, bands: int, values: Rows) -> None:
    level_pull, step_pull = splat(0.0), splat(0.0)  # of the later bands
    for band in range(bands - 1, -1, -1):
        own = _gains_at(gains, band)
        shift = own.level * level_pull + own.step * step_pull
        residual = own.whitening * values[band] - own.contrast * shift
        step_pull = level_pull + persistence[band] * step_pull
        level_pull += own.contrast * residual
        values[bands + band] = own.scale * residual
        values[2 * bands + band] += shift
