import numpy as np
import pytest
import xarray as xr

import unecho
from tests.lines import write_flow, write_line
from tests.support import cli, memory_stream, ricker, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.formats.velocity import read_picks
from unecho.methods.velocity.automatic_picks import PickingOptions
from unecho.methods.velocity.field import VelocityField
from unecho.methods.velocity.nmo import Nmo
from unecho.synthetic import Model

TIME = 0.004 * np.arange(800)
OFFSET = np.arange(100.0, 2600, 60)
PRIMARIES = [
    (0.8, 1500, 1),
    (1.2, 1750, 0.2),
    (1.7, 2050, -0.15),
    (2.2, 2300, 0.1),
    (2.7, 2550, 0.1),
]
MULTIPLES = [(1.6, 1500, -0.9), (2.0, 1655, -0.5), (2.4, 1500, 0.8), (2.5, 1891, 0.5)]
TIMES, VELOCITIES, _ = np.array(PRIMARIES).T


def gather(events=(*PRIMARIES, *MULTIPLES), faster=1.0, seed=0):
    noise = 0.02 * np.random.default_rng(seed).normal(size=(len(OFFSET), len(TIME)))
    arrivals = ((a, np.hypot(t0, OFFSET[:, None] / (v * faster))) for t0, v, a in events)
    return noise + sum(a * ricker(TIME - time) for a, time in arrivals)


def at(picks, time, *places):
    field = VelocityField.of(picks.location, picks.time, picks.values)
    return field.at(np.array(places or picks.location[:1], float), np.array(time))["velocity"]


def water(thickness, vp=1500):
    return {"layers": [{"thickness": thickness, "vp": vp, "vs": 0}]}


def spread(first, spacing, count):
    return {"cdps": {"offsets": {"first": first, "spacing": spacing, "count": count}}}


EARTHS = {
    "deep water": water(900) | spread(150, 50, 72) | {"sediments": {"vp": 1700}},
    "shelf, with multiples far above the primaries": water(350)
    | spread(260, 50, 60)
    | {
        "sediments": {"vp": 2100, "contrast": 0.04},
        "multiples": {"water_bottom": 8, "peg_legs": 5},
        "wavelet": {"ricker": 20, "phase": 90},
    },
    "feet, delayed": water(2500, 4900)
    | spread(400, 164, 64)
    | {
        "unit": "ft",
        "sediments": {"vp": 5800},
        "wavelet": {"ormsby": [4, 10, 45, 60]},
        "recording": {"samples": 900, "delay_ms": 400},
    },
    "land, with ground roll": spread(-2395, 40, 120)
    | {
        "sediments": {"vp": 2200, "gradient": 0.6},
        "multiples": {"water_bottom": 0, "peg_legs": 0},
        "wavelet": {"ricker": 35, "phase": "minimum"},
        "recording": {"interval_ms": 2, "samples": 1250},
        "noise": {"random": 0.4, "ground_roll": {"velocity": [750, 480], "band": [4, 24]}},
    },
    "land, with a slow zone": spread(50, 50, 60)
    | {
        "layers": [{"thickness": 400, "vp": 2400}, {"thickness": 500, "vp": 3400}],
        "sediments": {"vp": 2550, "gradient": 0.2, "bed_ms": 200},
        "multiples": {"water_bottom": 0, "peg_legs": 0},
    },
}


@pytest.mark.parametrize("earth", EARTHS)
def test_picks_are_within_two_percent_of_ray_traced_velocities_and_physical(earth):
    model = Model({"recording": {"samples": 1000}, "noise": {"random": 0.15}} | EARTHS[earth])
    picks = PickingOptions().pick(model.stream())
    time, true, _ = model.velocities()
    inside = (time > 0.3) & (time < 0.85 * model.time.end)
    assert np.sqrt(np.mean((at(picks, time[inside]) / true[inside] - 1) ** 2)) < 0.02
    velocity = picks.in_unit("m").values["velocity"]
    interval = np.sqrt(np.diff(picks.time * velocity**2) / np.diff(picks.time))
    assert 1400 < interval.min() < interval.max() < 6000


