"""The claims of the radial trace experiments, measured as docs/experiments.md measures them."""

import numpy as np
import pytest

from benchmarks.papers import (
    radial_ground_roll,
    radial_reflections,
    radial_regrid,
    radial_round_trip,
    radial_sea_floor,
    radial_shallow_water,
    radial_snell,
    radial_vsp,
)
from benchmarks.papers.radial_common import after, first, match_db, model_of, traces, true_picks
from unecho.methods.radial.radial_demultiple import RadialDemultiple
from unecho.methods.radial.radial_filter import RadialFilter
from unecho.methods.radial.rotate_sea_floor import InverseRotateSeaFloor, RotateSeaFloor
from unecho.methods.radial.snell_transform import SnellTransform


@pytest.mark.parametrize("geometry", radial_round_trip.GEOMETRIES.values())
def test_forward_then_inverse_is_within_30_db_and_leaves_the_outside_alone(geometry):
    match, change = radial_round_trip.measure(geometry)
    assert match > 30
    assert change == 0


@pytest.mark.parametrize(("geometry", "step"), [(0, 0), (1, 1)])
def test_ground_roll_falls_by_15_db_and_reflections_stay(geometry, step):
    fall, change, match = radial_ground_roll.measure(
        [*radial_ground_roll.GEOMETRIES.values()][geometry],
        [*radial_ground_roll.FILTERS.values()][step],
    )
    assert fall > 15
    assert abs(change) < 1
    assert match > 20


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("along", [{}, {"dip_velocity": 520, "cutoff_frequency": 4}])
def test_aliased_ground_roll_goes_once_the_filter_interpolates_along_it(along, side):
    geometry = {"offsets": sorted(side * offset for offset in range(40, 1240, 20))}
    along = along | {"dip_velocity": side * along["dip_velocity"]} if along else {}
    step = RadialFilter(**along, aliased={"velocity": 520, "max_frequency": 22})
    fall, change, match = radial_ground_roll.measure(geometry, step)
    assert fall > 15 > 10 + radial_ground_roll.measure(geometry, RadialFilter(**along))[0]
    assert abs(change) < 0.5
    assert match > 18


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("name", radial_ground_roll.FIELD)
def test_the_noise_cone_of_a_field_record_falls_and_planted_reflections_stay(name):
    _, _, fall, _, change, _ = radial_ground_roll.measure_field(name)
    assert fall > 4
    assert abs(change) < 1


def test_partial_nmo_regrids_50_m_to_5_m_within_20_db():
    assert min(radial_regrid.measure(1600)) > 20


@pytest.mark.parametrize("case", radial_sea_floor.CASES)
def test_rotation_levels_the_first_lag_and_removes_6_db_more(case):
    model, rotate = radial_sea_floor.floor(case), RotateSeaFloor(dip=7.5)
    period = 1000 * model.velocities()[0][0]
    assert np.abs(radial_sea_floor.first_lags_ms(model) - period).max() > 0.06 * period
    assert np.abs(radial_sea_floor.first_lags_ms(model, rotate) - period).max() < 0.015 * period
    back = traces(model.stream(), rotate, InverseRotateSeaFloor())
    assert match_db(back, model.record().data) > 25
    straight = radial_sea_floor.removed_db(model, RadialDemultiple(length_ms=160))
    for steps in [RadialDemultiple(dip=7.5)], [rotate, RadialDemultiple(), InverseRotateSeaFloor()]:
        assert radial_sea_floor.removed_db(model, *steps) > max(straight, 0) + 6


@pytest.mark.parametrize(
    ("case", "least"), [*zip(radial_sea_floor.CASES, (13.1, 8.3, 12.2), strict=True)]
)
def test_operators_narrow_where_nearly_all_the_energy_is_multiples(case, least):
    model = radial_sea_floor.floor(case)
    assert radial_sea_floor.removed_db(model, RadialDemultiple(dip=7.5)) > least


def test_a_reflection_about_one_period_under_a_dipping_floor_is_kept():
    model = radial_sea_floor.floor(radial_reflections.CASE)
    steps = radial_reflections.flows(model)["With `dip`"]
    assert min(radial_reflections.amplitudes_kept(model, steps, beds=(650, 700))) > 0.9


@pytest.mark.parametrize("number", range(len(radial_shallow_water.CASES)))
def test_shallow_water_multiples_go_with_the_period_that_is_found(number):
    model, step = radial_shallow_water.shot(number), RadialDemultiple()
    found = first(after(model.stream(), step)).extra["sea_floor"][0]
    assert found == pytest.approx(model.velocities()[0][0], abs=0.003)
    _, steep, kept = radial_shallow_water.measure(model, step)
    assert steep > 8
    assert kept == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("earth", radial_snell.EARTHS)
def test_snell_traces_follow_traced_rays_within_a_spacing(earth):
    misses = radial_snell.misses(radial_snell.shot(earth))
    assert len(misses) > 100
    assert misses.max() < 1


def test_a_flattened_snell_gather_holds_the_reflection_coefficient_at_each_angle():
    layers = [
        {"thickness": 450, "vp": 1800},
        {"thickness": 600, "vp": 2400, "avo": [0.1, -0.3]},
        {"vp": 2600},
    ]
    spread = {"offsets": {"first": -2000, "spacing": 50, "count": 81}, "jitter": 15}
    model = model_of(
        "marine_line",
        layers=layers,
        sediments=None,
        multiples={"water_bottom": 0, "peg_legs": 0},
        noise={},
        shots=spread,
    )
    step = SnellTransform(velocity=true_picks(model), max_ray_parameter=2.4e-4, flatten=True)
    panel = after(model.stream(), step)
    ray_parameter, record = panel.survey.panel[0].values, model.record()
    slope = np.gradient(record.arrivals.time[:, 1], record.offset)
    expected = np.interp(ray_parameter, slope, record.arrivals.amplitude[:, 1].real)
    np.testing.assert_allclose(traces(panel)[:, 250], expected, atol=0.002)
    assert np.ptp(expected) > 0.08


@pytest.mark.parametrize(("keep", "least"), [("upgoing", 12), ("downgoing", 20)])
def test_the_fields_of_a_vsp_are_separated(keep, least):
    found, truth = radial_vsp.fields(model_of("walkaway_vsp"), [0, 12], keep)
    assert min(map(match_db, found, truth)) > least


def test_upgoing_converted_waves_are_drawn_out_of_an_inline_component():
    inline = radial_vsp.InlineComponent(model_of("walkaway_vsp"))
    data, truth = inline.shot(12)
    assert match_db(data, truth) < -10
    assert match_db(inline.separated([12], inline.vp_vs_log())[0], truth) > 6
