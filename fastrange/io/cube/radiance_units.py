"""The unit of a cube's radiance: declared, or the only one that gives a believable scene."""

import logging
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrange.errors import FastrangeError
from fastrange.io.cube.decoding import unpacking
from fastrange.io.cube.grid import THERMAL_UM, Grid
from fastrange.io.formats.stored import StoredCube
from fastrange.io.units import (
    WAVENUMBER,
    RadianceUnit,
    TemperatureUnit,
    parse_cube_unit,
    parse_radiance_unit,
)
from fastrange.methods.image import spread
from fastrange.radiometry import brightness_temperature, planck

log = logging.getLogger(__name__)

EVERYDAY_K = (225.0, 345.0)  # of a pixel's warmest bands, which even for sky show the air
HOT_K = (345.0, 1500.0)
COLD_K = (180.0, 225.0)
# A wrong unit tilts brightness temperature from one end of the spectrum to the other.
MOST_TILT = 0.10
MINERAL_TILT = 0.25  # of a scene made only of a strongly selective material
MOST_ROUGHNESS = 0.07  # between probed bands; a clear sky, the roughest scene, comes near it
# Most scenes hold some nearly black surfaces, whose spectra lie within 0.5 % of a Planck curve.
CLOSE_MISFIT = 0.015
LOOSE_MISFIT = 0.03  # temperatures that are read as radiance miss it by 5 % or more
FLATTER = 1.9  # and a constant fits them this much better; a low sky reaches 1.75
LEAST_SHARE = 0.1  # of the pixels, for a reading to count
PROBE_BANDS = 15
PROBE_SIZES = ((4, 64), (64, 1024))  # rows and columns: a glance, then a search
_COMMON = ("microflicks", "W/m2/sr/um")
_MILLIWATTS = "mW/m2/sr/cm-1"
_OTHERS = ("W/cm2/sr/um", "W/m2/sr/m", "W/m2/sr/cm-1", _MILLIWATTS, "W/cm2/sr/cm-1")
_LOOKALIKE = "uW/cm2/sr/cm-1"  # equal to W/m2/sr/um at 10 µm
# Counts and reflectances come in these sizes too, so the spectra must follow Planck's law closely.
_RARE = (
    *("mW/m2/sr/um", "mW/cm2/sr/um", "W/m2/sr/nm", "W/cm2/sr/nm"),
    *("nW/cm2/sr/cm-1", "mW/cm2/sr/cm-1", "W/m2/sr/m-1"),
)
_NOT_RADIANCE = re.compile(
    r"\b(reflect\w*|emissivity|counts?|dn|adu|digital numbers?|temperatures?)\b|^%$", re.I
)
_TEMPERATURE_NAMES = {"K": "K", "C": "°C"}
_SAYS_NOTHING = ("unknown", "none", "n/a", "na", "unspecified", "radiance", "1", "-")


