"""The sea floor's dip across the sail line, from the near traces of all the cables of a shot."""

import math

import numpy as np
from scipy import signal

from unecho.core.block import Block
from unecho.methods.control_points import Surface, predicted_by_neighbours
from unecho.methods.interpolation import resample
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.srme.areal.lattice import Floats
from unecho.methods.srme.areal.line_setup import cables_of, shot_of

_NEAR_TRACES = 6
"""Of each cable."""
_STEEPEST = math.sin(math.radians(20))
_LEAST_COHERENCE = 0.5
"""The share of their power that the traces have in common along the floor's reflection."""
_FINE = 32
"""Samples to a period, in the scan."""


def floor_points(floor: SeaFloor, period: float, block: Block) -> Floats:
    """Return (2, 3): x, y and the floor's two-way time, at either side of one shot's midpoints.

    The plane T(m) is the one along which t² = T² + (h / c)² - (h . grad T / 2)² stacks best, near
    the time that `floor` gives. Where no plane stacks well, both times are that one.
    """
    shot, seed, water = shot_of(block, 0), float(floor.times(block)[0]), floor.water_velocity
    if len(shot.rows) < _NEAR_TRACES:
        return np.full((2, 3), np.nan)
    cables, reach = cables_of(block, 0, shot.rows), shot.receivers - shot.source
    near = np.concatenate([cable[:_NEAR_TRACES] for cable in cables])
    along = np.exp(1j * np.angle(reach.mean()))
    centre, reach = shot.source + reach[near].mean() / 2, reach[near] / along
    midpoint = (reach - reach.mean()) / 2
    half_width = float(np.abs(midpoint.imag).max())

    steepest = 2 * _STEEPEST / water
    margin = 2 * period + steepest * np.abs(reach).max() / 2
    start = np.hypot(seed, np.abs(reach) / water) - margin
    times = start[:, None] + period / _FINE * np.arange(math.ceil(2 * margin / period * _FINE))
    samples = block.amplitude[0, shot.rows[near]]
    windows = signal.hilbert(resample(samples, (times - block.time.start) / block.time.interval))
    windows /= np.abs(windows).max(axis=1, keepdims=True) + 1e-300

    def values(time: Floats, x: Floats, y: Floats) -> np.ndarray:
        at_midpoint = time + x * midpoint.real + y * midpoint.imag
        dip = (x * reach.real + y * reach.imag) / 2
        arrival = np.sqrt(at_midpoint**2 + (np.abs(reach) / water) ** 2 - dip**2)
        sample = np.rint((arrival - start) * (_FINE / period)).astype(int)
        return windows[np.arange(len(near)), sample.clip(0, windows.shape[1] - 1)]

    # Each step turns the phase at the edge of the traces by an eighth of a cycle.
    spans = np.r_[1, water * period + np.array([np.abs(midpoint.real).max(), half_width])]
    steps, best = period / 8 / spans * [2, 1, 1], np.array([seed, 0, 0])
    counts = np.array([1.5 * period + steepest * abs(centre - shot.source) / 4, *[steepest] * 2])
    counts = np.ceil(counts / steps) * [1, 1, len(cables) > 1]
    for _ in range(3):
        axes = (b + s * np.arange(-n, n + 1) for b, s, n in zip(best, steps, counts, strict=True))
        trials = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(3, -1, 1)
        best = trials[:, np.abs(values(*trials).sum(axis=1)).argmax(), 0]
        steps, counts = steps / 3, np.minimum(counts, 3)
    found = values(*best)
    if abs(found.mean()) ** 2 <= _LEAST_COHERENCE * np.mean(np.abs(found) ** 2):
        best = np.array([seed, 0, 0])
    sides = np.array([-1, 1]) * half_width / 2 * (len(cables) > 1)
    places = centre + 1j * along * sides
    return np.c_[places.real, places.imag, best[0] + best[2] * sides]


def believed(points: Floats, period: float) -> Floats:
    """Return the (shot, 2, 3) points of one line, less those far from what their neighbours say."""
    points = points[np.isfinite(points).all(axis=(1, 2))]
    if not len(points):
        return points
    along = np.hypot(*(points[..., :2] - points[0, :, :2]).mean(axis=1).T)[:, None]
    miss = np.abs([t - predicted_by_neighbours(along, t) for t in points[..., 2].T]).max(axis=0)
    return points[miss <= max(period / 4, 4 * np.median(miss))]


def floor_surface(points: Floats) -> Surface:
    """Return the floor's time over the map, from the (shot, 2, 3) points of some lines."""
    points = np.unique(points.reshape(-1, 3), axis=0)
    return Surface.of(points[:, :2], points[:, 2])
