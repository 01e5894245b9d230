"""One workflow for every line that matches a pattern: `unecho run --each`."""

import glob
import logging
import os
import re
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from unecho.commands.file_arrival import SETTLE_SECONDS, Arrival, open_for_writing, still_arriving
from unecho.core.errors import InputError, LockedError, UnechoError
from unecho.core.options import is_url, resolve_path
from unecho.core.wording import counted
from unecho.formats.document import Document
from unecho.formats.paths import find_files
from unecho.formats.storage import filesystem
from unecho.runner.clusters import ClusterOptions
from unecho.runner.clusters.session import Session, open_session
from unecho.runner.outputs.staging import state_folder
from unecho.runner.placeholders import NAME, line_document, line_input, output_templates
from unecho.runner.record import Record
from unecho.runner.run import execute

_WORDS = {
    "done": "done",
    "up_to_date": "up to date",
    "planned": "planned",
    "copying": "still being copied",
    "locked": "held by another run",
    "failed": "failed",
}

log = logging.getLogger(__name__)


@dataclass
class Line:
    name: str
    file: str
    record: Record


@dataclass
class LinesRecord:
    """The record of all lines. It is filled in as work goes on, and also when it fails."""

    own: Record
    """What befalls the batch itself, such as a bad workflow or a signal."""
    lines: list[Line] = field(default_factory=list)

    @property
    def counts(self) -> Counter[str]:
        return Counter(line.record.status for line in self.lines)

    @property
    def exit_status(self) -> int:
        """A failure while running outranks a bad line, and that outranks a lock."""
        statuses = {line.record.exit_status for line in self.lines}
        return self.own.exit_status or min(statuses - {0}, default=0)

    def as_json(self) -> dict[str, Any]:
        own, counts = self.own.as_json(), self.counts
        by_rank = (s for s in ("failed", "locked", "done", "planned") if counts[s])
        return {
            "status": own["status"] if own["exit_status"] else next(by_rank, "up_to_date"),
            "exit_status": self.exit_status,
            **{key: own[key] for key in ("error", "workflow", "started")},
            "counts": dict(counts),
            "lines": [{"name": x.name, "file": x.file, **x.record.as_json()} for x in self.lines],
        }


def run_each(
    document: Document,
    patterns: Sequence[str],
    batch: LinesRecord,
    *,
    settle: float | None = None,
    force: bool = False,
    dry_run: bool = False,
) -> None:
    """Run every line. Only what spoils all of them is raised; the rest is in their records."""
    settle = SETTLE_SECONDS if settle is None else settle
    try:
        templates = output_templates(document)
        files = [file for file in _matches(patterns) if not _is_output(file, templates)]
        batch.lines = [Line(_name(f), f, Record(document.source, "not_started")) for f in files]
        clashes = _clashes(batch.lines, templates)
        writing = open_for_writing() if files and settle else set()
        # Lines that have come to rest go first, and the fresh ones settle meanwhile.
        lines = sorted(batch.lines, key=lambda line: Arrival.of([line.file]).rest_left(settle) > 0)
        with _SharedCluster() as cluster:
            for line in lines:
                line.record = Record(document.source)
                with _contained(line):
                    if line.file in clashes:
                        raise InputError(clashes[line.file])
                    own = line_document(document, line.file, line.name)
                    _run_line(line, own, cluster, settle, writing, force=force, dry_run=dry_run)
    except BaseException as error:
        batch.own.fail(error)
        raise
    _log_summary(batch, patterns)


def _run_line(
    line: Line,
    document: Document,
    cluster: "_SharedCluster",
    settle: float,
    writing: set[str],
    **flags: bool,
) -> None:
    source = line_input(document)
    if not (reason := still_arriving(source, settle, writing)):
        before = Arrival.of(source.path)
        try:
            with _quiet_if_up_to_date(line.record):
                execute(document, line.record, opener=cluster.lend, **flags)
            return
        except UnechoError:
            if not settle or Arrival.of(source.path) == before:
                raise
        reason = "it changed while it was being read"
    line.record = Record(document.source, "copying")
    log.info("%s is left for a later run: %s", line.name, reason)


