"""The data at one point of a flow: read where it is kept, and otherwise computed.

Runs, dry runs, `unecho test`, the report and the viewer all get their gathers from a `Point`.
"""

import time
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from unecho.core.errors import UnechoWarning
from unecho.core.hashing import value_digest
from unecho.core.inputs import GatherMap
from unecho.core.positions import Positions
from unecho.core.stream import Mapper, Stage, Stream, bypassed
from unecho.core.survey import Survey
from unecho.core.tally import Tally
from unecho.formats.sorting.block_files import BlockFiles
from unecho.formats.sorting.gather_store import GatherFiles, KeptGathers
from unecho.formats.sorting.trace_store import TraceFiles, TraceStore
from unecho.formats.storage import list_files
from unecho.methods.base import Step, bind
from unecho.runner.choices import Choice, load_choice, save_choice
from unecho.runner.gather_keys import GatherKeys
from unecho.runner.kept import KeptResults
from unecho.runner.outputs.fingerprint import file_contents, parameters

F = TypeVar("F", bound=BlockFiles)

SLOW_CHOICE_SECONDS = 0.1
"""A step that is ready sooner than this is not worth a file."""


class PointStep(Step):
    """A step that no workflow names, and that is made from the points above it."""

    def prepare_at(self, point: "Point") -> Stage:
        raise NotImplementedError


