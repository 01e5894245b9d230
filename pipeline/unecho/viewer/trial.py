"""The flows as the user has changed them on the page: other parameters, and other picks."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from unecho.core.errors import InputError
from unecho.methods.base import Step
from unecho.viewer.comparisons import Comparison
from unecho.viewer.flow import Flow, with_velocity
from unecho.viewer.parameters import changed_step, step_yaml
from unecho.viewer.picks import Velocities
from unecho.viewer.questions import Question
from unecho.viewer.sides import Side, nmo_node


class Trial:
    def __init__(self, comparisons: Sequence[Comparison], question: Question, velocity: Any):
        """`velocity` serves the flows that have no NMO of their own, and may be None."""
        if not all(
            0 <= n < len(comparisons) for n in (question.stage, *question.entries, *question.picks)
        ):
            raise InputError("There is no such stage. Load the page again.")
        self.comparisons, self.question, self.velocity = comparisons, question, velocity
        self.comparison = comparisons[question.stage]
        self.changes: dict[Flow, dict[int, Step]] = {one.flow: {} for one in comparisons}
        self.repicked: str | None = None
        self.picks_files: dict[int, str] = {}
        """A temporary file for each set of changed picks, under the number of its `picks_owner`."""
        for number, entries in question.entries.items():
            one = comparisons[number]
            if one.step and (step := changed_step(one.step, entries, one.flow.folder)) != one.step:
                self.changes[one.flow][one.node] = step
        for number, functions in question.picks.items():
            if functions:
                self._repick(comparisons[number], number)

    def _repick(self, one: Comparison, number: int) -> None:
        side = self._side(one.flow, one.node)
        velocities, functions = velocities_of(side), self.question.picks[number]
        path = self.picks_files[number] = one.flow.caches.small.get(
            (velocities, repr(functions)),
            lambda: one.flow.scratch_file(velocities.text_with(functions)),
        )
        if side.nmo_node is None:
            self.repicked = path
        else:
            changes = self.changes[one.flow]
            changes[side.nmo_node] = with_velocity(one.flow.step(side.nmo_node, changes), path)

    def _side(self, flow: Flow, node: int) -> Side:
        return Side.of(flow, node, dict(self.changes[flow]), self.velocity, self.repicked)

    @cached_property
    def sides(self) -> dict[str, Side]:
        """ "before", if the comparison has one, and "after"."""
        one = self.comparison
        before = {"before": self._side(*one.before)} if one.before else {}
        return before | {"after": self._side(one.flow, one.node)}

    def yaml(self, picks_name: str | None) -> str:
        """The steps that have been changed, as they would stand in their workflows."""
        texts = []
        for flow, changes in self.changes.items():
            repicked = [self.comparisons[number] for number in self.picks_files]
            nodes = {nmo_node(flow, one.node) for one in repicked if one.flow is flow}
            for node, step in sorted(changes.items()):
                if node in nodes:
                    step = with_velocity(step, picks_name or "picks.csv")
                    texts += [] if picks_name else ["# Save the picks first."]
                texts.append(step_yaml(step, flow.folder))
        return "\n".join(texts)


def picks_owner(comparisons: Sequence[Comparison], number: int) -> int:
    """The first comparison that is flattened by the same velocities as this one."""

    def source(one: Comparison) -> tuple[Flow, int] | None:
        node = nmo_node(one.flow, one.node)
        return None if node is None else (one.flow, node)

    return [source(one) for one in comparisons].index(source(comparisons[number]))


def velocities_of(side: Side) -> Velocities:
    """The picks that flatten a side's gathers."""
    velocity = side.nmo.velocity if side.nmo else None
    survey = side.flow.source.stream.survey
    if list(survey.grid) != list(side.outline.grid):
        survey = side.outline
    key = "velocities", side.flow, tuple(survey.grid), str(velocity)
    return side.flow.caches.small.get(key, lambda: Velocities.of(velocity, survey))
