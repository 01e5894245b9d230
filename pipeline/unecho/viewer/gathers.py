"""One gather before and after, with its Radon panel and its semblance."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.stream import Result, Stream
from unecho.core.survey import Axis, Survey, TimeAxis
from unecho.core.tally import Tally
from unecho.formats.velocity import Picks
from unecho.methods.base import Step
from unecho.methods.radon.curvatures import panel_axis
from unecho.methods.radon.places import ByPlace, Place, having
from unecho.methods.radon.radon_transform import Radon
from unecho.methods.radon.subtraction import Subtraction
from unecho.methods.velocity.semblance import Semblance
from unecho.runner.points import Point
from unecho.viewer.display import Display, Samples, encoded
from unecho.viewer.flow import Flow, Unavailable, collecting_warnings
from unecho.viewer.sides import Side

_VELOCITIES = {"m": (1200.0, 5400.0), "ft": (4000.0, 18000.0)}
"""The semblance's range of velocity in each unit, where there are no picks to go by."""
_TRIAL_VELOCITIES = 140
"""About one for every two pixels. The semblance takes most of a gather's time."""


def result_at(flow: Flow, point: Point, position: int) -> Result:
    """Return one gather with its step's notes. A demultiple also gives its panel."""
    stream, stage = point.stream, point.stage
    if point.parent and stage and isinstance(stage.apply, Subtraction):
        with_panel = replace(stage.apply, also_written=("panel",))
        stream = point.parent.stream.then(replace(stage, apply=with_panel))
    fetch = partial(stream.reader.fetch, np.array([position]), Tally())
    return flow.caches.gathers.get((point, position), fetch)


def apply_to_gather(step: Step, gather: Block, survey: Survey) -> tuple[Block, Survey]:
    """Return what a step makes of one gather, if it is prepared with that gather alone."""
    counts = np.isfinite(gather.offset).sum(dtype=np.int32).reshape([1] * len(gather.keys))
    stream = Stream(replace(survey, grid=gather.keys, counts=counts), lambda region: gather)
    with collecting_warnings():  # They would be about this gather's use, not the user's.
        stream = stream.then(step.prepare(stream))
    return stream.read((slice(0, 1),) * len(gather.keys)), stream.survey


def cables_of(gather: Block) -> NDArray[np.float64]:
    """Return the cable of each trace of a shot, and 1 for other gathers. Padding is NaN."""
    cables = np.nan_to_num(gather.column("cable")[0], nan=1) if "shot" in gather.keys else 1.0
    return np.where(np.isfinite(gather.offset[0]), cables, np.nan)


def shown_rows(gather: Block, cable: int | None) -> NDArray[np.intp]:
    """Return the traces to draw, cable by cable: all of them, or those of one cable."""
    cables = cables_of(gather)
    rows = np.flatnonzero(cables == cable if cable in cables else np.isfinite(cables))
    return rows[np.argsort(cables[rows], kind="stable")]


def gather_traces(
    gathers: Mapping[str, Block], cable: int | None, subtracts: bool
) -> dict[str, tuple[Samples, TimeAxis]]:
    """Return each side's traces, dead ones at zero, and the difference where they are alike."""
    parts, offsets = {}, []
    for name, gather in gathers.items():
        rows = shown_rows(gather, cable)
        parts[name] = gather.amplitude[0, rows] * gather.live[0, rows, None], gather.time
        offsets.append(gather.offset[0, rows])
    if subtracts and len(parts) == 2 and np.array_equal(*offsets):
        (before, time), (after, other) = parts.values()
        parts |= {"removed": (before - after, time)} if time == other else {}
    return parts


def demultiple_panel(side: Side, position: int, display: Display) -> dict[str, Any]:
    """The panel that a demultiple worked in, with this gather's cut, or band, and its start."""
    point: Any = side.made
    if not point.stage:
        raise Unavailable("The gathers before this step are not available.")
    step, subtraction, resolved = point.step, point.stage.apply, point.stage.resolved
    axis = panel_axis(subtraction.setup.transform, point.survey, "velocity_range" in resolved)
    picture = _panel_picture(result_at(side.flow, point, position).side["panel"], axis, display)
    gather = result_at(side.flow, point.parent, position).block
    [(cut, start)] = subtraction.limits(gather)
    picture["start"] = start if start > point.survey.time.start else None
    if axis.name == "moveout":
        picture["band"] = [_edge(edge) for edge in step.reject_ms or step.keep_ms or ()]
        picture["cut"] = cut and [[round(t, 3), round(1000 * moveout, 1)] for t, moveout in cut]
        picture["by_place"] = [p.model_dump(exclude_none=True) for p in step.by_place or ()]
        picture["other_cuts"] = cut and _other_cuts(point.survey, gather, dict(step) | resolved)
    return picture


