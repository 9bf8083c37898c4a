"""One pixel's measured spectrum against the model's, from the result and its input cube."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastrange.analysis.charts import Key, legend_below
from fastrange.analysis.maps import FLAG_NAMES
from fastrange.analysis.result import Result
from fastrange.analysis.style import INK, MARKER, RADIANCE_UNIT, WIDTH_IN, series_colour
from fastrange.analysis.subject import Subject, Unavailable
from fastrange.errors import FastrangeError
from fastrange.methods.forward import fitted_spectrum, forward_model
from fastrange.methods.noise import band_weights
from fastrange.methods.options import MethodOptions
from fastrange.pipeline.api import rebuild

OZONE_BAND_UM = (9.2, 10.0)
_FEWEST_ZOOMED_BANDS = 8
_MODEL_OPTIONS = ("ground", "smoothness", "stiffness")
_OZONE_TINT = "#f3efe2"


@dataclass(frozen=True)
class PixelSpectrum:
    wavelength_um: np.ndarray
    measured: np.ndarray
    used: np.ndarray  # the bands that the estimate rests on
    fitted: np.ndarray | None  # NaN in the other bands; None where no model was fitted


def pixel_spectrum(
    result: Result,
    row: int,
    col: int,
    cube_url: str | None = None,
    storage_options: dict | None = None,
) -> PixelSpectrum:
    """`cube_url` stands in for the result's input, if that has moved."""
    dataset = result.dataset.assign_attrs(input=cube_url) if cube_url else result.dataset
    try:
        cube, atmosphere = rebuild(dataset, storage_options=storage_options)
        measured = cube.read(slice(row, row + 1), slice(col, col + 1))[0, 0].astype(np.float64)
    except (FastrangeError, OSError) as error:
        if cube_url:
            raise
        raise Unavailable(
            f"the run's input cannot be read again ({error}); if the cube has moved, add --cube"
        ) from error
    noise = result.dataset["noise"].values
    used = np.isfinite(noise) & np.isfinite(measured)
    spectrum = PixelSpectrum(atmosphere.wavelength_um, measured, used, None)
    if "temperature" not in result or not used.any():
        return spectrum
    range_m, temperature_k = (result.pixel(name, row, col) for name in ("range", "temperature"))
    if not np.isfinite(range_m + temperature_k):
        return spectrum

    air = atmosphere.select(used)
    settings = result.settings
    options = MethodOptions(**{name: settings.get(name) for name in _MODEL_OPTIONS})
    sky_weights = result.pixel("sky_weights", row, col) if "sky_weights" in result else None
    fitted = np.full(measured.shape, np.nan)
    if "emissivity" in result:
        emissivity = result.pixel("emissivity", row, col)[used]
        fitted[used] = forward_model(
            air, range_m, temperature_k, emissivity, sky_weights, ground=options.ground
        )
    else:
        fitted[used] = fitted_spectrum(
            *(measured[used], air, range_m, temperature_k, sky_weights),
            options=options,
            weights=band_weights(noise[used], estimated=settings.get("noise") is None),
        )
    return PixelSpectrum(atmosphere.wavelength_um, measured, used, fitted)


