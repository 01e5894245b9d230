"""Neighbouring gathers as one, for velocity analysis."""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.stacking.mean import stack

MOST_TRACES = 256


def merge_offsets(
    traces: NDArray[np.float32], offset: NDArray[np.float64]
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """(trace, time) samples stacked by absolute offset, and those offsets, ascending.

    Where there are more than `MOST_TRACES` distinct offsets, they share that many even bins, each
    at the mean of its offsets. Silent traces are left out.
    """
    heard = np.flatnonzero(traces.any(axis=1))
    distance = bins = np.abs(offset[heard])
    if len(np.unique(distance)) > MOST_TRACES:
        bins = np.round((distance - distance.min()) / np.ptp(distance) * (MOST_TRACES - 1))
    _, number, members = np.unique(bins, return_inverse=True, return_counts=True)
    merged = np.zeros((len(members), traces.shape[1]), np.float32)
    for row, count in enumerate(members):
        merged[row] = stack(traces[None, heard[number == row]], np.ones((1, count), bool))
    return merged, np.bincount(number, distance) / members
