"""The stored trace table: parts that are used again, identities, suppliers and shot labels."""

from dataclasses import dataclass

import numpy as np
import pytest

from tests.formats.segy.files import export
from tests.geometry.test_binning import along, line_files, straight, words
from tests.geometry.towed import F, by_trace, opened, sail, write
from tests.support import through, whole
from unecho.formats.segy import SegyOptions, open_segy, pieces, scan
from unecho.geometry import scan_table
from unecho.geometry.columns import ENDS
from unecho.geometry.supplier import Supplied
from unecho.methods.sort import Sort


@pytest.fixture
def scanned(monkeypatch):
    """The names of the files whose headers have been read, once for each piece."""
    names, original = [], scan.Scanner._scan

    def counting(self, name, stamp, read, *others):
        names.append(read.layout.path.rsplit("/", 1)[-1])
        return original(self, name, stamp, read, *others)

    monkeypatch.setattr(scan.Scanner, "_scan", counting)
    return names


@pytest.mark.parametrize("options", [{"gather": "shot"}, {"binning": {"size": [12.5, 25]}}])
def test_a_new_line_leaves_the_parts_and_identities_of_the_others(tmp_path, scanned, options):
    paths = line_files(tmp_path, sail(feather=0.5))
    before = opened(paths[:2], tmp_path, **options)
    scanned.clear()
    after = opened(paths, tmp_path, **options)
    assert scanned == ["3.sgy"]
    old = before.identity[before.survey.counts > 0]
    assert (
        np.isin(old, after.identity).all() and len(np.unique(after.identity)) == after.identity.size
    )
    changed = sail(feather=0.5)
    write(tmp_path / "2.sgy", changed | {"id": -changed["id"]}, changed["line"] == 2)
    assert np.isin(old, opened(paths, tmp_path, **options).identity).mean() == pytest.approx(
        0.5, abs=0.1
    )


@pytest.mark.parametrize("damage", ["missing", "short", "zeroed", "swapped"])
def test_a_damaged_file_of_the_table_is_made_again(tmp_path, damage):
    table = sail(lines=2)
    paths = line_files(tmp_path, table)
    expected = by_trace(opened(paths, tmp_path, gather="shot"), "line", "source_x", "offset")
    files = sorted((tmp_path / "index").glob("*/*"))
    contents = [file.read_bytes() for file in files]
    for number, (file, content) in enumerate(zip(files, contents, strict=True)):
        middle = len(content) // 2
        spoilt = {
            "short": content[:middle],
            "zeroed": content[: middle - 99] + bytes(198) + content[middle + 99 :],
            "swapped": contents[number - 1],
        }
        file.unlink() if damage == "missing" else file.write_bytes(spoilt[damage])
        stream = opened(paths, tmp_path, gather="shot")
        np.testing.assert_array_equal(by_trace(stream, "line", "source_x", "offset"), expected)


@pytest.mark.parametrize("layout", ["a file a line", "one file", "shuffled", "no positions"])
@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.filterwarnings("ignore:.*(3-D survey|no coordinates to scale)")
def test_shots_of_different_lines_never_merge(tmp_path, layout, descending):
    table = sail(restart_records=True)
    if descending:  # The second line starts with the number that the first ended on.
        table["record"] = np.where(table["line"] == 2, 213 - table["record"], table["record"])
    paths, offset = str(tmp_path / "a.sgy"), np.abs(table["receiver"] - table["source"])
    if layout == "no positions":
        bare = table | {"source": 0 * table["source"], "receiver": 0 * table["source"]}
        rows = [table["line"] == n for n in (1, 2, 3)]
        paths = [
            write(tmp_path / f"{n}.sgy", bare, r, offset=offset[r]) for n, r in enumerate(rows)
        ]
    elif layout == "a file a line":
        paths = line_files(tmp_path, table)
    else:
        order = np.random.default_rng(0).permutation(len(offset))
        write(tmp_path / "a.sgy", table, order if layout == "shuffled" else slice(None))
    stream = opened(paths, tmp_path, gather="shot")
    assert stream.survey.counts.tolist() == [16] * 36
    shot, line, record = by_trace(stream, "shot", "line", "record")
    np.testing.assert_array_equal(record, table["record"])
    np.testing.assert_array_equal(shot, 100_000 * line + record)
    assert len(set(zip(line, table["line"], strict=True))) == 3
    assert set(words(export(stream, tmp_path / "out.sgy"), F.FieldRecord)[0]) == set(record)
    if layout == "one file":
        again = through(
            stream, Sort(gather="cdp", binning={"size": 12.5, "azimuth": 35}), Sort(gather="shot")
        )
        np.testing.assert_array_equal(by_trace(again, "shot")[0], shot)


