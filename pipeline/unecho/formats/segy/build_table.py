"""The driver's share in making a trace table: it adds up what the parts show, and holds no trace.

The first pass reads the headers, and writes parts in the order of the keys that those hold. A
second one, which reads only the table, adds lines, cables, guns and bins where there are any.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

import numpy as np

from unecho.core.stream import Mapper
from unecho.formats.segy.options import SegyOptions
from unecho.formats.segy.pieces import split
from unecho.formats.segy.repeats import share_to_choose, within_share
from unecho.formats.segy.scan import Scanner, Task
from unecho.formats.segy.summary import HeaderSummary
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.trace_table import Part, StoredTable
from unecho.geometry.acquisition import Acquisition, Collector, Origins
from unecho.geometry.columns import ORIGIN
from unecho.geometry.gathers import Grid, KeyCounts, make_grid
from unecho.geometry.keys import Chosen, KeyRule, choose_keys
from unecho.geometry.shot_points import Ties, shot_point_ties


@dataclass(frozen=True, eq=False)
class BuiltTable:
    """A survey's trace table, and all that was found in making it."""

    table: StoredTable
    grid: Grid
    """Its one other sum is each gather's identity."""
    summary: HeaderSummary
    reports: list[tuple[str, object]]
    """The supplier's, each with its file."""
    chosen: Chosen
    used: list[str]
    """The names of the parts of both passes."""
    acquisition: Acquisition = field(default_factory=Acquisition)
    ties: Ties | None = None
    warnings: Sequence[str] = ()
    """The supplier's and the binning's."""


def build_table(
    name: str, layouts: Sequence[Layout], scanner: Scanner, mapper: Mapper
) -> BuiltTable:
    """Make the table of the survey that `name` stands for, or check the parts that are there."""
    geometry, supplier, collector = scanner.geometry, scanner.supplier, Collector()
    built = _first_pass(layouts, scanner, mapper, collector)
    built = replace(built, warnings=supplier.warnings(built.reports) if supplier else ())
    if not built.grid.traces or built.summary.findings:
        return built
    origins = Origins()
    if built.grid.fold > 1 or geometry.computed or supplier:  # A stack has no shots.
        origins = collector.origins(lines_by_file=bool(supplier and supplier.lines_by_file))
    acquisition = origins.acquisition
    is_line = acquisition.cables == 1 and not acquisition.line_factor and not geometry.angles
    ties = shot_point_ties(origins.shots.shots) if is_line else None
    built = replace(built, acquisition=acquisition, ties=ties)
    if not (geometry.binned or geometry.computed or supplier or acquisition != Acquisition()):
        ones = dict.fromkeys(ORIGIN, np.float64(1))
        parts = [replace(part, constants={**part.constants, **ones}) for part in built.table.parts]
        return replace(built, table=replace(built.table, parts=parts))

    table = built.table.with_origins(origins)
    read, scan = {"angles": geometry.angles, "keys": geometry.moved}, partial(table.scan, mapper)
    chosen = choose_keys(name, geometry.gather, scanner.options.binning, scan, read, acquisition)
    # The first pass's sums are let go before those of the second are made.
    built = replace(built, grid=replace(built.grid, counts=None, sums=()), chosen=chosen)
    parts, grid = _add_up(table.regathered(mapper, chosen), chosen.rule, layouts, scanner.options)
    return replace(
        built,
        table=replace(built.table, parts=parts),
        grid=grid,
        used=[*built.used, str(table.origins), *(part.name for part in parts)],
        warnings=[*built.warnings, *chosen.warnings],
    )


def _tasks(layouts: Sequence[Layout], *, whole_files: bool) -> Iterator[Task]:
    before = np.cumsum([0, *(layout.traces for layout in layouts)]).tolist()
    pieces = [(number, piece) for number, layout in enumerate(layouts) for piece in split(layout)]
    for _, group in groupby(pieces, lambda item: item[1].layout.path if whole_files else item):
        files, own = zip(*group, strict=True)
        yield Task(own, files, [before[file] for file in files])


def _first_pass(
    layouts: Sequence[Layout], scanner: Scanner, mapper: Mapper, collector: Collector
) -> BuiltTable:
    whole_files = bool(scanner.supplier and scanner.supplier.whole_files)
    tasks, share = list(_tasks(layouts, whole_files=whole_files)), share_to_choose(layouts)
    files = [file for task in tasks for file in task.files]
    scanner = replace(scanner, one_piece=len(files) == 1)
    summary, rule = HeaderSummary(), KeyRule(scanner.geometry.gather)
    reports: list[tuple[str, object]] = []

    def scanned() -> Iterator[tuple[Part, KeyCounts]]:
        for task, made in zip(tasks, (mapper if tasks[1:] else map)(scanner, tasks), strict=True):
            for number, (part, counts, found) in enumerate(made):
                collector.add(task.files[number], found.evidence)
                reports.extend((task.pieces[0].layout.path, report) for report in found.reports)
                chosen = [some[within_share(some["hash"], share)] for some in found.summary.chosen]
                for traces in chosen:
                    traces["number"] += task.traces_before[number]
                summary.add(replace(found.summary, chosen=chosen))
                yield part, counts

    parts, grid = _add_up(scanned(), rule, layouts, scanner.options)
    table = StoredTable(scanner.folder, parts, files)
    return BuiltTable(table, grid, summary, reports, Chosen(rule), [part.name for part in parts])


def _add_up(
    results: Iterable[tuple[Part, KeyCounts]],
    rule: KeyRule,
    layouts: Sequence[Layout],
    options: SegyOptions,
) -> tuple[list[Part], Grid]:
    """The parts' descriptions, and the grid that their counts make."""
    parts = []

    def counts() -> Iterator[KeyCounts]:
        for part, own in results:
            parts.append(part)
            yield part.with_identity(own)

    traces, samples = sum(layout.traces for layout in layouts), layouts[0].samples
    ranked = bool(rule.receivers)
    grid = make_grid(rule.names, counts(), traces, samples, check=options.check_keys, ranked=ranked)
    return parts, grid
