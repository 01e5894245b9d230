"""SEG-Y and SU files as a stream of gathers."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unecho.core.stream import Mapper, Stream
from unecho.core.survey import Survey
from unecho.formats.segy.check_survey import SurveyCheck
from unecho.formats.segy.columns import decoded
from unecho.formats.segy.findings import refuse_fatal, report
from unecho.formats.segy.index import Manifest, finished_index, read_slices, write_index
from unecho.formats.segy.options import SegyOptions
from unecho.formats.segy.read import SegyReader


def open_segy(
    files: Sequence[str], options: SegyOptions, index_folder: str, mapper: Mapper = map
) -> Stream:
    """One survey from files whose traces may be in any order.

    The headers are scanned through `mapper`, and the sort index is stored in `index_folder`,
    which workers must be able to read. An index that is already there is used as it is, so the
    folder's name must change with the files' content and the options.
    """
    manifest = finished_index(index_folder)
    if manifest is None or [lay.path for lay in manifest.layouts if lay.part < 2] != list(files):
        manifest = _build_index(files, options, index_folder, mapper)
    report(manifest.findings)
    shape = tuple(manifest.shape.values())
    starts = read_slices(index_folder, "starts", [(0, math.prod(shape) + 1)])[0]
    survey = Survey(
        manifest.name,
        {name: read_slices(index_folder, name, [(0, n)])[0] for name, n in manifest.shape.items()},
        np.diff(starts).astype(np.int32).reshape(shape),
        manifest.fold,
        manifest.time,
        manifest.offset_range,
        manifest.unit,
        manifest.stacked,
        extra=manifest.extra,
        file_headers=manifest.file_headers,
        rewritten=frozenset(manifest.rewritten),
    )
    reader = SegyReader(index_folder, uuid.uuid4().hex)
    return decoded(Stream(survey, reader, mapper, headers=replace(reader, samples=False)))


def _build_index(
    files: Sequence[str], options: SegyOptions, folder: str, mapper: Mapper
) -> Manifest:
    check = SurveyCheck.of(files, options, mapper)
    refuse_fatal(check.findings)
    check.scan(mapper)
    refuse_fatal(check.findings)
    manifest = check.manifest()
    assert check.grid is not None
    write_index(folder, manifest, check.grid, check.pieces)
    return manifest
