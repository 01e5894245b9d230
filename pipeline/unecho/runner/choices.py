"""What steps chose, kept so that a later run need not choose again.

A choice is a pickle, and loading a pickle can run code. So each is signed with a secret that only
this user can read, and one with another signature is never loaded. The signature also covers the
choice's fingerprint, so it fails for a file that is damaged, swapped or out of date.
"""

import hashlib
import hmac
import io
import os
import pickle
import secrets
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from unecho.core.errors import UnechoWarning, warn
from unecho.formats.storage import StorageError, read_whole, write_whole

_SIGNATURE_BYTES = 32


@dataclass(frozen=True)
class Choice:
    value: Any
    warnings: Sequence[str] = ()

    @classmethod
    def made_by(cls, compute: Callable[[], Any]) -> "Choice":
        """Call a function, and note the warnings that it gives, which still go their usual way."""
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UnechoWarning)
                value = compute()
        finally:
            for one in caught:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
        return cls(value, [str(one.message) for one in caught if one.category is UnechoWarning])

    def repeated(self) -> Any:
        """Give the warnings again, and return the value."""
        for message in self.warnings:
            warn(message)
        return self.value


def save_choice(path: str, key: int, choice: Choice, shared: Sequence[Any] = ()) -> None:
    """Keep a choice, if that can be done. The `shared` objects are named in it, and not copied."""
    places, content = {id(value): place for place, value in enumerate(shared)}, io.BytesIO()

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return places.get(id(value))

    with suppress(OSError, StorageError, pickle.PicklingError, TypeError, AttributeError):
        Pickler(content, 5).dump(choice)
        content.write(_signature(key, content.getvalue()))
        write_whole(path, content.getbuffer(), sync=False)


def load_choice(path: str, key: Callable[[], int], shared: Sequence[Any] = ()) -> Choice | None:
    """Return the choice that this user saved under a fingerprint, or None."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    try:
        content = read_whole(path)
    except (OSError, StorageError):
        return None
    signature = _signature(key(), memoryview(content)[:-_SIGNATURE_BYTES])
    if not hmac.compare_digest(signature, content[-_SIGNATURE_BYTES:]):
        return None
    return Unpickler(io.BytesIO(content)).load()


def _signature(key: int, content: bytes | memoryview) -> bytes:
    return hmac.digest(_secret() + key.to_bytes(8), content, hashlib.sha256)


@cache
def _secret() -> bytes:
    """Where the user has no folder to keep it in, it lasts only for this process."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path, secret = f"{home}/unecho/choices.key", secrets.token_bytes(_SIGNATURE_BYTES)
    with suppress(OSError):
        if os.path.exists(path) and len(found := read_whole(path)) == len(secret):
            return found
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(secret)
    return secret
