"""Keep some of the gathers, offsets and times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, PositiveInt, model_validator

from unecho.core.block import Block, unchanged
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey, TimeAxis
from unecho.core.tiling import tiling_to_read
from unecho.core.wording import key_name
from unecho.formats.sorting import require_numbers, sample_for_keys
from unecho.geometry.bins import GRID
from unecho.methods.base import Step

Extent = tuple[float, float]
"""The least and the greatest value to keep. An open end is infinite."""

_KEYS = ("cdp", "shot", "receiver", "inline", "crossline")
_OFFSETS = ("offset", "absolute_offset")


def _as_pair(given: Any) -> Any:
    if isinstance(given, slice):
        return given.start, given.stop
    return (given, given) if isinstance(given, int | float) else given


def _ascending(ends: tuple[Any, Any]) -> tuple[Any, Any]:
    if None not in ends and ends[0] > ends[1]:
        raise ValueError("a range is [first, last]. Put the smaller value first")
    return ends


_WholeEnds = tuple[int | None, int | None]
_Ends = tuple[float | None, float | None]
_ASCENDING = AfterValidator(_ascending)
Numbers = Annotated[_WholeEnds, _ASCENDING, BeforeValidator(_as_pair, int | _WholeEnds)]
Values = Annotated[_Ends, _ASCENDING, BeforeValidator(_as_pair, float | _Ends)]


class Select(Step):
    """Keep some of the gathers, offsets and times, as in `select: {cdp: [100, 200]}`.

    A range is `[first, last]` and includes both ends. `null` leaves an end open, and a single
    number stands for itself. The gathers that are left out are not read, and the steps before the
    selection are not run on them. A range of a key that the data is not gathered by, such as `cdp`
    on shot gathers, keeps single traces, and drops the gathers that are left with none.
    """

    name: ClassVar[str] = "select"
    role = "subset"

    cdp: Numbers | None = None
    """The range of CDP numbers to keep."""
    shot: Numbers | None = None
    """The range of shot numbers to keep."""
    receiver: Numbers | None = None
    """The range of receiver numbers to keep."""
    inline: Numbers | None = None
    """The range of inline numbers to keep."""
    crossline: Numbers | None = None
    """The range of crossline numbers to keep."""
    every: PositiveInt | tuple[PositiveInt, PositiveInt] | None = None
    """Keep every nth of the gathers in range, starting with the first. In 3-D it applies to both
    inlines and crosslines, unless it is given as `[inline step, crossline step]`."""
    offset: Values | None = None
    """The range of signed offsets to keep, in the survey's unit. Other traces are removed."""
    absolute_offset: Values | None = None
    """The range of offsets to keep, whatever their sign."""
    time_ms: Values | None = None
    """The range of times to keep, in milliseconds. The samples keep their times."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError("say what to keep, as in {cdp: [100, 200]} or {time_ms: [0, 4000]}")
        return self

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        kept, samples = self._gathers(survey), self._samples(survey)
        start = round(survey.time.start + samples.start * survey.time.interval, 12)
        time = replace(survey.time, start=start, count=samples.stop - samples.start)
        dims = {name: variable.dims for name, variable in survey.extra.items()}
        cut = _Cut(samples, time, dims, survey.traces, self._traces(stream))
        output = _with_gathers(survey, kept)
        if not output.counts.any():
            raise self._nothing(survey, "these gathers hold no traces", _extents(survey))
        if cut.test:
            headers = stream.of_headers().then(Stage(output, unchanged))
            output = self._count(headers, cut.test)
            if cut.test.limits.keys() & set(_KEYS):
                filled = output.counts > 0
                axes = range(filled.ndim)
                lines = [filled.any(tuple(a for a in axes if a != axis)) for axis in axes]
                output = _with_gathers(output, tuple(map(np.flatnonzero, lines)))
        return Stage(
            replace(output, time=time),
            partial(_cut_block, replace(cut, traces=output.traces)),
            new_traces=True,
            takes_headers=True,
        )

    def _limits(self, name: str) -> Extent:
        low, high = getattr(self, name) or (None, None)
        return -np.inf if low is None else low, np.inf if high is None else high

    def _gathers(self, survey: Survey) -> tuple[NDArray[np.intp], ...]:
        every = self.every or 1
        strides = every if isinstance(every, tuple) else (every,) * len(survey.grid)
        if len(strides) != len(survey.grid):
            raise InputError(
                f"{survey.name}: select.every has two numbers, and the gathers are by "
                f"{key_name(next(iter(survey.grid)))} alone. Give one."
            )
        kept = []
        for (name, labels), stride in zip(survey.grid.items(), strides, strict=True):
            low, high = self._limits(name)
            kept.append(np.flatnonzero((labels >= low) & (labels <= high))[::stride])
            if not len(kept[-1]):
                cause = f"there is no {key_name(name)} {_spoken((low, high))}"
                raise self._nothing(survey, cause, _extents(survey))
        return tuple(kept)

    def _samples(self, survey: Survey) -> slice:
        time, (low, high) = survey.time, self._limits("time_ms")
        if self.time_ms and time.units != "s":
            raise InputError(
                f"{survey.name}: select.time_ms needs samples in time, and these are in "
                f"{time.name} ({time.units}). Remove it."
            )
        inside = np.flatnonzero(
            (1000 * time.values >= low - 1e-6) & (1000 * time.values <= high + 1e-6)
        )
        if not len(inside):
            cause = f"there is no sample {_spoken((low, high))} ms"
            raise self._nothing(survey, cause, _extents(survey))
        if len(inside) == 1 < time.count:
            raise InputError(
                f"{survey.name}: select.time_ms keeps a single sample, at "
                f"{1000 * time.values[inside[0]]:g} ms. It is in milliseconds, and the traces run "
                f"from {1000 * time.start:g} to {1000 * time.end:g} ms. Give a wider range."
            )
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def _traces(self, stream: Stream) -> "_TraceTest | None":
        survey = stream.survey
        keys = [name for name in _KEYS if getattr(self, name) and name not in survey.grid]
        names = keys + [name for name in _OFFSETS if getattr(self, name)]
        if not names:
            return None
        if survey.stacked or survey.panel:
            raise InputError(
                f"{survey.name}: select.{names[0]} picks traces out of prestack gathers, and here "
                f"the data is {'a stack' if survey.stacked else 'a panel'} by "
                f"{' and '.join(map(key_name, survey.grid))}. Select earlier in the workflow."
            )
        if "receiver" in keys and "receiver" not in survey.file_headers.get("keys", {}):
            raise InputError(
                f"{survey.name}: the receivers have no numbers until they are gathered. Put "
                "`sort: receiver` before this step, or say where the numbers are with "
                "input.keys.receiver."
            )
        for name in keys:
            require_numbers(survey, GRID if name in GRID else (name,), sample_for_keys(stream))
        return _TraceTest({name: self._limits(name) for name in names})

    def _count(self, stream: Stream, test: "_TraceTest") -> Survey:
        """The survey of the traces that pass a test, from the headers of the gathers in range."""
        survey, tiling = stream.survey, tiling_to_read(stream.survey, None)
        found = stream.map(test.summary, [tiling.region(n) for n in range(len(tiling))])
        counts = np.concatenate([fold for fold, _ in found]).reshape(survey.shape)
        extents = {
            name: (min(f[name][0] for _, f in found), max(f[name][1] for _, f in found))
            for name in found[0][1]
        }
        kept = extents.pop("kept")
        if not counts.any():
            wanted = " and ".join(f"{_plain(n)} {_spoken(v)}" for n, v in test.limits.items())
            raise self._nothing(survey, f"no trace has {wanted}", _extents(survey) | extents)
        return replace(survey, counts=counts, traces=int(counts.max()), offset_range=kept)

    def _nothing(self, survey: Survey, cause: str, extents: Mapping[str, Extent]) -> InputError:
        held = ", ".join(
            f"{name} {low:.10g} to {high:.10g}" for name, (low, high) in extents.items()
        )
        return InputError(
            f"{survey.name}: select keeps nothing, because {cause}. The data has {held}. Give "
            "ranges that meet these."
        )


def _extents(survey: Survey) -> dict[str, Extent]:
    extents = {name: (float(labels[0]), float(labels[-1])) for name, labels in survey.grid.items()}
    if not survey.stacked:
        extents["offset"] = survey.offset_range
    if survey.time.units == "s":
        extents["time_ms"] = 1000 * survey.time.start, 1000 * survey.time.end
    return extents


def _plain(name: str) -> str:
    return key_name(name).replace("_", " ")


def _spoken(limits: Extent) -> str:
    low, high = limits
    if np.isinf(low) or np.isinf(high):
        return f"up to {high:.10g}" if np.isinf(low) else f"from {low:.10g} on"
    return f"{low:.10g}" if low == high else f"from {low:.10g} to {high:.10g}"


def _with_gathers(survey: Survey, kept: tuple[NDArray[np.intp], ...]) -> Survey:
    grid = {name: labels[at] for (name, labels), at in zip(survey.grid.items(), kept, strict=True)}
    return replace(survey, grid=grid, counts=survey.counts[np.ix_(*kept)])


@dataclass(frozen=True, eq=False)
class _TraceTest:
    limits: Mapping[str, Extent]

    def _values(self, block: Block, name: str) -> NDArray[Any]:
        return np.abs(block.offset) if name == "absolute_offset" else block.column(name)

    def __call__(self, block: Block) -> NDArray[np.bool_]:
        passed = np.isfinite(block.offset)
        for name, (low, high) in self.limits.items():
            values = self._values(block, name)
            passed &= (values >= low) & (values <= high)
        return passed

    def summary(self, block: Block) -> tuple[NDArray[np.int32], dict[str, Extent]]:
        """How many traces of each gather pass, the range of each value, and the offsets kept."""
        present, passed = np.isfinite(block.offset), self(block)
        values = {name: self._values(block, name)[present].astype(float) for name in self.limits}
        extents = {
            name: (float(found.min(initial=np.inf)), float(found.max(initial=-np.inf)))
            for name, found in (values | {"kept": block.offset[passed]}).items()
        }
        return passed.sum(axis=1, dtype=np.int32), extents


@dataclass(frozen=True, eq=False)
class _Cut:
    samples: slice
    time: TimeAxis
    dims: Mapping[str, tuple[str, ...]]
    """Of each extra."""
    traces: int
    test: _TraceTest | None


def _cut_block(cut: _Cut, block: Block) -> Block:
    order = padding = None
    if cut.test:
        passed = cut.test(block)
        order = np.argsort(~passed, axis=1, kind="stable")[:, : cut.traces]
        padding = ~np.take_along_axis(passed, order, axis=1)

    def reduced(values: NDArray[Any], along: tuple[str, ...]) -> NDArray[Any]:
        if along[-1:] == (cut.time.name,):
            values = values[..., cut.samples]
        if order is not None and along[:1] == ("trace",):
            values = values[np.arange(len(block))[:, None], order]
            values[padding] = np.nan if values.dtype.kind == "f" and values.ndim == 2 else 0
        return np.ascontiguousarray(values)

    extra = {n: reduced(values, cut.dims[n]) for n, values in block.extra.items() if n in cut.dims}
    amplitude = reduced(block.amplitude, ("trace", cut.time.name))
    offset, live, header = (
        reduced(v, ("trace",)) for v in (block.offset, block.live, block.header)
    )
    return Block(amplitude, offset, live, header, block.keys, cut.time, extra, block.decode)
