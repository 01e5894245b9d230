"""A block of whole gathers: what a source yields, a step transforms and a sink stores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unecho.core.survey import Decoder, TimeAxis
from unecho.core.wording import key_name


@dataclass(frozen=True, eq=False)
class Block:
    """Gathers along the first axis of every array. A 3-D region is flattened, crossline fastest.

    Traces ascend in signed offset, and padding comes last. An empty bin is all padding.
    Branches share a block, so a step never writes into the arrays that it is given.
    """

    amplitude: NDArray[np.float32]
    """(gather, trace, time); a stack has one trace; a panel has its axes in place of trace.

    Muted samples and padding are exactly 0. A dead trace may hold anything finite.
    """
    offset: NDArray[np.float64]
    """(gather, trace), signed; NaN in padding."""
    live: NDArray[np.bool_]
    """(gather, trace); false for padding and dead traces."""
    header: NDArray[np.uint8]
    """(gather, trace, 240), as read."""
    keys: Mapping[str, NDArray[np.int64]]
    """(gather,) labels under each name in `Survey.grid`."""
    time: TimeAxis
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """The arrays that `Survey.extra` declares, such as `cdp_x` and `source_x`."""
    decode: Decoder | None = None
    """The format's reader of `header`, for `column`."""

    def __len__(self) -> int:
        return len(self.amplitude)

    def column(self, name: str) -> NDArray[np.float64]:
        """(gather, trace) values of a column of the trace table, such as "cable" or "source_x".

        It is NaN in padding and where the value is unknown. `geometry.COLUMNS` has the names.
        """
        values = self.offset if name == "offset" else self.keys.get(name, self.extra.get(name))
        # A gather's water depth is the mean of its traces', which the headers may still hold.
        is_mean = name == "water_depth" and values is not None and values.ndim == 1
        if self.decode and (values is None or is_mean):
            values = self.decode(self, name)
        elif values is None and self.header.any():
            raise LookupError(f"a block was made without its survey's `decode`, and lacks {name}")
        values = np.full(len(self), np.nan) if values is None else values
        by_trace = values[:, None] if values.ndim == 1 else values
        return np.where(np.isfinite(self.offset), by_trace.astype(float, copy=False), np.nan)

    def with_columns(self, *, stacked: bool = False, **columns: ArrayLike) -> "Block":
        """The block with some columns set, each from values that broadcast to (gather, trace).

        A stack's extras have no trace dimension, so a step says whether the survey is `stacked`.
        """
        present = np.isfinite(self.offset)
        arrays = {name: np.where(present, values, np.nan) for name, values in columns.items()}
        added = {name: array[:, 0] if stacked else array for name, array in arrays.items()}
        return replace(self, extra={**self.extra, **added})

    @property
    def fold(self) -> NDArray[np.int32]:
        """Live traces in each gather; for a stack, those that went into it (`extra["fold"]`)."""
        return self.extra.get("fold", self.live.sum(axis=1)).astype(np.int32)

    def label(self, gather: int) -> str:
        """A gather's name in a message, such as "CDP 412" or "inline 7, crossline 30"."""
        return ", ".join(f"{key_name(name)} {labels[gather]}" for name, labels in self.keys.items())

    def take(self, gathers: slice | NDArray[Any]) -> "Block":
        """The gathers that a slice, an index array or a mask picks."""
        return replace(
            self,
            amplitude=self.amplitude[gathers],
            offset=self.offset[gathers],
            live=self.live[gathers],
            header=self.header[gathers],
            keys={name: labels[gathers] for name, labels in self.keys.items()},
            extra={name: values[gathers] for name, values in self.extra.items()},
        )


def unchanged(block: Block) -> Block:
    return block


def concatenate(blocks: Sequence[Block]) -> Block:
    """One block with the gathers of all, in order."""
    first = blocks[0]
    if len(blocks) == 1:
        return first
    return replace(
        first,
        amplitude=np.concatenate([block.amplitude for block in blocks]),
        offset=np.concatenate([block.offset for block in blocks]),
        live=np.concatenate([block.live for block in blocks]),
        header=np.concatenate([block.header for block in blocks]),
        keys={name: np.concatenate([b.keys[name] for b in blocks]) for name in first.keys},
        extra={name: np.concatenate([b.extra[name] for b in blocks]) for name in first.extra},
    )
