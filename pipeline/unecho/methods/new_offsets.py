"""The bookkeeping of every step that replaces a gather's traces with new ones at new offsets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.survey import Survey

# How far each position moves along the source-receiver line, per unit of added offset.
_ABOUT_MIDPOINT = {"source": -0.5, "receiver": 0.5}
_ABOUT_SOURCE = {"receiver": 1.0, "cdp": 0.5}


def retraced_survey(survey: Survey, traces: int, offset_range: tuple[float, float]) -> Survey:
    """The survey in which every gather that is not empty has `traces` new traces."""
    return replace(
        survey,
        counts=np.where(survey.counts > 0, traces, 0).astype(np.int32),
        traces=traces,
        offset_range=(float(offset_range[0]), float(offset_range[1])),
        rewritten=survey.rewritten | {"offset", *Retrace.of(survey).moved},
    )


@dataclass(frozen=True)
class Retrace:
    """Builds the blocks of a `retraced_survey`. It is small, and goes to workers."""

    per_trace: tuple[str, ...]
    """The names in `Block.extra` with a value for each trace."""
    shots: bool
    """The source stays where it is, as in a shot gather; otherwise the midpoint does."""

    @classmethod
    def of(cls, survey: Survey) -> "Retrace":
        names = [name for name, variable in survey.extra.items() if variable.dims[:1] == ("trace",)]
        return cls(tuple(names), "shot" in survey.grid)

    @property
    def moved(self) -> tuple[str, ...]:
        """The extras that change with the offset."""
        names = [f"{point}_{axis}" for point in self._shares for axis in "xy"] + ["cdp"]
        return tuple(name for name in names if name in self.per_trace)

    @property
    def _shares(self) -> dict[str, float]:
        return _ABOUT_SOURCE if self.shots else _ABOUT_MIDPOINT

    def __call__(
        self,
        block: Block,
        offset: NDArray[np.float64],
        amplitude: NDArray[np.float32],
        live: NDArray[np.bool_] | None = None,
    ) -> Block:
        """The block with new traces.

        `offset` is (trace,) or (gather, trace), finite and ascending. Each new trace takes the
        header and extras of the nearest live input trace, and its source and receiver move along
        that trace's azimuth to agree with the new offset. Traces that are not `live` are zeroed
        in `amplitude`, in place; by default all are live in a gather that had a live trace.
        Empty bins stay empty.
        """
        present = np.isfinite(block.offset)
        filled = present.any(axis=1, keepdims=True)
        has_live = block.live.any(axis=1, keepdims=True)
        offset = np.where(filled, offset, np.nan)
        live = np.broadcast_to(has_live if live is None else has_live & live, offset.shape).copy()
        amplitude[~live] = 0
        nearest = nearest_traces(block.offset, np.where(has_live, block.live, present), offset)
        rows = np.arange(len(block))[:, None]
        extra = dict(block.extra) | {n: block.extra[n][rows, nearest] for n in self.per_trace}
        extra |= self._positions(block, extra, offset, offset - block.offset[rows, nearest])
        header = block.header[rows, nearest]
        return replace(
            block, amplitude=amplitude, offset=offset, live=live, header=header, extra=extra
        )

    def _positions(
        self,
        block: Block,
        copied: dict[str, NDArray[Any]],
        offset: NDArray[np.float64],
        added: NDArray[np.float64],
    ) -> dict[str, NDArray[Any]]:
        # A trace at zero offset has no azimuth, so the nearest that has one gives it. Dividing by
        # the signed offset also carries over its sign and any difference of unit.
        guide = nearest_traces(block.offset, np.abs(block.offset) > 0, offset)
        rows = np.arange(len(block))[:, None]
        divisor = np.where(block.offset == 0, np.inf, block.offset)[rows, guide]
        moved = {}
        for axis in "xy":
            if {f"source_{axis}", f"receiver_{axis}"} <= set(self.per_trace):
                line = block.extra[f"receiver_{axis}"] - block.extra[f"source_{axis}"]
                shift = added * line[rows, guide] / divisor
                for point, share in self._shares.items():
                    if (name := f"{point}_{axis}") in self.per_trace:
                        moved[name] = (copied[name] + share * shift).astype(copied[name].dtype)
        if "cdp" in self.per_trace:
            moved["cdp"] = copied["cdp"].copy()
            for gather, labels in enumerate(block.extra["cdp"]):
                known = np.isfinite(block.offset[gather]) & np.isfinite(labels)
                if known.any():
                    between = np.interp(offset[gather], block.offset[gather, known], labels[known])
                    moved["cdp"][gather] = np.round(between)
        return moved


def nearest_traces(
    offset: NDArray[np.float64], usable: NDArray[np.bool_], wanted: NDArray[np.float64]
) -> NDArray[np.intp]:
    """For each (gather, wanted offset), the usable trace nearest to it; 0 where none is usable."""
    nearest = np.zeros(wanted.shape, np.intp)
    for gather in np.flatnonzero(usable.any(axis=1)):
        traces = np.flatnonzero(usable[gather])
        known = offset[gather, traces]
        nearest[gather] = traces[np.searchsorted((known[1:] + known[:-1]) / 2, wanted[gather])]
    return nearest
