"""A cube as a Zarr store for xarray, with the checks that unecho's own reader makes."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import FsspecStore

from unecho.core.options import is_url
from unecho.formats.storage import read_whole, zarr_store


class CheckedArray(Protocol):
    @property
    def separator(self) -> str: ...

    @property
    def is_original(self) -> bool: ...

    def fetch(self, place: tuple[int, ...]) -> bytes | None: ...


class CheckedStore(Store):
    """Read-only. A missing or damaged chunk raises an error that names it and its gathers.

    This is no `WrapperStore`, which passes every kind of read that is not overridden straight to
    the files. Zarr's synchronous pipeline is one such kind, and later releases may add others.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, path: str, arrays: Mapping[str, CheckedArray]) -> None:
        super().__init__(read_only=True)
        self.path, self.arrays = path, arrays
        self._plain = (
            FsspecStore.from_url(path, read_only=True) if is_url(path) else zarr_store(path)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedStore) and self.path == other.path

    def __repr__(self) -> str:
        return self.path

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        if (content := self._content(key)) is None:
            return None
        buffer = (prototype or default_buffer_prototype()).buffer
        return buffer.from_bytes(content[_as_slice(byte_range, len(content))])

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        array = self.arrays.get(key.partition("/")[0])
        if byte_range is not None and not (array and array.is_original):
            # Part of a shard, which may be too large to read whole, in a cube that xarray saved.
            return await self._plain.get(key, prototype, byte_range)
        return await asyncio.to_thread(
            self.get_sync, key, prototype=prototype, byte_range=byte_range
        )

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._plain.exists(key)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> Any:
        return self._plain.list()

    def list_prefix(self, prefix: str) -> Any:
        return self._plain.list_prefix(prefix)

    def list_dir(self, prefix: str) -> Any:
        return self._plain.list_dir(prefix)

    def _content(self, key: str) -> bytes | None:
        name, _, file = key.partition("/")
        if (array := self.arrays.get(name)) and file.startswith(f"c{array.separator}"):
            return array.fetch(tuple(map(int, file.split(array.separator)[1:])))
        try:
            return read_whole(f"{self.path}/{key}")
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None


def _as_slice(request: Any, length: int) -> slice:
    """Convert any of Zarr's byte requests: none, a range, an offset or a suffix."""
    if hasattr(request, "suffix"):
        return slice(max(0, length - request.suffix), None)
    start = getattr(request, "start", getattr(request, "offset", 0))
    return slice(start, getattr(request, "end", None))
