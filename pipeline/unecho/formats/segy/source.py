"""SEG-Y and SU files as a stream of gathers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.stream import Mapper, Stream, TraceTable
from unecho.core.survey import Survey
from unecho.core.threads import in_threads
from unecho.formats.segy.check_survey import SurveyCheck
from unecho.formats.segy.columns import decoded
from unecho.formats.segy.findings import refuse_fatal, report
from unecho.formats.segy.index import Manifest, gather_identities, keep_only, manifest_of
from unecho.formats.segy.options import SegyOptions
from unecho.formats.segy.pieces import file_stamp
from unecho.formats.segy.read import SegyReader
from unecho.formats.trace_table import digest, load, store, store_once
from unecho.geometry.keys import log_choices
from unecho.geometry.supplier import Supplier


@dataclass(frozen=True, eq=False)
class _Scanned:
    manifest: Manifest
    counts: NDArray[np.int32]
    identity: NDArray[np.uint64]
    used: list[str]
    """The parts that it took, which a later scan of the same files would take again."""


def open_segy(
    files: Sequence[str],
    options: SegyOptions,
    index_folder: str,
    mapper: Mapper = map,
    supplier: Supplier | None = None,
    label: str | None = None,
) -> Stream:
    """One survey from files whose traces may be in any order.

    The headers are scanned through `mapper` into a trace table in `index_folder`, which workers
    must be able to read. What is already there for an unchanged file is checked and used again.
    With a `label`, which `has_table` then knows, all else is removed from the folder.
    """
    stamps = list(in_threads(file_stamp, files))
    chosen = options.model_dump(include=set(SegyOptions.model_fields))
    name = digest(index_folder, list(files), stamps, chosen)
    found, _ = load(path := f"{index_folder}/surveys/{name}") or (None, None)
    # What a supplier has to say may change while no file's own columns do.
    if supplier or not (found and found.manifest.table.is_sound(mapper)):
        check = SurveyCheck.of(files, options, mapper, supplier)
        refuse_fatal(check.findings)
        check.scan(mapper, index_folder)
        refuse_fatal(check.findings)
        manifest = manifest_of(check)
        assert check.built and check.grid and check.grid.counts is not None
        found = _Scanned(
            manifest, check.grid.counts, gather_identities(check.built, manifest), check.used
        )
        if not supplier:
            store(path, found)
    manifest, counts = found.manifest, found.counts
    for_workers = store_once(f"{index_folder}/surveys", manifest)
    if label:
        keep_only(index_folder, label, [for_workers, *found.used, *[name] * (not supplier)])
    report(manifest.findings)
    log_choices(manifest.file_headers)
    survey = Survey(
        manifest.name,
        manifest.grid.labels,
        counts,
        manifest.grid.fold,
        manifest.time,
        manifest.offset_range,
        manifest.unit,
        manifest.stacked,
        extra=manifest.extra,
        file_headers=manifest.file_headers,
        rewritten=manifest.rewritten,
    )
    reader, table = (
        SegyReader(f"{index_folder}/surveys/{for_workers}"),
        TraceTable(counts, manifest.table.scan),
    )
    headers = replace(reader, samples=False)
    stream = Stream(survey, reader, mapper, headers=headers, table=table, identity=found.identity)
    return decoded(stream)
