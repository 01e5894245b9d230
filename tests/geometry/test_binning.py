"""Bins from midpoints: bad fixes, crooked lines, 3-D grids, and showing what was chosen."""

import logging
import re
import warnings

import numpy as np
import pytest
import segyio
import yaml

from tests.formats.segy.files import export
from tests.geometry.towed import F, by_trace, opened, sail, write
from tests.support import through
from unecho.core.errors import InputError, UnechoWarning
from unecho.geometry.bins import GRID, Binning
from unecho.methods.sort import Sort
from unecho.methods.stacking.stack import Stack

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ways = pytest.mark.parametrize("way", ["reader", "sort"])


def along(track, shots=30, channels=12):
    """A line whose cable follows the ship. `track` gives x + iy at a distance along it."""
    shot, channel = np.indices((shots, channels)).reshape(2, -1)
    return {
        "id": np.arange(len(shot)),
        "record": shot + 1,
        "shot_point": shot + 1001,
        "channel": channel + 1,
        "source": 450_000 + 6_100_000j + track(25.0 * shot),
        "receiver": 450_000 + 6_100_000j + track(25.0 * (shot - channel) - 100),
        "cdp": 2 * shot - channel + channels,
    }


def straight(distance):
    return distance * np.exp(0.7j)


def binned(paths, folder, way="sort", **binning):
    """The stream, and its warnings."""
    gather = Binning(**binning).names
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnechoWarning)
        if way == "reader":
            stream = opened(paths, folder, binning=binning)
        else:
            stream = through(
                opened(paths, folder, gather="shot"), Sort(gather=gather, binning=binning)
            )
    return stream, "\n".join(str(warning.message) for warning in caught)


@ways
@pytest.mark.parametrize(
    ("shot", "ends", "move"),
    [
        (15, ("source", "receiver"), lambda p: p + 3000j),
        (1, ("source", "receiver"), lambda p: p - straight(5000)),
        (30, ("source",), lambda p: p + 90_000),
        (10, ("source", "receiver"), lambda p: p + straight(300)),
        (7, ("source", "receiver"), lambda p: 0 * p),
        (20, ("receiver",), lambda p: 0 * p),
    ],
)
def test_a_wild_or_missing_fix_moves_no_other_shot(tmp_path, way, shot, ends, move):
    table = along(straight)
    bad = table["record"] == shot
    table |= {end: np.where(bad, move(table[end]), table[end]) for end in ends}
    path = write(tmp_path / "a.sgy", table, offset=75 + 25 * table["channel"])
    stream, said = binned(path, tmp_path, way, size=12.5)
    [cdp] = by_trace(stream, "cdp")
    np.testing.assert_array_equal(cdp, table["cdp"][~bad] - table["cdp"][~bad].min() + 1)
    assert f"12 traces of shot {shot} have" in said


def test_a_shot_fired_out_of_turn_stays_and_the_check_can_be_turned_off(tmp_path):
    table = along(straight)
    table["record"] = np.where(table["record"] == 12, 31, table["record"])
    stream, said = binned(write(tmp_path / "a.sgy", table), tmp_path, size=12.5)
    np.testing.assert_array_equal(by_trace(stream, "cdp")[0], table["cdp"])
    assert not said
    for end in "source", "receiver":
        table[end] += straight(400j) * (table["record"] == 5)
    path = write(tmp_path / "b.sgy", table)
    stream, _ = binned(
        path, tmp_path, size=12.5, azimuth=90 - np.degrees(0.7), check_positions=False
    )
    np.testing.assert_array_equal(by_trace(stream, "cdp")[0], table["cdp"])


@ways
@pytest.mark.parametrize("end", ["source", "receiver"])
def test_a_line_that_lacks_one_end_is_refused(tmp_path, way, end):
    table = along(straight)
    path = write(
        tmp_path / "a.sgy", table | {end: 0 * table[end]}, offset=75 + 25 * table["channel"]
    )
    with pytest.raises(InputError, match=f"the {end} coordinates are zero"):
        binned(path, tmp_path, way, size=12.5)


def curve(heading):
    """The track that has some heading, in radians, at each distance along it."""
    distance = np.arange(-1000, 4000.0)
    points = np.cumsum(np.exp(1j * heading(distance)))
    return lambda at: np.interp(at, distance, points)


