#!/usr/bin/env python3
"""Write marine test data whose primaries are known, and score a result against them.

    known_answer.py gathers DIR [--seed N] [--count N] [--jitter M] [--noise R]
    known_answer.py line DIR [--seed N] [--shots N]
    known_answer.py score RESULT.sgy TRUTH.sgy

`gathers` writes NMO-corrected CMP gathers (data.sgy) and their answer (primaries.sgy).
`line` writes a raw shot-ordered line in IBM floats, its answer, and velocity.csv.
The answer holds the same random noise as the data, so only the demultiple is scored.
To score a line, put the answer through the same NMO first. Needs numpy, scipy and segyio.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import segyio
from scipy import fft, ndimage

DT, NT = 0.004, 1500
TIME = np.arange(NT) * DT
F = segyio.TraceField


@dataclass
class Earth:
    """Flat layers under water; `contrast[i]` is the reflectivity at the base of layer i."""

    thickness: np.ndarray
    velocity: np.ndarray
    contrast: np.ndarray
    gradient: np.ndarray

    @classmethod
    def draw(cls, seed: int) -> "Earth":
        rng = np.random.default_rng(seed)
        thickness = np.r_[rng.uniform(750, 1150), rng.uniform(70, 260, 60)]
        depth = np.cumsum(thickness[1:])
        velocity = np.r_[1500, 1700 + 0.42 * depth + rng.normal(0, 60, 60)]
        contrast = np.r_[0.35, rng.choice([-1, 1], 60) * rng.uniform(0.02, 0.11, 60)]
        return cls(thickness, velocity, contrast, np.r_[0.1, rng.normal(0, 0.15, 60)])

    def under(self, extra_water: float) -> "Earth":
        thickness = self.thickness.copy()
        thickness[0] += extra_water
        return Earth(thickness, self.velocity, self.contrast, self.gradient)

    def stacking_velocity(self) -> tuple[np.ndarray, np.ndarray]:
        interval = 2 * self.thickness / self.velocity
        t0 = np.cumsum(interval)
        return t0, np.sqrt(np.cumsum(interval * self.velocity**2) / t0)

    def arrival(self, layer: int, bounces: int, offset: np.ndarray):
        """Ray-traced time and amplitude from `layer`'s base after `bounces` more water trips."""
        path = 2 * self.thickness[: layer + 1]
        path[0] *= 1 + bounces
        v = self.velocity[: layer + 1]
        sine = np.sin(np.linspace(0, 1.5, 400))[:, None] * v / v.max()
        cosine = np.sqrt(1 - sine**2)
        x = (path * sine / cosine).sum(1)
        t0 = (path / v).sum()
        t = np.sqrt(np.interp(offset**2, x**2, (path / v / cosine).sum(1) ** 2))
        strength = (
            self.contrast[layer] + self.gradient[layer] * np.interp(offset, x, sine[:, -1]) ** 2
        )
        paths = 1 if layer == 0 else bounces + 1
        return t, strength * paths * (-self.contrast[0]) ** bounces * t0 / t

    def record(self, offset: np.ndarray, orders: range) -> np.ndarray:
        frequency = fft.rfftfreq(2048, DT)
        spectrum = np.zeros((len(offset), np.count_nonzero(frequency < 100)), complex)
        terms = np.empty_like(spectrum)
        for layer in range(len(self.velocity)):
            for bounces in orders:
                t, a = self.arrival(layer, bounces, offset)
                if t.min() < TIME[-1]:
                    # a exp(-2 pi i f t) at evenly spaced f is a geometric series.
                    terms[:, 0] = np.where(t < TIME[-1] + 0.2, a, 0)
                    terms[:, 1:] = np.exp(-2j * np.pi * t * frequency[1])[:, None]
                    spectrum += np.cumprod(terms, axis=1)
        return fft.irfft(spectrum * ricker(frequency)[: spectrum.shape[1]], 2048)[:, :NT]


def ricker(frequency: np.ndarray, peak: float = 25.0) -> np.ndarray:
    shape = (frequency / peak) ** 2 * np.exp(-((frequency / peak) ** 2))
    return shape / fft.irfft(shape).max()


def noise_like(signal: np.ndarray, ratio: float, rng: np.random.Generator) -> np.ndarray:
    white = fft.rfft(rng.normal(size=signal.shape))
    noise = fft.irfft(white * ricker(fft.rfftfreq(NT, DT)), NT)
    return noise * ratio * signal.std() / noise.std()


def nmo(gather: np.ndarray, offset: np.ndarray, earth: Earth) -> np.ndarray:
    t = np.hypot(TIME, offset[:, None] / np.interp(TIME, *earth.stacking_velocity()))
    out = np.array(
        [ndimage.map_coordinates(d, [s / DT], order=5) for d, s in zip(gather, t, strict=False)]
    )
    stretched = (np.gradient(t, DT, axis=1) < 1 / 1.5) | (TIME < 0.5)
    muted = np.maximum.accumulate(stretched[:, ::-1], axis=1)[:, ::-1]
    return np.where(muted | (t > TIME[-1]), 0, out)


