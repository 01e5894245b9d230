"""The trace table's columns from trace header bytes."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.stream import Reader, Stream
from unecho.core.survey import Decoder, Region
from unecho.core.tiling import tiling_to_read
from unecho.formats.segy.headers import STANDARD, Dialect, Headers
from unecho.geometry.acquisition import Acquisition, WorkedOut
from unecho.geometry.bins import Bins
from unecho.geometry.columns import CENTRE, COLUMNS, DEPTHS, ENDS, ORIGIN, STATICS, Values
from unecho.geometry.table import TracesOf, padded

WORD_OF = {"record": "shot", "shot_point": "source_point", "source_water_depth": "water_depth"}
"""The header word of each column whose name differs from it."""


def header_column(dialect: Dialect, headers: Headers, name: str) -> Values:
    """A column that the standard words hold, with NaN where they are empty.

    Record, channel and bin numbers may count from 0, so a 0 in those stays. In Seismic Unix
    a positive static makes events earlier.
    """

    def word(name: str) -> Values:
        return dialect.value(headers, WORD_OF.get(name, name)).astype(float)

    if name == "time_of_day":
        seconds = 3600 * word("hour") + 60 * word("minute") + word("second")
        return np.where((seconds > 0) | (word("day_of_year") > 0), seconds, np.nan)
    if name == "receiver_depth":
        return np.where((depth := -word("receiver_elevation")) > 0, depth, np.nan)
    values = word(name)
    if name in STATICS and dialect.su:
        return 0 - values
    for group in ENDS, CENTRE:
        if name in group:
            return np.where(np.any([word(other) for other in group], axis=0), values, np.nan)
    if name in (*DEPTHS, "shot_point", "day_of_year"):
        return np.where(values != 0, values, np.nan)
    return values


def header_words(name: str, values: NDArray[Any]) -> dict[str, Values]:
    """The inverse of `header_column`: the standard words that hold a column, if any do."""
    if name == "time_of_day":
        seconds = np.floor(values)
        return {"hour": seconds // 3600, "minute": seconds // 60 % 60, "second": seconds % 60}
    if name == "receiver_depth":
        return {"receiver_elevation": -values}
    word = WORD_OF.get(name, name)
    return {word: values} if word in STANDARD else {}


def midpoint_depth(at_source: Values, at_receiver: Values) -> Values:
    """The mean of two water depths, or the one that is known."""
    mean = (at_source + at_receiver) / 2
    return np.where(np.isnan(mean), np.fmax(at_source, at_receiver), mean)


@dataclass(frozen=True)
class HeaderColumns:
    """A `Decoder` of the columns that a block holds only in its header bytes."""

    dialect: Dialect
    single: tuple[str, ...]
    """Those of `ORIGIN` that are 1 in every trace."""
    line_factor: int
    bins: Bins | None

    @classmethod
    def of(cls, file_headers: Mapping[str, Any]) -> "HeaderColumns":
        acquisition, bins = (
            Acquisition(**file_headers.get("acquisition", {})),
            file_headers.get("bins"),
        )
        single = tuple(name for name in ORIGIN if acquisition.count(name) == 1)
        return cls(Dialect.of(file_headers), single, acquisition.line_factor, bins and Bins(**bins))

    def __call__(self, block: Block, name: str) -> Values:
        factor = self.line_factor
        if name in ORIGIN:
            return np.full(block.offset.shape, 1 if name in self.single else np.nan)
        if name == "shot":
            return block.column("record") + (factor and factor * block.column("line"))
        if name == "record" and "shot" in block.keys:
            return block.column("shot") - (factor and factor * block.column("line"))
        if name == "water_depth":
            return self._water_depth(block)
        if self.bins and name in self.bins.steps:
            numbers = self.bins.numbers(self.bins.midpoints(TracesOf(block)))
            return padded(numbers[name], np.isfinite(block.offset))
        if name not in COLUMNS and name not in self.dialect.moved:
            raise KeyError(f"there is no column named {name!r}")
        return header_column(self.dialect, block.header, name)

    def _water_depth(self, block: Block) -> Values:
        """Each trace's own, unless its gather has been given a depth that disagrees."""
        depth = block.column("source_water_depth")
        if "water_depth" not in self.dialect.moved:
            depth = midpoint_depth(depth, block.column("receiver_water_depth"))
        if "water_depth" not in block.extra:
            return depth
        mean = block.extra["water_depth"][:, None]
        below, above = ((side * (depth - mean) >= 0).any(axis=1, keepdims=True) for side in (-1, 1))
        return np.where(below & above & np.isfinite(depth), depth, mean)


def with_bins(decode: Decoder | None, bins: Bins) -> Decoder | None:
    """A decoder that gives the numbers of new bins."""
    if isinstance(decode, WorkedOut):
        rebinned = copy.copy(decode)
        rebinned.decode = with_bins(decode.decode, bins) or decode.decode
        return rebinned
    return replace(decode, bins=bins) if isinstance(decode, HeaderColumns) else decode


def decoded(stream: Stream) -> Stream:
    """A source whose blocks give every column, from one whose blocks have only header bytes."""
    survey = stream.survey
    decode: Decoder = HeaderColumns.of(survey.file_headers)
    if "acquisition" not in survey.file_headers and not survey.stacked:
        headers = _Decoding(stream.headers or stream.read, decode)
        tiling = tiling_to_read(survey, stream.chunk)
        decode = WorkedOut(decode, headers, tiling)
    return replace(
        stream,
        survey=replace(survey, decode=decode),
        read=_Decoding(stream.read, decode),
        headers=stream.headers and _Decoding(stream.headers, decode),
    )


@dataclass(frozen=True)
class _Decoding:
    read: Reader
    decode: Decoder

    def __call__(self, region: Region) -> Block:
        return replace(self.read(region), decode=self.decode)
