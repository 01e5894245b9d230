"""Checks that a Radon step suits its gathers, and that its times are not given in seconds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from unecho.core.errors import InputError, warn
from unecho.methods.radon.curves import Parabolic, Stretched
from unecho.methods.radon.cut import Cut
from unecho.methods.radon.definition import (
    Transform,
    alias_frequency,
    curvature_step,
)
from unecho.methods.radon.sample import SurveySample
from unecho.methods.radon.slow_primaries import slow_primaries
from unecho.methods.radon.start import Start
from unecho.methods.velocity.flatness import coherence, flatness

_SURELY_RAW, _PERHAPS_RAW = 0.012, 0.025
"""Bounds on the flatness. Raw gathers from the field and from the wave equation measure 0.01 or
less, and corrected ones 0.04 or more, even under multiples with four times their energy."""
_LEAST_COHERENCE = 0.2
"""Below this, noise may be why nothing looks flat. Raw marine gathers measure 0.6 or more."""
_SURELY_SLOW = 0.025
"""A smaller error in velocity than this may be the scan's own."""
_GO_ON = "To go on regardless, set `check_moveout: false`."


def check_flatness(sample: SurveySample, corrected: bool, may_refuse: bool) -> None:
    """Refuse, or warn of, gathers in which nothing is flat. `corrected` says that they had NMO."""
    survey, measured = sample.stream.survey, []
    for gather, offset in sample.gathers:
        traces = gather.data * gather.known
        if len(offset) >= 8:
            measured.append((flatness(traces), coherence(traces)))
    if not measured:
        return
    flat, coherent = np.median(measured, axis=0)
    if flat >= _PERHAPS_RAW:
        return
    found = (
        f"{survey.name}: demultiple keeps the flat events, and finds hardly any: the semblance at "
        f"zero moveout is {max(flat, 0):.3f} in the gathers tried, where 0.1 or more is usual. "
        "It would remove primaries with the multiples."
    )
    if corrected:
        warn(f"{found} Check the velocities of `nmo`, and the offsets.")
        return
    cure = (
        "Put `nmo` before this step, or give the step its velocities, as `nmo: {velocity: auto}`."
    )
    if may_refuse and flat < _SURELY_RAW and coherent > _LEAST_COHERENCE:
        raise InputError(f"{found} These gathers have had no NMO. {cure} {_GO_ON}")
    warn(f"{found} Have these gathers had NMO? {cure}")


def warn_of_slow_primaries(sample: SurveySample, cut: Cut, start: Start) -> None:
    """Warn where NMO leaves the primaries beyond a cut that will not be moved for them."""
    curve = cut.transform.curve
    if not (cut.keeps_flat):
        return
    block, found = sample.block, []
    for gather, (zone, first) in enumerate(zip(cut.zones(block), start.times(block), strict=True)):
        slow = slow_primaries(block, gather, sample.period, sample.water_velocity)
        if slow is None or zone.high or not (edge := cut.moveouts(zone)):
            continue
        left = slow.curvature * curve.reference_offset**2
        lost = (left > np.interp(slow.times, *np.transpose(edge))) & (slow.error > _SURELY_SLOW)
        if detail := slow.describe(lost, first):
            found.append(f"At {block.label(gather)} they are {detail}.")
    if found and 3 * len(found) >= len(block):
        warn(
            f"{sample.stream.survey.name}: the primaries are slower than the NMO velocities and "
            f"lie beyond the cut, so demultiple will remove them. {found[len(found) // 2]} Pick "
            "the velocities again, raise cut_ms, or set `protect_primaries: true`."
        )


def check_milliseconds(name: str, given: Sequence[Any], sample: SurveySample) -> None:
    """Refuse moveouts so small that no data can resolve them, and warn of such times.

    `given` holds the values of one key: numbers, pairs, `{time_ms: value}` or None.
    """
    survey = sample.stream.survey
    parts = [part for value in given for part in (value if isinstance(value, tuple) else [value])]
    times = [time for part in parts if isinstance(part, dict) for time in part]
    values = [v for part in parts for v in (part.values() if isinstance(part, dict) else [part])]
    greatest, latest = (max((abs(v or 0) for v in row), default=0) for row in (values, times))
    if name == "start_ms":
        greatest, latest = 0, greatest
    # A moveout under a twentieth of a period is none at all.
    if 0 < greatest <= 50 * sample.period:
        raise InputError(
            f"{survey.name}: {name} reaches only {greatest:g} ms, and seems to be in seconds. For "
            f"{greatest:g} s, give {1000 * greatest:g}. {_GO_ON}"
        )
    if 0 < latest <= 1.2 * survey.time.end and latest != 1000 * survey.time.start:
        warn(
            f"{survey.name}: the times in {name} reach only {latest:g} ms, and seem to be in "
            f"seconds. For {latest:g} s, give {1000 * latest:g}."
        )


def warn_of_aliasing(transform: Transform, sample: SurveySample, resists: bool) -> None:
    """Warn where the moveouts or the offsets are too far apart for the frequencies with signal.

    The faint top of the band does not count. A solver that `resists` aliasing, by tying the
    frequencies together, needs the offsets only to sample the lowest ones.
    """
    curve, survey, spread = transform.curve, sample.stream.survey, sample.spread
    dominant = min(1 / sample.period, transform.band[1])
    if not isinstance(curve, Stretched):
        top, shape = min(transform.band[1], 2 * dominant), curve.shape(spread)
        shape = Parabolic(curve.reference_offset).shape(spread) if shape is None else shape
        if transform.step > 1.001 * curvature_step(shape, top):
            safe = curvature_step(shape, transform.band[1])
            warn(
                f"{survey.name}: a moveout step of {1000 * transform.step:.3g} ms aliases above "
                f"{transform.band[1] * safe / transform.step:.3g} Hz, and the band reaches "
                f"{transform.band[1]:g} Hz. Set moveout_step_ms to {1000 * safe:.3g} or less, or "
                "leave it out."
            )
    ends = curve.delays(spread, np.array([transform.first, transform.last]))
    # Aliasing begins on the farthest traces. It does harm once it has reached the nearest third.
    limit = alias_frequency(ends[:, 1] - ends[:, 0], 1)
    if not resists and 3 * limit < dominant:
        spacing, unit = spread[1] - spread[0], f" {survey.unit}" if survey.unit else ""
        span = 1000 * float(np.abs(ends[:, 1] - ends[:, 0]).max())
        warn(
            f"{survey.name}: offsets {spacing:.4g}{unit} apart alias a range of moveouts "
            f"{span:.0f} ms wide above {limit:.3g} Hz, and the data is strongest at "
            f"{dominant:.0f} Hz. Use solver: sparse, which resists aliasing, or narrow the range "
            f"to {span * 3 * limit / dominant:.0f} ms."
        )
