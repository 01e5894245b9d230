"""The stages that a run adds for its report.

`srme` works on shots, and the report shows CDP stacks. To show the stack without it, the gathers
are rebuilt from srme's stored input: regathered on demand, and taken through the very stages that
the true ones went through, NMO velocities included. Nothing more is stored, and srme runs once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.readers import GatherReader
from unecho.core.stream import Stage, Stream, bypassed
from unecho.core.survey import Variable
from unecho.core.tally import Tally
from unecho.core.tiling import BLOCK_BYTES
from unecho.methods.base import Step
from unecho.qc.gather_summary import ReportSummary, Summariser, middle_labels, on_lines

if TYPE_CHECKING:
    from unecho.runner.plan import Plan

_REGATHERING_BLOCKS = 8
"""Memory for regathering on demand: the shots that are read at once, and the cached results."""


class WithoutSteps(Step):
    """The gathers as they would be had some earlier steps been left out. `report` adds it."""

    name: ClassVar[str] = "report_without"

    left_out: tuple[int, ...]
    """The nodes of those steps, in order."""
    point: int
    """The node whose gathers are rebuilt."""


def report_stage(plan: "Plan", step: Step, stream: Stream) -> Stage:
    """Prepare a step that the report added."""
    if isinstance(step, WithoutSteps):
        stage = without(plan, step.point, step.left_out, middle_labels(stream.survey))
    else:
        assert isinstance(step, ReportSummary)
        stage = summariser_of(plan, step, stream).stage(stream.survey)
    history = (*stream.survey.history, {"step": step.name, **step.model_dump(mode="json")})
    return replace(stage, survey=replace(stage.survey, history=history), name=ReportSummary.name)


def summariser_of(plan: "Plan", step: ReportSummary, stream: Stream) -> Summariser:
    """The first point's serves all, or each would pick `auto` velocities of its own."""
    if plan.summariser is None:
        plan.summariser = step.summariser(stream)
    return plan.summariser


def without(plan: "Plan", point: int, left_out: Sequence[int], shown: Mapping[str, int]) -> Stage:
    """A stage that swaps a point's gathers for the rebuilt ones; in 3-D, those on `shown` lines.

    It gives `removed_energy`: the share of a rebuilt gather that is not in the one that came in.
    """
    first, survey = left_out[0], plan.streams[point].survey
    stream = plan.stored.get(first) or plan.streams[plan.parent(first)]
    fixed_bytes = _REGATHERING_BLOCKS * BLOCK_BYTES
    for node in plan.workflow.graph.lineage(point):
        if node >= first:
            stage = plan.stages[node]
            stream = stream.then(bypassed(stage, stream.survey) if node in left_out else stage)
            fixed_bytes += stage.fixed_bytes * (node not in left_out)
    output = replace(survey, extra={**survey.extra, "removed_energy": Variable()})
    swap = _Swap(stream.reader, stream.survey.grid, shown)
    return Stage(output, swap, block_copies=3, fixed_bytes=fixed_bytes)


@dataclass(frozen=True, eq=False)
class _Swap:
    read: GatherReader
    grid: Mapping[str, NDArray[np.int64]]
    shown: Mapping[str, int]

    def __call__(self, block: Block) -> Block:
        wanted = on_lines(block, self.shown)
        amplitude, removed = block.amplitude.copy(), np.full(len(block), np.nan)
        if wanted.any():
            places = [np.searchsorted(v, block.keys[n][wanted]) for n, v in self.grid.items()]
            positions = np.ravel_multi_index(places, self.read.shape)
            rebuilt = self.read.fetch(positions, Tally()).block.amplitude
            gone = (rebuilt - amplitude[wanted]) * block.live[wanted, :, None]
            before = _energy(rebuilt * block.live[wanted, :, None])
            amplitude[wanted] = rebuilt
            removed[wanted] = _energy(gone) / np.where(before > 0, before, 1)
        return replace(block, amplitude=amplitude, extra={**block.extra, "removed_energy": removed})


def _energy(samples: NDArray[np.float32]) -> NDArray[np.float64]:
    return np.einsum("gxt,gxt->g", samples, samples, dtype=float)
