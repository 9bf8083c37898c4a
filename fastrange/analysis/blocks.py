"""Reading a result of any size in parts of bounded size."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

BLOCK_VALUES = 2**22
Window = tuple[slice, slice]


def block_shape(variable: "xr.DataArray") -> tuple[int, int]:
    """Rows and columns to read at once: whole stored chunks, up to BLOCK_VALUES values."""
    pixels = max(1, BLOCK_VALUES // math.prod(variable.shape[2:]))
    chunk_rows, chunk_cols = (variable.encoding.get("chunks") or (1, 1))[:2]
    cols = min(variable.shape[1], chunk_cols * max(1, pixels // (chunk_rows * chunk_cols)))
    return chunk_rows * max(1, pixels // (chunk_rows * cols)), cols


def windows(variable: "xr.DataArray") -> Iterator[Window]:
    """Blocks that cover the variable's image once."""
    (height, width), (rows, cols) = variable.shape[:2], block_shape(variable)
    for top in range(0, height, rows):
        for left in range(0, width, cols):
            yield slice(top, min(top + rows, height)), slice(left, min(left + cols, width))


def read(variable: "xr.DataArray", rows: slice, cols: slice) -> np.ndarray:
    # The caller's dask cluster, if there is one, has nothing to gain from so small a read.
    return variable.variable[rows, cols].compute(scheduler="synchronous").values


def thinning(shape: tuple[int, ...], limit: tuple[int, int]) -> tuple[int, int]:
    """Steps between the rows, and between the columns, that keep an image within `limit`."""
    return math.ceil(shape[0] / limit[0]), math.ceil(shape[1] / limit[1])


def thinned(
    like: "xr.DataArray", reader: Callable[[slice, slice], np.ndarray], steps: tuple[int, int]
) -> np.ndarray:
    """`image[::steps[0], ::steps[1]]` of the image behind `reader`, read in the blocks of `like`.

    Picking pixels, unlike averaging them, invents no range at an edge and no flag.
    """
    strips: dict[int, list[np.ndarray]] = {}
    for rows, cols in windows(like):
        kept = np.s_[-rows.start % steps[0] :: steps[0], -cols.start % steps[1] :: steps[1]]
        strips.setdefault(rows.start, []).append(reader(rows, cols)[kept].copy())
    return np.concatenate([np.concatenate(strip, axis=1) for strip in strips.values()])
