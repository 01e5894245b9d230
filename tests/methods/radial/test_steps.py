from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.papers.radial_common import first, model_of, one_shot, traces
from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.methods.conditioning.deconvolution import Autocorrelation
from unecho.methods.radial.radial_demultiple import RadialDemultiple
from unecho.methods.radial.radial_filter import RadialFilter
from unecho.methods.radial.radial_transform import InverseRadialTransform, RadialTransform
from unecho.methods.radial.regrid import Regrid
from unecho.methods.radial.rotate_sea_floor import InverseRotateSeaFloor, RotateSeaFloor
from unecho.methods.radial.separate_vsp import SeparateVsp
from unecho.methods.radial.snell_transform import SnellTransform
from unecho.methods.velocity.nmo import Nmo

TIME = 0.004 * np.arange(300)
OFFSET = 10.0 * np.arange(-60, 61)
NOISE = np.random.default_rng(0).normal(size=(len(OFFSET), len(TIME))).astype(np.float32)
FAN = RadialTransform(velocities=(-900, 900))


def hyperbola(offset):
    return ricker(TIME - np.hypot(0.5, offset[:, None] / 2000))


def test_a_radial_trace_runs_from_the_origin_at_its_velocity():
    ramp = memory_stream(np.repeat(1000 + OFFSET[:, None], 300, axis=1), OFFSET)
    step = RadialTransform(velocities=(-300, 300), traces=7, origin_offset=50, origin_ms=100)
    panel = through(ramp, step)
    velocity = panel.survey.panel[0].values
    assert velocity.tolist() == [-300, -200, -100, 0, 100, 200, 300]
    expected = np.where(TIME > 0.101, 1050 + velocity[:, None] * (TIME - 0.1), 0)
    np.testing.assert_allclose(traces(panel), expected, atol=0.01)


def test_linear_noise_is_nearly_constant_on_its_radial_trace():
    stream = memory_stream(ricker(TIME - OFFSET[:, None] / 500, 8), OFFSET)
    panel = traces(stream, RadialTransform(velocities=(0, 1000), traces=5))
    np.testing.assert_allclose(panel[2, 1:285], 1, atol=0.025)


@pytest.mark.parametrize(
    ("velocities", "sides"), [((200, 400), [1, 1]), ((-400, -200), [1, 0]), ((-1, 400), [0, 1])]
)
def test_a_fan_filters_both_sides_unless_it_is_signed_and_nothing_outside(velocities, sides):
    changed = traces(memory_stream(NOISE, OFFSET), RadialFilter(velocities=velocities)) != NOISE
    assert [changed[:59].any(), changed[62:].any()] == sides
    speed = np.abs(OFFSET[:, None]) / np.maximum(TIME, 1e-9)
    slowest = max(min(np.abs(velocities)) - 1, 0)
    assert not changed[(speed > 400.01) | (speed < slowest)].any()


def test_passes_run_in_turn_and_what_is_removed_adds_up():
    stream, passes = memory_stream(NOISE, OFFSET), [{"cutoff_frequency": 20}, {"dip_velocity": 900}]
    filtered = traces(stream, RadialFilter(passes=passes))
    np.testing.assert_array_equal(filtered, traces(stream, *(RadialFilter(**p) for p in passes)))
    removed = traces(stream, RadialFilter(passes=passes, output="removed"))
    np.testing.assert_allclose(filtered + removed, NOISE, atol=1e-6)


def test_irregular_offsets_become_uniform():
    offset = OFFSET + np.r_[0, np.random.default_rng(1).uniform(-4, 4, 119), 0]
    block = whole(through(memory_stream(hyperbola(offset), offset), Regrid()))
    np.testing.assert_allclose(np.diff(block.offset[0]), 10, rtol=0.03)
    assert snr_db(block.amplitude[0], hyperbola(block.offset[0])) > 50


def test_new_traces_are_dead_off_the_spread_and_in_wide_gaps():
    offset = np.array([20.0, 30, 60, 130, 140])
    step = Regrid(spacing=10, offset_range=(0, 160), max_gap=50)
    block = whole(through(memory_stream(hyperbola(offset), offset), step))
    assert block.offset[block.live].tolist() == [20, 30, 40, 50, 60, 130, 140]
    assert not block.amplitude[~block.live].any()


@pytest.mark.parametrize("domain", ["x2-t", "x2-t2"])
def test_a_hyperbola_is_straight_in_the_squares_and_comes_back(domain):
    squared = through(memory_stream(hyperbola(OFFSET), OFFSET), Regrid(domain=domain))
    block = whole(squared)
    offset, peaks = block.offset[0], block.time.values[block.amplitude[0].argmax(axis=1)]
    np.testing.assert_allclose(np.diff(offset * abs(offset), 2), 0, atol=1e-6)
    squares = peaks if domain == "x2-t2" else peaks**2
    np.testing.assert_allclose(squares, 0.25 + offset**2 / 4e6, atol=0.003)
    back = whole(through(squared, Regrid()))
    assert back.time == first(memory_stream(NOISE, OFFSET)).time
    np.testing.assert_allclose(back.offset[0], OFFSET)
    assert snr_db(back.amplitude[0], hyperbola(OFFSET)) > 45


def test_a_rotated_shot_has_the_times_of_one_modelled_over_a_flat_floor():
    def shot(dip, depth):
        floor = [{"thickness": depth, "vp": 1500, "vs": 0, "dip": dip}, {"vp": 1700}]
        changes = {"layers": floor, "shots": one_shot(-900, 10, 181), "wavelet": {"ricker": 25}}
        return model_of("dipping_floor", recording={"samples": 450}, **changes)

    block = whole(through(shot(7.5, 300).stream(), RotateSeaFloor(dip=7.5)))
    rotated = block.amplitude[0, (block.offset[0] >= 200) & (block.offset[0] < 700)]
    for time in shot(0, 300 * np.cos(np.radians(7.5))).record().arrivals.time[110:160, :3].T:
        near = np.abs(0.004 * np.arange(450) - time[:, None]) < 0.1
        np.testing.assert_allclose(0.004 * np.abs(rotated * near).argmax(axis=1), time, atol=0.004)


