"""The one picker of the sea floor, for every step that needs it.

It picks on control gathers. A pick that its neighbours contradict is left out, and the other
gathers take their times from the picks around them.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.positions import name_at
from unecho.core.stream import Stream
from unecho.core.survey import FOOT, Survey
from unecho.methods.control_points import (
    Surface,
    control_gathers,
    onto_lattice,
    predicted_by_neighbours,
)
from unecho.methods.sea_floor.floor import (
    COLUMN,
    AlongLine,
    Floats,
    SeaFloor,
    gather_positions,
    on_nearest_trace,
)
from unecho.methods.sea_floor.reflection import Reflection, first_reflection
from unecho.methods.velocity.nmo import undo_nmo

Position = tuple[int, ...]

WATER_VELOCITY = 1500.0
"""In m/s."""

_LEAST_CONTROLS, _MOST_CONTROLS = 20, 576
_LEAST_SHARE = 0.4
"""Of the controls that have near traces, so many must show a sea floor for the survey to."""
_HEADER_TOLERANCE = 0.1
"""Depths are not often corrected for tides or the water's true velocity, nor taken at the CDP."""


def usual_water_velocity(survey: Survey) -> float:
    """That of sea water in the survey's unit, which is taken for the metre if it is not stated."""
    return WATER_VELOCITY / survey.unit_in_metres


def pick_sea_floor(
    stream: Stream,
    source: Literal["auto", "data", "headers"] = "auto",
    water_velocity: float | None = None,
    most_controls: int = _MOST_CONTROLS,
    *,
    time_ms: AlongLine | None = None,
    depth: AlongLine | None = None,
    every: int = 16,
) -> SeaFloor:
    """Return the sea floor under shot, receiver or CDP gathers, before or after NMO.

    The first of these that there is sets it: `time_ms` (two-way) or `depth` (in the survey's unit);
    a `source` other than `auto`; the column of the `sea_floor` step; the data; the headers' water
    depths. Where data and headers disagree there is a warning. On land it is not `found`.

    One gather in `every` along each dimension is read, and about `most_controls` at most.
    """
    survey = stream.survey
    usual = water_velocity or usual_water_velocity(survey)
    if time_ms is not None:
        return _given(stream, time_ms, 1 / 1000, usual, every)
    if depth is not None:
        return _given(stream, depth, 2 / usual, usual, every)
    positions = _control_positions(survey, every, most_controls)
    if source == "auto" and COLUMN in survey.extra:
        reader = _ControlReader((), from_column=True)
        picks = _Picks.of(survey, reader.on(stream, positions), None, 2.0)
        if (known := np.isfinite(picks.headers)).any():
            floor = picks.floor(survey, "given", picks.headers, known, usual)
            return replace(floor, from_column=True)
    velocities = [usual] if survey.unit or water_velocity else [usual, usual / FOOT]
    if "nmo_velocity" not in survey.extra:
        velocities.append(math.inf)  # the gathers may have been corrected elsewhere
    measure = _ControlReader(() if source == "headers" else tuple(velocities))
    controls = measure.on(stream, positions)

    reading = _best_velocity(controls, measure.velocities)
    if reading is not None and math.isfinite(velocities[reading]):
        usual = velocities[reading]
    if reading is not None and len(survey.shape) == 1:
        more = _where_rugged(survey, _Picks.of(survey, controls, reading, usual))
        controls |= measure.on(stream, more[: max(most_controls - len(controls), 0)])
    picks = _Picks.of(survey, controls, reading, usual)

    if reading is not None and not (source == "auto" and picks.hidden_in_data):
        _compare_with_headers(survey, picks)
        believed = picks.believed(picks.data, picks.agree)
        return picks.floor(survey, "data", picks.data, believed, usual)
    if source != "data" and np.isfinite(picks.headers).any():
        # Depths that the data does not confirm are believed only if most are possible.
        if source == "auto" and np.mean(picks.headers < 4 * survey.time.end) <= 0.5:
            return SeaFloor("none", usual, picks.period)
        believed = picks.believed(picks.headers, np.zeros(len(picks.headers), bool))
        return picks.floor(survey, "headers", picks.headers, believed, usual)
    return SeaFloor("none", usual, picks.period)


def _given(stream: Stream, given: AlongLine, scale: float, velocity: float, every: int) -> SeaFloor:
    """Return the floor whose times in seconds are `scale` times the values that are given."""
    survey = stream.survey
    if not isinstance(given, dict):
        labels = {name: values[:1].astype(float) for name, values in survey.grid.items()}
        nodes = np.full((1,) * len(labels), scale * given)
        return SeaFloor("given", velocity, labels=labels, nodes=nodes)
    if len(survey.grid) > 1:
        raise InputError(
            f"{survey.name}: the sea floor can be given gather by gather only along a line. Give "
            "one value, or give it on the shots with the `sea_floor` step, before `sort`."
        )
    keys, values = np.array(sorted(given.items()), float).T
    labels = {next(iter(survey.grid)): keys}
    floor = SeaFloor("given", velocity, labels=labels, nodes=scale * values)
    regions = control_gathers(survey, every, _LEAST_CONTROLS, _MOST_CONTROLS)
    places = np.concatenate(stream.of_headers().map(gather_positions, regions))
    times = floor.at(survey.grid)[[region[0].start for region in regions]]
    surface = _surface(places, times)
    # Along a line, the given values are exact by label.
    return replace(floor, surface=surface and replace(surface, is_areal=False))