@dataclass(eq=False)
class Point:
    """The input of a flow, or what one of its steps gives."""

    stream: Stream
    kept: KeptResults
    recipe: int
    """A digest of the input's name and the steps so far. It names the point's folder."""
    find_keys: Callable[[], GatherKeys]
    parent: "Point | None" = None
    step: Step | None = None
    stage: Stage | None = None
    files: GatherFiles | None = None
    """Where its gathers are kept, if they are."""
    sort_input: TraceFiles | None = None
    """For a sort, the files of its traces. Unless they are all there, the point has `quick`."""
    tally: Tally = field(default_factory=Tally)
    """What the steps before the last stored sort found."""
    quick: Stream | None = None
    """After a sort that has not been stored, the gathers without the steps in `skipped`.

    One true gather then costs every shot that feeds it. That is bearable for the few that are
    drawn, but not for the many from which steps choose their parameters.
    """
    skipped: tuple[str, ...] = ()
    _stages: dict[int, Stage] = field(default_factory=dict, init=False)
    _sorts: dict[int, TraceFiles] = field(default_factory=dict, init=False)

    @property
    def survey(self) -> Survey:
        return self.stream.survey

    @cached_property
    def keys(self) -> GatherKeys:
        return self.find_keys()

    @property
    def lineage(self) -> list["Point"]:
        """The points from the input to this one."""
        points = [self]
        while parent := points[-1].parent:
            points.append(parent)
        return points[::-1]

    @property
    def name(self) -> str:
        return self.step.name if self.step else "input"

    @property
    def is_read(self) -> bool:
        """Whether it is the input or a sort, whose gathers no task makes from its parent's."""
        return not self.stage or bool(self.stage.sort)

    @cached_property
    def mapping(self) -> GatherMap:
        """The parent's gathers that each of its own takes."""
        assert self.parent
        assert self.stage
        return GatherMap.between(self.parent.survey.grid, self.survey.grid, self.stage.takes)

    def taken(self, positions: Positions) -> Positions:
        """Return the parent's gathers that some of its own are computed from."""
        if self.parent and self.stage and isinstance(self.stage.sort, TraceStore):
            return self.stage.sort.feeding(self.parent.stream, positions)
        return self.mapping(positions)

    def keep(self) -> None:
        """From now on, read the gathers that are kept here, and keep those that are planned."""
        if self.files is None:
            files = GatherFiles.of(self.stream, "", self.kept.writes)
            self.files = self._found(files, self.kept.folder_of(self.name, self.recipe))
            read = KeptGathers(self.survey.shape, self.files, self.stream.reader)
            self.stream = replace(self.stream, read=read, chunk=None)

    def keep_for(self, step: Step) -> None:
        """Keep the gathers if a step will take each many times, and they cost more than reading."""
        if step.reads_neighbours and not self._is_only_read():
            self.keep()

    def _is_only_read(self) -> bool:
        if not (self.stage and self.parent):
            return self.stream.chunk is None
        return self.is_read or (self.stage.takes_headers and self.parent._is_only_read())

    def _found(self, files: F, folder: str) -> F:
        """Look in a point's folder for files of this point's gathers, with records of this form."""
        files.folder = f"{folder}/blocks/{value_digest(files.record):016x}"
        if self.kept.reads and any(list_files(files.folder)):
            files.find(self.keys.values)
            self.use(files)
        return files

    def use(self, files: BlockFiles) -> None:
        """Mark some files of this point's gathers as used."""
        depth = self.stream.depth + isinstance(files, TraceFiles)
        self.kept.use(files.folder.rsplit("/", 2)[0], depth)
        self.kept.on_finish(files.folder, lambda: files.drop_unused(self.keys.values))

    def _recipe_after(self, step: Step) -> int:
        return value_digest(self.recipe, step.name, parameters(step))

    def _folder_after(self, step: Step) -> str:
        return self.kept.folder_of(step.name, self._recipe_after(step))

    def stage_for(self, step: Step, mapper: Mapper | None = None) -> Stage:
        """Return a step made ready for these gathers, by what it chose before if that is kept."""
        if isinstance(step, PointStep):
            return bind(step, self.stream, partial(step.prepare_at, self))
        if stage := self.known_stage(step):
            return stage
        stream = replace(self.quick or self.stream, mapper=mapper or self.stream.mapper)
        folder, start = self._folder_after(step), time.monotonic()
        if self.quick:
            with warnings.catch_warnings():
                if self.skipped:  # Its warnings would be about data that no run sees.
                    warnings.simplefilter("ignore", UnechoWarning)
                return self._bound(step, lambda: step.prepare(stream))
        stream = replace(stream, memory=partial(self._remember, folder))
        if self.kept.run:
            stream = replace(stream, scratch=f"{folder}/scratch")

        def choose() -> Stage:
            choice = Choice.made_by(partial(step.prepare, stream))
            slow = time.monotonic() - start > SLOW_CHOICE_SECONDS or step.reads_neighbours
            if stream.scratch and any(list_files(stream.scratch)):
                # No checksum covers the step's own files, so a later run makes them again.
                self.kept.use(folder, stream.depth + 1)
            elif slow and not step.runs_user_code:
                self._save(folder, "stage", self._choice_key(step), choice)
            return choice.value

        return self._bound(step, choose)

    def known_stage(self, step: Step) -> Stage | None:
        """Return `stage_for`, if that needs no gathers to be read."""
        if (stage := self._stages.get(identity(step))) or self.quick:
            return stage
        choice = self._load(self._folder_after(step), "stage", partial(self._choice_key, step))
        return self._bound(step, choice.repeated) if choice else None

    def _bound(self, step: Step, prepare: Callable[[], Stage]) -> Stage:
        stage = self._stages[identity(step)] = bind(step, self.stream, prepare)
        return stage

    def _choice_key(self, step: Step) -> int:
        return value_digest(self.keys.whole, self.survey, identity(step), file_contents(step))

    def _remember(self, folder: str, about: Any, at: Positions, compute: Callable[[], Any]) -> Any:
        key = value_digest(about, self.keys.base[at], self.keys.salt)
        if choice := self._load(folder, f"{key:016x}", lambda: key):
            return choice.repeated()
        choice = Choice.made_by(compute)
        self._save(folder, f"{key:016x}", key, choice)
        return choice.value

    def _load(self, folder: str, name: str, key: Callable[[], int]) -> Choice | None:
        if not self.kept.reads:
            return None
        if choice := load_choice(f"{folder}/choices/{name}", key, self._shared):
            self.kept.use(folder, self.stream.depth + 1)
        return choice

    def _save(self, folder: str, name: str, key: int, choice: Choice) -> None:
        if self.kept.takes_choices:
            self.kept.use(folder, self.stream.depth + 1)
            save_choice(f"{folder}/choices/{name}", key, choice, self._shared)

    @property
    def _shared(self) -> list[Any]:
        """A stage that leaves the gathers in place must hold these very objects."""
        return [self.survey.counts, self.survey.grid, self.survey.panel]

    def sort_files(self, step: Step) -> TraceFiles:
        """Return the files in which a sort keeps these gathers' traces."""
        if identity(step) not in self._sorts:
            sort = self.stage_for(step).sort
            assert isinstance(sort, TraceStore)
            files = sort.files("", self.survey.shape, self.stream.reader, self.kept.writes)
            self._sorts[identity(step)] = self._found(files, self._folder_after(step))
        return self._sorts[identity(step)]

    def is_all_in(self, files: BlockFiles) -> bool:
        return bool(files.files.holds(self.survey.counts.size).all())

    def then(self, step: Step, stage: Stage | None = None, mapper: Mapper | None = None) -> "Point":
        """Return the point after a step. No gather is kept that was not kept before."""
        self.keep_for(step)
        stage = stage or self.stage_for(step, mapper)
        mapper = mapper or self.stream.mapper
        if stage.sort:
            return self._sorted(step, stage, mapper)
        stream, recipe = self.stream.then(stage), self._recipe_after(step)
        point = Point(stream, self.kept, recipe, lambda: point._keys(mapper), self, step, stage)
        point.tally, point.skipped = self.tally, self.skipped
        point.quick = self.quick and self.quick.then(stage)
        if step.expensive or step.role == "stack" or step.name in self.kept.options.after:
            point.keep()
        return point

    def _keys(self, mapper: Mapper) -> GatherKeys:
        assert self.parent
        assert self.step
        assert self.stage
        step, stage = self.step, self.stage
        about = [step.name, parameters(step), stage.survey.time, stage.survey.extra]
        if not stage.settings:
            # The user's function is among the parameters, as a digest of its code.
            about += [file_contents(step), None if step.runs_user_code else stage.apply]
        return self.parent.keys.after(stage, self.mapping, about, mapper)

    def _sorted(self, step: Step, stage: Stage, mapper: Mapper) -> "Point":
        files, folder = self.sort_files(step), self._folder_after(step)
        stored = self.is_all_in(files) and not self.quick
        if stored:
            key = value_digest(files.files.names, files.rules, self.survey)
            if not (choice := self._load(folder, "grid", lambda: key)):
                choice = Choice.made_by(partial(files.sorted_grid, self.survey, mapper))
                self._save(folder, "grid", key, choice)
            found = choice.repeated()
            stream = self.stream.regathered(stage, files.stream(self.stream, found))
            keys = partial(GatherKeys.labelled, stream.survey, found.keys, files.rules)
        else:
            stream = self.stream.then(stage)
            keys = partial(GatherKeys.labelled, stream.survey, None, files.rules, self.keys.whole)
        stage = replace(stage, survey=stream.survey)
        point = Point(stream, self.kept, self._recipe_after(step), keys, self, step, stage)
        point.sort_input = files
        if stored:
            point.tally.add(self.tally)
            point.tally.add(found.tally)
        else:
            point.quick, point.skipped = point.cheaply()
        return point

    def cheaply(self) -> tuple[Stream, tuple[str, ...]]:
        """Return the gathers without the steps that only change amplitudes, and their names.

        Steps whose results are kept stay in.
        """
        left_out: list[Point] = []
        for point in reversed(self.lineage):
            stored = point.sort_input and point.parent and point.parent.is_all_in(point.sort_input)
            if stored or (point.files and point.is_all_in(point.files)):
                break
            if point.parent and point.stage and _can_skip(point.parent.survey, point.stage):
                left_out.insert(0, point)
        return self.without(left_out), tuple(dict.fromkeys(point.name for point in left_out))

    def without(self, left_out: Collection["Point"]) -> Stream:
        """Return the gathers as they would be, had the steps of some points above been left out.

        The other steps keep what they chose, and nothing is stored.
        """
        stream = None
        for point in self.lineage[1:]:
            assert point.parent
            assert point.stage
            if point in left_out:
                stream = stream or point.parent.stream
                stream = stream.then(bypassed(point.stage, stream.survey))
            elif stream:
                stream = stream.then(point.stage)
        return stream or self.stream


