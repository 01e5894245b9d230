#!/usr/bin/env python3
"""Model a raw marine line with the wave equation, twice: with and without the sea surface.

    wave_line.py model DIR --earth deep|slope|shelf [--seed N] [--shots N]
    wave_line.py spoil DIR [--seed N]
    wave_line.py score RESULT.sgy ANSWER.sgy

`model` writes data.sgy, primaries.sgy (the same ghosts, direct wave and noise, but no surface
multiples) and velocity.csv (vertical rms velocities). Beds are thin, folded and faulted, and part
of the sea floor is rough. The source is a line, so amplitudes fall as the root of time. There are
120 channels at 25 m from 125 m, and a shot every 25 m: fold 60. Finished shots are kept.

`spoil` writes field.sgy: data.sgy with swell noise, spikes, and noisy, weak and reversed channels.

`score` wants both files after the same NMO. It weights samples by time, and scores the full-fold
CDPs from 0.1 s above the first sea-floor multiple: whole gathers, their ten nearest traces, and the
stack. CDPs before 220 are left out, since no shot was fired where their multiples bounce. Interbed
multiples belong to the answer. Killed traces are left out, and counted. The absorbing edges leak at
about -35 dB, so scores above 30 dB on gathers mean little. Needs numpy, scipy, numba and segyio.
"""

import argparse
import shutil
from pathlib import Path

import numba
import numpy as np
import segyio
from scipy import ndimage, signal

DX, STEP, EVERY, NT = 25 / 3, 0.001, 4, 750
TIME = np.arange(NT) * STEP * EVERY
OFFSET = 125 + 25 * np.arange(120)
DEPTH, SPONGE, BEHIND, AHEAD = 340, 36, 372 + 56, 84  # in cells
F = segyio.TraceField
C1, C2, C3, C4 = np.float32([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168])


