"""Water-bottom demultiple by predictive deconvolution on radial traces."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from unecho.core.block import Block
from unecho.core.options import OutputFile
from unecho.core.stream import Note, Result, Stage, Stream
from unecho.core.survey import Variable
from unecho.methods.radial.gathers import gathers, subtracted
from unecho.methods.radial.reverberation import ReverberationFilter, removed_share
from unecho.methods.radial.slices import muted
from unecho.methods.radial.water_layer import Dips, SeaFloorStep, Water

_LITTLE_PREDICTED = (
    "Little repeats at the sea floor's period, so little or nothing was subtracted. Over a dipping "
    "floor, give `dip`; over a rough one, use `srme` or `demultiple`."
)


class RadialDemultiple(SeaFloorStep):
    """Predict water-layer multiples from their period on radial traces, and subtract them.

    It takes shot or CMP gathers before NMO, and needs no moveout between primaries and multiples,
    nor any gather but its own. Where whole 2-D shot lines are at hand, `srme` removes more. The
    period that was used is kept as `sea_floor`, in seconds.
    """

    name: ClassVar[str] = "radial_demultiple"
    role = "multiples"

    dip: Dips = 0.0
    """The sea floor's slope in degrees, positive where it deepens towards positive offsets. It is
    one value, or `{shot or cdp: degrees, ...}`."""
    length_ms: float = Field(32.0, ge=1, le=1000)
    """The operator's length about each period, at most half a period. Longer allows for a rough sea
    floor, and weakens primaries more."""
    window_ms: float = Field(2000.0, ge=100, le=100_000)
    """The length of the overlapping windows, in each of which an operator is designed."""
    max_angle: float = Field(80.0, ge=5, le=88)
    """The widest angle in the water that is changed, in degrees."""
    min_removed: float = Field(0.04, ge=0, lt=1)
    """Gathers that would lose less than this share of their energy are left alone. So poor a
    prediction does the stack as much harm as good."""
    output: Literal["primaries", "multiples"] = "primaries"
    """What the step passes on."""
    multiples: OutputFile | None = None
    """Where to write the multiples that were subtracted."""

    def prepare(self, stream: Stream) -> Stage:
        water, time = self.water(stream, self.dip), stream.survey.time
        survey = replace(
            stream.survey, extra={**stream.survey.extra, "sea_floor": Variable((), "s")}
        )
        predictor = ReverberationFilter(
            self.length_ms / 1000, self.window_ms / 1000, math.radians(self.max_angle)
        )
        side = "multiples" if self.multiples else None
        return Stage(
            survey,
            _Subtraction(water, predictor, self.min_removed, self.output == "multiples", side),
            {"water_velocity": water.velocity},
            side={side: survey} if side else {},
            block_copies=1,
            fixed_bytes=predictor.peak_bytes(survey.traces, time, bool(self.dip)),
        )


@dataclass(frozen=True)
class _Subtraction:
    water: Water
    predictor: ReverberationFilter
    min_removed: float
    output_multiples: bool
    side: str | None

    def __call__(self, block: Block) -> Result:
        kept, sea_floor, lost = block.amplitude.copy(), np.full(len(block), np.nan), 0
        notes = []
        for gather in gathers(block):
            if (wedge := self.water.over(block, gather)) is None:
                lost += 1
                continue
            sea_floor[gather.number] = wedge.period
            multiples = self.predictor.multiples(wedge, gather.traces, gather.offset, block.time)
            multiples *= ~muted(gather.traces)
            share = removed_share(wedge, gather.traces, multiples, gather.offset, block.time)
            if share < 1.25 * self.min_removed:
                # A ramp, so that the stack has no step between one gather and the next.
                multiples *= max(2 * share / self.min_removed - 1.5, 0) if self.min_removed else 1
                detail = f"{max(share, 0):.1%} of the energy, at {1000 * wedge.period:.0f} ms"
                notes.append(Note(gather.number, _LITTLE_PREDICTED, detail, severity=-share))
            kept[gather.place] -= multiples
        block = replace(block, extra={**block.extra, "sea_floor": sea_floor})
        result = subtracted(block, kept, self.output_multiples, self.side)
        return replace(result, counts={"gathers_without_sea_floor": lost}, notes=notes)
