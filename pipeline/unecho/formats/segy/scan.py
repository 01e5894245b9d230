"""The pass over every trace header, which writes the trace table where the workers are."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.hashing import value_digest
from unecho.core.survey import HEADER_BYTES
from unecho.formats.segy.check_file import variable_length
from unecho.formats.segy.file_header import FILE_HEADER_BYTES, starts_file
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.headers import STANDARD, Headers
from unecho.formats.segy.options import SegyOptions
from unecho.formats.segy.pieces import (
    Piece,
    file_stamp,
    given_columns,
    in_survey_order,
    supplier_fingerprint,
    with_supplied,
)
from unecho.formats.segy.repeats import choose_traces, share_to_choose
from unecho.formats.segy.samples import ByteOrder
from unecho.formats.segy.summary import HeaderSummary, count_values, summarise
from unecho.formats.segy.trace_bytes import Layout, read_headers, read_records
from unecho.formats.storage import read_ranges
from unecho.formats.trace_table import Part, digest, open_part, write_part
from unecho.geometry.acquisition import Evidence, own_cables
from unecho.geometry.columns import ENDS, position
from unecho.geometry.gathers import KeyCounts
from unecho.geometry.shots import shot_keys_in_file
from unecho.geometry.supplier import Supplied, Supplier

_KEPT_TRACES = 1 << 19
"""The headers of a longer file are read twice for a supplier that needs all of it at once."""


@dataclass(frozen=True)
class Task:
    """One piece, or all those of a file for a supplier that needs them at once."""

    pieces: Sequence[Piece]
    files: Sequence[int]
    """The number of each piece's layout."""
    traces_before: Sequence[int]
    """Those of the survey that come before each piece's layout."""


@dataclass(frozen=True)
class _Read:
    """The headers of a piece."""

    layout: Layout
    traces: NDArray[np.int64]
    headers: Headers
    after: Headers
    """The next header of the file, if there is one."""
    finite: NDArray[np.bool_]
    """False for a trace whose samples were looked at, and hold NaN."""
    reports: Sequence[Any] = ()


@dataclass(frozen=True)
class Found:
    """What the scan of a piece found, which is stored with its part of the table."""

    summary: HeaderSummary
    evidence: Evidence
    reports: Sequence[Any]
    """The supplier's, which the first piece of a task holds."""


