"""Find faulty traces, and mend or kill them."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from unecho.core.block import Block
from unecho.core.notes import Note
from unecho.core.options import InputFile, OutputFile
from unecho.core.stream import Result, Stage, Stream
from unecho.formats.trace_lists import TraceList, inline_kill_list, read_kill_list
from unecho.geometry import acquisition_of
from unecho.geometry.table import TracesOf
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.bad_traces import Fault, Limits, mend_traces
from unecho.methods.conditioning.listed import Listed, checked_list
from unecho.methods.conditioning.traces import by_cable

Ratio = Annotated[float, Field(ge=1.5)]
Action = Literal["mend", "kill", "list"]

_FAULTS = {
    "spike": ("A trace has a spike.", "bridged"),
    "burst": ("A trace has a burst of noise.", "predicted"),
    "noisy": ("A trace is noisy.", "predicted"),
    "weak": ("A trace is weak.", "scaled"),
    "strong": ("A trace is too strong.", "scaled"),
    "reversed": ("A trace has reversed polarity.", "flipped"),
    "dead": ("A trace has no signal.", "killed"),
    "listed": ("A trace is on the kill list.", "killed"),
}
"""Each fault's message, and what is done to mend it."""
_MANY = 0.25
"""The share of a gather's traces that may be found beyond repair without a warning."""


def _valid_entries(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    inline_kill_list(entries)
    return entries


Kill = Annotated[
    Annotated[InputFile, Tag("path")]
    | Annotated[list[dict[str, Any]], AfterValidator(_valid_entries), Tag("entries")],
    Discriminator(lambda value: "path" if isinstance(value, str | os.PathLike) else "entries"),
    BeforeValidator(lambda value: [value] if isinstance(value, Mapping) else value),
]


class EditTraces(Step):
    """Find spikes, bursts, and noisy, weak, dead and reversed channels, and mend or kill them.

    Each trace is compared with its neighbours on its cable, so the step works best on shots,
    before any filter has smeared the spikes. Sound traces are not touched. A killed trace is
    zeroed and marked dead, and stays in SEG-Y outputs with the identification code 2.
    """

    name: ClassVar[str] = "edit_traces"
    reads = ("line", "record", "shot_point", "cable", "channel")
    notes_file: ClassVar[str | None] = "edits"
    note_columns: ClassVar[tuple[str, ...]] = (
        "channel",
        "offset",
        "fault",
        "action",
        "line",
        "cable",
    )

    action: Action = "mend"
    """What to do with a faulty trace. `mend` repairs it, and kills only what is beyond repair.
    `kill` kills every one. `list` changes none, and only lists them."""
    kill: Kill | None = None
    """Traces to kill, as a file with a heading such as `shot,channel`, or as entries. Those are
    written `[{channel: 17}, {shot: 204, channel: 10-20}]`. The keys are `line`, `shot`,
    `shot_point`, `gun`, `cable`, `channel`, `cdp`, `inline`, `crossline` and `offset`."""
    search: bool = True
    """With `false`, no faults are looked for, and only the kill list is applied."""
    spike_ratio: Ratio | None = 5.0
    """A spike is this many times sharper than all around it. `null` turns this test off."""
    burst_ratio: Ratio | None = 5.0
    """A burst has this many times the neighbours' amplitude in some band, for a short time.
    `null` turns this test off."""
    noisy_ratio: Ratio | None = 2.0
    """A noisy trace has this many times its neighbours' amplitude in some band. That holds over
    40% of the record. `null` turns this test off."""
    weak_ratio: Ratio | None = 3.5
    """A weak or a strong trace differs from both its neighbours by this factor throughout. `null`
    turns this test off, and that for dead traces."""
    polarity: bool = True
    """Whether to look for reversed traces."""
    edits: OutputFile | None = None
    """A CSV file in which to list every fault, with its trace and what was done. The run's record
    has the totals and the worst of each kind in any case."""

    def check(self) -> None:
        self._kill_list()

    def _kill_list(self) -> TraceList | None:
        if isinstance(self.kill, str):
            return read_kill_list(self.kill)
        return inline_kill_list(self.kill) if self.kill else None

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey, offsets=False)
        ratios = self.spike_ratio, self.burst_ratio, self.noisy_ratio, self.weak_ratio
        limits = Limits(*ratios, self.polarity) if self.search else None
        acquisition_of(stream)  # Works out the cables once, for data that does not record them.
        listed = None
        if traces := self._kill_list():
            source = self.kill if isinstance(self.kill, str) else "edit_traces.kill"
            listed = checked_list(traces, source, stream)
        editor = _Editor(self.action, limits, listed, survey.unit_in_metres)
        return Stage(survey, editor, new_traces=True, fixed_bytes=24 * survey.gather_bytes)


