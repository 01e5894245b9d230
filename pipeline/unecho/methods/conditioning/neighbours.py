"""What the traces on either side say about a trace's amplitude."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples

SPREADING = 3
"""A sound trace's power may grow towards the source as this power of the inverse offset."""


def running_median(values: Samples, width: int) -> Samples:
    """The median over `width` traces of (trace, ...) values. At each end the window stays whole."""
    rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
    width = min(width, len(rows))
    medians = np.empty((len(rows) - width + 1, rows.shape[1]), np.float32)
    _running_median(rows, np.empty((width, rows.shape[1]), np.float32), medians)
    centred = np.clip(np.arange(len(rows)) - width // 2, 0, len(medians) - 1)
    return medians[centred].reshape(values.shape)


@compiled(fastmath=True)
def _running_median(rows: Samples, ordered: Samples, medians: Samples) -> None:
    """`ordered` holds the window, sorted in each column. One row leaves it and one enters."""
    width, columns = ordered.shape
    entering = np.empty(columns, np.float32)
    for x in range(len(rows)):
        if x >= width:
            leaving = rows[x - width]
            for k in range(width - 1):
                this, above = ordered[k], ordered[k + 1]
                for c in range(columns):
                    low, high = this[c], above[c]
                    this[c] = low if low < leaving[c] else high
        for c in range(columns):
            entering[c] = rows[x, c]
        top = min(x, width - 1)
        for k in range(top):
            this = ordered[k]
            for c in range(columns):
                low, high = min(this[c], entering[c]), max(this[c], entering[c])
                this[c], entering[c] = low, high
        for c in range(columns):
            ordered[top, c] = entering[c]
        if x >= width - 1:
            for c in range(columns):
                medians[x - width + 1, c] = ordered[width // 2, c]


def widened(values: NDArray[Any], reach: int) -> NDArray[Any]:
    """The greatest of (trace, time, ...) values within `reach` places in time."""
    output = values.copy()
    if values.size:
        rows = np.ascontiguousarray(values).reshape(len(values), -1)
        _widen(rows, values[0, 0].size, min(reach, values.shape[1]), output.reshape(rows.shape))
    return output


@compiled()
def _widen(rows: NDArray[Any], step: int, reach: int, output: NDArray[Any]) -> None:
    """One place in time is `step` values of a row."""
    for x in range(len(rows)):
        row, out = rows[x], output[x]
        for shift in range(step, step * reach + 1, step):
            later, target = row[shift:], out[shift:]
            for i in range(len(later)):
                out[i] = max(out[i], later[i])
            for i in range(len(later)):
                target[i] = max(target[i], row[i])


def source_distance(offset: NDArray[np.float64]) -> NDArray[np.float64]:
    """Absolute offsets that can be divided by: none is under a tenth of the trace spacing."""
    spacing = np.ptp(offset) / len(offset)
    return np.maximum(np.abs(offset), 0.1 * spacing) if spacing else np.ones(len(offset))


@compiled(error_model="numpy")
def excess_over_sides(
    power: Samples, sides: Samples, suspect: NDArray[np.bool_], distance: NDArray, step: float
) -> Samples:
    """How many times each suspect's power exceeds that of the nearest sound trace on both sides.

    `power`, `sides` (the power that a trace shows to its neighbours) and `suspect` are (trace,
    column). A suspect that exceeds them by less than `step` is cleared, in place, and becomes a
    side itself. So a group of faulty channels stands out, which has sharp edges, and a rise
    towards the source does not. Power may also grow as `distance` shrinks. Sound traces get 0.
    """
    count = len(power)
    excess = np.zeros(power.shape, np.float32)
    changed = True
    while changed:
        changed = False
        for x in range(count):
            for c in range(power.shape[1]):
                if suspect[x, c]:
                    bound = 0.0
                    for direction in (-1, 1):
                        side = x + direction
                        while 0 <= side < count and suspect[side, c]:
                            side += direction
                        if 0 <= side < count:
                            spreading = max(distance[side] / distance[x], 1.0) ** SPREADING
                            bound = max(bound, sides[side, c] * spreading)
                    if bound > 0 and power[x, c] > step * bound:
                        excess[x, c] = min(power[x, c] / bound, 1e30)
                    else:
                        excess[x, c], suspect[x, c], changed = 0, False, True
    return excess


def positions(traces: Samples, offset: NDArray[np.float64], spacing: float) -> NDArray[np.float64]:
    """The offsets of a cable's traces, in order; or a guess, where the headers give none.

    The guess has the traces `spacing` apart, and the source where the first samples are strongest.
    """
    if offset.min() < offset.max():
        return offset
    early = np.abs(traces[:, : max(traces.shape[1] // 4, 1)]).mean(axis=1, dtype=float)
    strength = running_median(early, 3)
    source = np.flatnonzero(strength == strength.max()).mean()
    return spacing * (np.arange(len(offset)) - source)
