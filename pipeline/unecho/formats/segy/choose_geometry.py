"""Choosing how to read the trace headers, from a sample of them and the user's options."""

from dataclasses import replace

import numpy as np

from unecho.core.errors import InputError
from unecho.core.survey import HEADER_BYTES
from unecho.formats.segy.file_header import RECEIVER_SORT_CODE
from unecho.formats.segy.findings import Finding
from unecho.formats.segy.geometry import Geometry, disagree, is_rounded
from unecho.formats.segy.headers import SHARED_BYTES, SU_GRID, Headers, is_usual_scalar
from unecho.formats.segy.options import ChannelOffsets, SegyOptions
from unecho.formats.segy.trace_bytes import Layout
from unecho.geometry.bins import GRID, Plane, fit_plane, main_axis, shooting_direction
from unecho.geometry.columns import ENDS, position

_ANGLES = {2: "arcseconds", 3: "degrees", 4: "degrees, minutes and seconds"}
_WATER = 1500.0
"""In m/s. Offsets in feet are finer, so this errs towards refining them."""
_LARGEST_LINE_NUMBER = 1 << 23
"""As an integer, any float but 0 is larger. SU keeps floats where SEG-Y has line numbers."""


def stated_geometry(name: str, layout: Layout, options: SegyOptions) -> Geometry:
    """What follows from the options alone."""
    moved = options.keys.words()
    for key, word in moved.items():
        if word.span.stop > layout.header_bytes:
            raise InputError(
                f"{name}: input.keys.{key} names {word}, and the trace header has "
                f"{layout.header_bytes}. Check the byte and the type."
            )
    return Geometry(
        layout.byte_order,
        layout.format == "su",
        moved,
        layout.junk_headers,
        coordinate_scalar=options.coordinate_scalar,
        delay_ms=options.delay_ms,
        lag_times=bool(options.lag_times),
        offset_scalar=options.offset_scalar,
        auxiliary=options.auxiliary,
        codes=None if options.component == "all" else options.component,
    )


def possible_geometries(
    name: str,
    plain: Geometry,
    sample: Headers,
    options: SegyOptions,
    sort_code: int,
    interval: float,
) -> tuple[list[Geometry], list[Finding]]:
    """The ways to gather the traces, likeliest first. Only a full scan can tell them apart.

    `interval` is the time between samples, in seconds.
    """
    findings: list[Finding] = []
    mark = sample[0, 2 * HEADER_BYTES - 8 : 2 * HEADER_BYTES].tobytes()
    geometry = replace(plain, extension=mark in (b"SEG00001", "SEG00001".encode("cp037")))
    live = geometry.is_live(sample) & geometry.is_wanted(sample) & sample.any(axis=1)
    sample = sample[live] if live.any() else sample
    geometry = _with_su_grid(geometry, sample)
    scalars = np.unique(geometry.stored(sample, "time_scalar"))
    geometry = replace(geometry, time_scalars=bool(is_usual_scalar(scalars).all()))
    with np.errstate(all="ignore"):
        geometry = _coordinates(name, geometry, sample, options, findings)
        geometry = _offsets(name, geometry, sample, options)
        if options.offsets is None and options.offset_scalar is None:
            geometry = _refined(geometry, sample, interval)
        geometry = _centres(geometry, sample)
        geometry = replace(geometry, binned=bool(options.binning))
        gathers = _likely_gathers(geometry, sample, options)
        by_receiver = sort_code == RECEIVER_SORT_CODE and geometry.has_ends and not options.gather
        if (
            by_receiver
            and not geometry.binned
            and GRID not in gathers
            and not _used(geometry, sample, "cdp")
        ):
            gathers = [("receiver",)]
        choices = [_with_gather(geometry, gather, sample, options) for gather in gathers]
    return choices, findings


def _with_su_grid(geometry: Geometry, sample: Headers) -> Geometry:
    """Find the line numbers where our SU exports keep them."""
    if not geometry.su or geometry.moved.keys() & {*GRID} or sample[:, SHARED_BYTES:232].any():
        return geometry
    numbers = np.abs([word.read(sample, geometry.byte_order) for word in SU_GRID.values()])
    found = numbers.any() and numbers.max() < _LARGEST_LINE_NUMBER
    return replace(geometry, moved=geometry.moved | SU_GRID) if found else geometry


def _used(geometry: Geometry, sample: Headers, *names: str) -> bool:
    return any(geometry.value(sample, name).any() for name in names)


def _fits_offsets(geometry: Geometry, sample: Headers) -> bool:
    offset = geometry.offset(sample)
    distance = np.hypot(*geometry.separation(sample))
    return bool(distance.any() and offset.any() and disagree(offset, distance).mean() < 0.5)


