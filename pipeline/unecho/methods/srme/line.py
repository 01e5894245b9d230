"""From the shots of one sail line and cable to the terms of their predicted multiples."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unecho.methods.interpolation import resample
from unecho.methods.srme import prediction
from unecho.methods.srme.near_gap import NearTraces
from unecho.methods.srme.prediction import BandMatrix, Nodes, Terms
from unecho.methods.srme.predictor import Predictor
from unecho.methods.srme.regular_grid import along_line
from unecho.methods.srme.source_variation import REACH, compare_shots, departures
from unecho.methods.srme.spectra import Complex, Floats, Samples
from unecho.methods.srme.streamers import Cable, ShotReader

MARGIN_SHOTS = REACH + 6
"""Shots past the last one in a sum that still bear on it, by interpolation and equalisation."""
SPECTRA_BYTES = 350_000_000
"""The most that a line's spectra may take. A longer line is read once for each part of a band."""
_MATRIX_BYTES = 24_000_000
"""The matrices of so many frequencies are made at once."""


@dataclass(frozen=True, eq=False)
class RegularLine:
    """A line's usable shots at regular offsets, for some of the frequencies."""

    cables: list[Cable]
    place: Floats
    floor: Floats
    recorded: Complex
    """(frequency, shot, offset), from the first node on, with every source made alike."""
    near: Samples
    """(offset, shot, time): the traces from which the near gap is filled."""
    source: Floats
    """(shot, 2): the delay and the log of the strength that were taken off each shot."""
    shot_interval: float

    @classmethod
    def of(
        cls, predictor: Predictor, reader: ShotReader, line: list[Cable], band: slice
    ) -> "RegularLine | None":
        spectra, first = predictor.spectra, predictor.first_node(line[0])
        laplace = spectra.laplace[band]
        recorded = np.empty((len(laplace), len(line), predictor.count - first), np.complex64)
        kept: list[Cable] = []
        floors, near, steps, earlier = [], [], [], None
        for cable in line:
            floor = predictor.floor_under(reader, cable)
            if (traces := predictor.regular_shot(reader, cable, floor)) is None:
                continue
            spectrum = spectra.forward(traces)
            recorded[:, len(kept)] = spectrum[:, band].T
            alike = earlier is not None and compare_shots(earlier, spectrum, spectra.frequency)
            steps.append(alike or (np.nan, np.nan))
            near.append(traces[_gap_sources(predictor, first) - first])
            kept.append(cable)
            floors.append(floor)
            earlier = spectrum
        if not kept:
            return None
        place = np.array([reader.place(cable) for cable in kept])
        source = departures(place, np.array(steps))
        recorded = recorded[:, : len(kept)]
        recorded /= source_response(source, laplace)[..., None]
        positions = np.arange(spectra.time.count) + source[:, :1] / spectra.time.interval
        level = np.exp(-source[:, 1:]).astype(np.float32)
        equal = np.stack([resample(traces, positions) * level for traces in np.stack(near, axis=1)])
        return cls(
            kept, place, np.array(floors), recorded, equal, source, reader.line.shot_interval
        )

    def regained(self, predictor: Predictor, power: float) -> "RegularLine":
        """Return the line, which holds the whole band, with another power of time."""
        recorded = np.empty_like(self.recorded)
        for shot in range(len(self.cables)):
            recorded[:, shot] = predictor.spectra.regained(self.recorded[:, shot].T, power).T
        return replace(self, recorded=recorded)


def source_response(source: Floats, laplace: NDArray[np.complex128]) -> Complex:
    """(frequency, shot) spectra of the (shot, 2) delays and log strengths."""
    return np.exp(source[:, 1] - laplace[:, None] * source[:, 0]).astype(np.complex64)


