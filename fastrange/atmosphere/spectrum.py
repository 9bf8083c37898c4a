"""From the weather and the air overhead to absorption and sky radiance with every line resolved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fastrange.atmosphere.absorption import Absorbers, AbsorptionTables, black_body
from fastrange.atmosphere.profile import Profile, cloud_by_level, lower_air
from fastrange.atmosphere.state import CONTINUUM_PER_CM, AirState
from fastrange.atmosphere.weather import Weather
from fastrange.kernels.transfer import shine_down

Air = tuple[Weather, AirState]

_OZONE_LAYER_K = np.array([250.0])  # no amount of ozone outshines a black body this warm
_POINTS_MERGED = 5  # for slopes; a line is about as wide as that


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The air on the ground and the sky above it."""

    wavenumber_per_cm: np.ndarray  # (point,) uniform and ascending
    absorption_per_m: np.ndarray  # (point,)
    sky: np.ndarray  # (point, zenith) in microflicks


def resolved_spectrum(tables: AbsorptionTables, air: Air, zenith_deg: np.ndarray) -> Spectrum:
    weather, state = air
    clear = replace(state, cloud_cover=0.0, cloud_base_km=0.0)
    profile, absorption, emitted = _layers(tables, (weather, clear))
    path_m, cosine = profile.trace(zenith_deg)
    overhead = tables.overhead(cosine)
    return _shone(tables.wavenumber_per_cm, absorption, emitted, path_m, overhead, state)


@lru_cache(maxsize=1)
def _layers(tables: AbsorptionTables, air: Air) -> tuple[Profile, np.ndarray, np.ndarray]:
    """What each level absorbs and emits. The same air is often wanted under other cloud."""
    profile, grid = lower_air(*air), tables.wavenumber_per_cm
    absorption = _total(tables.absorbers(profile), grid, air[1])
    return profile, absorption, black_body(grid, profile.temperature_k)


def nearby_spectra(
    tables: AbsorptionTables, air: Air, nearby: Sequence[Air], zenith_deg: np.ndarray
) -> Iterator[Spectrum]:
    """Coarse spectra of `air` and then of each air `nearby`, good for their differences alone.

    The absorbers are scaled from those of `air`, so that no table is interpolated again.
    """
    profile = lower_air(*air)
    grid = _merged(tables.wavenumber_per_cm)
    parts = Absorbers(*map(_merged, tables.absorbers(profile)))
    warmer = replace(profile, temperature_k=profile.temperature_k + 1)
    per_kelvin = _merged(_total(tables.absorbers(warmer), tables.wavenumber_per_cm, air[1]))
    per_kelvin -= _total(parts, grid, air[1])
    path_m, cosine = profile.trace(zenith_deg)
    overhead = _merged(tables.overhead(cosine))
    for weather, state in (air, *nearby):
        other = lower_air(weather, state)
        absorption = _total(parts, grid, state, _column(_water(other) / _water(profile)))
        if (warming_k := other.temperature_k - profile.temperature_k).any():
            absorption += _column(warming_k) * per_kelvin
        emitted = black_body(grid, other.temperature_k)
        path_m = other.trace(zenith_deg)[0]
        yield _shone(grid, absorption, emitted, path_m, overhead.copy(), state)


def _total(
    parts: Absorbers, grid: np.ndarray, state: AirState, wetter: np.ndarray | float = 1.0
) -> np.ndarray:
    factor = np.exp(np.interp(grid, CONTINUUM_PER_CM, state.continuum), dtype=np.float32)
    total = parts.self_continuum * factor
    total *= wetter  # the continuum grows as the square of the water
    total += parts.water_lines
    total *= wetter
    total += parts.other
    total += state.low_ozone * parts.ozone
    total += state.trace_gases * parts.trace_gases
    return total


def _shone(
    grid: np.ndarray,
    absorption_per_m: np.ndarray,
    emitted: np.ndarray,
    path_m: np.ndarray,
    overhead: np.ndarray,
    state: AirState,
) -> Spectrum:
    if state.ozone != 1:  # the layer's radiance grows with its ozone until it saturates
        saturation = np.minimum(overhead / black_body(grid, _OZONE_LAYER_K), 1)
        overhead *= state.ozone / (1 + (state.ozone - 1) * saturation)
    shine_down(
        absorption_per_m, emitted, path_m.astype(np.float32), overhead, cloud_by_level(state)
    )
    return Spectrum(grid, absorption_per_m[0].astype(np.float64), overhead.T)


def _water(profile: Profile) -> np.ndarray:
    return profile.fractions["H2O"]


def _column(by_level: np.ndarray) -> np.ndarray:
    return by_level.astype(np.float32)[:, None]


def _merged(values: np.ndarray) -> np.ndarray:
    stop = values.shape[-1] // _POINTS_MERGED * _POINTS_MERGED
    parts = [values[..., first:stop:_POINTS_MERGED] for first in range(_POINTS_MERGED)]
    return sum(parts[1:], parts[0]) / _POINTS_MERGED
