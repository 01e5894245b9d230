"""The trace table on disk, in parts that workers write, check and read on their own.

A part is one file, named by a digest of all that it was made from, so a part that is already
there is used again. It holds, in this order:

- for each gather that it has traces of, the keys and the number of traces (int64);
- a row for each trace, in order of key, with the columns that vary within the part;
- its description and what the scan found, pickled, and then that one's length and a CRC-32.
"""

import functools
import pickle
import struct
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.core.hashing import value_digest
from unecho.core.options import is_url
from unecho.core.positions import Positions
from unecho.core.stream import Mapper
from unecho.core.threads import in_threads
from unecho.core.version import __version__
from unecho.formats.storage import read_ranges, read_whole, write_whole
from unecho.geometry.acquisition import Origins
from unecho.geometry.columns import COLUMNS, ORIGIN, Columns, hashed
from unecho.geometry.gathers import KeyCounts, Keys, NewGrid, count_keys, key_bounds
from unecho.geometry.keys import Chosen

T = TypeVar("T")

_FORMAT = 1
_END = struct.Struct("<QI")


def digest(*values: Any) -> str:
    """A name for what this release makes of some values."""
    return f"{value_digest(_FORMAT, __version__, values):016x}"


def _checksum(path: str, content: bytes | memoryview) -> int:
    """It covers the file's name, so that a sound file in another's place is noticed."""
    return zlib.crc32(content, zlib.crc32(path.rsplit("/", 1)[-1].encode()))


def store(path: str, value: Any, body: bytes = b"") -> None:
    """Write some bytes and a value, so that `load` notices any damage."""
    pickled = pickle.dumps(value)
    end = _END.pack(len(pickled), zlib.crc32(pickled, _checksum(path, body)))
    write_whole(path, b"".join([body, pickled, end]))


def load(path: str) -> tuple[Any, memoryview] | None:
    """The value and the bytes that `store` wrote, or None if the file is missing or damaged."""
    try:
        content = memoryview(read_whole(path))
        length, checksum = _END.unpack(content[-_END.size :])
    except (OSError, struct.error):
        return None
    if not length or _checksum(path, content := content[: -_END.size]) != checksum:
        return None
    return pickle.loads(content[-length:]), content[:-length]


def store_once(folder: str, value: Any) -> str:
    """Store a value under a name that tells its content, unless it is there. Return the name."""
    name = digest(value)
    if not load(f"{folder}/{name}"):
        store(f"{folder}/{name}", value)
    return name


@functools.lru_cache(maxsize=4)
def stored_value(path: str) -> Any:
    """What `store_once` wrote."""
    return _required(path)[0]


def _required(path: str) -> tuple[Any, memoryview]:
    if (found := load(path)) is None:
        raise _lost(path)
    return found


def _lost(path: str) -> InputError:
    return InputError(
        f"{path}: this part of the trace table has been removed or damaged since the input was "
        "opened. Run the same command again, and it is made anew."
    )


@dataclass(frozen=True, eq=False)
class Part:
    """The description of one part."""

    name: str
    identity: int
    """A hash of its rows and of the samples that they stand for."""
    gathers: int
    bounds: NDArray[np.int64]
    """(least or greatest, gather dimension) keys."""
    row: np.dtype[Any]
    constants: Mapping[str, Any]
    """The columns that have one value in all rows."""

    @property
    def rows_start(self) -> int:
        return 8 * self.gathers * (1 + self.bounds.shape[1])

    def counts(self, content: Any) -> KeyCounts:
        return np.frombuffer(content[: self.rows_start], "<i8").reshape(
            -1, 1 + self.bounds.shape[1]
        )

    def with_identity(self, counts: KeyCounts) -> KeyCounts:
        """The part's counts, with a last column that adds up to each gather's identity."""
        return np.column_stack([counts, hashed(np.uint64(self.identity), counts[:, -1]).view("i8")])

    def columns(self, content: Any, names: Iterable[str] = ()) -> dict[str, NDArray[Any]]:
        """Some columns of some rows, or all. Whole numbers come as floats, and unknowns as NaN."""
        rows, varying = np.frombuffer(content, self.row), self.row.names or ()

        def column(name: str) -> NDArray[Any]:
            if name not in varying:
                return np.full(len(rows), self.constants.get(name, np.nan))
            return rows[name].astype(float if self.row[name].kind == "i" else self.row[name])

        return {
            name: column(name)
            for name in names or dict.fromkeys((*COLUMNS, *self.constants, *varying))
        }


def write_part(
    folder: str, name: str, keys: Keys, columns: Columns, source: Any, findings: Any = None
) -> tuple[Part, KeyCounts]:
    """Store some traces in order of key. `source` stands for their samples.

    Traces of one key keep their order. `findings` is any value that `open_part` should give back.
    """
    counts, order = count_keys(keys, np.ones((len(keys), 1), np.int64))
    constants, varying = {}, {}
    for column, values in columns.items():
        values = values if values.dtype.kind in "bu" else values.astype(float, copy=False)
        bits = values.view(f"u{values.itemsize}")
        if column != "trace" and (bits == bits[:1]).all():
            constants[column] = values[0] if len(values) else values.dtype.type(0)
            continue
        with np.errstate(invalid="ignore"):
            short = values.astype(np.int32) if values.dtype.kind == "f" else values
        varying[column] = short if (short == values).all() else values
    rows = np.empty(len(keys), [(column, values.dtype) for column, values in varying.items()])
    for column, values in varying.items():
        rows[column] = values[order]
    body = counts.astype("<i8").tobytes() + rows.tobytes()
    identity = value_digest(source, zlib.crc32(body), len(body), constants)
    part = Part(name, identity, len(counts), key_bounds(keys), rows.dtype, constants)
    store(f"{folder}/parts/{name}", (part, findings), body)
    return part, counts


