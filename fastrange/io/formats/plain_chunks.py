"""Uncompressed zarr 3 arrays, as `convert` writes them, read without the zarr library.

Each chunk is a raw array in a file, so only the wanted bands and rows of it are read. The library
would read whole chunks and copy them twice, and takes a third of a second to import.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrange.io.formats.raw import RawArray
from fastrange.io.storage.files import File
from fastrange.io.storage.overlap import map_at

_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_ONE_BYTE = ("bool", "uint8")
_KEYS = {"name": "default", "configuration": {"separator": "/"}}


@dataclass(frozen=True)
class PlainChunks:
    folder: File
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    order: tuple[int, ...]  # the axes as a chunk holds them, slowest first
    fill_value: float

    def read(self, indices: tuple[np.ndarray, ...]) -> np.ndarray:
        indices = tuple(indices[axis] for axis in self.order)
        chunk = tuple(self.chunks[axis] for axis in self.order)
        parts = list(itertools.product(*map(_runs_by_chunk, indices, chunk)))

        def read_part(part: tuple[slice, ...]) -> np.ndarray:
            divided = [np.divmod(i[run], n) for i, run, n in zip(indices, part, chunk, strict=True)]
            place = [int(divided[self.order.index(axis)][0][0]) for axis in range(len(chunk))]
            inside = tuple(remainder for _, remainder in divided)
            try:
                return RawArray(self.folder / _chunk_key(place), 0, chunk, self.dtype).read(inside)
            except FileNotFoundError:  # zarr leaves out a chunk that holds only the fill value
                return np.full([chosen.size for chosen in inside], self.fill_value, self.dtype)

        if len(parts) == 1:
            return read_part(parts[0]).transpose(np.argsort(self.order))
        out = np.empty([chosen.size for chosen in indices], self.dtype)

        def fill(part: tuple[slice, ...]) -> None:
            out[part] = read_part(part)

        map_at(self.folder, fill, parts)
        return out.transpose(np.argsort(self.order))

    def chunk_files(self) -> list[File]:
        counts = [math.ceil(n / size) for n, size in zip(self.shape, self.chunks, strict=True)]
        return [self.folder / _chunk_key(place) for place in np.ndindex(*counts)]


def plain_chunks(folder: File, metadata: dict[str, Any]) -> PlainChunks | None:
    """The array that a `zarr.json` describes, or None if it takes the library to read it."""
    shape, grid, (*transposes, last) = metadata["shape"], metadata["chunk_grid"], metadata["codecs"]
    is_plain = (
        len(shape) > 0
        and metadata["data_type"] in ("float32", "float64", *_ONE_BYTE)
        and (last == _BYTES or (last == {"name": "bytes"} and metadata["data_type"] in _ONE_BYTE))
        and [codec["name"] for codec in transposes] in ([], ["transpose"])
        and grid["name"] == "regular"
        and metadata["chunk_key_encoding"] == _KEYS
        and not metadata.get("storage_transformers")
    )
    if not is_plain:
        return None
    return PlainChunks(
        folder,
        tuple(shape),
        np.dtype(metadata["data_type"]).newbyteorder("<"),
        tuple(grid["configuration"]["chunk_shape"]),
        tuple(transposes[0]["configuration"]["order"] if transposes else range(len(shape))),
        float(metadata["fill_value"]),
    )


def _chunk_key(place: Iterable[int]) -> str:
    return "/".join(["c", *map(str, place)])


def _runs_by_chunk(indices: np.ndarray, size: int) -> list[slice]:
    cuts = np.flatnonzero(np.diff(indices // size, prepend=-1)).tolist()
    return list(itertools.starmap(slice, itertools.pairwise([*cuts, indices.size])))
