"""Adaptive subtraction of models that lie in files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.hashing import value_digest
from unecho.core.operation import Result
from unecho.core.options import InputFile, OutputFile
from unecho.core.readers import GatherReader
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey
from unecho.core.tally import Tally
from unecho.formats.source import InputOptions, check_input, open_source, screened
from unecho.formats.storage import list_files, temporary_folder
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.mute_zones import restore_mutes
from unecho.methods.measures import dominant_period
from unecho.methods.srme.matching import Match, fit_filters, robust_weights, short_filters
from unecho.methods.srme.spectra import Samples
from unecho.methods.srme.subtraction import EXTRAS, Subtraction

_CONTROLS, _CONTROL_TRACES = 16, 24
"""The filters for the whole survey are fitted to so many traces of so many gathers."""
_CAUSE = "Check that the models were made from this data, at this point of the flow."
_SAME_OFFSET = 1.0
"""SEG-Y rounds offsets to whole units."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Subtract(Step):
    """Match one or several models of the multiples to the data, and subtract them.

    One short filter for each model is fitted to the whole survey. Gain, phase and timing are then
    corrected gather by gather and window by window, but only where the data demands it, so that
    primaries are kept. See [adaptive subtraction](srme.md#adaptive-subtraction).
    """

    name: ClassVar[str] = "subtract"
    role = "multiples"

    models: Annotated[tuple[InputFile, ...], Field(min_length=1), BeforeValidator(_listed)]
    """A cube, SEG-Y or SU file, or a list of them. Each has the same traces and times as the data
    has at this step, and has had NMO if the data has."""
    output: Literal["primaries", "multiples"] = "primaries"
    """What is passed on to the next step."""
    multiples: OutputFile | None = None
    """Also write what is subtracted."""

    def check(self) -> None:
        for path in self.models:
            check_input(InputOptions(path=(path,)))

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey, offsets=False)
        models = tuple(_Model.of(path, stream) for path in self.models)
        controls = [
            part for part in stream.map(_Control(models), survey.sample(_CONTROLS)) if part.any()
        ]
        match, period = _fit(controls, survey)
        explained = max(match.explained, 0) if match else 0.0
        if not (match and match.significant):
            warn(
                f"{survey.name}: {', '.join(self.models)} does not resemble the data, so subtract "
                f"removes nothing. {_CAUSE}"
            )
            match = None
        output = replace(survey, extra={**survey.extra, **EXTRAS})
        side = ("multiples",) if self.multiples else ()
        return Stage(
            output,
            _Removal(models, match, period, self.output, side),
            {"explained": round(explained, 3)},
            side=dict.fromkeys(side, output),
            block_copies=2.5 + len(models),
            fixed_bytes=30 * survey.gather_bytes,
        )


