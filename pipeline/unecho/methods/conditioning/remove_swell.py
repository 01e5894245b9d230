"""Find bursts of low-frequency noise, and replace them with what the neighbours predict."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Result, Stage, Stream
from unecho.geometry import acquisition_of
from unecho.methods.base import Step, require_gathers
from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples, restore_mutes
from unecho.methods.conditioning.neighbours import (
    SPREADING,
    positions,
    running_median,
    source_distance,
    widened,
)
from unecho.methods.conditioning.prediction import Mask, noise_in, predict_cells
from unecho.methods.conditioning.short_time import (
    Spectra,
    beside_mutes,
    cell_power,
    from_short_time,
    short_time_spectra,
)
from unecho.methods.conditioning.traces import by_cable

LEAST_TRACES = 6
_HOP = 6.4
"""Between windows, which are twice as long, in periods of `max_frequency`."""
_BANDS = (0, 0.2, 0.44, 0.88, 1.6)
"""Edges over `max_frequency`: two bands where swell is strongest, its tail, and one beyond."""
_SLIGHT = 0.1
"""A burst has at least this share of the signal's power. Less may be a clipped arrival."""
_WIDTH, _WIDE = 13, 49
"""Traces in the running medians: the usual one, and one for swell along much of the cable."""


class RemoveSwell(Step):
    """Take out bursts of low-frequency noise, such as the swell makes on a streamer.

    Where a trace is much louder than its neighbours at low frequencies, the noisy frequencies of
    that part of it are replaced by what its cable's other traces predict, so the signal under the
    noise is kept. Traces with no burst are not touched.
    """

    name: ClassVar[str] = "remove_swell"
    reads = ("cable", "channel")

    ratio: float = Field(3.5, ge=1.5)
    """A burst has this many times the neighbours' amplitude at low frequencies. Lower it to take
    out weaker bursts."""
    max_frequency: float = Field(25.0, ge=4)
    """The highest frequency of the swell, in Hz. A burst is looked for below 0.44 of this, and
    followed up to here for as long as it stands out."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey, offsets=False)
        if self.max_frequency > (most := max(60, 0.25 / survey.time.interval)):
            raise InputError(
                f"{survey.name}: remove_swell.max_frequency is {self.max_frequency:g} Hz, which "
                f"would take in the signal. Give {most:g} or less."
            )
        acquisition_of(stream)  # Works out the cables once, for data that does not record them.
        apply = partial(_remove, self.max_frequency, self.ratio)
        return Stage(survey, apply, fixed_bytes=12 * survey.gather_bytes)


def _remove(max_frequency: float, ratio: float, block: Block) -> Result:
    amplitude, treated = block.amplitude.copy(), 0
    for gather, rows in by_cable(block, block.live & (amplitude != 0).any(axis=2)):
        traces, top = amplitude[gather, rows], max_frequency * block.time.interval
        offset = positions(traces, block.offset[gather, rows], 1.0)
        noisy, noise = swell_noise(traces, offset, top, ratio)
        amplitude[gather, rows[noisy]] -= noise
        treated += len(noisy)
    return Result(replace(block, amplitude=amplitude), counts={"swell_traces": treated})


def swell_noise(
    gather: Samples, offset: NDArray[np.float64], max_frequency: float, threshold: float
) -> tuple[NDArray[np.intp], Samples]:
    """The traces of a (trace, time) gather that have swell, and the noise to take from each.

    A burst is a window whose amplitude at low frequencies is `threshold` times its neighbours',
    while at high frequencies it is not. From there it is followed to the next windows and traces,
    and up to `max_frequency`, for as long as it stands out. The traces ascend in `offset`.
    `max_frequency` is in cycles a sample. The noise is 0 where the gather is muted.
    """
    hop = max(round(_HOP / max_frequency), 8)
    none = np.zeros(0, np.intp), gather[:0]
    if len(gather) < LEAST_TRACES or gather.shape[1] < hop:
        return none
    spacing = 0.5 / (hop * max_frequency)  # Of the bins, as a share of `max_frequency`.
    bins = min(int(_BANDS[-1] / spacing) + 1, hop + 1)
    spectra, unit = short_time_spectra(gather, hop, bins)
    power = cell_power(spectra)
    band = np.searchsorted(_BANDS[1:-1], spacing * np.arange(bins))
    by_band = power.reshape(-1, bins) @ np.eye(4, dtype=np.float32)[band]
    by_band = by_band.reshape(*power.shape[:2], 4)
    bursts = _find_bursts(by_band, spectra[..., : np.count_nonzero(band < 2)], offset, threshold)
    if (
        bursts.any()
    ):  # Beside a mute, only what is nearly all in the lowest band is sure to be swell.
        plain = by_band[..., 0] > 0.5 * by_band[..., 1] + 4 * by_band[..., 2:].sum(axis=2)
        # A filter spreads the low frequencies of an event that a mute has cut into the next window.
        plain &= by_band[..., 0] > _SLIGHT * widened(by_band[..., 1:].sum(axis=2), 1)
        bursts &= plain | ~beside_mutes(gather, hop)
    if not bursts.any():
        return none

    kept = min(int(1 / spacing) + 1, bins)
    spectra = spectra[..., :kept]
    power = np.ascontiguousarray(power[..., :kept])
    # The second time, the neighbours' level is free of the bursts' fringes.
    noisy = _follow_bursts(power, np.asarray(_follow_bursts(power, bursts).any(axis=2)))
    prediction, error = predict_cells(spectra, noisy, ~noisy & (power > 0))
    rows = np.flatnonzero(noisy.reshape(len(noisy), -1).any(axis=1))
    residual = (spectra[rows] - prediction[rows]) * noisy[rows]
    noise = from_short_time(noise_in(residual, error[rows], 1), hop, gather.shape[1]) * unit
    restore_mutes(noise, gather[rows])
    return rows, noise


def _find_bursts(
    power: Samples, cells: Spectra, offset: NDArray[np.float64], threshold: float
) -> Mask:
    """(trace, window), from the power by band and the cells of the two lowest bands."""
    typical = widened(running_median(power, _WIDTH), 1)
    lowest, low, tail, high = np.moveaxis(power, 2, 0)
    # What is loud at high frequencies too is an arrival or a loud channel, and so is not swell.
    distance = source_distance(offset).astype(np.float32)
    nearness = np.maximum(running_median(distance, _WIDTH) / distance, 1)[:, None] ** SPREADING
    allowed = threshold**2 * np.maximum(high / (typical[..., 3] + 1e-12), nearness)
    signal = typical[..., 1:].sum(axis=2)
    least = 1e-4 * signal.mean(axis=1, keepdims=True)
    floor = _SLIGHT * np.maximum(signal, 2 * (tail + high)) + least
    bursts = (lowest > allowed * typical[..., 0] + floor) & (lowest > 0.05 * tail)
    bursts |= (low > allowed * typical[..., 1] + floor) & (low > 2 * tail)
    # Swell along much of the cable is told from ground roll by its spectrum or its disorder.
    both = lowest + low
    wide = widened(running_median(np.stack([lowest, both, high], axis=2), _WIDE), 1)
    floor = 2 * _SLIGHT * (tail + high) + least
    bursts |= (lowest > allowed * wide[..., 0] + floor) & (lowest > 0.5 * low + tail)
    allowed = np.maximum(allowed, threshold**2 * high / (wide[..., 2] + 1e-12))
    if offset[0] < 0 < offset[-1]:  # A split spread is no streamer, and has ground roll in it.
        centre = np.maximum(np.median(distance) / distance, 1)[:, None] ** SPREADING
        allowed = np.maximum(allowed, threshold**2 * centre)
    doubtful = (both > allowed * wide[..., 1] + floor) & (both > 4 * tail) & ~bursts
    if doubtful.any():
        bursts |= doubtful & (_coherence(cells) < 0.6)
    return bursts


def _coherence(cells: Spectra) -> Samples:
    """(trace, window): how steadily the phase advances over nine traces, from 0 to 1.

    A wave gives nearly 1, and noise that is unrelated from trace to trace about 0.3.
    """
    size = np.abs(cells) + np.float32(1e-30)
    phase = cells / size
    advance = phase[1:] * phase[:-1].conj()
    width = min(8, len(advance))
    sums = np.cumsum(np.concatenate([0 * advance[:1], advance]), axis=0)
    steadiness = np.abs(sums[width:] - sums[:-width]) / width
    centred = np.clip(np.arange(len(cells)) - width // 2, 0, len(steadiness) - 1)
    return (steadiness[centred] * size).sum(axis=2) / size.sum(axis=2)


def _follow_bursts(power: Samples, bursts: Mask) -> Mask:
    """The cells to replace: in and around the bursts, from 0 Hz up to where the excess ends."""
    smooth = power.copy()
    smooth[..., 1:] += power[..., :-1] / 2
    smooth[..., :-1] += power[..., 1:] / 2
    near = widened(bursts, 1)
    near[1:] |= bursts[:-1]
    near[:-1] |= bursts[1:]
    flat = (len(power), -1)
    heard = power[..., 0] > 0
    weight = np.repeat(((~near + np.float32(0.02) * ~bursts) * heard)[..., None], power.shape[2], 2)
    level = _mean_of_neighbours(smooth.reshape(flat), weight.reshape(flat)).reshape(power.shape)
    loud = smooth > 2.5 * level
    noisy = np.zeros(power.shape, bool)
    top = (near & loud[..., :5].any(axis=2)) | bursts
    loud = loud[top]
    rising = np.logical_or.accumulate(loud, axis=1)
    noisy[top] = np.logical_and.accumulate(loud | ~rising, axis=1) & rising[:, -1:]
    return noisy


@compiled(fastmath=True, error_model="numpy")
def _mean_of_neighbours(values: Samples, weights: Samples) -> Samples:
    """The weighted mean of the other traces of (trace, column), each 0.75 of the nearer one."""
    count, columns = values.shape
    total, weight = np.zeros(values.shape), np.zeros(values.shape)
    for direction in (1, -1):
        running, running_weight = np.zeros(columns), np.zeros(columns)
        for step in range(count):
            x = step if direction > 0 else count - 1 - step
            for c in range(columns):
                total[x, c] += running[c]
                weight[x, c] += running_weight[c]
                running[c] = 0.75 * running[c] + weights[x, c] * values[x, c]
                running_weight[c] = 0.75 * running_weight[c] + weights[x, c]
    mean = np.empty(values.shape, np.float32)
    for x in range(count):
        for c in range(columns):
            mean[x, c] = total[x, c] / (weight[x, c] + 1e-300)
    return mean
