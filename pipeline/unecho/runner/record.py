"""The record of a run: what was done, with what, and how long it took."""

import logging
import platform
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from unecho.core.errors import UnechoWarning, warn
from unecho.core.tally import Tally, findings_json
from unecho.core.version import __version__
from unecho.core.wording import counted
from unecho.runner.graph import SOURCE, Graph, Output

log = logging.getLogger(__name__)

_LIBRARIES = ("dask", "distributed", "numba", "numpy", "scipy", "xarray", "zarr")


@dataclass
class Record:
    workflow: str
    status: str = "running"
    """At the end: done, up_to_date, planned, failed or interrupted."""
    error: str | None = None
    exit_status: int = 0
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    inputs: list[str] = field(default_factory=list)
    survey: dict[str, Any] = field(default_factory=dict)
    blocks: Counter[str] = field(default_factory=Counter)
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    steps: dict[int, Any] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    """Filed under the nodes' numbers, where an output's own tally has depths."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Wall time of each phase."""
    worker_seconds: Counter[str] = field(default_factory=Counter)
    """Time in reading, in each step and in writing, summed over the tasks."""
    memory: dict[str, int] = field(default_factory=lambda: {"predicted": 0, "peak": 0})
    """Bytes of the fullest worker."""
    warnings: list[str] = field(default_factory=list)
    selected: tuple[int, int] | None = None
    """How many gathers a selection kept, and of how many."""
    plan: dict[str, Any] | None = None
    clock: float = field(default_factory=time.monotonic)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self.seconds[name] = self.seconds.get(name, 0) + time.monotonic() - start

    @contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        """Log and keep unecho's warnings, each once. Others go their usual way."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", UnechoWarning)
            show = warnings.showwarning

            def keep(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
                if not issubclass(category, UnechoWarning):
                    show(message, category, *args, **kwargs)
                elif str(message) not in self.warnings:
                    self.warnings.append(str(message))
                    log.warning("%s", message)

            warnings.showwarning = keep
            yield

    def fail(self, error: BaseException) -> None:
        stopped = isinstance(error, KeyboardInterrupt)
        self.status, self.error = "interrupted" if stopped else "failed", str(error) or None
        self.exit_status = getattr(error, "exit_status", 130 if stopped else 1)

    def enter(self, graph: Graph, output: Output, status: str, about: Mapping[str, Any]) -> None:
        """Take in what was saved about an output. Steps that outputs share are counted once."""
        if output.hidden:
            return
        self.outputs[output.path] = {"path": output.path, "status": status}
        if about["release"] != __version__:
            warn(
                f"{output.path} was made by unecho {about['release']}, and is kept. To make it "
                f"again with {__version__}, give --force."
            )
        self.survey = self.survey or about["survey"]
        lineage = [SOURCE, *graph.lineage(output.node)]
        for node, entry in zip(lineage[1:], about["steps"], strict=True):
            self.steps.setdefault(node, entry)
        self._take_in(Tally.from_json(about["tally"]), lineage)

    def _take_in(self, tally: Tally, lineage: list[int]) -> None:
        """An output after a `select` has seen fewer gathers than others, so the largest counts."""
        own = self.tally
        for (depth, name), count in tally.counts.items():
            own.counts[lineage[depth], name] = max(count, own.counts[lineage[depth], name])
        listed = {(node, entry["gather"]) for node, entry in own.failed}
        failed = ((lineage[depth], entry) for depth, entry in tally.failed)
        own.failed += [item for item in failed if (item[0], item[1]["gather"]) not in listed]
        for (depth, message), summary in tally.notes.items():
            known = own.notes.get((lineage[depth], message))
            if known is None or summary.notes > known.notes:
                own.notes[lineage[depth], message] = summary

    def tell_notes(self) -> None:
        """One line for each message, once every output has been entered."""
        for (node, message), summary in sorted(self.tally.notes.items()):
            sentence = summary.sentence(self.steps[node]["step"], message)
            if summary.warning:
                warn(sentence)
            else:
                log.info("%s", sentence)

    def as_json(self) -> dict[str, Any]:
        seconds = {"total": time.monotonic() - self.clock, **self.seconds}
        return {
            "status": self.status,
            "exit_status": self.exit_status,
            "error": self.error,
            "workflow": self.workflow,
            "started": self.started,
            "inputs": self.inputs,
            "survey": self.survey,
            "outputs": list(self.outputs.values()),
            "blocks": {key: self.blocks[key] for key in ("total", "done", "reused", "failed")},
            **findings_json(self.tally, {n: entry["step"] for n, entry in self.steps.items()}),
            "steps": [self.steps[node] for node in sorted(self.steps)],
            "timings": {
                "wall_seconds": {name: round(value, 3) for name, value in seconds.items()},
                "worker_seconds": {k: round(v, 3) for k, v in self.worker_seconds.items()},
            },
            "worker_memory_bytes": self.memory,
            "warnings": self.warnings,
            "versions": {
                "unecho": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
            **({"plan": self.plan} if self.plan else {}),
        }


def log_summary(record: dict[str, Any], selected: tuple[int, int] | None) -> None:
    """The closing lines of a run that ended well."""
    for output in record["outputs"]:
        log.info("%s %s", "Wrote" if output["status"] == "written" else "Kept", output["path"])
    for name, count in record["counts"].items():
        if count:
            log.info("%s: %s", name.replace("_", " ").capitalize(), f"{count:,}")
    for entry in record["failed_gathers"][:20]:
        log.warning("%(gather)s was passed through; %(step)s: %(cause)s", entry)
    if record["status"] == "up_to_date":
        log.info("Up to date: nothing to do")
        return
    blocks, timings = record["blocks"], record["timings"]
    if spent := timings["worker_seconds"]:
        log.info("Worker time: %s", ", ".join(f"{k} {v:.1f} s" for k, v in spent.items()))
    gathers = counted(record["survey"].get("gathers", 0), "gather")
    log.info(
        "Done in %.1f s: %s; %s made, %d reused",
        timings["wall_seconds"]["total"],
        f"{selected[0]:,} of {counted(selected[1], 'gather')}" if selected else gathers,
        counted(blocks["done"], "block"),
        blocks["reused"],
    )
