"""What the experiments share: public data, tables, figures and timing."""

import io
import os
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
figures = ROOT / "docs/figures"
"""Where `save` writes. The papers' experiments change it."""
FIGURE_BYTES = 190_000


class NoData(Exception):
    """The public data that an experiment needs is absent."""


@dataclass(frozen=True)
class Section:
    """What an experiment prints. The text is Markdown, without the title."""

    title: str
    text: str


def section(title: str, *parts: str) -> Section:
    """A section of paragraphs, tables and figures. Paragraphs are dedented and wrapped."""
    tidy = [
        part
        if part.startswith(("|", "!", "#", "- ", "```"))
        else textwrap.fill(" ".join(part.split()), 100, break_on_hyphens=False)
        for part in parts
    ]
    return Section(title, "\n\n".join(tidy))


def public_file(name: str) -> Path:
    """A file of the public data, such as "field/ozdata.25.su"."""
    folder = Path(os.environ.get("UNECHO_TEST_DATA", ROOT.parent / "shared"))
    if not (path := folder / "data" / name).is_file():
        raise NoData(f"no data/{name} in {folder}; set UNECHO_TEST_DATA")
    return path


def write_known_answer(job: str, folder: Path, *flags: str) -> None:
    """Run known_answer.py's `gathers` or `line`, which writes into `folder`."""
    tool = ROOT / "benchmarks/known_answer.py"
    subprocess.run([sys.executable, tool, job, folder, *flags], check=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Floats get one decimal; give text for anything else."""

    def line(cells: Iterable[object]) -> str:
        texts = (
            f"{round(c, 1) + 0:.1f}" if isinstance(c, float | np.floating) else str(c)
            for c in cells
        )
        return f"| {' | '.join(texts)} |"

    return "\n".join([line(headings), "|" + "---|" * len(headings), *map(line, rows)])


def panels(columns: int, rows: int = 1, *, width: float = 2.8, height: float = 4.2, **options):
    """A figure and its flat list of axes. Sizes are inches a panel."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def show(axes, amplitude, across, times, title, *, clip=None, label="Offset (m)") -> float:
    """Draw (trace, time) samples in grey, evenly from `across[0]` to `across[-1]`.

    Returns the clip level, to pass to the panels that must share it.
    """
    if clip is None:
        clip = float(np.percentile(np.abs(amplitude[amplitude != 0]), 97))
    extent = (across[0], across[-1], times[-1], times[0])
    axes.imshow(amplitude.T, cmap="gray_r", vmin=-clip, vmax=clip, aspect="auto", extent=extent)
    axes.set_title(title, fontsize=10)
    axes.set_xlabel(label, fontsize=9)
    axes.tick_params(labelsize=8)
    if axes.get_subplotspec().is_first_col():
        axes.set_ylabel("Time (s)", fontsize=9)
    return clip


def save(figure, name: str, caption: str) -> str:
    """Write NAME.png, small enough to commit, and return its Markdown."""
    from PIL import Image

    for dpi, colours in (100, 64), (100, 32), (85, 24), (70, 16), (55, 16):
        drawn, packed = io.BytesIO(), io.BytesIO()
        figure.savefig(drawn, format="png", dpi=dpi)
        Image.open(drawn).convert("RGB").quantize(colours).save(packed, "png", optimize=True)
        if packed.tell() <= FIGURE_BYTES:
            break
    figures.mkdir(parents=True, exist_ok=True)
    (figures / f"{name}.png").write_bytes(packed.getvalue())
    return f"![{caption}]({figures}/{name}.png)"


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several calls, after one that compiles and fills caches."""
    work()
    spent = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        spent.append(time.process_time() - began)
    return min(spent)