def write_segy(path: Path, traces, headers: list[dict], sample_format: int) -> None:
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = sample_format, TIME * 1000, len(headers)
    common = {F.TRACE_SAMPLE_COUNT: NT, F.TRACE_SAMPLE_INTERVAL: 4000, F.TraceIdentificationCode: 1}
    with segyio.create(path, spec) as file:
        file.bin.update({segyio.BinField.MeasurementSystem: 1})
        for i, (trace, header) in enumerate(zip(traces, headers, strict=False)):
            file.header[i] = {F.TRACE_SEQUENCE_LINE: i + 1, **common, **header}
            file.trace[i] = trace.astype("f4")


def write_gathers(folder: Path, seed: int, count: int, jitter: float, noise: float) -> None:
    rng = np.random.default_rng(seed)
    data, primaries, headers = [], [], []
    for cdp in range(1, count + 1):
        earth = Earth.draw(1000 * seed + cdp)
        offset = np.sort(np.round(150 + 50 * np.arange(96) + rng.uniform(-jitter, jitter, 96)))
        clean = earth.record(offset, range(1))
        clean += noise_like(clean, noise, rng)
        primaries += list(nmo(clean, offset, earth))
        data += list(nmo(clean + earth.record(offset, range(1, 5)), offset, earth))
        headers += [{F.CDP: cdp, F.offset: int(h)} for h in offset]
    write_segy(folder / "data.sgy", data, headers, 5)
    write_segy(folder / "primaries.sgy", primaries, headers, 5)


def write_line(folder: Path, seed: int, shots: int) -> None:
    """192 channels at 25 m, a shot every 25 m: fold 96. The sea floor steps every 64 CDPs."""
    offset = 150.0 + 25 * np.arange(192)
    index = [(s, c, 2 * s - c + 192) for s in range(shots) for c in range(192)]
    blocks = range(index[-192][2] // 64 + 1)
    earths = [Earth.draw(seed).under(60 * np.sin(b % 12 / 6 * np.pi)) for b in blocks]
    clean = [earth.record(offset, range(1)) for earth in earths[:12]]
    echoes = [earth.record(offset, range(1, 5)) for earth in earths[:12]]
    noise = noise_like(np.tile(clean[0], (21, 1)), 0.03, np.random.default_rng(seed))
    headers = [
        {
            F.FieldRecord: s + 1,
            F.TraceNumber: c + 1,
            F.CDP: cdp,
            F.offset: int(offset[c]),
            F.SourceGroupScalar: -10,
            F.SourceX: 5_000_000 + 250 * s,
            F.GroupX: 5_000_000 + 250 * s - int(10 * offset[c]),
        }
        for s, c, cdp in index
    ]
    for name, weight in ("data.sgy", 1), ("primaries.sgy", 0):
        traces = (
            clean[cdp // 64 % 12][c] + weight * echoes[cdp // 64 % 12][c] + noise[i % 4001]
            for i, (_, c, cdp) in enumerate(index)
        )
        write_segy(folder / name, traces, headers, 1)
    rows = [
        f"{cdp},{t:.4f},{v:.1f}"
        for b, earth in enumerate(earths)
        for cdp in (max(64 * b, 1), 64 * b + 63)
        for t, v in zip(*earth.stacking_velocity(), strict=False)
    ]
    (folder / "velocity.csv").write_text("\n".join(["cdp,time,velocity", *rows, ""]))


def read_sorted(path: Path) -> np.ndarray:
    with segyio.open(path, ignore_geometry=True) as file:
        order = np.lexsort((file.attributes(F.offset)[:], file.attributes(F.CDP)[:]))
        return file.trace.raw[:][order].astype(float)


def snr(result: np.ndarray, truth: np.ndarray) -> float:
    """Energy of the answer over the energy of the error, in dB."""
    return float(10 * np.log10((truth**2).sum() / ((result - truth) ** 2).sum()))


def score(result_path: Path, truth_path: Path) -> tuple[float, float]:
    """SNR of the gathers and of their stack."""
    result, truth = read_sorted(result_path), read_sorted(truth_path)
    with segyio.open(truth_path, ignore_geometry=True) as file:
        starts = np.unique(np.sort(file.attributes(F.CDP)[:]), return_index=True)[1]
    return snr(result, truth), snr(np.add.reduceat(result, starts), np.add.reduceat(truth, starts))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", choices=["gathers", "line", "score"])
    parser.add_argument("paths", type=Path, nargs="+")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=8, help="gathers to write")
    parser.add_argument("--jitter", type=float, default=0, help="offset scatter, m")
    parser.add_argument("--noise", type=float, default=0.03, help="noise rms over primary rms")
    parser.add_argument("--shots", type=int, default=200)
    args = parser.parse_args()
    if args.job == "score":
        print("gathers {:.2f} dB, stack {:.2f} dB".format(*score(*args.paths)))
        return
    args.paths[0].mkdir(parents=True, exist_ok=True)
    if args.job == "gathers":
        write_gathers(args.paths[0], args.seed, args.count, args.jitter, args.noise)
    else:
        write_line(args.paths[0], args.seed, args.shots)


if __name__ == "__main__":
    main()
