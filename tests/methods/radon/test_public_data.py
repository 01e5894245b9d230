"""The demultiple on field records, and on gathers from a modeller that is not ours."""

import numpy as np
import pytest

import unecho
from benchmarks import gulf, radon_faults
from benchmarks.papers import five_solvers
from tests.radon_support import ignore_aliasing
from tests.support import memory_stream, snr_db, through, whole
from unecho.methods.base import bind
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.velocity.nmo import Nmo

pytestmark = ignore_aliasing


@pytest.mark.parametrize("flags", ["--seed 12", "--seed 13 --jitter 20"])
def test_the_known_answer(shared, tmp_path, flags):
    stream, truth = five_solvers.known_answer(tmp_path, "--count", "4", *flags.split())
    for solver, gathers, stack in ("sparse", 23, 28), ("least_squares", 15, 21):
        scores = five_solvers.score(stream, truth, {"solver": solver}, repeats=0)
        assert scores[0] > gathers
        assert scores[1] > stack
    found = whole(through(stream, Demultiple())).amplitude
    assert snr_db(found, truth) > 25
    assert snr_db(found.sum(axis=1), truth.sum(axis=1)) > 33
    primaries = memory_stream(truth, whole(stream).offset)
    assert snr_db(whole(through(primaries, Demultiple())).amplitude, truth) > 25


@pytest.mark.parametrize("options", [{"moveout_ms": (-200, 1200), "cut_ms": 100}, {}])
def test_the_gulf_of_mexico_gather_loses_its_multiples_and_keeps_flat_events(
    shared, tmp_path, options
):
    block = whole(five_solvers.read(shared / "data/field/gom_cdp_nmo.su", tmp_path))
    removed, matches = gulf.scores(block, gulf.ours(**options), sets=2, strengths=[1])
    assert removed > 6.3
    assert np.median(matches) > 22


def test_the_raw_viking_gather_loses_its_deep_multiples_and_keeps_slow_primaries(shared, tmp_path):
    removed, kept = radon_faults.viking_scores(tmp_path)
    assert removed > 8
    assert min(kept) > 90


def test_the_band_of_a_land_gather_holds_its_energy(shared, tmp_path):
    stream = through(
        five_solvers.read(shared / "data/field/cdp700.su", tmp_path), Nmo(velocity=3200)
    )
    top = bind(Demultiple(check_moveout=False), stream).resolved["max_frequency"]
    block = whole(stream)
    power = (np.abs(np.fft.rfft(block.amplitude[0])) ** 2).sum(axis=0)
    below = np.fft.rfftfreq(block.time.count, block.time.interval) < top
    assert power[below].sum() > 0.95 * power.sum()


@pytest.mark.parametrize(
    "name", ["field/viking_cmp807.sgy", "field/oz16.sgy", "awkward/no_nmo/in.sgy"]
)
def test_raw_gathers_are_refused(shared, tmp_path, name):
    with pytest.raises(unecho.InputError, match="have had no NMO"):
        bind(Demultiple(), five_solvers.read(shared / "data" / name, tmp_path))


def test_both_multiples_of_the_synthetic_gather_go_and_both_primaries_stay(shared):
    raw = unecho.open(shared / "data/field/syn_cmp_mult.su")
    nmo = {"velocity": {1.0: 1500, 2.1: 3000}}
    before, after = (data.unecho.gather() for data in (raw, raw.unecho.demultiple(nmo=nmo)))

    def kept(time, velocity):
        arrival = np.hypot(time, before.offset / velocity)
        along = [gather.sel(time=arrival, method="nearest") for gather in (before, after)]
        return float((along[1] / along[0]).median())  # The events cross on a few traces.

    assert [kept(1.0, 1500), kept(2.1, 3000)] == pytest.approx([1, 1], abs=0.1)
    assert [kept(2.0, 1500), kept(3.0, 1500)] == pytest.approx([0, 0], abs=0.15)


def test_the_viking_shots_run_to_a_stack(shared, tmp_path):
    steps = [
        {"nmo": {"velocity": shared / "data/velocity/viking_first_velan_picks.csv"}},
        *("demultiple", "stack", {"write": tmp_path / "stack.zarr"}),
    ]
    source = str(shared / "data/field/viking_small.segy")
    record = unecho.run({"input": source, "steps": steps, "cluster": {"workers": 0}})
    assert "100% of the gathers have fewer traces than min_fold" in str(record["warnings"])
    stack = unecho.open(tmp_path / "stack.zarr")
    assert stack.amplitude.shape == (126, 600)
    assert (stack.fold.sum(), record["counts"]["thin_gathers"]) == (480, 126)
    assert np.isfinite(stack.amplitude).all()
    assert stack.amplitude.any()
