"""A workflow with what its run left, or a file by itself, which is a workflow of no steps."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from unecho.core.errors import InputError, UnechoWarning
from unecho.core.stream import Stream
from unecho.formats.velocity import Picks
from unecho.methods.base import Step, bind
from unecho.methods.stacking.stack import Stack
from unecho.runner.graph import SOURCE, Graph
from unecho.runner.plan import Plan, kept_results
from unecho.runner.points import Point
from unecho.runner.record import Record
from unecho.runner.workflow import Workflow
from unecho.viewer.cache import Caches
from unecho.viewer.files import SurveyFile
from unecho.viewer.pausing import PausingPlan, PausingStream
from unecho.viewer.picks import Velocities

_MOST_SORTED_BYTES = 2_000_000_000
"""With no sort kept, every header is read, and preparing the next step may read most traces."""


class Unavailable(InputError):
    """Something cannot be shown. The message says why, and what would make it available."""


@dataclass(eq=False)
class Changes:
    """What the user has changed of one flow, under the nodes' numbers."""

    steps: dict[int, Step] = field(default_factory=dict)
    picks: dict[int | None, Velocities] = field(default_factory=dict)
    """Those of a flow that has no NMO are under None."""

    def touch(self, nodes: list[int]) -> bool:
        return any(node in self.steps or node in self.picks for node in nodes)


@dataclass(eq=False)
class Flow:
    name: str
    folder: str
    """Where its relative paths start, and where picks are saved."""
    stored: dict[int, SurveyFile]
    """The input under `SOURCE`, and the finished outputs under the nodes whose data they hold."""
    caches: Caches
    scratch: str
    workflow: Workflow | None = None
    fingerprint: str = ""
    """Of the workflow's input."""
    run_code: bool = False
    record: Record = field(default_factory=lambda: Record(""))
    """The run's record, as far as its outputs are up to date."""
    picked: dict[int, str] = field(default_factory=dict)
    """The files of velocities that the run picked, under the nodes that picked them."""
    remarks: list[str] = field(default_factory=list)
    warnings: WeakKeyDictionary[Point, list[str]] = field(default_factory=WeakKeyDictionary)
    """What each point's step warned of as it was made ready."""

    @property
    def graph(self) -> Graph:
        return self.workflow.graph if self.workflow else Graph()

    @cached_property
    def plan(self) -> Plan:
        assert self.workflow
        stream = self.stored[SOURCE].stream
        stream = PausingStream(**{part.name: getattr(stream, part.name) for part in fields(Stream)})
        return PausingPlan.of(self.workflow, stream, self.fingerprint, kept_results(self.workflow))

    def close(self) -> None:
        for file in self.stored.values():
            file.close()
        if "plan" in vars(self):
            self.plan.source.kept.finish()

    def steps(self, node: int) -> list[Step]:
        """Return the workflow's steps from the input to a node."""
        return [self.graph.nodes[number].step for number in self.graph.lineage(node)]

    def stack_file(self, node: int) -> SurveyFile | None:
        """Return the output that holds the plain stack of a node's gathers, or that node's data."""
        if any(step.role == "stack" for step in self.steps(node)):
            return self.stored.get(node)
        stacks = (n for n in self.graph.children(node) if self.graph.nodes[n].step == Stack())
        return next((self.stored[child] for child in stacks if child in self.stored), None)

    def point(self, node: int, changes: Changes) -> Point:
        """Return the data after a node. An output stands in where that cannot be computed."""
        if node == SOURCE:
            return self.plan.source if self.workflow else self.stored[SOURCE].point
        above, step = self.graph.nodes[node].parent, self.graph.nodes[node].step
        step, changed = changes.steps.get(node, step), changes.touch(self.graph.lineage(node))
        try:
            parent = self.point(above, changes)
            if node in self.picked and not (changed or parent.known_stage(step)):
                step = with_velocity(step, self.picked[node])  # Quicker than picking again.
            chosen_on = self.point(above, Changes()) if changed and step.role == "radon" else None
            picks = changes.picks[node].picks if node in changes.picks else None
            return self.then(parent, step, picks, chosen_on, keep=not changed)
        except Unavailable:
            if changed or node not in self.stored:
                raise
            return self.stored[node].point

    def then(
        self,
        parent: Point,
        step: Step,
        picks: Picks | None = None,
        chosen_on: Point | None = None,
        keep: bool = False,
    ) -> Point:
        """Return the data after a step, with `picks` in place of its velocities.

        A demultiple takes its choices from the unchanged data, `chosen_on`: choosing again would
        read hundreds of gathers each time that a pick is moved. What a step chooses is kept on
        disk only if `keep` says so or the step is costly, so that a drag leaves no files.
        """

        def make() -> Point:
            parent.keep_for(step)
            if isinstance(sampled := parent.quick or parent.stream, PausingStream):
                sampled.lasting.add(sampled.reader)
            with collecting_warnings() as found:
                point = self._after(parent, step, picks, chosen_on, keep)
            self.warnings[point] = found
            return point

        key = parent, step.name, step.model_dump_json(warnings=False), picks
        return self.caches.points.get(key, make)

    def _after(
        self, parent: Point, step: Step, picks: Picks | None, chosen_on: Point | None, keep: bool
    ) -> Point:
        if step.runs_user_code and not self.run_code:
            raise Unavailable(
                f"This needs the step `{step.name}`, which runs your own code, and the run wrote "
                "no gathers after it. To let the viewer run that code, start it with --run-code."
            )
        if step.role == "sort":
            _check_sort(parent, step)
        if chosen_on and (picks or chosen_on is not parent) and _same_form(chosen_on, parent):
            stage: Any = self.then(chosen_on, step).stage
            if picks:
                nmo = with_velocity(nmo_of(step), picks).prepare(parent.stream)
                stage = replace(stage, apply=replace(stage.apply, nmo=nmo.apply))
            return parent.then(step, stage)
        if not picks and (keep or step.expensive or step.role == "sort"):
            return self.plan.then(parent, step)
        given = with_velocity(step, picks) if picks else step
        prepare = partial(given.prepare, parent.quick or parent.stream)
        known = None if picks else parent.known_stage(step)
        return parent.then(step, known or bind(step, parent.stream, prepare))


