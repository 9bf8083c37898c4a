"""What kernels on Lanes share: elementary functions and small products."""

import numpy as np

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lanes import (
    Lanes,
    Mask,
    binary_exponent,
    fraction,
    greater,
    rows_in_registers,
    scale,
    splat,
)
from fastrange.kernels.simd.rows import (
    Numbers,
    Rows,
    local_rows,
    skip,
)

LN2 = 0.6931471805599453
BRIGHTEST = 1e6  # microflicks; a black body at 2000 K stays below it

# Enough independent sums to keep the multiply-add units busy. Tables are padded to a multiple.
CHUNK = 8


def padded(table: np.ndarray, *, edge: bool = False) -> np.ndarray:
    """A float32 copy whose last axis is a multiple of CHUNK, filled with 0 or with the `edge`."""
    size = table.shape[-1]
    wider = np.zeros((*table.shape[:-1], size + -size % CHUNK), np.float32)
    wider[..., :size] = table
    if edge:
        wider[..., size:] = table[..., -1:]
    return wider


@lane_step
def is_radiance(value: Lanes) -> Mask:
    """False for NaN and for what no scene emits."""
    return (value > 0.0) & (value < BRIGHTEST)


@lane_step
def exp2(power: Lanes) -> Lanes:
    """2**power to 2e-7, for powers up to 127; below −30 it stays there, clear of denormals."""
    return unguarded_exp2(greater(power, -30.0))


@lane_step
def unguarded_exp2(power: Lanes) -> Lanes:
    rest = fraction(power)
    high = 0.24016445 + rest * (0.0557999132 + rest * (0.00901703028 + rest * 0.00186713009))
    return scale(1.0 + rest * (0.693151312 + rest * high), power)  # minimax from 0 to 1


@lane_step
def log2(value: Lanes) -> Lanes:
    """log₂ of a positive value, to 2e-7 of the larger of 1 and the result."""
    exponent = binary_exponent(value * 1.4142135)
    mantissa = scale(value, 0.5 - exponent)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = 1.0 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7)))
    return exponent + 2 / LN2 * ratio * series


@lane_step
def combine(table: Numbers, width: int, terms: int, amounts: Rows, out: Rows) -> None:
    """out[i] = Σ table[term, i] · amounts[term] for CHUNK places i. The table may also be Rows."""
    sums, together = local_rows(CHUNK), rows_in_registers()
    for first in range(0, CHUNK, together):
        for offset in range(together):
            sums[offset] = splat(0.0)
        for term in range(terms):
            amount, row = amounts[term], skip(table, term * width + first)
            for offset in range(together):
                sums[offset] += amount * row[offset]
        for offset in range(together):
            out[first + offset] = sums[offset]


@lane_step
def multiply(table: Numbers, width: int, terms: int, amounts: Rows, out: Rows) -> None:
    """As `combine`, for the table's whole width."""
    for first in range(0, width, CHUNK):
        combine(skip(table, first), width, terms, amounts, skip(out, first))


@lane_step
def dot(first: Rows, second: Rows, count: int) -> Lanes:
    total = splat(0.0)
    for index in range(count):
        total += first[index] * second[index]
    return total


@lane_step
def clear(rows: Rows, count: int) -> None:
    for index in range(count):
        rows[index] = splat(0.0)
