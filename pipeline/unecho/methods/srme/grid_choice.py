"""The band, the grid and the aperture of a prediction, chosen from a sample of a line's shots."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from unecho.core.block import Block
from unecho.methods.measures import dominant_period, running_mean
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.srme.bounce import zone_below
from unecho.methods.srme.predictor import Predictor
from unecho.methods.srme.spectra import Floats, Samples, Spectra
from unecho.methods.srme.streamers import LEAST_TRACES, Cable, SailLine

Sample = tuple[Block, int, Cable]
"""A block, a gather's place in it, and one of that gather's cables."""

_BAND_DB = 35.0
"""The band ends this far below the spectrum's level at the dominant frequency."""
_UNALIASED = 0.95
"""The grid is half a wavelength at the frequency below which lies this share of the spectrum."""
_MOST_NODES = 4
"""In a group interval. Traces that lie farther apart than this cannot be interpolated."""
_FRESNEL_RADII = 2.5
"""The aperture over a flat earth. Its taper leaves little of the last of them."""
_WIDEST_SHOT_INTERVAL = 4
"""In wavelengths and in group intervals. Shots that lie farther apart than both stand alone."""


@dataclass(frozen=True)
class Band:
    """Frequencies are in Hz."""

    top: float
    unaliased: float
    dominant: float
    peak: float
    """The amplitude spectrum's level at the dominant frequency."""


