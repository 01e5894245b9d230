"""`sort` against the SEG-Y reader, which gathers the same file by an index of its own."""

import numpy as np
import pytest
import segyio

import unecho
from tests import s3_support
from tests.support import through, whole
from tests.surveys import FIELD, assert_same_gathers, run_steps, write_shots
from unecho.formats.source import InputOptions, open_source
from unecho.methods.sort import Sort

s3, s3_server = s3_support.s3, s3_support.s3_server

GRID = ["inline", "crossline"]
BINS_2D, BINS_3D = {"size": 25}, {"size": [25, 100], "azimuth": 90}


@pytest.mark.parametrize(
    ("first", "then", "survey", "reading"),
    [
        ("shot", "cdp", {}, {}),
        ("shot", "receiver", {}, {}),
        ("cdp", "shot", {}, {}),
        ("receiver", "cdp", {"numbered": False}, {"binning": BINS_2D}),
        ("cdp", "shot", {"numbered": False}, {"binning": BINS_2D}),
        ("shot", GRID, {"lines": 3, "shots": 6}, {}),
        ("shot", GRID, {"lines": 3, "shots": 6, "numbered": False}, {"binning": BINS_3D}),
        (GRID, "shot", {"lines": 3, "shots": 6}, {}),
    ],
    ids=str,
)
def test_sorting_equals_reading_in_that_order(tmp_path, first, then, survey, reading):
    line = write_shots(tmp_path / "line.sgy", **survey)
    _, found = run_steps(line, [{"sort": then}], tmp_path / "a.zarr", first, reading)
    expected = unecho.open(line, gather=then, **reading).load()
    assert_same_gathers(found, expected)
    assert found.attrs["rewritten"] == expected.attrs["rewritten"]
    assert not list(tmp_path.glob(".unecho/*/scratch"))

    # With no store, as a report or a dry run reads it.
    options = InputOptions(path=str(line), gather=first, **reading)
    stream = through(open_source(options, str(tmp_path / "index")), Sort(gather=then))
    samples = expected.amplitude.values.reshape(-1, *expected.amplitude.shape[-2:])
    np.testing.assert_array_equal(whole(stream).amplitude, samples)
    np.testing.assert_array_equal(stream.gathers(np.array([1, 2, 9])).amplitude, samples[[1, 2, 9]])


def test_sort_can_bin_by_itself_and_an_export_has_the_new_numbers(tmp_path):
    line = write_shots(tmp_path / "line.sgy", numbered=False)
    with pytest.raises(unecho.InputError, match=r"no CDP numbers.*binning"):
        run_steps(line, [{"sort": "cdp"}], tmp_path / "a.sgy")
    run_steps(line, [{"sort": {"gather": "cdp", "binning": BINS_2D}}], tmp_path / "a.sgy")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        words = FIELD.CDP, FIELD.SourceX, FIELD.GroupX, FIELD.SourceGroupScalar
        cdp, source, receiver, scalar = (file.attributes(word)[:] for word in words)
    assert (scalar == -100).all()
    middle = (source + receiver) / 200
    np.testing.assert_array_equal(cdp, 1 + (middle - middle.min()) / 25)
    assert (np.diff(cdp) >= 0).all()


def test_a_cube_is_read_in_another_order_in_a_workflow_and_in_xarray(tmp_path):
    line, cube = write_shots(tmp_path / "line.sgy"), tmp_path / "shots.zarr"
    run_steps(line, [], cube)
    expected = unecho.open(line, gather="cdp").load()
    assert_same_gathers(run_steps(cube, [], tmp_path / "a.zarr", "cdp")[1], expected)
    assert_same_gathers(unecho.open(cube, gather="cdp").load(), expected)
    with pytest.raises(unecho.InputError, match="only prestack traces can be sorted"):
        expected.unecho.stack().unecho.sort("shot")


def test_the_scratch_can_be_in_a_bucket(tmp_path, s3):
    line, cube = write_shots(tmp_path / "line.sgy", shots=6), f"{s3.url}/a.zarr"
    _, found = run_steps(line, [{"sort": "cdp"}], cube, block_gathers=9, keep=0)
    assert_same_gathers(found, unecho.open(line, gather="cdp").load())
    assert any(method == "PUT" and "/kept/sort-" in path for method, path, _ in s3.requests)
    assert not [path for path in s3.fs.find(s3.url) if "/kept/" in path]
