"""Between gathers and panels: a time axis with room for early intercepts, and the traces' mutes.

A panel has no traces, so their mutes are stored beside it and put back after the inverse.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.survey import TimeAxis
from unecho.methods.radon.curves import Family, Floats, Linear
from unecho.methods.radon.definition import Samples
from unecho.methods.radon.fitting import RadonSetup

_BEFORE_ZERO = 0.25
"""How far a tau-p panel reaches before time zero, in seconds. Direct waves have intercept zero."""


def with_early_intercepts(plan: RadonSetup, spread: Floats) -> RadonSetup:
    """The plan on a time axis that starts early enough for the events in a delayed record."""
    transform, time = plan.transform, plan.transform.time
    assert isinstance(transform.curve, Family)
    reach = transform.curve.delays(spread, transform.curvatures[[0, -1]]).max()
    room = time.start + (_BEFORE_ZERO if isinstance(transform.curve, Linear) else 0)
    added = max(math.floor(min(reach, room) / time.interval), 0)
    start = round(time.start - added * time.interval, 12)
    longer = replace(time, start=start, count=time.count + added)
    return replace(plan, transform=replace(transform, time=longer))


def solve_panels(plan: RadonSetup, block: Block) -> tuple[Samples, NDArray[np.bool_]]:
    """The panel of each gather, on the plan's time axis, and whether it had the fold for one."""
    transform = plan.transform
    if added := transform.time.count - block.time.count:
        padded = np.pad(block.amplitude, ((0, 0), (0, 0), (added, 0)))
        block = replace(block, amplitude=padded, time=transform.time)
    panels = np.zeros((len(block), transform.count, transform.time.count), np.float32)
    solved = np.zeros(len(block), bool)
    for batch in plan.batches(block):
        panels[batch.members] = plan.solver.panels(transform, batch.gathers) * batch.level
        solved[batch.members] = True
    return panels, solved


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