@dataclass(frozen=True, eq=False)
class _Editor:
    action: Action
    limits: Limits | None
    listed: Listed | None
    unit: float
    """In metres."""

    def __call__(self, block: Block) -> Result:
        amplitude, live = block.amplitude.copy(), block.live.copy()
        column = cache(lambda name: np.nan_to_num(block.column(name)))
        notes: list[Note] = []

        def note(gather: int, trace: int, kind: str, action: str, fault: Fault | None) -> None:
            offset = round(float(block.offset[gather, trace]), 2)
            names = "line", "record", "cable", "channel"
            line, shot, cable, channel = (int(column(name)[gather, trace]) for name in names)
            shot *= "shot" not in block.keys
            place = f"line {line}, " * (line > 1 and shot > 0) + f"shot {shot}, " * bool(shot)
            place += f"cable {cable}, " * bool(column("cable")[gather].max() > 1)
            place += f"channel {channel}, " * bool(channel) + f"offset {offset:g}"
            detail = ", ".join([place, *_describe(fault, block), action])
            severity = abs(np.log(fault.ratio)) if fault and fault.ratio else 0.0
            values = channel, offset, kind, action, line or "all", cable or "all"
            columns = dict(zip(EditTraces.note_columns, values, strict=True))
            notes.append(Note(gather, _FAULTS[kind][0], detail, False, severity, columns))

        if self.listed:
            places = np.argwhere(np.isfinite(block.offset))
            for gather, trace in places[
                np.unique(self.listed.matches(TracesOf(block))[0])
            ].tolist():
                if live[gather, trace]:
                    live[gather, trace] = False
                    note(gather, trace, "listed", "killed", None)
        found: list[list[Fault]] = [[] for _ in live]
        for gather, rows in by_cable(block, live):
            found[gather] += self._search(block, gather, rows, amplitude[gather])
        mended = 0
        for gather, faults in enumerate(found):
            faulty = {fault.trace for fault in faults}
            lost = {fault.trace for fault in faults if not fault.mended or self.action == "kill"}
            for fault in faults:
                action = "killed" if fault.trace in lost else _FAULTS[fault.kind][1]
                action = "left" if self.action == "list" else action
                note(gather, fault.trace, fault.kind, action, fault)
            if self.action != "list":
                if len(lost) > max(_MANY * live[gather].sum(), 3):
                    notes.append(_too_many(gather, len(lost), int(live[gather].sum())))
                live[gather, list(lost)] = False
                mended += len(faulty - lost)
        killed = block.live & ~live
        amplitude[killed] = 0
        counts = {"killed_traces": int(killed.sum()), "mended_traces": mended}
        return Result(replace(block, amplitude=amplitude, live=live), counts=counts, notes=notes)

    def _search(
        self, block: Block, gather: int, cable: NDArray[np.intp], output: NDArray[np.float32]
    ) -> list[Fault]:
        """The faults of one cable, by row of the block. Mended traces go to `output`."""
        heard = (output != 0).any(axis=1)[cable]
        rows = cable[heard]
        if self.limits is None or len(rows) < 2:
            return []
        traces = output[rows]
        offset = self.unit * block.offset[gather, rows]
        found = mend_traces(traces, offset, block.time.interval, self.limits)
        if self.action == "mend":
            changed = sorted({fault.trace for fault in found})
            output[rows[changed]] = traces[changed]
        faults = [replace(fault, trace=int(rows[fault.trace])) for fault in found]
        if self.limits.weak:
            # All zeros is no fault at the far offsets, where a mute may have taken the trace.
            distance = np.abs(block.offset[gather])
            silent = cable[~heard & (distance[cable] < distance[rows].max())]
            faults += [Fault(int(trace), "dead", False) for trace in silent]
        return sorted(faults, key=lambda fault: fault.trace)


def _describe(fault: Fault | None, block: Block) -> Iterator[str]:
    if fault and fault.samples:
        first, last = (1000 * (block.time.start + block.time.interval * n) for n in fault.samples)
        yield f"at {first:g} ms" if first == last else f"{first:g} to {last:g} ms"
    if fault and fault.ratio:
        yield f"{float(f'{fault.ratio:.2g}'):g} times its neighbours"


def _too_many(gather: int, killed: int, traces: int) -> Note:
    message = (
        "Over a quarter of a gather's traces were killed. Look at the gather, and raise the "
        "step's ratios if they are sound."
    )
    return Note(gather, message, f"{killed} of {traces} traces", True, killed / traces)
