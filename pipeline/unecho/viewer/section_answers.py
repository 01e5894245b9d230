"""The answers about a section and about the map of a 3-D survey."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from unecho.core.errors import InputError
from unecho.viewer import overlays
from unecho.viewer.display import Display, encoded, flip_pictures, plain
from unecho.viewer.files import MEASURES
from unecho.viewer.questions import Kind, MapQuestion, SectionQuestion
from unecho.viewer.sections import Cells, Picture, is_stored
from unecho.viewer.sides import Side
from unecho.viewer.spectra import box_curves
from unecho.viewer.trial import Trial

_READ_CELLS, _COMPUTED_CELLS = 400, 128
"""The most cells along a side of the map."""
_SLAB_BYTES = 24_000_000
"""The traces around a time slice are kept up to this size, so that nearby slices come at once."""
_DONE: dict[str, Any] = {"progress": 1, "remarks": [], "faults": {}}


def _picture(trial: Trial, kind: Kind, cells: Cells, times: Any = None) -> Picture:
    """The picture as far as it has been filled in. At an NMO step each side is shown as it is."""
    alike = not trial.comparison.changes_moveout
    flatten = alike and (kind == "stack" or trial.must_flatten)
    key = tuple(side.key for side in trial.sides.values()), kind, cells, alike, times
    make = partial(Picture, trial.sides, kind, cells, flatten, alike, times)
    return trial.comparison.flow.caches.pictures.get(key, make)


def section_answer(
    trial: Trial, question: SectionQuestion, go_on: Callable[[], bool]
) -> dict[str, Any]:
    sides = trial.sides
    survey = sides["after"].outline
    along = len(survey.shape) - 1 if question.along is None else question.along
    if along >= len(survey.shape) or (
        len(survey.shape) > 1 and question.line >= survey.shape[1 - along]
    ):
        raise InputError("The survey has no such line.")
    spans = [(question.line, question.line + 1)] * len(survey.shape)
    spans[along] = _within(question.span, survey.shape[along])
    kind = question.kind or _usual_kind(sides)
    cells = Cells.of(spans, [question.columns] * len(spans))
    # Spectra are of single traces, which a picture of part of the record always has.
    picture = _picture(trial, kind, cells, (-math.inf, math.inf) if question.box else None)
    picture.work(go_on)
    traces = picture.traces(shared=bool(question.box))
    if question.box:
        return {"curves": picture.captioned(box_curves(traces, question.box)), **_state(picture)}

    drawn = flip_pictures(traces, question.display, cells.edges(along)) if traces else {}
    of_gathers = trial.comparison.is_demultiple
    centres = np.array(cells.ranges[along]) + (cells.step - 1) / 2
    answer = {
        "pictures": picture.captioned(drawn),
        "kind": kind,
        "positions": centres.tolist(),
        **{name: plain(overlays.measure(picture, name)) for name in ("fold", "multiples_left")},
        "removed_energy": plain(overlays.removed_energy(picture, of_gathers), 7),
        "removed_from": "gather" if of_gathers else "section",
        **_state(picture),
    }
    if question.sea_floor:
        answer["sea_floor"] = plain(overlays.sea_floor(sides, cells))
    if question.velocities and picture.progress > 0:
        velocity = overlays.velocity_of_cells(picture, sides["after"].velocities)
        answer["contours"] = overlays.contours(velocity, survey)
    return answer


def map_answer(trial: Trial, question: MapQuestion, go_on: Callable[[], bool]) -> dict[str, Any]:
    """A map has inlines down its rows and crosslines along them."""
    sides, shows = trial.sides, question.shows
    survey = sides["after"].outline
    if len(survey.shape) != 2:
        raise InputError("Only a 3-D survey has a map.")
    if shows not in (*MEASURES, "velocity", "slice"):
        raise InputError("There is no such map.")
    spans = list(map(_within, question.spans or (None, None), survey.shape))
    cells = Cells.of(spans, [_READ_CELLS] * 2)
    of_gathers = trial.comparison.is_demultiple
    if shows in MEASURES and (shows != "removed_energy" or of_gathers):
        values = overlays.stored_measure(sides["after"], shows, cells)
        values = overlays.sea_floor(sides, cells) if shows == "sea_floor" else values
        if values is not None:
            return _measure_map(values, shows, cells) | _DONE
        if shows == "fold" and not survey.stacked:  # Only by reading them are live traces known.
            counts = overlays.worst_in_cells(survey.counts, shows, cells)
            return _measure_map(counts, shows, cells, "dead traces included") | _DONE

    kind = question.kind or _usual_kind(sides)
    if shows != "slice" or not any(is_stored(side, kind) for side in sides.values()):
        cells = Cells.of(spans, [_COMPUTED_CELLS // (1 if shows == "slice" else 2)] * 2)
    time = survey.time
    sample = int(np.clip(round((question.time - time.start) / time.interval), 0, time.count - 1))
    slab = max(4, _SLAB_BYTES // (4 * math.prod(cells.shape)))
    first = sample - sample % slab if shows == "slice" else 0
    times = tuple(time.values[[first, min(first + slab, time.count - 1)]].tolist())
    picture = _picture(trial, kind, cells, None if shows == "removed_energy" else times)
    if shows == "velocity":
        velocities = sides["after"].velocities
        from_picks = velocities.field is not None and set(velocities.keys) <= set(survey.grid)
        if not from_picks:
            picture.work(go_on)
        velocity = overlays.velocity_of_cells(picture, velocities)
        knots = overlays.velocity_times(survey)
        weights = [np.interp(time.values[sample], knots, row) for row in np.eye(len(knots))]
        state = _DONE if from_picks else _state(picture)
        return _measure_map(velocity @ np.array(weights), shows, cells) | state
    picture.work(go_on)
    if shows == "slice":
        return _slices(picture, time.values[sample], question.display) | _state(picture)
    if shows == "removed_energy":
        values = overlays.removed_energy(picture, of_gathers)
    else:
        values = overlays.measure(picture, shows)
    return _measure_map(values, shows, cells) | _state(picture)


def _slices(picture: Picture, seconds: float, display: Display) -> dict[str, Any]:
    slices = {
        name: traces[:, np.abs(time.values[picture.samples(time)] - seconds).argmin()]
        for name, (traces, time) in picture.traces().items()
    }
    level = display.level(next(iter(slices.values()))) if slices else 1.0
    shape, edges = picture.cells.shape, (picture.cells.edges(1), picture.cells.edges(0))
    drawn = {n: encoded(one.reshape(shape), -level, level, *edges) for n, one in slices.items()}
    return {"pictures": picture.captioned(drawn)}


def _measure_map(values: Any, name: str, cells: Cells, *caption: str) -> dict[str, Any]:
    values = np.array(values, np.float32).reshape(cells.shape)
    if name == "fold":
        values[values == 0] = np.nan
    if not np.isfinite(values).any():
        return {"pictures": {}}
    low = float(np.nanmin(values)) if name in ("sea_floor", "velocity") else 0.0
    picture = encoded(values, low, float(np.nanmax(values)), cells.edges(1), cells.edges(0))
    return {"pictures": {"measure": picture | {"caption": caption}}}


def _within(span: tuple[float, float] | None, length: int) -> tuple[int, int]:
    """The positions of which some part is in view; at least one."""
    low, high = np.clip(sorted(span or (0, length)), 0, length - 1)
    first = math.floor(low + 0.5)
    return first, max(first + 1, math.ceil(high + 0.5))


def _usual_kind(sides: Mapping[str, Side]) -> Kind:
    after = sides["after"]
    if after.outline.stacked or any(is_stored(side, "stack") for side in sides.values()):
        return "stack"
    by_midpoint = next(iter(after.outline.grid)) in ("cdp", "inline")
    return "stack" if by_midpoint and (after.is_flat or after.nmo) else "near"


def _state(picture: Picture) -> dict[str, Any]:
    """How far a picture has come, what it leaves out, and why a side is missing."""
    n = picture.cells.step
    what = f"Each trace is the mean of {n}" if picture.averaged else f"One gather in {n} is shown"
    remarks = [f"{what}; zoom in to see each."] * (n > 1)
    faults = {name: str(fault) for name, fault in picture.faults.items()}
    return {"progress": picture.progress, "remarks": remarks, "faults": faults}
