"""A survey's navigation and log, as a supplier of columns to the trace table."""

import hashlib
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from unecho.core.errors import InputError
from unecho.core.stream import Mapper
from unecho.core.wording import counted
from unecho.formats.navigation.first_arrivals import Samples
from unecho.formats.navigation.line import Columns, Indices, Line, shot_numbers
from unecho.formats.navigation.matching import listing, matching_name, numbers_in
from unecho.formats.navigation.merge import MergeOptions, MergeReport, merge
from unecho.formats.navigation.observer_log import Log, read_log
from unecho.formats.navigation.options import NavigationOptions
from unecho.formats.navigation.pairing import pair, some_names, with_files
from unecho.formats.navigation.read import read_navigation
from unecho.formats.navigation.records import is_seismic, record_starts
from unecho.formats.segy.check_file import inspect_file
from unecho.formats.segy.choose_geometry import stated_geometry
from unecho.formats.segy.options import ChannelOffsets, SegyOptions
from unecho.formats.segy.trace_bytes import read_records
from unecho.geometry.columns import ENDS, take
from unecho.geometry.supplier import Supplied

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Channels:
    """Drops the auxiliary channels of a survey that has no navigation."""

    channels: tuple[int, int] | None
    columns = ()
    crs = unit = None
    whole_files = lines_by_file = False

    def fingerprint(self, path: str, traces: Any) -> str:
        return str(self.channels)

    def __call__(self, path: str, traces: Any, whole: bool = True) -> Supplied:
        kept = is_seismic(traces["channel"], self.channels)
        return Supplied({}, kept, int(kept.sum()))

    def warnings(self, reports: Sequence[tuple[str, Any]]) -> list[str]:
        if not any(count for _, count in reports):
            raise InputError(_no_channel(reports[0][0], self.channels))
        return []


def _no_channel(path: str, channels: tuple[int, int] | None) -> str:
    return (
        f"{path}: no trace has a channel in input.channels, {list(channels or ())}. Check the "
        "range, and where the channel numbers are, with `unecho info`."
    )


@dataclass(frozen=True, eq=False)
class Navigation:
    """Gives each seismic file its positions. It holds the shots, and workers read the receivers."""

    options: NavigationOptions
    reading: SegyOptions
    channels: tuple[int, int] | None
    lines: list[Line]
    log: Log | None
    whole_files = lines_by_file = True

    @classmethod
    def open(
        cls,
        options: NavigationOptions,
        files: Sequence[str],
        reading: SegyOptions,
        channels: tuple[int, int] | None = None,
        mapper: Mapper = map,
    ) -> "Navigation":
        lines = read_navigation(options.path, options.crs, options.sps_columns, mapper)
        observed = with_files(read_log(options.log), files) if options.log else None
        return cls(options, reading, channels, lines, observed)

    @property
    def crs(self) -> str | None:
        return self.lines[0].crs

    @property
    def unit(self) -> str | None:
        return self.lines[0].unit

    @property
    def columns(self) -> tuple[str, ...]:
        held = {
            name for line in self.lines for name, c in line.shots.items() if np.isfinite(c).any()
        }
        held |= {"line", "record", "cable", "offset", *ENDS}
        held |= {name for line in self.lines for name in line.receiver_columns}
        return tuple(sorted(held))

    def description(self) -> str:
        lines = counted(len({line.name for line in self.lines}), "line")
        files = counted(len(self.options.path), "file")
        observed = f", with the log {os.path.basename(self.log.name)}" if self.log else ""
        return f"{lines} in {files}{observed}; the map is {self.crs or 'not stated'}"

    def fingerprint(self, path: str, traces: Any) -> str:
        settings = self._merging
        found = pair(path, self.lines, self.log, _one_a_record(traces)).digest
        return hashlib.sha256(repr([settings, found]).encode()).hexdigest()[:20]

    def __call__(self, path: str, traces: Any, whole: bool = True) -> Supplied:
        if np.any(traces["channel"]) and not is_seismic(traces["channel"], self.channels).any():
            raise InputError(_no_channel(path, self.channels))
        pairing = pair(path, self.lines, self.log, _one_a_record(traces))
        read = partial(_read_samples, path, self.reading, traces["trace"]) if whole else None
        found, report = merge(path, traces, pairing, self._merging, read)
        unknown = np.broadcast_to(np.nan, len(found["offset"]))
        columns = {name: found.get(name, unknown) for name in self.columns}
        return Supplied(columns, np.isfinite(found["offset"]), asdict(report))

    @property
    def _merging(self) -> MergeOptions:
        spread = self.reading.offsets if isinstance(self.reading.offsets, ChannelOffsets) else None
        return MergeOptions(self.channels, spread, self.options.cables, self.options.check)

    def warnings(self, reports: Sequence[tuple[str, Any]]) -> list[str]:
        for note in self.notes(reports):
            log.info("%s", note)
        found = [(path, MergeReport(**report)) for path, report in reports]
        doubts = [f"{path}: {doubt}" for path, report in found for doubt in report.doubts]
        doubts += _shared_shots(found)
        doubts += [text for text, explained in self._unrecorded(found) if not explained]
        return doubts + (
            self.log.doubts + list(_idle_rows(self.log, self.lines, found)) if self.log else []
        )

    def notes(self, reports: Sequence[tuple[str, Any]]) -> list[str]:
        """Return what the merge left out for a reason that the log or the input gives."""
        found = [(path, MergeReport(**report)) for path, report in reports]
        notes = [
            f"{os.path.basename(path)}: left out {counted(len(bad), 'record')} that the "
            f"log marks as bad: {listing(bad)}."
            for path, report in found
            if len(bad := numbers_in(report.bad))
        ]
        return notes + [text for text, explained in self._unrecorded(found) if explained]

    def _unrecorded(self, reports: list[tuple[str, MergeReport]]) -> Iterator[tuple[str, bool]]:
        """Yield each message about shots that have no record, and whether it is no surprise."""
        used: dict[str, list[list[float]]] = defaultdict(list)
        for _, report in reports:
            for name, stretches in report.used:
                used[name] += stretches
        for line in self.lines:
            numbers = shot_numbers(line.shots)
            if line.name in used and len(
                spare := numbers[~np.isin(numbers, numbers_in(used[line.name]))]
            ):
                logged = self.log is not None and bool(
                    self.log.numbers_records or np.isin(spare, self.log.rows["shot_point"]).all()
                )
                cure = (
                    " If a shot was missed, later records may be one shot out: give the observer's "
                    "log as input.navigation.log."
                )
                yield (
                    f"{f'Line {line.name}' if line.name else line.path}: {len(spare):,} of its "
                    f"{len(line):,} shots in the navigation {'has' if len(spare) == 1 else 'have'} "
                    f"no record: {listing(spare)}.{'' if logged else cure}",
                    logged,
                )
        if idle := [
            name for name in dict.fromkeys(line.name for line in self.lines) if name not in used
        ]:
            yield (
                f"The navigation has {counted(len(idle), 'line')} with no record: "
                f"{some_names(idle)}.",
                True,
            )


