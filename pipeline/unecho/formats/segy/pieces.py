"""A survey's files cut into pieces for the workers, and their headers with any supplied columns."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.formats.segy.columns import header_column
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.headers import Headers, swap_bytes
from unecho.formats.segy.trace_bytes import Layout, read_headers
from unecho.formats.storage import list_files, read_ranges
from unecho.geometry.cables import repeats_of
from unecho.geometry.columns import ENDS
from unecho.geometry.supplier import Supplied, Supplier

_SAMPLE_RUNS = 32
_SAMPLE_TRACES = 4096
_SAMPLE_BYTES = 1 << 25
_SUPPLIED_RUNS = 3
_PIECES_A_FILE = 16
_FEWEST_TRACES, _PIECE_TRACES = 1 << 14, 1 << 17
"""The limits of a piece. The least is more than any streamer shot has."""
_PROBE_BYTES = 1 << 16
_GIVEN = ("record", "shot_point", "channel", "time_of_day", "day_of_year", "offset", *ENDS)


def file_stamp(path: str) -> str:
    """A digest of a file's size and age, and of a local one's ends and middle. A move keeps it."""
    running = hashlib.sha256(repr(list(list_files(path))).encode())
    if os.path.isfile(path):
        size = os.path.getsize(path)
        starts = (0, size // 2, max(0, size - _PROBE_BYTES))
        running.update(b"".join(read_ranges(path, [(at, at + _PROBE_BYTES) for at in starts])))
    return running.hexdigest()[:20]


@dataclass(frozen=True)
class Piece:
    """Consecutive traces of one file."""

    layout: Layout
    first: int
    stop: int
    step: int
    """The length of the file's pieces."""

    def traces(self, geometry: Geometry) -> NDArray[np.int64]:
        """Its traces, once both ends have moved on to the start of a record."""
        ends = (
            record_start(self.layout, geometry, at, self.step) for at in (self.first, self.stop)
        )
        return np.arange(*ends)


def split(layout: Layout) -> list[Piece]:
    """The pieces depend on the file alone, so they stay the same when others arrive."""
    step = max(-(-layout.traces // _PIECES_A_FILE), _FEWEST_TRACES)
    step = max(1, min(step, _PIECE_TRACES // (1 + layout.extra_headers)))
    return [
        Piece(layout, first, min(first + step, layout.traces), step)
        for first in range(0, layout.traces, step)
    ]


def record_start(layout: Layout, geometry: Geometry, trace: int, reach: int) -> int:
    """The first trace from this one on that starts a record, if one does within reach."""
    if not 0 < trace < layout.traces:
        return trace
    low, high = trace - 1, min(trace + reach - 1, layout.traces - 1)
    probes = np.unique(np.minimum(low + (1 << np.arange(19) >> 1), high))
    while True:
        records = geometry.stored(headers_of(layout, geometry, probes), "shot")
        if not len(other := np.flatnonzero(records != records[0])):
            return layout.traces if high == layout.traces - 1 < trace + reach - 1 else trace
        low, high = int(probes[other[0] - 1]), int(probes[other[0]])
        if high == low + 1:
            return high
        probes = np.unique(np.linspace(low, high, 16).astype(np.int64))


def headers_of(layout: Layout, geometry: Geometry, traces: NDArray[np.int64]) -> Headers:
    return in_survey_order(read_headers(layout, traces), layout, geometry)


def in_survey_order(headers: Headers, layout: Layout, geometry: Geometry) -> Headers:
    """A survey's headers all take the byte order of its first file."""
    if layout.byte_order == geometry.byte_order:
        return headers
    return swap_bytes(headers, geometry.su, geometry.moved.values())


def given_columns(
    geometry: Geometry, headers: Headers, traces: NDArray[np.int64]
) -> dict[str, NDArray[Any]]:
    """What a supplier is told of some traces in file order."""
    plain = replace(geometry, supplied=None)
    with np.errstate(all="ignore"):
        columns = {name: header_column(plain, headers, name) for name in _GIVEN}
    records = np.split(columns["channel"], np.flatnonzero(np.diff(columns["record"])) + 1)
    cable = 1.0 + np.concatenate([repeats_of(channels) for channels in records])
    live = plain.is_live(headers) & ~plain.is_auxiliary(headers)
    return columns | {"trace": traces, "live": live, "cable": cable}


def with_supplied(geometry: Geometry, headers: Headers, supplied: Supplied, rows: slice) -> Headers:
    """Headers that are followed by their supplied columns, as `Geometry.supplied` describes."""
    names = geometry.supplied or ()
    values = np.ones((len(headers), len(names) + 2))
    for place, name in enumerate((*names, "live")):
        if name in supplied.columns:
            values[:, place] = supplied.columns[name][rows]
    if supplied.kept is not None:
        values[:, -1] = supplied.kept[rows]
    return np.concatenate([headers, values.view(np.uint8)], axis=1)


def supplier_fingerprint(supplier: Supplier, geometry: Geometry, layout: Layout) -> str:
    traces = np.unique(np.linspace(0, layout.traces - 1, 128).astype(np.int64))
    given = given_columns(geometry, headers_of(layout, geometry, traces), traces)
    return supplier.fingerprint(layout.path, given)


def sample_headers(
    layouts: Sequence[Layout], geometry: Geometry, supplier: Supplier | None = None
) -> Headers:
    """Runs of consecutive headers, spread evenly from the first trace to the last."""
    if supplier:
        return _supplied_sample(layouts, geometry, supplier)
    starts = np.cumsum([0, *(layout.traces for layout in layouts)])
    wanted = min(_SAMPLE_TRACES, max(_SAMPLE_RUNS, _SAMPLE_BYTES // layouts[0].stride))
    numbers: NDArray[Any] = np.arange(min(starts[-1], wanted))
    if starts[-1] > wanted:
        run = wanted // _SAMPLE_RUNS
        firsts = np.linspace(0, starts[-1] - run, _SAMPLE_RUNS).astype(np.int64)
        numbers = np.unique(firsts[:, None] + np.arange(run))
    parts = np.split(numbers, np.searchsorted(numbers, starts[1:-1]))
    return np.concatenate(
        [
            headers_of(layout, geometry, part - start)
            for layout, start, part in zip(layouts, starts, parts, strict=False)
            if len(part)
        ]
    )


def _supplied_sample(layouts: Sequence[Layout], geometry: Geometry, supplier: Supplier) -> Headers:
    """The first records of a few files."""
    runs = []
    for number in np.unique(np.linspace(0, len(layouts) - 1, _SUPPLIED_RUNS).astype(int)):
        layout = layouts[number]
        stop = record_start(layout, geometry, min(_SAMPLE_TRACES, layout.traces), _FEWEST_TRACES)
        headers = headers_of(layout, geometry, traces := np.arange(stop))
        supplied = supplier(layout.path, given_columns(geometry, headers, traces), whole=False)
        runs.append(with_supplied(geometry, headers, supplied, slice(None)))
    sample = np.concatenate(runs)
    return sample[kept] if (kept := geometry.is_kept(sample)).any() else sample
