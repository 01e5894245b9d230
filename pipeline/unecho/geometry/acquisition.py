"""How a survey was shot: the line, cable and gun of each trace, where nothing states them."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.hashing import UNHASHED
from unecho.core.stream import Mapper, Reader, Stream
from unecho.core.survey import Decoder, Region
from unecho.core.tiling import Tiling
from unecho.geometry.cables import (
    channel_distances,
    channel_jumps,
    first_channels,
    pooled,
    restarted_cables,
)
from unecho.geometry.columns import ENDS, ORIGIN, Columns, Merged, Values
from unecho.geometry.shots import SHOT, Shots, ShotTable, distinct_shots, list_shots, shot_keys
from unecho.geometry.table import TracesOf, padded

_SCANNING = threading.RLock()
_MOST_POOLED = 256
"""Parts whose channels' distances are held at once, before their median takes their place."""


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
        return survey.decode.origins(stream.mapper).acquisition
    return Acquisition(**survey.file_headers.get("acquisition", {}))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one part of a survey shows of how it was shot."""

    shots: Shots
    distances: Values
    jumps: Values
    """These two are from `channel_distances` and `channel_jumps`."""
    cables: int
    """The greatest cable number that is given, or that channel numbers show by starting again."""
    in_order: bool
    """Whether it holds one shot after another."""

    @classmethod
    def of(cls, keys: NDArray[np.uint64], traces: Columns, *, in_order: bool) -> "Evidence":
        cables = int(np.abs(np.nan_to_num(traces["cable"])).max(initial=0))
        return cls(
            list_shots(keys, traces),
            channel_distances(traces),
            channel_jumps(keys, traces),
            cables,
            in_order,
        )


def own_cables(traces: Columns, *, whole_shots: bool) -> Values:
    """The `cable` of a part's traces before the whole survey is known.

    It is NaN where channel numbers run on through the cables. Where they start again, a part
    that lacks `whole_shots` cannot tell which cables it has, and its numbers are negative.
    """
    return restarted_cables(shot_keys(traces), traces) * (1 if whole_shots else -1)


@dataclass(frozen=True, eq=False)
class Origins:
    """Gives each trace its line, cable and gun, and the label of its shot."""

    acquisition: Acquisition = Acquisition()
    shots: ShotTable = field(default_factory=lambda: ShotTable(np.zeros(0, SHOT)))
    first_channels: Mapping[int | None, list[float] | None] = field(default_factory=dict)
    """Of each file's second and later cables. Under None, for the files that are not listed.

    It is None where channel numbers start again, and so tell no cable.
    """

    def columns(self, traces: Columns, file: int | None = None) -> dict[str, Values]:
        """`traces` has a `shot_key`, and the `cable` that a supplier or `own_cables` gives."""
        line, gun = (self.shots.column(name, traces["shot_key"]) for name in ("line", "gun"))
        if not len(self.shots.shots):
            line = gun = np.ones(len(line))
        starts = self.first_channels.get(file, self.first_channels.get(None, []))
        by_channel = (
            np.nan if starts is None else 1.0 + np.searchsorted(starts, traces["channel"], "right")
        )
        cable = np.where(np.isnan(traces["cable"]), by_channel, traces["cable"])
        shot = traces["record"] + self.acquisition.line_factor * np.nan_to_num(line)
        return {"line": line, "cable": np.where(cable > 0, cable, np.nan), "gun": gun, "shot": shot}


def _pooled(parts: list[tuple[Values, Values]]) -> tuple[Values, Values]:
    return pooled([distances for distances, _ in parts]), pooled([jumps for _, jumps in parts])


class Collector:
    """Takes the evidence of each part in the order of the files, and holds a row for each shot."""

    def __init__(self) -> None:
        self._shots = Merged(distinct_shots)
        self._distances: dict[int | None, list[tuple[Values, Values]]] = {None: []}
        self._first_channels: dict[int | None, list[float]] = {}
        self._cables, self._in_order, self._restarts = 1, True, False

    def add(self, file: int, evidence: Evidence) -> None:
        shots = evidence.shots.copy()
        shots["file"] = file
        self._shots.add(shots)
        self._cables = max(self._cables, evidence.cables)
        self._in_order &= evidence.in_order
        if evidence.cables:
            self._restarts |= not evidence.in_order
            return
        # Each file of shots may have its own spread. Other files may lack most of the channels.
        group = file if evidence.in_order else None
        if group not in self._distances:
            self._settle(*(self._distances.keys() - {None}))
        held = self._distances.setdefault(group, [])
        held.append((evidence.distances, evidence.jumps))
        if len(held) > _MOST_POOLED:
            held[:] = [_pooled(held)]

    def _settle(self, *groups: int | None) -> None:
        self._first_channels |= {
            g: first_channels(*_pooled(self._distances.pop(g))) for g in groups
        }

    def origins(self, *, lines_by_file: bool = False) -> Origins:
        self._settle(*self._distances)
        shots = ShotTable.of(
            self._shots.result(), in_order=self._in_order, lines_by_file=lines_by_file
        )
        cables = max(self._cables, *(1 + len(starts) for starts in self._first_channels.values()))
        counts = shots.count("line"), cables, shots.count("gun")
        starts: dict[int | None, list[float] | None] = {**self._first_channels}
        if self._restarts:
            starts[None] = None
        return Origins(Acquisition(*counts, shots.line_factor), shots, starts)


@dataclass(eq=False)
class WorkedOut:
    """A decoder for an earlier release's cube, or for data from another program.

    The first request for a line, cable or gun reads every header once.
    """

    decode: Decoder
    """Gives all other columns."""
    headers: Reader | None = field(metadata=UNHASHED)
    """Reads blocks that have `decode`. It is dropped once it has been used."""
    tiling: Tiling = field(metadata=UNHASHED)
    _origins: Origins | None = field(default=None, init=False)

    def __call__(self, block: Block, name: str) -> Values:
        if name not in (*ORIGIN, "shot"):
            return self.decode(block, name)
        return padded(self.origins().columns(_traces(block), 0)[name], np.isfinite(block.offset))

    def origins(self, mapper: Mapper = map) -> Origins:
        with _SCANNING:
            if self._origins is None:
                assert self.headers is not None
                regions = [self.tiling.region(number) for number in range(len(self.tiling))]
                collector = Collector()
                for evidence in mapper(partial(_evidence, self.headers), regions):
                    collector.add(0, evidence)
                self._origins, self.headers = collector.origins(), None
        return self._origins


def _traces(block: Block) -> Columns:
    traces = {
        name: TracesOf(block)[name] for name in ("record", "channel", "offset", "live", *ENDS)
    }
    cable = own_cables(traces, whole_shots="shot" in block.keys)
    return traces | {"shot_key": shot_keys(traces), "cable": cable}


def _evidence(read: Reader, region: Region) -> Evidence:
    traces = _traces(block := read(region))
    return Evidence.of(traces["shot_key"], traces, in_order="shot" in block.keys)