def _one_a_record(traces: Any) -> Columns:
    starts = record_starts(traces)
    return {name: np.nan_to_num(traces[name][starts]) for name in ("record", "shot_point")}


def _shared_shots(reports: list[tuple[str, MergeReport]]) -> Iterator[str]:
    """Yield warnings of shots that two files both take. Two files that share most are refused."""
    takers: dict[str, list[tuple[str, np.ndarray]]] = defaultdict(list)
    for path, report in reports:
        for name, stretches in report.good:
            numbers = numbers_in(stretches)
            for other, taken in takers[name]:
                if not len(both := np.intersect1d(numbers, taken)):
                    continue
                cause = (
                    f"{path}: it takes the navigation of shots {listing(both)}, as {other} does."
                )
                if 2 * len(both) > max(len(numbers), len(taken)):
                    raise InputError(
                        f"{cause} If they are different lines, add the missing navigation, and "
                        "name each line after its file. If one is a copy, leave it out."
                    )
                yield f"{cause} If they were shot again, mark the first as bad in the log."
            takers[name].append((path, numbers))


def _idle_rows(
    observed: Log, lines: list[Line], reports: list[tuple[str, MergeReport]]
) -> Iterator[str]:
    """Yield warnings of rows of the log that match no record, or no shot of the navigation."""
    rows, names = observed.rows, {line.name for line in lines}
    merged = {name for _, report in reports for name, _ in report.used}
    for line, file in dict.fromkeys(zip(rows["line"].tolist(), rows["file"].tolist(), strict=True)):
        own = take(rows, (rows["line"] == line) & (rows["file"] == file))
        where = f" of {line or file}" if line or file else ""
        found = [
            s
            for _, r in reports
            for *key, stretches in r.logged
            if key == [line, file]
            for s in stretches
        ]
        if (line or file) and matching_name(line or file, names) in names - merged:
            continue  # A whole line that is not in this run's input.
        recorded = np.isin(own["record"], numbers_in(found))
        idle = ~recorded & np.isfinite(own["record"]) & ~(own["bad"] & observed.numbers_records)
        if idle.any():
            yield (
                f"{observed.name}: no trace has record {listing(own['record'][idle])}{where}. "
                "Correct the log, or check that the input is whole."
            )
        shots = np.concatenate([shot_numbers(line.shots) for line in lines])
        idle = (
            np.isnan(own["record"])
            & np.isfinite(own["shot_point"])
            & ~np.isin(own["shot_point"], shots)
        )
        if idle.any() and not observed.numbers_records:
            yield (
                f"{observed.name}: the navigation has no shot point "
                f"{listing(own['shot_point'][idle])}{where}. Correct the log."
            )


def _read_samples(path: str, options: SegyOptions, numbers: Indices, rows: Indices) -> Samples:
    """Return some traces of a file. `numbers` gives each row's place in it, counted from 0."""
    wanted, traces, starts = numbers[rows].astype(np.int64), [], []
    for layout, _ in inspect_file(options, path):
        geometry = stated_geometry(path, layout, options)
        for _, records in read_records(layout, wanted[(wanted >= 0) & (wanted < layout.traces)]):
            traces.append(
                np.nan_to_num(layout.decode(records).astype(np.float32), posinf=0, neginf=0)
            )
            starts.append(geometry.delay_us(records[:, : layout.header_bytes]) / 1e6)
        wanted = wanted - layout.traces
    return Samples(np.concatenate(traces), np.concatenate(starts), layout.interval_us / 1e6)
