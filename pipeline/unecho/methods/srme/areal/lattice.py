"""Nodes over midpoint and absolute offset, between which the legs of multiples are interpolated."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from unecho.methods.compiling import compiled

Floats = NDArray[np.float64]
Points = NDArray[np.complex128]

Floor = Callable[[Points], tuple[Floats, Points]]
"""From positions to the sea floor's two-way time in seconds, and its gradient as dx + i dy."""

MOVEOUT_SHARE = 0.65
"""Legs are aligned on this share of the sea floor's moveout before they are interpolated. Deep
events have about a third of that moveout, so their error and the floor's are then equal."""


class Lattice(NamedTuple):
    """Node (i, j, k) has the midpoint (first + i + 1j * j) * cell, and the offset k * step."""

    first: complex
    cell: float
    step: float
    offsets: int
    floor: Floats
    """(i, j): the sea floor's two-way time."""
    slope: Points
    """(i, j): its gradient."""
    water: float
    """The water's velocity."""


class Legs(NamedTuple):
    """How to interpolate some legs between the nodes."""

    nodes: NDArray[np.intp]
    """(leg, 4): the corners of the tetrahedron around each, numbered offset fastest."""
    weights: NDArray[np.float32]
    """(leg, 4)."""
    time: Floats
    """(leg,): the time on which each is aligned."""


def lattice_over(
    shots: Sequence[Points], cell: float, step: float, floor: Floor, water: float
) -> Lattice:
    """Return a lattice that holds every leg within the box around any one shot's points."""
    ends = np.concatenate(shots)
    longest = max(math.hypot(np.ptp(points.real), np.ptp(points.imag)) for points in shots)
    low = np.floor([ends.real.min() / cell, ends.imag.min() / cell]) - 1
    size = np.ceil([np.ptp(ends.real) / cell, np.ptp(ends.imag) / cell]).astype(int) + 4
    first = complex(*low)
    time, slope = floor((first + np.arange(size[0])[:, None] + 1j * np.arange(size[1])) * cell)
    return Lattice(first, cell, step, int(longest / step) + 2, time, slope, water)


def shape_of(lattice: Lattice) -> tuple[int, ...]:
    return (*lattice.floor.shape, lattice.offsets)


def node_geometry(lattice: Lattice, nodes: NDArray[np.intp]) -> tuple[Points, Floats, Floats]:
    """Return the midpoints, the offsets and the sea floor's times of some nodes."""
    i, j, k = np.unravel_index(nodes, shape_of(lattice))
    midpoint = np.asarray((lattice.first + i + 1j * j) * lattice.cell, complex)
    return midpoint, np.asarray(k * lattice.step, float), lattice.floor[i, j]


@register_jitable(inline="always")
def aligned_time(floor, offset, dip, water):  # type: ignore[no-untyped-def]
    """Return the time on which a leg is aligned.

    A plane floor reflects at t² = floor² + (offset / water)² - dip², where `dip` is half the change
    of `floor` from one end of the leg to the other. Nodes have no azimuth, so theirs is 0.
    """
    level = floor * floor + (offset / water) ** 2
    return np.sqrt(level - dip * dip) - (1 - MOVEOUT_SHARE) * (np.sqrt(level) - floor)


@register_jitable(inline="always")
def place_leg(lattice, start, end):  # type: ignore[no-untyped-def]
    """Return one leg's four nodes, their weights, and the time on which it is aligned."""
    middle, reach = (start + end) * (0.5 / lattice.cell), end - start
    offset = math.sqrt(reach.real**2 + reach.imag**2)
    x, y, z = middle.real, middle.imag, offset / lattice.step
    a, b, c = x - np.floor(x), y - np.floor(y), z - np.floor(z)
    i, j = np.uintp(np.floor(x) - lattice.first.real), np.uintp(np.floor(y) - lattice.first.imag)
    floor, one, slope = lattice.floor, np.uintp(1), lattice.slope[i, j]
    before = floor[i, j] + b * (floor[i, j + one] - floor[i, j])
    after = floor[i + one, j] + b * (floor[i + one, j + one] - floor[i + one, j])
    dip = (reach.real * slope.real + reach.imag * slope.imag) / 2
    time = aligned_time(before + a * (after - before), offset, dip, lattice.water)
    step_a, step_b = floor.shape[1] * lattice.offsets, lattice.offsets
    node = np.intp(i) * step_a + np.intp(j) * step_b + int(z)
    # The tetrahedron's edges run along the axes in the order of the fractions, greatest first.
    most, least = max(a, max(b, c)), min(a, min(b, c))
    first = step_a if a == most else step_b if b == most else 1
    last = 1 if c == least else step_b if b == least else step_a
    far, between = node + step_a + step_b + 1, a + b + c - most - least
    weights = (
        np.float32(1 - most),
        np.float32(most - between),
        np.float32(between - least),
        np.float32(least),
    )
    return (node, node + first, far - last, far), weights, time


def legs_from(lattice: Lattice, start: complex, ends: Points) -> Legs:
    """Return the legs from one point to each of the (leg,) `ends`."""
    count = len(ends)
    legs = Legs(np.empty((count, 4), np.intp), np.empty((count, 4), np.float32), np.empty(count))
    _place_legs(lattice, complex(start), np.ascontiguousarray(ends), legs)
    return legs


@compiled(fastmath={"contract"}, error_model="numpy")
def _place_legs(lattice: Lattice, start: complex, ends: Points, legs: Legs) -> None:
    for leg in range(len(ends)):
        nodes, weights, legs.time[leg] = place_leg(lattice, start, ends[leg])
        for corner in range(4):
            legs.nodes[leg, corner], legs.weights[leg, corner] = nodes[corner], weights[corner]
