"""What holds for every radial step, on awkward gathers."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.survey import TimeAxis
from unecho.methods.conditioning.deconvolution import Deconvolution
from unecho.methods.radial.radial_demultiple import RadialDemultiple
from unecho.methods.radial.radial_filter import RadialFilter
from unecho.methods.radial.radial_transform import InverseRadialTransform, RadialTransform
from unecho.methods.radial.regrid import Regrid
from unecho.methods.radial.rotate_sea_floor import InverseRotateSeaFloor, RotateSeaFloor
from unecho.methods.radial.snell_transform import SnellTransform

TIME = TimeAxis(0.02, 0.004, 200)


def flows(unit=1.0):
    """Each flow, for distances that are `unit` times those in metres."""
    fan = RadialTransform(velocities=(-1200 * unit, 1200 * unit))
    return {
        "fan": [RadialFilter()],
        "passes": [
            RadialFilter(
                passes=[
                    {"velocities": [200 * unit, 900 * unit], "mode": "subtract"},
                    {"dip_velocity": -2000 * unit},
                    {"aliased": {"velocity": 400 * unit, "max_frequency": 20}},
                ]
            )
        ],
        "deconvolved": [fan, Deconvolution(gap_ms=100, length_ms=40), InverseRadialTransform()],
        "demultiple": [RadialDemultiple(dip=2)],
        "rotated": [RotateSeaFloor(dip=-4, sea_floor_ms=150), InverseRotateSeaFloor()],
        "regrid": [Regrid(spacing=7 * unit, velocity=1500 * unit)],
        "squared": [Regrid(domain="x2-t2")],
        "snell": [SnellTransform(velocity={0.1: 1500 * unit, 0.8: 2200 * unit})],
    }


SAME_TRACES = ["fan", "passes", "deconvolved", "demultiple", "rotated"]


def reverberation(offset):
    offset = np.nan_to_num(offset)[..., None]
    events = (
        -((-0.5) ** n) * ricker(TIME.values - np.hypot(0.15 * n, offset / 1500), 30)
        for n in range(1, 6)
    )
    return sum(events) + 1e-4 * np.cos(40 * TIME.values)


def awkward():
    """Split, irregular and duplicate offsets, an empty bin, a lone trace, a dead one and a mute."""
    offset = np.full((4, 40), np.nan)
    offset[0] = np.sort(np.random.default_rng(0).uniform(-5, 5, 40) + 15 * np.arange(-20, 20))
    offset[2, :30] = np.repeat(20 * np.arange(1, 16), 2)
    offset[3, 0] = 50
    amplitude, live = reverberation(offset), np.ones(offset.shape, bool)
    amplitude[..., :12] = amplitude[:, 30:, 150:] = amplitude[np.isnan(offset)] = 0
    live[0, 7] = False
    return amplitude.astype(np.float32), offset, live


def run(name, amplitude, offset, live, *, unit="m", kind="shot"):
    factor = 1 / 0.3048 if unit == "ft" else 1.0
    grid = {kind: range(len(amplitude))}
    source = memory_stream(
        amplitude, factor * offset, start=TIME.start, live=live, unit=unit, grid=grid
    )
    return pickle.loads(pickle.dumps(through(source, *flows(factor)[name])))


@pytest.mark.parametrize("name", flows())
def test_scale_unit_blocks_and_dead_traces_change_nothing(name):
    amplitude, offset, live = awkward()
    stream = run(name, amplitude, offset, live)
    expected = whole(stream).amplitude
    assert expected.shape[1:] == stream.survey.gather_shape
    assert expected.dtype == np.float32
    assert expected[0].any()
    assert not expected[1].any()
    for gather in range(4):
        alone = stream.read((slice(gather, gather + 1),)).amplitude[0]
        np.testing.assert_allclose(alone, expected[gather], atol=1e-5)
    for scale in 1e-9, 1e9:
        scaled = whole(run(name, scale * amplitude, offset, live)).amplitude
        assert snr_db(scaled / scale, expected) > 60
    assert snr_db(whole(run(name, amplitude, offset, live, unit="ft")).amplitude, expected) > 45
    amplitude[0, 7] *= 1e6
    found = whole(run(name, amplitude, offset, live)).amplitude
    compared = live if name in SAME_TRACES else ...
    np.testing.assert_array_equal(found[compared], expected[compared])


@pytest.mark.parametrize("name", SAME_TRACES)
@pytest.mark.parametrize("kind", ["shot", "cdp"])
def test_mutes_stay_zero_and_the_input_is_not_written_to(name, kind):
    amplitude, offset, live = awkward()
    block = whole(
        source := memory_stream(
            amplitude, offset, start=TIME.start, live=live, grid={kind: range(4)}
        )
    )
    for step in flows()[name]:
        block.amplitude.flags.writeable = False
        result = step.prepare(source).apply(block)
        block, source = getattr(result, "block", result), through(source, step)
    assert not block.amplitude[amplitude == 0].any()
    np.testing.assert_array_equal(block.amplitude[0, 7], amplitude[0, 7])
    assert not np.array_equal(block.amplitude, amplitude)


@pytest.mark.parametrize("name", flows())
@settings(max_examples=12)
@given(st.lists(st.sampled_from([-300, -20, 0, 0.01, 10, 20, 30, 40, 500]), min_size=1, max_size=8))
def test_any_spread_gives_bounded_samples(name, offsets):
    offset = np.full((2, 8), np.nan)
    offset[0], offset[1, : len(offsets)] = 40 * np.arange(8), sorted(offsets)
    amplitude = reverberation(offset) * np.isfinite(offset)[..., None]
    assert 0.1 < np.abs(whole(run(name, amplitude, offset, None)).amplitude).max() < 3
