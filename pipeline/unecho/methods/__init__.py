"""The processing methods. Each subject has one folder, with its steps and their mathematics."""

import importlib
import pkgutil
from functools import cache

from unecho.methods.base import Step


@cache
def all_steps() -> dict[str, type[Step]]:
    """Every step in this package, by name."""
    found = {}
    for module in pkgutil.walk_packages(__path__, f"{__name__}."):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, type) and issubclass(value, Step) and "name" in vars(value):
                found[value.name] = value
    return dict(sorted(found.items()))
