"""A folder of uncompressed files that each keep a block, and are made again if they are damaged.

One task writes a file whole and renames it into place. No two hosts write to one file, so the
folder is as safe on NFS as in object storage. A file holds, in order:

- a head, with the sizes of the other parts;
- the rows of a table, which only a sort has;
- a record for each gather or trace;
- the counts and notes of the steps that made them, as JSON.

Each of these records ends in a 64-bit word that brings the sum of its words to a value which
follows from the file's name and the record's place. So any stretch can be checked by itself, at
the speed of memory, and sound bytes in the wrong place fail as damaged ones do. For that reason
no writer waits for the disk.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import UnechoError
from unecho.core.hashing import Hashes, mixed, value_digest
from unecho.core.options import is_url
from unecho.core.readers import GatherReader
from unecho.core.survey import Survey
from unecho.core.tally import Tally
from unecho.core.tiling import Tiling
from unecho.formats.sorting.file_map import FileMap, Mask
from unecho.formats.storage import (
    StorageError,
    filesystem,
    list_files,
    read_ranges,
    read_whole,
    remove,
    write_whole,
)

T = TypeVar("T")
Table = NDArray[np.int64]
"""A row for each new gather that a block has traces of, in order: its keys, and how many."""


def record_type(fields: Sequence[tuple[str, str, tuple[int, ...]]]) -> np.dtype[Any]:
    """Return little-endian records of some (name, type, shape) fields, with room for a checksum."""
    plain = np.dtype(list(fields), align=True).newbyteorder("<")
    formats, offsets = zip(*(field[:2] for field in (plain.fields or {}).values()), strict=True)
    size = 8 * (-(-plain.itemsize // 8) + 1)
    layout: Any = {"names": plain.names, "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout)


def row_type(width: int) -> np.dtype[Any]:
    return record_type([("values", "i8", (width,))])


HEAD = row_type(3)
"""The place of the JSON, its length, and the number of rows in the table."""


class _DamagedError(Exception):
    pass


@dataclass(frozen=True)
class OpenFile:
    name: int
    read: Callable[[int, int], Any]
    """Gives so many bytes from a place."""

    def records(self, kind: np.dtype[Any], place: int, count: int) -> NDArray[Any]:
        """Read and check some records that start `place` bytes into the file."""
        content = self.read(int(place), int(count) * kind.itemsize) if count else b""
        if len(content) != count * kind.itemsize:
            raise _DamagedError
        records = np.frombuffer(content, kind)
        if (_words(records).sum(axis=1) != _sums(self.name, place, records)).any():
            raise _DamagedError
        return records

    def head(self) -> list[int]:
        return self.records(HEAD, 0, 1)["values"][0].tolist()

    def tally(self, first: int) -> Tally:
        """Read what the steps found. `first` is the place that the file's first gather now has."""
        place, size, _ = self.head()
        saved = json.loads(self.records(_text_type(size), place, 1)["text"].tobytes())
        return Tally.from_json(saved).moved(first - saved["first"])


