"""One array of a stored cube: the names of its chunks, their encoding, and the checks on them.

Zarr reads a missing chunk as the fill value, and Blosc trusts the lengths in a chunk's header. So
every chunk passes through `StoredArray.fetch` before anything decodes it.
"""

import itertools
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.core.wording import key_name
from unecho.formats.storage import read_whole

Place = tuple[int, ...]
"""A chunk's position among the chunks of its array."""

_COMPRESSOR, _LEVEL = "lz4", 3
"""On field and modelled traces, level 3 takes a sixth less time than level 5, for 2% more bytes."""
CRC_BYTES = 4
_BLOSC_HEADER = struct.Struct("<4xI4xI")
"""Holds the bytes before compression, and after it."""
_CURE = (
    " Copy the file again, or rerun the workflow that writes the cube, with --force. `unecho "
    "verify` lists all the damage."
)
_MISPLACED = (
    "is not the one that was written here: it comes from another place or another cube, or has "
    "been rewritten"
)
_NUMBERS = {np.dtype(code).name for code in "?bhiqBHIQefd"}


class DamagedChunkError(InputError):
    """A file of a cube is missing, or is not as it was written."""

    @property
    def finding(self) -> str:
        """The file, its fault and its gathers, without the cure."""
        return str(self).removesuffix(_CURE)


def damage(finding: str) -> DamagedChunkError:
    """Return the error for a damaged file, with the cure added to the finding."""
    return DamagedChunkError(finding + _CURE)


def array_metadata(
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    dtype: Any,
    attrs: Mapping[str, Any],
) -> dict[str, Any]:
    """The `zarr.json` of an array whose chunks `encode` has made."""
    dtype = np.dtype(dtype)
    blosc = {"typesize": dtype.itemsize, "cname": _COMPRESSOR, "clevel": _LEVEL, "blocksize": 0}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "dimension_names": dims,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        # So that a lost chunk reads as NaN, and not as silence, in a reader that does not check.
        "fill_value": {"f": "NaN", "b": False}.get(dtype.kind, 0),
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": blosc | {"shuffle": "shuffle"}},
            {"name": "crc32c"},
        ],
        "attributes": attrs,
    }


def encode(values: NDArray[Any]) -> tuple[bytes, bytes]:
    """A chunk's compressed bytes, and the checksum that follows them in its file."""
    little = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    packed = _blosc().encode(little)
    return packed, google_crc32c.value(packed).to_bytes(CRC_BYTES, "little")


