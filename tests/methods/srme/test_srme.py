import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

from tests.support import memory_stream, snr_db, through, whole
from tests.surface_support import TIME, gain_db, layered_shot, run, towed
from unecho import InputError, UnechoWarning
from unecho.core.block import concatenate
from unecho.methods.base import bind
from unecho.methods.conditioning.gain import Gain
from unecho.methods.srme import line
from unecho.methods.srme.srme import Srme
from unecho.methods.velocity.nmo import Nmo

pytestmark = pytest.mark.filterwarnings("error::unecho.UnechoWarning")
OFFSET, DATA, PRIMARIES = layered_shot()
LINE = Srme(source="line", source_depth=3, receiver_depth=3)


def flat_line(places, shot=DATA, **geometry):
    return towed([shot] * len(places), OFFSET, places, **geometry)


def result(stream, step=LINE):
    return whole(through(stream, step)).amplitude


@pytest.mark.parametrize(("point", "power"), [(False, 0.0), (True, 0.5)])
def test_one_gather_is_done_as_a_flat_earth_with_its_spreading_found(point, power):
    offset, data, primaries = layered_shot(point=point)
    stream = memory_stream(data, offset)
    stage, made = run(stream, Srme())
    assert gain_db(made.block.amplitude[0], data, primaries) > 14
    assert stage.resolved["time_power"] == power
    assert stage.resolved["flat_earth"]
    assert "flat earth" in made.notes[0].message
    above = TIME < 0.68
    np.testing.assert_array_equal(made.block.amplitude[0][:, above], data[:, above])


@pytest.mark.parametrize(
    ("places", "geometry"),
    [
        (25 * np.arange(30), {}),
        (-75 * np.arange(12), {"heading": np.exp(2j)}),
        (np.delete(37.5 * np.arange(24) + 3 * np.sin(np.arange(24)), [5, 11, 12, 13]), {}),
    ],
    ids=["regular", "three intervals, numbered backwards", "wandering, with shots missing"],
)
def test_a_line_of_any_geometry_is_cleaned_to_its_ends(places, geometry):
    for shot in result(flat_line(places, **geometry)):
        assert gain_db(shot, DATA, PRIMARIES) > 14


def test_shallow_water_has_two_methods_that_both_help():
    offset, data, primaries = layered_shot(depth=90.0)
    for method, least in (None, 6), ("water_layer", 2):
        made = result(memory_stream(data, offset), Srme(method=method))[0]
        assert gain_db(made, data, primaries) > least


def test_bad_channels_spoil_no_others_and_mutes_stay():
    rng, live = np.random.default_rng(0), np.ones(len(OFFSET), bool)
    data = DATA * (OFFSET[:, None] / 1500 < TIME)
    data[9], data[20], data[30], live[30] = rng.normal(size=len(TIME)), 1e-3 * data[20], 7, False
    made = result(flat_line(50 * np.arange(14), data, live=live))[7]
    good = ~np.isin(np.arange(len(OFFSET)), [9, 20, 30])[:, None]
    assert gain_db(made * good, DATA * good, PRIMARIES * good) > 13
    assert np.abs(made[20]).max() < 2e-3 * np.abs(DATA[20]).max()
    assert (made[30] == 7).all()
    assert not made[data == 0].any()


def two_lines(second, depths=(300.0, 250.0)):
    """Two sail lines of two cables, and their primaries. The second sails back beside the first."""
    across, offset = np.tile([-50.0, 50.0], len(OFFSET)), np.repeat(OFFSET, 2)
    shots = [[np.repeat(layered_shot(d)[i], 2, 0)] * 14 for d in depths for i in (1, 2)]
    first = towed(shots[0], offset, 50 * np.arange(14), across=across)
    back = 50 * np.arange(-14, 0) + 200j
    back = towed(second(np.array(shots[2])), offset, back, heading=-1 + 0j, across=across)
    block = replace(concatenate([whole(first), whole(back)]), keys={"shot": np.arange(1, 29)})
    block = block.with_columns(line=np.repeat([[1], [2]], 14, 0), cable=1 + (across > 0))
    survey = replace(first.survey, grid=block.keys, counts=np.tile(first.survey.counts, 2))
    stream = replace(first, survey=survey, read=lambda region: block.take(region[0]), headers=None)
    return stream, np.array(shots[1] + shots[3])


def test_cables_and_sail_lines_are_kept_apart_and_each_line_is_judged_alone():
    stream, primaries = two_lines(lambda shots: np.roll(shots, 1, axis=2))
    data, (stage, made) = whole(stream).amplitude, run(stream, LINE)
    primaries[14:] = np.roll(primaries[14:], 1, axis=2)
    for shot in 3, 13, 14, 24:
        for cable in slice(0, None, 2), slice(1, None, 2):
            parts = (part[shot, cable] for part in (made.block.amplitude, data, primaries))
            assert gain_db(*parts) > 12, shot
    assert stage.takes(np.array([13])).max() == 13

    with pytest.warns(
        UnechoWarning, match="on sail line 2, .* not found .* shorter than the cable"
    ):
        other, changed = run(two_lines(lambda shots: primaries[14:])[0], LINE)
    np.testing.assert_array_equal(changed.block.amplitude[:14], made.block.amplitude[:14])
    np.testing.assert_array_equal(changed.block.amplitude[14:], primaries[14:])
    assert pickle.dumps(other.settings(0)) == pickle.dumps(stage.settings(0))
    assert [line.get("subtracted") for line in other.resolved["sail_lines"]] == [None, False]
    assert other.leaves == ("surface_multiples_removed",)


