"""The driver's share in making a trace table: it adds up what the parts show, and holds no trace.

The first pass reads the headers, and writes parts in the order of the keys that those hold. A
second one, which reads only the table, adds lines, cables, guns and bins where there are any.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

import numpy as np

from unecho.core.stream import Mapper
from unecho.formats.segy.pieces import split
from unecho.formats.segy.repeats import share_to_choose, within_share
from unecho.formats.segy.scan import Scanner, Task
from unecho.formats.segy.summary import HeaderSummary
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.trace_table import StoredTable
from unecho.geometry.acquisition import Acquisition, Collector, Origins
from unecho.geometry.columns import ORIGIN
from unecho.geometry.gathers import Grid, KeyCounts, make_grid, running_counts
from unecho.geometry.keys import Chosen, KeyRule, choose_keys
from unecho.geometry.shot_points import Ties, shot_point_ties


@dataclass
class BuiltTable:
    """A survey's trace table, and all that was found in making it."""

    table: StoredTable
    total: KeyCounts
    """Each gather's keys, trace count and identity."""
    summary: HeaderSummary
    reports: list[tuple[str, object]]
    """The supplier's, each with its file."""
    chosen: Chosen
    used: list[str]
    """The names of the parts of both passes."""
    acquisition: Acquisition = field(default_factory=Acquisition)
    ties: Ties | None = None
    warnings: list[str] = field(default_factory=list)
    """The supplier's and the binning's."""

    def grid(self, samples: int, *, check: bool) -> Grid:
        names, ranked = self.chosen.rule.names, bool(self.chosen.rule.receivers)
        traces = int(self.total[:, len(names)].sum())
        return make_grid(names, [self.total], traces, samples, check=check, ranked=ranked)


def build_table(
    name: str, layouts: Sequence[Layout], scanner: Scanner, mapper: Mapper
) -> BuiltTable:
    """Make the table of the survey that `name` stands for, or check the parts that are there."""
    geometry, supplier = scanner.geometry, scanner.supplier
    built, collector = _first_pass(layouts, scanner, mapper)
    built.warnings = supplier.warnings(built.reports) if supplier else []
    folds = built.total[:, len(geometry.gather)]
    if not folds.any() or built.summary.findings:
        return built
    origins = Origins()
    if folds.max() > 1 or geometry.computed or supplier:  # A stack has no shots.
        origins = collector.origins(lines_by_file=bool(supplier and supplier.lines_by_file))
    built.acquisition = acquisition = origins.acquisition
    if acquisition.cables == 1 and not acquisition.line_factor and not geometry.angles:
        built.ties = shot_point_ties(origins.shots.shots)
    if geometry.binned or geometry.computed or supplier or acquisition != Acquisition():
        _second_pass(name, built, origins, scanner, mapper)
    else:
        ones = dict.fromkeys(ORIGIN, np.float64(1))
        parts = [replace(part, constants={**part.constants, **ones}) for part in built.table.parts]
        built.table = replace(built.table, parts=parts)
    return built


def _tasks(layouts: Sequence[Layout], *, whole_files: bool) -> Iterator[Task]:
    before = np.cumsum([0, *(layout.traces for layout in layouts)]).tolist()
    pieces = [(number, piece) for number, layout in enumerate(layouts) for piece in split(layout)]
    for _, group in groupby(pieces, lambda item: item[1].layout.path if whole_files else item):
        files, own = zip(*group, strict=True)
        yield Task(own, files, [before[file] for file in files])


def _first_pass(
    layouts: Sequence[Layout], scanner: Scanner, mapper: Mapper
) -> tuple[BuiltTable, Collector]:
    names, share = scanner.geometry.gather, share_to_choose(layouts)
    tasks = list(
        _tasks(layouts, whole_files=bool(scanner.supplier and scanner.supplier.whole_files))
    )
    files = [file for task in tasks for file in task.files]
    scanner = replace(scanner, one_piece=len(files) == 1)
    total, collector, summary = running_counts(len(names)), Collector(), HeaderSummary()
    parts, reports = [], []
    for task, made in zip(tasks, (mapper if tasks[1:] else map)(scanner, tasks), strict=True):
        for number, (part, counts, found) in enumerate(made):
            parts.append(part)
            total.add(part.with_identity(counts))
            collector.add(task.files[number], found.evidence)
            reports += [(task.pieces[0].layout.path, report) for report in found.reports]
            chosen = [
                traces[within_share(traces["hash"], share)] for traces in found.summary.chosen
            ]
            for traces in chosen:
                traces["number"] += task.traces_before[number]
            summary.add(replace(found.summary, chosen=chosen))
    table, used = StoredTable(scanner.folder, parts, files), [part.name for part in parts]
    return BuiltTable(
        table, total.result(), summary, reports, Chosen(KeyRule(names)), used
    ), collector


def _second_pass(
    name: str, built: BuiltTable, origins: Origins, scanner: Scanner, mapper: Mapper
) -> None:
    geometry, table = scanner.geometry, built.table.with_origins(origins)
    read, scan = {"angles": geometry.angles, "keys": geometry.moved}, partial(table.scan, mapper)
    binning = scanner.options.binning
    built.chosen = choose_keys(name, geometry.gather, binning, scan, read, origins.acquisition)
    total, parts = running_counts(len(geometry.gather)), []
    for part, counts in table.regathered(mapper, built.chosen):
        parts.append(part)
        total.add(part.with_identity(counts))
    built.table, built.total = replace(built.table, parts=parts), total.result()
    built.used += [str(table.origins), *(part.name for part in parts)]
    built.warnings += built.chosen.warnings
