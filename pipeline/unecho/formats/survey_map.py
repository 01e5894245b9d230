"""What `unecho info` tells of how a survey was shot: its lines, bins and a map in characters."""

import numpy as np

from unecho.geometry.acquisition import Acquisition
from unecho.geometry.bins import binning_text
from unecho.geometry.coverage import Coverage, suitable_bins
from unecho.geometry.outline import Outline
from unecho.geometry.table import Scan

_COLUMNS, _ROWS = 76, 20
_SHADES = " .:-=+*#"


def describe_acquisition(
    name: str, scan: Scan, acquisition: Acquisition, traces: int, unit: str | None
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Return some facts, and maps under their headings. Both are empty without positions."""
    outline = Outline.of(scan, acquisition.cables, traces)
    if len(outline) < 2 or not (fitted := suitable_bins(name, scan, outline, acquisition)):
        return {}, {}
    unit = f" {unit}" if unit else ""
    facts = {"survey": outline.description(fitted.binning)}
    if (angle := outline.feathering) is not None:
        median, most = np.nanquantile(np.abs(angle), [0.5, 1])
        facts["feathering"] = f"{median:.1f} degrees, and at most {most:.1f}"
    facts["bins to suit"] = f"binning: {binning_text(fitted.binning.stated())}"
    coverage = Coverage.of(scan, fitted.bins)
    if coverage:
        fold = coverage.fold[coverage.fold > 0]
        facts["their fold"] = (
            f"{np.median(fold):.0f}, and at most {fold.max()}, in {len(fold):,} bins"
        )
        median, most = np.nanquantile(coverage.near_offset, [0.5, 0.9])
        facts["near offsets"] = (
            f"under {median:,.0f}{unit} in half of them, and {most:,.0f}{unit} in 90%"
        )
    if len(fitted.binning.sizes) == 1:
        return facts, {}
    maps = {
        "Sources (by line) and cables (.), with the first line sailed to the right": _sources(
            outline, unit
        )
    }
    if coverage:
        maps[f"Fold, from 1 ({_SHADES[1]}) to {coverage.fold.max()} ({_SHADES[-1]})"] = _fold(
            coverage
        )
    return facts, maps


def _sources(outline: Outline, unit: str) -> list[str]:
    """Return a map on which each source is the last digit of its line's number."""
    points = outline.along_first_line(np.r_[outline.receivers.ravel(), outline.source])
    marks = np.r_[np.full(outline.receivers.size, "."), (outline.line % 10).astype(str)]
    points, marks = points[np.isfinite(points)], marks[np.isfinite(points)]
    length, width = np.ptp(points.real) or 1, np.ptp(points.imag) or 1
    rows = min(_ROWS, 4 * (1 + len(np.unique(outline.line))))
    cells = np.full((rows, _COLUMNS), " ")
    row = np.rint((points.imag.max() - points.imag) / width * (rows - 1)).astype(int)
    cells[row, np.rint((points.real - points.real.min()) / length * (_COLUMNS - 1)).astype(int)] = (
        marks
    )
    return [*map("".join, cells), f"{length:,.0f}{unit} long and {width:,.0f}{unit} wide"]


def _fold(coverage: Coverage) -> list[str]:
    fold, (inlines, crosslines) = coverage.fold.astype(float), coverage.grid.values()
    for axis, most in enumerate((_ROWS, _COLUMNS)):
        starts = np.unique(np.arange(most) * fold.shape[axis] // most)
        sizes = np.expand_dims(np.diff(starts, append=fold.shape[axis]), 1 - axis)
        fold = np.add.reduceat(fold, starts, axis) / sizes
    shades = np.array(list(_SHADES))[np.ceil(fold / coverage.fold.max() * 7).astype(int)]
    extent = f"inlines {inlines[0]} to {inlines[-1]} upwards, "
    extent += f"crosslines {crosslines[0]} to {crosslines[-1]}"
    return [*map("".join, shades[::-1]), extent]
