"""How flat, and how coherent, the events of a gather are."""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.measures import dominant_period, running_sum

_GAIN_PERIODS = 7
"""Half the window of the gain. Every part of the record counts alike, however faint."""
_LEAST_FOLD = 8


def flatness(traces: NDArray[np.float32]) -> float:
    """The semblance of a whole (trace, time) gather at zero moveout, less what noise would give.

        F = Σ_t [(Σ_x d)² - Σ_x d²] / Σ_t (N - 1) Σ_x d²

    N is the number of live samples d at each time. F is 1 for equal traces, and 0 for noise or for
    too few traces. The traces are differentiated against swell and bias, gained, and clipped
    against spikes.
    """
    live = (traces[:, 1:] != 0) & (traces[:, :-1] != 0)
    fold = live.sum(axis=0)
    if not (fold >= _LEAST_FOLD).any():
        return 0.0
    data = np.diff(traces / np.abs(traces).max()) * (live & (fold >= _LEAST_FOLD))
    half = round(min(_GAIN_PERIODS * max(dominant_period(np.sign(data)), 8), data.shape[1]))
    level = running_sum(np.abs(data), half) / np.maximum(running_sum(1.0 * live, half), 1)
    data = np.clip(data / np.maximum(level, 1e-3 * np.median(level.max(axis=1)) + 1e-30), -6, 6)
    power = (data**2).sum(axis=0, dtype=float)
    total = (fold - 1) @ power
    return float((data.sum(axis=0, dtype=float) ** 2 - power).sum() / total) if total else 0.0


def coherence(traces: NDArray[np.float32], window: int = 64) -> float:
    """Return how well events of any dip carry on from trace to trace: 1 if all do, 0 for noise.

    In each window and at each frequency, it compares the phase steps between pairs of traces.
    """
    window = min(window, traces.shape[1])
    pieces = traces[:, : traces.shape[1] // window * window].reshape(len(traces), -1, window)
    spectra = np.fft.rfft(pieces * np.hanning(window))
    steps = spectra[1:] * spectra[:-1].conj()
    # Steps that share a trace would share its noise too.
    pairs = steps[2:] * steps[:-2].conj()
    pairs /= np.sqrt(np.abs(pairs)) + 1e-30
    return float(pairs.real.sum() / (np.abs(pairs).sum() + 1e-30))
