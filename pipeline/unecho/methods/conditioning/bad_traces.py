"""Find the faulty traces of a gather by comparing each with its neighbours, and mend them."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples, octave_period, restore_mutes
from unecho.methods.conditioning.neighbours import (
    excess_over_sides,
    positions,
    running_median,
    source_distance,
    widened,
)
from unecho.methods.conditioning.polarity import pair_similarity, reversed_traces
from unecho.methods.conditioning.prediction import Mask, noise_in, predict_cells
from unecho.methods.conditioning.short_time import (
    LOUDEST,
    beside_mutes,
    cell_power,
    from_short_time,
    short_time_spectra,
)
from unecho.methods.conditioning.spikes import bridge, find_spikes

Kind = Literal["spike", "burst", "noisy", "weak", "strong", "reversed", "dead"]

LEAST_TRACES = 6
"""With fewer traces than this, there is no telling which is the odd one. Only spikes are sought."""
_HOP = 4
"""Periods between windows, which are twice as long: events are nearly straight across one."""
_BANDS = (0, 0.41, 0.7, 1.15, 1.8, 2.7, 4, 6.1, 9)
"""Lower edges of the bands that are compared, in dominant frequencies. The first is for swell."""
_WIDTH = 11
"""Traces in the running median, so up to five faulty channels may lie side by side."""
_SECTION = 16
"""Noisy channels may be this many, as when a section of a cable fails."""
_SLOWEST = 700.0
"""Metres a second: an arrival this slow is still looked for on the next trace."""
_POOR = 0.35
"""A noisy trace is killed if its mended form would be wrong by this share of its energy."""


@dataclass(frozen=True)
class Limits:
    """How many times a trace's amplitude must differ from its neighbours'. None skips a test."""

    spike: float | None = 5.0
    burst: float | None = 5.0
    noisy: float | None = 2.0
    weak: float | None = 3.5
    polarity: bool = True


@dataclass(frozen=True)
class Fault:
    trace: int
    kind: Kind
    mended: bool
    """False where the trace is beyond repair."""
    ratio: float | None = None
    """Its amplitude over that of its neighbours."""
    samples: tuple[int, int] | None = None
    """The first and the last sample, where the fault does not take in the whole trace."""


def mend_traces(
    gather: Samples, offset: NDArray[np.float64], interval: float, limits: Limits
) -> list[Fault]:
    """Mend a (trace, time) gather in place, and list its faults.

    The traces ascend in `offset`, in metres, and none is all zeros. `interval` is in seconds.
    Good traces are not touched. The tests run in this order, each on what the last has mended:

    1. Spikes are bridged from the samples on either side.
    2. A weak or strong trace that resembles its neighbours is scaled to their level.
    3. Noise is sought in bands and windows: on much of a trace, or as a burst.
    4. Reversed traces are turned over.
    5. The noise is replaced by what the neighbours predict.
    """
    if len(gather) < 2:
        return []
    # Swell lengthens the first of these periods, and hiss shortens the second.
    period = octave_period(gather, np.diff(gather[:: -(-len(gather) // 15)]), scale=1.1)
    offset = positions(gather, offset, _SLOWEST * period * interval)
    moveout = min(float(np.quantile(np.diff(offset), 0.9)) / _SLOWEST / interval, gather.shape[1])
    faults = []
    if limits.spike:
        spikes = find_spikes(gather, offset, int(moveout + 1.875 * period), limits.spike)
        for trace, found in groupby(spikes, lambda spike: spike.trace):
            bridge(gather[trace], [(spike.start, spike.stop) for spike in found])
        faults += [Fault(s.trace, "spike", True, s.ratio, (s.start, s.stop - 1)) for s in spikes]
    hop = int(np.clip(_HOP * period, 16, 64))
    if len(gather) < LEAST_TRACES or gather.shape[1] < 2 * hop:
        return faults

    cells = _Cells(gather, period, hop)
    distance = source_distance(offset)
    scaled = _level_traces(cells, distance, limits.weak) if limits.weak else []
    lost = np.zeros(len(gather), bool)
    lost[[fault.trace for fault in scaled if fault.kind == "dead"]] = True
    noise = _find_noise(cells, lost, distance, 1 + int(moveout / hop), limits)
    faults += scaled
    if limits.polarity:
        clear = np.flatnonzero(~lost & ~noise.steady)
        for trace in clear[reversed_traces(cells.spectra, clear, cells.weights)]:
            cells.scale(int(trace), -1)
            faults.append(Fault(int(trace), "reversed", True))
    return faults + _replace_noise(cells, noise, lost, [f.trace for f in scaled if f.mended])


class _Cells:
    """A gather with its short-time spectra and their power by band, kept in step."""

    def __init__(self, gather: Samples, period: int, hop: int) -> None:
        self.gather, self.hop = gather, hop
        self.spectra, self.unit = short_time_spectra(gather, hop, hop + 1)
        self.cut = beside_mutes(gather, hop)
        self.bands = _band_matrix(hop, period)
        self.power = np.empty((*self.spectra.shape[:2], self.bands.shape[1]), np.float32)
        """(trace, window, band)"""
        for start in range(0, len(gather), 16):  # A few at a time, to stay in the cache.
            self.power[start : start + 16] = (
                cell_power(self.spectra[start : start + 16]) @ self.bands
            )
        self.typical = running_median(self.power, _WIDTH)
        some = cell_power(self.spectra[:: max(len(gather) // 9, 1)]).sum(axis=1)
        spectrum = np.sort(some, axis=0)[len(some) // 2] * (self.bands[:, 0] == 0)
        self.weights = spectrum / (spectrum + 0.01 * spectrum.max() + 1e-30)
        """By frequency: near 1 where the gather has signal, and 0 in the band of swell."""

    def scale(self, trace: int, factor: float) -> None:
        self.gather[trace] *= factor
        self.spectra[trace] *= factor
        self.power[trace] *= factor**2


@lru_cache(maxsize=8)
def _band_matrix(hop: int, period: int) -> Samples:
    """(frequency, band): 1 where the frequency is in the band. Each band has two or more."""
    edges = [0]
    for edge in np.ceil(np.array(_BANDS[1:]) * 2 * hop / period).astype(int):
        edge = min(edge, hop // 3) if len(edges) == 1 else edge
        if edges[-1] + 2 <= edge < hop - 1:
            edges.append(edge)
    band = np.searchsorted(edges if len(edges) > 1 else [0, 2], np.arange(hop + 1), "right") - 1
    return np.eye(band[-1] + 1, dtype=np.float32)[band]


def _level_traces(cells: _Cells, distance: NDArray[np.float64], limit: float) -> list[Fault]:
    """Scale the traces that are too weak or too strong throughout."""
    above_swell = (np.arange(cells.power.shape[2]) > 0).astype(np.float32)
    power, typical = cells.power @ above_swell, cells.typical @ above_swell
    # A trace too weak for its cells to hold it is still to be compared.
    shared = (typical > 0) & ((power > 0) | ~power.any(axis=1, keepdims=True))
    energy = (power * shared).sum(axis=1) / np.maximum((typical * shared).sum(axis=1), 1e-30)
    odd = shared.any(axis=1) & ((energy < 2 / limit**2) | (energy > limit**2 / 2))
    sound, faults = np.flatnonzero(~odd), []
    for trace in np.flatnonzero(odd) if len(sound) > 2 else ():
        place = int(np.searchsorted(sound, trace))
        sides = sound[max(place - 1, 0) : place + 1]
        # The ratio is taken where the neighbours are strongest, since noise matters least there.
        windows = np.flatnonzero(shared[trace] & (power[sides] > 0).all(axis=0))
        uncut = windows[~cells.cut[trace, windows]]
        windows, least = (uncut, limit) if len(uncut) >= 6 else (windows, 5 * limit)
        if len(windows) < 6:
            continue
        windows = windows[np.argsort(typical[trace, windows])[-max(len(windows) // 3, 5) :]]
        ratios = np.sqrt(np.median(power[trace, windows] / power[sides][:, windows], axis=1))
        spreading = np.maximum(distance[sides] / distance[trace], 1)
        weak = energy[trace] < 1 and ratios.max() < 1 / least
        if not weak and (energy[trace] < 1 or (ratios / spreading).min() < least):
            continue
        # A gain lifts the quiet windows no more than the strong ones. Noise lifts them far more.
        spread = np.quantile(
            power[trace, shared[trace]] / typical[trace, shared[trace]], [0.2, 0.8]
        )
        if not weak and spread[1] > 8 * spread[0]:
            continue
        ratio = float(ratios.prod(dtype=float) ** (1 / len(ratios)))
        near = sound[max(place - 3, 0) : place + 3]
        spectra = cells.spectra[:, windows]
        own = np.abs(pair_similarity(spectra[[trace] * len(sides)], spectra[sides], cells.weights))
        usual = np.abs(pair_similarity(spectra[near[:-1]], spectra[near[1:]], cells.weights))
        similarity, usual = own.mean(axis=1).max(), np.median(usual.mean(axis=1))
        if 1e-10 < ratio < LOUDEST / 10 and similarity > (
            max(0.75 * usual, 0.6) if weak else max(0.9 * usual, 0.7)
        ):
            cells.scale(int(trace), 1 / ratio)
            faults.append(Fault(int(trace), "weak" if weak else "strong", True, ratio))
        elif weak and ratio < 1 / (2 * limit):
            faults.append(Fault(int(trace), "dead", False, ratio))
    return faults


@dataclass(frozen=True)
class _Noise:
    excess: Samples
    """(trace, window): the power over the neighbours', in the band where it is most; or 0."""
    steady: Mask
    """(trace,): noisy for much of the record."""
    bursts: Mask
    """(trace, window)"""
    loud: Mask
    """(trace, window, band): too loud to predict other traces from."""
    expected: Samples
    """(trace, window, band): the power that a sound trace would have."""


