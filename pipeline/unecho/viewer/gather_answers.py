"""The answers about one gather."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError, UnechoError
from unecho.core.wording import counted, readable
from unecho.methods.velocity.nmo import Nmo
from unecho.runner.points import Point
from unecho.viewer import gathers
from unecho.viewer.display import flip_pictures, plain
from unecho.viewer.flow import Unavailable, with_velocity
from unecho.viewer.pausing import NotReady
from unecho.viewer.picks import Function
from unecho.viewer.questions import GatherQuestion
from unecho.viewer.sides import Side, positions_in
from unecho.viewer.spectra import box_curves
from unecho.viewer.trial import Trial


def gather_answer(trial: Trial, question: GatherQuestion) -> dict[str, Any]:
    """The gather on each side, and a demultiple's panel. `faults` says why any is missing."""
    after, labels = trial.sides["after"], _labels(trial.sides["after"], question.place)
    answer: dict[str, Any] = {"faults": {}}
    blocks, captions, flatten = dict[str, Block](), dict[str, list[str]](), question.flatten
    with _noting_fault(answer, "before"):
        flatten = flatten or trial.must_flatten
    for name, side in trial.sides.items():
        if name in ("before", "after"):
            with _noting_fault(answer, name):
                blocks[name], captions[name] = _gather_of(side, labels, flatten, question.trial)
    alike = flatten or bool(question.trial) or not trial.comparison.changes_moveout
    parts = gathers.gather_traces(blocks, question.cable, alike)
    if "removed" in parts:
        blocks["removed"], captions["removed"] = blocks["after"], captions["after"]
        energy, gone = (np.square(parts[n][0], dtype=float).sum() for n in ("before", "removed"))
        answer["removed_share"] = float(gone / energy) if energy else None
    elif len(parts) == 2:
        answer["faults"]["removed"] = "The two differ in moveout, offsets or times."
    if question.box:
        first, last = (max(0, round(end)) for end in sorted(question.span or (0, 1e9)))
        curves = box_curves(
            {n: (t[first : last + 1], time) for n, (t, time) in parts.items()}, question.box
        )
        return answer | {"curves": {n: one | {"caption": captions[n]} for n, one in curves.items()}}

    answer["pictures"] = flip_pictures(parts, question.display) if parts else {}
    for name, picture in answer["pictures"].items():
        gather, cables = blocks[name], gathers.cables_of(blocks[name])
        rows = gathers.shown_rows(gather, question.cable)
        picture["caption"] = captions[name] + picture["caption"]
        picture |= {"offsets": plain(gather.offset[0, rows], 1), "cables": plain(cables[rows])}
        answer |= {"cables": plain(np.unique(cables[cables > 0])), "fold": int(gather.fold[0])}
    if trial.comparison.step and not question.trial:
        with _noting_fault(answer, "panel" if trial.comparison.is_demultiple else "step"):
            position = _position(after.made, labels)
            if trial.comparison.is_demultiple:
                answer["panel"] = gathers.demultiple_panel(after, position, question.display)
            answer |= _about_step(after, position)
    return answer


def _gather_of(
    side: Side, labels: Mapping[str, Any], flatten: bool, function: Function | None
) -> tuple[Block, list[str]]:
    """A gather and its caption. `function` flattens it in place of the flow's velocities."""
    moving = function and function.picks
    point = side.with_moveout if moving else side.flattened if flatten else side.point
    gather = gathers.result_at(side.flow, point, _position(point, labels)).block
    if not (function and moving):
        return gather, side.caption(point)
    columns = side.velocities.columns_of(function)
    picks = {name: np.asarray(values, float).tolist() for name, values in columns.items()}
    nmo = with_velocity(side.nmo or Nmo(velocity=1), picks)
    nmo = nmo.model_copy(update={"check_moveout": False})
    return gathers.apply_to_gather(nmo, gather, point.survey)[0], ["NMO by the picks being moved"]


@contextmanager
def _noting_fault(answer: dict[str, Any], name: str) -> Iterator[None]:
    try:
        yield
    except (UnechoError, NotReady) as fault:
        answer["faults"][name] = str(fault)
        if isinstance(fault, NotReady):
            answer["pending"] = str(fault)


