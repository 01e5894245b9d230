"""What a user of xarray and Dask expects to work."""

import json
import shutil
from contextlib import ExitStack
from unittest.mock import Mock

import dask
import numpy as np
import pytest
import segyio
import xarray as xr
from matplotlib.figure import Figure

import unecho
from tests.lines import FIELD
from unecho.accessor import backend_arrays, step_warnings
from unecho.accessor.backend import Backend
from unecho.core.stream import Note, Result, Stage
from unecho.methods import all_steps


@pytest.fixture(scope="module")
def line(placed_line):
    return unecho.open(placed_line)


def test_the_engine_gives_what_open_does(placed_line, line, tmp_path, monkeypatch):
    monkeypatch.setattr(backend_arrays, "BLOCK_BYTES", 20_000)
    opened, whole = xr.open_dataset(placed_line, engine="unecho"), line.compute()
    for part in {"cdp": [9, 2, 3], "time": slice(None, None, -7)}, {"cdp": 5, "trace": 1}:
        xr.testing.assert_identical(opened.isel(part), whole.isel(part))
    assert opened.isel(cdp=slice(0, 0)).amplitude.values.shape == (0, 3, 300)
    stack = opened.unecho.stack()
    assert not opened.amplitude.variable._in_memory
    xr.testing.assert_identical(stack.compute(), line.unecho.stack().compute())

    options = {"gather": "shot", "chunks": {}, "drop_variables": "cdp_y", "decode_times": False}
    shots = xr.open_dataset(placed_line, engine="unecho", **options)
    assert len(shots.amplitude.chunks[0]) > 1
    expected = unecho.open(placed_line, gather="shot").drop_vars("cdp_y")
    xr.testing.assert_identical(shots.compute(), expected.compute())

    line.unecho.write(tmp_path / "a.zarr")
    xr.testing.assert_equal(xr.open_dataset(tmp_path / "a.zarr", engine="unecho"), whole)
    assert Backend().guess_can_open("A.SGY")
    assert not Backend().guess_can_open("a.nc")


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_steps_work_on_what_netcdf_saved(line, tmp_path, engine):
    flat = line.unecho.nmo(1500).compute()
    flat.to_netcdf(tmp_path / "flat.nc", engine=engine)
    with xr.open_dataset(tmp_path / "flat.nc", engine=engine) as saved:
        assert json.loads(saved.attrs["steps"])[0]["step"] == "nmo"
        xr.testing.assert_identical(saved.unecho.stack().compute(), flat.unecho.stack().compute())
        saved.unecho.write(tmp_path / "a.sgy")
    flat.unecho.write(tmp_path / "b.sgy")
    assert (tmp_path / "a.sgy").read_bytes() == (tmp_path / "b.sgy").read_bytes()


def test_a_cube_goes_to_netcdf_and_a_dataset_to_zarr(line, tmp_path):
    line.unecho.stack().unecho.write(tmp_path / "a.zarr")
    cube = unecho.open(tmp_path / "a.zarr")
    cube.where(cube.cdp > 0).to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(unecho.from_xarray(xr.load_dataset(tmp_path / "a.nc")), cube)
    line.to_zarr(tmp_path / "b.zarr", consolidated=False)
    assert xr.open_zarr(tmp_path / "b.zarr", consolidated=False).attrs == line.attrs


@pytest.mark.parametrize("in_memory", [False, True])
def test_where_takes_traces_out_of_the_fold(line, in_memory):
    line = line.compute() if in_memory else line
    near = line.where(abs(line.offset) < 130)
    fold = (line.live & (line.offset < 130)).sum("trace").values
    assert (fold < line.fold.values).any()
    stack = near.unecho.stack().compute()
    np.testing.assert_array_equal(stack.fold, fold)
    mean = near.amplitude.where(line.live).mean("trace").fillna(0)
    np.testing.assert_allclose(stack.amplitude, mean, atol=1e-6)
    flat = near.unecho.nmo(1500)
    np.testing.assert_array_equal(flat.fold, fold)
    np.testing.assert_array_equal(flat.unecho.stack().fold, fold)
    assert near.unecho.gather(cdp=6).offset.values.tolist() == [50, 100]


def test_masked_traces_are_exported_dead(line, tmp_path):
    line.where(line.offset < 130).unecho.write(tmp_path / "a.sgy")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        far = file.attributes(FIELD.offset)[:] > 130
        assert (file.attributes(FIELD.TraceIdentificationCode)[:][far] == 2).all()
        assert far.any()
        assert not file.trace.raw[:][far].any()


def test_the_fold_after_a_step_does_not_run_it(line):
    def refuse(gather):
        raise AssertionError("the step ran")

    after = line.unecho.apply(refuse).isel(cdp=slice(2, 9)).unecho.gain(time_power=1)
    np.testing.assert_array_equal(after.fold, line.fold[2:9])


def test_one_gather_is_made_alone_until_the_dataset_changes(line):
    seen = []

    def double(gather):
        seen.append(int(gather.cdp))
        return 2 * gather

    doubled = line.unecho.select(cdp=[3, 12]).unecho.apply(double)
    gather = doubled.unecho.gather(cdp=6)
    assert seen == [6]
    xr.testing.assert_identical(gather, doubled.compute().unecho.gather(cdp=6))
    assert doubled.amplitude.chunks is not None
    xr.testing.assert_equal(
        doubled.assign_coords(cdp=doubled.cdp + 1).unecho.gather(cdp=7).drop_vars("cdp"),
        gather.drop_vars("cdp"),
    )
    doubled["amplitude"] = 3 * doubled.amplitude
    np.testing.assert_array_equal(doubled.unecho.gather(cdp=6), 3 * gather)


