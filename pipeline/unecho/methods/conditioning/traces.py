"""What the conditioning steps share."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.survey import Survey, TimeAxis
from unecho.methods.base import Step
from unecho.methods.conditioning.mute_zones import Samples

BATCH = 128
"""Traces that are transformed at once: enough to repay a call, and few enough to stay in cache."""


def require_time(step: Step, survey: Survey) -> None:
    """Refuse traces whose vertical axis is not time."""
    if survey.time.name != "time":
        raise InputError(
            f"{survey.name}: {step.name} needs traces in time, and these are in "
            f"{survey.time.name}. Remove the step, or move it before the one that made them."
        )


def each_live_trace(
    work: Callable[[Samples], Samples], time: TimeAxis, is_panel: bool, block: Block
) -> Block:
    """Do the work on the live traces, in batches. `time` is the output's. Dead traces become 0."""
    traces = block.amplitude.reshape(-1, block.time.count)
    output = np.zeros((len(traces), time.count), np.float32)
    rows = np.flatnonzero(traces.any(axis=1) if is_panel else block.live.ravel())
    for start in range(0, len(rows), BATCH):
        batch = rows[start : start + BATCH]
        output[batch] = work(traces[batch])
    amplitude = output.reshape(*block.amplitude.shape[:-1], time.count)
    return replace(block, amplitude=amplitude, time=time)


def by_cable(block: Block, chosen: NDArray[np.bool_]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Yield a gather's number and the rows of the `chosen` (gather, trace) traces of each cable.

    A shot with several cables has its rows in the order of their channels. A shot with one, and
    any other kind of gather, is taken whole, in order of offset.
    """
    cables = np.zeros(chosen.shape)
    if "shot" in block.keys:
        cables, channels = np.nan_to_num(block.column("cable")), block.column("channel")
    for gather, wanted in enumerate(chosen):
        numbers = np.unique(cables[gather, wanted])
        for number in numbers:
            rows = np.flatnonzero(wanted & (cables[gather] == number))
            if len(numbers) > 1:
                rows = rows[np.argsort(channels[gather, rows], kind="stable")]
                rows = rows[:: 1 if np.diff(block.offset[gather, rows]).sum() >= 0 else -1]
            yield gather, rows
