"""From the shots of one sail line and cable to the terms of their predicted multiples."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.methods.interpolation import resample
from unecho.methods.srme import prediction
from unecho.methods.srme.predictor import Predictor
from unecho.methods.srme.regular_grid import (
    along_line,
    differential_moveout,
    near_offset_weights,
)
from unecho.methods.srme.source_variation import REACH, compare_shots, departures
from unecho.methods.srme.spectra import Complex, Floats, Samples
from unecho.methods.srme.streamers import Cable, ShotReader

MARGIN_SHOTS = REACH + 6
"""Shots past the last one in a sum that still bear on it, by interpolation and equalisation."""
SPECTRA_BYTES = 350_000_000
"""The most that a line's spectra may take. A longer line is read once for each part of a band."""
_MATRIX_BYTES = 6_000_000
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

    @classmethod
    def of(
        cls, predictor: Predictor, reader: ShotReader, line: list[Cable], axis: complex, band: slice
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
        place = np.array([reader.acquisition.along(cable, axis) for cable in kept])
        source = departures(place, np.array(steps))
        recorded = recorded[:, : len(kept)]
        recorded /= source_response(source, laplace)[..., None]
        positions = np.arange(spectra.time.count) + source[:, :1] / spectra.time.interval
        level = np.exp(-source[:, 1:]).astype(np.float32)
        equal = np.stack([resample(traces, positions) * level for traces in np.stack(near, axis=1)])
        return cls(kept, place, np.array(floors), recorded, equal, source)


def source_response(source: Floats, laplace: NDArray[np.complex128]) -> Complex:
    """(frequency, shot) spectra of the (shot, 2) delays and log strengths."""
    return np.exp(source[:, 1] - laplace[:, None] * source[:, 0]).astype(np.complex64)


def bands(predictor: Predictor, shots: int, nodes: int) -> list[slice]:
    """Parts of the band whose spectra, recorded and in the near gap, fit in `SPECTRA_BYTES`."""
    traces = shots * predictor.count + nodes * max(predictor.nearest.values())
    bins = predictor.spectra.bins
    size = math.ceil(bins / math.ceil(8 * traces * bins / SPECTRA_BYTES))
    return [slice(start, min(start + size, bins)) for start in range(0, bins, size)]


def predicted_terms(
    predictor: Predictor, line: RegularLine, places: Floats, shot_interval: float, band: slice
) -> Iterator[tuple[slice, Complex]]:
    """Some frequencies at a time: (order, frequency, shot, offset) terms for shots at `places`."""
    laplace, spacing, aperture = (
        predictor.spectra.laplace[band],
        predictor.spacing,
        predictor.aperture,
    )
    if len(line.cables) == 1:
        gap = _near_gap(predictor, line, line.place, spacing, band)
        gather = np.concatenate([gap, line.recorded], axis=2)[:, 0]
        if predictor.method == "surface":
            terms = _plane_earth_terms(predictor, gather, band)
        else:
            water = _round_trip(predictor, laplace, line.floor)[:, 0]
            terms = prediction.flat_water_layer_terms(gather, aperture, water)
        yield band, np.repeat(terms[:, :, None], len(places), axis=2)
        return
    first = math.floor(places.min() / spacing) - 3
    around = spacing * np.arange(first, math.ceil(places.max() / spacing) + 4)
    to_shots = along_line(around, places, spacing).toarray()
    used = np.flatnonzero(to_shots.any(axis=0))
    sources = used - used[0] + predictor.count - 1
    nodes = around[used[0]] + spacing * (np.arange(sources[-1] + aperture + 1) - sources[0])
    recorded = _at_nodes(predictor, line, nodes, shot_interval, laplace)
    gap = _near_gap(predictor, line, nodes, shot_interval, band)
    floor = np.interp(nodes, line.place, line.floor)
    size = max(_MATRIX_BYTES // (8 * len(nodes) * (len(nodes) + predictor.count)), 1)
    for start in range(0, len(laplace), size):
        part = slice(start, start + size)
        whole = np.concatenate([gap[part], [*itertools.islice(recorded, size)]], axis=2)
        if predictor.method == "surface":
            terms = prediction.surface_terms(whole, sources, aperture, predictor.orders)
        else:
            water = _round_trip(predictor, laplace[part], floor)
            terms = prediction.water_layer_terms(whole, sources, aperture, water)
        own = slice(band.start + start, band.start + start + len(whole))
        yield own, _mixed(to_shots[:, used], terms)


def _at_nodes(
    predictor: Predictor,
    line: RegularLine,
    nodes: Floats,
    shot_interval: float,
    laplace: NDArray[np.complex128],
) -> Iterator[Complex]:
    """For each frequency, the (node, offset) spectra of shots at the nodes.

    Between shots, traces are interpolated at a constant offset and along the sea floor's dip,
    which would otherwise be aliased where the shots are far apart.
    """
    weights = along_line(line.place, nodes, shot_interval)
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
        yield _mixed(weights, shots * flatten) * restore
        flatten *= flatten_step
        restore *= restore_step


def _floor_arrival(line: RegularLine, place: Floats, offset: Floats, water: float) -> Floats:
    """The time of the sea floor's reflection, for shots at some places and offsets."""
    midpoint = np.clip(place, line.place[0], line.place[-1]) - offset / 2
    return np.hypot(np.interp(midpoint, line.place, line.floor), offset / water)


def _plane_earth_terms(predictor: Predictor, gather: Complex, band: slice) -> Complex:
    """The terms of a gather that stands alone: those of a flat earth, tilted to fit its dip."""
    spectra, crossing = predictor.spectra, predictor.spacing / predictor.floor.water_velocity
    whole = len(gather) == spectra.bins
    dip = prediction.plane_dip(gather, spectra.frequency, predictor.aperture, crossing) * whole
    delay = dip * np.arange(predictor.count)
    skew = np.exp(-spectra.laplace[band, None] * delay).astype(np.complex64)
    terms = prediction.flat_terms(gather / skew, predictor.aperture, predictor.orders)
    return terms * skew ** np.arange(2, len(terms) + 2, dtype=np.float32)[:, None, None]


def _mixed(weights: NDArray[np.float32], spectra: Complex) -> Complex:
    """A real matrix times (..., row, offset) spectra, at the cost of a real product."""
    return (weights @ np.ascontiguousarray(spectra).view(np.float32)).view(np.complex64)


def _round_trip(predictor: Predictor, laplace: NDArray[np.complex128], floor: Floats) -> Complex:
    crossing = predictor.spacing / predictor.floor.water_velocity
    return prediction.water_round_trip(laplace, floor, crossing, predictor.aperture + 1)


def _gap_sources(predictor: Predictor, first: int) -> NDArray[np.intp]:
    """The nodes of three to five offsets, up to 1.4 times the nearest, that fill the near gap."""
    groups = math.ceil(2 * predictor.group_interval / predictor.spacing - 0.01)
    last = min(first + max(round(0.4 * first), groups, 2), predictor.count - 1)
    return np.unique(np.linspace(first, last, 5).round().astype(np.intp))


def _near_gap(
    predictor: Predictor, line: RegularLine, nodes: Floats, shot_interval: float, band: slice
) -> Complex:
    """(frequency, node, offset) spectra in the near gap, each from traces at its own midpoint."""
    spectra, first = predictor.spectra, predictor.first_node(line.cables[0])
    time, water = spectra.time, predictor.floor.water_velocity
    known = predictor.offsets[_gap_sources(predictor, first)]
    gap = np.empty((band.stop - band.start, len(nodes), first), np.complex64)
    # The traces are interpolated between shots with the sea floor moved to one time.
    level = predictor.floor.earliest
    samples = np.arange(time.count) + (line.floor[:, None] - level) / time.interval
    flattened = resample(line.near, samples)
    for node, offset in enumerate(predictor.offsets[:first]):
        traces = np.zeros((len(nodes), time.count), np.float32)
        shares = near_offset_weights(known, offset)
        for far, near, share in zip(known, flattened, shares, strict=True):
            places = nodes + (far - offset) / 2
            floor = np.interp(places, line.place, line.floor)
            later = differential_moveout(far, offset, floor, time, water, predictor.period)
            samples = np.arange(time.count) + (later - (floor[:, None] - level)) / time.interval
            weights = along_line(line.place, places, shot_interval) * np.float32(share)
            traces += resample(weights @ near, samples)
        gap[..., node] = spectra.forward(traces)[:, band].T
    return gap
