"""The scoreboard's lines. Each function fills a folder with raw shots and their answer.

A folder has line*.sgy, primaries.sgy (the scored traces, with the same ghosts, direct wave and
noise but no surface multiples) and, written last, velocity.csv. Modelled shots are kept.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import segyio
from scipy import ndimage

from benchmarks import marmousi, streamer_survey, wave_line
from benchmarks.papers.common import public_file

F = segyio.TraceField
INTERVAL = 0.004


def streamer(folder: Path, seed: int, flags: str = "") -> None:
    """Rays from a point source. `flags` are those of streamer_survey.py; it is 2-D by default."""
    flags = f"--lines 1 --cables 1 --feather 0 --earth flat {flags} --seed {seed}"
    streamer_survey.main(["model", str(folder), *flags.split()])


def wave(folder: Path, seed: int, kind: str) -> None:
    """166 shots of one of wave_line.py's earths, with the answer for 48. It takes two minutes."""
    velocity, density, floor = wave_line.earth(kind, seed + 2, 240)
    width, shots, scored = wave_line.BEHIND + wave_line.AHEAD, range(30, 196), range(120, 168)

    def shoot(shot: int, free: bool) -> np.ndarray:
        if shot < 0:
            water = np.ones((width, wave_line.DEPTH))
            return wave_line.shoot(1500 * water, 1000 * water, free)
        return wave_line.shoot(velocity[3 * shot :][:width], density[3 * shot :][:width], free)

    data, answer, direct = _modelled(folder, shoot, shots, scored)
    noise = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=data.shape), 1.2)
    noise *= 0.03 * answer[:, :40, 400:600].std() / noise.std()
    answer = answer + direct + noise[scored[0] - shots[0] :][: len(scored)]
    depth = floor[wave_line.BEHIND :: 3]
    _write(folder / "line1.sgy", data + noise, shots, wave_line.OFFSET, depth)
    _write(folder / "primaries.sgy", answer, scored, wave_line.OFFSET, depth)
    _write_velocity(folder, velocity, wave_line.DX, wave_line.BEHIND, 3)


def marmousi_line(folder: Path, seed: int) -> None:
    """170 shots over Marmousi, with the answer for 48. Each seed is a stretch, of four minutes."""
    velocity, first = marmousi.earth(), 300 + 140 * (seed % 3)
    shots, scored = range(170), range(80, 128)

    def shoot(shot: int, free: bool) -> np.ndarray:
        earth = marmousi.under(velocity, first + 2 * shot)
        return marmousi.shoot(earth if shot >= 0 else np.full_like(earth, 1500), free)

    data, answer, direct = _modelled(folder, shoot, shots, scored)
    # fdelmodc's sea surface lies 4% of a cell too deep. A gain and a small delay, fitted above the
    # first multiple, give the answer the same ghosts.
    columns = np.stack([answer, np.gradient(answer, axis=2)], axis=-1)
    above = np.s_[:, :20, 90:180]
    fit = np.linalg.lstsq(columns[above].reshape(-1, 2), data[scored][above].ravel())[0]
    depth, depths = np.full(len(shots), marmousi.WATER_DEPTH), (marmousi.GUN, marmousi.CABLE)
    geometry = marmousi.OFFSET, depth, marmousi.DX * np.array(depths)
    _write(folder / "line1.sgy", data, shots, *geometry)
    _write(folder / "primaries.sgy", columns @ fit + direct, scored, *geometry)
    _write_velocity(folder, velocity, marmousi.DX, first, 2)


def hard_floor(folder: Path, seed: int, depth: int) -> None:
    """One shot over flat visco-elastic beds, repeated. CDPs of full fold are scored."""
    shot, shots = np.load(public_file(f"hard_floor/{depth}m.npz")), range(64)
    geometry = shots, shot["offsets"], np.full(len(shots), shot["water_depth"])
    _write(folder / "line1.sgy", [shot["data"]] * len(shots), *geometry)
    _write(folder / "primaries.sgy", [shot["answer"]] * len(shots), *geometry, full_fold=True)
    picks = np.c_[shot["velocity_time"], shot["velocity_rms"]]
    np.savetxt(folder / "velocity.csv", picks, "%g", ",", header="time,velocity", comments="")


def _modelled(
    folder: Path, shoot: Callable[[int, bool], np.ndarray], shots: range, scored: range
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shots, those without a sea surface, and what the second lack of the direct wave."""
    (folder / "shots").mkdir(exist_ok=True)

    def kept(shot: int, free: bool) -> np.ndarray:
        path = folder / f"shots/{'data' if free else 'answer'}{shot}.npy"
        if not path.exists():
            np.save(folder / "new.npy", shoot(shot, free).astype("f4"))
            (folder / "new.npy").rename(path)
        return np.load(path)

    data, answer = np.stack([kept(s, True) for s in shots]), [kept(s, False) for s in scored]
    return data, np.stack(answer), kept(-1, True) - kept(-1, False)


def _write(path, records, shots, offset, water_depth, depths=(0, 0), full_fold=False) -> None:
    """Shots one group interval apart, with the cable behind. CDP 1000 lies at shot 0."""
    spacing, samples = offset[1] - offset[0], np.shape(records)[2]
    cdp = 1000 + 2 * np.array(shots)[:, None] - np.round(offset / spacing).astype(int)
    fold = np.bincount(cdp.ravel())[cdp]
    traces = np.argwhere(fold >= full_fold * fold.max())
    spec = segyio.spec()
    spec.format, spec.tracecount = 5, len(traces)
    spec.samples = 1000 * INTERVAL * np.arange(samples)
    with segyio.create(path, spec) as file:
        file.bin.update({segyio.BinField.MeasurementSystem: 1})
        for n, (row, channel) in enumerate(traces):
            x = 100_000 + spacing * shots[row]
            words = {
                F.FieldRecord: shots[row] + 1,
                F.TraceNumber: channel + 1,
                F.CDP: cdp[row, channel],
                F.TraceIdentificationCode: 1,
                F.offset: offset[channel],
                F.SourceX: x,
                F.GroupX: x - offset[channel],
                F.SourceGroupScalar: 1,
                F.ElevationScalar: -10,
                F.SourceWaterDepth: 10 * water_depth[shots[row]],
                F.SourceDepth: 10 * depths[0],
                F.ReceiverGroupElevation: -10 * depths[1],
                F.TRACE_SAMPLE_COUNT: samples,
                F.TRACE_SAMPLE_INTERVAL: 1e6 * INTERVAL,
            }
            file.header[n] = {word: round(value) for word, value in words.items()}
            file.trace[n] = records[row][channel].astype("f4")


def _write_velocity(folder: Path, velocity: np.ndarray, cell: float, first: int, step: int) -> None:
    """Vertical rms velocities of an (x, z) earth, with shots every `step` cells from `first`."""
    rows = ["cdp,time,velocity"]
    for cdp in range(880, 1400, 10):
        column = velocity[round(first + step / 2 * (cdp - 1000))]
        column = np.r_[column[1:], np.full(600, column[-20:].mean())]
        time = np.cumsum(2 * cell / column)
        rms = np.sqrt(np.cumsum(2 * cell * column) / time)
        rows += [f"{cdp},{t:.2f},{np.interp(t, time, rms):.0f}" for t in np.arange(1, 61) / 20]
    (folder / "velocity.csv").write_text("\n".join([*rows, ""]))
