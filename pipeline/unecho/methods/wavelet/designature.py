"""The step that removes the source's bubble, and can turn its pulse to zero phase."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, model_validator
from scipy import fft

from unecho.core.block import Block
from unecho.core.errors import warn
from unecho.core.options import InputFile
from unecho.core.state import State
from unecho.core.stream import Stage, Stream
from unecho.core.survey import TimeAxis
from unecho.formats.signature import read_signature, read_signature_table
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.filters import continued
from unecho.methods.conditioning.mute_zones import Samples, restore_mutes
from unecho.methods.wavelet.bubble import find_bubble
from unecho.methods.wavelet.sail_lines import ByLine, choose_by_line
from unecho.methods.wavelet.shaping import (
    bubble_period,
    minimum_phase_pulse,
    signature_filter,
    to_zero_phase,
)

Phase = Literal["minimum", "zero"]


class Designature(Step):
    """Remove the air guns' bubble, and optionally turn the wavelet to zero phase.

    With no signature, each sail line's bubble is measured on its first arrivals, so run the step
    before any top mute. A line that shows no bubble is left as it is.
    """

    name: ClassVar[str] = "designature"
    shorthand = "signature"
    reads = ("line",)
    refuses: ClassVar[Mapping[State, str]] = {
        "flattened": "their wavelet is stretched. Put designature before `nmo`.",
        "designatured": "no longer hold the source's signature. Remove this step.",
    }
    leaves = ("designatured",)

    signature: InputFile | None = None
    """A table of the far-field signature, with no ghost, headed `time_ms,amplitude`. Its time 0
    is that of the records. Default: measure it on the data."""
    interval_ms: PositiveFloat | None = None
    """The sample interval of a signature file that has no times."""
    phase: Phase = "minimum"
    """The output's phase: `minimum` leaves the first pulse alone, `zero` makes it symmetric.
    With `zero`, an event's peak lies at its travel time."""

    @model_validator(mode="after")
    def _interval_has_a_file(self) -> Self:
        if self.interval_ms and not self.signature:
            raise ValueError("interval_ms belongs to a signature file. Give one, or remove it")
        return self

    def check(self) -> None:
        if self.signature:
            read_signature_table(self.signature)

    def prepare(self, stream: Stream) -> Stage:
        survey, time = stream.survey, stream.survey.time
        if self.signature:
            if not survey.stacked:
                require_gathers(self, survey, offsets=False)
            lines = ByLine((self._from_file(self.signature, time),), (0,), (0,))
        else:
            require_gathers(self, survey, offsets=False)
            lines = choose_by_line(stream, self.phase, partial(_from_data, self.phase, time))
        for number, choice in enumerate(lines.choices):
            if choice.doubtful_ms:
                warn(
                    f"designature{lines.place(number)}: the data repeats after "
                    f"{choice.doubtful_ms:g} ms, but that may be a reverberation and not a bubble, "
                    "so it is left in. Give the source's signature."
                )
        resolved: dict[str, Any] = lines.shown("bubble_ms", lambda choice: choice.bubble_ms)
        return Stage(
            survey,
            partial(_designature, lines),
            resolved,
            settings=lines.at_position,
            fixed_bytes=8 * survey.gather_bytes,
        )

    def _from_file(self, path: str, time: TimeAxis) -> "_Filter":
        signature = read_signature(path, self.interval_ms, time.interval)
        response, pulse = signature_filter(signature, fft.rfftfreq(_length(time), time.interval))
        if self.phase == "zero":
            response = response * to_zero_phase(pulse)
        period = bubble_period(signature)
        return _Filter(response.astype(np.complex64), period and _in_ms(period))


@dataclass(frozen=True, eq=False)
class _Filter:
    response: NDArray[np.complex64] | None
    """For a transform of `_length` samples. None changes nothing."""
    bubble_ms: float | None = None
    doubtful_ms: float | None = None


def _length(time: TimeAxis) -> int:
    return 2 * fft.next_fast_len(time.count, real=True)


def _in_ms(seconds: float) -> float:
    return float(f"{1000 * seconds:.3g}")


def _from_data(phase: Phase, time: TimeAxis, blocks: list[Block]) -> _Filter:
    traces = np.concatenate([block.amplitude[0] for block in blocks])
    distance = np.abs(np.concatenate([block.offset[0] for block in blocks]))
    traces = traces - _bias(traces)
    traces, distance = traces[traces.any(axis=1)], distance[traces.any(axis=1)]
    bubble = find_bubble(traces, distance)
    response = None
    if bubble and bubble.inverse is not None:
        response = fft.rfft(bubble.inverse, _length(time)).astype(np.complex64)
        traces = _filtered(traces, response)
    period = _in_ms(bubble.period * time.interval) if bubble else None
    periods = (None, period) if response is None else (period, None)
    if phase == "zero" and len(traces):
        near = traces[distance <= np.median(distance)]
        rotation = to_zero_phase(minimum_phase_pulse(near, _length(time))).astype(np.complex64)
        response = rotation if response is None else response * rotation
    return _Filter(response, *periods)


def _bias(traces: Samples) -> Samples:
    """Each trace's mean at its samples that are not zero. So long a filter would ring on it."""
    heard = (traces != 0).astype(np.float32)
    return heard * (traces.sum(axis=1) / np.maximum(heard.sum(axis=1), 1))[:, None]


def _filtered(traces: Samples, response: NDArray[np.complex64]) -> Samples:
    length = 2 * (len(response) - 1)
    bias = _bias(traces)
    longer = continued(traces - bias, traces.shape[1] // 4, length)
    output = (
        fft.irfft(fft.rfft(longer) * response, length)[:, : traces.shape[1]]
        + bias * response[0].real
    )
    restore_mutes(output, traces)
    return output


def _designature(lines: ByLine[_Filter], block: Block) -> Block:
    amplitude = block.amplitude.copy()
    for gather, live in enumerate(block.live):
        response = lines.of_gather(block, gather).response
        if response is not None and live.any():
            amplitude[gather, live] = _filtered(amplitude[gather, live], response)
    return replace(block, amplitude=amplitude)
