"""The data at one point of a workflow: read where the run stored it, and otherwise computed."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError, UnechoWarning
from unecho.core.stream import Result, Stage, Stream
from unecho.core.survey import Survey
from unecho.core.tally import Tally
from unecho.methods.base import Step, bind
from unecho.viewer.cache import Caches, Place, cached
from unecho.viewer.files import SurveyFile

USER_CODE, SORT = "apply", "sort"
"""The names of the two steps that the viewer does not simply run."""
_SLOW = ("srme",)
"""Steps that take seconds for one gather by itself."""
_MOST_SORTED_BYTES = 2_000_000_000
"""Sorting here reads every header, and preparing the next step may read most of the traces."""


class Unavailable(InputError):
    """Something cannot be shown. The message says why, and what would make it available."""


def not_sorted(cause: str) -> Unavailable:
    return Unavailable(
        f"Not available: no gathers are stored between the sort and this step, and {cause}. Add a "
        "step such as `- write: sorted.zarr` after the sort, and run the workflow."
    )


@dataclass(eq=False)
class Point:
    """The input of a workflow, or what one of its steps gives. Nothing is read until asked for."""

    key: str
    """The same for points that hold the same data."""
    caches: Caches
    parent: "Point | None" = None
    step: Step | None = None
    file: SurveyFile | None = None
    """Holds this very data: the input itself, or an output of the run."""
    stack: SurveyFile | None = None
    """Holds its stack."""
    run_code: bool = False
    """Whether the user has let the viewer run the functions that `apply` names."""
    unchanged: "Point | None" = None
    """The point as the workflow has it, if the user has changed this step or one above."""
    warnings: list[str] = field(default_factory=list)
    """What the step warned of as it was made ready."""

    @property
    def steps(self) -> list[Step]:
        """The steps from the input to here."""
        return [*self.parent.steps, self.step] if self.parent and self.step else []

    @property
    def chooses_from(self) -> "Point | None":
        """The unchanged data from which a demultiple chooses, when a step above it has changed.

        Choosing again would read hundreds of gathers each time that a pick is moved.
        """
        if not (self.step and self.step.name == "demultiple" and self.parent):
            return None
        original = self.parent.unchanged
        return original if original and _same_form(original.survey, self.parent.survey) else None

    @cached_property
    def stage(self) -> Stage:
        assert self.parent and self.step
        if self._is_barred(self.step):
            raise Unavailable(
                "This needs the step `apply`, which runs your own code, and the run stored no "
                "gathers after it. To let the viewer run that code, start it with --run-code."
            )
        if self.step.name == SORT:
            self._check_sort()
        stream = (self.chooses_from or self.parent).stream
        with collecting_warnings(self.warnings):
            return bind(self.step, stream)

    @property
    def is_read(self) -> bool:
        """Whether the gathers come from `file`.

        A SEG-Y output must be scanned first and has lost what steps keep with each gather, so it
        is read only where the gathers would be slow or impossible to compute.
        """
        if self.file is None or self.parent is None or self.file.is_cube:
            return self.file is not None
        return any(s.name in (SORT, *_SLOW) or self._is_barred(s) for s in self._computed_steps)

    @property
    def _computed_steps(self) -> list[Step]:
        """The steps from the last point above that is read from a file."""
        if self.parent is None or self.step is None:
            return []
        return [*([] if self.parent.is_read else self.parent._computed_steps), self.step]

    def _is_barred(self, step: Step) -> bool:
        return step.name == USER_CODE and not self.run_code

    @property
    def slow_step(self) -> str | None:
        """A step that would have to be run for these gathers, and takes seconds for each."""
        return next((step.name for step in self._computed_steps if step.name in _SLOW), None)

    def _check_sort(self) -> None:
        """A sorted gather takes traces from many others, and each must go through the steps."""
        assert self.parent
        if self.slow_step:
            raise not_sorted(f"{self.slow_step} would have to run on many gathers for each")
        survey = self.parent.survey
        if 4 * survey.time.count * int(survey.counts.sum(dtype=np.int64)) > _MOST_SORTED_BYTES:
            raise not_sorted("the survey is too large to sort here")

    @cached_property
    def stream(self) -> Stream:
        if self.file and self.is_read:
            return cached(self.file.stream, self.caches, self.key, is_stored=True)
        assert self.parent
        return cached(self.parent.stream.then(self.stage), self.caches, self.key, is_stored=False)

    @property
    def survey(self) -> Survey:
        return self.stream.survey

    def gather(self, place: Place) -> Block:
        return self.result(place).block

    def result(self, place: Place) -> Result:
        """One gather, with the step's side outputs and notes if it is computed."""
        position = np.ravel_multi_index(place, self.survey.shape)
        return self.stream.reader.fetch(np.array([position]), Tally())

    def stored(self, names: Sequence[str]) -> dict[str, Any]:
        """Those of some measures of each gather that the run stored with this data or its stack."""
        files = [file for file in (self.stack, self.file) if file]
        return {n: file.measures[n] for file in files for n in names if n in file.measures}


def _same_form(one: Survey, other: Survey) -> bool:
    form = attrgetter("time", "traces", "offset_range", "extra")
    grids = [{name: labels.tolist() for name, labels in s.grid.items()} for s in (one, other)]
    return form(one) == form(other) and grids[0] == grids[1]


@contextmanager
def collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Put unecho's warnings in a list, for the page, and keep them from the terminal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnechoWarning)
        yield
    ours = (str(item.message) for item in caught if issubclass(item.category, UnechoWarning))
    messages[:] = dict.fromkeys(ours)
