"""What every kind of cluster gives a run: a client, its capacity, and a watch on its workers."""

import importlib.util
import logging
import resource
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from unecho.core.errors import InputError, UnechoError
from unecho.runner.clusters.options import ClusterOptions

if TYPE_CHECKING:
    from distributed import Client

WAIT_SECONDS = 120.0
"""How long a run goes without workers, where no queue stands between."""
WATCH_SECONDS = 5.0
"""Time between two counts of the workers while they work."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Capacity:
    workers: int
    worker_bytes: int
    """Memory for each task that runs at once."""


@dataclass(frozen=True)
class Connection:
    client: "Client"
    capacity: Capacity
    check: Callable[[], None] = lambda: None
    """Called while results are awaited. It raises if none can come."""


def local_capacity(options: ClusterOptions) -> Capacity:
    from dask.system import CPU_COUNT

    workers = CPU_COUNT if options.workers is None else max(1, options.workers)
    return Capacity(workers, options.memory or _machine_bytes() // workers)


def _machine_bytes() -> int:
    """The memory of this machine, or of its container. Dask knows it, but is slow to import."""
    limits = [psutil.virtual_memory().total, resource.getrlimit(resource.RLIMIT_RSS)[1]]
    for name in "memory.max", "memory.high", "memory/memory.limit_in_bytes":
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return int(min(limit for limit in limits if limit > 0))


def present_capacity(client: "Client", options: ClusterOptions) -> Capacity:
    """The capacity of the workers that are there now."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    shares = [w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"]]
    share = min([*shares, options.memory or 2**62] if shares else [options.memory or 4 * 10**9])
    return Capacity(max(1, sum(worker["nthreads"] for worker in workers)), share)


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"This cluster needs {module}, which is not installed. In unecho's source folder, "
                f"run: pip install 'unecho[{extra}]'"
            )
        with warnings.catch_warnings(action="ignore"):  # Its deprecations are not the user's.
            importlib.import_module(module)


@dataclass
class Watch:
    """Ends a run that has been without workers for too long. Paused ones do not count."""

    client: "Client"
    seconds: float
    advice: Callable[[], str]
    """Why there may be none, and what to do. It raises if it knows that none will come."""
    _last_count: float = 0.0
    _since: float | None = None
    _next_message: float = 0.0

    def await_workers(self, count: int = 1) -> None:
        while not self._enough(count):
            time.sleep(0.1)

    def __call__(self) -> None:
        if time.monotonic() - self._last_count > WATCH_SECONDS:
            self._enough(1)

    def _enough(self, count: int) -> bool:
        advice, now, states = self.advice(), time.monotonic(), self._states()
        self._last_count, present = now, len(states) - states.count("paused")
        if present >= count:
            self._since = None
            return True
        if self._since is None:
            self._since, self._next_message = now, 5.0
        waited = now - self._since
        state = f"Only {present} of {count} workers" if present else "No workers"
        state += f" after {timedelta(seconds=round(waited))}"
        if waited > self.seconds and "paused" in states:
            raise UnechoError(
                f"{state}: Dask has paused {states.count('paused')} for lack of memory. Give them "
                "more, or lower block_gathers, and start them again. Finished blocks are kept."
            )
        if waited > self.seconds:
            raise UnechoError(
                f"{state}. {advice} To wait longer, raise cluster.wait. Finished blocks are kept."
            )
        if waited > self._next_message:
            log.info("%s; waiting up to %s", state, timedelta(seconds=round(self.seconds)))
            self._next_message = min(4 * waited, waited + 900)
        return False

    def _states(self) -> list[str]:
        if self.client.status != "running":
            raise UnechoError("The Dask scheduler has gone. Run again: finished blocks are kept.")
        workers = self.client.scheduler_info(n_workers=-1).get("workers", {})
        return [worker["status"] for worker in workers.values()]
