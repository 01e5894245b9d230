"""The data at one point of a flow, read in amounts that do not grow with the survey."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block, concatenate
from unecho.core.positions import Positions, by_chunk
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.core.threads import in_threads
from unecho.formats.cube import cube_store
from unecho.qc.gather_summary import TIME_SLICES, Summariser, is_measure, slice_samples

_BATCH_BYTES = 16_000_000
_MOST_SLICED_BYTES = 2_000_000_000


@dataclass(frozen=True, eq=False)
class FlowPoint:
    stream: Stream
    summariser: Summariser
    stored: str | None = None
    """A finished cube that holds the numbers of every gather, and perhaps their stack."""
    quick: Stream | None = None
    """Stands in for `stream` in the sections, where that many gathers would cost a whole pass."""
    skipped: tuple[str, ...] = ()
    """The steps that `quick` leaves out."""
    rebuilt: bool = False
    """Whether the gathers are made anew without a step. `removed_energy` is then that step's."""

    @cached_property
    def _cube(self) -> dict[str, Any]:
        import zarr

        if not self.stored:
            return {}
        return dict(zarr.open_group(cube_store(self.stored), mode="r").arrays())

    @property
    def survey(self) -> Survey:
        return self.stream.survey

    def gathers(self, positions: Positions) -> Block:
        """The gathers at ascending positions, flattened if that can be done."""
        return _processed(self.stream, positions, self.summariser.flattened)

    @property
    def has_section(self) -> bool:
        """Whether the traces of a section are stored, so that no gather need be processed."""
        return self.stores("amplitude")

    def stores(self, name: str) -> bool:
        """Whether an array with one trace for each gather is stored."""
        return name in self._cube and self._cube[name].ndim == len(self.survey.grid) + 1

    def along(self, name: str, positions: Positions, averaged: int) -> NDArray[np.float32]:
        """A stored array along a line, as the mean of each run of `averaged` gathers."""
        parts, size = [], averaged * max(1, _BATCH_BYTES // (4 * averaged * self.survey.time.count))
        for start in range(0, len(positions), size):
            part = positions[start : start + size]
            places = np.unravel_index(part, self.survey.shape)
            values = self._cube[name].oindex[tuple(np.unique(place) for place in places)]
            starts = np.arange(0, len(part), averaged)
            sums = np.add.reduceat(np.nan_to_num(values.reshape(len(part), -1)), starts)
            parts.append(sums / np.diff([*starts, len(part)]).astype(np.float32)[:, None])
        return np.concatenate(parts)

    def time_slices(self) -> NDArray[np.float32] | None:
        """(slice, inline, crossline), if they are kept, or a stack is stored that is soon read."""
        if self.rebuilt or not self.has_section:
            return None
        if TIME_SLICES[0] in self._cube:
            return np.array([self._cube[name][...] for name in TIME_SLICES], np.float32)
        stack = self._cube["amplitude"]
        if stack.nbytes > _MOST_SLICED_BYTES or "/.unecho/" in (self.stored or ""):
            return None  # The first release's summaries hold only the two lines.
        return np.moveaxis(np.nan_to_num(stack.oindex[:, :, slice_samples(stack.shape[-1])]), -1, 0)

    def measures(self) -> dict[str, NDArray[np.float64]]:
        """The stored numbers of every gather."""
        stored = {n: a for n, a in self._cube.items() if n == "fold" or is_measure(n, a.dtype)}
        on_grid = (*self.survey.grid,)
        stored = {n: a for n, a in stored.items() if a.metadata.dimension_names == on_grid}
        return {name: np.asarray(array[...], float) for name, array in stored.items()}

    def summaries(self, positions: Positions) -> Block:
        """Section traces and numbers, from processing the gathers at ascending positions."""
        return _processed(self.quick or self.stream, positions, self.summariser)


def _processed(stream: Stream, positions: Positions, last: Callable[[Block], Block]) -> Block:
    """The gathers are taken in groups that lie in one stored chunk, or that make a small block."""
    if stream.chunk:
        groups = by_chunk(positions, stream.survey.shape, stream.chunk)
    else:
        size = max(1, _BATCH_BYTES // stream.survey.gather_bytes)
        groups = np.split(positions, range(size, len(positions), size))
    return concatenate(list(in_threads(lambda group: last(stream.gathers(group)), groups)))
