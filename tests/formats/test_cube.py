import asyncio
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.abc.store import RangeByteRequest
from zarr.core.buffer import default_buffer_prototype

import unecho
from tests.support import cli, memory_stream, whole
from unecho import InputError
from unecho.commands.verify import verify_cube
from unecho.core.stream import Stream
from unecho.core.survey import Variable
from unecho.core.tiling import Tiling
from unecho.formats.cube import (
    CubeSink,
    LostBlocksError,
    cube_store,
    missing_chunks,
    open_cube,
    write,
)
from unecho.runner.clusters import ClusterOptions


def ragged_stream(shape, seed=0, samples=7):
    rng = np.random.default_rng(seed)
    count = int(np.prod(shape))
    present = np.arange(5) < np.r_[5, rng.integers(0, 6, count - 1)][:, None]
    offset = np.where(present, np.sort(rng.uniform(-900, 900, (count, 5))), np.nan)
    names = ["cdp"] if len(shape) == 1 else ["inline", "crossline"]
    grid = {name: 10 + 3 * np.arange(length) for name, length in zip(names, shape, strict=True)}
    values = rng.normal(size=(count, 5, samples)) * present[..., None]
    return memory_stream(values, offset, grid=grid, start=-0.096, interval=0.002, unit="ft")


def store(stream, path, gathers=2, finish=True):
    tiling = Tiling.of(stream.survey.shape, gathers)
    sink = CubeSink(stream.survey, tiling)
    sink.create(str(path))
    for number in range(len(tiling)):
        sink.writer(str(path))(number, stream.read(tiling.region(number)))
    if finish:
        sink.finish(str(path))
    return str(path)


@settings(max_examples=8)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=2), st.integers(1, 9))
def test_xarray_and_unecho_read_back_what_was_written(tmp_path_factory, shape, gathers):
    stream = ragged_stream(shape, gathers)
    path = store(stream, tmp_path_factory.mktemp("cube") / "a.zarr", gathers)
    written, dataset, read = whole(stream), xr.open_zarr(path), open_cube(path)
    for name in "amplitude", "offset", "live", "header", "fold":
        np.testing.assert_array_equal(dataset[name].values.ravel(), getattr(written, name).ravel())
        np.testing.assert_array_equal(getattr(whole(read), name), getattr(written, name))
    assert dataset.time.values[[0, -1]].tolist() == [-0.096, -0.084]
    assert (read.survey.time, read.survey.unit) == (stream.survey.time, "ft")
    np.testing.assert_array_equal(read.survey.counts, stream.survey.counts)


def test_plain_xarray_opens_a_cube_without_unecho_or_warnings(tmp_path):
    path = store(ragged_stream([3]), tmp_path / "a.zarr")
    code = (
        "import sys, xarray; cube = xarray.open_zarr(sys.argv[1]).load();"
        "print(cube.amplitude.dims, 'unecho' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("('cdp', 'trace', 'time') False\n", "")


def test_the_coordinate_system_is_an_attribute(tmp_path):
    stream = ragged_stream([1])
    survey = replace(stream.survey, file_headers={"crs": "EPSG:32631"})
    assert xr.open_zarr(store(replace(stream, survey=survey), tmp_path / "a")).crs == "EPSG:32631"


def test_an_unfinished_cube_does_not_open(tmp_path):
    path = store(ragged_stream([3]), tmp_path / "a.zarr", finish=False)
    with pytest.raises(InputError, match="not a finished cube"):
        open_cube(path)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(path, consolidated=False)


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) * 2 // 3] ^= 4
    file.write_bytes(content)


