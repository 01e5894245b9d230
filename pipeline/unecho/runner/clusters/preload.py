"""Imported by the fork server alone: loads all that a task needs."""

import gc
from importlib import import_module

gc.disable()
for name in (
    "distributed.nanny",
    "numcodecs.blosc",
    "unecho.runner.clusters.worker",
    "unecho.runner.task",
):
    import_module(name)
import_module("unecho.methods").all_steps()
import_module("unecho.methods.simd").load_compiler()
gc.freeze()  # The collector then leaves these objects, and their shared pages, alone.
gc.enable()
