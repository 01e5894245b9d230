"""Focusing parameters, sampling, and bands of velocity."""

import warnings

import numpy as np
import pytest

from tests.radon_support import OFFSET, SCAN, flat_and_curved, ignore_aliasing, processed, waves
from tests.support import memory_stream, snr_db, through
from unecho import InputError, UnechoWarning
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.radon.radon_transform import Radon
from unecho.methods.velocity.nmo import Nmo

TIMES = 0.004 * np.arange(420)
LONG = np.linspace(0, 2000, 41)
RAW = {"velocity_range": (1500, 4000), "max_frequency": 60, "solver": "least_squares"}


def resolved(gather, offset, *steps):
    return through(memory_stream(gather, offset), *steps).survey.history[-1]


def reflection(curve, value):
    """Times at 0.8 s and 2000 m/s, from the formulas of the thesis."""
    x = (LONG / (0.8 * 2000)) ** 2
    return {
        "foster_mosher": lambda: 0.8 + (np.hypot(LONG, value) - value) / 2000,
        "fourth_order": lambda: 0.8 * np.sqrt(1 + x + (1 - value) * x**2 / 4),
        "anisotropic": lambda: 0.8 * np.sqrt(1 + x - 2 * value * x**2 / (1 + (1 + 2 * value) * x)),
    }[curve]()


@ignore_aliasing
@pytest.mark.parametrize(
    ("curve", "name", "value"),
    [
        ("foster_mosher", "focus_depth", 1100),
        ("fourth_order", "heterogeneity", 1.4),
        ("anisotropic", "eta", 0.12),
    ],
)
def test_a_parameter_is_fitted_to_the_chosen_event_and_not_a_stronger_one(curve, name, value):
    gather = waves(reflection(curve, value), times=TIMES)
    gather += 2 * waves(np.hypot(0.5, LONG / 1600), times=TIMES)
    step = Radon(curve=curve, focus_from="event", focus_ms=800, **RAW)
    assert resolved(gather, LONG, step)[name] == pytest.approx(value, rel=0.06)


@ignore_aliasing
def test_parameters_come_from_the_velocities():
    gather = waves(np.hypot(0.8, LONG / 2000), times=TIMES)

    def derived(curve, velocity):
        return resolved(
            gather, LONG, Radon(curve=curve, focus_ms=800, focus_velocity=velocity, **RAW)
        )

    assert derived("foster_mosher", 2000)["focus_depth"] == pytest.approx(1600)
    # Interval velocities of 1500 and 2500 for 0.4 s each.
    times = np.linspace(0.4, 0.8, 41)
    rms = np.sqrt((0.4 * 1500**2 + (times - 0.4) * 2500**2) / times)
    layered, castle = dict(zip(times.tolist(), rms.tolist(), strict=True)), 1.22145
    shifted = derived("shifted_hyperbola", layered)
    assert shifted["heterogeneity"] == pytest.approx(castle, 0.005)
    assert shifted["focus_depth"] == pytest.approx(0.4 * rms[-1], 0.001)
    assert derived("anisotropic", layered)["eta"] == pytest.approx((castle - 1) / 8, 0.02)


@ignore_aliasing
def test_after_nmo_the_curve_is_fitted_to_the_slowest_multiple():
    gather = waves(np.hypot(0.8, LONG / 1500), times=TIMES)
    nmo = Nmo(velocity={0: 1500, 0.3: 1500, 0.5: 2100}, stretch_limit=None)
    step = Radon(curve="foster_mosher", focus_ms=800, moveout_ms=(0, 600), max_frequency=60)
    image = 0.8 / np.sqrt(1500.0**-2 - 2100.0**-2)
    assert resolved(gather, LONG, nmo, step)["focus_depth"] == pytest.approx(image, 0.02)


@ignore_aliasing
def test_a_parameter_with_no_source_is_told_of():
    gather = sum(flat_and_curved())
    with pytest.warns(UnechoWarning, match="has no eta and no velocities"):
        assert resolved(gather, OFFSET, Radon(curve="anisotropic", **SCAN))["eta"] == 0
    with pytest.raises(InputError, match="carry no velocities"):
        resolved(gather, OFFSET, Radon(curve="anisotropic", focus_from="velocity", **SCAN))
    with pytest.raises(InputError, match="focus_ms is 9000, and the record ends at 1196 ms"):
        resolved(gather, OFFSET, Radon(curve="t_squared", focus_ms=9000, **SCAN))


def test_aliasing_is_told_with_its_numbers():
    gather = sum(flat_and_curved())
    with warnings.catch_warnings(action="error"):
        entry = resolved(gather, OFFSET, Radon(moveout_ms=(-50, 150), max_frequency=65))
    assert entry["moveout_step_ms"] == pytest.approx(1000 / 65 / (1 - (50 / 1600) ** 2))
    wide = {"moveout_ms": (-100, 2900), "max_frequency": 65}
    with warnings.catch_warnings(action="error"):
        resolved(gather, OFFSET, Radon(**wide))
        resolved(gather, OFFSET, Radon(moveout_ms=(-100, 900), solver="least_squares"))
    with pytest.warns(UnechoWarning, match=r"50 m apart .* 3000 ms wide above 5\.4. Hz.* sparse"):
        resolved(gather, OFFSET, Radon(**wide, solver="least_squares"))
    with pytest.warns(UnechoWarning, match=r"step of 40 ms aliases above 25 Hz.* 15\.4 or less"):
        resolved(gather, OFFSET, Radon(moveout_ms=(-50, 150), moveout_step_ms=40, max_frequency=65))


@ignore_aliasing
@pytest.mark.parametrize("solver", ["least_squares", "lambda_f", "sparse"])
@pytest.mark.parametrize("ends", [(-500, 500), (-1200, -12), (12, 1200)])
def test_linear_noise_goes_whichever_way_it_travels(solver, ends):
    offset = np.linspace(*ends, 140)
    signal = waves(np.hypot(0.7, offset / 3500), np.hypot(1.1, offset / 4000), times=TIMES)
    noise = 2 * waves(0.1 + np.abs(offset) / 900, times=TIMES, peak=12)
    step = Demultiple(curve="linear", reject_velocity=(600, 1500), solver=solver, max_frequency=60)
    assert snr_db(processed(signal + noise, offset, step), signal) > 9


@ignore_aliasing
@pytest.mark.parametrize("curve", ["hyperbolic", "t_squared", "foster_mosher"])
@pytest.mark.parametrize(
    ("band", "kept"),
    [
        ({"cut_velocity": {500: 1750, 1000: 1850}}, [1, 2]),
        ({"keep_velocity": (1800, 2900)}, [1]),
        ({"reject_velocity": (1800, 2900)}, [0, 2]),
    ],
)
def test_a_band_of_stacking_velocities_is_kept_or_rejected(curve, band, kept):
    pairs = (0.7, 1500), (0.75, 2200), (0.9, 4200)
    events = np.array([waves(np.hypot(t, LONG / v), times=TIMES) for t, v in pairs])
    focus = {"foster_mosher": {"focus_depth": 1600}, "t_squared": {"stretch_from_ms": 650}}
    step = Demultiple(curve=curve, max_frequency=55, **band, **focus.get(curve, {}))
    assert snr_db(processed(events.sum(axis=0), LONG, step), events[kept].sum(axis=0)) > 12


def test_velocities_are_refused_after_nmo():
    with pytest.raises(InputError, match="have had NMO"):
        processed(sum(flat_and_curved()), OFFSET, Nmo(velocity=2000), Demultiple(cut_velocity=1600))
