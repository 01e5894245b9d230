"""A cube as a sink, in at most four files a block.

A block is one chunk of each large array: the samples, the headers, and one more array with a value
for each sample. A chunk of a small array spans a group of blocks. No two tasks may write one file,
so a task leaves its block's small arrays in a record, and `finish` merges the records of each group
into chunks. A record also holds the checksums of the block's large chunks, and says which block of
which output it is. The records lie beside the cube, and go when its staging folder does.
"""

import hashlib
import itertools
import math
import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import UnechoError
from unecho.core.options import is_url
from unecho.core.stream import Mapper
from unecho.core.survey import Survey
from unecho.core.tiling import Tiling
from unecho.formats.cube import checksums, schema
from unecho.formats.cube.chunks import CRC_BYTES, array_metadata, decode, encode, fault
from unecho.formats.storage import filesystem, json_text, read_whole, release, write_json

_RECORDS = ".blocks"
"""Added to the cube's path, it names the folder of records."""
_FILES_A_BLOCK = 3.75
"""Of chunks. The rest of the four is left for the labels and the metadata."""
_GROUP_BYTES, _GROUP_BLOCKS = 2_000_000, 64
"""A group may grow to these where it could be smaller. Reading a block decodes its whole group,
which at this size takes about a millisecond."""
_MERGES_ON_THE_DRIVER = 8
"""Up to this many groups are merged sooner than tasks for them could be sent."""


class LostBlocksError(UnechoError):
    """Blocks that were written are no longer there, or no longer whole."""

    def __init__(self, numbers: Sequence[int]) -> None:
        super().__init__(numbers)
        self.numbers, self.count = numbers, len(numbers)


