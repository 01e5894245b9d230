"""Run a user's own function on each gather."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    computed_field,
)

from unecho.core.block import Block
from unecho.core.errors import InputError, UnechoError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Variable
from unecho.methods.base import Step
from unecho.methods.conditioning.mute_zones import restore_mutes
from unecho.methods.user_function import UserFunction, content_digest, find_function

_LIBRARY_BYTES = 60_000_000
"""xarray and pandas, which a worker loads for this step alone."""
_GATHER_COPIES = 8
"""Allowed for the user's function, whose needs are unknown: a few float64 or complex copies."""


def _function(given: Any, info: ValidationInfo) -> UserFunction:
    return find_function(given, (info.context or {}).get("folder", ""))


def _as_json(value: Any) -> Any:
    """An argument as the record shows it. From Python it can be any object."""
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return f"{type(value).__name__} {content_digest(value)}"


class ApplyFunction(Step):
    """Run your own Python function on each gather, as in `apply: mine.py:whiten`.

    The function is given the gather's live traces as an xarray DataArray of `(trace, time)`, with
    `offset`, the gather's keys and its positions as coordinates. It returns an array of the same
    shape. A workflow with this step is code: run only those that you trust.
    """

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    name: ClassVar[str] = "apply"
    shorthand: ClassVar[str | None] = "function"
    runs_user_code: ClassVar[bool] = True

    function: Annotated[
        UserFunction,
        PlainValidator(_function),
        PlainSerializer(str, return_type=str),
        WithJsonSchema({"type": "string"}),
    ]
    """The function, as `file.py:name` or `package.module:name`. A file's path is relative to the
    workflow, and a package must be installed. From Python, it can be the function itself."""
    with_: Annotated[dict[str, Any], PlainSerializer(_as_json)] = Field({}, alias="with")
    """Keyword arguments for the function, as in `{power: 0.5}`."""
    keep_mutes: bool = True
    """Whether samples that were muted are set to zero again, whatever the function made of them."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def code_digest(self) -> str:
        """Makes the outputs stale when the function's code changes."""
        return self.function.digest

    def load_user_code(self) -> None:
        self.function.check_arguments(self.with_)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        if survey.panel:
            raise InputError(
                f"{survey.name}: apply needs traces, and here the data is a panel in "
                f"{', '.join(axis.name for axis in survey.panel)}. Transform it back first."
            )
        call = partial(self.function.call, self.with_)
        apply = partial(_apply_to_block, call, survey.extra, survey.unit, self.keep_mutes)
        return Stage(
            survey, apply, fixed_bytes=_LIBRARY_BYTES + _GATHER_COPIES * survey.gather_bytes
        )


def _apply_to_block(
    call: Callable[[Any], Any],
    extra: Mapping[str, Variable],
    unit: str | None,
    keep_mutes: bool,
    block: Block,
) -> Block:
    amplitude = block.amplitude.copy()
    for index in np.flatnonzero(block.live.any(axis=1)).tolist():
        live, gather = block.live[index], _data_array(block, index, extra, unit)
        result = _samples(call(gather), gather.dims, gather.shape)
        if keep_mutes:
            restore_mutes(result, block.amplitude[index, live])
        amplitude[index, live] = result
    return replace(block, amplitude=amplitude)


def _data_array(block: Block, index: int, extra: Mapping[str, Variable], unit: str | None) -> Any:
    """One gather's live traces, in arrays of their own, which the function may write into."""
    import xarray as xr

    live, time = block.live[index], block.time
    coords: dict[str, Any] = {name: labels[index] for name, labels in block.keys.items()}
    coords[time.name] = (time.name, time.values, {"units": time.units, "interval": time.interval})
    coords["offset"] = ("trace", block.offset[index, live], {"units": unit} if unit else {})
    for name, variable in extra.items():
        if set(variable.dims) <= {"trace", time.name}:
            values = block.extra[name][index]
            values = values[live] if variable.dims[:1] == ("trace",) else values.copy()
            units = {"units": variable.units} if variable.units else {}
            coords[name] = (variable.dims, values, units)
    return xr.DataArray(block.amplitude[index, live], coords, ("trace", time.name), "amplitude")


def _samples(returned: Any, dims: tuple[str, ...], shape: tuple[int, ...]) -> NDArray[np.float32]:
    if returned is None:
        raise UnechoError("the function returned nothing. End it with `return` and the new samples")
    if getattr(returned, "dims", None) == dims[::-1]:
        returned = returned.transpose(*dims)
    values = np.ma.filled(returned, 0) if np.ma.isMaskedArray(returned) else np.asarray(returned)
    if values.dtype.kind not in "biuf":
        kind = "complex numbers" if values.dtype.kind == "c" else f"a {type(returned).__name__}"
        raise UnechoError(f"the function returned {kind}. Return an array of real samples")
    if values.shape != shape:
        raise UnechoError(
            f"the function returned an array of shape {values.shape}, for {shape[0]} traces of "
            f"{shape[1]} samples. Return one of the shape that it was given"
        )
    with np.errstate(over="ignore"):
        return np.array(values, np.float32, order="C")
