"""The vector FFTs against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from unecho.methods.simd import fft as vector_fft
from unecho.methods.simd import lanes
from unecho.methods.simd.fft import Band, fast_length, tables


@given(st.integers(20, 3000), st.integers(1, 40), st.floats(0, 0.4), st.floats(0.5, 1))
def test_a_band_of_any_signals_goes_there_and_back(samples, rows, low, high):
    signals = np.random.default_rng(samples).normal(size=(rows, samples)).astype("f4")
    length = fast_length(samples)
    bins = slice(1 + int(low * length / 2), int(high * length / 2))
    band, whole = Band(length, bins), fft.rfft(signals.astype(float), length)
    spectra = band.spectra(signals)
    found = lanes.unpack(spectra)[: band.count, :rows].T
    np.testing.assert_allclose(found, whole[:, bins], atol=2e-5 * np.sqrt(length))

    whole[:, : bins.start] = whole[:, bins.stop :] = 0
    analytic = band.analytic(spectra, lanes.empty(lanes.groups(rows), band.analytic_length, 2, 16))
    for version in spectra, band.analytic_spectra(analytic, np.empty_like(spectra)):
        back = band.signals(version, np.empty_like(signals))
        np.testing.assert_allclose(back, fft.irfft(whole, length)[:, :samples], atol=2e-5)


@pytest.mark.parametrize("length", [2, 8, 15, 16, 120, 256, 270, 960, 4096])
def test_the_transform_and_its_inverse_at_every_radix(length):
    signals = np.random.default_rng(length).normal(size=(16, length, 2)) @ [1, 1j]
    packed, fourier = lanes.pack(signals), tables(length)
    vector_fft.fft(packed[0], fourier)
    found = lanes.unpack(packed)[:, fourier.place]
    np.testing.assert_allclose(found, fft.fft(signals), atol=2e-6 * np.sqrt(length))
    vector_fft.inverse_fft(packed[0], fourier)
    np.testing.assert_allclose(lanes.unpack(packed) / length, signals, atol=3e-6)
