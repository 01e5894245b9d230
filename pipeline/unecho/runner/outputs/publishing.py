"""How runs, commands and the accessor put an output in its place.

with holding(targets, force):                  # refuses what is not ours; locks
    partial = target.start(key, block, sink)   # a new or resumed staging folder
    sink.writer(partial.data)(number, block)   # on any worker
    publish([Staged(target, partial, sink)])   # finishes, records, moves into place
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from unecho.core.errors import InputError, UnechoError
from unecho.core.stream import Mapper, Sink
from unecho.core.wording import counted
from unecho.formats.cube import CubeSink, LostBlocksError
from unecho.formats.storage import StorageError, write_whole
from unecho.runner.outputs.lock import Lease, hold
from unecho.runner.outputs.staging import Partial, Target


@dataclass(frozen=True)
class Staged:
    """An output all of whose blocks are written."""

    target: Target
    partial: Partial
    sink: Sink
    notes: Mapping[str, Any] = field(default_factory=dict)
    """JSON values that `Target.finished` gives back to a later run."""


@contextmanager
def holding(
    targets: Sequence[Target], force: bool, *, resumable: bool = False, mapper: Mapper = map
) -> Iterator[Lease]:
    """Hold some outputs while they are made, after completing any move that was cut short.

    `force` allows the replacing of what others wrote, and drops unfinished blocks. Unless the
    work is `resumable`, they are also dropped when it fails. `mapper` is called only if much of
    a copy in object storage is left to do.
    """
    with ExitStack() as stack:
        try:
            records = [target.record() for target in targets]
            for target in targets:
                target.check_replaceable(force)
            lease = stack.enter_context(hold({target.path: target.folder for target in targets}))
        except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
            raise InputError(
                f"{error.filename or targets[0].path}: cannot write there "
                f"({error.strerror or error}). Choose another place for the outputs."
            ) from None
        except OSError as error:
            raise _write_error(targets[0], error, resumable) from error
        try:
            for target, record in zip(targets, records, strict=True):
                target.move_into_place(mapper)
                if target.record() != record:
                    target.check_replaceable(force)
                if force:
                    target.drop_partials()
                if not resumable:
                    stack.callback(_tidy, target)
            yield lease
        except OSError as error:
            if resumable:
                raise  # A run names its own cause, which may lie with its input.
            raise _write_error(targets[0], error, resumable) from error


def _tidy(target: Target) -> None:
    with suppress(OSError, StorageError):
        target.drop_partials()


def _write_error(target: Target, error: OSError, resumable: bool) -> UnechoError:
    return UnechoError(
        f"{error.filename or target.path}: {error.strerror or error}. Check free space, quota and "
        f"permissions{', then run again' if resumable else ''}."
    )


def publish(outputs: Sequence[Staged], mapper: Mapper = map) -> None:
    """All that needs disk space comes before the first move, so outputs change over together."""
    for output in outputs:
        finish(output, mapper)
    for output in outputs:
        output.target.commit(output.partial.folder, output.notes)
    for output in outputs:
        _move(output.target, mapper)


def finish(output: Staged, mapper: Mapper = map) -> None:
    """Make a staged output readable where it is."""
    if not isinstance(output.sink, CubeSink):
        output.sink.finish(output.partial.data)
        return
    try:
        output.sink.finish(output.partial.data, mapper)
    except LostBlocksError as error:
        raise UnechoError(
            f"{output.target.path}: the files of {counted(error.count, 'finished block')} in "
            f"{output.partial.folder} have been removed or damaged, as a purge of old files "
            "would do. Nothing was put in place. Run again to make those blocks anew."
        ) from None


def publish_bytes(target: Target, content: bytes, notes: Mapping[str, Any] | None = None) -> None:
    """Put a small output that is being held in place, whole."""
    folder = f"{target.folder}/partial-whole"
    write_whole(f"{folder}/data", content)
    target.commit(folder, notes or {})
    _move(target, map)


def write_file(path: str, content: bytes) -> None:
    """Write one small file that the user has named. One that is not ours is kept beside it."""
    target = Target(path, "", keeps_others=True)
    with holding([target], force=False):
        publish_bytes(target, content)


def _move(target: Target, mapper: Mapper) -> None:
    if not target.move_into_place(mapper):
        raise UnechoError(
            f"{target.path}: the finished output in {target.folder} was changed or removed before "
            "it could be put in place. Run again to make it anew."
        )
