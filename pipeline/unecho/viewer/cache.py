"""Memory of a fixed size for what is on the page, so that a zoom or a flip computes nothing."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Forgets the least recently used values once their sizes add up to more than `limit`."""

    def __init__(self, limit: int, size: Callable[[Any], int] = lambda value: 1) -> None:
        self.limit, self.size, self.held = limit, size, 0
        self.values: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self.values:
            self.values[key] = make()
            self.held += self.size(self.values[key])
        self.values.move_to_end(key)
        while self.held > self.limit and len(self.values) > 1:
            self.held -= self.size(self.values.popitem(last=False)[1])
        return self.values[key]


class Caches:
    """With the libraries and one step's scratch, these keep the viewer under 1 GB."""

    def __init__(self) -> None:
        self.gathers = Cache(100_000_000, lambda result: 2 * result.block.amplitude.nbytes)
        self.traces = Cache(50_000_000, lambda summary: summary.trace.nbytes + 1000)
        """The one trace that each processed gather gives to a section."""
        self.pictures = Cache(100_000_000, lambda picture: picture.nbytes)
        self.points = Cache(100)
        self.small = Cache(50)
        """Changed steps, picks, sea floors, panels and semblances."""
