"""What a run warned of or failed on, with every gather and the stage that shows it."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from unecho.core.notes import GatherRange
from unecho.core.wording import counted
from unecho.runner.graph import SOURCE
from unecho.viewer.comparisons import Comparison
from unecho.viewer.flow import Flow

Labels = tuple[int, ...]


def findings_of(flow: Flow, comparisons: Sequence[Comparison]) -> Iterator[dict[str, Any]]:
    """Yield one entry for each message of each step."""
    tally = flow.record.tally

    def about(node: int, message: str, places: str) -> dict[str, Any]:
        """A step that is no stage, such as `stack`, is shown at the last one before it."""
        above = SOURCE, *flow.graph.lineage(node)
        own = ((-one.node, n) for n, one in enumerate(comparisons) if one.flow is flow)
        stage = min(pair for pair in own if -pair[0] in above)[1]
        step = "input" if node == SOURCE else flow.graph.nodes[node].step.name
        return {"stage": stage, "step": step, "message": message, "places": places}

    for node in sorted({node for node, _ in tally.failed}):
        failed = [entry for at, entry in tally.failed if at == node]
        keys = [name for name, label in failed[0].items() if isinstance(label, int)]
        causes = {tuple(entry[key] for key in keys): entry["cause"] for entry in failed}
        count = tally.counts[node, "failed_gathers"]
        ranges = [{k: [n, n] for k, n in zip(keys, at, strict=True)} for at in causes]
        message = "It failed, and passed the gathers on as they came."
        found = _places(sorted(causes), ranges[:100], causes, count)
        yield about(node, message, counted(count, "gather")) | found
    for (node, message), summary in sorted(tally.notes.items()):
        if summary.warning:
            details: dict[Labels, str] = {}
            for entry in summary.worst:
                details.setdefault(tuple(entry["keys"].values()), entry["detail"])
            stretches = [part.keys for part in summary.ranges]
            found = _places(summary.marked(), stretches, details, summary.gathers)
            yield about(node, message, summary.places) | found


def _places(
    gathers: list[Labels], ranges: Sequence[Any], details: Mapping[Labels, str], count: int
) -> dict[str, Any]:
    """Return the gathers as runs of consecutive labels, and the worst gather of each range.

    `details` are those of the worst gathers, in order. `count` is how many there were in all.
    """
    ranked, stops = np.array([*details, *gathers]), []
    for part in ranges:
        low, high = np.transpose(list(part.values()))
        rank = int(((low <= ranked) & (ranked <= high)).all(axis=1).argmax())
        at = ranked[rank] if ((low <= ranked[rank]) & (ranked[rank] <= high)).all() else low
        stops.append((rank, str(GatherRange(0, 0, part)), at.tolist()))
    runs = itertools.groupby(enumerate(gathers), lambda one: (one[1][:-1], one[1][-1] - one[0]))
    return {
        "keys": list(ranges[0]),
        "runs": [[*run[0][1], run[-1][1][-1]] for run in (list(group) for _, group in runs)],
        "stretches": [{"name": name, "at": at} for _, name, at in sorted(stops)],
        "details": {",".join(map(str, at)): detail for at, detail in details.items()},
        "unlisted": max(0, count - len(gathers)),
    }
