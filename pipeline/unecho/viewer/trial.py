"""The flows as the user has changed them on the page: other parameters, and other picks."""

from collections.abc import Sequence
from functools import cached_property, partial

from unecho.core.errors import InputError
from unecho.viewer.comparisons import Comparison
from unecho.viewer.flow import Changes, Flow, with_velocity
from unecho.viewer.parameters import changed_step, step_yaml
from unecho.viewer.questions import Question
from unecho.viewer.sides import Side, nmo_node


class Trial:
    def __init__(self, comparisons: Sequence[Comparison], question: Question, velocity: str | None):
        """`velocity` serves the flows that have no NMO of their own."""
        numbers = question.stage, *question.entries, *question.picks
        if not all(0 <= number < len(comparisons) for number in numbers):
            raise InputError("There is no such stage. Load the page again.")
        self.comparison, self.velocity = comparisons[question.stage], velocity
        self.changes = {flow: Changes() for one in comparisons for flow, _ in one.sides.values()}
        for number, entries in question.entries.items():
            one = comparisons[number]
            if one.step:
                make = partial(changed_step, one.step, entries, one.flow.folder)
                if (step := one.flow.caches.small.get((number, repr(entries)), make)) != one.step:
                    self.changes[one.flow].steps[one.node] = step
        for number, functions in question.picks.items():
            if functions:
                side = self.side(comparisons[number].flow, comparisons[number].node)
                make_picks = partial(side.velocities.with_functions, functions)
                picks = side.flow.caches.small.get((side.velocities, repr(functions)), make_picks)
                for flow in self.changes if side.nmo_node is None else [side.flow]:
                    self.changes[flow].picks[side.nmo_node] = picks

    def side(self, flow: Flow, node: int) -> Side:
        return Side(flow, node, self.changes[flow], self.velocity)

    @cached_property
    def sides(self) -> dict[str, Side]:
        return {name: self.side(*side) for name, side in self.comparison.sides.items()}

    @property
    def must_flatten(self) -> bool:
        """Whether one side lacks the NMO that the other has, and NMO is not what is tested."""
        flat = (side.is_flat for side in self.sides.values())
        return not self.comparison.changes_moveout and len(set(flat)) > 1

    def yaml(self, picks_name: str | None) -> str:
        """The steps that have been changed, as they would stand in their workflows."""
        texts = []
        for flow, changes in self.changes.items():
            for node in sorted(n for n in {*changes.steps, *changes.picks} if n is not None):
                step = changes.steps.get(node, flow.graph.nodes[node].step)
                if node in changes.picks:
                    step = with_velocity(step, picks_name or "picks.csv")
                    texts += [] if picks_name else ["# Save the picks first."]
                texts.append(step_yaml(step, flow.folder))
        return "\n".join(texts)


def picks_owners(comparisons: Sequence[Comparison]) -> list[int]:
    """Return for each comparison the first that is flattened by the same velocities."""
    nodes = ((one.flow, nmo_node(one.flow, one.node)) for one in comparisons)
    sources = [None if node is None else (flow, node) for flow, node in nodes]
    return [sources.index(source) for source in sources]
