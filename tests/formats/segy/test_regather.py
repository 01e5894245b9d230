"""Receiver gathers, and the keys that a sort in mid-workflow gives each trace."""

import numpy as np
import pytest
import segyio

from tests.formats.segy.files import export, line, patch, read, rows, without, write
from tests.support import through, whole
from unecho.core.errors import InputError
from unecho.methods.sort import Sort

GRID = ("inline", "crossline")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line.sgy"


def towed(azimuth, wander, shot_interval=25.0, group=12.5, shots=30, channels=24, cables=1):
    """Each trace's samples hold its true station, counted along the line."""
    rng = np.random.default_rng(0)
    shot, cable, channel = np.indices((shots, cables, channels)).reshape(3, -1)
    source = shot_interval * shot + 0j
    along = source.real - 100 - group * channel
    drift = rng.uniform(-wander, wander, (2, shots))[:, shot]
    receiver = along + drift[0] + 1j * (drift[1] * channel / 4 + 100 * cable)
    words = {"shot": 1 + shot, "channel": 1 + channel, "offset": source.real - along, "scalar": -10}
    for x, y, point in ("sx", "sy", source), ("gx", "gy", receiver):
        point = 400_000 + 6_000_000j + point * 1j * np.exp(-1j * np.radians(azimuth))
        words |= {x: np.rint(10 * point.real), y: np.rint(10 * point.imag)}
    return np.repeat((along / group)[:, None], 8, axis=1).astype("f4"), words


def spread_of_each(found):
    values = np.where(found.block.live, found.block.amplitude[..., 0], np.nan)
    return np.nanmax(values, axis=1) - np.nanmin(values, axis=1)


@pytest.mark.parametrize("azimuth", [0, 37, 90, 200, 300])
@pytest.mark.parametrize("wander", [0, 3])
def test_the_receivers_of_a_towed_line_are_told_by_position(path, azimuth, wander):
    samples, words = towed(azimuth, wander)
    found = read(write(path, samples, words), gather="receiver", sample_format="ieee")
    assert found.survey.grid["receiver"].tolist() == list(range(1, 2 * 29 + 24 + 1))
    assert not spread_of_each(found).any()
    assert abs(np.diff(found.block.amplitude[:, 0, 0]).sum()) == 2 * 29 + 23
    assert not found.warnings


def test_fixed_receivers_anywhere_on_the_map_keep_their_own_gathers(path, tmp_path):
    rng = np.random.default_rng(1)
    node, shot = np.indices((12, 9)).reshape(2, -1)
    x, y = 400 * np.array(np.divmod(np.arange(12), 4)) + rng.integers(-30, 30, (2, 12))
    words = {"shot": 1 + shot, "sx": 900 + 50 * shot, "sy": 70, "gx": 90 + x[node], "gy": y[node]}
    words["offset"] = np.hypot(words["gx"] - words["sx"], words["gy"] - 70)
    write(path, np.repeat(1.0 + node[:, None], 8, axis=1), words)
    found = read(path, gather="receiver")
    assert found.survey.counts.tolist() == [9] * 12
    assert not spread_of_each(found).any()
    out = export(found.stream, tmp_path / "out.sgy")
    with segyio.open(out, ignore_geometry=True) as file:
        assert file.bin[segyio.BinField.SortingCode] == 6
    again = read(out)
    assert "input.gather=receiver" in again.warnings
    np.testing.assert_array_equal(again.traces, found.traces)


def test_receivers_that_positions_cannot_tell_are_refused_or_named_by_a_word(path):
    samples, words = towed(20, 3, cables=4)
    write(path, samples, words)
    with pytest.raises(InputError, match=r"several streamers.*input\.keys\.receiver"):
        read(path, gather="receiver", sample_format="ieee")
    write(path, samples, without(words, "gx", "gy"))
    with pytest.raises(InputError, match="receiver coordinates, and they are zero"):
        read(path, gather="receiver", sample_format="ieee")
    found = read(path, keys={"receiver": "TraceNumber"}, sample_format="ieee")
    assert found.survey.counts.tolist() == [120] * 24


def test_the_receivers_in_a_well_are_not_taken_for_one(path):
    samples, words = line()
    write(path, samples, words | {"gx": 4000, (41, "i4"): -100 * words["channel"]})
    with pytest.raises(InputError, match="one above another"):
        read(path, gather="receiver")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("survey", "before", "after", "options"),
    [
        (line(), "shot", "cdp", {}),
        (line(), "cdp", "shot", {}),
        (line(), "shot", "receiver", {}),
        (line(), "receiver", "cdp", {"keys": {"cdp": "TraceNumber"}}),
        (line(), "cdp", "receiver", {"offsets": {"first": 100, "step": 25, "shot_interval": -25}}),
        (line(), "shot", "cdp", {"binning": {"size": 25, "first": 7}}),
        (patch(), "shot", GRID, {}),
        (patch(), "shot", GRID, {"binning": {"size": [25, 25], "azimuth": 30}}),
    ],
)
def test_a_sort_gives_the_keys_that_the_reader_would(path, order, survey, before, after, options):
    write(path, *survey, order=order)
    wanted = read(path, gather=after, check_keys=False, **options)
    cases = [(options, None)] + [({}, options.get("binning"))] * ("binning" in options)
    for stated, binning in cases:
        found = read(path, gather=before, **stated)
        stream = through(found.stream, Sort(gather=after, binning=binning))
        np.testing.assert_equal(dict(stream.survey.grid), dict(wanted.survey.grid))
        np.testing.assert_array_equal(stream.survey.counts, wanted.survey.counts)
        sums = [np.sort(b.amplitude[..., 0], axis=1) for b in (whole(stream), wanted.block)]
        np.testing.assert_array_equal(*sums)
        rewritten = stream.survey.rewritten & set(stream.survey.grid)
        assert bool(rewritten) == ("keys" in options or "binning" in options)


def test_a_sort_by_numbers_that_are_absent_names_the_cure(path):
    samples, words = line()
    found = read(write(path, samples, without(rows(words, slice(None)), "cdp")), gather="shot")
    with pytest.raises(InputError, match=r"no CDP numbers.*binning"):
        through(found.stream, Sort(gather="cdp"))