def _coordinates(
    name: str, geometry: Geometry, sample: Headers, options: SegyOptions, findings: list[Finding]
) -> Geometry:
    if is_navigated(geometry.supplied):
        return replace(geometry, has_ends=True)
    if not _used(geometry, sample, *ENDS, "cdp_x", "cdp_y"):
        return geometry
    scalar = geometry.stored(sample, "coordinate_scalar")
    odd = scalar[~is_usual_scalar(scalar)]
    if len(odd) and options.coordinate_scalar is None:
        applied = replace(geometry, odd_scalars=True)
        if not _fits_offsets(geometry, sample) and _fits_offsets(applied, sample):
            geometry = applied
        outcome = "applied, since the offsets agree" if geometry.odd_scalars else "taken as 1"
        findings.append(
            Finding(
                f"{name}: the coordinate scalar {odd[0]} is not a power of ten; it is {outcome}. "
                "Set input.coordinate_scalar to choose."
            )
        )
    fits = _fits_offsets(geometry, sample)
    angles = _ANGLES.get(int(np.median(geometry.stored(sample, "coordinate_units"))))
    if options.coordinate_units:
        angles = None if options.coordinate_units == "length" else options.coordinate_units
    elif fits:
        angles = None
    both = _used(geometry, sample, *ENDS[:2]) and _used(geometry, sample, *ENDS[2:])
    stated = options.offsets == "coordinates" and _used(geometry, sample, *ENDS)
    return replace(geometry, angles=angles, has_ends=both or fits or stated)


def is_navigated(supplied: tuple[str, ...] | None) -> bool:
    """Whether a supplier gives the positions, so that those in the headers do not count."""
    return set(ENDS) <= set(supplied or ())


def _require_lengths(name: str, geometry: Geometry, purpose: str, *, found: bool) -> None:
    if not found:
        raise InputError(
            f"{name}: {purpose} needs source and receiver coordinates, and they are zero. Say "
            "where they are with input.keys.source_x, receiver_x and so on, or state the spread "
            "and its shot_interval under input.offsets."
        )
    if geometry.angles:
        raise InputError(
            f"{name}: {purpose} needs coordinates that are lengths, and these are in "
            f"{geometry.angles}. Project them first, or set input.coordinate_units=length if "
            "bytes 89-90 are wrong."
        )


def _offsets(name: str, geometry: Geometry, sample: Headers, options: SegyOptions) -> Geometry:
    if is_navigated(geometry.supplied):
        given = "offset" in (geometry.supplied or ())
        return replace(geometry, offsets="header" if given else "coordinates", offset_scalar=None)
    if isinstance(options.offsets, ChannelOffsets):
        channels = geometry.value(sample, "channel")
        if len(sample) > 1 and np.ptp(channels) == 0:
            raise InputError(
                f"{name}: a stated spread needs channel numbers, and {geometry.word('channel')} "
                f"hold {channels[0]:g} in every trace. Say where they are with input.keys.channel."
            )
        first_shot = int(np.nan_to_num(geometry.value(sample, "shot").min()))
        geometry = replace(
            geometry, offsets="spread", spread=options.offsets, first_shot=first_shot
        )
        return (
            replace(geometry, has_ends=True, angles=None)
            if geometry.positions_from_spread
            else geometry
        )
    if options.offsets in ("header", "none"):
        return replace(geometry, offsets=options.offsets)
    if options.offsets == "coordinates":
        _require_lengths(name, geometry, "input.offsets=coordinates", found=geometry.has_ends)
    elif (
        _used(geometry, sample, "offset")
        or not geometry.has_ends
        or geometry.angles
        or not np.any(geometry.separation(sample))
    ):
        return geometry
    return replace(geometry, offsets="coordinates", direction=_direction(geometry, sample))


def _refined(geometry: Geometry, sample: Headers, interval: float) -> Geometry:
    """Take offsets from fine coordinates, where one unit moves an arrival by half a sample."""
    stored = geometry.offsets == "header" and "offset" not in (geometry.supplied or ())
    if not (stored and geometry.has_ends and not geometry.angles and interval * _WATER < 2):
        return geometry
    offset, distance = geometry.offset(sample), np.hypot(*geometry.separation(sample))
    fine = (
        np.median(np.asarray(geometry.scalar(sample, "source_x"))) <= -10
        and (offset % 1 == 0).all()
    )
    lost = is_rounded(offset, distance).mean() > 0.9 and np.ptp(np.abs(offset) - distance) > 0.3
    return replace(geometry, refine_offsets=bool(fine and lost))


def _direction(geometry: Geometry, sample: Headers) -> tuple[float, float] | None:
    """Only a split spread along a line needs signs. Other offsets are distances."""
    dx, dy = geometry.separation(sample)
    axis, across = main_axis(dx + 1j * dy)
    along = ((dx + 1j * dy) / axis).real
    if across > 0.3 or (along >= 0).all() or (along <= 0).all():
        return None
    source = position(geometry.ends(sample), "source")
    axis = shooting_direction(axis, source, geometry.value(sample, "shot"))
    # Rounded, so that another file seldom changes it.
    return round(axis.real, 2), round(axis.imag, 2)


