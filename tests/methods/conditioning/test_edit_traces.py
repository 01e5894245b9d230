import csv

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

import unecho
from tests.methods.conditioning.gathers import OFFSET, band_noise, run, shot
from tests.support import cli, memory_stream, ricker, snr_db, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.methods.base import bind
from unecho.methods.conditioning.edit_traces import EditTraces
from unecho.methods.conditioning.neighbours import running_median
from unecho.methods.conditioning.prediction import predict_cells
from unecho.methods.conditioning.remove_swell import RemoveSwell
from unecho.methods.conditioning.short_time import beside_mutes, from_short_time, short_time_spectra

CLEAN = shot()
LEVEL = CLEAN[:, 250:].std()
TIME = 0.004 * np.arange(500)
HISS = np.random.default_rng(1).normal(0, LEVEL, CLEAN.shape)


def edit(gather, **options):
    stream = memory_stream(gather, OFFSET)
    result = bind(EditTraces(**options), stream).apply(whole(stream))
    found = {(round((n.columns["offset"] - 100) / 25), n.columns["fault"]) for n in result.notes}
    return result.block, found


def spoilt(traces, times=1, plus=0, samples=slice(None)):
    gather = CLEAN.copy()
    gather[traces, samples] = times * gather[traces, samples] + plus
    return gather


FAULTS = {
    "spike": (spoilt([20], plus=50 * LEVEL, samples=300), [20], "spike", 30),
    "huge spike": (spoilt([0], plus=1e30, samples=499), [0], "spike", 30),
    "long spike": (spoilt([47], plus=[30, -50, 40], samples=slice(300, 303)), [47], "spike", 20),
    "burst": (spoilt([9], plus=30 * HISS[0, :60], samples=slice(300, 360)), [9], "burst", 15),
    "hiss": (spoilt([30], plus=5 * HISS[0]), [30], "noisy", 15),
    "hiss on three": (spoilt([7, 8, 9], plus=8 * HISS[:3]), [7, 8, 9], "noisy", 5),
    "hiss on the last": (spoilt([47], plus=8 * HISS[0]), [47], "noisy", 10),
    "hum": (spoilt([12], plus=3 * LEVEL * np.sin(100 * np.pi * TIME)), [12], "noisy", 18),
    "weak": (spoilt([5, 6], 1e-4), [5, 6], "weak", 25),
    "weak first": (spoilt([0], 0.1), [0], "weak", 12),
    "strong": (spoilt([40], 30), [40], "strong", 25),
    "reversed": (spoilt([0, 17, 30, 31, 47], -1), [0, 17, 30, 31, 47], "reversed", 100),
    "reversed section": (spoilt(slice(12, 24), -1), list(range(12, 24)), "reversed", 100),
}


