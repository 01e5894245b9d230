"""What the radial steps share: the live traces of a block, and the samples that are set aside."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Result
from unecho.core.survey import FOOT, Survey, Variable
from unecho.methods.base import Step, require_gathers
from unecho.methods.radial.slices import Floats, Samples, muted

T = TypeVar("T")

MOST_TRACES = 20_000
"""The most traces in one gather or panel that a step makes."""


@dataclass(frozen=True, eq=False)
class LiveTraces:
    """The traces of a gather that are live and not all zero."""

    number: int
    rows: slice | NDArray[np.intp]
    traces: Samples
    offset: Floats

    @property
    def place(self) -> tuple[int, slice | NDArray[np.intp]]:
        """Their index in a block's arrays."""
        return self.number, self.rows


def gathers(block: Block) -> Iterator[LiveTraces]:
    """Each gather that has a usable trace."""
    usable = block.live & (block.amplitude != 0).any(axis=2)
    for number in np.flatnonzero(usable.any(axis=1)):
        found = np.flatnonzero(usable[number])
        rows = slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found
        yield LiveTraces(
            int(number), rows, block.amplitude[number, rows], block.offset[number, rows]
        )


def in_survey_unit(metres: float, survey: Survey) -> float:
    """A distance or velocity in the survey's unit; whole feet where that is the foot."""
    return round(metres / FOOT) if survey.unit == "ft" else metres


def mean_spacing(survey: Survey) -> float:
    """The offset spacing of a gather of full fold; 1 if there is only one offset."""
    least, greatest = survey.offset_range
    return (greatest - least) / max(survey.traces - 1, 1) or 1.0


def require_moveout(step: Step, survey: Survey) -> None:
    """Refuse what `require_gathers` does, and gathers that have had NMO."""
    require_gathers(step, survey)
    if "nmo_velocity" in survey.extra:
        raise InputError(
            f"{survey.name}: {step.name} needs gathers with their moveout, and these have had NMO. "
            "Put the step before `nmo`, or `inverse_nmo` before the step."
        )


def subtracted(block: Block, kept: Samples, output_removed: bool, side: str | None) -> Result:
    """What a step kept of a block, or what it removed; and the latter as a side output."""
    result = removed = replace(block, amplitude=kept)
    if output_removed or side:
        removed = replace(block, amplitude=block.amplitude - kept)
    return Result(removed if output_removed else result, {side: removed} if side else {})


@dataclass(frozen=True)
class SetAside:
    """Keeps the samples that a transform does not cover in a block's extras, for its inverse."""

    prefix: str

    @property
    def names(self) -> tuple[str, str]:
        return f"{self.prefix}_covered", f"{self.prefix}_outside"

    @property
    def variables(self) -> dict[str, Variable]:
        kinds = zip(self.names, ("bool", "float32"), strict=True)
        return {name: Variable(("trace", "time"), None, dtype) for name, dtype in kinds}

    def arrays(self, block: Block, covered: NDArray[np.bool_]) -> dict[str, NDArray[Any]]:
        """The two extras: which samples the transform covers, and the values of the others.

        Muted samples are set aside too, and so come back as exactly 0.
        """
        covered = covered & ~muted(block.amplitude)
        outside = np.where(covered, np.float32(0), block.amplitude)
        return dict(zip(self.names, (covered, outside), strict=True))

    def restore(self, block: Block, inverted: Samples) -> Block:
        """The block with `inverted` where it was covered, and the samples set aside elsewhere."""
        amplitude = np.where(block.extra[self.names[0]], inverted, block.extra[self.names[1]])
        return replace(block, amplitude=amplitude, extra=self.without(block.extra))

    def without(self, extra: Mapping[str, T]) -> dict[str, T]:
        return {
            name: value for name, value in extra.items() if not name.startswith(f"{self.prefix}_")
        }

    def is_in(self, survey: Survey) -> bool:
        return all(name in survey.extra for name in self.names)
