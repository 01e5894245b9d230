"""The report's chapters by sail line, cable and shot."""

from dataclasses import replace

import numpy as np

from unecho.geometry import acquisition_of
from unecho.geometry.bins import binning_text
from unecho.geometry.coverage import Coverage, suitable_bins
from unecho.geometry.outline import OF_PARTS, Outline
from unecho.qc import plots, shot_figures
from unecho.qc.figures import grid_figure
from unecho.qc.plots import Array, Scale
from unecho.qc.subject import Chapter, Illustration, Subject

_MOST_LINES = 200
_THIRDS = ("near", "middle", "far")


def acquisition(subject: Subject, chapter: Chapter) -> None:
    if (outline := subject.outline) is None or not outline.has_positions:
        return
    survey = subject.survey
    figure = shot_figures.acquisition_figure(outline, survey.unit)
    chapter.pictures.append(Illustration({"": plots.png(figure)}))
    crs = survey.file_headers.get("crs")
    chapter.text = (
        f"The survey has {outline.counts()}{f', on the map {crs}' if crs else ''}. Each line has a "
        "colour, and its number at its first shot. The cables are those of a few shots."
    )


def coverage(subject: Subject, chapter: Chapter) -> None:
    """The fold and near offsets of the midpoints, where the other chapters show only shots."""
    source, scan, outline = subject.source, subject.scan, subject.outline
    if "shot" not in subject.survey.grid or not (source and scan and outline):
        return
    fitted = suitable_bins(source.survey.name, scan, outline, acquisition_of(source))
    if fitted and (found := Coverage.of(scan, fitted.bins)):
        bins = replace(source.survey, grid=found.grid, counts=found.fold)
        near = Scale(found.near_offset, "nearest offset", bins.unit)
        fold = np.where(found.fold > 0, found.fold, np.nan)
        for values, label in (fold, "Fold"), (near.values, near.label):
            figure = grid_figure(bins, values, label, plots.AFTER)
            chapter.pictures.append(Illustration({"": plots.png(figure)}))
        chapter.text = (
            f"The input's midpoints, with binning: {binning_text(fitted.binning.stated())}"
        )


def shots_and_cables(subject: Subject, chapter: Chapter) -> None:
    """Dead traces, statics and every measure that a step has left on the shots."""
    if subject.shots is None or (outline := subject.outline) is None:
        return
    measures = {
        Scale(values, name, subject.shots.survey.extra[name].units).label: values
        for name, values in _with_thirds_joined(outline).items()
        if values.ndim == 3 and name not in OF_PARTS and np.nan_to_num(values).any()
    }
    for label, values in measures.items():
        frames = shot_figures.measure_figures(outline, values, label, subject.survey.unit)
        worst = np.unravel_index(np.nanargmax(np.abs(values)), values.shape)
        caption = (
            f"{label}: the mean is {np.nanmean(values):.3g}, and the largest {values[worst]:.3g}, "
            f"at shot {outline.columns['shot'][worst[0]]} on cable {worst[1] + 1}."
        )
        chapter.pictures.append(Illustration({n: plots.png(f) for n, f in frames.items()}, caption))
    if measures:
        chapter.text = "The shots, as the last step on them left them, in sixteenths of a cable."
        chapter.table = _by_line(outline, measures) if np.ptp(outline.line) else []


def _with_thirds_joined(outline: Outline) -> dict[str, Array]:
    """Return the columns, with a measure given for each third of the cable as one by offset."""
    columns, offset = dict(outline.columns), np.abs(outline.columns["mean_offset"])
    third = np.digitize(offset, np.nanquantile(offset, [1 / 3, 2 / 3]))
    for name in outline.columns:
        if all(f"{name}_{part}" in columns for part in _THIRDS):
            columns[name] = np.choose(third, [columns.pop(f"{name}_{part}") for part in _THIRDS])
    return columns


def _by_line(outline: Outline, measures: dict[str, Array]) -> list[list[str]]:
    def mean(values: Array) -> str:
        return f"{np.nanmean(values):.3g}" if np.isfinite(values).any() else ""

    rows = [["Line", "Shots", *measures]]
    for line in np.unique(outline.line)[:_MOST_LINES]:
        shots = outline.columns["shot"][own := outline.line == line]
        rows.append(
            [str(line), f"{shots[0]} to {shots[-1]}", *(mean(v[own]) for v in measures.values())]
        )
    return rows
