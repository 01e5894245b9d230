"""Sea-floor rotation and its inverse."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Result, Stage, Stream
from unecho.core.survey import Survey, Variable
from unecho.methods.base import Step
from unecho.methods.new_offsets import Retrace
from unecho.methods.radial.gathers import SetAside, gathers, mean_spacing, require_moveout
from unecho.methods.radial.slices import Spread
from unecho.methods.radial.water_layer import ROTATED_FLOOR, Dips, SeaFloorStep, Water
from unecho.methods.radial.wedge import Wedge, most_vertical_samples

_ASIDE = SetAside("rotation")
_FLOOR = {ROTATED_FLOOR: Variable((), "s"), "rotation_dip": Variable((), "degree")}
_MOST_ADDED = 3
"""Traces added at each end, as a multiple of the greatest fold."""


class RotateSeaFloor(SeaFloorStep):
    """Turn a dipping sea floor and its multiples into those of a flat floor.

    Each curved radial trace moves to the straight one of the same angle. Multiples move down the
    slope, so a shot gather gains traces on that side. Other events are distorted until
    `inverse_rotate_sea_floor`; what leaves the record goes with the gather, for that step.
    """

    name: ClassVar[str] = "rotate_sea_floor"
    role = "transform"

    dip: Dips
    """The sea floor's slope in degrees, positive where it deepens towards positive offsets. It is
    one value, or `{shot or cdp: degrees, ...}`."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        water = self.water(stream, self.dip)
        if _ASIDE.is_in(survey):
            raise InputError(f"{survey.name}: these gathers are rotated already. Remove this step.")
        margins = _Margins.needed(stream, water)
        wider = margins.survey(survey, 1)
        return Stage(
            replace(wider, extra={**survey.extra, **_ASIDE.variables, **_FLOOR}),
            partial(_rotate, water, margins, Retrace.of(survey).per_trace),
            {"water_velocity": water.velocity, "margins": asdict(margins), "traces": wider.traces},
            new_traces=True,
            block_copies=2 * wider.traces / survey.traces,
            fixed_bytes=_scratch_bytes(wider),
        )


class InverseRotateSeaFloor(Step):
    """Give gathers back the dip that `rotate_sea_floor` took out, and their own traces.

    Muted samples, dead traces and what the rotation did not cover come back unchanged.
    """

    name: ClassVar[str] = "inverse_rotate_sea_floor"
    role = "inverse_transform"

    def prepare(self, stream: Stream) -> Stage:
        survey, forward = stream.survey, stream.survey.last(RotateSeaFloor.name)
        require_moveout(self, survey)
        moves = [e["step"] for e in survey.history if e["step"] in (RotateSeaFloor.name, "regrid")]
        is_rotated = forward and _ASIDE.is_in(survey) and moves[-1] != "regrid"
        if not forward or not is_rotated or forward["traces"] != survey.traces:
            raise InputError(
                f"{survey.name}: inverse_rotate_sea_floor needs all the traces of "
                f"`rotate_sea_floor`, with their {' and '.join(_ASIDE.names)}. Put it after that "
                "step, and any `regrid` or selection of traces outside the pair."
            )
        margins = _Margins(**forward["margins"])
        output = replace(margins.survey(survey, -1), extra=_ASIDE.without(survey.extra))
        return Stage(
            output,
            partial(_rotate_back, forward["water_velocity"], margins, Retrace.of(output)),
            new_traces=True,
            block_copies=2,
            fixed_bytes=_scratch_bytes(survey),
        )


