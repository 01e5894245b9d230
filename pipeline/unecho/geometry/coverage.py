"""The bins that suit a survey as it was shot, and their fold and nearest offsets."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.geometry.acquisition import Acquisition
from unecho.geometry.bins import Binning, Bins
from unecho.geometry.columns import Columns, Values, position
from unecho.geometry.fitting import FittedBins, fit_bins
from unecho.geometry.outline import Outline
from unecho.geometry.table import Scan

_MOST_BINS = 50_000_000
_SAME_SIZE = 0.04
"""A measured spacing this close to a round one is taken to be that."""
_WIDEST_BIN = 1 / 4
"""In spread lengths. Single cables on lines that lie further apart are separate 2-D lines."""


def suitable_bins(
    name: str, scan: Scan, outline: Outline, acquisition: Acquisition
) -> FittedBins | None:
    """Return bins as far apart as the midpoints are, or None if the positions give none."""
    steps = [step for step in scan(_group_interval) if step > 0]
    if not (outline.has_positions and steps and (np.abs(np.diff(outline.source)) > 0).any()):
        return None
    length, width = float(np.median(steps)) / 2, _between_midpoint_lines(outline)
    if acquisition.cables > 1 and outline.feathering is None:  # Land spreads lie across the shots.
        shot_steps = np.abs(np.diff(outline.source))
        length, width = float(np.median(shot_steps[shot_steps > 0])) / 2, length
    spread = np.nanmax(np.abs(outline.columns["mean_offset"]))
    is_3d = width > 0 and (acquisition.cables > 1 or width < _WIDEST_BIN * spread)
    length = _round(length)
    try:
        return fit_bins(
            name, Binning(size=(length, _round(width)) if is_3d else length), scan, acquisition
        )
    except InputError:
        return None


def _group_interval(traces: Columns) -> float:
    """Return the usual distance from one channel to the next, or 0 if none has a neighbour."""
    source, channel = position(traces, "source"), traces["channel"]
    order = np.lexsort((channel, traces["cable"], source.imag, source.real))
    next_door = (np.diff(source[order]) == 0) & (np.diff(channel[order]) <= 1)
    steps = np.abs(np.diff(position(traces, "receiver")[order]))[next_door]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _between_midpoint_lines(outline: Outline) -> float:
    """Return the spacing of the lines of near midpoints, or 0 if there is only one such line.

    Each gun and cable of the first sail line makes one. Failing several, each sail line does.
    """
    nearest = np.nan_to_num(np.abs(outline.columns["mean_offset"]), nan=np.inf).argmin(axis=2)
    heads = np.take_along_axis(outline.receivers, nearest[..., None], axis=2)[..., 0]
    aside = outline.along_first_line((heads + outline.source[:, None]) / 2).imag
    first, gun = outline.line == outline.line[0], np.nan_to_num(outline.columns["gun"])
    groups = [cable[first & (gun == n)] for n in np.unique(gun[first]) for cable in aside.T]
    if len(groups) == 1:
        groups = [aside[outline.line == n] for n in np.unique(outline.line)]
    places = np.sort([np.nanmean(group) for group in groups if np.isfinite(group).any()])
    if not (steps := np.diff(places)).any():
        return 0.0
    # Lines that coincide, as reshoots do, leave no gap, and a missing line leaves a double one.
    steps = steps[steps > steps.max() / 4]
    return float(np.mean(steps[steps < 1.5 * np.median(steps)]))


def _round(size: float) -> float:
    """Return the round size, such as 12.5 or 18.75, that a measured one stands for."""
    scale = 10 ** np.floor(np.log10(size))
    usual = scale * np.array([1, 1.25, 1.5, 1.875, 2, 2.5, 3, 3.125, 3.75, 4, 5, 6, 6.25, 7.5, 10])
    nearest = usual[np.argmin(np.abs(usual - size))]
    return float(f"{nearest:.4g}" if abs(nearest / size - 1) < _SAME_SIZE else f"{size:.3g}")


@dataclass(frozen=True, eq=False)
class Coverage:
    grid: dict[str, NDArray[np.int64]]
    fold: NDArray[np.int32]
    """The live traces in each bin of the grid."""
    near_offset: Values
    """The least offset in each; NaN where it is empty."""

    @classmethod
    def of(cls, scan: Scan, bins: Bins) -> "Coverage | None":
        """Return None if no trace is in a bin, or if the bins are too many to hold."""
        keys, fold, near = map(np.concatenate, zip(*scan(partial(_count, bins)), strict=True))
        if not len(keys) or np.prod(np.ptp(keys, axis=0) + 1.0) > _MOST_BINS:
            return None
        least, shape = keys.min(axis=0), np.ptp(keys, axis=0) + 1
        folds, nearest = np.zeros(shape, np.int32), np.full(shape, np.nan)
        np.add.at(folds, tuple((keys - least).T), fold)
        np.fmin.at(nearest, tuple((keys - least).T), near)
        grid = {name: least[n] + np.arange(shape[n]) for n, name in enumerate(bins.steps)}
        return cls(grid, folds, nearest)


def _count(bins: Bins, traces: Columns) -> tuple[NDArray[np.int64], NDArray[np.intp], Values]:
    """Return the numbers of each bin that some traces fall in, its fold and its least offset."""
    midpoints, offset = bins.midpoints(traces), np.abs(traces["offset"])
    used = np.isfinite(midpoints) & traces["live"]
    keys = np.column_stack(list(bins.numbers(midpoints[used]).values())).astype(np.int64)
    order = np.lexsort((offset[used], *keys.T))
    starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=np.inf).any(axis=1))
    return keys[order[starts]], np.diff(starts, append=len(keys)), offset[used][order[starts]]