@pytest.mark.parametrize(
    ("scale", "feet", "unit"), [(1e-9, 1, "m"), (1e9, 1, None), (1, 1 / 0.3048, None)]
)
def test_primaries_are_followed_under_stronger_multiples_in_any_unit(scale, feet, unit):
    picks = PickingOptions().pick(memory_stream(scale * gather(), feet * OFFSET, unit=unit))
    np.testing.assert_allclose(at(picks, TIMES)[0], feet * VELOCITIES, rtol=0.01)


def test_a_guide_chooses_between_two_trends():
    faster = [(t + 0.2, 1.3 * v, a) for t, v, a in PRIMARIES[1:]]
    stream = memory_stream(gather(PRIMARIES + faster), OFFSET)
    assert at(PickingOptions().pick(stream), [2.4]) > 2900
    guided = PickingOptions(guide={0.8: 1450, 2.7: 2400}).pick(stream)
    np.testing.assert_allclose(at(guided, TIMES)[0], VELOCITIES, rtol=0.01)


@pytest.mark.parametrize(
    "grid", [{"cdp": range(10, 80, 10)}, {"inline": [10, 20, 30], "crossline": [10, 20, 30]}]
)
def test_a_gradient_is_kept_and_a_gather_that_strays_is_brought_back(grid):
    places = np.array(np.meshgrid(*grid.values(), indexing="ij")).reshape(len(grid), -1).T
    faster = 1 + 0.0012 * places.sum(axis=1)
    gathers = [gather(faster=f, seed=i) for i, f in enumerate(faster)]
    gathers[4] = gather([(t, 1.25 * v, a) for t, v, a in PRIMARIES])
    gathers[1][:] = 0
    picks = PickingOptions().pick(memory_stream(gathers, OFFSET, grid=grid))
    assert picks.keys == tuple(grid)
    np.testing.assert_allclose(at(picks, TIMES, *places), faster[:, None] * VELOCITIES, rtol=0.012)


def test_noise_and_flattened_gathers_are_refused():
    with pytest.raises(InputError, match="no reflections"):
        PickingOptions().pick(memory_stream(gather([]), OFFSET))
    nmo = Nmo(velocity=dict(zip(TIMES, VELOCITIES, strict=True)))
    flat = whole(through(memory_stream(gather(), OFFSET), nmo)).amplitude
    with pytest.raises(InputError, match="had NMO already"):
        PickingOptions().pick(memory_stream(flat, OFFSET))


def test_a_run_keeps_its_picks_and_they_give_the_same_stack_when_passed_back(tmp_path):
    write_line(tmp_path / "line.sgy", channels=48)

    def stack(velocity, name):
        steps = [{"nmo": {"velocity": velocity}}, "stack", {"write": f"out/{name}.zarr"}]
        status = unecho.run(write_flow(tmp_path, steps))["status"]
        return status, xr.open_zarr(tmp_path / f"out/{name}.zarr").amplitude.values

    _, first = stack("auto", "first")
    assert stack("auto", "first")[0] == "up_to_date"
    np.testing.assert_array_equal(stack("out/first.picks.csv", "second")[1], first)
    kept = tmp_path / "out/first.picks.csv"
    np.testing.assert_allclose(at(read_picks(str(kept)), [0.3, 0.9], [45]), [[1500, 2400]], 0.01)

    line, output = tmp_path / "line.sgy", tmp_path / "command.csv"
    assert cli("velocity", "pick", line, output, "--workers", 0)[0] == 0
    assert output.read_text() == kept.read_text()
    corrected = unecho.open(line).unecho.nmo("auto", picks=tmp_path / "accessor.csv")
    assert (tmp_path / "accessor.csv").read_text() == kept.read_text()
    corrected.unecho.pick_velocities(tmp_path / "again.csv", at=45)
    np.testing.assert_allclose(at(read_picks(str(tmp_path / "again.csv")), [0.9]), 2400, 0.01)


