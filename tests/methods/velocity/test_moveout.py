from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

import unecho
from tests.lines import write_flow
from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.core.survey import Variable
from unecho.methods.velocity.moveout import ANISOTROPIC, SHIFTED, traveltime
from unecho.methods.velocity.nmo import InverseNmo, Nmo

TIME = 0.004 * np.arange(500)
OFFSET = np.arange(-550.0, 1500, 100)


def survey(velocity=(2000,), unit="m", grid=None, **curve):
    """One event at 1 s. `velocity` is (gather,) or (gather, trace)."""
    slowness = 1 / np.reshape(velocity, (len(velocity), -1))
    arrival = traveltime(1.0, OFFSET, slowness, **curve)
    return memory_stream(ricker(TIME - arrival[..., None]), OFFSET, unit=unit, grid=grid)


def is_flat(stream, *steps):
    return np.allclose(whole(through(stream, *steps)).amplitude[..., 250], 1, atol=0.005)


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "picks.csv").write_text(text)
        return str(tmp_path / "picks.csv")

    return write


@pytest.mark.parametrize(
    "velocity",
    [
        2000,
        {0: 1500, 2.0: 2500},
        {0: 1500, 2000: 2500},
        [[1, 0, 1500], [1, 2, 2500]],
        {1: {0: 1500, 2: 2500}},
        {"time": np.array([0, 2]), "velocity": [1.5, 2.5]},
        [{"cdp": 1, "time_ms": 1000, "velocity": 2000}],
    ],
)
def test_picks_in_the_workflow(velocity):
    assert is_flat(survey(), Nmo(velocity=velocity))
    assert not is_flat(survey([2050]), Nmo(velocity=velocity))


def test_velocity_changes_along_a_line_and_across_a_grid(table):
    line = survey([2000, 2100, 2400], grid={"cdp": [10, 12, 18]})
    assert is_flat(line, Nmo(velocity=table("cdp,time,velocity\n10,1,2000\n20,1,2500")))
    cube = survey([2000, 2050, 2200, 2250], grid={"inline": [1, 3], "crossline": [7, 8]})
    rows = "inline,crossline,time,velocity\n1,7,1,2000\n1,9,1,2100\n5,7,1,2400\n5,9,1,2500"
    assert is_flat(cube, Nmo(velocity=table(rows)))
    with pytest.raises(InputError, match="placed by inline and crossline"):
        through(line, Nmo(velocity=table(rows)))


def test_each_trace_of_a_shot_gets_the_velocity_at_its_own_cdp():
    cdp = np.arange(len(OFFSET))[None]
    shots = survey(2000 + 20 * cdp, grid={"shot": [1]})
    block = replace(whole(shots), extra={"cdp": cdp})
    described = replace(shots.survey, extra={"cdp": Variable(("trace",))})
    shots = replace(shots, survey=described, read=lambda region: block)
    nmo = Nmo(velocity=[[0, 1, 2000], [50, 1, 3000]])
    assert is_flat(shots, nmo)
    assert snr_db(whole(through(shots, nmo, InverseNmo())).amplitude, block.amplitude) > 50


@pytest.mark.parametrize(
    ("curve", "shape", "column", "option"),
    [(SHIFTED, 1.8, "S", "heterogeneity"), (ANISOTROPIC, 0.2, "eta", "eta")],
)
def test_s_and_eta_come_from_the_file_or_the_step(table, curve, shape, column, option):
    raw = survey(curve=curve, shape=shape)
    path = table(f"time,velocity,{column}\n1,2000,{shape}")
    assert is_flat(raw, Nmo(velocity=path))
    assert is_flat(raw, Nmo(velocity=2000, **{option: shape}))
    assert not is_flat(raw, Nmo(velocity=path, curve="hyperbolic"))
    for inverse in InverseNmo(), InverseNmo(velocity=path):
        back = whole(through(raw, Nmo(velocity=path), inverse))
        assert snr_db(back.amplitude, whole(raw).amplitude) > 50
        assert not back.extra


