"""What `unecho info` tells of an input."""

import json
import tempfile
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.core.survey import HEADER_BYTES, Survey, TimeAxis
from unecho.core.threads import in_threads
from unecho.formats.cube import is_cube, missing_chunks
from unecho.formats.navigation.navigation import Navigation
from unecho.formats.segy.check_samples import sample_traces
from unecho.formats.segy.check_survey import SurveyCheck
from unecho.formats.segy.file_header import FILE_HEADER_BYTES, TEXT_BYTES
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.guess_keys import find_candidates, suggestions
from unecho.formats.segy.headers import SEGYIO_WORDS, SHARED_BYTES
from unecho.formats.segy.history import in_force, recorded_in_force
from unecho.formats.segy.trace_kinds import describe_codes
from unecho.formats.source import InputOptions, check_input, open_source, supplier_of
from unecho.formats.survey_map import describe_acquisition
from unecho.geometry.columns import ENDS

_UNITS = {"m": "metres", "ft": "feet", None: "not stated"}


@dataclass(frozen=True)
class Description:
    name: str
    facts: dict[str, str]
    sections: dict[str, list[str]]
    """Lines under each heading."""
    damage: str | None = None
    """Why the input is incomplete, if it is."""

    def text(self) -> str:
        lines = [self.name, *(f"  {label:<12} {fact}" for label, fact in self.facts.items())]
        for heading, section in self.sections.items():
            lines += ["", heading, *(f"  {line}" for line in section)] if section else []
        # Control characters in a name or a header could move the cursor.
        return "\n".join(
            "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line).rstrip()
            for line in lines
        )


def describe(options: InputOptions) -> Description:
    """As much as can be found, even of an input that a run would refuse."""
    check_input(options)
    if is_cube(options.path[0]):
        return _describe_cube(options)
    with tempfile.TemporaryDirectory(prefix="unecho-") as folder:
        return _describe_files(options, folder)


def _describe_files(options: InputOptions, folder: str) -> Description:
    found = SurveyCheck.of(options.path, options, in_threads, supplier_of(options, in_threads))
    layouts = found.layouts
    cut = [lay.path for lay in layouts if not lay.traces or (lay.leftover and not options.salvage)]
    fatal = [finding.message for finding in found.findings if finding.fatal]
    damage = next((m for path in cut for m in fatal if m.startswith(f"{path}: ")), None)
    if all(layout.traces for layout in layouts):
        try:
            found.scan(in_threads, folder, samples=True)
        except InputError as error:
            found.findings.append(Finding(str(error), fatal=True))
    misread = any(": the samples are" in m or "but the samples look" in m for m in fatal)
    count = found.summary.counts["not_finite"]
    if count and options.nan_samples == "refuse" and not misread:
        cause = (
            f"{count:,} live traces hold NaN or infinite samples, the first being "
            f"{found.summary.examples['not_finite']}. To set such samples to 0, give "
            "input.nan_samples=zero."
        )
        found.findings.append(Finding(f"{found.name}: {cause}", fatal=True))
    facts = _file_facts(found)
    if layouts[0].traces:
        with np.errstate(all="ignore"):
            layout, raw = sample_traces(layouts[0])
            samples = layout.decode(raw)
        facts["amplitudes"] = _amplitudes(samples, f"{len(raw)} traces")
    shot, maps = _acquisition(found)
    sections = {
        **maps,
        "Text header": _cards(found.file_headers["text"]),
        "Header words that vary": _words(found),
        "What looks wrong": _problems(found.findings),
    }
    return Description(found.name, facts | _geometry_facts(found) | shot, sections, damage)


def _acquisition(found: SurveyCheck) -> tuple[dict[str, str], dict[str, list[str]]]:
    grid, geometry = found.grid, found.geometry
    if not (grid and geometry and found.table) or found.stacked or geometry.angles:
        return {}, {}
    if not found.summary.in_use("receiver_x", "receiver_y") or found.summary.findings:
        return {}, {}
    scan = partial(found.table.scan, in_threads)
    facts, maps = describe_acquisition(found.name, scan, found.acquisition, grid.traces, found.unit)
    if isinstance(navigation := found.supplier, Navigation):
        facts["navigation"] = navigation.description()
        maps["Left out of the merge"] = navigation.notes(found.reports)
    return facts, maps


