"""What the scan of a survey found, stored beside its trace table.

The folder holds `parts/`, the table, and `surveys/`, with a manifest and the gathers' counts for
each set of files and options. Every file is named by a digest of what it was made from.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.hashing import mixed, value_digest
from unecho.core.survey import TimeAxis, Variable
from unecho.formats.segy.build_table import BuiltTable
from unecho.formats.segy.check_survey import SurveyCheck
from unecho.formats.segy.choose_geometry import header_plane, is_navigated
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import PROFILES, Geometry
from unecho.formats.segy.headers import (
    EXTENSION,
    SEQUENCE_NUMBERS,
    STANDARD,
    Dialect,
    Headers,
    choose_scalar,
    header_units,
)
from unecho.formats.segy.history import recorded_crs
from unecho.formats.segy.summary import count_values
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.segy.write_headers import USUAL, finest_scalar
from unecho.formats.storage import list_files, remove, write_whole
from unecho.formats.trace_table import StoredTable
from unecho.geometry.bins import Bins, Plane
from unecho.geometry.columns import CENTRE, ENDS, ORIGIN, POSITIONS, column_variable, hashed
from unecho.geometry.gathers import Grid, NewGrid

_DEEPEST_WATER = 40_000
"""In feet or metres. Beyond it, the word holds something else."""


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


def manifest_of(check: SurveyCheck) -> Manifest:
    """The manifest of a survey whose scan found no fatal fault."""
    geometry, grid, ranges = check.geometry, check.grid, check.summary.ranges
    built = check.built
    assert geometry and grid and built and check.sample is not None
    bins = built.chosen.bins
    plane = header_plane(geometry, check.sample)
    crs = (check.supplier and check.supplier.crs) or recorded_crs(check.file_headers)
    delays = "equal"
    if np.ptp(ranges.get("delay", 0)):
        delays = "interpolated" if np.ptp(ranges["delay_phase"]) else "shifted"
    file_headers = check.file_headers | {
        "keys": {name: list(word) for name, word in geometry.moved.items()},
        "delays": delays,
        "junk_headers": geometry.junk,
        "time_scalars": geometry.time_scalars,
        "start_us": round(header_units(check.time) * check.time.start),
        "aligned_samples": check.time.count,
        "stacked": check.stacked,
        "lag_times": geometry.lag_times,
        "weighted": any(layout.weighted for layout in check.layouts),
        "trace_codes": sorted(check.summary.codes),
        "auxiliary": geometry.auxiliary,
        "sequence_numbers": [name for name in SEQUENCE_NUMBERS if check.summary.in_use(name)],
        "in_order": _in_order(check, grid),
        "centres": geometry.centres,
        "plane": plane and [list(row) for row in plane],
        "angles": geometry.angles,
        "bins": None,
        "usual_words": _usual_words(check, geometry, check.sample),
        "shot_points": built.ties,
        "acquisition": asdict(check.acquisition),
        **built.chosen.file_headers,
        **({"crs": crs} if crs else {}),
    }
    extra = _extra(check, geometry, bins)
    return Manifest(
        check.name,
        check.layouts,
        geometry,
        built.table,
        grid.gathers,
        built.chosen.rule.bins or plane,
        check.time,
        ranges.get("live_offset", ranges["offset"]),
        check.unit,
        check.stacked,
        extra,
        frozenset(_rewritten(check, geometry, bins) & {"offset", *grid.labels, *extra}),
        file_headers,
        check.findings,
    )


def _usual_words(check: SurveyCheck, geometry: Geometry, sample: Headers) -> dict[str, int]:
    """The units and scalars of most live traces, and the one scalar for positions on export."""
    sample = sample[live] if (live := geometry.is_live(sample)).any() else sample
    usual = {n: count_values(geometry.stored(sample, n)).most_common(1)[0][0] for n in USUAL}
    ranges = [check.summary.ranges.get(name, (0, 0)) for name in POSITIONS]
    finest = min(
        finest_scalar(geometry.angles),
        geometry.coordinate_scalar or 0,
        usual["coordinate_scalar"],
    )
    scalar = choose_scalar(1.001 * np.reshape(ranges, (-1, 1)), finest, coarsest=False)
    return usual | {"positions": int(scalar[0])}


def gather_identities(built: BuiltTable, manifest: Manifest) -> NDArray[np.uint64]:
    """A hash for each gather of its label, its own traces and how they are read."""
    read = Dialect.of(manifest.file_headers)
    how = value_digest(manifest.time, manifest.extra, built.chosen.bins, read)
    # An empty bin holds nothing but its place.
    empty, [sums] = np.uint64(value_digest(manifest.places)), built.grid.sums
    own = np.where(np.asarray(built.grid.counts), sums.view(np.uint64), empty)
    return mixed(own ^ hashed(*np.ix_(*built.grid.labels.values())), how)


def _in_order(check: SurveyCheck, grid: Grid) -> dict[str, Any] | None:
    """The survey, if its gathers give back one whole file in the order that it has."""
    whole = len(check.layouts) == 1 and grid.traces == check.layouts[0].traces
    relabelled = check.acquisition.line_factor or (check.geometry and check.geometry.computed)
    if not whole or relabelled or not check.summary.in_order:
        return None
    return {"gather": list(grid.labels), "traces": grid.traces}


def _supplied(geometry: Geometry) -> set[str]:
    """The columns that a supplier gives. Its water depth is that under the source."""
    return {"source_water_depth" if n == "water_depth" else n for n in geometry.supplied or ()}


def _extra(check: SurveyCheck, geometry: Geometry, bins: Bins | None) -> dict[str, Variable]:
    """The columns that blocks hold as arrays. The others are decoded from the headers."""
    used = check.summary.in_use
    shots, unit = geometry.gather in PROFILES, geometry.angles or check.unit
    per_trace = () if check.stacked else ("trace",)
    extra: dict[str, Variable] = {}
    if geometry.centres:
        extra |= dict.fromkeys(CENTRE, Variable(per_trace if shots else (), unit))
    if (geometry.positions_from_spread or used(*ENDS)) and not check.stacked:
        extra |= dict.fromkeys(ENDS, Variable(per_trace, unit))
    if shots and ("cdp" in bins.steps if bins else used("cdp")):
        extra["cdp"] = Variable(per_trace)
    if 0 < max(map(abs, check.summary.ranges["source_water_depth"])) < _DEEPEST_WATER:
        extra["water_depth"] = Variable((), check.unit)
    if check.stacked:
        return extra | {"fold": Variable(dtype="int32")}
    given = _supplied(geometry)
    names = {name for name in given - {"offset", *ORIGIN, *geometry.gather, *extra} if used(name)}
    names |= {name for name in ORIGIN if check.acquisition.count(name) > 1}
    # The only line or cable may have another number than 1.
    names |= {name for name in ORIGIN if max(check.summary.ranges.get(name, [0])) > 1}
    extra |= {name: column_variable(name, check.unit) for name in sorted(names)}
    return extra


def _rewritten(check: SurveyCheck, geometry: Geometry, bins: Bins | None) -> set[str]:
    """The values that a reader of the standard words would get wrong."""
    names = {name for name, word in geometry.moved.items() if word != STANDARD.get(name)}
    if geometry.extension and check.sample is not None:
        standard = replace(geometry, extension=False)
        names |= {
            name
            for name in EXTENSION
            if (geometry.value(check.sample, name) != standard.value(check.sample, name)).any()
        }
    if geometry.offsets in ("coordinates", "spread") or geometry.offset_scalar not in (None, 1):
        names.add("offset")
    if geometry.numbered:
        names.add("cdp")
    if bins:
        names |= {*bins.steps, *CENTRE}
    names |= _supplied(geometry)
    if (
        geometry.positions_from_spread
        or is_navigated(geometry.supplied)
        or geometry.coordinate_scalar is not None
        or geometry.odd_scalars
    ):
        names |= {*POSITIONS}
    return names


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