def test_one_trace_with_a_wrong_source_makes_no_line(tmp_path):
    table = along(straight)
    table["source"] = table["source"] + 500 * np.isin(table["id"], (0, 100))
    for rows in slice(None), np.argsort(table["cdp"]):
        stream = opened(
            write(tmp_path / "a.sgy", table, rows), tmp_path, gather="shot", offsets="header"
        )
        assert stream.survey.grid["shot"].tolist() == list(range(1, 31))
        assert set(by_trace(stream, "line")[0]) == {1}


@dataclass(frozen=True)
class Truth:
    """Supplies a table's positions, and drops its first record."""

    table: dict
    whole_files: bool
    columns = (*ENDS, "shot_point", "source_depth", "receiver_depth", "water_depth", "time_of_day")
    crs, unit, lines_by_file = "EPSG:32631", "m", False

    def fingerprint(self, path, traces):
        return "the same"

    def __call__(self, path, traces, whole=True):
        row = {name: values[traces["trace"]] for name, values in self.table.items()}
        assert (row["cable"] == traces["cable"]).all() and not len(row["id"]) % 16
        parts = [f(row[end]) for end in ("source", "receiver") for f in (np.real, np.imag)]
        parts += [row["shot_point"] + 500, *np.add.outer([6.25, 9.5, 200.75, 45296], 0 * row["id"])]
        return Supplied(
            dict(zip(self.columns, parts, strict=True)), row["record"] > 101, len(row["id"])
        )

    def warnings(self, reports):
        return [f"{sum(count for _, count in reports)} traces in {len(reports)} calls"]


@pytest.mark.parametrize("whole_files", [False, True])
def test_a_supplier_gives_columns_that_reach_the_bins_and_an_export(
    tmp_path, monkeypatch, whole_files
):
    table = sail(restart_channels=True)
    path = write(
        tmp_path / "a.sgy", table | {"source": 0 * table["source"], "receiver": 0 * table["source"]}
    )
    monkeypatch.setattr(pieces, "_PIECE_TRACES", 100)
    with pytest.warns(match=f"576 traces in {1 if whole_files else 6} calls"):
        stream = open_segy(
            [path], SegyOptions(), str(tmp_path / "t"), map, Truth(table, whole_files)
        )
    kept = {name: values[table["record"] > 101] for name, values in table.items()}
    for name in "line", "cable", "gun":
        np.testing.assert_array_equal(by_trace(stream, name)[0], kept[name])
    assert sum(scan_table(stream, lambda traces: np.sum(traces["line"] == 2))) == 192
    stream = through(stream, Sort(gather=["inline", "crossline"], binning={"size": [12.5, 25]}))
    again = opened(str(export(stream, tmp_path / "out.sgy")), tmp_path, gather="shot")
    assert again.survey.file_headers["crs"] == "EPSG:32631"
    expected = {
        "source_x": kept["source"].real, "receiver_y": kept["receiver"].imag, "source_depth": 6.25,
        "receiver_depth": 9.5, "water_depth": 200.75, "time_of_day": 45296,
        "shot_point": kept["shot_point"] + 500,
    }  # fmt: skip
    for (name, values), found in zip(expected.items(), by_trace(again, *expected), strict=True):
        np.testing.assert_allclose(found, values, atol=0.006, rtol=0, err_msg=name)


@pytest.mark.parametrize("cut", [np.floor, np.rint])
@pytest.mark.parametrize("sign", [1, -1])
def test_offsets_that_were_cut_to_whole_metres_are_mended_where_it_matters(tmp_path, cut, sign):
    table = along(lambda distance: straight(distance / 8))
    true = sign * np.abs(table["receiver"] - table["source"])
    path = write(tmp_path / "a.sgy", table, offset=sign * cut(np.abs(true) + 1e-6))
    fine = {"gather": "shot", "sample_interval_ms": 0.1}
    np.testing.assert_allclose(
        by_trace(opened(path, tmp_path, **fine), "offset")[0], true, atol=0.02
    )
    for options in {"gather": "shot"}, fine | {"offsets": "header"}:
        assert not (whole(opened(path, tmp_path, **options)).offset % 1).any()