def band_of(traces: Samples, interval: float) -> Band | None:
    """Return the band of some near traces, less their noise; None if they are silent.

    Each frequency counts by its power times itself, which is the power in an octave. So neither
    swell nor a bubble, which are strong but low and narrow, sets the dominant frequency.
    """
    frequency = fft.rfftfreq(traces.shape[1], interval)
    power = np.median(np.abs(fft.rfft(traces.astype(float))) ** 2, axis=0)
    half = max(round(0.1 * traces.shape[1] / _rough_period(traces)), 1)
    power = running_mean(power, half)
    if not power.max() > 0:
        return None
    power = np.maximum(power - power[len(power) // 2 :].min(), 1e-12 * power)
    share = np.cumsum(power * frequency) / (power @ frequency)
    dominant, unaliased = np.interp([0.45, _UNALIASED], share, frequency)
    level = power[(frequency >= dominant / 2) & (frequency <= 2 * dominant + frequency[1])].max()
    top = frequency[power >= level * 10 ** (-_BAND_DB / 10)].max()
    return Band(min(top, 4 * dominant, 0.9 * frequency[-1]), unaliased, dominant, math.sqrt(level))


def _rough_period(traces: Samples) -> float:
    """Return the period in samples of the traces' first difference, which has little swell."""
    return min(float(np.median(dominant_period(np.diff(traces), each=True))), traces.shape[1])


def near_traces(samples: list[Sample], floor: SeaFloor) -> Samples:
    """Return (sample, trace, time): each sample's nearest traces, from just above the sea floor."""
    near, time = slice(LEAST_TRACES), samples[0][0].time
    traces = np.stack([block.amplitude[i, cable.traces[near]] for block, i, cable in samples])
    period = _rough_period(traces[:, 0]) * time.interval
    for part, (block, i, cable) in zip(traces, samples, strict=True):
        arrival = np.hypot(floor.times(block)[i], cable.offset[near] / floor.water_velocity)
        part *= zone_below(arrival, 2, period, time)
    return traces


def predictor_of(
    line: SailLine,
    samples: list[Sample],
    floor: SeaFloor,
    max_frequency: float | None = None,
    grid_spacing: float | None = None,
    aperture: float | None = None,
) -> Predictor | None:
    """Return the grid for a line, choosing what is None. It is None if the samples are silent."""
    if not samples:
        return None
    time, velocity, near = samples[0][0].time, floor.water_velocity, near_traces(samples, floor)
    if not (band := band_of(near.reshape(-1, time.count), time.interval)):
        return None
    cables, period = [cable for _, _, cable in samples], 1 / band.dominant
    group = float(np.median([_group_interval(cable.offset) for cable in cables]))
    half_wave = velocity / min(band.unaliased, max_frequency or math.inf) / 2
    spacing = grid_spacing or _spacing(group, half_wave)
    nearest = {
        number: math.ceil(
            np.median([c.offset[0] for c in cables if c.number == number]) / spacing - 0.1
        )
        for number in sorted({cable.number for cable in cables})
    }
    farthest = np.quantile([cable.offset[-3] for cable in cables], 0.75) + 2 * group
    count = max(math.ceil(farthest / spacing - 0.01) + 1, max(nearest.values()) + LEAST_TRACES)
    widest = _WIDEST_SHOT_INTERVAL * max(velocity * period, group)
    alone = not 0 < line.shot_interval <= widest
    if aperture is None:
        # A bounce lies beside the spread by the slope times v² t / 4, within a Fresnel zone.
        # In the rocks that have such slopes, v² is about twice that of water.
        slope = 0 if alone else _steep_slope(line, samples, near, period)
        fresnel = velocity * math.sqrt(period * max(time.end, period)) / 2
        aperture = _FRESNEL_RADII * fresnel + min(slope * velocity, 1) * velocity * time.end / 2
    return Predictor(
        Spectra.of(time, max_frequency or band.top, (floor.earliest + floor.latest) / 2),
        floor,
        period,
        4 * band.peak,
        group,
        spacing,
        nearest,
        count,
        min(max(round(aperture / spacing), 2), count - 1),
        _recorded(samples, period),
        alone,
    )


def _spacing(group: float, half_wave: float) -> float:
    """Return a whole multiple or fraction of the group interval, of about `half_wave` at most.

    Past two nodes to a group, the recorded traces' own aliasing limits the gain from more.
    """
    nodes = group / half_wave
    if nodes <= 0.5:
        return group * (1 // nodes)
    return group / (math.ceil(nodes) if nodes <= 2 else min(round(nodes), _MOST_NODES))


def _group_interval(offset: Floats) -> float:
    """Return the usual step in offset. Steps that headers have rounded are averaged."""
    steps = np.diff(np.unique(offset))
    usual = np.median(steps)
    return float(np.median(running_mean(steps[np.abs(steps / usual - 1) <= 0.4], 4, 2)) or usual)


def _steep_slope(line: SailLine, samples: list[Sample], near: Samples, period: float) -> float:
    """Return the slope along the line, in seconds a unit, that a quarter of the events exceed.

    It is measured between the near traces of neighbouring shots, from the phase of their local
    correlation. Weak events count as much as strong ones, and incoherent ones not at all.
    """
    interval, slopes = samples[0][0].time.interval, []
    analytic = fft.ifft(fft.rfft(near), near.shape[2])
    rows = {(cable.number, cable.shot): row for row, (_, _, cable) in enumerate(samples)}

    def local(product: np.ndarray) -> np.ndarray:
        return running_mean(product.sum(axis=0), max(round(period / interval), 1), 2)

    for (number, shot), row in rows.items():
        if (other := rows.get((number, shot + 1))) is not None and shot + 1 < line.placed:
            first, second = analytic[row], analytic[other]
            cross = local((first.conj() * second).real) + 1j * local((first.conj() * second).imag)
            sizes = [np.sqrt(local(np.abs(part) ** 2)) for part in (first, second)]
            phase = np.angle(cross[np.abs(cross) > 0.7 * sizes[0] * sizes[1]])
            slopes += [*np.abs(phase) * period / (2 * np.pi * line.shot_interval)]
    return float(np.quantile(slopes, 0.75)) if slopes else 0.0


def _recorded(samples: list[Sample], period: float) -> int:
    """Return the samples down to a sudden and lasting fall in the level of all traces."""
    level = np.median([np.abs(b.amplitude[i, c.traces]).mean(axis=0) for b, i, c in samples], 0)
    end = max(len(np.trim_zeros(level, "b")), 1)
    span = max(round(10 * period / samples[0][0].time.interval), 1)
    usual = np.median(level[max(end - span, 0) : end])
    return int(np.flatnonzero(level[:end] >= 0.3 * usual)[-1]) + 1
