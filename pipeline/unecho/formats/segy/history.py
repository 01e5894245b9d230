"""The record of processing in an export's text header: writing it, and reading it back.

Written by unecho 0.1.0
Keys: cdp bytes 21-24, offset bytes 37-40
Applied and not undone: gain, nmo
Step 1: gain time_power=2
Step 2: nmo velocity=picks.csv stretch_limit=1.5
"""

import json
import re
import textwrap
from collections.abc import Mapping
from typing import Any, get_args

from unecho.core.options import is_url
from unecho.core.state import State, state_after
from unecho.core.survey import Survey

Entry = Mapping[str, Any]

SIGNATURE = "Written by unecho"
CRS, BINNING = "Coordinate system: ", "binning: "
_IN_FORCE = "Applied and not undone: "
_WORDS: Mapping[str, str] = {"flattened": "nmo", "gained": "gain", "levelled": "agc"}
"""The states that a text header has other words for."""
_CARD = re.compile(r"^C ?\d{1,2}(?!\d) ?|^C(?= |$) ?")
_STEP = re.compile(r"Step \d+: ([a-z_]+)((?: \w+=.*| \.\.\.)?)$")
LINE_WIDTH = 76


def processing_steps(survey: Survey) -> list[Entry]:
    """The steps that changed the traces, which reading and writing do not."""
    return [entry for entry in survey.history if entry["step"] not in ("input", "ingest", "write")]


def recorded_steps(file_headers: Mapping[str, Any]) -> list[Entry]:
    """The steps that made an input, if it is one of our SEG-Y exports or a cube made from one.

    Entries are like those of `Survey.history`, but their values are text and may be cut short.
    """
    return split_text(file_headers.get("text", ""))[1]


def recorded_crs(file_headers: Mapping[str, Any]) -> str | None:
    """The coordinate system that one of our exports states."""
    lines = _lines(file_headers.get("text", ""))
    stated = (line for line in lines[_signature(lines) :] if line.startswith(CRS))
    return next((line.removeprefix(CRS).strip() for line in stated), None)


def state_of(survey: Survey) -> frozenset[State]:
    """Return what has been done to the traces and not undone.

    It counts this workflow's steps, a cube's history and the text header of our own exports. Of
    other programs' files, and of SU files, nothing is known.
    """
    state = state_after(_recorded_state(survey.file_headers), survey.history)
    return state | {"flattened"} if "nmo_velocity" in survey.extra else state


def in_force(survey: Survey) -> frozenset[str]:
    """Return `state_of` in the words of a text header."""
    return _in_words(state_of(survey))


def recorded_in_force(file_headers: Mapping[str, Any]) -> frozenset[str]:
    """As `in_force`, by the text header alone."""
    return _in_words(_recorded_state(file_headers))


def _in_words(state: frozenset[State]) -> frozenset[str]:
    """A sort and a demultiple show in the list of steps, and are never undone."""
    return frozenset(
        _WORDS.get(name, name) for name in state if name != "sorted" and "multiples" not in name
    )


def _recorded_state(file_headers: Mapping[str, Any]) -> frozenset[State]:
    state = state_after((), recorded_steps(file_headers))
    lines = _lines(file_headers.get("text", ""))
    for line in lines[_signature(lines) :]:
        if line.startswith(_IN_FORCE):
            words = line.removeprefix(_IN_FORCE).split(", ")
            listed = {name for name in get_args(State) if _WORDS.get(name, name) in words}
            return frozenset(
                listed | {name for name in state if "multiples" in name} | state & {"redatumed"}
            )
    return state


def _lines(text: str) -> list[str]:
    return [_CARD.sub("", line) for line in text.splitlines()]


def _signature(lines: list[str]) -> int:
    return next((n for n, line in enumerate(lines) if line.startswith(SIGNATURE)), len(lines))


def split_text(text: str) -> tuple[list[str], list[Entry]]:
    """A text header's own lines, without their numbers, and the steps that our exports added."""
    lines = _lines(text)
    start = _signature(lines)
    # Exports without the summary left the steps of still earlier ones above their signature.
    if start < len(lines) and not any(line.startswith(_IN_FORCE) for line in lines[start:]):
        start = 0
    others = lines[:start]
    ours: list[str] = []
    continues = False
    for line in lines[start:]:
        if continues and line.startswith("  "):
            ours[-1] += line[1:]
        elif continues := bool(_STEP.match(line)) or line.startswith(("Steps: ", CRS, BINNING)):
            ours.append(line)
        elif not re.match(rf"{SIGNATURE}|{_IN_FORCE}|Keys: \w+ bytes ", line):
            others.append(line)
    steps: list[Entry] = []
    for line in ours:
        if step := _STEP.match(line):
            values = re.findall(r" (\w+)=(.*?)(?= \w+=| \.\.\.$|$)", step[2])
            steps.append(dict(values) | {"step": step[1]})
        elif line.startswith("Steps: "):
            steps += [{"step": name} for name in re.findall(r"\w+", line.removeprefix("Steps: "))]
    return others, steps


def step_lines(survey: Survey, room: int) -> list[str]:
    """Every step is named, earlier exports' too, with as many parameters as fit in the lines."""
    steps = [*recorded_steps(survey.file_headers), *processing_steps(survey)]
    lines = [_IN_FORCE + (", ".join(sorted(in_force(survey))) or "nothing")]
    room -= 1

    def wrapped(text: str, most: int) -> list[str]:
        return textwrap.wrap(
            text, LINE_WIDTH, subsequent_indent="  ", max_lines=most, placeholder=" ..."
        )

    if len(steps) > room:
        return lines + wrapped("Steps: " + ", ".join(str(e["step"]) for e in steps), room)
    for number, entry in enumerate(steps, 1):
        given = {k: v for k, v in entry.items() if k not in ("step", "leaves", "undoes", "binning")}
        values = (f"{k}={_brief(v)}" for k, v in given.items() if v is not None)
        lines += wrapped(f"Step {number}: {entry['step']} {' '.join(values)}", room // len(steps))
    return lines


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item is not None}
    if isinstance(value, str):
        text = value.rsplit("/", 1)[-1] if value.startswith("/") or is_url(value) else value
    else:
        text = json.dumps(value, separators=(",", ":"), default=str).replace('"', "")
    return text if len(text) <= 48 else text[:45] + "..."
