"""Each estimator as a plain function on NumPy arrays, in an atmosphere that the caller gives."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.errors import FastrangeError
from fastrange.methods.image import Image
from fastrange.methods.options import MethodOptions
from fastrange.methods.ranging import ranging_in
from fastrange.methods.scene.line_check import warn_if_lines_miss
from fastrange.methods.scene.survey import survey_pixels
from fastrange.pipeline.keywords import MethodKeywords
from fastrange.pipeline.prepared import as_numbers
from fastrange.pipeline.resources import call_threads
from fastrange.pipeline.steps import final_maps

_SAMPLED_PIXELS = 1024
_LONGEST_UM = 100.0  # beyond it, wavelengths are nm or wavenumbers


def hyperspectral(
    radiance: ArrayLike,
    atmosphere: BandAtmosphere,
    *,
    good_bands: ArrayLike | None = None,
    threads: int | None = None,
    **options: Unpack[MethodKeywords],
) -> dict[str, np.ndarray]:
    """Range, temperature and reflected sky, fitted to all bands.

    Parameters
    ----------
    radiance
        (…, band) in microflicks, in any memory layout.
    atmosphere
        In the same bands. It is taken as it is; `prepare` fits one to the scene.
    good_bands
        (band,), False for bands to leave out.
    threads
        None is every core that the process was given.

    Returns
    -------
    `range` and `range_std` (…) in metres, `flags` (…), `temperature` (…) in K, `sky_weights`
    (…, zenith), and the other variables of docs/results.md.

    Examples
    --------
    >>> import fastrange, numpy as np
    >>> air = fastrange.band_atmosphere(fastrange.Weather(290, 60), np.arange(8.2, 12.5, 0.02))
    >>> radiance = fastrange.forward_model(air, [50.0, 100.0], 305.0, 1.0)
    >>> np.allclose(fastrange.hyperspectral(radiance, air)["range"], [50, 100], rtol=0.2)
    True
    """
    return _estimate("hyperspectral", radiance, atmosphere, good_bands, threads, options)


def quadspectral(
    radiance: ArrayLike,
    atmosphere: BandAtmosphere,
    *,
    good_bands: ArrayLike | None = None,
    threads: int | None = None,
    **options: Unpack[MethodKeywords],
) -> dict[str, np.ndarray]:
    """Range from a water line, with reflected sky taken out by its ozone band.

    Parameters
    ----------
    radiance
        (…, band) in microflicks, in any memory layout.
    atmosphere
        In the same bands. It is taken as it is; `prepare` fits one to the scene.
    good_bands
        (band,), False for bands to leave out.
    threads
        None is every core that the process was given.

    Returns
    -------
    `range` and `range_std` (…) in metres, `flags` (…), and `ozone_difference` (…) in
    microflicks.

    Examples
    --------
    >>> import fastrange, numpy as np
    >>> air = fastrange.band_atmosphere(fastrange.Weather(290, 60), np.arange(8.2, 12.5, 0.02))
    >>> radiance = fastrange.forward_model(air, [50.0, 100.0], 320.0, 1.0)
    >>> np.allclose(fastrange.quadspectral(radiance, air)["range"], [50, 100], rtol=0.2)
    True
    """
    return _estimate("quadspectral", radiance, atmosphere, good_bands, threads, options)


def bispectral(
    radiance: ArrayLike,
    atmosphere: BandAtmosphere,
    *,
    good_bands: ArrayLike | None = None,
    threads: int | None = None,
    **options: Unpack[MethodKeywords],
) -> dict[str, np.ndarray]:
    """Range from a water line, allowing for path radiance but not for reflection.

    Parameters
    ----------
    radiance
        (…, band) in microflicks, in any memory layout.
    atmosphere
        In the same bands. It is taken as it is; `prepare` fits one to the scene.
    good_bands
        (band,), False for bands to leave out.
    threads
        None is every core that the process was given.

    Returns
    -------
    `range` and `range_std` (…) in metres, and `flags` (…).

    Examples
    --------
    >>> import fastrange, numpy as np
    >>> air = fastrange.band_atmosphere(fastrange.Weather(290, 60), np.arange(8.2, 12.5, 0.02))
    >>> radiance = fastrange.forward_model(air, [50.0, 100.0], 320.0, 1.0)
    >>> np.allclose(fastrange.bispectral(radiance, air)["range"], [50, 100], rtol=0.2)
    True
    """
    return _estimate("bispectral", radiance, atmosphere, good_bands, threads, options)


def bispectral_hot(
    radiance: ArrayLike,
    atmosphere: BandAtmosphere,
    *,
    good_bands: ArrayLike | None = None,
    threads: int | None = None,
    **options: Unpack[MethodKeywords],
) -> dict[str, np.ndarray]:
    """Range from a water line, for objects that far outshine the air.

    Parameters
    ----------
    radiance
        (…, band) in microflicks, in any memory layout.
    atmosphere
        In the same bands. It is taken as it is; `prepare` fits one to the scene.
    good_bands
        (band,), False for bands to leave out.
    threads
        None is every core that the process was given.

    Returns
    -------
    `range` and `range_std` (…) in metres, and `flags` (…).

    Examples
    --------
    >>> import fastrange, numpy as np
    >>> air = fastrange.band_atmosphere(fastrange.Weather(290, 60), np.arange(8.2, 12.5, 0.02))
    >>> radiance = fastrange.forward_model(air, [50.0, 100.0], 500.0, 1.0)
    >>> near, far = fastrange.bispectral_hot(radiance, air)["range"]
    >>> bool(near < far)
    True
    """
    return _estimate("bispectral-hot", radiance, atmosphere, good_bands, threads, options)


def _estimate(
    method: str,
    radiance: ArrayLike,
    atmosphere: BandAtmosphere,
    good_bands: ArrayLike | None,
    threads: int | None,
    keywords: Mapping[str, Any],
) -> dict[str, np.ndarray]:
    known = {field.name for field in fields(MethodOptions)} - {"method"}
    for name in sorted(keywords.keys() - known):
        raise FastrangeError(f"there is no option {name!r}; choose from {', '.join(sorted(known))}")
    options = MethodOptions(method=method, **keywords)
    cube, wavelength_um = as_numbers(radiance, "radiance"), atmosphere.wavelength_um
    bands = wavelength_um.size
    good = np.ones(bands, bool) if good_bands is None else np.asarray(good_bands, bool)
    if cube.shape[-1:] != (bands,) or good.shape != (bands,):
        raise FastrangeError(
            f"the radiance is shaped {cube.shape} and good_bands {good.shape}, but the atmosphere "
            f"has {bands} bands; put the same bands on the last axis of each"
        )
    if not atmosphere.covered.any() or wavelength_um.min() > _LONGEST_UM:
        raise FastrangeError(
            f"the atmosphere covers none of its bands, from {wavelength_um.min():g} to "
            f"{wavelength_um.max():g} µm; make it with wavelengths in µm, from about 8 to 13"
        )
    pixels = cube if cube.ndim == 3 else cube.reshape(1, -1, bands)

    def read(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return pixels[np.ix_(rows, columns)].astype(np.float32, copy=False)

    image = Image((len(pixels), pixels.shape[1], bands), wavelength_um, None, good, read)
    survey = survey_pixels(image.sample(_SAMPLED_PIXELS), good)
    ranging = ranging_in(image, atmosphere, options, survey)
    if ranging.spatial is not None and cube.ndim != 3:
        raise FastrangeError("tv and pool need an image; give radiance as (y, x, band)")
    warn_if_lines_miss(atmosphere, survey)
    used = pixels if ranging.bands.size == bands else pixels[..., ranging.bands]
    maps = final_maps(ranging, used, np.arange(len(used)), call_threads(threads))
    return {name: found.reshape(cube.shape[:-1] + found.shape[2:]) for name, found in maps.items()}
