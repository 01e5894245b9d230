"""Whether the files of a survey belong together, by their headers and their neighbouring traces."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.stream import Mapper
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.pieces import headers_of
from unecho.formats.segy.trace_bytes import Layout, read_samples

_MOST_JOINS = 64
"""Of a survey in thousands of files, this many joins are compared, spread evenly."""
_TRACES_AT_JOIN = 512
_PAIRS = 12
_LAGS = 16
"""Samples by which neighbours may be out of step. A narrower search could find just a side lobe."""
_CLEAR_CORRELATION = 0.6
_CLEAR_MARGIN = 0.1
"""A wavelet's side lobe correlates nearly as well as its peak, so the trough must lead by this."""
_OTHER_SCALE = 30.0
"""Neighbouring shots differ in strength by a few times at most. Units differ by 1,000."""
_ACCEPT = "or set input.check_files=false"


def check_alike(layouts: Sequence[Layout]) -> Iterator[Finding]:
    """Files that cannot be one survey. Sample formats and byte orders may differ."""
    first, kinds = layouts[0], ("sound", "junk")
    with_unit = next((layout for layout in layouts if layout.unit), first)
    for layout in layouts[1:]:
        for other, what, ours, theirs in (
            (first, "sample count", layout.samples, first.samples),
            (first, "sample interval in ms", layout.interval_us / 1000, first.interval_us / 1000),
            (first, "format", layout.format, first.format),
            (first, "number of extra trace headers", layout.extra_headers, first.extra_headers),
            (first, "kind of trace header", kinds[layout.junk_headers], kinds[first.junk_headers]),
            (with_unit, "unit of distance", layout.unit or with_unit.unit, with_unit.unit),
        ):
            if ours != theirs:
                yield Finding(
                    f"{layout.name}: its {what} is {ours}, and that of {other.name} is {theirs}. "
                    "The files of one survey must agree: leave it out, or convert it to match.",
                    fatal=True,
                )


def check_file_headers(layouts: Sequence[Layout]) -> Iterator[Finding]:
    """Files whose text or binary headers say that they differ."""
    first = layouts[0]
    for layout in layouts[1:]:
        for what, ours, theirs in (
            ("the processing", layout.applied, first.applied),
            ("the domain", layout.domain, first.domain),
        ):
            if ours != theirs:
                yield Finding(
                    f"{layout.name}: by its text header {what} is {ours or 'none'}, and that of "
                    f"{first.name} is {theirs or 'none'}. Leave one of them out, {_ACCEPT}.",
                    fatal=True,
                )
    for where in "binary", "text":
        stated = [(lay, lay.polarity[where] * lay.sign) for lay in layouts if where in lay.polarity]
        for layout, polarity in stated[1:]:
            if polarity != stated[0][1]:
                header = "bytes 3257-3258" if where == "binary" else "the text headers"
                cause = f"by {header}, its polarity is the opposite of that of {stated[0][0].name}"
                yield Finding(f"{layout.name}: {cause}. {_reverse(layout)}", fatal=True)


def _reverse(layout: Layout) -> str:
    if layout.sign < 0:
        return f"Take it out of input.reverse_polarity, {_ACCEPT}."
    return f"Name it in input.reverse_polarity, {_ACCEPT}."


def check_joins(layouts: Sequence[Layout], geometry: Geometry, mapper: Mapper) -> list[Finding]:
    """Files whose first traces are reversed, or on another scale, against the last before them."""
    count = min(_MOST_JOINS, len(layouts) - 1)
    later = np.unique(np.linspace(1, len(layouts) - 1, count).astype(int))
    joins = [(layouts[n - 1], layouts[n]) for n in later]
    found = (mapper if len(joins) > 4 else map)(
        partial(_check_join, replace(geometry, supplied=None)), joins
    )
    return [finding for finding in found if finding]


def _check_join(geometry: Geometry, join: tuple[Layout, Layout]) -> Finding | None:
    early, late = join
    with np.errstate(all="ignore"):
        pairs = [
            (read_samples(early, one), read_samples(late, other))
            for one, other in _neighbours(geometry, early, late)
        ]
    pairs = [(one, other) for one, other in pairs if one.any() and other.any()]
    if len(pairs) < 3:
        return None
    correlations = np.array([_lagged_correlation(*pair) for pair in pairs])
    peak, trough = correlations.max(axis=1), -correlations.min(axis=1)
    reversed_ = (trough > _CLEAR_CORRELATION) & (trough > peak + _CLEAR_MARGIN)
    before = os.path.basename(early.name)
    if reversed_.mean() > 0.7:
        return Finding(
            f"{late.name}: its polarity looks the opposite of that of {before}: neighbouring "
            f"traces of the two correlate at {-np.median(trough):.2f}. {_reverse(late)}"
        )
    ratio = np.median([np.linalg.norm(other) / np.linalg.norm(one) for one, other in pairs])
    if not 1 / _OTHER_SCALE < ratio < _OTHER_SCALE:
        return Finding(
            f"{late.name}: its amplitudes are {ratio:.3g} times those of the neighbouring traces "
            f"in {before}, as if in another unit. Bring the files to one scale, {_ACCEPT}."
        )
    return None


def _neighbours(geometry: Geometry, early: Layout, late: Layout) -> list[tuple[int, int]]:
    """Live traces near the end of one file and the start of the next, at like keys and offsets."""
    sides = []
    for layout, first in (early, max(0, early.traces - _TRACES_AT_JOIN)), (late, 0):
        traces = np.arange(first, min(first + _TRACES_AT_JOIN, layout.traces))
        headers = headers_of(layout, geometry, traces)
        live = geometry.is_live(headers) & geometry.is_wanted(headers)
        keys = [geometry.key(headers, name) for name in geometry.gather]
        offset = geometry.offset(headers)
        along = offset if offset.any() else geometry.value(headers, "channel")
        sides.append((traces[live], np.array([*keys, along], float)[:, live]))
    (one, before), (other, after) = sides
    if not len(one) or not len(other):
        return []
    steps = np.abs(before[:, :, None] - after[:, None, :])
    # A difference of offset counts for far more than one of gather, because of moveout.
    distance = np.nan_to_num(steps[:-1].sum(axis=0) + 100 * steps[-1], nan=np.inf)
    nearest = np.argsort(distance.min(axis=0), kind="stable")[:_PAIRS]
    return [(int(one[distance[:, n].argmin()]), int(other[n])) for n in nearest]


def _lagged_correlation(
    one: NDArray[np.float64], other: NDArray[np.float64]
) -> NDArray[np.float64]:
    size = np.linalg.norm(one) * np.linalg.norm(other)
    return np.asarray(np.correlate(np.pad(one, _LAGS), other) / size, float)
