"""Blocks of gathers from the parts of an array that came from elsewhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.accessor.foreign_names import MDIO_WORDS
from unecho.accessor.foreign_units import NAME
from unecho.accessor.masks import without_masked_traces
from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.survey import HEADER_BYTES, Region, TimeAxis, Variable, region_keys
from unecho.formats.segy.headers import (
    DEAD_CODES,
    SCALED_WORDS,
    STANDARD,
    Headers,
    build_headers,
    header_word,
    with_header_word,
)
from unecho.geometry.columns import POSITIONS, gather_mean


@dataclass(frozen=True, eq=False)
class ForeignBlocks:
    """Puts each gather's traces in order of offset, with the absent ones last, as padding."""

    grid: Mapping[str, NDArray[np.int64]]
    time: TimeAxis
    traces: int
    extra: Mapping[str, Variable]

    def __call__(self, region: Region, arrays: Mapping[str, NDArray[Any]]) -> Block:
        """`arrays` holds `amplitude`, and a value for each trace under every other name.

        `offset` is NaN where a trace is absent. `headers` are MDIO's.
        """
        keys = region_keys(self.grid, region)
        gathers = math.prod(part.stop - part.start for part in region)
        offset = arrays["offset"].reshape(gathers, -1)
        order = np.argsort(offset, axis=1, kind="stable")[:, : self.traces]
        chosen = np.arange(gathers)[:, None], order
        amplitude = arrays["amplitude"].reshape(*offset.shape, -1)[chosen].astype("f4", copy=False)
        values = {
            name: array.reshape(offset.shape)[chosen]
            for name, array in arrays.items()
            if name != "amplitude"
        }
        present = np.isfinite(values["offset"])
        amplitude[~present] = 0
        stored = _mdio_headers(values["headers"], present) if "headers" in values else None
        if stored is not None:  # MDIO has no position for a gather that lacks its first trace.
            for name in values.keys() & POSITIONS:
                known = np.isfinite(values[name])
                values[name] = np.where(known, values[name], header_word(stored, name, {}))
        header = _headers(values, keys, present, stored)
        dead = np.isin(STANDARD["trace_code"].read(header, "big"), DEAD_CODES)
        live = present & ~dead & amplitude.any(axis=-1) & values.get("live", present).astype(bool)
        extra = {
            name: _extra(values[name].astype(float), present, variable)
            for name, variable in self.extra.items()
        }
        block = Block(
            amplitude, values["offset"].astype(float), live, header, keys, self.time, extra
        )
        return without_masked_traces(NAME, block)


def _headers(
    values: Mapping[str, NDArray[Any]],
    keys: Mapping[str, NDArray[np.int64]],
    present: NDArray[np.bool_],
    stored: Headers | None,
) -> Headers:
    """The stored headers, or new ones, with every coordinate that has a word written in."""
    known = {**values, **{name: labels[:, None] for name, labels in keys.items()}}
    words: dict[str, Any] = {
        name: np.where(present, np.nan_to_num(known[name].astype(float)), 0)
        for name in STANDARD
        if name in known and name not in SCALED_WORDS
    }
    try:
        header = build_headers(**({"trace_code": 1} | words)) if stored is None else stored
        for name, word in () if stored is None else words.items():
            header = with_header_word(header, name, word, {})
    except InputError as error:
        raise InputError(f"{NAME}: {error}. Check that coordinate, or drop it.") from None
    header[~present] = 0
    return header


def _mdio_headers(fields: NDArray[np.void], present: NDArray[np.bool_]) -> Headers:
    header = np.zeros((*fields.shape, HEADER_BYTES), np.uint8)
    for name in fields.dtype.names or ():
        if word := MDIO_WORDS.get(name):
            stored = np.where(present, fields[name], 0)
            if stored.dtype.itemsize == np.dtype(word.type).itemsize and stored.dtype.kind in "iu":
                stored = stored.astype(word.type)  # MDIO takes the sample count as signed.
            word.write(header, "big", stored, name)
    return header


def _extra(
    values: NDArray[np.float64], present: NDArray[np.bool_], variable: Variable
) -> NDArray[Any]:
    """A value for each trace, or for each gather the mean of its traces' values."""
    if variable.dims:
        return np.where(present, values, np.nan)
    mean = gather_mean(values, present)
    return mean if variable.dtype == "float64" else np.nan_to_num(mean).astype(variable.dtype)