def open_part(folder: str, name: str) -> tuple[Part, KeyCounts, Any] | None:
    """A stored part, its counts and its findings, or None if it has to be made."""
    found = load(f"{folder}/parts/{name}")
    if found is None:
        return None
    (part, findings), body = found
    return part, part.counts(body).copy(), findings


def _is_sound(folder: str, name: str) -> bool:
    return open_part(folder, name) is not None


@dataclass(frozen=True, eq=False)
class StoredTable:
    """All the parts of one survey's table."""

    folder: str
    parts: Sequence[Part]
    files: Sequence[int]
    """The file that each part is of."""
    origins: str | None = None
    """The name of the stored `Origins`, while the parts lack their lines, cables and guns."""

    def _each(self, mapper: Mapper, function: Callable[..., T]) -> Iterable[T]:
        work = functools.partial(_on_part, self.folder, self.origins, function)
        items = [(part.name, file) for part, file in zip(self.parts, self.files, strict=True)]
        return (mapper if len(items) > 4 else map)(work, items)

    def is_sound(self, mapper: Mapper) -> bool:
        names = [part.name for part in self.parts]
        check = functools.partial(_is_sound, self.folder)
        return all(list((mapper if len(names) > 4 else map)(check, names)))

    def scan(self, mapper: Mapper, function: Callable[[Columns], T]) -> Iterable[T]:
        """Apply a function to the columns of each part."""
        return self._each(mapper, functools.partial(_of_columns, function))

    def with_origins(self, origins: Origins) -> "StoredTable":
        return replace(self, origins=store_once(f"{self.folder}/parts", origins))

    def regathered(self, mapper: Mapper, chosen: Chosen) -> Iterable[tuple[Part, KeyCounts]]:
        """Each part again, with its lines, cables, guns and bins, and in the order of a rule."""
        return self._each(mapper, functools.partial(_regathered, self.folder, chosen))

    def look_up(
        self, grid: NewGrid, positions: Positions, names: Sequence[str]
    ) -> tuple[Positions, dict[str, NDArray[Any]]]:
        """The gather of each trace of some gathers, and its `file` and other columns."""
        wanted = np.flatnonzero(grid.meets(self._bounds, positions)).tolist() or [0]
        # Object storage is slow to answer, so several requests are under way at once.
        read = functools.partial(self._read, grid, positions, names)
        held, found = zip(*(in_threads if is_url(self.folder) else map)(read, wanted), strict=True)
        columns = {name: np.concatenate([part[name] for part in found]) for name in names}
        files = np.repeat([self.files[number] for number in wanted], list(map(len, held)))
        return np.concatenate(held), columns | {"file": files}

    @functools.cached_property
    def _bounds(self) -> NDArray[np.int64]:
        return np.array([part.bounds for part in self.parts])

    def _read(
        self, grid: NewGrid, positions: Positions, names: Sequence[str], number: int
    ) -> tuple[Positions, Columns]:
        part = self.parts[number]
        path, start, size = f"{self.folder}/parts/{part.name}", part.rows_start, part.row.itemsize
        try:
            head = read_ranges(path, [(0, start)])[0] if start else b""
            spans, held = grid.stretches(part.counts(head), positions)
            ranges = [(start + size * first, start + size * stop) for first, stop in spans]
            content = b"".join(read_ranges(path, ranges) if ranges else ())
        except (FileNotFoundError, ValueError):
            raise _lost(path) from None
        if len(head) != start or len(content) != size * len(held):
            raise _lost(path)
        return held, part.columns(content, names)


def _on_part(
    folder: str, origins: str | None, function: Callable[..., T], item: tuple[str, int]
) -> T:
    name, file = item
    (part, _), body = _required(f"{folder}/parts/{name}")
    columns = part.columns(body[part.rows_start :])
    if origins:
        columns |= stored_value(f"{folder}/parts/{origins}").columns(columns, file)
    return function(part, columns)


def _of_columns(function: Callable[[Columns], T], part: Part, columns: Columns) -> T:
    return function(columns)


def _regathered(
    folder: str, chosen: Chosen, part: Part, columns: dict[str, NDArray[Any]]
) -> tuple[Part, KeyCounts]:
    origins = [zlib.crc32(np.ascontiguousarray(columns[name]).data) for name in (*ORIGIN, "shot")]
    name = digest(part.name, chosen.rule, chosen.bins, origins)
    if found := open_part(folder, name):
        return found[:2]
    if chosen.bins:
        columns |= chosen.bins.numbers(chosen.bins.midpoints(columns))
    keys, known = chosen.rule(columns)
    rows = np.flatnonzero(known)[np.argsort(columns["trace"][known], kind="stable")]
    kept = {column: values[rows] for column, values in columns.items() if column != "shot_key"}
    return write_part(folder, name, keys[rows], kept, part.identity)