def semblance_answer(trial: Trial, original: Trial, question: GatherQuestion) -> dict[str, Any]:
    """The semblance with its picks, and the Radon panel of a step that has none of its own.

    The semblance comes from the flow without the user's picks, so that it stays still under them.
    """
    name = _side_with_gathers(original.sides, question.side)
    side, unpicked = trial.sides[name], original.sides[name]
    position = _position(unpicked.point, _labels(original.sides["after"], question.place))
    velocities, known = side.velocities, unpicked.velocities.picks
    gather = gathers.result_at(side.flow, unpicked.point, position).block
    picks, own = velocities.function_at(gather)
    answer = {
        "side": name,
        "semblance": gathers.semblance_picture(unpicked, position, known, question.display),
        "picks": picks,
        "own": own,
        "location": velocities.location_of(gather).tolist(),
        "keys": velocities.keys,
        "locations": velocities.locations.tolist(),
    }
    if not trial.comparison.is_demultiple:
        try:
            answer["panel"] = gathers.plain_panel(side, position, question.display)
        except UnechoError as fault:
            answer["panel_fault"] = str(fault)
    return answer


def _side_with_gathers(sides: Mapping[str, Side], wanted: str) -> str:
    """The side that is wanted, unless it is a stack or is not available and the other will do."""
    fault = Unavailable("This is a stack, so there are no gathers to analyse.")
    for name in sorted(sides, key=lambda name: name != wanted):
        try:
            if not sides[name].point.survey.stacked:
                return name
        except Unavailable as error:
            fault = error
    raise fault


def _labels(side: Side, place: list[int]) -> dict[str, Any]:
    survey = side.outline
    if len(place) != len(survey.shape) or any(np.greater_equal(place, survey.shape)):
        raise InputError("The survey has no such gather.")
    return {name: held[[at]] for (name, held), at in zip(survey.grid.items(), place, strict=True)}


def _position(point: Point, labels: Mapping[str, Any]) -> int:
    if (position := int(positions_in(point.survey, labels)[0])) < 0:
        raise Unavailable("There are no traces here.")
    return position


def _about_step(side: Side, position: int) -> dict[str, Any]:
    """What the step chose for itself, what it warned of, and what it found in this gather."""
    point, above = side.made, side.flow.graph.lineage(side.node)[:-1]
    is_radon = bool(point.step and point.step.role == "radon")
    is_computed = is_radon or point is side.point
    found = gathers.result_at(side.flow, point, position).notes if is_computed else ()
    notes = [f"{note.message} {note.detail}".strip() for note in found]
    if is_radon and side.changes.touch(above):
        notes.append(f"What {point.name} chooses is from before your changes above it.")
    if point.skipped and point.stage and point.stage.resolved:
        notes.append(f"Its choices are from gathers that skip {', '.join(point.skipped)}.")
    chosen = point.stage.resolved if point.stage else {}
    return {
        "chosen": {name: _in_brief(value) for name, value in chosen.items()},
        "warnings": [*side.flow.warnings.get(point, ()), *notes],
    }


def gather_near(side: Side, labels: Mapping[str, int], target: Side) -> dict[str, int]:
    """Return the labels of the gather, in another order, that holds a gather's nearest trace."""
    point = next(p for p in reversed(side.made.lineage) if not (p.survey.stacked and p.parent))
    position = _position(point, {key: np.array([label]) for key, label in labels.items()})
    gather, keys = point.stream.of_headers().gathers(np.array([position])), target.outline.grid
    sorts = [p.sort_input.rules for p in target.made.lineage if p.sort_input]
    if sorts:
        rows, found = sorts[-1].traces(gather)
    else:
        found = np.column_stack([gather.column(key)[0] for key in keys])
        found = found[rows := np.flatnonzero(np.isfinite(found).all(axis=1))]
    nearest = found[np.argsort(np.abs(gather.offset[0, rows]))[:1]].astype(int).ravel()
    return dict(zip(keys, nearest.tolist(), strict=False))


def _in_brief(value: Any) -> str:
    is_long = isinstance(value, list) and any(isinstance(item, Mapping) for item in value)
    return f"chosen at {counted(len(value), 'place')}" if is_long else readable(value)
