"""`demultiple` with no parameters, on gathers with the faults of field data."""

import warnings

import numpy as np
import pytest
from scipy import signal

from tests.radon_support import waves
from tests.support import memory_stream, snr_db, whole
from unecho import InputError, UnechoWarning
from unecho.methods.base import bind
from unecho.methods.radon.demultiple import Demultiple

TIMES, OFFSET = 0.004 * np.arange(512), np.linspace(100, 2450, 48)
SHAPE = (OFFSET / OFFSET[-1]) ** 2
RANDOM = np.random.default_rng(3)


def events(times, moveout=0.0):
    return sum(
        RANDOM.choice([-1, 1])
        * (1 - 0.3 * SHAPE[:, None])
        * waves(t + moveout * SHAPE, times=TIMES)
        for t in times
    )


PRIMARIES = events([0.4, 0.6, 0.85, 1.1, 1.3, 1.55, 1.8]) + RANDOM.normal(0, 0.01, (48, 512))
MULTIPLES = events([0.82, 1.2], 0.25) + events([1.0, 1.45, 1.65], 0.18)
DATA = PRIMARIES + MULTIPLES


def run(gathers, offset=OFFSET, **options):
    stream = memory_stream(gathers, offset)
    stage = bind(Demultiple(**options), stream)
    return stage.apply(whole(stream)), stage.resolved


def output(gather, **options):
    return run(gather, **options)[0].block.amplitude[0]


@pytest.fixture(scope="module")
def clean():
    score = snr_db(output(DATA), PRIMARIES)
    assert score > 25
    return score


def spike(sample, size):
    return lambda trace: trace + size * (np.arange(len(trace)) == sample)


