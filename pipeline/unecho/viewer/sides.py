"""One side of a comparison: its gathers with and without NMO, and where its stack is."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import Survey
from unecho.formats.segy import state_of
from unecho.methods.velocity.nmo import InverseNmo, Nmo
from unecho.runner.graph import SOURCE
from unecho.runner.outputs.fingerprint import digest
from unecho.runner.points import Point
from unecho.viewer.files import SurveyFile
from unecho.viewer.flow import Changes, Flow, Unavailable, collecting_warnings, nmo_of
from unecho.viewer.picks import Velocities


def nmo_node(flow: Flow, node: int) -> int | None:
    """The node whose velocities flatten a node's gathers: the last above it, or the first below."""
    nodes = flow.graph.nodes
    below = [n for n in range(node + 1, len(nodes)) if node in (SOURCE, *flow.graph.lineage(n))]
    candidates = [*reversed(flow.graph.lineage(node)), *below]
    return next((n for n in candidates if nmo_of(nodes[n].step) and not nodes[n].hidden), None)


@dataclass(frozen=True, eq=False)
class Side:
    """The data after a node, with the user's changes made. Nothing is read until asked for."""

    flow: Flow
    node: int
    changes: Changes
    velocity: str | None
    """The file that serves a flow which has no NMO of its own."""

    @property
    def key(self) -> tuple[Any, ...]:
        """The same for sides that hold the same data and flatten it alike."""
        return self.flow, self.node, repr(self.changes.steps), *self.changes.picks.values()

    @property
    def is_changed(self) -> bool:
        return self.changes.touch(self.flow.graph.lineage(self.node))

    @property
    def file(self) -> SurveyFile | None:
        """The cube that holds this very data. A SEG-Y output would have to be scanned first."""
        file = self.flow.stored.get(self.node)
        return file if file and file.is_cube and not self.is_changed else None

    @cached_property
    def made(self) -> Point:
        """The data as its step makes it."""
        return self.flow.point(self.node, self.changes)

    @property
    def point(self) -> Point:
        return self.file.point if self.file and self.node != SOURCE else self.made

    @property
    def stack_file(self) -> SurveyFile | None:
        """The file from which this side's stack can be read, if there is one."""
        file = None if self.is_changed else self.flow.stack_file(self.node)
        is_stack = not file and self.node == SOURCE and self.point.survey.stacked
        return self.flow.stored[SOURCE] if is_stack else file

    @property
    def outline(self) -> Survey:
        """A survey with this side's grid and times, found without preparing a step if possible."""
        survey = self.stack_file.stream.survey if self.stack_file else self.point.survey
        if survey.panel:
            raise Unavailable(
                f"{survey.name} holds transformed gathers, and the viewer shows traces. Plot it "
                "with `.unecho.plot` in Python."
            )
        return survey

    @property
    def is_flat(self) -> bool:
        """Whether the gathers have had NMO, as far as the steps and the input tell."""
        return "flattened" in state_of(self.outline)

    @cached_property
    def nmo_node(self) -> int | None:
        return nmo_node(self.flow, self.node)

    @property
    def nmo(self) -> Nmo | None:
        """What flattens the gathers, with `velocities` in place of its own."""
        if (node := self.nmo_node) is not None:
            return nmo_of(self.changes.steps.get(node, self.flow.graph.nodes[node].step))
        return Nmo(velocity=1) if self.velocity or None in self.changes.picks else None

    @cached_property
    def velocities(self) -> Velocities:
        """The picks that flatten the gathers. Automatic picks are made only once."""
        flow, node = self.flow, self.nmo_node
        if node in self.changes.picks:
            return self.changes.picks[node]
        velocity = self.velocity if node is None or not self.nmo else self.nmo.velocity
        if node in flow.picked and not self.changes.touch(flow.graph.lineage(node)):
            velocity = flow.picked[node]
        elif node is not None and velocity == "auto":
            stage: Any = flow.point(node, self.changes).stage
            velocity = os.path.join(flow.scratch, f"{digest(stage.documents['picks'])}.csv")
            Path(velocity).write_text(stage.documents["picks"])
        survey = flow.stored[SOURCE].stream.survey
        survey = survey if list(survey.grid) == list(self.outline.grid) else self.outline
        with collecting_warnings():  # The step gives them.
            key = flow, tuple(survey.grid), str(velocity)
            return flow.caches.small.get(key, lambda: Velocities.of(velocity, survey))

    @property
    def flattened(self) -> Point:
        """The point with NMO applied, where it lacks that and can be given it."""
        point = self.point
        if (
            point.survey.stacked
            or not self.nmo
            or (self.is_flat and None not in self.changes.picks)
        ):
            return point
        return self.flow.then(self.with_moveout, self.nmo, self.velocities.picks)

    @property
    def with_moveout(self) -> Point:
        """The point without NMO."""
        point = self.point
        if not self.is_flat:
            return point
        if point.parent and point.step and "flattened" in point.step.leaves:
            return point.parent
        if "nmo_velocity" in point.survey.extra:
            return self.flow.then(point, InverseNmo())
        nmo = Nmo(velocity=self.velocity) if self.velocity else None
        if not (nmo := nmo if self.nmo_node is None else self.nmo):
            raise Unavailable(
                "These gathers have had NMO, and do not carry its velocities. To undo it, start "
                "the viewer with --velocity and the file that flattened them."
            )
        curve = {name: getattr(nmo, name) for name in ("velocity", "curve", "eta", "heterogeneity")}
        if self.nmo_node in self.flow.picked:
            curve["velocity"] = self.flow.picked[self.nmo_node]
        return self.flow.then(point, InverseNmo.model_validate(curve))

    def caption(self, shown: Point | None = None) -> list[str]:
        """Return what a picture's title must add. `shown` is its point, unless it is a file."""
        moveout = "with NMO" if self.is_flat else "without NMO" * bool(self.nmo)
        if shown and shown is not self.point:
            moveout = "NMO applied for display"
        return [words for words in (moveout, "with your changes" * self.is_changed) if words]


def positions_in(survey: Survey, labels: Mapping[str, NDArray[np.int64]]) -> NDArray[np.intp]:
    """Return the positions of some labelled gathers in a survey; -1 where there is none."""
    if list(labels) != list(survey.grid):
        raise Unavailable(
            f"These gathers are sorted by {' and '.join(survey.grid)}, and those on the other "
            f"side by {' and '.join(labels)}, so the two cannot be shown in one place."
        )
    places, present = [], True
    for name, held in survey.grid.items():
        places.append(np.minimum(np.searchsorted(held, labels[name]), len(held) - 1))
        present &= held[places[-1]] == labels[name]
    positions = np.ravel_multi_index(places, survey.shape)
    return np.where(present & (survey.counts.flat[positions] > 0), positions, -1)
