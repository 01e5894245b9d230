"""Whether what a run will write fits on its disks."""

import os
import shutil
from collections.abc import Mapping
from typing import Any

from unecho.core.errors import warn
from unecho.core.options import is_url
from unecho.core.wording import size_text
from unecho.runner.kept import nearest_folder


def check_space(needed: Mapping[str, float]) -> list[dict[str, Any]]:
    """Sum the bytes that each path needs by disk, and warn of a disk that has too few.

    Buckets are left out, since they do not tell their space, and so are quotas.
    """
    disks: dict[int, dict[str, Any]] = {}
    for path, size in needed.items():
        if is_url(path):
            continue
        folder = nearest_folder(os.path.realpath(path).partition("/.unecho/")[0] or "/")
        empty = {"folder": folder, "needed_bytes": 0, "free_bytes": shutil.disk_usage(folder).free}
        disks.setdefault(os.stat(folder).st_dev, empty)["needed_bytes"] += round(size)
    for disk in disks.values():
        disk["fits"] = disk["needed_bytes"] <= disk["free_bytes"]
        if not disk["fits"]:
            warn(
                f"{disk['folder']}: the outputs and scratch will not fit. They need "
                f"{size_text(disk['needed_bytes'])}, less what cubes save by compression, and "
                f"{size_text(disk['free_bytes'])} is free. Free some space, or use another disk."
            )
    return list(disks.values())
