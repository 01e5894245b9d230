"""Which words of the trace header vary, and which of them look like keys.

Nothing here decides how a file is read. It only tells the user what to try.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from unecho.formats.segy.geometry import PROFILES, Geometry, disagree
from unecho.formats.segy.headers import (
    ELEVATION_WORDS,
    SEGYIO_WORDS,
    SHARED_BYTES,
    STANDARD,
    Headers,
    Word,
    long_words,
)
from unecho.formats.segy.samples import ByteOrder, width
from unecho.geometry.columns import ENDS, Values

HINT = "`unecho info` shows which header words look like the keys"

_MOST_BYTES = 960
_LEAST_TRACES = 6
"""Among fewer, any word may follow a key's pattern by chance."""
_WORD_COST = 4.0
"""Bits. Without it, a large number would be cheaper as two small ones."""
_NEVER_KEYS = {
    *(STANDARD[name].byte for name in ("trace_code", "fold", "delay", "samples", "interval")),
    *(STANDARD[name].byte for name in ("coordinate_scalar", "elevation_scalar")),
    *(word.byte for word in ELEVATION_WORDS),
    *range(91, 115),  # Weathering velocities, statics and mute times.
    *range(119, 125),  # Gains.
    STANDARD["weight"].byte,
    *range(157, 167),  # The date and the time of day.
}


@dataclass(eq=False)
class Candidate:
    """A word that varies in a sample of the headers."""

    word: Word
    values: Values
    role: str | None = None
    """The name in `input.keys` that it looks like."""

    @property
    def distinct(self) -> int:
        return len(np.unique(self.values))

    @property
    def changes(self) -> Values:
        """The sizes of its changes from one trace to the next."""
        steps = np.abs(np.diff(self.values))
        return steps[steps > 0]

    @property
    def setting(self) -> str:
        """What to set so that it is read in its role."""
        assert self.role
        byte, kind = self.word
        place = byte if kind == STANDARD[self.role].type else f"{{byte: {byte}, type: {kind}}}"
        return f"input.keys.{self.role}={place}"


def find_candidates(sample: Headers, geometry: Geometry) -> list[Candidate]:
    """The varying words in the order of their bytes. `sample` holds runs of consecutive headers."""
    live = geometry.is_live(sample)
    sample = sample[live] if live.sum() > 1 else sample
    with np.errstate(all="ignore"):
        words = _varying_words(sample, geometry)
        if geometry.junk or len(sample) < _LEAST_TRACES:
            return words
        placed = {geometry.word(name).byte for name in ENDS} if geometry.has_ends else set()
        usable = [c for c in words if c.word.byte not in _NEVER_KEYS | placed]
        if geometry.su:  # From byte 181, SU keeps floats that describe a plot's axes.
            usable = [c for c in usable if c.word.byte <= SHARED_BYTES or "int" in c.word.type]
        offset = _find_offset(usable, sample, geometry)
        if offset:
            offset.role = "offset"
        apart = geometry.has_ends and np.any(geometry.separation(sample))
        records = geometry.gather in PROFILES and geometry.centres != "header"
        prestack = bool(offset or apart or records)
        numbers = [c for c in usable if not c.role and _is_numbering(c)]
        if prestack or not all(map(_is_counter, numbers)):
            numbers = [c for c in numbers if not _is_counter(c)]
        others = _name_shot_and_channel(numbers, sample, geometry) if prestack else numbers
        binned = [c for c in numbers if _follows_midpoints(c, sample, geometry)]
        bins = [c for c in binned if c in others]
        # Older systems keep line numbers in the words of the shot and the channel.
        early = [c for c in binned if c.word.byte <= STANDARD["trace_in_gather"].byte]
        grid = _find_grid(bins, prestack) or _find_grid(early, prestack)
        if grid:
            grid[0].role, grid[1].role = "inline", "crossline"
            bins = [c for c in bins if c.word == STANDARD["cdp"] and c not in grid]
        finest = [c for c in bins if c.distinct == max(other.distinct for other in bins)]
        if cdp := _standard_first(finest[::-1], "cdp"):
            cdp.role = "cdp"
    return words


