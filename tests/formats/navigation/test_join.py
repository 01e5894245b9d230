"""Which record gets which shot, and which channel which group."""

import numpy as np
import pytest

import unecho
from tests.formats.navigation.files import assert_placed, csv, groups_of, merged, p190, some, sps
from tests.geometry.towed import sail, write
from unecho.core.errors import InputError
from unecho.formats.navigation.matching import matching_name
from unecho.formats.navigation.observer_log import read_log

SURVEY, LINE = sail(lines=2, shots=6, channels=4), sail(lines=1, shots=6, channels=4)
NAVIGATION, ONE_LINE = {"a.p190": p190(SURVEY)}, {"a.p190": p190(LINE)}


def log_of(table, heading="line,record,shot_point", **more):
    first = some(table | more, table["channel"] == 1)
    return csv(heading, *(first[name] for name in heading.split(",")))


@pytest.mark.parametrize(
    ("file", "names", "found"),
    [
        ("line1", ["LINE10", "LINE1", "LINE11"], "LINE1"),
        ("raw_L1001_seq7", ["L100", "L1001", "L1002"], "L1001"),
        ("1001", ["NS24-1001", "NS24-1002"], "NS24-1001"),
        ("line_1001A", ["1001", "1001A"], "1001A"),
        ("sail2", ["L001", "L002"], "L002"),
        ("line3", ["line1", "line30"], None),
    ],
)
def test_a_file_goes_by_the_name_of_its_line(file, names, found):
    assert matching_name(file, names) == found


def test_the_field_record_stands_in_for_an_empty_shot_point(tmp_path):
    text = p190(SURVEY | {"shot_point": SURVEY["record"]})
    for files in None, "both":
        columns, _ = merged(tmp_path, SURVEY, {"a.p190": text}, files=files, shot_points=False)
        assert_placed(columns, SURVEY)
    np.testing.assert_array_equal(columns["line"], SURVEY["line"])


def test_channels_that_start_again_on_each_cable(tmp_path):
    table = some(SURVEY | {"channel": groups_of(SURVEY)}, np.arange(96) != 9)
    columns, _ = merged(tmp_path, table, NAVIGATION)
    assert_placed(columns, table)
    np.testing.assert_array_equal(columns["cable"], table["cable"])


def test_traces_in_any_order(tmp_path):
    table = some(SURVEY, np.random.default_rng(0).permutation(96))
    assert_placed(merged(tmp_path, table, NAVIGATION)[0], table)


@pytest.mark.parametrize("first", [1, 3])
def test_auxiliary_channels_are_set_aside(tmp_path, first):
    extra = some(LINE, LINE["channel"] <= 2)
    extra["channel"] = extra["channel"] + 8 * (first == 1)
    table = LINE | {"channel": LINE["channel"] + first - 1}
    table = {name: np.r_[table[name], extra[name]] for name in table}
    assert "input.channels" in merged(tmp_path, table, ONE_LINE)[1]
    columns, warnings = merged(tmp_path, table, ONE_LINE, channels=[first, first + 7])
    assert_placed(columns, table, kept=np.arange(60) < 48)
    assert not warnings


def test_a_group_that_is_never_listed_moves_no_other(tmp_path):
    listed = LINE["channel"] != 5
    text = p190(some(LINE, listed))
    columns, warnings = merged(tmp_path, LINE, {"a.p190": text})
    assert_placed(columns, LINE, kept=listed)
    assert "6 traces have no receiver position, and are left out: channels 5 of" in warnings


def test_what_has_no_partner_is_counted_and_named(tmp_path):
    table = some(LINE, LINE["shot_point"] != 2)
    text = p190(some(LINE, LINE["shot_point"] < 5))
    columns, warnings = merged(tmp_path, table, {"a.p190": text})
    assert_placed(columns, table, kept=table["shot_point"] < 5)
    assert "no navigation for 2 of its 5 records. Left out: 105-106." in warnings
    assert "1 of its 4 shots in the navigation has no record: 2." in warnings


@pytest.mark.parametrize(
    "log",
    [
        "record,shot_point,status\n101,1,ok\n,2,missed\n102,3,\n103,4,Misfire\n104,5,\n105,6,good",
        "FFID;SP;Comment\n101;1;no misfires\n102;3;bad channel 7\n103;4;gun misfire\n104-105;5-6;",
        "File no.,Shot,bad\n101,1,0\n102,3,0\n103,4,1\n104,5,0\n105,6,0",
        "first_record,last_record,first_sp,last_sp,status\n101,101,1,1,\n102,,3,,\n103,103,4,4,NTBP\n104,105,5,6,",
        "shot,sp\n101,1\n102,3\n103,misfire\n104,5\n105,6",
    ],
)
def test_the_log_numbers_the_records_and_condemns_some(tmp_path, log):
    table = some(LINE, LINE["shot_point"] != 2)
    table["record"] = table["record"] - (table["shot_point"] > 2)
    columns, warnings = merged(tmp_path, table, ONE_LINE, log, shot_points=False)
    assert_placed(columns, table, kept=table["record"] != 103)
    assert not warnings
    assert "marks as bad: 103." in columns["notes"] and "no record: 2" in columns["notes"]