def _file_facts(found: SurveyCheck) -> dict[str, str]:
    layouts, headers = found.layouts, found.file_headers
    first, traces = layouts[0], sum(layout.traces for layout in layouts)
    orders = " and ".join(dict.fromkeys(f"{layout.byte_order}-endian" for layout in layouts))
    kinds = " and ".join(dict.fromkeys(layout.sample_format for layout in layouts))
    parts = ["SU", orders, f"{kinds} samples"]
    if first.format == "segy":
        parts[0] = f"SEG-Y revision {headers['revision']}"
        parts.append(f"{headers['text_encoding'].upper()} text")
    if (records := (first.start - FILE_HEADER_BYTES) // TEXT_BYTES) > 0:
        parts.append(f"extended text headers: {records}")
    if first.extra_headers:
        parts.append(f"extra trace headers: {first.extra_headers}")
    if first.gap:
        parts.append(f"{first.gap} bytes between traces")
    elif first.origin > 0:
        parts.append(f"after {first.origin:,} other bytes")
    if any(layout.weighted for layout in layouts) and found.summary.in_use("weight"):
        parts.append("trace weights applied")
    files = len({layout.path for layout in layouts})
    held = [f"{traces:,}" + (f" in {files:,} files" if files > 1 else "")]
    held += [f"{len(layouts):,} parts joined end to end"] * (len(layouts) > files)
    held += [f"{n:,} {kind}" for kind in ("dead", "auxiliary") if (n := found.summary.counts[kind])]
    facts = {
        "format": ", ".join(parts),
        "traces": ", ".join(held),
        "samples": _sampling(found.time),
        "distances": _UNITS[found.unit],
    }
    if (codes := found.summary.codes + found.summary.unwanted_codes).keys() - {0, 1}:
        facts["trace codes"] = describe_codes(codes)
    if applied := recorded_in_force(headers):
        facts["applied"] = ", ".join(sorted(applied))
    return facts


def _geometry_facts(found: SurveyCheck) -> dict[str, str]:
    geometry, grid, ranges = found.geometry, found.grid, found.summary.ranges
    if geometry is None or grid is None or not grid.traces:
        return {}
    facts = {}
    for name, labels in grid.labels.items():
        facts[name] = f"{_labels(labels)}, from {geometry.key_source(name)}"
    if grid.counts is not None:
        facts["gathers"] = _gathers(grid.counts, found.stacked)
    if "offset" in ranges:
        origins = {"header": geometry.word("offset"), "none": "input.offsets=none"}
        source = str(origins.get(geometry.offsets, f"the {geometry.offsets}"))
        source = "the navigation" if "offset" in (geometry.supplied or ()) else source
        facts["offsets"] = f"{_span(*np.round(ranges['offset'], 2))}, from {source}"
    for name in ENDS:
        if any(ranges.get(name, ())):
            facts[name] = _span(*ranges[name])
    return facts


def _words(found: SurveyCheck) -> list[str]:
    if found.sample is None or found.geometry is None:
        return []
    candidates = find_candidates(found.sample, found.geometry)
    last = SHARED_BYTES if found.geometry.su else HEADER_BYTES
    names = {
        word.span.start: (word.span, n) for n, word in SEGYIO_WORDS.items() if word.byte < last
    }
    rows = [("bytes", "type", "standard name", f"in {len(found.sample):,} traces", "looks like")]
    for candidate in candidates:
        word, values = candidate.word, candidate.values
        place, span = f"{word.byte}-{word.span.stop}", _span(values.min(), values.max())
        standard, name = names.get(word.span.start, (None, ""))
        rows.append((place, word.type, name * (standard == word.span), span, candidate.role or ""))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)) for row in rows] if candidates else []
    if better := suggestions(candidates, found.geometry):
        lines.append(
            "To read these as the keys: " + " ".join(f"--set '{c.setting}'" for c in better)
        )
    return lines


def _problems(findings: Sequence[Finding]) -> list[str]:
    lines = [f"{'Error' if f.fatal else 'Warning'}: {f.message}" for f in findings]
    return lines or ["Nothing."]


