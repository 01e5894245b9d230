"""A survey's files, examined from their first bytes to their last trace header."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.core.hashing import value_digest
from unecho.core.stream import Mapper
from unecho.core.survey import TimeAxis, Variable
from unecho.formats.segy.check_file import describe_headers, inspect_file, is_named
from unecho.formats.segy.check_headers import check_headers
from unecho.formats.segy.choose_geometry import (
    header_plane,
    is_navigated,
    possible_geometries,
    stated_geometry,
)
from unecho.formats.segy.compare_files import check_alike, check_file_headers, check_joins
from unecho.formats.segy.file_header import STACKED_SORT_CODE, TEXT_BYTES, FileHeader
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import PROFILES, Geometry
from unecho.formats.segy.headers import (
    EXTENSION,
    SEQUENCE_NUMBERS,
    STANDARD,
    Headers,
    choose_scalar,
    header_units,
)
from unecho.formats.segy.history import recorded_crs
from unecho.formats.segy.index import Manifest
from unecho.formats.segy.options import SegyOptions
from unecho.formats.segy.pieces import sample_headers, split
from unecho.formats.segy.repeats import check_repeats, share_to_choose, within_share
from unecho.formats.segy.scan import Scanner, Task
from unecho.formats.segy.summary import HeaderSummary, count_values
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.segy.trace_kinds import choose_domain
from unecho.formats.segy.write_headers import USUAL, finest_scalar
from unecho.formats.trace_table import StoredTable
from unecho.geometry.acquisition import Acquisition, Collector, Origins
from unecho.geometry.columns import CENTRE, ENDS, ORIGIN, POSITIONS, column_variable, hashed
from unecho.geometry.gathers import Grid, KeyCounts, make_grid, running_counts
from unecho.geometry.keys import Chosen, KeyRule, choose_keys
from unecho.geometry.shot_points import Ties, shot_point_ties
from unecho.geometry.supplier import Supplier

_DEEPEST_WATER = 40_000
"""In feet or metres. Beyond it, the word holds something else."""


@dataclass
class SurveyCheck:
    """Filled in step by step, so that `unecho info` can show as much as could be found."""

    name: str
    options: SegyOptions
    layouts: list[Layout]
    file_headers: dict[str, Any]
    findings: list[Finding]
    supplier: Supplier | None = None
    sample: Headers | None = None
    geometry: Geometry | None = None
    table: StoredTable | None = None
    made: list[str] = field(default_factory=list)
    """The names of all the parts that the scan has used."""
    total: KeyCounts | None = None
    """Each gather's keys, trace count and identity."""
    reports: list[tuple[str, Any]] = field(default_factory=list)
    """The supplier's, each with its file."""
    acquisition: Acquisition = field(default_factory=Acquisition)
    ties: Ties | None = None
    chosen: Chosen = field(default_factory=lambda: Chosen(KeyRule(())))
    summary: HeaderSummary = field(default_factory=HeaderSummary)
    grid: Grid | None = None
    stacked: bool = False
    domain: str = "time"
    _said: list[str] = field(default_factory=list)
    """The warnings of the supplier and of the binning."""

    @classmethod
    def of(
        cls,
        files: Sequence[str],
        options: SegyOptions,
        mapper: Mapper,
        supplier: Supplier | None = None,
    ) -> "SurveyCheck":
        """Look at the start of each file."""
        if not files:
            raise InputError("no input files were given. Check input.path.")
        results = (mapper if len(files) > 4 else map)(partial(inspect_file, options), files)
        parts = [part for file in results for part in file]
        layouts = [layout for layout, _ in parts]
        findings = [finding for _, found in parts for finding in found]
        name = files[0] if len(files) == 1 else f"{files[0]} and {len(files) - 1:,} more"
        for pattern in options.reverse_polarity:
            if not any(is_named(path, pattern) for path in files):
                cause = f"input.reverse_polarity names {pattern}, which is none of the input files"
                findings.append(Finding(f"{name}: {cause}. Correct it.", fatal=True))
        if options.check_files:
            findings += check_file_headers(layouts)
        if supplier and is_navigated(supplier.columns) and not (options.gather or options.binning):
            options = options.model_copy(update={"gather": "shot"})
        return cls(
            name, options, layouts, describe_headers(layouts[0], options), findings, supplier
        )

    def scan(self, mapper: Mapper, folder: str | None = None, *, samples: bool = False) -> None:
        """Read every trace header into a table in `folder`, and sort out the gathers.

        With no folder the table is not kept. With `samples`, the NaNs are counted too.
        """
        if folder is None:
            with tempfile.TemporaryDirectory(prefix="unecho-") as temporary:
                return self.scan(mapper, temporary, samples=samples)
        if unlike := list(check_alike(self.layouts)):
            self.findings += unlike
            return
        options, first, supplier = self.options, self.layouts[0], self.supplier
        plain = stated_geometry(self.name, first, options)
        self.geometry = replace(plain, supplied=tuple(supplier.columns) if supplier else None)
        self.sample = sample = sample_headers(self.layouts, self.geometry, supplier)
        choices, findings = possible_geometries(
            self.name, self.geometry, sample, options, self.sort_code, first.interval_us / 1e6
        )
        self.findings += findings
        for geometry in choices:
            scanner = partial(Scanner, folder, geometry, options, supplier, samples)
            grid = self._gather(geometry, self._read_headers(scanner, mapper), mapper)
            self.stacked = grid.fold == 1 and self._looks_stacked(grid)
            if self.stacked or (grid.fold > 1 and (not grid.fault or grid.counts is not None)):
                break
        if self.stacked and geometry.offsets == "coordinates" and options.offsets is None:
            geometry = replace(geometry, offsets="header", direction=None)
            scanner = partial(Scanner, folder, geometry, options, supplier, samples)
            grid = self._gather(geometry, self._read_headers(scanner, mapper), mapper)
        self.geometry, self.grid = geometry, grid
        self.findings += map(Finding, self._said)
        self._choose_domain()
        apart = bool(self.acquisition.line_factor) and geometry.gather == ("shot",)
        found = check_headers(
            self.name, options, self.layouts, geometry, sample, self.summary, grid, self.time,
            stacked=self.stacked, lines_apart=apart,
        )  # fmt: skip
        # Wrong keys and mixed components make traces seem to repeat.
        gathered = not (grid.fault or self.summary.findings or geometry.numbered)
        alike = options.component is None and len(self.summary.codes) > 1
        if options.check_files and gathered and not (alike and any(f.fatal for f in found)):
            chosen = np.concatenate(self.summary.chosen)
            self.findings += check_repeats(self.layouts, geometry, chosen, lines_apart=apart)
            self.findings += check_joins(self.layouts, geometry, mapper)
        self.summary.chosen = []
        self.findings += found

    def _tasks(self) -> Iterator[tuple[list[int], Task]]:
        """Each task, after the number of each of its pieces' layout."""
        before = np.cumsum([0, *(layout.traces for layout in self.layouts)]).tolist()
        pieces = [(n, piece) for n, layout in enumerate(self.layouts) for piece in split(layout)]
        whole = self.supplier and self.supplier.whole_files
        for _, group in groupby(pieces, lambda item: item[1].layout.path if whole else item):
            files, own = zip(*group, strict=True)
            yield list(files), Task(list(own), [before[file] for file in files])

    def _read_headers(self, scanner_for: Callable[[bool], Scanner], mapper: Mapper) -> Collector:
        """Make the table with the keys that the headers hold, and add up what its parts show."""
        owners, tasks = zip(*self._tasks(), strict=True)
        scanner = scanner_for(sum(map(len, owners)) == 1)
        total, collector = running_counts(len(scanner.geometry.gather)), Collector()
        self.summary, self.reports, parts = HeaderSummary(), [], []
        share = share_to_choose(self.layouts)
        results = (mapper if len(tasks) > 1 else map)(scanner, tasks)
        for files, task, made in zip(owners, tasks, results, strict=True):
            for file, before, (part, counts, found) in zip(
                files, task.traces_before, made, strict=True
            ):
                parts.append(part)
                total.add(part.with_identity(counts))
                collector.add(file, found.evidence)
                self.reports += [(self.layouts[file].path, report) for report in found.reports]
                found.summary.chosen = [
                    c[within_share(c["hash"], share)] for c in found.summary.chosen
                ]
                for chosen in found.summary.chosen:
                    chosen["number"] += before
                self.summary.add(found.summary)
        self.table = StoredTable(scanner.folder, parts, [n for files in owners for n in files])
        self.total = total.result()
        self.made += [part.name for part in parts]
        return collector

    def _gather(self, geometry: Geometry, collector: Collector, mapper: Mapper) -> Grid:
        """Add the lines, cables, guns and bins to the table, and put it in their order."""
        assert self.table is not None and self.total is not None
        names, options, supplier = geometry.gather, self.options, self.supplier
        self._said = supplier.warnings(self.reports) if supplier else []
        folds = self.total[:, len(names)]
        sound = folds.any() and not self.summary.findings
        origins = Origins()
        if sound and (folds.max() > 1 or geometry.computed or supplier):
            origins = collector.origins(lines_by_file=bool(supplier and supplier.lines_by_file))
        self.acquisition, self.chosen = origins.acquisition, Chosen(KeyRule(names))
        is_line = self.acquisition.cables == 1 and not (
            self.acquisition.line_factor or geometry.angles
        )
        self.ties = shot_point_ties(origins.shots.shots) if is_line else None
        if sound and (
            geometry.binned or geometry.computed or supplier or self.acquisition != Acquisition()
        ):
            table = self.table.with_origins(origins)
            read = {"angles": geometry.angles, "keys": geometry.moved}
            scan = partial(table.scan, mapper)
            self.chosen = choose_keys(
                self.name, names, options.binning, scan, read, self.acquisition
            )
            self._said += self.chosen.warnings
            total, parts = running_counts(len(names)), []
            for part, counts in table.regathered(mapper, self.chosen):
                parts.append(part)
                total.add(part.with_identity(counts))
            self.total = total.result()
            self.made += [str(table.origins), *(part.name for part in parts)]
        else:
            ones = dict.fromkeys(ORIGIN, np.float64(1))
            parts = [replace(p, constants={**p.constants, **ones}) for p in self.table.parts]
        self.table = replace(self.table, parts=parts)
        ranked = bool(self.chosen.rule.receivers)
        return make_grid(
            names, self.total, self.layouts[0].samples, check=options.check_keys, ranked=ranked
        )

    def _choose_domain(self) -> None:
        domain, doubt = choose_domain(self.summary.codes, self.file_headers["text"])
        self.domain = self.options.domain or domain
        if doubt and not self.options.domain:
            self.findings.append(Finding(f"{self.name}: {doubt}"))
        interval = self.layouts[0].interval_us
        if self.domain == "depth" and interval < 100 and not self.options.sample_interval_ms:
            # Most programs store 5 m as 5,000, as if it were milliseconds. The standard says 5.
            self.layouts = [replace(lay, interval_us=1000 * interval) for lay in self.layouts]
            self.file_headers["interval_us"] = 1000 * interval

    @property
    def sort_code(self) -> int:
        binary = bytes(TEXT_BYTES) + bytes.fromhex(self.file_headers.get("binary", "00" * 400))
        return int(FileHeader(binary, self.layouts[0].byte_order)["sort_code"])

    def _looks_stacked(self, grid: Grid) -> bool:
        if self.options.stacked is not None:
            return self.options.stacked
        return (
            self.sort_code == STACKED_SORT_CODE
            or 2 * self.summary.counts["summed"] > grid.traces
            # Some systems mark a stack's one offset class with 1.
            or max(map(abs, self.summary.ranges.get("live_offset", (0, 0)))) <= 1
        )

    @property
    def unit(self) -> str | None:
        units = [self.supplier and self.supplier.unit, *(layout.unit for layout in self.layouts)]
        return next((unit for unit in units if unit), None)

    @property
    def time(self) -> TimeAxis:
        """From the earliest first sample to the latest last one."""
        layout = self.layouts[0]
        stated = 1000 * (self.options.delay_ms or 0)
        early, late = self.summary.ranges.get("delay", (stated, stated))
        longer = math.ceil((late - early) / max(1, layout.interval_us))
        count = layout.samples + longer
        if self.domain == "depth":
            return TimeAxis(early / 1e3, layout.interval_us / 1e3, count, "depth", self.unit or "m")
        return TimeAxis(early / 1e6, layout.interval_us / 1e6, count)

    def manifest(self) -> Manifest:
        geometry, grid, ranges = self.geometry, self.grid, self.summary.ranges
        assert geometry and grid and self.table and self.sample is not None
        plane = header_plane(geometry, self.sample)
        crs = (self.supplier and self.supplier.crs) or recorded_crs(self.file_headers)
        delays = "equal"
        if np.ptp(ranges.get("delay", 0)):
            delays = "interpolated" if np.ptp(ranges["delay_phase"]) else "shifted"
        file_headers = self.file_headers | {
            "keys": {name: list(word) for name, word in geometry.moved.items()},
            "delays": delays,
            "junk_headers": geometry.junk,
            "time_scalars": geometry.time_scalars,
            "start_us": round(header_units(self.time) * self.time.start),
            "aligned_samples": self.time.count,
            "stacked": self.stacked,
            "lag_times": geometry.lag_times,
            "weighted": any(layout.weighted for layout in self.layouts),
            "trace_codes": sorted(self.summary.codes),
            "auxiliary": geometry.auxiliary,
            "sequence_numbers": [name for name in SEQUENCE_NUMBERS if self.summary.in_use(name)],
            "in_order": self._in_order(grid),
            "centres": geometry.centres,
            "plane": plane and [list(row) for row in plane],
            "angles": geometry.angles,
            "bins": None,
            "usual_words": self._usual_words(geometry, self.sample),
            "shot_points": self.ties,
            "acquisition": asdict(self.acquisition),
            **self.chosen.file_headers,
            **({"crs": crs} if crs else {}),
        }
        extra = self._extra(geometry)
        return Manifest(
            self.name,
            self.layouts,
            geometry,
            self.table,
            grid.gathers,
            self.chosen.rule.bins or plane,
            self.time,
            ranges.get("live_offset", ranges["offset"]),
            self.unit,
            self.stacked,
            extra,
            frozenset(self._rewritten(geometry) & {"offset", *grid.labels, *extra}),
            file_headers,
            self.findings,
        )

    def _usual_words(self, geometry: Geometry, sample: Headers) -> dict[str, int]:
        """The units and scalars of most live traces, and the one scalar for positions on export."""
        sample = sample[live] if (live := geometry.is_live(sample)).any() else sample
        usual = {n: count_values(geometry.stored(sample, n)).most_common(1)[0][0] for n in USUAL}
        ranges = [self.summary.ranges.get(name, (0, 0)) for name in POSITIONS]
        finest = min(
            finest_scalar(geometry.angles),
            geometry.coordinate_scalar or 0,
            usual["coordinate_scalar"],
        )
        scalar = choose_scalar(1.001 * np.reshape(ranges, (-1, 1)), finest, coarsest=False)
        return usual | {"positions": int(scalar[0])}

    def identity(self, manifest: Manifest) -> NDArray[np.uint64]:
        """A hash for each gather of its label, its own traces and how they are read."""
        assert self.total is not None
        grid, everywhere = manifest.grid, np.arange(math.prod(manifest.grid.shape))
        # An empty bin holds nothing but its place.
        own = np.full(len(everywhere), value_digest(manifest.places), np.uint64)
        own[grid.positions(self.total[:, :-2])] = self.total[:, -1].view(np.uint64)
        how = value_digest(manifest.time, manifest.extra, self.chosen.bins)
        labels = grid.labels_at(everywhere).values()
        return hashed(own, np.uint64(how), *labels).reshape(grid.shape)

    def _in_order(self, grid: Grid) -> dict[str, Any] | None:
        """The survey, if its gathers give back one whole file in the order that it has."""
        whole = len(self.layouts) == 1 and grid.traces == self.layouts[0].traces
        relabelled = self.acquisition.line_factor or (self.geometry and self.geometry.computed)
        if not whole or relabelled or not self.summary.in_order:
            return None
        return {"gather": list(grid.labels), "traces": grid.traces}

    def _extra(self, geometry: Geometry) -> dict[str, Variable]:
        used = self.summary.in_use
        shots, unit = geometry.gather in PROFILES, geometry.angles or self.unit
        per_trace = () if self.stacked else ("trace",)
        extra: dict[str, Variable] = {}
        if geometry.centres:
            extra |= dict.fromkeys(CENTRE, Variable(per_trace if shots else (), unit))
        if (geometry.positions_from_spread or used(*ENDS)) and not self.stacked:
            extra |= dict.fromkeys(ENDS, Variable(per_trace, unit))
        bins = self.chosen.bins
        if shots and ("cdp" in bins.steps if bins else used("cdp")):
            extra["cdp"] = Variable(per_trace)
        if 0 < max(map(abs, self.summary.ranges["source_water_depth"])) < _DEEPEST_WATER:
            extra["water_depth"] = Variable((), self.unit)
        if self.stacked:
            return extra | {"fold": Variable(dtype="int32")}
        given = {"source_water_depth" if n == "water_depth" else n for n in geometry.supplied or ()}
        names = {
            name for name in given - {"offset", *ORIGIN, *geometry.gather, *extra} if used(name)
        }
        names |= {name for name in ORIGIN if self.acquisition.count(name) > 1}
        # The only line or cable may have another number than 1.
        names |= {name for name in ORIGIN if max(self.summary.ranges.get(name, [0])) > 1}
        extra |= {name: column_variable(name, self.unit) for name in sorted(names)}
        return extra

    def _rewritten(self, geometry: Geometry) -> set[str]:
        """The values that a reader of the standard words would get wrong."""
        names = {name for name, word in geometry.moved.items() if word != STANDARD.get(name)}
        if geometry.extension and self.sample is not None:
            standard = replace(geometry, extension=False)
            names |= {
                name
                for name in EXTENSION
                if (geometry.value(self.sample, name) != standard.value(self.sample, name)).any()
            }
        if geometry.offsets in ("coordinates", "spread") or geometry.offset_scalar not in (None, 1):
            names.add("offset")
        if geometry.numbered:
            names.add("cdp")
        if self.chosen.bins:
            names |= {*self.chosen.bins.steps, *CENTRE}
        names |= {
            "source_water_depth" if n == "water_depth" else n for n in geometry.supplied or ()
        }
        if (
            geometry.positions_from_spread
            or is_navigated(geometry.supplied)
            or geometry.coordinate_scalar is not None
            or geometry.odd_scalars
        ):
            names |= {*POSITIONS}
        return names