def decode(content: bytes, shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """The values of a chunk in which `fault` has found nothing."""
    values = np.empty(shape, np.dtype(dtype).newbyteorder("<"))
    _blosc().decode(content, values)
    return values


def fault(content: bytes, codecs: tuple[str, ...], size: int) -> str | None:
    """What is wrong with a chunk that should decode to `size` bytes, as far as its codecs tell."""
    checked = codecs[-1] == "crc32c"
    length = len(content) - CRC_BYTES * checked
    is_blosc = codecs[: len(codecs) - checked] == ("bytes", "blosc")
    if length < (_BLOSC_HEADER.size if is_blosc else 1):
        return "is cut short"
    if is_blosc and (stated := _BLOSC_HEADER.unpack_from(content)) != (size, length):
        return "is cut short or damaged" if stated[0] == size else "is damaged"
    if checked:
        found = google_crc32c.value(np.frombuffer(content, np.uint8, length))
        if found != int.from_bytes(content[length:], "little"):
            return "is damaged (its checksum is wrong)"
    return None


def _blosc() -> Any:
    from numcodecs import blosc

    # One thread also makes the bytes the same each time.
    blosc.use_threads = False
    return blosc.Blosc(_COMPRESSOR, _LEVEL, blosc.SHUFFLE)


@dataclass(frozen=True, eq=False)
class StoredArray:
    cube: str
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str
    codecs: tuple[str, ...]
    separator: str
    attrs: Mapping[str, Any]
    grid: Mapping[str, NDArray[np.int64]] = field(default_factory=dict)
    """The gathers' labels, for messages."""
    listed: bytes = b""
    """The CRC that was written for each chunk, in C order. Empty before format 3."""

    @classmethod
    def of(cls, cube: str, name: str, metadata: Mapping[str, Any]) -> "StoredArray | None":
        """From an array's `zarr.json`. None for text, dates and the like, which no step uses."""
        if metadata["node_type"] != "array" or str(metadata["data_type"]) not in _NUMBERS:
            return None
        keys = metadata["chunk_key_encoding"]
        if keys["name"] != "default":
            raise ValueError(f"the chunks of {name} are not named in Zarr 3's default way")
        shape = tuple(metadata["shape"])
        chunk = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        if len(chunk) != len(shape) or min(chunk, default=1) < 1:
            raise ValueError(f"the chunks of {name} do not fit its shape")
        return cls(
            cube,
            name,
            tuple(metadata.get("dimension_names") or ()),
            shape,
            chunk,
            metadata["data_type"],
            tuple(codec["name"] for codec in metadata["codecs"]),
            keys.get("configuration", {}).get("separator", "/"),
            metadata.get("attributes", {}),
        )

    @property
    def is_original(self) -> bool:
        """Whether unecho wrote it, and so stored every chunk.

        xarray copies a cube's attributes and codecs, but names chunks with slashes, and leaves
        out those that hold only the fill value.
        """
        return self.separator == "." and self.codecs[:2] == ("bytes", "blosc")

    @property
    def has_checksums(self) -> bool:
        return self.codecs[-1] == "crc32c"

    @property
    def counts(self) -> tuple[int, ...]:
        """Chunks along each dimension."""
        pairs = zip(self.shape, self.chunk, strict=True)
        return tuple(-(-length // size) for length, size in pairs)

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunk) * np.dtype(self.dtype).itemsize

    def file(self, place: Place) -> str:
        return f"{self.cube}/{self.name}/{self.separator.join(['c', *map(str, place)])}"

    def region(self, place: Place) -> tuple[slice, ...]:
        return tuple(
            slice(i * size, min((i + 1) * size, length))
            for i, size, length in zip(place, self.chunk, self.shape, strict=True)
        )

    def fetch(self, place: Place) -> bytes | None:
        """Return a chunk's checked bytes, or None if its writer was free to leave it out."""
        try:
            content = read_whole(self.file(place))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            if self.is_original:
                raise self.damage(place, "is missing") from None
            return None
        if found := fault(content, self.codecs, self.chunk_bytes):
            raise self.damage(place, found)
        if self.listed:
            start = CRC_BYTES * int(np.ravel_multi_index(place, self.counts))
            if content[-CRC_BYTES:] != self.listed[start : start + CRC_BYTES]:
                raise self.damage(place, _MISPLACED)
        return content

    def read(self, region: tuple[slice, ...] = ()) -> NDArray[Any]:
        """The values in a region of the first dimensions; with none, all of them."""
        parts = (*region, *(slice(0, length) for length in self.shape[len(region) :]))
        region = tuple(slice(*p.indices(n)[:2]) for p, n in zip(parts, self.shape, strict=True))
        if not self.is_original:
            return self._read_through_zarr(region)
        shape, places = tuple(p.stop - p.start for p in region), list(self._places(region))
        if len(places) == 1 and shape == self.chunk:
            return self._decoded(places[0])
        values = np.empty(shape, self.dtype)
        for place in places:
            held = self.region(place)
            both = [
                (max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(region, held, strict=True)
            ]
            values[_within(region, both)] = self._decoded(place)[_within(held, both)]
        return values

    def damage(self, place: Place, what: str) -> DamagedChunkError:
        return damage(self.describe(place, what))

    def describe(self, place: Place, what: str) -> str:
        """A sentence that names a chunk's file and the gathers that it holds."""
        spans = []
        for dim, part in zip(self.dims, self.region(place), strict=False):
            if dim in self.grid and len(labels := self.grid[dim][part]):
                span = f"{labels[0]} to {labels[-1]}" if len(labels) > 1 else labels[0]
                spans.append(f"{key_name(dim)} {span}")
        gathers = ", ".join(spans) or "every gather"
        return f"{self.file(place)}: this file {what}. It holds `{self.name}` for {gathers}."

    def _places(self, region: tuple[slice, ...]) -> Iterator[Place]:
        pairs = zip(region, self.chunk, strict=True)
        return itertools.product(*(range(p.start // n, -(-p.stop // n)) for p, n in pairs))

    def _decoded(self, place: Place) -> NDArray[Any]:
        content = self.fetch(place)
        assert content is not None
        try:
            return decode(content, self.chunk, self.dtype)
        except (RuntimeError, ValueError):
            raise self.damage(place, "is damaged") from None

    def _read_through_zarr(self, region: tuple[slice, ...]) -> NDArray[Any]:
        import zarr

        from unecho.formats.cube.store import CheckedStore

        store = CheckedStore(self.cube, {self.name: self})
        try:
            return np.asarray(zarr.open_array(store, path=self.name, mode="r")[region])
        except InputError:
            raise
        except (RuntimeError, ValueError, EOFError) as error:
            first, *others = self._places(region)
            if not others:
                raise self.damage(first, f"is damaged ({error})") from None
        # One of several chunks is at fault. Read alone, it names itself.
        for place in self._places(region):
            self._read_through_zarr(self.region(place))
        raise self.damage(first, "could not be read")


def _within(outer: tuple[slice, ...], spans: list[tuple[int, int]]) -> tuple[slice, ...]:
    pairs = zip(outer, spans, strict=True)
    return tuple(slice(start - part.start, stop - part.start) for part, (start, stop) in pairs)