def _other_cuts(survey: Survey, gather: Block, chosen: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The entries of `by_place` that hold the cut as it is everywhere but at one gather.

    They are those that the step has or chose, and one at each neighbour, with the cut that it has.
    """
    places = having("cut_ms", [Place.model_validate(p) for p in chosen["by_place"] or ()])
    field, here = ByPlace.of("cut_ms", places), [int(at[0]) for at in gather.keys.values()]
    cuts: dict[Any, Any] = {tuple(place.keys.values()): place.cut_ms for place in places}
    around = []
    for labels, label in zip(survey.grid.values(), here, strict=True):
        at, padded = np.searchsorted(labels, label), np.r_[labels[0] - 1, labels, labels[-1] + 1]
        around.append(padded[at : at + 3].tolist())
    for place in set(itertools.product(*around)) - cuts.keys():
        cuts[place] = chosen["cut_ms"]
        if field:
            [seconds] = field.field.at(np.array([place], float), field.points)["seconds"]
            pairs = np.round(1000 * np.c_[field.points, seconds], 3).tolist()
            cuts[place] = dict(pairs) if pairs[1:] else pairs[0][1]
    del cuts[tuple(here)]
    return [dict(zip(survey.grid, at, strict=True)) | {"cut_ms": cuts[at]} for at in sorted(cuts)]


def _edge(moveout_ms: Any) -> list[list[float]]:
    """Pairs of a time in seconds and a moveout in milliseconds."""
    points = moveout_ms if isinstance(moveout_ms, Mapping) else {0: moveout_ms}
    return sorted([float(time) / 1000, float(moveout)] for time, moveout in points.items())


def _analysed(side: Side, step: Step, point: Point, position: int) -> tuple[Block, Axis]:
    def compute() -> tuple[Block, Axis]:
        gather = result_at(side.flow, point, position).block
        panel, survey = apply_to_gather(step, gather, point.survey)
        return panel, survey.panel[-1]

    return side.flow.caches.small.get((point, position, repr(step)), compute)


def plain_panel(side: Side, position: int, display: Display) -> dict[str, Any]:
    """The parabolic Radon panel of a gather at any other step, with a range chosen from it."""
    if not (side.is_flat or side.nmo) and side.flow.steps(side.node):
        raise Unavailable("A Radon panel needs NMO. Pick velocities on the semblance.")
    picture = _panel_picture(*_analysed(side, Radon(), side.flattened, position), display)
    return picture | {"caption": ", ".join(side.caption(side.flattened))}


def _panel_picture(panel: Block, axis: Axis, display: Display) -> dict[str, Any]:
    values = panel.amplitude[0]
    overall = np.sqrt(np.mean(np.square(values), axis=0, keepdims=True))
    values = values * display.gain_for(overall, panel.time)
    labels, name = 1000 * axis.values, "Moveout (ms)"
    if axis.name != "moveout":
        name = f"{axis.name.capitalize()} (m{axis.units})"
    even = np.linspace(labels[0], labels[-1], len(labels))
    values = values[np.abs(labels[None] - even[:, None]).argmin(axis=1)]
    half = (even[1] - even[0]) / 2
    across = float(even[0] - half), float(even[-1] + half)
    samples, down = display.resampled(values, panel.time)
    # A sparse panel is mostly faint, so its colours end at a rarer amplitude than a gather's.
    level = display.model_copy(update={"clip": 100 - (100 - display.clip) / 2}).level(samples)
    return encoded(samples, -level, level, across, down) | {"axis": name}


def semblance_picture(
    side: Side, position: int, picks: Picks | None, display: Display
) -> dict[str, Any]:
    """The velocity spectrum of one gather, from 0 to 1, over a range that holds all the picks."""
    survey = side.point.survey
    slowest, fastest = _VELOCITIES[survey.unit or "m"]
    if picks is not None:
        velocity = picks.values["velocity"]
        slowest = min(slowest, float(np.round(0.8 * velocity.min(), -1)))
        fastest = float(np.ceil(max(1.3 * velocity.max(), 2 * slowest) / 100) * 100)
    step = (fastest - slowest) / _TRIAL_VELOCITIES
    given = {"velocity_range": (slowest, fastest), "velocity_step": step, "supergather": 1}
    spectrum, axis = _analysed(side, Semblance.model_validate(given), side.with_moveout, position)
    across = float(axis.values[0] - step / 2), float(axis.values[-1] + step / 2)
    samples, down = display.resampled(spectrum.amplitude[0], spectrum.time)
    picture = encoded(samples, 0.0, 1.0, across, down)
    return picture | {"axis": f"Velocity ({survey.unit}/s)" if survey.unit else "Velocity"}
