"""Gathers at regular offsets: by partial stacking, or through the Radon model."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.options import Options
from unecho.core.stream import Result, Stage, Stream
from unecho.core.survey import Survey
from unecho.methods.base import Step, require_gathers
from unecho.methods.new_offsets import Retrace, nearest_traces, retraced_survey
from unecho.methods.radon.definition import Floats, Samples
from unecho.methods.radon.fitting import RadonSetup, TransformOptions, set_up
from unecho.methods.radon.panels import apply_mutes, mute_times, solve_panels, with_early_intercepts
from unecho.methods.radon.sample import SurveySample
from unecho.methods.ranges import DOES_NOT_FALL

Flags = NDArray[np.bool_]

_MOST_TRACES = 10_000


class _Range(Options):
    offset_range: Annotated[tuple[float, float], DOES_NOT_FALL] | None = None
    """The first and last of the new offsets, signed; by default they cover the survey's."""

    def _offsets(self, survey: Survey, spacing: float, first: float) -> Floats:
        least, greatest = survey.offset_range
        first, last = self.offset_range or (first, greatest + spacing / 2)
        if first - spacing / 2 > greatest or last + spacing / 2 < least:
            raise InputError(
                f"{survey.name}: offset_range, {first:g} to {last:g}, misses the survey's offsets, "
                f"{least:g} to {greatest:g}. Give a range that overlaps them, with their sign."
            )
        count = max(math.floor((last - first) / spacing + 1e-6), 0) + 1
        if count > _MOST_TRACES:
            raise InputError(
                f"{survey.name}: offsets from {first:g} to {last:g} at a spacing of {spacing:g} "
                f"make {count} traces a gather, and at most {_MOST_TRACES} are allowed. Raise "
                "spacing, which is in the survey's unit."
            )
        return (first + spacing * np.arange(count, dtype=np.float64)).round(6)


def _usual_spacing(sample: SurveySample) -> float:
    gaps = np.diff(sample.block.offset)
    return float(f"{np.median(gaps[gaps > 0]):.6g}") if (gaps > 0).any() else 0.0


def _resolved(offsets: Floats, spacing: float) -> dict[str, object]:
    return {"spacing": spacing, "offset_range": offsets[[0, -1]].tolist()}


class PartialStack(_Range, Step):
    """Stack the traces of each NMO-corrected gather into regular offset bins.

    Each sample is the mean of those in the bin that are not muted. An empty bin is a dead trace.
    Gathers then share their offsets and have fewer traces, so `demultiple` is faster.
    """

    name = "partial_stack"

    spacing: PositiveFloat
    """The width of a bin. Each new trace has the offset of its bin's centre."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        first = survey.offset_range[0]
        if self.offset_range is None:
            # On a regular spread, this centres each bin on the traces in it.
            first += max(self.spacing - _usual_spacing(SurveySample.of(stream)), 0) / 2
        centres = self._offsets(survey, self.spacing, first)
        return Stage(
            retraced_survey(survey, len(centres), (centres[0], centres[-1])),
            partial(_stack_in_bins, Retrace.of(survey), centres, self.spacing),
            _resolved(centres, self.spacing),
            new_traces=True,
            fixed_bytes=4 * survey.gather_bytes + 16 * len(centres) * survey.time.count,
        )


def _stack_in_bins(retrace: Retrace, centres: Floats, spacing: float, block: Block) -> Block:
    from scipy.sparse import csr_array

    bins = np.floor((block.offset - centres[0]) / spacing + 0.5 + 1e-9)
    inside = block.live & (bins >= 0) & (bins < len(centres))
    amplitude = np.zeros((len(block), len(centres), block.time.count), np.float32)
    live = np.zeros(amplitude.shape[:2], bool)
    for gather, traces in enumerate(block.amplitude):
        members = np.flatnonzero(inside[gather])
        rows, ones = bins[gather, members].astype(np.intp), np.ones(len(members), np.float32)
        summing = csr_array((ones, (rows, members)), (len(centres), len(traces)))
        fold = summing @ (traces != 0).astype(np.float32)
        amplitude[gather] = summing @ traces / np.maximum(fold, 1)
        live[gather, rows] = True
    return retrace(block, centres, amplitude, live)


class FillOffsets(_Range, TransformOptions, Step):
    """Fill dead traces, gaps and missing near offsets from each gather's Radon model.

    With neither `spacing` nor `offset_range`, dead and empty traces are filled where they are.
    Otherwise every gather gets the same regular offsets. A trace recorded at one of them is kept as
    it is; one within half a spacing is moved there by the model, and keeps its noise.
    """

    name = "fill_offsets"

    spacing: PositiveFloat | None = None
    """The distance between the new traces. Default: the survey's usual spacing."""

    def prepare(self, stream: Stream) -> Stage:
        survey, sample = stream.survey, SurveySample.of(stream)
        require_gathers(self, survey)
        plan, resolved = set_up(self, sample)
        plan = with_early_intercepts(plan, sample)
        output, offsets, spacing = survey, None, 0.0
        if self.spacing or self.offset_range:
            spacing = self.spacing or _usual_spacing(sample) or survey.farthest_offset
            offsets = self._offsets(survey, spacing, survey.offset_range[0])
            output = retraced_survey(survey, len(offsets), (offsets[0], offsets[-1]))
            resolved |= _resolved(offsets, spacing)
        return Stage(
            output,
            partial(_fill, plan, Retrace.of(survey), offsets, spacing),
            resolved,
            new_traces=True,
            fixed_bytes=plan.fixed_bytes(survey.traces + output.traces),
        )


