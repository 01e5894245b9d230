"""What the tasks report back: counts, notes, and the gathers that failed."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.notes import Note, NoteSummary

MOST_FAILURES_LISTED = 10_000


@dataclass
class Tally:
    """Entries are filed under a step's depth in an output's lineage; the input has depth 0."""

    counts: Counter[tuple[int, str]] = field(default_factory=Counter)
    failed: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    notes: dict[tuple[int, str], NoteSummary] = field(default_factory=dict)
    """Under the depth and the message."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Time in reading, in each step and in writing. One task's branches share it."""

    def add(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        self.failed.extend(other.failed[: MOST_FAILURES_LISTED - len(self.failed)])
        for key, summary in other.notes.items():
            self._add_summary(key, summary)

    def moved(self, places: int) -> "Tally":
        """Return the tally of the same gathers, when they lie further along the grid."""
        return replace(self, notes={key: found.moved(places) for key, found in self.notes.items()})

    def count(self, depth: int, counts: Mapping[str, int]) -> None:
        for name, count in counts.items():
            self.counts[depth, name] += int(count)

    def fail(self, depth: int, step: str, block: Block, gather: int, cause: str) -> None:
        keys = {name: int(labels[gather]) for name, labels in block.keys.items()}
        entry = {"gather": block.label(gather), **keys, "step": step, "cause": cause}
        self.counts[depth, "failed_gathers"] += 1
        self.failed.append((depth, entry))

    def note(
        self, depth: int, notes: Sequence[Note], block: Block, places: NDArray[np.intp]
    ) -> None:
        by_message: dict[str, list[Note]] = {}
        for note in notes:
            by_message.setdefault(note.message, []).append(note)
        for message, found in by_message.items():
            self._add_summary((depth, message), NoteSummary.of(found, block, places))

    def _add_summary(self, key: tuple[int, str], summary: NoteSummary) -> None:
        self.notes[key] = self.notes[key] + summary if key in self.notes else summary

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start

    def as_json(self) -> dict[str, Any]:
        return {
            "counts": [[*key, count] for key, count in self.counts.items()],
            "failed": self.failed,
            "notes": [[*key, summary.as_json()] for key, summary in self.notes.items()],
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Tally":
        """The first release saved no notes."""
        return cls(
            Counter({(depth, name): count for depth, name, count in saved["counts"]}),
            [(depth, entry) for depth, entry in saved["failed"]],
            {(depth, text): NoteSummary.from_json(s) for depth, text, s in saved.get("notes", ())},
        )


def findings_json(tally: Tally, steps: Mapping[int, str]) -> dict[str, Any]:
    """A tally under the keys of a run's record. `steps` names the step at each depth."""
    counts: Counter[str] = Counter()
    for (_, name), count in tally.counts.items():
        counts[name] += count
    notes, totals = [], []
    for (depth, message), summary in sorted(tally.notes.items()):
        about = {"step": steps[depth], "message": message, "warning": summary.warning}
        notes += [about | dict(entry) for entry in summary.worst]
        sizes = {"notes": summary.notes, "gathers": summary.gathers, "places": summary.places}
        totals.append(about | sizes | {"ranges": [part.keys for part in summary.ranges]})
    failed = sorted(tally.failed, key=lambda item: (item[0], item[1]["gather"]))
    return {
        "counts": dict(counts),
        "failed_gathers": [entry for _, entry in failed],
        "notes": notes,
        "note_totals": totals,
    }
