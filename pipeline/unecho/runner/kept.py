"""The folder in which results are kept from run to run, within a budget of disk space.

out/.unecho/kept/
    srme-DIGEST/        one point of one flow; DIGEST covers the input's name and the steps so far
        use.json        when it was last used, and the run that is still using it
        blocks/         its gathers, in files named by their fingerprints
        choices/        what the step chose
        scratch/        the step's own files

Anything here may be removed or damaged at any time. That costs only the time to make it again.
"""

import os
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator, NonNegativeInt, model_validator

from unecho.core.options import Options, byte_size, is_url
from unecho.formats.storage import (
    StorageError,
    json_text,
    list_files,
    read_json,
    remove,
    write_whole,
)

_UNKNOWN: Mapping[str, Any] = {"input": "", "used": 0.0, "depth": 0, "unfinished": None}
INPUTS_KEPT, LEAST_BUDGET = 4, 2_000_000_000
"""The default budget, in sizes of the input's traces and in bytes. A marine flow keeps three."""


class KeepOptions(Options):
    """What a run keeps for the next. A size alone stands for `{budget: ...}`."""

    budget: Annotated[NonNegativeInt, BeforeValidator(byte_size, int | str)] | None = None
    """The most disk space for kept results, such as `500 GB`; 0 keeps none. By default it is four
    times the input or 2 GB, whichever is more, and at most half of the free space."""
    folder: str | None = None
    """Where to keep them; by default, `.unecho/kept` beside the first output."""
    after: tuple[str, ...] = ()
    """Further steps whose results to keep, as in `[demultiple]`."""

    @model_validator(mode="before")
    @classmethod
    def _from_size(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | KeepOptions) else {"budget": given}


@dataclass(frozen=True)
class Entry:
    """What is kept for one point."""

    folder: str
    size: int
    step: str
    input: str
    used: float
    """When a command last used it, in seconds since 1970."""
    depth: int
    unfinished: str | None
    """The first output of a run that needs it and has not finished."""


@dataclass(eq=False)
class KeptResults:
    """One command's use of the folder."""

    folder: str
    input: str
    """The input as the workflow names it, which stays the same when files are added."""
    options: KeepOptions = field(default_factory=KeepOptions)
    run: str | None = None
    """In a run, its first output. Other commands leave this out, and remove no stale files."""
    reads: bool = True
    """False under `--force`."""
    writes: bool = True
    """False in a dry run."""
    input_bytes: int = 0
    claimed: dict[str, int] = field(default_factory=dict)
    """Bytes of the gathers that this command has set out to keep, by their folder."""
    _used: dict[str, dict[str, Any]] = field(default_factory=dict, init=False)
    _tidying: dict[str, Callable[[], None]] = field(default_factory=dict, init=False)
    _budget: int | None = field(default=None, init=False)

    def folder_of(self, step: str, recipe: int) -> str:
        return f"{self.folder}/{step}-{recipe:016x}"

    @property
    def takes_choices(self) -> bool:
        """A command that only looks at the data makes no folder for its choices alone."""
        return self.writes and bool(self.run or self._used or os.path.isdir(self.folder))

    def use(self, folder: str, depth: int) -> None:
        """Mark a point's folder as used now. A run's mark protects it until that run finishes."""
        if self.writes and folder not in self._used:
            self._used[folder] = {"input": self.input, "depth": depth}
            self._mark(folder, time.time(), self.run)

    def _mark(self, folder: str, now: float, unfinished: str | None) -> None:
        about = self._used[folder] | {"used": now}
        with suppress(OSError, StorageError):
            if not self.run:
                unfinished = (read_json(f"{folder}/use.json") or {}).get("unfinished")
            text = json_text(about | {"unfinished": unfinished})
            write_whole(f"{folder}/use.json", text.encode(), sync=False)

    def on_finish(self, folder: str, tidy: Callable[[], None]) -> None:
        """Have a finished run call a function that removes the stale files of a folder."""
        self._tidying[folder] = tidy

    @property
    def budget(self) -> int:
        if self._budget is None:
            self._budget = self.options.budget
        if self._budget is None:
            self._budget = max(LEAST_BUDGET, INPUTS_KEPT * self.input_bytes)
            if not is_url(self.folder):
                free = shutil.disk_usage(nearest_folder(self.folder)).free
                held = sum(entry.size for entry in entries_in(self.folder))
                self._budget = min(self._budget, (free + held) // 2)
        return self._budget

    def has_room(self, size: int) -> bool:
        """Say whether so many more bytes would fit in the budget, with all that is claimed."""
        return sum(self.claimed.values()) + size <= self.budget

    def finish(self) -> None:
        """Remove stale files, and then whole points until the rest fit in the budget.

        The point used longest ago goes first, and of one flow's points the earliest.
        """
        if not self._used:
            return
        now = time.time()
        with suppress(OSError, StorageError):  # The next run tries again.
            for tidy in self._tidying.values() if self.run else ():
                tidy()
            for folder in self._used:
                self._mark(folder, now, None)
            entries = [e for e in entries_in(self.folder) if e.unfinished in (None, self.run)]
            excess = sum(entry.size for entry in entries) - self.budget
            for entry in sorted(entries, key=lambda entry: (entry.used, entry.depth)):
                if excess > 0:
                    remove(entry.folder)
                    excess -= entry.size


def entries_in(folder: str) -> list[Entry]:
    """Return what a folder keeps. Anything in it that unecho did not name is left out."""
    sizes: Counter[str] = Counter()
    for file in list_files(folder):
        sizes[file.name.lstrip("/").partition("/")[0]] += file.size
    entries = []
    for name, size in sizes.items():
        if found := re.fullmatch(r"([a-z_]+)-[0-9a-f]{16}", name):
            about = read_json(f"{folder}/{name}/use.json") or {}
            values = (about.get(key, value) for key, value in _UNKNOWN.items())
            entries.append(Entry(f"{folder}/{name}", size, found[1], *values))
    return entries


def nearest_folder(path: str) -> str:
    """Return the path, or the nearest folder above it that exists."""
    while not os.path.isdir(path):
        path = os.path.dirname(path)
    return path
