"""The keys of each trace in a block, for any order of gathers, as the reader would choose them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.survey import Survey
from unecho.formats.segy.bins import Bins, Point, fit_bins
from unecho.formats.segy.headers import ENDS, Dialect, header_word
from unecho.formats.segy.options import Binning
from unecho.formats.segy.receivers import Receivers, find_receivers

_SPOKEN = {"cdp": "CDP"}


@dataclass(frozen=True)
class TraceKeys:
    """Gives each trace the keys of its new gather. It is small, and can go to workers."""

    names: tuple[str, ...]
    file_headers: Mapping[str, Any]
    bins: Bins | None = None
    fitted: bool = False
    """Whether the bins have no stated origin, so that their numbers start at `bins.first`."""
    receivers: Receivers | None = None

    def __call__(self, block: Block) -> dict[str, NDArray[np.int64]]:
        """A (gather, trace) array under each of `names`. Padding has keys that mean nothing."""
        return {
            name: np.rint(np.nan_to_num(self._key(block, name))).astype(np.int64)
            for name in self.names
        }

    def labels(self, name: str, keys: NDArray[np.int64]) -> NDArray[np.int64]:
        """The labels of the new grid, from the survey's distinct keys in ascending order."""
        if self.receivers:
            return np.arange(1, len(keys) + 1)
        return keys - keys[0] + self.bins.first[name] if self.bins and self.fitted else keys

    @property
    def rewritten(self) -> frozenset[str]:
        """What to add to `Survey.rewritten`: the keys that the standard words do not hold."""
        moved = self.file_headers.get("keys", {})
        return frozenset(name for name in self.names if self.bins or name in moved)

    def _key(self, block: Block, name: str) -> NDArray[Any]:
        if self.bins:
            return self.bins.number(name, _midpoints(block, self.file_headers))
        if self.receivers:
            return self.receivers.number(_position(block, "receiver", self.file_headers))
        return _per_trace(block, name, self.file_headers)


def trace_keys(
    survey: Survey,
    gather: str | Sequence[str],
    sample: Sequence[Block],
    binning: Binning | None = None,
) -> TraceKeys:
    """How to regather a survey by "cdp", "shot", "receiver" or ("inline", "crossline").

    Only the headers and extras of `sample` are used. For receivers it should hold a run of eight
    or more neighbouring gathers; for `binning`, gathers from along the whole line.
    """
    names = (gather,) if isinstance(gather, str) else tuple(gather)
    dialect = ("format", "byte_order", "keys", "time_scalars")
    read = {key: survey.file_headers[key] for key in dialect if key in survey.file_headers}
    rule = TraceKeys(names, read)
    if names == tuple(survey.grid) and not binning:
        return rule
    usable = [block.live if block.live.any() else np.isfinite(block.offset) for block in sample]

    def sampled(name: str) -> NDArray[Any]:
        pairs = zip(sample, usable, strict=True)
        return np.nan_to_num(np.concatenate([_per_trace(b, name, read)[use] for b, use in pairs]))

    source_x, source_y, receiver_x, receiver_y = map(sampled, ENDS)
    source, receiver = (source_x, source_y), (receiver_x, receiver_y)
    angles = survey.file_headers.get("angles")
    if binning:
        if angles or not (np.any(source) or np.any(receiver)):
            raise InputError(
                f"{survey.name}: binning needs source and receiver coordinates that are lengths, "
                f"and these are {f'in {angles}' if angles else 'zero'}. Say where they are with "
                "input.keys.source_x, receiver_x and so on, or state the spread and its "
                "shot_interval under input.offsets."
            )
        midpoint = (source_x + receiver_x) / 2, (source_y + receiver_y) / 2
        bins = fit_bins(binning, midpoint, source, sampled("shot"))
        if tuple(bins.steps) != names:
            raise InputError(
                f"{survey.name}: this binning numbers {' and '.join(bins.steps)}, and the gathers "
                f"are by {' and '.join(names)}. Give one size for cdp, and two for a 3-D grid."
            )
        return replace(rule, bins=bins, fitted=binning.origin is None)
    if names == ("receiver",) and "receiver" not in Dialect.of(read).moved:
        elevation = sampled("receiver_elevation")
        found = find_receivers(survey.name, source, receiver, elevation, angles)
        return replace(rule, receivers=found)
    stored = survey.file_headers.get("bins")
    if stored and set(stored["steps"]) == set(names):
        return replace(rule, bins=Bins(**stored))
    if not any(sampled(name).any() for name in names):
        spoken = " or ".join(_SPOKEN.get(name, name) for name in names)
        computed = "" if names == ("shot",) else ", or compute them with input.binning"
        raise InputError(
            f"{survey.name}: the trace headers hold no {spoken} numbers. Say where they are with "
            f"input.keys.{names[0]}{computed}; `unecho info` shows what the headers hold."
        )
    return rule


def _per_trace(block: Block, name: str, file_headers: Mapping[str, Any]) -> NDArray[Any]:
    """A value for each trace: from the keys or the extras if it is there, or else the header."""
    values = block.keys[name] if name in block.keys else block.extra.get(name)
    if values is None:
        return header_word(block.header, name, file_headers)
    return np.broadcast_to(values.reshape(len(block), -1), block.offset.shape)


def _position(block: Block, end: str, file_headers: Mapping[str, Any]) -> Point:
    return _per_trace(block, f"{end}_x", file_headers), _per_trace(block, f"{end}_y", file_headers)


def _midpoints(block: Block, file_headers: Mapping[str, Any]) -> Point:
    source, receiver = (_position(block, end, file_headers) for end in ("source", "receiver"))
    return (source[0] + receiver[0]) / 2, (source[1] + receiver[1]) / 2
