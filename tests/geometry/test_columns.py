"""Columns, and the lines, cables and guns that are worked out without navigation."""

import numpy as np
import pytest

import unecho
from tests.geometry.towed import by_trace, opened, sail, write
from tests.support import cli, through, whole
from unecho.accessor.datasets import stream_of
from unecho.geometry import acquisition_of
from unecho.methods.sort import Sort

ORIGIN = "line", "cable", "gun"


def assert_origins(stream, table):
    for name, found in zip(ORIGIN, by_trace(stream, *ORIGIN), strict=True):
        np.testing.assert_array_equal(found, table[name], name)


@pytest.mark.parametrize(
    "survey",
    [
        {},
        {"scale": 0.05},
        {"scale": 10, "azimuth": 180},
        {"both_ways": False, "cables": 4, "guns": 3, "shots": 18},
        {"cables": 1, "guns": 1},
        {"restart_records": True},
        {"lines": 1, "cables": 1, "guns": 1, "feather": 20},
        {"restart_channels": True, "cables": 3, "feather": 20},
        {"cables": 8, "channels": 6, "guns": 3, "lines": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("files", [1, 5])
def test_lines_cables_and_guns_are_found_however_the_files_are_cut(tmp_path, survey, files):
    table = sail(**survey)
    shot = 10_000 * table["line"] + table["record"]
    records = np.array_split(np.unique(shot), files)
    paths = [
        write(tmp_path / f"{n}.sgy", table, np.isin(shot, part)) for n, part in enumerate(records)
    ]
    stream = opened(paths, tmp_path, gather="shot")
    assert_origins(stream, table)
    found = acquisition_of(stream)
    assert [found.count(name) for name in ORIGIN] == [table[name].max() for name in ORIGIN]


@pytest.mark.parametrize("restart_channels", [False, True])
def test_the_order_of_the_traces_does_not_matter(tmp_path, restart_channels):
    table = sail(restart_channels=restart_channels, cables=3)
    rows = np.random.default_rng(0).permutation(len(table["id"]))
    assert_origins(opened(write(tmp_path / "a.sgy", table, rows), tmp_path, gather="shot"), table)


def test_a_wild_fix_and_missing_shots_make_no_new_line(tmp_path):
    table = sail(shots=30)
    for end in "source", "receiver":
        table[end] = table[end] + 3000j * np.isin(table["record"], (110, 1101))
    rows = ~np.isin(table["record"], range(2110, 2118))
    stream = opened(write(tmp_path / "a.sgy", table, rows), tmp_path, gather="shot")
    [line] = by_trace(stream, "line")
    np.testing.assert_array_equal(line, table["line"][rows])


@pytest.mark.parametrize("layout", ["turning", "no positions", "a cable is lost"])
def test_cables_in_other_layouts(tmp_path, layout):
    table = sail(lines=1, cables=4, channels=24, restart_channels=layout == "a cable is lost")
    rows = (table["cable"] != 2) | (table["shot_point"] != 5)
    written, offset = dict(table), np.abs(table["receiver"] - table["source"])[rows]
    if layout == "turning":  # Every other cable is numbered from its tail.
        turned = 48 * table["cable"] - 23 - table["channel"]
        written["channel"] = np.where(table["cable"] % 2, table["channel"], turned)
    if layout == "no positions":
        written |= dict.fromkeys(("source", "receiver"), 0 * table["source"])
    path = write(tmp_path / "a.sgy", written, rows, offset=offset)
    [cable] = by_trace(opened(path, tmp_path, gather="shot", offset_scalar=1), "cable")
    np.testing.assert_array_equal(cable, table["cable"][rows])


def test_columns_are_the_same_from_segy_a_sort_a_cube_and_xarray(tmp_path):
    table = sail()
    n = table["id"]
    path = write(
        tmp_path / "a.sgy", table, ElevationScalar=-10, SourceDepth=65, ReceiverGroupElevation=-80,
        SourceWaterDepth=1000 + n, GroupWaterDepth=np.where(n % 7, 2000 + n, 0), DayOfYear=3,
        HourOfDay=2, SecondOfMinute=table["shot_point"], CDP=1 + n % 40,
    )  # fmt: skip
    expected = {name: table[name] for name in (*ORIGIN, "record", "shot_point", "channel")} | {
        "source_x": table["source"].real,
        "receiver_y": table["receiver"].imag,
        "source_depth": 6.5 + 0 * n,
        "receiver_depth": 8 + 0 * n,
        "receiver_water_depth": np.where(n % 7, 200 + n / 10, np.nan),
        "water_depth": np.where(n % 7, 150, 100) + n / 10,
        "time_of_day": 7200 + table["shot_point"],
    }
    shots = opened(path, tmp_path, gather="shot")
    assert cli("ingest", path, tmp_path / "a.zarr", "--gather=shot", "--workers=0")[0] == 0
    cube = opened(str(tmp_path / "a.zarr"), tmp_path)
    dataset = unecho.open(tmp_path / "a.zarr").compute()
    dataset.encoding.clear()
    # Earlier releases stored no lines, cables or guns.
    earlier = dataset.drop_vars(ORIGIN, errors="ignore").copy()
    earlier.attrs["file_headers"] = dict(earlier.attrs["file_headers"])
    earlier.attrs["file_headers"].pop("acquisition", None)
    sources = [shots, cube, stream_of(dataset), stream_of(earlier)]
    for stream in *sources, *(through(source, Sort(gather="cdp")) for source in sources):
        for name, found in zip(expected, by_trace(stream, *expected), strict=True):
            np.testing.assert_allclose(found, expected[name], atol=0.006, rtol=0, err_msg=name)


def test_empty_words_and_padding_are_nan(tmp_path):
    table = sail(lines=1)
    block = whole(opened(write(tmp_path / "a.sgy", table, slice(3, None)), tmp_path, gather="shot"))
    for name in "source_depth", "receiver_depth", "water_depth", "time_of_day":
        assert np.isnan(block.column(name)).all()
    for name in "line", "record", "channel", "source_x":
        np.testing.assert_array_equal(np.isnan(block.column(name)), np.isnan(block.offset))
