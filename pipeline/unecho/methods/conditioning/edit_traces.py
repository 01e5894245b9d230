"""Find faulty traces, and mend or kill them."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.notes import Note
from unecho.core.options import InputFile, OutputFile
from unecho.core.stream import Result, Stage, Stream
from unecho.formats.kill_list import KillList, inline_kill_list, read_kill_list
from unecho.formats.segy import header_word
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.bad_traces import Fault, Limits, mend_traces
from unecho.methods.conditioning.traces import in_metres, positions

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

    Each trace is compared with its neighbours in the gather, so the step works best on shots,
    before any filter has smeared the spikes. Sound traces are not touched. A killed trace is
    zeroed and marked dead, and stays in SEG-Y outputs with the identification code 2.
    """

    name: ClassVar[str] = "edit_traces"
    notes_file: ClassVar[str | None] = "edits"
    note_columns: ClassVar[tuple[str, ...]] = ("channel", "offset", "fault", "action")

    action: Action = "mend"
    """What to do with a faulty trace. `mend` repairs it, and kills only what is beyond repair.
    `kill` kills every one. `list` changes none, and only lists them."""
    kill: Kill | None = None
    """Traces to kill whatever they hold: a table in a file, with a heading such as `shot,channel`,
    or entries such as `[{channel: 17}, {shot: 204, channel: 10-20}]`. The keys are `shot`,
    `channel`, `cdp`, `inline`, `crossline` and `offset`."""
    search: bool = True
    """With `false`, no faults are looked for, and only the kill list is applied."""
    spike_ratio: Ratio | None = 5.0
    """A spike is this many times sharper than all around it. `null` turns this test off."""
    burst_ratio: Ratio | None = 5.0
    """A burst has this many times the neighbours' amplitude in some band, for a short time.
    `null` turns this test off."""
    noisy_ratio: Ratio | None = 2.0
    """A noisy trace has this many times its neighbours' amplitude in some band, over 40% of the
    record. `null` turns this test off."""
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

    def _kill_list(self) -> KillList | None:
        if isinstance(self.kill, str):
            return read_kill_list(self.kill)
        return inline_kill_list(self.kill) if self.kill else None

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey, offsets=False)
        ratios = self.spike_ratio, self.burst_ratio, self.noisy_ratio, self.weak_ratio
        limits = Limits(*ratios, self.polarity) if self.search else None
        listed = self._kill_list()
        if listed is not None and not listed.keys:
            listed = None
        if listed is not None:
            self._check_against(listed, stream)
        editor = _Editor(self.action, limits, listed, in_metres(survey), survey.file_headers)
        return Stage(survey, editor, new_traces=True, fixed_bytes=24 * survey.gather_bytes)

    def _check_against(self, listed: KillList, stream: Stream) -> None:
        survey = stream.survey
        source = self.kill if isinstance(self.kill, str) else "edit_traces.kill"
        in_headers = [key for key in listed.keys if key not in (*survey.grid, "offset")]
        block = stream.read(survey.sample(1)[0]) if in_headers else None
        for key, low, high in zip(listed.keys, listed.low.T, listed.high.T, strict=True):
            if key in survey.grid:
                first, last = survey.grid[key][[0, -1]]
                if not ((low <= last) & (high >= first)).any():
                    warn(
                        f"{source}: no {key} in the kill list is among those of {survey.name}, "
                        f"{first} to {last}. Check that the list belongs to this survey."
                    )
            elif block and key in in_headers and not _key(block, key, survey.file_headers).any():
                raise InputError(
                    f"{source}: the kill list names traces by {key}, which is 0 in the headers of "
                    f"{survey.name}. Say where it is with input.keys, or list them by "
                    f"{', '.join(survey.grid)} and offset."
                )


def _key(block: Block, key: str, file_headers: Mapping[str, Any]) -> NDArray[np.float64]:
    """(gather, trace) values of a key of the kill list."""
    if key == "offset":
        return np.rint(block.offset)
    values = {**block.extra, **block.keys}.get(key)
    if values is None:
        values = header_word(block.header, key, file_headers)
    return np.broadcast_to(values.reshape(len(block), -1), block.live.shape).astype(float)


@dataclass(frozen=True, eq=False)
class _Editor:
    action: Action
    limits: Limits | None
    listed: KillList | None
    unit: float
    """In metres."""
    file_headers: Mapping[str, Any]

    def __call__(self, block: Block) -> Result:
        amplitude, live = block.amplitude.copy(), block.live.copy()
        channel = header_word(block.header, "channel", self.file_headers)
        notes: list[Note] = []

        def note(gather: int, trace: int, kind: str, action: str, fault: Fault | None) -> None:
            offset = round(float(block.offset[gather, trace]), 2)
            number = int(channel[gather, trace])
            shot = header_word(block.header[gather, trace], "shot", self.file_headers)
            place = f"channel {number}, " * bool(number) + f"offset {offset:g}"
            place = f"shot {shot}, {place}" if shot and "shot" not in block.keys else place
            detail = ", ".join([place, *_describe(fault, block), action])
            severity = abs(np.log(fault.ratio)) if fault and fault.ratio else 0.0
            columns = {"channel": number, "offset": offset, "fault": kind, "action": action}
            notes.append(Note(gather, _FAULTS[kind][0], detail, False, severity, columns))

        for gather, trace in self._on_the_list(block):
            live[gather, trace] = False
            note(gather, trace, "listed", "killed", None)
        mended = 0
        for gather in range(len(block)):
            faults = self._search(block, gather, live[gather], amplitude[gather])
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

    def _on_the_list(self, block: Block) -> Iterator[tuple[int, int]]:
        if self.listed is None:
            return
        values = np.stack([_key(block, key, self.file_headers) for key in self.listed.keys], -1)
        for gather, live in enumerate(block.live):
            if len(rows := np.flatnonzero(live)):
                yield from (
                    (gather, int(x)) for x in rows[self.listed.matches(values[gather, rows])]
                )

    def _search(
        self, block: Block, gather: int, live: NDArray[np.bool_], output: NDArray[np.float32]
    ) -> list[Fault]:
        """One gather's faults, by position in the block. Mended traces go to `output`."""
        heard = (output != 0).any(axis=1)
        rows = np.flatnonzero(live & heard)
        if self.limits is None or len(rows) < 2:
            return []
        traces = output[rows]
        offset = positions(traces, self.unit * block.offset[gather, rows])
        found = mend_traces(traces, offset, block.time.interval, self.limits)
        if self.action == "mend":
            changed = sorted({fault.trace for fault in found})
            output[rows[changed]] = traces[changed]
        faults = [replace(fault, trace=int(rows[fault.trace])) for fault in found]
        if self.limits.weak:
            # All zeros is no fault at the far offsets, where a mute may have taken the trace.
            distance = np.abs(block.offset[gather])
            silent = live & ~heard & (distance < distance[rows].max())
            faults += [Fault(int(trace), "dead", False) for trace in np.flatnonzero(silent)]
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
