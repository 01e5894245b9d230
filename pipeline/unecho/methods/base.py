"""What every step is: a validated parameter model that can be made ready for a survey."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import model_validator

from unecho.core.errors import InputError
from unecho.core.options import Options
from unecho.core.state import SPOKEN, State, with_effect
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey
from unecho.formats.segy import state_of
from unecho.methods.scales import check_scales

Role = Literal[
    "filter",
    "correction",
    "multiples",
    "radon",
    "sort",
    "subset",
    "resampling",
    "transform",
    "inverse_transform",
    "stack",
    "analysis",
]
"""What a step is for. The runner, the report and the viewer go by this, and never by its name.

A `filter` changes samples in place in order to remove something, and a `correction` does so with
no such aim. `multiples` and `radon` remove multiples, the latter by their moveout. After a `stack`
or an `analysis` there are no gathers, nor after a `transform` until its inverse.
"""


class Step(Options):
    """A subclass with a `name`, anywhere in this package, is a step.

    Its docstring and those of its fields are the user's reference.
    """

    name: ClassVar[str]
    """The key in a workflow, and the method on the accessor."""
    shorthand: ClassVar[str | None] = None
    """The field that a bare value stands for, as `gather` in `sort: cdp`."""
    role: ClassVar[Role] = "filter"
    reads: ClassVar[tuple[str, ...]] = ()
    """The columns of the trace table that it reads, beside the offset and the gather's keys."""
    writes: ClassVar[tuple[str, ...]] = ()
    """The columns that it may change or add."""
    requires: ClassVar[Mapping[State, str]] = {}
    """Each state that the input must be in, with the end of the message if it is not."""
    refuses: ClassVar[Mapping[State, str]] = {}
    """Each state that the input must not be in, with the end of the message if it is.

    That follows "these gathers have had NMO, and", and gives the reason and the cure.
    """
    undoes: ClassVar[tuple[State, ...]] = ()
    leaves: ClassVar[tuple[State, ...]] = ()
    """The states that its output is in, after those that it undoes."""
    reads_neighbours: ClassVar[bool] = False
    """Whether each input gather is taken by many others. A run then keeps the step's input."""
    expensive: ClassVar[bool] = False
    """Whether it costs far more than writing its result, which a run then keeps."""
    runs_user_code: ClassVar[bool] = False
    """Whether the stage runs code that the workflow names."""
    notes_file: ClassVar[str | None] = None
    """The field that holds the path of a CSV file in which to list all the step's notes."""
    note_columns: ClassVar[tuple[str, ...]] = ()
    """The names in `Note.columns` that the list has, between the gather's keys and the message."""

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        if isinstance(given, Mapping):  # An entry of a run's record may be pasted as it is.
            return {key: value for key, value in given.items() if key not in ("undoes", "leaves")}
        is_bare = cls.shorthand and not isinstance(given, Step)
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


def bind(step: Step, stream: Stream, prepare: Callable[[], Stage] | None = None) -> Stage:
    """Check the state of the data, prepare a step, and enter it in its outputs' history.

    `prepare` takes the place of the step's own method, as a choice that was kept does.
    """
    _check_state(step, stream.survey)
    check_scales(step.name, step, stream.survey)
    stage = prepare() if prepare else step.prepare(stream)
    entry = {"step": step.name, **step.model_dump(mode="json"), **stage.resolved}
    leaves = step.leaves if stage.leaves is None else stage.leaves
    history = (*stream.survey.history, with_effect(entry, step.undoes, leaves))
    side = {
        name: replace(survey, history=(*stream.survey.history, entry | {"output": name}))
        for name, survey in stage.side.items()
    }
    return replace(stage, survey=replace(stage.survey, history=history), side=side, name=step.name)


def _check_state(step: Step, survey: Survey) -> None:
    state = state_of(survey)
    faults = [("have had", s, cure) for s, cure in step.refuses.items() if s in state]
    faults += [("have not had", s, cure) for s, cure in step.requires.items() if s not in state]
    for verb, name, cure in faults:
        raise InputError(f"{survey.name}: these gathers {verb} {SPOKEN[name]}, and {cure}")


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
