"""Static shifts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.options import InputFile
from unecho.core.stream import Note, Result, Stage, Stream
from unecho.formats.segy import state_of
from unecho.formats.statics import read_statics
from unecho.geometry import scan_table
from unecho.geometry.columns import STATICS, Columns, with_columns, with_mutes
from unecho.geometry.table import TracesOf
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.filters import delayed
from unecho.methods.conditioning.listed import TableShifts
from unecho.methods.conditioning.traces import require_time
from unecho.methods.sea_floor.picking import usual_water_velocity

Floats = NDArray[np.float64]

_UNCOVERED = "The table has no static for some traces, which get none from it. Add rows for them."


class Static(Step):
    """Shift whole traces in time: by a constant, by a table, or from their depths.

    A positive shift makes events later. Zeros come in at the ends, and mutes move with the data.
    The shift is added to each trace's total static (bytes 103-104), and its two parts to the source
    and receiver statics (99-102).
    """

    name: ClassVar[str] = "static"
    reads = (*STATICS, "source_depth", "receiver_depth", "source_elevation", "receiver_elevation")
    role = "correction"
    writes = STATICS

    shift_ms: float | None = None
    """A shift for every trace. It need not be a whole number of samples."""
    table: InputFile | None = None
    """A file of statics or tides, headed like `shot,static_ms` or `time,tide_m`. Rows may name a
    line, shot, shot_point, gun, cable or channel, and are interpolated between times."""
    from_depths: bool = False
    """Move source and receiver up to sea level: add the sum of their depths over `velocity`."""
    source_depth: NonNegativeFloat | None = None
    """The source's depth in the survey's unit, in place of the headers' (bytes 49-52)."""
    receiver_depth: NonNegativeFloat | None = None
    """The receivers' depth in the survey's unit, in place of the headers' (bytes 41-44)."""
    velocity: PositiveFloat | None = None
    """The velocity for depths and tides, in the survey's unit a second. Default: 1500 m/s."""
    datum: float | None = None
    """On land, the elevation to move to, in place of sea level. The source then lies its depth
    below the surface's elevation (bytes 45-48)."""

    @model_validator(mode="after")
    def _has_a_shift(self) -> Self:
        details = (
            self.source_depth,
            self.receiver_depth,
            self.datum,
            None if self.table else self.velocity,
        )
        if not self.from_depths and any(value is not None for value in details):
            raise ValueError("depths, velocity and datum belong to from_depths: true. Add that")
        if self.shift_ms is None and not self.from_depths and not self.table:
            raise ValueError("give shift_ms, table or from_depths: true")
        if self.datum is not None and (self.velocity is None or self.receiver_depth is not None):
            raise ValueError("a datum needs the near surface's velocity, and no receiver_depth")
        return self

    def check(self) -> None:
        if self.table:
            read_statics(self.table)

    def prepare(self, stream: Stream) -> Stage:
        survey, time = stream.survey, stream.survey.time
        require_time(self, survey)
        if self.from_depths or not survey.stacked:
            require_gathers(self, survey, offsets=False)
        _check_size("static.shift_ms", self.shift_ms or 0, stream)
        velocity = self.velocity or usual_water_velocity(survey)
        table = _table_shifts(self.table, velocity, stream) if self.table else None
        has_parts = self.from_depths or (table and table.shifts[:, :2].any())
        written = STATICS if has_parts else STATICS[2:]
        shift = _Shift(self, velocity, table, written, survey.stacked)
        if self.from_depths:
            self._check_depths(stream, shift, 1000 * time.count * time.interval)
        return Stage(
            with_mutes(with_columns(survey, *written)),
            shift,
            {"velocity": velocity} if self.from_depths else {},
            leaves=("redatumed",) if self.from_depths else (),
            new_traces=True,
            fixed_bytes=12 * survey.gather_bytes,
        )

    def _check_depths(self, stream: Stream, shift: "_Shift", length_ms: float) -> None:
        survey = stream.survey
        if done := state_of(survey) & {"redatumed", "deghosted"}:
            cause = "a static from their depths" if "redatumed" in done else "deghosting"
            raise InputError(
                f"{survey.name}: these traces have had {cause}, which has already corrected their "
                "times for the depths. Remove this static, or give it as shift_ms."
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


def _check_size(name: str, shift_ms: float, stream: Stream, *, is_tide: bool = False) -> None:
    survey, interval_ms = stream.survey, 1000 * stream.survey.time.interval
    if abs(shift_ms) >= interval_ms * survey.time.count:
        raise InputError(
            f"{survey.name}: {name}, {shift_ms:g}, would move all the data out of a record of "
            f"{interval_ms * survey.time.count:g} ms. Give a smaller shift."
        )
    if 0 < abs(shift_ms) < interval_ms / 20 and not is_tide:
        warn(f"{name} is only {shift_ms:g}. Is it in seconds? Give it in ms.")


def _table_shifts(path: str, velocity: float, stream: Stream) -> TableShifts:
    """Read and check the table. A tide h lengthens both ends of a ray, so it gives -2 h / v."""
    statics = read_statics(path)
    tide = statics.tide * (
        statics.tide_unit / stream.survey.unit_in_metres if statics.tide_unit else 1
    )
    shifts = statics.shifts - np.outer(1000 * tide / velocity, [1, 1, 0])
    largest = max(shifts.sum(axis=1), key=abs)
    _check_size(f"the largest static of {path}", largest, stream, is_tide=not statics.shifts.any())
    if statics.times is not None:
        days = set().union(*scan_table(stream, partial(_days, statics.dated)))
        if not days:
            raise InputError(
                f"{path}: the statics are by {'date and ' * statics.dated}time, and the traces of "
                f"{stream.survey.name} have none (bytes 159-166). Give input.navigation, or list "
                "the statics by shot."
            )
        if len(days) > 2 and not statics.dated:
            warn(f"{path} has no dates, and the survey took {len(days)} days. Add a column `date`.")
    return TableShifts.of(statics, shifts, path, stream)


def _days(dated: bool, table: Columns) -> set[float]:
    """The days of the traces that have a time; 0 where the day is unknown, unless `dated`."""
    days = np.nan_to_num(table["day_of_year"][np.isfinite(table["time_of_day"])])
    return set(np.unique(days[days > 0] if dated else days).tolist())


@dataclass(frozen=True, eq=False)
class _Shift:
    step: Static
    velocity: float
    table: TableShifts | None
    written: tuple[str, ...]
    stacked: bool

    def depths(self, block: Block) -> tuple[Floats, Floats]:
        """Of source and receiver below the datum, as (gather, trace)."""

        def column(name: str, given: float | None = None) -> Floats:
            stored = np.nan_to_num(block.column(name))
            return stored if given is None else np.full(stored.shape, given)

        step = self.step
        source, height = column("source_depth", step.source_depth), column("receiver_elevation")
        if step.datum is not None:
            return source + step.datum - column("source_elevation"), step.datum - height
        receiver = column("receiver_depth", step.receiver_depth)
        return source, np.where((receiver > 0) | (step.receiver_depth == 0), receiver, -height)

    def usual_depths(self, block: Block) -> list[float]:
        return [float(np.median(depth[np.isfinite(block.offset)])) for depth in self.depths(block)]

    def __call__(self, block: Block) -> Result:
        shifts, notes = np.zeros((*block.live.shape, 3)), []
        if self.table:
            present, missing = np.isfinite(block.offset), block.live.copy()
            shifts[present], covered = self.table(TracesOf(block))
            missing[present] &= ~covered
            for gather, count in enumerate(missing.sum(axis=1)):
                detail = f"{count} of {block.live[gather].sum()} traces"
                notes += [Note(gather, _UNCOVERED, detail, True, float(count))] * bool(count)
        if self.step.from_depths:
            shifts[..., :2] += 1000 * np.stack(self.depths(block), axis=2) / self.velocity
        shifts[..., 2] = shifts.sum(axis=2) + (self.step.shift_ms or 0)
        amplitude = np.zeros_like(block.amplitude)
        for gather, live in enumerate(block.live):
            samples = shifts[gather, live, 2] / (1000 * block.time.interval)
            amplitude[gather, live] = delayed(block.amplitude[gather, live], samples)
        columns = {
            name: np.nan_to_num(block.column(name)) + shifts[..., STATICS.index(name)] * block.live
            for name in self.written
        }
        block = replace(block, amplitude=amplitude).with_columns(stacked=self.stacked, **columns)
        return Result(block, notes=notes)