BENDS = {
    "arc": lambda s: s / 700,
    "dog leg": lambda s: 0.4 * np.tanh((s - 800) / 250),
    "s": lambda s: 0.5 * np.sin(s / 350),
}


@ways
@pytest.mark.parametrize("bend", BENDS)
def test_a_crooked_line_is_binned_along_its_track(tmp_path, way, bend):
    table = along(curve(BENDS[bend]), shots=70, channels=6)
    path = write(tmp_path / "a.sgy", table, table["record"] != 30)
    stream, said = binned(path, tmp_path, way, size=12.5)
    np.testing.assert_array_equal(by_trace(stream, "cdp")[0], table["cdp"][table["record"] != 30])
    assert not said
    again, _ = binned(path, tmp_path, way, **stream.survey.file_headers["binning"])
    np.testing.assert_array_equal(by_trace(again, "cdp"), by_trace(stream, "cdp"))
    assert "not straight" in binned(path, tmp_path, way, size=12.5, azimuth=90)[1]


@pytest.mark.parametrize("size", [0.000001, 0.0125, 12500, [12.5, 0.001]])
def test_an_absurd_size_is_refused(tmp_path, size):
    with pytest.raises(InputError, match=r"cannot suit midpoints that lie about 12\.5 apart"):
        binned(write(tmp_path / "a.sgy", along(straight)), tmp_path, size=size)


def line_files(folder, table):
    return [write(folder / f"{n}.sgy", table, table["line"] == n) for n in np.unique(table["line"])]


@ways
@pytest.mark.parametrize("survey", [{"lines": 1}, {"cables": 1, "guns": 1}])
def test_2d_bins_on_a_3d_survey_draw_a_warning(tmp_path, way, survey):
    _, said = binned(line_files(tmp_path, sail(**survey)), tmp_path, way, size=12.5)
    assert "this is a 3-D survey" in said and "[12.5, 25]" in said


def test_a_feathered_2d_line_draws_none(tmp_path):
    table = sail(lines=1, cables=1, guns=1, feather=15, shots=60, channels=60)
    assert not binned(line_files(tmp_path, table), tmp_path, size=12.5)[1]


@ways
@pytest.mark.parametrize("azimuth", [35, 200])
def test_a_3d_grid_from_the_data_stays_put_as_lines_arrive(tmp_path, way, azimuth):
    table = sail(azimuth=azimuth, feather=0.5, shots=24)
    paths = line_files(tmp_path, table)
    one, three = (binned(paths[:n], tmp_path, way, size=[12.5, 25])[0] for n in (1, 3))
    stated = three.survey.file_headers["binning"]
    assert stated == one.survey.file_headers["binning"]
    assert stated["azimuth"] == pytest.approx(azimuth, abs=0.5)
    names = *GRID, "cdp_x", "cdp_y"
    found = np.array(by_trace(three, *names))
    np.testing.assert_array_equal(found[:, table["line"] == 1], by_trace(one, *names))
    # Each gun and cable of each line covers one inline, and each midpoint is in its own bin.
    assert len(three.survey.grid["inline"]) == 12 and found[:2].min() > 0
    aside = (table["source"] + table["receiver"]) / 2 - (found[2] + 1j * found[3])
    aside /= np.exp(1j * np.radians(90 - azimuth))
    assert np.abs(aside.real).max() < 6.3 and np.abs(aside.imag).max() < 12.5


def test_the_grid_is_shown_in_forms_that_paste_back(tmp_path, caplog):
    paths = line_files(tmp_path, sail())
    with caplog.at_level(logging.INFO, "unecho"):
        stream, _ = binned(paths, tmp_path, size=[12.5, 25])
    with segyio.open(export(stream, tmp_path / "out.sgy"), ignore_geometry=True) as file:
        text = " ".join(re.findall(r"C..(.{77})", file.text[0].decode()))
    shown = [yaml.safe_load(re.search(r"binning: (\{.*?\})", t)[1]) for t in (text, caplog.text)]
    assert shown[0] == shown[1] == stream.survey.history[-1]["binning"]
    names = *GRID, "cdp_x", "cdp_y"
    last_line = binned(paths[-1], tmp_path, **shown[0])[0]
    expected = np.array(by_trace(stream, *names))[:, -last_line.survey.counts.sum() :]
    np.testing.assert_array_equal(by_trace(last_line, *names), expected)


