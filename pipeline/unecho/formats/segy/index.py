"""What the scan of a survey found, stored beside its trace table.

The folder holds `parts/`, the table, and `surveys/`, with a manifest and the gathers' counts for
each set of files and options. Every file is named by a digest of what it was made from.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from unecho.core.survey import TimeAxis, Variable
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.storage import list_files, remove, write_whole
from unecho.formats.trace_table import StoredTable
from unecho.geometry.bins import Bins, Plane
from unecho.geometry.gathers import NewGrid


@dataclass(frozen=True, eq=False)
class Manifest:
    """All that a worker needs in order to read any gathers."""

    name: str
    layouts: list[Layout]
    geometry: Geometry
    table: StoredTable
    grid: NewGrid
    places: Bins | Plane | None
    """Where the bins of a 3-D grid lie."""
    time: TimeAxis
    offset_range: tuple[float, float]
    unit: str | None
    stacked: bool
    extra: dict[str, Variable]
    rewritten: frozenset[str]
    file_headers: dict[str, Any]
    findings: list[Finding]


def has_table(folder: str, label: str) -> bool:
    """Whether the table that was last kept in a folder has this label."""
    return any(list_files(f"{folder}/surveys/last-{label}"))


def keep_only(folder: str, label: str, names: Iterable[str]) -> None:
    """Label a folder's table, and remove the files that have none of some names."""
    wanted = {*names, f"last-{label}"}
    for file in list(list_files(folder)):
        if file.name.rsplit("/", 1)[-1] not in wanted:
            remove(folder + file.name)
    if not has_table(folder, label):
        write_whole(f"{folder}/surveys/last-{label}", b"\n")
