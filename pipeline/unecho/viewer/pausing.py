"""Long work that pauses for other questions, and goes on when its own is asked again."""

import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakSet

from unecho.core.block import Block
from unecho.core.stream import Stream
from unecho.core.survey import Region
from unecho.core.threads import MOST_THREADS, in_threads
from unecho.runner.clusters import ClusterOptions, local_capacity
from unecho.runner.passes import WantedFiles, passes_for
from unecho.runner.plan import Plan
from unecho.viewer.cache import Cache

T = TypeVar("T")

SECONDS = 0.5
"""How long to work before the page is told how far the work has come."""


class NotReady(Exception):
    """Work is under way, and the question should be asked again. The message says what work."""


class PausingPlan(Plan):
    def fill(self, wanted: WantedFiles) -> None:
        """The files that are written before a pause stay, so the next call makes the others."""
        deadline = time.monotonic() + 4 * SECONDS
        for work in passes_for([wanted], local_capacity(ClusterOptions()), None):
            for done, _ in enumerate(in_threads(work.job({}), work.items), 1):
                if time.monotonic() > deadline and (left := len(work.items) - done) > MOST_THREADS:
                    raise NotReady(f"Making gathers that no run has kept: {left} blocks to go.")
            work.finished()


@dataclass(frozen=True, eq=False)
class PausingStream(Stream):
    """Remembers the results of `map`, through which steps sample gathers to choose parameters.

    A step is then soon ready again when one of its parameters is changed.
    """

    found: Cache = field(default_factory=lambda: Cache(64))
    lasting: WeakSet[Any] = field(default_factory=WeakSet)
    """The readers of the flow's points. One that a step makes for itself is new at each try."""

    def map(self, function: Callable[[Block], T], regions: Sequence[Region]) -> list[T]:
        if self.reader not in self.lasting:
            return Stream.map(self, function, regions)
        key = self.reader, pickle.dumps(function), repr(regions)
        results, deadline = self.found.get(key, list[T]), time.monotonic() + SECONDS
        while waiting := regions[len(results) :]:
            results += Stream.map(self, function, waiting[: 2 * MOST_THREADS])
            if time.monotonic() > deadline and len(results) < len(regions):
                raise NotReady(f"Choosing parameters: gather {len(results)} of {len(regions)}.")
        return list(results)
