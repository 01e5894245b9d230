import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ricker, snr_db
from unecho.core.survey import TimeAxis
from unecho.methods.srme import prediction
from unecho.methods.srme.bounce import bounce_factor
from unecho.methods.srme.regular_grid import along_cable, along_line
from unecho.methods.srme.source_variation import compare_shots, departures
from unecho.methods.srme.spectra import Spectra

TIME = TimeAxis(0.0, 0.004, 300)


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]


def plain_multiples(line, source, aperture, inverse):
    """M = a P D with P = D - M, as dense matrices and a direct solve, for a bounce factor of 1."""
    nodes, count = line.shape
    s, r = np.indices((nodes, nodes))
    taper = prediction.offset_taper(s - r, count, aperture) * (np.abs(s - r) < count)
    data = line[np.maximum(s, r), np.abs(s - r).clip(0, count - 1)] * taper
    row = np.linalg.solve((np.eye(nodes) + inverse * data * taper[source]).T, data[source])
    return (inverse * row @ data)[source - np.arange(count)]


def no_bounce(frequencies, width):
    return np.ones((frequencies, 1, width), "c8")


@pytest.mark.parametrize(("count", "aperture"), [(9, 3), (5, 4)])
def test_the_multiples_solve_the_equation_where_its_series_diverges(count, aperture):
    line, sources = noise(count, 1, 80, count), np.array([8, 9, 14, 70])
    matrix = prediction.BandMatrix(1, 80, count, aperture).fill(line)
    terms = prediction.surface_terms(matrix, sources, no_bounce(1, 16), count + aperture)
    inverse = np.array([0.6], "c8")
    assert np.abs(np.linalg.eigvals(inverse * terms.coupling)).max() > 1
    multiples, slope = terms.multiples(inverse)
    for i, source in enumerate(sources):
        expected, moved = (plain_multiples(line[0], source, aperture, a) for a in (0.6, 0.60001))
        np.testing.assert_allclose(multiples[0, i], expected, atol=2e-3)
        np.testing.assert_allclose(slope[0, i], (moved - expected) / 1e-5, rtol=0.02, atol=0.02)


@given(st.integers(0, 99), st.integers(6, 20), st.integers(2, 5), st.floats(-0.02, 0.02))
def test_a_plane_earth_gives_what_a_line_of_its_shots_gives(seed, count, aperture, dip):
    gather, water = noise(seed, 3, count), noise(seed + 1, 3, count)
    source, tilt, inverse = np.array([2 * count - 1]), np.full(3, 1j * dip), np.full(3, 0.02, "c8")

    def matrix(shot, tilt):
        delay = np.exp(2 * tilt[:, None, None] * (np.arange(3 * count) - source)[:, None])
        return prediction.BandMatrix(3, 3 * count, count, aperture).fill(shot[:, None] * delay)

    bounce = noise(seed + 2, 3, 1, 32)
    pairs = [
        (
            prediction.plane_terms(gather, aperture, bounce, 3, tilt),
            prediction.surface_terms(matrix(gather, tilt), source, bounce, 3),
        ),
        (
            prediction.plane_water_layer_terms(gather, aperture, water),
            prediction.water_layer_terms(matrix(gather, 0 * tilt), matrix(water, 0 * tilt), source),
        ),
    ]
    for plane, line in pairs:
        np.testing.assert_allclose(plane.multiples(inverse), line.multiples(inverse), atol=1e-3)


def test_the_bounce_factor_has_the_limits_of_ghosts_and_obliquity():
    cosine = np.array([1, 0.8, 0.6])
    np.testing.assert_allclose(bounce_factor(30, cosine, (0, 0), 1500), cosine)
    np.testing.assert_allclose(bounce_factor(1, cosine, (0, 6), 1500), 1, atol=0.03)
    np.testing.assert_allclose(bounce_factor(1, cosine, (6, 8), 1500), 1 / cosine, rtol=0.06)
    # The notch of a cable at 15 m moves from 50 Hz to 62.5 Hz at 37 degrees.
    frequency = np.arange(30, 80, 0.5)
    size = np.abs(bounce_factor(frequency, cosine[:2, None], (0, 15), 1500))
    np.testing.assert_allclose(frequency[size.argmax(axis=1)], [50, 62.5], atol=1)


@pytest.mark.parametrize("start", [0.0, 0.2, -0.1])
def test_a_product_of_spectra_adds_the_times_and_does_not_wrap(start):
    time = TimeAxis(start, 0.004, 300)
    spectra = Spectra.of(time, 110, 1.0)
    early, late = (spectra.forward(ricker(time.values - t).astype("f4")) for t in (0.35, 1.0))
    product = spectra.inverse(early * early)
    assert time.values[product.argmax()] == pytest.approx(0.7)
    assert np.abs(spectra.inverse(late * late)).max() < 0.06 * product.max()


def test_a_steep_hyperbola_is_interpolated_across_dead_channels():
    def event(offset):
        return ricker(TIME.values - np.hypot(0.5, offset[:, None] / 1650)).astype("f4")

    known, wanted = np.delete(110 + 25.0 * np.arange(50), [7, 30]), 125 + 25.0 * np.arange(48)
    assert snr_db(along_cable(event(known), known, wanted, 25, TIME, 1500), event(wanted)) > 28


@given(st.integers(0, 999))
def test_interpolation_between_shots_follows_a_wave_and_holds_the_ends(seed):
    known = 25 * np.arange(30) + np.random.default_rng(seed).uniform(-8, 8, 30)
    wanted = np.r_[-100, np.arange(60, 660, 12.5), 900]
    values = along_line(known, wanted, 25) @ np.sin(known / 30)
    np.testing.assert_allclose(values, np.sin(wanted.clip(known[0], known[-1]) / 30), atol=0.04)


def test_a_shots_own_delay_and_strength_are_told_from_dip():
    spectra, place = Spectra.of(TIME, 90, 1.0), 25.0 * np.arange(25)
    delay, strength = 1.5e-4 * place, np.ones(25)
    delay[12] += 0.003
    strength[12] = 1.2
    traces = strength[:, None] * ricker(TIME.values - 0.5 - delay[:, None])
    shots = spectra.forward(traces.astype("f4"))[:, None]
    steps = [compare_shots(*shots[i - 1 : i + 1], spectra.frequency) for i in range(1, 25)]
    found = departures(place, np.array([(np.nan, np.nan), *steps]))
    # The parabola through thirteen shots takes up a sixth of what one of them has.
    np.testing.assert_allclose(found[12], [0.003 * 0.825, np.log(1.2) * 0.825], rtol=0.05)
    np.testing.assert_allclose(found[:5], 0, atol=1e-5)
