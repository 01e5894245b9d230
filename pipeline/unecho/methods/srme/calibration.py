"""What `srme` learns from a sail line's control shots: wavelet, spreading, ghosts and method.

Nothing here looks beyond the line, so that a new line changes no choice for the others.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.positions import Positions
from unecho.core.survey import TimeAxis
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.srme.bounce import NO_GHOSTS, Depths
from unecho.methods.srme.grid_choice import Sample, predictor_of
from unecho.methods.srme.line import SPECTRA_BYTES, RegularLine, predicted_terms
from unecho.methods.srme.matching import robust_weights, short_filters
from unecho.methods.srme.prediction import Nodes, Terms
from unecho.methods.srme.predictor import Method, Predictor
from unecho.methods.srme.source_fit import (
    NO_FIT,
    SourceFit,
    energy,
    fit_inverse_wavelet,
)
from unecho.methods.srme.spectra import Complex, Floats, Spectra
from unecho.methods.srme.streamers import SailLine, ShotReader
from unecho.methods.srme.subtraction import multiples_zone
from unecho.methods.wavelet.notches import depths_from_notches

POINT_SOURCE, LINE_SOURCE = 0.5, 0.0
"""The power of time that gives each kind of source the spreading of a line source."""
_SAMPLED_RUNS = 4
"""Places along a line at which two shots in a row are read, to choose the grid."""
_CONTROLS, _MOST_GROUPS = 16, 3
"""Control shots, in a few groups, because the shots of one group share their neighbours."""
_LONE_CONTROLS = 8
"""Where each gather stands alone."""
_MOST_NODES, _TRACES = 128, 20
"""A control has so many traces, out to so many nodes."""
_GAINED = (-0.75, -1.5, -2.5)
"""Powers of time that are tried for data that has been gained."""
_CLEARLY_BETTER = 1.05
"""A power for gained data, an early fit or the water layer must remove this much more."""
_LIKELIER = 0.025
"""Other ghosts must fit better than the likeliest by this share, and by more if the fit is poor."""
_FITTED_PERIODS, _EARLY_PERIODS = 80, 20
"""How long after the first multiple the fit ends. The second is tried where a flat earth is
assumed, since that prediction worsens with depth."""
_TRIAL_TERMS, _MOST_TERMS = 4, 10
"""Of the solution. Ten leave less error than the near gap does, over a hard floor at 80 m."""
_CONVERGED = 0.01
"""Terms are dropped if they change the result by less than this share of its energy."""


@dataclass(frozen=True)
class Choices:
    """What the user has set. What is None is chosen from the data."""

    method: Method | None = None
    power: float | None = None
    depths: tuple[float | None, float | None] = (None, None)
    max_frequency: float | None = None
    grid_spacing: float | None = None
    aperture: float | None = None
    deghosted: bool = False


@dataclass(frozen=True, eq=False)
class Calibration:
    predictor: Predictor | None
    """None if the line has no sea floor, or no cable with traces enough."""
    fit: SourceFit | None = None
    """None if the record ends before the first multiple."""
    has_sea_floor: bool = True


def sampled_cables(reader: ShotReader) -> list[Sample]:
    """Return the cables of a few pairs of shots along a line."""
    last = len(reader.line.positions) - 1
    starts = np.linspace(0, max(last - 1, 0), _SAMPLED_RUNS + 2)[1:-1].round().astype(int)
    shots = np.unique(np.minimum([starts, starts + 1], last))
    reader = replace(reader, shots=shots, _pieces={})
    return [(*reader.gather(shot), c) for shot in shots.tolist() for c in reader.cables(shot)]


def calibrate(
    line: SailLine,
    floor: SeaFloor,
    read: Callable[[Positions], Block],
    gather_bytes: int,
    choices: Choices,
) -> Calibration:
    """Return a line's grid and its inverse wavelet. Trials settle what `choices` leave open."""
    reader = ShotReader(line, np.arange(len(line.positions)), read, gather_bytes)
    samples = sampled_cables(reader) if floor.found else []
    given = choices.max_frequency, choices.grid_spacing, choices.aperture
    if (predictor := predictor_of(line, samples, floor, *given)) is None:
        return Calibration(None, has_sea_floor=floor.found)
    if 2 * floor.earliest > predictor.spectra.time.end:
        return Calibration(predictor)
    ghosts = ghost_candidates(samples, floor, choices)
    power = POINT_SOURCE if choices.power is None else choices.power
    controls = _Controls.of(_with(predictor, power, method="surface", depths=ghosts[0]), reader)
    if not controls.groups:
        return Calibration(predictor, NO_FIT)
    method = choices.method or "surface"
    trial = cache(partial(controls.fit, method=method, quick=True))
    if choices.power is None:
        power = _best_power(lambda power: trial(power, ghosts[0])[0].quietening)

    def merit(depths: Depths) -> float:
        fit = trial(power, depths)[0]
        value = fit.quietening + 2 * fit.wide_quietening
        return value + (depths == ghosts[0]) * _LIKELIER * max(value, 1)

    depths = max(ghosts, key=merit) if method == "surface" and ghosts[1:] else ghosts[0]
    fit, terms = controls.fit(power, depths, method)
    if predictor.is_short(line.length):
        early, count = replace(controls, span=_EARLY_PERIODS * predictor.period).fit(
            power, depths, method
        )
        if early.explained > _CLEARLY_BETTER * fit.explained:
            fit, terms = replace(early, found=early.found or fit.found), count
    depth = float(np.median(floor.nodes)) * floor.water_velocity / 2
    if not choices.method and min(predictor.nearest.values()) * predictor.spacing > depth:
        other = controls.fit(power, depths, "water_layer", quick=True)[0]
        if other.found and other.quietening > _CLEARLY_BETTER * fit.quietening:
            method, (fit, terms) = "water_layer", controls.fit(power, depths, "water_layer")
    depths = depths if fit.found else ghosts[0]  # 3-D SRME may still find the multiples.
    return Calibration(_with(predictor, power, method=method, depths=depths, terms=terms), fit)


