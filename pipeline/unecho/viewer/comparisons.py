"""What the page can flip between: the data before and after a step, a workflow or a file."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from unecho.methods.base import Step
from unecho.methods.stacking.stack import Stack
from unecho.runner.graph import SOURCE
from unecho.viewer.flow import Flow


@dataclass(frozen=True)
class Comparison:
    """An entry in the page's list of stages."""

    name: str
    flow: Flow
    node: int
    """The data that is shown as "after"."""
    earlier: tuple[tuple[Flow, int], ...] = ()
    """The data that is shown as "before". Of several trials, all but the last."""
    step: Step | None = None
    """The step under test, whose parameters can be changed."""
    trials: tuple[str, ...] = ()
    """The title of each trial of `unecho test`."""

    @property
    def sides(self) -> dict[str, tuple[Flow, int]]:
        """The first is "before" and the last "after". Trials between them go by number."""
        earlier = {str(n) if n else "before": side for n, side in enumerate(self.earlier)}
        return earlier | {"after": (self.flow, self.node)}

    @property
    def titles(self) -> dict[str, str]:
        """The title of each picture: the sides, and then their differences from the first."""
        usual = ("Before", "After") if self.earlier else ("",)
        titles = dict(zip(self.sides, self.trials or usual, strict=True))
        for name, title in list(titles.items())[1:]:
            titles[removed(name)] = f"{self.trials[0]} less {title}" if self.trials else "Removed"
        return titles

    @property
    def is_demultiple(self) -> bool:
        """Whether the step under test has a Radon panel and a cut."""
        return self.step is not None and self.step.role == "radon"

    @property
    def changes_moveout(self) -> bool:
        return self.step is not None and "flattened" in self.step.undoes


def removed(side: str) -> str:
    """Return the name of the picture of "before" less another side."""
    return "removed" if side == "after" else f"removed {side}"


def comparisons_of(flows: Sequence[Flow]) -> list[Comparison]:
    """Each step of each workflow, each workflow as a whole, and each flow against the next."""
    found = []
    for flow in flows:
        graph = flow.graph
        prefix = f"{flow.name}: " if len(flows) > 1 and graph.nodes else ""
        nodes = [n for n, node in enumerate(graph.nodes) if node.step != Stack()]
        steps = {n: graph.nodes[n].step for n in nodes if _has_traces(flow, n)}
        found.append(Comparison(f"{prefix}input" if graph.nodes else flow.name, flow, SOURCE))
        for node, step in steps.items():
            name = prefix + step.name
            if sum(other.name == step.name for other in steps.values()) > 1:
                name += f" ({graph.nodes[node].where.rpartition(', ')[2]})"
            parent = max(n for n in (SOURCE, *graph.lineage(node)[:-1]) if _has_traces(flow, n))
            before = () if step.role == "sort" else ((flow, parent),)
            found.append(Comparison(name, flow, node, before, step))
        chain = graph.lineage(last := _last_gathers(flow))
        first = max((n for n in chain if graph.nodes[n].step.role == "sort"), default=SOURCE)
        if len([n for n in chain if n > first]) > 1:
            name = "all steps" if first == SOURCE else "all steps after the sort"
            found.append(Comparison(prefix + name, flow, last, ((flow, first),)))
    pairs = [*itertools.pairwise(flows), *([(flows[0], flows[-1])] if len(flows) > 2 else [])]
    for one, other in pairs:
        name, before = f"{one.name} → {other.name}", ((one, _last_gathers(one)),)
        found.append(Comparison(name, other, _last_gathers(other), before))
    return found


def first_to_show(comparisons: Sequence[Comparison]) -> int:
    """Two flows against each other; or else the last demultiple; or else all of the workflow."""

    def rank(number: int) -> tuple[bool, bool, int]:
        one = comparisons[number]
        return any(flow is not one.flow for flow, _ in one.earlier), one.is_demultiple, number

    return max(range(len(comparisons)), key=rank)


def _has_traces(flow: Flow, node: int) -> bool:
    steps = flow.steps(node)
    roles = ["transform" if dict(step).get("output") == "panel" else step.role for step in steps]
    is_named = flow.graph.last_named(node) == node and "analysis" not in roles
    return is_named and roles.count("transform") <= roles.count("inverse_transform")


def _last_gathers(flow: Flow) -> int:
    """The end of the longest chain of prestack steps."""
    nodes = [n for n in range(SOURCE, len(flow.graph.nodes)) if _has_traces(flow, n)]
    nodes = [n for n in nodes if all(step.role != "stack" for step in flow.steps(n))]
    return max(nodes, key=lambda n: (len(flow.graph.lineage(n)), n))
