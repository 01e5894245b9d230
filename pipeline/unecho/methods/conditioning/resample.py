"""Change the sample interval."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import TimeAxis
from unecho.methods.base import Step
from unecho.methods.conditioning.filters import resample
from unecho.methods.conditioning.mute_zones import Samples, restore_mutes
from unecho.methods.conditioning.traces import BATCH, each_live_trace, require_time

_MOST_FINER = 64
"""No one wants so many more samples: an interval that short was meant in seconds."""


class Resample(Step):
    """Change the sample interval, to a longer or a shorter one. Muted samples stay zero.

    Going to a longer interval, a zero-phase filter against aliasing keeps all up to 80% of the
    new Nyquist frequency, and nothing above it. The record starts at the same time, and ends
    within one sample of where it did.
    """

    name: ClassVar[str] = "resample"
    role = "resampling"

    interval_ms: PositiveFloat
    """The new sample interval, a whole number of microseconds."""

    def prepare(self, stream: Stream) -> Stage:
        survey, old = stream.survey, stream.survey.time
        require_time(self, survey)
        ratio = Fraction(self.interval_ms / 1000 / old.interval).limit_denominator(100_000)
        if not 1 / _MOST_FINER <= ratio <= max(old.count - 1, 1):
            raise InputError(
                f"{survey.name}: resample.interval_ms is {self.interval_ms:g}, and the record has "
                f"{old.count} samples of {1000 * old.interval:g} ms. Give the interval in ms."
            )
        if abs(1000 * self.interval_ms - round(1000 * self.interval_ms)) > 1e-6:
            raise InputError(
                f"resample.interval_ms is {self.interval_ms}, and headers hold whole microseconds. "
                "Round it to three decimals."
            )
        new = replace(old, interval=self.interval_ms / 1000, count=int((old.count - 1) / ratio) + 1)
        timed = {k: v.dims.index("time") + 1 for k, v in survey.extra.items() if "time" in v.dims}
        apply = partial(_resample_block, ratio, new, bool(survey.panel), timed)
        scratch = 48 * BATCH * (max(old.count, new.count) + max(ratio.as_integer_ratio()))
        return Stage(replace(survey, time=new), apply, block_copies=len(timed), fixed_bytes=scratch)


def _resample_block(
    ratio: Fraction, new: TimeAxis, is_panel: bool, timed: dict[str, int], block: Block
) -> Block:
    """`timed` gives the time axis of each extra that has one, such as `nmo_velocity`."""
    if ratio == 1:
        return block
    before, rest = np.divmod(np.arange(new.count) * ratio.numerator, ratio.denominator)
    after, share = before + (rest > 0), rest / ratio.denominator

    def work(traces: Samples) -> Samples:
        output = resample(traces, ratio, new.count)
        if (traces == 0).any():
            kept = np.ones_like(traces)
            restore_mutes(kept, traces)
            output[(kept.take(before, axis=1) == 0) | (kept.take(after, axis=1) == 0)] = 0
        return output

    def between(values: NDArray[Any], axis: int) -> NDArray[Any]:
        rows = np.moveaxis(values, axis, -1)
        mixed = rows[..., before] * (1 - share) + rows[..., after] * share
        return np.ascontiguousarray(np.moveaxis(mixed, -1, axis), values.dtype)

    extra = {name: between(block.extra[name], axis) for name, axis in timed.items()}
    return replace(each_live_trace(work, new, is_panel, block), extra={**block.extra, **extra})
