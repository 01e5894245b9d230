"""The cut, the start and the range of moveouts at any gather, from those given at a few."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.options import Options
from unecho.core.survey import Survey
from unecho.methods.radon.curvatures import MoveoutRange
from unecho.methods.radon.definition import Floats
from unecho.methods.velocity.field import VelocityField

Moveout = float | Annotated[dict[float, float], Field(min_length=1)]

_KEYS = "cdp", "shot", "receiver", "inline", "crossline"
_VALUES = "cut_ms", "start_ms", "moveout_ms"


class Place(Options):
    """A gather, named as the survey names it, and the parameters that hold there."""

    cdp: int | None = None
    """The place on a line of CDP gathers."""
    shot: int | None = None
    """The place on a line of shot gathers."""
    receiver: int | None = None
    """The place on a line of receiver gathers."""
    inline: int | None = None
    """With `crossline`, the place in a 3-D survey."""
    crossline: int | None = None
    """With `inline`, the place in a 3-D survey."""
    cut_ms: Moveout | None = None
    """The cut at this place: a number, or `{time_ms: cut_ms, ...}`."""
    start_ms: float | None = None
    """The time above which nothing is changed at this place."""
    moveout_ms: MoveoutRange | None = None
    """The least and greatest moveout to model at this place."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if not self.keys:
            raise ValueError("a place needs its cdp, its shot, or its inline and crossline")
        if all(getattr(self, name) is None for name in _VALUES):
            raise ValueError("a place needs a cut_ms, a start_ms or a moveout_ms")
        return self

    @property
    def keys(self) -> dict[str, int]:
        return {name: label for name in _KEYS if (label := getattr(self, name)) is not None}


def having(name: str, places: Sequence[Place]) -> list[Place]:
    """The places at which one parameter is given."""
    return [place for place in places if getattr(place, name) is not None]


def check_places(places: Sequence[Place], survey: Survey) -> None:
    """Refuse places that the survey does not name so, that repeat, or that all lie outside it."""
    for place in places:
        if set(place.keys) != set(survey.grid):
            raise InputError(
                f"{survey.name}: by_place names a gather by {' and '.join(place.keys)}, and these "
                f"gathers go by {' and '.join(survey.grid)}. Give each place that."
            )
    for name in _VALUES:
        keys = [tuple(place.keys.items()) for place in having(name, places)]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            where = ", ".join(f"{key} {label}" for key, label in repeated[0])
            raise InputError(
                f"{survey.name}: by_place gives {name} twice at {where}. Give it once."
            )


def merged(given: Sequence[Place], chosen: Sequence[Mapping[str, Any]]) -> list[Place]:
    """One entry a place, from the user's and from those chosen at the control gathers."""
    entries: dict[tuple[tuple[str, int], ...], dict[str, Any]] = {}
    for place in (*given, *(Place.model_validate(entry) for entry in chosen)):
        entries.setdefault(tuple(place.keys.items()), {}).update(
            place.model_dump(exclude_none=True)
        )
    return [Place.model_validate(entries[key]) for key in sorted(entries)]


@dataclass(frozen=True, eq=False)
class ByPlace:
    """One parameter all over a survey, interpolated between places as velocities are."""

    keys: tuple[str, ...]
    points: Floats
    """For a cut, its times in seconds; otherwise the numbers of the parameter's parts."""
    field: VelocityField

    @classmethod
    def of(cls, name: str, places: Sequence[Place]) -> "ByPlace | None":
        """None if no place gives the parameter."""
        if not (places := having(name, places)):
            return None
        rows = []
        for place in places:
            value = getattr(place, name)
            parts = value if isinstance(value, dict) else dict(enumerate(np.atleast_1d(value)))
            rows += [(*place.keys.values(), at / 1000, part / 1000) for at, part in parts.items()]
        table = np.array(rows, float)
        field = VelocityField.of(table[:, :-2], table[:, -2], {"seconds": table[:, -1]})
        return cls(tuple(places[0].keys), np.unique(table[:, -2]), field)

    def at(self, block: Block) -> Floats:
        """(gather, point) values, in seconds."""
        places = np.array([block.keys[name] for name in self.keys], float).T
        return self.field.at(places, self.points)["seconds"].astype(float).round(7)
