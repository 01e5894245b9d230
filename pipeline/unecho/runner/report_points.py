"""Which points of a workflow its report compares, and the hidden steps that record them.

`srme` works on shots, and the report shows CDP stacks. To show the stack without it, the gathers
are rebuilt from its kept input: regathered on demand, and taken through the very stages that the
true ones went through, NMO velocities included. Nothing more is stored, and it runs once.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.readers import GatherReader
from unecho.core.stream import Stage
from unecho.core.survey import Variable
from unecho.core.tiling import BLOCK_BYTES
from unecho.methods.base import Step
from unecho.qc.gather_summary import ReportSummary, Summariser, middle_labels, on_lines
from unecho.qc.shot_summary import ShotSummary
from unecho.runner.graph import SOURCE, Graph, Output
from unecho.runner.outputs.staging import state_folder
from unecho.runner.points import Point, PointStep

_NEW_GATHERS = ("sort", "subset", "resampling")
"""The roles of steps after which the gathers, or their samples, are others than before."""
_REGATHERING_BLOCKS = 8
"""Memory for regathering on demand: the shots that are read at once, and the cached results."""


@dataclass(frozen=True)
class ComparedPoints:
    before: int
    work: Sequence[int]
    """The nodes under test: the demultiples or, failing them, the other filters."""
    summary: ReportSummary
    last: int
    """The last prestack node, which may lie beyond those that are compared."""
    earlier: Sequence[int] = ()
    """Nodes that removed multiples further up. The gathers at `before` are rebuilt without them."""

    @classmethod
    def of(cls, graph: Graph) -> "ComparedPoints":
        """Along the longest chain of prestack steps, preferring one that has a demultiple."""
        steps = [node.step for node in graph.nodes if not node.hidden]
        chains = [
            list(
                itertools.takewhile(
                    lambda n: steps[n].role not in ("stack", "analysis"), graph.lineage(number)
                )
            )
            for number in reversed(range(SOURCE, len(steps)))
        ]
        chains = [chain for chain in chains if _returns([steps[n] for n in chain])]
        chain = max(chains, key=lambda c: (any(_subtracts(steps[n]) for n in c), len(c)))
        work = [n for n in chain if _subtracts(steps[n])]
        work = work or [n for n in chain if steps[n].role not in ("correction", *_NEW_GATHERS)]
        removers = [n for n in chain if _removes_before_radon(steps[n])]
        if removers and not any(_subtracts(steps[n]) for n in chain):
            after = [steps[n] for n in chain if n > removers[0]]
            picks = any(_flattens(step) and dict(step)["velocity"] == "auto" for step in after)
            if picks or any(step.role in _NEW_GATHERS for step in after):
                work = []  # The gathers are shown as they are at the end, with and without.
        last = max(chain, default=SOURCE)
        chain = _same_gathers(steps, chain, work[-1] if work else last)
        work = [n for n in work if n in chain]
        corrected = list(itertools.takewhile(lambda n: not _unflattens(steps[n]), chain))
        before = graph.nodes[work[0]].parent if work else [SOURCE, *corrected][-1]
        corrections = (getattr(steps[n], "nmo", steps[n]) for n in corrected if n > before)
        nmo = next((step for step in corrections if step and _flattens(step)), None)
        stacked = any(
            step.role == "stack"
            and not any(n > before and steps[n].role == "sort" for n in graph.lineage(number))
            for number, step in enumerate(steps)
        )
        flat = stacked or any(_takes_flat(steps[n]) for n in work)
        told = [_subtracts(steps[n]) for n in work] in ([], [True])
        summary = ReportSummary.model_validate({"nmo": nmo, "flat": flat, "energy": not told})
        return cls(before, work, summary, last, [n for n in removers if n <= before])

    @property
    def points(self) -> list[int]:
        return [self.before, *self.work[-1:]]


def _same_gathers(steps: Sequence[Step], chain: list[int], node: int) -> list[int]:
    """The stretch of a chain round a node in which gathers can be compared with one another."""
    changes = [n for n in chain if steps[n].role in _NEW_GATHERS]
    first = max((n for n in changes if n <= node), default=SOURCE)
    stop = min((n for n in changes if n > node), default=len(steps))
    return [n for n in chain if first <= n < stop]


def _returns(steps: Sequence[Step]) -> bool:
    """Whether every transform has been undone."""
    roles = [step.role for step in steps]
    return roles.count("transform") <= roles.count("inverse_transform")


def _flattens(step: Step) -> bool:
    return "flattened" in step.leaves


def _unflattens(step: Step) -> bool:
    return "flattened" in step.undoes and not _flattens(step)


def _gives_primaries(step: Step) -> bool:
    return dict(step).get("output", "primaries") == "primaries"


def _subtracts(step: Step) -> bool:
    return step.role == "radon" and _gives_primaries(step)


def _removes_before_radon(step: Step) -> bool:
    return step.role == "multiples" and _gives_primaries(step)


def _takes_flat(step: Step) -> bool:
    """Whether a step goes by residual moveout, so that its gathers must have been corrected."""
    by_velocity = any(name.endswith("_velocity") and value is not None for name, value in step)
    return step.role == "radon" and str(dict(step)["curve"]) != "linear" and not by_velocity


def check_page(path: str) -> None:
    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path}: the report is a web page. End its name with .html.")


def add_summaries(graph: Graph, report: str, in_shots: bool) -> None:
    """Keep a summary of every gather at each point, in the report's state folder.

    `in_shots` says whether the input is known to be read as shots.
    """
    check_page(report)
    compared = ComparedPoints.of(graph)

    depth = len(graph.lineage(compared.before))

    def keep(point: int, name: str) -> None:
        node = graph.add(
            point, SummaryAt(summary=compared.summary, depth=depth), report, hidden=True
        )
        graph.outputs.append(Output(summary_path(report, name), node, hidden=True))

    for name, point in zip(("before", "after"), compared.points, strict=False):
        keep(point, name)
    point = compared.before
    for index in reversed(range(len(compared.earlier))):
        left_out = tuple(len(graph.lineage(number)) for number in compared.earlier[index:])
        step = WithoutSteps(left_out=left_out, depth=depth)
        point = graph.add(point, step, report, hidden=True)
        keep(point, f"without-{index}")
    if (last := _last_on_shots(graph, compared.last, in_shots)) is not None:
        node = graph.add(last, ShotSummary(), report, hidden=True)
        graph.outputs.append(Output(summary_path(report, "shots"), node, hidden=True))


def _last_on_shots(graph: Graph, point: int, in_shots: bool) -> int | None:
    """Return the last point, up to a given one, at which the gathers are shots."""
    last = SOURCE if in_shots else None
    for number in graph.lineage(point):
        step = graph.nodes[number].step
        if step.role in ("sort", "transform"):
            in_shots = dict(step).get("gather") == "shot"
        last = number if in_shots else last
    return last


def summary_path(report: str, name: str) -> str:
    return f"{state_folder(report)}/{name}.zarr"


class SummaryAt(PointStep):
    """A summary of each gather. All are flattened alike, or each would pick its own velocities."""

    name: ClassVar[str] = "report"

    summary: ReportSummary
    depth: int
    """How many steps lead to the point at which the velocities are picked."""

    def prepare_at(self, point: Point) -> Stage:
        return summariser_at(point.lineage[self.depth], self.summary).stage(point.survey)


def summariser_at(point: Point, summary: ReportSummary) -> Summariser:
    summariser = point.stage_for(summary).apply
    assert isinstance(summariser, Summariser)
    return summariser


class WithoutSteps(PointStep):
    """The gathers as they would be, had some earlier steps been left out."""

    name: ClassVar[str] = "report"

    left_out: tuple[int, ...]
    depth: int
    """How many steps lead to each of those, and to the point whose gathers are rebuilt."""

    def prepare_at(self, point: Point) -> Stage:
        points = point.lineage
        left_out = [points[depth] for depth in self.left_out]
        return without(points[self.depth], left_out, middle_labels(point.survey))


def without(point: Point, left_out: Sequence[Point], shown: Mapping[str, int]) -> Stage:
    """Return a stage that swaps a point's gathers for rebuilt ones; in 3-D, those on `shown` lines.

    It gives `removed_energy`: the share of a rebuilt gather that is not in the one that came in.
    """
    stream, survey = point.without(left_out), point.survey
    since = [p.stage for p in point.lineage[len(left_out[0].lineage) :] if p not in left_out]
    fixed_bytes = _REGATHERING_BLOCKS * BLOCK_BYTES + sum(s.fixed_bytes for s in since if s)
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
            rebuilt = self.read.gathers(np.ravel_multi_index(places, self.read.shape)).amplitude
            gone = (rebuilt - amplitude[wanted]) * block.live[wanted, :, None]
            before = _energy(rebuilt * block.live[wanted, :, None])
            amplitude[wanted] = rebuilt
            removed[wanted] = _energy(gone) / np.where(before > 0, before, 1)
        return replace(block, amplitude=amplitude, extra={**block.extra, "removed_energy": removed})


def _energy(samples: NDArray[np.float32]) -> NDArray[np.float64]:
    return np.einsum("gxt,gxt->g", samples, samples, dtype=float)