def test_a_log_of_bad_records_alone(tmp_path):
    table = SURVEY | {"record": SURVEY["record"] % 1000}
    log = "line,record,status\nLINE02,103,bad\nLINE02,999,bad\nLINE01,104,hmm"
    columns, warnings = merged(tmp_path, table, NAVIGATION, log)
    assert_placed(columns, table, kept=SURVEY["record"] != 1103)
    assert "no trace has record 999 of LINE02" in warnings and "'hmm' is not known" in warnings


def test_the_log_overrules_the_names_of_the_files(tmp_path):
    swapped = np.where(SURVEY["line"] == 1, "line_2", "line_1")
    columns, warnings = merged(tmp_path, SURVEY, NAVIGATION, log_of(SURVEY), swapped)
    assert_placed(columns, SURVEY)
    assert not warnings


@pytest.mark.parametrize("layout", ["one file", "by file", "by name", "in turn"])
def test_numbers_that_start_again_and_lines_shot_either_way(tmp_path, layout):
    back = np.where(SURVEY["line"] == 2, 7 - SURVEY["shot_point"], SURVEY["shot_point"])
    table = SURVEY | {"record": SURVEY["record"] % 1000, "shot_point": back}
    files = {"one file": "tape", "by file": np.where(table["line"] == 1, "a", "b")}.get(layout)
    heading = {"by file": "file,line,", "in turn": ""}.get(layout, "line,") + "record,shot_point"
    log = log_of(table, heading, file=np.where(table["line"] == 1, "a.sgy", "D:\\raw\\b.sgy"))
    recorded = ~np.isin(SURVEY["record"], [103, 1101])
    files = files[recorded] if layout == "by file" else files
    columns, warnings = merged(
        tmp_path, some(table, recorded), {"a.p190": p190(table)}, log, files, shot_points=False
    )
    assert_placed(columns, some(table, recorded))
    assert "no trace has record 10" in warnings


def test_records_that_repeat_within_a_line_are_told_apart(tmp_path):
    table = LINE | {"record": (LINE["shot_point"] - 1) % 4 + 1}
    path = write(tmp_path / "a.sgy", table, SourceX=0, SourceY=0, GroupX=0, GroupY=0, offset=0)
    (tmp_path / "a.p190").write_text(p190(table))
    shots = unecho.open(path, navigation=tmp_path / "a.p190")
    assert shots.shot.values.tolist() == [1, 2, 3, 4, 10001, 10002]
    np.testing.assert_allclose(shots.source_x[:, 0], LINE["source"][::8].real, atol=0.06, rtol=0)


def test_a_cable_that_is_numbered_from_its_tail_has_positive_offsets(tmp_path):
    table = LINE | {"channel": np.where(LINE["cable"] == 2, 13 - LINE["channel"], LINE["channel"])}
    assert_placed(merged(tmp_path, table, {"a.p190": p190(table)})[0], table)


def test_a_real_log_with_no_heading(shared):
    rows = read_log([str(shared / "data/navigation/eastcoast32_recnoSpn.txt")]).rows
    np.testing.assert_array_equal(rows["record"][[0, 5, -1]], [14, 19, 4797])
    np.testing.assert_array_equal(rows["shot_point"][[0, 5, -1]], [np.nan, 6082, np.nan])


@pytest.mark.parametrize(
    ("texts", "options", "cause"),
    [
        (NAVIGATION, {"files": np.repeat(["a1b1", "c2d2"], 48)}, "its name matches no line"),
        (ONE_LINE, {}, r"line_2\.sgy: it takes the navigation of shots 1-6"),
        (
            NAVIGATION,
            {"shot_points": False},
            "none of its records has navigation. They are 101-106",
        ),
        (NAVIGATION, {"log": "line,record,sp\nwest,101,1\nwest,102,2"}, "names the line 'west'"),
        (NAVIGATION, {"log": "record,sp\n101-106,1-7"}, "line 2: its 6 records cannot be spread"),
    ],
)
def test_a_join_in_doubt_is_refused(tmp_path, texts, options, cause):
    with pytest.raises(InputError, match=cause):
        merged(tmp_path, SURVEY, texts, **options)


@pytest.mark.parametrize("layout", ["p190", "sps", "csv"])
@pytest.mark.parametrize("logged", [False, True])
def test_a_line_has_a_fingerprint_of_its_own(tmp_path, layout, logged):
    def fingerprints(table, bad=0):
        ends = [f(table[end]) for end in ("source", "receiver") for f in (np.real, np.imag)]
        keys = table["line"], table["shot_point"], table["channel"]
        texts = {
            "p190": {"a.p190": p190(table)},
            "sps": sps(table, 2),
            "csv": {"a.csv": csv("line,sp,channel,sx,sy,gx,gy", *keys, *ends)},
        }
        log = log_of(table, "line,record,shot_point,bad", bad=1 * (table["record"] == bad))
        return merged(tmp_path, table, texts[layout], log * logged)[0]["fingerprints"]

    three = sail(lines=3, shots=6, channels=4)
    before, after = fingerprints(some(three, three["line"] < 3)), fingerprints(three)
    assert before.items() < after.items()
    moved = fingerprints(three | {"receiver": three["receiver"] + (three["id"] == 95)})
    assert [moved[name] == after[name] for name in after] == [True, False, True]
    if logged:
        edited = fingerprints(three, bad=1103)
        assert [edited[name] == after[name] for name in after] == [True, False, True]
