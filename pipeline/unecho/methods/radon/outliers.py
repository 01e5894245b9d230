"""Finding the traces, and the parts of traces, that must not take part in a Radon fit.

A spike, a burst of noise or a dead channel is spread by the transform over every other trace. Each
is found by comparing energies in windows of `WINDOW` samples with those of the nearest traces.
"""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import Samples

WINDOW = 32
"""Samples in a window: a few periods at usual sampling, and a whole number of vectors."""
GOOD, LOUD, WEAK = 0, 1, 2
"""What a window is found to be."""

_REACH = 4
"""The traces compared on each side. Most of them are still good beside three bad ones."""
_LOUD = 10.0
"""A loud window has this many times its neighbours' energy. In 32 samples of band-limited noise,
that happens by chance less than once in 10,000 windows."""
_NOISY = 2.5
"""A trace that has this many times their energy in half of its windows is noisy throughout."""
_WEAK = 16.0
"""A weak stretch of five windows has under a quarter of its neighbours' amplitude."""
_LEAST_WEAK = 6
"""Two events that cancel where they cross make up to five windows look weak."""
_SMOOTH = 0.02
"""A trace may differ from its neighbours by this share of their energy, however alike they are."""
_SILENCE = 1e-6
"""Energies under this share of the gather's usual one are not compared."""