def identity(step: Step) -> int:
    """Return a digest that is the same for steps which do and write the same."""
    return value_digest(step.name, step.model_dump(mode="json", warnings=False))


def _can_skip(before: Survey, stage: Stage) -> bool:
    """Not if it changes the data's form, or leaves what a later step would need to undo it."""
    after = stage.survey
    added = {name: v for name, v in after.extra.items() if name not in before.extra}
    same_form = (
        after.counts is before.counts
        and (after.gather_shape, after.time) == (before.gather_shape, before.time)
        and before.extra.keys() <= after.extra.keys()
    )
    if stage.sort or stage.takes_headers or not same_form:
        return False
    return bool(stage.takes) or not any(variable.dims for variable in added.values())


def source_point(stream: Stream, kept: KeptResults, fingerprint: str, *reading: Any) -> Point:
    """Return the start of a flow. `reading` is whatever bears on every gather that is read.

    The whole input's `fingerprint` counts only if the stream does not tell its gathers apart.
    """
    survey = stream.survey
    traces = int(survey.counts.sum(dtype=np.int64))
    kept.input_bytes = traces * survey.gather_bytes // survey.traces
    about = fingerprint if stream.identity is None else None, *reading
    keys = partial(GatherKeys.labelled, survey, stream.identity, about)
    return Point(stream, kept, value_digest(kept.input), keys)