def test_the_command_spares_a_file_that_it_did_not_write(tmp_path):
    line, mine = write_line(tmp_path / "line.sgy", shots=1), tmp_path / "mine.csv"
    mine.write_text("time,velocity\n0,1500\n")
    for flags, cause in ([], "--force"), (["--force", "--guide", mine], "also the input"):
        status, _, errors = cli("velocity", "pick", line, mine, "--workers", 0, *flags)
        assert (status, cause in errors) == (2, True)
    assert mine.read_text() == "time,velocity\n0,1500\n"


@pytest.mark.parametrize(
    ("name", "time", "expected", "tolerance"),
    [
        ("syn_cmp_mult.su", [1.0, 2.1], [1500, 3000], 0.015),
        # The picks published with the Viking Graben line.
        ("viking_small.segy", [0.511, 0.939, 2.211], [1500, 1883, 2281], 0.08),
    ],
)
def test_public_gathers(shared, tmp_path, name, time, expected, tolerance):
    output = tmp_path / "picks.csv"
    assert cli("velocity", "pick", shared / "data/field" / name, output, "--workers", 0)[0] == 0
    assert output.read_text().startswith("cdp,time,velocity\n")
    np.testing.assert_allclose(at(read_picks(str(output)), time)[0], expected, tolerance)


@pytest.mark.filterwarnings("ignore::unecho.UnechoWarning")
@pytest.mark.parametrize("tolerance", [0.05, 0.15])
def test_picks_stay_within_the_guides_tolerance_at_all_times(tolerance):
    guide = {0: 1400, 1.2: 1700, 1.7: 2100, 3.2: 3600}
    stream = memory_stream(gather(PRIMARIES[1:]), OFFSET)
    picks = PickingOptions(guide=guide, guide_tolerance=tolerance).pick(stream)
    away = at(picks, TIME)[0] / np.interp(TIME, list(guide), list(guide.values())) - 1
    assert np.abs(away).max() <= tolerance


@pytest.mark.parametrize(
    ("events", "options", "doubt"),
    [
        (
            [(t, 2150 - 180 * t, 1) for t in TIMES],
            {},
            r"falls with time.* CDP 1, 0.\d+ to \d.\d+ s",
        ),
        (PRIMARIES[:2], {}, r"no primary was found.* CDP 1, 1.20 to 3.20 s"),
        (PRIMARIES, {"velocity_range": (1400, 3000)}, "edge of its range, 1400 to 3000"),
    ],
)
def test_doubtful_picks_draw_a_warning_with_the_place_and_the_time(events, options, doubt):
    with pytest.warns(UnechoWarning, match=doubt):
        PickingOptions(**options).pick(memory_stream(gather(events), OFFSET))


def test_good_picks_draw_no_warning_and_leave_the_sea_floor_whole(recwarn):
    flat = whole(through(memory_stream(gather(), OFFSET), Nmo(velocity="auto"))).amplitude[0]
    assert flat[OFFSET < 1300, 192:209].all()
    assert not recwarn.list


@pytest.mark.parametrize(("name", "doubt"), [("oz16", "multiples"), ("oz31", "refractions")])
def test_field_gathers_that_mislead_the_picker_draw_a_warning(shared, tmp_path, name, doubt):
    path = shared / f"data/field/{name}.sgy"
    status, _, errors = cli("velocity", "pick", path, tmp_path / "picks.csv", "--workers", 0)
    assert (status, f"may follow {doubt}" in errors) == (0, True)


def test_a_soft_mute_does_not_move_the_picks(shared, tmp_path):
    found = []
    for name in "viking_cmp807", "viking_cmp807_soft_mute":
        path, picks = shared / f"data/field/{name}.sgy", tmp_path / f"{name}.csv"
        assert cli("velocity", "pick", path, picks, "--workers", 0)[0] == 0
        found.append(at(read_picks(str(picks)), np.arange(0.7, 2.8, 0.1)))
    np.testing.assert_allclose(*found, rtol=0.04)
