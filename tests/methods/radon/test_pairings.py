import numpy as np
import pytest
from pydantic import ValidationError

from tests.radon_support import FOCUS, OFFSET, SCAN, flat_and_curved, ignore_aliasing, processed
from tests.support import memory_stream, snr_db, through, whole
from unecho import InputError, UnechoWarning
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.radon.solver_choice import REFUSED, SOLVERS

pytestmark = ignore_aliasing
PAIRINGS = [(s, c) for s in SOLVERS for c in FOCUS if (s, c) not in REFUSED]
NEW = [
    ("high_resolution", "parabolic"),
    ("lambda_f", "foster_mosher"),
    ("semblance", "hyperbolic"),
    ("least_squares", "fourth_order"),
    ("sparse", "hyperbolic"),
]


def step(solver, curve, **more):
    options = {"cut_ms": 70, "start_ms": 0} | SCAN | FOCUS[curve] | more
    return Demultiple(solver=solver, curve=curve, **options)


@pytest.mark.parametrize(("solver", "curve"), PAIRINGS)
def test_every_pairing_removes_the_multiples(solver, curve):
    primaries, multiples = flat_and_curved(power=1 if curve == "linear" else 2)
    assert snr_db(processed(primaries + multiples, OFFSET, step(solver, curve)), primaries) > 12


@pytest.mark.parametrize(("solver", "curve"), REFUSED)
def test_the_other_pairings_are_refused_with_the_reason(solver, curve):
    with pytest.raises(ValidationError, match=f"{solver} cannot take curve {curve}: .*frequenc"):
        step(solver, curve)


@pytest.mark.parametrize("curve", ["parabolic", "hyperbolic", "t_squared"])
def test_offset_weighted_least_squares_removes_the_multiples(curve):
    primaries, multiples = flat_and_curved()
    weighted = step("least_squares", curve, offset_weighted=True)
    assert snr_db(processed(primaries + multiples, OFFSET, weighted), primaries) > 10


@pytest.mark.parametrize(("solver", "curve"), NEW)
def test_a_gather_depends_on_neither_its_scale_nor_its_neighbours(solver, curve):
    gather = sum(flat_and_curved())
    gather[20:, :130] = 0
    noise = np.random.default_rng(1).normal(size=gather.shape)
    fixed = step(solver, curve, moveout_step_ms=12)
    alone = processed(gather, OFFSET, fixed, start=-0.02)
    stream = memory_stream([noise, 1e-9 * gather, 0 * gather, 1e9 * gather], OFFSET, start=-0.02)
    together = whole(through(stream, fixed)).amplitude
    assert snr_db(together[1] * 1e9, alone) > 70
    assert snr_db(together[3] / 1e9, alone) > 70
    assert not alone[20:, :130].any()
    assert not together[2].any()


@pytest.mark.parametrize(("solver", "curve"), NEW)
@pytest.mark.parametrize("offset", [[800.0] * 3, [-800.0, 800.0], [0.0, 1.0, 1600.0]])
def test_degenerate_spreads_stay_bounded(solver, curve, offset):
    gather = sum(flat_and_curved(np.array(offset)))
    found = processed(gather, offset, step(solver, curve, min_fold=2))
    assert np.abs(found).max() < 3 * np.abs(gather).max()


def test_a_cut_that_changes_with_time_works_with_lambda_f():
    primaries, multiples = flat_and_curved()
    late_only = step("lambda_f", "parabolic", cut_ms={660: 255, 700: 70})
    found = processed(primaries + multiples, OFFSET, late_only)
    assert 2 < snr_db(found, primaries) < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"focus_depth": 100}, "curve parabolic has no use for focus_depth"),
        ({"curve": "anisotropic", "epsilon": 0.1}, "both epsilon and delta"),
        ({"curve": "anisotropic", "epsilon": 0.1, "delta": 0, "eta": 0.2}, "give eta = 0.1"),
        ({"curve": "foster_mosher", "focus_from": "event"}, "needs focus_ms"),
        ({"offset_weighted": True}, "needs solver: least_squares"),
        ({"velocity_range": (1400, 3000), "moveout_ms": (0, 100)}, "give only one"),
        ({"cut_ms": 50, "cut_velocity": 1500}, "give only one"),
        ({"keep_velocity": (3000, 1500)}, "slowest, fastest"),
    ],
)
def test_options_that_disagree_are_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        Demultiple(**options)


def test_an_option_of_another_solver_is_told_of():
    with pytest.warns(UnechoWarning, match="lambda_f has no use for damping"):
        processed(sum(flat_and_curved()), OFFSET, step("lambda_f", "parabolic", damping=0.1))


def test_high_resolution_takes_offset_weights():
    primaries, multiples = flat_and_curved()
    plain, weighted = (
        processed(primaries + multiples, OFFSET, step("high_resolution", "parabolic", **more))
        for more in ({}, {"offset_weighted": True})
    )
    assert snr_db(weighted, primaries) > 12
    assert not np.array_equal(weighted, plain)


def test_a_fourth_order_curve_that_cannot_reach_the_moveouts_is_told_of():
    """Its greatest shift in stretched time is T / (2 (S - 1)), which is 109 ms of moveout here."""
    with pytest.warns(UnechoWarning, match="turns back at a moveout of 10[89] ms.* reaches 260 ms"):
        bent = step("least_squares", "fourth_order", heterogeneity=4)
        processed(sum(flat_and_curved()), OFFSET, bent)


def test_an_absurd_scan_is_refused_before_any_work():
    with pytest.raises(InputError, match="320001 curvatures"):
        processed(sum(flat_and_curved()), OFFSET, step("sparse", "parabolic", moveout_step_ms=1e-3))
