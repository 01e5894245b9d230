"""How much memory a worker needs, and from that, how many gathers make a block."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from unecho.core.errors import InputError
from unecho.core.stream import Stage
from unecho.core.survey import Survey
from unecho.core.tiling import BLOCK_BYTES, Tiling

IDLE_BYTES = 400_000_000
"""A worker with its libraries loaded and its kernels compiled."""
LEAST_BLOCK_BYTES = 4_000_000
"""Below this a task's overhead shows."""
USABLE = 0.7
"""The share of its limit that a worker may fill; Dask pauses it at 0.8."""
_READ_COPIES, _WRITE_COPIES = 2.5, 2.0


@dataclass(frozen=True)
class MemoryModel:
    fixed: int
    per_gather: int
    largest_gather: int

    @classmethod
    def of(
        cls, root: int, survey: Survey, stages: Mapping[int, Stage], parents: Mapping[int, int]
    ) -> "MemoryModel":
        """Follow a task down its tree. A block is held until its last branch has started."""
        sizes = {root: survey.gather_bytes} | {n: s.survey.gather_bytes for n, s in stages.items()}
        held_above = {root: 0.0}
        peak = sizes[root] * max(_READ_COPIES, 1 + _WRITE_COPIES)
        largest = sizes[root]
        for node, stage in stages.items():
            parent = parents[node]
            made = [sizes[node], *(side.gather_bytes for side in stage.side.values())]
            is_last = node == max(n for n in stages if parents[n] == parent)
            held_above[node] = held_above[parent] + (0 if is_last else sizes[parent])
            working = held_above[parent] + sizes[parent] * (1 + stage.block_copies) + sum(made)
            writing = held_above[node] + sum(made) + _WRITE_COPIES * max(made)
            peak, largest = max(peak, working, writing), max(largest, *made)
        fixed = IDLE_BYTES + sum(stage.fixed_bytes for stage in stages.values())
        return cls(fixed, math.ceil(peak), largest)

    def peak(self, gathers: int) -> int:
        return self.fixed + gathers * self.per_gather

    def most_gathers(self, worker_bytes: int) -> int:
        return int((USABLE * worker_bytes - self.fixed) // self.per_gather)


def choose_tiling(
    survey: Survey,
    model: MemoryModel,
    worker_bytes: int,
    workers: int,
    asked: int | None,
    resumed: Sequence[tuple[int, ...]],
    stored: tuple[int, ...] | None,
    wanted: int = 1,
    least: int = 1,
) -> Tiling:
    """The blocks asked for; or, if they fit, those of an unfinished run or of the input.

    A step gets the `wanted` gathers in a block if memory allows and no worker idles. Blocks have
    at `least` so many if memory allows.
    """
    if asked:
        return Tiling.of(survey.shape, asked)
    if model.peak(1) > worker_bytes:
        raise InputError(
            f"{survey.name}: one gather of {survey.traces:,} traces needs about "
            f"{model.peak(1) / 1e9:.2f} GB, and a worker has {worker_bytes / 1e9:.2f} GB. Raise "
            "cluster.memory, use fewer workers, or check input.gather."
        )
    fit = max(1, model.most_gathers(worker_bytes))
    balanced = max(
        math.prod(survey.shape) // (4 * max(1, workers)), LEAST_BLOCK_BYTES // model.largest_gather
    )
    best = max(1, min(fit, balanced, BLOCK_BYTES // model.largest_gather))
    if wanted > 1:
        best = min(wanted, fit, -(-math.prod(survey.shape) // max(1, workers)))
    best = max(best, min(least, fit))
    candidates = [(block, 1, fit) for block in resumed]
    candidates += [(stored, best // 2, min(fit, 2 * best))] if stored else []
    for block, fewest, most in candidates:
        tiling = Tiling(survey.shape, tuple(map(min, block, survey.shape)))
        if tiling.keeps_order and fewest <= math.prod(tiling.block) <= most:
            return tiling
    return Tiling.of(survey.shape, best)
