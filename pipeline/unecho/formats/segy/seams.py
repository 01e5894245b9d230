"""Writing one file from many hosts, so that no two of them ever write to the same page.

An NFS client caches whole pages and may write them back whole. Where two blocks meet inside a
page, two hosts would each overwrite the other's bytes with stale ones. So a worker writes only
the whole pages that lie inside its block. The two ends that remain go to the block's own pages of
a side file, and one process copies them into place when all blocks are done.

A block's slot in the side file holds a `Receipt`, then the leading end, then the trailing end.
"""

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from functools import partial

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import UnechoError
from unecho.core.threads import in_threads
from unecho.formats.storage import release

PAGE_BYTES = 1 << 16
"""The largest page that Linux uses, on ARM and POWER. It is a multiple of the others."""
_SLOT_BYTES = 3 * PAGE_BYTES
_CHECKED_BYTES = 2 * PAGE_BYTES
"""How much of each end of a block is read back: past the last byte that the side file holds."""
_RELEASE_BYTES = 1 << 21
"""The disk works on one stretch of this size while the next is encoded."""
_RECEIPT = struct.Struct("<qqIIIqqqd")


@dataclass(frozen=True)
class FirstTrace:
    """Some values of a block's first trace before they were encoded, for a reader to confirm."""

    cdp: int
    offset: int
    peak_sample: int
    peak: float


@dataclass(frozen=True)
class Receipt:
    """What a worker wrote: the range of bytes, and the CRC-32 of each end of it."""

    start: int
    stop: int
    leading: int
    trailing: int
    whole: int
    """The CRC-32C of all the bytes, after the name of the folder that the file is staged in."""
    first_trace: FirstTrace


def side_file(path: str) -> str:
    return f"{path}.seams"


