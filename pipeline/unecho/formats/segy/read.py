"""Blocks of gathers from SEG-Y and SU files, by way of the trace table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.positions import positions_in
from unecho.core.survey import HEADER_BYTES, Region
from unecho.formats.segy.headers import Headers
from unecho.formats.segy.index import Manifest
from unecho.formats.segy.pieces import in_survey_order
from unecho.formats.segy.trace_bytes import read_records
from unecho.formats.trace_table import stored_value
from unecho.geometry.columns import Columns
from unecho.geometry.gathers import gather_extras

_SINC_HALF_WIDTH = 8


@dataclass(frozen=True)
class SegyReader:
    """Reads any rectangle of gathers."""

    manifest_path: str
    samples: bool = True
    """Without them, `amplitude` has a last axis of length 0."""

    @property
    def manifest(self) -> Manifest:
        manifest: Manifest = stored_value(self.manifest_path)
        return manifest

    def __call__(self, region: Region) -> Block:
        manifest = self.manifest
        grid, positions = manifest.grid, positions_in(region, manifest.grid.shape)
        names = "trace", "offset", "live", "delay_us", *manifest.extra
        held, traces = manifest.table.look_up(grid, positions, names)
        present, places = grid.arrange(positions, held, traces["offset"])

        def laid_out(values: NDArray[Any], fill: float = np.nan) -> NDArray[Any]:
            array = np.full((present.size, *values.shape[1:]), fill, values.dtype)
            array[places] = values
            return array.reshape(*present.shape, *values.shape[1:])

        amplitude = np.zeros((*present.shape, manifest.time.count * self.samples), np.float32)
        rows = amplitude.reshape(present.size, amplitude.shape[-1])
        header = laid_out(_read_traces(manifest, traces, rows, places)[:, :HEADER_BYTES], 0)
        if self.samples and manifest.file_headers["delays"] != "equal":
            _align(manifest, rows, places[traces["live"]], traces["delay_us"][traces["live"]])
        live, labels = laid_out(traces["live"], False), grid.labels_at(positions)
        by_trace = {name: laid_out(traces[name]) for name in manifest.extra if name != "fold"}
        extra = gather_extras(by_trace, manifest.extra, labels, present, live, manifest.places)
        if "fold" in manifest.extra:
            fold = np.maximum(traces["fold"], 1) * traces["live"]
            extra["fold"] = laid_out(fold, 0)[:, 0].astype(np.int32)
        offset = laid_out(traces["offset"])
        return Block(amplitude, offset, live, header, labels, manifest.time, extra)


def _read_traces(
    manifest: Manifest, traces: Columns, samples: NDArray[np.float32], rows: NDArray[np.intp]
) -> Headers:
    """Read in file order, decode each trace into its row of `samples`, and return the headers."""
    files, numbers = traces["file"], traces["trace"].astype(np.int64)
    headers = np.empty((len(numbers), manifest.layouts[0].header_bytes), np.uint8)
    by_place = np.lexsort((numbers, files))
    for wanted in np.split(by_place, np.flatnonzero(np.diff(files[by_place])) + 1):
        if not len(wanted):
            continue
        layout, targets = manifest.layouts[files[wanted[0]]], rows[wanted]
        with np.errstate(over="ignore", invalid="ignore"):
            for part, records in read_records(layout, numbers[wanted]):
                headers[wanted[part]] = records[:, : layout.header_bytes]
                if samples.shape[1]:
                    samples[targets[part], : layout.samples] = layout.decode(records)
        if layout.byte_order != manifest.geometry.byte_order:
            headers[wanted] = in_survey_order(headers[wanted], layout, manifest.geometry)
    return headers


def _align(
    manifest: Manifest,
    traces: NDArray[np.float32],
    rows: NDArray[np.int64],
    delay_us: NDArray[np.float64],
) -> None:
    """Move each trace to its own delay; by windowed sinc where that falls between samples."""
    layout = manifest.layouts[0]
    late = np.rint(delay_us - manifest.file_headers["start_us"]).astype(np.int64)
    taps = np.arange(1 - _SINC_HALF_WIDTH, _SINC_HALF_WIDTH + 1)
    for row, microseconds in zip(rows[late != 0], late[late != 0], strict=True):
        whole, remainder = divmod(microseconds, layout.interval_us)
        samples = traces[row, : layout.samples].copy()
        if remainder:
            distance = taps - remainder / layout.interval_us
            weights = np.sinc(distance) * np.cos(np.pi * distance / (2 * _SINC_HALF_WIDTH)) ** 2
            moved = np.convolve(samples, weights / weights.sum())[-taps[0] :][: layout.samples]
            muted = (samples == 0) & (np.r_[0, samples[:-1]] == 0)
            samples = np.where(muted, 0, moved)
        traces[row] = 0
        traces[row, whole : whole + layout.samples] = samples
