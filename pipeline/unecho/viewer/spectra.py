"""Amplitude spectra and autocorrelations of the traces in a box."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from unecho.core.errors import InputError
from unecho.core.survey import TimeAxis
from unecho.qc.measures import power_spectrum
from unecho.viewer.display import Samples, plain

_LEAST_SAMPLES = 8


def box_curves(
    parts: Mapping[str, tuple[Samples, TimeAxis]], times: tuple[float, float]
) -> dict[str, Any]:
    """Return the mean spectrum and autocorrelation of each picture's (trace, time) samples.

    They have no display gain. Spectra are in dB below the first picture's peak, and each
    autocorrelation is 1 at zero lag. A picture that is silent between the `times` is left out.
    """
    curves, peak = {}, None
    for name, (traces, time) in parts.items():
        window = traces[:, (time.values >= min(times)) & (time.values <= max(times))]
        window = window[np.isfinite(window).all(axis=1)].astype(float)
        if (count := window.shape[1]) < _LEAST_SAMPLES:
            raise InputError(f"The box holds fewer than {_LEAST_SAMPLES} samples. Make it taller.")
        if window.any():
            frequency, power = power_spectrum(window, time.interval)
            power *= time.interval / count  # A density, which a resampling leaves as it is.
            peak = peak or power.max()
            lags = np.fft.irfft((np.abs(np.fft.rfft(window, 2 * count)) ** 2).sum(axis=0))[:count]
            curves[name] = {
                "spectrum": [plain(frequency), plain(10 * np.log10(power / peak + 1e-12), 2)],
                "autocorrelation": [
                    plain(time.interval * np.arange(count), 6),
                    plain(lags / lags[0]),
                ],
                "traces": len(window),
            }
    return curves
