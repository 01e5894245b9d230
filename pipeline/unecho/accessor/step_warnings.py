"""The warnings of a lazy step. Each is given once, however many blocks and workers find it."""

import sys
import threading
from contextlib import suppress

from unecho.core.errors import UnechoWarning, warn
from unecho.core.tally import Tally

_given: set[str] = set()
_lock = threading.Lock()


def warn_once(tally: Tally, step: str, token: str) -> None:
    """Give the new warnings in one block's tally. `token` is unique to one call of the step."""
    for (_, message), summary in tally.notes.items():
        if summary.warning and _is_first(f"{token} {message}"):
            text = f"{summary.sentence(step, message)} `.unecho.findings()` gives every place."
            if distributed := sys.modules.get("distributed"):
                distributed.warn(text, UnechoWarning)  # It reaches the user's process too.
            else:
                warn(text)


def _is_first(key: str) -> bool:
    with _lock:
        if key in _given:
            return False
        _given.add(key)
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # This is no worker.
            distributed.get_worker()
            event = distributed.Event(key, distributed.get_client())
            if event.is_set():
                return False
            event.set()
    return True
