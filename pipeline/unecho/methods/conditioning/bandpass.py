"""The band-pass filter."""

from functools import partial
from typing import ClassVar, Self

from pydantic import NonNegativeFloat, model_validator

from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.methods.base import Step
from unecho.methods.conditioning.filters import Corners, bandpass
from unecho.methods.conditioning.mute_zones import Samples, restore_mutes
from unecho.methods.conditioning.traces import BATCH, each_live_trace, require_time


class Bandpass(Step):
    """Keep a band of frequencies, with a zero-phase filter. Muted samples stay zero.

    It works on gathers, stacks and panels.
    """

    name: ClassVar[str] = "bandpass"

    frequencies: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
    """Four corners in Hz, such as `[3, 7, 70, 90]`. All is kept between the middle two and nothing
    outside the outer two, with squared-sine ramps between. For no low cut, start with `0, 0`. For
    no high cut, put the last two at or above the Nyquist frequency."""

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        low, full, last, high = self.frequencies
        if not low <= full <= last <= high or low == high:
            raise ValueError("frequencies must ascend, as in [3, 7, 70, 90]. Put them in order")
        return self

    def prepare(self, stream: Stream) -> Stage:
        survey, time = stream.survey, stream.survey.time
        require_time(self, survey)
        nyquist, lowest = 0.5 / time.interval, 1 / (time.count * time.interval)
        if self.frequencies[1] >= nyquist or self.frequencies[3] <= lowest:
            raise InputError(
                f"{survey.name}: bandpass keeps {self.frequencies[1]:g} to "
                f"{self.frequencies[2]:g} Hz, and {time.count} samples of "
                f"{1000 * time.interval:g} ms hold only {lowest:.2g} to {nyquist:g} Hz. Give "
                "frequencies in that range, in Hz."
            )
        work = partial(_filter, time.interval, self.frequencies)
        apply = partial(each_live_trace, work, time, bool(survey.panel))
        return Stage(survey, apply, fixed_bytes=48 * BATCH * time.count)


def _filter(interval: float, corners: Corners, traces: Samples) -> Samples:
    filtered = bandpass(traces, interval, corners)
    restore_mutes(filtered, traces)
    return filtered
