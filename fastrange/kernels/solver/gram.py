"""The Gauss–Newton terms that are left once the emissivity has adapted.

Passing a column of the Jacobian through the data's Kalman filter leaves the part of it that no
smooth emissivity can imitate. The metric is then a plain sum of products, free of the cancellation
that float32 could not afford.

The columns are built from a low-passed emissivity. The fitted one has absorbed some of the noise,
so it would correlate with the residual and bias the range.
"""

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lane_math import CHUNK, clear
from fastrange.kernels.simd.lanes import Lanes, any_lane, rows_in_registers, splat, where
from fastrange.kernels.simd.rows import Rows, local_rows, skip
from fastrange.kernels.solver.model import (
    BAND_ROWS,
    CHANNEL_FIELDS,
    RANGE,
    TEMPERATURE,
    Band,
    Model,
    Scratch,
    band_at,
    channel_at,
)
from fastrange.kernels.solver.radiance import SLOPE_ROWS, slopes_with_range


@lane_step
def add_to_gram(model: Model, bands: Rows, small: Scratch, sparse: bool) -> None:
    """Add the products of the filtered columns to the lower triangle of `small.gram`.

    The last column is the data's. So the last row holds the gradient and then the misfit plus
    roughness, and the rest is the metric. `sparse` bands mostly have no weight.
    """
    clear(small.predicted, 2 * model.columns)
    for chunk in range(model.padded // CHUNK):
        own = skip(bands, chunk * CHUNK * BAND_ROWS)
        if sparse:
            weight = splat(0.0)
            for offset in range(CHUNK):
                weight += band_at(own, offset).precision
            if not any_lane(weight > 0.0):
                continue
        _filter_columns(model, own, chunk, small)
        _add_products(own, model.columns, small)


@lane_step
def fitted_excess(band: Band, emissivity: Lanes) -> Lanes:
    """The model's radiance above the air's; 0 where a bound has taken the band's place."""
    return where(band.tau > 0.0, band.mirrored + band.contrast * emissivity, 0.0)


@lane_step
def _filter_columns(model: Model, bands: Rows, chunk: int, small: Scratch) -> None:
    first, shapes, filtered = chunk * CHUNK, model.shapes, small.filtered
    slopes, mirror = local_rows(SLOPE_ROWS), local_rows(CHUNK)
    slopes_with_range(model, first, small, slopes)
    rise = (small.smooth[chunk + 1] - small.smooth[chunk]) * (1 / CHUNK)
    emissivity = small.smooth[chunk] + 0.5 * rise
    others = skip(filtered, shapes * CHUNK)
    level_gains, step_gains = local_rows(CHUNK), local_rows(CHUNK)
    for offset in range(CHUNK):
        band = band_at(bands, offset)
        mirror[offset] = band.tau - band.tau * emissivity
        by_path = fitted_excess(band, emissivity) * slopes[offset]
        others[RANGE * CHUNK + offset] = by_path + mirror[offset] * slopes[CHUNK + offset]
        others[TEMPERATURE * CHUNK + offset] = emissivity * band.warming
        others[2 * CHUNK + offset] = band.innovation
        level_gains[offset] = band.contrast * band.level_gain
        step_gains[offset] = band.contrast * band.step_gain
        emissivity += rise
    for shape in range(shapes):
        light = skip(model.light, shape * model.padded + first)
        for offset in range(CHUNK):
            filtered[shape * CHUNK + offset] = mirror[offset] * light[offset]

    channels = skip(model.channels, first * CHANNEL_FIELDS)
    predicted, imitated = small.predicted, small.imitated
    for one in range(model.columns - 2, -1, -2):  # in pairs, which share what they load
        two = one - (one > 0)
        ones, twos = skip(filtered, one * CHUNK), skip(filtered, two * CHUNK)
        level, step = predicted[2 * one], predicted[2 * one + 1]
        other_level, other_step = predicted[2 * two], predicted[2 * two + 1]
        for offset in range(CHUNK):
            contrast, kept = (
                band_at(bands, offset).contrast,
                channel_at(channels, offset).persistence,
            )
            level_gain, step_gain = level_gains[offset], step_gains[offset]
            new, other = ones[offset] - contrast * level, twos[offset] - contrast * other_level
            ones[offset], twos[offset] = new, other
            level, step = level + step + level_gain * new, kept * step + step_gain * new
            other_level = other_level + other_step + level_gain * other
            other_step = kept * other_step + step_gain * other
        predicted[2 * one], predicted[2 * one + 1] = level, step
        predicted[2 * two], predicted[2 * two + 1] = other_level, other_step
        imitated[one], imitated[two] = imitated[one] + level, imitated[two] + other_level


@lane_step
def _add_products(bands: Rows, columns: int, small: Scratch) -> None:
    """Two rows at a time stay in registers, since loading is slower than multiplying."""
    ones, twos = local_rows(CHUNK), local_rows(CHUNK)
    together = CHUNK if rows_in_registers() == CHUNK else 2
    for first in range(0, CHUNK, together):
        filtered = skip(small.filtered, first)
        for one in range(columns - 1, -1, -2):
            two = one - (one > 0)
            for offset in range(together):
                precision = band_at(bands, first + offset).precision
                ones[offset] = precision * filtered[one * CHUNK + offset]
                twos[offset] = precision * filtered[two * CHUNK + offset]
            lower, upper = skip(small.gram, one * columns), skip(small.gram, two * columns)
            for column in range(one + 1):
                total, other_total = lower[column], upper[column]
                for offset in range(together):
                    value = filtered[column * CHUNK + offset]
                    total += ones[offset] * value
                    other_total += twos[offset] * value
                lower[column], upper[column] = total, other_total
