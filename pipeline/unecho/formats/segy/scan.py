"""The pass over every trace header, which writes the trace table where the workers are."""

import os
from collections.abc import Iterator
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
    headers_of,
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

    pieces: list[Piece]
    traces_before: list[int]
    """Those of the survey that come before each piece's layout."""


@dataclass(frozen=True)
class Found:
    """What the scan of a piece found, which is stored with its part of the table."""

    summary: HeaderSummary
    evidence: Evidence
    reports: list[Any]
    """The supplier's, which the first piece of a task holds."""


@dataclass(frozen=True)
class Scanner:
    folder: str
    geometry: Geometry
    options: SegyOptions
    supplier: Supplier | None
    samples: bool
    """Whether to count the traces that hold NaN."""
    one_piece: bool
    """Whether the survey has no other, so that it holds whole shots in whatever order."""

    def __call__(self, task: Task) -> list[tuple[Part, KeyCounts, Found]]:
        """The table's part for each piece, which is made unless it is already there."""
        first, options = task.pieces[0].layout, self.options
        stamp = file_stamp(first.path)
        given = self.supplier and supplier_fingerprint(self.supplier, self.geometry, first)
        checks = options.samples, options.sample_interval_ms, options.check_files, self.samples
        how = stamp, given, self.geometry, checks, self.one_piece
        before = task.traces_before if self.geometry.numbered else None
        names = [digest(piece, how, before) for piece in task.pieces]
        stored = [part for name in names if (part := open_part(self.folder, name))]
        if len(stored) == len(names):
            return stored
        work = zip(names, task.pieces, task.traces_before, self._read(task), strict=True)
        return [self._scan(name, stamp, piece, before, *read) for name, piece, before, read in work]

    def _read(self, task: Task) -> Iterator[tuple[Any, ...]]:
        """For each piece: its traces, their headers, which are finite, and any reports."""
        geometry, supplier = self.geometry, self.supplier
        numbers = [piece.traces(geometry) for piece in task.pieces]
        work = list(zip(task.pieces, numbers, strict=True))
        if supplier is None:
            yield from ((traces, *self._headers(p.layout, traces), []) for p, traces in work)
            return
        kept = (
            [self._headers(p.layout, t) for p, t in work]
            if sum(map(len, numbers)) <= _KEPT_TRACES
            else []
        )
        given = []
        for number, (piece, traces) in enumerate(work):
            headers = kept[number][0] if kept else headers_of(piece.layout, geometry, traces)
            in_file = traces + task.traces_before[number] - task.traces_before[0]
            given.append(given_columns(geometry, headers[: len(traces)], in_file))
        columns = {name: np.concatenate([part[name] for part in given]) for name in given[0]}
        del given
        path, start = task.pieces[0].layout.path, 0
        supplied = supplier(path, columns) if len(columns["trace"]) else Supplied({})
        for number, (piece, traces) in enumerate(work):
            headers, finite, after = kept[number] if kept else self._headers(piece.layout, traces)
            rows = slice(start, start := start + len(traces))
            reports = [supplied.report] if len(traces) and not number else []
            yield traces, with_supplied(geometry, headers, supplied, rows), finite, after, reports

    def _headers(
        self, layout: Layout, traces: NDArray[np.int64]
    ) -> tuple[Headers, NDArray[np.bool_], Headers]:
        """The headers, whether each trace's samples are finite, and the next header if any."""
        more = np.r_[traces, (traces[-1:] + 1)[traces[-1:] + 1 < layout.traces]]
        headers = np.empty((len(more), layout.header_bytes), np.uint8)
        finite = np.ones(len(more), bool)
        for part, records in read_records(layout, more):
            headers[part] = records[:, : layout.header_bytes]
            if self.samples:
                with np.errstate(all="ignore"):
                    samples = layout.decode(records).astype(np.float32)
                finite[part] = np.isfinite(samples).all(axis=1)
        headers = in_survey_order(headers, layout, self.geometry)
        return headers[: len(traces)], finite[: len(traces)], headers[len(traces) :]

    @np.errstate(all="ignore")
    def _scan(
        self, name: str, stamp: str, piece: Piece, before: int, traces: NDArray[np.int64],
        headers: Headers, finite: NDArray[np.bool_], after: Headers, reports: list[Any],
    ) -> tuple[Part, KeyCounts, Found]:  # fmt: skip
        geometry, layout, summary = self.geometry, piece.layout, HeaderSummary()
        if len(traces):
            # One more header shows whether the last trace has the length that it should.
            own = np.concatenate([geometry.own_bytes(headers), after])
            _check_sampling(
                replace(geometry, supplied=None), self.options, layout, int(traces[0]), own, summary
            )
        if not (kept := _kept(geometry, headers, summary)).all():
            traces, headers, finite = traces[kept], headers[kept], finite[kept]
        columns = geometry.columns(headers) | {"trace": traces}
        if geometry.numbered:
            keys = columns["cdp"] = 1 + before + traces
            keys = keys[None]
        else:
            keys = np.array([_keys(geometry, layout, headers, n, summary) for n in geometry.gather])
        summarise(summary, geometry, layout, headers, columns, keys, traces)
        if len(bad := traces[columns["live"] & ~finite]):
            summary.counts["not_finite"] = len(bad)
            summary.examples["not_finite"] = (
                f"trace {bad[0] + 1:,} of {os.path.basename(layout.name)}"
            )
        if self.options.check_files:
            used = columns["live"] & headers.any(axis=1) & ~geometry.is_auxiliary(headers)
            # Traces whose keys are still to come repeat if their midpoints do.
            by = np.rint(geometry.midpoint(headers)) if geometry.computed else keys
            summary.chosen = [choose_traces(columns, by, used, share_to_choose([layout]))]

        # Positions that are all zero are unknown, though a survey's extras hold them as zeros.
        placed = (position(columns, "source") != 0) | (position(columns, "receiver") != 0)
        known = columns | {end: np.where(placed, columns[end], np.nan) for end in ENDS}
        shots, in_order = shot_keys_in_file(known, value_digest(stamp, layout.part))
        if np.isnan(columns.get("cable", np.nan)).all():
            known["cable"] = own_cables(known, whole_shots=in_order or self.one_piece)
        found = Found(summary, Evidence.of(shots, known, in_order=in_order), reports)
        columns |= {"cable": known["cable"], "shot_key": shots}
        source = stamp, replace(layout, path=""), geometry.byte_order
        return *write_part(self.folder, name, keys.T, columns, source, found), found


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
    geometry: Geometry,
    options: SegyOptions,
    layout: Layout,
    start: int,
    headers: Headers,
    summary: HeaderSummary,
) -> None:
    """Catch traces of another length or interval, and headers that are out of step."""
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