@pytest.mark.parametrize(
    ("unit", "heading", "value", "true"),
    [("m", "ft/s", 6561.68, 2000), ("ft", "m/s", 1524, 5000), ("ft", "km/s", 1.524, 5000)],
)
def test_a_stated_unit_is_converted_to_the_surveys(table, unit, heading, value, true):
    path = table(f"time,velocity ({heading})\n1,{value}")
    assert is_flat(survey([true], unit), Nmo(velocity=path))


@pytest.mark.parametrize(
    ("rows", "unit", "doubt"),
    [
        ("500,1,2000\n600,1,2000", "m", "cover none of the CDPs"),
        ("1,1,2000", "ft", "look like m/s"),
        ("1,1,4900\n1,2,7000", "m", "look like ft/s"),
        ("1,5,2000\n1,9,2500", "m", "below the end"),
    ],
)
def test_picks_that_may_not_belong_draw_a_warning(table, rows, unit, doubt):
    with pytest.warns(UnechoWarning, match=doubt):
        through(survey(unit=unit), Nmo(velocity=table(f"cdp,time,velocity\n{rows}")))


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([Nmo(velocity=2000), Nmo(velocity=2000)], "had NMO already"),
        ([InverseNmo()], "Give inverse_nmo the `velocity`"),
        ([Nmo(velocity=2000, curve="anisotropic")], "needs eta"),
        ([Nmo(velocity={"time": 1, "velocity": 2000, "s": 1, "eta": 0})], "both S and eta"),
    ],
)
def test_steps_that_cannot_work_are_refused(steps, cause):
    with pytest.raises(InputError, match=cause):
        through(survey(), *steps)


@pytest.mark.parametrize(
    "given",
    [
        {"velocity": []},
        {"velocity": {1: -2000}},
        {"velocity": 2000, "stretch_limit": 50},
        {"velocity": 2000, "picks": "out.csv"},
        {"velocity": 2000, "picking": {"every": 5}},
        {"velocity": "auto", "picks": "out.zarr"},
    ],
)
def test_bad_parameters_are_refused(given):
    with pytest.raises(ValidationError):
        Nmo(**given)


def test_gathers_that_were_corrected_elsewhere_are_refused_unless_the_check_is_off():
    flat = memory_stream(whole(through(survey(), Nmo(velocity=2000))).amplitude, OFFSET)
    with pytest.raises(
        InputError, match=r"had NMO already.* at CDP 1 the semblance falls from 0.9"
    ):
        through(flat, Nmo(velocity=2000))
    assert not is_flat(flat, Nmo(velocity=2000, check_moveout=False))


def test_our_own_export_is_not_corrected_twice(tmp_path):
    picks = {"velocity": "picks.csv"}
    unecho.run(write_flow(tmp_path, [{"nmo": picks}, {"write": "flat.sgy"}]))
    again = [{"nmo": picks}, {"write": "again.zarr"}]
    with pytest.raises(InputError, match="had NMO already, by the steps that the text header"):
        unecho.run(write_flow(tmp_path, again, input="flat.sgy"))
    undone = write_flow(tmp_path, [{"inverse_nmo": picks}, *again], input="flat.sgy")
    assert not unecho.run(undone)["warnings"]


def test_a_correction_that_mutes_everything_is_refused_and_nearly_everything_is_warned_of():
    noise = np.random.default_rng(0).normal(size=(len(OFFSET), len(TIME)))
    with pytest.raises(InputError, match=r"mutes all of the samples.* -550000 to 1.45e\+06 m"):
        through(memory_stream(noise, 1000 * OFFSET), Nmo(velocity=2000))
    with pytest.warns(UnechoWarning, match=r"mutes all but \d\.\d%"):
        through(memory_stream(noise, 20 * OFFSET), Nmo(velocity=2000))
