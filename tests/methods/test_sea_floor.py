"""The sea-floor picker, against floors whose depths are known."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.methods.conditioning.gathers import direct_wave, reflections
from tests.support import memory_stream, ricker, through, whole
from unecho.core.errors import UnechoWarning
from unecho.core.survey import Variable
from unecho.formats.source import InputOptions, open_source
from unecho.methods.control_points import control_gathers
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.sea_floor.picking import pick_sea_floor
from unecho.methods.sea_floor.sea_floor import SetSeaFloor
from unecho.methods.velocity.nmo import Nmo

TIME = 0.004 * np.arange(400)
OFFSET = 125 + 25.0 * np.arange(24)


def gathers(floors, velocity=1500, direct=2.0, offset=OFFSET, seed=0):
    """A floor, its multiple, a deeper primary, a direct wave and noise."""
    t0, x = np.reshape(floors, (-1, 1, 1)), offset[:, None]
    traces = ricker(TIME - np.hypot(t0, x / velocity)) + direct * ricker(TIME - x / 1500) * 125 / x
    traces -= 0.4 * ricker(TIME - np.hypot(2 * t0, x / velocity))
    traces += 0.5 * ricker(TIME - np.hypot(t0 + 0.27, x / (1.2 * velocity)))
    return traces + 0.03 * np.random.default_rng(seed).normal(size=traces.shape)


def with_depths(stream, depths):
    def read(region):
        block = stream.read(region)
        header = block.header.copy()
        words = np.rint(np.reshape(depths, stream.survey.shape)[region]).astype(">i4")
        header[..., 60:64] = words.reshape(-1, 1).view(np.uint8).reshape(-1, 1, 4)
        return replace(block, header=header)

    return replace(stream, read=read)


def picked(stream, **options):
    return pickle.loads(pickle.dumps(pick_sea_floor(stream, **options))).times(whole(stream))


@pytest.mark.parametrize("floor", [0.16, 0.5, 1.3])
@pytest.mark.parametrize("kind", ["cdp", "shot"])
def test_the_floor_is_found_before_and_after_nmo_even_with_no_multiple_in_the_record(floor, kind):
    raw = memory_stream(gathers([floor] * 3), OFFSET, grid={kind: [4, 5, 6]})
    assert picked(raw) == pytest.approx(floor, abs=0.006)
    corrected = through(raw, Nmo(velocity={0: 1500, 2: 2200}))
    assert picked(corrected) == pytest.approx(floor, abs=0.006)


@pytest.mark.parametrize("nearest", [30, 100])
@pytest.mark.parametrize("floor", [0.2, 0.3, 0.6])
def test_a_loud_late_direct_wave_over_thin_beds_is_not_taken_for_the_floor(floor, nearest):
    offset = nearest + 50.0 * np.arange(40)
    traces = direct_wave(offset) + reflections(offset=offset, floor=floor)
    assert picked(memory_stream(traces, offset)) == pytest.approx(floor, abs=0.01)


def test_gathers_that_were_corrected_elsewhere_and_offsets_in_unstated_feet():
    flat = gathers([0.5], velocity=np.inf, direct=0)
    assert picked(memory_stream(flat, OFFSET)) == pytest.approx(0.5, abs=0.004)
    floor = pick_sea_floor(memory_stream(gathers([0.5]), OFFSET / 0.3048, unit=None))
    assert (floor.earliest, floor.water_velocity) == pytest.approx((0.5, 4921), rel=0.01)


def test_no_bad_trace_or_gather_moves_the_floor():
    floors = 0.45 + 0.1 * np.sin(np.arange(20) / 6)
    traces = gathers(floors)
    traces[:, 0, 60] += 500
    traces[:, 1] *= -1
    traces[:, 2] += 20 * np.sin(2 * np.pi * 2.5 * TIME)
    traces[7], traces[12] = gathers([0.25])[0], 0
    assert picked(memory_stream(traces, OFFSET)) == pytest.approx(floors, abs=0.008)


def test_a_map_is_filled_in_from_its_controls():
    inline, crossline = np.mgrid[:7, :12]
    floors = (0.4 + 0.02 * inline - 0.005 * crossline).ravel()
    grid = {"inline": 10 + 2 * np.arange(7), "crossline": np.arange(12)}
    assert picked(memory_stream(gathers(floors), OFFSET, grid=grid)) == pytest.approx(
        floors, abs=0.004
    )


def test_sail_lines_give_the_floor_and_its_slope_anywhere_on_the_map():
    def plane(x, y):
        return 0.5 + 2e-5 * x + 2e-4 * y

    # Three lines, 300 m apart; the middle one is sailed the other way.
    x = 50.0 * np.r_[0:40, 39:-1:-1, 0:40]
    y, heading = np.repeat([0.0, 300, 600], 40), np.repeat([1, -1, 1], 40)
    stream = memory_stream(gathers(plane(x, y)), OFFSET, grid={"shot": np.arange(120)})
    x, y = x[:, None] + 0 * OFFSET, y[:, None] + 0 * OFFSET
    receiver = x - heading[:, None] * OFFSET
    ends = {"source_x": x + 4e5, "source_y": y, "receiver_x": receiver + 4e5, "receiver_y": y}

    def read(region, plain=stream.read):
        return replace(plain(region), extra={name: v[region] for name, v in ends.items()})

    survey = replace(stream.survey, extra=dict.fromkeys(ends, Variable(("trace",))))
    stream = replace(stream, survey=survey, read=read)
    floor, block = pick_sea_floor(stream), whole(stream)
    assert floor.times(block) == pytest.approx(plane(x, y)[:, 0], abs=0.004)
    assert floor.surface.at(np.array([4e5 + 900, 150]))[1] == pytest.approx([2e-5, 2e-4], abs=1e-5)
    between_and_beyond = floor.at_position(4e5 + 900, [150, 800])
    assert between_and_beyond == pytest.approx(plane(900, np.r_[150, 800]), abs=0.005)
    column = whole(through(stream, SetSeaFloor())).extra["sea_floor_time"]
    assert column == pytest.approx(plane((x + receiver) / 2, y), abs=0.006)


@pytest.mark.parametrize("given", [{"time_ms": {1: 400, 3: 440}}, {"depth": {1: 300, 3: 330}}])
def test_a_floor_that_is_given_once_holds_for_later_steps(given):
    raw = memory_stream(gathers([0.5] * 3), OFFSET)
    steps = SetSeaFloor(**given), Nmo(velocity={0: 1500, 2: 2200}), Demultiple()
    assert whole(through(raw, *steps)).extra["sea_floor"] == pytest.approx([0.4, 0.42, 0.44])
    again = through(raw, SetSeaFloor(**given), SetSeaFloor())
    assert picked(again) == pytest.approx(0.5, abs=0.006)


def test_control_gathers_stay_put_as_a_survey_grows():
    def labels(first):
        grid = {"inline": np.arange(first, 140), "crossline": 2 * np.arange(50)}
        survey = memory_stream(np.ones(((140 - first) * 50, 1, 1)), [0], grid=grid).survey
        return {(first + a.start, b.start) for a, b in control_gathers(survey, 64, 5, 64)}

    assert {at for at in labels(100) if at[0] >= 104} == {at for at in labels(85) if at[0] >= 104}


def test_land_and_noise_have_no_floor():
    noise = np.random.default_rng(1).normal(size=(5, 24, 400))
    for traces in gathers([0.4] * 5, velocity=2000, direct=0), noise, 0 * noise:
        assert np.isnan(picked(memory_stream(traces, OFFSET))).all()


def test_headers_are_checked_against_the_data_and_serve_where_it_shows_nothing():
    floors = np.linspace(0.4, 0.5, 6)
    stream = memory_stream(gathers(floors), OFFSET)
    assert pick_sea_floor(with_depths(stream, 750 * floors)).source == "data"
    with pytest.warns(UnechoWarning, match=r"At CDP \d the data shows it at 4\d\d ms.* 1[34]\d\d"):
        assert picked(with_depths(stream, 750 * floors / 0.3048)) == pytest.approx(floors, abs=4e-3)
    depths = 750 * floors
    depths[3] = 9999
    silent = with_depths(memory_stream(0 * gathers(floors), OFFSET), depths)
    assert picked(silent) == pytest.approx(floors, abs=0.001)
    assert not pick_sea_floor(silent, source="data").found


@pytest.mark.filterwarnings("ignore::unecho.UnechoWarning")
@pytest.mark.parametrize(
    ("name", "floor"),
    [
        ("viking_cmp807.sgy", 0.49),
        ("viking_cmp807_soft_mute.sgy", 0.49),
        ("gom_cdp_nmo.su", 1.89),
        ("oz30.sgy", 1.32),
        ("cdp700.su", np.nan),
    ],
)
def test_field_gathers(name, floor, shared, tmp_path):
    stream = open_source(InputOptions(path=str(shared / "data/field" / name)), str(tmp_path))
    assert picked(stream) == pytest.approx(floor, abs=0.02, nan_ok=True)
