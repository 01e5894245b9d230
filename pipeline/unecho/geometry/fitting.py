"""Fitting bins to a survey: whatever a binning leaves open, and what is wrong with the result."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from unecho.core.errors import InputError
from unecho.core.wording import first_few
from unecho.geometry.acquisition import Acquisition
from unecho.geometry.bins import Binning, Bins, binning_text, main_axis, shooting_direction
from unecho.geometry.columns import Columns, Points, Values, position, take
from unecho.geometry.lines import wild_fixes
from unecho.geometry.sampling import Sample
from unecho.geometry.shots import Shots
from unecho.geometry.table import Scan
from unecho.geometry.track import Track, crooked_track

_ROOMY_FIRST = 5001
_FINEST, _COARSEST = 1 / 50, 200
"""Bin sizes that can be meant, in midpoint intervals."""
_WIDEST_LINE = 3
"""In bins. Near midpoints of several cables or lines that spread wider make a 3-D survey."""
_MOST_NAMED = 8


@dataclass(frozen=True)
class FittedBins:
    binning: Binning
    """With nothing left open, so that it gives the same bins for any data."""
    bins: Bins
    warnings: list[str]


def fit_bins(name: str, binning: Binning, scan: Scan, acquisition: Acquisition) -> FittedBins:
    """Complete a binning from the first line of the survey that `name` stands for."""
    sample = Sample.of(scan)
    use_centres = _lacks_ends(name, sample.traces)
    checked = binning.check_positions and not use_centres
    wild = _wild_shots(sample.shots) if checked else np.zeros(len(sample.shots), bool)
    guards: dict[str, Any] = {
        "use_centres": use_centres,
        "spread": sample.spread if checked else None,
        "wild_shots": tuple(
            (r, p.real, p.imag) for r, p in sample.shots[wild][["record", "source"]].tolist()
        ),
    }
    locate = Bins((0, 0), {}, {}, **guards).midpoints
    line = take(sample.first_line, np.isfinite(locate(sample.first_line)))
    if not len(line["line"]):
        raise InputError(f"{name}: no live trace of the first line has a position to bin it by.")
    shots = sample.shots[~wild & np.isfinite(sample.shots["source"])]
    shots = shots[shots["line"] == line["line"][0]]
    _check_size(name, binning, sample.group_interval / 2, locate(line))
    is_open = not (binning.corners or binning.origin)
    if not binning.corners:
        binning = _oriented(binning, shots, locate(line), line, sample.spread)
    if is_open:
        binning = _centred(binning, locate(line), np.abs(line["offset"]))
    bins = replace(Bins.of(binning), **guards)
    least, left_out = dict.fromkeys(bins.steps, np.inf), Counter[tuple[int, int]]()
    for lowest, lost in scan(partial(_bin_part, bins, line["line"][0])):
        least = {key: min(least[key], lowest[key]) for key in least}
        left_out.update(lost)
    if is_open:
        binning = _with_origin(binning, complex(bins.centre(least)))
        bins = replace(Bins.of(binning), **guards)
    warnings = [*_left_out(left_out, acquisition), *_not_a_line(bins, sample, shots, acquisition)]
    return FittedBins(binning, bins, [f"{name}: {warning}" for warning in warnings])


def _lacks_ends(name: str, traces: Columns) -> bool:
    """Whether the traces must go by their CDP positions. Those with neither are refused."""
    ends = {end: np.nan_to_num(position(traces, end)) for end in ("source", "receiver")}
    reach, offset = np.abs(ends["receiver"] - ends["source"]), np.abs(traces["offset"])
    # An end may truly lie at the map's origin, but then the offsets bear it out.
    borne_out = np.count_nonzero(np.abs(reach - offset) < 0.1 * reach) > len(reach) / 2
    lacking = [end for end, at in ends.items() if np.count_nonzero(at) <= len(at) / 2]
    if borne_out or not lacking:
        return False
    if np.nan_to_num(position(traces, "cdp")).any():
        return True
    keys = ", ".join(f"{end}_{axis}" for end in lacking for axis in "xy")
    raise InputError(
        f"{name}: binning needs source and receiver coordinates, and the {' and '.join(lacking)} "
        f"coordinates are zero. Say where they are with input.keys ({keys}), give "
        "input.navigation, or state the spread and its shot_interval under input.offsets."
    )


def _wild_shots(shots: Shots) -> Any:
    lines = np.split(shots, np.flatnonzero(np.diff(shots["line"])) + 1)
    wild = [
        # Sources that share a record number have no order of firing to be judged by.
        wild_fixes(line["source"]) & (len(np.unique(line["record"])) > 0.9 * len(line))
        for line in lines
    ]
    return np.concatenate(wild) & np.isfinite(shots["source"])


def _check_size(name: str, binning: Binning, interval: float, midpoints: Points) -> None:
    """Refuse bins that could hold one trace each, or one that would hold them all."""
    extent = 2 * float(np.quantile(np.abs(midpoints - midpoints.mean()), 0.9))
    usual = interval or extent / len(midpoints)
    for size in map(abs, binning.sizes if binning.size else ()):
        if size < _FINEST * usual or size > max(_COARSEST * usual, 2 * extent) > 0:
            raise InputError(
                f"{name}: a bin size of {size:g} cannot suit midpoints that lie about {usual:.3g} "
                f"apart along {extent:,.0f}. Give binning.size in the unit of the coordinates."
            )


def _rounded(point: complex, binning: Binning) -> tuple[float, float]:
    """To a thousandth of a bin or finer, which keeps a stated grid short."""
    digits = 3 - math.floor(math.log10(min(map(abs, binning.sizes))))
    return round(point.real, digits) + 0.0, round(point.imag, digits) + 0.0


def _with_origin(binning: Binning, origin: complex) -> Binning:
    return binning.model_copy(update={"origin": _rounded(origin, binning)})


def sailing_direction(shots: Shots, midpoints: Points, line: Columns) -> complex:
    """The unit vector along one line's shots, or along its midpoints if the shots mark no line."""
    source, gun = shots["source"].copy(), np.nan_to_num(shots["gun"])
    for number in np.unique(gun):  # Each gun has its own track.
        source[gun == number] -= source[gun == number].mean()
    axis, across = main_axis(source)
    if across > 0.5 or not source.any() or not shots["record"].any():
        axis, _ = main_axis(midpoints - midpoints.mean())
    return shooting_direction(axis, position(line, "source"), np.nan_to_num(line["record"]))


