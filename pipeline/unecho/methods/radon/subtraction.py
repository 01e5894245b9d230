"""What `demultiple` does to a block."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.stream import Apply, Note, Result, as_result
from unecho.methods.radon.conditioning import Conditioned, live_energy
from unecho.methods.radon.curvatures import ROW_STEP
from unecho.methods.radon.cut import Cut
from unecho.methods.radon.definition import Floats, Samples, Transform
from unecho.methods.radon.fitting import Batch, RadonSetup
from unecho.methods.radon.outliers import GOOD, LOUD, WEAK, misplaced
from unecho.methods.radon.places import ByPlace
from unecho.methods.radon.protection import flat_energy_lost, protect_primaries, subtract
from unecho.methods.radon.slow_primaries import slow_primaries
from unecho.methods.radon.start import Start
from unecho.methods.radon.zone import Edge, Zone
from unecho.methods.velocity.nmo import undo_nmo

_RAMP_PERIODS = 2.0
"""The subtraction sets in over this many periods of the band's top."""
_LEAD_PERIODS = 8.0
"""The fit begins at least this many dominant periods above the start, to hold its events whole."""
_ONSET = 1.72
"""Intercepts count from this multiple of the floor's time, or from the start if that is earlier.
Before it they belong to primaries at wide angles, which NMO leaves steep far below their time."""
_TIME_STEP = 64
"""The fit's first sample changes in such steps, so that gathers share operators."""
_WRONG_PICKS = 0.06
"""An error this large, in much of a record, is laid to the picks. On wave-equation lines, folds and
faults alone put the stacking velocities a few percent below the vertical rms velocities."""
_MUCH_LOST = 0.3
"""The share of the flat energy whose loss is warned of. Runs with right parameters took under 0.2
on every gather tried, since multiples stack too; with a cut through the primaries, over 0.35."""

_FLAT_LOST = (
    "Much of the flat events' energy was removed. Check the velocities, or raise cut_ms; the "
    "`multiples` output shows what went."
)
_FAST_PICKS = (
    "The primaries are much slower than the NMO velocities, so the cut was moved beyond them and "
    "more multiples stay. Pick the velocities again."
)
_WRONG_OFFSET = (
    "A trace's offset lies far beyond all the others, so the trace was left as it came. Correct "
    "its header, or drop it with `select`."
)
_BAD_TRACES = "Traces that are unlike their neighbours took no part in the fit."


@dataclass
class _Outcome:
    """What has been made of a block so far."""

    primaries: Samples
    multiples: Samples | None
    removed: Floats
    flat_removed: Floats
    notes: list[Note] = field(default_factory=list)
    outliers: int = 0