def _describe_cube(options: InputOptions) -> Description:
    stream = open_source(options, "")
    survey = stream.survey
    kind = "panels" if survey.panel else "a stack" if survey.stacked else "gathers"
    chunk = " x ".join(map(str, stream.chunk or ()))
    facts = {
        "format": f"cube of {kind}, {chunk} gathers a chunk",
        "traces": f"{survey.counts.sum(dtype=np.int64):,}",
        "samples": _sampling(survey.time),
        "distances": _UNITS[survey.unit],
    }
    findings = _lost_chunks(survey.name)
    try:
        if survey.counts.any() and not findings:
            blocks = [stream.read(region) for region in survey.sample(3)]
            samples = np.concatenate([block.amplitude.ravel() for block in blocks])
            facts["amplitudes"] = _amplitudes(samples, f"{len(blocks)} of the gathers")
    except InputError as error:
        findings.append(Finding(str(error), fatal=True))
    damage = findings[0].message if findings else None
    if kind == "gathers" and survey.farthest_offset == 0:
        cure = "Ingest it again with input.offsets or input.keys.offset"
        findings.append(Finding(f"{survey.name}: all offsets are zero. {cure}."))
    facts |= {name: _labels(labels) for name, labels in survey.grid.items()}
    facts["gathers"] = _gathers(survey.counts, survey.stacked)
    facts["offsets"] = _span(*survey.offset_range)
    for axis in survey.panel:
        facts[axis.name] = f"{_span(*axis.values[[0, -1]])} {axis.units}, {len(axis.values)} values"
    if applied := in_force(survey):
        facts["applied"] = ", ".join(sorted(applied))
    facts["also holds"] = ", ".join(["header", "live", *survey.extra])
    sections = {
        "Text header": _cards(survey.file_headers.get("text", "")),
        "Steps": _steps(survey),
        "What looks wrong": _problems(findings),
    }
    return Description(survey.name, facts, sections, damage)


def _lost_chunks(path: str) -> list[Finding]:
    lost = ", ".join(
        f"{count:,} of the {total:,} chunks of {name}"
        for name, (count, total) in missing_chunks(path).items()
    )
    cure = "Copy it again, or rerun its workflow with --force; `unecho verify` names the gathers"
    return [Finding(f"{path}: the cube has lost {lost}. {cure}.", True)] if lost else []


def _steps(survey: Survey) -> list[str]:
    def brief(value: Any) -> str:
        return textwrap.shorten(json.dumps(value, ensure_ascii=False), 100, placeholder=" ...")

    return [
        f"{entry['step']}: "
        + ", ".join(f"{k}={brief(v)}" for k, v in entry.items() if k != "step" and v is not None)
        for entry in survey.history
    ]


def _cards(text: str) -> list[str]:
    """The lines that hold more than their number."""
    return [line for line in text.splitlines() if line.lstrip("Cc 0123456789")]


def _sampling(time: TimeAxis) -> str:
    if not time.interval:
        return f"{time.count:,}, at an interval that is not stated"
    step = (
        f"{1000 * time.interval:g} ms" if time.units == "s" else f"{time.interval:g} {time.units}"
    )
    return f"{time.count:,} at {step}, {_span(time.start, time.end)} {time.units}"


def _amplitudes(samples: NDArray[Any], where: str) -> str:
    finite = np.isfinite(samples)
    values = np.where(finite, samples, 0).astype(float)
    with np.errstate(over="ignore"):
        text = f"{values.min():.4g} to {values.max():.4g}, rms {np.sqrt(np.mean(values**2)):.4g}"
    bad = "" if finite.all() else f"; {np.count_nonzero(~finite):,} are NaN or infinite"
    return f"{text} in {where}{bad}"


def _labels(labels: NDArray[np.int64]) -> str:
    steps = np.unique(np.diff(labels))
    spacing = f" in steps of {steps[0]}" if len(steps) == 1 else " with gaps" * bool(len(steps))
    return f"{_span(labels[0], labels[-1])}{spacing}"


def _gathers(counts: NDArray[np.int32], stacked: bool) -> str:
    filled = counts[counts > 0]
    empty = f", and {counts.size - len(filled):,} empty bins" * (counts.size > len(filled))
    if stacked or not len(filled):
        return f"{len(filled):,} stacked traces{empty}"
    return f"{len(filled):,}, of fold {_span(int(filled.min()), int(filled.max()))}{empty}"


def _span(low: float, high: float) -> str:
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"
