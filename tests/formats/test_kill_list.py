import numpy as np
import pytest

from unecho.core.errors import InputError
from unecho.formats.trace_lists import inline_kill_list, read_kill_list

TRACES = np.array([(shot, channel) for shot in (7, 8) for channel in range(1, 6)], float)
KILLED = [[7, 2], [7, 3], [7, 5], [8, 5]]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "kill.txt").write_text(text, encoding)
    return read_kill_list(str(tmp_path / "kill.txt"))


@pytest.mark.parametrize(
    "text",
    [
        "shot,channel\n7,2-3\nall,5\n",
        "Line 12, bad traces\r\n\r\nChannel no.;FFID;Remark\r\n2,0;7;bird\r\n3;7;\r\n;;\r\n5;*;x",
        '"shot","channel","why"\n7,"2, 3","two\nlines"\n7..8,5\n',
        "# shot chan\n  7   2 \u2013 3  # noisy\n# note\n7-8\t5\n",
        "shot\tchannel\n7\t2\nshot\tchannel\n7\t3 to 3\n7-8\t5.000e+00\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    assert TRACES[np.unique(read(tmp_path, text, encoding).matches(TRACES)[0])].tolist() == KILLED


def test_entries_in_a_workflow():
    listed = inline_kill_list([{"shot": 7, "channel": [2, 3]}, {"channel": "5-9"}])
    assert TRACES[np.unique(listed.matches(TRACES)[0])].tolist() == KILLED
    with pytest.raises(ValueError, match="'trace' is not a key"):
        inline_kill_list([{"trace": 3}])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7,2\n", "no heading"),
        ("shot,channel\n7,\n", "line 2: the channel is ''"),
        ("shot,channel\n7\n", "line 2: the channel is ''"),
        ("shot,channel\n7,2,3\n", "3 is in a column with no heading"),
        ("shot;channel\n1,000;2\n", "the shot is '1,000'"),
        ("shot,channel\n1.20E+03,2\n", "the shot is '1.20E"),
        ("shot,channel\n#N/A,2\n", "the shot is '#N/A'"),
        ("shot,channel\n7,02-Mar\n", "the channel is '02-Mar'"),
        ("shot,channel\n7,5-2\n", "runs backwards"),
        ("shot,channel\nall,all\n", "every trace"),
        ("swath,shot\n12,7\n", "column 'swath', which cannot be matched"),
    ],
)
def test_what_could_kill_the_wrong_traces_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
