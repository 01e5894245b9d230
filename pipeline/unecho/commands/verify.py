"""Checking every file of a cube, where the workers are."""

import logging
import math
from dataclasses import dataclass, field
from typing import Any

from unecho.core.errors import InputError, UnechoError
from unecho.core.options import resolve_path
from unecho.core.wording import counted
from unecho.formats.cube import is_cube, open_cube
from unecho.formats.cube.check import ChunkCheck, arrays_to_check, chunk_runs
from unecho.runner.clusters import ClusterOptions
from unecho.runner.clusters.preflight import admitted
from unecho.runner.clusters.session import open_session

LISTED = 100
"""Most damaged files that are named. The rest are counted."""
_BYTES_WITHOUT_WORKERS = 500_000_000
"""Less than this is checked sooner than local workers could start."""

log = logging.getLogger(__name__)


@dataclass
class Verification:
    path: str
    chunks: int
    checksums: bool
    """Whether every array has them, so that any changed bit is found."""
    every_chunk_stored: bool
    """Whether a missing chunk can be told from one that was never written."""
    places_checked: bool
    """Whether a sound chunk in the wrong place, or a changed attribute, is found."""
    damaged: int = 0
    faults: list[str] = field(default_factory=list)

    def add(self, faults: list[str]) -> None:
        self.damaged += len(faults)
        self.faults += faults[: LISTED - len(self.faults)]

    def as_json(self) -> dict[str, Any]:
        return {"status": "damaged" if self.damaged else "whole", **vars(self)}


def verify_cube(path: str, cluster: ClusterOptions) -> Verification:
    """Read every chunk. Damage is in the result; what is no cube at all raises `InputError`."""
    path = resolve_path(path)
    if not is_cube(path):
        raise InputError(f"{path}: this is not a cube. To check SEG-Y or SU, use `unecho info`.")
    try:
        return _verify(path, cluster)
    except OSError as error:
        raise UnechoError(
            f"{error.filename or path}: cannot read it ({error.strerror or error}). Check the "
            "storage and the permissions."
        ) from error


def _verify(path: str, cluster: ClusterOptions) -> Verification:
    arrays, metadata_faults = arrays_to_check(path)
    result = Verification(
        path,
        chunks=sum(math.prod(array.counts) for array in arrays.values()),
        checksums=all(array.has_checksums for array in arrays.values()),
        every_chunk_stored=all(array.is_original for array in arrays.values()),
        places_checked=all(array.listed for array in arrays.values()),
    )
    result.add(metadata_faults)
    size = sum(math.prod(array.counts) * array.chunk_bytes for array in arrays.values())
    if cluster.is_local and cluster.workers is None and size < _BYTES_WITHOUT_WORKERS:
        cluster = cluster.model_copy(update={"workers": 0})
    with open_session(cluster) as opened, admitted(opened, [path], {}) as session:
        for faults in session.mapper("Verifying")(ChunkCheck(arrays), chunk_runs(arrays)):
            result.add(faults)
    if not result.damaged:
        open_cube(path)
    return result


def log_verification(result: Verification) -> None:
    for fault in result.faults:
        log.error("%s", fault)
    if result.damaged:
        log.error(
            "%s: %s missing or damaged%s. Copy them again, or rerun the workflow that writes the "
            "cube, with --force.",
            result.path,
            counted(result.damaged, "file"),
            f", of which the first {LISTED} are named above" if result.damaged > LISTED else "",
        )
        return
    log.info("%s: no damage in %s", result.path, counted(result.chunks, "chunk"))
    if not result.checksums:
        log.info(
            "It has no checksums, so a changed bit may go unseen. `unecho ingest` copies it into "
            "a cube that has them."
        )
    elif not result.places_checked:
        log.info(
            "Not every array has its checksums listed, so a sound chunk in the wrong place may go "
            "unseen. `unecho ingest` copies it into a cube that lists them."
        )
    if not result.every_chunk_stored:
        log.info(
            "Another program saved it, and may have left empty chunks out, so a lost chunk is "
            "seen only in `amplitude`."
        )
