"""How a survey was shot, and lines, cables and guns for data that was stored without them."""

import threading
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from unecho.core.block import Block
from unecho.core.stream import Mapper, Reader, Stream
from unecho.core.survey import Decoder, Region
from unecho.core.tiling import Tiling
from unecho.geometry.cables import channel_distances, first_channels, restarted_cables
from unecho.geometry.columns import ENDS, ORIGIN, Columns, Values
from unecho.geometry.shots import Shots, ShotTable, list_shots, merged_shots, shot_keys

_SCANNING = threading.RLock()


@dataclass(frozen=True)
class Acquisition:
    """The numbers of sail lines, cables and guns. A survey's `file_headers` record them."""

    lines: int = 1
    cables: int = 1
    guns: int = 1
    line_factor: int = 0
    """A shot's label is its line times this, plus its record. It is 0 if records never repeat."""

    def count(self, column: str) -> int:
        return {"line": self.lines, "cable": self.cables, "gun": self.guns}[column]


def acquisition_of(stream: Stream) -> Acquisition:
    """How the stream's survey was shot. Data that does not record it has its headers read."""
    survey = stream.survey
    if isinstance(survey.decode, WorkedOut):
        return survey.decode.found(stream.mapper).acquisition
    return Acquisition(**survey.file_headers.get("acquisition", {}))


@dataclass(frozen=True, eq=False)
class _Found:
    acquisition: Acquisition
    shots: ShotTable
    first_channels: list[float] | None
    """None where channel numbers start again on each cable."""


@dataclass(eq=False)
class WorkedOut:
    """A decoder for an earlier release's cube, or for data from another program.

    The first request for a line, cable or gun reads every header once.
    """

    decode: Decoder
    """Gives all other columns."""
    headers: Reader | None
    """Reads blocks that have `decode`. It is dropped once it has been used."""
    tiling: Tiling
    in_order: bool
    """Whether the gathers are shots."""
    _found: _Found | None = field(default=None, init=False)

    def __call__(self, block: Block, name: str) -> Values:
        if name == "shot" and (factor := self.found().acquisition.line_factor):
            return factor * block.column("line") + block.column("record")
        if name not in ORIGIN:
            return self.decode(block, name)
        found, traces = self.found(), _traces(block)
        if name != "cable":
            values = found.shots.column(name, shot_keys(traces))
        elif found.first_channels is not None:
            values = 1.0 + np.searchsorted(found.first_channels, traces["channel"], "right")
        else:
            values = restarted_cables(shot_keys(traces), traces)
            values[:] = values if "shot" in block.keys else np.nan
        padded = np.full(block.offset.shape, np.nan)
        padded[np.isfinite(block.offset)] = values
        return padded

    def found(self, mapper: Mapper = map) -> _Found:
        with _SCANNING:
            if self._found is None:
                self._found, self.headers = self._scan(mapper), None
        return self._found

    def _scan(self, mapper: Mapper) -> _Found:
        assert self.headers is not None
        regions = [self.tiling.region(number) for number in range(len(self.tiling))]
        shots, distances, counts = zip(*mapper(partial(_look, self.headers), regions), strict=True)
        table = ShotTable.of(merged_shots(shots), in_order=self.in_order)
        starts = first_channels(distances) if max(counts) < 2 else None
        cables = max(counts) if starts is None else 1 + len(starts)
        acquisition = Acquisition(
            table.count("line"), cables, table.count("gun"), table.line_factor
        )
        return _Found(acquisition, table, starts)


def _traces(block: Block) -> Columns:
    present = np.isfinite(block.offset)
    names = "record", "channel", "offset", *ENDS
    return {name: block.column(name)[present] for name in names} | {"live": block.live[present]}


def _look(read: Reader, region: Region) -> tuple[Shots, Values, int]:
    """A block's shots, its channels' distances, and the cables that repeat its channel numbers."""
    traces = _traces(read(region))
    keys = shot_keys(traces)
    cables: Any = np.nan_to_num(restarted_cables(keys, traces)).max(initial=1)
    return list_shots(keys, traces), channel_distances(traces), int(cables)
