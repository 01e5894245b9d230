"""Traces at midpoints and offsets where none was recorded, from the nearest that were.

    d(m, h, t) = sum over k of w_k (t_k / t) d_k(t_k)
    t_k² = t² + (h_k² - h²) / v(t)² + (T_k² - T²) sqrt(t0 / T)

That is differential NMO (Moore and Dragoset, 2008), with a term for the change of the sea floor's
time T from the midpoint m to m_k. The weights w_k are those of ordinary kriging. They interpolate
between traces on opposite sides, so the errors of the assumed moveout largely cancel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from unecho.geometry.columns import hashed
from unecho.methods.compiling import compiled
from unecho.methods.interpolation import SINC_TABLE
from unecho.methods.simd.sinc import HALF, PHASES, sincs_at
from unecho.methods.srme.areal.lattice import Floats, Points

Samples = NDArray[np.float32]

NEAREST = 6
"""Recorded traces behind each reconstructed one."""
LEAD_PERIODS = 2.5
"""A leg is muted down to so many periods above the sea floor's reflection."""
_DIP_ERROR = 0.1
"""How far an event's two-way slope may be from the assumed one, times the water's velocity. It
amounts to 3 degrees of dip."""
_MOVEOUT_ERROR = 0.15
"""The share by which an event's moveout may differ from the assumed one."""
_NOISE = 2e-3
"""The share of a trace's power that no neighbour has. It keeps the weights small."""
_VELOCITY_RISE = 0.15
"""The share by which moveout velocity is taken to rise for each water depth below the floor, down
to `_DEEPEST` depths. Primaries gain about twice this, and the water layer's multiples nothing."""
_DEEPEST = 3.0


class Traces(NamedTuple):
    """The geometry of some traces, as (trace,) arrays in seconds."""

    floor: Floats
    """The sea floor's two-way time at the midpoint."""
    crossing: Floats
    """The offset over the water's velocity."""
    dip: Floats
    """Half the change of `floor` from the source to the receiver."""


def phase_coordinates(
    midpoint: Points, offset: Floats, floor: float, water: float, period: float
) -> Floats:
    """Return (trace, 3) coordinates whose distances are likely errors of phase, in radians.

    Args:
        midpoint: (trace,) x + iy.
        offset: (trace,), absolute, in the same unit.
        floor: A typical two-way time of the sea floor, in seconds.
        water: The water's velocity.
        period: The dominant period, in seconds.
    """
    moveout = np.hypot(1.5 * floor, offset / water) * _MOVEOUT_ERROR
    lateral = midpoint * (_DIP_ERROR / water)
    return np.c_[lateral.real, lateral.imag, moveout] * (2 * np.pi / period)


def search_tree(known: Floats) -> KDTree:
    """Return a tree of (trace, 3) coordinates.

    They are moved very slightly, in place, so that ties are broken by position and not by order.
    """
    for start in range(0, len(known), 1 << 20):
        part = known[start : start + (1 << 20)]
        part += hashed(*part.T).view(np.uint16).reshape(-1, 4)[:, :3] * 1e-10
    return KDTree(known, 16, balanced_tree=False)


def nearest_in(tree: KDTree, wanted: Floats) -> NDArray[np.int32]:
    """Return the (wanted, `NEAREST`) numbers of the traces nearest to some coordinates."""
    return tree.query(wanted, list(range(1, min(NEAREST, tree.n) + 1)))[1].astype(np.int32)


@compiled(fastmath=True, error_model="numpy")
def kriging_weights(known: Floats, wanted: Floats, nearest: NDArray[np.int32]) -> Samples:
    """Return the (wanted, nearest) weights, for the covariance 1 / sqrt(1 + distance²)."""
    count = nearest.shape[1]
    weights = np.empty(nearest.shape, np.float32)
    # Beside the covariances stand two right-hand sides: those with the wanted trace, and ones.
    system = np.empty((count, count + 2))
    for row in range(len(nearest)):
        for a in range(count):
            for b in range(a, count + 1):
                distance = 1.0
                for axis in range(3):
                    other = known[nearest[row, b], axis] if b < count else wanted[row, axis]
                    distance += (known[nearest[row, a], axis] - other) ** 2
                system[a, b] = 1 / math.sqrt(distance) + _NOISE * (a == b)
            system[a, count + 1] = 1.0
        for a in range(count):
            for b in range(a + 1, count):
                factor = system[a, b] / system[a, a]
                for column in range(b, count + 2):
                    system[b, column] -= factor * system[a, column]
        missing, ones = 1.0, 0.0
        for a in range(count - 1, -1, -1):
            for side in range(count, count + 2):
                for b in range(a + 1, count):
                    system[a, side] -= system[a, b] * system[b, side]
                system[a, side] /= system[a, a]
            missing -= system[a, count]
            ones += system[a, count + 1]
        for a in range(count):
            weights[row, a] = system[a, count] + missing / ones * system[a, count + 1]
    return weights


