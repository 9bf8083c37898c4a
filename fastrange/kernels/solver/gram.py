"""The Gauss–Newton terms that are left once the emissivity has adapted.

Passing a column of the Jacobian through the data's Kalman filter leaves the part of it that no
smooth emissivity can imitate. The metric is then a plain sum of products, free of the cancellation
that float32 could not afford.

The columns are built from a low-passed emissivity. The fitted one has absorbed some of the noise,
so it would correlate with the residual and bias the range.
"""

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lane_math import CHUNK, clear
from fastrange.kernels.simd.lanes import Lanes, any_lane, splat, where
from fastrange.kernels.simd.rows import Rows, field_names, local_rows, records, skip
from fastrange.kernels.solver.model import (
    BAND_ROWS,
    FEWEST_SHAPES,
    RANGE,
    TEMPERATURE,
    Band,
    Model,
    Scratch,
    band_at,
    channel_at,
)
from fastrange.kernels.solver.radiance import SLOPE_ROWS, slopes_with_range

# The last shapes, range and temperature: as many columns as the registers hold. Any shapes before
# them go one at a time.
_CORE = FEWEST_SHAPES + 2
_PAIRS = _CORE * (_CORE + 1) // 2


class _Filter:
    """One column on its way through the bands."""

    level: Lanes
    step: Lanes
    pull: Lanes  # its products with the data so far
    imitated: Lanes


_filter_at, _FILTER_ROWS = records(_Filter), len(field_names(_Filter))
_CORE_FILTER_ROWS = _CORE * _FILTER_ROWS


