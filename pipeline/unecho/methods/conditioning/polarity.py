"""How alike neighbouring traces are, and which of them have reversed polarity."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples
from unecho.methods.conditioning.short_time import Spectra, cell_power

_WINDOWS = 24
"""The windows that are correlated, at most. Twice as many find a few more, at twice the cost."""
_CHANCE = 0.5
"""The similarity that windows of unrelated traces reach, which therefore counts for nothing."""
_LONGEST_RUN, _LONGEST_END_RUN = 16, 3
"""The most reversed traces side by side: a cable's section, or a few at the end of the spread."""


def pair_similarity(first: Spectra, second: Spectra, weights: Samples) -> Samples:
    """(pair, window): the extreme value of the whitened cross-correlation, from -1 to 1.

    The lag is free, up to a quarter of the window, so neither moveout nor statics change the
    sign. Whitening narrows the peak, which keeps its side lobes from being taken for it (Knapp
    and Carter, 1976). `weights` says how far to trust each frequency.
    """
    bins = np.flatnonzero(weights > 0.1)
    if not len(bins):
        return np.zeros(first.shape[:2], np.float32)
    band = slice(int(bins[0]), int(bins[-1]) + 1)
    cross = np.ascontiguousarray(first[..., band] * second[..., band].conj())
    strength: Samples = np.empty(cross.shape, np.float32)
    _whiten(
        cross.view(np.float32).ravel(), np.tile(weights[band], cross.shape[1]), strength.ravel()
    )
    basis = _lag_basis(len(weights) - 1, band.start, band.stop)
    correlation = basis @ cross.view(np.float32).reshape(-1, basis.shape[1]).T
    peak, trough = correlation.max(axis=0), correlation.min(axis=0)
    extreme = np.where(peak > -trough, peak, trough).reshape(first.shape[:2])
    return extreme / (strength @ np.ones_like(weights[band]))


@compiled(error_model="numpy", fastmath={"contract"})
def _whiten(cross: Samples, weights: Samples, strength: Samples) -> None:
    """Give each complex value the modulus `strength`: its fourth root, times a repeating weight."""
    for start in range(0, len(strength), len(weights)):
        parts, moduli = cross[2 * start :], strength[start:]
        for i in range(len(weights)):
            real, imaginary = parts[np.uintp(2 * i)], parts[np.uintp(2 * i + 1)]
            # In double precision, since these are the fourth powers of amplitudes.
            size = np.float32(np.sqrt(np.float64(real) ** 2 + np.float64(imaginary) ** 2) + 1e-30)
            moduli[i] = np.sqrt(np.sqrt(size)) * weights[i]
            gain = moduli[i] / size
            parts[np.uintp(2 * i)], parts[np.uintp(2 * i + 1)] = real * gain, imaginary * gain


def reversed_traces(spectra: Spectra, rows: NDArray[np.intp], weights: Samples) -> NDArray[np.intp]:
    """The positions in `rows` of the traces whose polarity is opposite to the others'.

    Each pair of neighbours votes, from -1 (opposite in every window) to 1. Reversed traces lie
    between two opposed pairs, among pairs that agree. Doubt leaves a trace as it is.
    """
    if len(rows) < 6:
        return rows[:0]
    chosen = spectra[:, 1 : -1 : -(-spectra.shape[1] // _WINDOWS)]
    chosen = chosen[rows]
    similarity = pair_similarity(chosen[:-1], chosen[1:], weights)
    # Above the first arrival there may be only a filter's ringing, which is alike on all traces.
    power = cell_power(chosen) @ weights
    begun = np.logical_or.accumulate(power > 0.01 * power.max(axis=1, keepdims=True), axis=1)
    trust = np.maximum(np.abs(similarity) - _CHANCE, 0) ** 3 * (begun[1:] & begun[:-1])
    trust[np.count_nonzero(trust, axis=1) < 4] = 0
    return _between_opposed((np.sign(similarity) * trust).sum(axis=1) / (trust.sum(axis=1) + 0.02))


def _between_opposed(votes: Samples) -> NDArray[np.intp]:
    """The traces that opposed pairs fence off, the shortest runs first. Pair i is i and i + 1."""
    count = len(votes) + 1
    edges = {}
    for pair in np.flatnonzero(votes < -0.4).tolist():
        usual = np.median(np.delete(votes[max(pair - 4, 0) : pair + 5], min(pair, 4)))
        if usual > 0.6 and votes[pair] < -0.6 * usual:
            edges[pair + 1] = -votes[pair]
    bounds = [0, *edges, count]
    found: list[int] = []
    # A run at an end of the spread has only one pair to vouch for it, so it comes later.
    runs = sorted(
        pairwise(bounds), key=lambda run: run[1] - run[0] + 1.5 * (run[0] == 0 or run[1] == count)
    )
    for start, stop in runs if edges else ():
        fences = [edges.get(edge, 0) for edge in (start, stop) if 0 < edge < count]
        inside, length = votes[start : stop - 1].min(initial=1), stop - start
        if len(fences) == 1:
            beyond = votes[stop : stop + 2] if start == 0 else votes[max(start - 3, 0) : start - 1]
            sure = min(*fences, inside, beyond.min(initial=1)) > (0.6 if length == 1 else 0.8)
            sure = sure and length <= _LONGEST_END_RUN
        else:
            sure = min(*fences, inside) > (0.4 if length == 1 else 0.7 if length <= 3 else 0.85)
            sure = sure and length <= min(_LONGEST_RUN, count // 3)
        if sure:
            found += range(start, stop)
            edges[start] = edges[stop] = 0
    return np.array(sorted(found), np.intp)


@lru_cache(maxsize=32)
def _lag_basis(hop: int, start: int, stop: int) -> Samples:
    """(lag, 2 frequencies): the inverse transform, at eight lags to the shortest period or so."""
    lags = np.linspace(-hop / 2, hop / 2, 4 * stop + 1)
    waves = np.exp(-1j * np.pi / hop * np.outer(lags, np.arange(start, stop)))
    return waves.astype(np.complex64).view(np.float32)
