"""Between gathers and panels: a time axis with room for early intercepts, and the traces' mutes.

A panel has no traces, so their mutes are stored beside it and put back after the inverse.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.survey import TimeAxis
from unecho.methods.radon.curves import Linear
from unecho.methods.radon.definition import Floats, Samples
from unecho.methods.radon.fitting import RadonSetup
from unecho.methods.radon.sample import SurveySample

_PERIODS_BEFORE_ZERO = 6
"""How far a tau-p panel reaches before time zero. Direct waves have intercept zero."""


def with_early_intercepts(plan: RadonSetup, sample: SurveySample) -> RadonSetup:
    """Return the plan on a time axis that starts early enough for a delayed record's events."""
    transform, time = plan.transform, plan.transform.time
    reach = transform.curve.delays(sample.spread, transform.curvatures[[0, -1]]).max()
    room = time.start
    if isinstance(transform.curve, Linear):
        room += _PERIODS_BEFORE_ZERO * sample.period
    added = max(math.floor(min(reach, room) / time.interval), 0)
    start = round(time.start - added * time.interval, 12)
    longer = replace(time, start=start, count=time.count + added)
    return replace(plan, transform=replace(transform, time=longer))


def solve_panels(plan: RadonSetup, block: Block) -> Samples:
    """Return (gather, curvature, time) panels on the plan's time axis; zeros for thin gathers."""
    transform = plan.transform
    if added := transform.time.count - block.time.count:
        padded = np.pad(block.amplitude, ((0, 0), (0, 0), (added, 0)))
        block = replace(block, amplitude=padded, time=transform.time)
    panels = np.zeros((len(block), transform.count, transform.time.count), np.float32)
    for batch in plan.batches(block):
        panels[batch.members] = plan.solver.panels(transform, batch.gathers) * batch.level
    return panels


def mute_times(amplitude: Samples, time: TimeAxis) -> tuple[Floats, Floats]:
    """The times of the first and last sample of each trace that is not zero; NaN if all are."""
    heard = amplitude != 0
    first, last = heard.argmax(axis=-1), time.count - 1 - heard[..., ::-1].argmax(axis=-1)
    silent = np.where(heard.any(axis=-1), 0, np.nan)
    return time.values[first] + silent, time.values[last] + silent


def inner_mutes(amplitude: Samples) -> NDArray[np.bool_]:
    """The runs of two or more zeros that have other samples both above and below them."""
    zero = amplitude == 0
    paired = zero & (np.roll(zero, 1, axis=-1) | np.roll(zero, -1, axis=-1))
    above = np.logical_or.accumulate(~zero, axis=-1)
    return paired & above & np.logical_or.accumulate(~zero[..., ::-1], axis=-1)[..., ::-1]


def apply_mutes(amplitude: Samples, time: TimeAxis, top: Floats, bottom: Floats) -> Samples:
    """The traces, with zeros before their `top` time and after their `bottom` time, in seconds."""
    slack = time.interval / 2
    inside = (time.values > top[..., None] - slack) & (time.values < bottom[..., None] + slack)
    return np.where(inside, amplitude, np.float32(0))
