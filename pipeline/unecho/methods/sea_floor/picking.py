"""The sea floor of a survey, picked once for every step that needs it.

It is picked on control gathers. A pick that its neighbours contradict is left out, and the other
gathers take their times from the picks around them.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import warn
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.formats.segy.headers import header_word
from unecho.formats.velocity.picks import FOOT
from unecho.methods.control_points import between_nodes, onto_lattice, predicted_by_neighbours
from unecho.methods.sea_floor.reflection import Reflection, first_reflection
from unecho.methods.velocity.nmo import undo_nmo

Floats = NDArray[np.float64]
Position = tuple[int, ...]

WATER_VELOCITY = 1500.0
"""In m/s."""

_SPACING, _LEAST_CONTROLS, _MOST_CONTROLS = 16, 24, 576
"""One gather in `_SPACING` along each dimension is a control, within these limits on them all."""
_LEAST_SHARE = 0.4
"""Of the controls that have near traces, so many must show a sea floor for the survey to."""
_HEADER_TOLERANCE = 0.1
"""Depths are not often corrected for tides or the water's true velocity, nor taken at the CDP."""


@dataclass(frozen=True, eq=False)
class SeaFloor:
    """The floor's two-way time at zero offset, all over a survey. It is small, and pickles."""

    source: Literal["data", "headers", "none"]
    water_velocity: float
    """In the survey's unit a second."""
    period: float = math.nan
    """The dominant period of the near traces, in seconds."""
    labels: Mapping[str, Floats] = field(default_factory=dict)
    """The ascending labels of the nodes, under each name in `Survey.grid`."""
    nodes: Floats = field(default_factory=lambda: np.full(1, np.nan))
    """The time at each node. From the data it is that of the wavelet's peak, not its onset."""

    @property
    def found(self) -> bool:
        return self.source != "none"

    @property
    def earliest(self) -> float:
        return float(self.nodes.min())

    @property
    def latest(self) -> float:
        return float(self.nodes.max())

    def times(self, block: Block) -> Floats:
        """(gather,) times in seconds; NaN if the survey has no sea floor."""
        return self.at(block.keys)

    def at(self, keys: Mapping[str, Any]) -> Floats:
        """The times at gathers with these labels."""
        if not self.found:
            return np.full(len(next(iter(keys.values()))), np.nan)
        places = [np.asarray(keys[name], float) for name in self.labels]
        return between_nodes(tuple(self.labels.values()), self.nodes, places)


def usual_water_velocity(survey: Survey) -> float:
    """That of sea water in the survey's unit, which is taken for the metre if it is not stated."""
    return WATER_VELOCITY / (FOOT if survey.unit == "ft" else 1)


def pick_sea_floor(
    stream: Stream,
    source: Literal["auto", "data", "headers"] = "auto",
    water_velocity: float | None = None,
    most_controls: int = _MOST_CONTROLS,
) -> SeaFloor:
    """The sea floor under shot, receiver or CDP gathers, before or after NMO.

    `auto` takes it from the data, and from the headers' water depths where the data cannot show
    it. Where both give it and they disagree, there is a warning. On land it is not `found`.
    About `most_controls` gathers are read at most, each on its own.
    """
    survey = stream.survey
    usual = water_velocity or usual_water_velocity(survey)
    velocities = [usual] if survey.unit or water_velocity else [usual, usual / FOOT]
    if "nmo_velocity" not in survey.extra:
        velocities.append(math.inf)  # the gathers may have been corrected elsewhere
    measure = _ControlReader(() if source == "headers" else tuple(velocities), survey.file_headers)
    controls = measure.on(stream, _control_positions(survey, most_controls))

    reading = _best_reading(controls, len(measure.velocities))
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
        if source == "auto" and not picks.headers_stand_alone(survey):
            return SeaFloor("none", usual, picks.period)
        believed = picks.believed(picks.headers, np.zeros(len(picks.headers), bool))
        return picks.floor(survey, "headers", picks.headers, believed, usual)
    return SeaFloor("none", usual, picks.period)


@dataclass(frozen=True)
class _Control:
    """What one gather shows."""

    nearest: float
    """Its least absolute offset."""
    depth: float
    """From the headers, or NaN."""
    events: tuple[Reflection | None, ...]
    """The first event, as each of `_ControlReader.velocities` finds it."""


@dataclass(frozen=True)
class _ControlReader:
    velocities: tuple[float, ...]
    file_headers: Mapping[str, Any]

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
        return _Control(float(np.abs(offset).min()), self._depth(block), tuple(events))

    def _depth(self, block: Block) -> float:
        """The water's depth at the gather's own place, from the headers of its nearest traces."""
        rows = np.flatnonzero(block.live[0])
        header = block.header[0, rows[np.argsort(np.abs(block.offset[0, rows]))[:3]]]
        at_source, at_receiver = (
            float(np.median(np.abs(header_word(header, word, self.file_headers))))
            for word in ("water_depth", "receiver_water_depth")
        )
        if at_source and "shot" in block.keys:
            return at_source
        if at_receiver and "receiver" in block.keys:
            return at_receiver
        if given := [depth for depth in (at_source, at_receiver) if 0 < depth < math.inf]:
            return float(np.mean(given))
        return abs(float(block.extra.get("water_depth", [math.nan])[0])) or math.nan


