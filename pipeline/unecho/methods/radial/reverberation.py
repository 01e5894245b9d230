"""Water-layer multiples, predicted on radial traces (Taner, 1980).

The radial traces are sampled in vertical time, which divides the lag t0 / cos(angle) of each by its
own factor, so that one gap serves them all. The operator has taps around one period and two. Those
are the terms of Backus's (1959) filter (1 + R z)^2, which a reflection needs that reverberates at
both the source and the receiver.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.survey import TimeAxis
from unecho.methods.radial.slices import Floats, Samples, Spread
from unecho.methods.radial.wedge import Wedge, most_vertical_samples

_ANGLE_STEP = 0.1
"""Operators are designed at these steps of asinh(tan(angle)): 6 degrees, less at wide angles."""
_PREWHITENING = 0.003
"""The share of the energy that is added to the diagonal of the normal equations."""
_WIDE_STEPS = 3.5
"""The half-width, in angle steps, of the range that designs a wide operator. Over a few degrees an
operator also fits the primaries that cross a multiple, and removes them; over 20 it cannot."""
_WIDE_CHANCE, _NARROW_CHANCE = 0.04, 0.3
"""The energy that a wide operator predicts by chance, over that which it leaves; and the same for
what a narrow one adds. An operator that does no better is not applied. These and `_WIDE_STEPS` were
chosen on wave-equation lines, where nearby values give the same stacks within 0.2 dB."""
_MOSTLY_PRIMARIES = 0.5
"""Where less than this share of the energy is unpredictable, there are few primaries to fit by
chance, and `_NARROW_CHANCE` falls as the square of the share. With 1 in its place, ray-traced shots
gain 0.2 dB at most, and the stack of a deep-water wave-equation line loses 0.4 dB."""


@dataclass(frozen=True)
class ReverberationFilter:
    """Predictive deconvolution in overlapping windows of vertical time and angle."""

    length: float
    """Of each cluster of taps, in seconds."""
    window: float
    """Of each design window, in seconds."""
    max_angle: float
    """In radians."""

    def multiples(self, wedge: Wedge, traces: Samples, offset: Floats, time: TimeAxis) -> Samples:
        """The predicted multiples of live (trace, time) samples, at ascending signed offsets.

        The traces are moved to vertical time and read along radial traces. `predict` works on
        those, and its result alone is taken back to the recorded offsets and times.
        """
        level, vertical = np.abs(traces).max(), wedge.vertical_axis(offset, time)
        if not level or vertical.end < 1.5 * wedge.period:
            return np.zeros_like(traces)
        spread, times = Spread.of(traces / level, offset), vertical.values
        wanted = wedge.tangent(offset[:, None], times)
        wanted[:, times < 1.5 * wedge.period] = np.nan
        tangent = self._tangents(wanted, spread, wedge.velocity * vertical.end)
        if len(tangent) < 2:
            return np.zeros_like(traces)
        paths = wedge.offset(tangent[:, None], times)
        panel = wedge.flatten(spread, time, vertical).along_slices(paths)
        # The direct wave has no multiples.
        panel *= np.clip(4 * times / wedge.period - 2, 0, 1).astype(np.float32)
        recorded = (paths >= offset[0] - spread.spacing) & (paths <= offset[-1] + spread.spacing)
        # Nothing predicts the sea floor's own reflection, so it is not fitted.
        recorded &= (panel != 0) & (times > 1.5 * wedge.period)
        period = wedge.period / time.interval
        half = max(1, round(min(self.length / 2 / time.interval, period / 4)))
        hop = max(min(round(self.window / 2 / time.interval), vertical.count), 4 * half)
        # Against spreading, so that the floor's own reflection does not decide each operator.
        gain = np.sqrt(np.maximum(times, time.interval), dtype=np.float32)
        panel *= gain
        prediction = predict(panel, recorded, _angle_weights(tangent), period, half, hop)
        prediction /= gain
        fade = (self.max_angle - np.abs(np.arctan(tangent))) / (0.05 * self.max_angle)
        prediction *= np.clip(fade, 0, 1).astype(np.float32)[:, None]
        flat = Spread(prediction, tangent).along_slices(wanted)
        return level * wedge.unflatten(flat, offset, vertical, time)

    def peak_bytes(self, traces: int, time: TimeAxis, dips: bool) -> int:
        """Scratch memory for one gather."""
        samples, taps = most_vertical_samples(time, dips), 2 * self.length / time.interval + 4
        return int(500 * traces * samples + 1500 * taps**2)

    def _tangents(self, wanted: Floats, spread: Spread, depth: float) -> Floats:
        """Radial traces about a trace spacing apart where they leave the spread or the record."""
        steepest = math.tan(self.max_angle)
        least = np.fmin.reduce(wanted, axis=None, initial=steepest)
        greatest = np.fmax.reduce(wanted, axis=None, initial=-steepest)
        reach = np.abs(spread.offset).max()
        if not reach:
            return np.array([-1e-3, 1e-3])
        corner = reach / depth
        first, last = np.arcsinh(np.clip([least, greatest], -steepest, steepest) / corner)
        step = np.clip(spread.spacing / reach, 0.5 / len(wanted), 0.05)
        return corner * np.sinh(np.arange(first - step, last + 2 * step, step))


def removed_share(
    wedge: Wedge, traces: Samples, multiples: Samples, offset: Floats, time: TimeAxis
) -> float:
    """The share of the energy that subtraction takes, from the first multiple down.

    It is measured within 30 degrees of the vertical, where a stack gets its multiples, and with a
    gain in proportion to time.
    """
    times = time.values
    zone = (times > 1.9 * wedge.period) & (np.abs(offset[:, None]) < wedge.velocity * times / 2)
    before = traces * (zone * times)
    after = before - multiples * (zone * times)
    energy = np.vdot(before, before)
    return float(1 - np.vdot(after, after) / energy) if energy else 0.0


def _angle_weights(tangent: Floats) -> Samples:
    """(design angle, radial trace) triangular weights, which sum to 1 on each trace."""
    position = np.arcsinh(tangent) / _ANGLE_STEP
    angles = np.arange(math.floor(position[0]), math.ceil(position[-1]) + 1)
    return np.maximum(1 - np.abs(position - angles[:, None]), 0).astype(np.float32)


def predict(
    panel: Samples, recorded: NDArray[np.bool_], angles: Samples, period: float, half: int, hop: int
) -> Samples:
    """The least-squares prediction of each trace from its samples one and two periods earlier.

        m[n] = sum over |k| <= half of  a[k] d[n - period - k] + b[k] d[n - 2 period - k]

    `panel` holds d as (radial trace, sample), and the result m has its shape. `period`, `half` and
    `hop` are in samples. a and b minimise the energy of d - m on the samples that are `recorded`,
    in windows of 2 `hop` samples, and for each row of `angles`, which weighs the traces.
    """
    samples = panel.shape[1]
    lags = [round(period), round(2 * period)]
    lead, length = lags[-1] + hop, fft.next_fast_len(2 * hop + 2 * half, real=True)
    padded = np.pad(panel, ((0, 0), (lead, 2 * hop)))
    fitted = np.pad(recorded, ((0, 0), (lead, 2 * hop)))
    output = np.zeros_like(padded)
    taper = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
    for start in range(lead - hop + lags[0], lead + samples, hop):
        here = slice(start, start + 2 * hop)
        rows = np.flatnonzero(fitted[:, here].any(axis=1))
        if not len(rows):
            continue
        span = slice(max(rows[0] - 2, 0), rows[-1] + 3)
        weight = taper * fitted[span, here]
        earlier = np.stack([padded[span, start - lag : here.stop - lag] for lag in lags])
        weights = angles[angles[:, span].any(axis=1), span]
        target = fft.rfft(weight * padded[span, here], length)
        operators = _design(fft.rfft(weight * earlier, length), target, weights, length, half)
        spectra = (_mix(weights.T, operators) * fft.rfft(taper * earlier, length)).sum(axis=0)
        output[span, here] += taper * fft.irfft(spectra, length)[:, : 2 * hop]
    return output[:, lead : lead + samples]


def _design(
    earlier: NDArray[np.complex64],
    target: NDArray[np.complex64],
    weights: Samples,
    length: int,
    half: int,
) -> NDArray[np.complex64]:
    """Wiener's normal equations at each angle. Returns spectra as (term, angle, frequency).

    `earlier` is (term, trace, frequency), for the panel one and two periods back, and `target` is
    (trace, frequency). Both are transforms of `length` samples. `weights` is (angle, trace).
    """
    terms, taps = len(earlier), np.arange(-half, half + 1)
    size, conjugate = terms * len(taps), earlier.conj()
    auto = fft.irfft(_mix(weights, conjugate[:, None] * earlier), length).astype(float)
    cross = fft.irfft(_mix(weights, conjugate * target), length)[..., taps]
    matrix = auto[..., taps[:, None] - taps].transpose(2, 0, 3, 1, 4).reshape(-1, size, size)
    right = cross.transpose(1, 0, 2).reshape(-1, size)
    energy = 2 * (weights @ (target * target.conj()).real.sum(axis=1)) / length
    # The target's power in the damping keeps faint samples from being scaled up to fit it.
    matrix += (_PREWHITENING * (auto[0, 0, :, 0] + energy) + 1e-20)[:, None, None] * np.eye(size)
    solution = _solve_operators(matrix, right, energy.astype(float))
    operators = np.zeros((terms, len(weights), length), np.float32)
    operators[..., taps] = solution.reshape(-1, terms, len(taps)).transpose(1, 0, 2)
    return fft.rfft(operators)


def _solve_operators(matrix: Floats, right: Floats, energy: Floats) -> Floats:
    """(angle, tap) operators from each angle's normal equations, A w = b, and its target's energy.

    An operator w lowers that energy by 2 w·b - w·A w. Each angle starts from the operator of a wide
    range of angles, and moves towards its own narrow one. Either step is scaled by

        max(1 - chance * (energy left) / (energy removed by the step), 0).
    """

    def solve(matrix: Floats, right: Floats) -> Floats:
        return np.linalg.solve(matrix, right[..., None])[..., 0].astype(float)

    def scale(removed: Floats, by_chance: Floats) -> Floats:
        return np.clip(1 - by_chance / np.maximum(removed, 1e-30), 0, 1)[:, None]

    angles = np.arange(len(matrix))
    blend = np.maximum(1 - np.abs(angles - angles[:, None]) / _WIDE_STEPS, 0)
    wide_right, wide_energy = blend @ right, blend @ energy
    wide = solve(np.tensordot(blend, matrix, 1), wide_right)
    removed = (wide * wide_right).sum(axis=1)
    wide *= scale(removed, _WIDE_CHANCE * (wide_energy - removed))

    narrow = solve(matrix, right)
    step, left = narrow - wide, energy - (narrow * right).sum(axis=1)
    unpredictable = blend @ left / np.maximum(wide_energy, 1e-30)
    chance = _NARROW_CHANCE * np.minimum(unpredictable / _MOSTLY_PRIMARIES, 1) ** 2
    return wide + scale(np.einsum("ni,nij,nj->n", step, matrix, step), chance * left) * step


def _mix(weights: Samples, spectra: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """A real matrix times complex spectra."""
    return (weights @ spectra.view(np.float32)).view(np.complex64)
