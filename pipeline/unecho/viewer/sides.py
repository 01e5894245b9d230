"""One side of a comparison: its gathers with and without NMO, and where its stack is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.formats.segy import in_force
from unecho.methods.base import Step
from unecho.methods.velocity.nmo import InverseNmo, Nmo
from unecho.runner.graph import SOURCE
from unecho.viewer.cache import Place
from unecho.viewer.files import SurveyFile
from unecho.viewer.flow import Changes, Flow, nmo_of, with_velocity
from unecho.viewer.points import Point, Unavailable, collecting_warnings


def nmo_node(flow: Flow, node: int) -> int | None:
    """The node whose velocities flatten a node's gathers: the last above it, or the first below."""
    nodes = flow.graph.nodes
    below = [n for n in range(node + 1, len(nodes)) if node in (SOURCE, *flow.graph.lineage(n))]
    candidates = [*reversed(flow.graph.lineage(node)), *below]
    return next((n for n in candidates if nmo_of(nodes[n].step) and not nodes[n].hidden), None)


@dataclass(frozen=True, eq=False)
class Side:
    """The data on one side of a comparison, with the user's changes made."""

    flow: Flow
    point: Point
    changes: Changes
    nmo_node: int | None
    velocity: Any = None
    """Serves a flow that has no NMO of its own."""
    repicked: str | None = None
    """The file of picks that takes its place, once the user has changed any."""

    @classmethod
    def of(cls, flow: Flow, node: int, changes: Changes, velocity: Any, repicked: Any) -> "Side":
        number, point = nmo_node(flow, node), flow.point(node, changes)
        return cls(flow, point, changes, number, velocity, repicked if number is None else None)

    @property
    def key(self) -> tuple[Any, ...]:
        """The same for sides that hold the same data and flatten it alike."""
        nmo = None if self.nmo_node is None else self.flow.point(self.nmo_node, self.changes).key
        return self.point.key, nmo, self.repicked

    @cached_property
    def nmo(self) -> Nmo | None:
        """Flattens the gathers, if velocities are known. Automatic picks are made only once."""
        if self.nmo_node is None:
            velocity = self.repicked or self.velocity
            return None if velocity is None else Nmo(velocity=velocity)
        step = self.flow.step(self.nmo_node, self.changes)
        if nmo_of(step).velocity == "auto":
            picks = self.flow.point(self.nmo_node, self.changes).stage.documents["picks"]
            step = with_velocity(step, self.flow.scratch_file(picks))
        return nmo_of(step)

    @property
    def stack_file(self) -> SurveyFile | None:
        """The file from which this side's stack can be read, if there is one."""
        point = self.point
        is_stack = point.parent is None and point.stack is None and point.survey.stacked
        return point.file if is_stack else point.stack

    @property
    def outline(self) -> Survey:
        """A survey with this side's grid and times, found without preparing a step if possible."""
        survey = self.point.stack.stream.survey if self.point.stack else self.point.survey
        if survey.panel:
            raise Unavailable(
                f"{survey.name} holds transformed gathers, and the viewer shows traces. Plot it "
                "with `.unecho.plot` in Python."
            )
        return survey

    @property
    def is_flat(self) -> bool:
        """Whether the gathers have had NMO, as far as the steps and the input tell."""
        names = [step.name for step in self.point.steps if step.name in ("nmo", "inverse_nmo")]
        if names:
            return names[-1] == "nmo"
        survey = self.flow.source.stream.survey
        return "nmo_velocity" in survey.extra or "nmo" in in_force(survey)

    @property
    def flattened(self) -> Point:
        """The point with NMO applied, where it lacks that and can be given it."""
        point = self.point
        if (self.is_flat and not self.repicked) or point.survey.stacked or self.nmo is None:
            return point
        return self.flow.then(self.with_moveout, _unchecked(self.nmo))

    @property
    def with_moveout(self) -> Point:
        """The point without NMO."""
        point = self.point
        if not self.is_flat:
            return point
        if point.parent and point.step and point.step.name == "nmo" and not point.is_read:
            return point.parent
        if "nmo_velocity" in point.survey.extra:
            return self.flow.then(point, InverseNmo())
        if self.nmo_node is None and self.velocity is None:
            raise Unavailable(
                "These gathers have had NMO, and do not carry its velocities. To undo it, start "
                "the viewer with --velocity and the file that flattened them."
            )
        nmo = Nmo(velocity=self.velocity) if self.nmo_node is None else self.nmo
        curve = {name: getattr(nmo, name) for name in ("velocity", "curve", "eta", "heterogeneity")}
        return self.flow.then(point, InverseNmo.model_validate(curve))

    def flattened_with(self, place: Place, velocity: Any) -> Block:
        """A gather corrected with one velocity function, in place of the flow's velocities."""
        nmo = with_velocity(_unchecked(self.nmo or Nmo(velocity=1)), velocity)
        return apply_to_gather(nmo, self.with_moveout, place)[0]


def _unchecked(nmo: Nmo) -> Nmo:
    """A correction that is only looked at need not be guarded against wrong velocities."""
    return nmo.model_copy(update={"check_moveout": False})


def apply_to_gather(step: Step, point: Point, place: Place) -> tuple[Block, Survey]:
    """What a step makes of one gather, if it is prepared with that gather alone."""
    gather, survey = point.gather(place), point.survey
    alone = replace(
        survey,
        grid=gather.keys,
        counts=np.isfinite(gather.offset).sum(dtype=np.int32).reshape([1] * len(gather.keys)),
    )
    stream = Stream(alone, lambda region: gather)
    with collecting_warnings([]):  # They would be about this gather's use, not the user's.
        stream = stream.then(step.prepare(stream))
    return stream.read((slice(0, 1),) * len(gather.keys)), stream.survey


def positions_in(survey: Survey, labels: dict[str, NDArray[np.int64]]) -> NDArray[np.intp]:
    """The places of some labelled gathers in a survey, as (gather, dimension); -1 if absent."""
    if list(labels) != list(survey.grid):
        raise Unavailable(
            f"These gathers are sorted by {' and '.join(survey.grid)}, and those on the other "
            f"side by {' and '.join(labels)}, so the two cannot be shown in one place."
        )
    columns = []
    for name, held in survey.grid.items():
        at = np.minimum(np.searchsorted(held, labels[name]), len(held) - 1)
        columns.append(np.where(held[at] == labels[name], at, -1))
    places = np.stack(columns, axis=-1)
    present = (places >= 0).all(axis=1) & (survey.counts[tuple(places.T)] > 0)
    return np.where(present[:, None], places, -1)
