"""Keys, offsets, positions, delays and odd traces."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.segy.files import gathered, line, patch, read, rows, without, write
from tests.support import ricker
from unecho.core.errors import InputError

SAMPLES, WORDS = line()
CLEAN = gathered(SAMPLES, WORDS)
GRID = ("inline", "crossline")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line.sgy"


@given(data=st.data(), three_d=st.booleans(), count=st.integers(2, 60))
def test_any_order_and_any_fold(tmp_path_factory, data, three_d, count):
    """Gaps, ragged outlines, single traces and duplicate offsets, against a plain loop."""
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    keys = GRID if three_d else ("cdp",)
    words = {key: rng.choice([-7, 3, 4, 5, 9, 100_000], count) for key in keys}
    words |= {
        "offset": rng.choice([-300, -100, 100, 250], count),
        "code": rng.choice([1, 2], count),
    }
    samples = rng.standard_normal((count, 5)).astype("f4")
    found = read(write(tmp_path_factory.mktemp("any") / "a", samples, words), gather=keys)
    block = found.block
    for key in keys:
        np.testing.assert_array_equal(found.survey.grid[key], np.unique(words[key]))
    for n in range(len(block)):
        mine = [i for i in range(count) if all(words[k][i] == block.keys[k][n] for k in keys)]
        mine.sort(key=lambda i: words["offset"][i])
        fold = len(mine)
        assert found.survey.counts.flat[n] == fold
        np.testing.assert_array_equal(block.amplitude[n, :fold], samples[mine])
        np.testing.assert_array_equal(block.offset[n, :fold], words["offset"][mine])
        np.testing.assert_array_equal(block.live[n, :fold], words["code"][mine] == 1)
        assert np.isnan(block.offset[n, fold:]).all()
        assert not block.amplitude[n, fold:].any() and not block.live[n, fold:].any()


def test_the_gather_is_inferred(path):
    assert list(read(write(path, SAMPLES, WORDS)).survey.grid) == ["cdp"]
    for filled in {"inline": 7, "crossline": WORDS["cdp"]}, dict.fromkeys(GRID, WORDS["cdp"]):
        assert list(read(write(path, SAMPLES, WORDS | filled)).survey.grid) == ["cdp"]
    found = read(write(path, SAMPLES, without(WORDS, "cdp")))
    assert list(found.survey.grid) == ["shot"]
    assert "input.binning" in found.warnings
    samples, words = patch()
    found = read(write(path, samples, words | {"cdp": words["crossline"]}))
    np.testing.assert_array_equal(found.traces, gathered(samples, words, GRID))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "name"), [("i4", "int32"), ("i2", "int16"), ("f4", "ieee"), ("ibm", "ibm")]
)
def test_keys_at_other_bytes(path, order, kind, name):
    moved = {(221, kind): WORDS["cdp"], (231, kind): WORDS["offset"]}
    write(path, SAMPLES, without(WORDS, "cdp", "offset") | moved, order=order)
    keys = {"cdp": {"byte": 221, "type": name}, "offset": {"byte": 231, "type": name}}
    found = read(path, keys=keys)
    np.testing.assert_array_equal(found.traces, CLEAN)
    assert found.survey.offset_range == (100, 275)
    assert not found.warnings


def test_revision_2_words_override_the_standard_ones(path):
    exact = {(369, "f8"): WORDS["offset"] + 0.25, (265, "i8"): WORDS["cdp"] + 2**33}
    exact[473, "S8"] = b"SEG00001"
    found = read(write(path, SAMPLES, WORDS | exact, extra=1, binary={"major": 2, "extra": 1}))
    assert found.survey.offset_range == (100.25, 275.25)
    assert found.survey.grid["cdp"][0] == 2**33 + 1


def test_scalars_differ_by_trace(path):
    scalar = np.resize([0, 1, -1, -10, -100, -10000], 48)
    factor = np.maximum(-scalar, 1)
    words = WORDS | {"scalar": scalar, "sx": WORDS["sx"] * factor, "gx": WORDS["gx"] * factor}
    found = read(write(path, SAMPLES, words, binary={"unit": 2}))
    assert not found.warnings
    assert found.survey.unit == found.survey.extra["source_x"].units == "ft"
    source = found.per_trace(found.block.extra["source_x"])
    np.testing.assert_array_equal(source, gathered(WORDS["sx"], WORDS))
    np.testing.assert_allclose(np.diff(found.block.extra["cdp_x"]), 12.5)
    tens = read(write(path, SAMPLES, WORDS | {"scalar": 10, "offset": 10 * WORDS["offset"]}))
    assert np.nanmax(tens.block.extra["source_x"]) == 10 * WORDS["sx"].max()


def test_offsets_that_contradict_the_coordinates(path):
    write(path, SAMPLES, WORDS | {"offset": np.rint(WORDS["offset"] / 0.3048)})
    assert "contradict the coordinates in 48 of 48" in read(path).warnings
    found = read(path, offsets="coordinates")
    assert (found.survey.offset_range, found.warnings) == ((100, 275), "")


def test_offsets_from_the_coordinates_of_a_split_spread(path):
    signed = WORDS["offset"] - 190
    words = without(WORDS, "offset") | {"sy": 4 * WORDS["sx"], "sx": 3 * WORDS["sx"]}
    words |= {"gx": words["sx"] + 3 * signed, "gy": words["sy"] + 4 * signed}
    found = read(write(path, SAMPLES, words), gather="shot")
    assert "computed from the coordinates" in found.warnings
    np.testing.assert_allclose(found.block.offset, 5 * signed.reshape(6, 8))


def test_angles_give_no_offsets(path):
    write(path, SAMPLES, without(WORDS, "offset") | {"units": 2})
    with pytest.raises(InputError, match="all offsets are zero"):
        read(path)
    with pytest.raises(InputError, match="arcseconds"):
        read(path, offsets="coordinates")


def test_a_stated_spread_with_a_gap(path):
    write(path, SAMPLES, without(WORDS, "offset", "sx", "gx", "cdp"))
    found = read(path, offsets={"first": -125, "step": 25, "gap_after": 4, "gap": 100})
    assert found.block.offset[3].tolist() == [-125, -100, -75, -50, 50, 75, 100, 125]


@pytest.mark.parametrize(
    ("lacking", "options"),
    [
        ((), {}),
        (("offset", "sx", "gx"), {"offsets": {"first": 100, "step": 25, "shot_interval": -25}}),
    ],
)
def test_binning_a_line(path, lacking, options):
    write(path, SAMPLES, without(WORDS, "cdp", *lacking))
    found = read(path, binning={"size": 12.5}, **options)
    np.testing.assert_array_equal(found.survey.grid["cdp"], np.unique(WORDS["cdp"]))
    np.testing.assert_array_equal(found.traces, CLEAN)


@given(azimuth=st.integers(0, 359), anchored=st.booleans())
def test_binning_a_rotated_grid(tmp_path_factory, azimuth, anchored):
    samples, words = patch(azimuth=azimuth)
    bare = without(words, *GRID, "cdp_x", "cdp_y")
    binning = {"size": [12.5, 25], "azimuth": azimuth, "first": [10, 200]}
    binning |= {"origin": [400_000, 6_000_000]} if anchored else {}
    found = read(write(tmp_path_factory.mktemp("grid") / "a", samples, bare), binning=binning)
    assert [labels[0] for labels in found.survey.grid.values()] == [10, 200]
    np.testing.assert_array_equal(found.traces, gathered(samples, words, GRID))
    for name in "cdp_x", "cdp_y":
        true = gathered(words[name], words, GRID)[::3] / 100
        np.testing.assert_allclose(found.block.extra[name], true, atol=0.01 if anchored else 3)


def test_empty_bins_lie_on_the_grid(path):
    samples, words = patch()
    kept = words["inline"] + words["crossline"] > 211
    found = read(write(path, samples[kept], rows(words, kept)))
    assert (found.survey.counts == 0).sum() == 3
    true = gathered(words["cdp_y"], words, GRID)[::3] / 100
    np.testing.assert_allclose(found.block.extra["cdp_y"], true, atol=0.02)


@pytest.mark.parametrize(
    ("words", "start"),
    [
        ({"delay": -96}, -0.096),
        ({"delay": 25, "time_scalar": -10}, 0.0025),
        ({"delay": 25, "time_scalar": 100}, 2.5),
        ({"delay": 25, "time_scalar": np.arange(48)}, 0.025),
    ],
)
def test_one_delay(path, words, start):
    found = read(write(path, SAMPLES, WORDS | words))
    assert found.survey.time.start == start
    np.testing.assert_array_equal(found.traces, CLEAN)


@pytest.mark.parametrize(("step", "tolerance"), [(8, 0), (3, 2e-3)])
def test_delays_that_vary_put_events_at_their_true_times(path, step, tolerance):
    delay = step * (np.arange(48) % 7) - 16
    samples = ricker(delay[:, None] / 1000 + 0.004 * np.arange(100) - 0.2).astype("f4")
    found = read(write(path, samples, WORDS | {"delay": delay}))
    time = found.survey.time
    assert "delay varies" in found.warnings
    assert time.start == -0.016 and time.end >= delay.max() / 1000 + 0.396 - 1e-9
    assert abs(found.traces - ricker(time.values - 0.2)).max() < tolerance + 1e-7
    assert read(path, delay_ms=0).survey.time.count == 100


def test_dead_auxiliary_and_blank_traces_leave_the_rest_as_it_was(path):
    odd = {name: np.zeros(5, int) for name in WORDS}
    odd |= {"code": [4, 6, 2, 2, 0], "cdp": [0, 3, 0, 5, 0], "offset": [0, 0, 0, 99999, 0]}
    odd |= {"delay": [500, 0, 0, 700, 0], "ns": [30] * 4 + [0], "dt": [4000] * 4 + [0]}
    usual = {"code": 1, "delay": 0, "ns": 30, "dt": 4000} | WORDS
    words = {name: np.r_[odd[name], np.broadcast_to(usual[name], 48)] for name in usual}
    write(path, np.r_[np.full((5, 30), 9, "f4"), SAMPLES], words)
    found = read(path)
    np.testing.assert_array_equal(found.block.amplitude[found.block.live], CLEAN)
    assert found.survey.counts.sum() == 49
    assert found.survey.offset_range == (100, 275)
    assert "2 auxiliary traces" in found.warnings and "2 dead or blank" in found.warnings
    assert read(path, auxiliary="dead").survey.counts.sum() == 51


@pytest.mark.parametrize(
    ("words", "binary"),
    [({}, {}), ({"offset": 400, "stacked": 24}, {}), ({"offset": 400}, {"sort": 4})],
)
def test_a_stack(path, words, binary):
    found = read(write(path, SAMPLES, {"cdp": 2 * np.arange(48, 0, -1)} | words, binary=binary))
    assert found.survey.stacked and not found.warnings
    assert (found.block.fold == words.get("stacked", 1)).all()
    np.testing.assert_array_equal(found.traces, SAMPLES[::-1])


def test_a_stack_or_a_record_is_said_to_be_in_doubt(path):
    write(path, SAMPLES, {"cdp": np.arange(48), "shot": 7, "channel": 1 + np.arange(48)})
    assert "input.gather=shot" in read(path).warnings
    assert not read(path, stacked=True).warnings


def test_all_offsets_zero(path):
    write(path, SAMPLES, without(WORDS, "offset", "sx", "gx") | {(233, "i4"): WORDS["offset"]})
    with pytest.raises(InputError, match=r"all offsets are zero.*suggests input.keys.offset=233"):
        read(path)
    assert read(path, offsets="none").survey.offset_range == (0, 0)


def test_a_huge_empty_grid_is_refused_with_the_numbers(path):
    samples, words = patch(20, 20, samples=2)
    write(path, samples, words)
    with pytest.raises(InputError, match=r"bins for 1,200 traces.*keys.inline=189"):
        read(path, keys={"inline": 73, "crossline": 77})


@pytest.mark.parametrize("jitter", [0, 9])
def test_one_giant_gather_is_refused_with_the_numbers(path, jitter):
    samples, words = line(20, 24, 2)
    words["offset"] += np.random.default_rng(0).integers(0, 1 + jitter, 480)
    write(path, samples, without(words, "cdp") | {"cdp_x": words["cdp"]})
    with pytest.raises(InputError, match=r"480 traces fall in one gather.*keys.cdp=181"):
        read(path, gather="cdp")
    assert read(path, gather="cdp", check_keys=False).survey.traces == 480


def test_one_gather_far_larger_than_the_rest(path):
    samples, words = line(100, 24, 2)
    words["cdp"][600:] = 0
    with pytest.raises(InputError, match="cdp 0, would hold 1,800 of the 2,400"):
        read(write(path, samples, words))


def test_keys_that_are_not_whole(path):
    write(path, SAMPLES, WORDS | {(221, "f4"): WORDS["cdp"] + 0.5})
    with pytest.raises(InputError, match="must be whole"):
        read(path, keys={"cdp": {"byte": 221, "type": "ieee"}})
    with pytest.raises(InputError, match="bytes 239-242"):
        read(path, keys={"cdp": 239})


def test_two_lines_read_as_one(tmp_path, path):
    other = write(tmp_path / "other.sgy", SAMPLES[::-1], WORDS | {"sy": 3000, "gy": 3000})
    found = read(write(path, SAMPLES, WORDS), other, gather="cdp")
    assert "lie far apart" in found.warnings and "3,000" in found.warnings
    assert not read(path, other, gather="shot").warnings
