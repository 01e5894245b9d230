"""Imported by the fork server alone: loads what the tasks will need, for all workers at once."""

import gc
import os
import re
from contextlib import suppress
from importlib import import_module

from unecho.runner.clusters.environment import WORKFLOW_VARIABLE

gc.disable()
for name in (
    "distributed.nanny",
    "numcodecs.blosc",
    "unecho.runner.clusters.worker",
    "unecho.runner.task",
    "unecho.formats.source",
    "unecho.formats.sink",
):
    import_module(name)
modules = import_module("unecho.methods").step_modules()
with suppress(OSError, KeyError), open(os.environ[WORKFLOW_VARIABLE], errors="replace") as file:
    words = set(re.findall(r"\w+", re.sub("#.*", "", file.read(1 << 22).lower())))
    modules = {step: module for step, module in modules.items() if step in words}
for module in modules.values():
    import_module(module)
if modules:
    import_module("unecho.methods.simd").load_compiler()
gc.freeze()  # The collector then leaves these objects, and their shared pages, alone.
gc.enable()
