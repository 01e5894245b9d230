import os
import shutil
import subprocess
import sys
from pathlib import Path

import unecho

ENERGY = """
import numpy as np
from unecho.methods.compiling import cache_folder
from unecho.methods.radon.conditioning import _energy as trace_energy
print(trace_energy(np.full((1, 1, 3), 2, "f4"))[0, 0], cache_folder(trace_energy.__module__))
"""


def test_the_cache_follows_what_a_kernel_imports_and_is_not_needed(tmp_path):
    skip = shutil.ignore_patterns("__pycache__")
    kernels = shutil.copytree(Path(unecho.__file__).parent, tmp_path / "unecho", ignore=skip)
    kernels /= "methods"
    places = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(kernels / "compiling.py")}

    def run():
        command = [sys.executable, "-B", "-c", ENERGY]
        said = subprocess.check_output(command, cwd=tmp_path, env=os.environ | places, text=True)
        energy, folder = said.strip().split(maxsplit=1)
        assert energy == "12.0"
        return folder

    first = run()
    assert list(Path(first).rglob("*_energy*.nbc"))
    with open(kernels / "compiling.py", "a") as file:
        file.write("\n")
    assert run() != first
    shutil.rmtree(kernels / "__pycache__")
    (kernels / "__pycache__").touch()
    assert run() == "None"