@dataclass(frozen=True)
class Scanner:
    folder: str
    geometry: Geometry
    options: SegyOptions
    supplier: Supplier | None
    samples: bool
    """Whether to count the traces that hold NaN."""
    one_piece: bool = False
    """Whether the survey has no other, so that it holds whole shots in whatever order."""

    def __call__(self, task: Task) -> list[tuple[Part, KeyCounts, Found]]:
        """The table's part for each piece, which is made unless it is already there."""
        first, options = task.pieces[0].layout, self.options
        stamp = file_stamp(first.path)
        given = self.supplier and supplier_fingerprint(self.supplier, self.geometry, first)
        checks = options.samples, options.sample_interval_ms, options.check_files, self.samples
        place = task.traces_before if self.geometry.numbered else None
        how = stamp, given, self.geometry, checks, self.one_piece, place
        names = [digest(piece, how) for piece in task.pieces]
        stored = [part for name in names if (part := open_part(self.folder, name))]
        if len(stored) == len(names):
            return stored
        reads = (
            self._supplied(task, self.supplier) if self.supplier else map(self._read, task.pieces)
        )
        work = zip(names, reads, task.traces_before, strict=True)
        return [self._scan(name, stamp, read, before) for name, read, before in work]

    def _read(self, piece: Piece) -> _Read:
        layout, traces = piece.layout, piece.traces(self.geometry)
        more = np.r_[traces, (traces[-1:] + 1)[traces[-1:] + 1 < layout.traces]]
        headers = np.empty((len(more), layout.header_bytes), np.uint8)
        finite, count = np.ones(len(more), bool), len(traces)
        for part, records in read_records(layout, more):
            headers[part] = records[:, : layout.header_bytes]
            if self.samples:
                with np.errstate(all="ignore"):
                    samples = layout.decode(records).astype(np.float32)
                finite[part] = np.isfinite(samples).all(axis=1)
        headers = in_survey_order(headers, layout, self.geometry)
        return _Read(layout, traces, headers[:count], headers[count:], finite[:count])

    def _supplied(self, task: Task, supplier: Supplier) -> Iterator[_Read]:
        """Each piece's headers with the supplier's columns, which it gives for all at once."""
        keeps = sum(piece.stop - piece.first for piece in task.pieces) <= _KEPT_TRACES
        reads, given = [], []
        for piece, before in zip(task.pieces, task.traces_before, strict=True):
            read = self._read(piece)
            in_file = read.traces + before - task.traces_before[0]
            given.append(given_columns(self.geometry, read.headers, in_file))
            reads.append(read if keeps else None)
        columns = {name: np.concatenate([part.pop(name) for part in given]) for name in [*given[0]]}
        if not len(columns["trace"]):
            supplied, reports = Supplied({}), []
        else:
            supplied = supplier(task.pieces[0].layout.path, columns)
            reports = [supplied.report]
        del columns
        start = 0
        for piece, kept in zip(task.pieces, reads, strict=True):
            read = kept or self._read(piece)
            rows = slice(start, start + len(read.traces))
            headers = with_supplied(self.geometry, read.headers, supplied, rows)
            yield replace(read, headers=headers, reports=reports)
            start, reports = rows.stop, []

    @np.errstate(all="ignore")
    def _scan(
        self, name: str, stamp: str, read: _Read, before: int
    ) -> tuple[Part, KeyCounts, Found]:
        geometry, layout, summary = self.geometry, read.layout, HeaderSummary()
        traces, headers, finite = read.traces, read.headers, read.finite
        if len(traces):
            _check_sampling(replace(geometry, supplied=None), self.options, read, summary)
        if not (kept := _kept(geometry, headers, summary)).all():
            traces, headers, finite = traces[kept], headers[kept], finite[kept]
        columns = geometry.columns(headers) | {"trace": traces}
        if geometry.numbered:
            columns["cdp"] = 1 + before + traces
            keys = columns["cdp"][None]
        else:
            keys = np.array([_keys(geometry, layout, headers, n, summary) for n in geometry.gather])
        summarise(summary, geometry, layout, headers, columns, keys)
        if len(bad := traces[columns["live"] & ~finite]):
            file = os.path.basename(layout.name)
            summary.counts["not_finite"] = len(bad)
            summary.examples["not_finite"] = f"trace {bad[0] + 1:,} of {file}"
        if self.options.check_files:
            used = np.asarray(headers.any(axis=1) & ~geometry.is_auxiliary(headers), bool)
            # Traces whose keys are still to come repeat if their midpoints do.
            by = np.rint(geometry.midpoint(headers)) if geometry.computed else keys
            summary.chosen = [choose_traces(columns, by, used, share_to_choose([layout]))]
        evidence = self._add_shots(columns, value_digest(stamp, layout.part))
        found = Found(summary, evidence, read.reports)
        source = stamp, replace(layout, path=""), geometry.byte_order
        return *write_part(self.folder, name, keys.T, columns, source, found), found

    def _add_shots(self, columns: dict[str, NDArray[Any]], salt: int) -> Evidence:
        """Add the `shot_key` and `cable` that `Origins.columns` takes, and list the shots."""
        # Positions that are all zero are unknown, though a survey's extras hold them as zeros.
        placed = (position(columns, "source") != 0) | (position(columns, "receiver") != 0)
        known = columns | {end: np.where(placed, columns[end], np.nan) for end in ENDS}
        columns["shot_key"], in_order = shot_keys_in_file(known, salt)
        if np.isnan(columns.get("cable", np.nan)).all():
            columns["cable"] = own_cables(known, whole_shots=in_order or self.one_piece)
        known["cable"] = columns["cable"]
        return Evidence.of(columns["shot_key"], known, in_order=in_order)


def _kept(geometry: Geometry, headers: Headers, summary: HeaderSummary) -> NDArray[np.bool_]:
    """Which traces go into gathers. The others are counted."""
    auxiliary = geometry.is_auxiliary(headers)
    kept = ~auxiliary if geometry.auxiliary == "drop" else np.ones(len(headers), bool)
    summary.counts["auxiliary"] = int(np.count_nonzero(~kept & geometry.is_kept(headers)))
    kept &= geometry.is_kept(headers)
    if geometry.drop_keyless:
        keyless = geometry.is_keyless(headers) & kept & ~auxiliary
        keyless &= ~geometry.is_live(headers) | ~headers.any(axis=1)
        summary.counts["keyless"] = int(np.count_nonzero(keyless))
        kept &= ~keyless
    unwanted = kept & ~geometry.is_wanted(headers)
    summary.unwanted_codes = count_values(geometry.stored(headers, "trace_code")[unwanted])
    return kept & ~unwanted