@dataclass(frozen=True)
class _Margins:
    """Evenly spaced traces before and after a gather's own. They copy its end traces' headers."""

    before: int
    after: int
    spacing: float

    @classmethod
    def needed(cls, stream: Stream, water: Water) -> "_Margins":
        """Enough to hold the rotation of a few gathers from all through the survey."""
        survey, spacing, beyond = stream.survey, mean_spacing(stream.survey), np.zeros(2)
        for block in map(stream.read, survey.sample(5)):
            for gather in gathers(block):
                if wedge := water.over(block, gather):
                    moved = wedge.destinations(wedge.flat, gather.offset, block.time)
                    past = np.array([gather.offset[0] - moved, moved - gather.offset[-1]])
                    beyond = np.maximum(beyond, np.fmax.reduce(past, axis=(1, 2), initial=0))
        before, after = np.minimum(np.ceil(beyond / spacing - 1e-6), _MOST_ADDED * survey.traces)
        return cls(int(before), int(after), spacing)

    def survey(self, survey: Survey, sign: int) -> Survey:
        """With the margins added, or with a `sign` of -1 taken off."""
        added, (least, greatest) = sign * (self.before + self.after), survey.offset_range
        step = sign * self.spacing
        return replace(
            survey,
            counts=np.where(survey.counts > 0, survey.counts + added, 0).astype(np.int32),
            traces=survey.traces + added,
            offset_range=(least - self.before * step, greatest + self.after * step),
            rewritten=survey.rewritten | ({"offset"} if added else set()),
        )

    def add(self, block: Block, per_trace: tuple[str, ...]) -> tuple[Block, NDArray[np.bool_]]:
        """The block with margins of zero traces, and where they are."""
        count = np.isfinite(block.offset).sum(axis=1, keepdims=True)
        slot = np.arange(-self.before, block.offset.shape[1] + self.after)
        is_padding = slot >= count + self.after
        own = np.where(is_padding, slot - self.after, np.clip(slot, 0, np.maximum(count - 1, 0)))
        added = ((slot < 0) | (slot >= count)) & ~is_padding & (count > 0)
        wider = _take(block, own, per_trace)
        wider.amplitude[added] = 0
        offset = wider.offset + added * (slot - own) * self.spacing
        live = np.where(added, block.live.any(axis=1, keepdims=True), wider.live)
        return replace(wider, offset=offset, live=live), added

    def remove(self, block: Block, per_trace: tuple[str, ...]) -> Block:
        added = self.before + self.after
        count = np.isfinite(block.offset).sum(axis=1, keepdims=True) - added
        slot = np.arange(block.offset.shape[1] - added)
        return _take(block, slot + np.where(slot < count, self.before, added), per_trace)


def _take(block: Block, traces: NDArray[np.intp], per_trace: tuple[str, ...]) -> Block:
    place = np.arange(len(block))[:, None], traces
    return replace(
        block,
        amplitude=block.amplitude[place],
        offset=block.offset[place],
        live=block.live[place],
        header=block.header[place],
        extra={**block.extra, **{name: block.extra[name][place] for name in per_trace}},
    )


def _scratch_bytes(survey: Survey) -> int:
    return 64 * survey.traces * most_vertical_samples(survey.time, dips=True)


def _rotate(water: Water, margins: _Margins, per_trace: tuple[str, ...], narrow: Block) -> Result:
    block, added = margins.add(narrow, per_trace)
    amplitude, covered = block.amplitude.copy(), np.zeros(block.amplitude.shape, bool)
    floor, lost = np.full((2, len(block)), np.nan), 0
    for gather in gathers(block):
        if (wedge := water.over(block, gather)) is None:
            lost += 1
            continue
        i, rows = gather.number, added[gather.number].copy()
        rows[gather.rows] = True
        spread, offset = Spread.of(gather.traces, gather.offset), block.offset[i, rows]
        amplitude[i, rows] = wedge.rotate(wedge.flat, spread, block.time, offset)
        moved = wedge.destinations(wedge.flat, gather.offset, block.time)
        covered[gather.place] = (moved > offset[0] - 1e-6) & (moved < offset[-1] + 1e-6)
        floor[:, i] = wedge.period, math.degrees(wedge.dip)
    extra = {
        **block.extra,
        **_ASIDE.arrays(block, covered),
        **dict(zip(_FLOOR, floor, strict=True)),
    }
    rotated = replace(block, amplitude=amplitude, extra=extra)
    return Result(rotated, counts={"gathers_without_sea_floor": lost})


def _rotate_back(velocity: float, margins: _Margins, retrace: Retrace, block: Block) -> Block:
    inverted = np.zeros_like(block.amplitude)
    period, dip = (block.extra[name] for name in _FLOOR)
    for gather in gathers(block):
        i, rows = gather.number, block.extra[_ASIDE.names[0]][gather.number].any(axis=1)
        if rows.any():
            wedge = Wedge(velocity, period[i], math.radians(dip[i]), retrace.shots)
            spread, offset = Spread.of(gather.traces, gather.offset), block.offset[i, rows]
            inverted[i, rows] = wedge.flat.rotate(wedge, spread, block.time, offset)
    return margins.remove(_ASIDE.restore(block, inverted), retrace.per_trace)
