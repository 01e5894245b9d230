"""What a user may say about navigation."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationInfo, field_validator, model_validator

from unecho.core.options import Options
from unecho.formats.navigation.sps import FIELDS
from unecho.formats.paths import find_paths


class NavigationOptions(Options):
    """Where the positions come from. A path alone stands for `{path: ...}`."""

    path: tuple[str, ...] = Field(min_length=1)
    """P1/90, SPS or CSV files: a path, a pattern with `*`, or a list of them."""
    log: tuple[str, ...] = ()
    """The observer's log, or one for each line: records against shot points, and bad records."""
    crs: str | None = None
    """The map's coordinate system, such as `EPSG:32631`.

    Latitudes and longitudes are projected to it. Default: the one that the files state, or else
    the UTM zone of the first line.
    """
    cables: tuple[float, ...] = Field((0.0,), min_length=1)
    """For navigation with no receivers: each cable's distance to starboard of the track.

    They share the channels equally, and `input.offsets` gives the spread of one.
    """
    sps_columns: dict[str, tuple[int, int]] = Field(default_factory=dict)
    """SPS fields that are not in their standard columns, as in `{easting: [46, 55]}`."""
    check: bool = True
    """Check the merge against the time of the direct wave."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | cls) else {"path": given}

    @field_validator("path", "log", mode="before")
    @classmethod
    def _find(cls, given: Any, info: ValidationInfo) -> Any:
        return find_paths(() if given is None else given, (info.context or {}).get("folder", ""))

    @field_validator("crs", mode="before")
    @classmethod
    def _from_code(cls, given: Any) -> Any:
        return f"EPSG:{given}" if isinstance(given, int) else given

    @field_validator("sps_columns")
    @classmethod
    def _are_fields(cls, given: dict[str, tuple[int, int]]) -> dict[str, tuple[int, int]]:
        for name, (first, last) in given.items():
            if name not in FIELDS:
                raise ValueError(f"{name!r} is not a field. Use {', '.join(FIELDS)}")
            if not 1 <= first <= last <= min(80, first + 17):
                raise ValueError(f"give {name} as [first, last], up to 18 columns from 1 to 80")
        return given
