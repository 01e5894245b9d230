"""The parameters of a Radon transform, and the walk through a block that its steps share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.methods.radon.conditioning import (
    Conditioned,
    Conditioning,
    condition,
    far_taper,
    live_energy,
)
from unecho.methods.radon.curvatures import CurveOptions, choose_transform
from unecho.methods.radon.definition import Samples, Transform
from unecho.methods.radon.guards import warn_of_aliasing
from unecho.methods.radon.sample import SurveySample
from unecho.methods.radon.solver_choice import SolverOptions, check_pairing, make_solver
from unecho.methods.radon.solvers.base import Gathers, Solver, SpectralSolver

_BATCH_BYTES = 6 * 2**20
_MANY_THIN = 1 / 3
"""The share of skipped gathers that draws a warning. The ends of a line account for fewer."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Some gathers of a block that share their live offsets."""

    members: NDArray[np.intp]
    """Their positions in the block."""
    traces: NDArray[np.intp]
    """The positions of their live traces."""
    gathers: Gathers
    level: Samples
    """(gather, 1, time): what the data was divided by. Multiply models and panels by it."""
    conditioned: Sequence[Conditioned]


@dataclass(frozen=True)
class RadonSetup:
    """A transform and its solver, ready for the blocks of one survey."""

    transform: Transform
    solver: Solver
    min_fold: int
    far_taper: float
    conditioning: Conditioning

    def batches(
        self,
        block: Block,
        energy: NDArray[np.float64] | None = None,
        among: Sequence[int] | None = None,
    ) -> Iterator[Batch]:
        """The gathers, or those `among` some, with `min_fold` traces that are live and not zero.

        Where the transform's time axis is the shorter, they hold the block's last samples.
        """
        amplitude = np.require(block.amplitude, np.float32, ["C", "W"])
        energy = live_energy(block) if energy is None else energy
        groups: dict[bytes, list[int]] = {}
        for gather in range(len(block)) if among is None else among:
            if np.count_nonzero(energy[gather]) >= self.min_fold:
                offsets = np.where(energy[gather] > 0, block.offset[gather], np.inf)
                groups.setdefault(offsets.tobytes(), []).append(gather)
        rows, count = max(amplitude.shape[1], self.transform.count), self.transform.time.count
        # A spectral solver takes one gather at a time, so its batches can stay in the cache.
        room = _BATCH_BYTES // 3 if isinstance(self.solver, SpectralSolver) else _BATCH_BYTES
        size = max(1, room // (4 * rows * count))
        for group in groups.values():
            traces = np.flatnonzero(energy[group[0]])
            offset = block.offset[group[0], traces]
            weight = far_taper(offset, self.far_taper)
            for start in range(0, len(group), size):
                members = np.array(group[start : start + size])
                data = np.empty((len(members), len(traces), count), np.float32)
                known = np.empty(data.shape, bool)
                each = [
                    condition(
                        amplitude[m], traces, offset, energy[m, traces], self.conditioning, *room
                    )
                    for m, *room in zip(members, data, known, strict=True)
                ]
                level = np.array([gather.level for gather in each])[:, None]
                yield Batch(members, traces, Gathers(data, known, offset, weight), level, each)

    def thin(self, block: Block, energy: NDArray[np.float64] | None = None) -> dict[str, int]:
        """Return the count of gathers that have live traces, but too few to transform."""
        fold = np.count_nonzero(live_energy(block) if energy is None else energy, axis=1)
        return {"thin_gathers": int((block.live.any(axis=1) & (fold < self.min_fold)).sum())}

    def fixed_bytes(self, traces: int) -> int:
        """Peak memory of the solver and of one batch."""
        return self.solver.fixed_bytes(self.transform, traces) + 10 * _BATCH_BYTES


class TransformOptions(CurveOptions, SolverOptions):
    """What every step that takes gathers to the Radon domain can be told."""

    min_frequency: NonNegativeFloat = 0.0
    """The least frequency to model, in Hz."""
    max_frequency: PositiveFloat | None = None
    """The greatest frequency to model, in Hz. Default: the top of the data's spectrum."""
    far_taper: float = Field(0.0, ge=0, le=1)
    """The outer fraction of the offsets whose weight in the fit tapers off."""
    agc_ms: PositiveFloat | None = None
    """The window of a gain that is applied for the fit alone."""
    min_fold: int = Field(8, ge=2)
    """Gathers with fewer live traces are not transformed, and are counted as `thin_gathers`."""

    @model_validator(mode="after")
    def _check_band_and_pairing(self) -> Self:
        check_pairing(self.solver, self.curve)
        if self.max_frequency is not None and self.min_frequency >= self.max_frequency:
            raise ValueError("min_frequency must be below max_frequency")
        return self


def set_up(
    options: TransformOptions, sample: SurveySample, named_velocities: Sequence[float] = ()
) -> tuple[RadonSetup, dict[str, Any]]:
    """The transform and solver for a survey, and the values chosen for open parameters."""
    survey = sample.stream.survey
    top = min(options.max_frequency or sample.max_frequency(), 0.5 / survey.time.interval)
    if options.min_frequency >= top:
        raise InputError(
            f"{survey.name}: min_frequency is {options.min_frequency:g} Hz, and the data ends at "
            f"{top:g} Hz. Lower it."
        )
    fold = survey.counts[survey.counts > 0]
    if (thin := np.mean(fold < options.min_fold)) > _MANY_THIN:
        warn(
            f"{survey.name}: {thin:.0%} of the gathers have fewer traces than min_fold, "
            f"{options.min_fold}, so the Radon transform skips them. The median fold is "
            f"{np.median(fold):g} and the greatest {fold.max()}. Make the bins larger, check "
            "input.gather, or lower min_fold."
        )
    band = options.min_frequency, top
    transform, chosen = choose_transform(options, sample, band, named_velocities)
    warn_of_aliasing(transform, sample, resists=options.solver in ("sparse", "semblance"))
    solver, parameters = make_solver(options, transform)
    agc = max(1, round(options.agc_ms / 2000 / survey.time.interval)) if options.agc_ms else 0
    plan = RadonSetup(transform, solver, options.min_fold, options.far_taper, Conditioning(agc=agc))
    return plan, {"max_frequency": top, **chosen, **parameters}