def azimuth_of(direction: complex) -> float:
    return round(math.degrees(math.atan2(direction.real, direction.imag)), 3) % 360


def _oriented(
    binning: Binning, shots: Shots, midpoints: Points, line: Columns, spread: float
) -> Binning:
    """With its first number, and an azimuth or a track."""
    roomy = len(binning.sizes) == 2 and binning.azimuth is None and binning.origin is None
    update: dict[str, Any] = {}
    if binning.first is None:
        update["first"] = (_ROOMY_FIRST if roomy else 1,) * 2 if len(binning.sizes) == 2 else 1
    if binning.azimuth is None and not binning.track:
        track = _bend(shots, spread, binning.sizes[0]) if len(binning.sizes) == 1 else None
        if track is None:
            update["azimuth"] = round(azimuth_of(sailing_direction(shots, midpoints, line)), 3)
        else:
            update["track"] = tuple(_rounded(point, binning) for point in track.tolist())
    return binning.model_copy(update=update)


def _bend(shots: Shots, spread: float, size: float) -> Points | None:
    in_sequence = len(np.unique(shots["record"])) > 0.9 * len(shots)
    return crooked_track(shots["source"], spread, size) if in_sequence else None


def _centred(binning: Binning, midpoints: Points, offset: Values) -> Binning:
    """With an origin that puts the bins' centres where the midpoints cluster."""
    bins = Bins.of(_with_origin(binning, complex(midpoints.mean())))
    places = bins.places(midpoints)
    if "inline" in places:  # Feathering scatters the far midpoints across the line.
        places["inline"] = places["inline"][offset <= np.quantile(offset, 0.25)]
    centre = bins.centre({name: bins.first[name] + cluster(at) for name, at in places.items()})
    return _with_origin(binning, complex(centre))