def suggestions(candidates: list[Candidate], geometry: Geometry) -> list[Candidate]:
    """The likely keys that are not being read."""
    return [
        candidate
        for candidate in candidates
        if candidate.role not in (None, "channel")
        and candidate.word != geometry.word(candidate.role)
    ]


def as_floats(sample: Headers, word: Word, order: ByteOrder) -> dict[str, Values]:
    """The float types in which a word holds numbers of a likely size, the likelier first."""
    found = {}
    for kind in ("ieee", "ibm") if width(word.type) == 4 else ():
        with np.errstate(all="ignore"):
            values = Word(word.byte, kind).read(sample, order)
        sizes = np.abs(values[values != 0])
        if kind != word.type and len(sizes) and 0.01 < sizes.min() <= sizes.max() < 1e7:
            found[kind] = values
    return dict(sorted(found.items(), key=lambda item: _bits(item[1], item[0])))


def _varying_words(sample: Headers, geometry: Geometry) -> list[Candidate]:
    """Divide the header into the words that describe its bytes in the fewest bits."""
    size = min(geometry.own_bytes(sample).shape[1], _MOST_BYTES)
    usual = {*map(Word, long_words(geometry.su)), *STANDARD.values()}
    varies = (sample != sample[0]).any(axis=0)
    best: dict[int, tuple[float, list[Candidate]]] = {0: (0.0, [])}
    for start, kind in itertools.product(range(0, size, 2), ("int32", "int16", "ieee", "ibm")):
        word = Word(start + 1, kind)
        if word.span.stop > size or _spans_short_word(word, geometry):
            continue
        changing = varies[word.span].any()
        values = word.read(sample if changing else sample[:1], geometry.byte_order).astype(float)
        oddness = 0.6 if word in usual else 1 if start % width(kind) == 0 else 1.1
        cost = best[start][0] + _bits(values, kind) + _WORD_COST * oddness
        if cost < best.get(word.span.stop, (np.inf,))[0]:
            found = [Candidate(word, values)] if changing else []
            best[word.span.stop] = cost, best[start][1] + found
    return best[size][1]


def _spans_short_word(word: Word, geometry: Geometry) -> bool:
    """Whether a long word would take in a short one that is being read, or a mute time."""
    names = ("trace_code", "coordinate_scalar", "samples", "interval", "delay")
    fixed = [*map(geometry.word, names), SEGYIO_WORDS["MuteTimeStart"], SEGYIO_WORDS["MuteTimeEND"]]
    overlapping = [w for w in fixed if w.byte <= word.span.stop and word.byte <= w.span.stop]
    return width(word.type) > 2 and any(w.span != word.span for w in overlapping)


def _bits(values: Values, kind: str) -> float:
    """The size of the values, and the entropy of their changes."""
    size = np.abs(values)
    cost = float(np.log2(1 + size).mean())
    if not kind.startswith("int"):
        if not ((size == 0) | ((size > 1e-3) & (size < 1e8))).all() or not size.any():
            return np.inf
        cost += 1 + 6 * float((values != np.rint(values)).mean())
    counts = np.unique(np.diff(values).round(2), return_counts=True)[1]
    shares = counts / max(1, int(counts.sum()))
    return cost - float(np.sum(shares * np.log2(shares)))


def _standard_first(candidates: list[Candidate], role: str) -> Candidate | None:
    return min(candidates, key=lambda c: c.word != STANDARD[role], default=None)


def _recurrence(candidate: Candidate) -> float:
    """Near 1 for a word that runs through one range again and again, as positions do not."""
    first, second = np.array_split(candidate.values, 2)
    shared = min(first.max(), second.max()) - max(first.min(), second.min())
    return float(shared / np.ptp(candidate.values))


