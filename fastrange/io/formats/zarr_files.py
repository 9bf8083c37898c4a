"""zarr 2 and 3: a bare array, a group or an xarray store, in a folder or a zip file."""

import base64
import json
import posixpath
import struct
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from fastrange.errors import FastrangeError
from fastrange.io.formats.cf import unwritten_values
from fastrange.io.formats.chunked import read_chunked
from fastrange.io.formats.container import Container, Variable
from fastrange.io.formats.plain_chunks import plain_chunks
from fastrange.io.formats.stored import MAX_HEADER_BYTES
from fastrange.io.storage.files import File
from fastrange.io.storage.locations import zarr_store
from fastrange.io.storage.spooled_file import SpooledFile

MARKERS = ("zarr.json", ".zgroup", ".zarray")


@dataclass(frozen=True, eq=False)
class ZarrArray:
    array: Any
    home: File | None  # the store's folder, unless it is zipped

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.array.chunks

    def read(self, indices: tuple[np.ndarray, ...]) -> np.ndarray:
        # These codecs would run code from the store, and zarr loads whichever the store names.
        if "pickle" in str(self.array.metadata.to_dict() | {"attributes": None}).lower():
            raise FastrangeError("the store holds pickled data, which is never read; save numbers")
        if not indices:
            return np.array(self.array[()])
        outer = self.array.oindex if self.array.shards is None else None
        return read_chunked(self.array, indices, self.chunks, outer)

    def chunk_files(self) -> list[File]:
        if self.home is None:
            return []
        sizes = self.array.shards or self.chunks
        places = np.ndindex(*(-(-n // size) for n, size in zip(self.shape, sizes, strict=True)))
        keys = map(self.array.metadata.encode_chunk_key, places)
        return [self.home / posixpath.join(self.array.path, key) for key in keys]


def is_zarr(folder: File) -> bool:
    return any(folder.child(marker).is_file() for marker in MARKERS)


def own_format(folder: File) -> str | None:
    """What fastrange wrote in a store ("cube", "result" and so on), without importing zarr."""
    try:
        metadata = json.loads(folder.child("zarr.json").read(0, MAX_HEADER_BYTES))
        return metadata["attributes"]["fastrange_format"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def zarr_container(folder: File) -> Container:
    with suppress(OSError, ValueError, LookupError, TypeError):  # the library says what is amiss
        if converted := _converted_container(folder):
            return converted
    store = zarr_store(folder.url, folder.storage_options, read_only=True)
    if isinstance(folder, SpooledFile):
        from fastrange.io.storage.zarr_stores import SpooledStore

        store = SpooledStore(store, folder.url, folder.spool)
    return _container(folder, store, in_folder=True)


def _converted_container(folder: File) -> Container | None:
    """A cube from `convert`, if all its arrays are still as that wrote them."""
    group = folder.read_json("zarr.json") or {}
    if group["attributes"]["fastrange_format"] != "cube":
        return None
    variables = []
    for path, metadata in sorted(group["consolidated_metadata"]["metadata"].items()):
        if (array := plain_chunks(folder / path, metadata)) is None:
            return None
        dims, attrs = tuple(metadata["dimension_names"]), metadata["attributes"]
        if "_FillValue" in attrs:  # xarray has rewritten it
            return None
        unwritten = unwritten_values(array.dtype, array.fill_value)
        variables.append(Variable(path, array, dims, attrs, unwritten))
    return Container(folder.url, "zarr 3", variables, group["attributes"], (folder,))


def zipped_zarr_container(file: File, names: list[str]) -> Container | None:
    """The store in a zip file whose members have `names`, if it holds exactly one."""
    homes = {posixpath.dirname(name) for name in names if posixpath.basename(name) in MARKERS}
    if not homes or (top := posixpath.commonpath(homes)) not in homes:
        return None
    from fsspec.implementations.zip import ZipFileSystem
    from zarr.storage import FsspecStore

    mapper = ZipFileSystem(_Opener(file)).get_mapper(top)
    return _container(file, FsspecStore.from_mapper(mapper, read_only=True), in_folder=False)


@dataclass(frozen=True)
class _Opener:
    """What fsspec opens a zip file by. Unlike an open file, it pickles."""

    file: File

    def __enter__(self) -> IO[bytes]:
        return self.file.open()


def _container(folder: File, store: Any, *, in_folder: bool) -> Container:
    import zarr

    warnings.filterwarnings("ignore", "Object at .* is not recognized")  # such as .DS_Store
    root = zarr.open(store, mode="r")
    kind = f"zarr {root.metadata.zarr_format}"
    home = folder if in_folder else None
    if isinstance(root, zarr.Array):
        return Container(folder.url, kind, [_variable("", root, home)], {}, (folder,))
    members = sorted(root.members(max_depth=None), key=lambda member: member[0])
    variables = [
        _variable(path, node, home) for path, node in members if isinstance(node, zarr.Array)
    ]
    return Container(folder.url, kind, variables, dict(root.attrs), (folder,))


def _variable(path: str, array: Any, home: File | None) -> Variable:
    attrs = dict(array.attrs)
    dims = getattr(array.metadata, "dimension_names", None) or attrs.get("_ARRAY_DIMENSIONS", ())
    # xarray masks the fill value in format 2; in format 3 it keeps the mask as encoded bytes.
    if "_ARRAY_DIMENSIONS" in attrs and array.metadata.zarr_format == 2:
        attrs.setdefault("_FillValue", array.metadata.fill_value)
    if isinstance(attrs.get("_FillValue"), str) and array.dtype.kind == "f":
        attrs["_FillValue"] = _decode_float(attrs["_FillValue"])
    unwritten = unwritten_values(array.dtype, array.metadata.fill_value)
    return Variable(path, ZarrArray(array, home), tuple(map(str, dims)), attrs, unwritten)


def _decode_float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return struct.unpack("<d", base64.b64decode(text))[0]
