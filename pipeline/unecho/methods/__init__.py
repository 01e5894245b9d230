"""The processing methods. Each subject has one folder, with its steps and their mathematics."""

import importlib
import pkgutil
import re
from functools import cache
from pathlib import Path

from unecho.methods.base import Step


@cache
def all_steps() -> dict[str, type[Step]]:
    """Every step in this package, by name."""
    modules = (module.name for module in pkgutil.walk_packages(__path__, f"{__name__}."))
    return dict(sorted({k: v for name in modules for k, v in _steps_in(name).items()}.items()))


def step_named(name: str) -> type[Step] | None:
    """Return one step. Importing them all takes a second, so only its own module is imported."""
    module = None if all_steps.cache_info().currsize else step_modules().get(name)
    return (_steps_in(module).get(name) if module else None) or all_steps().get(name)


@cache
def step_modules() -> dict[str, str]:
    """Return the module of each step, as found in the text of the sources."""
    root = Path(__path__[0])
    return {
        name.decode(): ".".join([__name__, *path.relative_to(root).with_suffix("").parts])
        for path in root.rglob("*.py")
        for name in re.findall(rb'\n    name(?:: ClassVar\[str\])? = "(\w+)"', path.read_bytes())
    }


def _steps_in(module: str) -> dict[str, type[Step]]:
    return {
        value.name: value
        for value in vars(importlib.import_module(module)).values()
        if isinstance(value, type) and issubclass(value, Step) and "name" in vars(value)
    }