def cut(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def empty(file):
    file.write_bytes(b"")


@contextmanager
def harmed(file, harm):
    content = file.read_bytes()
    harm(file)
    yield
    file.write_bytes(content)


def faults(path):
    return verify_cube(str(path), ClusterOptions(workers=0)).faults


@pytest.mark.parametrize("harm", [flip, cut, empty, Path.unlink])
def test_harm_to_any_chunk_is_an_error_that_names_it(tmp_path, harm):
    path = store(ragged_stream([4]), tmp_path / "a.zarr")
    assert faults(path) == []
    chunks = sorted(Path(path).glob("*/c.*"))
    assert {chunk.parent.name for chunk in chunks} == set(xr.open_zarr(path).variables)
    for chunk in chunks:
        with harmed(chunk, harm):
            [fault] = faults(path)
            assert fault.startswith(f"{chunk}: ")
            if chunk.parent.name != "fold":  # A run counts the live traces for itself.
                with pytest.raises(InputError, match=re.escape(fault)):
                    whole(open_cube(path))
            if chunk.parent.name in ("amplitude", "live", "cdp"):
                with pytest.raises(InputError, match=re.escape(fault)):
                    unecho.open(path).load()


def test_verify_names_the_gathers_and_exits_2(tmp_path):
    path = store(ragged_stream([2, 4]), tmp_path / "a.zarr")
    assert cli("verify", path)[0] == 0
    (tmp_path / "a.zarr/header/c.1.1.0.0").unlink()
    described = tmp_path / "a.zarr/live/zarr.json"
    described.write_text(described.read_text().replace('"bool"', '"int8"'))
    status, out, log = cli("verify", path, "--json")
    assert (status, json.loads(out)["damaged"]) == (2, 2)
    assert "is missing. It holds `header` for inline 13, crossline 16 to 19." in log
    assert f"{described}: this file and" in log
    assert missing_chunks(path) == {"header": (1, 4)}


def test_zarr_itself_checks_the_checksums(tmp_path):
    path = store(ragged_stream([4]), tmp_path / "a.zarr")
    flip(tmp_path / "a.zarr/offset/c.0.0")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(path).load()


def test_format_1_gets_the_checks_that_it_allows(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format_1.zip", tmp_path)
    path = tmp_path / "raw.zarr"
    assert "no checksums" in cli("verify", path)[2]
    for name, harm in itertools.product(["amplitude", "live", "header"], [cut, Path.unlink]):
        with harmed(chunk := max(path.glob(f"{name}/c.*")), harm):
            assert len(faults(path)) == 1
            with pytest.raises(InputError, match=re.escape(str(chunk)) + ".* for CDP"):
                whole(open_cube(str(path)))


def with_extras(stream, per_sample):
    """Arrays of every shape that steps add, full of numbers that tell their places."""
    kinds = {f"sample_{n}": Variable(("trace", "time"), dtype="float32") for n in range(per_sample)}
    kinds |= {f"trace_{n}": Variable(("trace",)) for n in range(8)}
    kinds |= {"flag": Variable(("trace",), dtype="bool"), "speed": Variable(("time",), "m/s")}
    survey, block = replace(stream.survey, extra=kinds), whole(stream)
    rng = np.random.default_rng(0)
    extra = {
        name: rng.integers(0, 3, [len(block), *map(survey.sizes.get, kind.dims)]).astype(kind.dtype)
        for name, kind in kinds.items()
    }
    places = np.arange(len(block)).reshape(survey.shape)
    return Stream(survey, lambda region: replace(block, extra=extra).take(places[region].ravel()))


@pytest.mark.parametrize(("shape", "per_sample"), [([127], 0), ([9, 13], 3)])
def test_a_block_takes_at_most_four_files(tmp_path, monkeypatch, shape, per_sample):
    monkeypatch.setattr(write, "_GROUP_BYTES", 0)  # As for blocks of full size.
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    stream = with_extras(ragged_stream(shape, samples=70), per_sample)
    tiling, path = Tiling.of(tuple(shape), 2), store(stream, tmp_path / "a.zarr", finish=False)
    assert sum(len(files) for *_, files in os.walk(tmp_path)) <= 4 * len(tiling)
    for _ in range(2):  # A run may be killed after it has finished a cube, and do so again.
        CubeSink(stream.survey, tiling).finish(path)
    chunks = [file for file in Path(path).rglob("*") if file.is_file() and file.suffix != ".json"]
    assert len(chunks) <= 4 * len(tiling)
    part = tuple(slice(3, length - 2) for length in shape)
    read, dataset = open_cube(path).read(part), xr.open_zarr(path, chunks=None)
    for name, values in stream.read(part).extra.items():
        np.testing.assert_array_equal(read.extra[name], values)
    for name in "flag", "speed", "trace_7", *["sample_2"] * bool(per_sample):
        np.testing.assert_array_equal(
            dataset[name].values.ravel(), whole(stream).extra[name].ravel()
        )


def zero(file):
    content = file.read_bytes()
    file.write_bytes(content[:16] + bytes(len(content) - 20) + content[-4:])


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("name", ["/amplitude/c.1.0.0.0", "/header/c.1.0.0.0", ".blocks/2"])
def test_only_the_damaged_block_of_a_staged_cube_must_be_made_again(tmp_path, name, finished):
    stream, tiling = ragged_stream([2, 4]), Tiling.of((2, 4), 2)
    other = store(ragged_stream([2, 4], seed=1), tmp_path / "other/data", finish=False)
    path = store(stream, tmp_path / "partial/data", finish=finished)
    sink, file = CubeSink(stream.survey, tiling), Path(path + name)
    harms = [flip, cut, empty, zero, Path.unlink, lambda file: shutil.copy(other + name, file)]
    if "header" in name:  # These are the same in every block.
        harms.pop()
    else:
        neighbour = path + name.replace("c.1", "c.0").replace("/2", "/1")
        harms.append(lambda file: shutil.copy(neighbour, file))
    for harm in harms:
        harm(file)
        assert [*map(sink.checker(path), range(4))] == [True, True, False, True]
        sink.writer(path)(2, stream.read(tiling.region(2)))
    sink.finish(path)
    assert faults(path) == []
    np.testing.assert_array_equal(whole(open_cube(path)).amplitude, whole(stream).amplitude)


def test_a_whole_block_of_another_output_does_not_belong(tmp_path):
    stream = ragged_stream([4])
    other = store(ragged_stream([4], seed=1), tmp_path / "other/data", finish=False)
    path = store(stream, tmp_path / "partial/data", finish=False)
    for name in "/amplitude/c.1.0.0", "/header/c.1.0.0", ".blocks/1":
        shutil.copy(other + name, path + name)
    sink = CubeSink(stream.survey, Tiling.of((4,), 2))
    assert [*map(sink.checker(path), range(2))] == [True, False]


@pytest.mark.parametrize("name", ["/amplitude/c.1.0.0", ".blocks/1"])
def test_a_block_lost_before_the_end_is_named(tmp_path, name):
    stream = ragged_stream([4])
    path = store(stream, tmp_path / "a.zarr", finish=False)
    os.remove(path + name)
    with pytest.raises(LostBlocksError) as error:
        CubeSink(stream.survey, Tiling.of((4,), 2)).finish(path)
    assert error.value.numbers == [1]


def test_a_sound_chunk_in_the_wrong_place_or_cube_is_refused(tmp_path):
    path, stream = Path(store(ragged_stream([4]), tmp_path / "a.zarr")), ragged_stream([4], seed=1)
    time = replace(stream.survey.time, start=0.0)
    survey = replace(stream.survey, grid={"cdp": np.arange(4)}, time=time)
    other = Path(store(replace(stream, survey=survey), tmp_path / "b.zarr"))
    names = "amplitude/c.1.0.0", "offset/c.0.0", "live/c.0.0", "cdp/c.0", "time/c.0"
    swaps = [(other / name, path / name) for name in (*names, "trace_count/c.0")]
    swaps += [(path / "amplitude/c.0.0.0", path / names[0]), (path / "time/c.0", path / names[3])]
    for source, chunk in swaps:
        with harmed(chunk, lambda file, source=source: shutil.copy(source, file)):
            [fault] = faults(path)
            assert fault.startswith(f"{chunk}: ")
            with pytest.raises(InputError, match=re.escape(fault)):
                whole(open_cube(str(path)))
            with pytest.raises(InputError, match=re.escape(fault)):
                unecho.open(path).load()


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"distance_unit": "ft"', '"distance_unit": "m"', "attribute distance_unit"),
        ('"unecho_format": 3', '"unecho_format": 2', "attribute unecho_format"),
        ('"interval": 0.002', '"interval": 0.003', "interval of time"),
        ('"separator": "."', '"separator": "/"', "layout of"),
        ('"little"', '"big"', "layout of"),
        ('"fold": {', '"folds": {', "layout of fold"),
    ],
)
def test_changed_metadata_is_refused(tmp_path, old, new, named):
    path = Path(store(ragged_stream([4]), tmp_path / "a.zarr"))
    for file in path.rglob("zarr.json"):
        file.write_text(file.read_text().replace(old, new))
    assert named in faults(path)[0]
    with pytest.raises(InputError, match=named):
        unecho.open(path)


