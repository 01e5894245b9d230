"""What the page may ask. It keeps the user's changes, and sends them with every question."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from unecho.viewer.display import Display
from unecho.viewer.picks import Function

Kind = Literal["stack", "near"]
"""What stands for a gather: its stack, or its nearest trace."""
Span = tuple[float, float]


class Question(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    stage: NonNegativeInt = 0
    """The number of the comparison."""
    entries: dict[int, dict[str, str]] = {}
    """Changed parameters as YAML text, under the numbers of their steps' comparisons."""
    picks: dict[int, list[Function]] = {}
    """Changed velocity functions, under the number of a comparison that they were picked in."""
    display: Display = Display()


class GridQuestion(Question):
    near: tuple[NonNegativeInt, dict[str, int]] | None = None
    """A stage and the labels of one of its gathers, near which a gather of this one is wanted."""


class PictureQuestion(Question):
    """About a picture that is filled in over several answers."""

    kind: Kind | None = None
    """None takes the stack wherever the gathers can be flattened."""
    seconds: float = Field(0.3, ge=0, le=30)
    """How long to work before answering with what there is."""
    repeat: bool = False
    """Whether the page has an earlier answer to show, so that this one can give way to others."""


class SectionQuestion(PictureQuestion):
    along: NonNegativeInt | None = None
    """The dimension of the grid that the section follows; by default the last."""
    line: NonNegativeInt = 0
    """In 3-D, its position in the other dimension."""
    span: Span | None = None
    """The positions in view; by default all."""
    columns: int = Field(1200, ge=1, le=4000)
    velocities: bool = False
    sea_floor: bool = False
    box: Span | None = None
    """The times between which spectra are wanted, in place of pictures."""


class MapQuestion(PictureQuestion):
    shows: str = Field("fold", max_length=100)
    """A measure of each gather, "velocity" or "slice"."""
    time: float = 0.0
    """Of a slice through the traces or the velocities, in seconds."""
    spans: tuple[Span, Span] | None = None


class ShotsQuestion(PictureQuestion):
    shows: str | None = Field(None, max_length=100)
    """The word "line", or a measure of each shot. By default, what SRME left if that is known."""
    shot: NonNegativeInt = 0
    """The position of the shot whose cables are wanted."""


class GatherQuestion(Question):
    place: list[NonNegativeInt] = Field(min_length=1, max_length=2)
    flatten: bool = False
    """Whether to apply NMO to gathers that have not had it."""
    trial: Function | None = None
    """Picks that are being moved. The gathers are flattened with them, and not processed again."""
    side: Literal["before", "after"] = "after"
    """Whose semblance is wanted."""
    cable: int | None = None
    """The one cable of a shot to show."""
    span: Span | None = None
    box: Span | None = None
    """The traces and the times of which spectra are wanted, in place of pictures."""


class SaveQuestion(Question):
    name: str
    replace: bool = False


class YamlQuestion(Question):
    saved_as: str | None = None
    """The name under which the picks were last saved."""
