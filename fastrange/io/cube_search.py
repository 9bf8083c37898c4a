"""Finding the cubes under a folder, and naming them."""

import json
import os
from collections.abc import Iterator

from fastrange.errors import FastrangeError
from fastrange.io.formats.detect import CONTAINER_SUFFIXES, identify
from fastrange.io.formats.envi import DATA_SUFFIXES
from fastrange.io.formats.stored import MAX_HEADER_BYTES
from fastrange.io.formats.variables import Container
from fastrange.io.formats.zarr_files import MARKERS
from fastrange.io.storage import (
    File,
    Location,
    StorageOptions,
    absolute,
    filesystem,
    is_remote,
    reading,
    with_retries,
)

_ALWAYS_ENVI = (".bsq", ".bil", ".bip")


def cube_stem(path: Location) -> str:
    """The file's name without the suffixes of its format. Other dots stay.

    >>> cube_stem("day1/scene.v2.bsq.hdr")
    'scene.v2'
    """
    location = absolute(path)
    if os.path.basename(location) in MARKERS:
        location = os.path.dirname(location)
    name = os.path.basename(location)
    for suffixes in ((".hdr",), (*DATA_SUFFIXES, *CONTAINER_SUFFIXES, ".zarr")):
        stem, suffix = os.path.splitext(name)
        if suffix.lower() in suffixes and stem.strip("."):
            name = stem
    return name


def find_cubes(folder: Location, storage_options: StorageOptions = None) -> list[str]:
    """One absolute path or URL for each cube at any depth, sorted.

    Results, hidden files and containers without a three-dimensional array are passed over. A
    damaged cube is listed, so that it is reported rather than missed.
    """
    top = File(absolute(folder), storage_options)
    with reading(top.url):
        return [top.url] if top.is_file() else sorted(_search(top, ()))


def _search(folder: File, parents: tuple[str, ...]) -> Iterator[str]:
    identity = folder.url if is_remote(folder.url) else os.path.realpath(folder.url)
    if identity in parents:  # a link back up the tree
        return
    with reading(folder.url):
        files, folders = _entries(folder)
    if files & set(MARKERS):
        if "zarr.json" not in files or not _is_other_product(folder):
            yield folder.url
        return
    files = {name for name in files if not name.startswith(".")}
    yield from (folder.child(name).url for name in _envi_entries(files))
    for name in files:
        if name.lower().endswith(CONTAINER_SUFFIXES) and _may_hold_cube(folder.child(name)):
            yield folder.child(name).url
    for name in folders:
        if not name.startswith(".") and name != "lost+found":
            yield from _search(folder.child(name), (*parents, identity))


def _entries(folder: File) -> tuple[set[str], set[str]]:
    """Names of the files and of the folders."""
    if is_remote(folder.url):
        fs, path = filesystem(folder.url, folder.storage_options)
        listed = with_retries(fs.ls, path, detail=True)
        kinds = {
            os.path.basename(entry["name"].rstrip("/")): entry["type"] == "directory"
            for entry in listed
            if entry["name"].strip("/") != path.strip("/")
        }
    else:
        kinds = {entry.name: entry.is_dir() for entry in os.scandir(folder.url)}
    folders = {name for name, is_folder in kinds.items() if is_folder}
    return set(kinds) - folders, folders


def _envi_entries(files: set[str]) -> Iterator[str]:
    headers = {name[:-4]: name for name in files if name.lower().endswith(".hdr")}
    data: dict[str, list[str]] = {}
    for name in files:
        stem, suffix = os.path.splitext(name)
        if suffix.lower() in DATA_SUFFIXES:
            data.setdefault(stem, []).append(name)
            if suffix.lower() in _ALWAYS_ENVI and stem not in headers and name not in headers:
                yield name  # its header is lost
    for stem, name in headers.items():
        is_second_header = stem not in files and all(d in headers for d in data.get(stem, [""]))
        if not is_second_header:
            yield name


def _is_other_product(store: File) -> bool:
    try:
        metadata = json.loads(store.child("zarr.json").read(0, MAX_HEADER_BYTES))
        return metadata["attributes"]["fastrange_format"] != "cube"
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _may_hold_cube(file: File) -> bool:
    try:
        with reading(file.url):
            found = identify(file)
    except FastrangeError:
        return True
    if not isinstance(found, Container):
        return False
    if "fastrange_format" in found.attrs:
        return found.attrs["fastrange_format"] in ("cube", b"cube")
    shapes = {v.name: v.array.shape for v in found.variables if v.could_be_cube}
    is_exported_result = shapes.get("d", ())[2:] == (1, 1)
    return bool(shapes) and not is_exported_result
