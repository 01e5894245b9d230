"""Velocity spectra."""

from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.inputs import each_window
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Axis, Variable
from unecho.formats.segy import state_of
from unecho.methods.base import Step, require_gathers
from unecho.methods.ranges import DOES_NOT_FALL
from unecho.methods.velocity.nmo import Eta, StretchLimit, undo_nmo
from unecho.methods.velocity.spectrum import FineGather, semblance
from unecho.methods.velocity.supergathers import MOST_TRACES, SupergatherOptions, merged

_FINER = 4
_MOST_VALUES = 10**8


class Semblance(SupergatherOptions, Step):
    """Velocity spectra of supergathers: semblance, from 0 to 1, against velocity and time.

    The output has one spectrum for each analysis, so in a workflow put the step in a `branch`.
    Gathers that have been through `nmo` get their moveout back first, so the step works before
    and after `demultiple` alike; the spectra then carry the picks as `nmo_velocity`.
    """

    name: ClassVar[str] = "semblance"
    role = "analysis"

    velocity_range: Annotated[tuple[PositiveFloat, PositiveFloat], DOES_NOT_FALL] | None = None
    """Slowest and fastest trial velocity. By default 1200 to 6000 m/s, or 4000 to 20000 ft/s."""
    velocity_step: PositiveFloat | None = None
    """The step between trial velocities; by default 20 m/s, or 50 ft/s."""
    eta_range: Annotated[tuple[Eta, Eta], DOES_NOT_FALL] | None = None
    """Scan eta too, along Alkhalifah and Tsvankin's curves: `[0, 0.3]`. It adds the axis `eta`."""
    eta_step: PositiveFloat = 0.02
    """The step between trial values of eta."""
    window_ms: Annotated[float, Field(ge=0, le=2000)] = 40
    """Length of the time window over which semblance is summed: about one period."""
    stretch_limit: StretchLimit | None = None
    """A trace takes part where its time is at most this many times the zero-offset time. By
    default 1.5, or 2.5 with `eta_range`, since eta shows only at long offsets."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        if "flattened" in state_of(survey) and "nmo_velocity" not in survey.extra:
            warn(
                f"{survey.name}: by its text header these gathers have had NMO, so their spectra "
                "will not show the velocities. Put `inverse_nmo` first, with the `velocity` that "
                "flattened them."
            )
        feet = survey.unit == "ft"
        span = self.velocity_range or ((4000, 20000) if feet else (1200, 6000))
        step = self.velocity_step or (50 if feet else 20)
        if span[1] < 30:
            raise InputError(
                f"semblance.velocity_range ends at {span[1]:g}. Give it in {survey.unit or 'm'}/s."
            )
        scans = [("eta", self.eta_range, self.eta_step, "1")] if self.eta_range else []
        scans += [("velocity", span, step, f"{survey.unit}/s" if survey.unit else "")]
        counts = [np.floor((last - first) / by + 1e-9) + 1 for _, (first, last), by, _ in scans]
        if np.prod(counts) * survey.time.count > _MOST_VALUES:
            raise InputError(
                f"semblance: {np.prod(counts):,.0f} trial curves at {survey.time.count} times are "
                "too many for one spectrum. Narrow velocity_range or eta_range, or lengthen the "
                "steps."
            )
        panel = tuple(
            Axis(name, np.round(first + by * np.arange(count), 9), units)
            for (name, (first, _), by, units), count in zip(scans, counts, strict=True)
        )
        analyses = self.analyses(stream, about=9)
        kept = {
            name: variable
            for name, variable in survey.extra.items()
            if name.startswith(("cdp_", "nmo_")) and "trace" not in variable.dims
        }
        output = replace(
            survey,
            grid=analyses.grid,
            counts=(analyses.traces > 0).astype(np.int32),
            traces=1,
            offset_range=(0.0, 0.0),
            stacked=True,
            panel=panel,
            extra={**kept, "fold": Variable(dtype="int32")},
            rewritten=frozenset({"offset", *survey.grid, *({"cdp_x", "cdp_y"} & kept.keys())}),
        )
        limit = self.stretch_limit or (2.5 if self.eta_range else 1.5)
        half_window = round(self.window_ms / 2000 / survey.time.interval)
        fine_bytes = 4 * _FINER * MOST_TRACES * survey.time.count
        return Stage(
            output,
            partial(each_window, partial(_spectrum, panel, half_window, limit, tuple(kept))),
            resolved={
                "supergather": list(analyses.width) if len(survey.grid) > 1 else analyses.width[0],
                "velocity_range": list(span),
                "velocity_step": step,
                "stretch_limit": limit,
            },
            takes=analyses.windows,
            gathers_read=analyses.gathers,
            new_traces=True,
            block_copies=2,
            fixed_bytes=3 * fine_bytes + 40 * len(panel[-1].values) * survey.time.count,
        )


def _spectrum(
    panel: tuple[Axis, ...], half_window: int, limit: float, kept: tuple[str, ...], block: Block
) -> Block:
    """One spectrum, of all the gathers in a block."""
    time, velocity = block.time, panel[-1].values
    etas = panel[0].values if len(panel) > 1 else [0.0]
    spectrum = np.zeros((len(etas), len(velocity), time.count), np.float32)
    traces, distance = merged(undo_nmo(block) if "nmo_velocity" in block.extra else block)
    if len(traces):
        traces /= np.abs(traces).max()
        gather = FineGather.of(traces, distance, time.start, time.interval, _FINER)
        for row, eta in zip(spectrum, etas, strict=True):
            row[:] = semblance(gather, time.values, velocity, half_window, limit, eta)
    centre = _central(block)
    return replace(
        centre,
        amplitude=spectrum.reshape(1, *(len(axis.values) for axis in panel), -1),
        offset=np.where(np.isfinite(centre.offset[:, :1]), 0.0, np.nan),
        live=np.array([[block.live.any()]]),
        header=centre.header[:, :1],
        extra={name: centre.extra[name] for name in kept}
        | {"fold": np.array([block.live.sum()], np.int32)},
    )


def _central(block: Block) -> Block:
    """The gather nearest the middle of a block, of those that have traces."""
    away = sum((labels - labels.mean()) ** 2 for labels in block.keys.values())
    chosen = int(np.where(np.isfinite(block.offset[:, 0]), away, np.inf).argmin())
    return block.take(slice(chosen, chosen + 1))