@pytest.mark.parametrize("inline_step", [25, -25])
def test_corner_points_fix_a_grid(tmp_path, inline_step):
    table, east = sail(), np.exp(1j * np.radians(55))

    def place(inline, crossline):
        return (
            499_003
            + 5_999_001j
            + east * (12.5 * (crossline - 1) + 1j * inline_step * (inline - 100))
        )

    numbers = (100, 1), (100, 900), (400, 1), (400, 900)
    corners = [[*n, round(place(*n).real, 2), round(place(*n).imag, 2)] for n in numbers]
    stream, _ = binned(line_files(tmp_path, table), tmp_path, corners=corners)
    inline, crossline, x, y = by_trace(stream, *GRID, "cdp_x", "cdp_y")
    np.testing.assert_allclose(x + 1j * y, place(inline, crossline), atol=0.02, rtol=0)
    aside = ((table["source"] + table["receiver"]) / 2 - x - 1j * y) / east
    assert np.abs(aside.real).max() < 6.27 and np.abs(aside.imag).max() < 12.52
    corners[3][2] += 100
    with pytest.raises(ValueError, match="no regular grid"):
        Binning(corners=corners)
    with pytest.raises(ValueError, match=r"corners give a size of \[12.5, 25\]"):
        Binning(corners=corners[:3], size=[25, 25])


def words(path, *fields):
    with segyio.open(path, ignore_geometry=True) as file:
        return [file.attributes(field)[:].astype(float) for field in fields]


@pytest.mark.parametrize("bend", [lambda s: 0 * s, BENDS["arc"]])
@pytest.mark.parametrize("step", [1, -2])
def test_a_2d_stack_has_one_scalar_and_the_shot_point_at_each_cdp(tmp_path, bend, step):
    table = along(curve(bend), shots=70, channels=6)
    table["shot_point"] = 1001 + step * (table["record"] - 1)
    stream, _ = binned(write(tmp_path / "a.sgy", table), tmp_path, size=12.5)
    path = export(through(stream, Stack()), tmp_path / "stack.sgy")
    fields = F.CDP, F.ShotPoint, F.ShotPointScalar, F.EnergySourcePoint, F.SourceGroupScalar
    cdp, point, divisor, whole, scalar = words(path, *fields)
    expected = 1001 + step * (cdp - 10) / 2  # CDP 6 lies 50 m behind the first shot.
    np.testing.assert_allclose(point / -divisor, expected, atol=0.1 * abs(step))
    np.testing.assert_allclose(whole, expected, atol=0.7)
    assert len(set(scalar)) == 1


@pytest.mark.parametrize("numbered", [False, True])
def test_a_3d_stack_opens_in_its_place_and_its_fillers_match(tmp_path, numbered):
    table = sail(azimuth=90, feather=1)
    middle = (table["source"] + table["receiver"]) / 2 - (500_000 + 6_000_000j)
    inline, crossline = 50 + np.floor(middle.imag / 25), 200 + np.rint(middle.real / 12.5)
    own = {"INLINE_3D": inline, "CROSSLINE_3D": crossline, "CDP": 1000 * inline + crossline}
    path = write(tmp_path / "a.sgy", table, ElevationScalar=-10, **own)
    binning = {"size": [12.5, 25], "azimuth": 90, "origin": [5e5, 6_000_012.5], "first": [50, 200]}
    sort = Sort(gather=GRID, binning=None if numbered else binning)
    stream = through(opened(path, tmp_path, gather="shot"), sort, Stack())
    assert not stream.survey.counts.all()
    path = export(stream, tmp_path / "stack.sgy")
    with segyio.open(path) as file:
        assert (len(file.ilines), len(file.xlines)) == stream.survey.shape
    alike = words(path, F.SourceGroupScalar, F.ElevationScalar, F.CoordinateUnits)
    assert [set(values) for values in alike] == [{-100}, {-10}, {1}]
    inline, crossline, cdp, x, y = words(path, F.INLINE_3D, F.CROSSLINE_3D, F.CDP, F.CDP_X, F.CDP_Y)
    centre = 5e5 + 12.5 * (crossline - 200) + 1j * (6_000_012.5 + 25 * (inline - 50))
    np.testing.assert_allclose((x + 1j * y) / 100, centre, atol=12 if numbered else 0.01, rtol=0)
    expected = 1000 * inline + crossline if numbered else np.arange(1, len(cdp) + 1)
    np.testing.assert_array_equal(cdp, expected)
