"""The pictures that compare ranges along a column and within patches."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fastrange.analysis.maps import patch_letter, range_scale, sky_mask
from fastrange.analysis.patches import Patch
from fastrange.analysis.scores import finite
from fastrange.analysis.sheet import Sheet
from fastrange.analysis.style import INK, MARKER, WIDTH_IN, caption, series_colour
from fastrange.analysis.subject import Subject, Unavailable

_PROFILE_POINTS = 4000
_HISTOGRAM_BINS = 40
_LEGEND_COLUMNS = 3


def column_profile(subject: Subject) -> Figure:
    main, column = subject.main, subject.column
    window = slice(0, main.shape[0]), slice(column, column + 1)
    step = math.ceil(main.shape[0] / _PROFILE_POINTS)
    rows = np.arange(0, main.shape[0], step)
    legend_in = 0.25 * math.ceil((len(subject.results) + 2) / _LEGEND_COLUMNS)

    sheet = Sheet(main, scale=range_scale(subject), key_rows=0, below_in=3.7 + legend_in)
    sheet.show(0, f"Range, {main.label}", main.overview("range"), sky_mask(main))
    sheet.axes[0].axvline(column, color=MARKER, linestyle="--")
    axes = sheet.add_axes(0.85, 0.65 + legend_in, WIDTH_IN - 1.2, 2.7)

    key: list[tuple[Artist, str]] = []
    for index, result in enumerate(subject.results):
        range_m = result.read("range", *window)[::step, 0]
        style = {"linewidth": 2.0, "zorder": 3} if index == 0 else {"linewidth": 1.0}
        key.append((_curve(axes, rows, range_m, series_colour(index), style), result.label))
        if index == 0 and "range_std" in result:
            reach_m = 2 * result.read("range_std", *window)[::step, 0]
            band = axes.fill_between(
                rows, range_m - reach_m, range_m + reach_m, color=series_colour(0), alpha=0.2, lw=0
            )
            alone = _alone(range_m)
            ends = (range_m - reach_m)[alone], (range_m + reach_m)[alone]
            axes.vlines(rows[alone], *ends, color=series_colour(0), alpha=0.2, linewidth=4)
            key.append((band, "± 2σ"))
    if subject.reference:
        true_m = subject.reference.read(*window)[::step, 0]
        key.append((_curve(axes, rows, true_m, INK, {"linestyle": "--", "zorder": 4}), "truth"))

    drawn = finite(np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines]))
    top_m = 1.15 * max(float(drawn.max(initial=0.0)), 10.0)
    top_m = min(top_m, 2 * subject.range_scale_m[1])
    axes.set(xlabel="row, from the top", ylabel="range (m)", title=f"Along column {column}")
    axes.set(xlim=(-0.5, main.shape[0] - 0.5), ylim=subject.range_limits or (0, top_m))
    axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5], integer=True, min_n_ticks=1))
    axes.grid()
    if not drawn.size:
        say(axes, "no range in this column")
    legend_below(sheet.figure, key, "lower center")
    return sheet.finished()


def patch_histograms(subject: Subject) -> Figure:
    if not subject.patches:
        raise Unavailable("no patch was named; add --patch NAME=ROW,COL")
    columns = 2 if len(subject.patches) in (2, 4) else min(3, len(subject.patches))
    rows = math.ceil(len(subject.patches) / columns)
    figure = Figure(figsize=(WIDTH_IN, 2.7 * rows + 0.8), layout="constrained")
    for index, patch in enumerate(subject.patches):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(f"({patch_letter(index)}) {caption(patch.name, 30)}")
        _histogram(axes, subject, patch)
    key: list[tuple[Artist, str]] = [
        (Line2D([], [], color=series_colour(index), linewidth=5), result.label)
        for index, result in enumerate(subject.results)
    ]
    if subject.reference:
        key.append((Line2D([], [], color=INK, linestyle="--"), "truth (median)"))
    legend_below(figure, key, "outside lower center")
    return figure


def legend_below(figure: Figure, key: list[tuple[Artist, str]], place: str) -> None:
    handles, names = [handle for handle, _ in key], [caption(name, 40) for _, name in key]
    figure.legend(handles, names, loc=place, ncols=4 if len(key) == 4 else _LEGEND_COLUMNS)  # type: ignore[call-overload]


def say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", backgroundcolor="white")


def _curve(axes: Axes, rows: np.ndarray, range_m: np.ndarray, colour: str, style: dict) -> Line2D:
    """A line, with a dot wherever a value has no neighbour to join, as in sparse lidar."""
    alone = _alone(range_m)
    dots = {"marker": "o", "markersize": 3.5, "markevery": alone} if alone.any() else {}
    return axes.plot(rows, range_m, color=colour, **style, **dots)[0]


def _alone(range_m: np.ndarray) -> np.ndarray:
    known = np.pad(np.isfinite(range_m), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def _histogram(axes: Axes, subject: Subject, patch: Patch) -> None:
    samples = [finite(result.read("range", *patch.window)) for result in subject.results]
    true_m = finite(subject.reference.read(*patch.window)) if subject.reference else np.zeros(0)
    everything = np.concatenate([*samples, true_m])
    low, high = (everything.min(), everything.max()) if everything.size else subject.range_scale_m
    margin = max(0.03 * (high - low), 1.0)
    edges = np.linspace(max(low - margin, 0.0), high + margin, _HISTOGRAM_BINS + 1)
    for index, sample in reversed(list(enumerate(samples))):
        counts = np.histogram(sample, edges)[0]
        axes.stairs(counts, edges, fill=True, color=series_colour(index), alpha=0.3, linewidth=0)
        outline = np.where(counts > 0, counts, np.nan)
        axes.stairs(outline, edges, color=series_colour(index), linewidth=1.3)
    if true_m.size:
        axes.axvline(float(np.median(true_m)), color=INK, linestyle="--")
    if not any(sample.size for sample in samples):
        axes.set_ylim(0, 1)
        say(axes, "no estimate")
    axes.set(xlabel="range (m)", ylabel="pixels", xlim=(edges[0], edges[-1]))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
