"""A survey's shots and a sample of its traces, whatever their order and their files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.geometry.cables import channel_distances
from unecho.geometry.columns import POSITIONS, Columns, Merged, hashed, position, take
from unecho.geometry.shots import Shots, distinct_shots, list_shots, shot_keys
from unecho.geometry.table import Scan

_TRACES = 2048
_NAMES = ("line", "gun", "record", "channel", "offset", "live", *POSITIONS)

Traces = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Sample:
    shots: Shots
    """All of them, by line and record."""
    traces: Traces
    """Live traces from all through the survey: those with the least hashes."""
    first_line: Traces
    """The same of the line with the least number, which later lines leave as it is."""

    @classmethod
    def of(cls, scan: Scan) -> "Sample":
        merged, held = Merged(distinct_shots), list[Traces]()
        for found, *samples in scan(_sample_part):
            merged.add(found)
            pairs = zip(held, samples, strict=False)
            held = [*_thinned(*map(joined, pairs))] if held else samples
        shots = merged.result()
        order = shots["source"].imag, shots["source"].real, shots["record"], shots["line"]
        return cls(shots[np.lexsort(order)], *held)

    @cached_property
    def spread(self) -> float:
        """The usual greatest distance from a source to its receivers, on the first line."""
        reach = np.abs(position(self.first_line, "receiver") - position(self.first_line, "source"))
        reach = reach[np.isfinite(reach)]
        return float(np.quantile(reach, 0.9, method="lower")) if len(reach) else 0.0

    @cached_property
    def group_interval(self) -> float:
        """The usual distance between neighbouring channels, or 0 if it cannot be told."""
        channel, distance = channel_distances(self.first_line).T
        return (
            float(np.median(np.abs(np.diff(distance)) / np.diff(channel)))
            if channel[1:].size
            else 0.0
        )


def joined(parts: Sequence[Traces]) -> Traces:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _sample_part(columns: Columns) -> tuple[Shots, Traces, Traces]:
    traces = {name: columns[name] for name in _NAMES}
    traces["line"] = np.nan_to_num(traces["line"], nan=1)
    traces = take(traces, traces["live"])
    keys = shot_keys(traces)
    traces["hash"] = hashed(keys, *(traces[name] for name in ("channel", *POSITIONS[2:4])))
    if not np.isfinite(traces["source_x"]).all():
        traces["hash"] = hashed(traces["hash"], traces["cdp_x"], traces["cdp_y"])
    sample, first_line = _thinned(traces, traces)
    # Most parts hold one line, and then send one sample for both.
    return list_shots(keys, traces), sample, first_line if np.diff(traces["line"]).any() else sample


def _thinned(traces: Traces, first_line: Traces) -> tuple[Traces, Traces]:
    def least(part: Traces, rows: NDArray[np.intp]) -> Traces:
        return take(part, rows[np.argsort(part["hash"][rows], kind="stable")[:_TRACES]])

    line = first_line["line"]
    return (
        least(traces, np.arange(len(traces["hash"]))),
        least(first_line, np.flatnonzero(line == line.min(initial=np.inf))),
    )
