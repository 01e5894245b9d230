"""Where velocities are analysed, and which gathers go into each analysis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.inputs import Windows
from unecho.core.options import Options
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.core.wording import key_name
from unecho.methods.conditioning.mute_zones import zero_soft_mutes
from unecho.methods.stacking.mean import stack

MOST_TRACES = 256
_WANTED_TRACES = 240
_WIDEST = {1: 11, 2: 5}
"""Gathers across an automatic supergather, on a line and on a 3-D grid."""
_NEIGHBOURING = 4
"""Labels that count up by more than this belong to gathers chosen far apart."""
_MOST_BYTES = 10**9


def _listed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name).lower(): _listed(labels) for name, labels in value.items()}
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return [value] if isinstance(value, int | float) else value


_Labels = Annotated[list[int], Field(min_length=1)]
_Size = PositiveInt | tuple[PositiveInt, PositiveInt]


@dataclass(frozen=True, eq=False)
class Analyses:
    """A grid of supergathers."""

    grid: Mapping[str, NDArray[np.int64]]
    """The labels of their central gathers."""
    windows: Windows
    traces: NDArray[np.int64]
    """How many each holds."""
    width: tuple[int, ...]
    gathers: int
    """The most that one holds."""


class SupergatherOptions(Options):
    at: Annotated[_Labels | dict[str, _Labels], BeforeValidator(_listed)] | None = None
    """The CDPs to analyse: `[400, 800]`, or in 3-D `{inline: [10, 20], crossline: [50, 90]}`."""
    every: _Size | None = None
    """Analyse one gather in this many; in 3-D also `[inlines, crosslines]`."""
    supergather: _Size | None = None
    """Neighbouring gathers that go into each analysis; in 3-D, along each axis. By default, as few
    as give 240 traces, and at most 11, or 5 by 5; but more where those lack most offsets."""

    @model_validator(mode="after")
    def _at_or_every(self) -> Self:
        if self.at is not None and self.every is not None:
            raise ValueError("at and every both say where to analyse. Give one of them")
        return self

    def analyses(self, stream: Stream, about: int) -> Analyses:
        """`about` is the number to spread over the survey, if the user has not said where."""
        survey = stream.survey
        steps = [int(np.diff(v).min()) if len(v) > 1 else 1 for v in survey.grid.values()]
        width = _per_axis("supergather", self.supergather, survey) or _width(stream, steps)
        if self.at is not None:
            centres = _named(self.at, survey)
        else:
            spacing = _spacing(survey.shape, about)
            every = _per_axis("every", self.every, survey) or tuple(map(max, spacing, width))
            centres = [
                np.arange((length - 1) % step // 2, length, step)
                for length, step in zip(survey.shape, every, strict=True)
            ]
        grid, windows, traces = {}, [], survey.counts.astype(np.int64)
        for axis, (name, labels) in enumerate(survey.grid.items()):
            grid[name] = chosen = labels[centres[axis]]
            # By label and not by position, so that no supergather reaches across a gap.
            first = np.searchsorted(labels, chosen - (width[axis] - 1) // 2 * steps[axis])
            last = np.searchsorted(labels, chosen + width[axis] // 2 * steps[axis], "right")
            windows.append(tuple(map(slice, first.tolist(), last.tolist())))
            total = np.insert(traces.cumsum(axis), 0, 0, axis)
            traces = total.take(last, axis) - total.take(first, axis)
        gathers = math.prod(max(w.stop - w.start for w in along) for along in windows)
        if gathers > 1 and gathers * survey.gather_bytes > _MOST_BYTES:
            raise InputError(
                f"{survey.name}: a supergather of {gathers:,} gathers takes "
                f"{gathers * survey.gather_bytes / 1e9:.1f} GB. Make `supergather` smaller."
            )
        return Analyses(grid, Windows(tuple(windows), survey.shape), traces, width, gathers)


def merged(block: Block) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """A block's live traces as one gather, and its absolute offsets. Soft mutes become zeros."""
    gathers = [
        zero_soft_mutes(traces[live]) if live.any() else traces[live]
        for traces, live in zip(block.amplitude, block.live, strict=True)
    ]
    return merge_offsets(np.concatenate(gathers), block.offset[block.live])


