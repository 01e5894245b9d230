"""The types that `storage` shares with the file systems that it opens."""

from typing import NamedTuple

from unecho.core.errors import UnechoError


class StorageError(UnechoError):
    """Object storage keeps failing. It is no `OSError`, so that nothing blames the input for it."""


class StoredFile(NamedTuple):
    name: str
    """The rest of its path after the folder that was listed, from the slash on."""
    size: int
    version: str
    """Changes when it is written: its modification time, or an object's ETag."""