@dataclass(frozen=True, eq=False)
class _Model:
    path: str
    grid: Mapping[str, NDArray[np.int64]]
    reader: GatherReader

    @classmethod
    def of(cls, path: str, stream: Stream) -> "_Model":
        survey, keys = stream.survey, tuple(stream.survey.grid)
        options = InputOptions.model_validate(
            {"path": path, "gather": keys if keys[1:] else keys[0]}
        )
        index = (
            f"{stream.scratch or temporary_folder()}/model-{value_digest(list(list_files(path))):x}"
        )
        model = screened(open_source(options, index, stream.mapper), refuse=True)
        ours, theirs = survey.time, model.survey.time
        if (
            model.survey.panel
            or ours.count != theirs.count
            or not np.allclose(ours.values, theirs.values)
        ):
            raise InputError(
                f"{path}: the model has {theirs.count} samples of {1000 * theirs.interval:g} ms "
                f"from {1000 * theirs.start:g} ms, and the data has {ours.count} of "
                f"{1000 * ours.interval:g} ms from {1000 * ours.start:g} ms. Give gathers that "
                "were made from the data at this point of the flow."
            )
        for name, labels in survey.grid.items():
            if len(lacking := np.setdiff1d(labels, model.survey.grid[name])):
                raise InputError(
                    f"{path}: the model lacks {name} {lacking[0]}, and {len(lacking) - 1} more of "
                    "the data's. Make it for the whole survey, or `select` the part that it covers."
                )
        return cls(path, model.survey.grid, model.reader)

    def traces(self, block: Block) -> Samples:
        """The model in the places of the block's traces."""
        places = [np.searchsorted(labels, block.keys[name]) for name, labels in self.grid.items()]
        shape = tuple(len(labels) for labels in self.grid.values())
        model = self.reader.fetch(np.ravel_multi_index(places, shape), Tally()).block
        traces = np.zeros_like(block.amplitude)
        for gather, (ours, theirs) in enumerate(zip(block.offset, model.offset, strict=True)):
            ours, theirs = ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]
            if not len(ours):
                continue
            # `select` may have kept a run of the model's offsets.
            first = int(np.searchsorted(theirs, ours[0] - _SAME_OFFSET))
            theirs, rows = theirs[first : first + len(ours)], slice(first, first + len(ours))
            if len(theirs) < len(ours) or np.abs(theirs - ours).max() > _SAME_OFFSET:
                raise InputError(
                    f"{self.path} does not have the data's offsets in {block.label(gather)}. Give "
                    "a model with the same traces as the data"
                )
            traces[gather, : len(ours)] = (
                model.amplitude[gather, rows] * model.live[gather, rows, None]
            )
        return traces


@dataclass(frozen=True, eq=False)
class _Control:
    models: tuple[_Model, ...]

    def __call__(self, block: Block) -> Samples:
        """(data and then each model, trace, time) for some traces of one gather."""
        rows = np.flatnonzero(block.live[0])
        rows = rows[:: max(len(rows) // _CONTROL_TRACES, 1)]
        gathers = block.amplitude, *(model.traces(block) for model in self.models)
        return np.stack([gather[0, rows] for gather in gathers])


def _fit(controls: list[Samples], survey: Survey) -> tuple[Match | None, float]:
    """The filters for the whole survey, and the models' dominant period in seconds."""
    interval = survey.time.interval
    traces = np.concatenate(controls, axis=1) if controls else np.zeros((2, 0, 0), np.float32)
    data, models = traces[0], traces[1:]
    if not data.any() or not models.any():
        return None, interval
    period = interval * min(dominant_period(models), survey.time.count)
    used = _compared(data, models)
    times = np.broadcast_to(survey.time.values.astype(np.float32), data.shape)

    def fitted(residual: Samples, smoothing: float) -> Match:
        weights = robust_weights(residual, used, period / interval, smoothing)
        return fit_filters(data, models, weights, times, interval, period, short_filters(period))

    first = fitted(data, 2)
    second = fitted(data - first.filtered(models, interval).sum(axis=0), 1)
    return replace(second, significant=first.significant), period


def _compared(data: Samples, models: Samples) -> Samples:
    """(trace, time): 1 from the first sample of any model on, except in the data's mutes."""
    used = np.logical_or.accumulate(models.any(axis=0), axis=1).astype(np.float32)
    restore_mutes(used, np.ascontiguousarray(data))
    return used


@dataclass(frozen=True, eq=False)
class _Removal:
    models: tuple[_Model, ...]
    match: Match | None
    period: float
    output: str
    side: tuple[str, ...]

    def __call__(self, block: Block) -> Result:
        subtraction = Subtraction(block, self.output, self.side)
        if self.match:
            models = [model.traces(block) for model in self.models]
            for gather in np.flatnonzero(block.live.any(axis=1)).tolist():
                rows = np.flatnonzero(block.live[gather])
                given = np.stack([model[gather, rows] for model in models])
                zone = _compared(block.amplitude[gather, rows], given)
                filtered = self.match.filtered(given, block.time.interval)
                subtraction.subtract(gather, rows, filtered, zone, self.period)
        return subtraction.result([_CAUSE] * len(block))
