"""A velocity as a step's parameter: a file, picks written inline, or one number."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.options import InputFile, Options, OutputFile
from unecho.core.survey import FOOT, Survey
from unecho.core.wording import key_name
from unecho.formats.segy.options import Keys
from unecho.formats.velocity import Picks, inline_picks, read_picks
from unecho.formats.velocity.picks import how_to_set
from unecho.methods.velocity.field import VelocityField


class VelocityFile(Options):
    """A velocity file, with what it does not say itself."""

    path: InputFile
    """The velocity file: a table, a text format of cards, or a volume."""
    unit: Literal["m/s", "km/s", "ft/s", "kft/s"] | None = None
    """Unit of its velocities. By default what the file states, or else the survey's."""
    time_unit: Literal["s", "ms"] | None = None
    """Unit of its times. By default what the file states, or else what their size shows."""
    columns: tuple[str, ...] | None = None
    """The names of a table's columns, such as `[cdp, skip, time, velocity]`. They also serve for
    the numbers on a card, and overrule the file's headings."""
    keys: Keys | None = None
    """A volume's header words that are at other bytes, as in `{inline: 9, crossline: 21}`."""


def _plain(value: Any) -> Any:
    """NumPy values as Python's own, and a number given as text as a number."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+(\.\d*|,\d{1,2})?", value):
        return float(value.replace(",", "."))
    if isinstance(value, Mapping):
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in value.items()}
    return list(value) if isinstance(value, tuple) else value


def _form(value: Any) -> str | None:
    if isinstance(value, str | os.PathLike):
        return "auto" if value == "auto" else "path"
    if isinstance(value, VelocityFile):
        return "file"
    if isinstance(value, Mapping):
        return "file" if any(str(key).lower() == "path" for key in value) else "picks"
    if isinstance(value, list):
        return "picks"
    return "number" if isinstance(value, int | float) and not isinstance(value, bool) else None


def _valid_picks(given: Any) -> Any:
    inline_picks(given)
    return given


def _csv(path: str) -> str:
    if not path.lower().endswith(".csv"):
        raise ValueError("picks are written as CSV. Give a file that ends in .csv")
    return path


_Given = (
    Annotated[float, Field(gt=0), Tag("number")]
    | Annotated[InputFile, Tag("path")]
    | Annotated[VelocityFile, Tag("file")]
    | Annotated[list[Any] | dict[Any, Any], AfterValidator(_valid_picks), Tag("picks")]
)
_BY_FORM = Discriminator(
    _form,
    custom_error_type="velocity",
    custom_error_message="give a velocity file, picks such as {0: 1500, 2: 2400}, or a number",
)
Velocity = Annotated[_Given, _BY_FORM, BeforeValidator(_plain)]
VelocityOrAuto = Annotated[
    _Given | Annotated[Literal["auto"], Tag("auto")], _BY_FORM, BeforeValidator(_plain)
]
PicksFile = Annotated[OutputFile, AfterValidator(_csv)]


def picks_of(velocity: Velocity, wanted: Collection[str] = ()) -> Picks:
    if isinstance(velocity, VelocityFile):
        return read_picks(
            velocity.path,
            velocity.unit,
            velocity.time_unit,
            velocity.columns,
            wanted,
            velocity.keys,
        )
    if isinstance(velocity, str):
        return read_picks(velocity, wanted=wanted)
    return inline_picks([[0, velocity]] if isinstance(velocity, int | float) else velocity)


def check_velocity(velocity: Velocity | None) -> None:
    """Read a velocity, for the errors alone."""
    if velocity is not None:
        picks_of(velocity)


@dataclass(frozen=True, eq=False)
class SurveyVelocity:
    """A velocity field in a survey's unit, and the labels that place a gather in it."""

    field: VelocityField
    keys: tuple[str, ...]
    by_trace: bool = False
    """True in shot gathers, whose traces each have a midpoint of their own."""

    @property
    def slowest(self) -> float:
        return float(self.field.values["velocity"].min())

    @property
    def fastest(self) -> float:
        return float(self.field.values["velocity"].max())

    def per_gather(
        self, block: Block, time: NDArray[np.float64] | None = None
    ) -> dict[str, NDArray[np.float32]]:
        """`velocity`, and any `eta` or `heterogeneity`, as (gather, time).

        A shot gather gets the function at the mean of its midpoints.
        """
        places = self._places(block)
        if self.by_trace:
            known = np.isfinite(places)
            places = np.where(known, places, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        return self.field.at(places, block.time.values if time is None else time)

    def per_trace(self, block: Block) -> dict[str, NDArray[np.float32]]:
        """The same as (gather, trace, time), where `by_trace` is true."""
        places = np.nan_to_num(self._places(block)).reshape(-1, len(self.keys))
        distinct, rows = np.unique(places, axis=0, return_inverse=True)
        sampled = self.field.at(distinct, block.time.values)
        return {name: values[rows.reshape(block.offset.shape)] for name, values in sampled.items()}

    def _places(self, block: Block) -> NDArray[np.float64]:
        if not self.keys:
            return np.zeros((len(block), 0))
        labels = {**block.extra, **block.keys}
        return np.stack([labels[key] for key in self.keys], axis=-1).astype(np.float64)


def survey_velocity(velocity: Velocity | Picks, survey: Survey) -> SurveyVelocity:
    """Read a velocity, put it in the survey's unit, and check that it belongs to the survey."""
    picks = (
        velocity
        if isinstance(velocity, Picks)
        else picks_of(velocity, {*survey.grid, *survey.extra})
    )
    picks = in_survey_unit(picks, survey, doubt=isinstance(velocity, str | VelocityFile))
    field = VelocityField.of(picks.location, picks.time, picks.values)
    _check_coverage(picks, survey)
    if field.functions == 1:
        return SurveyVelocity(field, ())
    if not all(key in survey.grid or key in survey.extra for key in picks.keys):
        raise InputError(
            f"{picks.source}: the picks are placed by {' and '.join(picks.keys)}, and the gathers "
            f"of {survey.name} by {' and '.join(survey.grid)}, with nothing to link the two. Give "
            f"picks with the columns {','.join(survey.grid)},time,velocity, or one function for "
            "the whole survey, or set input.gather to match. If the file's numbers mean something "
            f"else, {how_to_set('columns', '[cdp, skip]')}, naming every column of a table."
        )
    key = picks.keys[0]
    by_trace = key not in survey.grid and "trace" in survey.extra[key].dims
    return SurveyVelocity(field, picks.keys, by_trace)


def in_survey_unit(picks: Picks, survey: Survey, doubt: bool) -> Picks:
    """Convert picks. With `doubt`, as for a file, a unit that is not stated goes by their size."""
    velocity = picks.values["velocity"]
    slowest, fastest = velocity.min(), velocity.max()
    span = f"{picks.source}: velocities of {slowest:g} to {fastest:g}"
    if survey.unit is None:
        if picks.unit == "ft":
            warn(
                f"{picks.source} is in feet, and {survey.name} does not state its unit, so its "
                "offsets are taken to be in feet too. If they are metres, set input.unit."
            )
        return picks
    if picks.unit is None and doubt:
        if survey.unit == "m" and slowest > 3000 and np.quantile(velocity, 0.9) > 9000:
            warn(
                f"{span} are too fast for m/s, so they are read as ft/s and converted. To confirm "
                f"or change that, {how_to_set('unit', 'ft/s')}."
            )
            picks = replace(picks, unit="ft")
        elif survey.unit == "m" and slowest > 1400 / FOOT:
            warn(
                f"{span} are read as m/s, the survey's unit, but look like ft/s. To settle it, "
                f"{how_to_set('unit', 'ft/s')}."
            )
        elif survey.unit == "ft" and np.median(velocity) < 1400 / FOOT:
            warn(
                f"{span} are read as ft/s, the survey's unit, but look like m/s. To settle it, "
                f"{how_to_set('unit', 'm/s')}."
            )
    return picks.in_unit(survey.unit)


def _check_coverage(picks: Picks, survey: Survey) -> None:
    for key, picked in zip(picks.keys, picks.location.T, strict=True):
        labels = survey.grid.get(key)
        if labels is not None and (picked.max() < labels[0] or picked.min() > labels[-1]):
            name = key_name(key)
            warn(
                f"{picks.source}: the picks, at {name} {picked.min():.12g} to {picked.max():.12g}, "
                f"cover none of the {name}s of {survey.name}, {labels[0]} to {labels[-1]}. The "
                "nearest picks are used throughout. Check that they belong to this survey."
            )
    later = picks.time[picks.time > 0]
    if len(later) > 1 and later.min() > max(survey.time.end, 0):
        warn(
            f"{picks.source}: the picks, at {later.min():g} to {later.max():g} s, lie below the "
            f"end of {survey.name}, {survey.time.end:g} s. If they are in milliseconds, "
            f"{how_to_set('time_unit', 'ms')}."
        )
