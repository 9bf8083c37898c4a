"""The forward model on Lanes: what the atmosphere and Planck's law give for a trial state."""

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lane_math import (
    CHUNK,
    LN2,
    combine,
    dot,
    exp2,
    multiply,
    unguarded_exp2,
)
from fastrange.kernels.simd.lanes import Lanes, splat, where
from fastrange.kernels.simd.rows import Rows, skip
from fastrange.kernels.solver.model import (
    RANGE,
    TEMPERATURE,
    Band,
    Channel,
    Model,
    Scratch,
    channel_at,
)

SEEN_ROWS, SLOPE_ROWS = 3 * CHUNK, 2 * CHUNK


@lane_step
def weigh_tables(model: Model, state: Rows, small: Scratch) -> None:
    """How much of each row of the tables `state` takes, with slopes, and the chain rule."""
    range_m, shapes, places = state[RANGE], model.shapes, model.places
    closeness = 1.0 / (range_m + model.knee_m)
    warped = model.stretch * range_m * closeness - 1.0
    warped_slope = model.stretch * model.knee_m * closeness * closeness
    powers, slopes = skip(small.amounts, shapes), small.power_slopes
    power, slope = splat(1.0), splat(0.0)
    for order in range(model.powers):
        powers[order], slopes[order] = power, slope
        small.depths[order] = range_m * power
        small.depth_slopes[order] = LN2 * (power + range_m * slope)
        power, slope = power * warped, slope * warped + power * warped_slope

    multiply(model.chain, model.columns * places, model.powers, powers, small.chain)
    for first in range(0, shapes * places, CHUNK):
        table = skip(model.chain, first)
        combine(table, model.columns * places, model.powers, slopes, skip(small.spare, first))
    for shape in range(shapes):
        small.amounts[shape] = dot(skip(small.chain, shape * places), state, model.unknowns)
        by_range = dot(skip(small.spare, shape * places), state, model.unknowns)
        small.chain[shape * places + RANGE] = by_range
    per_kelvin = LN2 / (state[TEMPERATURE] * state[TEMPERATURE])  # what `Band.warming` lacks
    small.chain[(shapes + TEMPERATURE) * places + TEMPERATURE] = per_kelvin


@lane_step
def look_through_air(model: Model, first: int, small: Scratch, coldness: Lanes, seen: Rows) -> None:
    """Fill `seen` (3, CHUNK) for a chunk of bands: τ, the incident light, and the photons in each
    mode at the temperature 1 / coldness.

    Each is a loop of its own, so that the CPU finds other work while it waits for one band's.
    """
    combine(skip(model.depth, first), model.padded, model.powers, small.depths, seen)
    for offset in range(CHUNK):
        seen[offset] = exp2(seen[offset])
    for offset in range(CHUNK):
        exponent = channel_at(model.channels, first + offset).planck_exponent
        seen[2 * CHUNK + offset] = 1.0 / (unguarded_exp2(exponent * coldness) - 1.0)
    rows, light = model.shapes + model.powers, skip(seen, CHUNK)
    combine(skip(model.light, first), model.padded, rows, small.amounts, light)


@lane_step
def slopes_with_range(model: Model, first: int, small: Scratch, slopes: Rows) -> None:
    """Fill `slopes` (2, CHUNK) for a chunk of bands: of ln τ, and of the light that is no shape's.

    The shapes have columns of their own, which the chain rule adds to the range's.
    """
    combine(skip(model.depth, first), model.padded, model.powers, small.depth_slopes, slopes)
    varying = skip(model.light, (model.shapes + 1) * model.padded + first)
    amounts = skip(small.power_slopes, 1)
    combine(varying, model.padded, model.powers - 1, amounts, skip(slopes, CHUNK))


@lane_step
def linearise(channel: Channel, measured: Lanes, gain: Lanes, seen: Rows, band: Band) -> Lanes:
    """Fill `band` from its column of `seen`, and return what contrast·ε should be.

    A missing band gets 0 = 0·ε.
    """
    weight = where(measured > 0.0, channel.weight * gain, 0.0)
    tau, light, photons = seen[0] * weight, seen[CHUNK], seen[2 * CHUNK]
    emitted = tau * channel.planck_scale * photons
    mirrored = tau * (light - channel.air)
    band.warming = (emitted + emitted * photons) * channel.planck_exponent
    band.tau, band.mirrored, band.contrast = tau, mirrored, emitted - tau * light
    return weight * (measured - channel.air) - mirrored
