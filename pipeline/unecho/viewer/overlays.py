"""What is drawn over a section or on the map: measures of each gather, and velocities."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import UnechoError
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.methods.sea_floor.picking import pick_sea_floor
from unecho.viewer.display import plain
from unecho.viewer.picks import Velocities
from unecho.viewer.sections import VELOCITY_TIMES, Cells, Picture
from unecho.viewer.sides import Side

_CONTOURS = {"m": 250, "ft": 1000}
"""The interval between contours of velocity, for each unit."""
_FLOOR_GATHERS = 100
"""Where the run stored no sea floor, it is picked on this many gathers, in a second or two."""


def stored_measure(side: Side, name: str, cells: Cells) -> NDArray[np.floating] | None:
    """A measure of each cell that a run has stored, if there is one."""
    stored = (file.measures.get(name) for file in (side.file, side.stack_file) if file)
    values = next((found for found in stored if found is not None), None)
    return None if values is None else worst_in_cells(values, name, cells)


def worst_in_cells(values: NDArray[Any], name: str, cells: Cells) -> NDArray[np.floating]:
    """Such as each cell's least fold, so that one bad gather shows when a whole line is in view."""
    values = values[tuple(slice(part.start, part.stop) for part in cells.ranges)].astype(float)
    reduce = np.fmax if name in ("removed_energy", "multiples_left") else np.fmin
    for axis, part in enumerate(cells.ranges):
        values = reduce.reduceat(values, np.arange(0, values.shape[axis], part.step), axis=axis)
    return values.ravel()


def measure(picture: Picture, name: str) -> NDArray[np.floating]:
    """A measure of each cell, as stored or as found so far. NaN where it is not known."""
    values = stored_measure(picture.sides["after"], name, picture.cells)
    if values is not None:
        return values
    if "after" not in picture.filled:
        return np.full(int(np.prod(picture.cells.shape)), np.nan)
    return picture.filled["after"].measures[name]


def sea_floor(sides: Mapping[str, Side], cells: Cells) -> NDArray[np.floating]:
    """The sea floor's time under each cell: as the run stored it, or else picked here."""
    survey = sides["after"].outline
    if (stored := stored_measure(sides["after"], "sea_floor", cells)) is not None:
        return stored
    labels = cells.labels(survey, cells.members(every=False)[0])
    for side in sides.values():
        with suppress(UnechoError):
            point = side.point
            if not point.survey.stacked and list(point.survey.grid) == list(labels):
                stream = Stream(point.survey, point.stream.read)  # This one does not pause.
                pick = partial(pick_sea_floor, stream, most_controls=_FLOOR_GATHERS)
                return side.flow.caches.small.get((point, "sea floor"), pick).at(labels)
    return np.full(int(np.prod(cells.shape)), np.nan)


def removed_energy(picture: Picture, of_gathers: bool) -> NDArray[np.floating]:
    """The share of each cell's energy that went: of its gather, or else of its trace."""
    if of_gathers:
        return measure(picture, "removed_energy")
    share = np.full(int(np.prod(picture.cells.shape)), np.nan)
    if "removed" in (parts := picture.traces(shared=True)):
        energy, gone = (np.square(parts[n][0], dtype=float).sum(1) for n in ("before", "removed"))
        known = np.all([side.known for side in picture.filled.values()], axis=0)
        share[known] = gone / np.where(energy > 0, energy, np.nan)
    return share


def velocity_of_cells(picture: Picture, velocities: Velocities) -> NDArray[np.float32]:
    """(cell, time) at `VELOCITY_TIMES` times, from the picks or else from the gathers."""
    survey, cells = picture.survey, picture.cells
    if velocities.field and set(velocities.keys) <= set(survey.grid):
        labels = cells.labels(survey, cells.members(every=False)[0])
        places = np.column_stack([labels[key] for key in velocities.keys]).astype(float)
        return velocities.field.at(places, velocity_times(survey))["velocity"]
    found = [side.velocity for side in picture.filled.values()]
    none = np.full((int(np.prod(cells.shape)), VELOCITY_TIMES), np.nan, np.float32)
    return np.fmax.reduce([none, *found])


def velocity_times(survey: Survey) -> NDArray[np.float64]:
    return np.linspace(survey.time.start, survey.time.end, VELOCITY_TIMES)


def contours(velocity: NDArray[np.float32], survey: Survey) -> list[dict[str, Any]]:
    """For round velocities, the time at which each cell first reaches them."""
    if not np.isfinite(velocity).any():
        return []
    interval, times = _CONTOURS[survey.unit or "m"], velocity_times(survey)
    lowest = (np.nanmin(velocity) // interval + 1) * interval
    rows, lines = np.arange(len(velocity)), []
    for level in np.arange(lowest, np.nanmax(velocity), interval):
        below = np.argmax(velocity >= level, axis=1)
        upper, lower = velocity[rows, below - 1], velocity[rows, below]
        share = (level - upper) / np.where(below > 0, lower - upper, np.nan)
        crossing = times[below - 1] + share * (times[1] - times[0])
        lines.append({"velocity": float(level), "times": plain(crossing, 3)})
    return lines
