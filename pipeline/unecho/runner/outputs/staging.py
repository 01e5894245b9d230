"""The life of one output: staged beside its place, resumed, and moved there once whole.

out/.unecho/gathers.zarr/
    finished.json           what wrote the output, from what, and its stamp
    partial-KEY/data        the output in the making; KEY covers all that its content depends on
    partial-KEY/blocks.json the blocks in it that are on disk

Between the commit and the end of the move, `finished.json` names the staging folder, and any later
run completes the move. `publishing` takes an output through these steps.
"""

import os
import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from unecho.core.errors import InputError, warn
from unecho.core.options import is_url
from unecho.core.stream import Mapper, Sink
from unecho.core.tally import Tally
from unecho.formats.storage import filesystem, read_json, remove, write_json, write_whole
from unecho.runner.outputs import move, ownership
from unecho.runner.outputs.fingerprint import stamp
from unecho.runner.outputs.ownership import OutputOrigin


def state_folder(path: str) -> str:
    folder, name = os.path.split(_real(path))
    return f"{folder}/.unecho/{name}"


def _real(path: str) -> str:
    """An output that is a link is written where it points, which may be another disk."""
    return path if is_url(path) else os.path.realpath(path)


@dataclass
class Partial:
    """An output in the making."""

    folder: str
    fingerprint: str
    block: tuple[int, ...]
    done: set[int] = field(default_factory=set)
    tally: Tally = field(default_factory=Tally)

    @property
    def data(self) -> str:
        return f"{self.folder}/data"

    def enter(self, number: int, tally: Tally) -> None:
        """Count a block as done. One that was damaged and made again has been counted before."""
        if number not in self.done:
            self.done.add(number)
            self.tally.add(tally)

    def save(self) -> None:
        progress = {"fingerprint": self.fingerprint, "block": self.block, "done": _runs(self.done)}
        write_json(f"{self.folder}/blocks.json", progress | {"tally": self.tally.as_json()})


