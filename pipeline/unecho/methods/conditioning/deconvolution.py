"""Gapped deconvolution and the autocorrelation, of gathers, stacks and panels."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, model_validator
from scipy import fft

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey, TimeAxis
from unecho.methods.base import Step
from unecho.methods.conditioning.mute_zones import Samples, restore_mutes
from unecho.methods.conditioning.traces import BATCH, each_live_trace, require_time

Floats = NDArray[np.float64]


class _Correlating(Step):
    window_ms: tuple[float, float] | None = None
    """The times whose samples are correlated, as `[start, end]`. Default: the whole record."""

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        if self.window_ms and self.window_ms[0] >= self.window_ms[1]:
            raise ValueError("window_ms is [start, end]. Put the earlier time first")
        return self

    def _window(self, survey: Survey, lags: int) -> slice:
        """The samples of the window, which must outnumber the lags."""
        time = survey.time
        require_time(self, survey)
        start, end = np.divide(self.window_ms or (-np.inf, np.inf), 1000)
        window = slice(*map(int, np.searchsorted(time.values, [start - 1e-9, end + 1e-9])))
        if (samples := window.stop - window.start) < lags:
            raise InputError(
                f"{survey.name}: {self.name} needs {1000 * lags * time.interval:g} ms of lags, and "
                f"its window holds {1000 * samples * time.interval:g} ms of the record, which runs "
                f"from {1000 * time.start:g} to {1000 * time.end:g} ms. Widen window_ms, or ask "
                "for fewer lags."
            )
        return window

    def _samples(self, survey: Survey, field: str) -> int:
        given, interval = getattr(self, field), 1000 * survey.time.interval
        if given < interval / 2:
            raise InputError(
                f"{survey.name}: {self.name}.{field} is {given:g} ms, less than a sample of "
                f"{interval:g} ms. Is it in seconds? Give it in ms."
            )
        return max(round(given / interval), 1)


class Deconvolution(_Correlating):
    """Gapped (predictive) deconvolution: remove what repeats at lags from the gap onwards.

    Each trace gets its own Wiener operator. It works on gathers, stacks and panels, such as those
    of `radial_transform`.
    """

    name: ClassVar[str] = "deconvolution"

    gap_ms: PositiveFloat
    """The shortest lag: a little less than the period of the multiples. One sample spikes."""
    length_ms: PositiveFloat = 120.0
    """The operator's length, from the gap on."""
    prewhitening: float = Field(0.001, ge=1e-6, le=1)
    """The fraction of the zero lag that is added to it: 0.001 is 0.1%."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        gap, taps = self._samples(survey, "gap_ms"), self._samples(survey, "length_ms")
        window = self._window(survey, gap + taps)
        work = partial(_deconvolve, window, gap, taps, self.prewhitening)
        apply = partial(each_live_trace, work, survey.time, bool(survey.panel))
        return Stage(survey, apply, fixed_bytes=96 * BATCH * survey.time.count)


class Autocorrelation(_Correlating):
    """Replace each trace with its autocorrelation over `time_lag`, scaled to 1 at lag 0.

    A water-layer multiple shows as a trough at its period. It works on gathers, stacks and panels.
    """

    name: ClassVar[str] = "autocorrelation"
    role = "analysis"

    max_lag_ms: PositiveFloat | None = None
    """The longest lag. Default: half the record, or half the window."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        lags = 1 + self._samples(survey, "max_lag_ms") if self.max_lag_ms else 2
        window = self._window(survey, lags)
        lags = lags if self.max_lag_ms else 1 + (window.stop - window.start) // 2
        axis = TimeAxis(0.0, survey.time.interval, lags, "time_lag")
        extra = {name: v for name, v in survey.extra.items() if "time" not in v.dims}
        return Stage(
            replace(survey, time=axis, extra=extra),
            partial(_correlate, window, axis, bool(survey.panel), tuple(extra)),
            {"max_lag_ms": round(1000 * axis.end, 6)},
            fixed_bytes=96 * BATCH * survey.time.count,
        )


def _deconvolve(
    window: slice, gap: int, taps: int, prewhitening: float, traces: Samples
) -> Samples:
    output = traces - predictable_part(traces, window, gap, taps, prewhitening)
    restore_mutes(output, traces)
    return output


def _correlate(
    window: slice, axis: TimeAxis, is_panel: bool, extra: tuple[str, ...], block: Block
) -> Block:
    def work(traces: Samples) -> Samples:
        return autocorrelation(traces[:, window], axis.count).astype(np.float32)

    block = each_live_trace(work, axis, is_panel, block)
    return replace(block, extra={name: block.extra[name] for name in extra})


def autocorrelation(traces: Samples, lags: int) -> Floats:
    """Lags 0 to `lags` - 1 of each (trace, time) row, over its value at lag 0. Silence gives 0."""
    length = fft.next_fast_len(traces.shape[1] + lags, real=True)
    spectra = fft.rfft(traces.astype(float), length)
    values = fft.irfft(spectra.real**2 + spectra.imag**2, length)[:, :lags]
    return values / np.where(values[:, :1] > 0, values[:, :1], np.inf)


def _levinson(column: Floats, right: Floats) -> Floats:
    """Solve one positive definite, symmetric Toeplitz system a row (Levinson, 1947)."""
    column, right = np.ascontiguousarray(column.T), np.ascontiguousarray(right.T)
    error_filter, solution = np.zeros((2, *column.shape))
    error_filter[0], power = 1, column[0].copy()
    solution[0] = right[0] / power
    for order in range(1, len(column)):
        lagged = column[order:0:-1]
        reflection = -np.einsum("kt,kt->t", error_filter[:order], lagged) / power
        error_filter[: order + 1] += reflection * error_filter[order::-1]
        power *= 1 - reflection**2
        step = (right[order] - np.einsum("kt,kt->t", solution[:order], lagged)) / power
        solution[: order + 1] += step * error_filter[order::-1]
    return solution.T


def predictable_part(
    traces: Samples, design: slice, gap: int, taps: int, prewhitening: float
) -> Samples:
    """What the lags `gap` to `gap` + `taps` - 1 predict of each trace (Peacock and Treitel, 1969).

    Each trace has its own operator, which solves R a = r: R is the Toeplitz matrix of the
    autocorrelation of its samples in `design`, and r holds that from lag `gap` on. `traces` is
    (trace, time), and `gap` and `taps` are in samples.
    """
    correlation = autocorrelation(traces[:, design], gap + taps)
    column = correlation[:, :taps].copy()
    column[:, 0] = 1 + prewhitening
    operators = _levinson(column, correlation[:, gap:]).astype(np.float32)
    samples = traces.shape[1]
    length = fft.next_fast_len(samples + taps, real=True)
    convolved = fft.irfft(fft.rfft(traces, length) * fft.rfft(operators, length), length)
    return np.pad(convolved[:, : samples - gap], ((0, 0), (gap, 0)))
