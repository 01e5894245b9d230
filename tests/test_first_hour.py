"""The tutorial's commands, and the table for users of Seismic Unix."""

import re
import shlex
from pathlib import Path

import yaml

from tests.support import cli
from unecho.methods import all_steps
from unecho.qc import chapters

DOCS = Path(__file__).parents[1] / "docs"
SMALLER = "shots.count=20 shots.offsets.count=24 shots.offsets.spacing=50 recording.samples=500"


def test_the_tutorial_runs_on_a_shorter_line(tmp_path, monkeypatch):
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
        assert status == 0 and "Warning" not in message, message

    [shown] = re.findall(r"(?s)```yaml\n(.*?)```", page)
    assert yaml.safe_load(shown) == yaml.safe_load(Path("flow.yaml").read_text())
    assert Path("flow_test.png").exists() and Path("out/line/report.html").exists()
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
