"""The sum over bounce points, 16 frequencies at a time. `plain` has the same in NumPy.

A table holds the spectra of the nodes as (row, group of frequencies, 2, LANES), each advanced by
its aligned time. A leg is four rows blended, and delayed again by its own aligned time.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.simd import lanes
from unecho.methods.simd.fft import fft, inverse_fft, tables
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes
from unecho.methods.srme.areal.lattice import Floats, Lattice, Legs, Points, place_leg

Complex = NDArray[np.complex64]

_TICKS = 1 << 16
"""A delay is rounded to this fraction of the transform's duration."""
_STRIP = 256
"""Bounce points that serve every receiver before the next are taken. They lie across the line, so
their source legs and the nodes that neighbouring receivers share stay in the cache."""


class Aperture(NamedTuple):
    """The bounce points of a trace lie around the straight line from its source to its receiver."""

    shift: complex
    """By which that line is moved up the dip."""
    radius: float
    """Across the sail line."""
    taper: float
    """The outer part of the radius, over which the weight falls to 0."""
    squeeze: float
    """The radius across the sail line over that along it."""


class Bounces(NamedTuple):
    """One shot's geometry."""

    source: complex
    receivers: Points
    """(trace,)."""
    points: Points
    """(point,), in the order of x."""
    time: Floats
    """(point,): the aligned time of the leg from the source to each point."""
    aperture: Aperture
    latest: float
    """Points whose two aligned times add up to more than this are left out."""


class Table(NamedTuple):
    """The spectra of some nodes. All other nodes have row 0, which is zero."""

    rows: NDArray[np.int32]
    """(node,)."""
    spectra: Packed
    offsets: NDArray[np.intp]
    """(i, 2): the first and the last offset with a row, at each x of the lattice."""


