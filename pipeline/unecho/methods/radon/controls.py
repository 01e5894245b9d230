"""Control gathers: the few places in a survey at which the range and the cut are chosen."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.stream import Stream
from unecho.core.survey import Region, Survey, TimeAxis
from unecho.methods.radon.conditioning import Conditioned, Conditioning, condition, trace_energy
from unecho.methods.radon.curves import Floats, Parabolic
from unecho.methods.radon.definition import Samples, Transform
from unecho.methods.radon.moveout_spectrum import (
    MoveoutSpectrum,
    Separation,
    resolution,
    without_flat_events,
)
from unecho.methods.radon.solvers.base import Gathers
from unecho.methods.radon.solvers.sparse import Sparse
from unecho.methods.sea_floor.floor import SeaFloor

_SPACING, _LEAST_CONTROLS, _MOST_CONTROLS = 64, 5, 64
"""One gather in `_SPACING` is a control, within these limits. Each costs about two gathers."""
_QUICK_SOLVER = Sparse(iterations=8, threshold=0.2, noise_level=10.0)
"""It finds the strong events alone. Any noise that it fitted would widen the range."""
_MOST_CURVATURES = 400
"""The most that a control gather is transformed with."""
_KNOT_PERIODS, _MOST_KNOTS = 8.0, 16
"""The cut is chosen at times this many periods apart, or further in a long record."""


@dataclass(frozen=True, eq=False)
class Control:
    """What one gather shows. Moveouts are in seconds at the survey's farthest offset."""

    keys: Mapping[str, int]
    limits: tuple[float, float]
    """The least and the greatest moveout that hold energy."""
    separation: Separation

    def cut(self, floor: SeaFloor) -> Floats:
        """The moveout that parts primaries from multiples, at `separation.times`."""
        [time] = floor.at({name: [label] for name, label in self.keys.items()})
        return self.separation.cut(time)


