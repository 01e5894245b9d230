"""The step that removes the source's and the receivers' ghosts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.state import State
from unecho.core.stream import Note, Result, Stage, Stream
from unecho.geometry.columns import ENDS
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.traces import by_cable
from unecho.methods.sea_floor.picking import usual_water_velocity
from unecho.methods.wavelet.notches import Notches, depths_from_notches
from unecho.methods.wavelet.plane_waves import LEAST_TRACES, Sea, remove_ghosts
from unecho.methods.wavelet.sail_lines import ByLine, choose_by_line

Floats = NDArray[np.float64]

_KEYS = ("source_depth", "receiver_depth")
_FEW_TRACES = (
    "A cable has too few traces to tell angles, so it was deghosted as if they were vertical. "
    "Run the step on whole shots."
)


class Deghost(Step):
    """Remove the sea-surface ghosts of the source and the receivers, by angle.

    Times are then referred to sea level, and each event keeps the polarity and the size of its
    first arrival. Run the step on shots, before any mute, gain or static from the depths.
    """

    name: ClassVar[str] = "deghost"
    reads = (*_KEYS, *ENDS, "line", "cable", "channel")
    refuses: ClassVar[Mapping[State, str]] = {
        "flattened": "deghost needs their true angles. Put it before `nmo`.",
        "levelled": "deghost needs the ghosts at their true size. Put it before the `gain`.",
        "redatumed": "deghost corrects for the depths itself. Remove that static.",
        "deghosted": "have no ghosts left. Remove this step.",
    }
    leaves = ("deghosted",)
    expensive = True

    source_depth: NonNegativeFloat | None = None
    """The source's depth, in the survey's unit; 0 leaves its ghost in. Default: each trace's own,
    from the headers or the navigation, or else from the notches in each sail line's spectrum."""
    receiver_depth: NonNegativeFloat | None = None
    """The cable's depth, in the survey's unit; 0 leaves its ghost in. The default is found as
    for `source_depth`."""
    water_velocity: PositiveFloat | None = None
    """The velocity of the water, in the survey's unit a second. Default: 1500 m/s."""
    reflection: float = Field(-1.0, ge=-1, le=-0.3)
    """The sea surface's reflection coefficient. In a rough sea, try -0.9."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        sea = Sea(self.water_velocity or usual_water_velocity(survey), self.reflection)
        given = self.source_depth, self.receiver_depth
        lines = choose_by_line(stream, (given, sea), partial(_choose_depths, given, sea))
        deepest = sea.velocity * survey.time.interval * survey.time.count / 16
        for number, depths in enumerate(lines.choices):
            if max(depths.usual) > deepest:
                raise InputError(
                    f"{survey.name}: deghost is given a depth of {max(depths.usual):g}"
                    f"{lines.place(number)}, whose ghost would come an eighth of the record late. "
                    "Check the headers' scalar (bytes 69-70), or give source_depth and "
                    "receiver_depth."
                )
            if depths.problem:
                warn(f"deghost{lines.place(number)}: {depths.problem}")
        resolved = {
            "water_velocity": sea.velocity,
            **lines.shown("source_depth", lambda depths: depths.usual[0]),
            **lines.shown("receiver_depth", lambda depths: depths.usual[1]),
        }
        removes = any(any(depths.usual) for depths in lines.choices)
        return Stage(
            survey,
            partial(_deghost, lines),
            resolved,
            settings=lines.at_position,
            leaves=self.leaves if removes else (),
            fixed_bytes=12 * survey.gather_bytes + 40_000 * survey.time.count,
        )


@dataclass(frozen=True)
class _Depths:
    """One sail line's depths, each as (source, receiver)."""

    usual: tuple[float, ...]
    by_trace: tuple[bool, ...]
    """Whether a trace's own depth is used where it has one."""
    sea: Sea
    problem: str
    """What to warn of, if anything."""


