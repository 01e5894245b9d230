"""Adds to the wheel the accessor's type stub, and the files that `unecho examples` copies."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Hook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        stub = runpy.run_path(f"{self.root}/build_stub.py", run_name="__main__")
        if version == "editable":
            return
        included = build_data["force_include"]
        included[str(stub["SOURCE"] / stub["STUB"])] = stub["STUB"]
        # A plain `force-include` would also take the data that running the examples leaves there.
        module = runpy.run_path(f"{self.root}/pipeline/unecho/commands/example_files.py")
        for name, path in module["example_files"](Path(self.root)).items():
            included[str(path)] = f"unecho/examples/{name}"