def earth(kind: str, seed: int, shots: int):
    """Velocity and density as (x, z), and the water's depth."""
    rng = np.random.default_rng(seed)
    count = BEHIND + AHEAD + 3 * shots
    along = (np.arange(count) - BEHIND) / (3 * shots)

    def bumps(width: float) -> np.ndarray:
        wiggle = ndimage.gaussian_filter1d(rng.normal(size=count), width / DX)
        return wiggle / wiggle.std()

    ramp = 1 / (1 + np.exp(-6 * (along - 0.42)))
    smooth = {"deep": 560 + 90 * along, "slope": 140 + 620 * ramp, "shelf": 105 + 25 * along}[kind]
    rough = np.exp(-(((along - 0.62) / 0.1) ** 2)) * (3 if kind == "shelf" else 12)
    floor = smooth * (1 + 0.02 * bumps(500)) + rough * bumps(45)
    z = (np.arange(4 * DEPTH) - 1.5) * DX / 4
    below = np.clip(z - floor[:, None], 0, None)
    fold = 55 * bumps(650)[:, None] + 45 * (along[:, None] + z / 9000 > 0.6)
    drape = np.exp(-below / 500)
    age = below + (1 - drape) * (floor[:, None] - floor.mean() + fold)
    tops = np.cumsum(rng.exponential(22, 400) + 3) - 1200
    bed = np.searchsorted(tops, age)
    speed, weight = rng.laplace(0, 0.022, (2, 401))
    trend = 1620 + 0.5 * below + 180 * (age > 700) + 250 * (age > 1500)
    velocity = np.where(below > 0, np.minimum(trend * (1 + speed[bed]), 4300), 1500)
    density = np.where(below > 0, (1800 + 0.2 * below) * (1 + speed[bed] / 2 + weight[bed]), 1000)

    def cells(fine: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(fine, 1.5, axis=1).reshape(count, DEPTH, 4).mean(2)

    density, modulus = cells(density), 1 / cells(1 / (density * velocity**2))
    return np.sqrt(modulus / density), density, floor


@numba.njit(fastmath=True)
def propagate(stiffness, light_x, light_z, keep, wavelet, top, free, depths):
    """Staggered-grid acoustics, eighth order in space. Source and cable lie one cell deep.

    Time step n updates the top `depths[n]` cells.
    """
    nx = len(stiffness)
    p, u, w = np.zeros((3, *stiffness.shape), np.float32)
    p += np.float32(1e-18)  # keeps denormal numbers, which are slow, out of the grid
    p[::2, ::3] *= -1
    record = np.zeros((len(OFFSET), NT), np.float32)
    for n, nz in enumerate(depths):
        if n % EVERY == 0:
            for c in range(len(OFFSET)):
                i = BEHIND - 15 - 3 * c
                record[c, n // EVERY] = p[i, top + 1] - (0 if free else p[i, top - 1])
        for i in range(4, nx - 4):
            for k in range(nz - 8):
                j = k + 4
                dx = (
                    C1 * (p[i + 1, j] - p[i, j])
                    + C2 * (p[i + 2, j] - p[i - 1, j])
                    + C3 * (p[i + 3, j] - p[i - 2, j])
                    + C4 * (p[i + 4, j] - p[i - 3, j])
                )
                u[i, j] = keep[i, j] * (u[i, j] + light_x[i, j] * dx)
            for k in range(nz - 8):
                dz = (
                    C1 * (p[i, k + 5] - p[i, k + 4])
                    + C2 * (p[i, k + 6] - p[i, k + 3])
                    + C3 * (p[i, k + 7] - p[i, k + 2])
                    + C4 * (p[i, k + 8] - p[i, k + 1])
                )
                w[i, k + 4] = keep[i, k + 4] * (w[i, k + 4] + light_z[i, k + 4] * dz)
            if free:
                for k in range(4):
                    w[i, top - 1 - k] = w[i, top + k]
        for i in range(4, nx - 4):
            for k in range(nz - 8):
                j = k + 4
                both = (
                    C1 * (u[i, j] - u[i - 1, j] + w[i, k + 4] - w[i, k + 3])
                    + C2 * (u[i + 1, j] - u[i - 2, j] + w[i, k + 5] - w[i, k + 2])
                    + C3 * (u[i + 2, j] - u[i - 3, j] + w[i, k + 6] - w[i, k + 1])
                    + C4 * (u[i + 3, j] - u[i - 4, j] + w[i, k + 7] - w[i, k])
                )
                p[i, j] = keep[i, j] * (p[i, j] + stiffness[i, j] * both)
            if i == BEHIND:
                p[i, top + 1] += wavelet[n]
                p[i, top - 1] -= wavelet[n]
            if free:
                p[i, top] = 0
                for k in range(1, 5):
                    p[i, top - k] = -p[i, top + k]
    return record


def shoot(velocity: np.ndarray, density: np.ndarray, free: bool) -> np.ndarray:
    top = 4 if free else SPONGE + 8
    velocity, density = (np.pad(a, ((0, 0), (top, SPONGE)), "edge") for a in (velocity, density))
    x, z = np.indices(velocity.shape)
    inside = np.minimum(np.minimum(x, x[::-1]), np.minimum(z[:, ::-1], z + 999 * free))
    keep = np.exp(-9 * velocity * STEP / (SPONGE * DX) * np.clip(1 - inside / SPONGE, 0, 1) ** 2)
    light = [2 / (density + np.roll(density, -1, axis)) for axis in (0, 1)]
    grids = [density * velocity**2 * STEP / DX, *(a * STEP / DX for a in light), keep]
    pulse = signal.sosfilt(
        signal.butter(6, 26, fs=1 / STEP, output="sos"), np.eye(1, NT * EVERY)[0]
    )
    pulse = signal.sosfilt(signal.butter(2, 5, "high", fs=1 / STEP, output="sos"), pulse)
    # A depth matters only once a wave can have reached it, and while one can still come back.
    steps = np.arange(NT * EVERY)
    one_way = np.cumsum(DX / STEP / velocity.max(axis=0) * (z[0] > top))
    depths = np.minimum(np.searchsorted(one_way, np.minimum(steps, steps[::-1])) + 24, z.shape[1])
    arrays = (a.astype("f4") for a in (*grids, 1e4 * pulse))
    record = propagate(*arrays, top, free, depths)
    record = signal.sosfiltfilt(signal.butter(8, 66, fs=250, output="sos"), record)  # grid noise
    return np.pad(record[:, 6:], ((0, 0), (0, 6)))  # the pulse's peak becomes time 0


def write(path: Path, records: np.ndarray, floor: np.ndarray) -> None:
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, TIME * 1000, records[..., 0].size
    with segyio.create(path, spec) as file:
        file.bin.update({segyio.BinField.MeasurementSystem: 1})
        for n, (shot, channel) in enumerate(np.ndindex(records.shape[:2])):
            x, offset = 100_000 + 25 * shot, int(OFFSET[channel])
            file.header[n] = {
                F.TRACE_SEQUENCE_LINE: n + 1,
                F.FieldRecord: shot + 1,
                F.TraceNumber: channel + 1,
                F.CDP: 2 * shot - channel + 120,
                F.offset: offset,
                F.SourceX: x,
                F.GroupX: x - offset,
                F.SourceGroupScalar: 1,
                F.TraceIdentificationCode: 1,
                F.ElevationScalar: 1,
                F.SourceWaterDepth: round(floor[BEHIND + 3 * shot]),
                F.GroupWaterDepth: round(floor[BEHIND + 3 * shot - 15 - 3 * channel]),
                F.TRACE_SAMPLE_COUNT: NT,
                F.TRACE_SAMPLE_INTERVAL: 4000,
            }
            file.trace[n] = records[shot, channel].astype("f4")


def model(folder: Path, kind: str, seed: int, shots: int) -> None:
    velocity, density, floor = earth(kind, seed, shots)
    kept = folder / f"shots-{kind}-{seed}-{shots}"
    kept.mkdir(parents=True, exist_ok=True)
    water = np.ones((BEHIND + AHEAD, DEPTH))
    direct = shoot(1500 * water, 1000 * water, True) - shoot(1500 * water, 1000 * water, False)
    for shot in range(shots):
        if not (kept / f"{shot}.npy").exists():
            under = velocity[3 * shot :][: len(water)], density[3 * shot :][: len(water)]
            np.save(kept / "new.npy", [shoot(*under, True), shoot(*under, False) + direct])
            (kept / "new.npy").rename(kept / f"{shot}.npy")
    data, primaries = np.stack([np.load(kept / f"{shot}.npy") for shot in range(shots)], 1)
    noise = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=data.shape), 1.2)
    noise *= 0.03 * primaries[:, :40, 400:600].std() / noise.std()
    write(folder / "data.sgy", data + noise, floor)
    write(folder / "primaries.sgy", primaries + noise, floor)
    rows = ["cdp,time,velocity"]
    for cdp in range(1, 2 * shots + 120, 10):
        column = velocity[round(BEHIND + 1.5 * (cdp - 125))]
        column = np.r_[column[1:], np.full(600, column[-20:].mean())]
        t = np.cumsum(2 * DX / column)
        rms = np.sqrt(np.cumsum(2 * DX * column) / t)
        rows += [
            f"{cdp},{at:.2f},{np.interp(at, t, rms):.0f}" for at in np.arange(0.05, 3.01, 0.05)
        ]
    (folder / "velocity.csv").write_text("\n".join([*rows, ""]))


