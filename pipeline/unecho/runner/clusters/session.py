"""Running many small tasks, on a Dask cluster or in this process."""

import itertools
import logging
import os
import tempfile
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from unecho.core.errors import UnechoError
from unecho.core.options import is_url
from unecho.core.stream import Mapper
from unecho.core.wording import counted
from unecho.formats.storage import remove
from unecho.runner.clusters import Capacity, ClusterOptions, connect, local_capacity, worker
from unecho.runner.progress import track

if TYPE_CHECKING:
    from distributed import Client, Future

WINDOW = 10_000
"""Most tasks that the scheduler holds at once, so that its memory does not grow with the survey."""
MOST_BATCHED, LEAST_TASKS = 16, 20
"""Beyond `WINDOW` items, a task takes up to so many, while each worker still gets so many tasks.
The scheduler spends about a millisecond on a task, however much work is in it."""
RESUBMISSIONS = 3
"""Times that a task is sent again after Dask gave it up for the deaths of its workers."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Session:
    client: "Client | None"
    capacity: Capacity
    is_local: bool = True
    check: Callable[[], None] = lambda: None
    """Raises if the cluster can give no more results."""
    guard: Callable[[Callable[[Any], Any]], Callable[[Any], Any]] = lambda function: function
    """Wraps what goes to the workers."""
    local: "_LocalCluster | None" = None
    """Workers on this machine, which start only once there are two tasks to do at once."""

    def mapper(self, label: str) -> Mapper:
        """`map`, with its progress shown under another label."""
        return partial(self.map, label=label)

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], label: str = "Surveying"
    ) -> Iterator[Any]:
        """A `Mapper`: results in the order of the items."""
        early: dict[int, Any] = {}
        position = 0
        with track(label, len(items)) as advance:
            for finished, result in self.completed(function, items, "survey"):
                early[finished] = result
                advance()
                while position in early:
                    yield early.pop(position)
                    position += 1

    def completed(
        self, function: Callable[[Any], Any], items: Sequence[Any], label: str
    ) -> Iterator[tuple[int, Any]]:
        """Each item's position and result, as it comes. The first error ends the rest."""
        if self.local and (self.local.session or len(items) > 1):
            return self.local.started().completed(function, items, label)
        if self.client is None:
            return enumerate(map(function, items))
        size = min(MOST_BATCHED, len(items) // (LEAST_TASKS * self.capacity.workers))
        if size < 2 or len(items) <= WINDOW:
            return _completed(self.client, self.guard(function), items, label, self.check)
        batches = [items[start : start + size] for start in range(0, len(items), size)]
        found = _completed(
            self.client, self.guard(partial(_each, function)), batches, label, self.check
        )
        return (pair for number, results in found for pair in enumerate(results, number * size))


@dataclass(eq=False)
class _LocalCluster:
    options: ClusterOptions
    closing: ExitStack
    session: Session | None = None

    def started(self) -> Session:
        if not (self.session and self.session.client and self.session.client.status == "running"):
            self.session = self.closing.enter_context(_connected(self.options))
        return self.session


def _each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def _completed(
    client: "Client",
    function: Callable[[Any], Any],
    items: Sequence[Any],
    label: str,
    check: Callable[[], None],
) -> Iterator[tuple[int, Any]]:
    import cloudpickle
    from distributed import KilledWorker, as_completed

    run = uuid.uuid4().hex[:8]
    pickled = cloudpickle.dumps(function)
    waiting = iter(range(len(items)))
    running: dict[Future, int] = {}
    finishing = as_completed(loop=client.loop, with_results=True, raise_errors=False)
    deaths: Counter[int] = Counter()
    shared: Future | None = None

    def submit(positions: list[int]) -> None:
        nonlocal shared
        if shared is None or shared.status == "error":
            # A task and not scattered data, so that it is made again when its workers die.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                shared = client.submit(worker.load, pickled, pure=False)
        keys = [(f"{label}-{run}", position, deaths[position]) for position in positions]
        values = [worker.Item(items[position]) for position in positions]
        futures = client.map(worker.call, values, key=keys, function=shared)
        running.update(zip(futures, positions, strict=True))
        finishing.update(futures)

    try:
        while True:
            if len(running) <= WINDOW // 2 and (
                more := list(itertools.islice(waiting, WINDOW // 2))
            ):
                submit(more)
            if not running:
                return
            for future, result in _next_batch(client, finishing, check):
                position, status = running.pop(future), future.status
                future.release()
                if status == "finished":
                    yield position, result
                elif status != "error":
                    raise _scheduler_lost()
                elif isinstance(result[1], KilledWorker) and deaths[position] < RESUBMISSIONS:
                    deaths[position] += 1
                    submit([position])
                elif isinstance(result[1], KilledWorker):
                    raise UnechoError(
                        "Workers keep dying on one block, most often for lack of memory. Raise "
                        "cluster.memory or lower block_gathers, then run again."
                    )
                else:
                    raise result[1].with_traceback(result[2])
    finally:
        for future in running:
            future.release()


def _next_batch(
    client: "Client", finishing: Any, check: Callable[[], None]
) -> list[tuple["Future", Any]]:
    """Wait for results, a moment at a time, so that signals and a lost scheduler are noticed."""
    while not finishing.has_ready():
        if client.status not in ("running", "connecting"):
            raise _scheduler_lost()
        check()
        with finishing.thread_condition:
            finishing.thread_condition.wait(0.1)
    return finishing.next_batch(block=False)


def _scheduler_lost() -> UnechoError:
    return UnechoError(
        "The Dask scheduler has gone, or has cancelled the work. Run again: finished blocks are "
        "kept."
    )


Opener = Callable[[ClusterOptions], AbstractContextManager[Session]]
"""`open_session`, or something that lends a session which is already open."""


@contextmanager
def open_session(options: ClusterOptions) -> Iterator[Session]:
    if not options.is_local:
        with _connected(options) as session:
            yield session
        return
    with threadpool_limits(1), ExitStack() as closing:
        local = None if options.workers == 0 else _LocalCluster(options, closing)
        yield Session(None, local_capacity(options), local=local)


@contextmanager
def _connected(options: ClusterOptions) -> Iterator[Session]:
    start = time.monotonic()
    with connect(options) as connection:
        client, capacity = connection.client, connection.capacity
        log.info(
            "Cluster of %s%s, %.1f GB each, ready in %.1f s",
            "up to " * bool(options.jobs),
            counted(capacity.workers, "worker"),
            capacity.worker_bytes / 1e9,
            time.monotonic() - start,
        )
        if options.dashboard:
            log.info("Dashboard: %s", client.dashboard_link)
        with _logging_lost_workers(client, idle_too=not options.jobs):
            yield Session(client, capacity, options.is_local, connection.check)


@contextmanager
def _logging_lost_workers(client: "Client", idle_too: bool) -> Iterator[None]:
    """One that leaves at its lifetime is not lost, and nor is an idle job that is given back."""
    listening = True

    def tell(event: tuple[float, Any]) -> None:
        news = event[1] if isinstance(event[1], dict) else {}
        if listening and news.get("action") == "remove-worker" and not news.get("expected"):
            if news.get("processing-tasks"):
                log.info("Lost worker %s; its unfinished tasks go to others", news["worker"])
            elif idle_too:
                log.info("Lost worker %s, which was idle", news["worker"])

    client.subscribe_topic("all", tell)
    try:
        yield
    finally:
        listening = False
        if client.status == "running":  # Or the scheduler would tell the client of its own closing.
            client.unsubscribe_topic("all")


@contextmanager
def scratch_folder(near: str | None) -> Iterator[str]:
    """A folder for the length of one command: beside a path that workers see, or a local one."""
    if near and is_url(near):
        folder = f"{os.path.dirname(near)}/.unecho-{uuid.uuid4().hex}"
    else:
        while near and not os.path.isdir(near):
            near = os.path.dirname(near)
        folder = tempfile.mkdtemp(prefix=".unecho-", dir=near)
    try:
        yield folder
    finally:
        remove(folder)