@pytest.mark.parametrize("harm", [flip, cut, Path.unlink])
def test_the_list_of_checksums_is_itself_checked(tmp_path, harm):
    path = store(ragged_stream([4]), tmp_path / "a.zarr")
    harm(file := tmp_path / "a.zarr/unecho_checksums/zarr.json")
    assert [fault.split(": ")[0] for fault in faults(path)] == [str(file)]
    with pytest.raises(InputError, match="lists the cube's checksums"):
        open_cube(path)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_cube_may_be_moved_and_added_to(tmp_path):
    path = shutil.move(store(ragged_stream([4]), tmp_path / "a.zarr"), tmp_path / "b.zarr")
    cube = xr.open_zarr(path)
    cube.assign(doubled=2 * cube.fold)[["doubled"]].to_zarr(path, mode="a")
    group = zarr.open_group(path, use_consolidated=False)
    group.attrs["client"], group["time"].attrs["long_name"] = "A", "two-way time"
    group.create_array("grade", data=np.arange(4), dimension_names=["cdp"])
    zarr.consolidate_metadata(path)
    assert faults(path) == []
    assert unecho.open(path).grade.values.tolist() == [0, 1, 2, 3]


def test_every_way_in_which_zarr_reads_a_chunk_is_checked(tmp_path):
    path, key = store(ragged_stream([4]), tmp_path / "a.zarr"), "amplitude/c.1.0.0"
    checked, prototype, part = cube_store(path), default_buffer_prototype(), RangeByteRequest(2, 9)
    assert checked.get_sync(key, byte_range=part).to_bytes() == Path(path, key).read_bytes()[2:9]
    Path(path, key).unlink()
    reads = [
        lambda: checked.get_sync(key),
        lambda: asyncio.run(checked.get(key, prototype, part)),
        lambda: asyncio.run(checked.get_partial_values(prototype, [(key, None)])),
    ]
    for read in reads:
        with pytest.raises(InputError, match="is missing"):
            read()
    pipelines = [name for name in dir(zarr.core.codec_pipeline) if name.endswith("CodecPipeline")]
    for name in {*pipelines} - {"CodecPipeline"}:  # Newer releases add a synchronous one.
        with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{name}"}):
            array = zarr.open_array(checked, path="amplitude", mode="r")
            assert np.isfinite(array[:2]).all()
            with pytest.raises(InputError, match="is missing"):
                array[:]


