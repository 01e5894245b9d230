"""What a run keeps of each shot for the report: its outline, and what the steps measured."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from unecho.core.block import Block
from unecho.core.stream import Stage, Stream
from unecho.core.survey import HEADER_BYTES, Axis, Survey, Variable
from unecho.core.threads import in_threads
from unecho.geometry import acquisition_of
from unecho.geometry.outline import OF_PARTS, OF_SHOTS, PARTS, Outline, outline_shots
from unecho.geometry.table import TracesOf
from unecho.methods.base import Step
from unecho.qc.gather_summary import is_measure

_SHOWN_ELSEWHERE = ("sea_floor", "sea_floor_time", "water_depth")
_MOST_SHOTS, _BATCH = 20_000, 256


def added_measures(survey: Survey) -> dict[str, Variable]:
    """Return the numbers that steps have attached to each gather or to each trace."""
    return {
        name: variable
        for name, variable in survey.extra.items()
        if variable.dims in ((), ("trace",))
        and is_measure(name, variable.dtype)
        and name not in _SHOWN_ELSEWHERE
    }


class ShotSummary(Step):
    """The outline of each shot, with its dead traces, statics and the steps' own measures.

    No workflow names this step: `report` adds it.
    """

    name: ClassVar[str] = "report_shots"

    def prepare(self, stream: Stream) -> Stage:
        survey, cables = stream.survey, acquisition_of(stream).cables
        added = added_measures(survey)
        units = {name: variable.units for name, variable in added.items()}
        units |= {"dead_traces": "%", "static": "ms"} | dict.fromkeys(OF_PARTS, survey.unit)
        extra = dict.fromkeys(OF_SHOTS, Variable())
        extra |= {name: Variable(("cables", "parts"), unit) for name, unit in units.items()}
        axes = (
            Axis(name, np.arange(1, size + 1, dtype=np.float64), "1")
            for name, size in (("cables", cables), ("parts", PARTS))
        )
        output = replace(
            survey,
            counts=(survey.counts > 0).astype(np.int32),
            traces=1,
            time=replace(survey.time, count=1),
            panel=tuple(axes),
            extra=extra,
        )
        return Stage(output, _Summariser(cables, tuple(added)), new_traces=True)


@dataclass(frozen=True)
class _Summariser:
    cables: int
    measures: tuple[str, ...]

    def __call__(self, block: Block) -> Block:
        traces, present = TracesOf(block), np.isfinite(block.offset)
        measures = {name: traces[name] for name in self.measures if name in block.extra}
        measures = {"static": traces["total_static"]} | measures
        live = traces["live"]
        measures = {name: np.where(live, values, np.nan) for name, values in measures.items()}
        measures["dead_traces"] = np.where(live, 0.0, 100.0)
        extra = outline_shots(traces, np.nonzero(present)[0], len(block), self.cables, measures)
        present = np.asarray(present.any(axis=1, keepdims=True))
        return replace(
            block,
            amplitude=np.zeros((len(block), self.cables, PARTS, 1), np.float32),
            offset=np.where(present, 0.0, np.nan),
            live=present,
            header=np.zeros((len(block), 1, HEADER_BYTES), np.uint8),
            time=replace(block.time, count=1),
            extra=extra,
        )


def read_summaries(stream: Stream) -> Outline:
    """Return the outline that `ShotSummary` has stored, or an even share of a large one."""
    filled = np.flatnonzero(stream.survey.counts > 0)
    positions = filled[:: (len(filled) - 1) // _MOST_SHOTS + 1 | 1]  # An odd step keeps both guns.
    batches = np.split(positions, range(_BATCH, len(positions), _BATCH))
    parts = list(in_threads(lambda batch: stream.gathers(batch).extra, batches))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Outline(columns | {"shot": stream.survey.grid["shot"][positions]})