FAULTS = {
    "a spike": (20, spike(300, 1e4)),
    "a spike on a reflection, on the first trace": (0, spike(275, 30)),
    "the greatest float, on the last trace": (47, spike(400, 3e38)),
    "noise": (30, lambda trace: trace + np.random.default_rng(0).normal(0, 6, len(trace))),
    "mild noise": (46, lambda trace: trace + np.random.default_rng(0).normal(0, 1, len(trace))),
    "a burst": (9, lambda trace: trace + 20 * np.sin(20 * TIMES) * (np.abs(TIMES - 1.3) < 0.3)),
    "reversed": (5, lambda trace: -trace),
    "nearly dead": (12, lambda trace: 0.01 * trace),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_trace_costs_the_others_little(clean, fault):
    trace, spoil = FAULTS[fault]
    gather, others = DATA.copy(), np.arange(48) != trace
    gather[trace] = spoil(gather[trace])
    result, _ = run(gather)
    found = result.block.amplitude[0]
    assert snr_db(found[others], PRIMARIES[others]) > clean - 3
    assert np.linalg.norm(found[trace].astype(float)) <= 1.001 * np.linalg.norm(gather[trace])
    assert result.counts["traces_with_outliers"] == 1


def test_a_nearly_dead_trace_is_left_as_it_is_and_named():
    gather = DATA * np.where(np.arange(48) == 12, 0.05, 1)[:, None]
    result, _ = run(gather)
    assert np.array_equal(result.block.amplitude[0, 12], gather[12].astype("f4"))
    assert [note.detail for note in result.notes] == ["nearly dead at offset 700"]


def test_clean_gathers_have_no_outliers_and_no_notes():
    result, _ = run(DATA)
    assert (result.counts, result.notes) == ({"thin_gathers": 0}, [])


@pytest.mark.parametrize("gather", [0, 5])
def test_a_wrong_offset_is_named_and_decides_nothing(clean, gather):
    """Gather 5 is among those sampled, and gather 0 is not."""
    offset = np.tile(OFFSET, (11, 1))
    offset[gather, -1] = 24500
    result, resolved = run([DATA] * 11, offset)
    assert resolved["reference_offset"] == 2450
    assert snr_db(result.block.amplitude[:, :-1], [PRIMARIES[:-1]] * 11) > clean - 1
    assert np.array_equal(result.block.amplitude[gather, -1], DATA[-1].astype("f4"))
    [note] = result.notes
    assert (note.gather, note.warning) == (gather, True)
    assert "trace 48 has offset 24500" in note.detail


def test_far_offsets_that_only_a_part_of_the_survey_has_are_not_wrong():
    offset = np.tile(OFFSET, (11, 1))
    offset[0] *= 1.5
    result, resolved = run([DATA] * 11, offset)
    assert (resolved["reference_offset"], result.notes) == (3675, [])


@pytest.mark.parametrize("seed", range(12))
def test_odd_gathers_come_back_finite_with_their_mutes_and_no_louder(seed):
    random = np.random.default_rng(seed)
    traces, samples = random.choice([2, 3, 5, 9, 20]), random.choice([3, 20, 33, 150])
    gathers = random.normal(size=(3, 1, samples)) + 0.3 * random.normal(size=(3, traces, samples))
    gathers *= random.uniform(size=(3, traces, 1)) > random.choice([0, 0.5, 1])
    gathers *= np.arange(samples) >= random.integers(0, samples, (3, traces, 1))
    offset = np.sort(random.choice([-900, -100, 0, 100, 100, 500, 2000], traces)) + 1
    stream = memory_stream(gathers, offset, start=random.choice([-0.1, 0, 2]))
    step = Demultiple(
        min_fold=2, solver=random.choice(["sparse", "least_squares"]), check_moveout=False
    )
    with warnings.catch_warnings(action="ignore", category=UnechoWarning):
        found = bind(step, stream).apply(whole(stream)).block.amplitude
    assert not found[gathers == 0].any()
    assert np.linalg.norm(found) <= 1.05 * np.linalg.norm(gathers)


def test_amplitudes_may_fall_as_the_cube_of_time(clean):
    decay = np.maximum(TIMES, 0.3) ** -3
    assert snr_db(output(DATA * decay) / decay, PRIMARIES) > clean - 4


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_scaling_the_input_scales_the_output(scale):
    assert snr_db(output(DATA * scale).astype(float) / scale, output(DATA)) > 70


def test_a_mute_that_a_filter_has_softened_is_still_a_mute():
    live = 0.2 + 1.2 * OFFSET[:, None] / OFFSET[-1] < TIMES
    band = signal.butter(4, [4, 70], "band", fs=250, output="sos")
    data, primaries = (signal.sosfiltfilt(band, gather * live) for gather in (DATA, PRIMARIES))
    found = output(data, start_ms=0)
    assert snr_db(found * live, primaries * live) > 20
    # Taken for data, the mute would be filled with the inverted multiples.
    deep_in_mute = 0.05 + 1.2 * OFFSET[:, None] / OFFSET[-1] > TIMES
    assert snr_db(found[10:][deep_in_mute[10:]], data[10:][deep_in_mute[10:]]) > 60


def test_no_one_gather_moves_the_start():
    spoilt = DATA.copy()
    spoilt[0] += np.random.default_rng(0).normal(0, 20, 512)
    starts = [run(gathers)[1]["start_ms"] for gathers in ([DATA] * 3, [DATA, spoilt, DATA])]
    assert starts[0] == pytest.approx(730, abs=30)
    assert starts[1] == pytest.approx(starts[0], abs=5)


def test_nothing_is_taken_where_no_multiple_can_be_in_the_record():
    gather = events([1.2, 1.4, 1.7]) + 0.5 * events([1.5], 0.2)
    with pytest.warns(UnechoWarning, match="first multiple, at 23.. ms, is below the end"):
        assert np.array_equal(output(gather), gather.astype("f4"))


def test_a_model_that_is_weak_beside_the_primaries_scatter_is_left():
    """Diffractions curve both ways after NMO, about an apex that need not be at zero offset."""
    random, gather = np.random.default_rng(5), PRIMARIES.copy()
    for time in np.linspace(0.9, 1.8, 12):
        bend = random.uniform(-0.3, 0.3) * ((OFFSET - random.uniform(0, 2000)) / 2450) ** 2
        gather += 0.1 * waves(time + bend, times=TIMES)
    protected, whole_model = (
        snr_db(output(gather, protect_primaries=p), gather) for p in (None, False)
    )
    assert protected > whole_model + 3


def test_a_steep_event_that_begins_above_the_first_multiple_is_left():
    """The wide-angle part of a shallow primary runs far below the start, at 0.73 s."""
    steep = 2 * waves(0.55 + 0.4 * SHAPE, times=TIMES) * np.minimum(3 * SHAPE, 1)[:, None]
    assert snr_db(output(DATA + steep) - output(DATA), steep) > 15


def test_without_near_offsets_the_stack_is_not_changed():
    far = slice(34, None)
    found = run(DATA[far], OFFSET[far], check_moveout=False, start_ms=0)[0].block.amplitude[0]
    assert snr_db(found, PRIMARIES[far]) > snr_db(DATA[far], PRIMARIES[far]) + 2
    assert snr_db(found.sum(axis=0), DATA[far].sum(axis=0)) > 35


RAW = sum(
    waves(np.hypot(t, OFFSET / v), times=TIMES)
    for t, v in [(0.4, 1500), (0.7, 1700), (0.8, 1500), (1.1, 1900), (1.4, 2100)]
)


def test_gathers_without_nmo_are_refused_unless_the_user_insists():
    with pytest.raises(InputError, match=r"have had no NMO.*check_moveout: false"):
        run(RAW)
    with pytest.warns(UnechoWarning, match="Have these gathers had NMO"):
        run(RAW, cut_ms=100)
    assert run(RAW, check_moveout=False, start_ms=0)[0].block.extra["removed_energy"] > 0.3


def test_noise_alone_is_a_doubt_and_not_a_refusal():
    with pytest.warns(UnechoWarning, match="Have these gathers had NMO"):
        run(np.random.default_rng(0).normal(size=DATA.shape))


@pytest.mark.parametrize(
    "given",
    [
        {"cut_ms": 0.1},
        {"cut_ms": {800: 0.12, 1500: 0.08}},
        {"moveout_ms": (-0.1, 0.6)},
        {"reject_ms": (0.1, 0.5)},
        {"by_place": [{"cdp": 1, "cut_ms": 0.1}]},
    ],
)
def test_moveouts_in_seconds_are_refused(given):
    with pytest.raises(InputError, match="seems to be in seconds"):
        run(DATA, **given)


@pytest.mark.parametrize("given", [{"start_ms": 0.7}, {"cut_ms": {0.8: 120, 1.5: 80}}])
def test_times_in_seconds_draw_a_warning(given):
    with pytest.warns(UnechoWarning, match="seem to be in seconds"):
        run(DATA, **given)


def test_what_a_cut_takes_from_the_flat_events_is_measured_and_told():
    result, _ = run(PRIMARIES, cut_ms=4, start_ms=0)
    found = result.block.amplitude[0]
    lost = 1 - (found.sum(axis=0) ** 2).sum() / (PRIMARIES.sum(axis=0) ** 2).sum()
    assert lost > 0.4
    assert result.block.extra["removed_flat_energy"] == pytest.approx([lost], abs=0.05)
    [note] = result.notes
    assert note.warning
    assert "of the flat energy" in note.detail
    assert run(DATA)[0].block.extra["removed_flat_energy"] < 0.05
