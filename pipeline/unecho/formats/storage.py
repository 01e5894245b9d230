"""Files on a disk or in object storage, through fsspec."""

import atexit
import itertools
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import fsspec
from fsspec import AbstractFileSystem

from unecho.core.errors import InputError
from unecho.core.options import is_url
from unecho.formats.storage_types import StorageError as StorageError
from unecho.formats.storage_types import StoredFile

T = TypeVar("T")


def filesystem(path: str) -> AbstractFileSystem:
    """The file system that holds a path or URL. It caches no listings, as others write too."""
    if not is_url(path):
        return fsspec.filesystem("file")
    protocol = path.split("://")[0]
    try:
        if protocol not in ("s3", "s3a"):
            return fsspec.filesystem(protocol, use_listings_cache=False)
        from unecho.formats.buckets import Buckets
    except (ImportError, ValueError) as error:
        raise InputError(
            f"{path}: cannot reach {protocol}:// storage ({error}). For S3, install unecho with "
            "its `s3` extra."
        ) from error
    buckets = Buckets(use_listings_cache=False)
    buckets.reach(path)
    return buckets


def zarr_store(path: str) -> Any:
    """What to give Zarr. It would read `?`, `#` or `::` in a local path as parts of a URL."""
    from zarr.storage import LocalStore

    return path if is_url(path) else LocalStore(path, read_only=True)


def read_whole(path: str) -> bytes:
    if is_url(path):
        return filesystem(path).cat_file(path)
    with open(path, "rb", buffering=0) as file:
        return file.read()


def list_files(path: str) -> Iterator[StoredFile]:
    """A file, or the files under a folder in the order of their names.

    No more than the names in one folder are held at a time. On a disk, hidden files are left out.
    """
    if not is_url(path):
        if os.path.isfile(path):
            status = os.stat(path)
            yield StoredFile("", status.st_size, str(status.st_mtime_ns))
        elif os.path.isdir(path):
            yield from _local_files(path, "")
        return
    fs = filesystem(path)
    if hasattr(fs, "files_under") and not fs.isfile(path):
        yield from fs.files_under(path)
        return
    start = len(fs._strip_protocol(path))
    for name, info in sorted(fs.find(path, detail=True).items()):
        yield StoredFile(name[start:], info["size"], str(info.get("ETag") or info.get("mtime")))


def _local_files(root: str, folder: str) -> Iterator[StoredFile]:
    with os.scandir(root + folder) as entries:
        names = sorted(
            entry.name + "/" * entry.is_dir()
            for entry in entries
            if not (entry.is_symlink() if entry.is_dir() else entry.name.startswith("."))
        )
    for name in names:
        if name.endswith("/"):
            yield from _local_files(root, f"{folder}/{name[:-1]}")
        else:
            status = os.stat(f"{root}{folder}/{name}")
            yield StoredFile(f"{folder}/{name}", status.st_size, str(status.st_mtime_ns))


def in_batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def read_ranges(path: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
    """The bytes in each (start, stop); from object storage, fetched concurrently."""
    if is_url(path):
        starts, stops = [start for start, _ in ranges], [stop for _, stop in ranges]
        parts = filesystem(path).cat_ranges([path] * len(ranges), starts, stops)
        for part in parts:
            if isinstance(part, Exception):
                raise part
        return parts
    with open(path, "rb") as file:
        parts = []
        for start, stop in ranges:
            file.seek(start)
            parts.append(file.read(stop - start))
        return parts


def write_whole(path: str, content: bytes | memoryview, *, sync: bool = True) -> None:
    """Write a file so that a reader finds the old content or the new, and never a part.

    Without `sync` it does not wait for the disk, so a power cut may leave the file damaged.
    """
    if is_url(path):
        filesystem(path).pipe_file(path, bytes(content))
        return
    folder = os.path.dirname(path)
    os.makedirs(folder, exist_ok=True)
    temporary = os.path.join(folder, f".{uuid.uuid4().hex}.partial")
    try:
        with open(temporary, "wb") as file:
            file.write(content)
            file.flush()
            if sync:
                os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        if os.path.exists(temporary):
            os.remove(temporary)


def prefetch(descriptor: int, start: int, count: int) -> None:
    """Start reading part of a file into the cache, without waiting for it."""
    _advise(descriptor, start, count, "POSIX_FADV_WILLNEED")


def release(descriptor: int, start: int = 0, count: int = 0) -> None:
    """Start writing out part of a file, or all of it, and free the cached pages that are clean.

    An output then cycles through a few warm pages, and does not push the input out of the cache.
    """
    _advise(descriptor, start, count, "POSIX_FADV_DONTNEED")


def _advise(descriptor: int, start: int, count: int, advice: str) -> None:
    """A hint, which some systems lack and some file systems refuse."""
    if hasattr(os, advice):
        with suppress(OSError):
            os.posix_fadvise(descriptor, start, count, getattr(os, advice))


def write_json(path: str, value: Any) -> None:
    write_whole(path, json_text(value).encode())


def json_text(value: Any) -> str:
    """JSON, with NumPy's numbers and arrays as plain ones."""
    return json.dumps(value, indent=1, default=lambda item: item.tolist())


def read_json(path: str) -> dict[str, Any] | None:
    """A JSON object, or None where the file is absent or holds something else."""
    try:
        value = json.loads(filesystem(path).cat_file(path))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return value if isinstance(value, dict) else None


def remove(path: str) -> None:
    """Remove a file or a folder, if it is there."""
    if is_url(path):
        for files in in_batches(list_files(path), 3000):
            filesystem(path).rm([path + file.name for file in files])
    elif os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(FileNotFoundError):
            os.remove(path)


def temporary_folder() -> str:
    """A new folder that is removed when Python exits."""
    folder = tempfile.mkdtemp(prefix="unecho-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
