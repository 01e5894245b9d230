"""Band-limited interpolation of traces with a Kaiser-windowed sinc."""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from unecho.methods.compiling import compiled
from unecho.methods.simd.sinc import HALF, PHASES, sincs_at

_TAPS = 2 * HALF
_KAISER_BETA = 7.0


def _sinc_table() -> NDArray[np.float32]:
    """(phase, tap) weights. Each row is one cache line."""
    distance = np.arange(1 - HALF, HALF + 1) - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / HALF) ** 2))
    weights[0] = distance[0] == 0
    room = np.empty(weights.size + _TAPS, np.float32)
    table = room[-room.ctypes.data % 64 // 4 :][: weights.size].reshape(weights.shape)
    table[:] = weights / weights.sum(axis=1, keepdims=True)
    return table


SINC_TABLE = _sinc_table()


@njit(inline="always")
def sinc_at(padded: NDArray[np.float32], position: float, table: NDArray[np.float32]) -> np.float32:
    """The value at a position from 0 to n - 1, of a trace with `HALF` zeros on each side."""
    return sincs_at(padded, (np.int64(position * PHASES + 0.5),), table)[0]


@compiled()
def _resample(
    traces: NDArray[np.float32],
    positions: NDArray[np.float64],
    table: NDArray[np.float32],
    output: NDArray[np.float32],
) -> None:
    count = traces.shape[1]
    padded = np.zeros(count + 2 * HALF, np.float32)
    for trace in range(len(traces)):
        for sample in range(count):
            padded[HALF + sample] = traces[trace, sample]
        for sample in range(positions.shape[1]):
            position = positions[trace, sample]
            if -1e-6 < position < count - 1 + 1e-6:
                output[trace, sample] = sinc_at(padded, max(position, 0.0), table)


def resample(traces: ArrayLike, positions: ArrayLike) -> NDArray[np.float32]:
    """The values of traces (..., n) at positions (..., m), counted in samples from 0.

    The leading axes broadcast. A position that is NaN or off the trace gives 0. The error is
    under 0.2% up to 70% of the Nyquist frequency. Nothing is done against aliasing.
    """
    traces, positions = np.asarray(traces), np.asarray(positions)
    leading = np.broadcast_shapes(traces.shape[:-1], positions.shape[:-1])

    def rows(array: NDArray, dtype: type) -> NDArray:
        whole = np.broadcast_to(array, (*leading, array.shape[-1]))
        return np.array(whole, dtype, order="C").reshape(int(np.prod(leading)), array.shape[-1])

    places = rows(positions, np.float64)
    output = np.zeros(places.shape, np.float32)
    _resample(rows(traces, np.float32), places, SINC_TABLE, output)
    return output.reshape(*leading, positions.shape[-1])