def _keys(
    geometry: Geometry, layout: Layout, headers: Headers, name: str, summary: HeaderSummary
) -> NDArray[np.int64]:
    values = geometry.key(headers, name)
    bad = ~(np.abs(values) < 2**53) | (values != np.rint(values))
    if bad.any():
        summary.findings["keys"] = Finding(
            f"{layout.path}: {name} numbers must be whole, and one is {values[bad][0]:g}. Check "
            "the bytes and types in input.keys with `unecho info`.",
            fatal=True,
        )
    return np.where(bad, 0, values).astype(np.int64)


def _check_sampling(
    geometry: Geometry, options: SegyOptions, read: _Read, summary: HeaderSummary
) -> None:
    """Catch traces of another length or interval, and headers that are out of step."""
    layout, start = read.layout, int(read.traces[0])
    # One more header shows whether the last trace has the length that it should.
    headers = np.concatenate([read.headers[:, : layout.header_bytes], read.after])
    samples, interval = (geometry.stored(headers, name) for name in ("samples", "interval"))
    first = read_headers(layout, np.zeros(1, np.int64))[0]
    usual_samples, usual_interval = (
        int(STANDARD[name].read(first, layout.byte_order)) for name in ("samples", "interval")
    )
    other_length = samples != usual_samples
    lost = other_length & (interval != usual_interval)
    broken = (other_length & (samples != 0))[:-1] & lost[1:]
    shorter = np.flatnonzero(other_length & (samples > 0) & (samples < layout.samples))
    odd = np.flatnonzero(broken).tolist() if usual_samples == layout.samples else []
    odd += [n for n in shorter[:4] if _header_follows(layout, start + n, samples[n])]
    if odd and not options.samples:
        at = int(min(odd))
        summary.findings["length"] = variable_length(
            layout, start + at, int(samples[at]), usual_samples
        )
    if joined := _join_among(layout, start + np.flatnonzero(lost | other_length)[:1]):
        summary.findings["length"] = joined
    other = ~np.isin(interval, (0, usual_interval, layout.interval_us)) & geometry.is_live(headers)
    if usual_interval == layout.interval_us and not options.sample_interval_ms and other.any():
        at = int(np.argmax(other))
        summary.findings["sampling"] = Finding(
            f"{layout.path}: trace {start + at + 1:,} has a sample interval of "
            f"{interval[at] / 1000:g} ms, and the file starts with {usual_interval / 1000:g} ms. "
            "Resample to one interval, or set input.sample_interval_ms if the header is wrong.",
            fatal=True,
        )


def _join_among(layout: Layout, traces: NDArray[np.int64]) -> Finding | None:
    """A join that the search from the file's start missed, as the later traces fell into step."""
    for trace in traces.tolist():
        place = layout.place(trace)
        [head] = read_ranges(layout.path, [(place, place + FILE_HEADER_BYTES)])
        header = np.frombuffer(head[:HEADER_BYTES], np.uint8)
        other_order: ByteOrder = "little" if layout.byte_order == "big" else "big"
        swapped = [int(STANDARD[n].read(header, other_order)) for n in ("samples", "interval")]
        if starts_file(head):
            cause = "another text and binary header follow"
        elif swapped == [layout.samples, layout.interval_us]:
            cause = f"the byte order changes to {other_order}-endian"
        else:
            continue
        return Finding(
            f"{layout.name}: this is several files joined end to end: after trace {trace:,}, at "
            f"byte {place:,}, {cause}. Give the separate files as the input, by a pattern.",
            fatal=True,
        )
    return None


def _header_follows(layout: Layout, trace: int, samples: int) -> bool:
    """Whether a trace that claims to be short is followed by a header, and not by padding."""
    _, records = next(read_records(layout, np.array([trace])))
    span = STANDARD["interval"].span
    interval, after = records[0, span], records[0, replace(layout, samples=samples).stride :]
    return bool(interval.any()) and np.array_equal(interval, after[span])
