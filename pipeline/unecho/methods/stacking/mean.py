"""The stack, which is the mean of the samples that are not muted, and the angles that limit it."""

import numpy as np
from numpy.typing import NDArray

DIX_WINDOW = 0.1
"""A share of the time. Over less, the interval velocity jumps at each pick, as would the angles."""


def stack(amplitude: NDArray[np.float32], selected: NDArray[np.bool_]) -> NDArray[np.float32]:
    """The (gather, time) mean of the `selected` traces of (gather, trace, time).

    Each sample is divided by its own live fold: the number of those traces that are not exactly
    0 there. Where there are none, it is 0.
    """
    output = np.zeros((len(amplitude), amplitude.shape[2]), np.float32)
    counter = np.min_scalar_type(amplitude.shape[1])
    for gather, chosen, mean in zip(amplitude, selected, output, strict=True):
        traces = gather if chosen.all() else gather[chosen]
        fold = (traces != 0).view(np.uint8).sum(axis=0, dtype=counter)
        mean[:] = traces.sum(axis=0) / np.maximum(fold, 1)
    return output


def incidence_sines(
    offset: NDArray[np.float64], time: NDArray[np.float64], velocity: NDArray[np.float32]
) -> NDArray[np.float32]:
    """(trace, time) sines of the angle of incidence in an NMO-corrected gather (Walden, 1991):

        sin(angle) = x v_int / (v^2 sqrt(t^2 + x^2 / v^2))

    x is the offset, t the zero-offset time in seconds, and v the (time,) or (trace, time) rms
    `velocity`. The interval velocity v_int is Dix's, over `DIX_WINDOW` times t, and is kept
    between 0.7 and 2 times v. Sines above 1 are beyond the critical angle.
    """
    seconds = np.maximum(time, 1e-6).astype(np.float32)
    rate = (len(time) - 1) / max(np.ptp(time), 1e-9)
    half = np.maximum(DIX_WINDOW / 2 * rate * time + 0.501, 1).astype(int)
    above, below = (np.clip(np.arange(len(time)) + k, 0, len(time) - 1) for k in (-half, half))
    square = np.square(velocity)
    moment = seconds * square
    span = np.maximum(seconds[below] - seconds[above], np.float32(1e-9))
    ratio = np.clip((moment[..., below] - moment[..., above]) / span / square, 0.7**2, 2**2)
    distance = np.square(offset.astype(np.float32))[:, None]
    return np.sqrt(ratio * distance / (distance + moment * seconds))
