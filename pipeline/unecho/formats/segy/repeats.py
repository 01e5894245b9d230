"""Traces that occur twice in a survey, as when a copy or another line matches the input pattern.

Each piece of the header scan sends back the same share of its traces, chosen by a hash of their
keys and offset. A trace and its repeat are therefore both chosen, or neither.
"""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.trace_bytes import Layout, read_samples
from unecho.geometry.columns import ENDS, Columns, hashed

CHOSEN = np.dtype(
    [("hash", "u8"), ("number", "i8"), ("shot", "f8"), ("channel", "f8"), ("ends", "f8", 4)]
)
"""What is kept of a chosen trace. Its number is counted through all the files."""
_MOST_CHOSEN = 8192
"""Enough to find one repeated shot of 480 traces in a million, in 0.5 MB."""
_LEAST_A_FILE = 32
_ANOTHER_LINE = 50.0
"""A reshoot follows its line more closely than this, in metres or feet, and the next line less."""
_USUAL_OVERLAP = 0.25
"""The share of traces that may repeat without a warning, if they are of other shots."""
_MOST_PAIRS = 20


def share_to_choose(layouts: Sequence[Layout]) -> float:
    traces = sum(layout.traces for layout in layouts)
    return min(1.0, max(_MOST_CHOSEN, _LEAST_A_FILE * len(layouts)) / max(1, traces))


def within_share(hashes: NDArray[np.uint64], share: float) -> NDArray[np.bool_]:
    return np.asarray(hashes % np.uint64(1 << 32) < share * (1 << 32))


def choose_traces(
    columns: Columns, keys: NDArray[Any], used: NDArray[np.bool_], share: float
) -> NDArray[np.void]:
    """A share of the live `used` traces. `keys` is (gather dimension, trace)."""
    hashes = hashed(*keys, np.rint(columns["offset"]))
    wanted = used & columns["live"] & within_share(hashes, share)
    chosen = np.zeros(np.count_nonzero(wanted), CHOSEN)
    chosen["hash"], chosen["number"] = hashes[wanted], columns["trace"][wanted]
    chosen["shot"], chosen["channel"] = columns["record"][wanted], columns["channel"][wanted]
    chosen["ends"] = np.nan_to_num([columns[name][wanted] for name in ENDS]).T
    return chosen


def check_repeats(
    layouts: Sequence[Layout], geometry: Geometry, chosen: NDArray[np.void], *, lines_apart: bool
) -> Iterator[Finding]:
    """A finding for each pair of files, or each file, in which traces repeat.

    With `lines_apart`, each line's shots have their own labels, and only copies are reported.
    """
    firsts = np.cumsum([0, *(layout.traces for layout in layouts)])
    chosen = chosen[np.lexsort([chosen[name] for name in ("number", "channel", "shot", "hash")])]
    files = np.searchsorted(firsts, chosen["number"], "right") - 1
    in_file = np.bincount(files, minlength=len(layouts))
    twins = np.flatnonzero(chosen["hash"][1:] == chosen["hash"][:-1])
    one, other = chosen[twins], chosen[twins + 1]
    apart = np.abs(one["ends"] - other["ends"])
    same_source, same_receiver = ~apart[:, :2].any(axis=1), ~apart[:, 2:].any(axis=1)
    same_numbers = (one["shot"] == other["shot"]) & (one["channel"] == other["channel"])
    numbered = (one["shot"] != 0) & (one["channel"] != 0)
    # In a 3-D bin many traces share an offset, and so do the cables of one shot.
    same_trace = same_numbers & (same_receiver | ~same_source)
    across = files[twins] != files[twins + 1]
    along_line = geometry.gather == ("cdp",)
    elsewhere = along_line & (_distance(one, other) > _ANOTHER_LINE)
    twins = twins[np.where(across, same_trace | along_line, (same_trace & numbered) | elsewhere)]

    pairs = np.sort([files[twins], files[twins + 1]], axis=0)
    found, which, counts = np.unique(pairs, axis=1, return_inverse=True, return_counts=True)
    shares = counts / np.maximum(1, in_file[found].min(axis=0, initial=len(chosen)))
    for pair in np.argsort(-shares, kind="stable")[:_MOST_PAIRS]:
        mine = twins[which.ravel() == pair]
        finding = _describe(
            layouts, firsts, geometry, chosen[mine], chosen[mine + 1], shares[pair], lines_apart
        )
        if finding:
            yield finding


def _describe(
    layouts: Sequence[Layout],
    firsts: NDArray[np.int64],
    geometry: Geometry,
    one: NDArray[np.void],
    other: NDArray[np.void],
    share: float,
    lines_apart: bool,
) -> Finding | None:
    def place(number: int) -> tuple[Layout, int]:
        file = int(np.searchsorted(firsts, number, "right")) - 1
        return layouts[file], int(number - firsts[file])

    numbers = np.sort([one["number"], other["number"]], axis=0)
    numbers = numbers[:, np.argsort(numbers[1])]
    (early, first), (late, second) = map(place, numbers[:, 0])
    distance = float(np.median(_distance(one, other)))
    # A crooked line, two runs of one line and the sail lines of a 3-D survey all overlap a little.
    other_shots = (one["shot"] != other["shot"]).mean() > 0.5
    overlap = share < _USUAL_OVERLAP and (other_shots or len(geometry.gather) == 2)
    tried = numbers[:, np.linspace(0, len(one) - 1, min(5, len(one))).astype(int)].T
    alike = np.median([_correlation(*(read_samples(*place(n)) for n in pair)) for pair in tried])

    if abs(alike) > 0.9999 and not (lines_apart and distance):
        cause = "Their samples are the same" + " but for their sign" * int(alike < 0)
        cause += ", as in a copy"
    elif overlap or lines_apart:
        return None
    elif distance > _ANOTHER_LINE and not geometry.angles and len(geometry.gather) == 1:
        cause = f"They lie {distance:,.0f} apart, as on another line"
    else:
        cause = "Their samples differ, as in another version, component or survey"
    keys = " and ".join([*geometry.gather, "offset"]).replace("cdp", "CDP")
    whose = "others in it" if early is late else f"traces in {os.path.basename(early.name)}"
    fate = "read as another line" if lines_apart else "gathered together"
    return Finding(
        f"{late.name}: {min(1, share):.{0 if share > 0.01 else 3}%} of its traces repeat the "
        f"{keys} of {whose}, as trace {second + 1:,} repeats trace {first + 1:,}"
        f"{'' if early is late else ' there'}. {cause}. They are {fate}: leave them "
        "out of the input, or set input.check_files=false if that is meant."
    )


def _distance(one: NDArray[np.void], other: NDArray[np.void]) -> NDArray[np.float64]:
    """Between sources or between midpoints, whichever is less: feathering moves only the latter."""
    step = one["ends"] - other["ends"]
    midpoints = np.hypot(step[:, 0] + step[:, 2], step[:, 1] + step[:, 3]) / 2
    return np.asarray(np.minimum(np.hypot(step[:, 0], step[:, 1]), midpoints))


def _correlation(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    size = np.linalg.norm(one) * np.linalg.norm(other)
    return float(one @ other / size) if size else 0.0
