"""Hampson's flow, on small gathers whose primaries and multiples are known apart."""

import warnings

import numpy as np
import pytest

from tests.radon_support import (
    OFFSET,
    SCAN,
    TIMES,
    flat_and_curved,
    ignore_aliasing,
    processed,
    waves,
)
from tests.support import memory_stream, snr_db, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.methods.base import bind
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.velocity.nmo import Nmo

pytestmark = ignore_aliasing
solvers = pytest.mark.parametrize("solver", ["least_squares", "sparse"])
PRIMARIES, MULTIPLES = flat_and_curved()
DATA = PRIMARIES + MULTIPLES
SHAPE = (OFFSET / 1600) ** 2


def step(**options):
    return Demultiple(**{**SCAN, "cut_ms": 70, "start_ms": 0} | options)


@solvers
def test_mutes_stay_zero_and_their_edge_does_not_smear(solver):
    live = 0.3 + 0.3 * OFFSET[:, None] / 1600 < TIMES
    found = processed(DATA * live, OFFSET, step(solver=solver))
    assert not found[~live].any()
    assert snr_db(found, PRIMARIES * live) > {"least_squares": 17, "sparse": 25}[solver]


@solvers
def test_a_dead_or_empty_trace_is_the_same_as_an_absent_one(solver):
    kept = np.ones(len(OFFSET), bool)
    kept[[3, 4, 17]] = False
    same = step(solver=solver, moveout_step_ms=14)
    absent = processed(DATA[kept], OFFSET[kept], same)
    empty = processed(DATA * kept[:, None], OFFSET, same)
    dead = processed(DATA + 1e3 * ~kept[:, None], OFFSET, same, live=kept[None])
    for found in empty, dead:
        np.testing.assert_allclose(found[kept], absent, atol=1e-4)
    assert not empty[~kept].any()


@solvers
def test_the_outputs_add_up(solver):
    made = {
        name: processed(DATA, OFFSET, step(solver=solver, output=name))
        for name in ("primaries", "multiples", "residual")
    }
    np.testing.assert_allclose(made["primaries"] + made["multiples"], DATA, atol=1e-6)
    assert snr_db(made["multiples"], MULTIPLES) > 18
    assert snr_db(DATA - made["residual"], DATA) > 22


def test_removed_energy_is_the_share_that_went():
    block = whole(through(memory_stream(DATA, OFFSET), step()))
    share = (MULTIPLES**2).sum() / (DATA**2).sum()
    assert block.extra["removed_energy"] == pytest.approx([share], rel=0.05)


def test_thin_gathers_pass_through_and_are_counted():
    live = np.arange(len(OFFSET)) < np.array([[32], [9], [0]])
    stream = memory_stream([DATA] * 3, OFFSET, live=live)
    result = bind(step(min_fold=10), stream).apply(whole(stream))
    assert result.counts == {"thin_gathers": 1}
    assert np.array_equal(result.block.amplitude[1], DATA.astype("f4"))
    assert snr_db(result.block.amplitude[0], PRIMARIES) > 25


def test_many_thin_gathers_draw_a_warning_and_a_few_do_not():
    def stream(thin):
        fold = np.where(np.arange(9) < thin, 5, 32)[:, None]
        return memory_stream([DATA] * 9, np.where(np.arange(32) < fold, OFFSET, np.nan))

    with pytest.warns(UnechoWarning, match="44% of the gathers have fewer traces than min_fold"):
        bind(step(), stream(4))
    with warnings.catch_warnings(action="error", category=UnechoWarning):
        bind(step(), stream(2))


def test_nothing_above_the_start_changes():
    found = processed(DATA, OFFSET, step(start_ms=700))
    assert np.array_equal(found[:, TIMES <= 0.7], DATA.astype("f4")[:, TIMES <= 0.7])
    assert snr_db(found[:, TIMES > 0.74], PRIMARIES[:, TIMES > 0.74]) > 20


@solvers
def test_the_cut_follows_time(solver):
    early, late = waves(0.3 + 0.12 * SHAPE), waves(0.9 + 0.12 * SHAPE)
    cut = step(solver=solver, cut_ms={500: 220, 700: 40}, check_moveout=False)
    found = processed(early + late, OFFSET, cut)
    assert snr_db(found, early) > 15


@solvers
def test_only_the_band_is_changed(solver):
    # With no noise at all, the silence below the last event would be taken for a mute.
    noisy = DATA + np.random.default_rng(0).normal(0, 0.02, DATA.shape)
    band = step(solver=solver, min_frequency=15, max_frequency=30, output="multiples")
    removed = processed(noisy, OFFSET, band)
    power = (np.abs(np.fft.rfft(removed)) ** 2).sum(axis=0)
    outside = np.abs(np.fft.rfftfreq(len(TIMES), 0.004) - 22.5) > 9.5
    assert power[outside].sum() < 0.01 * power.sum()


def test_agc_reaches_faint_multiples_and_is_taken_off_again():
    primaries = waves(0.2 + 0 * SHAPE) + 3e-3 * waves(0.9 + 0 * SHAPE)
    data, deep = primaries + 3e-3 * waves(0.8 + 0.2 * SHAPE), TIMES > 0.6
    plain, gained = (processed(data, OFFSET, step(agc_ms=window)) for window in (None, 300))
    assert snr_db(gained, primaries) > 30
    with_gain, without = (snr_db(found[:, deep], primaries[:, deep]) for found in (gained, plain))
    assert with_gain > max(15, without + 4)


def test_without_nmo_only_the_multiples_leave_the_raw_gather():
    offset = OFFSET / 2
    primaries = waves(np.hypot(0.4, offset / 1500), np.hypot(0.9, offset / 2600))
    raw = primaries + waves(np.hypot(0.8, offset / 1500))
    nmo = Nmo(velocity={0.4: 1500, 0.7: 2600})
    found = processed(raw, offset, step(nmo=nmo, cut_ms=40, start_ms=650))
    assert snr_db(found, primaries) > 20
    assert np.array_equal(found[:, TIMES < 0.6], raw.astype("f4")[:, TIMES < 0.6])


@pytest.mark.parametrize(("cut", "words"), [(400, "nothing"), (-200, "everything")])
def test_a_cut_outside_the_scan_is_refused(cut, words):
    with pytest.raises(InputError, match=f"cut_ms would remove {words}"):
        processed(DATA, OFFSET, step(cut_ms=cut))
