"""Kill lists and tables of statics on a survey of several lines and cables."""

import warnings

import numpy as np
import pytest

from tests.geometry.towed import by_trace, opened, sail, write
from tests.support import through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.methods.base import bind
from unecho.methods.conditioning.edit_traces import EditTraces
from unecho.methods.conditioning.static import Static

TRACES = sail(lines=2, shots=6, restart_channels=True, restart_records=True)
LINE, CABLE, CHANNEL, RECORD = (TRACES[name] for name in ("line", "cable", "channel", "record"))
MINUTES = 10 * (RECORD - 101) + 60 * (LINE - 1)
"""From 23:30 on day 60."""


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder, paths = tmp_path_factory.mktemp("towed"), []
    for line in 1, 2:
        day, minute = np.divmod(1410 + MINUTES[line == LINE], 1440)
        clock = {"DayOfYear": 60 + day, "HourOfDay": minute // 60, "MinuteOfHour": minute % 60}
        paths.append(write(folder / f"line{line}.sgy", TRACES, line == LINE, **clock))
    return opened(paths, folder, gather="shot")


def statics(survey, tmp_path, text, column="total_static"):
    """One column's values in the order of recording, and the step's notes."""
    (tmp_path / "table.csv").write_text(text)
    block = whole(survey)
    result = bind(Static(table=tmp_path / "table.csv"), survey).apply(block)
    order = np.argsort(block.amplitude[..., 0], axis=None)
    return result.block.column(column).ravel()[order], result.notes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("line,static_ms\n1,2\n2,-3\n", np.where(LINE == 1, 2, -3)),
        ("Line;FFID;Static (s)\n1-2;101-103;0,004\nall;104 to 106;0\n", 4 * (RECORD < 104)),
        ("cable,channel,shift\nall,all,1\n2,3,4\n2,3,4\n", 1 + 4 * (CABLE == 2) * (CHANNEL == 3)),
        ("time,tide_m\n23:00,0\n00:00,1.5\n01:00,3\n02:00,4.5\n", -(MINUTES + 30) / 30),
        ("line,tide_m\n1,0.075\n2,-0.075\n", np.where(LINE == 1, -0.1, 0.1)),
        ("date,time,static\n2023-03-02,01:30,12\n2023-03-01,23:30,0\n", MINUTES / 10),
        ("line,day,time_s,ms\n1,60,0,1\n1,62,0,1\n2,60,0,2\n2,62,0,2\n", LINE),
    ],
)
def test_each_trace_gets_the_sum_of_its_rows(survey, tmp_path, text, expected):
    with warnings.catch_warnings(action="error"):
        total, notes = statics(survey, tmp_path, text)
    np.testing.assert_allclose(total, expected, atol=1e-9)
    assert not notes


def test_a_static_moves_the_samples_and_its_parts_are_recorded(survey, tmp_path):
    text = "cable,gun_static_ms,cable_static_ms\n1,1,3\n2,1,7\n"
    assert (statics(survey, tmp_path, text, "receiver_static")[0] == 4 * CABLE - 1).all()
    before, after = whole(survey), whole(through(survey, Static(table=tmp_path / "table.csv")))
    second = before.column("cable") == 2
    np.testing.assert_array_equal(after.amplitude[second, 2:], before.amplitude[second, :-2])


def test_unused_rows_and_uncovered_traces_are_warned_of(survey, tmp_path):
    with pytest.warns(UnechoWarning, match="no trace matches 1 row: line 1, shot 9999"):
        total, notes = statics(survey, tmp_path, "line,shot,static\n1,9999,1\n1,101-105,2\n2,all,3")
    assert [(note.gather, note.warning) for note in notes] == [(5, True)]
    assert set(total) == {0, 2, 3}
    notes = statics(survey, tmp_path, "time,static\n23:00,1\n23:55,1\n")[1]
    assert [note.gather for note in notes] == list(range(3, 12))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shot,static\n101,1\n101,2\n", "line 3: line 2 gives another static for shot 101"),
        ("shot,depth\n101,1\n", "has no statics"),
        ("station,static\n101,1\n", "which traces a row is for"),
        ("line,static_m\n1,1\n", "unit of 'static_m'"),
        ("line,static\n1,4000\n", "out of a record"),
        ("line,static\nNE-7,4\n", "Lines count from 1"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(survey, tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        statics(survey, tmp_path, text)


def test_a_kill_list_knows_lines_and_cables(survey):
    def killed(*entries):
        result = bind(EditTraces(kill=entries, search=False), survey).apply(whole(survey))
        order = np.argsort(whole(survey).amplitude[..., 0], axis=None)
        return ~result.block.live.ravel()[order]

    wanted = (LINE == 2) & (RECORD == 103) & (CABLE == 2) & (CHANNEL == 5)
    assert (killed({"line": 2, "shot": 103, "cable": 2, "channel": 5}) == wanted).all()
    label = by_trace(survey, "shot")[0][wanted][0]
    assert (killed({"shot": int(label), "cable": 2, "channel": 5}) == wanted).all()
    with pytest.warns(UnechoWarning, match="start again on each sail line"):
        assert killed({"shot": 103}).sum() == 32
    with pytest.warns(UnechoWarning, match="channel 200. .* has channel 1 to 8"):
        killed({"channel": [2, 200]})
