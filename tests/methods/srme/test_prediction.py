import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ricker, snr_db
from unecho.core.survey import TimeAxis
from unecho.methods.srme import prediction
from unecho.methods.srme.regular_grid import along_cable, along_line
from unecho.methods.srme.source_variation import compare_shots, departures
from unecho.methods.srme.spectra import Spectra

TIME = TimeAxis(0.0, 0.004, 300)


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]


def plain_terms(line, source, aperture, orders):
    """The sums over the bounce point, written out."""
    nodes, count = line.shape

    def taper(offset):
        return prediction.offset_taper(np.array(offset), count, aperture)

    def data(s, r):
        return line[max(s, r), abs(s - r)] * taper(s - r) if abs(s - r) < count else 0

    row, terms = [data(source, k) for k in range(nodes)], []
    for _ in range(orders):
        row = [sum(row[k] * data(k, r) for k in range(nodes)) for r in range(nodes)]
        terms.append([row[source - h] for h in range(count)])
        row = [value * taper(source - r) for r, value in enumerate(row)]
    return terms


@pytest.mark.parametrize(("count", "aperture"), [(9, 3), (5, 4)])
def test_the_terms_are_the_sums_over_bounce_points(count, aperture):
    line, sources = noise(count, 1, 20, count), np.array([8, 9, 14])
    terms = prediction.surface_terms(line, sources, aperture, 2)
    for i, source in enumerate(sources):
        expected = plain_terms(line[0], source, aperture, 2)
        np.testing.assert_allclose(terms[:, 0, i], expected, atol=1e-4)


@given(st.integers(0, 99), st.integers(6, 20), st.integers(2, 5))
def test_a_flat_earth_gives_what_a_line_of_like_shots_gives(seed, count, aperture):
    gather, water = noise(seed, 3, count), noise(seed + 1, 3, aperture + 1)
    line, layer = (np.repeat(a[:, None], 3 * count, axis=1) for a in (gather, water))
    source = np.array([2 * count - 1])
    np.testing.assert_allclose(
        prediction.flat_terms(gather, aperture, 3),
        prediction.surface_terms(line, source, aperture, 3)[:, :, 0],
        atol=0.02,
    )
    np.testing.assert_allclose(
        prediction.flat_water_layer_terms(gather, aperture, water),
        prediction.water_layer_terms(line, source, aperture, layer)[:, :, 0],
        atol=0.002,
    )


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