@dataclass(frozen=True, eq=False)
class _Reading:
    """What the probed pixels would be in one unit."""

    unit: RadianceUnit
    values: np.ndarray  # (pixel, band) as stored
    wavelength_um: np.ndarray

    @cached_property
    def radiance(self) -> np.ndarray:
        return self.values * self.unit.to_microflicks(self.wavelength_um)

    @cached_property
    def kelvin(self) -> np.ndarray:
        return brightness_temperature(self.wavelength_um, self.radiance)

    @cached_property
    def warmest_k(self) -> np.ndarray:
        """Of each pixel's second warmest band, where there are enough for one to be a spike."""
        return _ranked(self.kelvin, 0.93)

    @cached_property
    def tilt(self) -> np.ndarray:
        """(pixel,) relative."""
        third = -(-self.wavelength_um.size // 3)
        short, long = _median(self.kelvin[:, :third]), _median(self.kelvin[:, -third:])
        return np.nan_to_num(np.abs(np.log(long / short)))

    @property
    def roughness(self) -> float:
        if self.wavelength_um.size < PROBE_BANDS:
            return 0.0
        return _typical(np.abs(np.diff(np.log(self.kelvin))))

    @property
    def misfit(self) -> float:
        """To a Planck curve; relative, of the pixels that fit best."""
        with np.errstate(all="ignore"):
            return _misfit(self.radiance, planck(self.wavelength_um, _mean(self.kelvin)))

    def share(self, limits_k: tuple[float, float], most_tilt: float = MOST_TILT) -> float:
        inside = (self.warmest_k >= limits_k[0]) & (self.warmest_k <= limits_k[1])
        return float(np.mean(inside & (self.tilt <= most_tilt))) if inside.any() else 0.0


def settle_radiance_unit(
    name: str, stored: StoredCube, grid: Grid, given: str | None
) -> tuple[RadianceUnit | TemperatureUnit, str]:
    """The unit, and how it is known: "given", "declared" or "inferred"."""
    unit = parse_cube_unit(given) if given else _declared(name, stored.radiance_units)
    if unit:
        if given or not stored.written_by_us:
            _check(name, unit, stored, grid)
        return unit, "given" if given else "declared"
    is_counts = stored.array.dtype.kind != "f" and bool(np.all(stored.gain == 1))
    values = np.empty((0, 0))
    for size in PROBE_SIZES:
        signed, wavelength_um = _probe(stored, grid, *size)
        if scale := _temperature_scale(signed, wavelength_um):
            raise FastrangeError(
                f"{name} declares no unit, and its values (typically {_typical(signed):.4g}) look "
                f"like brightness temperature in {_TEMPERATURE_NAMES[scale]}, not radiance; give "
                f"--radiance-units {scale} if they are, or else their unit"
            )
        values = _living(signed)
        found = _plausible(values, wavelength_um, grid, is_counts) if len(values) else []
        if len(found) == 1:
            _announce(name, found[0], is_counts)
            return found[0].unit, "inferred"
    if len(values):
        raise _undecided(name, values, found, grid)
    if stored.shape[0] > size[0] or stored.shape[1] > size[1]:
        raise FastrangeError(
            f"{name} declares no radiance unit, and a sample of it holds no positive value to "
            "tell one by; check the file, or give --radiance-units"
        )
    log.warning("%s holds no usable spectrum", name)
    return _unit("microflicks"), "inferred"


def _unit(text: str) -> RadianceUnit:
    unit = parse_radiance_unit(text)
    assert unit is not None
    return unit


def _declared(name: str, text: str | None) -> RadianceUnit | TemperatureUnit | None:
    if text is None or text.lower() in _SAYS_NOTHING:
        return None
    if unit := parse_cube_unit(text):
        return unit
    if _NOT_RADIANCE.search(text):
        raise FastrangeError(
            f"{name} holds {text!r:.60}, not radiance; give a cube calibrated to spectral "
            "radiance, or --radiance-units if that label is wrong or means K or C"
        )
    raise FastrangeError(
        f"{name} gives its unit as {text!r:.60}, which is not understood; give --radiance-units, "
        "such as microflicks or W/m2/sr/um"
    )


def _probe(stored: StoredCube, grid: Grid, rows: int, cols: int) -> tuple[np.ndarray, np.ndarray]:
    """A few pixels (pixel, band) in a few good bands, and those bands' wavelengths."""
    height, width, count = stored.shape
    usable = np.ones(count, bool)
    # Prefer good bands in the clear part of the spectrum, as far as there are any.
    for wish in (
        (grid.wavelength_um >= THERMAL_UM[0]) & (grid.wavelength_um <= THERMAL_UM[1]),
        usable if stored.good_bands is None else stored.good_bands,
        (grid.wavelength_um >= 7.9) & (grid.wavelength_um <= 13.3),
    ):
        usable = usable & wish if np.any(usable & wish) else usable
    ascending = np.flatnonzero(usable)[np.argsort(grid.wavelength_um[usable])]
    bands = np.sort(ascending[spread(ascending.size, PROBE_BANDS)])
    values = unpacking(stored)[bands](stored.read(spread(height, rows), spread(width, cols), bands))
    order = np.argsort(grid.wavelength_um[bands])
    return values.reshape(-1, bands.size)[:, order], grid.wavelength_um[bands][order]


def _living(values: np.ndarray) -> np.ndarray:
    """The pixels that are positive in most bands, with NaN in the others."""
    alive = np.isfinite(values) & (values > 0)
    enough = alive.sum(axis=1) * 2 >= max(1, alive.any(axis=0).sum())
    kept = np.flatnonzero(enough)[spread(int(enough.sum()), 1024)] if enough.any() else enough
    return np.where(alive, values, np.nan)[kept]


def _misfit(values: np.ndarray, model: np.ndarray) -> float:
    """The relative distance from a model that a tenth of the pixels stay within."""
    return float(_ranked((_mean(np.abs(values - model)) / _mean(values)).T, LEAST_SHARE)[0])


def _mean(values: np.ndarray) -> np.ndarray:
    known = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
    return np.nansum(values, axis=1, dtype=np.float64, keepdims=True) / known


def _ranked(values: np.ndarray, quantile: float) -> np.ndarray:
    """A quantile of each row without its NaN; NumPy's own loops over rows in Python."""
    last = np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)
    return np.sort(values, axis=1)[np.arange(len(values)), np.round(last * quantile).astype(int)]


def _median(values: np.ndarray) -> np.ndarray:
    return _ranked(values, 0.5)


def _typical(values: np.ndarray) -> float:
    return float(_median(values.reshape(1, -1))[0])