@pytest.mark.parametrize(("gather", "traces", "kind", "least_db"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named_and_mended_and_no_other_trace_changes(gather, traces, kind, least_db):
    block, found = edit(gather)
    assert found == {(trace, kind) for trace in traces}
    assert block.live.all()
    assert snr_db(block.amplitude[0, traces], CLEAN[traces]) > least_db
    np.testing.assert_array_equal(*(np.delete(g, traces, 0) for g in (block.amplitude[0], CLEAN)))


def test_traces_with_no_signal_are_killed_but_not_those_that_a_mute_took():
    gather = spoilt([10, 20, 46, 47], 0)
    gather[20] = 1e-3 * HISS[0]
    block, found = edit(gather)
    assert found == {(10, "dead"), (20, "dead")}
    assert np.flatnonzero(~block.live[0]).tolist() == [10, 20]
    assert not block.amplitude[0, 20].any()


def test_the_action_and_the_tests_can_be_chosen():
    gather = spoilt([17], -1)
    assert np.flatnonzero(~edit(gather, action="kill")[0].live[0]).tolist() == [17]
    block, found = edit(gather, action="list")
    assert found == {(17, "reversed")} and (block.amplitude[0] == gather).all()
    assert edit(gather, polarity=False)[1] == edit(gather, search=False)[1] == set()


def swell(seed, highest):
    noise = np.zeros(CLEAN.shape)
    for traces, start in (slice(0, 2), 250), (slice(14, 17), 100), (slice(30, 38), 300):
        noise[traces, start : start + 200] = np.hanning(200)
    return 10 * LEVEL * noise * band_noise(seed, CLEAN.shape, 1, highest)


@pytest.mark.parametrize(("highest", "least_db"), [(5, 28), (10, 20)])
def test_swell_goes_and_the_signal_under_it_stays(highest, least_db):
    gather = CLEAN + swell(2, highest)
    assert snr_db(gather, CLEAN) < 6
    assert snr_db(run(gather, RemoveSwell()).amplitude[0], CLEAN) > least_db


def test_mutes_and_dead_traces_stay_and_scaling_scales():
    gather = (FAULTS["hiss"][0] + swell(3, 5)) * (0.3 + OFFSET[:, None] / 1500 < TIME)
    gather[25] = 1e6
    steps, live = (EditTraces(), RemoveSwell()), np.arange(48) != 25
    result = run(gather, *steps, live=live).amplitude[0]
    np.testing.assert_array_equal(result == 0, gather == 0)
    for scale in 1e-15, 3e11:
        assert snr_db(run(gather * scale, *steps, live=live).amplitude[0] / scale, result) > 80


@settings(max_examples=15)
@given(
    st.integers(0, 99),
    st.sampled_from([(0.002, 25), (0.002, 70), (0.004, 12), (0.004, 45), (0.008, 20)]),
    st.sampled_from([0, 0.002, 0.03]),
    st.sampled_from([(100, 25, 0), (0, 100, 0), (150, 50, 24), (-400, 25, 0)]),
    st.sampled_from([3, 9, 32]),
)
def test_clean_gathers_come_back_as_they_were(seed, wavelet, noise, spread, traces):
    (interval, peak), (first, step, jitter) = wavelet, spread
    scatter = np.random.default_rng(seed).uniform(-jitter, jitter, traces)
    offset = first + step * np.arange(traces) + scatter
    gather = shot(seed, noise, offset=offset, interval=interval, peak=peak)
    result = run(gather, EditTraces(), RemoveSwell(), offset=offset, interval=interval)
    assert snr_db(result.amplitude[0], gather) > 40


def test_a_direct_wave_that_enters_a_delayed_record_at_the_far_end_is_no_burst():
    direct = ricker(TIME - (OFFSET[:, None] - OFFSET[-4]) / 1500)
    assert edit((HISS + 100 * LEVEL * direct).astype(np.float32))[1] == set()


@pytest.mark.parametrize("sample", [70, 76, 100])
def test_an_event_that_a_filtered_mute_cuts_is_no_fault(sample):
    trace = ricker(TIME - TIME[sample], 12) + np.random.default_rng(0).normal(0, 0.02, len(TIME))
    tops = np.r_[20 + 8 * np.arange(5), sample + 20 * np.arange(len(OFFSET) - 5)]
    muted = trace * (np.arange(len(TIME)) >= tops[:, None])
    gather = sosfiltfilt(butter(4, [6, 70], "band", fs=250, output="sos"), muted).astype("f4")
    assert beside_mutes(gather, 32)[:, 0].all()
    np.testing.assert_array_equal(run(gather, EditTraces(), RemoveSwell()).amplitude[0], gather)


@pytest.mark.parametrize("name", ["viking_small.segy", "viking_cmp807_soft_mute.sgy", "oz31.sgy"])
def test_clean_field_gathers_come_back_as_they_were(shared, name):
    with segyio.open(shared / "data/field" / name, ignore_geometry=True) as file:
        gather, offset = file.trace.raw[:120], file.attributes(37)[:120]
    result = run(gather, EditTraces(), RemoveSwell(), offset=offset).amplitude[0]
    assert (result - gather).std() < 0.01 * gather.std()


def test_a_run_kills_from_a_list_marks_the_seg_y_and_lists_its_edits(tmp_path):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 1000 * TIME, 96
    with segyio.create(tmp_path / "in.sgy", spec) as file:
        for n, trace in enumerate([*CLEAN, *spoilt([17], -1)]):
            file.header[n] = {9: 1 + n // 48, 13: 1 + n % 48, 37: int(OFFSET[n % 48]), 29: 1}
            file.trace[n] = trace
    (tmp_path / "kill.csv").write_text("FFID;Channel;Why\n1;3-4;bird\nall;48;tail buoy\n")
    (tmp_path / "flow.yaml").write_text(
        "input: {path: in.sgy, gather: shot}\ncluster: {workers: 0}\n"
        "steps: [{edit_traces: {kill: kill.csv, edits: edits.csv}}, {write: out.sgy}]"
    )
    status, _, errors = cli("run", tmp_path / "flow.yaml")
    assert status == 0, errors
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        codes, traces = file.attributes(29)[:], file.trace.raw[:]
    assert np.flatnonzero(codes == 2).tolist() == [2, 3, 47, 95]
    assert not traces[codes == 2].any() and (traces[48 + 17] == CLEAN[17]).all()
    rows = csv.DictReader((tmp_path / "edits.csv").read_text().splitlines())
    assert sorted((row["shot"], row["channel"], row["action"]) for row in rows) == [
        *(("1", channel, "killed") for channel in ("3", "4", "48")),
        ("2", "18", "flipped"),
        ("2", "48", "killed"),
    ]
    shots = unecho.open(tmp_path / "in.sgy", gather="shot")
    again = shots.unecho.edit_traces(kill=tmp_path / "edits.csv", search=False)
    assert np.flatnonzero(~again.live.values).tolist() == [2, 3, 47, 48 + 17, 95]


def test_a_kill_list_that_cannot_match_is_noticed():
    assert edit(CLEAN, kill={"cdp": 1, "offset": [100, "200-225"]})[1] == {
        (trace, "listed") for trace in (0, 4, 5)
    }
    with pytest.warns(UnechoWarning, match="no trace matches 1 row: cdp 9. memory has cdp 1"):
        edit(CLEAN, kill=[{"cdp": 9}])
    with pytest.raises(InputError, match="by channel, which is 0"):
        edit(CLEAN, kill=[{"channel": 9}])


@given(st.integers(0, 99), st.integers(1, 20), st.sampled_from([1, 3, 11]))
def test_the_running_median_is_that_of_each_window(seed, traces, width):
    values = np.random.default_rng(seed).integers(0, 6, (traces, 5)).astype(np.float32)
    size = min(width, traces)
    starts = np.clip(np.arange(traces) - size // 2, 0, traces - size)
    expected = [np.sort(values[start : start + size], axis=0)[size // 2] for start in starts]
    np.testing.assert_array_equal(running_median(values, width), expected)


def test_the_short_time_transform_inverts_and_aliased_plane_waves_are_predicted():
    spectra, unit = short_time_spectra(CLEAN, 24, 25)
    assert snr_db(unit * from_short_time(spectra, 24, 500), CLEAN) > 100
    x = np.arange(30)[:, None, None]
    waves = (np.exp(2.9j * x) + 0.5 * np.exp(-1j * x)).astype(np.complex64)
    wanted = np.isin(x, [0, 14, 15])
    prediction, error = predict_cells(waves, wanted, ~wanted)
    np.testing.assert_allclose(prediction[wanted], waves[wanted], atol=0.02)
    assert error.max() < 0.01
