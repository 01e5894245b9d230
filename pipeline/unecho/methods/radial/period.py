"""The period of the water layer, measured on one gather."""

from dataclasses import replace

import numpy as np

from unecho.core.survey import TimeAxis
from unecho.methods.conditioning.deconvolution import autocorrelation
from unecho.methods.measures import dominant_period
from unecho.methods.radial.slices import Floats, Samples, Spread
from unecho.methods.radial.wedge import Wedge

LEAST_SAMPLES = 4
"""The shortest period that can be used, in samples."""

_NEAR_TRACES = 8
"""The period is measured on this many radial traces, those nearest the vertical."""
_WAVELET = 1.5
"""The most by which the floor's pick differs from its true time, in dominant periods."""
_WEAKEST_TROUGH = -0.05
"""A trough of the normalised autocorrelation that is shallower than this is taken for chance."""


def refine_period(wedge: Wedge, traces: Samples, offset: Floats, time: TimeAxis) -> Wedge:
    """The wedge with the period of these traces, given one with the sea floor's picked time.

    A pick holds the wavelet's delay and a period does not, so the period is the lag of the
    autocorrelation's trough nearby, if there is one.
    """
    traces = traces / np.abs(traces).max()
    near = traces[np.argsort(np.abs(offset))[:_NEAR_TRACES]]
    wavelet = min(_WAVELET * dominant_period(near) * time.interval, time.end)
    reach = min(wavelet, 0.25 * wedge.period)
    late = min(reach, wavelet / 3)
    panel = _steep_radial_traces(wedge, Spread.of(traces, offset), time, wavelet)
    # A wavelet's peak is late if anything, so the period is seldom longer than the pick.
    period = _trough(panel, wedge.period - reach, wedge.period + late, time.interval)
    return replace(wedge, period=period or wedge.period)


def _steep_radial_traces(wedge: Wedge, spread: Spread, time: TimeAxis, wavelet: float) -> Samples:
    """The radial traces that cross the first multiple at the nearest offsets.

    The result is (radial trace, vertical time), and covers the first few periods.
    """
    vertical = wedge.vertical_axis(spread.offset, time)
    count = round(max(5.5 * wedge.period, 20 * wavelet) / time.interval)
    vertical = replace(vertical, count=min(vertical.count, count))
    tangent = wedge.tangent(spread.offset, np.array(max(2 * wedge.period, 8 * wavelet)))
    tangent = tangent[np.argsort(np.abs(tangent), kind="stable")[:_NEAR_TRACES]]
    paths = wedge.offset(tangent[:, None], vertical.values)
    on_spread = np.clip(paths, spread.offset[0], spread.offset[-1])
    # The direct wave is left out, and what is too near it to be continued off the spread.
    early = vertical.values < np.maximum(0.6 * wedge.period, np.abs(on_spread) / wedge.velocity / 2)
    return wedge.flatten(spread, time, vertical).along_slices(np.where(early, np.nan, paths))


def _trough(traces: Samples, least: float, greatest: float, interval: float) -> float | None:
    """The lag, between two, of the deepest trough in the traces' mean autocorrelation."""
    first, last = max(round(least / interval), LEAST_SAMPLES), round(greatest / interval)
    values = autocorrelation(traces, max(first, last) + 2).mean(axis=0)
    before, middle, after = values[first - 1 : -2], values[first:-1], values[first + 1 :]
    depth = np.where((middle < before) & (middle <= after), middle, 0)
    at = int(depth.argmin())
    if depth[at] > _WEAKEST_TROUGH:
        return None
    shift = (before[at] - after[at]) / (2 * (before[at] - 2 * middle[at] + after[at]))
    return float(first + at + shift) * interval
