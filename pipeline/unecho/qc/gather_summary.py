"""What a run keeps of each gather for the report: a trace of the section, and a few numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from unecho.core.block import Block
from unecho.core.stream import Apply, Stage, Stream, as_result
from unecho.core.survey import HEADER_BYTES, Survey, Variable
from unecho.geometry import COLUMNS
from unecho.methods.base import Step
from unecho.methods.stacking.mean import stack
from unecho.methods.velocity.nmo import Nmo

TIME_SLICES = tuple(f"slice_{number}" for number in range(8))
"""In 3-D, the stack at a few times. A stored cube gives a time slice only by being read whole."""
KNOWN_MEASURES = ("fold", "energy", "near_offset", "removed_energy", "sea_floor", "water_depth")
"""The numbers of each gather that have chapters of their own."""


class ReportSummary(Step):
    """The stack of each gather or, where moveout cannot be corrected, its nearest trace.

    No workflow names this step: `report` adds it.
    """

    name: ClassVar[str] = "report"

    nmo: Nmo | None = None
    """What flattens the gathers, if they carry no NMO velocities."""
    flat: bool = False
    """Whether the workflow treats them as flat all the same."""
    energy: bool = False
    """Whether to sum each gather's energy, where no `removed_energy` tells what went."""

    def prepare(self, stream: Stream) -> Stage:
        return self.summariser(stream).stage(stream.survey)

    def summariser(self, stream: Stream) -> "Summariser":
        survey = stream.survey
        flatten = None
        if self.nmo and has_gathers(survey) and "nmo_velocity" not in survey.extra:
            flatten = self.nmo.prepare(stream).apply
        flat = self.flat or survey.stacked or "nmo_velocity" in survey.extra or bool(flatten)
        readable = has_gathers(survey) or (survey.stacked and not survey.panel)
        return Summariser(flatten, flat, middle_labels(survey), readable, self.energy)


@dataclass(frozen=True)
class Summariser:
    """One serves every point that a report compares, so that all are flattened alike."""

    flatten: Apply | None
    stacks: bool
    shown: Mapping[str, int]
    """In 3-D, the inline and the crossline that are drawn. Elsewhere the traces are zero."""
    has_traces: bool
    energy: bool

    def stage(self, survey: Survey) -> Stage:
        names = ["energy"] * self.energy + ["near_offset"] * self.has_traces
        names += TIME_SLICES if self.shown and self.has_traces else ()
        extra = {"fold": Variable(dtype="int32")} | dict.fromkeys(names, Variable())
        passed = (n for n, v in survey.extra.items() if not v.dims and is_measure(n, v.dtype))
        extra |= {name: survey.extra[name] for name in passed}
        if self.has_traces and (self.flatten or "nmo_velocity" in survey.extra):
            extra["nmo_velocity"] = Variable((survey.time.name,), dtype="float32")
        counts = (survey.counts > 0).astype(np.int32)
        output = replace(survey, counts=counts, traces=1, stacked=True, panel=(), extra=extra)
        return Stage(output, self, new_traces=True, block_copies=2 if self.flatten else 0)

    def flattened(self, block: Block) -> Block:
        if self.flatten is None or "nmo_velocity" in block.extra:
            return block
        return as_result(self.flatten(block)).block

    def __call__(self, block: Block) -> Block:
        traces = np.zeros((len(block), block.time.count), np.float32)
        extra: dict[str, NDArray[Any]] = {"fold": block.fold}
        extra |= {n: v for n, v in block.extra.items() if v.ndim == 1 and is_measure(n, v.dtype)}
        if self.has_traces:
            nearest = np.where(block.live, np.abs(block.offset), np.inf).min(axis=1)
            extra["near_offset"] = np.where(block.fold > 0, nearest, np.nan)
        if self.energy:
            samples = block.amplitude.reshape(len(block), -1, block.time.count)
            by_trace = np.einsum("gxt,gxt->gx", samples, samples, dtype=float)
            extra["energy"] = by_trace.sum(axis=1, where=block.live if self.has_traces else True)
        if self.has_traces:
            flat, drawn = self.flattened(block), on_lines(block, self.shown)[:, None]
            traces = self._trace(flat)
            if self.shown:
                at_times = traces[:, slice_samples(block.time.count)]
                extra |= dict(zip(TIME_SLICES, at_times.T, strict=True))
            if "nmo_velocity" in flat.extra:
                extra["nmo_velocity"] = (flat.extra["nmo_velocity"] * drawn).astype(np.float32)
            traces = traces * drawn
        return replace(
            block,
            amplitude=traces[:, None],
            offset=np.zeros((len(block), 1)),
            live=(block.fold > 0)[:, None],
            header=np.zeros((len(block), 1, HEADER_BYTES), np.uint8),
            extra=extra,
        )

    def _trace(self, block: Block) -> NDArray[np.float32]:
        if self.stacks:
            return stack(block.amplitude, block.live)
        nearest = np.where(block.live, np.abs(block.offset), np.inf).argmin(axis=1)
        return block.amplitude[np.arange(len(block)), nearest] * (block.fold > 0)[:, None]


def is_measure(name: str, dtype: DTypeLike) -> bool:
    """Whether an extra with one value a gather is one to draw, and not a position or a count."""
    is_geometry = name in COLUMNS and name != "water_depth"
    return np.dtype(dtype).kind == "f" and not is_geometry and name not in (*TIME_SLICES, "fold")


def slice_samples(count: int) -> NDArray[np.intp]:
    """The samples of `TIME_SLICES`, evenly through the record."""
    return (np.arange(1, len(TIME_SLICES) + 1) * count // (len(TIME_SLICES) + 1)).astype(np.intp)


def on_lines(block: Block, shown: Mapping[str, int]) -> NDArray[np.bool_]:
    """Which gathers are drawn in a section: all those of a 2-D line."""
    on_line = [block.keys[name] == label for name, label in shown.items()]
    return np.logical_or.reduce(on_line) if on_line else np.ones(len(block), bool)


def has_gathers(survey: Survey) -> bool:
    """Whether the data is prestack traces in time, and not a stack or a panel."""
    return not (survey.stacked or survey.panel) and survey.time.name == "time"


def middle_lines(survey: Survey) -> dict[str, int]:
    """In 3-D, the positions of a well-covered inline and crossline near the middle."""
    if len(survey.grid) == 1:
        return {}
    lines = {}
    for axis, name in enumerate(survey.grid):
        covered = (survey.counts > 0).sum(axis=1 - axis)
        full = np.flatnonzero(covered >= 0.8 * covered.max())
        lines[name] = int(full[len(full) // 2])
    return lines


def middle_labels(survey: Survey) -> dict[str, int]:
    return {name: int(survey.grid[name][at]) for name, at in middle_lines(survey).items()}
