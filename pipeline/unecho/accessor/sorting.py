"""`dataset.unecho.sort`, through the scratch store that a workflow uses."""

import shutil
from functools import partial

import numpy as np
import xarray as xr

from unecho.accessor.lazy import dataset_of, write_blocks
from unecho.core.hashing import mixed
from unecho.core.stream import Stage, Stream
from unecho.core.tally import Tally
from unecho.core.threads import in_threads
from unecho.core.tiling import tiling_to_read
from unecho.formats.sorting.trace_store import TraceStore
from unecho.formats.storage import temporary_folder


def sorted_dataset(dataset: xr.Dataset, stream: Stream, stage: Stage) -> xr.Dataset:
    """Compute a Dataset in standard form into a temporary folder, and open that lazily.

    Were the sort lazy too, each later step that samples a few new gathers would run all the
    earlier steps again, on every old gather that feeds them.
    """
    assert isinstance(stage.sort, TraceStore)
    survey, folder = stream.survey, temporary_folder()
    chunks = dataset.variables["amplitude"].chunks
    chunk = tuple(max(sizes) for sizes in chunks[: len(survey.grid)]) if chunks else None
    tiling = tiling_to_read(survey, chunk)
    files, every = stage.sort.files(folder, survey.shape, None), np.arange(survey.counts.size)
    files.plan(mixed(every), tiling, every >= 0)
    try:
        write_blocks(dataset, survey, tiling, partial(files.write, tally=Tally()))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    gathers = files.stream(stream, files.sorted_grid(survey, in_threads))
    return dataset_of(stream.regathered(stage, gathers))
