"""Telling receivers apart by their positions, where the headers do not number them.

A channel is not a receiver: a streamer, or a spread that rolls along, takes it to a new place for
each shot. Receivers that stay where they are, as geophones and nodes do, are told by their exact
positions. Those of a towed line are put into stations, one group interval apart along the line.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.geometry.bins import Bins, main_axis
from unecho.geometry.columns import ENDS, Columns, Points, Values, position
from unecho.geometry.fitting import cluster
from unecho.geometry.sampling import Sample, Traces, joined
from unecho.geometry.shots import shot_keys
from unecho.geometry.table import Scan

_RESOLUTION = {None: 0.1, "degrees": 1e-6}
"""Positions this close are one. Other angles are in seconds, of which 0.01 is about 0.3 m."""
_STEPS_ACROSS = 1 << 26
"""Two coordinates of 26 bits make one whole number that a float64 holds."""
_CROWDED = 0.55
"""Positions closer than this share of the group interval cannot be neighbouring fixed receivers.

It is just above a half, the spacing that shots at one and a half group intervals leave.
"""
_COMMON = 0.25
"""The share of a sample that must show a pattern, so that a few bad positions decide nothing."""
_SAMPLE_SHOTS = 32


@dataclass(frozen=True)
class Receivers:
    """Gives each receiver position a whole number, which grows along the line."""

    origin: complex
    resolution: float
    northward: bool
    """Whether the receivers spread farther in y than in x, so that y orders them."""
    stations: Bins | None = None
    """Set where the receivers move with the source."""

    def number(self, receiver: Points) -> Values:
        if self.stations:
            return self.stations.numbers(receiver)["receiver"]
        steps = np.round(receiver / self.resolution) - np.round(self.origin / self.resolution)
        major, minor = (steps.imag, steps.real) if self.northward else (steps.real, steps.imag)
        return np.asarray(major * _STEPS_ACROSS + minor)


def _traces_of(shots: NDArray[np.uint64], traces: Columns) -> Traces:
    rows = np.isin(shot_keys(traces), shots) & traces["live"]
    return {name: np.nan_to_num(traces[name][rows]) for name in (*ENDS, "receiver_elevation")}


def _gaps(points: Points) -> Values:
    """The distance from each point to its nearest neighbour."""
    from scipy.spatial import KDTree

    plane = np.column_stack([points.real, points.imag])
    return np.asarray(KDTree(plane).query(plane, 2)[0][:, 1])


def find_receivers(name: str, scan: Scan, angles: str | None) -> Receivers:
    """The rule that fits a run of neighbouring shots in the middle of the survey."""
    keys = Sample.of(scan).shots["key"]
    run = keys[max(0, (len(keys) - _SAMPLE_SHOTS) // 2) :][:_SAMPLE_SHOTS]
    traces = joined(list(scan(partial(_traces_of, run))))
    source, points = position(traces, "source"), position(traces, "receiver")
    cure = "Name the header word that numbers the receivers with input.keys.receiver"
    rows = np.column_stack(list(traces.values()))
    if len(np.unique(rows[:, :-1], axis=0)) < (1 - _COMMON) * len(np.unique(rows, axis=0)):
        raise InputError(
            f"{name}: the receivers lie one above another, as in a well, so their positions on the "
            f"map do not tell them apart. {cure}; TraceNumber, the channel, often does."
        )
    if not points.any():
        raise InputError(
            f"{name}: receiver gathers need receiver coordinates, and they are zero. {cure}, say "
            "where the coordinates are with input.keys.receiver_x and receiver_y, or state the "
            "spread and its shot_interval under input.offsets."
        )
    places = np.unique(points)
    origin = complex(np.median(places.real), np.median(places.imag))
    axis, _ = main_axis(places - origin)
    northward = abs(axis.imag) > abs(axis.real)
    fixed = Receivers(origin, _RESOLUTION.get(angles, 0.01), northward)

    spreads = [np.unique(points[source == shot]) for shot in np.unique(source)]
    spreads = [spread for spread in spreads if len(spread) > 1]
    if not spreads:
        return fixed
    interval = _group_interval(spreads, float(np.median(np.concatenate([*map(_gaps, spreads)]))))
    crowded = (_gaps(places) < _CROWDED * interval).mean() > _COMMON
    if not crowded and len(places) < (1 - _COMMON) * len(points):
        return fixed
    step = interval * axis * float(np.sign(axis.imag if northward else axis.real))
    centre = origin + step * cluster(((points - origin) / step).real)
    steps = {"receiver": (step.real, step.imag)}
    stations = Bins((centre.real, centre.imag), steps, {"receiver": 0})
    occupied = sum(len(np.unique(stations.numbers(spread)["receiver"])) for spread in spreads)
    if occupied >= (1 - _COMMON) * sum(map(len, spreads)):
        return Receivers(origin, fixed.resolution, northward, stations)
    if not crowded:
        return fixed
    raise InputError(
        f"{name}: the receivers move from shot to shot and do not lie along one line, as with "
        f"several streamers, so their positions do not tell them apart. {cure}, or read one cable "
        "of one sail line at a time."
    )


def _group_interval(spreads: list[Points], rough: float) -> float:
    """The mean step along each shot's receivers, in which the rounding of positions cancels."""
    steps = np.concatenate(
        [np.diff(np.sort((s / main_axis(s - s.mean())[0]).real)) for s in spreads]
    )
    single = steps[np.abs(steps - rough) < 0.5 * rough]
    interval = float(single.mean()) if len(single) > 0.5 * len(steps) else rough
    # Streamers are built in multiples of 3.125 m, and an error here adds up along the line.
    standard = 3.125 * round(interval / 3.125)
    return standard if abs(standard - interval) < 0.004 * interval else interval