@dataclass(eq=False)
class Target:
    """An output's path, and the fingerprint of what it should hold."""

    path: str
    fingerprint: str
    origin: OutputOrigin | None = None
    """The workflow that writes it; None for a command that runs none."""
    keeps_others: bool = False
    """Whether a file that is not ours is renamed to make way, instead of being refused."""
    _forced: str | None = field(default=None, init=False)
    """The stamp of what the user has agreed to lose."""

    @property
    def folder(self) -> str:
        return state_folder(self.path)

    @property
    def _record(self) -> str:
        return f"{self.folder}/finished.json"

    @property
    def _is_internal(self) -> bool:
        """Whether it lies in another output's state folder, as the report's own data does."""
        return self.path.split("/")[-3:-2] == [".unecho"]

    def record(self) -> dict[str, Any]:
        """What is known of the last output that was committed here; empty if there was none."""
        return read_json(self._record) or {}

    def finished(self) -> Mapping[str, Any] | None:
        """The notes left with the output, if it is whole, untouched and up to date."""
        record = self.record()
        if record.get("fingerprint") != self.fingerprint:
            return None
        return record if record.get("stamp") == stamp(self.path) else None

    def is_absent_or_untouched(self) -> bool:
        """Whether the path is free, or holds just what unecho last wrote there."""
        record = self.record()
        return bool(record.get("partial")) or stamp(self.path) in (None, record.get("stamp"))

    def check_replaceable(self, force: bool) -> None:
        """Refuse a path that holds what the user, or another workflow, has put there."""
        if self._is_internal or not filesystem(self.path).exists(self.path):
            return
        record = self.record()
        if not record.get("partial"):
            ownership.refuse_plain_folder(self.path)
        if force:
            # Picks that the user has edited are kept even so.
            kept = record and ownership.is_kept_when_edited(self.origin, self.path)
            self._forced = None if kept else stamp(self.path)
            return
        if record.get("partial"):
            return  # `holding` asks again once the move is completed.
        if self.keeps_others and not is_url(self.path):
            return
        if cause := ownership.objection(self.origin, self.path, self.fingerprint, record):
            raise InputError(
                f"{self.path}: {cause}. It is left as it is. Move it away, give the output another "
                "name, or replace it with --force."
            )

    def partials(self) -> list[Partial]:
        """What earlier runs with this fingerprint left unfinished."""
        found = []
        for folder in self._partial_folders():
            saved = read_json(f"{folder}/blocks.json")
            whole = saved and filesystem(folder).exists(f"{folder}/data")
            if saved and whole and saved["fingerprint"] == self.fingerprint:
                done = {n for start, stop in saved["done"] for n in range(start, stop)}
                tally = Tally.from_json(saved["tally"])
                found.append(Partial(folder, self.fingerprint, tuple(saved["block"]), done, tally))
        return found

    def start(self, key: str, block: tuple[int, ...], sink: Sink) -> Partial:
        """The partial output with this key, resumed or new. Any other is dropped."""
        folder = f"{self.folder}/partial-{key}"
        resumed = next((partial for partial in self.partials() if partial.folder == folder), None)
        self.drop_partials(keep=resumed.folder if resumed else None)
        partial = resumed or Partial(folder, self.fingerprint, block)
        if not is_url(folder):
            os.makedirs(folder, exist_ok=True)
        sink.create(partial.data)
        return partial

    def drop_partials(self, keep: str | None = None) -> None:
        """Drop unfinished work. An output that is committed is not that, and stays."""
        committed = f"{self.folder}/{self.record().get('partial')}"
        for folder in self._partial_folders():
            if folder not in (keep, committed):
                _discard(folder)

    def commit(self, folder: str, notes: Mapping[str, Any]) -> None:
        """Record that the output in `folder` is whole, for `move_into_place` to take it there."""
        data, earlier = f"{folder}/data", self.record()
        other = ownership.other_writer(self.origin, self.path, earlier)
        record = {
            **notes,
            "fingerprint": self.fingerprint,
            "origin": self.origin and self.origin.as_json(self.path),
            "head": ownership.head_digest(data),
            "sizes": ownership.size_digest(data),
            "replaces": [None if other else earlier.get("stamp"), self._forced],
            "other_writer": other,
            "partial": os.path.basename(folder),
        }
        if os.path.isdir(data):
            # After an exchange the earlier cube is at `data`. This file tells the two apart.
            for stale in subfolders(data, ".moving-"):
                remove(stale)
            record["mark"] = f".moving-{uuid.uuid4().hex}"
            write_whole(f"{data}/{record['mark']}", b"")
        write_json(self._record, record)

    def move_into_place(self, mapper: Mapper = map) -> bool:
        """Move a committed output to its path, if there is one. Safe to cut short and repeat.

        False if the output had been damaged or lost meanwhile; the earlier one then stays.
        """
        record = self.record()
        if not record.get("partial"):
            return True
        folder, final = f"{self.folder}/{os.path.basename(record['partial'])}", _real(self.path)
        data, mark = f"{folder}/data", record.get("mark")
        remove(f"{folder}/blocks.json")
        if not record.get("moved"):
            waiting = filesystem(data).exists(f"{data}/{mark}" if mark else data)
            whole = waiting and _is_as_committed(data, record)
            if whole and is_url(final):
                if not move.copy_has_begun(data):
                    self._keep_changed(record)
                move.copy_over(data, final, mapper)
            elif whole:
                self._keep_changed(record)
                move.rename_over(data, final)
            elif not _has_arrived(final, record):
                self._withdraw(record, folder)
                return False
            record |= {"moved": True, "stamp": stamp(final)}
            write_json(self._record, record)
        if mark:
            remove(f"{final}/{mark}")
        remove(folder)
        passing = ("moved", "mark", "replaces", "other_writer", "sizes")
        kept = {key: value for key, value in record.items() if key not in passing}
        write_json(self._record, kept | {"partial": None})
        return True

    def _keep_changed(self, record: Mapping[str, Any]) -> None:
        """Rename what is at the path, unless it is our untouched output or may be lost."""
        if "replaces" not in record or self._is_internal:
            return
        if (now := stamp(self.path)) is None or now in (*record["replaces"], self._forced):
            return
        if is_url(self.path):
            raise InputError(
                f"{self.path}: this was put here, or changed, while the output was being made. "
                "Move it away and run again: the finished output is waiting."
            )
        final = _real(self.path)
        kept = f"{final}.{time.strftime('%Y%m%d-%H%M%S')}-{now[:6]}.bak"
        os.rename(final, kept)
        other = record.get("other_writer")
        cause = f"was written by {other}" if other else "had been edited, damaged or replaced"
        warn(f"{self.path} {cause}; that version is now {kept}. Remove it if you do not need it.")

    def _withdraw(self, record: Mapping[str, Any], folder: str) -> None:
        """Take back a commit. The earlier output stays ours, and counts as out of date."""
        origin = {"origin": record["origin"]} if "origin" in record else {}
        write_json(self._record, origin | {"stamp": record.get("replaces", [None])[0]})
        remove(folder)

    def _partial_folders(self) -> list[str]:
        return subfolders(self.folder, "partial-")


def _is_as_committed(path: str, record: Mapping[str, Any]) -> bool:
    if "sizes" not in record:  # Committed by release 0.1.
        return stamp(path) == record.get("stamp")
    found = ownership.size_digest(path), ownership.head_digest(path)
    return found == (record["sizes"], record["head"])


def _has_arrived(final: str, record: Mapping[str, Any]) -> bool:
    """Whether a move had been made, but not recorded. The earlier output may have the same size."""
    if mark := record.get("mark"):
        return os.path.exists(f"{final}/{mark}")
    return _is_as_committed(final, record) and stamp(final) not in record.get("replaces", ())


def _discard(folder: str) -> None:
    """The list of blocks goes first, so that a folder half removed is never resumed."""
    remove(f"{folder}/blocks.json")
    remove(folder)


def subfolders(folder: str, prefix: str | tuple[str, ...]) -> list[str]:
    fs = filesystem(folder)
    names = map(os.path.basename, fs.ls(folder, detail=False)) if fs.exists(folder) else ()
    return [f"{folder}/{name}" for name in names if name.startswith(prefix)]


def _runs(numbers: Iterable[int]) -> list[list[int]]:
    """Numbers as [start, stop) runs."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][1] == number:
            runs[-1][1] += 1
        else:
            runs.append([number, number + 1])
    return runs
