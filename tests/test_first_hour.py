"""The tutorial's commands, and the table for users of Seismic Unix."""

import re
import shlex
from pathlib import Path

import yaml

from tests.support import cli, other_warnings
from unecho.methods import all_steps
from unecho.qc import chapters

DOCS = Path(__file__).parents[1] / "docs"
SMALLER = (
    "shots.lines=1 shots.count=36 shots.offsets.count=32 recording.samples=300 boat.missed=[30]"
)


def test_the_tutorial_runs_on_a_smaller_survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(chapters, "_CHAPTERS", {})
    page = (DOCS / "tutorial.md").read_text()
    more = {
        "synth": [f"--set={setting}" for setting in SMALLER.split()],
        "run": ["--workers=0"],
        "view": ["--help"],  # It would wait for Ctrl-C.
    }
    commands = re.findall(r"(?m)^unecho (.*)", page)
    assert len(commands) == 7
    for words in map(shlex.split, commands):
        status, _, message = cli(*words, *more.get(words[0], ()))
        assert status == 0 and not other_warnings(message), message

    [shown] = re.findall(r"(?s)```yaml\n(.*?)```", page)
    shown, written = (
        re.sub(r"azimuth: .*?\]", "origin: 0", t) for t in (shown, Path("flow.yaml").read_text())
    )
    assert yaml.safe_load(shown) == yaml.safe_load(written)
    assert Path("flow_test.png").exists() and Path("out/survey/report.html").exists()
    [program] = re.findall(r"(?s)```python\n(.*?)```", page)
    exec(program, names := {})
    assert names["after"] > names["before"] + 6


def test_the_steps_in_the_seismic_unix_tables_are_valid():
    rows = re.findall(
        r"(?m)^\| `[^|]*\| `(\w+: [^`]*|\w+)`", (DOCS / "seismic-unix.md").read_text()
    )
    steps = [yaml.safe_load(row if ":" in row else f"{row}: {{}}") for row in rows]
    steps = [next(iter(step.items())) for step in steps if "write" not in step]
    assert len(steps) > 30
    for name, keys in steps:
        all_steps()[name].model_validate(keys)