@dataclass(frozen=True)
class _Array:
    name: str
    shape: tuple[int, ...]
    """Of one gather."""
    dtype: str

    @property
    def gather_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class _Layout:
    blocks: Tiling
    groups: Tiling
    """Divides the blocks as `blocks` divides the gathers."""
    large: tuple[_Array, ...]
    small: tuple[_Array, ...]

    @classmethod
    def of(cls, survey: Survey, blocks: Tiling) -> "_Layout":
        arrays = [
            _Array(name, tuple(survey.sizes[dim] for dim in variable.dims), variable.dtype)
            for name, variable in schema.variables(survey).items()
        ]
        amplitude, *rest = arrays
        rest.sort(key=lambda array: -array.gather_bytes)
        header = next(array for array in rest if array.name == "header")
        large = (amplitude, *rest[: min(2, rest.index(header) + 1)])
        # The widest type first, so that each array starts aligned in the record.
        small = sorted(rest[len(large) - 1 :], key=lambda a: (-np.dtype(a.dtype).itemsize, a.name))
        small_bytes = math.prod(blocks.block) * sum(array.gather_bytes for array in small)
        allowed = max(1.0, (_FILES_A_BLOCK - len(large)) * len(blocks) / len(small))
        sizes = itertools.count(max(1, min(_GROUP_BLOCKS, _GROUP_BYTES // small_bytes)))
        groups = (Tiling.of(blocks.counts, size) for size in sizes)
        return cls(blocks, next(g for g in groups if len(g) <= allowed), large, tuple(small))

    def chunk(self, array: _Array) -> tuple[int, ...]:
        spans = self.groups.block if array in self.small else (1,) * len(self.blocks.block)
        return (*(a * b for a, b in zip(self.blocks.block, spans, strict=True)), *array.shape)


@dataclass(frozen=True, eq=False)
class CubeSink:
    """The root `zarr.json` is written last, and without it nothing opens the cube.

    Each method's `path` lies in a staging folder whose name tells this output from any other.
    """

    survey: Survey
    tiling: Tiling

    @property
    def size(self) -> int:
        return self.survey.gather_bytes * math.prod(self.survey.shape)

    def create(self, path: str) -> None:
        if not is_url(path):
            names = *schema.variables(self.survey), *schema.labels(self.survey), "trace_count"
            for folder in (path + _RECORDS, *(f"{path}/{name}" for name in names)):
                os.makedirs(folder, exist_ok=True)

    def writer(self, path: str) -> Callable[[int, Block], None]:
        return self._blocks(path).write

    def checker(self, path: str) -> Callable[[int], bool]:
        """Return a function that says whether a block is whole, and belongs where it is.

        It reads the block's files without decoding the samples, and can be sent to workers. It
        holds before and after `finish`, for as long as the cube stays in its staging folder.
        """
        return self._blocks(path).is_whole

    def finish(self, path: str, mapper: Mapper = map) -> None:
        """Write all but the blocks' own files. It is safe to cut short and to repeat.

        Raises `LostBlocksError` if a block's record is damaged, or one of its files has gone.
        """
        survey, blocks = self.survey, self._blocks(path)
        layout = blocks.layout
        self.create(path)
        crcs = _merge_groups(blocks, mapper if len(layout.groups) > _MERGES_ON_THE_DRIVER else map)
        gather, arrays, files = tuple(survey.grid), {}, {}
        stored = {array.name: array for array in (*layout.large, *layout.small)}
        for name, variable in schema.variables(survey).items():
            arrays[name] = array_metadata(
                (*gather, *variable.dims),
                (*survey.shape, *stored[name].shape),
                layout.chunk(stored[name]),
                variable.dtype,
                {"units": variable.units} if variable.units else {},
            )
        coordinates = [name for name in arrays if name != "amplitude"]
        whole: dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]] = {
            name: ((name,), *labelled) for name, labelled in schema.labels(survey).items()
        }
        whole["trace_count"] = (gather, survey.counts.astype(np.int32), {"traces": survey.traces})
        for name, (dims, values, attrs) in whole.items():
            arrays[name] = array_metadata(dims, values.shape, values.shape, values.dtype, attrs)
            packed, crcs[name] = encode(values)
            files[f"{path}/{name}/c{'.0' * values.ndim}"] = [packed, crcs[name]]
        for name, array in arrays.items():
            files[f"{path}/{name}/zarr.json"] = [json_text(array).encode()]
        _store(path, files)
        attrs = schema.attributes(survey) | {"coordinates": " ".join([*coordinates, "trace_count"])}
        listed = checksums.checksum_list(attrs, arrays, crcs)
        write_json(f"{path}/{checksums.FOLDER}/zarr.json", listed)
        consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
        root = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
        write_json(f"{path}/zarr.json", root | {"consolidated_metadata": consolidated})

    def _blocks(self, path: str) -> "_Blocks":
        return _Blocks(path, _Layout.of(self.survey, self.tiling))


@dataclass(frozen=True)
class _Merged:
    """What merging one group gives."""

    lost: list[int]
    """The numbers of its blocks that must be made again."""
    crcs: dict[str, dict[int, bytes]]
    """The checksums of its chunks, by the array's name and the chunk's number."""


@dataclass(frozen=True)
class _Blocks:
    """The files of a staged cube's blocks.

    It encodes chunks itself: Zarr's stores copy each chunk twice and do not sync it to disk.
    """

    path: str
    layout: _Layout

    def write(self, number: int, block: Block) -> None:
        layout, tiling = self.layout, self.layout.blocks
        held = tuple(part.stop - part.start for part in tiling.region(number))

        def padded(array: _Array) -> NDArray[Any]:
            values = np.asarray(schema.block_array(block, array.name), array.dtype)
            values = values.reshape(*held, *array.shape)
            if held == tiling.block:
                return values
            whole = np.zeros((*tiling.block, *array.shape), array.dtype)
            whole[tuple(slice(0, length) for length in held)] = values
            return whole

        files = {self._file(array, number): encode(padded(array)) for array in layout.large}
        record = [padded(array).tobytes() for array in layout.small]
        record += [*(crc for _, crc in files.values()), self._identity(number)]
        files[self._record_file(number)] = encode(np.frombuffer(b"".join(record), np.uint8))
        _store(self.path, files)

    def is_whole(self, number: int) -> bool:
        if (record := self._record(number)) is None:
            return False
        gathers = math.prod(self.layout.blocks.block)
        for array, crc in zip(self.layout.large, record[1], strict=True):
            content = _read_if_sound(self._file(array, number), gathers * array.gather_bytes)
            if content is None or content[-CRC_BYTES:] != crc:
                return False
        return True

    def merge(self, group: int) -> _Merged:
        """Write one group's chunks of the small arrays, from the records of its blocks."""
        layout, fs = self.layout, filesystem(self.path)
        region = layout.groups.region(group)
        chunks = {array: np.zeros(layout.chunk(array), array.dtype) for array in layout.small}
        merged = _Merged([], {array.name: {} for array in layout.large})
        for place in itertools.product(*(range(part.start, part.stop) for part in region)):
            number = int(np.ravel_multi_index(place, layout.blocks.counts))
            record = self._record(number)
            if not (record and all(fs.exists(self._file(a, number)) for a in layout.large)):
                merged.lost.append(number)
                continue
            within = tuple(
                slice((i - part.start) * size, (i - part.start + 1) * size)
                for i, part, size in zip(place, region, layout.blocks.block, strict=True)
            )
            for chunk, values in zip(chunks.values(), record[0], strict=True):
                chunk[within] = values
            for array, crc in zip(layout.large, record[1], strict=True):
                merged.crcs[array.name][number] = crc
        if not merged.lost:
            encoded = {array: encode(values) for array, values in chunks.items()}
            _store(self.path, {self._file(array, group): parts for array, parts in encoded.items()})
            merged.crcs.update({array.name: {group: crc} for array, (_, crc) in encoded.items()})
        return merged

    def _file(self, array: _Array, number: int) -> str:
        """Return a chunk's file. `number` is a block's for a large array, and else a group's."""
        tiling = self.layout.blocks if array in self.layout.large else self.layout.groups
        place = (*np.unravel_index(number, tiling.counts), *(0 for _ in array.shape))
        return f"{self.path}/{array.name}/c.{'.'.join(map(str, place))}"

    def _record_file(self, number: int) -> str:
        return f"{self.path}{_RECORDS}/{number}"

    def _identity(self, number: int) -> bytes:
        staging = os.path.basename(os.path.dirname(self.path))
        return hashlib.sha256(json_text([staging, int(number)]).encode()).digest()

    def _record(self, number: int) -> tuple[list[NDArray[Any]], list[bytes]] | None:
        """Return a block's small arrays and its large chunks' CRCs, or None if they are lost."""
        layout, identity = self.layout, self._identity(number)
        sizes = [math.prod(layout.blocks.block) * array.gather_bytes for array in layout.small]
        ends = np.cumsum(sizes + [CRC_BYTES] * len(layout.large))
        size = int(ends[-1]) + len(identity)
        if (content := _read_if_sound(self._record_file(number), size)) is None:
            return None
        *parts, found = np.split(decode(content, (size,), np.uint8), ends)
        if found.tobytes() != identity:
            return None
        small = [
            part.view(array.dtype).reshape(*layout.blocks.block, *array.shape)
            for array, part in zip(layout.small, parts, strict=False)
        ]
        return small, [part.tobytes() for part in parts[len(small) :]]


def _merge_groups(blocks: _Blocks, mapper: Mapper) -> dict[str, bytes]:
    """Merge every group, and return the CRCs of each array's chunks in C order."""
    layout, lost = blocks.layout, []
    crcs = {array.name: bytearray(CRC_BYTES * len(layout.blocks)) for array in layout.large}
    crcs |= {array.name: bytearray(CRC_BYTES * len(layout.groups)) for array in layout.small}
    for merged in mapper(blocks.merge, range(len(layout.groups))):
        lost += merged.lost
        for name, chunks in merged.crcs.items():
            for number, crc in chunks.items():
                crcs[name][CRC_BYTES * number : CRC_BYTES * (number + 1)] = crc
    if lost:
        raise LostBlocksError(sorted(lost))
    return {name: bytes(values) for name, values in crcs.items()}


def _read_if_sound(file: str, size: int) -> bytes | None:
    """Return the bytes of a file that `encode` made of `size` bytes, or None if it is damaged."""
    try:
        content = read_whole(file)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return None if fault(content, ("bytes", "blosc", "crc32c"), size) else content


def _store(path: str, files: Mapping[str, Sequence[bytes]]) -> None:
    """Write files of a cube from their parts, and return once they are on disk.

    Each is renamed into place and then all are synced together, which is the cheaper order.
    """
    if is_url(path):
        filesystem(path).pipe({name: b"".join(parts) for name, parts in files.items()})
        return
    with ExitStack() as stack:
        written = []
        for name, parts in files.items():
            temporary = f"{path}{_RECORDS}/.{uuid.uuid4().hex}"
            written.append(file := stack.enter_context(open(temporary, "wb")))
            file.writelines(parts)
            file.flush()
            os.replace(temporary, name)
        for file in written:
            os.fsync(file.fileno())
            release(file.fileno())
