"""Making mutes, and finding them again when they are small but no longer zero."""

import math

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.measures import dominant_period

Samples = NDArray[np.float32]

_QUIET = 0.1
"""A muted window is under this share of the other traces. A filter's ringing stays below it."""
_FAINT = 0.02
"""Some of a mute is under this share of the trace's median. Sea noise is seldom so low."""
_FAINT_OF_PEAK = 1e-3
"""Or under this share of the trace's peaks, since the median of a few lone events is nothing."""
_ABRUPT = 0.1
"""Across the edge of a bottom mute the amplitude falls to this share. Natural decay is slower."""


def mute_weights(
    time: NDArray[np.float64],
    start: NDArray[np.float64],
    end: NDArray[np.float64],
    taper: float,
) -> NDArray[np.float32]:
    """(trace, time) weights: exactly 0 before each trace's `start` and after its `end`.

    Inside both edges they rise to 1 over `taper`, as a squared sine. All are in seconds.
    """
    inside = np.minimum(time - start[:, None], end[:, None] - time)
    if taper == 0:
        return (inside > -1e-9).astype(np.float32)
    return np.sin(np.float32(np.pi / 2) * np.clip(inside / taper, 0, 1).astype(np.float32)) ** 2


@compiled(_nrt=False)
def leading_zeros(trace: Samples) -> int:
    """How many zeros a trace begins with. They are passed 32 at a time, and the last singly."""
    first = 0
    while first + 32 <= len(trace):
        heard = False
        for k in range(32):
            heard |= trace[np.uintp(first + k)] != 0
        if heard:
            break
        first += 32
    while first < len(trace) and trace[np.uintp(first)] == 0:
        first += 1
    return first


@compiled()
def restore_mutes(filtered: Samples, original: Samples) -> None:
    """Zero (trace, time) `filtered`, in place, wherever `original` is muted.

    A mute is a run of zeros at either end of a trace, or of four or more within it. Shorter
    runs are values, as they often are in data that was stored as integers.
    """
    count = original.shape[1]
    for x in range(len(original)):
        source, target = original[x], filtered[x]
        zeros = 0
        for t in range(count):
            zeros += source[t] == 0
        t = 0
        while zeros:
            while source[t] != 0:
                t += 1
            start = t
            while t < count and source[t] == 0:
                t += 1
            zeros -= t - start
            if t - start >= 4 or start == 0 or t == count:
                for k in range(start, t):
                    target[k] = 0


