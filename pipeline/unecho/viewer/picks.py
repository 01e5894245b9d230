"""Velocity picks: those of the workflow, with the functions that were picked on the page."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.survey import Survey
from unecho.formats.storage import write_whole
from unecho.formats.velocity import Picks
from unecho.methods.velocity.field import VelocityField
from unecho.methods.velocity.velocity_parameter import (
    VelocityFile,
    in_survey_unit,
    picks_of,
    survey_velocity,
)

_TOLERANCE = 0.002
"""A gather with no picks of its own is shown the fewest that give its velocities this closely."""


class Function(BaseModel):
    """The picks at one place. With no picks, it deletes the function that was there."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    location: list[float] = Field(max_length=2)
    picks: list[tuple[float, Annotated[float, Field(gt=0)]]] = Field(max_length=2000)
    """Time in seconds, and velocity."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        self.picks = sorted(dict(self.picks).items())
        return self


@dataclass(frozen=True, eq=False)
class Velocities:
    """Picks in a survey's unit, or none yet."""

    keys: tuple[str, ...]
    """What places a function. Picks that hold everywhere take those of the survey's gathers."""
    picks: Picks | None = None
    field: VelocityField | None = None

    @classmethod
    def of(cls, velocity: Any, survey: Survey) -> "Velocities":
        """From the `velocity` of an NMO step, or from None."""
        if velocity is None:
            return cls(tuple(survey.grid))
        picks = picks_of(velocity, {*survey.grid, *survey.extra})
        picks = in_survey_unit(picks, survey, isinstance(velocity, str | VelocityFile))
        field = survey_velocity(picks := replace(picks, unit=survey.unit), survey).field
        known = all(key in survey.grid or key in survey.extra for key in picks.keys)
        if not (picks.keys and known):
            picks = replace(picks, keys=(), location=picks.location[:, :0])
        return cls(picks.keys or tuple(survey.grid), picks, field)

    @cached_property
    def locations(self) -> NDArray[np.float64]:
        """(function, key)."""
        if not (self.picks and self.field and self.picks.keys):
            return np.zeros((0, len(self.keys)))
        return self.picks.location[self.field.bounds[:-1]]

    def location_of(self, gather: Block) -> NDArray[np.float64]:
        """Where a function picked on a gather belongs. For a shot, that is its mean midpoint."""
        values = [np.asarray({**gather.extra, **gather.keys}[key], float) for key in self.keys]
        return np.round([np.mean(value[np.isfinite(value)]) for value in values])

    def at(self, location: NDArray[np.float64], times: NDArray[np.float64]) -> dict[str, Any]:
        """The velocity, and any eta or S, of one place at some times."""
        assert self.field
        return {name: rows[0] for name, rows in self.field.at(location[None], times).items()}

    def function_at(self, gather: Block) -> tuple[list[list[float]], bool]:
        """A gather's picks, and whether they are its own and not interpolated from others."""
        if self.picks is None:
            if "nmo_velocity" not in gather.extra:
                return [], False
            return _thinned(gather.time.values, gather.extra["nmo_velocity"][0]), False
        location = self.location_of(gather)
        distance = np.zeros(len(self.picks.time))
        if self.picks.keys:
            distance = ((self.picks.location - location) ** 2).sum(axis=1)
        nearest = (self.picks.location == self.picks.location[distance.argmin()]).all(axis=1)
        times = self.picks.time[nearest]
        own = bool(self.picks.keys and distance.min() == 0)
        if own:
            return np.column_stack([times, self.picks.values["velocity"][nearest]]).tolist(), True
        return _thinned(times, self.at(location, times)["velocity"]), False

    def columns_of(self, function: Function) -> dict[str, Any]:
        """A function's times and velocities, with the eta or S that held at its place before."""
        if len(function.location) != len(self.keys):
            raise InputError(f"A function of these picks is placed by {' and '.join(self.keys)}.")
        times, velocity = np.array(function.picks, float).reshape(-1, 2).T
        others = self.at(np.array(function.location), times) if self.field else {}
        return {"time": times, **others, "velocity": velocity}

    def with_functions(self, functions: Sequence[Function]) -> "Velocities":
        """The picks in which these functions replace any at their places.

        One function that held everywhere gives way to the first that is picked at a place.
        """
        latest = {tuple(function.location): function for function in functions}
        parts = [(np.tile(at, (len(f.picks), 1)), self.columns_of(f)) for at, f in latest.items()]
        if self.picks and self.picks.keys:
            kept = ~np.any([(self.picks.location == at).all(axis=1) for at in latest], axis=0)
            columns = {"time": self.picks.time, **self.picks.values}
            parts.append((self.picks.location[kept], {n: c[kept] for n, c in columns.items()}))
        if not sum(len(places) for places, _ in parts):
            raise InputError("No picks are left. Click on the semblance to add one.")
        location = np.concatenate([places for places, _ in parts])
        values = {name: np.concatenate([part[name] for _, part in parts]) for name in parts[0][1]}
        time = values.pop("time")
        order = np.lexsort((time, *location.T[::-1]))
        values = {name: np.round(column[order], 6) for name, column in values.items()}
        unit = self.picks.unit if self.picks else None
        picks = Picks("the page", self.keys, location[order], time[order], values, unit)
        return Velocities(self.keys, picks, VelocityField.of(picks.location, picks.time, values))


def _thinned(times: NDArray[np.float64], velocity: NDArray[np.floating]) -> list[list[float]]:
    """A few picks that follow a function closely. Each new one goes where the misfit is worst."""
    kept = sorted({0, len(times) - 1})
    while True:
        misfit = np.abs(np.interp(times, times[kept], velocity[kept]) / velocity - 1)
        if not misfit.max() > _TOLERANCE:
            return np.column_stack([times[kept], velocity[kept].round()]).tolist()
        kept = sorted([*kept, int(misfit.argmax())])


def save_picks(text: str, folder: str, name: str, replace_file: bool) -> str:
    """Write a picks file into `folder`, and return its path.

    Raises `FileExistsError` if it is there already, unless the user has agreed to replace it.
    """
    if not re.fullmatch(r"\w[\w .+-]{0,150}\.csv", name, re.IGNORECASE):
        raise InputError(
            f"Give a plain file name that ends in .csv, such as picks.csv. It is saved in {folder}."
        )
    path = os.path.join(folder, name)
    if not replace_file:
        open(path, "x").close()  # Claims the name, or fails if another has it.
    try:
        write_whole(path, text.encode())
    except OSError:
        if not replace_file:
            os.remove(path)
        raise
    return path