def test_headers_are_read_without_the_samples(tmp_path):
    stream = ragged_stream([2, 3])
    path = store(stream, tmp_path / "a.zarr")
    shutil.rmtree(f"{path}/amplitude")
    block = whole(open_cube(path).of_headers())
    assert block.amplitude.shape == (6, 5, 0)
    np.testing.assert_array_equal(block.offset, whole(stream).offset)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_by_xarray_may_lack_empty_chunks_and_is_still_checked(tmp_path):
    stream, copy = ragged_stream([5]), tmp_path / "b.zarr"
    xr.open_zarr(store(stream, tmp_path / "a.zarr")).to_zarr(copy)
    assert not list(copy.glob("header/c*"))
    np.testing.assert_array_equal(whole(open_cube(str(copy))).amplitude, whole(stream).amplitude)
    assert faults(copy) == []
    cut(copy / "amplitude/c/1/0/0")
    (copy / "amplitude/c/2/0/0").unlink()
    assert [fault.split(" for ")[1] for fault in faults(copy)] == ["CDP 16 to 19.", "CDP 22."]


def test_a_newer_format_is_refused(tmp_path):
    path = store(ragged_stream([1]), tmp_path / "a.zarr")
    root = json.loads((tmp_path / "a.zarr/zarr.json").read_text())
    root["attributes"]["unecho_format"] = 99
    (tmp_path / "a.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        open_cube(path)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_selection_saved_by_xarray_is_a_cube(tmp_path):
    stream = ragged_stream([5])
    part = xr.open_zarr(store(stream, tmp_path / "a.zarr"))
    part = part.isel(cdp=[0, 2, 3], trace=slice(0, 2), time=slice(1, None, 2))
    part.load().drop_encoding().to_zarr(tmp_path / "b.zarr")
    read, original = open_cube(str(tmp_path / "b.zarr")), whole(stream)
    np.testing.assert_array_equal(whole(read).amplitude, original.amplitude[[0, 2, 3], :2, 1::2])
    assert (read.survey.time.start, read.survey.time.interval) == (-0.094, 0.004)
    assert read.survey.counts.tolist() == original.live[[0, 2, 3], :2].sum(axis=1).tolist()