def _plausible(
    values: np.ndarray, wavelength_um: np.ndarray, grid: Grid, is_counts: bool
) -> list[_Reading]:
    names = _COMMON[:1] if is_counts else (*_COMMON, *_OTHERS, _LOOKALIKE)
    readings = {name: _Reading(_unit(name), values, wavelength_um) for name in names}
    shares = {name: reading.share(EVERYDAY_K) for name, reading in readings.items()}
    least = 0.5 if is_counts else max(LEAST_SHARE, max(shares.values()) / 3)
    found = [name for name in names if shares[name] >= least]
    found = [n for n in found if n in _COMMON or readings[n].roughness <= MOST_ROUGHNESS]
    if not found and wavelength_um.size == PROBE_BANDS:
        rare = [
            _Reading(_unit(n), values, wavelength_um) for n in _RARE[: 1 if is_counts else None]
        ]
        closest = min(CLOSE_MISFIT, _misfit(values, _mean(values)) / 2)
        if rare := [r for r in rare if r.misfit < closest and r.share(EVERYDAY_K) >= LEAST_SHARE]:
            return rare
    for limits_k, most_tilt in (
        () if is_counts else ((HOT_K, MOST_TILT), (EVERYDAY_K, MINERAL_TILT))
    ):
        found = found or [n for n in _COMMON if readings[n].share(limits_k, most_tilt) >= 0.5]
    # A mild scene in milliwatts per wavenumber is a very cold one in microflicks, tilt and all.
    if found == [_MILLIWATTS] and grid.unit != WAVENUMBER:
        found = [_COMMON[0]] * (readings[_COMMON[0]].share(COLD_K) >= 0.5) + found
    if found == [_COMMON[1], _LOOKALIKE]:
        usual, other = (_typical(readings[name].tilt) for name in found)
        is_other_flatter, is_usual_flatter = 2 * other + 0.03 < usual, 2 * usual + 0.03 < other
        if grid.unit == WAVENUMBER and is_other_flatter:
            found.remove(_COMMON[1])
        elif is_usual_flatter or (grid.unit != WAVENUMBER and not is_other_flatter):
            found.remove(_LOOKALIKE)
    return [readings[name] for name in found]


def _temperature_scale(signed: np.ndarray, wavelength_um: np.ndarray) -> str | None:
    """Kelvin can pass for microflicks, and °C for W/m2/sr/um, but they are flat and not curved."""
    varies = _ranked(signed, 1.0) > _ranked(signed, 0.0)  # unlike a pixel filled with one number
    signed = signed[varies] if varies.any() else signed
    typical, values = _typical(signed), _living(signed)
    if wavelength_um.size < 3 or not (180 < typical < 400 or -70 < typical < 90):
        return None
    # Noise takes no radiance of this size so far below zero.
    is_frost = typical < 90 and np.mean((signed < -0.5) & (signed > -90)) >= LEAST_SHARE
    if is_frost and _typical(np.abs(np.diff(signed))) < 3:
        return "C"
    if not len(values) or _typical(values) < 1.2:  # like reflectance or emissivity
        return None
    units = (*_COMMON, _LOOKALIKE, _MILLIWATTS, "mW/cm2/sr/um")  # all that come in these sizes
    curved = min(_Reading(_unit(unit), values, wavelength_um).misfit for unit in units)
    if curved > max(LOOSE_MISFIT, FLATTER * _misfit(values, _mean(values))):
        return "K" if typical > 180 else "C"
    return None


def _check(name: str, unit: RadianceUnit | TemperatureUnit, stored: StoredCube, grid: Grid) -> None:
    values, wavelength_um = _probe(stored, grid, *PROBE_SIZES[0])
    values = _living(values + unit.zero_k if isinstance(unit, TemperatureUnit) else values)
    if not len(values):
        return
    if isinstance(unit, TemperatureUnit):
        warmest_k = _ranked(values, 0.93)
    else:
        warmest_k = _Reading(unit, values, wavelength_um).warmest_k
    if np.mean((warmest_k > 190) & (warmest_k < 500)) >= LEAST_SHARE:
        return
    if grid.inferred and grid.unit == WAVENUMBER:
        raise _undecided(name, values, [], grid)
    log.warning(
        "read in %s, %s has a brightness temperature of about %.4g K; check --radiance-units",
        *(unit.name, name, _typical(warmest_k)),
    )


def _announce(name: str, reading: _Reading, is_counts: bool) -> None:
    doubtful = is_counts or reading.share(EVERYDAY_K) < LEAST_SHARE
    log.log(
        logging.WARNING if doubtful else logging.INFO,
        "%s declares no radiance unit; taking %s%s, which gives about %.0f K (--radiance-units "
        "sets it)",
        name,
        "its whole numbers not as raw counts but as " if is_counts else "",
        reading.unit.name,
        _typical(reading.warmest_k),
    )


def _undecided(name: str, values: np.ndarray, found: list[_Reading], grid: Grid) -> FastrangeError:
    if found:
        units = " or ".join(reading.unit.name for reading in found)
        return FastrangeError(
            f"{name} declares no radiance unit and could be in {units}; give --radiance-units"
        )
    cause = (
        f"the values of {name} (typically {_typical(values):.4g}) give no plausible brightness "
        "temperature"
    )
    if grid.inferred and grid.unit == WAVENUMBER:
        return FastrangeError(
            f"{cause} if its wavelengths are wavenumbers, and in nm it is visible or near-infrared "
            "light; give --wavelength-units and --radiance-units"
        )
    return FastrangeError(
        f"{cause} in any usual unit, so they may be raw counts, reflectance or temperatures, or "
        "have the wrong byte order; give calibrated radiance, or name its --radiance-units"
    )