def cluster(places: Values) -> float:
    """The place within a bin, in bins, on which to centre it: the points' circular mean.

    Where a bin holds two, three or four evenly spaced clusters, it lies in their middle, and the
    first bin is a full one.
    """
    means = [np.exp(2j * np.pi * clusters * places).mean() for clusters in range(1, 5)]
    clusters = next((n for n, mean in enumerate(means, 1) if abs(mean) > 0.5), 1)
    phase = float(np.angle(means[clusters - 1])) / math.tau
    if clusters == 1:
        return phase
    first = phase + round(clusters * places.min() - phase)
    return float((first + (clusters - 1) / 2) / clusters)


def _bin_part(
    bins: Bins, first_line: float, traces: Columns
) -> tuple[dict[str, float], Counter[tuple[int, int]]]:
    """The first line's least bin numbers, and the live traces of each shot that are in no bin."""
    midpoints, line = bins.midpoints(traces), np.nan_to_num(traces["line"], nan=1)
    placed, live = np.isfinite(midpoints), traces["live"]
    # A dead trace may have any position, so it counts only where it has a plausible one.
    plausible = live | (np.abs(midpoints - complex(*bins.origin)) < np.abs(midpoints))
    numbers = bins.numbers(midpoints[placed & plausible & (line == first_line)])
    lost = np.column_stack([line, np.nan_to_num(traces["record"])])[live & ~placed].astype(int)
    least = {name: float(values.min(initial=np.inf)) for name, values in numbers.items()}
    return least, Counter(map(tuple, lost.tolist()))


def _left_out(traces: Counter[tuple[int, int]], acquisition: Acquisition) -> Iterator[str]:
    if not traces:
        return
    names = [
        f"shot {record}" + f" of line {line}" * (acquisition.lines > 1)
        for line, record in sorted(traces)
    ]
    shots = first_few(names, _MOST_NAMED, "shots")
    yield (
        f"{traces.total():,} traces of {shots} have a source or "
        "receiver position that is missing or lies far from its neighbours, and are left out of "
        "the bins. Correct the positions, or set binning.check_positions=false if they are right."
    )


def _not_a_line(
    bins: Bins, sample: Sample, shots: Shots, acquisition: Acquisition
) -> Iterator[str]:
    """Why 2-D bins do not suit the survey, if they do not."""
    if "cdp" not in bins.steps:
        return
    step, midpoints = complex(*bins.steps["cdp"]), bins.midpoints(sample.traces)
    size, offset = abs(step), np.abs(sample.traces["offset"])
    if not bins.track and _bend(shots, sample.spread, size) is not None:
        yield (
            "the line is not straight, and binning.azimuth projects it on a straight one. Leave "
            "azimuth out, and the CDPs follow the line."
        )
        return
    located = Track.through(bins.track).locate(midpoints) if bins.track else midpoints / step * size
    aside, offset = located.imag[np.isfinite(midpoints)], offset[np.isfinite(midpoints)]
    near = float(np.ptp(np.quantile(aside[offset <= np.quantile(offset, 0.25)], [0.02, 0.98])))
    several = acquisition.cables > 1 or acquisition.lines > 1
    if near > max(_WIDEST_LINE * size, 0 if several else sample.spread / 4):
        example = binning_text({"size": [round(size, 6), round(2 * size, 6)]})
        yield (
            f"this is a 3-D survey (lines: {acquisition.lines}, cables: {acquisition.cables}), "
            f"and 2-D bins put midpoints up to {np.ptp(aside):,.0f} apart in one CDP. Gather by "
            f"[inline, crossline] with two sizes, as in binning: {example}."
        )
