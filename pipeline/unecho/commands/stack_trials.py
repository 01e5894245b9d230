"""Stacks of one stretch of the survey for several values of a parameter, kept for the viewer."""

import logging
import os
import re
from collections.abc import Mapping

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.survey import Survey
from unecho.core.tiling import Tiling
from unecho.formats.cube import CubeSink
from unecho.formats.document import Document
from unecho.formats.segy import state_of
from unecho.formats.storage import json_text, read_json, remove
from unecho.methods.select import Select
from unecho.methods.stacking.stack import Stack
from unecho.qc.gather_summary import middle_labels
from unecho.qc.parameter_figure import Outcome
from unecho.runner.graph import Graph
from unecho.runner.outputs.fingerprint import digest
from unecho.runner.outputs.publishing import Staged, holding, publish, write_file
from unecho.runner.outputs.staging import Target
from unecho.runner.plan import Plan
from unecho.runner.points import Point
from unecho.runner.workflow import Workflow

USUAL_TRACES, MOST_TRACES = 400, 5000
"""The length of the stretch when none is named, and the longest that is drawn."""

log = logging.getLogger(__name__)


def trial_stacks(
    plan: Plan, tested: int, variants: Mapping[str, Workflow], along: str | None
) -> dict[str, Outcome]:
    """Return the stack that each variant of the workflow gives. They differ from node `tested` on.

    What comes before that node is computed once, and only where the stretch needs it.
    """
    graph, stacks = plan.workflow.graph, {}
    before = plan.at(graph.nodes[tested].parent)
    if not before.is_read:
        before.keep()
    stretch = _named_stretch(along) if along else None
    for label, variant in variants.items():
        point = before
        for number in _way_to_stack(graph, tested):
            point = plan.then(point, variant.graph.nodes[number].step)
        point = point if point.survey.stacked else plan.then(point, _stack_for(point))
        stretch = stretch or _middle_stretch(point.survey)
        point = plan.then(point, stretch)
        _check_line(point.survey)
        stacks[label] = plan.gathers(point, np.arange(point.survey.counts.size)), point.survey
    return stacks


def _way_to_stack(graph: Graph, tested: int) -> list[int]:
    """The nodes from the tested one to its first stack, or else to the last that gives gathers."""
    ways = [
        lineage[lineage.index(tested) :]
        for lineage in map(graph.lineage, range(len(graph.nodes)))
        if tested in lineage
        and not any(
            graph.nodes[n].hidden or graph.nodes[n].step.role == "analysis" for n in lineage
        )
    ]
    stacked = (
        w for w in ways if any(graph.nodes[n].step.role == "stack" for n in graph.lineage(w[-1]))
    )
    return next(stacked, max(ways, key=len, default=[tested]))


def _stack_for(point: Point) -> Stack:
    has_moveout = "flattened" not in state_of(point.survey)
    if has_moveout and not any(p.step and p.step.role == "radon" for p in point.lineage):
        raise InputError(
            f"{point.survey.name}: --stack needs gathers that have had NMO, and the workflow "
            "leaves none after this step. Add `nmo` and `stack` to it, or leave out --stack."
        )
    return Stack()


def _named_stretch(along: str) -> Select:
    """From a text such as `cdp=100:300` or `inline=30,crossline=50:200`."""
    ranges = {}
    for part in along.split(","):
        found = re.fullmatch(
            r"\s*(cdp|inline|crossline)\s*=\s*(-?\d+)(?:\s*:\s*(-?\d+))?\s*", part.lower()
        )
        if not found:
            raise InputError(f"--along {along}: give a stretch as cdp=100:300, or as inline=30.")
        ranges[found[1]] = [int(found[2]), int(found[3] or found[2])]
    return Document(ranges, "--along").validate(Select)


def _middle_stretch(survey: Survey) -> Select:
    """The middle of a 2-D line, or of a well-covered inline."""
    *across, (name, labels) = survey.grid.items()
    first = max(0, (len(labels) - USUAL_TRACES) // 2)
    ends = labels[first : first + USUAL_TRACES][[0, -1]].tolist()
    return Select.model_validate(
        {key: middle_labels(survey)[key] for key, _ in across} | {name: ends}
    )


def _check_line(survey: Survey) -> None:
    if survey.panel:
        raise InputError(f"{survey.name}: this step gives no stack to draw. Leave out --stack.")
    if survey.counts.size > min(max(survey.shape), MOST_TRACES):
        raise InputError(
            f"--along names {' by '.join(map(str, survey.shape))} gathers. Name one line of at "
            f"most {MOST_TRACES:,}, as in cdp=100:300 or inline=30."
        )


def keep_trials(folder: str, key: str, stacks: Mapping[str, Outcome], workflow: str) -> None:
    """Write each stack as a cube, and list them in trials.json. The last test's cubes go."""
    listing, names = f"{folder}/trials.json", {}
    for number, label in enumerate(stacks, 1):
        text = re.sub(r"[^\w.,=-]+", "_", f"{key.rsplit('.', 1)[-1]}={label}", flags=re.ASCII)
        names[label] = f"{number}_{text[:60]}.zarr"
        _write_cube(f"{folder}/{names[label]}", *stacks[label])
    for earlier in (read_json(listing) or {}).get("values", ()):
        target = Target(f"{folder}/{os.path.basename(earlier['path'])}", "")
        if earlier["path"] not in names.values() and target.is_absent_or_untouched():
            remove(target.path)
            remove(target.folder)
    values = [{"label": label, "path": name} for label, name in names.items()]
    write_file(listing, json_text({"key": key, "values": values, "workflow": workflow}).encode())
    log.info("To flip between the stacks: unecho view %s", folder)


def _write_cube(path: str, block: Block, survey: Survey) -> None:
    target, sink = (
        Target(path, digest(survey.history)),
        CubeSink(survey, Tiling(survey.shape, survey.shape)),
    )
    with holding([target], force=False):
        staged = target.start(target.fingerprint, survey.shape, sink)
        sink.writer(staged.data)(0, block)
        publish([Staged(target, staged, sink)])
