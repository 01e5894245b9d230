"""What steps find in gathers, and a summary of it that takes at most a bit a gather."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.wording import counted, key_name

MOST_LISTED = 100
"""Notes kept under one message: the worst. The totals count them all."""
MOST_RANGES = 200
"""Ranges of gathers kept under one message. Beyond it, the nearest ranges are joined."""
MOST_RANGES_NAMED = 5
"""Ranges that a warning names."""
_MARKED = 256
"""Consecutive labels that share one entry of `NoteSummary.marks`."""


@dataclass(frozen=True)
class Note:
    """Something that a step found in one gather. The run's record lists it by place."""

    gather: int
    """The gather's position in the block that the step was given."""
    message: str
    """A sentence that is the same wherever this is found, so that places can be listed under it.

    A warning's sentence also says what the user should do.
    """
    detail: str = ""
    """The numbers for this gather, such as "38% of the flat energy, 1.2 to 1.9 s"."""
    warning: bool = False
    severity: float = 0.0
    """Orders the gathers under one message, the worst being the largest."""
    columns: Mapping[str, Any] = field(default_factory=dict)
    """Values for the step's `note_columns`, in the CSV file that lists its notes."""


@dataclass(frozen=True)
class GatherRange:
    """Gathers that follow one another along a line; in 3-D, a box round those of some inlines."""

    first: int
    last: int
    """Places along the grid's first dimension, which tell whether two ranges meet."""
    keys: Mapping[str, Sequence[int]]
    """The least and the greatest label under each key."""

    def joined(self, other: "GatherRange") -> "GatherRange":
        keys = {
            name: [min(low, other.keys[name][0]), max(high, other.keys[name][1])]
            for name, (low, high) in self.keys.items()
        }
        return GatherRange(min(self.first, other.first), max(self.last, other.last), keys)

    def __str__(self) -> str:
        return ", ".join(
            f"{key_name(name)} {low}" + (f" to {high}" if high != low else "")
            for name, (low, high) in self.keys.items()
        )


@dataclass(frozen=True)
class NoteSummary:
    """All that one step noted under one message."""

    warning: bool
    notes: int
    gathers: int
    ranges: Sequence[GatherRange]
    worst: Sequence[Mapping[str, Any]]
    """The worst notes first, each with `gather`, `keys`, `detail` and `severity`."""
    marks: Mapping[str, int] = field(default_factory=dict)
    """For a warning, every gather at one bit each. Under "30 2", bit n is the gather on inline 30
    whose last label is 2 * 256 + n."""

    @classmethod
    def of(cls, notes: Sequence[Note], block: Block, places: NDArray[np.intp]) -> "NoteSummary":
        """`places` are those of the block's gathers along the grid's first dimension."""
        keys = {
            gather: {name: int(labels[gather]) for name, labels in block.keys.items()}
            for gather in {int(note.gather) for note in notes}
        }
        ranges = (
            GatherRange(int(places[g]), int(places[g]), {n: [k, k] for n, k in labels.items()})
            for g, labels in keys.items()
        )
        entries = (
            {
                "gather": block.label(note.gather),
                "keys": keys[note.gather],
                "detail": note.detail,
                "severity": float(np.nan_to_num(note.severity)),
            }
            for note in notes
        )
        warning = any(note.warning for note in notes)
        marks: dict[str, int] = {}
        for *line, last in (labels.values() for labels in keys.values() if warning):
            name = " ".join(map(str, [*line, last // _MARKED]))
            marks[name] = marks.get(name, 0) | 1 << last % _MARKED
        joined = _joined(ranges, MOST_RANGES)
        return cls(warning, len(notes), len(keys), joined, _worst(entries), marks)

    def marked(self) -> list[tuple[int, ...]]:
        """Return the labels of the gathers warned of, ascending."""
        found = {tuple(entry["keys"].values()) for entry in self.worst}  # All that old runs saved.
        for name, bits in self.marks.items():
            *line, part = map(int, name.split())
            found.update((*line, part * _MARKED + n) for n in range(_MARKED) if bits >> n & 1)
        return sorted(found)

    def __add__(self, other: "NoteSummary") -> "NoteSummary":
        return NoteSummary(
            self.warning or other.warning,
            self.notes + other.notes,
            self.gathers + other.gathers,
            _joined([*self.ranges, *other.ranges], MOST_RANGES),
            _worst([*self.worst, *other.worst]),
            {**self.marks, **{k: v | self.marks.get(k, 0) for k, v in other.marks.items()}},
        )

    def moved(self, places: int) -> "NoteSummary":
        ranges = [replace(r, first=r.first + places, last=r.last + places) for r in self.ranges]
        return replace(self, ranges=ranges)

    @property
    def places(self) -> str:
        """Such as "110 gathers: CDP 311 to 420"."""
        if self.gathers == 1:
            return str(self.ranges[0])
        named = _joined(self.ranges, MOST_RANGES_NAMED)
        link = ", all within" if len(named) < len(self.ranges) or len(named[0].keys) > 1 else ":"
        return f"{counted(self.gathers, 'gather')}{link} {'; '.join(map(str, named))}"

    def sentence(self, step: str, message: str) -> str:
        """The message with its places, and the numbers of the worst gather."""
        worst, text = self.worst[0], f"{step}: {message.rstrip('.')}. Found in {self.places}"
        if not (detail := worst["detail"].rstrip(".")):
            return f"{text}."
        if self.gathers == 1:
            return f"{text}: {detail}."
        ranked = any(entry["severity"] for entry in self.worst)
        return f"{text}. The {'worst' if ranked else 'first'} is {worst['gather']}: {detail}."

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "NoteSummary":
        return cls(**{**saved, "ranges": [GatherRange(**part) for part in saved["ranges"]]})


def _worst(entries: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Ties go by place, so that the list does not depend on the order in which blocks finish."""
    ranked = sorted(entries, key=lambda entry: (-entry["severity"], *entry["keys"].values()))
    return ranked[:MOST_LISTED]


def _joined(ranges: Iterable[GatherRange], most: int) -> list[GatherRange]:
    """Join the ranges that meet, and then those with the least between them, down to `most`."""
    apart: list[GatherRange] = []
    for part in sorted(ranges, key=lambda part: part.first):
        if apart and part.first <= apart[-1].last + 1:
            apart[-1] = apart[-1].joined(part)
        else:
            apart.append(part)
    widest = sorted(range(1, len(apart)), key=lambda i: apart[i - 1].last - apart[i].first)
    starts, kept = {0, *widest[: most - 1]}, list[GatherRange]()
    for index, part in enumerate(apart):
        kept.append(part if index in starts else kept.pop().joined(part))
    return kept