@dataclass(frozen=True)
class MoveoutSearch:
    """Transforms a gather quickly over every likely moveout, and reads its panel."""

    period: float
    """The dominant period, in seconds."""
    max_frequency: float
    farthest_offset: float
    water_velocity: float

    def __call__(self, block: Block) -> Control | None:
        time, period, far = block.time, self.period, self.farthest_offset
        block = replace(block, live=block.live & (np.abs(block.offset) <= 1.1 * far))
        how = Conditioning.after_nmo(time.interval)
        if not (found := sound_traces(block, 0, how)):
            return None
        gather, offset = found
        velocity = block.extra["nmo_velocity"][0] if "nmo_velocity" in block.extra else None
        reach = np.where(gather.known, np.abs(offset)[:, None], 0).max(axis=0)
        greatest = self._greatest_moveout(time.values, reach, velocity)
        greatest = max(min(greatest, _MOST_CURVATURES / self.max_frequency), 12 * period)
        least = -max(greatest / 5, 6 * period)
        # Without the flat events, the range does not depend on how strong they are.
        curved = without_flat_events(gather.data, gather.known, offset)
        near = curved[np.sort(np.argsort(np.abs(offset))[: max(3, len(offset) // 3)])]
        coherence = float(np.vdot(near[1:], near[:-1]) / (np.vdot(near, near) + 1e-30))
        share = float(np.sum(curved**2) / (np.sum(gather.data**2 * gather.known) + 1e-30))
        ends = self._spectrum(curved, gather, offset, time, (least, greatest)).limits(
            share, coherence
        )
        spectrum = self._spectrum(gather.data, gather, offset, time, ends)

        steps = min(max(round((time.end - time.start) / (_KNOT_PERIODS * period)), 1), _MOST_KNOTS)
        knots = np.linspace(time.start, time.end, steps + 1).round(3)
        # The far traces end early after NMO, which does not blur events that began above.
        seen = np.maximum.accumulate(reach**2 - np.min(offset**2)) / far**2
        aperture = np.interp(knots, time.values, seen)
        ridge, onset = spectrum.ridge_and_onset(knots, resolution(aperture, period))
        picks = None if velocity is None else np.array([time.values, velocity])[:, ::4]
        keys = {name: int(labels[0]) for name, labels in block.keys.items()}
        return Control(keys, ends, Separation(knots, aperture, period, far, ridge, onset, picks))

    def _spectrum(
        self,
        data: Samples,
        gather: Conditioned,
        offset: Floats,
        time: TimeAxis,
        ends: tuple[float, float],
    ) -> MoveoutSpectrum:
        top, curve = self.max_frequency, Parabolic(self.farthest_offset)
        count = math.ceil(1.5 * (ends[1] - ends[0]) * top)
        transform = Transform(curve, *ends, count, time, (0, top))
        gathers = Gathers(data[None], gather.known[None], offset, np.ones(len(offset)))
        power = _QUICK_SOLVER.panels(transform, gathers)[0].astype(float) ** 2
        return MoveoutSpectrum(power, transform.curvatures, time.values, self.period)

    def _greatest_moveout(
        self, times: Floats, reach: Floats, velocity: NDArray[np.float32] | None
    ) -> float:
        """No multiple is slower than the water, or than the slowest primary."""
        far = self.farthest_offset
        bound = min(far / self.water_velocity, 0.6 * (times[-1] - times[0]))
        if velocity is None:
            return float(bound)
        slowest = 0.9 * min(float(velocity.min()), self.water_velocity)
        square = times**2 + (reach / velocity) ** 2 - (reach / slowest) ** 2
        seen = (reach > 0) & (square > (times / 2) ** 2)
        moveouts = (times[seen] - np.sqrt(square[seen])) * (far / reach[seen]) ** 2
        return float(min(bound, moveouts.max(initial=0)))


def sound_traces(block: Block, number: int, how: Conditioning) -> tuple[Conditioned, Floats] | None:
    """One gather made ready for a fit, and its offsets; None if it has no data."""
    amplitude = np.require(block.amplitude[number], np.float32, ["C", "W"])
    energy = trace_energy(amplitude[None])[0]
    traces = np.flatnonzero(block.live[number] & (energy > 0))
    if not len(traces):
        return None
    offset, shape = block.offset[number, traces], (len(traces), block.time.count)
    room = np.empty(shape, np.float32), np.empty(shape, bool)
    return condition(amplitude, traces, offset, energy[traces], how, *room), offset


def measure_controls(stream: Stream, search: MoveoutSearch) -> list[Control]:
    """The controls of a survey. Each has the median of its own limits and its neighbours'."""
    controls = [control for control in stream.map(search, _regions(stream.survey)) if control]
    limits = among_neighbours(controls, np.array([control.limits for control in controls]))
    return [
        replace(control, limits=(float(least), float(greatest)))
        for control, (least, greatest) in zip(controls, limits, strict=True)
    ]


def among_neighbours(controls: Sequence[Control], values: Floats) -> Floats:
    """For each control, the median of the (control, ...) values over it and those nearest to it.

    So no one gather decides for the places around it.
    """
    if len(controls) < 3:
        return values
    places = np.array([list(control.keys.values()) for control in controls], float)
    places /= np.maximum(np.ptp(places, axis=0), 1)
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    count = 5 if places.shape[1] > 1 and len(controls) > 15 else 3
    nearest = np.argsort(distance, axis=1, kind="stable")[:, :count]
    return np.median(values[nearest], axis=1)


def _regions(survey: Survey) -> list[Region]:
    """Gathers of high fold: at even steps along a line, or one in each cell of a map."""
    filled = np.argwhere(survey.counts > 0)
    wanted = min(max(len(filled) // _SPACING, _LEAST_CONTROLS), _MOST_CONTROLS)
    first, spans = filled.min(axis=0), np.ptp(filled, axis=0) + 1
    if np.count_nonzero(spans > 1) < 2:
        return survey.sample(wanted)
    across = int(np.clip(round(math.sqrt(wanted * spans[0] / spans[1])), 2, wanted // 2))
    cells = np.minimum([across, math.ceil(wanted / across)], spans)
    edges = [
        low + span * np.arange(n + 1) // n for low, span, n in zip(first, spans, cells, strict=True)
    ]
    usual, regions = np.quantile(survey.counts[survey.counts > 0], 0.9), []
    for rows, columns in itertools.product(*(itertools.pairwise(edge) for edge in edges)):
        counts = survey.counts[slice(*rows), slice(*columns)]
        if counts.max() >= usual / 2:
            full = np.argwhere(counts >= 0.8 * counts.max())
            row, column = full[np.abs(full - np.array(counts.shape) // 2).sum(axis=1).argmin()]
            at = int(rows[0] + row), int(columns[0] + column)
            regions.append(tuple(slice(i, i + 1) for i in at))
    return regions
