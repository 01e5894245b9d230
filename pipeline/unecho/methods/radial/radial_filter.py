"""Fan and dip filters in the radial trace domain."""

from functools import partial
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.options import Options, OutputFile
from unecho.core.stream import Result, Stage, Stream
from unecho.core.survey import Survey
from unecho.methods.base import Step, require_gathers
from unecho.methods.radial.filters import MOST_REFINEMENT, AliasedNoise, Mode, RadialPass
from unecho.methods.radial.gathers import gathers, in_survey_unit, subtracted
from unecho.methods.radial.radial_transform import FanVelocities, Origin, require_overlap

_FASTEST_NOISE = 1500.0
"""The edge of the default fan, in m/s: faster than most ground roll, slower than reflections."""


class Aliased(Options):
    """Spatially aliased noise, which the filter must be told how to follow from trace to trace."""

    velocity: float = Field(ge=20)
    """The noise's phase velocity, in m/s or ft/s. It need only be right to about 20%."""
    max_frequency: float = Field(ge=1)
    """The top of the noise's band, in Hz. The pass takes nothing from above it. Keep it as low as
    the noise allows, because reflections below it are weakened too."""


class FilterPass(Origin):
    """One pass of the radial filter."""

    velocities: FanVelocities | None = None
    """The apparent velocities of a fan's edges; by default 0 and 1500 m/s. The fan lies on both
    sides of the origin unless one is negative; they are then signed as offsets are."""
    dip_velocity: float | None = None
    """Filter along parallel lines of this apparent velocity, in place of a fan. It is negative for
    events that come earlier as the signed offset grows."""
    cutoff_frequency: float = Field(12.0, ge=0.1)
    """The cutoff on the radial traces in Hz, just below the reflections' band."""
    mode: Mode = "low_cut"
    """What to do with the events along the radial traces. `low_cut` removes them, `low_pass` keeps
    only them, and `subtract` scales them to fit each trace before it takes them away."""
    aliased: Aliased | None = None
    """For noise whose wavelength is under two trace spacings, as in `{velocity: 550,
    max_frequency: 22}`. The noise is estimated on traces that are interpolated along it."""

    @model_validator(mode="after")
    def _is_a_fan_or_a_dip(self) -> Self:
        if self.dip_velocity is not None:
            if self.velocities or self.origin_offset or self.origin_ms:
                raise ValueError(
                    "a dip filter has no velocities and no origin. Give the fan a pass of its own"
                )
            if abs(self.dip_velocity) < 20:
                raise ValueError("give dip_velocity in m/s or ft/s, as in 2400 or -2400")
        return self

    def kernels(self, step: Step, survey: Survey) -> list[RadialPass]:
        """The pass as one kernel, or as one for each side of a fan that leaves out the middle."""
        nyquist = 0.5 / survey.time.interval
        if self.cutoff_frequency > nyquist / 2:
            raise InputError(
                f"{survey.name}: cutoff_frequency is {self.cutoff_frequency:g} Hz, and the data "
                f"ends at {nyquist:g} Hz. Put it below the band of the reflections."
            )
        noise = AliasedNoise(**self.aliased.model_dump()) if self.aliased else None
        if self.dip_velocity is not None:
            return [RadialPass(self.dip_velocity, self.cutoff_frequency, self.mode, noise)]
        slow, fast = self.velocities or default_fan(survey)
        sides = [(slow, fast)]
        if slow >= 0:
            sides = [(-fast, -slow), (slow, fast)] if slow else [(-fast, fast)]
        fans = [self.fan(side) for side in sides]
        require_overlap(step, fans, survey)
        return [RadialPass(fan, self.cutoff_frequency, self.mode, noise) for fan in fans]


def default_fan(survey: Survey) -> tuple[float, float]:
    return 0.0, in_survey_unit(_FASTEST_NOISE, survey)


class RadialFilter(FilterPass, Step):
    """Remove ground roll and other linear noise, or draw it out, by filtering radial traces.

    Noise that runs along a radial trace is nearly constant on it, while a reflection that crosses
    it keeps its frequencies. Samples outside the fan pass through unchanged.
    """

    name: ClassVar[str] = "radial_filter"

    passes: tuple[FilterPass, ...] | None = Field(None, min_length=1, max_length=50)
    """A list of passes to apply in turn."""
    output: Literal["filtered", "removed"] = "filtered"
    """What the step passes on."""
    removed: OutputFile | None = None
    """Where to write what the filter took out."""

    @model_validator(mode="after")
    def _has_passes_or_is_one(self) -> Self:
        own = [n for n, f in FilterPass.model_fields.items() if getattr(self, n) != f.default]
        if self.passes and own:
            raise ValueError(f"with passes, {' and '.join(own)} must be inside each pass")
        return self

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        passes = tuple(k for each in self.passes or [self] for k in each.kernels(self, survey))
        is_open = not (self.passes or self.velocities or self.dip_velocity)
        refinement = MOST_REFINEMENT if any(each.aliased for each in passes) else 1
        side = "removed" if self.removed else None
        return Stage(
            survey,
            partial(_filter, passes, self.output == "removed", side),
            {"velocities": list(default_fan(survey))} if is_open else {},
            side={side: survey} if side else {},
            block_copies=1,
            fixed_bytes=160 * refinement * survey.gather_bytes,
        )


def _filter(
    passes: tuple[RadialPass, ...], output_removed: bool, side: str | None, block: Block
) -> Result:
    kept = block.amplitude.copy()
    for gather in gathers(block):
        traces = gather.traces
        for radial_pass in passes:
            traces = radial_pass(traces, gather.offset, block.time)
        kept[gather.place] = traces
    return subtracted(block, kept, output_removed, side)