def octave_period(*gathers: Samples, scale: float = 1) -> int:
    """The median trace's dominant period times `scale`, as a power of two from 4 to 64 samples.

    So coarse a value is the same from one gather to the next. Several gathers give their mean.
    """
    octaves = 0.0
    for gather in gathers:
        periods = np.sort(dominant_period(gather[:: len(gather) // 16 + 1], each=True))
        finite = np.searchsorted(periods, np.inf)
        octaves += math.log2(scale * periods[finite // 2]) if finite else 0
    return 1 << min(max(round(octaves / len(gathers)), 2), 6)


def zero_soft_mutes(gather: Samples) -> Samples:
    """A (trace, time) gather with exact zeros in its soft mutes; the same array if it has none."""
    first, stop = soft_mute_edges(gather)
    softened = np.flatnonzero((first > 0) | (stop < gather.shape[1]))
    if len(softened):
        gather = gather.copy()
        for trace in softened:
            gather[trace, : first[trace]] = gather[trace, stop[trace] :] = 0
    return gather


def soft_mute_edges(gather: Samples) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Find the mutes of a (trace, time) gather that a filter or slight noise has made non-zero.

    Returns `first` and `stop`, each (trace,): the samples outside `first:stop` are muted. A trace
    with no such mute gets 0 and the sample count, whatever exact zeros it has.

    A soft mute is the top or the bottom of a trace that is far weaker than both the rest of that
    trace and the other traces at the same times. Water above a flat sea floor and weak deep
    samples are as weak on every trace, so they are data. The time before the first arrival on the
    far traces of a very quiet raw gather may count as muted, since it holds no signal either.
    """
    first = np.zeros(len(gather), np.intp)
    stop = np.full(len(gather), gather.shape[1], np.intp)
    width = octave_period(gather)  # Amplitudes are averaged over about one period.
    if len(gather) > 1 and gather.shape[1] >= 8 * width:
        _soft_mute_edges(np.ascontiguousarray(gather, np.float32), width, first, stop)
    return first, stop


@compiled(error_model="numpy")
def _soft_mute_edges(gather, width, first, stop):  # type: ignore[no-untyped-def]
    level = np.empty((len(gather), gather.shape[1] // width), np.float32)
    others = np.zeros((3, level.shape[1]), np.float32)
    _window_levels(gather, width, level, others)
    # The third strongest trace, so that no spike or noisy trace sets the level.
    reference = others[min(len(gather) // 4, 2)]
    unit = reference.max()
    if not 1e-36 < unit < np.inf:
        return
    # Ranking rounds the levels, and must round alike at any scale.
    ceiling, heard = np.float32(min(1e9 * unit, 3e38)), 0
    for x in range(len(level)):
        row, any_heard = level[x], False
        for w in range(len(row)):
            row[w] = min(row[w], ceiling) / unit
            any_heard |= row[w] != 0
        heard += any_heard
    for w in range(len(reference)):
        reference[w] /= unit
    _find_edges(
        gather, np.float64(unit), width, level, level.view(np.int32), reference, first, stop
    )
    # Beside a hard mute, a few traces are quiet by chance, in a gap between two events.
    softened = 0
    for x in range(len(level)):
        softened += first[x] > 0
    for x in range(len(level) if 4 * softened < heard else 0):
        first[x] = first[x] if level[x, 0] else 0


@compiled(fastmath=True)
def _window_levels(gather: Samples, width: int, level: Samples, strongest: Samples) -> None:
    """Each trace's mean absolute amplitude by window, and the three greatest in each window."""
    for x in range(len(gather)):
        trace, row = gather[x], level[x]
        for w in range(len(row)):
            total = np.float32(0)
            if width == 8:  # The usual width, fixed so that the compiler unrolls it.
                for k in range(8):
                    total += abs(trace[np.uintp(8 * w + k)])
            else:
                for k in range(width):
                    total += abs(trace[np.uintp(width * w + k)])
            row[w] = total / np.float32(width)
        for w in range(len(row)):
            second = min(strongest[0, w], row[w])
            strongest[0, w] = max(strongest[0, w], row[w])
            strongest[2, w] = max(strongest[2, w], min(strongest[1, w], second))
            strongest[1, w] = max(strongest[1, w], second)


@compiled()
def _ranked(bits: NDArray[np.int32], rank: int, counts: NDArray[np.int32]) -> float:
    """The `rank`-th greatest of some positive float32 values, to 12%, from their bit patterns."""
    top = 0
    for i in range(len(bits)):
        top = max(top, bits[i] >> 21)
    counts[:] = 0
    for i in range(len(bits)):
        counts[np.uintp(min(top - (bits[i] >> 21), len(counts) - 1))] += 1
    below = 0
    while below < len(counts) - 1 and rank > counts[below]:
        rank -= counts[below]
        below += 1
    quarters = top - below
    return 2.0 ** ((quarters >> 2) - 127) * (1.125 + (quarters & 3) / 4)


@compiled()
def _find_edges(gather, unit, width, level, bits, reference, first, stop):  # type: ignore[no-untyped-def]
    """`level` and `reference` are in multiples of `unit`, and `bits` is `level` as integers."""
    counts = np.zeros(96, np.int32)
    edge = 2.5 * _QUIET * unit  # Single samples reach about 2.5 times their window's mean.
    for x in range(len(gather)):
        trace, row = gather[x], level[x]
        begin, end = 0, len(row)
        while begin < end and row[begin] == 0:
            begin += 1
        while end > begin and row[end - 1] == 0:
            end -= 1
        if end - begin < 4:
            continue
        # Most traces have no two windows that are weak beside the others, and need no ranking.
        live, beside, weak = row[begin:end], reference[begin:end], 0
        for w in range(len(live)):
            weak += live[w] < _QUIET * beside[w]
        if weak < 2:
            continue
        peak = _ranked(bits[x, begin:end], 3, counts)
        onset = begin
        while onset < end - 1 and row[onset] < _QUIET * peak:
            onset += 1
        median = _ranked(bits[x, onset:end], (end - onset + 1) // 2, counts)
        faint = max(_FAINT * median, _FAINT_OF_PEAK * peak)

        # From the top, pass over the windows that are weak on this trace or beside the others.
        quiet, last, is_faint = 0, 0, False
        for w in range(begin, end):
            is_faint |= row[w] < faint and (w > begin or begin == 0)
            if row[w] < _QUIET * min(reference[w], peak) and reference[w] > faint:
                quiet, last = quiet + 1, w
            elif row[w] > max(_QUIET * median, faint):
                break
        if quiet >= 2 and is_faint:
            t = last * width
            limit = min(last + 2, end) * width
            while t < limit and abs(trace[t]) < edge * min(reference[t // width], peak):
                t += 1
            first[x] = t

        # From the bottom likewise, but only up to an abrupt edge with continuous data above it.
        quiet, last = 0, end
        for w in range(end - 1, onset + 7, -1):
            if row[w] < _QUIET * min(reference[w], peak):
                quiet, last = quiet + 1, w
            elif row[w] > _QUIET * median:
                break
        if quiet >= 2:
            above = _ranked(bits[x, last - 8 : last], 6, counts)
            span = min(8, end - last)
            below = _ranked(bits[x, last : last + span], span // 2 + 1, counts)
            if below < _ABRUPT * above and above > _FAINT * reference[last]:
                t = (last + 1) * width
                while t > (last - 1) * width and abs(trace[t - 1]) < edge * above:
                    t -= 1
                stop[x] = t
