"""Which points of a workflow its report compares, and the hidden outputs that record them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from unecho.core.errors import InputError
from unecho.methods.base import Step
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.velocity.nmo import Nmo
from unecho.qc.gather_summary import ReportSummary
from unecho.runner.graph import SOURCE, Graph, Output
from unecho.runner.outputs.staging import state_folder
from unecho.runner.report_stages import WithoutSteps

_ENDS = ("stack", "semblance", "autocorrelation", "snell_transform")
"""Steps after which there are no gathers."""
_ROUND_TRIPS = ("radon", "radial_transform", "rotate_sea_floor")
"""Steps after which there are none to compare, until their inverse."""
_NEUTRAL = ("nmo", "inverse_nmo", "mute", "pick_velocities", "sort", "select", "resample")
"""Steps that are not there to remove anything."""
_BEFORE_RADON = ("srme", "subtract", "radial_demultiple")
"""Steps that remove multiples, often from other gathers than those that are stacked."""
_NEW_GATHERS = ("sort", "select", "resample")
"""Steps after which the gathers, or their samples, are others than before."""


@dataclass(frozen=True)
class ComparedPoints:
    before: int
    work: Sequence[int]
    """The nodes under test: the demultiples or, failing them, the other filters."""
    summary: ReportSummary
    earlier: Sequence[int] = ()
    """Nodes that removed multiples further up. The gathers at `before` are rebuilt without them."""

    @classmethod
    def of(cls, graph: Graph) -> "ComparedPoints":
        """Along the longest chain of prestack steps, preferring one that has a demultiple."""
        steps = [node.step for node in graph.nodes if not node.hidden]
        chains = [
            list(itertools.takewhile(lambda n: steps[n].name not in _ENDS, graph.lineage(number)))
            for number in reversed(range(SOURCE, len(steps)))
        ]
        chains = [chain for chain in chains if _returns([steps[n].name for n in chain])]
        chain = max(chains, key=lambda c: (any(_subtracts(steps[n]) for n in c), len(c)))
        work = [n for n in chain if _subtracts(steps[n])]
        work = work or [n for n in chain if steps[n].name not in _NEUTRAL]
        removers = [n for n in chain if _removes_before_radon(steps[n])]
        if removers and not any(_subtracts(steps[n]) for n in chain):
            after = [steps[n] for n in chain if n > removers[0]]
            picks = any(isinstance(step, Nmo) and step.velocity == "auto" for step in after)
            if picks or any(step.name in _NEW_GATHERS for step in after):
                work = []  # The gathers are shown as they are at the end, with and without.
        chain = _same_gathers(steps, chain, work[-1] if work else max(chain, default=SOURCE))
        work = [n for n in work if n in chain]
        corrected = list(itertools.takewhile(lambda n: steps[n].name != "inverse_nmo", chain))
        before = graph.nodes[work[0]].parent if work else [SOURCE, *corrected][-1]
        corrections = (getattr(steps[n], "nmo", steps[n]) for n in corrected if n > before)
        nmo = next((step for step in corrections if isinstance(step, Nmo)), None)
        stacked = any(
            step.name == "stack"
            and not any(n > before and steps[n].name == "sort" for n in graph.lineage(number))
            for number, step in enumerate(steps)
        )
        flat = stacked or any(_takes_flat(steps[n]) for n in work)
        told = [_subtracts(steps[n]) for n in work] in ([], [True])
        summary = ReportSummary(nmo=nmo, flat=flat, energy=not told)
        return cls(before, work, summary, [n for n in removers if n <= before])

    @property
    def points(self) -> list[int]:
        return [self.before, *self.work[-1:]]


def _same_gathers(steps: Sequence[Step], chain: list[int], node: int) -> list[int]:
    """The stretch of a chain round a node in which gathers can be compared with one another."""
    changes = [n for n in chain if steps[n].name in _NEW_GATHERS]
    first = max((n for n in changes if n <= node), default=SOURCE)
    stop = min((n for n in changes if n > node), default=len(steps))
    return [n for n in chain if first <= n < stop]


def _returns(names: Sequence[str]) -> bool:
    return all(names.count(name) <= names.count(f"inverse_{name}") for name in _ROUND_TRIPS)


def _subtracts(step: Step) -> bool:
    return isinstance(step, Demultiple) and step.output == "primaries"


def _removes_before_radon(step: Step) -> bool:
    return step.name in _BEFORE_RADON and getattr(step, "output", "primaries") == "primaries"


def _takes_flat(step: Step) -> bool:
    """Whether a step goes by residual moveout, so that its gathers must have been corrected."""
    by_velocity = any(name.endswith("_velocity") and value is not None for name, value in step)
    return isinstance(step, Demultiple) and str(step.curve) != "linear" and not by_velocity


def check_page(path: str) -> None:
    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path}: the report is a web page. End its name with .html.")


def add_summaries(graph: Graph, report: str) -> None:
    """Keep a summary of every gather at each point, in the report's state folder."""
    check_page(report)
    compared = ComparedPoints.of(graph)

    def keep(point: int, name: str) -> None:
        node = graph.add(point, compared.summary, report, hidden=True)
        graph.outputs.append(Output(summary_path(report, name), node, hidden=True))

    for name, point in zip(("before", "after"), compared.points, strict=False):
        keep(point, name)
    point = compared.before
    for index in reversed(range(len(compared.earlier))):
        step = WithoutSteps(left_out=tuple(compared.earlier[index:]), point=compared.before)
        point = graph.add(point, step, report, hidden=True)
        keep(point, f"without-{index}")


def summary_path(report: str, name: str) -> str:
    return f"{state_folder(report)}/{name}.zarr"