def _centres(geometry: Geometry, sample: Headers) -> Geometry:
    """Bytes 181-188 count where they are near the midpoints: revision 0 left them unassigned."""
    stated = "cdp_x" in geometry.moved or "cdp_y" in geometry.moved
    replaced = geometry.positions_from_spread or is_navigated(geometry.supplied)
    in_header = _used(geometry, sample, "cdp_x", "cdp_y") and not replaced
    header = replace(geometry, centres="header")
    if geometry.has_ends:
        apart = np.hypot(*np.subtract(header.centre(sample), geometry.midpoint(sample)))
        reach = np.hypot(*geometry.separation(sample)).max()
        near = np.median(apart) <= (0.01 if geometry.angles else max(200, 0.1 * reach))
        return header if stated or (in_header and near) else replace(geometry, centres="midpoint")
    if stated or (in_header and not geometry.su):
        return header
    if _used(geometry, sample, *ENDS[:2]) and not geometry.offset(sample).any():
        return replace(geometry, centres="source")
    return geometry


def is_one_record(geometry: Geometry, sample: Headers) -> bool:
    """Whether the traces, but for a few strays, are the channels of one field record."""
    shot, channel = (geometry.value(sample, key) for key in ("shot", "channel"))
    usual = shot == np.median(shot)
    channels = len(np.unique(channel[usual]))
    return bool(shot[usual].any()) and channels >= max(2, len(sample) - _strays(sample))


def _strays(sample: Headers) -> int:
    """How many traces may be odd, such as the first of the next record, and decide nothing."""
    return max(len(sample) >= 8, len(sample) // 20)


def _likely_gathers(
    geometry: Geometry, sample: Headers, options: SegyOptions
) -> list[tuple[str, ...]]:
    """An empty tuple stands for traces that have no keys."""
    if geometry.junk and options.gather in (None, "cdp"):
        return [()]
    if options.gather:
        return [(options.gather,) if isinstance(options.gather, str) else options.gather]
    if options.binning:
        return [options.binning.names]
    for gather in GRID, ("cdp",), ("receiver",):
        if any(key in geometry.moved for key in gather):
            return [gather]
    cdp, shot, inline, crossline = (
        np.unique(geometry.value(sample, key)) for key in ("cdp", "shot", *GRID)
    )
    has_offsets = geometry.offset(sample).any()
    records = shot.any() and 2 * len(shot) <= len(sample)
    # Records without geometry often have a running number for a CDP.
    strays = _strays(sample)
    no_offsets = np.count_nonzero(geometry.offset(sample)) <= strays
    unstacked = np.count_nonzero(geometry.stored(sample, "fold") != 1) <= strays
    raw = geometry.spread or (no_offsets and unstacked)
    if raw and len(cdp) >= len(sample) - strays and is_one_record(geometry, sample):
        line: list[tuple[str, ...]] = [("shot",)]
    elif len(cdp) > 1:
        line = [("cdp",)]
    elif records and (len(shot) > 1 or not cdp.any() or geometry.offsets != "header"):
        line = [("shot",)]
    elif cdp.any() or has_offsets:
        line = [("shot",) if geometry.spread else ("cdp",)]
    else:
        line = [()]
    small = max(np.abs(inline).max(), np.abs(crossline).max()) < _LARGEST_LINE_NUMBER
    varying = (len(inline) > 1) + (len(crossline) > 1)
    cells = np.unique([geometry.value(sample, key) for key in GRID], axis=1).shape[1]
    if len(cdp) > 1 and cells == len(inline) == len(crossline):
        return line  # Each inline meets one crossline, as where a 2-D line fills in both.
    if small and varying == 2:
        return [GRID, *line] if len(cdp) > 1 else [GRID]
    if small and inline.any() and crossline.any() and len(cdp) == 1 and (varying or not cdp.any()):
        return [GRID]
    return line


def _with_gather(
    geometry: Geometry, gather: tuple[str, ...], sample: Headers, options: SegyOptions
) -> Geometry:
    if not gather:
        return replace(geometry, numbered=True)
    geometry = replace(geometry, gather=gather)
    if options.binning and options.binning.names == gather:
        geometry = replace(geometry, computed="midpoints")
    elif gather == ("receiver",) and "receiver" not in geometry.moved:
        geometry = replace(geometry, computed="receivers' positions")
    return replace(
        geometry,
        direction=None if gather == GRID else geometry.direction,
        drop_keyless=not geometry.is_keyless(sample).any(),
    )


def header_plane(geometry: Geometry, sample: Headers) -> Plane | None:
    """The regular grid of the headers' inlines and crosslines, which places the empty bins."""
    if not geometry.centres or geometry.gather == ("cdp",) or geometry.binned:
        return None
    live = geometry.is_live(sample) & geometry.is_wanted(sample) & sample.any(axis=1)
    with np.errstate(all="ignore"):
        inline, crossline, cdp = (geometry.value(sample[live], name) for name in (*GRID, "cdp"))
        x, y = geometry.centre(sample[live])
        return fit_plane(inline, crossline, x + 1j * y, cdp)
