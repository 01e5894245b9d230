"""What the trace headers hold, in a form that adds up over the pieces of a scan."""

import os
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.wording import key_name
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import Geometry, disagree
from unecho.formats.segy.headers import SEQUENCE_NUMBERS, Headers
from unecho.formats.segy.trace_bytes import Layout
from unecho.geometry.columns import POSITIONS, Columns, position

FARTHEST_KEPT = 64
"""Of the largest offsets, this many are kept with their traces, so that wild ones can be named."""


@dataclass
class HeaderSummary:
    counts: Counter[str] = field(default_factory=Counter)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    findings: dict[str, Finding] = field(default_factory=dict)
    """The first of each kind."""
    examples: dict[str, str] = field(default_factory=dict)
    codes: Counter[int] = field(default_factory=Counter)
    """The live traces that have each identification code, auxiliary ones aside."""
    unwanted_codes: Counter[int] = field(default_factory=Counter)
    """The same for the traces that `input.component` leaves out."""
    farthest: list[tuple[float, str]] = field(default_factory=list)
    """The live traces of largest offset, largest first: each one's offset and place."""
    chosen: list[NDArray[np.void]] = field(default_factory=list)
    """The traces among which repeats are looked for."""
    ends: list[tuple[float, ...]] = field(default_factory=list)
    """The keys and offset of each piece's first and last trace."""

    def cover(self, name: str, values: NDArray[Any] | tuple[float, float]) -> None:
        if len(values):
            low, high = self.ranges.get(name, (np.inf, -np.inf))
            self.ranges[name] = min(low, float(np.min(values))), max(high, float(np.max(values)))

    def add(self, other: "HeaderSummary") -> None:
        self.counts.update(other.counts)
        self.codes.update(other.codes)
        self.unwanted_codes.update(other.unwanted_codes)
        for name, extremes in other.ranges.items():
            self.cover(name, extremes)
        self.findings = other.findings | self.findings
        self.examples = other.examples | self.examples
        farthest = sorted(self.farthest + other.farthest, key=lambda trace: -abs(trace[0]))
        self.farthest = farthest[:FARTHEST_KEPT]
        self.chosen += other.chosen
        self.ends += other.ends

    def in_use(self, *names: str) -> bool:
        """Whether any of these words is other than zero in any trace."""
        return any(any(self.ranges.get(name, ())) for name in names)

    @property
    def in_order(self) -> bool:
        """Whether the traces lie in the files by gather and then by offset."""
        return not self.counts["out_of_order"] and self.ends == sorted(self.ends)


def count_values(values: NDArray[Any]) -> Counter[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))


def summarise(
    summary: HeaderSummary,
    geometry: Geometry,
    layout: Layout,
    headers: Headers,
    columns: Columns,
    keys: NDArray[np.int64],
) -> None:
    """Enter some traces of one file. `keys` is (gather dimension, trace)."""
    live = columns["live"]
    offset, delay = columns["offset"], columns["delay_us"][live]
    for name, values in ("offset", offset), ("delay", delay):
        if not (np.abs(values) < 1e12).all():
            summary.findings[name] = Finding(
                f"{layout.name}: one {name} is {values[~(np.abs(values) < 1e12)][0]:g}. Check the "
                "bytes and types in input.keys with `unecho info`.",
                fatal=True,
            )
            return
    summary.counts["dead"] = int(np.count_nonzero(~live))
    summary.counts["summed"] = int(np.count_nonzero(columns["fold"] > 1))
    seismic = live & ~geometry.is_auxiliary(headers)
    summary.codes = count_values(geometry.stored(headers, "trace_code")[seismic])
    summary.cover("offset", offset)
    summary.cover("live_offset", offset[live])
    summary.cover(f"offset in {layout.name}", offset[live])
    summary.cover("delay", delay)
    summary.cover("delay_phase", delay % max(1, layout.interval_us))
    undelayed = live & (geometry.value(headers, "delay") == 0)
    summary.cover("start_by_lags", geometry.start_by_lags(headers)[undelayed])
    units = geometry.stored(headers, "value_unit")[seismic]
    summary.cover("value_unit", units[(units > 0) & (units < 10)])
    for name in *SEQUENCE_NUMBERS, "weight":
        summary.cover(name, geometry.value(headers, name))
    for name in {
        *POSITIONS,
        "cdp",
        "source_water_depth",
        *(geometry.supplied or ()),
    } & columns.keys() - {"offset"}:
        summary.cover(name, np.nan_to_num(columns[name]))

    def place(at: int) -> str:
        return f"trace {columns['trace'][at] + 1:,} of {os.path.basename(layout.name)}"

    def gather(at: int) -> str:
        if geometry.computed:
            return ""  # These are not numbered until the scan is over.
        names = map(key_name, geometry.gather)
        return " (" + ", ".join(f"{n} {k}" for n, k in zip(names, keys[:, at], strict=True)) + ")"

    largest = np.flatnonzero(live)[np.argsort(-np.abs(offset[live]), kind="stable")[:FARTHEST_KEPT]]
    summary.farthest = [(float(offset[at]), place(at) + gather(at)) for at in largest]
    if len(offset):
        order = np.lexsort((offset, *keys[::-1]))
        summary.counts["out_of_order"] = int(np.count_nonzero(np.diff(order) != 1))
        summary.ends = [(*keys[:, at].tolist(), float(offset[at])) for at in (0, -1)]
    if geometry.has_ends and not geometry.angles and geometry.offsets == "header":
        distance = np.abs(position(columns, "receiver") - position(columns, "source"))
        wrong = disagree(offset, distance) & live
        summary.counts["contradicted"] = int(np.count_nonzero(wrong))
        if wrong.any():
            at = int(np.argmax(wrong))
            summary.examples["contradicted"] = (
                f"{place(at)} has offset {offset[at]:,.0f}, and its source and receiver are "
                f"{distance[at]:,.1f} apart"
            )