def _fill(
    plan: RadonSetup, retrace: Retrace, offsets: Floats | None, spacing: float, block: Block
) -> Result:
    usable = block.live & block.amplitude.any(axis=2)
    if offsets is None:
        wanted = block.offset
        partner = np.broadcast_to(np.arange(wanted.shape[1]), wanted.shape)
    else:
        wanted = np.broadcast_to(offsets, (len(block), len(offsets)))
        partner = nearest_traces(block.offset, usable, wanted)
    rows = np.arange(len(block))[:, None]
    distance = np.abs(wanted - block.offset[rows, partner])
    backed = usable[rows, partner] & ((distance == 0) | (distance < spacing / 2))
    amplitude = block.amplitude[rows, partner]
    if offsets is not None:
        amplitude[~backed] = 0
    live = block.live.copy() if offsets is None else backed.copy()
    missing, thin = np.isfinite(wanted) & ~(backed & (distance == 0)), 0
    for gather in np.flatnonzero(missing.any(axis=1) & usable.any(axis=1)):
        one, new = block.take(slice(gather, gather + 1)), missing[gather]
        if usable[gather].sum() < plan.min_fold:
            thin += 1
            continue
        chosen = wanted[gather, new], partner[gather, new], backed[gather, new]
        amplitude[gather, new], live[gather, new] = _model(plan, one, usable[gather], *chosen), True
    if offsets is None:
        made = replace(block, amplitude=amplitude, live=live)
    else:
        made = retrace(block, offsets, amplitude, live)
    return Result(made, counts={"thin_gathers": thin})


def _model(
    plan: RadonSetup, one: Block, usable: Flags, wanted: Floats, partner: NDArray, backed: Flags
) -> Samples:
    """Return new traces for a block of one gather. A `backed` one keeps its `partner`'s noise."""
    panels = solve_panels(plan, one)
    recorded, offset, partners = one.amplitude[0], one.offset[0], partner[backed]
    operator = plan.transform.operator(np.r_[wanted, offset[partners]])
    model = operator.forward(operator.from_time(panels))[0, :, -one.time.count :]
    traces, beside = model[: len(wanted)], recorded[partners]
    traces[backed] += np.where(beside != 0, beside - model[len(wanted) :], 0)
    edges = mute_times(recorded[usable], one.time)
    top, bottom = (np.interp(wanted, offset[usable], edge) for edge in edges)
    return apply_mutes(traces, one.time, top, bottom)
