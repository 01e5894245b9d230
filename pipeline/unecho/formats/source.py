"""The input of a workflow, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.positions import Positions
from unecho.core.readers import GatherReader
from unecho.core.stream import Mapper, Result, Stream
from unecho.core.tally import Tally
from unecho.formats.cube import is_cube, open_cube
from unecho.formats.navigation.navigation import Channels, Navigation
from unecho.formats.navigation.options import NavigationOptions
from unecho.formats.paths import find_paths
from unecho.formats.segy import SegyOptions, open_segy
from unecho.formats.sorting import Regathering, TraceStore
from unecho.formats.storage import filesystem, read_json
from unecho.geometry.supplier import Supplier


class InputOptions(SegyOptions):
    """What to read. A path alone stands for `{path: ...}`."""

    path: tuple[str, ...] = Field(min_length=1)
    """SEG-Y or SU files, or one cube. Give a path, a pattern with `*`, or a list."""
    nan_samples: Literal["refuse", "zero"] = "refuse"
    """What becomes of NaN and infinite samples in live traces."""
    navigation: NavigationOptions | None = None
    """Positions to merge with the traces: P1/90, SPS or CSV files, or `{path: ..., log: ...}`."""
    channels: tuple[int, int] | None = None
    """The first and last seismic channel. The others are auxiliary, and are left out."""

    @field_validator("channels")
    @classmethod
    def _ascend(cls, given: tuple[int, int] | None) -> tuple[int, int] | None:
        if given and given[0] > given[1]:
            raise ValueError("give the first seismic channel and then the last, as in [1, 480]")
        return given

    @field_validator("path", mode="before")
    @classmethod
    def _find(cls, given: Any, info: ValidationInfo) -> Any:
        return find_paths(given, (info.context or {}).get("folder", ""))

    @property
    def side_files(self) -> tuple[str, ...]:
        """The navigation files and logs."""
        return (*self.navigation.path, *self.navigation.log) if self.navigation else ()


def check_input(options: InputOptions) -> None:
    """Refuse what cannot be read, before a cluster starts."""
    for path in options.side_files:
        if not filesystem(path).isfile(path):
            raise InputError(
                f"{path}: no such navigation file or log, and nothing matches it. Check the path; "
                "in a workflow it is relative to the workflow file."
            )
    for path in options.path:
        fs = filesystem(path)
        if not fs.exists(path):
            raise InputError(
                f"{path}: no such file, and nothing matches it. Check the path; in a workflow "
                "it is relative to the workflow file."
            )
        if (cube := is_cube(path)) and len(options.path) > 1:
            raise InputError(f"{path}: a cube must be the only input. Run each on its own.")
        if not cube and fs.isdir(path):
            raise InputError(
                f"{path}: this is a folder, and not a finished cube. To read the files in it, "
                f"give a pattern such as {path}/*.sgy."
            )


def supplier_of(options: InputOptions, mapper: Mapper = map) -> Supplier | None:
    """What adds positions to the trace table, or drops auxiliary channels from it."""
    if options.navigation:
        return Navigation.open(options.navigation, options.path, options, options.channels, mapper)
    return Channels(options.channels) if options.channels else None


def open_source(
    options: InputOptions, index_folder: str, mapper: Mapper = map, label: str | None = None
) -> Stream:
    """The input as it is stored. `screened` adds the check of its samples.

    `index_folder` and `label` are as for `open_segy`.

    A cube in another order is regathered on each read, which suits a few gathers. A workflow and
    `unecho.open` sort it instead.
    """
    if label is None:  # A run has checked the files, and each look at a bucket is a request.
        check_input(options)
    if not is_cube(options.path[0]):
        supplier = supplier_of(options, mapper)
        return open_segy(options.path, options, index_folder, mapper, supplier, label)
    stream = replace(open_cube(options.path[0]), mapper=mapper)
    regathers = is_other_order(options)
    allowed = {"path", "nan_samples", "gather", *["binning"] * regathers}
    if given := options.model_dump(exclude_defaults=True, exclude=allowed):
        raise InputError(
            f"{options.path[0]}: {', '.join(given)} cannot be set for a cube, whose headers were "
            "read when it was made. Remove it, or ingest the SEG-Y again."
        )
    if not regathers or not options.gather:
        return stream
    stream = TraceStore(Regathering.of(stream, options.gather, options.binning)).unstored(stream)
    entry = {"step": "sort", **options.model_dump(mode="json", include={"gather", "binning"})}
    return replace(stream, survey=replace(stream.survey, history=(*stream.survey.history, entry)))


def is_other_order(options: InputOptions) -> bool:
    """Whether the input is a cube, and is wanted in other gathers than it holds."""
    if not options.gather or not is_cube(options.path[0]):
        return False
    attributes = (read_json(f"{options.path[0]}/zarr.json") or {}).get("attributes", {})
    wanted = [options.gather] if isinstance(options.gather, str) else list(options.gather)
    return bool(options.binning) or attributes.get("gather_dimensions", wanted) != wanted


def zero_bad_samples(block: Block) -> tuple[Block, Sequence[int]]:
    """The block with NaN and infinite samples set to 0, and the gathers where a live one was."""
    if np.isfinite(block.amplitude.min()) and np.isfinite(block.amplitude.max()):
        return block, ()
    bad = ~np.isfinite(block.amplitude)
    cleaned = replace(block, amplitude=np.where(bad, np.float32(0), block.amplitude))
    by_trace = bad.any(axis=-1).reshape(len(block), -1)
    if by_trace.shape == block.live.shape:
        by_trace &= block.live
    return cleaned, np.flatnonzero(by_trace.any(axis=1)).tolist()


def bad_samples_error(name: str, label: str) -> InputError:
    return InputError(
        f"{name}: {label} holds NaN or infinite samples. Check the sample format and byte order "
        "with `unecho info`. To set such samples to 0, give input.nan_samples: zero."
    )


def screened(stream: Stream, refuse: bool) -> Stream:
    """A stream whose samples are all finite. Others are refused, or else set to 0 and counted."""
    survey, passes = stream.survey, stream.on_failure == "pass"
    return replace(stream, read=_Screened(survey.shape, stream.reader, survey.name, refuse, passes))


@dataclass(frozen=True, eq=False)
class _Screened(GatherReader):
    before: GatherReader
    name: str
    refuse: bool
    pass_failures: bool

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        block, bad = zero_bad_samples(self.before.fetch(positions, tally).block)
        if bad and not self.refuse:
            tally.count(0, {"gathers_with_nan_zeroed": len(bad)})
        elif bad and not self.pass_failures:
            raise bad_samples_error(self.name, block.label(bad[0]))
        else:
            for gather in bad:
                cause = "NaN or infinite samples, which were set to 0"
                tally.fail(0, "input", block, gather, cause)
        return Result(block)
