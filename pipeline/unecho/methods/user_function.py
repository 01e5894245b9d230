"""A user's function for `apply`: found without running it, and carried to the workers.

Naming a function reads its file and no more. The file is run when the function is first needed,
in each process that needs it.
"""

import ast
import builtins
import hashlib
import importlib
import importlib.util
import inspect
import linecache
import os
import pickle
import sys
import sysconfig
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any

from unecho.core.errors import StepUnavailableError, UnechoError
from unecho.core.options import is_url, resolve_path, shown_path
from unecho.formats.document import unknown
from unecho.formats.storage import filesystem

_FORMS = "write file.py:name, or package.module:name for a function that is installed"
_LOADING = threading.RLock()


@dataclass(frozen=True)
class UserFunction:
    label: str
    """What the record and messages call it."""
    digest: str
    """Changes with its code."""

    def __str__(self) -> str:
        return self.label

    def __deepcopy__(self, memo: Any) -> "UserFunction":
        return self

    def _load(self) -> Any:
        raise NotImplementedError

    def loaded(self) -> Callable[..., Any]:
        """The function itself. This is where the user's file is run."""
        try:
            function = self._load()
        except StepUnavailableError:
            raise
        except (Exception, SystemExit) as error:
            absent = isinstance(error, ModuleNotFoundError)
            cure = " Install it where unecho and its workers run." * absent
            raise StepUnavailableError(
                f"apply cannot load {self}: {_described(error)}.{cure}"
            ) from error
        if not callable(function):
            raise StepUnavailableError(
                f"apply: {self} is a {type(function).__name__}. Name a function."
            )
        return function

    def check_arguments(self, arguments: Mapping[str, Any]) -> None:
        function = self.loaded()
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            return  # Compiled functions may not tell.
        try:
            signature.bind(None, **arguments)
        except TypeError as error:
            raise StepUnavailableError(
                f"apply: {self}{signature} cannot be called with a gather and "
                f"{', '.join(arguments) or 'nothing else'} ({error}). Its first parameter takes "
                "the gather, and `with` gives the others."
            ) from None

    def call(self, arguments: Mapping[str, Any], gather: Any) -> Any:
        function = self.loaded()
        try:
            return function(gather, **arguments)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise UnechoError(_described(error)) from error


def _described(error: BaseException) -> str:
    """An exception, with the last line that it passed in the file where the user's code began."""
    text = f"{type(error).__name__}: {error}".rstrip(". :")
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and "importlib" not in frame.filename
    ]
    own = [frame for frame in frames if not _is_installed(frame.filename)]
    own = own or [frame for frame in frames if frame.filename == frames[0].filename]
    if not own:
        return text
    line = f": {own[-1].line}" if own[-1].line else ""
    return f"{text} ({own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}{line})"


def _is_installed(path: str) -> bool:
    folders = (
        sysconfig.get_path("stdlib"),
        "<frozen",
        os.path.dirname(os.path.dirname(__file__)) + "/",
    )
    return path.startswith(folders) or "site-packages" in path or "dist-packages" in path


def find_function(given: Any, folder: str) -> UserFunction:
    """Raises `ValueError`, as a validator does. Nothing of the user's is run."""
    if isinstance(given, UserFunction):
        return given
    if callable(given):
        return _Given.of(given)
    place, _, name = given.rpartition(":") if isinstance(given, str) else ("", "", "")
    place, name = place.strip(), name.strip()
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError(_FORMS)
    if place.lower().endswith(".py"):
        return _InFile.of(resolve_path(place, folder), name)
    if not all(part.isidentifier() for part in place.split(".")):
        raise ValueError(_FORMS)
    found, origin = _find_module(place)
    if not found:
        beside = os.path.exists(os.path.join(folder, f"{place}.py"))
        cure = f"For the file of that name, write {place}.py:{name}" if beside else "Install it"
        raise ValueError(f"no module named {place} is installed. {cure}")
    return _InModule(f"{place}:{name}", _file_digest(origin), place, name)


def _find_module(name: str) -> tuple[bool, str | None]:
    """Whether a module exists, and its file. `find_spec` would import the packages above it."""
    if module := sys.modules.get(name):
        return True, getattr(module, "__file__", None)
    top, *inner = name.split(".")
    spec = importlib.util.find_spec(top)
    for part in inner:
        if spec is None or not spec.submodule_search_locations:
            return False, None
        spec = PathFinder.find_spec(part, list(spec.submodule_search_locations))
    return spec is not None, spec.origin if spec else None


def _file_digest(path: str | None) -> str:
    with suppress(OSError), open(path or "", "rb") as file:
        return _digest(file.read())
    return ""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def content_digest(value: Any) -> str:
    """A digest of any object. One that cannot be pickled counts as new each time."""
    import cloudpickle

    try:
        return _digest(cloudpickle.dumps(value))
    except Exception:
        return uuid.uuid4().hex[:20]


