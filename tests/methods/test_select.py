"""`select` against xarray's own selections and plain masks."""

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st

import unecho
from tests.support import memory_stream, through, whole
from tests.surveys import (
    FIELD,
    Double,
    add_test_steps,
    assert_same_gathers,
    run_steps,
    write_shots,
)
from unecho.methods.select import Select


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return write_shots(tmp_path_factory.mktemp("select") / "line.sgy")


def test_only_the_gathers_that_are_kept_are_processed(line, tmp_path, monkeypatch):
    add_test_steps(monkeypatch)
    keep = {"shot": [4, 21], "every": 3, "time_ms": [8, 101]}
    record, found = run_steps(line, ["double", {"select": keep}], tmp_path / "a.zarr")
    assert Double.seen == [5, 11, 17]
    assert record["counts"] == {"doubled": 3}
    shots = unecho.open(line, gather="shot")
    expected = shots.sel(shot=[5, 11, 17], time=slice(0.008, 0.1)).load()
    assert_same_gathers(shots.unecho.select(**keep).load(), expected)
    assert_same_gathers(found, expected.assign(amplitude=2 * expected.amplitude))


def test_traces_by_offset_and_by_another_key_reach_an_export(line, tmp_path):
    keep = {"cdp": [205, 212], "absolute_offset": [100, None], "time_ms": [20, None]}
    run_steps(line, [{"select": keep}, {"sort": "cdp"}], tmp_path / "a.sgy")
    traces = []
    for path in line, tmp_path / "a.sgy":
        with segyio.open(path, ignore_geometry=True) as file:
            cdp, offset = file.attributes(FIELD.CDP)[:], file.attributes(FIELD.offset)[:]
            traces.append((cdp, offset, file.trace.raw[:], file.samples))
    (cdp, offset, samples, times), found = traces
    kept = np.flatnonzero((cdp >= 205) & (cdp <= 212) & (abs(offset) >= 100))
    kept = kept[np.lexsort((offset[kept], cdp[kept]))]
    expected = cdp[kept], offset[kept], samples[kept, 5:], times[5:]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


@given(st.integers(1, 4), st.integers(1, 5), st.integers(1, 3), st.integers(-2, 1))
def test_a_selection_in_3d_is_that_of_a_plain_mask(inline, crossline, every, nearest):
    rng = np.random.default_rng(0)
    samples, offset = rng.normal(size=(20, 6, 5)), np.sort(rng.integers(-4, 5, (20, 6)))
    offset[:, -1] = 4
    stream = memory_stream(samples, offset, grid={"inline": range(1, 5), "crossline": range(1, 6)})
    step = Select(inline=(inline, None), crossline=(1, crossline), every=every, offset=(nearest, 9))
    selected = through(stream, step)
    block = whole(selected)
    kept = np.arange(20).reshape(4, 5)[inline - 1 :: every, :crossline:every].ravel()
    mask = offset[kept] >= nearest
    np.testing.assert_array_equal(selected.survey.counts.ravel(), mask.sum(axis=1))
    np.testing.assert_array_equal(block.amplitude[block.live], samples[kept][mask].astype("f4"))
    assert not block.amplitude[~block.live].any()
    assert np.isnan(block.offset[~block.live]).all()


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (
            {"shot": [40, 50]},
            "no shot from 40 to 50. The data has shot 1 to 27, offset -100 to 250",
        ),
        ({"shot": 2}, "there is no shot 2"),
        ({"offset": [300, 400]}, "no trace has offset from 300 to 400.*offset -100 to 250"),
        ({"cdp": [1, 9]}, "no trace has CDP from 1 to 9.*cdp 198 to 230"),
        ({"time_ms": [200, 300]}, "time_ms 0 to 156"),
        ({"time_ms": [0, 0.1]}, "It is in milliseconds"),
        ({"shot": [9, 3]}, "smaller value first"),
        ({}, "say what to keep"),
    ],
)
def test_selecting_nothing_gives_the_ranges_there_are(line, tmp_path, keep, message):
    with pytest.raises(unecho.InputError, match=message):
        run_steps(line, [{"select": keep}], tmp_path / "a.zarr")