def test_header_words_by_name(placed_line):
    shots = unecho.open(placed_line, gather="shot")
    with segyio.open(placed_line, ignore_geometry=True) as file:
        for name, scale in {
            "offset": 1,
            "DayOfYear": 1,
            "GroupX": 0.1,
            "SourceDepth": 0.01,
        }.items():
            word = shots.unecho.header(name)
            assert (word.dims, word.chunks is None) == (("shot", "trace"), False)
            expected = scale * file.attributes(getattr(FIELD, name))[:]
            np.testing.assert_allclose(word.values.ravel(), expected)
    assert shots.sel(shot=3).unecho.header("fldr").values.tolist() == [3] * 6
    with pytest.raises(unecho.InputError, match="Did you mean 'FieldRecord'"):
        shots.unecho.header("FieldRecrod")


def test_a_stacks_header_words_are_those_of_its_export(line, tmp_path):
    stack = line.unecho.stack().compute()
    stack.unecho.write(tmp_path / "a.sgy")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        for name in "offset", "CDP", "NStackedTraces":
            expected = file.attributes(getattr(FIELD, name))[:]
            np.testing.assert_array_equal(stack.unecho.header(name), expected, err_msg=name)


@pytest.mark.parametrize("name", ["a.sgy", "a.zarr"])
def test_writing_again_on_request_but_never_over_an_input(line, tmp_path, name):
    path = tmp_path / name
    line.unecho.write(path)
    (2 * line).unecho.write(path, overwrite=True)
    for again in unecho.open(path), xr.open_dataset(path, engine="unecho"):
        with pytest.raises(unecho.InputError, match="the Dataset reads this"):
            again.unecho.stack().unecho.write(path, overwrite=True)
        np.testing.assert_array_equal(again.amplitude, 2 * line.amplitude)


def test_no_file_of_several_is_written_over(placed_line, tmp_path):
    paths = [tmp_path / f"{name}.sgy" for name in "abc"]
    for number, path in enumerate(paths):
        with segyio.open(shutil.copy(placed_line, path), "r+", ignore_geometry=True) as file:
            for header in file.header:
                header.update({word: header[word] + 20 * number for word in (9, 21)})
    with pytest.raises(unecho.InputError, match="the Dataset reads this"):
        unecho.open(paths).unecho.write(paths[1], overwrite=True)


def test_matplotlib_arguments(line):
    style = {"cmap": "seismic", "vmax": 2, "title": "Mine", "ylim": (1, 0.2), "colorbar": True}
    ax = line.unecho.plot.gather(cdp=6, ax=Figure().subplots(), **style)
    assert (ax.images[0].get_cmap().name, ax.images[0].get_clim()) == ("seismic", (-2, 2))
    assert (ax.get_title(), ax.get_ylim(), len(ax.figure.axes)) == ("Mine", (1, 0.2), 2)
    line.unecho.plot.wiggle(cdp=6, ax=ax, color="red", lw=2)
    assert {(one.get_color(), one.get_linewidth()) for one in ax.lines} == {("red", 2)}
    with pytest.raises(unecho.InputError, match="colormap names no gather"):
        line.unecho.plot.gather(cdp=6, ax=ax, colormap="gray")


def test_a_run_uses_the_callers_client_and_leaves_it_open(placed_line, line, tmp_path):
    from distributed import Client, get_task_stream

    flow = {"input": str(placed_line), "steps": ["stack", {"write": str(tmp_path / "a.zarr")}]}
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        with get_task_stream(client) as tasks:
            assert unecho.run(flow | {"cluster": client})["status"] == "done"
        assert tasks.data
        assert unecho.run(flow, cluster=client.cluster, force=True)["status"] == "done"
        assert client.submit(abs, -1).result() == 1
    with dask.config.set(scheduler="sync"):
        xr.testing.assert_equal(unecho.open(tmp_path / "a.zarr"), line.unecho.stack())
    with pytest.raises(unecho.InputError, match="Client is closed"):
        unecho.run(flow, cluster=client)


@pytest.mark.parametrize("workers", [False, True])
def test_a_step_warns_once_for_all_its_blocks(line, workers, monkeypatch):
    import distributed

    def doubting(self, stream):
        def apply(block):
            return Result(block, notes=[Note(0, "Look at this.", warning=True)])

        return Stage(stream.survey, apply)

    monkeypatch.setattr(all_steps()["bandpass"], "prepare", doubting)
    with ExitStack() as stack:
        if workers:  # Each task acts as a new process would.
            monkeypatch.setattr(step_warnings, "_given", Mock(__contains__=lambda *_: False))
            options = {"processes": False, "dashboard_address": None, "threads_per_worker": 1}
            stack.enter_context(distributed.Client(n_workers=1, protocol="inproc://", **options))
        monkeypatch.setattr(distributed, "warn", warn := Mock())
        for _ in range(2):
            result = line.chunk(cdp=2).unecho.bandpass([3, 7, 70, 90]).compute()
    assert result.sizes["cdp"] > 4
    assert warn.call_count == 2
    assert "bandpass: Look at this. Found in CDP" in warn.call_args[0][0]
