"""A small scene made here, and an ENVI writer that shares no code with the reader."""

import numpy as np

from fastrange.radiometry import planck

WAVELENGTH_UM = np.round(np.linspace(8.1, 13.0, 50), 6)
ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
STORED_ORDER = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
EVERYTHING = (slice(None), slice(None))


def radiance(shape=(5, 7), kelvin=(283, 297), wavelength_um=WAVELENGTH_UM):
    """Grey bodies with noise, in microflicks."""
    random = np.random.default_rng(5)
    emitted = planck(wavelength_um, random.uniform(*kelvin, (*shape, 1)))
    values = emitted * random.uniform(0.9, 1.0, (*shape, 1)) + random.normal(0, 1, emitted.shape)
    return values.astype(np.float32)


def listed(values):
    return "{" + ", ".join(repr(float(value)) for value in values) + "}"


def write_envi(header, values, wavelength=WAVELENGTH_UM, *, interleave="bsq", skip=0, **keys):
    """Write `values` (y, x, band) in their own type. A key set to None is left out."""
    fields = {
        "samples": values.shape[1],
        "lines": values.shape[0],
        "bands": values.shape[2],
        "header_offset": skip,
        "data_type": ENVI_TYPES[values.dtype.str[1:]],
        "interleave": interleave,
        "byte_order": int(values.dtype.str[0] == ">"),
        "wavelength_units": "Micrometers",
        "wavelength": None if wavelength is None else listed(wavelength),
    } | keys
    lines = [f"{k.replace('_', ' ')} = {v}" for k, v in fields.items() if v is not None]
    header.parent.mkdir(parents=True, exist_ok=True)
    header.write_text("\n".join(["ENVI", *lines, ""]), encoding="utf-8")
    stored = values.transpose(STORED_ORDER[interleave.lower()])
    header.with_suffix(".img").write_bytes(b"\xff" * skip + stored.tobytes())
    return header
