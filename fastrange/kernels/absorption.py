"""Absorption at every level, from tables of coded logarithms."""

import numpy as np

from fastrange.kernels.jit import serial_kernel
from fastrange.kernels.simd.lane_math import exp2, multiply
from fastrange.kernels.simd.lanes import WIDTH, any_lane, greater, splat, where
from fastrange.kernels.simd.rows import load, numbers_of, prefetch, rows_of, skip, store

_AHEAD = 64  # points; there are more rows than the CPU follows by itself


@serial_kernel
def add_interpolated(
    codes: np.ndarray,
    stride: int,
    weights: np.ndarray,
    unit: np.ndarray,
    total: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """total (row, point) += unit (row,) · max(2^(weightsᵀ·codes) − 1, 0), for WIDTH points or more.

    `codes` is the corner of a uint16 table (node, point) whose nodes lie `stride` values apart.
    `weights` (node, row) are padded to a multiple of CHUNK rows. `scratch` holds nodes + rows.
    """
    (nodes, padded), points = weights.shape, total.shape[1]
    logarithms = rows_of(scratch)
    at_nodes = skip(logarithms, padded)
    for lane in range(WIDTH):
        numbers_of(logarithms)[lane] = lane
    lanes = logarithms[0]
    for start in range(0, points, WIDTH):
        first, largest = min(start, points - WIDTH), splat(0.0)  # the last block overlaps
        for node in range(nodes):
            at_nodes[node] = load(numbers_of(codes), node * stride + first)
            prefetch(numbers_of(codes), node * stride + first + _AHEAD)
            largest = greater(largest, at_nodes[node])
        if not any_lane(largest > 0.0):
            continue
        multiply(numbers_of(weights), padded, nodes, at_nodes, logarithms)
        is_new = lanes >= np.float32(start - first)
        for row in range(len(unit)):
            amount = where(is_new, greater(exp2(logarithms[row]) - 1.0, 0.0) * unit[row], 0.0)
            place = row * points + first
            prefetch(numbers_of(total), place + _AHEAD)
            store(numbers_of(total), place, load(numbers_of(total), place) + amount)
