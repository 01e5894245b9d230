"""What the page can flip between: the data before and after a step, a workflow or a file."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from unecho.methods.base import Step
from unecho.methods.stacking.stack import Stack
from unecho.runner.graph import SOURCE
from unecho.viewer.flow import Flow
from unecho.viewer.points import SORT

_NO_TRACES = ("semblance", "autocorrelation", "snell_transform")
"""Steps after which there are no traces to show."""
_ROUND_TRIPS = ("radon", "radial_transform", "rotate_sea_floor")
"""Steps after which there are none until their inverse."""


@dataclass(frozen=True)
class Comparison:
    """An entry in the page's list of stages."""

    name: str
    flow: Flow
    node: int
    """The data that is shown as "after"."""
    before: tuple[Flow, int] | None = None
    is_step: bool = False
    """Whether `node` is the step under test, whose parameters can then be changed."""

    @property
    def step(self) -> Step | None:
        return self.flow.graph.nodes[self.node].step if self.is_step else None

    @property
    def is_demultiple(self) -> bool:
        """Whether the step under test has a Radon panel and a cut."""
        return self.step is not None and self.step.name == "demultiple"


def comparisons_of(flows: Sequence[Flow]) -> list[Comparison]:
    """Each step of each workflow, each workflow as a whole, and each flow against the next."""
    found = []
    for flow in flows:
        prefix = f"{flow.name}: " if len(flows) > 1 and flow.graph.nodes else ""
        nodes = [n for n in range(len(flow.graph.nodes)) if _has_traces(flow, n)]
        nodes = [n for n in nodes if flow.graph.nodes[n].step != Stack()]
        names = [flow.graph.nodes[n].step.name for n in nodes]
        found.append(Comparison(f"{prefix}input" if flow.graph.nodes else flow.name, flow, SOURCE))
        for node, name in zip(nodes, names, strict=True):
            if names.count(name) > 1:
                name += f" ({flow.graph.nodes[node].where.rpartition(', ')[2]})"
            above = [SOURCE, *flow.graph.lineage(node)[:-1]]
            parent = next(n for n in reversed(above) if _has_traces(flow, n))
            before = None if flow.graph.nodes[node].step.name == SORT else (flow, parent)
            found.append(Comparison(prefix + name, flow, node, before, is_step=True))
        chain = flow.graph.lineage(last := _last_gathers(flow))
        sorts = [n for n in chain if flow.graph.nodes[n].step.name == SORT]
        if len([n for n in chain if n > max(sorts, default=SOURCE)]) > 1:
            name = "all steps after the sort" if sorts else "all steps"
            found.append(Comparison(prefix + name, flow, last, (flow, max(sorts, default=SOURCE))))
    pairs = [*itertools.pairwise(flows), *([(flows[0], flows[-1])] if len(flows) > 2 else [])]
    for first, second in pairs:
        before = first, _last_gathers(first)
        name = f"{first.name} → {second.name}"
        found.append(Comparison(name, second, _last_gathers(second), before))
    return found


def first_to_show(comparisons: Sequence[Comparison]) -> int:
    """Two flows against each other; or else the last demultiple; or else all of the workflow."""

    def rank(number: int) -> tuple[bool, bool, int]:
        one = comparisons[number]
        across = one.before is not None and one.before[0] is not one.flow
        return across, one.step is not None and one.step.name.endswith("demultiple"), number

    return max(range(len(comparisons)), key=rank)


def _has_traces(flow: Flow, node: int) -> bool:
    nodes = [flow.graph.nodes[number] for number in flow.graph.lineage(node)]
    names = [one.step.name for one in nodes]
    panels = sum(getattr(one.step, "output", None) == "panel" for one in nodes)
    names += ["radon"] * panels
    if any(one.hidden for one in nodes) or set(names) & set(_NO_TRACES):
        return False
    return all(names.count(name) <= names.count(f"inverse_{name}") for name in _ROUND_TRIPS)


def _last_gathers(flow: Flow) -> int:
    """The end of the longest chain of prestack steps."""

    def is_prestack(node: int) -> bool:
        return all(flow.graph.nodes[n].step.name != Stack.name for n in flow.graph.lineage(node))

    nodes = [n for n in range(SOURCE, len(flow.graph.nodes)) if _has_traces(flow, n)]
    return max(filter(is_prestack, nodes), key=lambda n: (len(flow.graph.lineage(n)), n))