def packed(spectra: Complex) -> Packed:
    """Return (..., frequency) spectra as (..., group, 2, LANES)."""
    output = lanes.empty(*spectra.shape[:-1], spectra.shape[-1] // LANES, 2, LANES)
    by_group = spectra.reshape(*output.shape[:-2], LANES)
    output[..., 0, :], output[..., 1, :] = by_group.real, by_group.imag
    return output


def unpacked(spectra: Packed) -> Complex:
    """The inverse of `packed`."""
    output = np.empty((*spectra.shape[:-2], LANES), np.complex64)
    output.real, output.imag = spectra[..., 0, :], spectra[..., 1, :]
    return output.reshape(*spectra.shape[:-3], -1)


def _delay_tables() -> tuple[Packed, Complex]:
    """The phases of 256 coarse and 256 fine delays: in the first group, and from group to group."""
    ticks = np.r_[256 * np.arange(256), np.arange(256)]
    phases = np.exp(-2j * np.pi / _TICKS * ticks[:, None] * np.arange(LANES + 1)).astype("c8")
    return packed(phases[:, :LANES]), phases[:, LANES].copy()


_DELAYS = _delay_tables()


@register_jitable(inline="always")
def _delay(delays, time, duration, group):  # type: ignore[no-untyped-def]
    """Return exp(-2 pi i f time) for one group, and the factor from one group to the next."""
    first, steps = complex_lanes(delays[0]), delays[1]
    tick = int(np.floor(time / duration * _TICKS + 0.5))
    coarse, fine = np.uintp(tick >> 8 & 255), np.uintp(256 + (tick & 255))
    phase = first[coarse] * first[fine]
    if group:
        tick *= group
        phase = phase * (steps[np.uintp(tick >> 8 & 255)] * steps[np.uintp(256 + (tick & 255))])
    return phase, steps[coarse] * steps[fine]


def advance(spectra: Packed, time: Floats, duration: float) -> None:
    """Advance each of the (row, group, 2, LANES) spectra by its time, in place."""
    _advance(spectra, time, duration, _DELAYS)


@compiled(fastmath=True, error_model="numpy")
def _advance(spectra, time, duration, delays):  # type: ignore[no-untyped-def]
    values, groups = complex_lanes(spectra), spectra.shape[1]
    for row in range(len(spectra)):
        phase, step = _delay(delays, -time[row], duration, 0)
        for item in range(row * groups, (row + 1) * groups):
            values[item] = values[item] * phase
            phase = phase * step


@register_jitable(inline="always")
def _weight(bounces, point, receiver):  # type: ignore[no-untyped-def]
    """Return a bounce point's weight in one trace: 1 inside the aperture, and 0 outside."""
    aperture, line = bounces.aperture, receiver - bounces.source
    at = point - bounces.source - aperture.shift
    along = (at.real * line.real + at.imag * line.imag) / (line.real**2 + line.imag**2 + 1e-30)
    along = min(max(along, 0.0), 1.0)
    x, y = (at.real - along * line.real) * aperture.squeeze, at.imag - along * line.imag
    inside = min(max((aperture.radius - math.sqrt(x * x + y * y)) / aperture.taper, 0.0), 1.0)
    return inside * inside * (3 - 2 * inside)


@register_jitable(inline="always")
def _is_in_reach(bounces, low, high, receiver):  # type: ignore[no-untyped-def]
    """Return whether any x from `low` to `high` lies in a trace's aperture."""
    source, aperture = bounces.source.real, bounces.aperture
    margin = aperture.radius / aperture.squeeze
    behind, ahead = min(source, receiver.real) - margin, max(source, receiver.real) + margin
    return behind < high - aperture.shift.real and low - aperture.shift.real < ahead


@compiled(fastmath={"contract"}, error_model="numpy")
def mark_nodes(lattice: Lattice, bounces: Bounces, needed: NDArray[np.bool_]) -> None:
    """Set `needed`, which is (node,), for each node of a shot's legs to its receivers."""
    points = bounces.points
    for start in range(0, len(points), _STRIP):
        stop = min(start + _STRIP, len(points))
        for receiver in bounces.receivers:
            if not _is_in_reach(bounces, points[start].real, points[stop - 1].real, receiver):
                continue
            for point in range(start, stop):
                if _weight(bounces, points[point], receiver) > 0:
                    nodes, _, time = place_leg(lattice, points[point], receiver)
                    if time + bounces.time[point] < bounces.latest:
                        for node in nodes:
                            needed[np.uintp(node)] = True


def add_bounces(
    lattice: Lattice,
    bounces: Bounces,
    source_legs: Packed,
    table: Table,
    duration: float,
    sums: Packed,
) -> None:
    """Add to each trace the sum, over its aperture, of source leg times receiver leg.

    Args:
        lattice: The nodes.
        bounces: The shot's geometry.
        source_legs: (point, term, group, 2, LANES). Each term is summed by itself.
        table: The receiver legs' nodes, or some of them.
        duration: Of the transform, in seconds. Frequency n is n / duration.
        sums: (trace, term, group, 2, LANES).
    """
    order = np.argsort(bounces.receivers.real)
    _add_bounces(lattice, bounces, order, source_legs, table, duration, _DELAYS, sums)


@compiled(fastmath={"contract"}, error_model="numpy")
def _add_bounces(lattice, bounces, order, source_legs, table, duration, delays, sums):  # type: ignore[no-untyped-def]
    sources, totals = complex_lanes(source_legs), complex_lanes(sums)
    spectra, rows, points = complex_lanes(table.spectra), table.rows, bounces.points
    terms, groups = source_legs.shape[1:3]
    across = np.ptp(points.imag)
    for start in range(0, len(points), _STRIP):
        stop = min(start + _STRIP, len(points))
        low, high = points[start].real, points[stop - 1].real
        for trace in order:
            receiver = bounces.receivers[trace]
            if not _is_in_reach(bounces, low, high, receiver):
                continue
            if not _has_rows(lattice, table, low, high, across, receiver):
                continue
            for point in range(start, stop):
                weight = _weight(bounces, points[point], receiver)
                if weight == 0:
                    continue
                nodes, (wa, wb, wc, wd), time = place_leg(lattice, points[point], receiver)
                if time + bounces.time[point] >= bounces.latest:
                    continue
                a, b = rows[np.uintp(nodes[0])] * groups, rows[np.uintp(nodes[1])] * groups
                c, d = rows[np.uintp(nodes[2])] * groups, rows[np.uintp(nodes[3])] * groups
                if a + b + c + d == 0:
                    continue
                phase, step = _delay(delays, time, duration, 0)
                phase = phase * np.float32(weight)
                source, total = point * terms * groups, trace * terms * groups
                for g in range(groups):
                    leg = spectra[a + g] * wa + spectra[b + g] * wb
                    leg = (leg + spectra[c + g] * wc + spectra[d + g] * wd) * phase
                    totals[total + g] += leg * sources[source + g]
                    if terms > 1:
                        totals[total + groups + g] += leg * sources[source + groups + g]
                    phase = phase * step


@register_jitable
def _has_rows(lattice, table, low, high, across, receiver):  # type: ignore[no-untyped-def]
    """Return whether the table may hold a leg to a receiver from any x from `low` to `high`."""
    nearest = max(low - receiver.real, receiver.real - high, 0.0) / lattice.step
    farthest = math.hypot(nearest + (high - low) / lattice.step, across / lattice.step)
    first = int((low + receiver.real) / (2 * lattice.cell) - lattice.first.real)
    last = int((high + receiver.real) / (2 * lattice.cell) - lattice.first.real) + 1
    for i in range(first, last + 1):
        if table.offsets[i, 0] <= farthest + 1 and nearest - 1 <= table.offsets[i, 1]:
            return True
    return False


def filtered_legs(
    legs: Legs,
    spectra: Packed,
    shape: tuple[int, int],
    factor: Packed,
    taper: NDArray[np.float32],
    duration: float,
    kept: NDArray[np.intp],
) -> Packed:
    """Return a shot's legs to a regular grid, after a filter in frequency and wavenumber.

    Args:
        legs: To each point of the grid, y fastest. Their `nodes` are rows of `spectra`.
        spectra: (row, group, 2, LANES).
        shape: Of the grid: products of 2, 3 and 5.
        factor: (wavenumber, group, 2, LANES), evenly spaced from 0 to the grid's Nyquist
            wavenumber. The last holds beyond that.
        taper: (y,): a further factor for each wavenumber across, in the order of `fftfreq`.
        duration: Of the transform, in seconds.
        kept: (point,): the points of the grid to return.

    Returns:
        (point, group, 2, LANES).
    """
    along, across = (tables(length) for length in shape)
    kx, ky = (np.fft.fftfreq(len(t.place))[np.argsort(t.place)] for t in (along, across))
    rings = np.rint(np.minimum(2 * np.hypot(kx[:, None], ky), 1) * (len(factor) - 1)).astype("i4")
    output = lanes.empty(len(kept), spectra.shape[1], 2, LANES)
    work = lanes.empty(*shape, 2, LANES), lanes.empty(shape[0], 2, LANES)
    scaled = np.float32(taper[np.argsort(across.place)] / math.prod(shape))
    _filter_legs(
        legs, spectra, factor, rings, scaled, along, across, duration, _DELAYS, kept, *work, output
    )
    return output


@compiled(fastmath=True, error_model="numpy")
def _filter_legs(  # type: ignore[no-untyped-def]
    legs, table, factor, rings, taper, along, across, duration, delays, kept, plane, column, output
):
    spectra, factors, results = complex_lanes(table), complex_lanes(factor), complex_lanes(output)
    field, line = complex_lanes(plane), complex_lanes(column)
    (count, width), groups, nodes, weights = rings.shape, table.shape[1], legs.nodes, legs.weights
    for g in range(groups):
        for i in range(count):
            for point in range(i * width, (i + 1) * width):
                leg = spectra[nodes[point, 0] * groups + g] * weights[point, 0]
                for corner in range(1, 4):
                    leg += spectra[nodes[point, corner] * groups + g] * weights[point, corner]
                field[point] = leg * _delay(delays, legs.time[point], duration, g)[0]
            fft(plane[i], across)
        for j in range(width):
            if taper[j] == 0:
                for i in range(count):
                    field[i * width + j] = 0.0
                continue
            for i in range(count):
                line[i] = field[i * width + j] * taper[j]
            fft(column, along)
            for i in range(count):
                line[i] = line[i] * factors[rings[i, j] * groups + g]
            inverse_fft(column, along)
            for i in range(count):
                field[i * width + j] = line[i]
        for i in range(count):
            inverse_fft(plane[i], across)
        for point in range(len(kept)):
            results[point * groups + g] = field[kept[point]]