def merge_offsets(
    traces: NDArray[np.float32], offset: NDArray[np.float64]
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """(trace, time) samples stacked by absolute offset, and those offsets, ascending.

    Where there are more than `MOST_TRACES` distinct offsets, they share that many even bins, each
    at the mean of its offsets. Silent traces are left out.
    """
    heard = np.flatnonzero(traces.any(axis=1))
    distance = bins = np.abs(offset[heard])
    if len(np.unique(distance)) > MOST_TRACES:
        bins = np.round((distance - distance.min()) / np.ptp(distance) * (MOST_TRACES - 1))
    _, number, members = np.unique(bins, return_inverse=True, return_counts=True)
    merged = np.zeros((len(members), traces.shape[1]), np.float32)
    for row, count in enumerate(members):
        merged[row] = stack(traces[None, heard[number == row]], np.ones((1, count), bool))
    return merged, np.bincount(number, distance) / members


def _per_axis(option: str, given: int | tuple[int, int] | None, survey: Survey) -> tuple[int, ...]:
    if isinstance(given, tuple) and len(survey.grid) == 1:
        raise InputError(f"{survey.name} is not a 3-D survey, so give `{option}` as one number.")
    return (given,) * len(survey.grid) if isinstance(given, int) else given or ()


def _width(stream: Stream, steps: list[int]) -> tuple[int, ...]:
    survey = stream.survey
    joins = [
        name not in ("shot", "receiver") and len(labels) > 1 and step <= _NEIGHBOURING
        for (name, labels), step in zip(survey.grid.items(), steps, strict=True)
    ]
    rank = max(sum(joins), 1)
    fold = np.quantile(survey.counts[survey.counts > 0], 0.75)
    across = min(math.ceil((_WANTED_TRACES / fold) ** (1 / rank)) | 1, _WIDEST[rank])
    # At very low fold each gather has a few offsets of its own, and many are needed for them all.
    while any(joins) and fold < 16 and across**rank * fold < 1.5 * _WANTED_TRACES:
        if _offset_share(stream, [across if join else 1 for join in joins]) > 0.7:
            break
        across = math.ceil(1.5 * across) | 1
    return tuple(across if join else 1 for join in joins)


def _offset_share(stream: Stream, width: list[int]) -> float:
    """How much of the survey's range of absolute offsets a supergather in its middle spans."""
    survey = stream.survey
    [middle] = survey.sample(1)
    region = tuple(
        slice(max(part.start - across // 2, 0), min(part.stop + across // 2, length))
        for part, across, length in zip(middle, width, survey.shape, strict=True)
    )
    distance = np.abs(stream.read(region).offset)
    whole = survey.farthest_offset - max(survey.offset_range[0], -survey.offset_range[1], 0)
    return (np.nanmax(distance) - np.nanmin(distance)) / whole if whole else 1.0


def _spacing(shape: tuple[int, ...], about: int) -> tuple[int, ...]:
    step = (math.prod(shape) / about) ** (1 / len(shape))
    return (math.ceil(max(step, max(shape) / about)),) * len(shape)


def _named(at: list[int] | dict[str, list[int]], survey: Survey) -> list[NDArray[np.intp]]:
    """The positions of the labels that the user named."""
    named = at if isinstance(at, dict) else {next(iter(survey.grid)): at}
    if named.keys() != survey.grid.keys():
        example = ", ".join(f"{name}: [{v[len(v) // 2]}]" for name, v in survey.grid.items())
        raise InputError(
            f"{survey.name}: its gathers go by {' and '.join(survey.grid)}. Name them as in "
            f"`at: {{{example}}}`."
        )
    for name, labels in survey.grid.items():
        for label in sorted(set(named[name]) - set(labels.tolist()))[:1]:
            nearest = labels[np.abs(labels - float(label)).argmin()]
            raise InputError(
                f"{survey.name} has no {key_name(name)} {label}: they run from "
                f"{labels[0]} to {labels[-1]}, and the nearest is {nearest}. Correct `at`."
            )
    return [np.searchsorted(labels, np.unique(named[name])) for name, labels in survey.grid.items()]