@dataclass(frozen=True)
class Subtraction:
    """Hampson's flow: model the events beyond the cut, and take them from the gathers."""

    setup: RadonSetup
    cut: Cut
    start: Start
    ranges: ByPlace | None
    """The least and greatest curvature at each place, if they vary."""
    period: float
    """The dominant period, in seconds."""
    farthest_offset: float
    water_velocity: float
    protect: bool
    """Whether a model is subtracted only as far as it can be trusted."""
    after_srme: bool
    smears: bool
    """Whether the solver spreads flat events and noise over all moveouts, like least squares."""
    output: str
    also_written: tuple[str, ...]
    """The outputs that go to files of their own."""
    nmo: Apply | None = None

    def __call__(self, block: Block) -> Result:
        wanted = {self.output, *self.also_written}
        flat = as_result(self.nmo(block)).block if self.nmo else block
        flat, notes = self._without_wrong_offsets(flat)
        energy = live_energy(flat)
        outcome = self._separate(flat, energy, "multiples" in wanted or self.nmo is not None)
        made = {"primaries": outcome.primaries} | self._whole_models(flat, wanted)
        if outcome.multiples is not None:
            made["multiples"] = outcome.multiples
        removed = outcome.removed
        if self.nmo:
            made, removed = _without_nmo(block, flat, made)
        extra = {**block.extra, "removed_energy": removed}
        if self.cut.keeps_flat:
            extra["removed_flat_energy"] = outcome.flat_removed
        if self.start.floor.found:
            extra["sea_floor"] = self.start.floor.times(block)
        blocks = {name: replace(block, amplitude=made[name], extra=extra) for name in wanted}
        counts = self.setup.thin(block, energy)
        if outcome.outliers:
            counts["traces_with_outliers"] = outcome.outliers
        others = {name: blocks[name] for name in self.also_written}
        return Result(blocks[self.output], others, counts, notes + outcome.notes)

    def limits(self, block: Block) -> list[tuple[Edge | None, float]]:
        """Each gather's cut as (time, moveout) points, or None, and its start. In seconds."""
        found, starts = [], self.start.times(block)
        zones, _ = self._zones(block, starts)
        for number, (zone, start) in enumerate(zip(zones, starts, strict=True)):
            offset = block.offset[number, block.live[number]]
            zone = self.cut.for_offsets(zone, offset) if len(offset) else zone
            found.append((self.cut.moveouts(zone), float(start)))
        return found

    @property
    def _is_time_invariant(self) -> bool:
        """Whether the curves are the same at every time, so that the fit may begin late."""
        return self.setup.transform.curve.shape(np.ones(1)) is not None

    def _zones(self, block: Block, starts: Floats) -> tuple[list[Zone], list[Note]]:
        """What to remove from each gather, and warnings of those whose picks are far too fast."""
        zones = self.cut.zones(block)
        notes: list[Note] = []
        if not (self.protect and self.cut.keeps_flat):
            return zones, notes
        floors = self.start.floor.times(block)
        for gather in np.flatnonzero(starts < block.time.end).tolist():
            slow = slow_primaries(block, gather, self.period, self.water_velocity)
            zones[gather] = self.cut.beyond(zones[gather], slow)
            if self.start.floor.found and self._is_time_invariant:
                onset = min(_ONSET * floors[gather], starts[gather])
                zones[gather] = replace(zones[gather], onset=(0.9 * onset, onset))
            # With part of the spread, as at a line's ends, the scan is too unsure to blame picks.
            most_traces = 2 * block.live[gather].sum() > block.live.shape[1]
            if not (slow and most_traces):
                continue
            # Nor can it resolve an error that leaves under half a period at the farthest offset.
            resolved = slow.curvature * self.farthest_offset**2 >= self.period / 2
            if detail := slow.describe((slow.error >= _WRONG_PICKS) & resolved, starts[gather]):
                notes.append(Note(gather, _FAST_PICKS, detail, True, float(slow.error.mean())))
        return zones, notes

    def _without_wrong_offsets(self, block: Block) -> tuple[Block, list[Note]]:
        beyond = block.live & (np.abs(block.offset) > 1.1 * self.farthest_offset)
        if not beyond.any():
            return block, []
        live, notes = block.live.copy(), []
        for gather in np.flatnonzero(beyond.any(axis=1)).tolist():
            traces = np.flatnonzero(live[gather])
            offset = block.offset[gather, traces]
            wrong = misplaced(offset) | (np.abs(offset) > 2 * self.farthest_offset)
            for trace in traces[wrong & beyond[gather, traces]]:
                live[gather, trace] = False
                record, channel = (block.column(n)[gather, trace] for n in ("record", "channel"))
                named = (
                    f"field record {record:.0f}, channel {channel:.0f}"
                    if record > 0
                    else f"trace {trace + 1}"
                )
                detail = (
                    f"{named} has offset {block.offset[gather, trace]:g}, and the others reach "
                    f"{self.farthest_offset:g}"
                )
                notes.append(Note(gather, _WRONG_OFFSET, detail, warning=True))
        return replace(block, live=live), notes

    def _separate(self, block: Block, energy: Floats, keep_multiples: bool) -> _Outcome:
        multiples = np.zeros(block.amplitude.shape, np.float32) if keep_multiples else None
        outcome = _Outcome(block.amplitude.copy(), multiples, *np.zeros((2, len(block))))
        starts = self.start.times(block)
        zones, outcome.notes = self._zones(block, starts)
        ranges = [None] * len(block) if self.ranges is None else self.ranges.at(block).tolist()
        alike: dict[tuple[Transform, Zone], list[int]] = {}
        for gather in np.flatnonzero(starts < block.time.end).tolist():
            transform = self._transform(starts[gather], ranges[gather])
            alike.setdefault((transform, zones[gather]), []).append(gather)
        for (transform, zone), members in alike.items():
            setup = replace(self.setup, transform=transform)
            for batch in setup.batches(block, energy, members):
                gathers = batch.gathers
                if self.protect and self.smears:
                    stacks = np.array([gather.stack for gather in batch.conditioned])
                    gathers = replace(gathers, data=gathers.data - stacks[:, None])
                own_zone = self.cut.for_offsets(zone, gathers.offset)
                if self.cut.keeps_flat and own_zone.low:
                    cuts = np.interp(transform.time.values[::16], *np.transpose(own_zone.low))
                    gathers = replace(gathers, cut=max(np.sort(cuts)[len(cuts) // 2], 0))
                [models] = setup.solver.model(transform, gathers, [own_zone])
                for number, model in enumerate(np.ascontiguousarray(models)):
                    start = starts[batch.members[number]]
                    self._take(model, batch, number, start, transform, outcome)
        outcome.removed /= np.maximum(energy.sum(axis=1), 1e-300)
        return outcome

    def _transform(self, start: float, moveouts: list[float] | None) -> Transform:
        """The part of the survey's transform that one gather needs."""
        transform, time = self.setup.transform, self.setup.transform.time
        if moveouts:
            least, greatest = (np.array(moveouts) - transform.first) / transform.step / ROW_STEP
            first = min(max(ROW_STEP * math.floor(least + 1e-3), 0), transform.count - 2)
            last = max(min(ROW_STEP * math.ceil(greatest - 1e-3), transform.count - 1), first + 1)
            ends = transform.curvatures[[first, last]].tolist()
            transform = replace(transform, first=ends[0], last=ends[1], count=last - first + 1)
        if self.cut.keeps_flat and self._is_time_invariant:
            above = (start - _LEAD_PERIODS * self.period - time.start) / time.interval
            skipped = (
                max(min(int(above), time.count - 2 * _TIME_STEP), 0) // _TIME_STEP * _TIME_STEP
            )
            begins = round(time.start + skipped * time.interval, 12)
            time = replace(time, start=begins, count=time.count - skipped)
        return replace(transform, time=time)

    def _take(
        self,
        model: Samples,
        batch: Batch,
        number: int,
        start: float,
        transform: Transform,
        outcome: _Outcome,
    ) -> None:
        """Subtract the model of one gather of a batch, and note what was found in it."""
        member, gather, time = int(batch.members[number]), batch.conditioned[number], transform.time
        period, ramp = self.period / time.interval, np.ones(time.count, np.float32)
        first = (start - time.start) / time.interval
        if first > 0:
            rise = (np.arange(time.count) - first) * time.interval * transform.band[1]
            ramp[:] = np.clip(rise / _RAMP_PERIODS, 0, 1)
        if self.protect:
            how = self.smears, self.after_srme
            protect_primaries(model, gather, ramp, batch.gathers.offset, period, *how)
        target = outcome.primaries[member]
        outcome.removed[member], summed = subtract(model, ramp, gather, target, batch.traces)
        if outcome.multiples is not None:
            outcome.multiples[member, batch.traces, -time.count :] = model
        if self.cut.keeps_flat:
            lost, *samples = flat_energy_lost(
                gather.stack, gather.fold, gather.power, summed, period, int(first)
            )
            outcome.flat_removed[member] = lost
            if lost > _MUCH_LOST:
                early, late = (time.start + time.interval * sample for sample in samples)
                detail = f"{lost:.0%} of the flat energy, from {early:.2g} to {late:.2g} s"
                outcome.notes.append(Note(member, _FLAT_LOST, detail, True, lost))
        if gather.has_outliers:
            outcome.outliers += int((gather.state != GOOD).any(axis=1).sum())
            outcome.notes += _bad_traces(member, gather, batch.gathers.offset)

    def _whole_models(self, block: Block, wanted: set[str]) -> dict[str, Samples]:
        """The panel and the residual, if they are wanted. They span the whole record and range."""
        transform, solver, made = self.setup.transform, self.setup.solver, {}
        if "panel" in wanted:
            made["panel"] = np.zeros((len(block), transform.count, block.time.count), np.float32)
        if "residual" in wanted:
            made["residual"] = block.amplitude.copy()
        # A panel could not give back the samples of soft mutes, nor a level that changes in time.
        plain = replace(self.setup.conditioning, soft_mutes=False, level_trend=False)
        setup = replace(self.setup, conditioning=plain)
        everywhere = np.ones(block.time.count, np.float32)
        for batch in setup.batches(block) if made else ():
            if "panel" in made:
                made["panel"][batch.members] = solver.panels(transform, batch.gathers) * batch.level
            if "residual" in made:
                models = np.ascontiguousarray(solver.model(transform, batch.gathers, [None])[0])
                for member, gather, model in zip(
                    batch.members, batch.conditioned, models, strict=True
                ):
                    subtract(model, everywhere, gather, made["residual"][member], batch.traces)
        return made


def _bad_traces(member: int, gather: Conditioned, offset: NDArray[np.float64]) -> list[Note]:
    """A note of the traces that are outliers from top to bottom, if there are any."""
    kinds = {LOUD: "noisy or reversed", WEAK: "nearly dead"}
    found = [
        f"{kind} at offset {offset[trace]:g}"
        for state, kind in kinds.items()
        for trace in gather.traces_in(state)
    ]
    return [Note(member, _BAD_TRACES, "; ".join(found), severity=len(found))] if found else []


def _without_nmo(
    raw: Block, flat: Block, made: dict[str, Samples]
) -> tuple[dict[str, Samples], NDArray[np.float64]]:
    """Put the moveout back into the models alone, and take them from the raw gathers."""

    def with_moveout(model: Samples) -> Samples:
        return undo_nmo(replace(flat, amplitude=model)).amplitude * (raw.amplitude != 0)

    multiples = with_moveout(made["multiples"])
    made = made | {"multiples": multiples, "primaries": raw.amplitude - multiples}
    if "residual" in made:
        made["residual"] = raw.amplitude - with_moveout(flat.amplitude - made["residual"])
    before, removed = (live_energy(b).sum(axis=1) for b in (raw, replace(raw, amplitude=multiples)))
    return made, removed / np.where(before > 0, before, 1)
