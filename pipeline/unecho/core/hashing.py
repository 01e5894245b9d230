"""Digests of values that are the same in every process, and 64-bit hashes of whole arrays."""

import dataclasses
import hashlib
import inspect
import uuid
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

Hashes = NDArray[np.uint64]

UNHASHED = {"hashed": False}
"""The metadata of a dataclass field that a digest leaves out, as it is accounted for elsewhere."""


def mixed(values: NDArray[Any], salt: int = 0) -> Hashes:
    """Hash each integer with a salt, by the finaliser of SplitMix64 (Steele et al., 2014).

    A sum of such hashes, which wraps round, is a hash of the set.
    """
    hashes = np.array(values, ndmin=1).astype(np.uint64, copy=False)
    hashes ^= np.uint64(salt)
    hashes += np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        hashes ^= hashes >> np.uint64(shift)
        hashes *= np.uint64(factor)
    return hashes


def value_digest(*values: Any) -> int:
    """Return 64 bits that follow from the content of plain values, arrays, dataclasses or models.

    Functions and classes go by name. Unlike a pickle, the result does not depend on which parts are
    one object or on the order in a set. A value that cannot be taken apart gets a random digest,
    so that nothing made with it is reused.
    """
    running = hashlib.sha256()
    try:
        _feed(running.update, values)
    except (TypeError, RecursionError):
        running.update(uuid.uuid4().bytes)
    return int.from_bytes(running.digest()[:8], "little")


def _feed(update: Callable[[Any], None], value: Any) -> None:
    if value is None or isinstance(value, str | bytes | int | float | complex | np.dtype):
        update(f"{value!a};".encode())
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        update(f"{value.dtype}{value.shape};".encode())
        update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    else:
        parts = _parts(value)
        update(f"{type(value).__qualname__} {len(parts)};".encode())
        for part in parts:
            _feed(update, part)


def _parts(value: Any) -> list[Any]:
    value = getattr(value, "py_func", value)  # The function behind a numba kernel.
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(value_digest, value))
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__self__, value.__name__]
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        place = value.__module__, value.__qualname__, value.__code__.co_firstlineno
        return [*place, value.__defaults__, cells]
    if inspect.isclass(value):
        return [value.__module__, value.__qualname__]
    if dataclasses.is_dataclass(value):
        fields = [f for f in dataclasses.fields(value) if f.init and f.metadata != UNHASHED]
        return [getattr(value, f.name) for f in fields]
    if isinstance(value, BaseModel):
        return list(value)
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [getattr(value, "__module__", None), reduced]
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