def _find_offset(usable: list[Candidate], sample: Headers, geometry: Geometry) -> Candidate | None:
    if geometry.has_ends and not geometry.angles:
        distance = np.hypot(*geometry.separation(sample))
        fitting = [c for c in usable if disagree(c.values, distance).mean() < 0.1]
        if fitting and distance.max() > 20:
            return _standard_first(fitting, "offset")
    likely = [
        c
        for c in usable
        if c.word == STANDARD["offset"]
        or (
            np.abs(c.values).min() < np.ptp(c.values) < 200_000
            and np.median(c.changes) >= 3
            and len(c.changes) > len(sample) / 2
            and (_recurrence(c) > 0.3 or np.ptp(np.sign(np.diff(c.values))) == 0)
            and c.word.byte not in (1, 5, *(STANDARD[name].byte for name in ENDS))
        )
    ]
    return _standard_first(sorted(likely, key=_recurrence, reverse=True), "offset")


def _is_numbering(candidate: Candidate) -> bool:
    """Whole numbers in small steps, as lines, bins and shots are counted."""
    values = np.unique(candidate.values)
    # In a large survey the sample skips most numbers of a word that seldom changes.
    slow = 16 * len(candidate.changes) < len(candidate.values) and np.abs(values).max() < 1e5
    return bool((values == np.rint(values)).all() and (slow or np.median(np.diff(values)) <= 10))


def _is_counter(candidate: Candidate) -> bool:
    return bool((np.diff(candidate.values) > 0).all())


def _combinations(*columns: Values) -> int:
    return np.unique(columns, axis=1).shape[1]


def _name_shot_and_channel(
    numbers: list[Candidate], sample: Headers, geometry: Geometry
) -> list[Candidate]:
    """Returns the words that number neither."""
    if geometry.has_ends:
        source = [geometry.value(sample, name) for name in ENDS[:2]]
        places = _combinations(*source)
        shots = [c for c in numbers if c.distinct == _combinations(c.values, *source) >= places]
    else:
        first = next((c.values for c in numbers if c.word == STANDARD["shot"]), None)
        shots = [c for c in numbers if first is not None and _is_renumbering(c.values, first)]
        shots = shots if len(shots) < len(numbers) or geometry.gather == ("shot",) else []
    channels = [
        c
        for c in numbers
        if c not in shots
        and (c.word in (STANDARD["channel"], STANDARD["trace_in_gather"]) or _counts_traces(c))
    ]
    for role, group in ("shot", shots), ("channel", channels):
        if chosen := _standard_first(group, role):
            chosen.role = role
    return [c for c in numbers if c not in shots + channels]


def _is_renumbering(one: Values, other: Values) -> bool:
    return len(np.unique(one)) == len(np.unique(other)) == _combinations(one, other)


def _counts_traces(candidate: Candidate) -> bool:
    """Whether it starts again from 1 in each record."""
    steps = np.diff(candidate.values)
    restarts = candidate.values[1:][steps < 0]
    return bool((steps == 1).mean() > 0.45 and len(restarts) and np.median(restarts) == 1)


def _follows_midpoints(candidate: Candidate, sample: Headers, geometry: Geometry) -> bool:
    """Whether a plane through the midpoints fits it, and better than one through either end."""
    if not geometry.has_ends:
        return True

    def misfit(x: Values, y: Values) -> float:
        plane = np.nan_to_num([x - x.mean(), y - y.mean(), np.ones(len(x))], posinf=0, neginf=0).T
        fitted = plane @ np.linalg.lstsq(plane, candidate.values, rcond=1e-9)[0]
        return float(np.std(candidate.values - fitted))

    source_x, source_y, receiver_x, receiver_y = geometry.ends(sample).values()
    ends = min(misfit(source_x, source_y), misfit(receiver_x, receiver_y))
    return misfit(*geometry.midpoint(sample)) <= min(ends + 0.3, 0.6 * np.std(candidate.values))


def _find_grid(bins: list[Candidate], prestack: bool) -> tuple[Candidate, Candidate] | None:
    """Inline and crossline: two numbers that each vary in their own right."""
    standard = STANDARD["inline"], STANDARD["crossline"]
    for pair in itertools.combinations(sorted(bins, key=lambda c: c.word not in standard), 2):
        slow, fast = sorted(pair, key=lambda c: len(c.changes))
        cells = _combinations(slow.values, fast.values)
        if max(slow.distinct, fast.distinct) < cells <= len(slow.values) - prestack:
            swapped = fast.word == standard[0] or slow.word == standard[1]
            return (fast, slow) if swapped else (slow, fast)
    return None
