"""Spectra of short, overlapping windows of each trace, and the way back to traces."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples, soft_mute_edges

Spectra = NDArray[np.complex64]
"""(trace, window, frequency). One element is called a cell."""

LOUDEST = 1e5
"""Samples are clipped at this many units, so that the squares of the cells stay finite."""
_FILTERED = 3e-3
"""A filtered mute starts below this share of its trace's mean. The noise of the sea is louder."""
_BATCH = 16
"""Traces whose windows stay in the processor's cache together."""


def short_time_spectra(traces: Samples, hop: int, bins: int) -> tuple[Spectra, float]:
    """The lowest `bins` frequencies of (trace, time) samples, in windows of 2 `hop` samples.

    Window w is centred on sample w `hop`, and bin k is k / (2 `hop`) cycles a sample. Each end of
    a trace is continued by its mirror image. So that powers fit float32 at any scale, the spectra
    are in a unit, which is returned with them: the median of the traces' peaks. Samples beyond
    `LOUDEST` units are clipped.
    """
    count, windows = traces.shape[1], -(-traces.shape[1] // hop) + 1
    peaks = np.maximum(traces.max(axis=1), -traces.min(axis=1))
    unit = float(np.clip(np.sort(peaks)[len(peaks) // 2], 1e-30, 1e32))
    source = np.pad(np.arange(count), (hop, windows * hop - count), "reflect")
    basis = _basis(hop, bins)
    spectra = np.empty((len(traces), windows, 2 * bins), np.float32)
    frames = np.empty((_BATCH, windows, 2 * hop), np.float32)
    line = np.empty(len(source), np.float32)
    for start in range(0, len(traces), _BATCH):
        batch = np.ascontiguousarray(traces[start : start + _BATCH])
        _cut_windows(batch, np.float32(1 / unit), source, line, frames)
        output = spectra[start : start + _BATCH].reshape(-1, 2 * bins)
        np.matmul(frames[: len(batch)].reshape(-1, 2 * hop), basis, out=output)
    return spectra.view(np.complex64), unit


@compiled(fastmath={"nnan"})
def _cut_windows(traces, scale, source, line, frames):  # type: ignore[no-untyped-def]
    hop, count = frames.shape[2] // 2, traces.shape[1]
    top, tiny = np.float32(LOUDEST), np.float32(1e-12)
    for x in range(len(traces)):
        trace, middle = traces[x], line[hop:]
        for t in range(count):
            value = min(max(trace[t] * scale, -top), top)
            middle[t] = value if abs(value) > tiny else np.float32(0)  # Denormals are slow.
        for t in range(len(line) - count):
            place = t if t < hop else t + count
            line[place] = middle[source[place]]
        for w in range(frames.shape[1]):
            frame, part = frames[x, w], line[w * hop :]
            for t in range(2 * hop):
                frame[t] = part[t]


def beside_mutes(traces: Samples, hop: int) -> NDArray[np.bool_]:
    """(trace, window): where a mute cuts into the window, on the trace or on a near neighbour.

    A mute's edge spreads an event over all frequencies, and hides it on some traces only, so such
    a window cannot show that a trace is faulty.
    """
    traces, count = np.ascontiguousarray(traces), traces.shape[1]
    zeros = np.zeros((len(traces) + 4, -(-count // hop) + 2), np.int32)
    start, onset = _zeros_and_onsets(traces, hop, zeros)
    # Only a gather with a filtered top on an eighth of its traces is searched for soft mutes.
    if 8 * np.count_nonzero((start < _FILTERED) & (onset >= 16)) >= len(traces):
        first, stop = soft_mute_edges(traces)
        # That search takes a top which all traces share for data, as on the traces muted least.
        first = np.maximum(first, onset)
        ends = hop * np.arange(zeros.shape[1])
        zeros[2:-2] += hop * (ends - hop < first[:, None]) * (first[:, None] > 0)
        zeros[2:-2] += hop * (ends > stop[:, None]) * (stop[:, None] < count)
    muted = zeros[:, :-1] + zeros[:, 1:] >= max(hop // 16, 3)
    return muted[:-4] | muted[1:-3] | muted[2:-2] | muted[3:-1] | muted[4:]


@compiled(fastmath={"reassoc"})
def _zeros_and_onsets(traces, hop, zeros):  # type: ignore[no-untyped-def]
    """Count the zeros in each `hop` of samples, and measure how each trace begins.

    Returns the size of its first samples, as a share of its mean, and its first sample to reach
    that mean. A trace that begins with a zero has the share 1, since its mute is a hard one.
    """
    start, onset = np.ones(len(traces)), np.zeros(len(traces), np.intp)
    for x in range(len(traces)):
        trace, total, size = traces[x], 0, 0.0
        for t in range(len(trace)):
            total += trace[t] == 0
            size += abs(trace[t])
        for t in range(len(trace) if total else 0):
            if trace[t] == 0:
                zeros[x + 2, np.uint32(t) // np.uint32(hop) + 1] += 1
        if trace[0] != 0 and len(trace) >= 8:
            mean, early = size / len(trace), 0.0
            for t in range(8):
                early += abs(trace[t]) / 8
            start[x] = early / mean
            while onset[x] < len(trace) - 1 and abs(trace[onset[x]]) < mean:
                onset[x] += 1
    return start, onset


def from_short_time(spectra: Spectra, hop: int, count: int) -> Samples:
    """The `count` samples of each trace that has these spectra, and nothing above them."""
    traces, windows, bins = spectra.shape
    weights = np.where(np.arange(bins) % hop == 0, 0.5, 1).astype(np.float32) / hop
    parts = np.ascontiguousarray(spectra * weights).view(np.float32).reshape(-1, 2 * bins)
    halves = (parts @ _basis(hop, bins).T).reshape(traces, windows, 2, hop)
    return (
        (halves[:, :-1, 1] + halves[:, 1:, 0])
        .reshape(traces, (windows - 1) * hop)[:, :count]
        .copy()
    )


def cell_power(spectra: Spectra) -> Samples:
    power = np.empty(spectra.shape, np.float32)
    _squares(np.ascontiguousarray(spectra, np.complex64).view(np.float32).ravel(), power.ravel())
    return power


@compiled()
def _squares(parts: Samples, power: Samples) -> None:
    for i in range(len(power)):
        real, imaginary = parts[np.uintp(2 * i)], parts[np.uintp(2 * i + 1)]
        power[i] = real * real + imaginary * imaginary


@lru_cache(maxsize=8)
def _basis(hop: int, bins: int) -> Samples:
    """(sample, 2 bins): tapered cosines and negative sines, interleaved as complex numbers are.

    The taper is Vorbis's. Its squares add to 1 where windows overlap, so the transform inverts
    exactly, and strong low frequencies leak far less into high ones than under a sine taper.
    """
    sample = np.arange(2 * hop)
    taper = np.sin(np.pi / 2 * np.sin(np.pi * (sample + 0.5) / (2 * hop)) ** 2)
    waves = taper[:, None] * np.exp(-1j * np.pi / hop * np.outer(sample, np.arange(bins)))
    return waves.astype(np.complex64).view(np.float32)