@dataclass(eq=False, kw_only=True)
class BlockFiles:
    """The kept files of one point in a flow. A subclass says what their records are."""

    unbroken: ClassVar[bool]
    """Whether the gathers of a file must follow one another."""
    folder: str
    record: np.dtype[Any]
    before: GatherReader | None
    """Makes the gathers of a file that is missing or damaged."""
    grid_shape: tuple[int, ...]
    """Of the gathers that go in."""
    writes: bool = True
    files: FileMap = field(default_factory=FileMap.empty)

    def find(self, keys: Hashes) -> None:
        """Take in the files on disk that hold gathers with these fingerprints."""
        names, indexes = self._listing()
        arrays = (_read_index(f"{self.folder}/{name}") for name in indexes)
        self.files = FileMap.found(keys, arrays, names, self.unbroken)

    def plan(self, keys: Hashes, tiling: Tiling, wanted: Mask, reuse: bool = True) -> None:
        """Give a file to each wanted gather that has none, and note on disk which is which."""
        self.files = self.files.planned(keys, tiling, wanted, self.unbroken)
        if reuse:
            self.refresh()
        if self.writes and len(self.files.names):
            index = self.files.index(keys)
            write_whole(f"{self.folder}/{_index_name(index)}", index.tobytes(), sync=False)

    def refresh(self) -> None:
        self.files = self.files.marked(self._listing()[0])

    def drop_unused(self, keys: Hashes) -> None:
        """Remove the files of other data, also in the folders beside this one, and half files."""
        used = {_index_name(self.files.index(keys)), *(f"{n:016x}" for n in self.files.names)}
        above, own = self.folder.rsplit("/", 1)
        for path in filesystem(above).find(above):
            form, name = path.split("/")[-2:]
            if form != own or name not in used:
                remove(f"{above}/{form}/{name}")

    def _names(self) -> list[str]:
        return [file.name.lstrip("/") for file in list_files(self.folder)]

    def _listing(self) -> tuple[Hashes, list[str]]:
        names = self._names()
        blocks = [int(name, 16) for name in names if re.fullmatch("[0-9a-f]{16}", name)]
        return np.array(blocks, np.uint64), [name for name in names if name.startswith("index-")]

    def size(self, survey: Survey, gathers: Mask) -> int:
        """Return the bytes that some gathers take."""
        raise NotImplementedError

    def _table(self, block: Block) -> tuple[Table, NDArray[np.intp]]:
        """Return a block's table, and what `_fill` is to put in each record."""
        raise NotImplementedError

    def _fill(self, records: NDArray[Any], block: Block, places: NDArray[np.intp]) -> None:
        raise NotImplementedError

    def write(self, file: int, block: Block, tally: Tally) -> None:
        if self.writes:
            write_whole(self._path(file), self._encode(file, block, tally), sync=False)

    def _encode(self, file: int, block: Block, tally: Tally) -> memoryview:
        table, places = self._table(block)
        about = tally.as_json() | {"first": self.first_place(file)}
        text = json.dumps(about, default=lambda item: item.tolist()).encode()
        kinds = HEAD, row_type(table.shape[1]), self.record, _text_type(len(text))
        counts = 1, len(table), len(places), 1
        ends = np.cumsum([0, *(k.itemsize * n for k, n in zip(kinds, counts, strict=True))])
        content = np.zeros(ends[-1], np.uint8)
        parts = [content[ends[i] : ends[i + 1]].view(kind) for i, kind in enumerate(kinds)]
        parts[0]["values"], parts[1]["values"] = (ends[3], len(text), len(table)), table
        self._fill(parts[2], block, places)
        parts[3]["text"] = np.frombuffer(text, np.uint8)
        for place, records in zip(ends, parts, strict=False):
            words, sums = _words(records), _sums(int(self.files.names[file]), place, records)
            words[:, -1] = sums - words[:, :-1].sum(axis=1)
        return content.data

    def first_place(self, file: int) -> int:
        """Return where a file's first gather lies along the grid's first dimension."""
        first = self.files.start[np.argmax(self.files.file == file)]
        return int(np.unravel_index(first, self.grid_shape)[0])

    def reading(self, file: int, read: Callable[[OpenFile], T], tally: Tally) -> T:
        """Read from a file. If it has gone or is damaged, make it again and read from that."""
        name = int(self.files.names[file])
        with suppress(FileNotFoundError, _DamagedError), _opened(self._path(file)) as source:
            return read(OpenFile(name, source))
        if self.before is None:
            raise UnechoError(f"{self._path(file)}: this file has gone or is damaged. Sort again.")
        found = Tally(seconds=tally.seconds)
        block = self.before.fetch(self.files.positions(file), found).block
        content = self._encode(file, block, found)
        with suppress(OSError, StorageError):  # The reader has what it needs in any case.
            if self.writes:
                write_whole(self._path(file), content, sync=False)
        return read(OpenFile(name, lambda place, size: content[place : place + size]))

    def _path(self, file: int) -> str:
        return f"{self.folder}/{self.files.names[file]:016x}"


@contextmanager
def _opened(path: str) -> Iterator[Callable[[int, int], bytes]]:
    if is_url(path):
        yield lambda place, size: read_ranges(path, [(place, place + size)])[0]
        return
    with open(path, "rb") as file:

        def read(place: int, size: int) -> bytes:
            file.seek(place)
            return file.read(size)

        yield read


def _index_name(index: Hashes) -> str:
    return f"index-{value_digest(index):016x}"


def _read_index(path: str) -> Hashes:
    """An index that is damaged counts as empty. Its files are found again once they are planned."""
    with suppress(FileNotFoundError, ValueError):
        index = np.frombuffer(read_whole(path), np.uint64).reshape(-1, 3)
        if path.endswith(_index_name(index)):
            return index
    return np.zeros((0, 3), np.uint64)


def _text_type(size: int) -> np.dtype[Any]:
    return record_type([("text", "u1", (size,))])


def _words(records: NDArray[Any]) -> NDArray[np.uint64]:
    return records.view("<u8").reshape(len(records), records.itemsize // 8)


def _sums(name: int, place: int, records: NDArray[Any]) -> Hashes:
    """What the words of each record must add up to."""
    return mixed(place + records.itemsize * np.arange(len(records)), name)
