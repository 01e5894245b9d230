"""Remove bursts of low-frequency noise."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from unecho.core.block import Block
from unecho.core.stream import Result, Stage, Stream
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.swell import LEAST_TRACES, swell_noise
from unecho.methods.conditioning.traces import positions


class RemoveSwell(Step):
    """Take out bursts of low-frequency noise, such as the swell makes on a streamer.

    Where a trace is much louder than its neighbours below 11 Hz, the noisy frequencies of that
    part of it are replaced by what the neighbours predict, so the signal under the noise is kept.
    Traces with no burst are not touched.
    """

    name: ClassVar[str] = "remove_swell"

    ratio: float = Field(3.5, ge=1.5)
    """A burst has this many times the neighbours' amplitude at low frequencies. Lower it to take
    out weaker bursts."""
    max_frequency: float = Field(25.0, ge=4, le=60)
    """In Hz. A burst is followed up to here, for as long as it stands out."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey, offsets=False)
        apply = partial(_remove, self.max_frequency, self.ratio)
        return Stage(survey, apply, fixed_bytes=12 * survey.gather_bytes)


def _remove(max_frequency: float, ratio: float, block: Block) -> Result:
    amplitude, treated = block.amplitude.copy(), 0
    for output, live, offset in zip(amplitude, block.live, block.offset, strict=True):
        rows = np.flatnonzero(live & (output != 0).any(axis=1))
        if len(rows) >= LEAST_TRACES:
            traces = output if len(rows) == len(output) else output[rows]
            places = positions(traces, offset[rows])
            noisy, noise = swell_noise(traces, places, block.time.interval, max_frequency, ratio)
            output[rows[noisy]] -= noise
            treated += len(noisy)
    return Result(replace(block, amplitude=amplitude), counts={"swell_traces": treated})