def _attribute(module: ModuleType, name: str, label: str) -> Any:
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise StepUnavailableError(f"apply: {label}: {unknown('function', name, known)}") from None


@dataclass(frozen=True)
class _InModule(UserFunction):
    module: str
    name: str

    def _load(self) -> Any:
        return _attribute(importlib.import_module(self.module), self.name, self.label)


@dataclass(frozen=True)
class _InFile(UserFunction):
    """It carries the text of its file, so workers need not see the file, nor later edits."""

    name: str
    sources: Mapping[str, tuple[str, str]] = field(compare=False)
    """The path and text of the file, first, and of the files beside it that it imports."""

    @classmethod
    def of(cls, path: str, name: str) -> "_InFile":
        folder, file = os.path.split(path)
        sources, waiting = {}, {file[:-3]: path}
        while waiting:
            module, at = waiting.popitem()
            text, tree = _parsed(at)
            sources[module] = at, text
            for other in sorted(set(_imports(tree)) - sources.keys()):
                if filesystem(folder).isfile(beside := f"{folder}/{other}.py"):
                    waiting[other] = beside
        digest = _digest(repr([text for _, text in sources.values()]).encode())
        return cls(f"{shown_path(file)}:{name}", digest, name, sources)

    def _load(self) -> Any:
        with _LOADING:
            return _attribute(self._module(next(iter(self.sources))), self.name, self.label)

    def _module(self, name: str) -> ModuleType:
        """Its name holds the digest, so that a worker which outlives an edit runs the new code."""
        unique = f"unecho_user_{self.digest}_{name}"
        if unique not in sys.modules:
            path, text = self.sources[name]
            module = sys.modules[unique] = ModuleType(unique)
            module.__file__ = path
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
            try:
                exec(compile(text, path, "exec", dont_inherit=True), vars(module))
            except BaseException:
                del sys.modules[unique]
                raise
        return sys.modules[unique]

    def _import(self, name: str, *arguments: Any, **keywords: Any) -> ModuleType:
        # A file named after a library, such as signal.py, means that library when it imports it.
        importer = (arguments[0] or {}).get("__name__", "") if arguments else ""
        if name in self.sources and importer != f"unecho_user_{self.digest}_{name}":
            with _LOADING:
                return self._module(name)
        return builtins.__import__(name, *arguments, **keywords)


def _parsed(path: str) -> tuple[str, ast.Module]:
    try:
        text = importlib.util.decode_source(filesystem(path).cat_file(path))
        return text, ast.parse(text, path)
    except FileNotFoundError:
        relative = "" if is_url(path) else "; in a workflow it is relative to the workflow file"
        raise ValueError(f"{path}: no such file. Check the path{relative}") from None
    except OSError as error:
        raise ValueError(f"{path}: cannot read it ({error.strerror or error})") from None
    except SyntaxError as error:
        raise ValueError(f"{path}, line {error.lineno}: {error.msg}") from None
    except ValueError:
        raise ValueError(f"{path}: this is not Python text. Save it as UTF-8") from None


def _imports(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


@dataclass(frozen=True)
class _Given(UserFunction):
    """A callable from a Python program."""

    function: Callable[..., Any] = field(compare=False)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "_Given":
        inner = _unwrapped(function)
        name = getattr(inner, "__qualname__", type(inner).__qualname__)
        module = inspect.getmodule(inner)
        # What a script defines is pickled whole. Of a module's function, only the name is.
        path = None if module is sys.modules["__main__"] else getattr(module, "__file__", None)
        digest = _digest((content_digest(function) + _file_digest(path)).encode())
        return cls(name, digest, function)

    def _load(self) -> Any:
        return self.function

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pickled, (self.label, self.digest, self._pickled())

    def _pickled(self) -> bytes:
        """A module that is not installed, and which the workers may lack, is sent by value."""
        import cloudpickle

        module = inspect.getmodule(_unwrapped(self.function))
        local = module and not _is_installed(getattr(module, "__file__", None) or "<frozen>")
        with _LOADING:
            added = (
                local
                and module
                and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
            )
            if added:
                cloudpickle.register_pickle_by_value(module)
            try:
                return bytes(cloudpickle.dumps(self.function))
            except Exception as error:
                raise StepUnavailableError(
                    f"apply: {self} cannot be sent to the workers ({error}). Put it in a file, "
                    "and name it as file.py:name."
                ) from error
            finally:
                if added:
                    cloudpickle.unregister_pickle_by_value(module)


def _unwrapped(function: Any) -> Any:
    return _unwrapped(function.func) if isinstance(function, partial) else function


@dataclass(frozen=True)
class _Pickled(UserFunction):
    """A callable as it reaches a worker, which unpacks it when it is first needed."""

    content: bytes = field(compare=False)

    @cached_property
    def _function(self) -> Any:
        return pickle.loads(self.content)

    def _load(self) -> Any:
        return self._function