def add_moved(
    samples: Samples,
    recorded: Traces,
    first: int,
    rows: NDArray[np.intp],
    nearest: NDArray[np.int32],
    weights: Samples,
    wanted: Traces,
    times: tuple[float, float, float],
    period: float,
    output: Samples,
) -> None:
    """Add the share of some recorded traces to each reconstructed trace that uses them.

    Args:
        samples: (trace, time), of the traces that `nearest` numbers from `first`.
        recorded: Their geometry.
        first: See `samples`. Other traces that `nearest` names are left for another call.
        rows: The wanted traces that use any of these.
        nearest: (wanted, `NEAREST`).
        weights: (wanted, `NEAREST`).
        wanted: The geometry of the traces to make. Their `dip` is taken as 0.
        times: The first time of `samples`, that of `output`, and the interval of both, in seconds.
        period: The dominant period, in seconds.
        output: (wanted, time).
    """
    padded = np.zeros((len(samples), samples.shape[1] + 2 * HALF), np.float32)
    padded[:, HALF:-HALF] = samples
    _add_moved(
        padded, recorded, first, rows, nearest, weights, wanted, times, period, SINC_TABLE, output
    )


@compiled(fastmath=True, error_model="numpy")
def _add_moved(  # type: ignore[no-untyped-def]
    padded, recorded, first, rows, nearest, weights, wanted, times, period, table, output
):
    start, top, interval = times
    count, last = output.shape[1], np.float32(padded.shape[1] - 2 * HALF - 1)
    arrays = np.zeros((6, count + 4), np.float32)
    time, slowness, dip_share, mute, gain, total = (
        arrays[0], arrays[1], arrays[2], arrays[3], arrays[4], arrays[5]
    )  # fmt: skip
    ticks = np.zeros(count + 4, np.int32)
    f = np.float32
    zero, one, cycle, step = f(0), f(1), f(period), f(interval)
    for row in rows:
        floor, crossing = f(wanted.floor[row]), f(wanted.crossing[row])
        arrival = np.sqrt(floor * floor + crossing * crossing)
        begin = max(int((arrival - LEAD_PERIODS * period - top) / interval), 0)
        length, early = max(count - begin, 0), f(top + begin * interval) - arrival
        for t in range(length):
            after = early + f(t) * step
            # The time is held through the floor's wavelet, which would otherwise be stretched.
            below = max(after, zero) ** 2 / (max(after, zero) + cycle)
            time[t] = arrival + below
            depths = np.sqrt(one + below * (below + f(2) * arrival) / (floor * floor))
            slowness[t] = one / (one + f(_VELOCITY_RISE) * min(depths - one, f(_DEEPEST))) ** 2
            dip_share[t] = np.sqrt(depths)
            rise = min(max(f(2) * (after / cycle + f(LEAD_PERIODS)), zero), one)
            mute[t], total[t] = rise * rise * (f(3) - f(2) * rise) / time[t], zero
        for k in range(nearest.shape[1]):
            trace, weight = nearest[row, k] - first, weights[row, k]
            if not 0 <= trace < len(padded):
                continue
            level = recorded.floor[trace] ** 2 + recorded.crossing[trace] ** 2
            static = np.sqrt(level - recorded.dip[trace] ** 2) - np.sqrt(level)
            shift = f((static + top - start) / interval + begin)
            by_offset = f(recorded.crossing[trace] ** 2 - wanted.crossing[row] ** 2)
            by_floor = f(recorded.floor[trace] ** 2 - wanted.floor[row] ** 2)
            for t in range(length):
                square = time[t] ** 2 + by_offset * slowness[t] + by_floor * dip_share[t]
                moved = np.sqrt(max(square, zero))
                place = (moved - time[t]) / step + shift + f(t)
                gain[t] = weight * moved * mute[t] * (place < last)
                ticks[t] = np.int32(min(max(place, zero), last) * f(PHASES) + f(0.5))
            samples = padded[trace]
            for quad in range((length + 3) // 4):
                a, b = np.uintp(4 * quad), np.uintp(4 * quad + 1)
                c, d = np.uintp(4 * quad + 2), np.uintp(4 * quad + 3)
                values = sincs_at(samples, (ticks[a], ticks[b], ticks[c], ticks[d]), table)
                total[a] += values[0] * gain[a]
                total[b] += values[1] * gain[b]
                total[c] += values[2] * gain[c]
                total[d] += values[3] * gain[d]
        for t in range(length):
            output[row, np.uintp(begin + t)] += total[t]
