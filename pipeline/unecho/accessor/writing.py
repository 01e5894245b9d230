"""A Dataset to a cube, SEG-Y or SU, with the care that a workflow's outputs get."""

import io
import os
import pickle
import uuid
from contextlib import suppress
from typing import Any

import cloudpickle
import dask.array as da
import numpy as np
import xarray as xr

from unecho.accessor.datasets import standard_form, stream_of, with_exact_counts
from unecho.accessor.lazy import block_chunks, write_blocks
from unecho.core.errors import InputError
from unecho.core.options import is_url
from unecho.core.survey import Survey
from unecho.core.tiling import Tiling
from unecho.formats.segy import ExportOptions
from unecho.formats.segy.read import SegyReader
from unecho.formats.sink import make_sink
from unecho.formats.storage import filesystem
from unecho.runner.outputs.publishing import Staged, holding, publish
from unecho.runner.outputs.staging import Target


def write_dataset(
    dataset: xr.Dataset, path: str, options: ExportOptions, overwrite: bool = False
) -> None:
    """With `overwrite`, what is at `path` is replaced once the new output is whole."""
    if filesystem(path).exists(path) and not overwrite:
        raise InputError(
            f"{path}: this exists already. Give another name, or replace it with overwrite=True."
        )
    dataset, _ = standard_form(dataset)
    if overwrite and _reads(dataset, path):
        raise InputError(
            f"{path}: the Dataset reads this, and an input is never written to. Give another "
            "name, or bring the Dataset into memory first with .load()."
        )
    survey = with_exact_counts(dataset, stream_of(dataset).survey)
    tiling = _tiling(dataset, survey)
    sink, target = make_sink(path, survey, tiling, options), Target(path, uuid.uuid4().hex)
    with holding([target], force=overwrite):
        staged = target.start(target.fingerprint, tiling.block, sink)
        write_blocks(dataset, survey, tiling, sink.writer(staged.data))
        publish([Staged(target, staged, sink)])


def _reads(dataset: xr.Dataset, path: str) -> bool:
    """Whether the tasks of a lazy Dataset name a path, whoever made them."""
    real = os.path.realpath(path)
    found: list[bool] = []

    class Search(cloudpickle.Pickler):  # Pickling visits every object that a task holds.
        def persistent_id(self, value: Any) -> str | None:
            texts = [str(value)] if isinstance(value, str | os.PathLike) else []
            if isinstance(value, SegyReader):  # It names its index, and the index its files.
                texts = [layout.path for layout in value.manifest.layouts]
            found.extend(
                path.endswith(text) if is_url(path) else os.path.realpath(text) == real
                for text in texts
                if "/" in text and "\0" not in text
            )
            return "" if isinstance(value, np.ndarray) else None

    with suppress(TypeError, pickle.PicklingError):  # A user's function may hold anything.
        Search(io.BytesIO()).dump([variable.data for variable in dataset.variables.values()])
    return any(found)


def _tiling(dataset: xr.Dataset, survey: Survey) -> Tiling:
    chunks = block_chunks(da.asarray(dataset.variables["amplitude"].data), survey)
    own = Tiling(survey.shape, tuple(max(sizes) for sizes in chunks))
    return own if own.keeps_order else Tiling.of(survey.shape, own.block[0] * own.block[1])
