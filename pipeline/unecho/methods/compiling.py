"""Compiling kernels with numba, and where the compiled code is kept."""

import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])

_METHODS = Path(__file__).parent
_IMPORT = re.compile(r"from (unecho\.methods[\w.]*) import (?:\(([^)]*)\)|(.*))")


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` without the GIL, cached on disk wherever that is possible."""

    def decorate(function: Function) -> Function:
        kernel = numba.njit(nogil=True, **options)(function)
        if folder := cache_folder(function.__module__):
            config: Any = numba.config
            before, config.CACHE_DIR = config.CACHE_DIR, folder
            try:
                with suppress(RuntimeError):  # Numba finds that it cannot write there.
                    kernel.enable_caching()
            finally:
                config.CACHE_DIR = before
        return cast(Function, kernel)

    return decorate


@cache
def cache_folder(module: str) -> str | None:
    """The first place that can be written to, named after the processor and the module's sources.

    Numba looks only at a function's own file, so it would keep code that was inlined from
    another file of an earlier release. Its index of one function is not safe for hosts with
    different processors to write at once, so each kind of processor has a folder of its own.
    """
    checksum = zlib.crc32(binding.get_host_cpu_features().flatten().encode())
    for name in sorted(_imported_modules(module, set())):
        checksum = zlib.crc32(_source(name), checksum)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = os.environ.get("NUMBA_CACHE_DIR", ""), f"{_METHODS}/__pycache__", f"{home}/unecho"
    for place in filter(os.path.isabs, places):
        with suppress(OSError):
            os.makedirs(folder := f"{place}/kernels-{checksum:08x}", exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _imported_modules(module: str, found: set[str]) -> set[str]:
    """A module, and all the modules of this package that it imports, directly or not."""
    found.add(module)
    for package, listed, single in _IMPORT.findall(_source(module).decode()):
        members = (f"{package}.{name}" for name in re.findall(r"\w+", listed or single))
        for name in package, *members:
            if name not in found and _source(name):
                _imported_modules(name, found)
    return found


@cache
def _source(module: str) -> bytes:
    path = _METHODS.parents[1].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""