def _with(predictor: Predictor, power: float, **changes: object) -> Predictor:
    spectra = replace(predictor.spectra, power=power)
    return replace(predictor, spectra=spectra, **changes)  # type: ignore[arg-type]


def ghost_candidates(samples: list[Sample], floor: SeaFloor, choices: Choices) -> list[Depths]:
    """Return the depths of source and receivers that the data may have, the likeliest first.

    They are those of the columns, those of the spectrum's notches if they differ, and no ghosts.
    A ghost whose notches lie above the band is put at half the least depth that would show.
    After deghosting, only the source's may be left.
    """
    given = choices.depths
    if given[0] is not None and given[1] is not None:
        return [(given[0], given[1])]
    shots = [block.take(slice(i, i + 1)) for block, i in dict.fromkeys(s[:2] for s in samples)]
    columns = [
        float(np.median(np.concatenate([np.nan_to_num(s.column(name)[s.live]) for s in shots])))
        for name in ("source_depth", "receiver_depth")
    ]
    velocity = floor.water_velocity
    notches = depths_from_notches(shots, velocity)
    unseen = notches.tried[0] / 2 if len(notches.tried) else velocity * shots[0].time.interval / 2
    # Reverberation in the water cuts notches too, at the water's own depth.
    deepest = floor.earliest * velocity / 4
    seen = (unseen, unseen, *(depth for depth in notches.depths if depth < deepest))[-2:]
    known = [depth if depth > 0 else other for depth, other in zip(columns, seen, strict=True)]
    doubted = notches.contradict(known) or not all(columns)
    candidates = [known, *([seen, (unseen, unseen)] if doubted else []), NO_GHOSTS]
    if choices.deghosted:
        candidates = [NO_GHOSTS, (known[0], 0)]
    merged = [
        [float(f"{pair[end]:.4g}") if fixed is None else fixed for end, fixed in enumerate(given)]
        for pair in candidates
    ]
    return list(dict.fromkeys((source, receiver) for source, receiver in merged))


def _best_power(merit: Callable[[float], float]) -> float:
    """Return that of a point source or a line source, or one for gained data if it gains much."""
    best = max(POINT_SOURCE, LINE_SOURCE, key=merit)
    if merit(LINE_SOURCE) < merit(POINT_SOURCE) and merit(POINT_SOURCE) > 0:
        return best
    for power in _GAINED:
        if merit(power) > _CLEARLY_BETTER * merit(best):
            best = power
        elif merit(best) > 0:
            break
    return best


