"""`dataset.unecho.sort`, through the scratch store that a workflow uses."""

import shutil

import xarray as xr

from unecho.accessor.lazy import dataset_of, write_blocks
from unecho.core.stream import Stage, Stream
from unecho.core.tiling import tiling_to_read
from unecho.formats.storage import temporary_folder


def sorted_dataset(dataset: xr.Dataset, stream: Stream, stage: Stage) -> xr.Dataset:
    """Compute a Dataset in standard form into a temporary folder, and open that lazily.

    Were the sort lazy too, each later step that samples a few new gathers would run all the
    earlier steps again, on every old gather that feeds them.
    """
    assert stage.sort
    survey, folder = stream.survey, temporary_folder()
    chunks = dataset.variables["amplitude"].chunks
    chunk = tuple(max(sizes) for sizes in chunks[: len(survey.grid)]) if chunks else None
    tiling = tiling_to_read(survey, chunk)
    write = stage.sort.sink(survey, tiling).writer(folder)
    try:
        write_blocks(dataset, survey, tiling, write)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return dataset_of(stream.regathered(stage, stage.sort.open(folder, stream, tiling)))
