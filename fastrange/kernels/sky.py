"""Whether sixteen spectra, one in each SIMD lane, are sky."""

from typing import NamedTuple

import numpy as np

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lanes import Lanes, Mask, any_lane, greater, lesser, splat
from fastrange.kernels.simd.rows import Numbers, Rows, local_rows, numbers_of, prefetch, skip

SKY_SHAPES = 10


class SkyTables(NamedTuple):
    """Sky lies along straight pieces in the space of a few shapes of weight·(radiance − air)."""

    air: np.ndarray  # (band,)
    weight: np.ndarray  # (band,) 1 ÷ noise
    shapes: np.ndarray  # (band, SKY_SHAPES), orthonormal
    pieces: np.ndarray  # (piece, 2, SKY_SHAPES): start and direction; none if sky is not sought
    outside_share: float  # how much a distance outside the shapes counts, beside one within them
    noise_energy: float  # what noise may add to a squared distance
    # The squared distance allowed, as a share of the squared size: above the horizon, and below.
    tolerance: np.ndarray  # (2, piece); negative where a piece does not count
    widest: float  # the largest of those
    faintest: float  # below the horizon, a smaller squared size could be anything
    horizon_row: int  # the first row below it


@lane_step
def is_sky(
    sky: SkyTables, row: int, radiance: Rows, piece: int, upcoming: Numbers, stride: int
) -> tuple[Mask, int]:
    """Also gives the `piece` at which to begin next time, which changes no answer.

    The `upcoming` pixels are prefetched meanwhile, since this has the time.
    """
    amounts, size, pieces = local_rows(SKY_SHAPES), splat(0.0), sky.pieces.shape[0]
    if pieces == 0:
        return size > 0.0, piece
    for shape in range(SKY_SHAPES):
        amounts[shape] = splat(0.0)
    for band in range(sky.air.shape[0]):
        excess = (radiance[band] - numbers_of(sky.air)[band]) * numbers_of(sky.weight)[band]
        size += excess * excess
        prefetch(upcoming, band * stride)
        shapes = skip(numbers_of(sky.shapes), band * SKY_SHAPES)
        for shape in range(SKY_SHAPES):
            amounts[shape] += excess * shapes[shape]
    outside, below = size, int(row >= sky.horizon_row)
    for shape in range(SKY_SHAPES):
        outside -= amounts[shape] * amounts[shape]
    slack = sky.noise_energy - sky.outside_share * outside
    possible = (slack + sky.widest * size > 0.0) & (size >= below * sky.faintest)
    sought = possible
    for _ in range(pieces):
        if not any_lane(sought):
            break
        if sky.tolerance[below, piece] >= 0:
            start = skip(numbers_of(sky.pieces), piece * 2 * SKY_SHAPES)
            distance = _squared_distance(amounts, start, skip(start, SKY_SHAPES))
            sought &= ~(distance - sky.tolerance[below, piece] * size < slack)
        if any_lane(sought):
            piece = piece + 1 if piece + 1 < pieces else 0
    return possible & ~sought, piece


@lane_step
def _squared_distance(point: Rows, start: Numbers, direction: Numbers) -> Lanes:
    along, away, length = splat(0.0), splat(0.0), np.float32(1e-12)
    for shape in range(SKY_SHAPES):
        offset = point[shape] - start[shape]
        along += offset * direction[shape]
        away += offset * offset
        length += direction[shape] * direction[shape]
    share = lesser(greater(along / length, 0.0), 1.0)
    return away - share * (2.0 * along - share * length)
