"""SEG-Y and SU outputs: planning one, and finishing it once the workers have written it."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError, UnechoError, warn
from unecho.core.options import is_url
from unecho.core.state import state_after
from unecho.core.survey import HEADER_BYTES, Survey
from unecho.core.tiling import Tiling
from unecho.core.wording import counted
from unecho.formats.segy.check_export import check_with_segyio
from unecho.formats.segy.columns import header_words
from unecho.formats.segy.file_header import FILE_HEADER_BYTES
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.headers import SEQUENCE_NUMBERS, STANDARD, Dialect, header_units
from unecho.formats.segy.history import processing_steps
from unecho.formats.segy.options import ExportOptions
from unecho.formats.segy.seams import (
    check_seams,
    is_whole,
    join_blocks,
    side_file,
    write_at,
    write_only,
)
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.segy.write_file_header import file_header
from unecho.formats.segy.write_headers import HeaderRules, delay_words
from unecho.formats.segy.write_traces import TraceWriter, naming_file
from unecho.geometry.columns import POSITIONS


class SegySink:
    """A SEG-Y file, or an SU file if the name ends in `.su`. Traces go in gather order."""

    def __init__(self, path: str, survey: Survey, tiling: Tiling, options: ExportOptions) -> None:
        su = path.lower().endswith(".su")
        _check_writable(path, survey, options, su=su)
        read = survey.file_headers
        source = Geometry(
            read.get("byte_order", "big"),
            read.get("format") == "su",
            Dialect.of(read).moved,
            junk=read.get("junk_headers", False),
            time_scalars=read.get("time_scalars", True),
            auxiliary=read.get("auxiliary", "drop"),
            angles=read.get("angles"),
        )
        order = options.byte_order or (
            source.byte_order
            if options.keep_headers or (su and source.su)
            else ("little" if su else "big")
        )
        new_stack = survey.stacked and not read.get("stacked")
        fill = options.fill_bins
        fill = survey.stacked and (new_stack and len(survey.grid) == 2 if fill is None else fill)
        across, note = _panel_offsets(path, survey)
        counts = np.ones_like(survey.counts) if fill else survey.counts
        if across is not None:
            counts = (counts > 0) * np.int32(len(across))
        firsts = _first_traces(counts, tiling)
        if firsts[-1] == 0:
            raise InputError(
                f"{path}: there are no traces to write. Select gathers that have some."
            )

        units = header_units(survey.time)
        interval, delay = round(units * survey.time.interval), round(units * survey.time.start)
        # Traces that were only moved to a common time axis go back to their own delays.
        own_delays = (
            read.get("delays") == "shifted"
            and not processing_steps(survey)
            and (delay, survey.time.count, interval)
            == (read["start_us"], read["aligned_samples"], read["interval_us"])
            and "delay" not in source.moved
            and not read.get("lag_times")
            and su == source.su
        )
        samples = read["samples"] if own_delays else survey.time.count
        self._layout = layout = Layout(
            path,
            "su" if su else "segy",
            order,
            options.sample_format,
            samples,
            start=0 if su else FILE_HEADER_BYTES,
            traces=int(firsts[-1]),
            interval_us=interval,
        )
        new_traces = new_stack or across is not None
        grid_in_place = source.su and not read.get("bins") and "inline" not in source.moved
        stale = _stale_words(survey, new_traces=new_traces, crossing=su != source.su)
        cdp_numbers = _cdp_numbers(survey, new_traces=new_traces)
        if cdp_numbers and (new_traces or read.get("bins")):
            stale |= {"cdp"}
        # Positions share a scalar, with each other and with those of the fillers.
        if stale & {*POSITIONS} or (fill and not survey.counts.all()):
            stale |= {*POSITIONS}
        rules = HeaderRules(
            source,
            order,
            su,
            samples,
            interval,
            None if own_delays else delay,
            stale,
            new_traces=new_traces,
            mend_scalars=source.su or bool(processing_steps(survey)),
            renumber_if_set="sequence_numbers" not in read and bool(read.get("format")),
            weighted=read.get("weighted", False),
            depth=survey.time.name == "depth",
            su_grid=su and not grid_in_place,
            usual=read.get("usual_words", {}),
        )
        with naming_file(path):
            _check_words(survey, rules)
            _warn_of_late_mutes(path, survey, rules)
            fold = int(counts.max())
            self._head = (
                b"" if su else file_header(survey, layout, fold, options.text_encoding, note)
            )
        ties = read.get("shot_points") if new_stack and "cdp" in survey.grid else None
        self._writer = TraceWriter(
            path,
            layout,
            rules,
            firsts,
            survey.stacked,
            fill,
            across,
            options.keep_headers,
            cdp_numbers,
            ties,
        )

    @property
    def size(self) -> int:
        return self._layout.start + self._layout.traces * self._layout.stride

    def create(self, path: str) -> None:
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        with write_only(path, os.O_CREAT) as file, write_only(side_file(path), os.O_CREAT):
            os.ftruncate(file, self.size)

    def checker(self, path: str) -> Callable[[int], bool]:
        return partial(is_whole, path, self._layout.place(self._writer.firsts))

    def writer(self, path: str) -> TraceWriter:
        return replace(self._writer, path=path)

    def finish(self, path: str) -> None:
        """Join the blocks, check them, and make the file readable. It is safe to repeat."""
        layout, edges = self._layout, self._layout.place(self._writer.firsts)
        # SU has no file headers. What makes it readable is the first trace's sample count.
        mark = self._head or layout.samples.to_bytes(2, layout.byte_order)
        place = 0 if self._head else STANDARD["samples"].span.start
        receipts = [receipt for receipt in join_blocks(path, edges) if receipt]
        try:
            if lost := np.count_nonzero(np.diff(edges)) - len(receipts):
                raise UnechoError(
                    f"{layout.path}: the ends of {counted(int(lost), 'block')} are missing from "
                    f"{side_file(path)}."
                )
            check_seams(layout.path, path, receipts)
            with write_only(path) as file:
                write_at(file, mark, place)
            check_with_segyio(layout, path, receipts)
        except UnechoError as error:
            with write_only(path) as file:
                write_at(file, bytes(len(mark)), place)
            raise UnechoError(
                f"{error} It has not been put in place. Check the disk, and run again."
            ) from None


def _stale_words(survey: Survey, *, new_traces: bool, crossing: bool) -> frozenset[str]:
    """The standard words to write in every trace. `crossing` is from SEG-Y to SU, or back."""
    read = survey.file_headers
    names = {word for name in survey.rewritten for word in header_words(name, np.zeros(1))}
    if new_traces:
        names |= {"offset", "fold", *survey.grid, *POSITIONS, "source_point", "stack_point"}
    if crossing:
        names |= {"inline", "crossline"}
    if crossing and read.get("format") == "su" and read.get("centres") == "header":
        names |= {"cdp_x", "cdp_y"}
    # A sequence number that the input left at zero is not stale, and stays so until a `sort`.
    held = {"gather": list(survey.grid), "traces": int(survey.counts.sum(dtype=np.int64))}
    if new_traces or "sorted" in state_after((), survey.history):
        names |= {*SEQUENCE_NUMBERS}
    elif read.get("in_order") != held:
        names |= {*read.get("sequence_numbers", ())}
    return frozenset(names)


def _cdp_numbers(survey: Survey, *, new_traces: bool) -> list[float] | None:
    """A 3-D grid's CDP numbers as multiples of (1, inline, crossline).

    They go on as the input's do, or else count the bins from 1, crossline fastest.
    """
    read = survey.file_headers
    if len(survey.grid) < 2:
        return None
    if not read.get("bins") and len(plane := read.get("plane") or []) == 3:
        return list(plane[2])
    inline, crossline = survey.grid.values()
    width = int(crossline[-1] - crossline[0]) + 1
    if not (new_traces or read.get("bins")) or width * (int(inline[-1] - inline[0]) + 1) >= 2**31:
        return None
    return [1 - width * int(inline[0]) - int(crossline[0]), width, 1]


def _check_writable(path: str, survey: Survey, options: ExportOptions, *, su: bool) -> None:
    time, cube = survey.time, "Write a .zarr cube instead"
    if is_url(path):
        raise InputError(
            f"{path}: SEG-Y and SU are written in place, which object storage does not allow. "
            f"{cube}, or write to a disk and copy the file."
        )
    if su and options.sample_format != "ieee":
        raise InputError(f"{path}: SU holds IEEE floats only. Leave sample_format out.")
    if len(survey.panel) > 1 or (time.units != "s" and time.name != "depth"):
        axes = ", ".join([*(axis.name for axis in survey.panel), f"{time.name} ({time.units})"])
        raise InputError(f"{path}: traces in time cannot hold data in {axes}. {cube}.")
    interval = header_units(time) * time.interval
    if abs(interval - round(interval)) > 1e-3 or interval < 0.1:
        raise InputError(
            f"{path}: the sample interval, {interval:g} microseconds, must be a whole "
            f"number of them. {cube}, or resample."
        )
    if options.keep_headers and (
        not survey.file_headers.get("format")
        or options.byte_order not in (None, survey.file_headers["byte_order"])
    ):
        raise InputError(
            f"{path}: keep_headers needs headers that were read from a file, and their byte "
            "order. Leave keep_headers or byte_order out."
        )


def _check_words(survey: Survey, rules: HeaderRules) -> None:
    """Refuse, before any work, the values that are already known not to fit."""
    values: dict[str, Any] = {"samples": rules.samples, "interval": rules.interval_us}
    values |= {name: labels[[0, -1]] for name, labels in survey.grid.items() if name in STANDARD}
    for name, pair in (values | {"offset": survey.offset_range}).items():
        label = {"samples": "the sample count", "interval": "the interval in microseconds"}
        STANDARD[name].write(
            np.zeros((2, HEADER_BYTES), np.uint8), "big", pair, label.get(name, name)
        )
    if rules.delay_us is not None:
        delay_words(rules.delay_us, rules.su)


def _warn_of_late_mutes(path: str, survey: Survey, rules: HeaderRules) -> None:
    """Mute times share the delay's scalar, which a fraction of a millisecond makes too fine."""
    if rules.delay_us is None or (scalar := delay_words(rules.delay_us, rules.su)[1]) > 0:
        return
    latest = np.iinfo(np.int16).max / -scalar
    fitted_before = "mute_end" not in rules.rewritten and rules.usual.get("time_scalar") == scalar
    if (rules.delay_us + rules.samples * rules.interval_us) / 1000 > latest and not fitted_before:
        warn(
            f"{path}: with a delay of {rules.delay_us / 1000:g} ms, the headers hold no mute time "
            f"over {latest:g} ms, and a later one is written as that. The samples are right. If "
            "another program needs those times, make the delay a whole number of milliseconds."
        )


def _panel_offsets(path: str, survey: Survey) -> tuple[NDArray[np.float64] | None, str]:
    """A panel's axis goes in the offset word, times the power of ten that keeps it distinct."""
    if not survey.panel:
        return None, ""
    axis = survey.panel[0]
    step = np.abs(np.diff(axis.values)).min(initial=1.0)
    if not step > 0:
        raise InputError(
            f"{path}: the {axis.name} axis repeats a value. Write a .zarr cube instead."
        )
    factor = 1000.0 ** np.ceil(np.log10(1 / step) / 3 - 1e-9)
    times = f" times {factor:g}" if factor != 1 else ""
    return axis.values * factor, f"The offset word holds {axis.name} in {axis.units}{times}"


def _first_traces(counts: NDArray[np.int32], tiling: Tiling) -> NDArray[np.int64]:
    """The number of traces before each block, and after the last."""
    sums = counts
    for axis, size in reversed(list(enumerate(tiling.block))):
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], size), axis, dtype=np.int64)
    return np.concatenate([[0], np.cumsum(sums)])
