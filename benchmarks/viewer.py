"""The viewer's speed and memory, as a user meets them in a browser.

`python -m benchmarks.viewer --gigabytes 12`. It needs Chromium, as `make test-viewer` installs it.
"""

import argparse
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import yaml

from benchmarks.browser import Browser, has_chromium
from benchmarks.papers.common import NoData, table
from benchmarks.processes import UNECHO, _high_water, measure
from benchmarks.surveys import RECIPES, modelled

TRIES = 15

_TIMED = """await new Promise((done) => {
  const names = NAMES, old = names.map((name) => plots[name].picture), start = performance.now();
  ACTION;
  (function look() {
    const waiting = names.some((name, n) => [undefined, old[n]].includes(plots[name].picture));
    if (waiting) setTimeout(look, 2);
    else requestAnimationFrame(() => setTimeout(() => done((performance.now() - start) / 1000)));
  })();
})"""
_PICKED = """state.picks = {
  0: [{ location: Object.values(state.origin[1]), picks: [[1.2, 1500], [4, VELOCITY]] }],
}; tell("changes")"""


def _survey(folder: Path, kind: str, gigabytes: float) -> tuple[Path, Path]:
    """The SEG-Y file, and a workflow that has been run on it with demultiple's defaults."""
    data = modelled(folder, kind, gigabytes).data
    flow = data.with_name("flow.yaml")
    steps = [{"nmo": {"velocity": "data_velocity.csv"}}, "demultiple", "stack"]
    flow.write_text(
        yaml.safe_dump({"input": data.name, "steps": [*steps, {"write": "stack.zarr"}]})
    )
    measure(*UNECHO, "run", flow, "--force")  # What an earlier version kept is not used.
    return data, flow


def _drop_from_cache(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def _viewing(browser: Browser, path: Path) -> Iterator[tuple[float, int]]:
    """The seconds from the command to its first picture on the screen, and its process's id."""
    start = time.perf_counter()
    command = [*UNECHO, "view", str(path), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout
            browser.open(process.stdout.readline().decode().strip())
            yield time.perf_counter() - start, process.pid
        finally:
            process.terminate()
            browser.driver.get("about:blank")


def _timed(browser: Browser, action: str, *plots: str) -> float:
    """The seconds from an action on the page until some plots have been painted anew."""
    return browser.value(_TIMED.replace("NAMES", str(list(plots))).replace("ACTION", action))


def _enter(selector: str, text: object) -> str:
    return f"Object.assign(document.querySelector('{selector}'), {{ value: '{text}' }}).onchange()"


def _spread(seconds: list[float]) -> str:
    return f"{np.median(seconds):.2f} s (worst {max(seconds):.2f} s)"


def run(folder: Path, gigabytes: float = 12, kind: str = "line") -> str:
    if not has_chromium():
        raise NoData("Chromium is not installed. `make test-viewer` installs it.")
    data, flow = _survey(folder, kind, gigabytes)
    with closing(Browser()) as browser:
        _drop_from_cache(data)
        with _viewing(browser, data) as (first_of_file, pid):
            browser.wait_for("plots.semblance.picture", 1200)
            memory_of_file = _high_water(pid)

        _drop_from_cache(data)
        with _viewing(browser, flow) as (first, pid):
            start = time.perf_counter()
            browser.wait_for("plots.semblance.picture")
            first_gather = first + time.perf_counter() - start

            # Across the middle of the line, in no order, while the other stack is still filling in.
            labels = browser.value("state.grid.labels.at(-1)")
            middle = labels[len(labels) // 3 : 2 * len(labels) // 3]
            chosen = np.random.default_rng(0).permutation(middle)[:TRIES]
            place = "#place label:last-child input"
            gathers = [
                _timed(browser, _enter(place, n), "after", "panel", "semblance") for n in chosen
            ]
            picks = [
                _timed(browser, _PICKED.replace("VELOCITY", str(velocity)), "after", "panel")
                for velocity in range(2000, 2000 + 10 * TRIES, 10)
            ]
            first_cut, *cuts = (
                _timed(browser, _enter("#parameter-cut_ms", cut), "after", "panel")
                for cut in range(70, 80 + 10 * TRIES, 10)
            )
            browser.rest()
            memory = _high_water(pid)
    rows = [
        ("First picture of the run", f"{first:.1f} s"),
        ("First picture of the SEG-Y alone", f"{first_of_file:.1f} s"),
        ("First gather, from the command's start", f"{first_gather:.1f} s"),
        ("A gather with its panel and semblance", _spread(gathers)),
        ("A moved pick", _spread(picks)),
        ("The first changed cut, for which the step samples the survey", f"{first_cut:.1f} s"),
        ("Any later one", _spread(cuts)),
        ("Peak memory of the viewer", f"{max(memory, memory_of_file) / 1e9:.2f} GB"),
    ]
    size = (
        f"A {'2-D line' if kind == 'line' else '3-D survey'} of {data.stat().st_size / 1e9:.2g} GB"
    )
    return f"{table(['What', 'Measured'], rows)}\n\n{size}, read from disk."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=12, help="the survey's size")
    parser.add_argument("--survey", choices=list(RECIPES), default="line")
    parser.add_argument("--folder", type=Path, help="work here, and keep the survey for next time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = (arguments.folder or Path(temporary)).resolve()
        print(run(work, arguments.gigabytes, arguments.survey))
