"""A parameter test: a few gathers or a stack, several values of one parameter, one picture."""

import json
import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

from unecho.commands.stack_trials import keep_trials, trial_stacks
from unecho.core.errors import InputError
from unecho.core.positions import Positions, positions_of
from unecho.core.survey import Survey
from unecho.core.tally import Tally
from unecho.formats.document import Document
from unecho.formats.yaml_text import parse_yaml
from unecho.qc.parameter_figure import (
    Outcome,
    removed_share,
    stack_difference,
    stacks_picture,
    trial_picture,
)
from unecho.qc.subject import named_gathers
from unecho.runner.outputs.fingerprint import digest
from unecho.runner.outputs.publishing import holding, publish_bytes
from unecho.runner.outputs.staging import Target
from unecho.runner.overrides import place_of, with_overrides
from unecho.runner.placeholders import refuse_unfilled
from unecho.runner.plan import Plan, open_plan
from unecho.runner.record import Record
from unecho.runner.workflow import Workflow, parse_workflow

GATHERS = 3
MOST = 8
"""Values, and gathers, in one picture."""

_EXAMPLE = "as in demultiple.cut_ms=60,110,200"

log = logging.getLogger(__name__)


def run_trials(
    document: Document,
    trial: str,
    path: str,
    *,
    at: Sequence[str] = (),
    stack: bool = False,
    along: str | None = None,
    force: bool = False,
) -> None:
    """Draw what each value of `trial`, a text such as `key=1,2,3`, makes of gathers or a stack."""
    if not path.lower().endswith(".png"):
        raise InputError(f"{path}: the picture is a PNG. End its name with .png.")
    if (at and stack) or (along and not stack):
        raise InputError("--at names gathers, and --along names the stretch for --stack. Use one.")
    refuse_unfilled(document)
    key, values = _parse(document, trial)
    variants = {
        label: parse_workflow(with_overrides(document, {key: value}, "{key}"))
        for label, value in values.items()
    }
    number = _tested_node(document, key, list(variants.values()))
    workflow, target = next(iter(variants.values())), Target(path, digest(trial))
    with Record(key).keeping_warnings(), holding([target], force), open_plan(workflow) as plan:
        if skipped := plan.at(workflow.graph.nodes[number].parent).skipped:
            log.info(
                "Parameters left open are chosen here from gathers that skip %s; a run may differ",
                ", ".join(skipped),
            )
        if stack:
            stacks = trial_stacks(plan, number, variants, along)
            publish_bytes(target, _stacks_picture(key, stacks))
            keep_trials(f"{os.path.splitext(path)[0]}.trials", key, stacks, document.source)
        else:
            publish_bytes(target, _gathers_picture(plan, number, key, variants, at))


def _gathers_picture(
    plan: Plan, number: int, key: str, variants: Mapping[str, Workflow], at: Sequence[str]
) -> bytes:
    node = plan.workflow.graph.nodes[number]
    before, results = plan.at(node.parent), {}
    positions = _positions(before.survey, at)
    given = before.stream.gathers(positions), before.survey
    for label, variant in variants.items():
        step = variant.graph.nodes[number].step
        stage = before.stage_for(step)
        if stage.sort or stage.survey.shape != before.survey.shape or len(stage.survey.panel) > 1:
            raise InputError(f"{key}: this step does not work gather by gather. Give --stack.")
        made = before.stream.operation(stage)(given[0], positions, Tally())
        results[label] = made.block, stage.survey
    shares = {}
    if "flattened" not in node.step.undoes:
        found = {label: removed_share(given, result) for label, result in results.items()}
        shares = {label: share for label, share in found.items() if share is not None}
    for label, share in shares.items():
        log.info("%s=%s removes %.1f%% of the energy", key, label, 100 * share)
    return trial_picture(key, given, results, shares)


def _stacks_picture(key: str, stacks: Mapping[str, Outcome]) -> bytes:
    (first, reference), *others = stacks.items()
    shares = {label: stack_difference(reference, stack) for label, stack in others}
    for label, share in shares.items():
        if share is not None:
            log.info(
                "%s=%s differs from %s by %.1f%% of its energy", key, label, first, 100 * share
            )
    return stacks_picture(key, stacks, shares)


def _parse(document: Document, trial: str) -> tuple[str, dict[str, Any]]:
    """The key, and each value under its label."""
    key, equals, text = (part.strip() for part in trial.partition("="))
    if not (equals and key and text):
        raise InputError(f"{trial}: give a parameter and its values, {_EXAMPLE}.")
    values = parse_yaml(f"[{text}]", key)[0]
    if (
        len(values) == 1
        and isinstance(values[0], list)
        and not _is_one_value(document, key, values[0])
    ):
        values = values[0]
    labelled = {json.dumps(v, ensure_ascii=False, default=str).replace('"', ""): v for v in values}
    if not 1 <= len(labelled) <= MOST:
        raise InputError(f"{trial}: give from 1 to {MOST} different values, {_EXAMPLE}.")
    return key, labelled


def _is_one_value(document: Document, key: str, values: list[Any]) -> bool:
    """Whether a list is itself the value, as `moveout_ms=[-50, 400]` is, and not a list of them."""

    def fits(value: Any) -> bool:
        try:
            parse_workflow(with_overrides(document, {key: value}))
        except InputError:
            return False
        return True

    return not all(map(fits, values)) and fits(values)


def _tested_node(document: Document, key: str, variants: Sequence[Workflow]) -> int:
    graphs = [variant.graph for variant in variants]
    for number, nodes in enumerate(zip(*(graph.nodes for graph in graphs), strict=False)):
        if any(node.step != nodes[0].step for node in nodes):
            return number
    place = tuple(str(part) for part in place_of(document, key))
    for number, node in enumerate(graphs[0].nodes if len(graphs) == 1 else ()):
        if node.place and tuple(str(p).lower() for p in node.place) == place[: len(node.place)]:
            return number
    raise InputError(f"{key}: these values change no step. Name a step's parameter, {_EXAMPLE}.")


def _positions(survey: Survey, at: Sequence[str]) -> Positions:
    """The gathers that texts such as `412`, or `30/112` in 3-D, name; or else a sample."""
    if not at:
        return positions_of(survey.sample(GATHERS), survey.shape)
    positions = named_gathers(survey, at, "--at")
    if len(positions) > MOST:
        raise InputError(f"--at names {len(positions)} gathers. Give at most {MOST}.")
    return positions