def _matches(patterns: Sequence[str]) -> list[str]:
    files = []
    for pattern in patterns:
        found = find_files(pattern) if pattern.strip() else []
        present = [file for file in found if filesystem(file).exists(file)]
        fixed = re.split(r"[*?[]", pattern)[0]
        needed = resolve_path(os.path.dirname(fixed)) if glob.has_magic(pattern) else None
        if not present and not (needed and (is_url(needed) or os.path.isdir(needed))):
            raise InputError(
                f"--each {pattern}: no such {'folder' if needed else 'file'}. Check the pattern, "
                f"which is relative to the working directory, {os.getcwd()}."
            )
        files += present
    return list(dict.fromkeys(files))


def _name(file: str) -> str:
    """A file's or cube's name less its suffix; a folder's whole name."""
    stem, suffix = os.path.splitext(base := os.path.basename(file))
    return base if suffix.lower() != ".zarr" and os.path.isdir(file) else stem


def _is_output(file: str, templates: Sequence[str]) -> bool:
    """Whether this workflow wrote the file, which would otherwise be the next run's new line."""
    shapes = ("[^/]+".join(map(re.escape, template.split(NAME))) for template in templates)
    fits = any(re.fullmatch(shape, file) for shape in shapes)
    return fits and filesystem(file).exists(f"{state_folder(file)}/finished.json")


def _clashes(lines: Sequence[Line], templates: Sequence[str]) -> dict[str, str]:
    """Why each line that would write what another writes or reads must not run, by its file."""
    clashes, files = {}, {line.file for line in lines}
    writers: dict[str, Line] = {}
    for line in lines:
        if line.name in (".", ".."):
            clashes[line.file] = f"{line.file}: its name cannot stand in a path. Rename it."
        for path in (template.replace(NAME, line.name) for template in templates):
            if (other := writers.setdefault(path, line)) is not line:
                problem = (
                    f"{other.file} and {line.file} would both write {path}. Rename one, or narrow "
                    "the pattern."
                )
                clashes.setdefault(line.file, problem)
                clashes.setdefault(other.file, problem)
            elif path in files and path != line.file:
                clashes[line.file] = (
                    f"{line.file}: its output {path} is another line, and an input is never "
                    "written to. Put the outputs in a folder of their own."
                )
    return clashes


@contextmanager
def _contained(line: Line) -> Iterator[None]:
    """Whatever goes wrong with a line goes into its record and the log, and no further."""
    try:
        yield
    except Exception as error:
        line.record.fail(error)
        if isinstance(error, LockedError):
            line.record.status = "locked"
        text = str(error) if isinstance(error, UnechoError | OSError) else traceback.format_exc()
        for part in text.splitlines():
            log.error("%s: %s", line.name, part)


@contextmanager
def _quiet_if_up_to_date(record: Record) -> Iterator[None]:
    """A schedule looks at every finished line each time, and its log should show what is new."""
    summary = logging.getLogger(Record.__module__)

    def is_news(entry: logging.LogRecord) -> bool:
        return record.status != "up_to_date"

    summary.addFilter(is_news)
    try:
        yield
    finally:
        summary.removeFilter(is_news)


class _SharedCluster(ExitStack):
    """Starts for the first line that has work, and again only if it has broken down since."""

    session: Session | None = None
    failure: UnechoError | None = None

    @contextmanager
    def lend(self, options: ClusterOptions) -> Iterator[Session]:
        if self.session and not _is_sound(self.session):
            self.session = None
            with suppress(OSError):
                self.close()
        if self.failure:
            raise type(self.failure)("The cluster did not start; see above.")
        if self.session is None:
            try:
                self.session = self.enter_context(open_session(options))
            except UnechoError as error:
                self.failure = error
                raise
        yield self.session


def _is_sound(session: Session) -> bool:
    try:
        session.check()
    except UnechoError:
        return False
    return session.client is None or session.client.status == "running"


def _log_summary(batch: LinesRecord, patterns: Sequence[str]) -> None:
    if not batch.lines:
        log.info("Nothing matches %s: nothing to do", " or ".join(patterns))
        return
    parts = []
    for status, words in _WORDS.items():
        if names := [line.name for line in batch.lines if line.record.status == status]:
            listed = status in ("copying", "locked", "failed")
            parts.append(f"{len(names)} {words}" + f" ({', '.join(names)})" * listed)
    log.info("%s: %s", counted(len(batch.lines), "line"), ", ".join(parts))