def measure_windows(
    gather: Samples, traces: NDArray[np.intp], first: int, rms: float, find_outliers: bool
) -> tuple[Samples, Samples, NDArray[np.uint8]]:
    """Return the energy, non-zero samples and state of each window, as (trace, window).

    The windows are those of some `traces` of a (trace, time) gather, from sample `first` on.
    `traces` ascend in offset, and `rms` is the gather's usual amplitude. A window is `LOUD` if its
    energy, or that of its difference from both adjacent traces, is far above that of most traces
    near it. The differences show a spike on top of a strong reflection, and a reversed trace. It is
    `WEAK` if it and the windows around it are far below them. A trace that is loud or weak in most
    of its windows is so in all.
    """
    shape = len(traces), -(-(gather.shape[1] - first) // WINDOW)
    energy, count, change = np.zeros((3, *shape), np.float32)
    _window_sums(gather, traces, first, np.float32(1 / rms), energy, count, change)
    state = np.zeros(shape, np.uint8)
    if find_outliers and len(traces) > 3:
        _classify(energy, count, change, state, np.zeros((4, *shape), np.float32))
    return energy, count, state


def silenced(
    gather: Samples, traces: NDArray[np.intp], first: int, chosen: NDArray[np.bool_]
) -> Samples:
    """The gather with zeros in the chosen (trace, window)s; the same array if there are none."""
    if chosen.any():
        gather = gather.copy()
        for x, window in np.argwhere(chosen).tolist():
            gather[traces[x], first + window * WINDOW :][:WINDOW] = 0
    return gather


def misplaced(offset: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of a gather's offsets lie far beyond the rest, as only a wrong header can put them.

    They are at most two, or one in thirty. The gap before them is over a tenth of the farthest
    of the rest, and over three times any gap among those.
    """
    distance = np.abs(offset)
    ordered = np.sort(distance)
    gaps = np.diff(ordered)
    for rest in range(max(len(ordered) - max(2, len(ordered) // 30), 5), len(ordered)):
        if gaps[rest - 1] > max(0.1 * ordered[rest - 1], 3 * gaps[: rest - 1].max()):
            return distance >= ordered[rest]
    return np.zeros(len(offset), bool)


@compiled(fastmath={"reassoc", "contract"})
def _window_sums(gather, traces, first, scale, energy, count, change):  # type: ignore[no-untyped-def]
    """`change[x]` is the energy of trace x less trace x + 1, where neither is muted."""
    length, zero = gather.shape[1] - first, np.float32(0)
    for x in range(len(traces)):
        row = gather[traces[x], first:]
        following = gather[traces[min(x + 1, len(traces) - 1)], first:]
        for w in range(energy.shape[1]):
            squares = live = differences = zero
            for k in range(WINDOW):
                if (w + 1) * WINDOW <= length:
                    a, b = row[np.uintp(w * WINDOW + k)], following[np.uintp(w * WINDOW + k)]
                elif w * WINDOW + k < length:
                    a, b = row[w * WINDOW + k], following[w * WINDOW + k]
                else:
                    a = b = zero
                value, step = a * scale, (a - b) * scale
                squares += value * value
                live += np.float32(a != 0)
                differences += step * step if (a != 0) & (b != 0) else zero
            energy[x, w], count[x, w], change[x, w] = squares, live, differences


@compiled()
def _classify(energy, count, change, state, work):  # type: ignore[no-untyped-def]
    traces, windows = energy.shape
    loudest, roughest, around, heard = work[0], work[1], work[2], work[3]
    one, silence = np.float32(1), np.float32(_SILENCE * WINDOW)
    # A dipping event reaches the next trace a window earlier or later, so take the greatest.
    for x in range(traces):
        for w in range(windows):
            early, late = max(w - 1, 0), min(w + 1, windows - 1)
            loudest[x, w] = max(energy[x, early], energy[x, w], energy[x, late]) + silence
            roughest[x, w] = max(change[x, early], change[x, w], change[x, late])
            roughest[x, w] += np.float32(_SMOOTH) * loudest[x, w]
            total = live = np.float32(0)
            for near in range(max(w - 2, 0), min(w + 3, windows)):
                total += energy[x, near]
                live += count[x, near]
            around[x, w] = total / max(live, one) + np.float32(_SILENCE)
            heard[x, w] = np.float32(count[x, w] >= WINDOW // 2)
    # Where mutes leave a trace no neighbours, it is compared with the third loudest anywhere.
    first = second = third = np.float32(0)
    for x in range(traces):
        peak = np.float32(0)
        for w in range(windows):
            peak = max(peak, energy[x, w])
        first, second, third = (
            max(first, peak),
            max(second, min(first, peak)),
            max(third, min(second, peak)),
        )
    ceiling = np.float32(_LOUD) * third
    votes = np.zeros((6, windows), np.float32)
    voters, louder, rougher, weaker, own = votes[0], votes[1], votes[2], votes[3], votes[4]
    noisier, mild = votes[5], np.float32(_LOUD / _NOISY)
    for x in range(traces):
        votes[:] = 0
        above, below = max(x - 1, 0), min(x, traces - 2)
        for w in range(windows):
            own[w] = min(change[above, w], change[below, w]) / np.float32(_LOUD)
        if above == below and traces > 2:
            # An end trace has one neighbour, and the fault is that one's if it differs both ways.
            inner = 1 if x == 0 else traces - 3
            for w in range(windows):
                own[w] -= np.float32(2 / _LOUD) * change[inner, w]
        for other in range(max(x - _REACH, 0), min(x + _REACH + 1, traces)):
            if other == x:
                continue
            # The difference on the far side of the other trace, which this one has no part in.
            pair = min(max(other - (other < x), 0), traces - 2)
            for w in range(windows):
                vote = heard[other, w]
                voters[w] += vote
                louder[w] += vote * (energy[x, w] > np.float32(_LOUD) * loudest[other, w])
                rougher[w] += vote * (own[w] > roughest[pair, w])
                noisier[w] += vote * (mild * own[w] > roughest[pair, w])
                weaker[w] += vote * (np.float32(_WEAK) * around[x, w] < around[other, w])
        judged = loud = weak = noisy = 0
        for w in range(windows):
            if voters[w] >= 3 and count[x, w] > 0:
                judged += 1
                noisy += 2 * noisier[w] > voters[w]
                if 3 * weaker[w] > 2 * voters[w]:
                    state[x, w], weak = WEAK, weak + 1
                elif 2 * max(louder[w], rougher[w]) > voters[w]:
                    state[x, w], loud = LOUD, loud + 1
            elif 0 < voters[w] == louder[w] or (voters[w] == 0 and energy[x, w] > ceiling):
                state[x, w] = LOUD
        if 0 < weak < min(_LEAST_WEAK, judged // 2):
            for w in range(windows):
                state[x, w] = GOOD if state[x, w] == WEAK else state[x, w]
        if 2 * max(loud + weak, noisy) > judged and judged >= 4:
            state[x] = WEAK if 2 * weak > max(loud + weak, noisy) else LOUD