def _choose_depths(given: tuple[float | None, ...], sea: Sea, blocks: list[Block]) -> _Depths:
    """Take each depth from its key, or else the traces' columns, or else the notches."""
    known = []
    for key, depth in zip(_KEYS, given, strict=True):
        column = np.concatenate([block.column(key).ravel() for block in blocks])
        # Some crews write the cable's depth where its elevation belongs, so the sign says nothing.
        column = np.abs(column[np.nan_to_num(column) != 0])
        known.append(float(np.median(column)) if depth is None and len(column) else depth)
    notches = depths_from_notches(blocks, sea.velocity)
    stated = [depth for depth in known if depth]
    spare = [z for z in notches.depths if all(abs(z / depth - 1) > 0.15 for depth in stated)]
    usual = list(known)
    for end in 1, 0:  # The cable is nearly always the deeper.
        if usual[end] is None and spare:
            usual[end] = float(f"{spare.pop():.3g}")
    by_trace = tuple(key is None and bool(depth) for key, depth in zip(given, known, strict=True))
    depths = tuple(round(depth or 0.0, 6) for depth in usual)
    return _Depths(depths, by_trace, sea, _problem(usual, notches))


def _problem(depths: list[float | None], notches: Notches) -> str:
    if missing := [key for key, depth in zip(_KEYS, depths, strict=True) if depth is None]:
        unseen = f" (a depth under {notches.tried[0]:.2g} shows none)" if len(notches.tried) else ""
        left = "the data is left as it is" if not any(depths) else "that ghost is left in"
        return (
            f"the traces have no {' or '.join(missing)}, and the spectrum has no notch to take it "
            f"from{unseen}, so {left}. Give {' and '.join(missing)}."
        )
    if all(depths) and notches.contradict([depth for depth in depths if depth]):
        shown = " and ".join(f"{depth:.3g}" for depth in notches.depths)
        return (
            f"the source and the cable are said to lie at {depths[0]:g} and {depths[1]:g}, but the "
            f"spectrum has {f'the notches of {shown}' if shown else 'no notch for them'}. A wrong "
            "depth makes the output ring. Give source_depth and receiver_depth, or remove the "
            "step if the data has no ghosts."
        )
    return ""


def _deghost(lines: ByLine[_Depths], block: Block) -> Result:
    amplitude, notes = block.amplitude.copy(), []
    columns = [np.abs(block.column(key)) for key in _KEYS]
    receivers = block.column("receiver_x") + 1j * block.column("receiver_y")
    heard = block.live & block.amplitude.any(axis=2)
    for gather, rows in by_cable(block, heard):
        depths = lines.of_gather(block, gather)
        if not any(depths.usual):
            continue
        source, receiver = (
            _trace_depths(column[gather, rows], usual, by_trace)
            for column, usual, by_trace in zip(columns, depths.usual, depths.by_trace, strict=True)
        )
        along = np.abs(np.diff(receivers[gather, rows])) * ("shot" in block.keys)
        position = _positions(block.offset[gather, rows], along)
        amplitude[gather, rows] = remove_ghosts(
            amplitude[gather, rows], position, source, receiver, block.time.interval, depths.sea
        )
        if len(rows) < LEAST_TRACES:
            notes.append(Note(gather, _FEW_TRACES, f"{len(rows)} traces", warning=True))
    return Result(replace(block, amplitude=amplitude), notes=notes)


def _trace_depths(column: Floats, usual: float, by_trace: bool) -> Floats:
    """A trace with no depth, or with one far from all the others', takes that of its neighbours."""
    if not by_trace or not (column > 0).any():
        return np.full(len(column), usual)
    middle = np.median(column[column > 0])
    good = np.flatnonzero((column > middle / 8) & (column < 4 * middle))
    return np.interp(np.arange(len(column)), good, column[good])


def _positions(offset: Floats, along: Floats) -> Floats:
    """Each trace's place for the plane waves, from the distances `along` the cable between them.

    Over a flat earth waves travel outwards from the source, so their slope against offset gives
    their whole angle, also on an outer cable. Abreast of the source the offset hardly changes, and
    a dip would pass for a wide angle, so there the traces are kept apart.
    """
    steps = np.abs(np.diff(offset))
    steps = np.maximum(steps, np.minimum(np.nan_to_num(along) / 2, np.median(np.r_[steps, 0])))
    return np.r_[0, np.cumsum(steps)]