def whole_pages(start: int, stop: int) -> tuple[int, int]:
    """The part of a block that its worker writes in place. It never holds the file's first page."""
    first = min(stop, max(1, -(-start // PAGE_BYTES)) * PAGE_BYTES)
    return first, max(first, stop // PAGE_BYTES * PAGE_BYTES)


@contextmanager
def write_only(path: str, flags: int = 0) -> Iterator[int]:
    """A descriptor whose writes are on disk when it closes.

    Where a file is open for reading too, Linux's NFS client reads a page to write a part of it.
    """
    descriptor = os.open(path, os.O_WRONLY | flags, 0o666)
    try:
        yield descriptor
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_at(descriptor: int, content: bytes | memoryview, place: int) -> None:
    rest = memoryview(content)
    while len(rest):
        count = os.pwrite(descriptor, rest, place)
        rest, place = rest[count:], place + count


def write_block(
    path: str, number: int, start: int, stop: int, batches: Iterator[memoryview], trace: FirstTrace
) -> None:
    """Write the bytes of one block, which come in order. It is safe to repeat."""
    first, last = whole_pages(start, stop)
    leading, trailing = bytearray(), bytearray()
    place, released, crc = start, first, _first_crc(path)
    with write_only(path) as file:
        for batch in batches:
            leading += batch[: _CHECKED_BYTES - len(leading)]
            trailing += batch[max(0, stop - _CHECKED_BYTES - place) :]
            write_at(file, batch[max(0, first - place) : max(0, last - place)], max(first, place))
            place += len(batch)
            crc = google_crc32c.extend(crc, _read_only(batch))
            if (
                waiting := min(place, last) // PAGE_BYTES * PAGE_BYTES - released
            ) >= _RELEASE_BYTES:
                release(file, released, waiting)
                released += waiting
        if last > first:
            os.fsync(file)
            release(file, first, last - first)
    sums = zlib.crc32(leading), zlib.crc32(trailing), crc
    receipt = _RECEIPT.pack(start, stop, *sums, *astuple(trace))
    ends = leading[: first - start] + trailing[len(trailing) - (stop - last) :]
    with write_only(side_file(path), os.O_CREAT) as file:
        write_at(file, receipt + ends, number * _SLOT_BYTES)


def join_blocks(path: str, edges: Sequence[int]) -> list[Receipt | None]:
    """Copy every block's ends into place. Block n lies from `edges[n]` up to `edges[n + 1]`.

    The receipt is None for a block that is empty, or that has none.
    """
    if not os.path.exists(side_file(path)):
        return [None] * (len(edges) - 1)
    receipts: list[Receipt | None] = []
    with open(side_file(path), "rb", buffering=0) as side, write_only(path) as file:
        release(side.fileno())
        slots = in_threads(partial(_read_slot, side.fileno(), edges), range(len(edges) - 1))
        for receipt, ends in slots:
            receipts.append(receipt)
            if receipt:
                first, last = whole_pages(receipt.start, receipt.stop)
                write_at(file, ends[: first - receipt.start], receipt.start)
                write_at(file, ends[first - receipt.start :], last)
    return receipts


def _read_slot(side: int, edges: Sequence[int], number: int) -> tuple[Receipt | None, bytes]:
    start, stop = int(edges[number]), int(edges[number + 1])
    first, last = whole_pages(start, stop)
    size = _RECEIPT.size + (first - start) + (stop - last)
    slot = os.pread(side, size, number * _SLOT_BYTES)
    values = _RECEIPT.unpack_from(slot) if len(slot) == size else ()
    if start == stop or values[:2] != (start, stop):
        return None, b""
    leading, trailing, whole = values[2:5]
    receipt = Receipt(start, stop, leading, trailing, whole, FirstTrace(*values[5:]))
    return receipt, slot[_RECEIPT.size :]


def is_whole(path: str, edges: Sequence[int], number: int) -> bool:
    """Say whether a block, with its ends in the side file, reads back as it was written."""
    if edges[number] == edges[number + 1]:
        return True
    try:
        with open(side_file(path), "rb") as side, open(path, "rb") as file:
            receipt, ends = _read_slot(side.fileno(), edges, number)
            if receipt is None:
                return False
            first, last = whole_pages(receipt.start, receipt.stop)
            file.seek(first)
            middle, split = file.read(last - first), first - receipt.start
    except FileNotFoundError:
        return False
    content = b"".join([ends[:split], middle, ends[split:]])
    sums = [zlib.crc32(end) for end in (content[:_CHECKED_BYTES], content[-_CHECKED_BYTES:])]
    crc = google_crc32c.extend(_first_crc(path), content)
    return [*sums, crc] == [receipt.leading, receipt.trailing, receipt.whole]


def _first_crc(path: str) -> int:
    return google_crc32c.value(os.fsencode(os.path.basename(os.path.dirname(path))))


def _read_only(batch: memoryview) -> NDArray[np.uint8]:
    """The library takes an array, and no memoryview."""
    return np.frombuffer(batch.toreadonly(), np.uint8)


def check_seams(name: str, path: str, receipts: Sequence[Receipt]) -> None:
    """Read back both ends of every block, from the disk and not from this host's cache."""
    with open(path, "rb", buffering=0) as file:
        release(file.fileno())
        verdicts = in_threads(partial(_is_intact, file.fileno()), receipts)
        damaged = [r for r, intact in zip(receipts, verdicts, strict=True) if not intact]
    if damaged:
        raise UnechoError(
            f"{name}: {len(damaged):,} of {len(receipts):,} blocks do not read back as they were "
            f"written, the first at byte {damaged[0].start:,}, so the file system has lost or "
            "changed data."
        )


def _is_intact(descriptor: int, receipt: Receipt) -> bool:
    size = min(_CHECKED_BYTES, receipt.stop - receipt.start)
    sums = [
        zlib.crc32(os.pread(descriptor, size, at)) for at in (receipt.start, receipt.stop - size)
    ]
    return sums == [receipt.leading, receipt.trailing]