def test_the_result_depends_on_neither_the_blocks_nor_the_memory_nor_the_scale(monkeypatch):
    rng = np.random.default_rng(1)
    shots = np.array([np.roll(DATA[:24], i // 9, axis=1) for i in range(70)])
    shots *= rng.uniform(0.8, 1.2, (70, 1, 1)).astype("f4")
    places = 37.5 * np.arange(70) + rng.normal(0, 2, 70)
    stream = through(towed(shots, OFFSET[:24], places), LINE)
    expected = whole(stream).amplitude
    assert snr_db(shots, expected) < 30
    monkeypatch.setattr(line, "SPECTRA_BYTES", 1_000_000)
    for part in slice(0, 3), slice(40, 41), slice(64, 70):
        assert snr_db(stream.read((part,)).amplitude, expected[part]) > 90
    small = through(towed(shots * 2.0**-60, OFFSET[:24], places), LINE)
    assert snr_db(small.read((slice(40, 41),)).amplitude * 2.0**60, expected[40:41]) > 90


def test_shots_that_vary_in_strength_and_timing_are_made_alike():
    rng = np.random.default_rng(2)
    phase = np.exp(-2j * np.pi * np.fft.rfftfreq(512, 0.004) * rng.normal(0, 0.002, (40, 1, 1)))
    source = rng.normal(1, 0.1, (40, 1, 1)) * phase
    data, primaries = (
        np.fft.irfft(np.fft.rfft(shot, 512) * source)[..., : len(TIME)]
        for shot in (DATA, PRIMARIES)
    )
    assert gain_db(result(towed(data, OFFSET, 25 * np.arange(40))), data, primaries) > 12


def test_data_with_no_surface_multiples_is_left_alone_with_a_warning():
    with pytest.warns(UnechoWarning, match="not found in the data"):
        assert (result(memory_stream(PRIMARIES, OFFSET), Srme())[0] == PRIMARIES).all()


def test_what_is_written_out_adds_up():
    made = run(memory_stream(DATA, OFFSET), Srme(multiples="m.zarr", prediction="p.zarr"))[1]
    np.testing.assert_allclose(
        made.block.amplitude + made.side["multiples"].amplitude, [DATA], atol=1e-6
    )
    assert gain_db(DATA - made.side["prediction"].amplitude[0], DATA, PRIMARIES) > 12
    share = (made.side["multiples"].amplitude ** 2).sum() / (DATA**2).sum()
    assert made.block.extra["removed_energy"] == pytest.approx([share], rel=1e-4)


def forgotten(stream, step):
    """The step's result, as another program would hand it over."""
    with warnings.catch_warnings(action="ignore"):
        return memory_stream(whole(through(stream, step)).amplitude, OFFSET)


def fixed_receivers():
    stream = flat_line(25 * np.arange(6))
    block = whole(stream)
    block.extra["receiver_x"][:] = block.extra["receiver_x"][0]
    return stream


def on_the_sea_bed():
    stream = flat_line(25 * np.arange(6))
    words = whole(stream).header.view(">i4")
    words[..., 10], words[..., 16] = -300, 300
    return stream


ONE = memory_stream(DATA, OFFSET)
NOISY = memory_stream(DATA + np.random.default_rng(0).normal(0, 1e-3, DATA.shape), OFFSET)
REFUSED = {
    "had NMO, and": lambda: through(ONE, Nmo(velocity=1500)),
    "reflection is flat": lambda: forgotten(ONE, Nmo(velocity=1500)),
    "had AGC": lambda: through(ONE, Gain(agc_ms=400)),
    "as after AGC": lambda: forgotten(NOISY, Gain(agc_ms=200)),
    "land data": lambda: memory_stream(
        np.random.default_rng(0).normal(size=DATA.shape) * np.exp(-3 * TIME), OFFSET
    ),
    "stay in place": fixed_receivers,
    "sea-bed receivers, and": on_the_sea_bed,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_it_cannot_serve_is_refused_by_name(words):
    stream = REFUSED[words]()
    with pytest.raises(InputError, match=words):
        bind(Srme(), stream)


@pytest.mark.parametrize(
    ("name", "options", "floor", "least"),
    [("oz30.sgy", {}, 1.308, 5.5), ("viking_small.segy", {"gather": "shot"}, 0.49, 3.0)],
)
def test_the_first_multiple_of_field_data_falls(shared, name, options, floor, least):
    from benchmarks.srme import field_gather, first_multiple_db

    data, made, offset, time = field_gather(shared / "data/field" / name, **options)
    assert first_multiple_db(data, made, offset, time, floor) > least
    above = time < 2 * floor - 0.15
    np.testing.assert_array_equal(made[:10, above], data[:10, above])