def spoil(folder: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    shutil.copy(folder / "data.sgy", folder / "field.sgy")
    with segyio.open(folder / "field.sgy", "r+", ignore_geometry=True) as file:
        data = file.trace.raw[:].reshape(-1, len(OFFSET), NT)
        level = data[..., 400:].std()
        swell = signal.sosfilt(
            signal.butter(4, [1, 5], "band", fs=250, output="sos"), rng.normal(size=data.shape)
        )
        patches = ndimage.gaussian_filter(rng.normal(size=data.shape), (0.5, 1, 80))
        data += 15 * level * swell / swell.std() * np.clip(patches / patches.std() - 1.3, 0, None)
        noisy, hissing, weak, reversed_ = rng.choice(len(OFFSET), 4, replace=False)
        data[:, [noisy, hissing]] += [[15 * level], [5 * level]] * rng.normal(
            size=(len(data), 2, NT)
        )
        data[:, weak] *= 1e-3
        data[:, reversed_] *= -1
        spikes = rng.choice(data.size, data[..., 0].size // 400)
        data.flat[spikes] = (
            level * rng.choice([-1, 1], len(spikes)) * 10 ** rng.uniform(1.5, 4, len(spikes))
        )
        file.trace.raw[:] = data.reshape(-1, NT)


def gathers(path: Path):
    """The scored gathers as (cdp, trace, time), their CDPs, and the water's depths under them."""
    with segyio.open(path, ignore_geometry=True) as file:
        cdp, offset = file.attributes(F.CDP)[:], file.attributes(F.offset)[:]
        fold, order = np.bincount(cdp), np.lexsort((np.abs(offset), cdp))
        order = order[(fold[cdp[order]] == fold.max()) & (cdp[order] >= 220)].reshape(
            -1, fold.max()
        )
        traces = file.trace.raw[:] * (file.attributes(F.TraceIdentificationCode)[:] != 2)[:, None]
        return traces[order], cdp[order[:, 0]], file.attributes(F.SourceWaterDepth)[:][order[:, 0]]


def score(result_path: Path, answer_path: Path) -> dict[str, float]:
    """Energy of the answer over the energy of the error, in dB; and the traces killed, in %."""
    result, (answer, _, depth) = gathers(result_path)[0], gathers(answer_path)
    killed = answer.any(2) & ~result.any(2)
    weight = (TIME * (4 * depth[:, None] / 1500 - 0.1 < TIME))[:, None] * ~killed[..., None]
    answer, error = answer * weight, (result - answer) * weight
    parts = {"gathers": lambda a: a, "near": lambda a: a[:, :10], "stack": lambda a: a.sum(1)}
    return {
        name: float(10 * np.log10((part(answer) ** 2).sum() / (part(error) ** 2).sum()))
        for name, part in parts.items()
    } | {"killed": 100 * float(killed.mean())}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", choices=["model", "spoil", "score"])
    parser.add_argument("paths", type=Path, nargs="+")
    parser.add_argument("--earth", choices=["deep", "slope", "shelf"], default="slope")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--shots", type=int, default=240)
    args = parser.parse_args()
    if args.job == "model":
        model(args.paths[0], args.earth, args.seed, args.shots)
    elif args.job == "spoil":
        spoil(args.paths[0], args.seed)
    else:
        line = "gathers {gathers:.1f} dB, near {near:.1f} dB, stack {stack:.1f} dB"
        print((line + "; {killed:.1f}% killed").format(**score(*args.paths)))


if __name__ == "__main__":
    main()