def _control_positions(survey: Survey, most: int) -> list[Position]:
    """Gathers at even steps, both ends among them. One of low fold gives way to a fuller one."""
    filled = np.argwhere(survey.counts > 0)
    if len(filled) <= min(_LEAST_CONTROLS, most):
        return [tuple(position) for position in filled.tolist()]
    first, last = filled.min(axis=0), filled.max(axis=0)
    spans = last - first + 1
    wanted = min(max(np.prod(np.ceil(spans / _SPACING)), _LEAST_CONTROLS), most)
    step = max((spans.prod() / wanted) ** (1 / len(spans)), spans.max() / wanted, 1)
    axes = [
        np.linspace(low, high, max(round((high - low + 1) / step), 2)).round().astype(int)
        for low, high in zip(first, last, strict=True)
    ]
    chosen, reach = set(), max(int(step / 2), 1)
    for node in itertools.product(*axes):
        cell = tuple(slice(max(i - reach, 0), i + reach + 1) for i in node)
        counts = survey.counts[cell]
        full = np.argwhere(counts >= max(min(counts.max() / 2, 12), 1)) + [s.start for s in cell]
        if len(full):
            chosen.add(tuple(full[np.abs(full - node).sum(axis=1).argmin()].tolist()))
    return sorted(chosen)


def _has_near_traces(controls: Sequence[_Control]) -> NDArray[np.bool_]:
    """False at the end of a line, or between sail lines, where only far offsets were recorded."""
    nearest = np.array([control.nearest for control in controls])
    return nearest <= 1.5 * np.quantile(nearest, 0.1) + 100  # two group intervals, or more


def _best_reading(controls: Mapping[Position, _Control], count: int) -> int | None:
    """Which of the velocities finds a sea floor in the survey, if any does."""
    if not controls or not count:
        return None
    listed = list(controls.values())
    voters = list(itertools.compress(listed, _has_near_traces(listed)))
    scores = np.array([[e.semblance if e and e.fits else 0 for e in c.events] for c in voters])
    scores *= (scores > 0).mean(axis=0) >= _LEAST_SHARE
    return int(scores.sum(axis=0).argmax()) if scores.any() else None


@dataclass(frozen=True, eq=False)
class _Picks:
    """The controls in order, as arrays. Times are in seconds, and NaN where there is none."""

    positions: NDArray[np.intp]
    data: Floats
    seen_from: Floats
    headers: Floats
    direct: Floats
    """The direct wave's time on the nearest trace."""
    period: float

    @classmethod
    def of(
        cls, survey: Survey, controls: Mapping[Position, _Control], reading: int | None, v: float
    ) -> "_Picks":
        positions = sorted(controls)
        listed = [controls[position] for position in positions]
        data, seen_from = np.full((2, len(listed)), np.nan)
        direct = np.array([control.nearest / v for control in listed])
        if reading is not None:
            for i, near in enumerate(_has_near_traces(listed)):
                event = listed[i].events[reading]
                # Within 35 degrees of the vertical, no refraction comes ahead of the floor.
                if event and event.fits and (near or direct[i] < 0.7 * event.time):
                    data[i], seen_from[i] = event.time, event.seen_from
        periods = [event.period for control in listed for event in control.events if event]
        return cls(
            np.array(positions, np.intp).reshape(-1, len(survey.shape)),
            data,
            seen_from,
            np.array([2 * control.depth / v for control in listed]),
            direct,
            float(np.median(periods)) if periods else math.nan,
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

    def headers_stand_alone(self, survey: Survey) -> bool:
        """Whether depths that the data does not confirm may be believed: most gathers have one."""
        possible = self.headers < 16  # the deepest trench, in seconds
        return 2 * possible.sum() > len(possible)

    def believed(self, times: Floats, confirmed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The times that are confirmed, or that their neighbours bear out."""
        known = np.isfinite(times)
        miss = np.abs(self.misfit(times)[known])
        allowed = np.maximum(0.1 * times[known], max(4 * np.median(miss), 0.02))
        known[known] = (miss <= allowed) | confirmed[known]
        return known

    def misfit(self, times: Floats) -> Floats:
        """Each time less what its neighbours predict."""
        known, misfit = np.isfinite(times), times.copy()
        misfit[known] -= predicted_by_neighbours(self.positions[known].astype(float), times[known])
        return misfit

    def floor(
        self,
        survey: Survey,
        source: Literal["data", "headers"],
        times: Floats,
        believed: NDArray[np.bool_],
        velocity: float,
    ) -> SeaFloor:
        times = np.where(believed, times, np.nan)
        both = believed & self.agree
        if source == "data" and both.sum() > 0.8 * believed.sum():
            # Headers that have proved right fill the gaps, as at the ends of a line.
            filled = self.headers + np.median((self.data - self.headers)[both])
            sound = self.believed(self.headers, both)
            times = np.where(~believed & sound, filled, times)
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
        return SeaFloor(source, velocity, self.period, labels, nodes)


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
    place = ", ".join(
        f"{'CDP' if name == 'cdp' else name} {labels[i]}"
        for (name, labels), i in zip(survey.grid.items(), picks.positions[typical], strict=True)
    )
    warn(
        f"{survey.name}: the sea floor in the data and the water depths in the trace headers "
        f"disagree at {len(differ)} of {both.sum()} gathers tried. At {place} the data shows it at "
        f"{1000 * picks.data[typical]:.0f} ms, and the headers put it at "
        f"{1000 * picks.headers[typical]:.0f} ms. The data's is used. Check the depths' unit and "
        "scalar (bytes 61 to 70) and the recording delay; if the headers are right, give the step "
        "the sea floor."
    )
