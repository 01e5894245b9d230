import numpy as np
import pytest

from tests.radon_support import OFFSET, SCAN, flat_and_curved, ignore_aliasing
from tests.support import memory_stream, snr_db, through, whole
from unecho import InputError
from unecho.methods.radon.offsets import FillOffsets, PartialStack

pytestmark = ignore_aliasing
GATHER = sum(flat_and_curved()).astype("f4")


def test_partial_stack_is_the_mean_of_what_is_live_in_each_bin():
    random = np.random.default_rng(0)
    offset = np.sort(random.uniform(-300, 900, (3, 20)))
    offset[1], offset[2, 15:] = np.nan, np.nan
    data = random.normal(size=(3, 20, 30)) * (random.random((3, 20, 30)) > 0.3)
    live = np.isfinite(offset) & (random.random((3, 20)) > 0.2)
    step = PartialStack(spacing=100, offset_range=(-200, 800))
    stream = through(memory_stream(data, offset, live=live), step)
    found = whole(stream)
    assert stream.survey.counts.tolist() == [11, 0, 11]
    for gather, number in np.ndindex(3, 11):
        members = data[gather, live[gather] & (abs(offset[gather] + 200 - 100 * number) < 50)]
        mean = members.sum(axis=0) / np.maximum((members != 0).sum(axis=0), 1)
        np.testing.assert_allclose(found.amplitude[gather, number], mean, atol=1e-6)
        assert found.live[gather, number] == bool(len(members))


@pytest.mark.parametrize("spacing", [30, 50, 100, 150, 333, 5000])
def test_default_bins_lose_no_trace(spacing):
    found = whole(through(memory_stream(np.eye(32), OFFSET), PartialStack(spacing=spacing)))
    assert found.amplitude[0].any(axis=0).all()
    assert found.live[0, [0, -1]].all()


def test_default_bins_are_centred_on_their_traces():
    found = whole(through(memory_stream(GATHER, OFFSET), PartialStack(spacing=100)))
    np.testing.assert_allclose(found.offset[0], OFFSET.reshape(-1, 2).mean(axis=1))


def test_dead_traces_are_filled_where_they_are():
    live, data = np.ones(32, bool), GATHER.copy()
    live[[5, 6, 7, 20]], data[5], data[25] = False, 9, 0
    data[18:23, :60] = 0
    found = whole(through(memory_stream(data, OFFSET, live=live), FillOffsets(**SCAN)))
    new = [5, 6, 7, 20, 25]
    assert found.live.all()
    assert snr_db(found.amplitude[0, new], GATHER[new]) > 20
    np.testing.assert_array_equal(*(np.delete(g, new, 0) for g in (found.amplitude[0], data)))
    assert not found.amplitude[0, 20, :60].any()


@pytest.mark.parametrize("curve", ["parabolic", "t_squared"])
def test_gaps_and_near_offsets_are_modelled_and_recorded_traces_kept(curve):
    kept = np.r_[5:14, 18:32]
    step = FillOffsets(offset_range=(50, 1600), curve=curve, **SCAN)
    found = whole(through(memory_stream(GATHER[kept], OFFSET[kept]), step))
    np.testing.assert_array_equal(found.offset[0], OFFSET)
    np.testing.assert_array_equal(found.amplitude[0, kept], GATHER[kept])
    assert snr_db(*(np.delete(g, kept, 0) for g in (found.amplitude[0], GATHER))) > 14


def test_stray_traces_move_to_regular_offsets_and_thin_gathers_are_only_binned():
    stray = OFFSET + np.random.default_rng(0).uniform(-20, 20, 32)
    data, offset = np.array([sum(flat_and_curved(stray))] * 2), np.array([stray] * 2)
    data[1, 3:], offset[1, 3:] = 0, np.nan
    step = FillOffsets(offset_range=(50, 1600), spacing=50, **SCAN)
    found = whole(through(memory_stream(data, offset), step))
    assert snr_db(found.amplitude[0], GATHER) > snr_db(data[0], GATHER) + 12
    assert found.live.sum(axis=1).tolist() == [32, 3]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (PartialStack(spacing=0.01), "traces a gather"),
        (FillOffsets(offset_range=(-1600, -100), **SCAN), "misses the survey's offsets"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(step, message):
    with pytest.raises(InputError, match=message):
        through(memory_stream(GATHER, OFFSET), step)
