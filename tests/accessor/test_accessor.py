import inspect
import subprocess
import sys

import dask
import numpy as np
import pytest
import segyio
import xarray as xr

import unecho
from tests.lines import DEMULTIPLE, read_outputs, write_flow
from tests.support import memory_stream
from unecho.accessor.lazy import dataset_of
from unecho.methods import all_steps


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    unecho.run(write_flow(folder))
    return folder


@pytest.fixture
def raw(folder):
    return unecho.open(folder / "out/raw.zarr")


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-4 * abs(np.asarray(expected)).max())


@pytest.mark.parametrize("source", ["line.sgy", "out/raw.zarr"])
def test_the_accessor_gives_what_the_runner_does(folder, source):
    corrected = unecho.open(folder / source).unecho.nmo(folder / "picks.csv")
    stack = corrected.unecho.demultiple(**DEMULTIPLE).unecho.stack()
    stored = xr.open_zarr(folder / "out/stack.zarr")
    xr.testing.assert_allclose(stack, stored, atol=1e-4)
    assert [entry["step"] for entry in stack.attrs["steps"]] == ["nmo", "demultiple", "stack"]
    multiples = corrected.unecho.demultiple(**DEMULTIPLE, output="multiples")
    close(multiples.amplitude, read_outputs(folder)["multiples.zarr"])


def test_steps_are_lazy(raw):
    def refuse(graph, keys, **options):
        assert "amplitude" not in repr(keys), "samples were computed"
        return dask.get(graph, keys)

    with dask.config.set(scheduler=refuse):
        stack = raw.unecho.nmo(1500).unecho.demultiple(**DEMULTIPLE).unecho.stack()
    assert stack.amplitude.chunks is not None
    assert stack.amplitude.dims == ("cdp", "time")


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sel(cdp=20),
        lambda data: data.sel(cdp=[7, 20, 33]),
        lambda data: data.isel(trace=slice(1, 5)),
        lambda data: data.chunk(cdp=11, trace=3, time=70),
        lambda data: data.compute(),
        lambda data: data.astype("f8") * 1e6,
    ],
)
def test_what_is_done_in_xarray_is_honoured(raw, change):
    changed = change(raw).unecho.nmo(1500)
    assert changed.amplitude.dims == change(raw).amplitude.dims
    close(changed.amplitude, change(raw.unecho.nmo(1500)).amplitude)


def test_a_3d_survey_keeps_its_grid():
    samples = np.random.default_rng(0).uniform(1, 2, (12, 5, 9))
    grid = {"inline": [3, 4, 6], "crossline": [10, 12, 14, 16]}
    survey = dataset_of(memory_stream(samples, 100 + np.arange(5), grid=grid))
    survey = survey.chunk(inline=2, crossline=3).transpose("time", "crossline", ...)
    close(survey.unecho.stack().amplitude, samples.mean(axis=1).reshape(3, 4, 9))
    close(survey.sel(inline=4).unecho.stack().amplitude, samples[4:8].mean(axis=1))


def test_gather_is_offset_by_time(raw):
    gather = raw.unecho.gather(cdp=2)
    assert gather.dims == ("offset", "time")
    assert gather.offset.values.tolist() == [600]
    assert raw.sel(cdp=4).unecho.gather().offset.values.tolist() == [550, 600]
    with pytest.raises(unecho.InputError, match=r"no cdp 99\. The nearest is 46"):
        raw.unecho.gather(cdp=99)


def test_write_stores_a_selection(raw, tmp_path):
    part = raw.isel(cdp=slice(3, 30), trace=slice(0, 4), time=slice(25, None)) * 2
    part.unecho.write(tmp_path / "a.zarr")
    close(xr.open_zarr(tmp_path / "a.zarr").amplitude, part.amplitude)
    part.unecho.write(tmp_path / "a.sgy")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], part.amplitude.values[part.live.values])
        assert file.samples[0] == 100
    with pytest.raises(unecho.InputError, match="exists already"):
        part.unecho.write(tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda data: data.unecho.nmo(1500, strech_limit=2), "Did you mean 'stretch_limit'"),
        (lambda data: data.unecho.demultiple(**DEMULTIPLE, multiples="m.zarr"), "output='mult"),
        (lambda data: data.isel(time=[0, 1, 5]).unecho.stack(), "even steps"),
        (lambda data: data.isel(cdp=[5, 2]).unecho.stack(), "must ascend"),
        (lambda data: data.drop_vars("offset").unecho.stack(), "lacks offset"),
        (lambda data: data.where(data.amplitude > 0).unecho.stack().compute(), "holds NaN"),
        (lambda data: xr.Dataset().unecho.stack(), "not an unecho cube"),
    ],
)
def test_misuse_is_refused_by_name(raw, misuse, message):
    with pytest.raises(unecho.InputError, match=message):
        misuse(raw)


def test_every_step_is_a_documented_method(raw):
    for name, step in all_steps().items():
        method = getattr(raw.unecho, name)
        assert set(inspect.signature(method).parameters) - {"arguments"} == set(step.model_fields)
        assert all(field.description for field in step.model_fields.values()), name


@pytest.mark.parametrize("imports", ["unecho, xarray", "xarray, unecho"])
def test_importing_unecho_registers_the_accessor(imports):
    code = f"import {imports}; print(hasattr(xarray.Dataset, 'unecho'))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"
