"""SEG-Y files and cubes, opened without keeping the page waiting."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import UnechoError
from unecho.core.stream import Stream
from unecho.core.survey import Region, TimeAxis
from unecho.formats.cube import is_cube
from unecho.formats.cube.read import labelled, read_metadata
from unecho.formats.segy.check_survey import SurveyCheck
from unecho.formats.segy.findings import refuse_fatal
from unecho.formats.segy.samples import decode
from unecho.formats.segy.trace_bytes import read_records
from unecho.formats.source import InputOptions, open_source, screened
from unecho.runner.kept import KeptResults
from unecho.runner.points import Point, source_point
from unecho.viewer.pausing import NotReady

PATIENCE_SECONDS = 0.7
"""How long the first question about a file waits for its headers to be scanned."""
MEASURES = ("fold", "removed_energy", "multiples_left", "sea_floor")
"""The numbers of each gather that are drawn over a section or as a map."""
_PREVIEW_TRACES = 800


class Scanning(NotReady):
    """A file's trace headers are still being read."""

    def __init__(self, file: "SurveyFile") -> None:
        super().__init__(f"Reading the trace headers of {file.name}: {file.progress:.0%}.")
        self.file = file


class SurveyFile:
    """One survey on disk. It is opened on first use, in a thread of its own."""

    def __init__(self, options: InputOptions, index_folder: str) -> None:
        self.options = options
        self.path = options.path[0]
        self.name = os.path.basename(self.path)
        self.progress = 0.0
        self._index_folder = index_folder
        self._outcome: Stream | Exception | None = None
        self._thread: threading.Thread | None = None
        self._closed = False

    @cached_property
    def is_cube(self) -> bool:
        return is_cube(self.path)

    @property
    def stream(self) -> Stream:
        """The survey as it is stored. Raises `Scanning` until it is ready."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._open, name="unecho-scan", daemon=True)
            self._thread.start()
            self._thread.join(None if self.is_cube else PATIENCE_SECONDS)
        if self._outcome is None:
            raise Scanning(self)
        if isinstance(self._outcome, Exception):
            raise self._outcome.with_traceback(None)
        return self._outcome

    @cached_property
    def point(self) -> Point:
        """The survey as the start of a flow that keeps nothing. NaN samples are read as 0."""
        kept = KeptResults("", self.name, reads=False, writes=False)
        return source_point(screened(self.stream, False), kept, self.path)

    def close(self) -> None:
        """Stop a scan that is under way."""
        self._closed = True
        if self._thread:
            self._thread.join()

    def _open(self) -> None:
        try:
            stream = open_source(self.options, self._index_folder, self._counting)
            self._outcome = replace(stream, mapper=map)
        except Exception as error:
            self._outcome = error

    def _counting(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        for number, item in enumerate(items):
            if self._closed:
                raise UnechoError("The viewer was closed.")
            self.progress = number / len(items)
            yield function(item)

    def check(self) -> None:
        """Refuse a file that is no survey, from its first bytes alone."""
        if self.is_cube:
            read_metadata(self.path)
        else:
            refuse_fatal(SurveyCheck.of(self.options.path[:1], self.options, map).findings)

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return labelled(read_metadata(self.path)[1], self.stream.survey.grid)

    def stacked_traces(self, region: Region) -> NDArray[np.float32]:
        """The traces of a stack, as (*region, time). Of a cube, only the samples are read."""
        shape = [part.stop - part.start for part in region]
        if self.is_cube:
            return np.asarray(self._arrays["amplitude"].read(region)).reshape(*shape, -1)
        block = self.point.stream.read(region)
        return (block.amplitude[:, 0] * block.live[:, :1]).reshape(*shape, -1)

    @cached_property
    def measures(self) -> dict[str, NDArray[np.float32]]:
        """What a cube holds of `MEASURES`, on its grid."""
        arrays, rank = self._arrays if self.is_cube else {}, len(self.stream.survey.grid)
        names = [name for name in MEASURES if name in arrays and len(arrays[name].dims) == rank]
        return {name: np.asarray(arrays[name].read(), np.float32) for name in names}

    @cached_property
    def preview(self) -> tuple[NDArray[np.float32], TimeAxis, int]:
        """Traces from the middle of a SEG-Y file, their times, and the number of the first.

        They need no scan of the headers, so the recording delay is not known.
        """
        layout = SurveyCheck.of(self.options.path[:1], self.options, map).layouts[0]
        count = min(_PREVIEW_TRACES, layout.traces)
        numbers = (layout.traces - count) // 2 + np.arange(count)
        traces = np.zeros((count, layout.samples), np.float32)
        with np.errstate(all="ignore"):
            for part, records in read_records(layout, numbers):
                samples = records[:, layout.header_bytes :]
                traces[part] = decode(samples, layout.sample_format, layout.byte_order)
        time = TimeAxis(0.0, layout.interval_us / 1e6, layout.samples)
        return np.nan_to_num(traces, posinf=0, neginf=0), time, int(numbers[0]) + 1
