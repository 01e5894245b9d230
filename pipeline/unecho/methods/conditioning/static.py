"""Static shifts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.stream import Stage, Stream
from unecho.formats.segy import header_word, recorded_steps, with_header_word
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.filters import delayed
from unecho.methods.conditioning.traces import require_time
from unecho.methods.sea_floor.picking import usual_water_velocity

Floats = NDArray[np.float64]


class Static(Step):
    """Shift whole traces in time: by a constant, or from the source's and receiver's depths.

    A positive shift makes events later. Zeros come in at the ends, and mutes move with the data.
    The shift is added to the headers' total static (bytes 103-104) and mute times (111-114), and
    its two parts to the source and group statics (99-102).
    """

    name: ClassVar[str] = "static"

    shift_ms: float | None = None
    """A shift for every trace. It need not be a whole number of samples."""
    from_depths: bool = False
    """Move source and receiver up to sea level: add the sum of their depths over `velocity`."""
    source_depth: NonNegativeFloat | None = None
    """In the survey's unit, in place of the headers' (bytes 49-52)."""
    receiver_depth: NonNegativeFloat | None = None
    """In the survey's unit, in place of the negative of the headers' receiver elevation (41-44)."""
    velocity: PositiveFloat | None = None
    """In the survey's unit a second. Default: 1500 m/s, or the same in feet."""
    datum: float | None = None
    """On land, the elevation to move to, in place of sea level. The source then lies its depth
    below the surface's elevation (bytes 45-48)."""

    @model_validator(mode="after")
    def _has_a_shift(self) -> Self:
        details = self.source_depth, self.receiver_depth, self.velocity, self.datum
        if not self.from_depths and any(value is not None for value in details):
            raise ValueError("depths, velocity and datum belong to from_depths: true. Add that")
        if self.shift_ms is None and not self.from_depths:
            raise ValueError("give shift_ms, from_depths: true, or both")
        if self.datum is not None and (self.velocity is None or self.receiver_depth is not None):
            raise ValueError("a datum needs the near surface's velocity, and no receiver_depth")
        return self

    def prepare(self, stream: Stream) -> Stage:
        survey, time = stream.survey, stream.survey.time
        require_time(self, survey)
        if self.from_depths or not survey.stacked:
            require_gathers(self, survey, offsets=False)
        length_ms = 1000 * time.count * time.interval
        if abs(self.shift_ms or 0) >= length_ms:
            raise InputError(
                f"{survey.name}: static.shift_ms, {self.shift_ms:g}, would move all the data out "
                f"of a record of {length_ms:g} ms. Give a smaller shift."
            )
        if 0 < abs(self.shift_ms or 0) < 50 * time.interval:
            warn(f"static.shift_ms is only {self.shift_ms:g}. Is it in seconds? Give it in ms.")
        velocity = self.velocity or usual_water_velocity(survey)
        shift = _Shift(self, velocity, survey.file_headers)
        if self.from_depths:
            self._check_depths(stream, shift, length_ms)
        resolved = {"velocity": velocity} if self.from_depths else {}
        return Stage(survey, shift, resolved, new_traces=True, fixed_bytes=12 * survey.gather_bytes)

    def _check_depths(self, stream: Stream, shift: "_Shift", length_ms: float) -> None:
        survey = stream.survey
        for entry in (*recorded_steps(survey.file_headers), *survey.history):
            if entry["step"] == self.name and entry.get("from_depths") in (True, "true"):
                raise InputError(
                    f"{survey.name}: these traces have had a static from their depths already. "
                    "Remove this one, or give it as shift_ms."
                )
        source, receiver = np.median(stream.map(shift.usual_depths, survey.sample(5)), axis=0)
        ends = (source, "source_depth", "49-52"), (receiver, "receiver_depth", "41-44")
        for depth, key, place in ends if self.datum is None else ():
            if depth <= 0 and getattr(self, key) is None:
                found = f"put it {-depth:g} above sea level" if depth else "hold 0"
                raise InputError(
                    f"{survey.name}: static needs the {key.replace('_', ' ')}, and bytes {place} "
                    f"of the headers {found}. Give {key}, or on land a datum."
                )
        if (total := 1000 * abs(source + receiver) / shift.velocity) >= length_ms:
            raise InputError(
                f"{survey.name}: source and receiver lie {source:g} and {receiver:g} below the "
                f"datum, which at {shift.velocity:g} a second is {total:.0f} ms, more than the "
                "record. Check the velocity, and the headers' scalar (bytes 69-70)."
            )


@dataclass(frozen=True, eq=False)
class _Shift:
    step: Static
    velocity: float
    file_headers: Mapping[str, Any]

    def depths(self, block: Block) -> tuple[Floats, Floats]:
        """Of source and receiver below the datum, as (gather, trace)."""

        def word(name: str, given: float | None = None) -> Floats:
            stored = header_word(block.header, name, self.file_headers)
            return stored if given is None else np.full(stored.shape, given)

        step = self.step
        source = word("SourceDepth", step.source_depth)
        if step.datum is not None:
            source = source + step.datum - word("SourceSurfaceElevation")
        elevation = None if step.receiver_depth is None else -step.receiver_depth
        return source, (step.datum or 0) - word("ReceiverGroupElevation", elevation)

    def usual_depths(self, block: Block) -> list[float]:
        return [float(np.median(depth[np.isfinite(block.offset)])) for depth in self.depths(block)]

    def __call__(self, block: Block) -> Block:
        total = np.full(block.live.shape, self.step.shift_ms or 0.0)
        added = {}
        if self.step.from_depths:
            source, receiver = (1000 * depth / self.velocity for depth in self.depths(block))
            added = {"SourceStaticCorrection": source, "GroupStaticCorrection": receiver}
            total = total + source + receiver
        added["TotalStaticApplied"] = total
        header = block.header
        # A header that is all zeros is filled in on export, so it must stay that way.
        real = header.any(axis=2) & block.live
        for name in (*added, "MuteTimeStart", "MuteTimeEND"):
            old = header_word(header, name, self.file_headers)
            new = old + added[name] if name in added else np.maximum(old + total, 0) * (old > 0)
            header = with_header_word(header, name, np.where(real, new, old), self.file_headers)
        amplitude = np.zeros_like(block.amplitude)
        for gather, live in enumerate(block.live):
            samples = total[gather, live] / (1000 * block.time.interval)
            amplitude[gather, live] = delayed(block.amplitude[gather, live], samples)
        return replace(block, amplitude=amplitude, header=header)
