"""A small 3-D survey with crossline dip, by finite differences of the acoustic wave equation.

The earth does not change along the sail lines, so one shot for each gun of each line serves all
its shots. The sea floor dips across the lines, with a fold, and the beds under it dip the other
way. Density is constant. The answer has water without end above it, and mirrored sources and
receivers for its ghosts. It keeps the interbed multiples.
"""

from pathlib import Path

import numba
import numpy as np
from scipy import ndimage

from benchmarks import streamer_survey
from benchmarks.streamer_survey import DEPTH, DIP_Y, F

DX, DT, EVERY, SAMPLES, PEAK, DELAY = 12.5, 0.002, 2, 500, 16.0, 0.07
HALO, SPONGE = 4, 34
ALONG, ACROSS, DOWN = 104, 96, 72
"""Cells between the sponges. The shot lies at the mirror plane x = 0, in the middle of y."""
LINES, SHOTS, CABLES, CHANNELS = 3, 84, 4, 40
SECOND = np.float32([-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560])


def earth(seed: int, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Velocity as (y, z) from the sea surface down, and the sea floor's depth at each y."""
    rng = np.random.default_rng(seed)
    tilt = np.tan(np.radians(rng.uniform(6, 9))) * rng.choice([-1, 1])
    floor = 360 + tilt * y + 8 * np.sin(y / 350 + rng.uniform(0, 6))
    z = (np.arange(4 * (DOWN + SPONGE + HALO)) - 1.5) * DX / 4
    velocity = np.where(z > floor[:, None], 2200.0, 1500.0)
    for depth in 460 + np.cumsum(rng.uniform(50, 110, 5)):
        bed = np.maximum(depth - 0.4 * tilt * y, floor + 30)
        velocity += (z > bed[:, None]) * rng.choice([-250, 300, 350])
    slowness = (velocity.clip(1500, 2800) ** -2).reshape(len(y), -1, 4).mean(axis=2)
    return slowness**-0.5, floor


@numba.njit(fastmath=True)
def _step(now, other, courant, damping):
    """Overwrite the earlier field with the later one. Arrays are (x, y, z)."""
    c, depth = SECOND, now.shape[2] - 2 * HALO
    for i in range(HALO, now.shape[0] - HALO):
        for j in range(HALO, now.shape[1] - HALO):
            for n in range(depth):
                k = np.uintp(n + HALO)
                total = np.float32(3) * c[0] * now[i, j, k]
                for m in range(1, HALO + 1):
                    up, down = np.uintp(n + HALO - m), np.uintp(n + HALO + m)
                    sides = now[i - m, j, k] + now[i + m, j, k] + now[i, j - m, k]
                    total += c[m] * (sides + now[i, j + m, k] + now[i, j, up] + now[i, j, down])
                kept = damping[i, j, k]
                later = np.float32(2) * now[i, j, k] - kept * other[i, j, k] + courant[j, k] * total
                # The constant keeps the quiet ahead of the waves clear of slow, denormal numbers.
                other[i, j, k] = kept * later + np.float32(1e-25)


def shoot(seed: int, source_y: float, cables_y: np.ndarray, free: bool) -> np.ndarray:
    """(cable, channel, time) of one shot, with the gun and the cables one cell deep."""
    edge = SPONGE + HALO
    y = source_y + DX * (np.arange(ACROSS + 2 * edge) - ACROSS // 2 - edge)
    top = HALO if free else edge + 20
    velocity = np.pad(earth(seed, y)[0], ((0, 0), (top, 0)), "edge")
    courant = np.float32(velocity * DT / DX) ** 2
    shape = (HALO + ALONG + edge, *velocity.shape)
    x, j, z = np.ogrid[tuple(slice(n) for n in shape)]
    inside = [
        x - HALO - ALONG,
        edge - j,
        j - edge - ACROSS,
        z - top - DOWN,
        (edge - z) * (not free),
    ]
    damping = np.float32(np.exp(-sum((0.008 * part.clip(0)) ** 2 for part in inside)))
    now, other = np.zeros((2, *shape), np.float32)
    channels = HALO + 12 + 2 * np.arange(CHANNELS)
    cables = np.rint((cables_y - y[0]) / DX).astype(int)[:, None]
    record = np.zeros((len(cables), CHANNELS, SAMPLES), np.float32)
    for n in range(EVERY * SAMPLES):
        if n % EVERY == 0:
            record[..., n // EVERY] = (
                now[channels, cables, top + 1] - now[channels, cables, top - 1]
            )
        _step(now, other, courant, damping)
        square = (np.pi * PEAK * (n * DT - DELAY)) ** 2
        pulse = (1 - 2 * square) * np.exp(-square)
        other[HALO, ACROSS // 2 + edge, [top + 1, top - 1]] += [pulse, -pulse]
        if free:
            other[..., :top], other[..., top] = -other[..., 2 * top : top : -1], 0
        other[:HALO] = other[2 * HALO : HALO : -1]
        now, other = other, now
    # Time zero is put at the pulse's peak.
    early = round(DELAY / DT / EVERY)
    return record[..., early:]


def model(folder: Path, seed: int) -> None:
    """Fill a folder as `streamer_survey.py model` does. It takes about a minute."""
    rng, beside = np.random.default_rng(seed), 100 * (np.arange(CABLES) - (CABLES - 1) / 2)
    for line in range(LINES):
        middle, scored = 50.0 * CABLES * (line - LINES // 2), line == LINES // 2
        guns = middle + np.array([25, -25])
        kinds = (True, False) if scored else (True,)
        made = {free: [shoot(seed, y, middle + beside, free) for y in guns] for free in kinds}
        files = {free: ([], []) for free in kinds}
        for shot in range(SHOTS):
            source = 25 * shot + 1j * guns[shot % 2]
            receivers = 25 * (shot - 6 - np.arange(CHANNELS)) + 1j * (middle + beside[:, None])
            floor = np.zeros(11)
            depths = earth(seed, source.imag + np.arange(2))[1]
            floor[DIP_Y] = depths[1] - depths[0]
            floor[DEPTH] = depths[0] - floor[DIP_Y] * source.imag
            fields = [*streamer_survey.headers(line, shot, source, receivers, floor, (DX, DX))]
            traces = made[True][shot % 2].reshape(len(fields), -1)
            fields = [field | {F.TRACE_SAMPLE_COUNT: traces.shape[1]} for field in fields]
            noise = ndimage.gaussian_filter1d(rng.standard_normal(traces.shape, "f4"), 1.5)
            for free in kinds if 12 < SHOTS - shot <= 36 else (True,):
                records, headers = files[free]
                clean = made[free][shot % 2].reshape(traces.shape)
                records.append(clean + noise * (0.02 * traces[:, -100:].std()))
                headers.append(fields)
        streamer_survey.write(folder / f"line{line + 1}.sgy", *files[True])
        if scored:
            streamer_survey.write(folder / "primaries.sgy", *files[False])
    velocity = earth(seed, np.zeros(1))[0][0]
    time = np.cumsum(2 * DX / velocity)
    picks = np.c_[time, np.sqrt(np.cumsum(2 * DX * velocity) / time)][::5]
    np.savetxt(folder / "velocity.csv", picks, "%.5g", ",", header="time,velocity", comments="")
