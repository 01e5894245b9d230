"""A survey's files, examined from their first bytes to their last trace header."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from unecho.core.errors import InputError
from unecho.core.stream import Mapper
from unecho.core.survey import TimeAxis
from unecho.core.wording import first_few
from unecho.formats.segy.build_table import BuiltTable, build_table
from unecho.formats.segy.check_file import describe_headers, inspect_file, is_named
from unecho.formats.segy.check_headers import check_headers
from unecho.formats.segy.choose_geometry import (
    is_navigated,
    possible_geometries,
    stated_geometry,
)
from unecho.formats.segy.compare_files import check_alike, check_file_headers, check_joins
from unecho.formats.segy.file_header import STACKED_SORT_CODE, TEXT_BYTES, FileHeader
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.headers import (
    Headers,
)
from unecho.formats.segy.options import SegyOptions
from unecho.formats.segy.pieces import sample_headers
from unecho.formats.segy.repeats import check_repeats
from unecho.formats.segy.scan import Scanner
from unecho.formats.segy.summary import HeaderSummary
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.segy.trace_kinds import choose_domain
from unecho.formats.trace_table import StoredTable
from unecho.geometry.acquisition import Acquisition
from unecho.geometry.gathers import Grid
from unecho.geometry.supplier import Supplier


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
    built: BuiltTable | None = None
    table: StoredTable | None = None
    used: list[str] = field(default_factory=list)
    """The names of the parts that the scan took, in every order that it tried."""
    reports: list[tuple[str, Any]] = field(default_factory=list)
    acquisition: Acquisition = field(default_factory=Acquisition)
    summary: HeaderSummary = field(default_factory=HeaderSummary)
    grid: Grid | None = None
    stacked: bool = False
    domain: str = "time"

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
        name = first_few(files, 1)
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
            grid = self._build(Scanner(folder, geometry, options, supplier, samples), mapper)
            self.stacked = grid.fold == 1 and self._looks_stacked(grid)
            if self.stacked or (grid.fold > 1 and (not grid.fault or grid.counts is not None)):
                break
        if self.stacked and geometry.offsets == "coordinates" and options.offsets is None:
            geometry = replace(geometry, offsets="header", direction=None)
            grid = self._build(Scanner(folder, geometry, options, supplier, samples), mapper)
        self.geometry, self.grid = geometry, grid
        self.findings += map(Finding, self.built.warnings if self.built else ())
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

    def _build(self, scanner: Scanner, mapper: Mapper) -> Grid:
        self.built = built = build_table(self.name, self.layouts, scanner, mapper)
        self.used += built.used
        self.table, self.summary, self.reports = built.table, built.summary, built.reports
        self.acquisition = built.acquisition
        return built.grid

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
