"""The paper's solver: projected gradient with fixed step sizes, on every unknown at once.

It minimises misfit + smoothness·‖Dε‖² with no priors, so its answer depends on where it is stopped.
"""

import numpy as np

from fastrange.kernels.jit import lane_step, serial_kernel
from fastrange.kernels.shares import share_out
from fastrange.kernels.simd.lane_math import CHUNK, clear, multiply
from fastrange.kernels.simd.lanes import WIDTH, Lanes, any_lane, greater, lesser, splat, where
from fastrange.kernels.simd.rows import Rows, local_rows, numbers_of, skip
from fastrange.kernels.solver.model import (
    RANGE,
    TEMPERATURE,
    Model,
    Tables,
    Work,
    band_at,
    channel_at,
    declared_at,
    pixel_at,
    spectrum_of,
    state_of,
    unpack,
)
from fastrange.kernels.solver.pixels import Source, stage_pixels
from fastrange.kernels.solver.radiance import (
    SEEN_ROWS,
    SLOPE_ROWS,
    linearise,
    look_through_air,
    slopes_with_range,
    weigh_tables,
)

START_RANGE_M, START_TEMPERATURE_K, START_EMISSIVITY = 120.0, 300.0, 0.9


@serial_kernel
def descend_pixels(
    tables: Tables,
    source: Source,
    step_sizes: np.ndarray,
    steps: int,
    answers: np.ndarray,
    scratch: np.ndarray,
    launch: int,
) -> None:
    """Write (state, Σ residual², emissivity) to each usable pixel's row of `answers`.

    `step_sizes` are those of range, temperature, sky weights and emissivity.
    """
    arguments = tables, source, step_sizes, steps, answers, scratch
    share_out(_descend_share, arguments, scratch.shape[0], launch)


@lane_step
def _descend_share(
    tables: Tables,
    source: Source,
    step_sizes: np.ndarray,
    steps: int,
    answers: np.ndarray,
    scratch: np.ndarray,
    thread: int,
) -> None:
    model, work = unpack(tables, scratch, thread)
    unknowns, state, found = model.unknowns, state_of(work.live), work.staged
    for first in range(thread * WIDTH, source.pixels.shape[0], scratch.shape[0] * WIDTH):
        count = min(WIDTH, source.pixels.shape[0] - first)
        stage_pixels(source, first, count, model, work.live)
        clear(state, unknowns)
        state[RANGE] = lesser(splat(START_RANGE_M), declared_at(model.declared, RANGE).upper)
        state[TEMPERATURE] = splat(START_TEMPERATURE_K)
        emissivity = skip(found, unknowns + 1)
        for band in range(model.padded):
            emissivity[band] = splat(START_EMISSIVITY)

        for _ in range(steps):
            found[unknowns] = _step_emissivity(model, work, emissivity, step_sizes[3])
            _step_state(model, work, step_sizes)

        for unknown in range(unknowns):
            found[unknown] = state[unknown]
        fits = pixel_at(work.live, 0).usable > 0.0
        for column in range(answers.shape[1]):
            found[column] = where(fits, found[column], np.nan)
            for lane in range(count):
                answers[source.pixels[first + lane], column] = numbers_of(found)[
                    column * WIDTH + lane
                ]


@lane_step
def _step_emissivity(model: Model, work: Work, emissivities: Rows, step_size: float) -> Lanes:
    """Returns Σ residual², and leaves the pull on each column of the Jacobian in `gradient`.

    Every pull is −½ the derivative of the objective.
    """
    small, state, measured = work.small, state_of(work.live), spectrum_of(model, work.live)
    weigh_tables(model, state, small)
    seen, slopes = local_rows(SEEN_ROWS), local_rows(SLOPE_ROWS)
    coldness, band, pulls = 1.0 / state[TEMPERATURE], band_at(work.bands, 0), small.gradient
    by_range, by_temperature, squares, tension = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    clear(pulls, model.columns)
    variance = np.float32(model.first_variance)
    for index in range(model.bands):
        offset, channel = index % CHUNK, channel_at(model.channels, index)
        if offset == 0:
            look_through_air(model, index, small, coldness, seen)
            slopes_with_range(model, index, small, slopes)
        target = linearise(channel, measured[index], splat(1.0), skip(seen, offset), band)
        emissivity = emissivities[index]
        residual = target - band.contrast * emissivity
        fitted = band.mirrored + band.contrast * emissivity
        reflected = residual * band.tau * (1.0 - emissivity)
        by_range += residual * fitted * slopes[offset] + reflected * slopes[CHUNK + offset]
        by_temperature += residual * emissivity * band.warming
        for shape in range(model.shapes):
            pulls[shape] += reflected * model.light[shape * model.padded + index]
        unweighted = residual * channel.noise_share
        squares += unweighted * unweighted

        pull = residual * band.contrast - tension
        if index + 1 < model.bands:
            tension = (emissivities[index + 1] - emissivity) * (1.0 / variance)
            pull += tension
        variance = channel.process_variance
        emissivities[index] = lesser(greater(emissivity + step_size * pull, 0.0), 1.0)
    pulls[model.shapes + RANGE], pulls[model.shapes + TEMPERATURE] = by_range, by_temperature
    return squares


@lane_step
def _step_state(model: Model, work: Work, step_sizes: np.ndarray) -> None:
    small, state, count = work.small, state_of(work.live), 0
    multiply(small.chain, model.places, model.columns, small.gradient, small.step)
    for row in range(model.unknowns):
        unknown = declared_at(model.declared, row)
        value = state[row] + step_sizes[min(row, 2)] * small.step[row]
        state[row] = lesser(greater(value, unknown.lower), unknown.upper)
        if unknown.capped:
            small.spare[count] = value
            count += 1
    project_on_capped_simplex(small.spare, count)
    for row in range(model.unknowns - 1, -1, -1):
        if declared_at(model.declared, row).capped:
            count -= 1
            state[row] = small.spare[count]


@lane_step
def project_on_capped_simplex(weights: Rows, count: int) -> None:
    """The nearest point with no negative weight and a sum of at most 1, in place."""
    # Newton's method on the level to subtract: it rises to the answer in at most `count` steps.
    level = splat(0.0)
    for _ in range(count):
        surplus, above = splat(-1.0), splat(0.0)
        for index in range(count):
            surplus += greater(weights[index] - level, 0.0)
            above += where(weights[index] > level, 1.0, 0.0)
        over = surplus > 1e-7
        if not any_lane(over):
            break
        level += where(over, surplus / above, 0.0)
    for index in range(count):
        weights[index] = greater(weights[index] - level, 0.0)
