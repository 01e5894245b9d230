import numpy as np
import pytest

from unecho.core.errors import InputError
from unecho.formats.tables import read_table
from unecho.formats.tables.headings import LINE, SHOT_POINT
from unecho.formats.tables.times import TIME_NAMES, read_times

NAMES = {"line": LINE, "shot_point": SHOT_POINT, "static": "static|tide"} | TIME_NAMES


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_table(str(tmp_path / "t.csv"), "table", NAMES, "sp,static", **options)

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "sp,static_ms\n1001,1.5\n1002,-2\n",
        "Line,1001\r\n\r\nTide (ms);Shot point no.;Remark\r\n1,5;1001;calm\r\n;;\r\n-2;1002;a; b",
        '"SP #","static","why"\n,ms,\n"1,001",1.5,"two\nlines"\n1002,-2\n',
        "# Static by shot point\n# Shot point  Tide (ms)\n 1001  1.5 # calm\n1002\t-2\nEND",
        "sp\tstatic ms\n1001\t1.5\nsp\tstatic ms\n1.002000e+03\t\u22122\n",
        "sp,static_ms\n-,-\n1001,1.5\n1002,-2\n",
        "name,sp,static_ms\na,1001,1.5\nb,1002,-2\nTotal,2003,-0.5\n",
        "1001,1.5\n1002,-2\nsp,static [ms]\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_way_of_saving_a_table_gives_the_same_values(read, text, encoding):
    table = read(text, encoding)
    assert table.whole_numbers("shot_point").tolist() == [1001, 1002]
    assert table.numbers("static").tolist() == [1.5, -2]
    assert table.heading("static").unit == "ms"
    assert "line" not in table


def test_a_table_without_headings_is_read_only_where_the_caller_says_how(read):
    text = "Tides\n7 1.5\n8 N/A\n"
    table = read(text.replace("Tides", "March"), unnamed={2: ("shot_point", "static")})
    np.testing.assert_array_equal(table.numbers("static", blanks=True), [1.5, np.nan])
    with pytest.raises(InputError, match=r"no heading.*`sp,static`"):
        read("7 1.5\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sp,static\n7,\n", "line 2: the static is empty"),
        ("sp,static\n7,1\n#N/A,1\n", "line 3: the shot point is '#N/A'"),
        ("sp,static\n7,inf\n", "the static is 'inf'"),
        ("sp,static\n7,1,5\n", "5 is in a column with no heading"),
        ("sp,static,note\n7,1,5,calm\n", "no heading"),
        ("sp;static\n1,000;2\n", "decimals or thousands"),
        ("sp,static\n1.20E+03,2\n", "lost digits"),
        ("sp,static\n7.5,2\n", "whole number"),
        ("sp,tide,static\n7,1,2\n", "2 columns could be the static"),
        ('sp,static,note\n7,1,"open\n8,2,\n', "line 2: a quotation mark"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=rf"t\.csv.*{cause}"):
        table = read(text)
        table.whole_numbers("shot_point"), table.numbers("static")


@pytest.mark.parametrize(
    "text",
    [
        "time,tide\n2024-03-01T14:30:05Z,0\n2024-03-13 00:00,0",
        "date,time,tide\n01/03/2024,14:30:05,0\n13/03/2024,0:00,0",
        "date,time,tide\n3/1/24,2:30:05 PM,0\n3/13/24,12:00 AM,0",
        "time,tide\n1-Mar-2024 14:30:05,0\n13-Mar-2024 00:00:00,0",
        "Julian day,time,tide\n61,143005,0\n73,000000,0",
    ],
)
def test_times_count_from_the_start_of_the_year(read, text):
    seconds, dated = read_times(read(text))
    assert (seconds.tolist(), dated) == ([60 * 86400 + 52205, 72 * 86400], True)


def test_a_date_that_could_be_two_is_refused(read):
    with pytest.raises(InputError, match="line 2: the date '01/03/2024' could have its day"):
        read_times(read("date,time,tide\n01/03/2024,14:30,0"))
