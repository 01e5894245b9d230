"""What a worker does with one block of an export."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError, UnechoError
from unecho.core.survey import HEADER_BYTES
from unecho.formats.segy.columns import header_words
from unecho.formats.segy.headers import STANDARD, Headers, header_units
from unecho.formats.segy.samples import stored_type, to_ibm
from unecho.formats.segy.seams import FirstTrace, write_block
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.segy.write_headers import HeaderRules
from unecho.geometry.columns import COLUMNS, ENDS, position
from unecho.geometry.shot_points import Ties, shot_points_at

Places = NDArray[np.int64]

_BATCH_BYTES = 1 << 18
"""A batch stays in the processor's cache while it is encoded."""


@contextmanager
def naming_file(path: str) -> Iterator[None]:
    """Give the file and the cure to a complaint about a header word."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{path}: {error}. Write a .zarr cube instead, or change the value."
        ) from None


@dataclass(frozen=True, eq=False)
class TraceWriter:
    path: str
    layout: Layout
    rules: HeaderRules
    firsts: NDArray[np.int64]
    stacked: bool
    fill: bool
    across: NDArray[np.float64] | None
    """What a panel's traces have for offsets."""
    keep_headers: bool
    cdp_numbers: Sequence[float] | None
    """In 3-D, the CDP number as multiples of (1, inline, crossline)."""
    ties: Ties | None
    """For a new 2-D stack, where its shots lie."""

    def __call__(self, number: int, block: Block) -> None:
        layout, first = self.layout, int(self.firsts[number])
        present = np.isfinite(block.offset) | self.fill
        if self.across is not None:
            present = np.repeat(present.any(axis=1, keepdims=True), len(self.across), axis=1)
        gather, trace = np.nonzero(present)
        if len(gather) != self.firsts[number + 1] - first:
            raise UnechoError(
                f"{layout.path}: the block that starts at {block.label(0)} has {len(gather):,} "
                f"traces, and {self.firsts[number + 1] - first:,} were planned for it."
            )
        source = trace if self.across is None else 0 * trace
        headers = block.header[gather, source]
        live = block.live[gather, trace] if self.across is None else block.fold[gather] > 0
        late = np.zeros(len(gather), int)
        if self.rules.delay_us is None:
            delay = self.rules.source.delay_us(headers) - round(
                header_units(block.time) * block.time.start
            )
            late = (delay * live // layout.interval_us).astype(int)
        if not self.keep_headers:
            with naming_file(layout.path):
                headers = self.rules.apply(headers, live, self._true_values(block, present, first))
        if layout.format == "su" and first == 0:
            headers[:1, STANDARD["samples"].span] = 0  # Until the file is finished.

        if len(gather):
            samples = partial(self._samples, block, gather, trace, late)
            begin, stop = layout.place(first), layout.place(first + len(gather))
            batches = self._batches(block, headers, gather, samples)
            known = self._first_trace(headers[0], samples(slice(1))[0])
            write_block(self.path, number, begin, stop, batches, known)

    def _samples(
        self, block: Block, gather: Places, trace: Places, late: Places, part: slice
    ) -> NDArray[np.float32]:
        samples = block.amplitude[gather[part], trace[part]].astype(np.float32, copy=False)
        if self.rules.delay_us is not None:
            return samples
        return np.take_along_axis(
            samples, late[part, None] + np.arange(self.layout.samples), axis=1
        )

    def _batches(
        self,
        block: Block,
        headers: Headers,
        gather: Places,
        samples: Callable[[slice], NDArray[np.float32]],
    ) -> Iterator[memoryview]:
        """The block's bytes. Each batch is valid only until the next is asked for."""
        layout = self.layout
        rows = max(1, _BATCH_BYTES // layout.stride)
        buffer = np.empty((rows, layout.stride), np.uint8)
        words = buffer[:, HEADER_BYTES:].view(stored_type(layout.sample_format, layout.byte_order))
        for start in range(0, len(gather), rows):
            part = slice(start, start + rows)
            count = len(gather[part])
            buffer[:count, :HEADER_BYTES] = headers[part]
            words[:count] = self._encoded(samples(part), block, gather[part])
            yield buffer[:count].reshape(-1).data

    def _first_trace(self, header: Headers, samples: NDArray[np.float32]) -> FirstTrace:
        cdp, offset = (STANDARD[n].read(header, self.layout.byte_order) for n in ("cdp", "offset"))
        peak = int(np.argmax(np.abs(samples)))
        return FirstTrace(int(cdp), int(offset), peak, float(samples[peak]))

    def _encoded(
        self, samples: NDArray[np.float32], block: Block, gather: NDArray[np.int64]
    ) -> NDArray[Any]:
        if self.layout.sample_format == "ieee":
            return samples
        finite = np.isfinite(samples).all(axis=1)
        if not finite.all():
            raise InputError(
                f"{self.layout.path}: {block.label(int(gather[~finite][0]))} has NaN or infinite "
                "samples, which IBM floats cannot hold. Use sample_format: ieee."
            )
        return to_ibm(samples)

    def _true_values(self, block: Block, present: NDArray[np.bool_], first: int) -> dict[str, Any]:
        """Each trace's true values, under the names of their header words."""
        gather, trace = np.nonzero(present)
        sequence = first + 1 + np.arange(len(gather))
        true_values: dict[str, Any] = {
            "trace_in_line": sequence,
            "trace_in_file": sequence,
            "trace_in_gather": np.cumsum(present, axis=1)[present],
        }
        stale = self.rules.rewritten
        for name in (n for n in COLUMNS if n in block.extra or n in block.keys):
            held = block.keys.get(name, block.extra.get(name))
            if held is not None and (held.ndim == 1 or self.across is None):
                values = held[gather] if held.ndim == 1 else held[gather, trace]
                true_values |= header_words(name, values)
        if "shot" in block.keys and block.decode and self.across is None:
            true_values["shot"] = block.column("record")[gather, trace]
        if "mute_end" in stale and self.across is None:
            true_values |= _top_mutes(block, gather, trace)
        if self.cdp_numbers:
            first_cdp, down, along = self.cdp_numbers
            true_values["cdp"] = (
                first_cdp + down * true_values["inline"] + along * true_values["crossline"]
            )
        if self.across is not None:
            true_values["offset"] = self.across[trace]
        elif self.stacked and self.rules.new_traces:
            true_values |= {"offset": np.zeros(len(gather)), "fold": block.fold[gather]}
        else:
            true_values["offset"] = block.offset[gather, trace]
        if self.rules.new_traces and "cdp_x" in true_values and "cdp_y" in true_values:
            true_values |= {name: true_values[f"cdp_{name[-1]}"] for name in ENDS}
            if self.ties:
                point = shot_points_at(self.ties, position(true_values, "cdp"))
                true_values |= {"source_point": point, "stack_point": point}
        return true_values


def _top_mutes(block: Block, gather: Places, trace: Places) -> dict[str, NDArray[np.float64]]:
    """The mute times in whole milliseconds: from the first sample to the first that is not 0."""
    first = np.array([(samples != 0).argmax(axis=1) for samples in block.amplitude])[gather, trace]
    start, end = 1000 * block.time.start, 1000 * block.time.values[first]
    return {"mute_start": np.rint(start * (first > 0)), "mute_end": np.rint(end * (first > 0))}
