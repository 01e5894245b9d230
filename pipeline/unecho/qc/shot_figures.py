"""The report's figures by sail line, cable and shot. Each is drawn inside `house_style`."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from unecho.geometry.outline import Outline
from unecho.qc import plots
from unecho.qc.figures import WIDTH
from unecho.qc.plots import Array

_MOST_CABLES, _MOST_POINTS, _MOST_LABELS = 400, 40_000, 24
_OFFSET_CLASSES = 16


def _line_colours(outline: Outline) -> Array:
    return colormaps["tab10"]((outline.line - 1) % 10)


def _in(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def acquisition_figure(outline: Outline, unit: str | None) -> Figure:
    """The map of the sources, with the cables of a few shots of each line, and the feathering."""
    feathering, colours = outline.feathering, _line_colours(outline)
    figure, [axes] = plots.grid(1, 1 + (feathering is not None), (WIDTH, 5.4), gap=0.8)
    lines, cables = np.unique(outline.line), outline.receivers.shape[1]
    for number in lines:
        own = np.flatnonzero(outline.line == number)
        count = int(np.clip(_MOST_CABLES // (cables * len(lines)), 1, 3))
        for shot in own[(2 * np.arange(count) + 1) * len(own) // (2 * count)]:
            points = (cable[np.isfinite(cable)] for cable in outline.receivers[shot])
            paths = [np.column_stack([cable.real, cable.imag]) for cable in points]
            axes[0].add_collection(LineCollection(paths, colors=[colours[shot]], linewidths=0.6))
        if len(lines) <= _MOST_LABELS:
            first = outline.source[own[0]]
            axes[0].annotate(f" {number}", (first.real, first.imag), weight="bold")
    axes[0].scatter(outline.source.real, outline.source.imag, 5, colours, linewidths=0)
    axes[0].set(
        title="Sources and cables", xlabel=_in("Easting", unit), ylabel=_in("Northing", unit)
    )
    axes[0].set_aspect("equal", adjustable="datalim")
    axes[0].tick_params("y", labelrotation=90)
    axes[0].locator_params(nbins=4)
    if feathering is not None:
        axes[1].scatter(np.arange(len(outline)), feathering, 6, colours, linewidths=0)
        axes[1].axhline(0, color="black", linewidth=0.5)
        axes[1].set(title="Feathering", ylabel="Degrees clockwise from the line")
        _shot_axis(axes[1], outline)
    return figure


def _shot_axis(ax: Axes, outline: Outline) -> None:
    """Label shots that stand side by side with their numbers, and part the lines."""
    labels = outline.columns["shot"]
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(lambda at, _: labels[int(np.clip(at, 0, len(labels) - 1))])
    ax.set(xlabel="Shot", xlim=(-0.5, len(labels) - 0.5))
    starts = np.flatnonzero(np.diff(outline.line)) + 1
    for start in starts if len(starts) < _MOST_LABELS else ():
        ax.axvline(start - 0.5, color="black", linewidth=0.8)


def measure_figures(
    outline: Outline, values: Array, label: str, unit: str | None
) -> dict[str, Figure]:
    """A (shot, cable, part) measure by shot and cable, by offset and on the map."""
    low, high = np.nanmin(values), np.nanmax(values)
    signed = low < 0 < high
    limits = (-max(-low, high), max(-low, high)) if signed else (min(low, 0), max(high, 0))
    style = {"cmap": "RdBu_r" if signed else "YlOrRd", "vmin": limits[0], "vmax": limits[1]}
    size, cables = (WIDTH, 4.4), values.shape[1]

    by_shot, [[ax]] = plots.grid(1, 1, size, top=0.1)
    rows = _without_empty_parts(values, outline).reshape(len(values), -1).T
    extent = (-0.5, len(values) - 0.5, cables + 0.5, 0.5)
    image = ax.imshow(rows, aspect="auto", extent=extent, interpolation="nearest", **style)
    ax.hlines(np.arange(1, cables) + 0.5, *extent[:2], color="black", linewidth=0.8)
    ax.set(
        yticks=np.arange(1, cables + 1),
        ylabel="Cable, with offset growing downwards",
        facecolor="#dde2e8",
    )
    _shot_axis(ax, outline)
    by_shot.colorbar(image, ax=ax, label=label, pad=0.01, fraction=0.05)
    figures = {"By shot and cable": by_shot}

    offset, known = outline.columns["mean_offset"], np.isfinite(values)
    if np.ptp(offset[known]) > 0 and (np.abs(np.diff(values, axis=2)) > 1e-9 * (high - low)).any():
        figures["By offset"], [[ax]] = plots.grid(1, 1, size, top=0.1)
        edges = np.histogram_bin_edges(offset[known], _OFFSET_CLASSES)
        for cable in range(cables):
            x, y = offset[:, cable][known[:, cable]], values[:, cable][known[:, cable]]
            counts, places, sums = (np.histogram(x, edges, weights=w)[0] for w in (None, x, y))
            held = counts > 0
            ax.plot(
                places[held] / counts[held],
                sums[held] / counts[held],
                ".-",
                label=f"Cable {cable + 1}",
            )
        ax.set(xlabel=_in("Offset", unit), ylabel=label)
        ax.legend(ncols=6).set_visible(cables > 1)

    if outline.has_positions and (cables > 1 or np.ptp(outline.line) > 0):
        figures["On the map"], [[ax]] = plots.grid(1, 1, size, top=0.1)
        middle = ((outline.receivers + outline.source[:, None, None]) / 2)[known]
        middle = outline.along_first_line(middle)
        # The largest values are drawn last, and are the last to be thinned out.
        order = np.argsort(np.abs(values[known]))[::-1][:: 1 + known.sum() // _MOST_POINTS][::-1]
        dots = ax.scatter(
            middle.real[order], middle.imag[order], 12, values[known][order], linewidths=0, **style
        )
        ax.set_facecolor("#dde2e8")
        ax.set(xlabel=_in("Along the first line", unit), ylabel=_in("To its left", unit))
        figures["On the map"].colorbar(dots, ax=ax, label=label, pad=0.01, fraction=0.05)
    return figures


def _without_empty_parts(values: Array, outline: Outline) -> Array:
    """Leave out the parts that no shot has, as a cable of fewer channels than parts does not."""
    return values[..., np.isfinite(outline.columns["mean_offset"]).any(axis=(0, 1))]