def _surface(places: Floats, times: Floats) -> Surface | None:
    """Return the times by position; None if most controls have no position, or all have one."""
    known = np.isfinite(places).all(axis=1) & places.any(axis=1)
    if 2 * len(np.unique(places[known], axis=0)) <= max(len(places), 2):
        return None
    return Surface.of(places[known], times[known])


@dataclass(frozen=True)
class _Control:
    """What one gather shows."""

    place: Floats
    """Its map position, or NaN."""
    nearest: float
    """Its least absolute offset."""
    depth: float
    """From the headers, or NaN. With `from_column` it is the time."""
    events: tuple[Reflection | None, ...]
    """The first event, as each of `_ControlReader.velocities` finds it."""


@dataclass(frozen=True)
class _ControlReader:
    velocities: tuple[float, ...]
    from_column: bool = False

    def on(self, stream: Stream, positions: Sequence[Position]) -> dict[Position, _Control]:
        regions = [tuple(slice(i, i + 1) for i in position) for position in positions]
        found = zip(positions, stream.map(self, regions), strict=True)
        return {position: control for position, control in found if control}

    def __call__(self, block: Block) -> _Control | None:
        live = block.live[0]
        if not live.any():
            return None
        if "nmo_velocity" in block.extra and self.velocities:
            block = undo_nmo(block)
        traces, offset = block.amplitude[0, live], block.offset[0, live]
        shots = "shot" in block.keys or "receiver" in block.keys
        events = (first_reflection(traces, offset, block.time, v, shots) for v in self.velocities)
        [place], nearest = gather_positions(block), float(np.abs(offset).min())
        if self.from_column:
            return _Control(place, nearest, on_nearest_trace(block, block.extra[COLUMN])[0], ())
        return _Control(place, nearest, self._depth(block), tuple(events))

    def _depth(self, block: Block) -> float:
        """The water's depth at the gather's own place, from the headers of its nearest traces."""
        rows = np.flatnonzero(block.live[0])
        rows = rows[np.argsort(np.abs(block.offset[0, rows]))[:3]]
        at_source, at_receiver = (
            float(np.median(np.abs(np.nan_to_num(block.column(f"{end}_water_depth")[0, rows]))))
            for end in ("source", "receiver")
        )
        if at_source and "shot" in block.keys:
            return at_source
        if at_receiver and "receiver" in block.keys:
            return at_receiver
        if given := [depth for depth in (at_source, at_receiver) if 0 < depth < math.inf]:
            return float(np.mean(given))
        return abs(float(block.extra.get("water_depth", [math.nan])[0])) or math.nan


