"""Blocks taken apart into traces, and traces put together as gathers of another kind.

The new gathers carry what the SEG-Y reader would give them, had it read the files in that order.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.hashing import UNHASHED
from unecho.core.stream import Stream
from unecho.core.survey import HEADER_BYTES, Decoder, Survey, TimeAxis, Variable
from unecho.core.wording import key_name
from unecho.formats.segy.columns import with_bins
from unecho.formats.segy.geometry import PROFILES
from unecho.formats.sorting.block_files import record_type
from unecho.geometry.acquisition import Acquisition, acquisition_of
from unecho.geometry.bins import GRID, Binning, Plane, fit_plane
from unecho.geometry.columns import CENTRE, ENDS, MUTES, Columns, position
from unecho.geometry.gathers import Grid, KeyCounts, Keys, NewGrid, gather_extras, make_grid
from unecho.geometry.keys import Chosen, KeyRule, choose_keys, log_choices
from unecho.geometry.table import TracesOf, scan_table

_OWN_ARRAYS = ("offset", "amplitude", "header", "live")
_SAMPLE_GATHERS = 16


def sample_for_keys(stream: Stream) -> Block:
    """The headers of a few gathers from all through the survey."""
    filled = np.flatnonzero(stream.survey.counts)
    spread = filled[np.linspace(0, len(filled) - 1, _SAMPLE_GATHERS).astype(int)]
    return stream.of_headers().gathers(np.unique(spread))


def require_numbers(survey: Survey, names: Sequence[str], sample: Block) -> None:
    """Refuse to go by keys that the traces do not have."""
    if not any(np.nan_to_num(sample.column(name)).any() for name in names):
        computed = (
            "" if names[0] in ("shot", "receiver") else ", or compute them with input.binning"
        )
        raise InputError(
            f"{survey.name}: the trace headers hold no {' or '.join(map(key_name, names))} "
            f"numbers. Say where they are with input.keys.{names[0]}{computed}; `unecho info` "
            "shows what the headers hold."
        )


@dataclass(frozen=True, eq=False)
class Regathering:
    """The rules of one sort. It is small, and goes to workers."""

    chosen: Chosen
    time: TimeAxis
    record: np.dtype[Any]
    """One trace: the arrays of a block, and a value for each of `extra`."""
    extra: Mapping[str, Variable]
    """The extras of the new gathers. One that has no `trace` dimension is its traces' mean."""
    centres_in_headers: bool
    """Whether each trace has its own CDP position, or else goes by its midpoint."""
    decode: Decoder | None
    drop_keyless: bool = False
    """Whether to leave out dead traces whose keys are all zero, which belong to no gather."""
    plane: Plane | None = field(default=None, metadata=UNHASHED)
    """Places the empty bins. It is fitted to the whole survey, and bears on no other gather."""

    @property
    def rule(self) -> KeyRule:
        return self.chosen.rule

    @classmethod
    def of(
        cls, stream: Stream, gather: str | Sequence[str], binning: Binning | None
    ) -> "Regathering":
        survey = stream.survey
        if survey.stacked or survey.panel:
            held = "one trace a gather, as in a stack" if survey.stacked else "a transform's panel"
            raise InputError(
                f"{survey.name}: only prestack traces can be sorted, and here the data is {held}. "
                "Sort it before that step."
            )
        names, read = (gather,) if isinstance(gather, str) else tuple(gather), survey.file_headers
        if binning and binning.names != names:
            raise InputError(
                f"{survey.name}: this binning numbers {' and '.join(binning.names)}, and the "
                f"gathers are by {' and '.join(names)}. Give one size for cdp, and two for 3-D."
            )
        # Data that does not record its lines has them worked out here, and not on each worker.
        acquisition = acquisition_of(stream) if binning or names in PROFILES else Acquisition()
        chosen = choose_keys(
            survey.name, names, binning, partial(scan_table, stream), read, acquisition
        )
        for warning in chosen.warnings:
            warn(warning)
        log_choices(chosen.file_headers)
        sample, numbered = sample_for_keys(stream), not (chosen.rule.bins or chosen.rule.receivers)
        if numbered and names != tuple(survey.grid):
            require_numbers(survey, names, sample)
        extra = _extras(survey, names, sample)
        fields: list[tuple[str, str, tuple[int, ...]]] = [
            ("offset", "f8", ()),
            ("amplitude", "f4", (survey.time.count,)),
            ("header", "u1", (HEADER_BYTES,)),
            ("live", "?", ()),
        ]
        for name, variable in extra.items():
            fields.append((name, variable.dtype, tuple(survey.sizes[d] for d in variable.dims[1:])))
        in_headers = read.get("centres") == "header" and (
            "cdp_x" not in survey.rewritten or "cdp_x" in read.get("keys", {})
        )
        decode = with_bins(survey.decode, chosen.bins) if chosen.bins else survey.decode
        chosen = replace(chosen, warnings=())
        made = cls(chosen, survey.time, record_type(fields), extra, in_headers, decode)
        if not numbered:
            return made
        live = replace(sample, offset=np.where(sample.live, sample.offset, np.nan))
        keyed = bool(chosen.rule(TracesOf(live))[0].any(axis=1).all())
        return replace(made, drop_keyless=keyed, plane=made._fit_plane(live))

    def _fit_plane(self, sample: Block) -> Plane | None:
        if self.rule.names != GRID or "cdp_x" not in self.extra:
            return None
        traces: Columns = TracesOf(sample)
        present = np.isfinite(sample.offset)
        centre = position({name: self._values(sample, name)[present] for name in CENTRE}, "cdp")
        return fit_plane(traces["inline"], traces["crossline"], centre, traces["cdp"])

    def traces(self, block: Block) -> tuple[NDArray[np.intp], Keys]:
        """The flat (gather, trace) places of the block's traces that have keys, and those keys."""
        traces = TracesOf(block)
        keys, kept = self.rule(traces)
        if self.drop_keyless:
            kept &= traces["live"] | keys.any(axis=1)
        return np.flatnonzero(np.isfinite(block.offset))[kept], keys[kept]

    def fill(self, records: NDArray[Any], block: Block, places: NDArray[np.intp]) -> None:
        """Copy the traces at some flat places of a block into the records, in that order."""
        for name in self.record.names or ():
            values = getattr(block, name) if name in _OWN_ARRAYS else self._values(block, name)
            values = values.reshape(block.offset.size, *values.shape[2:])
            # In parts that stay in the processor's cache, since indexing makes a copy first.
            step = max(1, (1 << 18) // max(1, values[0].nbytes))
            for start in range(0, len(places), step):
                records[name][start : start + step] = values[places[start : start + step]]

    def _values(self, block: Block, name: str) -> NDArray[Any]:
        """An extra's value for each trace. A gather's position is the mean of its traces' own."""
        if name in block.extra and block.extra[name].ndim > 1:
            return block.extra[name]
        if name in CENTRE and self.centres_in_headers and block.decode:
            return block.decode(block, name)
        if name in CENTRE and all(end in block.extra for end in ENDS):
            return (block.extra[f"source_{name[-1]}"] + block.extra[f"receiver_{name[-1]}"]) / 2
        return block.column(name)

    def survey(self, before: Survey, parts: Iterable[KeyCounts]) -> tuple[Survey, Grid]:
        """The new survey, from the keys of each part's traces and how many have each."""
        rule, traces = self.rule, int(before.counts.sum(dtype=np.int64))
        grid = make_grid(
            rule.names, parts, traces, self.time.count, check=True, ranked=bool(rule.receivers)
        )
        if grid.counts is None:
            raise InputError(
                f"{before.name}: sorting fails, because {grid.fault or 'no trace has a position'}. "
                "Check the bytes in input.keys with `unecho info`, or the sizes in binning."
            )
        moved = {name for name in rule.names if name in before.file_headers.get("keys", {})}
        rewritten = before.rewritten | moved | ({*rule.names, *CENTRE} if rule.bins else set())
        recorded = self.chosen.file_headers
        if self.plane:
            recorded["plane"] = [list(row) for row in self.plane]
        after = replace(
            before,
            grid=grid.labels,
            counts=grid.counts,
            traces=grid.fold,
            extra=self.extra,
            file_headers={**before.file_headers, **recorded},
            rewritten=rewritten & {"offset", *MUTES, *grid.labels, *self.extra},
            decode=self.decode,
        )
        return after, grid

    def block(
        self,
        grid: NewGrid,
        positions: NDArray[np.intp],
        parts: Sequence[tuple[NDArray[np.intp], NDArray[Any]]],
    ) -> Block:
        """The new gathers at some positions, from parts of (each trace's position, its record)."""
        parts = parts or [(np.zeros(0, np.intp), np.zeros(0, self.record))]
        held = np.concatenate([at for at, _ in parts])
        present, places = grid.arrange(
            positions, held, np.concatenate([p["offset"] for _, p in parts])
        )
        targets = np.split(places, np.cumsum([len(part) for _, part in parts[:-1]], dtype=int))
        arrays = {}
        for name in self.record.names or ():
            kind = self.record[name]
            values = np.empty((present.size, *kind.shape), kind.base)
            is_number = kind.base.kind == "f" and not kind.shape
            values[~present.ravel()] = np.nan if is_number else 0
            for target, (_, part) in zip(targets, parts, strict=True):
                values[target] = part[name]
            arrays[name] = values.reshape(*present.shape, *kind.shape)
        offset, amplitude, header, live = (arrays.pop(name) for name in _OWN_ARRAYS)
        labels = grid.labels_at(positions)
        extra = gather_extras(
            arrays, self.extra, labels, present, live, self.rule.bins or self.plane
        )
        return Block(amplitude, offset, live, header, labels, self.time, extra, self.decode)


def _extras(survey: Survey, names: tuple[str, ...], sample: Block) -> dict[str, Variable]:
    """A trace's values go with it. A whole gather's are lost, but for its place and depth."""
    per_trace = ("trace",) if names in PROFILES else ()
    extra = {
        n: v
        for n, v in survey.extra.items()
        if v.dims[:1] == ("trace",) and n not in ("cdp", *names)
    }
    if "cdp_x" in survey.extra:
        extra |= {name: replace(survey.extra[name], dims=per_trace) for name in CENTRE}
    if per_trace and np.nan_to_num(sample.column("cdp")).any():
        extra["cdp"] = Variable(per_trace)
    if "water_depth" in survey.extra:
        extra["water_depth"] = survey.extra["water_depth"]
    return extra
