"""What a scan of the trace headers shows to be wrong."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from unecho.core.survey import TimeAxis
from unecho.formats.segy.check_offsets import check_offsets
from unecho.formats.segy.choose_geometry import is_one_record
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import PROFILES, Geometry
from unecho.formats.segy.guess_keys import HINT, as_floats, find_candidates, suggestions
from unecho.formats.segy.headers import DEPTH_CODES, Headers
from unecho.formats.segy.options import MAX_SAMPLES, SegyOptions
from unecho.formats.segy.summary import HeaderSummary
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.segy.trace_kinds import check_codes, describe_codes
from unecho.geometry.gathers import Grid

_SHORTEST_INTERVAL_US = 8
"""No seismic recorder samples this fast, and 1, 2, 4 and 8 are the usual intervals in ms."""
_VALUE_UNITS = dict(enumerate(("Pa", "V", "mV", "A", "m", "m/s", "m/s2", "N", "W"), 1))


def check_headers(
    name: str,
    options: SegyOptions,
    layouts: Sequence[Layout],
    geometry: Geometry,
    sample: Headers,
    summary: HeaderSummary,
    grid: Grid,
    time: TimeAxis,
    *,
    stacked: bool,
    lines_apart: bool,
) -> list[Finding]:
    """Causes come before their effects: headers that are out of step also spoil the keys.

    `lines_apart` says that shots of different lines have their own labels.
    """
    if "length" in summary.findings:
        return [summary.findings["length"]]
    faults = list(summary.findings.values())
    if summary.findings.keys() - {"sampling"}:
        return faults
    if summary.unwanted_codes and not summary.codes:
        held = describe_codes(summary.unwanted_codes)
        cause = f"no trace has the code that is asked for: there are {held}"
        return [Finding(f"{name}: {cause}. Set input.component to one of those.", True)]
    if grid.traces == 0:
        if not summary.counts["auxiliary"]:
            return [
                Finding(f"{name}: no trace is left. Check input.navigation and channels.", True)
            ]
        cause = f"all {summary.counts['auxiliary']:,} traces are marked as auxiliary at bytes 29-30"
        return [Finding(f"{name}: {cause}. Set input.auxiliary=live to read them.", True)]
    sample = sample[wanted] if (wanted := geometry.is_wanted(sample)).any() else sample
    found = [*_kinds(options, geometry, summary), *_float_keys(options, geometry, sample)]
    found += [*_keys(options, geometry, sample, grid, stacked), *_traces(layouts[0], summary, grid)]
    timing = list(_timing(options, layouts[0], summary)) if time.name == "time" else []
    found += timing
    if not stacked:
        seconds = time.end if time.name == "time" and not timing and time.end > 0 else None
        found += check_offsets(options, layouts, geometry, sample, summary, grid, seconds)
        found += () if lines_apart else _far_apart(geometry, sample)
    if any(HINT in message for message, _ in found):
        better = suggestions(find_candidates(sample, geometry), geometry)
        settings = " and ".join(candidate.setting for candidate in better)
        hint = f"{HINT} (it suggests {settings})" if better else HINT
        found = [(message.replace(HINT, hint), fatal) for message, fatal in found]
    return faults + [Finding(f"{name}: {message}", fatal) for message, fatal in found]


def _kinds(
    options: SegyOptions, geometry: Geometry, summary: HeaderSummary
) -> Iterator[tuple[str, bool]]:
    if options.component is not None:
        return
    # Once the user has said what the samples are spaced in, the depth codes mean just "seismic".
    codes = Counter[int]()
    for code, count in summary.codes.items():
        codes[1 if options.domain and code in DEPTH_CODES else code] += count
    found = list(check_codes(codes))
    yield from found
    low, high = (int(code) for code in summary.ranges.get("value_unit", (1, 1)))
    if low != high and not geometry.su and not found:
        yield (
            f"by bytes 203-204, some traces are in {_VALUE_UNITS[low]} and some in "
            f"{_VALUE_UNITS[high]}, as if from different sensors. Split the file, or set "
            "input.component=all to process them together.",
            False,
        )


def _float_keys(
    options: SegyOptions, geometry: Geometry, sample: Headers
) -> Iterator[tuple[str, bool]]:
    """Keys that are floats, and would be labelled with numbers near a billion."""
    if geometry.computed or geometry.numbered or not options.check_keys:
        return
    sample = sample[geometry.is_live(sample)]
    for name in geometry.gather:
        word, keys = geometry.word(name), geometry.value(sample, name)
        if word.type != "int32" or not len(keys) or np.abs(keys).min() < 1 << 29:
            continue
        for kind, values in as_floats(sample, word, geometry.byte_order).items():
            if (values == np.rint(values)).all():
                yield (
                    f"read as int32, the {name} numbers at {word} are about {keys[0]:.2g}. As "
                    f"floats they are {values.min():,.0f} to {values.max():,.0f}: set "
                    f"input.keys.{name}={{byte: {word.byte}, type: {kind}}}. If the numbers are "
                    "right, set input.check_keys=false.",
                    True,
                )
                break


def _timing(
    options: SegyOptions, layout: Layout, summary: HeaderSummary
) -> Iterator[tuple[str, bool]]:
    interval = layout.interval_us
    if 0 < interval <= _SHORTEST_INTERVAL_US and not options.sample_interval_ms:
        yield (
            f"the headers give a sample interval of {interval} microseconds, so that a trace lasts "
            f"{interval * layout.samples / 1000:g} ms. If they mean milliseconds, set "
            f"input.sample_interval_ms={interval}; if not, {interval / 1000:g}.",
            False,
        )
    early, late = summary.ranges.get("start_by_lags", (0, 0))
    if (early or late) and options.lag_times is None and options.delay_ms is None:
        start = f"{early:g} ms" if early == late else f"{early:g} to {late:g} ms"
        cure = f"input.delay_ms={early:g}" if early == late else "input.lag_times=true"
        yield (
            f"the delay is 0, and the traces are read from time 0, but the lag times at bytes "
            f"105-108 put their first sample at {start}. If that is so, set {cure}; if not, "
            "input.lag_times=false.",
            False,
        )


def _keys(
    options: SegyOptions, geometry: Geometry, sample: Headers, grid: Grid, stacked: bool
) -> Iterator[tuple[str, bool]]:
    source = " and ".join(f"{key} from {geometry.key_source(key)}" for key in geometry.gather)
    cure = f"Set input.gather, input.keys or input.binning; {HINT}"
    if geometry.computed == "midpoints":
        source, cure = "bins from the midpoints", "Check input.binning and the coordinates"
    fault = grid.fault or (
        _one_gather_fault(geometry, sample, grid) if options.check_keys else None
    )
    if fault:
        override = " If the keys are right, set input.check_keys=false." * options.check_keys
        yield f"the keys look wrong: with {source}, {fault}. {cure}.{override}", True
    elif options.stacked and not stacked:
        yield (
            f"input.stacked is true, but with {source} a gather has up to {grid.fold:,} traces. "
            f"{cure}.",
            True,
        )
    elif geometry.numbered and grid.traces > 1 and not geometry.junk:
        yield (
            "the headers hold no CDP, shot or line numbers, and every offset is zero, so the "
            f"traces are read as a stack and numbered from 1. {cure}.",
            False,
        )
    elif grid.fold == 1 and grid.traces > 1 and not stacked and options.stacked is None:
        yield (
            f"with {source}, each of the {grid.traces:,} gathers has one trace. If this is a "
            f"stack, set input.stacked=true. If not: {cure[0].lower()}{cure[1:]}.",
            False,
        )
    elif (
        geometry.gather == ("shot",) and grid.fold < grid.traces and is_one_record(geometry, sample)
    ):
        assert grid.counts is not None
        shots = grid.labels["shot"][np.argsort(-grid.counts, kind="stable")]
        yield (
            f"the traces are one field record, shot {shots[0]}, but for "
            f"{grid.traces - grid.fold:,} with another number, such as {shots[1]}, which are "
            f"gathered apart. To leave them out, use `select: {{shot: [{shots[0]}, {shots[0]}]}}`.",
            False,
        )
    elif geometry.gather == ("shot",) and not options.gather and grid.fold < grid.traces:
        yield (
            f"there are no CDP numbers at {geometry.word('cdp')}, so the traces are gathered by "
            f"shot. For CDP gathers, set input.keys.cdp or input.binning; {HINT}.",
            False,
        )
    elif geometry.gather == ("receiver",) and geometry.computed and not options.gather:
        yield (
            f"there are no CDP numbers at {geometry.word('cdp')}, and the binary header says that "
            "the traces are sorted by receiver, so they are gathered that way. Set "
            "input.gather=receiver to confirm it; for CDP gathers, set input.binning.",
            False,
        )
    elif stacked and not (options.gather or options.stacked) and is_one_record(geometry, sample):
        yield (
            "the traces are read as a stack, but they are numbered as the channels of one field "
            "record. If this is a shot, set input.gather=shot; if not, input.stacked=true.",
            False,
        )


def _one_gather_fault(geometry: Geometry, sample: Headers, grid: Grid) -> str | None:
    """Why a survey that is one CDP gather looks like many, if it does."""
    if grid.fold < grid.traces or geometry.gather in PROFILES:
        return None
    fault = f"all {grid.traces:,} traces fall in one gather"
    offsets = len(np.unique(geometry.offset(sample)))
    if 1 < offsets <= len(sample) / 3 and grid.traces >= 100:
        return f"{fault}, where each offset comes about {grid.traces / offsets:,.0f} times"
    records = len(np.unique(geometry.value(sample, "shot")))
    if 1 < records <= len(sample) / 8:
        return f"{fault}, though they come in {records:,} or more shot records"
    return None


def _far_apart(geometry: Geometry, sample: Headers) -> Iterator[tuple[str, bool]]:
    """Traces that share their keys and not their place, as when two lines are read as one."""
    sample = sample[geometry.is_live(sample) & sample.any(axis=1)]
    if not geometry.has_ends or geometry.angles or geometry.binned or not len(sample):
        return
    if geometry.gather == ("receiver",):
        return
    shots = geometry.gather == ("shot",)
    with np.errstate(all="ignore"):
        x, y = list(geometry.ends(sample).values())[:2] if shots else geometry.midpoint(sample)
        keys = np.array([geometry.key(sample, name) for name in geometry.gather])
        _, first, gather = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        apart = np.hypot(x - x[first][gather], y - y[first][gather])
        # The midpoints of a crooked line scatter by a fair part of the spread's length.
        limit = max(200, 0.5 * np.median(np.hypot(*geometry.separation(sample))))
    if (apart > limit).sum() > 0.1 * np.count_nonzero(first[gather] != np.arange(len(sample))):
        at = int(np.nanargmax(apart))
        label = ", ".join(f"{n} {k:.0f}" for n, k in zip(geometry.gather, keys[:, at], strict=True))
        yield (
            f"traces of one gather lie far apart: the {'sources' if shots else 'midpoints'} of "
            f"{label} by {apart[at]:,.0f}. Read one line at a time, or check input.gather and "
            f"input.keys; {HINT}.",
            False,
        )


def _traces(layout: Layout, summary: HeaderSummary, grid: Grid) -> Iterator[tuple[str, bool]]:
    if count := summary.counts["auxiliary"]:
        yield f"{count:,} auxiliary traces are left out. Set input.auxiliary to keep them.", False
    if count := summary.counts["keyless"]:
        yield f"{count:,} dead or blank traces are left out, because their keys are zero.", False
    if summary.counts["dead"] == grid.traces:
        yield "every trace is marked as dead at bytes 29-30.", False
    early, late = summary.ranges.get("delay", (0, 0))
    if early < late and layout.interval_us:
        cause = f"the recording delay varies from {early / 1000:g} to {late / 1000:g} ms"
        cure = "Set input.delay_ms if the headers are wrong"
        count = layout.samples + int((late - early) / layout.interval_us)
        if count > min(MAX_SAMPLES, max(20 * layout.samples, 5000)):
            effect = f"traces of {layout.samples:,} samples would grow to {count:,}"
            yield f"{cause}, so {effect}. {cure}.", True
        else:
            yield f"{cause}, so traces are moved onto one time axis. {cure}.", False
