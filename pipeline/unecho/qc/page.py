"""The report as one HTML page that needs no other file."""

import base64
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from unecho.core.version import __version__
from unecho.core.wording import readable
from unecho.qc.chapters import chapters
from unecho.qc.subject import Subject

MOST_ROWS = 50
MOST_CHARACTERS = 2000

# Control characters, and the bytes of a file's name that is not Unicode.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def render(title: str, subject: Subject, record: Mapping[str, Any], *, strict: bool) -> str:
    """`record` has the keys of a run's record, or some of them.

    After a run the outputs are sound whatever becomes of the page, so it is then not `strict`.
    """
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "plain": _plain}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    drawn = chapters(subject, strict)
    page = template.render(
        title=title,
        chapters=drawn,
        facts=_facts(subject),
        record=record,
        inputs=[("read", path) for path in record.get("inputs", ())],
        outputs=[(output["status"], output["path"]) for output in record.get("outputs", ())],
        failed=[
            (g["gather"], f"{g['step']}: {g['cause']}") for g in record.get("failed_gathers", ())
        ],
        findings=[_finding(total, record["notes"]) for total in record.get("note_totals", ())],
        header=str(subject.survey.file_headers.get("text", "")).rstrip(),
        most_rows=MOST_ROWS,
        version=__version__,
    )
    return _UNPRINTABLE.sub("\ufffd", page)


def _finding(total: Mapping[str, Any], notes: Sequence[Mapping[str, Any]]) -> list[str]:
    """A row of the table of what the steps found. The worst note under a message comes first."""
    worst = next(n for n in notes if (n["step"], n["message"]) == (total["step"], total["message"]))
    example = f"{worst['gather']}: {worst['detail']}" if worst["detail"] else ""
    return [total["step"], total["message"], total["places"], example]


def _facts(subject: Subject) -> list[tuple[str, str]]:
    """The figures at the head of the page, each before its name."""
    survey = subject.survey
    least, greatest = survey.offset_range
    keys = " and ".join(survey.grid).replace("cdp", "CDP")
    facts = [
        (
            f"{int((survey.counts > 0).sum()):,}",
            f"gathers, by {keys}",
        ),
        (f"{int(survey.counts.sum(dtype='int64')):,}", "traces"),
        (f"{survey.time.end:g} s", f"last sample, every {1000 * survey.time.interval:g} ms"),
    ]
    if not survey.stacked:
        facts.append((f"{least:.0f} to {greatest:.0f} {survey.unit or ''}", "offsets"))
    drawn = "overview" in vars(subject)  # It may have failed.
    for index, share in subject.overview.removed(subject.points).items() if drawn else ():
        if (share > 0).any():
            by = f" by {subject.steps[index]}" if subject.steps else ""
            name = f"median energy removed{by}"
            facts.append((f"{np.median(share[share > 0]):.0%}", name))
    return facts


def _plain(value: Any, digits: int) -> str:
    text = readable(value, digits)
    return text if len(text) <= MOST_CHARACTERS else f"{text[:MOST_CHARACTERS]}…"