def _control_positions(survey: Survey, every: int, most: int) -> list[Position]:
    """Return the control gathers, with the outermost gathers of some fold among them."""
    spacing = every ** sum(length > 1 for length in survey.shape)
    regions = control_gathers(survey, spacing, min(_LEAST_CONTROLS, most // 2), most)
    chosen = {tuple(part.start for part in region) for region in regions}
    full = np.argwhere(survey.counts >= max(min(survey.counts.max() / 2, 12), 1))
    for signs in itertools.product((-1, 1), repeat=full.shape[1]) if len(full) else ():
        chosen.add(tuple(full[(full @ signs).argmax()].tolist()))
    return sorted(chosen)


def _has_near_traces(controls: Sequence[_Control], velocity: float) -> NDArray[np.bool_]:
    """False at the end of a line, or between sail lines, where only far offsets were recorded."""
    nearest = np.array([control.nearest for control in controls])
    return nearest <= 1.5 * np.quantile(nearest, 0.1) + 2 * velocity * _period(controls, 0)


def _period(controls: Sequence[_Control], unknown: float) -> float:
    periods = [event.period for control in controls for event in control.events if event]
    return float(np.median(periods)) if periods else unknown


def _best_velocity(
    controls: Mapping[Position, _Control], velocities: Sequence[float]
) -> int | None:
    """Return the index of the velocity that finds a sea floor in the survey, if any does."""
    if not controls or not velocities:
        return None
    listed = list(controls.values())
    voters = list(itertools.compress(listed, _has_near_traces(listed, velocities[0])))
    scores = np.array([[e.semblance if e and e.fits else 0 for e in c.events] for c in voters])
    scores *= (scores > 0).mean(axis=0) >= _LEAST_SHARE
    return int(scores.sum(axis=0).argmax()) if scores.any() else None


@dataclass(frozen=True, eq=False)
class _Picks:
    """The controls in order, as arrays. Times are in seconds, and NaN where there is none."""

    positions: NDArray[np.intp]
    places: Floats
    data: Floats
    seen_from: Floats
    headers: Floats
    direct: Floats
    """The direct wave's time on the nearest trace."""
    period: float
    interval: float

    @classmethod
    def of(
        cls, survey: Survey, controls: Mapping[Position, _Control], reading: int | None, v: float
    ) -> "_Picks":
        positions = sorted(controls)
        listed = [controls[position] for position in positions]
        data, seen_from = np.full((2, len(listed)), np.nan)
        direct = np.array([control.nearest / v for control in listed])
        if reading is not None:
            for i, near in enumerate(_has_near_traces(listed, v)):
                event = listed[i].events[reading]
                # Within 35 degrees of the vertical, no refraction comes ahead of the floor.
                if event and event.fits and (near or direct[i] < 0.7 * event.time):
                    data[i], seen_from[i] = event.time, event.seen_from
        return cls(
            np.array(positions, np.intp).reshape(-1, len(survey.shape)),
            np.array([control.place for control in listed]).reshape(-1, 2),
            data,
            seen_from,
            np.array([2 * control.depth / v for control in listed]),
            direct,
            _period(listed, math.nan),
            survey.time.interval,
        )

    @property
    def agree(self) -> NDArray[np.bool_]:
        """Where data and headers give one floor, allowing for the wavelet's delay."""
        allowed = _HEADER_TOLERANCE * self.headers + 1.5 * self.period
        return np.abs(self.data - self.headers) <= allowed

    @property
    def hidden_in_data(self) -> bool:
        """Whether the headers put a shallow floor where the gathers could not have shown it."""
        hidden = ~self.agree & (self.headers < np.minimum(self.seen_from, 2 * self.direct))
        return 2 * hidden.sum() > np.isfinite(self.data).sum()

    def believed(self, times: Floats, confirmed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The times that are confirmed, or that their neighbours bear out."""
        known = np.isfinite(times)
        miss = np.abs(self.misfit(times)[known])
        allowed = np.maximum(0.1 * times[known], 4 * np.median(miss))
        allowed = np.maximum(allowed, np.nan_to_num(self.period / 2, nan=5 * self.interval))
        known[known] = (miss <= allowed) | confirmed[known]
        return known

    def misfit(self, times: Floats) -> Floats:
        """Each time less what its neighbours predict."""
        known, misfit = np.isfinite(times), times.copy()
        places = self.positions[known].astype(float)
        if places.shape[1] == 1 and np.isfinite(self.places[known]).all():
            surface = _surface(self.places[known], times[known])
            places = self.places[known] if surface and surface.is_areal else places
        misfit[known] -= predicted_by_neighbours(places, times[known])
        return misfit

    def floor(
        self,
        survey: Survey,
        source: Literal["data", "headers", "given"],
        times: Floats,
        believed: NDArray[np.bool_],
        velocity: float,
    ) -> SeaFloor:
        times = np.where(believed, times, np.nan)
        both = believed & self.agree
        if source == "data" and both.sum() > 0.8 * believed.sum():
            # Headers that have proved right fill the gaps, as at the ends of a line.
            filled = self.headers + np.median((self.data - self.headers)[both])
            times = np.where(~believed & self.believed(self.headers, both), filled, times)
        known = np.isfinite(times)
        places = np.stack(
            [labels[at] for labels, at in zip(survey.grid.values(), self.positions.T, strict=True)]
        ).T[known]
        axes = tuple(np.unique(along).astype(float) for along in places.T)
        nodes = times[known]
        if len(axes) > 1:
            axes = tuple(a if len(a) <= 96 else np.linspace(a[0], a[-1], 96) for a in axes)
            nodes = onto_lattice(places.astype(float), nodes, axes)
        labels = dict(zip(survey.grid, axes, strict=True))
        surface = _surface(self.places[known], times[known])
        return SeaFloor(source, velocity, self.period, labels, nodes, surface)


def _where_rugged(survey: Survey, picks: _Picks) -> list[Position]:
    """Gathers of a line, halfway to each control that is half a period off its neighbours' line."""
    known = np.flatnonzero(np.isfinite(picks.data))
    rugged = np.abs(picks.misfit(picks.data)[known]) > picks.period / 2
    at = picks.positions[known, 0]
    halfway = ((at[:-1] + at[1:]) // 2)[rugged[:-1] | rugged[1:]]
    return [(int(i),) for i in halfway if survey.counts[i] and i not in picks.positions]


def _compare_with_headers(survey: Survey, picks: _Picks) -> None:
    both = picks.believed(picks.data, picks.agree) & np.isfinite(picks.headers)
    differ = np.flatnonzero(both & ~picks.agree)
    if len(differ) <= 0.2 * both.sum():
        return
    typical = differ[np.argsort((picks.data / picks.headers)[differ])[len(differ) // 2]]
    place = name_at(survey.grid, picks.positions[typical])
    warn(
        f"{survey.name}: the sea floor in the data and the water depths in the trace headers "
        f"disagree at {len(differ)} of {both.sum()} gathers tried. At {place} the data shows it at "
        f"{1000 * picks.data[typical]:.0f} ms, and the headers put it at "
        f"{1000 * picks.headers[typical]:.0f} ms. The data's is used. Check the depths' unit and "
        "scalar (bytes 61 to 70) and the recording delay; if the headers are right, put "
        "`sea_floor: {source: headers}` before this step."
    )
