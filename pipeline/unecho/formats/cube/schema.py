"""How a survey and its blocks appear as named arrays, in a stored cube and in a Dataset alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.survey import Axis, Decoder, Survey, TimeAxis, Variable
from unecho.core.version import __version__

FORMAT_VERSION = 3
"""Format 2 lacks the list of checksums. Format 1 also lacks the checksum that ends each chunk."""
_BLOCK_FIELDS = ("amplitude", "offset", "live", "header")


def variables(survey: Survey) -> dict[str, Variable]:
    """The arrays that are chunked by block, each with its dimensions after the gather's."""
    trace = () if survey.stacked else ("trace",)
    across = tuple(axis.name for axis in survey.panel) or trace
    return {
        "amplitude": Variable((*across, survey.time.name), None, "float32"),
        "offset": Variable(trace, survey.unit),
        "live": Variable(trace, None, "bool"),
        "header": Variable((*trace, "byte"), None, "uint8"),
        **survey.extra,
        "fold": Variable((), None, "int32"),
    }


def labels(survey: Survey) -> dict[str, tuple[NDArray[Any], dict[str, Any]]]:
    """The labels along each dimension that has them, with their attributes."""
    time = survey.time
    return {
        **{name: (values, {}) for name, values in survey.grid.items()},
        **{axis.name: (axis.values, {"units": axis.units}) for axis in survey.panel},
        time.name: (time.values, {"units": time.units, "interval": time.interval}),
    }


def attributes(survey: Survey) -> dict[str, Any]:
    crs = survey.file_headers.get("crs")
    return {
        "unecho_format": FORMAT_VERSION,
        "unecho_version": __version__,
        "gather_dimensions": list(survey.grid),
        "distance_unit": survey.unit or "unknown",
        **({"crs": crs} if crs else {}),
        "offset_range": [float(value) for value in survey.offset_range],
        "file_headers": dict(survey.file_headers),
        "rewritten": sorted(survey.rewritten),
        "steps": [dict(entry) for entry in survey.history],
    }


def block_array(block: Block, name: str) -> NDArray[Any]:
    return getattr(block, name) if name in (*_BLOCK_FIELDS, "fold") else block.extra[name]


@dataclass(frozen=True)
class Assembler:
    """Makes a block from the arrays of one region, which have `rank` gather dimensions."""

    time: TimeAxis
    rank: int
    stacked: bool
    panel: bool
    dtypes: Mapping[str, str]
    """The arrays to give it."""
    decode: Decoder | None

    @classmethod
    def of(cls, survey: Survey) -> "Assembler":
        dtypes = {
            name: variable.dtype
            for name, variable in variables(survey).items()
            if name in _BLOCK_FIELDS or name in survey.extra
        }
        rank, panel = len(survey.grid), bool(survey.panel)
        return cls(survey.time, rank, survey.stacked, panel, dtypes, survey.decode)

    def __call__(
        self, arrays: Mapping[str, NDArray[Any]], keys: Mapping[str, NDArray[np.int64]]
    ) -> Block:
        flat = {
            name: np.ascontiguousarray(values, self.dtypes[name]).reshape(
                math.prod(values.shape[: self.rank]), *values.shape[self.rank :]
            )
            for name, values in arrays.items()
        }
        amplitude, offset, live, header = (flat.pop(name) for name in _BLOCK_FIELDS)
        if self.stacked:
            offset, live, header = offset[:, None], live[:, None], header[:, None]
            amplitude = amplitude if self.panel else amplitude[:, None]
        return Block(amplitude, offset, live, header, keys, self.time, flat, self.decode)


def check_version(name: str, attrs: Mapping[str, Any]) -> None:
    version = attrs.get("unecho_format")
    if not isinstance(version, int):
        raise InputError(
            f"{name}: this is not an unecho cube, for it lacks the attribute `unecho_format`. "
            "Make one with `unecho ingest`."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name}: the cube has format {version}, and this unecho reads up to format "
            f"{FORMAT_VERSION}. Upgrade unecho."
        )


def survey_from(
    name: str,
    attrs: Mapping[str, Any],
    found: Mapping[str, Variable],
    axes: Mapping[str, tuple[NDArray[Any], Mapping[str, Any]]],
    traces: int,
    counts: NDArray[np.int32],
) -> Survey:
    """The inverse of `variables`, `labels` and `attributes`."""
    lacking = [field for field in _BLOCK_FIELDS if field not in found]
    gather = list(attrs["gather_dimensions"])
    if not lacking:
        *across, along = found["amplitude"].dims
        lacking = [dim for dim in (*gather, *across, along) if dim != "trace" and dim not in axes]
    if lacking:
        raise InputError(
            f"{name}: the cube lacks {', '.join(lacking)}, or holds it with the gather dimensions "
            f"({', '.join(gather)}) not first. Keep these when you select from or save a cube."
        )
    for dim in gather:
        if len(axes[dim][0]) == 0 or np.any(np.diff(axes[dim][0]) <= 0):
            raise InputError(
                f"{name}: the {dim} labels must ascend, and there must be at least one. Check the "
                f"selection, or sort it with sortby({dim!r})."
            )
    stacked = "trace" not in found["offset"].dims
    unit = attrs.get("distance_unit")
    least, greatest = attrs["offset_range"]
    own = _BLOCK_FIELDS if stacked else (*_BLOCK_FIELDS, "fold")
    known = {"trace", *across, along}
    return Survey(
        name=name,
        grid={dim: np.asarray(axes[dim][0], np.int64) for dim in gather},
        counts=counts,
        traces=traces,
        time=_time_axis(name, along, *axes[along]),
        offset_range=(least, greatest),
        unit=unit if unit in ("m", "ft") else None,
        stacked=stacked,
        panel=tuple(
            Axis(dim, np.asarray(axes[dim][0], float), axes[dim][1].get("units", ""))
            for dim in across
            if dim != "trace"
        ),
        extra={
            key: variable
            for key, variable in found.items()
            if key not in (*own, "trace_count")
            and known.issuperset(variable.dims)
            and np.dtype(variable.dtype).kind in "biuf"
        },
        file_headers=attrs.get("file_headers", {}),
        rewritten=frozenset(attrs.get("rewritten", ())),
        history=tuple(attrs.get("steps", ())),
    )


def _time_axis(name: str, dim: str, values: NDArray[Any], attrs: Mapping[str, Any]) -> TimeAxis:
    count = len(values)
    interval = attrs.get("interval", 0.0)
    if count > 1 and abs(values[0] + interval * (count - 1) - values[-1]) > 1e-9:
        interval = round(float(values[-1] - values[0]) / (count - 1), 12)
    if count == 0 or interval <= 0 or not np.allclose(np.diff(values), interval, 1e-4, 0):
        raise InputError(
            f"{name}: the {dim} samples must ascend in even steps. Select {dim} with a slice."
        )
    return TimeAxis(float(values[0]), float(interval), count, dim, attrs.get("units", "s"))
