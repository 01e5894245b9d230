"""Draw the field gathers of docs/demultiple.md: python -m benchmarks.demultiple_figures"""

import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter1d

from benchmarks.papers.common import public_file
from benchmarks.papers.five_solvers import read
from tests.support import through, whole
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.velocity.nmo import Nmo

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
GATHERS = {
    "gulf": ("gom_cdp_nmo.su", (3.2, 6.0), "ft"),
    "viking": ("viking_cmp807.sgy", (0.3, 3.9), "m"),
}
"""The file, the times shown and the unit of offset."""


def draw(name: str, folder: Path) -> None:
    file, (early, late), unit = GATHERS[name]
    stream = read(public_file(f"field/{file}"), folder)
    stream = stream if "nmo" in file else through(stream, Nmo(velocity="auto"))
    block = whole(stream)
    order, times = np.argsort(np.abs(block.offset[0])), block.time.values
    before = block.amplitude[0, order].astype(float)
    after = whole(through(stream, Demultiple())).amplitude[0, order]
    # One gain, from the input, serves all three pictures.
    power = (before**2).sum(axis=0) / np.maximum(np.count_nonzero(before, axis=0), 1)
    level = np.sqrt(gaussian_filter1d(power, 0.15 / block.time.interval)) + 1e-30
    shown, offset = (times >= early) & (times <= late), np.abs(block.offset[0, order])
    figure, axes = plt.subplots(1, 3, figsize=(9, 5.4), sharey=True, layout="constrained")
    pictures = {"Before": before, "After": after, "Removed": before - after}
    for each, (title, gather) in zip(axes, pictures.items(), strict=True):
        extent = offset[0], offset[-1], late, early
        each.imshow(
            (gather / level)[:, shown].T, "gray", aspect="auto", vmin=-2.5, vmax=2.5, extent=extent
        )
        each.set(title=title, xlabel=f"Offset ({unit})")
    axes[0].set_ylabel("Time (s)")
    figure.savefig(path := FOLDER / f"demultiple_{name}.png", dpi=100)
    plt.close(figure)
    Image.open(path).convert("L").quantize(32).save(path, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        for gather in GATHERS:
            draw(gather, Path(scratch))
