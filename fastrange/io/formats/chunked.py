"""Reading part of a chunked array with few chunks in memory, however they are shaped."""

import itertools
import math
from typing import Any

import numpy as np

from fastrange.io.formats.stored import as_slice, pick

BLOCK_BYTES = 2**25  # of decoded chunks in one request, unless a single chunk is larger


def read_chunked(
    array: Any, indices: tuple[np.ndarray, ...], chunks: tuple[int, ...], outer: Any = None
) -> np.ndarray:
    """Outer indexing by plain slices, which decode each needed chunk once and no other.

    An array's own `outer` indexer can pick from each chunk, which saves assembling them.
    """
    shape = tuple(chosen.size for chosen in indices)
    if 0 in shape:
        return np.empty(shape, array.dtype)
    numbers = [chosen // size for chosen, size in zip(indices, chunks, strict=True)]
    per_block = [int(number[-1] - number[0] + 1) for number in numbers]
    most = max(1, BLOCK_BYTES // (math.prod(chunks) * array.dtype.itemsize))
    while math.prod(per_block) > most:
        widest = per_block.index(max(per_block))
        per_block[widest] = -(-per_block[widest] // 2)
    blocks = list(itertools.product(*map(_segments, numbers, per_block)))

    def read(block: tuple[slice, ...]) -> np.ndarray:
        parts = [chosen[segment] for chosen, segment in zip(indices, block, strict=True)]
        if outer is not None:
            return outer[tuple(map(as_slice, parts))]
        bounds = tuple(slice(int(part[0]), int(part[-1]) + 1) for part in parts)
        return pick(array[bounds], tuple(part - part[0] for part in parts))

    if len(blocks) == 1:
        return read(blocks[0])
    out = np.empty(shape, array.dtype)
    for block in blocks:
        out[block] = read(block)
    return out


def _segments(numbers: np.ndarray, longest: int) -> list[slice]:
    """Split ascending chunk numbers where they skip a chunk, and after `longest` chunks."""
    group = (numbers - numbers[0]) // longest
    cuts = np.flatnonzero((np.diff(numbers) > 1) | (np.diff(group) > 0)) + 1
    return [slice(*edge) for edge in itertools.pairwise([0, *cuts.tolist(), numbers.size])]
