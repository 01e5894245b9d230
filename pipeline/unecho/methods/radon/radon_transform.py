"""The Radon transform and its inverse."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Result, Stage, Stream
from unecho.core.survey import Axis, Survey, TimeAxis, Variable
from unecho.methods.base import Step, require_gathers
from unecho.methods.radon.curvatures import CurveOptions, choose_transform, panel_axis
from unecho.methods.radon.definition import Operator, Transform
from unecho.methods.radon.fitting import RadonSetup, TransformOptions, set_up
from unecho.methods.radon.panels import (
    apply_mutes,
    inner_mutes,
    mute_times,
    solve_panels,
    with_early_intercepts,
)
from unecho.methods.radon.sample import SurveySample
from unecho.methods.radon.solver_choice import operator_bytes

_MUTES = ("top_mute", "bottom_mute")
_INNER_MUTES = "inner_mute"
"""Marks the muted samples between those two times, such as `nmo` leaves where it stretches most."""


class Radon(TransformOptions, Step):
    """Take gathers to the Radon domain: a panel of intercept `time` against `moveout`.

    The axis is `slowness` for the linear curve, and for a `velocity_range` on a hyperbolic one. The
    panel starts before the record where events may have earlier intercepts. Offsets, headers and
    mutes travel with it, for `inverse_radon`.
    """

    name = "radon"
    role = "transform"

    def prepare(self, stream: Stream) -> Stage:
        survey, sample = stream.survey, SurveySample.of(stream)
        require_gathers(self, survey)
        plan, resolved = set_up(self, sample)
        plan = with_early_intercepts(plan, sample)
        time = plan.transform.time
        added = time.count - survey.time.count
        timed = tuple(name for name, v in survey.extra.items() if added and time.name in v.dims)
        output = replace(
            survey,
            time=time,
            panel=(panel_axis(plan.transform, survey, "velocity_range" in resolved),),
            extra={
                **survey.extra,
                **dict.fromkeys(_MUTES, Variable(("trace",), "s")),
                _INNER_MUTES: Variable(("trace", time.name), None, "bool"),
            },
        )
        return Stage(
            output,
            partial(_forward, plan, timed),
            resolved | ({"record_start_ms": 1000 * survey.time.start} if added else {}),
            block_copies=0.5 + (time.count / survey.time.count if added else 0),
            fixed_bytes=plan.fixed_bytes(survey.traces),
        )


def _forward(plan: RadonSetup, timed: tuple[str, ...], block: Block) -> Result:
    """Transform a block. `timed` names the extras that lie along time, and must grow with it."""
    time = plan.transform.time
    extra = {
        **block.extra,
        **dict(zip(_MUTES, mute_times(block.amplitude, block.time), strict=True)),
        _INNER_MUTES: inner_mutes(block.amplitude),
    }
    for name in *timed, _INNER_MUTES:
        widths = [(0, 0)] * (extra[name].ndim - 1) + [(time.count - block.time.count, 0)]
        extra[name] = np.pad(extra[name], widths, mode="edge")
    made = replace(block, amplitude=solve_panels(plan, block), time=time, extra=extra)
    return Result(made, counts=plan.thin(block))


class InverseRadon(Step):
    """Model gathers from the panels of `radon` or `demultiple`, at the offsets that they came from.

    The panel may have been scaled, muted, or cut down to some of its moveouts: those left out count
    as zero. The mutes that `radon` found are put back.
    """

    name = "inverse_radon"
    role = "inverse_transform"

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        entry = _maker(survey)
        given = {name: entry.get(name) for name in CurveOptions.model_fields}
        options = CurveOptions.model_validate(given | {"focus_velocity": None})
        band = entry["min_frequency"], min(entry["max_frequency"], 0.5 / survey.time.interval)
        transform, chosen = choose_transform(options, SurveySample(stream), band, warns=False)
        rows = _rows(survey, panel_axis(transform, survey, "velocity_range" in chosen))
        start = entry.get("record_start_ms", -np.inf) / 1000
        skipped = int((survey.time.values[:-1] < start - survey.time.interval / 2).sum())
        time = replace(
            survey.time, start=float(survey.time.values[skipped]), count=survey.time.count - skipped
        )
        extra = {
            name: variable
            for name, variable in survey.extra.items()
            if name not in (*_MUTES, _INNER_MUTES) and survey.panel[0].name not in variable.dims
        }
        timed = {name: time.name in variable.dims for name, variable in extra.items()}
        return Stage(
            replace(survey, time=time, panel=(), extra=extra),
            partial(_inverse, transform, rows, time, timed),
            fixed_bytes=operator_bytes(transform, survey.traces),
        )


def _maker(survey: Survey) -> Mapping[str, Any]:
    """The resolved parameters of the step that made the panel."""
    makers = [entry for entry in survey.history if entry["step"] in ("radon", "demultiple")]
    if not makers or [axis.name for axis in survey.panel] not in (["moveout"], ["slowness"]):
        raise InputError(
            f"{survey.name}: inverse_radon needs a Radon panel, with its moveout or slowness axis, "
            "and this is not one. Put `radon` before it."
        )
    return makers[-1]


def _rows(survey: Survey, whole: Axis) -> NDArray[np.intp]:
    """The place of each of the panel's labels among those that it was made with."""
    labels = survey.panel[0].values
    if len(labels) == len(whole.values) and np.allclose(labels, whole.values, 1e-9, 0):
        return np.arange(len(labels))
    rows = np.abs(labels[:, None] - whole.values).argmin(axis=1)
    if np.abs(whole.values[rows] - labels).max() > 1e-6 * np.ptp(whole.values):
        raise InputError(
            f"{survey.name}: the panel's {whole.name} labels are not among the {len(whole.values)} "
            f"that it was made with, from {whole.values[0]:g} to {whole.values[-1]:g} "
            f"{whole.units}. Select or mute along {whole.name}, but do not resample it."
        )
    return rows


def _inverse(
    transform: Transform,
    rows: NDArray[np.intp],
    time: TimeAxis,
    kept: dict[str, bool],
    block: Block,
) -> Block:
    """Model a block's gathers. `kept` says of each extra to keep whether it lies along time."""

    @lru_cache(maxsize=1)
    def operator_at(offsets: bytes) -> Operator:
        return transform.operator(np.frombuffer(offsets))

    late = slice(block.time.count - time.count, None)
    amplitude = np.zeros((*block.offset.shape, time.count), np.float32)
    panel = np.zeros((1, transform.count, block.time.count), np.float32)
    for gather in np.flatnonzero(block.live.any(axis=1)):
        live, panel[0, rows] = block.live[gather], block.amplitude[gather]
        operator = operator_at(block.offset[gather, live].tobytes())
        traces = operator.forward(operator.from_time(panel))[0, :, late]
        if all(name in block.extra for name in _MUTES):
            traces = apply_mutes(traces, time, *(block.extra[n][gather, live] for n in _MUTES))
        if _INNER_MUTES in block.extra:
            traces = np.where(block.extra[_INNER_MUTES][gather, live][:, late], 0, traces)
        amplitude[gather, live] = traces
    extra = {n: block.extra[n][..., late] if timed else block.extra[n] for n, timed in kept.items()}
    return replace(block, amplitude=amplitude, time=time, extra=extra)