def _find_noise(
    cells: _Cells, lost: Mask, distance: NDArray[np.float64], reach: int, limits: Limits
) -> _Noise:
    power = cells.power
    wide = running_median(cells.typical[::4], _SECTION // 2 + 1)
    step = min(limits.noisy or 2.0, limits.burst or 2.0, 2.0) ** 2 * 0.75
    typical, total, suspect, loud = _suspects(power, cells.typical, wide, np.float32(step))
    flat = (len(power), -1)
    sides = np.where(lost[:, None, None], typical, power) if lost.any() else power
    sides = widened(sides, reach).reshape(flat)
    excess = excess_over_sides(power.reshape(flat), sides, suspect.reshape(flat), distance, step)
    excess = excess.reshape(power.shape)
    steady, bursts = np.zeros(len(power), bool), np.zeros(power.shape[:2], bool)
    rows = np.flatnonzero(suspect.reshape(flat).any(axis=1) & ~lost)
    most = np.zeros(power.shape[:2], np.float32)
    if not len(rows):
        return _Noise(most, steady, bursts, loud, typical)
    most[rows] = excess[rows].max(axis=2)
    if limits.noisy:
        heard = np.maximum(np.count_nonzero(~cells.cut[rows], axis=1), 12)
        # In a band that holds little of the signal, the ratio must be twice as great.
        least = np.where(power[rows] > 0.5 * total[rows], 1, 4) * limits.noisy**2
        above = (excess[rows] > least) & ~cells.cut[rows, :, None]
        steady[rows] = above.sum(axis=1).max(axis=1) > 0.4 * heard
    if limits.burst:
        # A burst must also matter beside the signal that the neighbours hold at other times.
        around = cells.typical[rows].sum(axis=2, keepdims=True)
        matters = power[rows] > around + 0.03 * around.mean(axis=1, keepdims=True)
        # At an end of the spread there is one side only, which may not show an arrival until later.
        outer = (rows < _WIDTH // 2) | (rows >= len(power) - _WIDTH // 2)
        later = widened(cells.typical[rows[outer]], reach + 3)
        matters[outer] &= power[rows[outer]] > limits.burst**2 * later
        # A delay may put the direct wave in the record on the last few traces alone.
        matters[outer & (distance[rows] > distance.mean()), :2] = False
        # Beside a mute or the source, it must exceed all that the neighbours ever record.
        unsure = cells.cut.copy()
        unsure[np.argsort(distance)[:3], :3] = True
        unsure[:, 0] = True  # The start of a delayed record cuts arrivals as a mute does.
        utmost = limits.burst**2 * around.max(axis=1, keepdims=True)
        matters &= ~unsure[rows, :, None] | (power[rows] > utmost)
        bursts[rows] = ((excess[rows] > limits.burst**2) & matters).any(axis=2)
        for _ in range(2):
            bursts |= widened(bursts, 1) & (most > 0)
    return _Noise(most, steady, bursts & ~steady[:, None], loud, typical)


@compiled()
def _suspects(power, median, wide, step):  # type: ignore[no-untyped-def]
    """The power to expect, its sum over the bands, and the suspect and the loud cells.

    `power` and its running `median` are (trace, window, band). `wide` is a median over a whole
    section of the cable, at every fourth trace.
    """
    traces, windows, bands = power.shape
    typical, total = np.empty_like(power), np.zeros((traces, windows, 1), np.float32)
    suspect, loud = np.zeros(power.shape, np.bool_), np.zeros(power.shape, np.bool_)
    floors, tails = np.empty(windows * bands, np.float32), np.empty(windows * bands, np.float32)
    for x in range(traces):
        own, near, far = power[x].ravel(), median[x].ravel(), wide[x // 4].ravel()
        usual, doubtful, too_loud = typical[x].ravel(), suspect[x].ravel(), loud[x].ravel()
        for i in range(len(own)):
            usual[i] = min(near[i], np.float32(2) * far[i] if far[i] > 0 else near[i])
        greatest = np.float32(0)
        for w in range(windows):
            summed = np.float32(0)
            for band in range(bands):
                summed += usual[np.uintp(w * bands + band)]
            total[x, w, 0], greatest = summed, max(greatest, summed)
        for w in range(windows):
            # Noise that is a small share of the signal around it is not worth the risk of an edit.
            floor = np.float32(0.03) * total[x, w, 0] + np.float32(1e-6) * greatest
            tail = np.float32(0.02) * own[w * bands]  # Less may be the tail of a burst of swell.
            for band in range(bands):
                i = np.uintp(w * bands + band)
                floors[i], tails[i] = floor, tail if band else np.float32(np.inf)
        for i in range(len(own)):
            doubtful[i] = (own[i] > step * usual[i] + floors[i]) & (own[i] > tails[i])
            too_loud[i] = own[i] > np.float32(3) * step * near[i] + floors[i]
    return typical, total, suspect, loud


def _replace_noise(cells: _Cells, noise: _Noise, lost: Mask, rescaled: list[int]) -> list[Fault]:
    if not (rescaled or noise.steady.any() or noise.bursts.any()):
        return []
    wanted = np.zeros(cells.spectra.shape, bool)
    wanted[noise.steady] = wanted[noise.bursts] = True
    in_band = cells.bands.argmax(axis=1)
    for trace in rescaled:  # Scaling lifted the noise of a weak trace as well.
        swell = cells.power[trace, :, 0] > cells.power[trace, :, 1:].sum(axis=1)
        lifted = noise.loud[trace] & (swell | (noise.excess[trace] > 0))[:, None]
        wanted[trace] |= lifted[:, in_band]
    rows = np.flatnonzero(wanted.reshape(len(wanted), -1).any(axis=1))
    sound = ~(wanted | noise.loud[..., in_band] | lost[:, None, None])
    prediction, error = predict_cells(cells.spectra, wanted, sound)
    faults = []
    for trace in map(int, rows):
        residual = (cells.spectra[trace] - prediction[trace]) * wanted[trace]
        if noise.steady[trace]:
            heard = cells.power[trace].any(axis=1)
            extra = np.median((cell_power(residual) - error[trace])[heard], axis=0)
            # Only where the trace is louder than its neighbours is a misfit sure to be noise.
            ratios = cells.power[trace, heard] / (noise.expected[trace, heard] + 1e-30)
            extra = 1.5 * np.maximum(extra, 0) * (np.median(ratios, axis=0) > 1.5)[in_band]
            margin = np.where(noise.loud[trace], 8, 1e6).astype(np.float32)[:, in_band]
            removed = noise_in(residual, error[trace], margin, extra)
            share = np.abs(removed) / (np.abs(residual) + 1e-30)
            signal = noise.expected[trace, :, 1:].sum(axis=1)
            doubt = (error[trace] * share)[:, in_band > 0].sum(axis=1)
            # Weak windows count for more than their energy, as they will after a gain.
            weight = 1 / np.sqrt(signal + 1e-6 * signal.max() + 1e-30)
            mended = bool(doubt @ weight < _POOR * (signal @ weight))
            ratio = np.sqrt(
                np.median(cells.power[trace, heard, 1:].sum(axis=1) / (signal[heard] + 1e-30))
            )
            faults.append(Fault(trace, "noisy", mended, float(ratio)))
        else:
            removed = noise_in(residual, error[trace], 2)
            edges = np.flatnonzero(np.diff(noise.bursts[trace], prepend=False, append=False))
            last = cells.gather.shape[1] - 1
            for start, stop in edges.reshape(-1, 2).tolist():
                samples = max((start - 1) * cells.hop, 0), min(stop * cells.hop, last)
                ratio = np.sqrt(noise.excess[trace, start:stop].max())
                faults.append(Fault(trace, "burst", True, float(ratio), samples))
        original = cells.gather[trace : trace + 1]
        limit = LOUDEST * cells.unit
        taken = from_short_time(removed[None], cells.hop, original.shape[1]) * cells.unit
        output = np.clip(original, -limit, limit) - taken
        restore_mutes(output, original)
        original[:] = output
    return faults
