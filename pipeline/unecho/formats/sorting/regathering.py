"""Blocks taken apart into traces, and traces put together as gathers of another kind.

The new gathers carry what the SEG-Y reader would give them, had it read the files in that order.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stream
from unecho.core.survey import HEADER_BYTES, Decoder, Survey, TimeAxis, Variable
from unecho.formats.segy import Binning, trace_keys
from unecho.formats.segy.headers import ENDS, header_word
from unecho.formats.segy.regather import TraceKeys
from unecho.formats.sorting.block_files import record_type

Keys = NDArray[np.int64]
"""(item, gather dimension): the keys of traces or of gathers, before they become labels."""

_CENTRE = ("cdp_x", "cdp_y")
_OWN_ARRAYS = ("offset", "amplitude", "header", "live")
_SAMPLE_GATHERS = 8
_MOST_BINS_A_TRACE = 50
"""A grid that is emptier than this comes of wrong key bytes. The reader has this limit too."""

ValuePlace = Literal["extra", "key", "header", "midpoint"]
"""Where a trace's value is found in the blocks that come in."""


def sample_for_keys(stream: Stream) -> list[Block]:
    """The headers of a run of neighbouring gathers, and of some from all through the survey."""
    survey, read = stream.survey, stream.of_headers().gathers
    filled = np.flatnonzero(survey.counts)
    run = filled[max(0, (len(filled) - _SAMPLE_GATHERS) // 2) :][:_SAMPLE_GATHERS]
    spread = filled[np.linspace(0, len(filled) - 1, _SAMPLE_GATHERS).astype(int)]
    return [read(run), *(read(np.array([one])) for one in np.setdiff1d(spread, run))]


@dataclass(frozen=True, eq=False)
class Regathering:
    """The rules of one sort. It is small, and goes to workers."""

    rule: TraceKeys
    time: TimeAxis
    record: np.dtype[Any]
    """One trace: the arrays of a block, and a value for each of `extra`."""
    extra: Mapping[str, Variable]
    """The extras of the new gathers. One that has no `trace` dimension is its traces' mean."""
    origins: Mapping[str, ValuePlace]
    decode: Decoder | None
    drop_keyless: bool
    """Whether to leave out dead traces whose keys are all zero, which belong to no gather."""
    plane: NDArray[np.float64] | None = None
    """x and y as multiples of (1, inline, crossline), which places the empty bins."""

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
        sample = sample_for_keys(stream)
        rule = trace_keys(survey, gather, sample, binning)
        extra, origins = _extras(survey, rule, sample)
        fields: list[tuple[str, str, tuple[int, ...]]] = [
            ("offset", "f8", ()),
            ("amplitude", "f4", (survey.time.count,)),
            ("header", "u1", (HEADER_BYTES,)),
            ("live", "?", ()),
        ]
        for name, variable in extra.items():
            fields.append((name, variable.dtype, tuple(survey.sizes[d] for d in variable.dims[1:])))
        record = record_type(fields)
        made = cls(rule, survey.time, record, extra, origins, survey.decode, drop_keyless=False)
        keys = np.concatenate([made.keys(block)[block.live.ravel()] for block in sample])
        from_words = not (rule.bins or rule.receivers)
        plane = made._fit_plane(sample) if len(rule.names) == 2 and "cdp_x" in extra else None
        return replace(made, drop_keyless=from_words and bool(keys.any(axis=1).all()), plane=plane)

    def keys(self, block: Block) -> Keys:
        """The keys at each of a block's (gather, trace) places, padding included."""
        return np.stack([values.ravel() for values in self.rule(block).values()], axis=1)

    def traces(self, block: Block) -> tuple[NDArray[np.intp], Keys]:
        """The flat (gather, trace) places of a block's traces, and their keys."""
        keys, kept = self.keys(block), np.isfinite(block.offset).ravel()
        if self.drop_keyless:
            kept &= block.live.ravel() | keys.any(axis=1)
        return np.flatnonzero(kept), keys[kept]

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
        origin = self.origins[name]
        if origin == "header":
            return _from_header(block, name, self.rule.file_headers)
        if origin == "midpoint":
            return (block.extra[f"source_{name[-1]}"] + block.extra[f"receiver_{name[-1]}"]) / 2
        values = block.keys[name] if origin == "key" else block.extra[name]
        return np.broadcast_to(values[:, None], block.offset.shape) if values.ndim == 1 else values

    def _fit_plane(self, sample: Sequence[Block]) -> NDArray[np.float64] | None:
        if not all("cdp_x" in block.extra for block in sample):
            return None
        keys = np.concatenate([self.keys(b)[b.live.ravel()] for b in sample]).astype(float)
        points = np.array(
            [np.concatenate([self._values(b, n)[b.live] for b in sample]) for n in _CENTRE]
        ).T
        if not len(keys) or not np.isfinite(points).all():
            return None
        middle, centre = keys.mean(axis=0), points.mean(axis=0)
        steps, _, rank, _ = np.linalg.lstsq(keys - middle, points - centre, rcond=1e-9)
        misfit = np.hypot(*((keys - middle) @ steps + centre - points).T)
        regular = rank == 2 and np.median(misfit) < np.hypot(*steps.T).max()
        return np.vstack([centre - middle @ steps, steps]) if regular else None

    def survey(
        self, before: Survey, keys: Keys, counts: NDArray[np.int64]
    ) -> tuple[Survey, "NewGrid"]:
        """The new survey, from the distinct keys of all its traces and how many have each."""
        names, traces = self.rule.names, int(counts.sum())
        along = tuple(np.unique(column) for column in keys.T)
        grid = {n: self.rule.labels(n, found) for n, found in zip(names, along, strict=True)}
        shape = tuple(len(found) for found in along)
        if math.prod(shape) > max(2500, _MOST_BINS_A_TRACE * traces):
            extent = " by ".join(f"{len(v):,} {n}s ({v[0]} to {v[-1]})" for n, v in grid.items())
            raise InputError(
                f"{before.name}: sorting gives a grid of {extent}, for {traces:,} traces. Check "
                "the bytes in input.keys with `unecho info`, or the sizes in binning."
            )
        new = NewGrid(along, grid, int(counts.max()))
        fold = np.zeros(shape, np.int32)
        fold.flat[new.positions(keys)] = counts
        rewritten = before.rewritten | self.rule.rewritten
        file_headers = before.file_headers
        if bins := self.rule.bins:
            shift = {n: int(grid[n][0] - found[0]) for n, found in zip(names, along, strict=True)}
            file_headers = {**file_headers, "bins": asdict(bins.renumbered(shift))}
            rewritten |= {*_CENTRE}
        after = replace(
            before,
            grid=grid,
            counts=fold,
            traces=new.fold,
            extra=self.extra,
            file_headers=file_headers,
            rewritten=rewritten & {"offset", *grid, *self.extra},
        )
        return after, new

    def block(
        self,
        grid: "NewGrid",
        positions: NDArray[np.intp],
        parts: Sequence[tuple[NDArray[np.intp], NDArray[Any]]],
    ) -> Block:
        """The new gathers at some positions, from parts of (each trace's position, its record).

        Traces ascend in offset. Those of equal offset keep the order in which they came.
        """
        parts = parts or [(np.zeros(0, np.intp), np.zeros(0, self.record))]
        gather = np.searchsorted(positions, np.concatenate([at for at, _ in parts]))
        order = np.lexsort((np.concatenate([part["offset"] for _, part in parts]), gather))
        present = np.arange(grid.fold) < np.bincount(gather, minlength=len(positions))[:, None]
        places = np.empty(len(order), np.intp)
        places[order] = np.flatnonzero(present)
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
        counted = np.where(live.any(axis=1, keepdims=True), live, present)
        extra = {n: v if self.extra[n].dims else _mean(v, counted) for n, v in arrays.items()}
        at = np.unravel_index(positions, grid.shape)
        keys = {name: labels[i] for (name, labels), i in zip(grid.labels.items(), at, strict=True)}
        if len(keys) == 2 and "cdp_x" in extra:
            numbers = [found[i] for found, i in zip(grid.keys, at, strict=True)]
            extra |= self._bin_centres(numbers, extra, present[:, 0])
        return Block(amplitude, offset, live, header, keys, self.time, extra, self.decode)

    def _bin_centres(
        self, keys: Sequence[Keys], means: Mapping[str, NDArray[Any]], filled: NDArray[np.bool_]
    ) -> dict[str, NDArray[Any]]:
        if bins := self.rule.bins:
            centres = bins.centre(dict(zip(self.rule.names, keys, strict=True)))
            return dict(zip(_CENTRE, centres, strict=True))
        if self.plane is None:
            return {}
        fitted = self.plane[0] + np.transpose(keys) @ self.plane[1:]
        return {name: np.where(filled, means[name], fitted[:, i]) for i, name in enumerate(_CENTRE)}


@dataclass(frozen=True, eq=False)
class NewGrid:
    """The gathers after a sort, without their trace counts, which stay on the driver."""

    keys: tuple[NDArray[np.int64], ...]
    """The distinct keys along each dimension, ascending."""
    labels: Mapping[str, NDArray[np.int64]]
    """The label that each becomes."""
    fold: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(found) for found in self.keys)

    def positions(self, keys: Keys) -> NDArray[np.intp]:
        places = [np.searchsorted(*pair) for pair in zip(self.keys, keys.T, strict=True)]
        return np.ravel_multi_index(places, self.shape)

    def meets(self, bounds: NDArray[np.int64], positions: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which (item, least or greatest, dimension) bounds on keys may hold a wanted gather."""
        meets = np.ones(len(bounds), bool)
        for axis, places in enumerate(np.unravel_index(positions, self.shape)):
            wanted = self.keys[axis][np.unique(places)]
            below = np.searchsorted(wanted, bounds[:, 0, axis])
            meets &= below < np.searchsorted(wanted, bounds[:, 1, axis], "right")
        return meets


def _extras(
    survey: Survey, rule: TraceKeys, sample: Sequence[Block]
) -> tuple[dict[str, Variable], dict[str, ValuePlace]]:
    """A trace's values go with it. A whole gather's are lost, but for its place and depth."""
    per_trace = ("trace",) if rule.names in (("shot",), ("receiver",)) else ()
    extra = {n: v for n, v in survey.extra.items() if v.dims[:1] == ("trace",) and n != "cdp"}
    origins: dict[str, ValuePlace] = dict.fromkeys(extra, "extra")

    def in_header(name: str) -> bool:
        return any(np.nan_to_num(_from_header(b, name, rule.file_headers)).any() for b in sample)

    if "cdp_x" in survey.extra:
        origin: ValuePlace = "extra"
        if not survey.extra["cdp_x"].dims and in_header("cdp_x") and _is_centre(rule, sample):
            origin = "header"
        elif not survey.extra["cdp_x"].dims and set(ENDS) <= extra.keys():
            origin = "midpoint"
        extra |= {name: replace(survey.extra[name], dims=per_trace) for name in _CENTRE}
        origins |= dict.fromkeys(_CENTRE, origin)
    if per_trace and ("cdp" in survey.grid or "cdp" in survey.extra or in_header("cdp")):
        extra["cdp"] = Variable(per_trace)
        origins["cdp"] = (
            "key" if "cdp" in survey.grid else "extra" if "cdp" in survey.extra else "header"
        )
    if "water_depth" in survey.extra:
        extra["water_depth"] = survey.extra["water_depth"]
        origins["water_depth"] = "header" if in_header("water_depth") else "extra"
    return extra, origins


def _is_centre(rule: TraceKeys, sample: Sequence[Block]) -> bool:
    """Whether the gathers' positions are those in their headers, and not mean midpoints."""
    return all(
        np.allclose(mean[known], block.extra[name][known], rtol=1e-9)
        for block in sample
        for name in _CENTRE
        for mean in [_mean(_from_header(block, name, rule.file_headers), block.live)]
        for known in [np.isfinite(mean)]
    )


def _from_header(block: Block, name: str, file_headers: Mapping[str, Any]) -> NDArray[np.float64]:
    values = header_word(block.header, name, file_headers).astype(float)
    if name != "water_depth":
        return values
    if "water_depth" not in file_headers.get("keys", {}):
        other = header_word(block.header, "receiver_water_depth", file_headers)
        values = np.where(other != 0, (values + other) / 2, values)
    return np.where(values != 0, values, np.nan)


def _mean(values: NDArray[np.float64], counted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The mean of each row, exactly its value where all are equal, and NaN where none count."""
    counted = counted & np.isfinite(values)
    first = values[np.arange(len(values)), counted.argmax(axis=1)]
    with np.errstate(invalid="ignore"):
        return first + np.where(counted, values - first[:, None], 0).sum(axis=1) / counted.sum(
            axis=1
        )
