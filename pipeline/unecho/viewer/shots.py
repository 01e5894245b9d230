"""The map of a 3-D survey's sources and cables, coloured by a measure of each shot."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from unecho.core.stream import Stream
from unecho.qc.shot_summary import ShotSummary, added_measures
from unecho.viewer.display import plain
from unecho.viewer.questions import ShotsQuestion
from unecho.viewer.sections import spread_order
from unecho.viewer.sides import Side

_MOST_SHOTS, _MOST_OUTLINED = 20_000, 12
"""How many sources are drawn, and how many with their cables."""


class ShotMap:
    """The sources and one measure, filled in from shot summaries a batch at a time."""

    def __init__(self, summaries: Stream, shows: str, batch: int) -> None:
        filled = np.flatnonzero(summaries.survey.counts > 0)
        batches = np.split(filled, range(batch, len(filled), batch))
        self.todo = deque(batches[number] for number in spread_order(len(batches)))
        self.summaries, self.shows, self.batches = summaries, shows, len(batches)
        self.points = np.full((3, summaries.survey.counts.size), np.nan)
        """Each shot's x, y and measure."""
        self.nbytes = self.points.nbytes
        self.outlined = filled[spread_order(len(filled))[:_MOST_OUTLINED]]
        self.cables: list[Any] = []

    def advance(self) -> None:
        found = self.summaries.gathers(positions := self.todo[0]).extra
        values = np.ma.masked_invalid(found[self.shows].reshape(len(positions), -1)).mean(axis=1)
        self.points[:, positions] = found["source_x"], found["source_y"], values.filled(np.nan)
        for row in np.flatnonzero(np.isin(positions, self.outlined)).tolist():
            self.cables += _cables(found, row)
        self.todo.popleft()

    def drawn(self) -> dict[str, Any]:
        """Of a large survey, the shot with the highest value among each few is drawn."""
        known = np.flatnonzero(np.isfinite(self.points[0]))
        order = np.lexsort(
            (-self.points[2, known], group := known // (len(known) // _MOST_SHOTS + 1))
        )
        shots = known[order[np.diff(group[order], prepend=-1) > 0]]
        x, y, values = (plain(row) for row in self.points[:, shots])
        return {"shots": shots.tolist(), "x": x, "y": y, "values": values, "cables": self.cables}


def _cables(found: Any, row: int) -> list[Any]:
    """The x and the y of some points along each cable of one shot."""
    cables = np.stack([found["receiver_x"][row], found["receiver_y"][row]], axis=1)
    return [plain(cable[:, np.isfinite(cable[0])], 1) for cable in cables]


def shots_answer(side: Side, question: ShotsQuestion, go_on: Callable[[], bool]) -> dict[str, Any]:
    """The summaries that a run stored for its report are used, since they hold no samples."""
    flow, stream = side.flow, side.point.stream
    offered = [*added_measures(stream.survey), "line"]
    shows = next(name for name in (question.shows, "multiples_left", "line") if name in offered)
    stage = ShotSummary().prepare(stream)
    headers = stream.of_headers().then(stage)

    def start() -> ShotMap:
        own = flow.graph.lineage(side.node)
        for node, file in flow.stored.items():
            steps = flow.steps(node)[len(own) :]
            is_later = steps and flow.graph.lineage(node)[: len(own)] == own and not side.is_changed
            is_same = is_later and all(step.role in ("filter", "correction") for step in steps)
            if is_same and isinstance(steps[-1], ShotSummary):
                return ShotMap(file.stream, shows, 256)
        return ShotMap(headers if shows == "line" else stream.then(stage), shows, 1)

    shot_map = flow.caches.pictures.get((side.key, shows), start)
    while shot_map.todo:
        shot_map.advance()
        if not go_on():
            break
    here = np.array([min(question.shot, stream.survey.counts.size - 1)])
    found = (shot_map.summaries if shot_map.summaries.chunk else headers).gathers(here).extra
    return shot_map.drawn() | {
        "shows": shows,
        "offered": offered,
        "own_cables": _cables(found, 0),
        "source": plain(np.r_[found["source_x"], found["source_y"]], 1),
        "progress": 1 - len(shot_map.todo) / shot_map.batches,
    }