def _check_sort(parent: Point, step: Step) -> None:
    """Refuse a sort that is not kept, if each new gather would take minutes."""
    if not parent.stage_for(step).sort or parent.is_all_in(files := parent.sort_files(step)):
        return
    size = files.size(parent.survey, ~files.files.holds(parent.survey.counts.size))
    made = [p.step for p in parent.lineage if not (p.files and p.is_all_in(p.files))]
    is_slow = any(one and one.expensive for one in made)
    if size > _MOST_SORTED_BYTES / (8 if is_slow else 1):
        raise Unavailable(
            "Not available: no run has kept the sorted gathers, and this survey is too large to "
            "sort here. Run the workflow, with --force if it is up to date and with room in its "
            "`keep` budget; or add a step such as `- write: sorted.zarr` after the sort."
        )


def _same_form(one: Point, other: Point) -> bool:
    form = attrgetter("time", "traces", "offset_range", "extra", "shape")
    grids = zip(one.survey.grid.values(), other.survey.grid.values(), strict=False)
    return form(one.survey) == form(other.survey) and all(np.array_equal(*two) for two in grids)


def nmo_of(step: Step) -> Any:
    """Return the NMO correction that a step is, or that it makes for its own use; else None."""
    return step if "flattened" in step.leaves else getattr(step, "nmo", None)


def with_velocity(step: Step, velocity: Any) -> Step:
    """Return a step that has an NMO correction, with other velocities for it.

    Picks from the page are only looked at, and so are not checked against the gathers.
    """
    unchecked = {"check_moveout": False} if isinstance(velocity, Picks) else {}
    given = {"velocity": velocity, "picking": None, "picks": None} | unchecked
    nmo = nmo_of(step).model_copy(update=given)
    return nmo if nmo_of(step) is step else step.model_copy(update={"nmo": nmo})


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Put unecho's warnings in a list, for the page, and keep them from the terminal."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnechoWarning)
        yield messages
    messages += dict.fromkeys(str(w.message) for w in caught if w.category is UnechoWarning)
