"""What runs in a worker, around each task."""

import pickle
import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

_modules_seen = 0


def dask_setup(worker: Any) -> None:
    """Ctrl-C reaches every process of a local cluster; the driver alone acts on it."""
    if type(worker).__name__ == "Worker":
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@dataclass(frozen=True)
class Item:
    """Keeps Dask from reading a tuple or a list as part of a graph."""

    value: Any

    def __dask_tokenize__(self) -> None:
        """Tasks have keys of their own, and hashing each one's item costs a third of its time."""


def load(pickled: bytes) -> Item:
    return Item(pickle.loads(pickled))


def call(item: Item, function: Item) -> Any:
    global _modules_seen
    if len(sys.modules) != _modules_seen:  # A new import may have brought a thread pool.
        threadpool_limits(1)
        _modules_seen = len(sys.modules)
    work: Callable[[Any], Any] = function.value
    return work(item.value)
