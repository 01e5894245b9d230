"""What every step is: a validated parameter model that can be made ready for a survey."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from pydantic import model_validator

from unecho.core.errors import InputError
from unecho.core.options import Options
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey


class Step(Options):
    """A subclass with a `name`, anywhere in this package, is a step.

    Its docstring and those of its fields are the user's reference.
    """

    name: ClassVar[str]
    """The key in a workflow, and the method on the accessor."""
    shorthand: ClassVar[str | None] = None
    """The field that a bare value stands for, as `gather` in `sort: cdp`."""
    reads_neighbours: ClassVar[bool] = False
    """Whether the stage has `neighbours`. A run then stores its input before preparing it."""
    runs_user_code: ClassVar[bool] = False
    """Whether the stage runs code that the workflow names."""
    notes_file: ClassVar[str | None] = None
    """The field that holds the path of a CSV file in which to list all the step's notes."""
    note_columns: ClassVar[tuple[str, ...]] = ()
    """The names in `Note.columns` that the list has, between the gather's keys and the message."""

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        is_bare = cls.shorthand and not isinstance(given, Mapping | Step)
        return {cls.shorthand: given} if is_bare else given

    def load_user_code(self) -> None:
        """Load the code that the workflow names, so that a fault in it shows before any work."""

    def check(self) -> None:
        """Read the files that the step names and raise `InputError`, before the input is opened."""

    def unnamed_documents(self) -> tuple[str, ...]:
        """Those of `Stage.documents` that a run should keep although the user gave no path."""
        return ()

    def prepare(self, stream: Stream) -> Stage:
        """Check the step against the survey and resolve what was left open.

        Runs once, on the driver. It reads gathers only to choose automatic parameters, and makes
        the same choice each time.
        """
        raise NotImplementedError


def bind(step: Step, stream: Stream) -> Stage:
    """Prepare a step, and enter it in the history of its outputs."""
    stage = step.prepare(stream)
    entry = {"step": step.name, **step.model_dump(mode="json"), **stage.resolved}
    history = (*stream.survey.history, entry)
    side = {
        name: replace(survey, history=(*stream.survey.history, entry | {"output": name}))
        for name, survey in stage.side.items()
    }
    return replace(stage, survey=replace(stage.survey, history=history), side=side, name=step.name)


def require_time(step: Step, survey: Survey) -> None:
    """Refuse traces in depth."""
    if survey.time.name == "depth":
        raise InputError(
            f"{survey.name}: {step.name} needs traces in time, and these are in depth. If the "
            "headers are wrong about that, set input.domain: time."
        )


def require_gathers(step: Step, survey: Survey, *, offsets: bool = True) -> None:
    """Refuse a stack, a panel or, unless `offsets` is false, a survey whose offsets are all 0."""
    require_time(step, survey)
    if offsets and not survey.stacked and survey.farthest_offset == 0:
        raise InputError(
            f"{survey.name}: every offset is zero, and {step.name} needs true offsets. Say where "
            "they are with input.keys.offset, or compute them with input.offsets; "
            "`unecho info` shows what the headers hold."
        )
    if survey.stacked:
        raise InputError(
            f"{survey.name}: {step.name} needs prestack gathers, and here there is one trace a "
            "gather with every offset zero, as in a stack. Put the step before `stack`, or check "
            "input.gather and input.keys with `unecho info`."
        )
    if survey.panel or survey.time.name != "time":
        axes = [axis.name for axis in survey.panel] or ["trace"]
        raise InputError(
            f"{survey.name}: {step.name} needs gathers in offset and time, and here the data is "
            f"in {', '.join(axes)} and {survey.time.name}. Transform it back first, or move the "
            "transform into a `branch`."
        )