@lane_step
def add_to_gram(model: Model, bands: Rows, small: Scratch, sparse: bool) -> None:
    """Add the products of the filtered columns to the lower triangle of `small.gram`.

    The last column is the data's. So the last row holds the gradient and then the misfit plus
    roughness, and the rest is the metric. `sparse` bands mostly have no weight.
    """
    columns, extra = model.columns, model.shapes - FEWEST_SHAPES
    core, products, misfit = local_rows(_CORE_FILTER_ROWS), local_rows(_PAIRS), splat(0.0)
    clear(small.filters, _FILTER_ROWS * extra)
    for row in range(_CORE_FILTER_ROWS):
        core[row] = splat(0.0)
    for pair in range(_PAIRS):
        products[pair] = splat(0.0)
    for chunk in range(model.padded // CHUNK):
        own = skip(bands, chunk * CHUNK * BAND_ROWS)
        if sparse:
            weight = splat(0.0)
            for offset in range(CHUNK):
                weight += band_at(own, offset).precision
            if not any_lane(weight > 0.0):
                continue
        misfit += _filter_core(model, own, chunk, small, core)
        _add_core_products(own, skip(small.filtered, extra * CHUNK), products)
        for shape in range(extra - 1, -1, -1):
            _add_shape(model, own, chunk, shape, small)

    for row in range(_CORE_FILTER_ROWS):
        small.filters[extra * _FILTER_ROWS + row] = core[row]
    for row in range(_CORE):
        for column in range(_CORE):
            if column <= row:
                small.gram[(extra + row) * columns + extra + column] += products[_pair(row, column)]
    gradient = skip(small.gram, (columns - 1) * columns)
    for column in range(columns - 1):
        gradient[column] += _filter_at(small.filters, column).pull
        small.imitated[column] += _filter_at(small.filters, column).imitated
    gradient[columns - 1] += misfit


@lane_step
def fitted_excess(band: Band, emissivity: Lanes) -> Lanes:
    """The model's radiance above the air's; 0 where a bound has taken the band's place."""
    return where(band.tau > 0.0, band.mirrored + band.contrast * emissivity, 0.0)


@lane_step
def _pair(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@lane_step
def _smooth_emissivity(small: Scratch, chunk: int) -> tuple[Lanes, Lanes]:
    """In a chunk's first band, and its rise to each next one."""
    rise = (small.smooth[chunk + 1] - small.smooth[chunk]) * (1 / CHUNK)
    return small.smooth[chunk] + 0.5 * rise, rise


@lane_step
def _filter_band(column: _Filter, value: Lanes, band: Band, persistence: float) -> Lanes:
    """What earlier bands do not predict of `value`."""
    new = value - band.contrast * column.level
    column.level = column.level + column.step + band.contrast * band.level_gain * new
    column.step = persistence * column.step + band.contrast * band.step_gain * new
    column.pull += band.precision * band.innovation * new
    return new


@lane_step
def _filter_core(model: Model, bands: Rows, chunk: int, small: Scratch, core: Rows) -> Lanes:
    """Filter a chunk of the core's columns, and return the data's own products."""
    first, extra = chunk * CHUNK, model.shapes - FEWEST_SHAPES
    slopes, values, held = local_rows(SLOPE_ROWS), local_rows(_CORE), local_rows(BAND_ROWS)
    slopes_with_range(model, first, small, slopes)
    (emissivity, rise), misfit = _smooth_emissivity(small, chunk), splat(0.0)
    light = skip(model.light, extra * model.padded + first)
    filtered = skip(small.filtered, extra * CHUNK)
    for offset in range(CHUNK):
        for row in range(BAND_ROWS):  # or each store below would have them loaded again
            held[row] = bands[offset * BAND_ROWS + row]
        band, persistence = band_at(held, 0), channel_at(model.channels, first + offset).persistence
        mirror = band.tau - band.tau * emissivity
        for shape in range(FEWEST_SHAPES):
            values[shape] = mirror * light[shape * model.padded + offset]
        by_path = fitted_excess(band, emissivity) * slopes[offset]
        values[FEWEST_SHAPES + RANGE] = by_path + mirror * slopes[CHUNK + offset]
        values[FEWEST_SHAPES + TEMPERATURE] = emissivity * band.warming
        for column in range(_CORE):
            new = _filter_band(_filter_at(core, column), values[column], band, persistence)
            filtered[column * CHUNK + offset] = new
        misfit += band.precision * band.innovation * band.innovation
        emissivity += rise
    for column in range(_CORE):
        _filter_at(core, column).imitated += _filter_at(core, column).level
    return misfit


@lane_step
def _add_core_products(bands: Rows, filtered: Rows, products: Rows) -> None:
    for offset in range(CHUNK):
        for row in range(_CORE):
            weighted = band_at(bands, offset).precision * filtered[row * CHUNK + offset]
            for column in range(_CORE):
                if column <= row:
                    products[_pair(row, column)] += weighted * filtered[column * CHUNK + offset]


@lane_step
def _add_shape(model: Model, bands: Rows, chunk: int, shape: int, small: Scratch) -> None:
    """Filter a chunk of one more column, and add its products with itself and the later ones."""
    first, (emissivity, rise) = chunk * CHUNK, _smooth_emissivity(small, chunk)
    held, weighted = local_rows(_FILTER_ROWS), local_rows(CHUNK)
    stored = skip(small.filters, shape * _FILTER_ROWS)
    for row in range(_FILTER_ROWS):
        held[row] = stored[row]
    column, light = _filter_at(held, 0), skip(model.light, shape * model.padded + first)
    for offset in range(CHUNK):
        band, channel = band_at(bands, offset), channel_at(model.channels, first + offset)
        value = (band.tau - band.tau * emissivity) * light[offset]
        new = _filter_band(column, value, band, channel.persistence)
        weighted[offset], small.filtered[shape * CHUNK + offset] = band.precision * new, new
        emissivity += rise
    column.imitated += column.level
    for row in range(_FILTER_ROWS):
        stored[row] = held[row]
    for row in range(shape, model.columns - 1):
        later = skip(small.filtered, row * CHUNK)
        even, odd = small.gram[row * model.columns + shape], splat(0.0)
        for offset in range(0, CHUNK, 2):
            even += weighted[offset] * later[offset]
            odd += weighted[offset + 1] * later[offset + 1]
        small.gram[row * model.columns + shape] = even + odd
