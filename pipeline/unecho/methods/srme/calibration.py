"""What `srme` learns from a few control shots: the wavelet, the spreading and the method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from unecho.core.operation import Reader
from unecho.core.stream import Stream
from unecho.core.survey import Region
from unecho.methods.srme.line import MARGIN_SHOTS, RegularLine, predicted_terms
from unecho.methods.srme.predictor import Method, Predictor
from unecho.methods.srme.source_fit import Controls, SourceFit, fit_source
from unecho.methods.srme.streamers import Acquisition, Neighbours, ShotReader, sail_lines

POINT_SOURCE, LINE_SOURCE = 0.5, 0.0
"""The power of time that gives each kind of source the spreading of a line source."""
_CONTROLS, _MOST_GROUPS = 18, 3
"""Control shots, in a few groups, because the shots of one group share their neighbours."""
_LONE_CONTROLS = 8
"""Where each gather stands alone."""
_FARTHEST, _MOST_NODES, _TRACES = 3000.0, 128, 20
"""A control has so many traces, out to so many metres or nodes."""
_GAINED = (-0.75, -1.5, -2.5)
"""Powers of time that are tried for data that has been gained."""
_CLEARLY_BETTER = 1.05
"""A power for gained data, or the water layer alone, must remove this much more to be chosen."""
_CONVINCING = 0.1
"""A power for gained data must also remove this share of the energy, or it fits noise."""
_FITTED_SECONDS = (1.0, 2.7)
"""How long after the first multiple the fit ends: for a gather that stands alone, whose prediction
worsens with depth, and for a line."""
_MOST_ORDERS = 4
"""In 120 m of water a fifth term gains less than half a decibel."""


@dataclass(frozen=True, eq=False)
class Calibration:
    predictor: Predictor
    fit: SourceFit


def calibrate(
    stream: Stream,
    acquisition: Acquisition,
    predictor: Predictor,
    reach: int,
    power: float | None,
    methods: Sequence[Method],
) -> Calibration:
    """The best of the methods, at a power of time. With None, quick trials choose the power."""
    span = _FITTED_SECONDS[acquisition.positions != "none"]
    trips = math.ceil(predictor.spectra.time.end / np.quantile(predictor.floor.nodes, 0.25)) - 1
    orders = min(max(trips - 1, 2), _MOST_ORDERS)

    def trial(method: Method, power: float, farthest: float) -> Calibration:
        count = round(min(farthest * acquisition.metre / predictor.spacing, _MOST_NODES))
        short = replace(
            predictor,
            spectra=replace(predictor.spectra, power=power),
            count=min(max(count, 3 * max(predictor.nearest.values())), predictor.count),
            method=method,
            orders=2 if method == "water_layer" else orders,
        )
        regions = _control_regions(stream, acquisition, short)
        shots = _CONTROLS // len(regions)
        measure = _Measure(stream.read, stream.survey.shape, acquisition, short, reach, shots)
        controls = [part for found in stream.mapper(measure, regions) for part in found]
        fit = fit_source(short, controls, span)
        return Calibration(replace(short, count=predictor.count, orders=fit.orders), fit)

    def merit(power: float) -> float:
        fit = trial(methods[0], power, _FARTHEST / 3).fit
        return max(fit.explained + fit.quietening, 0) / 2

    power = _best_power(merit) if power is None else power
    best, *others = (trial(method, power, _FARTHEST) for method in methods)
    for tried in others:
        if tried.fit.explained > _CLEARLY_BETTER * best.fit.explained:
            best = tried
    return best


def _best_power(merit: Callable[[float], float]) -> float:
    """A point source or a line source; and then powers for gained data, while they gain much."""
    point, line = merit(POINT_SOURCE), merit(LINE_SOURCE)
    best, before, now = LINE_SOURCE if line > point else POINT_SOURCE, point, line
    for power in _GAINED:
        if now <= _CLEARLY_BETTER * before:
            break
        before, now = now, merit(power)
        best = power if now > max(_CLEARLY_BETTER * before, _CONVINCING) else best
    return best


def _control_regions(
    stream: Stream, acquisition: Acquisition, predictor: Predictor
) -> list[Region]:
    """Stretches of shots, spread through the part of the survey whose record has multiples."""
    survey = stream.survey
    if acquisition.positions == "none":
        return survey.sample(_LONE_CONTROLS)
    latest = survey.time.end - 4 * predictor.period
    filled = survey.counts > 0
    useful = np.flatnonzero((2 * predictor.floor.at(survey.grid) < latest) & filled)
    useful = useful if len(useful) else np.flatnonzero(filled)
    cable = math.ceil(predictor.reach[0] / acquisition.shot_interval)
    # A line's first shots have their multiples bounce where no shot was fired.
    skip = min(len(useful) // 4, cable // 2)
    useful = useful[skip:] if acquisition.sense >= 0 else useful[: len(useful) - skip]
    groups = min(max(len(useful) // (3 * cable), 1), _MOST_GROUPS)
    length = max(3 * cable // (2 * groups), _CONTROLS // groups)
    parts = [part[max(len(part) - length, 0) // 2 :] for part in np.array_split(useful, groups)]
    return [(slice(int(p[0]), min(int(p[0]) + length, int(p[-1]) + 1)),) for p in parts]


@dataclass(frozen=True, eq=False)
class _Measure:
    """Predicts the terms for some shots of a region, where the workers are."""

    read: Reader
    shape: tuple[int, ...]
    acquisition: Acquisition
    predictor: Predictor
    reach: int
    shots: int

    def __call__(self, region: Region) -> list[Controls]:
        predictor, acquisition = self.predictor, self.acquisition
        one = tuple(slice(part.start, part.start + 1) for part in region)
        if acquisition.positions == "none":
            neighbours = Neighbours((slice(0, 1),), (slice(0, 1),), self.read)
            positions = [0]
        else:
            first, stop = region[0].start - self.reach, region[0].stop + self.reach
            neighbours = Neighbours(
                one, (slice(max(first, 0), min(stop, self.shape[0])),), self.read
            )
            spread = np.linspace(region[0].start, region[0].stop - 1, self.shots)
            positions = np.unique(spread.round().astype(int)).tolist()
        reader = ShotReader(self.read(one), neighbours, acquisition)
        nearest = (
            min(reader.cables(p), key=lambda c: c.offset[0], default=None) for p in positions
        )
        wanted = [cable for cable in nearest if cable]
        wanted = [cable for cable in wanted if cable.number == wanted[0].number]
        band, found = slice(0, predictor.spectra.bins), []
        for own, cables, axis in sail_lines(reader, wanted, *predictor.reach, MARGIN_SHOTS):
            line = RegularLine.of(predictor, reader, cables, axis, band)
            if line and (shots := [line.cables.index(c) for c in own if c in line.cables]):
                found.append(self._controls(line, shots, band))
        return found

    def _controls(self, line: RegularLine, shots: list[int], band: slice) -> Controls:
        predictor, first = self.predictor, self.predictor.first_node(line.cables[0])
        last = first + 0.9 * (predictor.count - 1 - first)
        traces = _TRACES * (4 if len(line.cables) == 1 else 1)
        nodes = np.unique(np.linspace(first, last, traces).round().astype(int))
        interval = self.acquisition.shot_interval
        parts = predicted_terms(predictor, line, line.place[shots], interval, band)
        both = (np.stack([terms, predictor.steep_part(terms, part)]) for part, terms in parts)
        terms = np.concatenate([part[..., nodes] for part in both], axis=2)
        data = line.recorded[:, shots][..., nodes - first]
        return Controls(
            data.reshape(len(data), -1).T,
            terms.reshape(*terms.shape[:3], -1).transpose(3, 0, 1, 2),
            np.tile(predictor.offsets[nodes], len(shots)),
            np.repeat(line.floor[shots], len(nodes)),
        )