def test_the_inverse_rotation_returns_the_traces_that_went_in():
    offset = np.array([[-30, 0, 0, 45, 90], [np.nan] * 5, [20, 70, np.nan, np.nan, np.nan]])
    stream = memory_stream(
        np.isfinite(offset)[..., None] * NOISE[:5], offset, grid={"shot": [1, 2, 3]}
    )
    block = whole(stream)
    block = replace(block, header=block.header + np.arange(5, dtype=np.uint8)[:, None])
    stream = replace(stream, read=lambda region: block)
    rotated = through(stream, RotateSeaFloor(dip={1: 5, 3: -5}, sea_floor_ms=200))
    wide = whole(rotated).offset
    assert np.isfinite(wide).sum(axis=1).tolist() == rotated.survey.counts.tolist()
    assert wide[0, 0] < -30 and np.nanmax(wide[0]) > 90
    assert not (np.diff(wide) < 0).any()
    back = through(rotated, InverseRotateSeaFloor())
    assert back.survey.counts.tolist() == [5, 0, 2]
    assert back.survey.offset_range == pytest.approx((-30, 90))
    for name in "offset", "live", "header":
        np.testing.assert_array_equal(getattr(whole(back), name), getattr(block, name))


def test_the_sea_floor_may_be_given_along_the_line():
    stream = memory_stream([NOISE[:20]] * 3, OFFSET[:20], grid={"cdp": [10, 20, 50]})
    block = whole(through(stream, RadialDemultiple(sea_floor_ms={10: 100, 30: 200})))
    assert block.extra["sea_floor"] == pytest.approx([0.1, 0.15, 0.2])


def test_a_gather_with_no_sea_floor_passes_and_is_counted():
    stream = memory_stream(np.ones((5, 300)), 10.0 * np.arange(5))
    with pytest.warns(UnechoWarning, match="finds no sea floor"):
        result = RadialDemultiple().prepare(stream).apply(whole(stream))
    assert result.counts == {"gathers_without_sea_floor": 1}
    assert (result.block.amplitude == 1).all()


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([RadialFilter(origin_ms=5000)], "misses the data"),
        ([RadialFilter(cutoff_frequency=100)], "ends at 125 Hz"),
        ([RadialTransform(velocities=(700, 900), origin_offset=700)], "misses the data"),
        ([RadialTransform(velocities=(0, 1e6))], "at most 20,000"),
        ([InverseRadialTransform()], "needs the panels"),
        ([FAN, Autocorrelation(), InverseRadialTransform()], "belongs in a `branch`"),
        ([FAN, RadialFilter()], "Transform it back"),
        ([Regrid(spacing=1e-6)], "Widen `spacing`"),
        ([Regrid(offset_range=(700, 900))], "holds none"),
        ([Nmo(velocity=1500), Regrid(domain="x2-t2")], "nmo_velocity"),
        ([Nmo(velocity=1500), RadialDemultiple()], "have had NMO"),
        ([RadialDemultiple(sea_floor_ms=0.12)], "two-way time in ms"),
        ([RadialDemultiple(water_velocity=1.5)], "about 1500"),
        ([RotateSeaFloor(dip=1), RotateSeaFloor(dip=1)], "rotated already"),
        ([RotateSeaFloor(dip=1), Regrid(), InverseRotateSeaFloor()], "outside the pair"),
        ([SnellTransform(velocity=1500, max_ray_parameter=0.5)], "seconds per metre"),
        ([SeparateVsp(velocity=1500)], "input.gather"),
    ],
)
def test_what_cannot_work_is_refused(steps, message):
    with pytest.raises(InputError, match=message):
        through(memory_stream(NOISE, OFFSET), *steps)


def test_a_vsp_needs_depths_and_values_by_gather_need_a_line():
    stream = memory_stream(NOISE, OFFSET, grid={"shot": [1]})
    with pytest.raises(InputError, match="bytes 41-44"):
        SeparateVsp(velocity=1500).prepare(stream)
    grid = {"inline": np.ones(1, int), "crossline": np.ones(1, int)}
    with pytest.raises(InputError, match="2-D line"):
        RadialDemultiple(dip={1: 2}).prepare(
            replace(stream, survey=replace(stream.survey, grid=grid))
        )


@pytest.mark.parametrize(
    "given",
    [
        {"velocities": [900, 300]},
        {"velocities": [0, 1.5]},
        {"dip_velocity": 0},
        {"dip_velocity": 900, "origin_ms": 20},
        {"passes": [{}], "cutoff_frequency": 8},
    ],
)
def test_contradictory_filters_are_refused(given):
    with pytest.raises(ValidationError):
        RadialFilter(**given)


def test_converted_waves_need_a_ratio_of_velocities():
    with pytest.raises(ValidationError, match="needs vp_vs"):
        SeparateVsp(velocity=2000, keep="converted")


def test_what_repeats_only_by_chance_is_not_subtracted_and_is_noted():
    stream = memory_stream(NOISE[:20], OFFSET[:20])
    result = RadialDemultiple(sea_floor_ms=150).prepare(stream).apply(whole(stream))
    np.testing.assert_array_equal(result.block.amplitude, whole(stream).amplitude)
    assert ["nothing was subtracted" in note.message for note in result.notes] == [True]