def bands(predictor: Predictor, shots: int, nodes: int) -> list[slice]:
    """Parts of the band whose spectra, recorded and in the near gap, fit in `SPECTRA_BYTES`."""
    traces = shots * predictor.count + nodes * max(predictor.nearest.values())
    bins = predictor.spectra.bins
    size = math.ceil(bins / math.ceil(8 * traces * bins / SPECTRA_BYTES))
    return [slice(start, min(start + size, bins)) for start in range(0, bins, size)]


def nodes_around(predictor: Predictor, line: RegularLine, places: Floats) -> tuple[Nodes, Samples]:
    """Return the nodes from which shots at some places are interpolated, and (shot, node) weights.

    Node n lies at n times the spacing. The one shot of a line that has no others is its own node.
    """
    if len(line.cables) == 1:
        return np.zeros(1, np.intp), np.ones((len(places), 1), np.float32)
    spacing = predictor.spacing
    around = np.arange(
        math.floor(places.min() / spacing) - 3, math.ceil(places.max() / spacing) + 4
    )
    weights = along_line(spacing * around, places, spacing).toarray()
    used = weights.any(axis=0)
    return around[used], weights[:, used]


def predicted_terms(
    predictor: Predictor, line: RegularLine, wanted: Nodes, band: slice
) -> Iterator[tuple[slice, Complex, Terms]]:
    """Yield some frequencies at a time, with the data and the terms of the shots at some nodes.

    The data is (frequency, shot, offset).
    """
    count, aperture, spacing = predictor.count, predictor.aperture, predictor.spacing
    laplace, velocity = predictor.spectra.laplace[band], predictor.floor.water_velocity
    bounce = prediction.bounce_filter(
        laplace, count + aperture, spacing, predictor.depths, velocity
    )
    if len(line.cables) == 1:
        data = np.concatenate([_near_gap(predictor, line, line.place, band), line.recorded], axis=2)
        yield band, data, _plane_earth_terms(predictor, data[:, 0], line.floor, bounce, band)
        return
    sources = wanted - wanted[0] + count - 1
    nodes = spacing * np.arange(wanted[0] - count + 1, wanted[-1] + aperture + 1)
    recorded = _at_nodes(predictor, line, nodes, laplace)
    gap, floor = _near_gap(predictor, line, nodes, band), np.interp(nodes, line.place, line.floor)
    size = min(max(_MATRIX_BYTES // (16 * len(nodes) * (count + aperture)), 1), len(laplace))
    matrix, water = (BandMatrix(size, len(nodes), count, aperture) for _ in range(2))
    for start in range(0, len(laplace), size):
        part = slice(start, start + size)
        data = np.concatenate([gap[part], [*itertools.islice(recorded, size)]], axis=2)
        matrix.fill(data)
        if predictor.method == "surface":
            terms = prediction.surface_terms(matrix, sources, bounce[part], predictor.terms)
        else:
            water.fill(_round_trip(predictor, laplace[part], floor))
            terms = prediction.water_layer_terms(matrix, water, sources)
        yield slice(band.start + start, band.start + start + len(data)), data[:, sources], terms


def _at_nodes(
    predictor: Predictor,
    line: RegularLine,
    nodes: Floats,
    laplace: NDArray[np.complex128],
) -> Iterator[Complex]:
    """For each frequency, the (node, offset) spectra of shots at the nodes.

    Between shots, traces are interpolated at a constant offset and along the sea floor's dip,
    which would otherwise be aliased where the shots are far apart.
    """
    weights = along_line(line.place, nodes, line.shot_interval)
    if weights.nnz == len(nodes):
        yield from (shots[weights.indices] for shots in line.recorded)
        return
    offset = predictor.offsets[predictor.first_node(line.cables[0]) :]
    water = predictor.floor.water_velocity
    at_shots, at_nodes = (
        _floor_arrival(line, place[:, None], offset, water) for place in (line.place, nodes)
    )
    step = 2j * np.pi / predictor.spectra.duration
    flatten, restore, flatten_step, restore_step = (
        np.exp(rate * time).astype(np.complex64)
        for rate in (laplace[0], step)
        for time in (at_shots, -at_nodes)
    )
    for shots in line.recorded:
        yield mixed(weights, shots * flatten) * restore
        flatten *= flatten_step
        restore *= restore_step


def _floor_arrival(line: RegularLine, place: Floats, offset: Floats, water: float) -> Floats:
    """The time of the sea floor's reflection, for shots at some places and offsets."""
    midpoint = np.clip(place, line.place[0], line.place[-1]) - offset / 2
    return np.hypot(np.interp(midpoint, line.place, line.floor), offset / water)


def _plane_earth_terms(
    predictor: Predictor, gather: Complex, floor: Floats, bounce: Complex, band: slice
) -> Terms:
    """Return the terms of a gather that stands alone, over a plane earth that has its dip."""
    spectra, aperture, dip = predictor.spectra, predictor.aperture, 0.0
    if predictor.method == "water_layer":
        water = _round_trip(predictor, spectra.laplace[band], floor)[:, 0]
        return prediction.plane_water_layer_terms(gather, aperture, water)
    if len(gather) == spectra.bins:
        crossing = predictor.spacing / predictor.floor.water_velocity
        dip = prediction.plane_dip(gather, spectra.frequency, aperture, crossing, predictor.period)
    tilt = dip * spectra.laplace[band]
    return prediction.plane_terms(gather, aperture, bounce, predictor.terms, tilt)


def mixed(weights: NDArray[np.float32], spectra: Complex) -> Complex:
    """A real matrix times (..., row, offset) spectra, at the cost of a real product."""
    return (weights @ np.ascontiguousarray(spectra).view(np.float32)).view(np.complex64)


def _round_trip(predictor: Predictor, laplace: NDArray[np.complex128], floor: Floats) -> Complex:
    crossing = predictor.spacing / predictor.floor.water_velocity
    trip = prediction.water_round_trip(laplace, floor, crossing, predictor.aperture + 1)
    return np.pad(trip, ((0, 0), (0, 0), (0, predictor.count - trip.shape[2])))


def _gap_sources(predictor: Predictor, first: int) -> Nodes:
    """Return the nodes of three to five offsets, up to 1.4 times the nearest, that fill the gap."""
    groups = math.ceil(2 * predictor.group_interval / predictor.spacing - 0.01)
    last = min(first + max(round(0.4 * first), groups, 2), predictor.count - 1)
    return np.unique(np.linspace(first, last, 5).round().astype(np.intp))


def _near_gap(predictor: Predictor, line: RegularLine, nodes: Floats, band: slice) -> Complex:
    """Return (frequency, node, offset) spectra in the near gap, for sources at the nodes."""
    spectra, first = predictor.spectra, predictor.first_node(line.cables[0])
    time, known = spectra.time, predictor.offsets[_gap_sources(predictor, first)]
    gap = np.empty((band.stop - band.start, len(nodes), first), np.complex64)
    if not first:
        return gap
    midpoints = nodes[0] + predictor.spacing / 2 * np.arange(1 - first, 2 * len(nodes) - 1)
    # The traces are interpolated between shots with the sea floor moved to one time.
    level = predictor.floor.earliest
    flattened = resample(
        line.near, np.arange(time.count) + (line.floor[:, None] - level) / time.interval
    )
    places = midpoints + known[:, None] / 2
    floors = np.interp(places, line.place, line.floor)
    delays = ((floors[..., None] - level) / time.interval).astype(np.float32)
    traces = [
        along_line(line.place, place, line.shot_interval or 1) @ near
        for place, near in zip(places, flattened, strict=True)
    ]
    near = NearTraces.fitted(
        lambda k, positions: resample(traces[k], positions - delays[k]),
        known,
        floors[0],
        time,
        predictor.floor.water_velocity,
        predictor.period,
    )
    for node, offset in enumerate(predictor.offsets[:first]):
        own = slice(first - 1 - node, len(midpoints) - node, 2)
        gap[..., node] = spectra.forward(near.at(offset, own))[:, band].T
    return gap