def spectrum_picture(subject: Subject) -> Figure:
    spectra = [
        (result, pixel_spectrum(result, *subject.pixel, subject.cube, subject.storage_options))
        for result in _compared(subject)
    ]
    first = spectra[0][1]
    if not np.isfinite(first.measured).any():
        row, col = subject.pixel
        raise Unavailable(f"the cube has no radiance at row {row}, column {col}; change --pixel")
    fits = [(result, spectrum) for result, spectrum in spectra if spectrum.fitted is not None]
    in_ozone = (first.wavelength_um >= OZONE_BAND_UM[0]) & (first.wavelength_um <= OZONE_BAND_UM[1])
    views = [np.ones_like(in_ozone)]
    if _FEWEST_ZOOMED_BANDS <= in_ozone.sum() < in_ozone.size:
        views.append(in_ozone)

    figure = Figure(figsize=(WIDTH_IN, 5.6 if fits else 4.2), layout="constrained")
    grid = figure.subplots(
        2 if fits else 1,
        len(views),
        sharex="col",
        squeeze=False,
        width_ratios=[2.3, 1][: len(views)],
        height_ratios=[2.2, 1] if fits else None,
    )
    for column, bands in zip(grid.T, views, strict=True):
        key = _draw_view(list(column), bands, first, fits, subject)
    grid[0, 0].set(title=_description(subject), ylabel=f"radiance ({RADIANCE_UNIT})")
    if fits:
        grid[1, 0].set_ylabel(f"misfit ({RADIANCE_UNIT})")
    if len(views) == 2:
        grid[0, 1].set_title("Ozone band")
        for whole, zoomed in grid:
            whole.axvspan(*OZONE_BAND_UM, color=_OZONE_TINT, zorder=0)
            zoomed.set_facecolor(_OZONE_TINT)
    legend_below(figure, key, "outside lower center")
    return figure


def _compared(subject: Subject) -> list[Result]:
    """The main result and, as in the paper, a fit that differs from it in using the sky."""
    main = subject.main
    rivals = [
        result
        for result in subject.results
        if result.method == main.method == "hyperspectral"
        and result.dataset.attrs.get("input") == main.dataset.attrs.get("input")
        and result.settings.get("downwelling", True) != main.settings.get("downwelling", True)
    ]
    return [main, *rivals[:1]]


def _draw_view(
    column: list[Axes],
    bands: np.ndarray,
    first: PixelSpectrum,
    fits: list[tuple[Result, PixelSpectrum]],
    subject: Subject,
) -> Key:
    closed_form = subject.main.method != "hyperspectral"
    # Bands left out of a fit may hold anything, and would take over the axis.
    shown = (
        first.measured if closed_form or not fits else np.where(first.used, first.measured, np.nan)
    )
    wavelength_um = first.wavelength_um[bands]
    [dots] = column[0].plot(wavelength_um, shown[bands], ".", color=INK, ms=4, zorder=4)
    key: Key = [(dots, "measured")]
    if not fits and shown.size > 16:
        dots.set(linestyle="-", linewidth=0.7)
    if closed_form:
        rings = np.where(first.used, first.measured, np.nan)[bands]
        key.append(
            (
                column[0].plot(wavelength_um, rings, "o", mec=MARKER, mfc="none", ms=9)[0],
                "bands used",
            )
        )
    for result, spectrum in fits:
        assert spectrum.fitted is not None
        index = [other is result for other in subject.results].index(True)
        style = {"color": series_colour(index), "linewidth": 1.3, "zorder": 3 - (index > 0)}
        within = (spectrum.wavelength_um >= wavelength_um[0] - 1e-3) & (
            spectrum.wavelength_um <= wavelength_um[-1] + 1e-3
        )
        misfit = spectrum.measured - spectrum.fitted
        [line] = column[0].plot(spectrum.wavelength_um[within], spectrum.fitted[within], **style)
        column[1].plot(spectrum.wavelength_um[within], misfit[within], **style)
        key.append((line, f"{result.label}: {np.sqrt(np.nanmean(misfit**2)):.1f} RMS"))
    for axes in column:
        axes.grid()
        axes.margins(x=0.015)
    column[-1].set_xlabel("wavelength (µm)")
    return key


def _description(subject: Subject) -> str:
    main, (row, col) = subject.main, subject.pixel
    range_m, flags = main.pixel("range", row, col), int(main.pixel("flags", row, col))
    facts = []
    if np.isfinite(range_m):
        std_m = main.pixel("range_std", row, col) if "range_std" in main else np.nan
        facts.append(f"{range_m:.1f} ± {std_m:.1f} m" if np.isfinite(std_m) else f"{range_m:.1f} m")
        if "temperature" in main:
            facts.append(f"{main.pixel('temperature', row, col):.1f} K")
    facts += [name for flag, name in FLAG_NAMES.items() if flags & flag][:2]
    return f"Row {row}, column {col}: {', '.join(facts) or 'no estimate'}"
