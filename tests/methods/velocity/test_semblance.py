import numpy as np
import pytest
import xarray as xr

import unecho
from tests.lines import write_flow
from tests.support import memory_stream, ricker, through, whole
from unecho.core.errors import InputError
from unecho.methods.velocity.moveout import ANISOTROPIC, traveltime
from unecho.methods.velocity.semblance import Semblance
from unecho.methods.velocity.supergathers import merge_offsets

TIME = 0.004 * np.arange(400)
OFFSET = np.arange(50.0, 2000, 50)


def test_semblance_is_neidell_and_taners():
    random = np.random.default_rng(0)
    arrival, strength = random.uniform(0, 1.6, (60, 12, 1)), random.normal(size=(60, 12, 1))

    def traces(time):
        return (strength * ricker(time - arrival, 12)).sum(axis=0)

    offset = OFFSET[:12]
    step = Semblance(velocity_range=(2000, 2000), window_ms=40)
    found = whole(through(memory_stream(traces(TIME), offset), step)).amplitude[0, 0]
    flat = traces(np.hypot(TIME, offset[:, None] / 2000))
    above, below = (
        np.convolve(a, np.ones(11), "same") for a in (flat.sum(0) ** 2, (flat**2).sum(0))
    )
    np.testing.assert_allclose(found[100:350], (above / below / 12)[100:350], atol=0.01)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_peak_is_at_the_true_velocity_and_eta(scale):
    arrival = traveltime(0.6, OFFSET[:, None], 1 / 2000, ANISOTROPIC, 0.16)
    stream = memory_stream(scale * ricker(TIME + 0.2 - arrival), OFFSET, start=0.2)
    spectra = through(stream, Semblance(velocity_range=(1700, 2400), eta_range=(0, 0.3)))
    spectrum = whole(spectra).amplitude[0, ..., 100]
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    assert [a.values[i] for a, i in zip(spectra.survey.panel, peak, strict=True)] == [0.16, 2000]
    assert 0.9 < spectrum.max() <= 1


def silent(grid):
    """Gathers of 20 traces, of which the first is missing."""
    offset = np.tile(np.linspace(100.0, 2000, 20), (np.prod([len(v) for v in grid.values()]), 1))
    offset[0] = np.nan
    return memory_stream(np.zeros((*offset.shape, 8)), offset, grid=grid)


@pytest.mark.parametrize(
    ("grid", "options", "labels", "gathers"),
    [
        ({"cdp": range(1, 31)}, {"every": 10, "supergather": 3}, [[5, 15, 25]], [3, 3, 3]),
        ({"cdp": range(1, 31)}, {"at": [30, 1], "supergather": 1}, [[1, 30]], [0, 1]),
        ({"cdp": range(1, 31)}, {"at": 15}, [[15]], [11]),
        ({"cdp": [1, 2, 3, 50, 51]}, {"at": [3], "supergather": 3}, [[3]], [2]),
        ({"cdp": [100, 200, 300]}, {}, [[100, 200, 300]], [0, 1, 1]),
        (
            {"inline": [2, 4, 6], "crossline": range(1, 10)},
            {"at": {"inline": 4, "crossline": [2, 9]}, "supergather": (3, 5)},
            [[4], [2, 9]],
            [11, 9],
        ),
    ],
)
def test_supergathers_hold_the_neighbours_of_the_chosen_gathers(grid, options, labels, gathers):
    spectra = through(silent(grid), Semblance(**options))
    assert [values.tolist() for values in spectra.survey.grid.values()] == labels
    block = whole(spectra)
    assert (block.fold / 20).tolist() == gathers
    assert not block.amplitude.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": [99]}, "no CDP 99.*nearest is 30"),
        ({"at": {"inline": [1]}}, "go by cdp"),
        ({"every": (2, 2)}, "not a 3-D survey"),
        ({"velocity_range": (1.5, 4)}, "in m/s"),
        ({"velocity_step": 1e-9}, "too many"),
    ],
)
def test_bad_choices_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        through(silent({"cdp": range(1, 31)}), Semblance(**options))


def test_equal_offsets_are_stacked_and_very_many_are_binned():
    traces = np.array([[1, 0], [3, 4], [0, 0], [5, 6]], np.float32)
    merged, distance = merge_offsets(traces, np.array([-100.0, 100, 150, 200]))
    assert (merged.tolist(), distance.tolist()) == ([[2, 4], [5, 6]], [100, 200])
    offset = np.linspace(100, 5000, 2000)
    merged, distance = merge_offsets(offset[:, None].astype(np.float32), offset)
    assert len(merged) == 256
    np.testing.assert_allclose(merged[:, 0], distance, rtol=1e-6)


def test_runner_and_accessor_agree_before_and_after_nmo(tmp_path):
    options = {"at": [20, 26], "velocity_range": [1300, 2800], "velocity_step": 50}
    steps = [
        {"branch": [{"semblance": options}, {"write": "out/raw.zarr"}]},
        {"nmo": {"velocity": "picks.csv", "stretch_limit": None}},
        {"branch": [{"semblance": options}, {"write": "out/corrected.zarr"}]},
    ]
    unecho.run(write_flow(tmp_path, steps))
    raw, corrected = (xr.open_zarr(tmp_path / f"out/{n}.zarr") for n in ("raw", "corrected"))
    lazy = unecho.open(tmp_path / "line.sgy").unecho.semblance(**options)
    assert lazy.amplitude.dims == ("cdp", "velocity", "time")
    np.testing.assert_array_equal(lazy.amplitude, raw.amplitude)
    for spectra in raw, corrected:
        peaks = spectra.amplitude.sel(time=[0.3, 0.6, 0.9]).idxmax("velocity")
        np.testing.assert_array_equal(peaks, [[1500, 1500, 2400]] * 2)
    np.testing.assert_allclose(corrected.nmo_velocity.sel(time=0.6), 1950)
