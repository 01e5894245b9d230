"""What a report is about: the data at each stage, the gathers to draw, and what was warned of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.positions import Positions, positions_of
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.geometry import acquisition_of
from unecho.geometry.outline import Outline
from unecho.geometry.table import Scan, scan_table
from unecho.qc.flow_point import FlowPoint
from unecho.qc.gather import Gather, gathers_of
from unecho.qc.gather_summary import has_gathers
from unecho.qc.overview import Overview
from unecho.qc.shot_summary import read_summaries

SAMPLE_GATHERS = 3
MOST_SCANNED = 20_000_000
"""Traces whose positions the report reads itself, where a run has kept no summary of them."""


@dataclass(frozen=True, eq=False)
class WarnedGather:
    """One of the worst gathers under a warning."""

    step: str
    caption: str
    position: int
    before: Stream
    after: Stream


@dataclass(frozen=True, eq=False)
class Subject:
    points: Sequence[FlowPoint]
    """The same gathers before the first step that is compared, and after each."""
    steps: Sequence[str] = ()
    """What lies between each point and the next, such as "srme" and "demultiple"."""
    panels: FlowPoint | None = None
    chosen: Positions | None = None
    """The gathers that the user asked for."""
    warned: Sequence[WarnedGather] = ()
    source: Stream | None = None
    """The workflow's input."""
    shots: Stream | None = None
    """The stored result of `ShotSummary`, if a run has kept one."""

    @cached_property
    def outline(self) -> Outline | None:
        """The shots, if there are several. Without a stored summary they are the input's."""
        if self.shots:
            outline = read_summaries(self.shots)
        elif self.source and self.scan:
            cables, counts = acquisition_of(self.source).cables, self.source.survey.counts
            outline = Outline.of(self.scan, cables, int(counts.sum(dtype=np.int64)))
        else:
            return None
        return outline if len(outline) > 1 else None

    @property
    def scan(self) -> Scan | None:
        """Goes through the input's trace table, if it has positions and is soon read."""
        if self.source is None or "receiver_x" not in (survey := self.source.survey).extra:
            return None
        is_small = survey.counts.sum(dtype=np.int64) <= MOST_SCANNED
        return partial(scan_table, self.source) if is_small and has_gathers(survey) else None

    @property
    def survey(self) -> Survey:
        return self.points[-1].survey

    @property
    def stacks(self) -> bool:
        """Whether the gathers are flat, so that the sections are stacks and not near traces."""
        return self.points[-1].summariser.stacks

    @cached_property
    def overview(self) -> Overview:
        return Overview.of(self.points)

    @cached_property
    def positions(self) -> Positions:
        if self.chosen is not None and len(self.chosen):
            return self.chosen
        return positions_of(self.survey.sample(SAMPLE_GATHERS), self.survey.shape)

    @cached_property
    def blocks(self) -> list[Block]:
        """The sample gathers at each point."""
        return [point.gathers(self.positions) for point in self.points]

    @cached_property
    def gathers(self) -> list[tuple[Gather, ...]]:
        """Each sample gather, at each point."""
        pairs = zip(self.blocks, self.points, strict=True)
        return list(zip(*(gathers_of(block, point.survey) for block, point in pairs), strict=True))


@dataclass(frozen=True)
class Illustration:
    frames: dict[str, bytes]
    """PNGs of one size, by label. The reader flips between them in one place."""
    caption: str = ""


@dataclass
class Chapter:
    title: str
    text: str = ""
    pictures: list[Illustration] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    """Its first row is the heading."""


def named_gathers(survey: Survey, names: Sequence[int | str], key: str) -> Positions:
    """The gathers that texts such as `412`, or `30/112` in 3-D, name. `key` is for messages."""
    places = []
    for text in (part for given in names for part in str(given).split(",")):
        try:
            labels = dict(zip(survey.grid, map(int, text.split("/")), strict=True))
        except ValueError:
            raise InputError(f"{key} {text}: give a gather as {'/'.join(survey.grid)}.") from None
        place = []
        for name, label in labels.items():
            held = survey.grid[name]
            place.append(int(np.argmin(abs(held - float(label)))))
            if (nearest := held[place[-1]]) != label:
                raise InputError(
                    f"{key} {text}: there is no {name} {label}. The nearest is {nearest}."
                )
        if not survey.counts[tuple(place)]:
            raise InputError(f"{key} {text}: this gather has no traces. Choose another.")
        places.append(np.ravel_multi_index(place, survey.shape))
    return np.unique(np.array(places, np.intp))