@dataclass(frozen=True, eq=False)
class _Controls:
    """Stretches of a line, on a grid that is cut to the offsets and the times of the fit."""

    predictor: Predictor
    span: float
    groups: list[tuple[RegularLine, Nodes]]
    """Each stretch, and the nodes of its control shots."""

    @classmethod
    def of(cls, predictor: Predictor, reader: ShotReader) -> "_Controls":
        spectra, floor = predictor.spectra, predictor.floor
        span, time = _FITTED_PERIODS * predictor.period, spectra.time
        samples = math.ceil((2 * floor.latest + span - time.start) / time.interval)
        time = TimeAxis(time.start, time.interval, min(samples, predictor.recorded))
        cut = Spectra.of(time, spectra.bins / spectra.duration, spectra.reference)
        nodes = max(_MOST_NODES, predictor.aperture + 1, 3 * max(predictor.nearest.values()))
        count = predictor.count if predictor.alone else min(nodes, predictor.count)
        predictor = replace(predictor, spectra=replace(cut, power=spectra.power), count=count)
        number = min(predictor.nearest, key=lambda n: (n < 0, predictor.nearest[n]))
        groups = []
        for shots in _control_shots(predictor, reader):
            around = shots if predictor.alone else reader.line.around(shots, *predictor.reach, 0)
            cables = reader.same_cable(around, number)
            if cables and (line := RegularLine.of(predictor, reader, cables, slice(0, cut.bins))):
                own = np.isin([cable.shot for cable in line.cables], shots)
                wanted = np.unique(np.round(line.place[own] / predictor.spacing).astype(np.intp))
                groups += [(line, wanted)] if own.any() else []
        return cls(predictor, span, groups)

    def fit(
        self, power: float, depths: Depths, method: Method, *, quick: bool = False
    ) -> tuple[SourceFit, int]:
        """Return the fit for some choices, and how many terms its solution needs."""
        floor, period = self.predictor.floor, self.predictor.period
        trips = math.ceil(self.predictor.spectra.time.end / floor.earliest) - 1
        most = min(max(trips, 2), _TRIAL_TERMS if quick else _MOST_TERMS)
        predictor = _with(self.predictor, power, depths=depths, method=method, terms=most)
        parts = [self._traces(predictor, *group, 3 if quick else 1) for group in self.groups]
        data, offset, floors = (np.concatenate([part[i] for part in parts]) for i in range(3))
        terms, spectra = Terms.joined([part[3] for part in parts], 1), predictor.spectra

        def predict(inverse: Complex, count: int = most) -> tuple[Complex, Complex]:
            multiples, slope = terms.first(count).multiples(inverse)
            return multiples.reshape(spectra.bins, -1).T, slope.reshape(spectra.bins, -1).T

        candidates = None
        if method == "water_layer":
            # Only a strength and a small shift: a longer filter would act as a deconvolution.
            candidates = short_filters(period, spectra.coarsest().time.interval)
        place = offset, floors, floor.water_velocity, period
        fit = fit_inverse_wavelet(
            data,
            predict,
            spectra,
            *place,
            span=self.span,
            candidates=candidates,
            rounds=3 if quick else 8,
        )
        if quick or not fit.found:
            return fit, most
        coarse, inverse = spectra.coarsest(), fit.inverse_wavelet.response(spectra.laplace)[0]
        exact = coarse.inverse(data - predict(inverse)[0])
        used = multiples_zone(floors, offset, coarse.time, floor.water_velocity, period)
        weights = robust_weights(exact, used, period / coarse.time.interval, smoothing=3)
        for count in range(2, most):
            error = coarse.inverse(data - predict(inverse, count)[0]) - exact
            if energy(error * weights) < _CONVERGED * energy(exact * weights):
                return fit, count
        return fit, most

    def _traces(
        self, predictor: Predictor, line: RegularLine, nodes: Nodes, every: int
    ) -> tuple[Complex, Floats, Floats, Terms]:
        """Return one stretch's control traces: (trace, frequency) data, offsets, floors, terms."""
        if predictor.spectra.power != self.predictor.spectra.power:
            line = line.regained(self.predictor, predictor.spectra.power)
        nodes, first = nodes[len(nodes) // 2 % every :: every], predictor.first_node(line.cables[0])
        traces = _TRACES * (3 if len(self.groups) == len(line.cables) == 1 else 1)
        last = first + 0.9 * (predictor.count - 1 - first)
        kept = np.unique(np.linspace(first, last, traces).round().astype(int))
        parts = [
            (data[..., kept], Terms(terms.products[..., kept], terms.coupling))
            for _, data, terms in predicted_terms(
                predictor, line, nodes, slice(0, predictor.spectra.bins)
            )
        ]
        data = np.concatenate([data for data, _ in parts])
        floor = np.interp(nodes * predictor.spacing, line.place, line.floor)
        return (
            data.reshape(len(data), -1).T,
            np.tile(predictor.offsets[kept], len(nodes)),
            np.repeat(floor, len(kept)),
            Terms.joined([terms for _, terms in parts], 0),
        )


def _control_shots(predictor: Predictor, reader: ShotReader) -> Sequence[NDArray[np.intp]]:
    """Return groups of shots, spread through the part of the line whose record has multiples."""
    line, floor = reader.line, predictor.floor
    if predictor.alone:
        return list(_spread(np.arange(len(line.positions)), _LONE_CONTROLS)[:, None])
    useful = np.arange(line.placed)
    # The floor's nodes are in the order of the shots' labels, and so are the positions.
    rank = np.argsort(np.argsort(line.positions))[useful] / max(len(line.positions) - 1, 1)
    (labels,) = floor.labels.values()
    times = np.interp(labels[0] + rank * np.ptp(labels), labels, floor.nodes)
    early = 2 * times < predictor.spectra.time.end - 4 * predictor.period
    useful = useful[early] if early.any() else useful
    cable = math.ceil(predictor.reach[0] / line.shot_interval)
    # A line's first shots have their multiples bounce where no shot was fired.
    useful = useful[min(len(useful) // 4, cable // 2) :]
    affordable = SPECTRA_BYTES // (8 * 3 * cable * predictor.count * predictor.spectra.bins)
    groups = max(min(len(useful) // (2 * cable), _MOST_GROUPS, affordable), 1)
    length = max(cable // groups, _CONTROLS // groups)
    parts = [part[max(len(part) - length, 0) // 2 :] for part in np.array_split(useful, groups)]
    return [_spread(part[:length], _CONTROLS // groups) for part in parts]


def _spread(shots: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    return shots[np.unique(np.linspace(0, len(shots) - 1, count).round().astype(int))]
