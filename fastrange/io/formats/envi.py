"""ENVI: a text header beside a raw data file."""

import logging
import math
import os

import numpy as np

from fastrange.errors import FastrangeError
from fastrange.io.cube_options import CubeOptions
from fastrange.io.formats.envi_header import Header, read_header
from fastrange.io.formats.raw import RawArray
from fastrange.io.formats.stored import StoredCube, check_shape
from fastrange.io.storage import File, is_remote

log = logging.getLogger(__name__)

DATA_SUFFIXES = (".bsq", ".bil", ".bip", ".img", ".dat", ".raw", ".bin", ".sc", ".envi", ".cube")
MAP_KEYS = (
    "map info",
    "coordinate system string",
    "projection info",
    "pixel size",
    "geo points",
    "x start",
    "y start",
)
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": (1, 2, 0), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_UNIT_KEYS = ("radiance units", "data units", "radiance unit", "data unit", "units")
_PACKED = (".gz", ".bz2", ".xz", ".zip", ".zst")


def find_header(data: File) -> File | None:
    """`x.dat.hdr` if there is one, else `x.hdr`."""
    names = [stem + end for stem in (data.name, _stem(data.name)) for end in (".hdr", ".HDR")]
    return next((file for file in map(data.sibling, names) if file.is_file()), None)


def open_envi(header_file: File, data_file: File | None, options: CubeOptions) -> StoredCube:
    header = read_header(header_file)
    _refuse_unsupported(header)
    rows, cols, bands = (header.integer(key) for key in ("lines", "samples", "bands"))
    check_shape(header.name, rows, cols, bands)
    interleave, dtype = _interleave(header, rows * cols, bands), _dtype(header)
    data_file = data_file or _find_data(header_file)
    axes = _AXES[interleave or _interleave_by_name(header, data_file, options)]
    if options.axes:
        axes = tuple(options.axes.split(",").index(name) for name in ("y", "x", "band"))
    shape = tuple((rows, cols, bands)[axes.index(axis)] for axis in range(3))
    array = RawArray(data_file, header.integer("header offset", 0), shape, dtype)
    _check_size(array, data_file)
    gain = header.numbers("data gain values", bands, or_one=True)
    offset = header.numbers("data offset values", bands, or_one=True)
    good = header.numbers("bbl", bands)
    layout = next((name for name, order in _AXES.items() if order == axes), options.axes)
    return StoredCube(
        array=array,
        axes=axes,
        format=f"ENVI, {layout.upper()}",
        files=(header_file, data_file),
        wavelengths=None if options.wavelengths else header.numbers("wavelength", bands),
        wavelength_units=header.text("wavelength units") or header.text("wavelength unit"),
        fwhm=header.numbers("fwhm", bands, or_one=True),
        good_bands=None if good is None else good != 0,
        radiance_units=_radiance_units(header),
        gain=1.0 if gain is None else gain,
        offset=0.0 if offset is None else offset,
        ignore_values=_ignore_values(header),
        map_info={key: header.values[key] for key in MAP_KEYS if key in header.values},
    )


def _refuse_unsupported(header: Header) -> None:
    if header.integer("file compression", 0):
        raise FastrangeError(
            f"{header.name} describes a compressed file; unpack the data with gunzip and delete "
            "the `file compression` line"
        )
    for key in ("major frame offsets", "minor frame offsets"):
        if (header.text(key) or "").strip("0., "):
            raise FastrangeError(
                f"{header.name} has `{key}`, which are not supported; save the cube without them"
            )
    kind = (header.text("file type") or "").lower()
    if any(word in kind for word in ("tiff", "library", "classification", "meta", "hdf", "jpeg")):
        raise header.wrong("file type", "ENVI Standard, so save the cube as that")


def _interleave(header: Header, pixels: int, bands: int) -> str | None:
    text = header.text("interleave")
    if text is None:
        return "bsq" if 1 in (pixels, bands) else None
    if text.lower() not in _AXES:
        raise header.wrong("interleave", "bsq, bil or bip")
    return text.lower()


def _interleave_by_name(header: Header, data_file: File, options: CubeOptions) -> str:
    suffix = data_file.name.lower().rpartition(".")[2]
    if suffix in _AXES:
        return suffix
    if not options.axes:
        log.warning("%s has no `interleave`; taking bsq (--axes sets another)", header.name)
    return "bsq"


def _dtype(header: Header) -> np.dtype:
    code, order = header.integer("data type"), header.integer("byte order", 0)
    if code in (6, 9):
        raise FastrangeError(f"{header.name} holds complex numbers; give calibrated radiance")
    if code not in _TYPES:
        raise header.wrong("data type", "one of " + ", ".join(map(str, _TYPES)))
    if order > 1:
        raise header.wrong("byte order", "0 or 1")
    return np.dtype("<>"[order] + _TYPES[code])


def _find_data(header_file: File) -> File:
    stem = _stem(header_file.name)
    if header_file.sibling(stem).is_file():
        return header_file.sibling(stem)
    suffixes = list(DATA_SUFFIXES)
    found = _existing(header_file, stem, suffixes)
    found = found or _existing(header_file, stem, [suffix.upper() for suffix in suffixes])
    # A file with a header of its own is not this header's.
    found = [file for file in found if not file.sibling(file.name + ".hdr").is_file()] or found
    if len(found) == 1:
        return found[0]
    if found:
        names = " and ".join(file.name for file in found)
        raise FastrangeError(f"{header_file.url} could describe {names}; give the data file")
    if not is_remote(header_file.url):
        endings = [suffix + packed for suffix in ("", *suffixes) for packed in _PACKED]
        for file in _existing(header_file, stem, endings):
            raise FastrangeError(f"{file.url} is compressed; unpack it first")
    raise FastrangeError(
        f"{header_file.url} has no data file beside it, such as {stem}.bsq or {stem}.img; "
        "put it there, or give the data file's path"
    )


def _existing(beside: File, stem: str, suffixes: list[str]) -> list[File]:
    return [file for suffix in suffixes if (file := beside.sibling(stem + suffix)).is_file()]


def _check_size(array: RawArray, data_file: File) -> None:
    size, values = data_file.size(), math.prod(array.shape)
    surplus = size - array.offset - values * array.dtype.itemsize
    if surplus and size >= 3 and data_file.read(0, 3) == b"\x1f\x8b\x08":
        raise FastrangeError(f"{data_file.url} is compressed; unpack it with gunzip")
    if surplus < 0:
        array.check_length()
    if surplus > 0:
        log.warning(
            "%s has %s bytes more than its header declares; check `samples`, `lines`, `bands`, "
            "`data type` and `header offset`",
            data_file.url,
            f"{surplus:,}",
        )


def _radiance_units(header: Header) -> str | None:
    for key in _UNIT_KEYS:
        if text := header.text(key):
            return text
    scale = header.numbers("reflectance scale factor", 1)
    # Some programs write a factor of 1 into every header.
    return "reflectance" if scale is not None and scale[0] not in (0, 1) else None


def _ignore_values(header: Header) -> tuple[float, ...]:
    text = header.text("data ignore value")
    if text is None:
        return ()
    text = text.replace("−", "-")
    try:
        return (int(text) if text.lstrip("+-").isdecimal() else float(text),)
    except ValueError:
        raise header.wrong("data ignore value", "a number") from None


def _stem(name: str) -> str:
    return os.path.splitext(name)[0]
